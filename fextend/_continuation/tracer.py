"""Collecting branches, each once.

Searches and branches are computed ahead by the workers, but taken in or dropped strictly in order.
So the result is the same however many workers there are.
"""

import logging
from collections import deque
from dataclasses import replace
from functools import partial

from fextend._clock import Deadline
from fextend._continuation.curve import Curve, Start, follow
from fextend._continuation.family import Family, Kind, Point
from fextend._continuation.lookup import is_same_point, lies_on
from fextend._continuation.seeds import Sample, sample
from fextend._continuation.special_points import SpecialPoint
from fextend._continuation.switching import arms
from fextend._progress import Progress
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

    def __init__(self, family: Family, workers: Workers, progress: Progress) -> None:
        self.family = family
        self.curves: list[Curve] = []
        # Each as it was first located, and as the branch that locates it best has it.
        self.branch_points: dict[Point, Point] = {}
        self.searches: list[StopReason | None] = []
        self._workers, self._progress = workers, progress
        self._seeds: list[Point] = []
        self._planned = 0

    def run(self, values: list[float], guesses: list[Guess], seed: int) -> None:
        """Search at each value, and follow all that is new."""
        self._planned += len(values)
        tasks = [(self.family, value, guesses, seed + k) for k, value in enumerate(values)]
        self._show()
        # A slow search ahead must not use up the time for following what the one before it found.
        ahead = self._workers.count if self.family.deadline == Deadline() else 1
        for first in range(0, len(tasks), ahead):
            batch = tasks[first : first + ahead]
            search = partial(sample, workers=self._workers if len(batch) == 1 else Workers(1))
            for found in self._workers.map(search, batch, self._holds_here):
                if found.points:
                    self._seeds += found.points
                    self.family = self.family.scaled_to(self._seeds)
                self.searches.append(found.reason)
                self._follow_all(found.points)
                if found.reason is StopReason.TIME_LIMIT:
                    raise Halt(found.reason)
                self._show()

    def _follow_all(self, seeds: list[Point]) -> None:
        waiting = deque(Start(seed, None) for seed in seeds)
        while waiting:
            batch: list[Start] = []
            while waiting and len(batch) < self._workers.count:
                if not self._is_known(start := waiting.popleft()):
                    batch.append(start)
            for crossing in self._follow_together(batch):
                waiting += arms(self.family, crossing)

    def _follow_together(self, batch: list[Start]) -> list[SpecialPoint]:
        """Keep the branches that prove to be new, and return their new branch points."""
        curves = self._workers.map(follow, [(self.family, s) for s in batch], self._holds_here)
        crossings: list[SpecialPoint] = []
        cut_short = None
        for start, curve in zip(batch, curves, strict=True):
            # Two unfinished pieces might be of one branch, so only the first is kept.
            if (cut_short and curve.cut_short) or (start is not batch[0] and self._is_known(start)):
                continue
            self._admit(curve)
            cut_short = cut_short or curve.cut_short
            crossings += [each for each in curve.crossings if each.point in self.branch_points]
        if cut_short:
            raise Halt(cut_short)
        return crossings

    def _holds_here(self, _: int, result: Sample | Curve) -> bool:
        """Whether what a worker hands back solves the caller's own problem."""
        regular = [point for point in result.points if point.kind is Kind.REGULAR]
        return all(holds_here(self.family.model(p.value), p.find) for p in regular)

    def _is_known(self, start: Start) -> bool:
        seed, origin, _ = start
        if not seed.find.isolated:  # One stub stands for a continuum.
            stubs = [c.points[0] for c in self.curves if c.ends[1] is BranchEnd.NOT_ISOLATED]
            return any(stub is origin or stub.value == seed.value for stub in stubs)
        return any(self._lies_on(curve.points, seed) for curve in self.curves)

    def _lies_on(self, points: list[Point], candidate: Point) -> bool:
        """This is quick, and may outlast the time limit so that no finished branch is lost."""
        return lies_on(replace(self.family, deadline=Deadline()), points, candidate)

    def _admit(self, curve: Curve) -> None:
        if len(self.curves) >= MOST_BRANCHES:
            raise Halt(StopReason.WORK_LIMIT)
        points = [self._shared(p) if p.kind is Kind.BRANCH_POINT else p for p in curve.points]
        earlier, self.curves = self.curves, [*self.curves, replace(curve, points=points)]
        logger.info("A branch of %d points, which ends: %s and %s", len(points), *curve.ends)
        self.curves = [*(c for c in earlier if not self._covers(points, c)), self.curves[-1]]
        self._show()

    def _shared(self, point: Point) -> Point:
        """Return the one object for a branch point, which every branch through it then holds."""
        for known in self.branch_points:
            if is_same_point(self.family, known, point):
                self.branch_points[known] = min(self.branch_points[known], point, key=_error)
                return known
        self.branch_points[point] = point
        return point

    def _covers(self, points: list[Point], old: Curve) -> bool:
        """Whether a new branch got past where an old one gave up, and includes all of it."""
        if not {*LOOSE_ENDS, BranchEnd.BLOW_UP}.intersection(old.ends):
            return False
        checks = (old.points[len(old.points) // 2], old.points[0], old.points[-1])
        return all(self._lies_on(points, point) for point in checks)

    def _show(self) -> None:
        self._progress.show(len(self.searches), self._planned, f"{len(self.curves)} branch(es)")


def _error(point: Point) -> float:
    return point.find.error
