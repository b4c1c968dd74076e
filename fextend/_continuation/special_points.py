"""Locating folds, branch points and cusps within a step.

None can be verified with the parameter held, because the Jacobian is singular there. Each is
located again on a richer mesh, and the distance between the two answers is its error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from core_solvers import Linearization
from fextend._continuation.arc import TURN, Arc, root
from fextend._continuation.crossings import ratios
from fextend._continuation.extended import (
    SAME_POINT,
    SHARED_NOISE,
    Direction,
    ExtendedSystem,
    StepFailure,
    generic,
    length,
    solved_for_row,
    unit,
)
from fextend._continuation.family import Kind, Point
from fextend._continuation.meshes import richer_mesh
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.mesh import MOST_ENTRIES
from fextend._discrete.size import entries
from fextend._types import Array

# The corrector is singular at a branch point, so the branch is interpolated across it from points
# that are this far apart: three on each side at first, and one more on each richer mesh.
SPACING = 0.012
# Branches that only come close leave a residual between them. They meet if it is within this
# multiple of rounding error and of the residual at those points.
GAP = 30.0


class SpecialPoint(NamedTuple):
    """A special point, and the branch's tangent there. A pitchfork's prong ends at it."""

    point: Point
    tangent: Direction
    is_prong: bool = False


class Located(NamedTuple):
    """A place on an arc."""

    theta: float
    y: Array
    velocity: Array


# Finds a point on an arc, given where it was on the last mesh and how many meshes came before.
Locator = Callable[[Arc, float | None, int], Located]


def locate(locator: Locator, arc: Arc, kind: Kind) -> SpecialPoint:
    """Return a special point of an arc, from meshes that are richer until two agree."""
    family = arc.system.family
    found = locator(arc, None, 0)
    point = arc.system.point(found.y, kind)
    for level in (1, 2):
        mesh = richer_mesh(family, point, point.find.mesh)
        if level > 1 and entries(family.model(*point.values).program, mesh) > MOST_ENTRIES:
            break
        arc = arc.moved(arc.system.on(point, mesh))
        found = locator(arc, found.theta, level)
        point = arc.system.point(found.y, kind, against=point)
        if point.find.error <= family.accuracy:
            break
    return SpecialPoint(point, arc.system.direction(unit(found.velocity)))


def zero_of(test: Callable[[ExtendedSystem, Array, Array], float]) -> Locator:
    """Return the locator of a zero of ``test(system, y, normal)``, where the branch is regular."""

    def locator(arc: Arc, estimate: float | None, _level: int) -> Located:
        known: dict[float, Array] = {}

        def solution(theta: float) -> Array:
            if theta not in known:
                # The arc is off the branch by about as much as at the nearest point so far.
                near = min(known, key=lambda other: abs(other - theta), default=math.inf)
                offset = known[near] - arc(near) if abs(near - theta) < TURN else 0.0
                known[theta] = arc.corrected(arc(theta) + offset)
            return known[theta]

        def along(theta: float) -> float:
            return test(arc.system, solution(theta), arc.normal)

        tolerance = SHARED_NOISE / arc.span
        if estimate is None:
            theta = root(along, 0.0, 1.0, tolerance)
        else:
            try:
                near = SAME_POINT / arc.span
                theta = root(along, estimate - near, estimate + near, tolerance)
            except StepFailure:
                theta = root(along, estimate - 1 / 3, estimate + 1 / 3, tolerance)
        return Located(theta, solution(theta), arc.velocity(theta))

    return locator


def turning_point(weights: Array) -> Locator:
    """Return the locator of the point where a sum of the last few coordinates turns back."""
    return zero_of(lambda s, y, n: float(s.linearized(y, n).tangent[-len(weights) :] @ weights))


def branch_point(arc: Arc, estimate: float | None, level: int) -> Located:
    """Find where another branch meets an arc. It fails if they only come close."""
    system = arc.system
    if estimate is None:
        end = _factorized(arc, arc(1.0))

        def leftmost(theta: float) -> float:
            return float(ratios(*end, arc.jacobian(arc(theta), rough=True))[0][0].real)

        estimate = root(leftmost, 0.0, 1.0, SPACING / 10)
    spacing = min(SPACING / arc.span, 0.25)
    offsets = np.arange(-3 - level, 3 + level) + 0.5
    nodes = np.array([arc.solution(estimate + spacing * offset) for offset in offsets])
    across = Arc.through(system, arc.normal, spacing * arc.span, offsets, nodes)
    test = Polynomial.fit(offsets, _crossing_ratios(arc, nodes), len(nodes) - 1)
    offset = root(test, -1.5, 1.5, SHARED_NOISE)
    y = across(offset)
    # The first pass has too few points to rule out any but a wide gap.
    noise = max(length(system.residual(node)) for node in nodes[[0, len(nodes) // 2, -1]])
    if not length(system.residual(y)) <= (GAP * (noise + SHARED_NOISE) if level else SAME_POINT):
        raise StepFailure
    return Located(estimate + spacing * offset, y, across.velocity(offset))


def _factorized(arc: Arc, y: Array) -> tuple[Jacobian, Linearization]:
    jacobian = arc.jacobian(y)
    return jacobian, solved_for_row(jacobian, len(y), -1)


def _crossing_ratios(arc: Arc, nodes: Array) -> list[float]:
    """Return at each node the eigenvalue that is negative at the first, and 1 at the last."""
    last = _factorized(arc, nodes[-1])
    found: list[float] = []
    vector = generic(nodes.shape[1])
    for node in nodes[:-1]:
        values, vectors = ratios(*last, arc.jacobian(node), vector)
        # Others may touch zero too, so it is known by its vector.
        own = np.argmax(np.abs(vectors @ vector)) if found else 0
        found.append(float(values[own].real))
        vector = vectors[own].real
    return [*found, 1.0]
