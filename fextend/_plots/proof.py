"""The free initial values of a proof: excluded, proved and left open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots import common
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXCLUDED, FOLLOWED, PROVED, OPEN = "0.88", "0.6", "tab:blue", "tab:red"
# An axis turns logarithmic where it is this many times wider than the part that matters.
WIDE = 5.0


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
    from matplotlib.ticker import MaxNLocator

    ax, is_line = common.axes(ax), whole.shape[1] == 1

    def fill(boxes: Array, tops: Array | float, face: str, edge: str) -> None:
        (x0, x1), ones = boxes[:, :, 0].T, np.ones(len(boxes))
        y0, y1 = (ends[0] * ones, tops * ones) if is_line else boxes[:, :, 1].T
        corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
        width = 1.5 if edge == OPEN else 0.3
        ax.add_collection(PolyCollection([*corners], facecolors=face, edgecolors=edge, lw=width))

    fill(whole[None], ends[1], EXCLUDED, EXCLUDED)
    if is_line:
        edges = np.unique(dropped[:, :, 0])
        reached = np.zeros(len(edges))
        for (low, high), depth in zip(edges.searchsorted(dropped[:, :, 0]), depths, strict=True):
            reached[low:high] = np.maximum(reached[low:high], abs(depth - ends[0]) + 1e-300)
        # Only a sample of the boxes is kept, so the line bridges the gaps.
        steps = np.flatnonzero(reached)
        ax.plot(
            edges[steps],
            ends[0] + np.sign(ends[1] - ends[0]) * reached[steps],
            color=FOLLOWED,
            drawstyle="steps-post",
        )
    else:
        fill(dropped, depths, "none", FOLLOWED)
    fill(undecided, ends[1], OPEN, OPEN)
    for points, colour, marker in ((proved, PROVED, "o"), (undecided.mean(axis=1), OPEN, "s")):
        if is_line:
            ax.vlines(points[:, 0], *ends, colors=colour, lw=1)
        heights = np.full(len(points), ends[1]) if is_line else points[:, 1]
        ax.plot(points[:, 0], heights, marker, color=colour, ms=5, clip_on=False, in_layout=False)
    deep = dropped[abs(depths - ends[0]) >= np.max(abs(depths - ends[0]), initial=0) / 2]
    centres = np.vstack([proved, undecided.mean(axis=1)]) if len(proved) else deep.mean(axis=1)
    for k, axis in enumerate((ax.xaxis, ax.yaxis)):
        limits = whole[:, k] if k < whole.shape[1] else np.sort(ends)
        near = abs(centres[:, k]).max(initial=0) if k < whole.shape[1] else 0.0
        if 1e-9 * np.ptp(limits) < near < abs(limits).max() / WIDE:
            ticks = MaxNLocator(4, symmetric=True).tick_values(-near, near)
            linear = ticks[-1]
            getattr(ax, f"set_{'xy'[k]}scale")("symlog", linthresh=linear, linscale=3)
            far = 10.0 ** np.arange(np.ceil(np.log10(4 * linear)), np.log10(abs(limits).max()))
            far = far[:: 1 + len(far) // 3]
            ticks = np.r_[-far, ticks, far]
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        getattr(ax, f"set_{'xy'[k]}lim")(*limits)
    ax.set_xlabel(common.plain(labels[0]))
    ax.set_ylabel(common.plain(labels[1]))
    keys = [("excluded", EXCLUDED, "s", 1), ("proved", PROVED, "o", len(proved))]
    keys.append(("undecided", OPEN, "s", len(undecided)))
    marks = [Line2D([], [], ls="", label=t, color=c, marker=m) for t, c, m, count in keys if count]
    marks += [Line2D([], [], label="followed to here", color=FOLLOWED)] * is_line
    common.legend(ax, marks, beside=True)
    return ax
