"""A Periodic problem at some parameters, and the ways between its orbits and its BVPs' finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST, PANEL_RESOLUTION
from fextend._discrete.size import least_resolution
from fextend._discrete.space import State
from fextend._orbits import floquet, loops
from fextend._orbits.flow import Flow
from fextend._refine.conversion import as_solution
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._refine.refine import Refiner
from fextend._refine.tolerances import ERROR_MARGIN, INDISTINCT
from fextend._refine.truncation import plain_mesh
from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form, Orbit, stretched
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._types import Array

# A spiral that is this small beside its natural size may drift too slowly to be told from an orbit.
FAINT = 3e-3


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A problem with some ``values`` in place of its own parameters. Its copies share models."""

    problem: Periodic
    values: Mapping[str, Any] = field(default_factory=dict)
    _bases: dict[Any, Model] = field(default_factory=dict)

    def at(self, values: Mapping[str, Any]) -> "Dynamics":
        """Return the same at other values."""
        return replace(self, values={**self.values, **values})

    @property
    def is_forced(self) -> bool:
        """Whether the period is given."""
        return self.problem.period is not None

    def model(self, form: Form | None, is_antiperiodic: bool = False) -> Model:
        """Return the model of a form's BVP, or with no form that of the bare ODE."""
        if (key := (form, is_antiperiodic)) not in self._bases:
            problem = self.problem
            stated = problem._ode if form is None else problem._bvp(form, is_antiperiodic)
            self._bases[key] = Model(stated)
        return self._bases[key].at(self.values) if self.values else self._bases[key]

    @cached_property
    def flow(self) -> Flow:
        """The ODE in first-order form."""
        return Flow(self.problem, self.model(None))

    def equilibrium(self, values: Array, tol: float) -> "Cycle | Miss":
        """Refine constant values of the real unknowns."""
        model = self.model(EQUILIBRIUM)
        state = State(Piecewise(np.array([0.0, 1.0]), values[:, None, None]), np.zeros(0))
        find = Refiner(model, tol, Deadline()).from_state(state, plain_mesh(model, COARSEST))
        return find if isinstance(find, Miss) else Cycle(self, EQUILIBRIUM, find)

    def refined(
        self, loop: Piecewise, period: float, knots: float, margins: Array, sizes: Array, tol: float
    ) -> "Cycle | Miss":
        """Refine a rough loop, at its least period. Within ``margins`` it counts as repeating.

        A panel holds so many ``knots``, its edges. ``sizes`` are natural for its functions.
        """
        forcing = self.flow.period
        form = Form(round(period / forcing)) if forcing else loops.strongest(loop, sizes)
        repeats = loops.repeats(loop, form.cycles, margins)
        shift = float(loops.phases(loop, form, self.is_forced)[0])
        form = form._replace(cycles=form.cycles // repeats)
        model, edges = self.model(form), loops.even_edges(loop.edges, shift, 1 / repeats, knots)
        panels = len(edges) - 1
        mesh = plain_mesh(model, max(PANEL_RESOLUTION, least_resolution(model.program, panels)))
        is_clear = np.abs(edges[1:, None] - mesh.edges).min(axis=1) > 0.2 * np.diff(edges)
        collocation = Collocation(model, mesh.cut(edges[1:][is_clear]))
        values = loop((collocation.mesh.nodes / repeats + shift) % 1)
        c = collocation.fit(values, model.real_parts([] if forcing else [period / repeats]))
        typical = np.append(sizes, np.full(model.program.scalars, period))
        find = Refiner(model, tol, Deadline(), typical).from_coefficients(collocation, c)
        return find if isinstance(find, Miss) else Cycle(self, form, find).reduced(sizes, tol)


@dataclass(frozen=True, eq=False)
class Cycle:
    """An orbit or an equilibrium, as a find of the BVP of its form."""

    dynamics: Dynamics
    form: Form
    find: Find

    @property
    def loop(self) -> Piecewise:
        """Its real functions on [0, 1]."""
        return self.find.state.functions

    @property
    def period(self) -> float:
        """The period, and 0 for an equilibrium."""
        if self.dynamics.is_forced or self.form == EQUILIBRIUM:
            return self.form.cycles * (self.dynamics.flow.period or 0.0)
        return float(self.find.state.scalars[0])

    @property
    def in_time(self) -> Piecewise:
        """Its real functions of the user's time."""
        return stretched(self.loop, self.period or 1.0)

    @property
    def margins(self) -> Array:
        """By how much each function must differ from another for the two to be told apart."""
        count = len(self.loop.series)
        return np.asarray((ERROR_MARGIN * self.find.errors + INDISTINCT * self.find.sizes)[:count])

    @cached_property
    def spectrum(self) -> floquet.Spectrum:
        """Its multipliers or eigenvalues, with their errors if its own are known."""
        flow, is_verified = self.dynamics.flow, math.isfinite(self.find.error)
        errors = self.find.errors[: len(self.loop.series)] if is_verified else None
        if self.form == EQUILIBRIUM:
            return floquet.eigenvalues(flow, self.loop, errors)
        return floquet.multipliers(flow, self.in_time, errors)

    def states(self, count: int) -> Array:
        """Return the states at so many times in each panel; if forced, where the forcing begins."""
        flow, curves = self.dynamics.flow, self.in_time
        if self.form == EQUILIBRIUM or flow.period:
            t = np.arange(self.form.cycles + 1) * (flow.period or 0.0)
        else:
            steps = np.arange(len(curves.edges))
            t = np.interp(np.linspace(0, steps[-1], count * steps[-1] + 1), steps, curves.edges)
        return flow.jets_of(curves, t)[:, : flow.size]

    def is_same(self, other: "Cycle") -> bool:
        """Whether two are one orbit, whatever their phases."""
        if EQUILIBRIUM in (self.form, other.form):
            return self.form == other.form and self.find.is_same(other.find)
        slack = ERROR_MARGIN * (self.find.error + other.find.error) + INDISTINCT
        if abs(self.period - other.period) > slack * self.period:
            return False
        shifts = loops.phases(other.loop, self.form, self.dynamics.is_forced)
        own = loops.phases(self.loop, self.form, self.dynamics.is_forced)[0]
        distances = loops.distances(self.loop, other.loop, shifts - own)
        return bool((distances <= self.margins + other.margins).all(axis=1).any())

    def reduced(self, sizes: Array, tol: float) -> "Cycle | Miss":
        """Return it at its least period. An autonomous orbit that has collapsed is a miss."""
        is_sure = self.find.isolated and self.find.error <= tol
        least = self.margins if is_sure else np.maximum(self.margins, FAINT * sizes)
        has_collapsed = self.period <= 0 or (loops.ranges(self.loop) <= least).all()
        if has_collapsed and not self.dynamics.is_forced:
            return Miss(Flaw.NOT_A_SOLUTION)
        if loops.repeats(self.loop, self.form.cycles, self.margins) == 1:
            return self
        return self.dynamics.refined(self.loop, self.period, 1.0, self.margins, sizes, tol)

    def orbit(self, tol: float, spectrum: floquet.Spectrum | None = None) -> Orbit:
        """Return it in the user's terms. Its spectrum may be known already."""
        dynamics, spectrum = self.dynamics, spectrum or self.spectrum
        solution = as_solution(dynamics.model(self.form), self.find, tol)
        own = {each.name: getattr(solution, each.name) for each in fields(Solution)}
        own |= {"parameters": dict(dynamics.flow.model.parameters), "_free": ()}
        own |= {"parameter_errors": {}, "unstable": spectrum.unstable, "_form": self.form}
        values, errors = spectrum.values, spectrum.errors
        values = values if values.imag.any() else values.real
        if self.form == EQUILIBRIUM:
            constants = Piecewise(np.array([0.0, 1.0]), solution._curves.series[:, :1, :1])
            own["_curves"] = constants
            return Orbit(**own, eigenvalues=values)
        period, period_error = self.period, 0.0
        if not dynamics.is_forced:
            place = int(np.count_nonzero(np.abs(values) > 1))
            values, errors = np.insert(values, place, 1.0), np.insert(errors, place, 0.0)
            period_error = float(self.find.errors[len(self.loop.series)])
        own |= {"domain": (0.0, period), "_curves": stretched(solution._curves, period)}
        return Orbit(
            **own,
            period=period,
            period_error=period_error,
            multipliers=values,
            multiplier_errors=errors,
        )


def plain_solution(problem: Periodic, orbit: Orbit) -> Solution:
    """Return an orbit as a solution of ``problem._bvp(orbit._form)``, which is on [0, 1]."""
    own = {each.name: getattr(orbit, each.name) for each in fields(Solution)}
    own |= {"domain": (0.0, 1.0), "_curves": stretched(orbit._curves, 1.0)}
    if problem.period is None and orbit.period is not None:
        own["parameters"] = {**orbit.parameters, PERIOD: orbit.period}
        own |= {"parameter_errors": {PERIOD: orbit.period_error}, "_free": (PERIOD,)}
    return Solution(**own)
