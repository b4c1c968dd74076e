"""``stability``: whether small perturbations of a steady solution grow."""

import contextlib
import numbers
import warnings
from dataclasses import replace

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime
from fextend._refine.conversion import as_find
from fextend._refine.outcome import Find
from fextend._refine.recheck import holds_here
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, Solutions
from fextend._results.spectra import Modes, Stability
from fextend._spectra.eigensolver import NoSpectrum
from fextend._spectra.growth_rates import COUNTING, Count, count_growing, leading_modes, signs
from fextend._spectra.mode_report import counted, gaps, shortfalls, why_fewer
from fextend._spectra.normalization import Shapes
from fextend._spectra.ordering import read_ordering
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._workers import numerics

# A search often uses all its time, and a count takes little. It may overrun by so many seconds.
COUNTING_SECONDS = 0.7


def stability(
    problem: BVP,
    solution: Solution,
    k: int = 6,
    *,
    sigma: complex | None = None,
    tol: float = 1e-10,
    time_limit: float | None = None,
) -> Stability:
    """Return the growth rates σ of perturbations exp(σt) of a steady solution.

    Parameters
    ----------
    problem
        A problem with time derivatives, written as ``u.dt()`` or ``u.dt(2)``. An equation with
        none is a constraint. A free parameter, such as a front's speed, is held at its value.
    solution
        One of its solutions. It may be from a diagram: its own values of the parameters are used.
    k
        How many growth rates to list, by falling real part. Every growing mode is counted,
        whether it is listed or not.
    sigma
        List the rates nearest to this number instead, nearest first. The count is the same.
    tol
        The relative error wanted. It can be no less than that of the solution.
    time_limit
        Seconds after which to give up. What is not known by then is left out.

    Returns
    -------
    Stability
        The ``eigenvalues``, their ``modes``, and the number that are ``unstable``.

    Warns
    -----
    AccuracyWarning
        If a mode could not be resolved to ``tol``, one may be missing, or the number that grow
        cannot be told. That number is then ``None``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> reactor = fx.BVP(
    ...     lambda x, u: u.diff(2) + 3 * np.exp(u) - u.dt(), lambda u: [u(0), u(1)], (0, 1)
    ... )
    >>> cool, hot = fx.solve(reactor)
    >>> fx.stability(reactor, hot, k=2).eigenvalues.round(6)
    array([  7.013447, -27.312651])
    """
    if isinstance(problem, Periodic):
        raise TypeError(
            "The solutions of a Periodic problem carry their stability. Read an orbit's "
            "multipliers, an equilibrium's eigenvalues, or the unstable of either."
        )
    check_problem(problem)
    check_whole("k", k, 1)
    check_positive("tol", tol, "1e-10")
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    ordering, deadline = read_ordering(None, sigma), Deadline.after(time_limit)
    with numerics():
        model = _model_of(problem, solution)
        find = as_find(model, solution, tol)
        if not holds_here(model, find):
            raise ValueError(
                "The solution does not solve this problem. Pass the problem that it came from, "
                "or solve this one with it as the guess."
            )
        name = next(n for n in ("σ", "growth rate") if n not in solution.parameters)
        count, shapes = Count(0, doubt="The growing modes were not counted."), None
        with contextlib.suppress(OutOfTime), deadline.enforced():
            tol = max(tol, 100 * find.error)
            # The leading modes include all that grow, unless the list is another or is cut short.
            if ordering is not None or time_limit is not None:
                count = _count(model, find)
            outcome = leading_modes(model, find, int(k), tol, ordering)
            if ordering is None:
                own = count_growing(outcome)
                count = _count(model, find) if own.doubt or own.caveats else own
            estimates = outcome.estimates[outcome.estimates.is_credible]
            modes, order = estimates.modes, outcome.request.ordering
            places = order.sort(modes.values, modes.wavenumbers, estimates.errors)
            shapes = Shapes.of(estimates[places[:k]], name, tol)
        items = tuple(
            replace(mode, parameters={**solution.parameters, **mode.parameters})
            for mode in (shapes.solutions() if shapes else ())
        )
    kinds = tuple(signs(shapes.estimates).tolist()) if shapes else ()
    notes = [_verdict(count), *count.caveats]
    if shapes is None:
        notes.append("The time limit passed before any rate was confirmed.")
        warnings.warn(" ".join(notes), AccuracyWarning, stacklevel=2)
    else:
        if count.doubt:
            warnings.warn(count.doubt, AccuracyWarning, stacklevel=2)
        if len(items) < k:
            notes.append(f"Found {counted(len(items), 'mode')} of the {k} asked for.")
            notes.append(why_fewer(outcome, order, name))
        elif ordering is not None and not gaps(outcome, shapes):
            notes.append(f"The rates listed are those {ordering}.")
        notes += shortfalls(shapes, outcome, len(items) < k or bool(count.caveats), stacklevel=2)
    message = " ".join(notes)
    modes_found = Modes(_items=items, name=name, message=message)
    return Stability(modes=modes_found, unstable=count.unstable, message=message, _signs=kinds)


