"""What is traced: how a kind of problem is searched, watched and shown. Here, a steady one."""

import contextlib
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fextend._clock import Deadline
from fextend._continuation.branch_switching import Start, arms
from fextend._continuation.stability import Stability
from fextend._continuation.uniqueness import is_only_solution
from fextend._paths.family import Family, Kind, Point, Undefined
from fextend._paths.monitors import Event, Monitor, Zeros
from fextend._paths.singularities import Singularities
from fextend._progress import Progress
from fextend._refine.conversion import as_find, as_solution
from fextend._refine.outcome import Find
from fextend._refine.recheck import holds_here
from fextend._refine.refine import Refiner
from fextend._region import Region
from fextend._results.branch import BranchEnd
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions, StopReason
from fextend._search.guesses import Guess
from fextend._search.options import Options
from fextend._search.search import Search
from fextend._statement.model import Model
from fextend._types import Array
from fextend._workers import Workers

# A branch is met by several searches and need be found by only one, so each may stop sooner.
EFFORT = 0.2


@dataclass(frozen=True)
class Request:
    """The user's arguments. A locus has the ``other`` parameter, and the ``kind`` of its points."""

    name: str
    low: float
    high: float
    tol: float
    deadline: Deadline = field(default_factory=Deadline)
    guess: Any = None
    within: Any = None
    other: str | None = None
    kind: Kind = Kind.REGULAR
    stops: tuple[float, ...] = ()  # The values that are searched.

    @property
    def names(self) -> tuple[str | None, ...]:
        """The parameters that vary."""
        return (self.name,) if self.kind is Kind.REGULAR else (self.name, self.other)

    def family(self, base: Model, cls: type[Family] = Family, **more: Any) -> Family:
        """Return the family of a model."""
        own: dict[str, Any] = {"stops": self.stops, "kind": self.kind, "other": self.other} | more
        return cls(base, self.name, self.low, self.high, self.tol, self.deadline, **own)


class Sample(NamedTuple):
    """A search to make. Those that are ``thorough`` check even a complete shooting scan."""

    value: float
    seed: int
    thorough: bool
    known: tuple[Point, ...] = ()


