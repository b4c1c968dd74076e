"""Finding solutions between the stored points of a branch."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebpts2

from fextend._paths.arc import TURN, Arc, root
from fextend._paths.augmented import system_near
from fextend._paths.extended import (
    SHARED_NOISE,
    ExtendedSystem,
    StepFailure,
    generic,
    last_axis,
    length,
    unit,
)
from fextend._paths.family import NEGLIGIBLE, SAME_POINT, Kind, Point
from fextend._paths.layers import MovingLayer
from fextend._paths.monitors import COINCIDENT, NUDGE, Test, locate, zero_of
from fextend._refine.tolerances import ERROR_MARGIN
from fextend._types import Array

# A branch point has no one tangent, so slopes are read this share of an arc away from it.
INSET = 0.02
_BIRTHS = Kind.HOPF, Kind.PERIOD_DOUBLING
# How many samples of a quantity are taken on an arc, in turn. Each set includes the last.
SAMPLES = 9, 17, 33, 65
# They are enough once the last coefficients are this share of the quantity's variation.
CONVERGED = 3e-5
# A solution within this share of an arc's length from it is plainly on that arc.
ON_ARC = 0.04


def lies_on(points: Sequence[Point], candidate: Point) -> bool:
    """Whether a solution is on a branch."""
    if any(point.is_same(candidate) for point in points):
        return True
    for k in _segments(points, candidate.value):
        with contextlib.suppress(StepFailure):
            if _lies_between(points, k, candidate):
                return True
    return False


def _lies_between(points: Sequence[Point], k: int, candidate: Point) -> bool:
    first, last = ends = _ends(points, k)
    if (twin := candidate.beside(first)) is None:
        return False
    apart = first.find.differences(last.find.state) + 0.1 * first.find.sizes
    if (first.find.differences(twin.find.state) > 3 * apart).any():
        return False
    if first.has_switch_points or last.has_switch_points:
        point = solution_between(points, k, twin.value)
        return point is not None and point.is_same(twin)
    if (leapt := _leapt(ends, twin.value)) is not None:
        return leapt.is_same(twin)
    arc = arc_after(points, k)
    margin = ERROR_MARGIN * (twin.find.error + first.find.error + last.find.error)
    return arc.passes(arc.system.place(twin), margin)


def solutions_at(points: Sequence[Point], value: float) -> Iterator[Point | None]:
    """Yield a path's solutions at a value, and None for each that cannot be computed."""
    return (point for _, point in placed_solutions_at(points, value))


def placed_solutions_at(
    points: Sequence[Point], value: float
) -> Iterator[tuple[int, Point | None]]:
    """Yield the same, each with the index of the stored point that it is, or that it follows."""
    exact = [k for k, p in enumerate(points) if abs(p.value - value) <= SHARED_NOISE * abs(value)]
    between = [k for k in _segments(points, value) if k not in exact and k + 1 not in exact]
    for k in sorted(exact + between):
        try:
            yield k, points[k] if k in exact else solution_between(points, k, value)
        except StepFailure:
            yield k, None


def count_at(points: Sequence[Point], value: float) -> int:
    """Return how often a branch meets a value."""
    return len(_segments(points, value)) + len({p for p in points if p.value == value})


def _segments(points: Sequence[Point], value: float) -> list[int]:
    """Folds are among the points, so the parameter is monotonic from each to the next."""
    signs = np.sign([point.value - value for point in points])
    return [int(k) for k in np.flatnonzero(signs[:-1] * signs[1:] < 0)]


def solution_between(points: Sequence[Point], k: int, value: float) -> Point | None:
    """Return the verified solution at a value between the k-th point and the next."""
    if (point := _leapt(_ends(points, k), value)) is not None:
        return point
    arc = arc_after(points, k)
    # Away from special points, the parameter can be held from the start.
    if points[k].kind is points[k + 1].kind is Kind.REGULAR:
        y = arc(root(lambda theta: arc.system.value(arc(theta)) - value, 0.0, 1.0, SAME_POINT))
        point = arc.system.verified_at(y, value)
        if point and length(arc.system.place(point) - y) < ON_ARC * arc.span:
            return point
    ends = {0.0: points[k].value, 1.0: points[k + 1].value}

    def excess(theta: float) -> float:
        return (ends[theta] if theta in ends else arc.system.value(arc.solution(theta))) - value

    y = arc.solution(root(excess, 0.0, 1.0, arc.system.family.accuracy))
    return arc.system.verified_at(y, value)


def _leapt(ends: Sequence[Point], value: float) -> Point | None:
    """Return the solution between two points, if a layer moves too far between them for an arc."""
    near, far = sorted(ends, key=lambda point: abs(point.value - value))
    if near.find.mesh.panels < 3 or not near.kind is far.kind is Kind.REGULAR:
        return None
    with contextlib.suppress(StepFailure):
        system = system_near(near)
        y = system.place(near)
        tangent, chord = system.linearized(y, last_axis(y)).tangent, system.place(far) - y
        if abs(tangent @ unit(chord)) < np.cos(TURN):
            layer = MovingLayer.at(system, y, tangent)
            return layer.leap(value, TURN)[0] if layer else None
    return None


def _ends(points: Sequence[Point], k: int) -> list[Point]:
    """Return a point and the next in one family. A branch may start at a point of another."""
    inner = points[k + 1 if k == 0 else k]
    ends = [point if point is inner else point.beside(inner) for point in points[k : k + 2]]
    if None in ends:
        raise StepFailure
    return [point for point in ends if point]


