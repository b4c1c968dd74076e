"""The residual at each step of the runs that found the solutions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots import common
from fextend._types import EPSILON

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_history(
    ax: Axes | None, histories: Sequence[Sequence[float]], captions: Sequence[str]
) -> Axes:
    """Draw one line for each solution, in the colour that it has among the profiles."""
    from matplotlib.ticker import MaxNLocator

    ax = common.axes(ax)
    palette, many = common.colours(len(histories)), len(histories) > common.MOST_IN_LEGEND
    for k, (history, colour) in enumerate(zip(histories, palette, strict=True)):
        # An exact zero has no place on a logarithmic axis.
        (line,) = ax.semilogy(np.maximum(history, EPSILON / 10), ".-", color=colour, linewidth=0.9)
        if many:
            line.set_markersize(2)
        else:
            line.set_label(common.plain(captions[k]))
    if many:
        common.index_bar(ax, palette, "solution")
    if not histories:
        common.notice(ax, "No run led to a solution")
    common.legend(ax)
    ax.set(xlabel="Gauss–Newton step", ylabel="scaled residual")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
