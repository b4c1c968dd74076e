"""What plugs into the follower: test functions, whose zeros are the events of a path.

Signs at the ends of a step do not show a pair of zeros within it, but slopes do. Let Newton's
method put a zero a share a of the step after its start, and a share b before its end. Across one
simple zero a + b is about 1. A convex function with no zero has a + b > 1, and a parabola with two
has a + b < 1/2. So a step with a + b well below 1 is taken again, shorter. So is a step whose signs
show no zero although a or b alone is less than half of that.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fextend._discrete.jacobian import Jacobian
from fextend._discrete.mesh import MOST_ENTRIES, Mesh
from fextend._discrete.size import entries
from fextend._paths.arc import TURN, Arc, root
from fextend._paths.extended import (
    DIFFERENCE,
    SHARED_NOISE,
    Direction,
    ExtendedSystem,
    Linearized,
    StepFailure,
    generic,
    unit,
)
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._paths.meshes import richer_mesh
from fextend._results.branch import BranchEnd
from fextend._types import Array

# Events that are closer than this along a path, or than this share of a step, are one event.
COINCIDENT = 1e-3
# Slopes are differences over this distance along the tangent.
NUDGE = COINCIDENT / 100
# The least a + b of a step that hides no pair: halfway between a line's and a parabola's.
CLEAR = 0.75
# A point is located again on at most this many richer meshes, while each halves its error.
MOST_LEVELS = 5


class OnSingularity(StepFailure):
    """A step has landed on a singular point, as at an end of the range, and must go past it."""


class Event(NamedTuple):
    """A point within a step, the path's tangent there, and why the path ends there, if it does."""

    point: Point
    tangent: Direction | None = None
    end: BranchEnd | None = None


class Reading(NamedTuple):
    """Some test functions, and their derivatives along the path."""

    values: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Position:
    """A point in a system's coordinates, which was reached by a step of length ``span``."""

    point: Point
    system: ExtendedSystem
    y: Array
    linear: Linearized
    span: float
    _readings: dict["Monitor", Reading] = field(default_factory=dict)

    def reading(self, monitor: "Monitor") -> Reading:
        """Return what a monitor reads here, which serves two steps."""
        if monitor not in self._readings:
            self._readings[monitor] = monitor.read(self)
        return self._readings[monitor]

    @cached_property
    def nudged(self) -> tuple[Jacobian, float]:
        """The bordered Jacobian a little way along the tangent, and how far."""
        for nudge in (-NUDGE, NUDGE):  # Ahead, past the range, nothing need be defined.
            with contextlib.suppress(StepFailure):
                jacobian = self.system.jacobian(self.y + nudge * self.linear.tangent, rough=True)
                return jacobian.bordered(self.linear.border), nudge
        raise StepFailure

    @property
    def clearance(self) -> float:
        """How far, ahead or behind, Newton's method puts the nearest zero of any test read here."""
        distances = (np.abs(values / slopes) for values, slopes in self._readings.values())
        return float(min((np.fmin.reduce(d, initial=np.inf) for d in distances), default=np.inf))


@dataclass(frozen=True, eq=False)
class Step:
    """An arc between two positions, with the events that earlier monitors ``found`` on it.

    A length in the first's coordinates is ``stretch`` times as long in the last's and the arc's.
    """

    arc: Arc
    first: Position
    last: Position
    stretch: float = 1.0
    found: list[Event] = field(default_factory=list)

    def place(self, point: Point) -> float:
        """Return how far along the arc a point is."""
        return self.arc.place(self.arc.system.place(point.beside(self.first.point) or point))

    def distances(self, monitor: "Monitor") -> tuple[Array, Array]:
        """Return a and b for each test function. They are infinite where it leads away from 0."""
        first, last = self.first.reading(monitor), self.last.reading(monitor)
        shares = -self.stretch * first.values / first.slopes, last.values / last.slopes
        a, b = (np.where(each >= 0, each / self.arc.span, np.inf) for each in shares)
        return a, b

    def refuse_pairs(self, a: ArrayLike, b: ArrayLike, crosses: ArrayLike) -> None:
        """Fail if some test function may have zeros that its signs do not show."""
        if np.any(np.where(crosses, np.add(a, b), 2 * np.minimum(a, b)) < CLEAR):
            self.refuse()

    def refuse(self) -> None:
        """Fail, unless the step is so short that all its events count as one."""
        if self.arc.span > COINCIDENT / 2:
            raise StepFailure


