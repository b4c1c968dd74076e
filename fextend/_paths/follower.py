"""Pseudo-arclength continuation from one solution, in one direction. This is the only such loop."""

import contextlib
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._paths.arc import TURN, Arc, is_natural
from fextend._paths.augmented import system_near
from fextend._paths.corners import NEAR, round_corner
from fextend._paths.extended import Direction, StepFailure, generic, last_axis, length
from fextend._paths.family import SAME_POINT, Kind, Point, rescaled
from fextend._paths.layers import MovingLayer
from fextend._paths.meshes import lightened, working_mesh
from fextend._paths.monitors import COINCIDENT, Event, Monitor, OnSingularity, Position, Step
from fextend._paths.planes import STILL
from fextend._results.branch import BranchEnd
from fextend._types import Array

logger = logging.getLogger(__name__)

# Steps are measured in scaled coordinates, so they are relative changes.
FIRST_STEP, LONGEST_STEP = 0.06, 0.3
# A test function's slope shortens a step down to this. Only a sign of a pair goes further.
FINE_STEP = 0.01
# A step that fails is divided by this.
SHRINK = 2.5
# A path has stalled if this many steps fail while it neither turns nor gains a first step.
MOST_FAILURES = 30
MOST_STEPS = 3000
# At every so many points the mesh is coarsened, and a rough path is checked off its grid.
REVIEW = 6
# What a monitor still lacks after so many refinements is a singularity, and is let be for a while.
MOST_ROUNDS = 6
# The parameter is slow while it moves by less than the first share of its stride, and has all but
# reached a value that is within the second.
SLOW, REACHED = 2e-2, 1e-4
# A path that takes this many steps towards an end that it has all but reached is singular there.
LINGERING = 12
# Where the parameter may stand still, a solution may grow by this factor and yet stay bounded.
EXPLOSION = 300.0


class Unresolved(StepFailure):
    """The corrector converged, but to nothing that a finer mesh confirms."""


