"""Finding solutions between the stored points of a branch."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from fextend._continuation.arc import TURN, Arc, root
from fextend._continuation.augmented import system_near
from fextend._continuation.extended import (
    SAME_POINT,
    SHARED_NOISE,
    StepFailure,
    last_axis,
    length,
    unit,
)
from fextend._continuation.family import Family, Kind, Point
from fextend._continuation.layers import MovingLayer
from fextend._refine.outcome import ERROR_MARGIN


def is_same_point(family: Family, first: Point, second: Point) -> bool:
    """Whether two points are one, as closely as singular points can be told apart."""
    margin = SAME_POINT + ERROR_MARGIN * (first.find.error + second.find.error)
    if abs(first.value - second.value) > margin * family.unit(first.value):
        return False
    if not np.allclose(first.extras, second.extras, margin, 0):
        return False
    sizes = np.maximum(first.find.sizes, second.find.sizes)
    inner, outer = sorted((first.find, second.find), key=lambda find: np.ptp(find.mesh.edges))
    return bool((inner.differences(outer.state) <= margin * sizes).all())


def lies_on(family: Family, points: Sequence[Point], candidate: Point) -> bool:
    """Whether a solution is on a branch."""
    if any(is_same_point(family, point, candidate) for point in points):
        return True
    for k in _segments(points, candidate.value):
        ends = points[k].find, points[k + 1].find
        apart = ends[0].differences(ends[1].state) + 0.1 * ends[0].sizes
        if (ends[0].differences(candidate.find.state) > 3 * apart).any():
            continue
        if points[k].has_switch_points or points[k + 1].has_switch_points:
            with contextlib.suppress(StepFailure):
                point = _between(family, points, k, candidate.value)
                if point is not None and is_same_point(family, point, candidate):
                    return True
            continue
        if (leapt := _leapt(family, points[k : k + 2], candidate.value)) is not None:
            if is_same_point(family, leapt, candidate):
                return True
            continue
        arc = _arc(family, points, k)
        margin = ERROR_MARGIN * (candidate.find.error + ends[0].error + ends[1].error)
        if arc.passes(arc.system.place(candidate), margin):
            return True
    return False


def solutions_at(family: Family, points: Sequence[Point], value: float) -> Iterator[Point | None]:
    """Yield a branch's solutions at a value, and None for each that cannot be computed."""
    exact = [k for k, p in enumerate(points) if abs(p.value - value) <= SHARED_NOISE * abs(value)]
    between = [k for k in _segments(points, value) if k not in exact and k + 1 not in exact]
    for k in sorted(exact + between):
        try:
            yield points[k] if k in exact else _between(family, points, k, value)
        except StepFailure:
            yield None


def count_at(points: Sequence[Point], value: float) -> int:
    """Return how often a branch meets a value."""
    return len(_segments(points, value)) + len({p for p in points if p.value == value})


def _segments(points: Sequence[Point], value: float) -> list[int]:
    """Folds are among the points, so the parameter is monotonic from each to the next."""
    signs = np.sign([point.value - value for point in points])
    return [int(k) for k in np.flatnonzero(signs[:-1] * signs[1:] < 0)]


def _between(family: Family, points: Sequence[Point], k: int, value: float) -> Point | None:
    if (point := _leapt(family, points[k : k + 2], value)) is not None:
        return point
    arc = _arc(family, points, k)
    # Away from special points, the parameter can be held from the start.
    if points[k].kind is points[k + 1].kind is Kind.REGULAR:
        y = arc(root(lambda theta: arc.system.value(arc(theta)) - value, 0.0, 1.0, SAME_POINT))
        point = arc.system.verified_at(y, value)
        if point and length(arc.system.place(point) - y) < TURN**2 * arc.span:
            return point
    ends = {0.0: points[k].value, 1.0: points[k + 1].value}

    def excess(theta: float) -> float:
        return (ends[theta] if theta in ends else arc.system.value(arc.solution(theta))) - value

    y = arc.solution(root(excess, 0.0, 1.0, family.accuracy))
    return arc.system.verified_at(y, value)


def _leapt(family: Family, ends: Sequence[Point], value: float) -> Point | None:
    """Return the solution between two points, if a layer moves too far between them for an arc."""
    near, far = sorted(ends, key=lambda point: abs(point.value - value))
    if near.find.mesh.panels < 3 or not near.kind is far.kind is Kind.REGULAR:
        return None
    with contextlib.suppress(StepFailure):
        system = system_near(family, near)
        y = system.place(near)
        tangent, chord = system.linearized(y, last_axis(y)).tangent, system.place(far) - y
        if abs(tangent @ unit(chord)) < np.cos(TURN):
            layer = MovingLayer.at(system, y, tangent)
            return layer.leap(value, TURN)[0] if layer else None
    return None


def _arc(family: Family, points: Sequence[Point], k: int) -> Arc:
    """Return the arc from one point to the next, shaped by their neighbours."""
    finer = max(points[k : k + 2], key=lambda point: point.find.mesh.entries(1))
    system = system_near(family, finer)
    start, end = system.place(points[k]), system.place(points[k + 1])
    span = length(end - start)
    normal, nodes = (end - start) / span, {0.0: start, 1.0: end}
    for neighbour in (*points[max(k - 1, 0) : k], *points[k + 2 : k + 3]):
        y = system.place(neighbour)
        theta = float(normal.dot(y - start)) / span
        if not -TURN < theta < 1 + TURN:  # A nearer one would spoil the interpolant.
            nodes[theta] = y
    return Arc.through(system, normal, span, np.array([*nodes]), np.array([*nodes.values()]))
