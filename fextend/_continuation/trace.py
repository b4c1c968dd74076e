"""``trace``: from a problem and a range of one parameter to all its branches."""

from dataclasses import replace
from functools import partial
from typing import Any

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime
from fextend._continuation.account import report
from fextend._continuation.curve import reason_for
from fextend._continuation.diagram import Diagram
from fextend._continuation.family import Family, check_parameter, checked_interval
from fextend._continuation.seeds import sample_values
from fextend._continuation.tracer import Halt, Tracer
from fextend._progress import Progress
from fextend._refine.limits import check_size
from fextend._refine.recheck import fingerprint
from fextend._search.guesses import read_guesses
from fextend._statement.bvp import BVP, check_problem
from fextend._workers import Workers, numerics

MOST_SAMPLES = 10_000


def trace(
    problem: BVP,
    name: str,
    interval: tuple[float, float],
    *,
    guess: Any = None,
    samples: int = 9,
    tol: float = 1e-10,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Diagram:
    """Follow every branch of solutions, connected or not, over a range of one parameter.

    The deflated search runs at values across the range. Each solution that is on no known branch
    is followed both ways by pseudo-arclength continuation, which locates the folds and branch
    points that it passes and switches onto the branches that cross there.

    Parameters
    ----------
    problem
        The equations and conditions.
    name
        The parameter to vary: one of ``problem.parameters``.
    interval
        The two ends of its range, in either order.
    guess
        As in `solve`. It is meant for the problem's own value, and its branch is followed first.
    samples
        How many values to search at, both ends included. The problem's own value is searched too.
        A loop that meets no other branch is found only if one of them falls within it.
    tol
        The error wanted, relative to each solution's size.
    seed
        The same arguments give the same diagram, unless time runs out.
    time_limit
        Stop after this many seconds, and keep what was traced. So does Ctrl-C.
    workers
        How many joblib workers to use; -1 for every core. The result does not depend on it.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Diagram
        The branches, perhaps none, with their folds and branch points.

    Warns
    -----
    AccuracyWarning
        If a fold or a branch point could not be resolved to ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(
    ...     lambda x, u, lam: u.diff(2) + lam * np.exp(u),
    ...     bc=lambda u: [u(0), u(1)],
    ...     domain=(0, 1),
    ...     parameters={"lam": 1.0},
    ... )
    >>> diagram = fx.trace(bratu, "lam", (0.1, 4))
    >>> print(f"{diagram.folds[0].parameters['lam']:.10f}")
    3.5138307191
    """
    check_problem(problem)
    check_parameter(problem, name)
    low, high = checked_interval(interval)
    check_whole("samples", samples, 3)
    if samples > MOST_SAMPLES:
        raise ValueError(f"samples = {samples} is past the limit of {MOST_SAMPLES}. Use fewer.")
    check_positive("tol", tol, "1e-10")
    check_whole("seed", seed, 0)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    family = Family(problem, name, low, high, float(tol), Deadline.after(time_limit))
    with numerics(), Progress(progress, f"Tracing {name}", " values") as bar:
        values = sample_values(family, samples)
        model = family.model(values[0])
        check_size(model, None)
        guesses = read_guesses(model, guess)
        pool = Workers(workers, family.deadline, partial(fingerprint, model))
        tracer = Tracer(replace(family, searched=tuple(values)), guesses, seed, pool, bar)
        halted = None
        try:
            with family.deadline.enforced():
                tracer.run()
        except Halt as halt:
            halted = halt.args[0]
        except (OutOfTime, KeyboardInterrupt) as halt:
            halted = reason_for(halt)
        return report(tracer, halted)
