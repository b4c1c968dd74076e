"""Getting round a corner: a point where the solution meets a kink, and the tangent jumps."""

from dataclasses import replace

import numpy as np

from fextend._paths.arc import Arc
from fextend._paths.extended import (
    SHARED_NOISE,
    Direction,
    ExtendedSystem,
    StepFailure,
    length,
)
from fextend._paths.family import Kind, Point
from fextend._refine.sides import violation
from fextend._refine.verify import SAFETY, largest_residual
from fextend._types import Array

# Each side is known between these distances, clear of where a table's derivative is blurred.
NEAR, FAR = 1e-4, 2e-3


def round_corner(
    system: ExtendedSystem, y: Array, tangent: Array
) -> tuple[Point, Point, Direction]:
    """Return the corner that steps have closed in on, a point past it, and the heading there.

    The Jacobian just ahead is that of the far side, so its null vector gives the new direction.
    The corner is where the two sides meet when they are extrapolated.
    """
    old = system.linearized(system.correct(y - NEAR * tangent, tangent), tangent).tangent
    far, over = system.beyond(y + NEAR * tangent)
    before = far.vector(system.direction(old))
    new = far.linearized(over, before).tangent
    if (turn := length(new - before)) < FAR:
        raise StepFailure
    behind, origin = _side(system, y, -old, turn), far.place(system.point(y))
    try:
        ahead = _side(far, origin, new, turn)
    except StepFailure:
        ahead = _side(far, origin, -new, turn)
    past = far.verified(end := ahead.solution(1.0), ahead.normal)
    if past is None or length(far.place(past) - end) > NEAR:
        raise StepFailure
    sides, ahead, s, t = [behind, ahead], ahead.moved(system), 0.0, 0.0
    for _ in range(4):
        slopes = np.transpose([-behind.velocity(s), ahead.velocity(t)])
        s, t = np.array([s, t]) + np.linalg.lstsq(slopes, behind(s) - ahead(t), rcond=None)[0]
    if not length((corner := behind(s)) - y) < FAR:
        raise StepFailure
    kind = Kind.FOLD if old[-1] * ahead.normal[-1] < 0 else Kind.REGULAR
    gap = (length(ahead(t) - corner) + length(system.residual(corner))) / min(turn, 1)
    if any(side.system.point(side(0.0)).has_switch_points for side in sides):
        # A mesh that does not have a side's switch points holds that side only to second order.
        gap += NEAR**2
        for side, theta in zip(sides, (s, t), strict=True):
            if (exact := _where_sides_end(side, theta)) is not None:
                system, corner, gap = side.system, exact, length(side.system.residual(exact))
    point = system.point(corner, kind)
    errors = (past.find.error + SAFETY * gap + SHARED_NOISE) * point.find.sizes
    residual = largest_residual(system.held(corner), corner[:-1])[0]
    point = replace(point, find=replace(point.find, errors=errors, residual=residual))
    return point, past, far.direction(sides[1].normal)


def _where_sides_end(side: Arc, theta: float) -> Array | None:
    """Return where a side without switch points brings an argument to zero, which is near θ."""
    if side.system.point(side(0.0)).has_switch_points:
        return None

    def excess(theta: float) -> float:
        held = side.system.held(y := side(theta))
        return violation(held.collocation, y[:-1] * held.units)

    step = NEAR**1.5 / side.span
    first, second = excess(theta - step), excess(theta - 2 * step)
    if not abs(second - 2 * first) < first / 10:
        return None
    return side(theta - step + step * first / (second - first))


def _side(system: ExtendedSystem, origin: Array, ray: Array, turn: float) -> Arc:
    ends = [system.correct(origin + distance * ray, ray, NEAR**2) for distance in (NEAR, FAR)]
    tangents = [system.linearized(y, ray).tangent for y in ends]
    if max(length(tangent - ray) for tangent in tangents) > turn / 2:
        raise StepFailure  # This is the other side.
    return Arc.hermite(system, ends, tangents)
