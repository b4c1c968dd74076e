"""Pseudo-arclength continuation from one solution, in one direction. This is the only such loop."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._continuation.arc import TURN, Arc, is_brisk
from fextend._continuation.augmented import system_near
from fextend._continuation.corners import NEAR, round_corner
from fextend._continuation.crossings import ratios
from fextend._continuation.endings import at_the_end, is_blowing_up, is_lingering
from fextend._continuation.extended import (
    SAME_POINT,
    Direction,
    ExtendedSystem,
    Linearized,
    StepFailure,
    last_axis,
    length,
)
from fextend._continuation.family import Family, Kind, Point
from fextend._continuation.layers import MovingLayer
from fextend._continuation.lookup import is_same_point
from fextend._continuation.meshes import lightened, working_mesh
from fextend._continuation.special_points import SpecialPoint, branch_point, locate, turning_point
from fextend._continuation.stability import Stop, hopf_points, is_uneventful, with_stability
from fextend._results.branch import BranchEnd
from fextend._types import Array

logger = logging.getLogger(__name__)

# Steps are measured in scaled coordinates, so they are relative changes.
FIRST_STEP, LONGEST_STEP = 0.06, 0.3
# Events that are closer than this along a branch, or than this share of a step, are one event.
COINCIDENT = 1e-3
# A branch has stalled if this many steps fail while it advances by less than a first step.
PATIENCE = 30
MOST_STEPS = 3000
_AT_SPECIAL = BranchEnd.BRANCH_POINT, BranchEnd.RANGE


class Unresolved(StepFailure):
    """The corrector converged, but to nothing that a finer mesh confirms."""


class Position(NamedTuple):
    """A point in a system's coordinates. The branch ahead is y + s·tangent + s²·bend."""

    point: Point
    system: ExtendedSystem
    y: Array
    linear: Linearized
    bend: Array


