"""Collecting branches, each once: the guess's first, and then each solution's as it turns up.

Workers compute searches and branches ahead, but these are taken in or dropped strictly in order.
So the result is the same however many workers there are.
"""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice

from fextend._clock import Deadline, OutOfTime, unhurried
from fextend._continuation.branch_switching import Start
from fextend._continuation.curve import BIRTHS, Curve, follow, reason_for
from fextend._continuation.subject import Sample, Subject
from fextend._paths.family import Kind, Point, rescaled
from fextend._paths.lookup import count_at, lies_on, solutions_at
from fextend._paths.monitors import COINCIDENT
from fextend._progress import Progress
from fextend._results.branch import LOOSE_ENDS, BranchEnd
from fextend._results.solutions import StopReason
from fextend._workers import Workers

logger = logging.getLogger(__name__)

# Branches can breed without end, so tracing stops at this many.
MOST_BRANCHES = 200
# What the searches said that is also true of the diagram, the gravest first.
_INHERITED = (
    StopReason.NOT_ISOLATED,
    StopReason.UNRESOLVED,
    StopReason.WORK_LIMIT,
    StopReason.MORE_REMAIN,
)


class Halt(Exception):
    """Unwinds the tracing, for the reason in its argument."""


class Tracer:
    """Gathers branches into ``curves``, where they stay however the tracing ends."""

    def __init__(
        self, subject: Subject, seed: int, workers: Workers, progress: Progress, scope: str = "all"
    ) -> None:
        self.subject, self.request, self.scope = subject, subject.request, scope
        self.curves: list[Curve] = []
        # Each as it was first located, and as the branch that locates it best has it.
        self.junctions: dict[Point, Point] = {}
        self.searches: dict[float, StopReason] = {}
        self._seed, self._workers, self._progress = seed, workers, progress
        self._seeds: list[Point] = []
        self._counts: dict[float, int] = {}  # How many solutions each search knew at its end.
        self._halted: StopReason | None = None

    def run(self, home: float, starts: Sequence[Point] = ()) -> None:
        """Follow some solutions, then the guesses from nearest to ``home``, and then search."""
        with self._halting():
            self._show()
            self._follow_all(starts)
            if self.scope == "all":
                self._everywhere(home)
            elif not self.curves:
                self._from_one_start(self.subject.family.nearest(home))

    def search_again(self, values: Sequence[float]) -> None:
        """Search at more values, and follow what is new."""
        with self._halting():
            self._search(values)

    @property
    def reason(self) -> StopReason:
        """Why the tracing ended."""
        seen = {*self.searches.values(), *chain(*(curve.shortcomings for curve in self.curves))}
        seen |= {reason for reason, _ in self.left_open if reason}
        plain = StopReason.SATURATED if self.scope == "all" else StopReason.MAX_SOLUTIONS
        plain = plain if self.curves else StopReason.NONE_FOUND
        return self._halted or next((reason for reason in _INHERITED if reason in seen), plain)

    @property
    def left_open(self) -> list[tuple[StopReason | None, str]]:
        """What the subject has to say of arms that were not followed, if they were to be."""
        paths = [curve.points for curve in self.curves]
        return [] if self._halted or self.scope == "branch" else self.subject.left_open(paths)

    @contextmanager
    def _halting(self) -> Iterator[None]:
        try:
            with self.request.deadline.enforced():
                yield
        except Halt as halt:
            self._halted = halt.args[0]
        except (OutOfTime, KeyboardInterrupt) as halt:
            self._halted = reason_for(halt)

    def _from_one_start(self, home: float) -> None:
        """Follow the guesses' branches, or else the first that is found."""
        subject = self.subject
        for value in sorted({home, *self.request.stops}, key=lambda value: abs(value - home)):
            if self.request.guess is None:
                found = subject.search(Sample(value, self._seed, thorough=True), self._workers)
                seeds = (each for each in found if isinstance(each, Point) and subject.admits(each))
                self._follow_all([*islice(seeds, 1)])
            else:
                self._follow_all([*subject.guessed(value)])
            if self.curves:
                return

    def _everywhere(self, home: float) -> None:
        values = self.request.stops
        if self.request.guess is not None:
            for value in sorted(values, key=lambda value: abs(value - home)):
                self._follow_all([*self.subject.guessed(value)])
        # The middle and then the ends meet most branches, which spares the other searches work.
        self._search(values[:1], thorough=True)
        self._search(values[1:3])
        self._search(values[3:])
        if not self.curves and self.subject.family.includes(0.0):  # The range may dwarf them.
            self._search([0.0], thorough=True)
        # A search that missed a solution on a later branch has not earned its verdict.
        while doubtful := [
            value
            for value, reason in self.searches.items()
            if reason in (StopReason.SATURATED, StopReason.NONE_FOUND)
            if self._count_at(value) > self._counts[value]
        ]:
            self._search(doubtful, thorough=True)

    def _search(self, values: Sequence[float], thorough: bool = False) -> None:
        subject, workers = self.subject, self._workers
        curves, first = self.curves, self._seed + len(self.searches)
        counts = {value: self._count_at(value) for value in values}
        samples = (
            Sample(value, first + k, thorough, _known(curves, value))
            for k, value in enumerate(values)
        )
        outcomes: Iterable[Iterable[Point | StopReason]]
        # A slow search ahead must not use up the time for following what has been found.
        if workers.count > 1 and len(values) > 1 and self.request.deadline == Deadline():
            tasks = [(subject, sample) for sample in samples]
            outcomes = workers.map(_whole_search, tasks, self._holds_here)
        else:
            outcomes = (subject.search(sample, workers) for sample in samples)
        for value, outcome in zip(values, outcomes, strict=True):
            self._counts[value] = counts[value]
            # What a worker has found is there all at once, and can be shared out again.
            for news in [outcome] if isinstance(outcome, list) else ([each] for each in outcome):
                seeds = [each for each in news if isinstance(each, Point)]
                if news and isinstance(news[-1], StopReason):
                    self.searches[value] = news[-1]
                self._counts[value] += len(seeds)
                self._follow_all(seeds)
            self._show()

    def _follow_all(self, seeds: Sequence[Point]) -> None:
        """Follow each seed, and the branches that meet its own, before the next."""
        subject, waiting = self.subject, deque[Start]()
        for seed in filter(subject.admits, seeds):
            self._seeds.append(seed)
            waiting.append(Start(rescaled([seed], self._seeds)[0]))
        ahead: dict[Point, Curve] = {}
        cut_short = checked = None
        while waiting:
            start = waiting.popleft()
            is_due = start.seed in ahead or not cut_short
            if not is_due or (start is not checked and self._is_known(start)):
                continue
            if start.seed not in ahead:
                new = (s for s in waiting if s.seed not in ahead and not self._is_known(s))
                tasks = [(subject, s) for s in (start, *islice(new, self._workers.count - 1))]
                try:
                    for k, curve in self._workers.run(follow, tasks, self._holds_here):
                        ahead[tasks[k][1].seed] = curve
                except (OutOfTime, KeyboardInterrupt) as halt:
                    cut_short = reason_for(halt)
                waiting.appendleft(start)
                checked = start
                continue
            curve = ahead[start.seed]
            # Two unfinished pieces might be of one branch, so only the first is kept.
            if not (cut_short and curve.cut_short):
                self._admit(curve)
            if not (cut_short := cut_short or curve.cut_short) and self.scope != "branch":
                births = [each for each in curve.events if each.point in self.junctions]
                waiting.extendleft([arm for each in births for arm in subject.arms(each)][::-1])
        if cut_short:
            raise Halt(cut_short)

    def _count_at(self, value: float) -> int:
        return sum(count_at(curve.points, value) for curve in self.curves)

    def _holds_here(self, _: int, result: list[Point | StopReason] | Curve) -> bool:
        """Whether what a worker hands back solves the caller's own problem."""
        points = result.points if isinstance(result, Curve) else result
        regular = [p for p in points if isinstance(p, Point) and p.kind is Kind.REGULAR]
        return all(map(self.subject.is_solved_by, regular))

    def _is_known(self, start: Start) -> bool:
        seed, origin, _ = start
        if not seed.find.isolated:  # One stub stands for a continuum.
            stubs = [c.points[0] for c in self.curves if c.ends[1] is BranchEnd.NOT_ISOLATED]
            return any(stub is origin or stub.value == seed.value for stub in stubs)
        return any(_lies_on(curve.points, seed) for curve in self.curves)

    def _admit(self, curve: Curve) -> None:
        if len(self.curves) >= MOST_BRANCHES:
            raise Halt(StopReason.WORK_LIMIT)
        points = [self._shared(p) if p.kind in BIRTHS else p for p in curve.points]
        earlier, self.curves = self.curves, [*self.curves, replace(curve, points=points)]
        logger.info("A branch of %d points, which ends: %s and %s", len(points), *curve.ends)
        self.curves = [*(c for c in earlier if not _covers(points, c)), self.curves[-1]]
        self._show()

    def _shared(self, point: Point) -> Point:
        """Return the one object for a point where branches meet, which all of them then hold."""
        for known in self.junctions:
            frequencies = known.frequency or 0.0, point.frequency or 0.0
            is_alike = known.kind is point.kind and math.isclose(*frequencies, rel_tol=COINCIDENT)
            if is_alike and known.is_same(point):
                self.junctions[known] = min(self.junctions[known], point, key=_error)
                return known
        self.junctions[point] = point
        return point

    def _show(self) -> None:
        planned = max(len(self.request.stops), len(self.searches))
        self._progress.show(len(self.searches), planned, f"{len(self.curves)} branch(es)")


def _whole_search(subject: Subject, sample: Sample) -> list[Point | StopReason]:
    return [*subject.search(sample, Workers(1))]


def _known(curves: list[Curve], value: float) -> tuple[Point, ...]:
    points = (point for curve in curves for point in solutions_at(curve.points, value))
    return tuple(point for point in points if point and point.find.isolated)


def _lies_on(points: list[Point], candidate: Point) -> bool:
    """This is quick, and may outlast the time limit so that no finished branch is lost."""
    with unhurried():
        return lies_on(points, candidate)


def _covers(points: list[Point], old: Curve) -> bool:
    """Whether a new branch got past where an old one gave up, and includes all of it."""
    if not {*LOOSE_ENDS, BranchEnd.BLOW_UP}.intersection(old.ends):
        return False
    checks = (old.points[len(old.points) // 2], old.points[0], old.points[-1])
    return all(_lies_on(points, point) for point in checks)


def _error(point: Point) -> float:
    return point.find.error
