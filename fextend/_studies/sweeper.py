"""Sweeping a grid: its pieces one by one, and then the links that join their sheets."""

import contextlib
import logging
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from fextend._clock import OutOfTime
from fextend._continuation.curve import reason_for
from fextend._continuation.subject import Request
from fextend._continuation.subjects import subject_of
from fextend._continuation.trace import NARROWEST, home_value
from fextend._paths.follower import Follower
from fextend._paths.lookup import solutions_at
from fextend._progress import Progress
from fextend._results.branch import LOOSE_ENDS
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._statement.model import Model
from fextend._studies.grid import Grid
from fextend._studies.labels import matched
from fextend._studies.pieces import UNDEFINED, Line, LinearLine, Piece, Plan, Sheet, Spot
from fextend._studies.traced_line import TracedLine
from fextend._workers import Workers

logger = logging.getLogger(__name__)

# A line of a grid with several is searched at this many values. Its neighbours add the rest.
SAMPLES_AMONG_LINES = 3


class Sweeper:
    """Gathers sheets into ``pieces`` and pairs of them into ``links``, which stay if it is halted.

    ``model`` is the problem at its own values.
    """

    def __init__(self, plan: Plan, grid: Grid, model: Model | None, bar: Progress) -> None:
        self.plan, self.grid, self._bar, self._rows = plan, grid, bar, 0
        self.halted: StopReason | None = None
        self.doubtful: set[int] = set()  # Places to which a sheet could not be carried.
        self.links: list[tuple[Sheet, Sheet]] = []
        models = [] if model is None else [*_typical_models(model, grid)]
        self._is_modal = any(each.eigenproblem for each in models)
        self._is_linear = bool(models) and all(each.program.is_linear for each in models)
        self._owners: dict[int, Piece] = {}  # By place.
        self._own(self._divided())
        self._linked: set[tuple[Sheet, Piece]] = set()
        self._pairs: dict[tuple[int, int], dict[Sheet, Sheet]] = {}

    @property
    def pieces(self) -> list[Piece]:
        """The pieces, which between them have each place once."""
        return [*dict.fromkeys(self._owners.values())]

    def run(self, workers: Workers) -> None:
        """Explore every piece, or only the guess's; then carry each sheet to its neighbours."""
        with self._halting():
            if self.plan.scope == "all" or self._is_linear:
                self._explore(self.pieces, workers)
            else:
                for piece in sorted(self.pieces, key=self._distance_from_home):
                    if any(part.sheets for part in self._explore([piece], workers)) or self.halted:
                        break
        seen: set[Sheet] = set()
        waiting = deque(self.pieces)
        while waiting:
            piece = waiting.popleft()
            for sheet in [sheet for sheet in piece.sheets if sheet not in seen]:
                seen.add(sheet)
                with self._halting():
                    waiting.extend(self._link(sheet, piece))

    @contextlib.contextmanager
    def _halting(self) -> Iterator[None]:
        try:
            with self.plan.deadline.enforced():
                yield
        except (OutOfTime, KeyboardInterrupt) as halt:
            self.halted = reason_for(halt)

    def _divided(self) -> list[Piece]:
        """Return lines along the real parameter that has the most values, or else single points."""
        grid, plan = self.grid, self.plan
        names = [name for name in grid.axes if grid.is_real(name) and _is_wide(grid.axes[name])]
        if self._is_modal or not names:  # Each mode would be a branch, and there is no last one.
            return [Spot(plan, place, grid.point(place)) for place in range(grid.size)]
        name = max(reversed(names), key=lambda name: len(grid.axes[name]))
        lines, values = grid.lines(name), sorted(map(float, grid.axes[name]))
        if len(names) > 1:
            among = max(SAMPLES_AMONG_LINES, -(-SAMPLES_AMONG_LINES * plan.samples // len(lines)))
            plan = replace(plan, samples=min(plan.samples, among))
        cls, pieces = LinearLine if self._is_linear else TracedLine, list[Piece]()
        for places in lines:
            held = {key: value for key, value in grid.point(places[0]).items() if key != name}
            pieces.append(line := cls(plan, places, name, values, held))
            if isinstance(line, TracedLine):
                line.home = home_value(plan.problem, name, plan.guess)
        return pieces

    def _distance_from_home(self, piece: Piece) -> float:
        """Return by how many steps of the grid a piece is off the values that the guess is for."""
        grid, plan, total = self.grid, self.plan, 0.0
        for name, value in grid.point(piece.places[0]).items():
            if grid.is_real(name) and not (isinstance(piece, Line) and name == piece.name):
                home, values = home_value(plan.problem, name, plan.guess), grid.axes[name]
                total += abs(value - home) * len(values) / (max(values) - min(values) or 1.0)
        return total

    def _own(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            piece.on_rows = self._count
            self._owners.update(dict.fromkeys(piece.places, piece))

    def _count(self, rows: int) -> None:
        self._rows += rows
        self._bar.show(self._rows, self.grid.size, "")

    def _explore(self, pieces: Sequence[Piece], workers: Workers) -> list[Piece]:
        """Explore some pieces, and put what comes back in their place."""
        inner, done = workers if len(pieces) == 1 else Workers(1), list[Piece]()

        def accept(k: int, parts: list[Piece]) -> bool:
            return len(parts) > 1 or parts[0].holds_here(pieces[k])

        for k, parts in workers.run(explored, [(p, self.grid, inner) for p in pieces], accept):
            if parts[0] is not pieces[k]:
                self._count(sum(len(sheet.rows) for part in parts for sheet in part.sheets))
                self._own(parts)
            done += parts
            self.halted = next(filter(None, (part.halted for part in parts)), self.halted)
            if self.halted and workers.count == 1:
                break
        return done

    def _link(self, sheet: Sheet, piece: Piece) -> Iterator[Piece]:
        """Find a sheet's continuation in each piece beside it, and yield those pieces."""
        grid, steps = self.grid, defaultdict[Piece, list[tuple[int, int, str]]](list)
        if len(piece.places) == grid.size:
            return
        for name in grid.axes:
            for place in sorted(sheet.rows):
                for there in grid.neighbours(place, name):
                    if (other := self._owners[there]) is not piece:
                        steps[other].append((place, there, name))
        for other, options in steps.items():
            doubtful = self.doubtful.copy()
            # In the middle of a sheet, a fold is least likely to be in the way.
            for place, there, name in dict.fromkeys(options[k] for k in (len(options) // 2, 0, -1)):
                if (sheet, other) in self._linked:
                    break
                if twin := self._continuation(sheet, place, there, name):
                    self.doubtful = doubtful  # Once it is there, the line's own tracer follows it.
                    self.links.append((sheet, twin))
                    self._linked |= {(sheet, other), (twin, piece)}
            yield self._owners[options[0][1]]

    def _continuation(self, sheet: Sheet, place: int, there: int, name: str) -> Sheet | None:
        other, solution = self._owners[there], sheet.rows[place]
        if isinstance(other, TracedLine) and self.grid.is_real(name) and not self.halted:
            with contextlib.suppress(*UNDEFINED):
                moved = self._carried(solution, place, there, name)
                twin = None if moved is None else other.adopt(moved, there)
                self.halted = other.halted
                return twin
        if other.reason(there) is None and not self.halted:  # Only the guess's piece was explored.
            hints = [each.rows[place] for each in self._sheets_at(place)]
            other.plan = replace(other.plan, guess=hints)
            if isinstance(other, TracedLine):
                other.home = self.grid.point(there)[other.name]
            self._explore([other], Workers(1))
        if (place, there) not in self._pairs:
            ours, theirs = self._sheets_at(place), self._sheets_at(there)
            rows = [s.rows[place] for s in ours], [s.rows[there] for s in theirs]
            self._pairs[place, there] = {
                ours[i]: theirs[j] for i, j in matched(*rows, self._is_modal)
            }
        return self._pairs[place, there].get(sheet)

    def _sheets_at(self, place: int) -> list[Sheet]:
        return [sheet for sheet in self._owners[place].sheets if place in sheet.rows]

    def _carried(self, solution: Solution, place: int, there: int, name: str) -> Solution | None:
        """Return a solution followed to the next point of the grid, unless a fold comes first."""
        plan, start, values = self.plan, self.grid.point(place), self.grid.axes[name]
        target = float(self.grid.point(there)[name])
        ends = float(min(values)), float(max(values))
        request = Request(name, *ends, plan.tol, plan.deadline, None, plan.within, stops=(target,))
        subject = subject_of(plan.problem.with_parameters(**start), request)
        point, sign = subject.point(solution), 1 if target > start[name] else -1
        if not point.find.isolated:
            return None
        follower = Follower(point, sign, subject.monitors(point))
        for ahead in follower:
            if (ahead.value - point.value) * sign < 0:
                return None
            if ((point := ahead).value - target) * sign >= 0:
                found = next(solutions_at(follower.points, target), None)
                if found is None:
                    self.doubtful.add(there)
                return None if found is None else subject.solution(found)
        if follower.end in LOOSE_ENDS:
            self.doubtful.add(there)
        return None


def explored(piece: Piece, grid: Grid, workers: Workers) -> list[Piece]:
    """Return a piece explored; or its parts, if the problem has no meaning all along it."""
    try:
        piece.explore(workers)
    except UNDEFINED:
        logger.debug("A line could not be followed as a whole", exc_info=True)
        assert isinstance(piece, Line)
        done, is_halted = list[Piece](), False
        for part in _parts(piece, grid):
            done += (parts := [part] if is_halted else explored(part, grid, workers))
            is_halted |= any(each.halted for each in parts)
        return done
    return [piece]


def _parts(line: Line, grid: Grid) -> Iterator[Piece]:
    """Yield the stretches between the values that are refused, or else each point on its own."""

    def is_defined(k: int) -> bool:
        with contextlib.suppress(*UNDEFINED):
            return bool(line.plan.problem.with_parameters(**grid.point(line.places[k])))
        return False

    for is_kept, group in groupby(range(len(line.places)), is_defined):
        run = [*group]
        places, values = [line.places[k] for k in run], [line.values[k] for k in run]
        if is_kept and len(run) < len(line.places) and _is_wide(values):
            yield type(line)(line.plan, places, line.name, values, line.held)
        else:
            yield from (Spot(line.plan, place, grid.point(place)) for place in places)


def _typical_models(model: Model, grid: Grid) -> Iterator[Model]:
    """Yield a model at a few points. At one, an exponent of 1 may make it seem linear."""
    for place in {0, grid.size // 2, grid.size - 1}:
        with contextlib.suppress(*UNDEFINED):
            yield model.at(grid.point(place))


def _is_wide(values: Sequence[Any]) -> bool:
    return bool(max(values) - min(values) > NARROWEST * np.abs(values).max())