class Stepper:
    """Follows a branch into ``points``, where they stay however it ends."""

    def __init__(self, family: Family, start: Point) -> None:
        self.family, self.points = family, [start]
        self.crossings: list[SpecialPoint] = []
        self.end = BranchEnd.UNFINISHED
        self._behind: Stop | None = None

    def run(self, heading: Direction) -> None:
        """Step until there is a reason to stop."""
        family, here = self.family, self._position(self.points[0], heading)
        step, failures, progress = 2 * FIRST_STEP, 0, 0.0
        for _ in range(MOST_STEPS):
            value, speed = here.point.value, here.linear.tangent[-1]
            if value == (family.high if speed > 0 else family.low) and abs(speed) > SAME_POINT:
                self.end = BranchEnd.RANGE
                return
            # In a narrow range the parameter's unit is more than its stride.
            step = min(
                step, LONGEST_STEP / max(1, abs(speed) * family.unit(value) / family.stride(value))
            )
            try:
                here, turn = self._advance(here, step)
            except StepFailure as failure:
                logger.debug(
                    "A step of %.1e from %s = %.10g failed", step, family.name, value, exc_info=True
                )
                step, failures = step / 2.5, failures + 1
                is_stuck = step < SAME_POINT / 100 or failures > PATIENCE
                past = None
                if step < NEAR / 10 <= 2.5 * step:
                    past = self._round_corner(here)
                if past is None and is_stuck:
                    unresolved = isinstance(failure, Unresolved)
                    self._give_up(BranchEnd.LOST_RESOLUTION if unresolved else BranchEnd.STALLED)
                    return
                if past is None:
                    continue
                here, step, turn, failures = past, COINCIDENT, 0.0, 0
            if self.end is not BranchEnd.UNFINISHED:
                return
            if is_blowing_up(family, self.points) or is_lingering(family, self.points):
                self._give_up(BranchEnd.LOST_RESOLUTION)
                return
            if (progress := progress + step) > FIRST_STEP:
                failures, progress = 0, 0.0
            step *= TURN / max(turn, TURN / 2)
            if step < FIRST_STEP and turn > TURN / 2:
                here = self._leaps(here, step)
                if self.end is not BranchEnd.UNFINISHED:
                    return

    def _leaps(self, here: Position, step: float) -> Position:
        """Follow a moving layer for as long as leaps go further than an ordinary step."""
        family, start, gain = self.family, self.points[0], 3.0
        while gain > 2 and (layer := MovingLayer.at(here.system, here.y, here.linear.tangent)):
            speed, value = here.linear.tangent[-1], here.point.value
            run = np.clip(gain * step * speed, -layer.reach, layer.reach)
            target = here.system.value(here.y + run)
            stops = [family.low, family.high, start.value, *family.searched]
            target = min(
                [target, *(v for v in stops if (v - value) * speed > 0)],
                key=lambda v: abs(v - value),
            )
            if abs(run) < 2 * step * abs(speed) or not family.includes(target):
                break
            try:
                point, miss = layer.leap(target, step)
                point = with_stability(family, self._kept(point))
                if not is_uneventful(here.point, point):
                    raise StepFailure
                there = self._position(point, here.system.direction(speed * last_axis(here.y)))
            except StepFailure:
                gain /= 2.5
                continue
            closes = target == start.value and is_same_point(family, start, point)
            self.points.append(start if closes else point)
            gain = run / (step * speed) * min(2.0, (step / (2 * miss + SAME_POINT)) ** 0.5)
            here, self._behind = there, None
            if closes or target in (family.low, family.high):
                self.end = BranchEnd.CLOSED if closes else BranchEnd.RANGE
                break
        return here

    def _round_corner(self, here: Position) -> Position | None:
        family, system, points = self.family, here.system, self.points
        if family.kind is not Kind.REGULAR:
            return None
        try:
            corner, past, heading = round_corner(system, here.y, here.linear.tangent)
            corner, past = (with_stability(family, each) for each in (self._snapped(corner), past))
            there = self._position(past, heading)
        except StepFailure:
            return None
        # The steps that closed in on it show nothing, and would spoil interpolation.
        while len(points) > 1 and length(system.place(points[-1]) - here.y) < COINCIDENT:
            if points[-1].kind is not Kind.REGULAR:
                break
            points.pop()
        points += [point for point in (corner, past) if family.includes(point.value)]
        self.end, self._behind = (self.end if points[-1] is past else BranchEnd.RANGE), None
        return there

    def _kept(self, point: Point) -> Point:
        return point if len(self.points) % 6 or point.extras else lightened(self.family, point)

    def _position(self, point: Point, heading: Direction) -> Position:
        system = system_near(self.family, point)
        y = system.place(point)
        return Position(point, system, y, system.linearized(y, system.vector(heading)), 0 * y)

    def _advance(self, here: Position, step: float) -> tuple[Position, float]:
        """Take a step and record what it passes, or fail and record nothing."""
        there, arc, changes = self._join(here, self._next_point(here, step))
        if np.abs(changes).max() > 1 / SAME_POINT:
            # The step has landed on a branch point, as at an end of the range. Step over it.
            there, arc, changes = self._join(here, self._next_point(here, 1.3 * arc.span, False))
        start = self.points[0]
        closes = (
            len(self.points) > 3 and abs(arc.system.level(start.value) - arc(0.5)[-1]) < arc.span
        )
        if closes := closes and arc.passes(arc.system.place(start), start.find.error):
            there, arc, changes = self._join(here, start)
        special = self._special_point(arc, changes)
        value = there.point.value
        if special is not None and special.is_prong:
            end = BranchEnd.BRANCH_POINT
        elif special is not None and special.point.value in (self.family.low, self.family.high):
            end = BranchEnd.RANGE
        elif not self.family.includes(value):
            raise StepFailure
        else:
            end = BranchEnd.CLOSED if closes else BranchEnd.UNFINISHED
        there = there._replace(point=with_stability(self.family, there.point))
        stops, last = self._stops(here, there, arc, special), Stop(1.0, there.point)
        if special is not None:
            point = with_stability(self.family, special.point)
            stop = Stop(arc.place(arc.system.place(point)), point)
            if point.kind is Kind.BRANCH_POINT:
                self.crossings.append(special._replace(point=point))
            stops, last = (stops, stop) if end in _AT_SPECIAL else ([*stops, stop], last)
        stops = sorted((s for s in stops if s.theta < last.theta + SAME_POINT), key=lambda s: s[0])
        self.points += [stop.point for stop in (*stops, last)]
        self.end, self._behind = end, Stop(-arc.span, here.point)
        return there, _angle(arc.normal, there.linear.tangent)

    def _stops(
        self, here: Position, there: Position, arc: Arc, special: SpecialPoint | None
    ) -> list[Stop]:
        """Return the Hopf points of a step, and the regular points that part them."""
        if self.family.kind is not Kind.REGULAR or there.point.rates is None:
            return []
        earlier = self._behind and self._behind._replace(theta=self._behind.theta / arc.span)
        steady = special and arc.place(arc.system.place(special.point))
        stops = hopf_points(arc, earlier, Stop(0.0, here.point), Stop(1.0, there.point), steady)
        stops = [stop._replace(point=self._snapped(stop.point)) for stop in stops]
        return [stop for stop in stops if self.family.includes(stop.point.value)]

    def _snapped(self, point: Point) -> Point:
        """Put a point on an end of the range if it is within its error of that."""
        for end in (self.family.low, self.family.high):
            if abs(point.value - end) <= point.find.error * self.family.unit(end):
                return replace(point, value=end)
        return point

    def _next_point(self, here: Position, step: float, in_range: bool = True) -> Point:
        family, system, tangent = self.family, here.system, here.linear.tangent
        is_held = is_brisk([tangent[-1], tangent[-1] + 2 * step * here.bend[-1]])
        y = predicted = here.y + step * tangent + step**2 * here.bend
        value = system.value(y)
        if is_held and in_range:  # A search takes the solutions at its value for known.
            reach = value - here.point.value
            shares = {(v - here.point.value) / reach: v for v in family.searched}
            share = max((share for share in shares if 1 / 3 < share < 4 / 3), default=1.0)
            value = shares.get(share, value)
            y = predicted = here.y + share * step * tangent + (share * step) ** 2 * here.bend
            y[-1] = system.level(value)
        try:
            if not is_held or family.low < value < family.high:
                y = system.correct(
                    y, None if is_held else tangent, max(TURN * step / 10, SAME_POINT)
                )
        except StepFailure:
            if family.includes(system.value(y)):  # Beyond the range, nothing need be defined.
                raise
        if length(y - predicted) > 2 * TURN * step:
            raise StepFailure
        if is_held and family.includes(value):
            point, allowed = system.verified_at(y, value), TURN * step
        elif family.includes(system.value(y)) or not in_range:
            point, allowed = system.verified(y, tangent), TURN * step
        else:
            value = family.nearest(system.value(y))
            y = here.y + (y - here.y) * (system.level(value) - here.y[-1]) / (y[-1] - here.y[-1])
            point, allowed = system.verified_at(y, value), 2 * TURN * length(y - here.y)
        if point is None or point.find.error > max(SAME_POINT, family.accuracy):
            raise Unresolved
        if not point.find.isolated or length(system.place(point) - y) > allowed + SAME_POINT:
            raise StepFailure
        return self._kept(point)

    def _join(self, here: Position, point: Point) -> tuple[Position, Arc, Array]:
        """Return the position at a new point, the arc to it, and the ratios of their Jacobians."""
        system, start, tangent, old = here.system, here.y, here.linear.tangent, here.linear.plain
        if not system.suits(point, mesh := working_mesh(self.family, point)):
            system = system.on(point, mesh)
            start, tangent = system.place(here.point), system.vector(here.system.direction(tangent))
            old = system.jacobian(start, rough=True)
        y = system.place(point)
        linear = system.linearized(y, tangent, rough=True)
        if abs(linear.tangent[-1]) < COINCIDENT:  # Its sign must not be a matter of the difference.
            linear = system.linearized(y, tangent)
        if not (_angle(tangent, linear.tangent) < 2 * TURN and tangent.dot(y - start) > 0):
            raise StepFailure
        arc = Arc.hermite(system, (start, y), (tangent, linear.tangent))
        # Over a very short step, the change of the tangent is mostly error.
        bend = (linear.tangent - tangent) / (2 * max(length(y - start), COINCIDENT))
        there = Position(point, system, y, linear, bend)
        if point.has_switch_points or system.exact(y)[0] is not system:
            return there, arc, np.ones(1)  # No one matrix is true at both ends.
        return there, arc, ratios(linear.bordered, linear.factor, old.bordered(tangent))[0]

    def _special_point(self, arc: Arc, changes: Array) -> SpecialPoint | None:
        """Return the one fold, branch point or cusp on an arc, if any."""
        family = self.family
        velocities = np.array([arc.velocity(t)[arc.system.size :] for t in np.linspace(0, 1, 9)])
        if len(self.points) == 1 and self.points[0].kind is Kind.CUSP:
            return None
        speeds = velocities[:, -1]
        turns = bool(speeds[0] * speeds[-1] < 0)
        # If the parameter all but stops between the ends, two folds may hide there.
        lull = (speeds * np.sign(speeds[0])).min() < np.abs(speeds[[0, -1]]).min() / 3
        if lull and not turns and arc.span > COINCIDENT:
            raise StepFailure
        crossed = changes[changes.real < 0]
        if len(crossed):
            spread = np.abs(crossed / crossed[0].real - 1).max()
            if spread > COINCIDENT / 10:
                raise StepFailure
            found = locate(branch_point, arc, Kind.BRANCH_POINT)
            speed = arc.span * arc.system.vector(found.tangent)[-1]
            if turns and abs(speed) > COINCIDENT * abs(speeds[-1] - speeds[0]):
                raise StepFailure  # A fold and a branch point, which shorter steps will part.
        elif family.kind is Kind.FOLD and velocities[0] @ velocities[-1] < 0:
            found = locate(turning_point(velocities[0]), arc, Kind.CUSP)
            y = arc.system.place(found.point)
            if length(arc.system.linearized(y, arc.normal).tangent[-2:]) > SAME_POINT:
                raise StepFailure  # The parameters turn sharply, but do not both stop.
        elif turns:
            found = locate(turning_point(np.ones(1)), arc, Kind.FOLD)
        else:
            return None
        point = self._snapped(found.point)
        if not family.includes(point.value):
            raise StepFailure
        logger.info("A %s at %s = %.12g", point.kind.value, family.name, point.value)
        return SpecialPoint(point, found.tangent, turns and bool(len(crossed)))

    def _give_up(self, reason: BranchEnd) -> None:
        self.end = reason
        if self.points[-1].value in (self.family.low, self.family.high):
            self.end = BranchEnd.RANGE
        elif is_blowing_up(self.family, self.points, is_stuck=True):
            self.end = BranchEnd.BLOW_UP
        elif (last := at_the_end(self.family, self.points[-1])) is not None:
            self.points.append(with_stability(self.family, last))
            self.end = BranchEnd.RANGE


def _angle(first: Array, second: Array) -> float:
    return 2 * math.asin(min(length(first - second) / 2, 1.0))
