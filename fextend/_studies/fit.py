"""``fit``: from data to every set of parameters that explains them."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fextend._clock import OutOfTime
from fextend._progress import Progress
from fextend._refine.size_limit import check_size
from fextend._region import Region
from fextend._results.fits import Fits
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, StopReason
from fextend._search.options import Options
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._studies.arguments import check_real_parameter, checked_limits
from fextend._studies.fitter import MOST_SHEETS, Fitter, Stop
from fextend._studies.misfit import Misfit, described
from fextend._studies.sheet import ParameterSpace
from fextend._workers import numerics

_ENDINGS = {
    StopReason.SATURATED: "Further starts found no better one, which is evidence and not proof.",
    StopReason.NONE_FOUND: "",
    StopReason.MAX_SOLUTIONS: "The search stopped there, as asked, so there may be better ones.",
    StopReason.MORE_REMAIN: f"The solutions seem endless, and at most {MOST_SHEETS} sheets of them "
    "were tried. Bound the unknowns with within, or give a guess.",
    StopReason.NOT_ISOLATED: "Solutions that are not isolated were left out: add a condition.",
    StopReason.UNRESOLVED: "A search for other solutions was not conclusive, so there may be more.",
    StopReason.WORK_LIMIT: "A limit on work was reached, so there may be more. Narrow the ranges "
    "with within.",
    StopReason.TIME_LIMIT: "The time limit passed, so there may be more, and better ones.",
    StopReason.INTERRUPTED: "The search was interrupted, so there may be more, and better ones.",
}


def fit(
    problem: BVP,
    residual: Callable[[Solution], Any],
    names: Iterable[str],
    *,
    within: Any = None,
    guess: Any = None,
    max_solutions: int | None = None,
    tol: float = 1e-10,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Fits:
    """Find every set of parameters that explains some data, on whichever branch of solutions.

    Deflated Gauss–Newton searches the parameters on each sheet of solutions, with a Jacobian from
    the sensitivities. A trial value that has no solution is stepped back from.

    Parameters
    ----------
    problem
        The equations and conditions. Its values of the parameters are the first start.
    residual
        Gives the misfits for a ``Solution``, as in ``lambda u: (u(x) - data) / sigma``.
    names
        The parameters to fit, from ``problem.parameters``.
    within
        Ranges for those parameters, and any for the solution as in `solve`. It says where to look:
        a minimum that is held only by the end of a range is not listed.
    guess
        As in `solve`, for the problem's own values. Its sheet is tried first.
    max_solutions
        Stop at this many fits. They are the first found, so 1 gives the classical local fit.
    tol
        The error wanted in each solution, relative to its size.
    seed
        The same arguments give the same fits, unless time runs out.
    time_limit
        Stop after this many seconds, and keep what was found. So does Ctrl-C.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Fits
        The local minima of half the sum of squares, the best first, with their standard errors.

    Warns
    -----
    AccuracyWarning
        If the solution of a fit could not be resolved to ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> decay = fx.BVP(
    ...     lambda x, u, k: u.diff() + k * u, lambda u: [u(0) - 1], (0, 1), parameters={"k": 1.0}
    ... )
    >>> x = np.array([0.2, 0.5, 0.9])
    >>> best = fx.fit(decay, lambda u: u(x) - np.exp(-3 * x), ["k"], max_solutions=1)[0]
    >>> print(f"{best.parameters['k']:.8f}")
    3.00000000
    """
    check_problem(problem)
    if not callable(residual):
        raise TypeError(
            "residual must be a function of a solution, as in lambda u: u(x) - data, not "
            f"{type(residual).__name__}."
        )
    chosen = _checked_names(problem, names)
    deadline = checked_limits(max_solutions, tol, seed, time_limit)
    region = Region.read(within, problem, chosen)
    box = np.array([region.ranges.get(name, (-math.inf, math.inf)) for name in chosen]).T
    start = _start(np.array([np.real(problem.parameters[name]) for name in chosen], float), box)
    widths = np.where(np.isfinite(box[1] - box[0]), box[1] - box[0], 1.0)
    options = Options(max_solutions, tol, "good", seed, deadline, region=region.without(*chosen))
    with numerics(), Progress(progress, "Fitting", " solves") as bar:
        model = Model(problem)
        check_size(model, None)
        space = ParameterSpace(
            model, chosen, np.where(start != 0, np.abs(start), widths), tol, deadline
        )
        fitter = Fitter(problem, space, Misfit(residual), box, options, bar)
        try:
            with deadline.enforced():
                fitter.run(start, guess)
            reason = fitter.reason
        except Stop as stop:
            reason = stop.args[0]
        except OutOfTime:
            reason = StopReason.TIME_LIMIT
        except KeyboardInterrupt:
            reason = StopReason.INTERRUPTED
    fits = _report(fitter, reason)
    if fitter.misfit.is_square:
        warnings.warn(
            "The residuals are a square matrix, as when a column of data is subtracted from a row "
            "of values. Flatten the data with ravel(), or the residuals if they are meant so.",
            stacklevel=2,
        )
    if not all(each.solution.resolved for each in fits):
        message = f"The solution of a fit is not resolved to tol = {tol:g}; each gives its error."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fits


def _checked_names(problem: BVP, names: Any) -> tuple[str, ...]:
    chosen = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    for name in chosen:
        check_real_parameter(problem, name)
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f'Name each parameter to fit once, as in ["m", "h"], not {names!r}.')
    return chosen


def _start(own: Any, box: Any) -> Any:
    """Return the problem's values, each moved inside its range if it is not there."""
    low, high = box
    with np.errstate(invalid="ignore"):
        above, below = low + np.maximum(np.abs(low), 1), high - np.maximum(np.abs(high), 1)
        beside = np.where(own <= low, above, below)
        inside = np.where(np.isfinite(high - low), (low + high) / 2, beside)
    return np.where((low < own) & (own < high), own, inside)


def _report(fitter: Fitter, reason: StopReason) -> Fits:
    # Of fits that are equally good, such as aliases, the one found first stays first.
    fits = sorted(fitter.fits, key=lambda each: float(f"{max(each.cost, fitter.least_cost):.8g}"))
    count, sheets = len(fits), len(fitter.sheets)
    sentences = [
        f"{count or 'No'} fit{'s' * (count > 1)} found, on {sheets} sheet{'s' * (sheets > 1)} of "
        "solutions."
        if sheets
        else "No fit found, since no solution was found at any values tried. Start from values at "
        "which fx.solve finds one.",
        _ENDINGS[reason],
        fits[0]._caveat if fits else "",
    ]
    if fitter.lowest and fitter.is_outdone:
        cost, site = fitter.lowest
        sentences.append(
            f"The cost falls to {cost:.4g} at {described(site)}, which is not known to be a "
            "minimum: the best fit may lie beyond the ranges, at a fold, or at infinity."
        )
    if fitter.abandoned:
        sentences.append(
            f"The search of {len(fitter.abandoned)} sheet(s) was cut short, after many solves with "
            "no gain."
        )
    if fitter.refusals:
        sentences.append(
            f"{fitter.refusals.total()} trial(s) were rejected because the residuals had "
            f"no value; for example, {next(iter(fitter.refusals)).rstrip('.')}."
        )
    message = " ".join(filter(None, sentences))
    return Fits(_items=tuple(fits), names=fitter.space.names, stop_reason=reason, message=message)
