"""Reading the user's guesses at an orbit, and refining them."""

import numbers
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._clock import Deadline
from fextend._discrete.space import State
from fextend._orbits import loops
from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._orbits.search import OrbitSearch
from fextend._refine.outcome import Find
from fextend._refine.refine import Refiner
from fextend._refine.truncation import plain_mesh
from fextend._results.orbit import EQUILIBRIUM, Form, Orbit, stretched
from fextend._results.piecewise import Piecewise
from fextend._results.solutions import Solutions
from fextend._search.guesses import Guess, read_guesses
from fextend._types import Array


def read_orbit_guesses(dynamics: Dynamics, guess: Any) -> list[Orbit | tuple[Any, ...]]:
    """Return each guess as an earlier orbit, or as numbers and functions of the user's time."""
    guesses: list[Orbit | tuple[Any, ...]] = []
    problem = dynamics.problem
    for item in [] if guess is None else guess if isinstance(guess, list | Solutions) else [guess]:
        if not isinstance(item, Orbit):
            guesses.append(read_guesses(dynamics.model(None), item)[0].parts)
        elif len(item._row_names) == len(problem._ode._components):
            guesses.append(item)
        else:
            raise ValueError(
                f"The guess is an orbit of {item._title}, but the problem's unknowns are "
                f"{', '.join(problem.unknowns)}. Give one function for each."
            )
    return guesses


def from_guess(search: OrbitSearch, guess: Orbit | tuple[Any, ...]) -> Cycle | None:
    """Return the solution that a guess leads to, by Newton's method or along its trajectory."""
    dynamics, tol = search.dynamics, search.options.tol
    if isinstance(guess, Orbit):
        cycle = _from_orbit(dynamics, guess, tol)
        return cycle or search.follow_guess(_first_state(dynamics, (guess,), guess.domain[1]))
    if (forcing := dynamics.flow.period) is None:
        cycle = search.follow_guess(_first_state(dynamics, guess, 1.0))
        return cycle or _by_newton(dynamics, EQUILIBRIUM, guess, 0.0, tol)
    form = Form(max(1, int(np.ceil(search.catalogue.periods[0] / forcing - 1e-9))))
    cycle = _by_newton(dynamics, form, guess, form.cycles * forcing, tol)
    return cycle or search.follow_guess(_first_state(dynamics, guess, forcing))


def _from_orbit(dynamics: Dynamics, orbit: Orbit, tol: float) -> Cycle | None:
    """The orbit may be of other parameters, or of another problem: forced where this is not."""
    if dynamics.is_forced:
        form = Form(max(1, round((orbit.period or 0) / (dynamics.flow.period or 1))))
        form = Form(orbit._form.cycles) if orbit.period and not orbit.period_error else form
    else:
        form = orbit._form
    model = dynamics.model(form)
    if np.iscomplexobj(orbit._curves.series) and not model.is_complex:
        raise TypeError("The guess is complex but the problem is real. Pass dtype=complex.")
    loop = stretched(Piecewise(orbit._curves.edges, model.real_parts(orbit._curves.series)), 1.0)
    state = State(loop, model.real_parts([orbit.period] * len(model.problem.free_parameters)))
    mesh = plain_mesh(model, orbit.n)
    is_apart = np.abs(loop.edges[:, None] - mesh.edges).min(axis=1) > 1e-9
    find = Refiner(model, tol, Deadline()).from_state(state, mesh.cut(loop.edges[is_apart]))
    return _reduced(dynamics, form, find, tol)


def _by_newton(
    dynamics: Dynamics, form: Form, parts: tuple[Any, ...], period: float, tol: float
) -> Cycle | None:
    model = dynamics.model(form)
    guess = Guess(model, tuple(_rescaled(part, period) for part in parts))
    find = Refiner(model, tol, Deadline()).from_coefficients(*guess.start())
    return _reduced(dynamics, form, find, tol)


def _reduced(dynamics: Dynamics, form: Form, find: object, tol: float) -> Cycle | None:
    if not isinstance(find, Find):
        return None
    cycle = Cycle(dynamics, form, find)
    if form == EQUILIBRIUM:
        return cycle
    reduced = cycle.reduced(find.sizes[: len(cycle.loop.series)], tol)
    return reduced if isinstance(reduced, Cycle) else None


def _given(values: Array, _: Array) -> Array:
    return values


def _rescaled(part: Any, period: float) -> Any:
    return part if isinstance(part, numbers.Complex) else lambda s: part(s * period)


def _first_state(dynamics: Dynamics, parts: tuple[Any, ...], span: float) -> Array:
    """Return a guess's state at t = 0, from its series on a span that is short enough for it."""
    model, flow = dynamics.model(None), dynamics.flow
    for _ in range(12):
        guess = Guess(model, tuple(_rescaled(part, span) for part in parts))
        values = model.real_parts(guess._values((chebyshev.chebpts1(16) + 1) / 2))
        if not np.isfinite(values).all():
            raise ValueError("A guess is not finite at the start. Give one that is.")
        start = loops.interpolated(partial(_given, values), np.array([0.0, span]), 16)
        if np.abs(start.series[..., -3:]).max() <= 1e-9 * np.abs(start.series).max():
            break
        span /= 10
    return np.asarray(flow.jets_of(start, np.zeros(1))[0, : flow.size])