def with_stability(model: Model, solutions: Solutions, deadline: Deadline) -> Solutions:
    """Return the solutions with their numbers of growing modes, if the problem has a dt."""
    if not model.program.time_order:
        return solutions
    items, notes = list(solutions), list[str]()
    try:
        with Deadline(deadline.at + COUNTING_SECONDS).enforced():
            for j, solution in enumerate(solutions):
                items[j], caveats = _counted(model, solution)
                notes += caveats
    except OutOfTime:
        notes.append("There was no time to count the growing modes of each; use fx.stability.")
    except KeyboardInterrupt:
        notes.append("Counting the growing modes was interrupted; use fx.stability.")
    message = " ".join([solutions.message, *dict.fromkeys(notes)])
    return replace(solutions, _items=tuple(items), message=message)


def _count(model: Model, find: Find) -> Count:
    return count_growing(leading_modes(model, find, 0, COUNTING))


def _counted(model: Model, solution: Solution) -> tuple[Solution, tuple[str, ...]]:
    try:
        count = _count(model, as_find(model, solution, COUNTING))
    except (NoSpectrum, np.linalg.LinAlgError) as refusal:
        return solution, (f"Where unstable is blank, growing modes were not counted. {refusal}",)
    if count.doubt:
        warnings.warn(count.doubt, AccuracyWarning, stacklevel=4)
    caveats = (f"Where unstable is blank: {count.doubt}",) if count.doubt else count.caveats
    return replace(solution, unstable=count.unstable), caveats


def _verdict(count: Count) -> str:
    growing = counted(count.growing, "growing mode")
    if count.doubt:
        return f"Unstable: at least {growing}. {count.doubt}" if count.growing else count.doubt
    if count.growing:
        return f"Unstable: {'at least ' * bool(count.caveats)}{growing}."
    return "Neutrally stable: no mode grows, but not all decay." if count.neutral else "Stable."


def _model_of(problem: BVP, solution: Solution) -> Model:
    """Return the problem at a solution's values of the parameters, if they belong together."""
    if not isinstance(solution, Solution):
        raise TypeError(
            f"solution must be one Solution, such as fx.solve(problem)[0], not "
            f"{type(solution).__name__}."
        )
    values = {
        name: value
        for name, value in solution.parameters.items()
        if isinstance(value, numbers.Complex) and name in problem.parameters
    }
    model = Model(problem, values)
    if not model.program.time_order:
        u = problem.unknowns[0]
        raise ValueError(
            "The problem has no time derivative, so it does not say how perturbations evolve. "
            f"Write one where it belongs, as in {u}.diff(2) + f({u}) - {u}.dt() for a diffusion "
            f"or {u}.dt(2) for a wave. The steady solutions stay the same."
        )
    series = solution._curves.series
    for what, same in (
        ("unknowns", len(series) == model.components),
        ("domain", model.problem.domain == solution.domain),
        ("dtype", model.is_complex == np.iscomplexobj(series)),
        ("free parameters", {*problem.free_parameters} <= {*solution.parameters}),
    ):
        if not same:
            raise ValueError(
                f"The solution differs from this problem in its {what}. Pass a whole solution, "
                "and the problem that it came from."
            )
    return model
