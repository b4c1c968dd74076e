"""Getting round a corner: a point where the solution meets a kink, and the tangent jumps."""

from dataclasses import replace

import numpy as np

from fextend._continuation.arc import Arc
from fextend._continuation.extended import SHARED_NOISE, ExtendedSystem, StepFailure, length
from fextend._continuation.family import Kind, Point
from fextend._refine.verify import SAFETY, largest_residual
from fextend._types import Array

# Each side is known between these distances, clear of where a table's derivative is blurred.
NEAR, FAR = 1e-4, 2e-3


def round_corner(system: ExtendedSystem, y: Array, tangent: Array) -> tuple[Point, Point, Array]:
    """Return the corner that steps have closed in on, a point past it, and the tangent there.

    The Jacobian just ahead is that of the far side, so its null vector gives the new direction.
    The corner is where the two sides meet when they are extrapolated.
    """
    old, new = (system.linearized(y + d * tangent, tangent).tangent for d in (-NEAR, NEAR))
    if (turn := length(new - old)) < FAR:
        raise StepFailure
    behind = _side(system, y, -old, turn)
    try:
        ahead = _side(system, y, new, turn)
    except StepFailure:
        ahead = _side(system, y, -new, turn)
    past = system.verified(ahead(1.0), ahead.normal)
    if past is None or length(system.place(past) - ahead(1.0)) > NEAR:
        raise StepFailure
    s = t = 0.0
    for _ in range(4):
        slopes = np.transpose([-behind.velocity(s), ahead.velocity(t)])
        s, t = np.array([s, t]) + np.linalg.lstsq(slopes, behind(s) - ahead(t))[0]
    if not length((corner := behind(s)) - y) < FAR:
        raise StepFailure
    point = system.point(corner, Kind.FOLD if old[-1] * ahead.normal[-1] < 0 else Kind.REGULAR)
    gap = SAFETY * (length(ahead(t) - corner) + length(system.residual(corner))) / min(turn, 1)
    errors = (past.find.error + gap + SHARED_NOISE) * point.find.sizes
    residual = largest_residual(system.held(corner), corner[:-1])[0]
    find = replace(point.find, errors=errors, residual=residual)
    return replace(point, find=find), past, ahead.normal


def _side(system: ExtendedSystem, origin: Array, ray: Array, turn: float) -> Arc:
    ends = [system.correct(origin + distance * ray, ray, NEAR**2) for distance in (NEAR, FAR)]
    tangents = [system.linearized(y, ray).tangent for y in ends]
    if max(length(tangent - ray) for tangent in tangents) > turn / 2:
        raise StepFailure  # This is the other side.
    return Arc.hermite(system, ends, tangents)
