"""Stepping from a branch point onto the branches that meet there."""

import numpy as np

from fextend._continuation.crossings import generic
from fextend._continuation.extended import ExtendedSystem, StepFailure, length, unit
from fextend._continuation.family import Family, Point
from fextend._continuation.special_points import Singularity
from fextend._types import Array

# The distances tried, and how many times as far the corrector may end from the branch point.
DISTANCES, STRAY = (3e-2, 3e-3, 3e-4), 20.0
# A direction is null if the Jacobian shrinks it to this, and this many are looked for.
NULL, MOST_NULL = 1e-7, 3
# Where the null space is a plane, this many directions in it are tried.
RAYS = 16


def neighbours(family: Family, crossing: Singularity) -> list[Point]:
    """Return a solution on each arm of a branch point, the arms already known included."""
    extended = ExtendedSystem(family, crossing.point, crossing.point.find.mesh)
    y, tangent = extended.place(crossing.point), extended.vector(crossing.tangent)
    try:
        null = _null_space(extended, y, tangent)
    except StepFailure:
        null = []
    rays = [sign * vector for vector in (*null, tangent) for sign in (1, -1)]
    angles = [2 * np.pi * k / RAYS for k in range(RAYS) if 4 * k % RAYS]
    for k, first in enumerate(null):
        rays += [np.cos(a) * first + np.sin(a) * second for second in null[:k] for a in angles]
    return [point for ray in rays if (point := _along(extended, y, ray)) is not None]


def _null_space(extended: ExtendedSystem, y: Array, tangent: Array) -> list[Array]:
    """Return the null vectors that are orthogonal to the tangent, by inverse iteration."""
    here = extended.linearized(y, tangent)
    null: list[Array] = []
    for which in range(MOST_NULL):
        vector = generic(len(y), which)
        for _ in range(3):
            vector = unit(here.factor.solve_normal(vector))
            for known in 2 * null:
                vector = unit(vector - known.dot(vector) * known)
        if null and not length(here.jacobian.times(vector)) < NULL:
            break
        null.append(vector)
    return null


def _along(extended: ExtendedSystem, origin: Array, ray: Array) -> Point | None:
    family = extended.family
    for distance in DISTANCES:
        try:
            y = extended.correct(origin + distance * ray, ray)
        except StepFailure:
            continue
        if length(y - origin) < STRAY * distance and family.includes(extended.value(y)):
            point = extended.refined(y, extended.value(y))
            # Refinement may slide any distance along a continuum.
            if point and (
                not point.find.isolated or length(extended.place(point) - y) < distance / 2
            ):
                return point
    return None
