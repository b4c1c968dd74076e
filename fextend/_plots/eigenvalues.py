"""Eigenvalues as points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fextend._plots.common import axes, legend, notice, plain
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKS: dict[str, dict[str, Any]] = {
    "growing": {"marker": "^", "color": "tab:red"},
    "neutral": {"marker": "s", "color": "0.3", "markerfacecolor": "white"},
    "decaying": {"marker": "o", "color": "tab:blue"},
}


def plot_eigenvalues(
    ax: Axes | None, values: Array, name: str, kinds: Sequence[str] | None = None
) -> Axes:
    """Draw eigenvalues. Growth rates have ``kinds``, and are drawn beside the imaginary axis."""
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    if not len(values):
        notice(ax, "No mode found")
    elif kinds is None and not np.iscomplexobj(values):
        ax.plot(values, "o")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="mode", ylabel=plain(name))
        return ax
    elif kinds is None:
        ax.plot(values.real, values.imag, "o", markersize=4)
    else:
        ax.axvline(0, color="0.6", linewidth=0.8)
        for kind, mark in _MARKS.items():
            if len(own := values[np.equal(kinds, kind)]):
                ax.plot(own.real, own.imag, linestyle="none", label=kind, **mark)
        legend(ax)
    ax.set(xlabel=plain(f"Re {name}"), ylabel=plain(f"Im {name}"))
    return ax