def arc_after(points: Sequence[Point], k: int) -> Arc:
    """Return the arc from one point to the next, shaped by their neighbours."""
    ends = _ends(points, k)
    system = system_near(finer := max(ends, key=lambda point: point.find.mesh.entries(1)))
    start, end = map(system.place, ends)
    span = length(end - start)
    normal, nodes = (end - start) / span, {0.0: start, 1.0: end}
    for neighbour in (*points[max(k - 1, 0) : k], *points[k + 2 : k + 3]):
        if (twin := neighbour.beside(finer)) is None:
            continue
        y = system.place(twin)
        theta = float(normal.dot(y - start)) / span
        if not -TURN < theta < 1 + TURN:  # A nearer one would spoil the interpolant.
            nodes[theta] = y
    return Arc.through(system, normal, span, np.array([*nodes]), np.array([*nodes.values()]))


def zeros_along(
    points: Sequence[Point], quantity: Callable[[Point], float], of_slope: bool = False
) -> Iterator[tuple[int, Point | None]]:
    """Yield where a quantity vanishes, or its slope changes sign, as ``placed_solutions_at`` does.

    A stretch on which it vanishes throughout gives nothing.
    """

    def test(system: ExtendedSystem, y: Array, normal: Array) -> float:
        if not of_slope:
            return quantity(system.point(y))
        nudge = NUDGE * system.linearized(y, normal).tangent
        return (quantity(system.point(y + nudge)) - quantity(system.point(y - nudge))) / (2 * NUDGE)

    signs: list[_Sign] = []
    for k in range(len(points) - 1):
        try:
            signs += _signs(points, k, quantity, test, of_slope)
        except StepFailure:
            yield k, None
    if not of_slope:
        runs = [[*run] for is_zero, run in groupby(signs, lambda s: not s.sign) if is_zero]
        for run in runs:
            if len(places := {sign.k + sign.theta for sign in run}) == 1:
                place = places.pop()
                yield int(place), points[int(place)] if place == int(place) else run[0].point()
    for before, after in pairwise(k for k, sign in enumerate(signs) if sign.sign):
        first, last = signs[before], signs[after]
        if first.sign == last.sign or (after > before + 1 and not of_slope):
            continue
        if not math.isfinite(first.value * last.value):
            continue
        if first.k < last.k:
            yield last.k, points[last.k]
            continue
        try:
            point = locate(zero_of(test, first.theta, last.theta), first.arc).point
        except StepFailure:
            yield first.k, None
            continue
        # A sign also changes at a pole or a jump.
        if of_slope or abs(quantity(point)) < COINCIDENT * abs(first.value - last.value):
            yield first.k, point


class _Sign(NamedTuple):
    """The sign of a test at a place on the arc that follows the k-th point. Noise has none."""

    k: int
    theta: float
    sign: float
    value: float
    arc: Arc

    def point(self) -> Point | None:
        return self.arc.system.verified(self.arc.solution(self.theta), self.arc.normal)


def _signs(
    points: Sequence[Point], k: int, quantity: Callable[[Point], float], test: Test, of_slope: bool
) -> list[_Sign]:
    """Return a test's signs at the ends of an arc, and between them wherever it turns."""
    arc = arc_after(points, k)
    system = arc.system
    thetas, values, curve = _sampled(lambda theta: quantity(system.point(arc(theta))))
    if not (is_finite := np.isfinite(values)).any():
        return []
    middle, values = thetas[is_finite][is_finite.sum() // 2], values[is_finite]
    # The noise is what an error of the solution's own size does to the quantity.
    shaken = [quantity(system.point(arc(middle) + NUDGE * generic(len(arc(0)), j))) for j in (0, 1)]
    gain = np.abs(shaken - values[len(values) // 2]).max() / NUDGE + np.median(np.abs(values))
    error = max(points[k].find.error, points[k + 1].find.error, SHARED_NOISE)
    noise = ERROR_MARGIN * gain * max(error, SHARED_NOISE / NUDGE * of_slope)
    turns: Array = thetas if curve is None else curve.deriv(1 + of_slope).roots()
    is_constant = np.ptp(values) < noise * (arc.span if of_slope else 1)
    first, last = (INSET * (p.kind is Kind.BRANCH_POINT) for p in points[k : k + 2])
    inner = sorted(
        t.real
        for t in turns
        if not (t.imag or is_constant) and first + NUDGE < t.real < 1 - last - NUDGE
    )
    # Where orbits are born, their branch is a pitchfork's prong, and every smooth quantity turns.
    births = [of_slope and points[end].kind in _BIRTHS for end in (0, -1)]
    first = TURN if births[0] and k == 0 else first
    last = TURN if births[1] and k == len(points) - 2 else last
    inner = [theta for theta in inner if first < theta < 1 - last]
    signs = []
    for theta in (first * of_slope, *inner, 1 - last * of_slope):
        y = arc(theta) if theta in (0, 1) else arc.solution(theta)
        value = 0.0 if is_constant and of_slope else test(system, y, arc.normal)
        signs.append(_Sign(k, theta, np.sign(value) * (not abs(value) <= noise), value, arc))
    return signs


def _sampled(function: Callable[[float], float]) -> tuple[Array, Array, Chebyshev | None]:
    """Return ever denser samples on [0, 1] until their interpolant converges, and it if it does."""
    known: dict[float, float] = {}
    for count in SAMPLES:
        thetas = np.round((1 + chebpts2(count)) / 2, 14)
        known |= {theta: function(theta) for theta in thetas if theta not in known}
        if not np.isfinite(values := np.array([known[theta] for theta in thetas])).all():
            continue
        curve = Chebyshev.fit(thetas, values, count - 1)
        tail = CONVERGED * np.ptp(values) + NEGLIGIBLE * np.abs(values).max()
        if np.abs(curve.coef[-2:]).max() <= tail:
            return thetas, values, curve.trim(tail / 100)
    return thetas, values, None
