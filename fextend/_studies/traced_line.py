"""A line of a sweep's grid, whose rows lie on the branches that a ``Tracer`` gathers."""

import contextlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fextend._clock import Deadline, OutOfTime, unhurried
from fextend._continuation.curve import Curve
from fextend._continuation.subject import Subject
from fextend._continuation.tracer import Tracer
from fextend._paths.extended import SHARED_NOISE, StepFailure
from fextend._paths.family import Family, Kind, Point
from fextend._paths.lookup import solution_between
from fextend._progress import Progress
from fextend._refine.conversion import simplicity
from fextend._refine.fixed import GRACE
from fextend._results.branch import LOOSE_ENDS, BranchEnd, sheets
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._studies.pieces import HALTS, Line, Plan, Sheet
from fextend._workers import Workers

GOLDEN = (5**0.5 - 1) / 2
# Two solutions are compared only if their sizes agree to this share.
LIKE_SIZE = 0.2


class _Tracer(Tracer):
    """Hands on each branch as soon as it is known, so that a time limit finds its rows made."""

    on_curve: Callable[[], None]

    def follow(self, seeds: Sequence[Point]) -> None:
        """Follow those solutions that are on no known branch."""
        with self._halting():
            self._follow_all(seeds)

    def _admit(self, curve: Curve) -> None:
        super()._admit(curve)
        self.on_curve()


