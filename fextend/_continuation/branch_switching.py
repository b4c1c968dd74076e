"""Stepping from a branch point onto the branches that meet there."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._discrete.space import State
from fextend._paths.extended import (
    Direction,
    ExtendedSystem,
    StepFailure,
    generic,
    last_axis,
    length,
    unit,
)
from fextend._paths.family import SAME_POINT, Point, rescaled
from fextend._paths.follower import FIRST_STEP
from fextend._paths.monitors import COINCIDENT, Event
from fextend._results.branch import BranchEnd
from fextend._types import Array

# This many null vectors are looked for. In each plane of two, this many lines are tried.
MOST_NULL, LINES = 3, 8
# Scales are enlarged by this factor, so many times at most, until a first step moves the parameter
# by the last share of its unit.
ENLARGEMENT, MOST_ENLARGEMENTS, LEAST_MOVE = 4.0, 25, 1e-5


class Start(NamedTuple):
    """A solution to follow, and the special point beside which it was found, if any.

    A branch that begins there, as a pitchfork's prong does, is followed only ``outwards``.
    """

    seed: Point
    origin: Point | None = None
    outwards: Direction | None = None


def start_along(
    birth: Point, mode: State, origin: Point, admits: Callable[[Point], bool] = lambda _: True
) -> Start | None:
    """Return a start on the branch that leaves ``birth`` along a mode, and begins at ``origin``.

    The two are the same solution: in the new branch's family, and as the diagram has it.
    """
    birth = birth if birth.family.floor.size else rescaled([birth])[0]
    system = ExtendedSystem(birth, birth.find.mesh)
    y = system.place(birth)
    seed = _along(system, y, system.vector(Direction(mode, np.zeros(1), birth.values)), admits)
    return Start(seed, origin, system.direction(system.place(seed) - y)) if seed else None


def arms(crossing: Event, admits: Callable[[Point], bool]) -> list[Start]:
    """Return a start on each arm of a branch point. Some may be on known branches."""
    origin = crossing.point
    system, tangent, null = _at_its_own_scale(crossing)
    y = system.place(origin)
    lines = [*null, tangent] if crossing.end is BranchEnd.BRANCH_POINT else [*null]
    angles = [np.pi * k / LINES for k in range(LINES) if 2 * k % LINES]
    for k, first in enumerate(null):
        lines += [np.cos(a) * first + np.sin(a) * second for second in null[:k] for a in angles]
    starts = []
    for line in lines:
        pairs = [(seed, ray) for ray in (line, -line) if (seed := _along(system, y, ray))]
        # The two prongs of a pitchfork move the parameter alike.
        moves = [seed.value - origin.value for seed, _ in pairs]
        is_pitchfork = len(moves) == 2 and np.ptp(moves) < COINCIDENT * abs(moves[0])
        starts += [
            Start(seed, origin, system.direction(system.place(seed) - y) if is_pitchfork else None)
            for seed in (s if admits(s) else _along(system, y, ray, admits) for s, ray in pairs)
            if seed
        ]
    return starts


def _at_its_own_scale(crossing: Event) -> tuple[ExtendedSystem, Array, list[Array]]:
    """Return a system in which a first step moves the parameter, the tangent and null space.

    Close enough to a branch point, every pitchfork looks like a continuum at one value.
    """
    point, first = crossing.point, None
    assert crossing.tangent is not None
    for _ in range(1 if point.model.program.is_linear else MOST_ENLARGEMENTS):
        system = ExtendedSystem(point, point.find.mesh)
        y, tangent = system.place(point), system.vector(crossing.tangent)
        found: tuple[ExtendedSystem, Array, list[Array]] = system, tangent, []
        try:
            found[2].extend(_null_space(system, y, tangent))
            moved = system.correct(y + FIRST_STEP / 2 * found[2][0], found[2][0])[-1]
        except StepFailure:
            return first or found
        if abs(moved) > LEAST_MOVE or crossing.end is BranchEnd.BRANCH_POINT:
            return found
        first = first or found
        point = replace(point, family=replace(point.family, floor=ENLARGEMENT * point.family.floor))
    assert first is not None
    return first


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


def _along(
    system: ExtendedSystem,
    origin: Array,
    ray: Array,
    admits: Callable[[Point], bool] = lambda _: True,
) -> Point | None:
    for distance in FIRST_STEP / 2 * 0.1 ** np.arange(3):
        try:
            # At a multiple point the Jacobian stays singular until the parameter has moved too.
            slope = system.slope(y := origin + distance * ray, -1)
            shift = np.linalg.lstsq(slope[:, None], system.residual(y), rcond=None)[0][0]
            y = system.correct(y - shift * last_axis(y), ray)
        except StepFailure:
            continue
        # An arm may leave at a wide angle to the ray, but must come from the branch point.
        if length(y - origin) < 20 * distance and system.family.includes(system.value(y)):
            point = system.verified(y, ray)
            # Refinement may slide any distance along a continuum.
            if (
                point
                and admits(point)
                and (not point.find.isolated or length(system.place(point) - y) < distance / 2)
            ):
                return point
    return None
