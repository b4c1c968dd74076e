"""Bifurcation diagrams, and the profiles along a branch."""

import math
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from scipy.interpolate import PchipInterpolator

from fextend._continuation.diagram import Branch, BranchEnd, Diagram
from fextend._continuation.measure import default_measure, in_view
from fextend._plots.common import (
    MOST_IN_LEGEND,
    axes,
    colours,
    frame,
    legend,
    notice,
    plain,
    profile,
)
from fextend._results.solution import Solution
from fextend._types import Array

# Positive values that span this ratio get a logarithmic scale.
LOGARITHMIC = 300.0
MOST_PROFILES = 40
# A curve is drawn in this many straight pieces from each solution to the next.
PIECES = 6
_MARKS: dict[str, dict[str, Any]] = {
    "fold": {"marker": "o", "markerfacecolor": "white"},
    "branch point": {"marker": "s", "markerfacecolor": "black"},
    "unfinished": {"marker": "x"},
}
_LOOSE = (BranchEnd.LOST_RESOLUTION, BranchEnd.STALLED, BranchEnd.UNFINISHED)


def plot_diagram(
    diagram: Diagram, ax: Axes | None, measure: Callable[[Solution], Any] | None, label: str | None
) -> Axes:
    """Draw each branch against the parameter."""
    name, branches, (low, high) = diagram.parameter, diagram.branches, diagram.interval
    if measure is not None and not callable(measure):
        raise TypeError(
            "measure must be a function of a solution, such as lambda u: u.integral(), "
            f"not {measure!r}."
        )
    own_label = getattr(measure, "__name__", "measure").replace("<lambda>", "measure")
    if measure is None and branches:
        own_label, measure = default_measure(diagram)
    heights = [np.array([_height(measure, s) for s in branch]) for branch in branches]
    ax = axes(ax)
    ax.set(xlabel=plain(name), ylabel=plain(own_label if label is None else label))
    if low > 0 and high >= LOGARITHMIC * low:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=7)
    if not branches:
        ax.set_xlim(low, high)
        notice(ax, "No branch was found")
        return ax

    had_data, palette = ax.has_data(), colours(len(branches))
    for k, (branch, y) in enumerate(zip(branches, heights, strict=True)):
        ax.plot(
            *_smoothed(branch.values, y, in_view(branch)),
            color=palette[k],
            marker="." if len(branch) == 1 else "",
            linestyle=":" if BranchEnd.NOT_ISOLATED in branch.ends else "-",
            label=f"branch {k}" if 1 < len(branches) <= MOST_IN_LEGEND else None,
        )
    loose = [b[k] for b in branches for k in (0, -1) if b.ends[k] in _LOOSE]
    for (kind, style), marked in zip(
        _MARKS.items(), (diagram.folds, diagram.branch_points, loose), strict=True
    ):
        if marked:
            x, y = np.array([(s.parameters[name], _height(measure, s)) for s in marked]).T
            ax.plot(x, y, ls="", color="black", markersize=5, zorder=3, label=kind, **style)
    ax.update_datalim([(low, 0), (high, 0)], updatey=False)
    ax.margins(x=0.02)
    shown = np.concatenate([y[in_view(b)] for b, y in zip(branches, heights, strict=True)])
    shown = shown[np.isfinite(shown)]
    if not had_data and 1 < len(shown) < sum(map(len, heights)) and (room := 0.05 * np.ptp(shown)):
        ax.set_ylim(shown.min() - room, shown.max() + room)
    legend(ax)
    return ax


def plot_branch(branch: Branch, ax: Axes | None, unknown: int | str) -> Axes:
    """Draw one unknown at points along a branch."""
    visible = np.flatnonzero(in_view(branch))
    chosen = np.union1d(visible[:: math.ceil(len(visible) / MOST_PROFILES)], visible[-1])
    functions, values = [branch[int(k)][unknown] for k in chosen], branch.values[chosen]
    low, high = values.min(), values.max()
    norm = (LogNorm if low > 0 and high >= LOGARITHMIC * low else Normalize)(low, high)
    scale = ScalarMappable(norm, mpl.colormaps["viridis"])
    ax = axes(ax)
    ax.figure.colorbar(scale, ax=ax, label=plain(branch.parameter))
    ends, name = frame(ax, functions), functions[0].unknowns[0]
    for function, colour in zip(functions, scale.to_rgba(values), strict=True):
        x, parts = profile(function, ends)
        ax.plot(x, np.hypot(*parts) if len(parts) == 2 else parts[0], color=colour, linewidth=1)
    ax.set(
        xlabel=plain(functions[0].variable), ylabel=plain(f"|{name}|" if len(parts) == 2 else name)
    )
    return ax


def _smoothed(x: Array, y: Array, shown: Array) -> Array:
    """Return a curve through the points that is monotonic between them, so it adds no feature."""
    points = np.array([x, y])
    if len(x) < 3 or not np.isfinite(y).all():
        return points
    spans = np.ptp(points[:, shown], axis=1, keepdims=True)
    chords = np.hypot(*np.diff(points) / np.where(spans > 0, spans, 1.0))
    along = np.append(0.0, np.cumsum(chords))
    if not (np.diff(along) > 0).all():
        return points
    steps = np.arange(PIECES * (len(x) - 1) + 1) / PIECES
    curve: Array = PchipInterpolator(along, points, axis=1)(np.interp(steps, range(len(x)), along))
    curve[:, ::PIECES] = points
    return curve


def _height(measure: Any, solution: Solution) -> float:
    value = np.asarray(measure(solution))
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise ValueError(
            f"measure must return one real number, not {value.dtype} values of shape "
            f"{value.shape}. Choose one unknown, as in lambda s: s[0](0.5), or take abs()."
        )
    return float(value.item())
