"""``prove``: from computed solutions to a theorem."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime
from fextend._progress import Progress
from fextend._proofs.balls import check_arithmetic
from fextend._proofs.boundary_prover import BoundaryProver
from fextend._proofs.orbit_prover import OrbitProver
from fextend._proofs.prover import Prover, Resources
from fextend._results.orbit import Orbit
from fextend._results.proof import Proof
from fextend._results.solution import Solution
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.periodic import Periodic
from fextend._types import EPSILON
from fextend._workers import Workers, numerics


def prove(
    problem: BVP | Periodic,
    solutions: Solution | Iterable[Solution] | Proof | None = None,
    *,
    within: Mapping[str, tuple[Any, Any]] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Proof:
    """Prove that true solutions lie near the computed ones, and that a region holds no other.

    The proof is of the problem as it is written, with every rounding error enclosed. It may be
    partial: the result says what is proved, and what is left undecided.

    Parameters
    ----------
    problem
        A real problem on a finite domain, made of arithmetic, powers and elementary functions.
        For a `Periodic` one, only existence is proved.
    solutions
        One solution, several, or those of an earlier proof: exactly these are checked. By default
        they are searched for, and whatever the proof of "no other" turns up is added.
    within
        The region in which to prove that there is no other solution, as in ``{"u": (-5, 5)}``.
        Bounds on derivatives are derived where the equation allows.
    seed
        For the search.
    time_limit
        Stop after this many seconds, and keep what was proved. So does Ctrl-C.
    workers
        How many joblib workers share the solutions and the boxes; -1 for every core.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Proof
        It prints as a theorem.

    Raises
    ------
    ValueError
        If the problem has a part that cannot be enclosed, or the region leaves a value unbounded.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), lambda u: [u(0), u(1)], (0, 1))
    >>> proof = fx.prove(bratu, within={"u": (-5, 5)})
    >>> len(proof.solutions), proof.exists, proof.complete
    (2, True, True)
    """
    started = time.perf_counter()
    if not isinstance(problem, Periodic):
        check_problem(problem)
    check_whole("seed", seed, 0)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    given, deadline = _checked(problem, solutions), Deadline.after(time_limit)
    with numerics(), Progress(progress, "Proving", " steps") as bar:
        check_arithmetic()
        resources = Resources(Workers(workers, deadline), deadline, bar, seed, progress)
        prover: Prover = (
            OrbitProver(problem, within, resources)
            if isinstance(problem, Periodic)
            else BoundaryProver(problem, within, resources)
        )
        halt = ""
        try:
            prover.run(given)
        except OutOfTime:
            halt = "time ran out"
        except KeyboardInterrupt:
            halt = "it was interrupted"
        return prover.conclusion().proof(halt, time.perf_counter() - started)


def _checked(problem: BVP | Periodic, solutions: Any) -> list[Solution] | None:
    """Return the solutions as a list. They may come from another problem of the same shape."""
    if solutions is None:
        return None
    if isinstance(solutions, Proof):
        solutions = solutions.solutions
    is_many = isinstance(solutions, Iterable) and not isinstance(solutions, Solution | Mapping)
    items = list(solutions) if is_many else [solutions]
    is_periodic = isinstance(problem, Periodic)
    statement = problem._ode if isinstance(problem, Periodic) else problem
    for item in items:
        if not isinstance(item, Orbit if is_periodic else Solution):
            raise TypeError(
                f"solutions must be what fx.solve returns for this problem, or some of it, not "
                f"{type(item).__name__}. Refine a guess with fx.solve(problem, guess) first, and "
                "give a region as within=..."
            )
        curves, slack = item._curves, 8 * EPSILON * np.abs(statement.domain).max()
        if len(curves.series) != len(statement._components):
            fault = f"has {len(curves.series)} functions, not {len(statement._components)}"
        elif lacking := [name for name in statement.free_parameters if name not in item.parameters]:
            fault = f"has no value of {lacking[0]}"
        elif np.iscomplexobj(curves.series) and problem.dtype is float:
            fault = "is complex"
        elif not (is_periodic or np.allclose(item.domain, statement.domain, rtol=0, atol=slack)):
            fault = f"is on {item.domain}, not {statement.domain}"
        else:
            continue
        raise ValueError(
            f"A solution does not fit this problem: it {fault}. Pass solutions of the problem "
            "itself, as from fx.solve(problem)."
        )
    return items