class TracedLine(Line):
    """A line whose solutions are read off its branches. A guess is meant for the value ``home``."""

    def __init__(
        self,
        plan: Plan,
        places: Sequence[int],
        name: str,
        values: list[float],
        held: dict[str, Any],
    ) -> None:
        super().__init__(plan, places, name, values, held)
        self.home = values[0]
        self._verdict: StopReason | None = None
        self._curves: dict[Curve, list[Sheet]] = {}
        self._indices = {place: k for k, place in enumerate(places)}

    @cached_property
    def _tracer(self) -> _Tracer:
        plan, last = self.plan, len(self.values) - 1
        inner = np.arange(1, last)
        if plan.samples <= last:  # Each line of a grid is searched in the gaps of the others.
            shift = (0.5 + self.places[0] * GOLDEN) % 1 - 0.5
            inner = np.round((np.arange(1, plan.samples - 1) + shift) * last / (plan.samples - 1))
        by_centre = sorted(inner.astype(int).tolist(), key=lambda k: abs(2 * k - last))
        chosen = dict.fromkeys([*by_centre[:1], 0, last, *by_centre[1:]])
        subject = self._subject([self.values[k] for k in chosen])
        tracer = _Tracer(subject, plan.seed, Workers(1), Progress(False, "", ""), plan.scope)
        tracer.on_curve = self._read_curves
        return tracer

    @property
    def subject(self) -> Subject:
        """What is traced."""
        return self._tracer.subject

    def explore(self, workers: Workers) -> None:
        tracer = self._tracer
        tracer._workers = workers
        tracer.run(self.home)
        self._settle()
        searched = {*self.subject.request.stops}
        # Beyond an end that was given up, only a search can tell.
        while tracer.scope == "all" and not self.halted:
            if not (values := sorted({*self._beyond_ends()} - searched)):
                break
            searched.update(values)
            tracer.search_again(values)
            self._settle()
        tracer._workers = Workers(1)

    def adopt(self, solution: Solution, place: int) -> Sheet | None:
        """Return the sheet of a solution at one of our places, and follow it if it is new."""
        k, point = self._indices[place], self.subject.point(solution)
        if self._sheet_at(k, point) is None:
            self._tracer.follow([point])
            self._settle()
        return self._sheet_at(k, point)

    def reason(self, place: int) -> StopReason | None:
        if self._verdict is None or self.halted:
            return None
        searched = self._tracer.searches.get(self.values[self._indices[place]])
        return self._reasons.get(place) or searched or self._verdict

    def open_ends(self) -> Iterator[tuple[float, BranchEnd]]:
        """Yield where and why a branch was followed no further, short of some value of the line."""
        for curve in self._curves:
            for end, value, beyond in self._ends_of(curve):
                if beyond and end in (*LOOSE_ENDS, BranchEnd.BLOW_UP):
                    yield value, end

    def _beyond_ends(self) -> Iterator[float]:
        for curve in self._curves:
            for end, _, beyond in self._ends_of(curve):
                yield from beyond * (end in LOOSE_ENDS)

    def _ends_of(self, curve: Curve) -> Iterator[tuple[BranchEnd, float, list[float]]]:
        """Yield why and where a branch ends, and the next value of the line in its direction."""
        values, path = self.values, curve.values.tolist()
        for end, (value, *earlier) in zip(curve.ends, (path, path[::-1]), strict=True):
            below = values[: bisect_left(values, value)][-1:]
            above = values[bisect_right(values, value) :][:1]
            before = next((each for each in earlier if each != value), value)
            yield end, value, below * (value <= before) + above * (value >= before)

    def _settle(self) -> None:
        """Take in the tracer's verdict. If it was cut short, the last branch has a moment more."""
        self._verdict = self._tracer.reason
        if self._verdict in HALTS:
            self.halted = self._verdict
            grace = Deadline.after(GRACE)
            with contextlib.suppress(OutOfTime, KeyboardInterrupt), unhurried(), grace.enforced():
                self._read_curves(grace)

    def _read_curves(self, grace: Deadline | None = None) -> None:
        curves = self._tracer.curves
        for curve in [curve for curve in self._curves if curve not in curves]:
            gone = self._curves.pop(curve)  # A later branch covers it.
            self._points = {
                k: [p for p in at if p[1] not in gone] for k, at in self._points.items()
            }
        for number, curve in enumerate(curves):
            if curve not in self._curves and (grace or not curve.cut_short):
                points = curve.points if grace is None else _until(curve.points, grace)
                self._read(curve, points, number)

    def _read(self, curve: Curve, points: list[Point], number: int) -> None:
        """Make the rows of a branch, from its seed outwards."""
        labels, seeds = sheets([curve])[0], self._tracer._seeds
        origin = next((k for k, p in enumerate(points) if any(p.find is s.find for s in seeds)), 0)
        own: dict[int, Sheet] = {}
        self._curves[curve] = []
        segments = sorted(range(max(len(points) - 1, 1)), key=lambda k: abs(k - origin + 0.5))
        for k in segments:
            if (label := labels[k]) not in own:
                members = [p for p, each in zip(points, labels, strict=True) if each == label]
                typical = members[len(members) // 2]
                is_guessed = self.plan.scope != "all" or (
                    self.plan.guess is not None and not number
                )
                rank = (
                    (0, len(own)) if is_guessed else (1, *simplicity(typical.model, typical.find))
                )
                own[label] = Sheet(rank)
                self._curves[curve].append(own[label])
                self.sheets = [sheet for each in self._curves.values() for sheet in each]
            self._read_segment(points, k, own[label])

    def _read_segment(self, points: list[Point], k: int, sheet: Sheet) -> None:
        values, ends = self.values, points[k : k + 2]
        low, high = min(ends, key=_value), max(ends, key=_value)
        # Between two points of a branch the monitors saw no mode start or cease to grow.
        counts = {point.unstable for point in ends if point.kind is Kind.REGULAR}
        count = counts.pop() if len(counts) == 1 else None

        def alone(j: int) -> Point | None:
            point = None
            with contextlib.suppress(StepFailure):
                point = solution_between(points, k, values[j])
            if point is None:
                self._reasons[self.places[j]] = StopReason.UNRESOLVED
            return point

        def keep(j: int, point: Point) -> None:
            if (place := self.places[j]) in sheet.rows or self._sheet_at(j, point):
                return
            if count is not None and point.unstable is None:
                point = replace(point, unstable=count)
            elif count is not None or low.spectrum is not None:
                point = self.subject.observed(point)
            solution = self.subject.solution(point)
            if point.value != values[j]:
                solution = replace(
                    solution, parameters={**solution.parameters, self.name: values[j]}
                )
            sheet.rows[place] = solution
            self._points.setdefault(j, []).append((point, sheet))
            self.on_rows(1)

        slack = SHARED_NOISE * max(abs(low.value), abs(high.value))
        first, start = (bisect_left(values, low.value + s) for s in (-slack, slack))
        stop, last = (bisect_right(values, high.value + s) for s in (-slack, slack))
        start = max(start, bisect_right(values, low.value))
        stop = min(stop, bisect_left(values, high.value))
        for j in range(first, start):
            keep(j, low)
        for j in range(max(stop, start), last):
            keep(j, high)
        most = self.plan.max_solutions if self.plan.scope != "all" else None
        wanted = [j for j in range(start, stop) if not most or len(self._points.get(j, ())) < most]
        if wanted:
            self._fill(range(wanted[0], wanted[-1] + 1), (low, high), alone, keep)

    def _sheet_at(self, k: int, point: Point) -> Sheet | None:
        for known, sheet in self._points.get(k, ()):
            if len(known.sizes) == len(point.sizes):
                gaps = np.abs(known.sizes - point.sizes)[: len(known.find.sizes)]
                if (gaps > LIKE_SIZE * np.maximum(known.find.sizes, point.find.sizes)).any():
                    continue
            if (twin := point.beside(known)) and known.find.is_same(twin.find):
                return sheet
        return None


def _until(points: Sequence[Point], deadline: Deadline) -> list[Point]:
    families: dict[Family, Family] = {p.family: p.family for p in points}
    families = {family: replace(family, deadline=deadline) for family in families}
    return [replace(point, family=families[point.family]) for point in points]


def _value(point: Point) -> float:
    return point.value
