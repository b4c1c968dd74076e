"""Bifurcation diagrams, stability charts, and the profiles along a branch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fextend._plots.common import MOST_IN_LEGEND, axes, colours, legend, notice, plain
from fextend._plots.profiles import Layout, Profile
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Positive values that span this ratio get a logarithmic scale.
LOGARITHMIC = 300.0
# A curve is drawn in this many straight pieces from each solution to the next.
PIECES = 6
_MARKS: dict[str, dict[str, Any]] = {
    "fold": {"marker": "o", "markerfacecolor": "white"},
    "branch point": {"marker": "s", "markerfacecolor": "black"},
    "Hopf point": {"marker": "D", "markerfacecolor": "gold"},
    "period doubling": {"marker": "v", "markerfacecolor": "tomato"},
    "torus point": {"marker": "*", "markerfacecolor": "violet"},
    "cusp": {"marker": "^", "markerfacecolor": "black"},
    "unfinished": {"marker": "x"},
}


@dataclass(frozen=True, eq=False)
class Curve:
    """The points of one branch. The axes make room only for those ``in_view``.

    A branch of orbits is a band, from ``lower`` up to ``y``.
    """

    x: Array
    y: Array
    in_view: Array
    is_dotted: bool = False
    unstable: Array | None = None
    lower: Array | None = None

    @property
    def lines(self) -> list[Curve]:
        """What there is to draw of it."""
        has_two = self.lower is not None and not np.array_equal(self.lower, self.y)
        both = [self, replace(self, y=np.asarray(self.lower))][: 1 + has_two]
        return [each for each in both if len(each.y) == 1 or np.isfinite(np.diff(each.y)).any()]


def plot_diagram(
    ax: Axes | None,
    curves: Sequence[Curve],
    marks: Mapping[str, Any],
    interval: tuple[float, float],
    labels: tuple[str, str],
    noise: float = 0.0,
) -> Axes:
    """Draw each curve, and mark the points of each kind. Heights within ``noise`` are level."""
    ax, (low, high) = axes(ax), interval
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    if low > 0 and high >= LOGARITHMIC * low:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=7)
    if not curves:
        ax.set_xlim(low, high)
        notice(ax, "No branch was found")
        return ax

    had_data, palette = ax.has_data(), colours(len(curves))
    for k, curve in enumerate(curves):
        label = f"branch {k}" if 1 < len(curves) <= MOST_IN_LEGEND else None
        marker = "." if len(curve.x) == 1 else ""
        for points, style in (piece for line in curve.lines for piece in _pieces(line)):
            ax.plot(*points, color=palette[k], marker=marker, linestyle=style, label=label)
            label = None
    _mark(ax, marks)
    ax.update_datalim([(low, 0), (high, 0)], updatey=False)
    ax.margins(x=0.02)
    lines = [line for curve in curves for line in curve.lines] or curves
    shown = np.concatenate([line.y[line.in_view] for line in lines])
    shown = shown[np.isfinite(shown)]
    total = sum(len(line.y) for line in lines)
    if not had_data and 1 < len(shown) < total and (room := 0.05 * np.ptp(shown)):
        ax.set_ylim(shown.min() - room, shown.max() + room)
    elif not had_data and len(shown) and np.ptp(shown) <= noise:
        level = shown[0] * (abs(shown[0]) > noise)
        ax.set_ylim(level + (0.1 * abs(level) or 1.0) * np.array([-1, 1]))
    legend(ax)
    return ax


def _pieces(curve: Curve) -> Iterator[tuple[Array, str]]:
    """Yield the parts of a curve with their styles, the solid ones first, for the legend."""
    points = _smoothed(curve.x, curve.y, curve.in_view)
    if curve.is_dotted or curve.unstable is None or len(curve.x) == 1:
        yield points, ":" if curve.is_dotted else "-"
        return
    # A special point is neutral in its critical mode, so its neighbours decide.
    dashed = curve.unstable[:-1] | curve.unstable[1:]
    cuts = [0, *np.flatnonzero(np.diff(dashed)) + 1, len(dashed)]
    each = (points.shape[1] - 1) // len(dashed)
    for start, end in sorted(pairwise(cuts), key=lambda pair: dashed[pair[0]]):
        yield points[:, each * start : each * end + 1], "--" if dashed[start] else "-"


def plot_locus(
    ax: Axes | None, curve: Curve, name: str, marks: Mapping[str, Any], labels: tuple[str, str]
) -> Axes:
    """Draw one curve in the plane of two parameters, beside any that are there."""
    ax = axes(ax)
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    x, y = curve.x[curve.in_view], curve.y[curve.in_view]
    # Curves of one name share a colour, and an entry in the legend.
    alike = [line for line in ax.lines if line.get_label() == plain(name)]
    style: dict[str, Any] = {"color": alike[0].get_color()} if alike else {"label": plain(name)}
    ax.plot(*_smoothed(x, y, np.ones(len(x), bool)), marker="." if len(x) == 1 else "", **style)
    _mark(ax, marks)
    legend(ax)
    return ax


def _mark(ax: Axes, marks: Mapping[str, Any]) -> None:
    """Mark the points of each kind, which are rows of x and y."""
    for kind, points in marks.items():
        if len(points):
            label = None if kind in ax.get_legend_handles_labels()[1] else kind
            x, y = np.array(points).T
            ax.plot(x, y, ls="", color="black", markersize=5, zorder=3, label=label, **_MARKS[kind])


def plot_branch(
    ax: Axes | None, layout: Layout, profiles: Sequence[Profile], values: Array, parameter: str
) -> Axes:
    """Draw one function, or its modulus if it has two parts, at some values of a parameter."""
    import matplotlib as mpl
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    low, high = values.min(), values.max()
    norm = (LogNorm if low > 0 and high >= LOGARITHMIC * low else Normalize)(low, high)
    scale = ScalarMappable(norm, mpl.colormaps["viridis"])
    ax = axes(ax)
    ax.figure.colorbar(scale, ax=ax, label=plain(parameter))
    layout.scale(ax)
    is_complex, name = len(layout.parts) == 2, layout.unknowns[0]
    for profile, colour in zip(profiles, scale.to_rgba(values), strict=True):
        y = np.hypot(*profile.rows) if is_complex else profile.rows[0]
        ax.plot(profile.x, y, color=colour, linewidth=1)
    ax.set(xlabel=plain(layout.variable), ylabel=plain(f"|{name}|" if is_complex else name))
    return ax


def _smoothed(x: Array, y: Array, shown: Array) -> Array:
    """Return a curve through the points that is monotonic between them, so it adds no feature."""
    from scipy.interpolate import PchipInterpolator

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
