"""Locating folds and branch points within a step.

Neither can be verified with the parameter held, because the Jacobian is singular there. Each is
located again on a richer mesh, and the distance between the two answers is its error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from fextend._continuation.arc import Arc, root
from fextend._continuation.crossings import generic, ratios
from fextend._continuation.extended import Direction, ExtendedSystem, StepFailure, length, unit
from fextend._continuation.family import Kind, Point, Undefined
from fextend._continuation.meshes import richer_mesh
from fextend._discrete.mesh import MOST_ENTRIES
from fextend._refine import truncation
from fextend._refine.outcome import Find
from fextend._refine.verify import ROUNDING, SAFETY, largest_residual
from fextend._types import Array

# The distance along the branch to which a singular point is located.
PRECISION = 1e-14
RICHER_MESHES = 2
# The corrector is singular at a branch point, so the branch is interpolated across it from points
# that are this far apart: so many on each side at first, and one more on each richer mesh.
SPACING, NODES = 0.012, 3
# Branches that only come close leave a residual between them. They meet if it is within this
# multiple of that at the nodes, plus rounding error. The first pass only rules out wide gaps.
GAP_RATIO, GAP_NOISE, WIDE_GAP = 30.0, 2e-12, 1e-7
# Rounding error that two passes may share, in units of each variable's scale.
SHARED_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Singularity:
    """A fold or a branch point, and the branch's tangent there."""

    point: Point
    tangent: Direction


class _Located(NamedTuple):
    theta: float
    y: Array
    velocity: Array


def locate_fold(arc: Arc, near: Point) -> Singularity:
    """Return the point of an arc at which the parameter turns back."""
    return _converged(_fold, arc, near, Kind.FOLD)


def locate_branch_point(arc: Arc, near: Point) -> Singularity:
    """Return where another branch meets an arc. It fails if they only come close."""
    return _converged(_branch_point, arc, near, Kind.BRANCH_POINT)


def _fold(arc: Arc, estimate: float | None, _level: int) -> _Located:
    def slope(theta: float) -> float:
        return float(arc.extended.linearized(arc.solution(theta), arc.normal).tangent[-1])

    theta = _root_near(slope, estimate, PRECISION / arc.span)
    return _Located(theta, arc.solution(theta), arc.velocity(theta))


def _branch_point(arc: Arc, estimate: float | None, level: int) -> _Located:
    extended = arc.extended
    if estimate is None:
        end = extended.linearized(arc(1.0), arc.normal)
        estimate = root(
            lambda t: ratios(end, extended.jacobian(arc(t), arc.normal))[0][0].real, 0.0, 1.0, 1e-3
        )
    spacing = min(SPACING / arc.span, 0.25)
    offsets = np.arange(-NODES - level, NODES + level) + 0.5
    nodes = np.array([arc.solution(estimate + spacing * offset) for offset in offsets])
    across = Arc.through(extended, arc.normal, spacing * arc.span, offsets, nodes)
    test = Polynomial.fit(offsets, _crossing_ratios(arc, nodes), len(nodes) - 1)
    offset = root(test, -1.5, 1.5, PRECISION / across.span)
    y = across(offset)
    allowed = GAP_RATIO * max(length(extended.residual(node)) for node in nodes)
    if not length(extended.residual(y)) <= allowed + (GAP_NOISE if level else WIDE_GAP):
        raise StepFailure
    return _Located(estimate + spacing * offset, y, across.velocity(offset))


def _crossing_ratios(arc: Arc, nodes: Array) -> list[float]:
    """Return at each node the eigenvalue that is negative at the first, and 1 at the last."""
    last = arc.extended.linearized(nodes[-1], arc.normal)
    found: list[float] = []
    vector = generic(nodes.shape[1])
    for node in nodes[:-1]:
        values, vectors = ratios(last, arc.extended.jacobian(node, arc.normal), vector)
        # Others may touch zero too, so it is known by its vector.
        own = np.argmax(np.abs(vectors @ vector)) if found else 0
        found.append(float(values[own].real))
        vector = vectors[own].real
    return [*found, 1.0]


def _root_near(function: Callable[[float], float], estimate: float | None, tol: float) -> float:
    if estimate is None:
        return root(function, 0.0, 1.0, tol)
    try:
        return root(function, estimate - 1e-5, estimate + 1e-5, tol)
    except StepFailure:
        return root(function, estimate - 0.3, estimate + 0.3, tol)


def _converged(
    locate: Callable[[Arc, float | None, int], _Located], arc: Arc, near: Point, kind: Kind
) -> Singularity:
    family = arc.extended.family
    found = locate(arc, None, 0)
    point = _point(arc.extended, found.y, kind, None)
    for level in range(1, RICHER_MESHES + 1):
        mesh = richer_mesh(family, near, arc.extended.mesh)
        if level > 1 and mesh.entries(len(point.find.state.functions.series)) > MOST_ENTRIES:
            break
        arc = _moved(arc, ExtendedSystem(family, near, mesh))
        found = locate(arc, found.theta, level)
        point = _point(arc.extended, found.y, kind, point)
        if point.find.error <= family.accuracy:
            break
    return Singularity(point, arc.extended.direction(unit(found.velocity)))


def _moved(arc: Arc, extended: ExtendedSystem) -> Arc:
    """Return an arc in another extended system."""
    old = arc.extended
    ends = [extended.place(_point(old, arc(t), Kind.REGULAR, None)) for t in (0.0, 1.0)]
    tangents = [extended.vector(old.direction(arc.velocity(t))) for t in (0.0, 1.0)]
    return Arc.hermite(extended, ends, tangents)


def _point(extended: ExtendedSystem, y: Array, kind: Kind, coarser: Point | None) -> Point:
    try:
        system = extended.system(y)
    except Undefined:
        raise StepFailure from None
    state, value, sizes = system.state(y[:-1]), extended.value(y), extended.scales
    if truncation.is_infinite(system.model):
        state = truncation.with_tails(system.model, state, sizes)
    find = Find(state, system.mesh, np.full(len(sizes), np.inf), sizes, np.inf, True, ())
    if coarser is not None:
        drift = abs(value - coarser.value) / max(abs(value), extended.family.unit(value))
        errors = np.maximum(coarser.find.differences(state), drift * sizes)
        errors = SAFETY * errors + (SHARED_NOISE + ROUNDING) * sizes
        find = replace(find, errors=errors, residual=largest_residual(system, y[:-1])[0])
    return Point(value, find, kind)
