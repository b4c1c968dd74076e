"""The free initial values of a proof: excluded, proved and left open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fextend._plots import common
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXCLUDED, FOLLOWED, PROVED, OPEN = "0.93", "0.7", "tab:blue", "tab:red"
# An axis turns logarithmic where it is this many times wider than the part that matters.
WIDE = 8.0


def plot_exclusion(
    ax: Axes | None,
    labels: Sequence[str],
    ends: tuple[float, float],
    whole: Array,
    dropped: Array,
    depths: Array,
    proved: Array,
    undecided: Array,
) -> Axes:
    """Draw one free value against how far it was followed, or the plane of the first two.

    Boxes are pairs of corners. ``labels`` names the free values and then the variable.
    """
    from matplotlib.collections import PolyCollection
    from matplotlib.lines import Line2D

    ax, is_line = common.axes(ax), whole.shape[1] == 1

    def fill(boxes: Array, tops: Array | float, face: str, edge: str) -> None:
        (x0, x1), ones = boxes[:, :, 0].T, np.ones(len(boxes))
        y0, y1 = (ends[0] * ones, tops * ones) if is_line else boxes[:, :, 1].T
        corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
        width = 1.5 if edge == OPEN else 0.3
        ax.add_collection(PolyCollection([*corners], facecolors=face, edgecolors=edge, lw=width))

    fill(whole[None], ends[1], EXCLUDED, EXCLUDED)
    fill(dropped, depths, *((FOLLOWED, FOLLOWED) if is_line else ("none", FOLLOWED)))
    fill(undecided, ends[1], OPEN, OPEN)
    for points, colour, marker in ((proved, PROVED, "o"), (undecided.mean(axis=1), OPEN, "s")):
        if is_line:
            ax.vlines(points[:, 0], *ends, colors=colour, lw=1)
        heights = np.full(len(points), ends[1]) if is_line else points[:, 1]
        ax.plot(points[:, 0], heights, marker, color=colour, ms=5, clip_on=False, in_layout=False)
    deep = dropped[abs(depths - ends[0]) >= np.max(abs(depths - ends[0]), initial=0) / 2]
    centres = np.vstack([proved, undecided.mean(axis=1)]) if len(proved) else deep.mean(axis=1)
    setters: list[tuple[Any, Any]] = [(ax.set_xscale, ax.set_xlim), (ax.set_yscale, ax.set_ylim)]
    for k, (set_scale, set_limits) in enumerate(setters):
        if k < whole.shape[1]:
            near = 1.5 * abs(centres[:, k]).max(initial=0)
            if 0 < WIDE * near < abs(whole[:, k]).max() and near > 1e-9 * np.ptp(whole[:, k]):
                set_scale("symlog", linthresh=10 ** np.round(np.log10(near)), linscale=2)
        set_limits(*(whole[:, k] if k < whole.shape[1] else sorted(ends)))
    ax.set_xlabel(common.plain(labels[0]))
    ax.set_ylabel(common.plain(f"{labels[1]} at which it is ruled out" if is_line else labels[1]))
    keys = [("excluded", FOLLOWED, "s", 1), ("proved", PROVED, "o", len(proved))]
    keys.append(("undecided", OPEN, "s", len(undecided)))
    marks = [Line2D([], [], ls="", label=t, color=c, marker=m) for t, c, m, count in keys if count]
    common.legend(ax, marks, beside=True)
    return ax
