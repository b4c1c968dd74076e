"""``stability``: whether small perturbations of a steady solution grow."""

import numbers
from dataclasses import replace

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime
from fextend._refine.conversion import as_find
from fextend._refine.recheck import holds_here
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions
from fextend._results.spectra import Modes, Stability
from fextend._spectra.growth_rates import (
    COUNTING,
    continuum_grows,
    is_undecided,
    leading_modes,
    signs,
    unstable_count,
)
from fextend._spectra.mode_refinement import Outcome
from fextend._spectra.mode_report import counted, shortfalls, why_fewer
from fextend._spectra.normalization import Shapes
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._workers import numerics

# Counting may run past a time limit by this share of the search's time, or of a second.
GRACE = 0.2


def stability(problem: BVP, solution: Solution, k: int = 6, *, tol: float = 1e-10) -> Stability:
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
    tol
        The relative error wanted. It can be no less than that of the solution.

    Returns
    -------
    Stability
        The ``eigenvalues``, their ``modes``, and the number that are ``unstable``.

    Warns
    -----
    AccuracyWarning
        If a mode could not be resolved to ``tol``, or one may be missing.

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
    check_problem(problem)
    check_whole("k", k, 1)
    check_positive("tol", tol, "1e-10")
    with numerics():
        model = _model_of(problem, solution)
        find = as_find(model, solution, tol)
        if not holds_here(model, find):
            raise ValueError(
                "The solution does not solve this problem. Pass the problem that it came from, "
                "or solve this one with it as the guess."
            )
        tol = max(tol, 100 * find.error)
        outcome = leading_modes(model, find, int(k), tol)
        estimates, ordering = outcome.estimates, outcome.request.ordering
        estimates = estimates[estimates.is_credible]
        modes = estimates.modes
        estimates = estimates[ordering.sort(modes.values, modes.wavenumbers, estimates.errors)[:k]]
        name = next(n for n in ("σ", "growth rate") if n not in solution.parameters)
        shapes = Shapes.of(estimates, name, tol)
        items = tuple(
            replace(mode, parameters={**solution.parameters, **mode.parameters})
            for mode in map(shapes.solution, range(len(shapes)))
        )
    kinds, unstable = tuple(signs(estimates).tolist()), unstable_count(outcome)
    verdict = f"Unstable: {counted(unstable, 'growing mode')}." if unstable else "Stable."
    if 0 in kinds and not unstable:
        verdict = "Neutrally stable: no mode grows, but not all decay."
    if not unstable and (is_undecided(outcome) or not outcome.is_complete):
        verdict = "No growing mode is found."
    notes = [verdict, *_caveats(outcome)]
    if len(items) < k:
        notes.append(f"Found {counted(len(items), 'mode')} of the {k} asked for.")
        notes.append(why_fewer(outcome, ordering, name))
    message = " ".join([*notes, *shortfalls(shapes, outcome, False, stacklevel=2)])
    modes_found = Modes(_items=items, name=name, message=message)
    return Stability(modes=modes_found, unstable=unstable, message=message, _signs=kinds)


def with_stability(model: Model, solutions: Solutions, deadline: Deadline) -> Solutions:
    """Return the solutions with their numbers of growing modes, if the problem has a dt."""
    if not model.program.time_order:
        return solutions
    items, notes = list(solutions), []
    # A search often uses all its time, and a count takes much less.
    deadline = Deadline(deadline.at + GRACE * max(solutions.search.seconds, 1.0))
    try:
        with deadline.enforced():
            for j, solution in enumerate(solutions):
                items[j], caveats = _counted(model, solution)
                notes += caveats
    except (OutOfTime, KeyboardInterrupt):
        notes.append("There was no time to count the growing modes of each; use fx.stability.")
    message = " ".join([solutions.message, *dict.fromkeys(notes)])
    return replace(solutions, _items=tuple(items), message=message)


def _counted(model: Model, solution: Solution) -> tuple[Solution, list[str]]:
    try:
        outcome = leading_modes(model, as_find(model, solution, COUNTING), 0, COUNTING)
    except ValueError as refusal:
        return solution, [f"Where unstable is blank, growing modes were not counted. {refusal}"]
    count = unstable_count(outcome)
    is_known = count or (outcome.is_complete and not is_undecided(outcome))
    return replace(solution, unstable=count if is_known else None), _caveats(outcome)


def _caveats(outcome: Outcome) -> list[str]:
    """Return what a count of growing modes leaves open."""
    notes = []
    if continuum_grows(outcome):
        notes.append("A continuous spectrum reaches into Re σ > 0, and counts as one growing mode.")
    if outcome.selection.short_waves_grow:
        notes.append("The shortest waves grow, so there are infinitely many more than are counted.")
    elif not outcome.is_complete:
        notes.append("More modes may grow than could be counted within the size limit.")
    if is_undecided(outcome):
        notes.append("Some modes seem to grow, but could not be resolved and are not counted.")
    return notes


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
