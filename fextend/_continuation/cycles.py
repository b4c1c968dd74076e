"""``trace`` for a Periodic problem: how its solutions are searched, watched and shown."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from fextend._continuation import births
from fextend._continuation.branch_switching import Start
from fextend._continuation.subject import (
    Request,
    Sample,
    Subject,
    check_parameter,
)
from fextend._orbits.crossings import Crossings
from fextend._orbits.dynamics import Cycle, Dynamics, plain_solution
from fextend._orbits.ends import EndlessPeriod, Mergers
from fextend._orbits.family import CycleFamily, cycle_at, family_of
from fextend._orbits.floquet import NEUTRAL
from fextend._orbits.guesses import from_guess, read_orbit_guesses
from fextend._orbits.search import SADDLES_ESCAPE, OrbitSearch, shifts_of
from fextend._orbits.solve import checked_dynamics, read_region
from fextend._paths.extended import ExtendedSystem, length
from fextend._paths.family import Kind, Point, Undefined, rescaled
from fextend._paths.follower import FIRST_STEP
from fextend._paths.monitors import Event, Monitor
from fextend._paths.singularities import Singularities
from fextend._progress import Progress
from fextend._refine.conversion import as_find
from fextend._refine.recheck import holds_here
from fextend._refine.size_limit import check_size
from fextend._refine.tolerances import ERROR_MARGIN
from fextend._region import USUAL_ERROR
from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form, Orbit, Orbits
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._statement.periodic import Periodic
from fextend._types import Array
from fextend._workers import Workers

# With no bound on the period, a cascade is followed through so many doublings.
MOST_DOUBLINGS = 3


class Cycles(Subject):
    """The equilibria and orbits of a ``Periodic``. Each point has the family of its form."""

    family: CycleFamily
    collection = Orbits

    def __init__(self, problem: Periodic, request: Request) -> None:
        for name in request.names:
            check_parameter(problem._ode, name)
        dynamics, region = checked_dynamics(problem), read_region(problem, request.within)
        form = Form(1) if dynamics.is_forced else EQUILIBRIUM
        family = request.family(dynamics.model(form), CycleFamily, dynamics=dynamics, form=form)
        super().__init__(problem, request, family, region)
        self._guesses: list[Orbit | tuple[Any, ...]] = []
        if request.stops:
            check_size(family.model(request.stops[0]), None)
            for value in request.stops[:3]:  # The period must keep up with the parameter.
                with contextlib.suppress(Undefined):
                    own = self._dynamics(value)
                    problem._check_time(own.values, own.flow.model)
            first = self._dynamics(request.stops[0])
            self.family = replace(self.family, shifts=shifts_of(first, region))
            self._guesses = read_orbit_guesses(first, request.guess)
        self._families = {form: self.family}

    def monitors(self, point: Point) -> list[Monitor]:
        """Return the monitors of the branch through a point."""
        family = family_of(point)
        if family.form == EQUILIBRIUM:
            return [Singularities(), Crossings(), *self.edge()]
        endless = [EndlessPeriod()] * (not family.dynamics.is_forced)
        return [Mergers(), Crossings(), *endless, *self.edge()]

    def margins(self, point: Point) -> Array:
        """Return how far a point is inside each bound. An equilibrium has every period."""
        cycle = cycle_at(point)
        numbers = {PERIOD: cycle.period} if cycle.period else {}
        errors = USUAL_ERROR * point.find.sizes  # An unknown that is zero has borrowed a size.
        margins = self.region.margins(cycle.in_time, np.zeros(0), numbers, errors)
        return np.where(np.isposinf(margins), 1.0, margins)

    def guessed(self, value: float) -> Iterator[Point]:
        """Yield the solutions that the user's guesses lead to at one value."""
        with contextlib.suppress(Undefined):
            search = self._search(value, 0, Workers(1))
            for guess in self._guesses:
                if cycle := from_guess(search, guess):
                    yield self._point(value, cycle)

    def search(self, sample: Sample, workers: Workers) -> Iterator[Point | StopReason]:
        """Yield each new solution at a value, and at last the verdict."""
        try:
            search = self._search(sample.value, sample.seed, workers, sample.thorough)
        except Undefined:
            return
        known = [Cycle(search.dynamics, family_of(p).form, p.find) for p in sample.known]
        catalogue, told = search.catalogue, {*known}
        # With no bound on the period, only the search's end shows which orbits are the shortest.
        is_bounded = math.isfinite(catalogue.periods[1])
        for is_over in chain((False for _ in search.run(known)), [True]):
            for cycle in catalogue.listed if is_over else catalogue.inside:
                if cycle not in told and (is_over or is_bounded or not cycle.period):
                    told.add(cycle)
                    yield self._point(sample.value, cycle)
        yield search.verdict()[0]

    def arms(self, event: Event) -> list[Start]:
        """Return a start on each branch that is born at an event, or that its own was born from."""
        point = event.point
        if point.kind not in (Kind.HOPF, Kind.PERIOD_DOUBLING):
            return super().arms(event)
        if event.end is not None and (parent := self._beside(point)):
            return [Start(rescaled([parent])[0])]
        start = births.first_orbit(point, self.admits) if self._is_wanted(point) else None
        return [start] if start else []

    def left_open(self, paths: Sequence[Sequence[Point]]) -> list[tuple[StopReason | None, str]]:
        """Return what is to be said of the Hopf points and doublings that no branch leaves."""
        ends = {path[k] for path in paths for k in (0, -1)}
        bare = [
            point
            for point in dict.fromkeys(point for path in paths for point in path)
            if point.kind in (Kind.HOPF, Kind.PERIOD_DOUBLING) and point not in ends
        ]
        notes: list[tuple[StopReason | None, str]] = []
        if lost := [point for point in bare if self._is_wanted(point)]:
            where = f"{self.family.name} = {lost[0].value:.6g}"
            sentence = "Some orbits could not be started where they are born, as at"
            notes.append((StopReason.UNRESOLVED, f"{sentence} {where}."))
        if math.isinf(self._longest) and any(not self._is_wanted(point) for point in bare):
            is_forced = self.family.dynamics.is_forced
            which = "Subharmonics" if is_forced else f"Orbits past {MOST_DOUBLINGS} doublings"
            longest = max(cycle_at(point).period for point in bare)
            sentence = (
                f"{which} were not followed; give their periods, as in "
                f'within={{"period": (0, {3 * longest:.3g})}}.'
            )
            notes.append((None if is_forced else StopReason.MORE_REMAIN, sentence))
        if self.request.stops and self.family.dynamics.flow.leaves_the_plane:
            notes.append((None, SADDLES_ESCAPE))
        return notes

    def solution(self, point: Point) -> Orbit:
        """Return a point in the user's terms."""
        orbit = cycle_at(point).orbit(point.family.tol, point.spectrum)
        if point.frequency is None or orbit.period is not None:
            return orbit
        return replace(orbit, frequency=point.frequency, criticality=births.criticality(point))

    def point(self, solution: Solution) -> Point:
        """Undo ``solution``."""
        assert isinstance(solution, Orbit)
        family = self._family(solution._form)
        if family.kind is Kind.FOLD and solution.period:
            critical = min(solution.multipliers, key=lambda m: (m == 1, abs(abs(m) - 1)))
            if abs(critical + 1) < NEUTRAL:
                family = replace(family, kind=Kind.PERIOD_DOUBLING)
            elif abs(abs(critical) - 1) < NEUTRAL < abs(critical.imag) ** 2:
                raise ValueError(
                    "A torus point cannot be followed in two parameters. Pass a fold, a branch "
                    "point, a Hopf point or a period doubling, or trace a diagram at each value."
                )
        value, *extras = (float(solution.parameters[name].real) for name in family.names)
        plain = plain_solution(self.problem, solution)
        find = as_find(family.model(value, *extras), plain, family.tol)
        if family.kind is Kind.HOPF:
            extras.append(solution.frequency or 0.0)
        return Point(family, value, find, extras=tuple(extras), frequency=solution.frequency)

    def is_solved_by(self, point: Point) -> bool:
        """Whether a point from a file or a worker solves the problem as well as it claims."""
        family = self._family(family_of(point).form)
        if family.form == EQUILIBRIUM:  # At a fold, a row may have no size to be judged by.
            (point,) = rescaled([replace(point, family=family, extras=point.extras[:1])])
            system = ExtendedSystem(point, point.find.mesh)
            misfit = length(system.residual(system.place(point)))
            return misfit < 100 * ERROR_MARGIN * max(point.find.error, family.accuracy)
        errors = np.maximum(point.find.errors, family.accuracy * point.find.sizes)
        return holds_here(family.model(*point.values), replace(point.find, errors=errors))

    def check(self, stored: Solution) -> None:
        """Refuse a stored solution that is plainly of another problem."""
        is_forced = self.family.dynamics.is_forced
        if not isinstance(stored, Orbit) or (is_forced and stored.period is None):
            raise ValueError(
                "This problem differs from the traced one in its kind. Pass the problem that was "
                "traced."
            )
        plain = Subject(self.problem._bvp(stored._form), self.request, self.family)
        plain.check(plain_solution(self.problem, stored))

    @property
    def _longest(self) -> float:
        return float(self.region.ranges.get(PERIOD, (0, math.inf))[1])

    def _is_wanted(self, point: Point) -> bool:
        """Whether the orbits that are born at a point are to be followed."""
        family, period = family_of(point), 2 * cycle_at(point).period
        period = period or 2 * np.pi / (point.frequency or 0.0)
        if PERIOD not in self.region.ranges and family.dynamics.is_forced:
            return False
        if math.isinf(self._longest) and family.doublings >= MOST_DOUBLINGS:
            return False
        return bool(self.region.ranges.get(PERIOD, [0])[0] < period < self._longest)

    def _beside(self, point: Point) -> Point | None:
        """Return a regular point of the branch on which a Hopf point or a doubling was located."""
        family, find = point.family, point.find
        for share in (FIRST_STEP / 10, -FIRST_STEP / 10):
            value = point.value + share * family.stride(point.value)
            if family.includes(value) and (near := family.refined(value, find.state, find.mesh)):
                return near
        return None

    def _family(self, form: Form) -> CycleFamily:
        if form not in self._families:
            self._families[form] = self.family.of_form(form)
        return self._families[form]

    def _point(self, value: float, cycle: Cycle) -> Point:
        return self._family(cycle.form).point(value, cycle.find)

    def _dynamics(self, value: float) -> Dynamics:
        self.family.model(value)  # This raises where the problem has no meaning.
        return self.family.dynamics.at({self.family.name: value})

    def _search(
        self, value: float, seed: int, workers: Workers, thorough: bool = False
    ) -> OrbitSearch:
        quiet = Progress(False, "", "")
        options = self.options(seed, thorough)
        return OrbitSearch(self._dynamics(value), options, workers, quiet, is_brief=True)