class Subject:
    """The solutions of a ``BVP``. A subclass may mix points of several families."""

    collection: type[Solutions] = Solutions

    def __init__(
        self, problem: Any, request: Request, family: Family, region: Region | None = None
    ) -> None:
        self.problem, self.request, self.family = problem, request, family
        self.region = region or Region()
        self.guesses: list[Guess] = []

    def monitors(self, point: Point) -> list[Monitor]:
        """Return the monitors of the branch through a point."""
        timed = [Stability()] if point.family.base.program.time_order else []
        return [Singularities(), *timed, *self.edge()]

    def edge(self) -> list[Monitor]:
        """Return the monitor that ends a branch where it leaves the region, if there is one."""
        return [Zeros(self.margins, end=BranchEnd.REGION, accept=_held)] if self.region else []

    def margins(self, point: Point) -> Array:
        """Return how far a point is inside each bound of the region."""
        return self.region.margins(point.find.state.functions, point.find.state.scalars)

    def admits(self, point: Point) -> bool:
        """Whether a point is in the region."""
        return not self.region or bool((self.margins(point) >= 0).all())

    def observed(self, point: Point) -> Point:
        """Return a point with its stability, if it has any."""
        for monitor in self.monitors(point):
            point = monitor.observed(point)
        return point

    def guessed(self, value: float) -> Iterator[Point]:
        """Yield the solutions that the user's guesses lead to at one value."""
        family = self.family
        with contextlib.suppress(Undefined):
            for guess in self.guesses:
                model = family.model(value)
                refiner = Refiner(model, family.accuracy, family.deadline)
                find = refiner.from_coefficients(*Guess(model, guess.parts).start())
                if isinstance(find, Find):
                    yield family.point(value, find)

    def search(self, sample: Sample, workers: Workers) -> Iterator[Point | StopReason]:
        """Yield each new solution at a value as it turns up, and at last why the search ended.

        Nothing is yielded if the problem has no meaning there.
        """
        family, known = self.family, tuple(point.find for point in sample.known)
        try:
            model = family.model(sample.value)
        except Undefined:
            return
        if len(known) == 1 and is_only_solution(model, *known):
            yield StopReason.SATURATED
            return
        options = self.options(sample.seed, sample.thorough)
        run = Search(model, options, workers, Progress(False, "", ""))
        for find in run.finds([Guess(model, guess.parts) for guess in self.guesses], known):
            yield family.point(sample.value, find)
            if len(run.tally.entries) == 1 and is_only_solution(model, find):
                yield StopReason.SATURATED
                return
        yield run.reason

    def options(self, seed: int, thorough: bool) -> Options:
        """Return the options of one of the searches."""
        return Options(
            max_solutions=None,
            tol=self.family.accuracy,
            method="good",
            seed=seed,
            deadline=self.family.deadline,
            effort=EFFORT,
            is_thorough=thorough,
            region=self.region,
        )

    def arms(self, event: Event) -> list[Start]:
        """Return a start on each branch that is born at an event."""
        return arms(event, self.admits) if event.point.kind is Kind.BRANCH_POINT else []

    def left_open(self, paths: Sequence[Sequence[Point]]) -> list[tuple[StopReason | None, str]]:
        """Return a sentence on each kind of arm that was not followed, and what that makes true."""
        return []

    def solution(self, point: Point) -> Solution:
        """Return a point in the user's terms."""
        solution = as_solution(point.model, point.find, point.family.tol)
        if point.unstable is None and point.frequency is None:
            return solution
        return replace(solution, unstable=point.unstable, frequency=point.frequency)

    def point(self, solution: Solution) -> Point:
        """Undo ``solution``."""
        family = self.family
        value, *extras = (float(solution.parameters[name].real) for name in family.names)
        find = as_find(family.model(value, *extras), solution, family.tol)
        if family.kind is Kind.HOPF:
            extras.append(solution.frequency or 0.0)
        return Point(family, value, find, extras=tuple(extras), frequency=solution.frequency)

    def is_solved_by(self, point: Point) -> bool:
        """Whether a point from a file or a worker solves the problem as well as it claims."""
        family = self.family if type(point.family) is type(self.family) else point.family
        errors = np.maximum(point.find.errors, family.accuracy * point.find.sizes)
        return holds_here(family.model(*point.values), replace(point.find, errors=errors))

    def check(self, stored: Solution) -> None:
        """Refuse a stored solution that is plainly of another problem."""
        problem, varied = self.problem, self.family.names
        differing = [
            name
            for name, value in problem.parameters.items()
            if isinstance(value, numbers.Complex) and stored.parameters.get(name) != value
            if name not in varied
        ]
        free = {*stored._free} - {*problem.parameters}
        for what, same in (
            ("parameters", {*varied} <= {*stored.parameters}),
            ("unknowns", len(problem.unknowns) == len(stored.unknowns)),
            ("domain", problem.domain == stored.domain or problem._ends is not None),
            ("dtype", (problem.dtype is complex) == np.iscomplexobj(stored._curves.series)),
            ("free parameters", {*problem.free_parameters} == free),
            (f"value of {', '.join(differing)}", not differing),
        ):
            if not same:
                raise ValueError(
                    f"This problem differs from the traced one in its {what}. Pass the problem "
                    "that was traced."
                )


def _held(point: Point) -> Point:
    """A margin allows for the mesh, so two meshes may place an edge apart. Verify it as it is."""
    family, find = point.family, point.find
    if find.error <= family.accuracy:
        return point
    held = family.refined(point.value, find.state, find.mesh)
    return held if held and held.is_same(point) and held.find.error < find.error else point


def with_solved(solution: Solution, name: str, error: float) -> Solution:
    """Return a solution for which a parameter was solved for, so that tables show it."""
    errors = {**solution.parameter_errors, name: error}
    return replace(solution, _free=(*solution._free, name), parameter_errors=errors)


def as_result(subject: Subject, point: Point) -> Solution:
    """Return a point as a diagram or a locus holds it."""
    solution, family = subject.solution(point), point.family
    if point.kind is not Kind.REGULAR:
        errors = {**solution.parameter_errors, family.name: point.value_error}
        solution = replace(solution, parameter_errors=errors)
    if family.other is None:
        return solution
    size = max(abs(point.extras[0]), family.extra_floor[0])
    return with_solved(solution, family.other, point.find.error * size)


def check_parameter(problem: Any, name: Any) -> None:
    """Refuse a name that is not that of one of the problem's given, real numbers."""
    if not isinstance(name, str):
        raise TypeError(f"Name the parameter with a string, such as 'lam', not {name!r}.")
    if name in problem.free_parameters:
        raise ValueError(
            f"{name!r} is a free parameter, which is solved for. To vary it, move it to "
            "parameters and drop the condition that fixes it."
        )
    if name not in problem.parameters:
        raise ValueError(
            f"The problem has no parameter {name!r}. It has: "
            f"{', '.join(problem.parameters) or 'none'}. Make it an argument of the equation or "
            f"bc, and pass parameters={{{name!r}: ...}} to BVP."
        )
    if not isinstance(value := problem.parameters[name], numbers.Complex) and (
        getattr(value, "shape", None) != ()
    ):
        raise TypeError(
            f"The parameter {name!r} is a {type(value).__name__}, and only a number can be "
            "varied. Give that number a parameter of its own."
        )
