"""Pseudo-arclength continuation from one solution, in one direction."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from fextend._continuation.arc import SAME_POINT, Arc
from fextend._continuation.crossings import ratios
from fextend._continuation.endings import at_the_end, is_blowing_up, is_lingering
from fextend._continuation.extended import (
    LAST_STEP,
    Direction,
    ExtendedSystem,
    Linearized,
    StepFailure,
    length,
)
from fextend._continuation.family import Family, Point
from fextend._continuation.meshes import lightened, working_mesh
from fextend._continuation.special_points import Singularity, locate_branch_point, locate_fold
from fextend._results.branch import BranchEnd
from fextend._types import Array

logger = logging.getLogger(__name__)

# Steps are measured in scaled coordinates, so they are relative changes. The parameter has a
# bound of its own, which keeps a step from passing two singular points that cancel.
FIRST_STEP, LONGEST_STEP, LONGEST_IN_PARAMETER, SHORTEST_STEP = 0.04, 0.25, 0.15, 1e-8
GROWTH, SHRINKAGE = 2.0, 0.4
# Refinement polishes each point, so the corrector stops at this share of the step.
ROUGHLY = 0.01
# The tangent should turn by the first angle in a step, in radians, and may turn by the second.
TURN, SHARPEST_TURN = 0.15, 0.35
# If the parameter slows to this share of its speed at a step's ends, two folds may hide between;
# but at a cusp it does so however short the step.
LULL, CUSP_STEP = 0.3, 1e-3
# Eigenvalues this close, relative to their size, belong to one multiple branch point.
MULTIPLE = 1e-4
# A branch that turns back within this share of a step from a branch point is a pitchfork's prong.
PRONG = 1e-3
# A singular point this near the range, in the parameter's unit, is on its end.
ON_THE_END = 1e-10
# A point with a larger relative error than this, or than the tolerance, is not built upon.
USABLE_ERROR = 1e-6
# Steps between attempts at a smaller mesh, and the limits on a walk's work.
LIGHTEN_EVERY, MOST_STEPS, MOST_FAILURES_IN_A_WHILE, A_WHILE = 6, 3000, 30, 0.02


class Unresolved(StepFailure):
    """The corrector converged, but to nothing that a finer mesh confirms."""


@dataclass(frozen=True, eq=False)
class Position:
    """A point in an extended system of its own, with the unit tangent ahead."""

    point: Point
    extended: ExtendedSystem
    y: Array
    tangent: Array


class Stepper:
    """Follows a branch into ``points``, where they stay however the walk ends."""

    def __init__(self, family: Family, start: Point, heading: Direction) -> None:
        self.family, self.points = family, [start]
        self.crossings: list[Singularity] = []
        self.end = BranchEnd.UNFINISHED
        self._heading = heading

    def run(self) -> None:
        """Step until there is a reason to stop."""
        family, here = self.family, self._position(self.points[0], self._heading)
        step, failures, progress = FIRST_STEP, 0, 0.0
        for count in range(1, MOST_STEPS):
            value = here.point.value
            if value == (family.high if here.tangent[-1] > 0 else family.low):
                self.end = BranchEnd.RANGE
                return
            speed = abs(here.tangent[-1]) * family.unit(value) / family.stride(value)
            step = min(step, LONGEST_IN_PARAMETER / max(speed, LONGEST_IN_PARAMETER / LONGEST_STEP))
            try:
                here, turn = self._advance(here, step)
            except StepFailure as failure:
                logger.debug("A step of %.1e from %s = %.10g failed", step, family.name, value)
                step, failures = SHRINKAGE * step, failures + 1
                if step < SHORTEST_STEP or failures > MOST_FAILURES_IN_A_WHILE:
                    unresolved = isinstance(failure, Unresolved)
                    self._give_up(BranchEnd.LOST_RESOLUTION if unresolved else BranchEnd.STALLED)
                    return
                continue
            if self.end is not BranchEnd.UNFINISHED:
                return
            if is_blowing_up(family, self.points) or is_lingering(family, self.points):
                self._give_up(BranchEnd.LOST_RESOLUTION)
                return
            if (progress := progress + step) > A_WHILE:
                failures, progress = 0, 0.0
            step *= min(GROWTH, TURN / (turn + 1e-9))
            if count % LIGHTEN_EVERY == 0:
                light = lightened(self.family, here.point)
                if light is not here.point:
                    here = self._position(light, here.extended.direction(here.tangent))

    def _position(self, point: Point, heading: Direction) -> Position:
        extended = ExtendedSystem(self.family, point, working_mesh(self.family, point))
        return Position(point, extended, extended.place(point), extended.vector(heading))

    def _advance(self, here: Position, step: float) -> tuple[Position, float]:
        """Take a step and record what it passes, or raise ``StepFailure`` and record nothing."""
        point = self._next_point(here, step)
        there, linear, arc = self._join(here, point)
        start = self.points[0]
        closes = len(self.points) > 3 and arc.passes(arc.extended.place(start), start.find.error)
        if closes:
            there, linear, arc = self._join(here, start)
        singular, is_prong = self._singularity(there, linear, arc)
        reached = [] if singular is None else [singular.point]
        if is_prong:
            self.end = BranchEnd.BRANCH_POINT
        else:
            reached.append(there.point)
            self.end = BranchEnd.CLOSED if closes else self.end
        self.points += reached
        return there, _angle(arc.normal, there.tangent)

    def _next_point(self, here: Position, step: float) -> Point:
        family, extended = self.family, here.extended
        y = predicted = here.y + step * here.tangent
        try:
            y = extended.correct(predicted, here.tangent, max(ROUGHLY * step, LAST_STEP))
        except StepFailure:
            if family.includes(extended.value(predicted)):  # Beyond it, nothing need be defined.
                raise
        if length(y - predicted) > SHARPEST_TURN * step:
            raise StepFailure
        value, allowed = extended.value(y), TURN * step
        if not family.includes(value):
            value = family.nearest(value)
            y = here.y + (y - here.y) * (extended.level(value) - here.y[-1]) / (y[-1] - here.y[-1])
            allowed = SHARPEST_TURN * length(y - here.y)
        point = extended.refined(y, value)
        if point is None or point.find.error > max(USABLE_ERROR, family.accuracy):
            raise Unresolved
        if not point.find.isolated or length(extended.place(point) - y) > allowed + SAME_POINT:
            raise StepFailure
        return point

    def _join(self, here: Position, point: Point) -> tuple[Position, Linearized, Arc]:
        """Return the position at a new point, and the arc that leads to it, in its coordinates."""
        ahead = self._position(point, here.extended.direction(here.tangent))
        extended, before = ahead.extended, ahead.tangent
        linear, start = extended.linearized(ahead.y, before), extended.place(here.point)
        if not (_angle(before, linear.tangent) < SHARPEST_TURN and before.dot(ahead.y - start) > 0):
            raise StepFailure
        arc = Arc.hermite(extended, (start, ahead.y), (before, linear.tangent))
        return Position(point, extended, ahead.y, linear.tangent), linear, arc

    def _singularity(
        self, there: Position, linear: Linearized, arc: Arc
    ) -> tuple[Singularity | None, bool]:
        """Return the one singular point on an arc, if any, and whether the branch ends there."""
        speeds = np.polynomial.polynomial.polyval(
            np.linspace(0, 1, 9), np.polynomial.polynomial.polyder(arc.terms[:, -1])
        )
        turns = bool(speeds[0] * speeds[-1] < 0)
        slowest = (speeds * np.sign(speeds[0])).min()
        if not turns and arc.span > CUSP_STEP and slowest < LULL * np.abs(speeds[[0, -1]]).min():
            raise StepFailure
        values = ratios(linear, arc.extended.jacobian(arc(0.0), arc.normal))[0]
        crossed = values[values.real < 0]
        if not len(crossed) and not turns:
            return None, False
        if len(crossed) and np.abs(crossed - crossed[0].real).max() > MULTIPLE * abs(crossed[0]):
            raise StepFailure
        found = (locate_branch_point if len(crossed) else locate_fold)(arc, there.point)
        value = self.family.nearest(found.point.value)
        if abs(value - found.point.value) > ON_THE_END * self.family.unit(value):
            raise StepFailure
        found = replace(found, point=replace(found.point, value=value))
        if len(crossed):
            speed = arc.span * arc.extended.vector(found.tangent)[-1]
            if turns and abs(speed) > PRONG * abs(speeds[-1] - speeds[0]):
                raise StepFailure  # A fold and a branch point, which shorter steps will part.
            self.crossings.append(found)
        logger.info("A %s at %s = %.12g", found.point.kind.value, self.family.name, value)
        return found, turns and bool(len(crossed))

    def _give_up(self, reason: BranchEnd) -> None:
        self.end = reason
        if is_blowing_up(self.family, self.points, is_stuck=True):
            self.end = BranchEnd.BLOW_UP
        elif (last := at_the_end(self.family, self.points[-1])) is not None:
            self.points.append(last)
            self.end = BranchEnd.RANGE


def _angle(first: Array, second: Array) -> float:
    return 2 * math.asin(min(length(first - second) / 2, 1.0))
