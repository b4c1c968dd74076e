"""Stepping from a branch point onto the branches that meet there."""

import numpy as np

from fextend._continuation.curve import Start
from fextend._continuation.extended import (
    SAME_POINT,
    ExtendedSystem,
    StepFailure,
    generic,
    length,
    unit,
)
from fextend._continuation.family import Family, Point
from fextend._continuation.special_points import SpecialPoint
from fextend._continuation.stepping import COINCIDENT, FIRST_STEP
from fextend._types import Array

# This many null vectors are looked for. In each plane of two, this many lines are tried.
MOST_NULL, LINES = 3, 8


def arms(family: Family, crossing: SpecialPoint) -> list[Start]:
    """Return a start on each arm of a branch point. Some may be on known branches."""
    origin = crossing.point
    system = ExtendedSystem(family, origin, origin.find.mesh)
    y, tangent = system.place(origin), system.vector(crossing.tangent)
    try:
        null = _null_space(system, y, tangent)
    except StepFailure:
        null = []
    lines = [*null, tangent] if crossing.is_prong else [*null]
    angles = [np.pi * k / LINES for k in range(LINES) if 2 * k % LINES]
    for k, first in enumerate(null):
        lines += [np.cos(a) * first + np.sin(a) * second for second in null[:k] for a in angles]
    starts = []
    for line in lines:
        seeds = [seed for sign in (1, -1) if (seed := _along(system, y, sign * line))]
        # The two prongs of a pitchfork move the parameter alike.
        moves = [seed.value - origin.value for seed in seeds]
        is_pitchfork = len(moves) == 2 and np.ptp(moves) < COINCIDENT * abs(moves[0])
        starts += [
            Start(seed, origin, system.direction(system.place(seed) - y) if is_pitchfork else None)
            for seed in seeds
        ]
    return starts


def _null_space(system: ExtendedSystem, y: Array, tangent: Array) -> list[Array]:
    """Return the null vectors that are orthogonal to the tangent, by inverse iteration."""
    here = system.linearized(y, tangent)
    null: list[Array] = []
    for which in range(MOST_NULL):
        vector = generic(len(y), which)
        for _ in range(3):
            vector = unit(here.factor.solve_normal(vector))
            for known in 2 * null:
                vector = unit(vector - known.dot(vector) * known)
        if null and not length(here.bordered.times(vector)) < SAME_POINT:
            break
        null.append(vector)
    return null


def _along(system: ExtendedSystem, origin: Array, ray: Array) -> Point | None:
    for distance in FIRST_STEP / 2 * 0.1 ** np.arange(3):
        try:
            # At a multiple point the Jacobian stays singular until the parameter has moved too.
            slope = system.slope(y := origin + distance * ray, -1)
            y[-1] -= np.linalg.lstsq(slope[:, None], system.residual(y))[0][0]
            y = system.correct(y, ray)
        except StepFailure:
            continue
        # An arm may leave at a wide angle to the ray, but must come from the branch point.
        if length(y - origin) < 20 * distance and system.family.includes(system.value(y)):
            point = system.verified(y, ray)
            # Refinement may slide any distance along a continuum.
            if point and (
                not point.find.isolated or length(system.place(point) - y) < distance / 2
            ):
                return point
    return None
