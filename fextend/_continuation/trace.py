"""``trace``: from a problem and a range of one parameter to all its branches."""

import math
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline
from fextend._continuation.account import report
from fextend._continuation.diagram import Diagram
from fextend._continuation.subject import Request
from fextend._continuation.subjects import subject_of
from fextend._continuation.tracer import Tracer
from fextend._paths.family import NEAR_ZERO
from fextend._progress import Progress
from fextend._refine.recheck import fingerprint
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic
from fextend._workers import Workers, numerics

MOST_SAMPLES = 10_000
# In a range narrower than this share of its values, rounding hides how the parameter acts.
NARROWEST = 1e-9
# Inner values are shifted by this share of their spacing, off the round numbers and centres of
# symmetry at which problems tend to be singular.
SHIFT = 0.0731
# A range whose ends differ by this factor spans decades.
DECADES = 30.0


def trace(
    problem: BVP | Periodic,
    name: str,
    interval: tuple[float, float],
    *,
    guess: Any = None,
    follow: Literal["all", "connected", "branch"] = "all",
    within: Mapping[str, Any] | None = None,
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
        A `Solution` is meant for the value that it has.
    follow
        ``"branch"`` follows only the guess's branch, and ``"connected"`` also those that can be
        reached from it. Neither searches, unless there is no guess: then for one solution.
    within
        A region, as in `solve`. A branch ends exactly where it leaves.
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
    low, high = checked_interval(interval)
    if follow not in ("all", "connected", "branch"):
        raise ValueError(f'follow must be "all", "connected" or "branch", not {follow!r}.')
    check_whole("samples", samples, 3)
    if samples > MOST_SAMPLES:
        raise ValueError(f"samples = {samples} is past the limit of {MOST_SAMPLES}. Use fewer.")
    check_positive("tol", tol, "1e-10")
    check_whole("seed", seed, 0)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    home = home_value(problem, name, guess)
    stops = _sample_values(low, high, samples, home)
    deadline = Deadline.after(time_limit)
    request = Request(name, low, high, float(tol), deadline, guess, within, stops=stops)
    with numerics(), Progress(progress, f"Tracing {name}", " values") as bar:
        subject = subject_of(problem, request)
        pool = Workers(workers, deadline, partial(fingerprint, subject.family.model(stops[0])))
        tracer = Tracer(subject, seed, pool, bar, follow)
        tracer.run(home)
        return report(tracer)


def checked_interval(interval: Any) -> tuple[float, float]:
    """Return the two ends of a range, the lower first."""
    try:
        ends = tuple(interval)
    except TypeError:
        ends = ()
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
        raise TypeError(f"The range must be two real numbers, as in (0.1, 4), not {interval!r}.")
    low, high = sorted(map(float, ends))
    if not math.isfinite(high - low):
        raise ValueError(f"The range {interval!r} is not finite. Give two finite ends.")
    if not high - low > NARROWEST * max(abs(low), abs(high)):
        raise ValueError(
            f"The range {interval!r} is empty, or too narrow to follow. Give ends that differ, or "
            "use fx.solve for one value."
        )
    return low, high


def home_value(problem: Any, name: Any, guess: Any) -> float:
    """Return the value that the guess is meant for. A faulty name is refused later."""
    first = guess[0] if isinstance(guess, list | tuple | Solutions) and len(guess) else guess
    for owner in (guess, first, problem):
        if isinstance(name, str) and (owner is problem or isinstance(owner, Solution)):
            value: Any = getattr(owner, "parameters", {}).get(name)
            if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iufc":
                return complex(value).real
    return 0.0


def _sample_values(low: float, high: float, count: int, own: float) -> tuple[float, ...]:
    """Return the values to search at: the middle, the ends, the rest, and the problem's own.

    Over decades, the inner ones are spaced half by difference and half by ratio.
    """
    shares = (np.arange(1, count - 1) + SHIFT) / (count - 1)
    inner = low + shares * (high - low)
    if np.sign(low) == np.sign(high) and not 1 / DECADES < high / low < DECADES:
        grid = np.geomspace(low, high, 400)
        inner = np.interp(shares, (np.linspace(0, 1, 400) + (grid - low) / (high - low)) / 2, grid)
    # At zero a term drops out, and with it often the solutions or their isolation.
    inset = NEAR_ZERO * (high - low) / 2
    values: list[float] = sorted(inner.tolist(), key=lambda v: abs(v - inner[len(inner) // 2]))
    values = [*values[:1], low or inset, high or -inset, *values[1:]]
    return (*values, own) if own and low <= own <= high and own not in values else (*values,)