class Follower:
    """The path from ``start``: an iterator over its further points, each computed when asked for.

    ``heading`` is a direction, or the sign of the parameter's first change. The ``points`` and the
    monitors' ``events`` stay however the path ends, and ``end`` says why it did.
    """

    def __init__(
        self, start: Point, heading: Direction | int, monitors: Sequence[Monitor] = ()
    ) -> None:
        self.points = [start] if start.family.floor.size else rescaled([start])
        self.events: list[Event] = []
        self.end = BranchEnd.UNFINISHED
        self._monitors, self._next_try = monitors, 0
        self._bend: Array | float = 0.0  # The path ahead is y + s·tangent + s²·bend.
        self._steps, self._given = self._run(heading), 1

    def __iter__(self) -> "Follower":
        return self

    def __next__(self) -> Point:
        while self._given >= len(self.points):
            if next(self._steps, None) is None and self._given >= len(self.points):
                raise StopIteration
        self._given += 1
        return self.points[self._given - 1]

    def _run(self, heading: Direction | int) -> Iterator[Position]:
        """Step until there is a reason to stop."""
        self.points[0] = self._observed(self.points[0])
        try:
            here = self._position(self.points[0], heading)
        except StepFailure:
            self.end = BranchEnd.STALLED
            return
        with contextlib.suppress(StepFailure):
            for monitor in self._monitors:
                here.reading(monitor)
        step, failures, progress = min(2 * FIRST_STEP, max(here.clearance, FINE_STEP)), 0, 0.0
        old_speed = here.linear.tangent[-1]
        for _ in range(MOST_STEPS):
            family, value, speed = here.point.family, here.point.value, here.linear.tangent[-1]
            if value == (family.high if speed > 0 else family.low) and abs(speed) > SAME_POINT:
                self.end = BranchEnd.RANGE
                return
            # In a narrow range the parameter's unit is more than its stride.
            pace = abs(speed) * family.unit(value) / family.stride(value)
            run = abs(here.system.value(here.y + here.linear.tangent) - value)
            step = min(step, LONGEST_STEP / max(1, pace))
            if step * run > (reach := family.reach(value, speed)):
                step = reach / run
            try:
                here, turn, stretch = self._advance(here, step)
            except StepFailure as failure:
                logger.debug(
                    "A step of %.1e from %s = %.10g failed", step, family.name, value, exc_info=True
                )
                step, failures = step / SHRINK, failures + 1
                past = self._round_corner(here) if step < NEAR / 10 <= SHRINK * step else None
                if past is None and (step < SAME_POINT / 100 or failures > MOST_FAILURES):
                    unresolved = isinstance(failure, Unresolved)
                    reason = BranchEnd.LOST_RESOLUTION if unresolved else BranchEnd.STALLED
                    self._give_up(reason, len(self.points) == 1 and abs(speed) > SAME_POINT)
                    return
                if past is None:
                    continue
                here, step, turn, stretch, failures = past, COINCIDENT, 0.0, 1.0, 0
            if self.end is not BranchEnd.UNFINISHED:
                return
            if _is_blowing_up(self.points) or _is_lingering(self.points):
                self._give_up(BranchEnd.LOST_RESOLUTION)
                return
            if (progress := progress + step) > FIRST_STEP or abs(speed - old_speed) > TURN:
                failures, progress, old_speed = 0, 0.0, speed
            yield here
            # A test function is sampled about as densely as its own slope asks.
            cautious = max(here.clearance, step / 2, FINE_STEP)
            step = min(step * min(stretch, 1.0) * TURN / max(turn, TURN / 2), cautious)
            if step < FIRST_STEP and turn > TURN / 2:
                here = yield from self._leaps(here, step)
                if self.end is not BranchEnd.UNFINISHED:
                    return

    def _position(self, point: Point, heading: Direction | int) -> Position:
        """Return a position that no arc leads to."""
        system = system_near(point)
        y = system.place(point)
        if isinstance(heading, Direction):
            border = system.vector(heading)
        else:
            border = system.linearized(y, generic(len(y)), rough=True).tangent
            border = border * heading * math.copysign(1.0, border[-1])
        position = Position(point, system, y, system.linearized(y, border), LONGEST_STEP)
        self._bend = 0.0
        return position

    def _observed(self, point: Point) -> Point:
        for monitor in self._monitors:
            point = monitor.observed(point)
        return point

    def _advance(self, here: Position, size: float) -> tuple[Position, float, float]:
        """Take a step and record what it passes, or fail and record nothing.

        Return the new position, the angle by which the tangent turned, and the step's ``stretch``.
        """
        step = self._join(here, self._next_point(here, size))
        if (start := self._start_on(step)) is not None:
            step = self._join(here, start)
        try:
            step = self._watched(step)
        except OnSingularity:
            beyond = self._next_point(here, 1.3 * step.arc.span, in_range=False)
            step, start = self._watched(self._join(here, beyond)), None
        last = Event(step.last.point)
        if start is not None:
            last = Event(self.points[0], end=BranchEnd.CLOSED)
        self._record(step, last)
        there, turn = step.last, _angle(step.arc.normal, step.last.linear.tangent)
        # Over a step that was cut very short, the change of the tangent is mostly error.
        self._bend = (there.linear.tangent - step.arc.normal) / (2 * max(there.span, size / 3))
        if self.end is BranchEnd.UNFINISHED:
            point = there.point.family.anchored(there.point)
            if point.family is not there.point.family:
                self.points[-1] = point
                there = self._position(point, there.system.direction(there.linear.tangent))
        return there, turn, step.stretch

    def _next_point(self, here: Position, step: float, in_range: bool = True) -> Point:
        system, tangent, bend = here.system, here.linear.tangent, self._bend
        family, ahead = system.family, tangent + 2 * step * bend
        is_held = is_natural([tangent[-1], ahead[-1]])
        y = predicted = here.y + step * tangent + step**2 * bend
        value = system.value(y)
        # On a locus, and where switch points move, verifying a point also finishes solving it.
        is_loose = family.is_rough or bool(here.point.extras) or system.mesh.switches is not None
        if is_held and in_range:
            reach = value - here.point.value
            shares = {(v - here.point.value) / reach: v for v in family.stops}
            share = max((share for share in shares if 1 / 3 < share < 4 / 3), default=1.0)
            value = shares.get(share, value)
            y = predicted = here.y + share * step * tangent + (share * step) ** 2 * bend
            y[-1] = system.level(value)
        try:
            if not is_held or family.low < value < family.high:
                last_step = max(TURN * step / 10 * is_loose, SAME_POINT)
                y = system.correct(y, None if is_held else tangent, last_step)
        except StepFailure:
            if family.includes(system.value(y)):  # Beyond the range, nothing need be defined.
                raise
        if length(y - predicted) > 2 * TURN * step:
            raise StepFailure
        is_due = len(self.points) % REVIEW == 0
        is_inside = family.low < system.value(y) < family.high
        if family.is_rough and is_inside and not is_due and (point := system.unchecked(y)):
            return point
        if is_held and family.includes(value):
            point, allowed = system.verified_at(y, value), TURN * step
        elif family.includes(system.value(y)) or not in_range:
            point, allowed = system.verified(y, tangent), TURN * step
        else:
            value = family.nearest(system.value(y))
            y = here.y + (y - here.y) * (system.level(value) - here.y[-1]) / (y[-1] - here.y[-1])
            point, allowed = system.verified_at(y, value), 2 * TURN * length(y - here.y)
        if point is None or not point.is_sharp:
            raise Unresolved
        if not point.find.isolated or length(system.place(point) - y) > allowed + SAME_POINT:
            raise StepFailure
        is_free = bool(point.extras) or (family.may_stand_still and abs(tangent[-1]) < STILL)
        return lightened(point) if is_due and not is_free else point

    def _join(self, here: Position, point: Point) -> Step:
        """Return the step to a new point, if one smooth arc joins the two."""
        step = first = self._join_on(here, point, working_mesh(point))
        if len(self.points) < self._next_try:
            return first
        for _ in range(MOST_ROUNDS):
            meshes = (monitor.finer_mesh(step.last) for monitor in self._monitors)
            if (mesh := next(filter(None, meshes), None)) is None:
                return step
            step = self._join_on(here, point, mesh)
        self._next_try = len(self.points) + 2 * REVIEW
        return first

    def _join_on(self, here: Position, point: Point, mesh: Mesh) -> Step:
        system, start, tangent, stretch = here.system, here.y, here.linear.tangent, 1.0
        if not system.suits(point, mesh):
            system = system.on(point, mesh)
            start, tangent = system.place(here.point), system.change(here.system.direction(tangent))
            tangent /= (stretch := length(tangent))
        y = system.place(point)
        linear = system.linearized(y, tangent, rough=True)
        if abs(linear.tangent[-1]) < COINCIDENT:  # Its sign must not be a matter of rounding.
            linear = system.linearized(y, tangent)
        if not (_angle(tangent, linear.tangent) < 2 * TURN and tangent.dot(y - start) > 0):
            raise StepFailure
        arc = Arc.hermite(system, (start, y), (tangent, linear.tangent))
        there = Position(point, system, y, linear, length(y - start))
        return Step(arc, here, there, stretch)

    def _start_on(self, step: Step) -> Point | None:
        """Return the path's first point, if the step comes back to it."""
        arc, first = step.arc, self.points[0]
        if len(self.points) < 4 or abs(arc.system.level(first.value) - arc(0.5)[-1]) > arc.span:
            return None
        start = first.beside(step.last.point)
        margin = max(first.find.error, first.family.tol * first.family.is_rough)
        return start if start and arc.passes(arc.system.place(start), margin) else None

    def _watched(self, step: Step) -> Step:
        """Return a step with its events. A monitor sees those of the monitors before it."""
        for monitor in self._monitors:
            if (point := monitor.observed(step.last.point)) is not step.last.point:
                step = replace(step, last=replace(step.last, point=point))
            step.found.extend(monitor.events(step))
        return step

    def _record(self, step: Step, last: Event) -> None:
        """Keep a step's events in order and then its last point, up to any that ends the path."""
        family, kept = step.arc.system.family, []
        places = [1.0 if e.point is step.last.point else step.place(e.point) for e in step.found]
        for k in np.argsort(places, kind="stable"):
            if places[k] < 1 + SAME_POINT:
                event = step.found[k]._replace(point=_snapped(step.found[k].point))
                if event.point.value in (family.low, family.high) and places[k] > SAME_POINT:
                    event = event._replace(end=event.end or BranchEnd.RANGE)
                kept.append(event)
                if event.end is not None:
                    break
        ends = bool(kept) and kept[-1].end is not None
        if not all(family.includes(e.point.value) for e in (kept if ends else [*kept, last])):
            raise StepFailure
        kept = [event._replace(point=self._observed(event.point)) for event in kept]
        self.events += kept
        kept += [] if ends else [last]
        self.points += [event.point for event in kept]
        self.end = kept[-1].end or BranchEnd.UNFINISHED

    def _leaps(self, here: Position, step: float) -> Generator[Position, None, Position]:
        """Follow a moving layer for as long as leaps go further than an ordinary step."""
        family, start, gain = here.point.family, self.points[0], 3.0
        while gain > 2 and (layer := MovingLayer.at(here.system, here.y, here.linear.tangent)):
            speed, value = here.linear.tangent[-1], here.point.value
            run = np.clip(gain * step * speed, -layer.reach, layer.reach)
            target = here.system.value(here.y + run)
            stops = [family.low, family.high, start.value, *family.stops]
            target = min(
                [target, *(v for v in stops if (v - value) * speed > 0)],
                key=lambda v: abs(v - value),
            )
            if abs(run) < 2 * step * abs(speed) or not family.includes(target):
                break
            try:
                point, miss = layer.leap(target, step)
                point = self._observed(point if len(self.points) % REVIEW else lightened(point))
                if not all(monitor.is_quiet(here.point, point) for monitor in self._monitors):
                    raise StepFailure
                here = self._position(point, here.system.direction(speed * last_axis(here.y)))
            except StepFailure:
                gain /= SHRINK
                continue
            closes = target == start.value and start.is_same(point)
            self.points.append(start if closes else point)
            gain = run / (step * speed) * min(2.0, (step / (2 * miss + SAME_POINT)) ** 0.5)
            if closes or target in (family.low, family.high):
                self.end = BranchEnd.CLOSED if closes else BranchEnd.RANGE
                break
            yield here
        return here

    def _round_corner(self, here: Position) -> Position | None:
        system, points = here.system, self.points
        if system.family.kind is not Kind.REGULAR:
            return None
        try:
            corner, past, heading = round_corner(system, here.y, here.linear.tangent)
            corner, past = self._observed(_snapped(corner)), self._observed(past)
            there = self._position(past, heading)
        except StepFailure:
            return None
        # The steps that closed in on it show nothing, and would spoil interpolation.
        while len(points) > 1 and length(system.place(points[-1]) - here.y) < COINCIDENT:
            if points[-1].kind is not Kind.REGULAR:
                break
            points.pop()
        self._given = min(self._given, len(points))
        points += [point for point in (corner, past) if system.family.includes(point.value)]
        self.end = self.end if points[-1] is past else BranchEnd.RANGE
        return there

    def _give_up(self, reason: BranchEnd, is_inward: bool = False) -> None:
        """End the path. One that is stuck on an end of the range, heading inwards, is lost."""
        self.end, last = reason, self.points[-1]
        if last.value in (last.family.low, last.family.high) and not is_inward:
            self.end = BranchEnd.RANGE
        elif _is_blowing_up(self.points, is_stuck=True):
            self.end = BranchEnd.BLOW_UP
        elif (point := _at_the_end(last)) is not None:
            self.points.append(self._observed(point))
            self.end = BranchEnd.RANGE


