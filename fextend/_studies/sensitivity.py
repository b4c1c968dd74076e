"""``sensitivity``: the derivative of a solution by a parameter."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._clock import Deadline, OutOfTime
from fextend._convergence.reference import SHARPEST, reference_for
from fextend._convergence.stated import stated
from fextend._discrete.mesh import Mesh, resolution_above
from fextend._discrete.parameters import carried
from fextend._discrete.space import State
from fextend._orbits.loops import interpolated
from fextend._refine import truncation
from fextend._refine.conversion import as_find, as_solution
from fextend._refine.outcome import Find, differences
from fextend._refine.passes import placed
from fextend._refine.recheck import holds_here
from fextend._refine.refine import Refiner
from fextend._refine.settle import settle
from fextend._refine.tolerances import ERROR_MARGIN, NEAR_NOISE, NOISE, UNRESOLVED
from fextend._refine.verify import SAFETY
from fextend._results.orbit import PERIOD, Orbit, stretched
from fextend._results.sensitivity import Sensitivity
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning
from fextend._statement.bvp import BVP
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._studies.arguments import check_real_parameter, checked_limits
from fextend._studies.gauge import with_gauge
from fextend._studies.response import Linearized, Response, predicted
from fextend._workers import numerics

# A derivative is rougher than its solution, so that is refined to this share of the tolerance.
SHARPER = 1e-2
# The neighbour whose mesh may suit the derivative better is this far off, relative to p.
NEIGHBOUR = 1e-3


def sensitivity(
    problem: BVP | Periodic,
    solution: Solution,
    name: str,
    *,
    tol: float = 1e-9,
    time_limit: float | None = None,
) -> Sensitivity:
    """Return the derivative of a solution by a parameter, at fixed x.

    It solves the linearised problem, so it is no difference between solutions. The parameter may
    stand anywhere: in the equation, in a condition, in the position of a jump, or in an end.

    Parameters
    ----------
    problem
        The problem that ``solution`` solves.
    solution
        One solution, mode or orbit. A mode with no amplitude condition keeps ∫|u|² = 1. An
        orbit's derivative is given over one period, since it drifts if the period changes.
    name
        One of ``problem.parameters``.
    tol
        The error wanted, relative to the derivative's size.
    time_limit
        Give up after this many seconds.

    Returns
    -------
    Sensitivity
        A function of x. Its ``parameters`` are the derivatives of the free parameters.

    Raises
    ------
    ValueError
        At a fold, where there is no derivative.
    TimeoutError
        If the time limit passes.

    Warns
    -----
    AccuracyWarning
        If it could not be resolved to ``tol``, as happens very near a fold.

    Examples
    --------
    >>> import fextend as fx
    >>> rod = fx.BVP(
    ...     lambda x, u, q: u.diff(2) + q**2, lambda u: [u(0), u(1)], (0, 1), parameters={"q": 3.0}
    ... )
    >>> print(f"{fx.sensitivity(rod, fx.solve(rod)[0], 'q')(0.5):.9f}")
    0.750000000
    """
    deadline = checked_limits(None, tol, 0, time_limit)
    try:
        with numerics(), deadline.enforced():
            model, plain, _ = stated(problem, solution)
            check_real_parameter(problem, name)
            model = with_gauge(model, plain)
            find = _refined(model, plain, tol)
            slope = _best_slope(model, find, name, tol)
            result = _as_result(model, slope.find, name, tol)
    except OutOfTime:
        raise TimeoutError(
            f"The sensitivity was not finished within time_limit = {time_limit:g} s. Allow longer."
        ) from None
    if isinstance(problem, Periodic):
        assert isinstance(solution, Orbit)
        result = _of_orbit(result, problem, solution, as_solution(model, find, tol))
    if not result.resolved:
        warnings.warn(
            f"The sensitivity has a relative error of {slope.find.error:.0e}, above tol = {tol:g}. "
            "That happens near a fold, and where the derivative is singular or is itself zero.",
            AccuracyWarning,
            stacklevel=2,
        )
    return result


class Slope(NamedTuple):
    """A derivative with its errors, and the smallest singular value of the scaled Jacobian."""

    find: Find
    sigma_min: float


def _best_slope(model: Model, find: Find, name: str, tol: float) -> Slope:
    slope = _slope(model, find, find.mesh, name)
    if not slope.find.error <= tol and (mesh := _neighbours_mesh(model, find, name, tol)):
        slope = min(slope, _slope(model, find, mesh, name), key=lambda each: each.find.error)
    if not slope.find.error < UNRESOLVED and slope.sigma_min**2 < NOISE / UNRESOLVED**2:
        raise _singular(model, name)
    return slope


def _of_orbit(result: Sensitivity, problem: Periodic, orbit: Orbit, loop: Solution) -> Sensitivity:
    """Go from a fixed phase s to a fixed time t = sT: ∂u/∂p loses u′ t (dT/dp) / T."""
    if orbit.period is None:
        return result
    period, name = orbit.period, result.parameter
    if problem.period is None:
        rate, error = result.parameters[PERIOD], result.parameter_errors[PERIOD]
    else:
        value = float(np.real(problem.parameters[name]))
        step = NEIGHBOUR * (abs(value) or 1.0)
        a, b, c, d = (
            float(problem._forcing_period({**problem.parameters, name: value + k * step}))
            for k in (-2, -1, 1, 2)
        )
        rate = orbit._form.cycles * (8 * (c - b) - (d - a)) / (12 * step)
        error = abs(rate) * (ERROR_MARGIN * NEIGHBOUR**4 + NEAR_NOISE)
    curves = stretched(result._curves, period)
    base = stretched(
        interpolated(loop._curves, result._curves.edges, curves.series.shape[2]), period
    )
    response = Response(State(curves, np.zeros(0)), rate * curves.edges / period)
    drifts = np.abs(base.diff().series).sum(axis=2).max(axis=1) * error
    return replace(
        result,
        domain=orbit.domain,
        parameters={PERIOD: rate},
        parameter_errors={PERIOD: error},
        _free=(PERIOD,),
        _curves=response.at_fixed_x(base),
        _errors=tuple((result._errors + drifts).tolist()),
    )


def _refined(model: Model, solution: Solution, tol: float) -> Find:
    try:
        return reference_for(model, solution, max(SHARPER * tol, SHARPEST), tol)
    except ValueError:
        # With the parameter held, a fold is too singular to refine.
        find = as_find(model, solution, tol)
        if solution.isolated and solution.resolved and holds_here(model, find):
            return find
        raise


def _slope(model: Model, find: Find, mesh: Mesh, name: str) -> Slope:
    """Compare the derivative on a mesh with that on a richer one, which is also cut off later."""
    richer = mesh.with_n(resolution_above(mesh.n))
    if truncation.is_infinite(model):
        richer = truncation.extended(richer, np.isinf(model.problem.domain), 1)
    states = []
    for each in (mesh, richer):
        system, z, _ = settle(*placed(model, find.state, each), find.sizes, careful=True)
        linear = Linearized(system, z)
        if each is mesh:  # Rounding leaves the solution this uncertain, which a fold magnifies.
            linear = Linearized(system, z + NOISE / linear.sigma_min * linear.softest)
        response = linear.response(name)
        functions = response.at_fixed_x(system.state(z).functions)
        states.append(State(functions, response.state.scalars))
    rough, state = states
    errors = SAFETY * np.nan_to_num(differences(mesh, rough, state), nan=np.inf)
    sizes = system.collocation.magnitudes(system.mesh.sample(state.functions), state.scalars)
    # Beside the solution's own change over the parameter's size, a tiny derivative counts as zero.
    natural = find.sizes / (abs(model.value_of(name)) or 1.0)
    sizes = np.maximum(sizes, NEIGHBOUR * natural)
    errors += NOISE * sizes
    state = truncation.with_tails(model, state, sizes)
    slope = replace(find, state=state, mesh=system.mesh, errors=errors, sizes=sizes)
    return Slope(slope, linear.sigma_min)


def _neighbours_mesh(model: Model, find: Find, name: str, tol: float) -> Mesh | None:
    """Return the panels of a solution nearby too. One that is zero shows none of its layers."""
    value, linear = model.value_of(name), Linearized.at(model, find)
    step = NEIGHBOUR * (abs(value) or 1.0)
    try:
        other = model.at({name: value + step})
    except (ArithmeticError, TypeError, ValueError):
        return None
    mesh = carried(find.mesh, model, other)
    start = predicted(find.state, [(step, linear.response(name))], mesh.edges)
    sharp = max(SHARPER * tol, SHARPEST)
    neighbour = Refiner(other, sharp, Deadline()).from_state(start, mesh)
    if not isinstance(neighbour, Find) or neighbour.mesh.switches is not None:
        return None
    return carried(neighbour.mesh, other, model)


def _singular(model: Model, name: str) -> ValueError:
    return ValueError(
        f"There is no sensitivity at {name} = {model.value_of(name):.10g}: the linearised problem "
        "is singular, as it is at a fold, where the derivative is infinite, or at a branch point. "
        "Use a solution beside this one."
    )


def _as_result(model: Model, find: Find, name: str, tol: float) -> Sensitivity:
    plain = as_solution(model, find, tol)
    errors = find.errors[len(find.state.functions.series) :: model.parts].tolist()
    own = replace(
        plain,
        parameters={free: plain.parameters[free] for free in plain._free},
        parameter_errors=dict(zip(plain._free, errors, strict=False)),
    )
    return Sensitivity(**vars(own), parameter=name)
