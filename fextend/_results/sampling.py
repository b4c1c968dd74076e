"""Where to look at a function, so that no layer or oscillation is missed."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fextend._results.piecewise import Piecewise
from fextend._types import Array

# A series of k terms holds at most k/π waves, so each wave gets about twenty points.
POINTS_PER_TERM = 6
LEAST_POINTS = 400
# A function has settled once it is this near its asymptote, relative to its farthest from it.
SETTLED = 5e-3
# The window goes this much further, to show that it has.
OVERSHOOT = 1.25
# Departures this small beside a function's size are its error, not its shape.
FLAT = 1e-9


class Series(Protocol):
    """Piecewise series on a domain, as a ``Function`` holds them."""

    @property
    def domain(self) -> tuple[float, float]: ...
    @property
    def _curves(self) -> Piecewise: ...


def sample(
    function: Series, ends: tuple[float, float] | None = None, most: int | None = None
) -> tuple[Array, Array]:
    """Return points that resolve every panel, or about ``most``, and the rows of values there."""
    curves = function._curves
    start, end = ends or window([function])
    edges = np.union1d(curves.edges, [start, end])
    edges = edges[(edges >= start) & (edges <= end)]
    count = max(POINTS_PER_TERM * curves.series.shape[2], LEAST_POINTS // len(edges)) | 1
    if most is not None:
        count = min(count, max(most // len(edges), 3))
    x = np.linspace(edges[:-1], edges[1:], count, axis=1)
    # A function may jump at an edge, so each panel ends just short of the next.
    x[:-1, -1] = np.nextafter(edges[1:-1], -np.inf)
    return x.ravel(), curves(x.ravel())


def window(functions: Sequence[Series], share: float = SETTLED) -> tuple[float, float]:
    """Return the domain, with each infinite end drawn in to where the functions have settled."""
    starts, ends = zip(*(_window(function, share) for function in functions), strict=True)
    return min(starts), max(ends)


def _window(function: Series, share: float) -> tuple[float, float]:
    ends, curves = list(function.domain), function._curves
    if all(map(math.isfinite, ends)):
        return function.domain
    x, values = sample(function, (curves.edges[0], curves.edges[-1]))
    infinite = [side for side in (0, -1) if math.isinf(ends[side])]
    for side in infinite:
        # Against the tail's own polynomial, so that linear growth counts as settled too.
        tails = np.zeros((len(values), 1)) if curves.tails is None else curves.tails[:, side]
        gaps = np.abs(values - np.polynomial.polynomial.polyval(x - x[side], tails.T))
        least = FLAT * np.abs(values).max(axis=1, keepdims=True)
        away = (gaps > np.maximum(share * gaps.max(axis=1, keepdims=True), least)).any(axis=0)
        ends[side] = (x[away] if away.any() else x)[side]
    start, end = ends
    if not start < end:
        return float(x[0]), float(x[-1])
    for side in infinite:
        ends[side] += (OVERSHOOT - 1) * (end - start) * (1 if side else -1) / len(infinite)
    return float(ends[0]), float(ends[1])