def _angle(first: Array, second: Array) -> float:
    return 2 * math.asin(min(length(first - second) / 2, 1.0))


def _snapped(point: Point) -> Point:
    """Put a point on an end of the range if it is within its error of that."""
    edge = _edge(point)
    is_near = 0 < abs(point.value - edge) <= point.find.error * point.family.unit(edge) < math.inf
    return replace(point, value=edge) if is_near else point


def _is_blowing_up(points: list[Point], is_stuck: bool = False) -> bool:
    """Whether the solution grows, and is so large that its past or the parameter no longer counts.

    If it can be followed no further, it is enough that it grew while the parameter was slow.
    """
    last, family = points[-1], points[-1].family
    for point in points[-2::-1]:
        moved = abs(point.value - last.value) / family.stride(last.value)
        if moved > SLOW:
            break
        floor = np.append(family.floor, family.extra_floor)
        growth = (last.sizes / np.maximum(point.sizes, floor)).max()
        least = EXPLOSION if family.may_stand_still else 1 + 2 * TURN
        if growth > (least if is_stuck or moved <= SAME_POINT else 1 / SAME_POINT):
            return True
    return False


def _is_lingering(points: list[Point]) -> bool:
    """Whether a path keeps approaching an end of the range without reaching it."""
    if len(points) <= LINGERING:
        return False
    before, now = (abs(p.value - _edge(p)) for p in (points[-LINGERING], points[-1]))
    return now < before < REACHED * points[-1].family.stride(points[-1].value)


def _at_the_end(last: Point) -> Point | None:
    """Return the solution at the end of the range that a stuck path has all but reached."""
    family, edge, find = last.family, _edge(last), last.find
    if last.extras or not 0 < abs(edge - last.value) < REACHED * family.stride(last.value):
        return None
    point = family.refined(edge, find.state, find.mesh)
    allowed = TURN * np.maximum(find.sizes, family.floor)
    return point if point and (find.differences(point.find.state) < allowed).all() else None


def _edge(point: Point) -> float:
    return min(point.family.low, point.family.high, key=lambda edge: abs(edge - point.value))