class Monitor:
    """Watches a path. This one sees nothing; a subclass overrides what it needs."""

    def observed(self, point: Point) -> Point:
        """Return a point of the path with what is known of it added, if that is not there yet."""
        return point

    def finer_mesh(self, at: Position) -> Mesh | None:
        """Return a mesh on which the test functions are true, if this position's is not."""
        return None

    def read(self, at: Position) -> Reading:
        """Return the test functions and their slopes."""
        return Reading(np.zeros(0), np.zeros(0))

    def events(self, step: Step) -> Iterable[Event]:
        """Return what happens in a step, or raise ``StepFailure`` to have a shorter one."""
        return []

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether plainly nothing happens between two points that no arc joins."""
        return True


@dataclass(frozen=True, eq=False)
class Level(Monitor):
    """Gives a candidate wherever the parameter passes a value."""

    value: float

    def events(self, step: Step) -> Iterable[Event]:
        """Return the crossings of the arc's cubic, corrected if that can be done."""
        arc, system = step.arc, step.arc.system
        cubic = arc.terms[::-1, -1] - [0, 0, 0, level := system.level(self.value)]
        if abs(cubic[-1]) > 2 * np.abs(cubic[:-1]).sum():
            return
        for theta in np.roots(cubic):
            if not theta.imag and SAME_POINT < theta.real <= 1 + SAME_POINT:
                y = np.append(arc(theta.real)[:-1], level)
                with contextlib.suppress(StepFailure):
                    y = arc.corrected(y)
                yield Event(system.point(y, Kind.LEVEL))

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether both are on one side."""
        return (first.value - self.value) * (last.value - self.value) > 0


@dataclass(frozen=True, eq=False)
class Zeros(Monitor):
    """Locates the zeros of ``test``, which gives one number or several for an unverified point.

    ``accept`` may add to a located point, or drop it by returning None.
    """

    test: Callable[[Point], ArrayLike]
    kind: Kind = Kind.REGULAR
    end: BranchEnd | None = None
    accept: Callable[[Point], Point | None] | None = None

    def read(self, at: Position) -> Reading:
        """Return the tests, and their differences."""
        values = self._at(at.system.point(at.y))

        def slopes(direction: Array) -> Array:
            behind = self._at(at.system.point(at.y - NUDGE * direction))
            return np.asarray((values - behind) / NUDGE)

        with contextlib.suppress(StepFailure):
            along = slopes(at.linear.tangent)
            if (np.abs(values) < np.abs(along)).any():  # Or is it only the tangent's own error?
                along *= np.abs(along) > SAME_POINT * np.abs(slopes(generic(len(at.y))))
            return Reading(values, along)
        return Reading(values, np.zeros(len(values)))

    def events(self, step: Step) -> Iterable[Event]:
        """Return a zero of each test that has changed its sign."""
        first, last = step.first.reading(self).values, step.last.reading(self).values
        step.refuse_pairs(*step.distances(self), crosses := _changes_sign(first, last))
        for k in np.flatnonzero(crosses):

            def test(system: ExtendedSystem, y: Array, _normal: Array, k: np.intp = k) -> float:
                return float(self._at(system.point(y))[k])

            event = locate(zero_of(test), step.arc, self.kind)
            if point := event.point if self.accept is None else self.accept(event.point):
                yield event._replace(point=point, end=self.end)

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether no test has changed its sign."""
        return not _changes_sign(self._at(first), self._at(last)).any()

    def _at(self, point: Point) -> Array:
        return np.atleast_1d(np.asarray(self.test(point), float))


def _changes_sign(first: Array, last: Array) -> Array:
    return np.asarray(((first < 0) & (last >= 0)) | ((first >= 0) & (last < 0)))


class Located(NamedTuple):
    """A solution beside an arc, and the direction of the path there."""

    y: Array
    velocity: Array


# A function of a system, a solution in it, and a direction along the path.
Test = Callable[[ExtendedSystem, Array, Array], float]
# Finds a point on an arc, given where it was on the last mesh and how many meshes came before.
Locator = Callable[[Arc, float | None, int], Located]


def locate(locator: Locator, arc: Arc, kind: Kind = Kind.REGULAR) -> Event:
    """Return a point of an arc, from meshes that are richer until two agree.

    Their distance is its error. With the parameter held, a singular point could not be verified.
    """
    family = arc.system.family
    found = locator(arc, None, 0)
    point = arc.system.point(found.y, kind)
    for level in range(1, MOST_LEVELS + 1):
        mesh, before = richer_mesh(point, point.find.mesh), point.find.error
        if level > 1 and entries(point.model.program, mesh) > MOST_ENTRIES:
            break
        arc = arc.moved(arc.system.on(point, mesh))
        found = locator(arc, arc.place(arc.system.place(point)), level)
        point = arc.system.point(found.y, kind, against=point)
        if not family.accuracy < point.find.error < before / 2:
            break
    errors = np.maximum(point.find.errors, _noise(arc) * point.find.sizes)
    point = replace(point, find=replace(point.find, errors=errors))
    return Event(point, arc.system.direction(unit(found.velocity)))


def _noise(arc: Arc) -> float:
    """Return how closely a zero can be placed. On a locus, the Jacobian holds differences."""
    return SHARED_NOISE if arc.system.family.other is None else DIFFERENCE**2


def zero_of(test: Test, start: float = 0.0, end: float = 1.0) -> Locator:
    """Return the locator of a test's zero between two values of θ, where the path is regular."""

    def locator(arc: Arc, estimate: float | None, _level: int) -> Located:
        known: dict[float, Array] = {}

        def solution(theta: float) -> Array:
            if theta not in known:
                # The arc is off the branch by about as much as at the nearest point so far.
                near = min(known, key=lambda other: abs(other - theta), default=math.inf)
                offset = known[near] - arc(near) if abs(near - theta) < TURN else 0.0
                known[theta] = arc.corrected(arc(theta) + offset)
            return known[theta]

        @cache
        def along(theta: float) -> float:
            return test(arc.system, solution(theta), arc.normal)

        tolerance = _noise(arc) / arc.span
        bracket = start, end
        if estimate is not None:  # The narrowest bracket holds no other zero.
            for near in np.geomspace(SAME_POINT / arc.span, (end - start) / 3, 5):
                bracket = estimate - near, estimate + near
                if along(bracket[0]) * along(bracket[1]) <= 0:
                    break
        theta = root(along, *bracket, tolerance)
        return Located(solution(theta), arc.velocity(theta))

    return locator
