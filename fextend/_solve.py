"""``solve``: from a problem to all its solutions."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline
from fextend._first_order import solve_in_higher_order
from fextend._fourier_extension.extension import FourierExtension
from fextend._orbits.solve import read_region, solve_periodic
from fextend._progress import Progress
from fextend._refine.discretization import discretization_for
from fextend._refine.recheck import fingerprint
from fextend._region import Region
from fextend._results.orbit import Orbits
from fextend._results.solutions import Solutions
from fextend._search.guesses import read_guesses
from fextend._search.options import Options
from fextend._search.report import report
from fextend._search.search import Search
from fextend._spectra.solve_eigenproblem import solve_eigenproblem
from fextend._spectra.stability import with_stability
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._workers import Workers, numerics

METHODS = ("good", "bad", "newton")


class _Keywords(TypedDict, total=False):
    within: Mapping[str, tuple[Any, Any]] | None
    max_solutions: int | None
    tol: float
    n: int | None
    basis: FourierExtension | None
    method: str
    seed: int
    time_limit: float | None
    workers: int
    progress: bool | None


@overload
def solve(problem: BVP, guess: Any = None, **keywords: Unpack[_Keywords]) -> Solutions: ...
@overload
def solve(problem: Periodic, guess: Any = None, **keywords: Unpack[_Keywords]) -> Orbits: ...
def solve(
    problem: BVP | Periodic,
    guess: Any = None,
    *,
    within: Mapping[str, tuple[Any, Any]] | None = None,
    max_solutions: int | None = None,
    tol: float = 1e-10,
    n: int | None = None,
    basis: FourierExtension | None = None,
    method: str = "good",
    seed: int = 0,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Solutions:
    """Find the solutions of a boundary value problem.

    Rough solutions come from shooting, where that applies, and from deflated Gauss–Newton runs
    from many starts. Each is refined until ``tol`` holds off its grid. The search ends when its
    checks agree that there is no other, which is evidence of completeness and not proof.

    A linear eigenvalue problem goes to ``eigs``, and its modes come in order. If the problem has a
    time derivative, each solution's ``unstable`` is its number of growing modes. A `Periodic`
    problem gives its equilibria and periodic orbits, as `Orbits`.

    Parameters
    ----------
    problem
        The equations and conditions.
    guess
        A number, a function of ``x`` or an earlier ``Solution``; a tuple of these for a system;
        or a list of guesses. They are tried first, so with ``max_solutions=1`` this is the
        classical solver.
    within
        Where to look, as in ``{"u": (0, 100), "u'": (-np.inf, 5)}``: closed ranges for unknowns,
        their derivatives and free parameters. Solutions that leave them anywhere are not listed,
        and the verdict speaks of this region alone.
    max_solutions
        Return the simplest this many. With a guess, stop at the first this many.
    tol
        The error wanted, relative to the solution's size.
    n
        Return the solutions with modes −n..n on each panel between breakpoints, and the error
        that they have there. At most 512. By default the resolution adapts.
    basis
        A ``FourierExtension`` on the problem's domain, in which to compute every solution as the
        paper does. Each then has ``coefficients``, and the error that it has in that basis.
    method
        ``"good"`` or ``"bad"`` deflated Gauss–Newton, or deflated ``"newton"``.
    seed
        The same arguments give the same solutions in the same order, unless time runs out.
    time_limit
        Stop after this many seconds, and keep what was found. So does Ctrl-C.
    workers
        How many joblib workers to use; -1 for every core. The result does not depend on it.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Solutions
        A sequence, perhaps empty, that says why the search ended.

    Warns
    -----
    AccuracyWarning
        If a solution could not be resolved to ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), lambda u: [u(0), u(1)], (0, 1))
    >>> [f"{u(0.5):.9f}" for u in fx.solve(bratu)]
    ['0.640146696', '1.975266971']
    """
    started = time.perf_counter()
    if not isinstance(problem, Periodic):
        check_problem(problem)
    elif n is not None or basis is not None:
        raise ValueError("An orbit's resolution adapts, so leave out n and basis. Choose tol.")
    check_positive("tol", tol, "1e-10")
    check_whole("seed", seed, 0)
    if max_solutions is not None:
        check_whole("max_solutions", max_solutions, 1)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose one of {', '.join(METHODS)}.")
    region = (
        read_region(problem, within)
        if isinstance(problem, Periodic)
        else Region.read(within, problem)
    )
    options = Options(max_solutions, tol, method, seed, Deadline.after(time_limit), region=region)
    if n is None and basis is None:
        again = partial(solve, method=method, seed=seed, workers=workers, progress=progress)
        limits = max_solutions, tol, region, options.deadline
        if (found := solve_in_higher_order(again, problem, guess, *limits)) is not None:
            return found
    with numerics(), Progress(progress, "Searching", " runs") as bar:
        if isinstance(problem, Periodic):
            return solve_periodic(problem, guess, options, workers, bar)
        model = Model(problem)
        discretization = discretization_for(model, tol, options.deadline, n, basis, method)
        pool = Workers(workers, options.deadline, partial(fingerprint, model))

        def search(guess: Any, most: int | None) -> Solutions:
            guesses = read_guesses(model, guess)
            run = Search(model, replace(options, max_solutions=most), pool, bar, discretization)
            return report(run, run.run(guesses), started)

        if model.eigenproblem:
            is_refitted = n is not None or basis is not None
            solutions = solve_eigenproblem(model, guess, options, search, is_refitted)
        else:
            solutions = search(guess, max_solutions)
        return with_stability(model, solutions, options.deadline)
