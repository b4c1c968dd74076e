"""Collecting branches, each once: the guess's first, and then each solution's as it turns up.

Workers compute searches and branches ahead, but these are taken in or dropped strictly in order.
So the result is the same however many workers there are.
"""

import logging
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

from fextend._clock import Deadline, OutOfTime, unhurried
from fextend._continuation.branch_switching import arms
from fextend._continuation.curve import Curve, Start, follow, reason_for
from fextend._continuation.family import Family, Kind, Point
from fextend._continuation.lookup import count_at, is_same_point, lies_on, solutions_at
from fextend._continuation.seeds import Sample, guessed, search
from fextend._progress import Progress
from fextend._refine.outcome import Find
from fextend._refine.recheck import holds_here
from fextend._results.branch import LOOSE_ENDS, BranchEnd
from fextend._results.solutions import StopReason
from fextend._search.guesses import Guess
from fextend._workers import Workers

logger = logging.getLogger(__name__)

# Branches can breed without end, so tracing stops at this many.
MOST_BRANCHES = 200


class Halt(Exception):
    """Unwinds the tracing, for the reason in its argument."""


class Tracer:
    """Gathers branches into ``curves``, where they stay however the tracing ends."""

    def __init__(
        self, family: Family, guesses: list[Guess], seed: int, workers: Workers, progress: Progress
    ) -> None:
        self.family = family
        self.curves: list[Curve] = []
        # Each as it was first located, and as the branch that locates it best has it.
        self.branch_points: dict[Point, Point] = {}
        self.searches: dict[float, StopReason] = {}
        self._guesses, self._seed, self._workers, self._progress = guesses, seed, workers, progress
        self._seeds: list[Point] = []
        self._counts: dict[float, int] = {}  # How many solutions each search knew at its end.

    def run(self) -> None:
        """Follow the guesses' branches, and then search at each value."""
        family, values = self.family, self.family.searched
        self._show()
        if self._guesses:
            for value in sorted(values, key=lambda value: abs(value - family.own.real)):
                self._follow_all([*guessed(family, value, self._guesses)])
        # The middle and then the ends meet most branches, which spares the other searches work.
        self._search(values[:1], thorough=True)
        self._search(values[1:3])
        self._search(values[3:])
        if not self.curves and family.includes(0.0):  # The range may dwarf the branches.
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
        family, guesses, workers = self.family, self._guesses, self._workers
        curves, first = self.curves, self._seed + len(self.searches)
        counts = {value: self._count_at(value) for value in values}
        samples = (
            Sample(value, first + k, thorough, _known(family, curves, value))
            for k, value in enumerate(values)
        )
        outcomes: Iterable[Iterable[Point | StopReason]]
        # A slow search ahead must not use up the time for following what has been found.
        if workers.count > 1 and len(values) > 1 and family.deadline == Deadline():
            tasks = [(family, sample, guesses) for sample in samples]
            outcomes = workers.map(_whole_search, tasks, self._holds_here)
        else:
            outcomes = (search(family, sample, guesses, workers) for sample in samples)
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

    def _follow_all(self, seeds: list[Point]) -> None:
        """Follow each seed, and the branches that meet its own, before the next."""
        waiting: deque[tuple[Family, Start]] = deque()
        for seed in seeds:
            self._seeds.append(seed)
            self.family = self.family.scaled_to(self._seeds)
            waiting.append((self.family, Start(seed)))
        ahead: dict[Point, Curve] = {}
        cut_short = checked = None
        while waiting:
            family, start = task = waiting.popleft()
            is_due = start.seed in ahead or not cut_short
            if not is_due or (start is not checked and self._is_known(*task)):
                continue
            if start.seed not in ahead:
                new = (t for t in waiting if t[1].seed not in ahead and not self._is_known(*t))
                tasks = [task, *islice(new, self._workers.count - 1)]
                try:
                    for k, curve in self._workers.run(follow, tasks, self._holds_here):
                        ahead[tasks[k][1].seed] = curve
                except (OutOfTime, KeyboardInterrupt) as halt:
                    cut_short = reason_for(halt)
                waiting.appendleft(task)
                checked = start
                continue
            curve = ahead[start.seed]
            # Two unfinished pieces might be of one branch, so only the first is kept.
            if not (cut_short and curve.cut_short):
                self._admit(family, curve)
            if not (cut_short := cut_short or curve.cut_short):
                new_ones = [each for each in curve.crossings if each.point in self.branch_points]
                starts = [(family, arm) for each in new_ones for arm in arms(family, each)]
                waiting.extendleft(starts[::-1])
        if cut_short:
            raise Halt(cut_short)

    def _count_at(self, value: float) -> int:
        return sum(count_at(curve.points, value) for curve in self.curves)

    def _holds_here(self, _: int, result: list[Point | StopReason] | Curve) -> bool:
        """Whether what a worker hands back solves the caller's own problem."""
        points = result.points if isinstance(result, Curve) else result
        regular = [p for p in points if isinstance(p, Point) and p.kind is Kind.REGULAR]
        return all(holds_here(self.family.model(p.value), p.find) for p in regular)

    def _is_known(self, family: Family, start: Start) -> bool:
        seed, origin, _ = start
        if not seed.find.isolated:  # One stub stands for a continuum.
            stubs = [c.points[0] for c in self.curves if c.ends[1] is BranchEnd.NOT_ISOLATED]
            return any(stub is origin or stub.value == seed.value for stub in stubs)
        return any(_lies_on(family, curve.points, seed) for curve in self.curves)

    def _admit(self, family: Family, curve: Curve) -> None:
        if len(self.curves) >= MOST_BRANCHES:
            raise Halt(StopReason.WORK_LIMIT)
        points = [
            self._shared(family, p) if p.kind is Kind.BRANCH_POINT else p for p in curve.points
        ]
        earlier, self.curves = self.curves, [*self.curves, replace(curve, points=points)]
        logger.info("A branch of %d points, which ends: %s and %s", len(points), *curve.ends)
        self.curves = [*(c for c in earlier if not _covers(family, points, c)), self.curves[-1]]
        self._show()

    def _shared(self, family: Family, point: Point) -> Point:
        """Return the one object for a branch point, which every branch through it then holds."""
        for known in self.branch_points:
            if is_same_point(family, known, point):
                self.branch_points[known] = min(self.branch_points[known], point, key=_error)
                return known
        self.branch_points[point] = point
        return point

    def _show(self) -> None:
        planned = max(len(self.family.searched), len(self.searches))
        self._progress.show(len(self.searches), planned, f"{len(self.curves)} branch(es)")


def _whole_search(family: Family, sample: Sample, guesses: list[Guess]) -> list[Point | StopReason]:
    return [*search(family, sample, guesses, Workers(1))]


def _known(family: Family, curves: list[Curve], value: float) -> tuple[Find, ...]:
    points = (point for curve in curves for point in solutions_at(family, curve.points, value))
    return tuple(point.find for point in points if point and point.find.isolated)


def _lies_on(family: Family, points: list[Point], candidate: Point) -> bool:
    """This is quick, and may outlast the time limit so that no finished branch is lost."""
    with unhurried():
        return lies_on(family, points, candidate)


def _covers(family: Family, points: list[Point], old: Curve) -> bool:
    """Whether a new branch got past where an old one gave up, and includes all of it."""
    if not {*LOOSE_ENDS, BranchEnd.BLOW_UP}.intersection(old.ends):
        return False
    checks = (old.points[len(old.points) // 2], old.points[0], old.points[-1])
    return all(_lies_on(family, points, point) for point in checks)


def _error(point: Point) -> float:
    return point.find.error
