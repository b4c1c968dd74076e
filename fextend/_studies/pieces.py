"""The parts in which a sweep is computed: lines of its grid, and single points.

Each gathers *sheets*: solutions by place, which belong together since no fold lies between them.
"""

import contextlib
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fextend._clock import Deadline, OutOfTime, checkpoint
from fextend._continuation.curve import reason_for
from fextend._continuation.subject import Request, Sample, Subject
from fextend._continuation.subjects import subject_of
from fextend._paths.family import Kind, Point, Undefined
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, StopReason
from fextend._solve import solve
from fextend._studies.batch import batch_between
from fextend._workers import Workers

# What the user's functions raise at values where they have no meaning.
UNDEFINED = (ArithmeticError, LookupError, TypeError, ValueError)
HALTS = StopReason.TIME_LIMIT, StopReason.INTERRUPTED


@dataclass(frozen=True)
class Plan:
    """The user's arguments. ``scope`` is that of a ``Tracer``."""

    problem: Any
    guess: Any
    within: Any
    max_solutions: int | None
    scope: str
    samples: int
    tol: float
    seed: int
    deadline: Deadline


@dataclass(eq=False)
class Sheet:
    """Solutions by place. Of two sheets, that with the lower ``rank`` is preferred."""

    rank: tuple[float, ...]
    rows: dict[int, Solution] = field(default_factory=dict)


class Piece:
    """Some places of the grid, and what is known of them."""

    def __init__(self, plan: Plan, places: Sequence[int]) -> None:
        self.plan, self.places = plan, places
        self.sheets: list[Sheet] = []
        self.halted: StopReason | None = None
        self.error: Exception | None = None  # Raised by the user's functions.
        self.on_rows: Callable[[int], None] = lambda _: None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"on_rows": int}

    def explore(self, workers: Workers) -> None:
        """Find what can be found with no help from other pieces."""
        raise NotImplementedError

    def reason(self, place: int) -> StopReason | None:
        """Return how complete the solutions at a place are, or None if it was not reached."""
        raise NotImplementedError

    def holds_here(self, own: "Piece") -> bool:
        """Whether what a worker computed solves the problem of the caller's copy of this piece."""
        return True


class Spot(Piece):
    """One point, which is searched as ``solve`` does."""

    def __init__(self, plan: Plan, place: int, values: dict[str, Any]) -> None:
        super().__init__(plan, [place])
        self.values = values
        self._reason: StopReason | None = None

    def explore(self, workers: Workers) -> None:
        plan = self.plan
        if (left := plan.deadline.at - time.time()) <= 0:
            self.halted = StopReason.TIME_LIMIT
            return
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)  # The sweep gives one for all.
                found = solve(
                    plan.problem.with_parameters(**self.values),
                    plan.guess,
                    within=plan.within,
                    max_solutions=plan.max_solutions,
                    tol=plan.tol,
                    seed=plan.seed,
                    time_limit=None if plan.deadline == Deadline() else left,
                    progress=False,
                )
        except UNDEFINED as error:
            self.error, self._reason = error, StopReason.NONE_FOUND
            return
        self._reason = found.stop_reason
        self.halted = self._reason if self._reason in HALTS else None
        self.sheets = [Sheet((k,), {self.places[0]: each}) for k, each in enumerate(found)]
        self.on_rows(len(found))

    def reason(self, place: int) -> StopReason | None:
        return self._reason


class Line(Piece):
    """Places along one parameter, whose ``values`` rise. The others are ``held``."""

    def __init__(
        self,
        plan: Plan,
        places: Sequence[int],
        name: str,
        values: list[float],
        held: dict[str, Any],
    ) -> None:
        super().__init__(plan, places)
        self.name, self.values, self.held = name, values, held
        self._reasons: dict[int, StopReason] = {}  # By place, where it has its own.
        self._points: dict[int, list[tuple[Point, Sheet]]] = {}

    def _subject(self, stops: Sequence[float]) -> Subject:
        plan, values = self.plan, self.values
        ends = values[0], values[-1]
        request = Request(
            self.name, *ends, plan.tol, plan.deadline, plan.guess, plan.within, stops=(*stops,)
        )
        return subject_of(plan.problem.with_parameters(**self.held), request)

    def _fill(
        self,
        span: range,
        ends: tuple[Point | None, Point | None],
        alone: Callable[[int], Point | None],
        keep: Callable[[int, Point], None],
    ) -> None:
        """Solve at some values between two points: together if that works, else by halves."""
        waiting = [(span, *ends)]
        while waiting:
            span, left, right = waiting.pop()
            if not span:
                continue
            checkpoint()
            points: list[Point | None] = [None] * len(span)
            if left and right and left.find.isolated and right.find.isolated:
                with contextlib.suppress(Undefined, np.linalg.LinAlgError):
                    points = batch_between(left, right, self.values[span.start : span.stop])
            middle = len(span) // 2
            has_failed = not any(points)
            if has_failed:
                points[middle] = alone(span[middle])
            start = span.start
            for k, point in zip(span, points, strict=True):
                if point is not None:
                    keep(k, point)
                if point is not None or (has_failed and k == span[middle]):
                    waiting += [(range(start, k), left, point)] * (start < k)
                    start, left = k + 1, point
            waiting.append((range(start, span.stop), left, right))

    def holds_here(self, own: Piece) -> bool:
        assert isinstance(own, Line)
        subject, points = own._subject(()), [p for at in self._points.values() for p, _ in at]
        regular = [point for point in points if point.kind is Kind.REGULAR]
        return all(map(subject.is_solved_by, regular[:: 1 + len(regular) // 8]))


class LinearLine(Line):
    """A line of a linear problem, which has one sheet, and needs no path from value to value."""

    def explore(self, workers: Workers) -> None:
        subject, last = self._subject(self.values[:1]), len(self.values) - 1
        self.sheets = [sheet := Sheet((0,))]

        def alone(k: int) -> Point | None:
            with contextlib.suppress(Undefined):
                if not subject.family.model(self.values[k]).program.is_linear:
                    raise ValueError("The problem is not linear all along the line.")
            outcome = [*subject.search(Sample(self.values[k], self.plan.seed, False), workers)]
            reasons = [each for each in outcome if isinstance(each, StopReason)]
            self._reasons[self.places[k]] = reasons[-1] if reasons else StopReason.NONE_FOUND
            return next((each for each in outcome if isinstance(each, Point)), None)

        def keep(k: int, point: Point) -> None:
            is_inside = subject.admits(point)
            verdict = StopReason.UNIQUE if point.find.isolated else StopReason.NOT_ISOLATED
            self._reasons[self.places[k]] = verdict if is_inside else StopReason.NONE_FOUND
            if is_inside:
                sheet.rows[self.places[k]] = subject.solution(subject.observed(point))
                self._points[k] = [(point, sheet)]
                self.on_rows(1)

        try:
            with self.plan.deadline.enforced():
                ends = []
                for k in (0, last):
                    ends.append(point := alone(k))
                    if point is not None:
                        keep(k, point)
                self._fill(range(1, last), (ends[0], ends[1]), alone, keep)
        except (OutOfTime, KeyboardInterrupt) as halt:
            self.halted = reason_for(halt)

    def reason(self, place: int) -> StopReason | None:
        return self._reasons.get(place)
