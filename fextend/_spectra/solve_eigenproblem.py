"""What ``solve`` returns for a linear eigenvalue problem: its modes, in order."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._clock import OutOfTime
from fextend._refine.conversion import as_find
from fextend._region import Region
from fextend._results.solution import Solution
from fextend._results.solutions import SearchReport, Solutions, StopReason
from fextend._results.spectra import Modes
from fextend._search.options import Options
from fextend._spectra.amplitude import Scaling, scalings
from fextend._spectra.eigenproblem import Spectrum, first_modes
from fextend._spectra.mode_report import counted, gaps, shortfalls, why_fewer
from fextend._spectra.normalization import Shapes
from fextend._spectra.pencil_size import TooLarge
from fextend._spectra.window import Window
from fextend._statement.model import Model

# With no max_solutions, this many modes are listed.
USUAL_COUNT = 10
# At most this many times as many are looked at, if some give no solution.
WIDEST = 4
# So many modes are looked at to get to a window of eigenvalues, or across it.
MOST_FOR_WINDOW = 400

Searcher = Callable[[Any, int | None], Solutions]


def solve_eigenproblem(
    model: Model, guess: Any, options: Options, search: Searcher, is_refitted: bool
) -> Solutions:
    """Return the solutions that guesses lead to, and then the first modes.

    ``search(guess, max_solutions)`` is the general solver. It takes over if the amplitude
    condition is not a power of the amplitude, and puts the modes in the user's own basis if they
    are to be ``refitted``.
    """
    assert model.eigenproblem
    started, most, place = time.perf_counter(), options.max_solutions, model.eigenproblem.amplitude
    if place is None and (guess is not None or is_refitted):
        raise ValueError(
            "With no amplitude condition, a guess, n or basis cannot be used. Add one, such as "
            "u.diff()(a) - 1, or choose the modes with fx.eigs(problem, k, sigma=...)."
        )
    guesses = len(guess) if isinstance(guess, list | Solutions | Modes) else int(guess is not None)
    first = search(guess, min(guesses, most or guesses)) if guesses else None
    if first is not None and (len(first) == most or first.stop_reason in _CUT_SHORT):
        return first
    try:
        with options.deadline.enforced():
            listing = _listing(model, most, options.tol, options.region)
    except (OutOfTime, KeyboardInterrupt) as error:
        reason = StopReason.TIME_LIMIT if isinstance(error, OutOfTime) else StopReason.INTERRUPTED
        listing = [], reason, _CUT_SHORT[reason]
    except TooLarge:
        if place is None:
            raise
        listing = None
    if listing is None:
        return search(guess, most)
    modes, reason, message = listing
    if is_refitted and modes:
        modes = list(refitted := search(modes, len(modes)))
        reason = refitted.stop_reason if refitted.stop_reason in _CUT_SHORT else reason
        message += f" In the basis that was asked for: {refitted.message}"
    known = list(first or ())
    if len(known) < guesses:
        message += f" {guesses - len(known)} of the guesses led to no further solution."
    for find in (as_find(model, solution, options.tol) for solution in known):
        modes = [mode for mode in modes if not find.is_same(as_find(model, mode, options.tol))]
    items = (*known, *modes)[:most]
    return Solutions(
        _items=items,
        stop_reason=reason,
        message=f"{counted(len(items), 'solution').capitalize()} found{message}",
        search=SearchReport(
            seconds=time.perf_counter() - started,
            hits=(1,) * len(items),
            chance_of_more=float(reason is not StopReason.SATURATED),
            histories=tuple((mode.residual,) for mode in items),
        ),
    )


_CUT_SHORT = {
    StopReason.TIME_LIMIT: " before the time limit. There may be more.",
    StopReason.INTERRUPTED: " before the interruption. There may be more.",
}


def _listing(
    model: Model, most: int | None, tol: float, region: Region
) -> tuple[list[Solution], StopReason, str] | None:
    """Return the solutions, why there are no more, and the sequel to "3 solutions found"."""
    assert model.eigenproblem
    place, wanted = model.eigenproblem.amplitude, most or USUAL_COUNT + 1
    k, window = wanted, Window(model, region)
    widest = max(WIDEST * wanted, MOST_FOR_WINDOW * window.is_given)
    while True:
        spectrum = first_modes(model, k, window.ordering, tol)
        shapes = spectrum.shapes
        values = shapes.estimates.modes.values
        scaled = (
            [Scaling([] if value.imag and not model.is_complex else [1.0]) for value in values]
            if place is None
            else scalings(shapes, place)
        )
        if scaled is None:
            return None
        unscaled = [j for j, scaling in enumerate(scaled) if not scaling.factors]
        if region:
            scaled = [_inside(region, shapes, j, scaling) for j, scaling in enumerate(scaled)]
        usable = [j for j, scaling in enumerate(scaled) if scaling.factors]
        has_enough = (sum(len(each.factors) for each in scaled) if most else len(usable)) >= wanted
        has_enough &= bool(most) or window.ordering is None  # A bounded window is listed whole.
        is_covered = window.is_covered(spectrum.ordering, values) and not has_enough
        if has_enough or is_covered or len(shapes) < k or k >= widest:
            break
        k *= 2
    errors = shapes.estimates.errors
    is_multiple = (np.abs(values[:, None] - values) <= errors[:, None] + errors).sum(axis=1) > 1
    listed = usable[: most or USUAL_COUNT] if has_enough else usable
    if window.ordering:
        listed.sort(key=lambda j: values[j].real)
    modes = [
        replace(
            shapes.solution(j, factor, scaled[j].doubt),
            isolated=scaled[j].isolated and not (is_multiple[j] and place is not None),
        )
        for j in listed
        for factor in scaled[j].factors
    ][:most]
    reason, sequel = _ending(spectrum, has_enough, len(shapes) < k, most)
    if is_covered:
        is_sure = not gaps(spectrum.outcome, shapes)
        reason, sequel = StopReason.SATURATED if is_sure else StopReason.UNRESOLVED, "."
    is_open = reason is StopReason.UNRESOLVED or (region and reason is StopReason.WORK_LIMIT)
    if not modes and not is_open:
        reason = StopReason.NONE_FOUND
    which = f"with {region}" if region else spectrum.ordering
    notes = [sequel, f"The problem is linear, and these are its modes {which}."]
    passed = [j for j in unscaled if not has_enough or j < max(listed)]
    if passed:
        notes.append(
            f"Left out: {counted(len(passed), 'mode')} that the amplitude condition cannot scale, "
            "or that a real problem cannot have. fx.eigs lists every mode."
        )
    if not all(mode.isolated for mode in modes):
        notes.append("Where the amplitude condition leaves a mix or a phase free, one is listed.")
    notes += shortfalls(shapes.only(listed), spectrum.outcome, len(shapes) < k, stacklevel=4)
    return modes, reason, " ".join(notes)


def _inside(region: Region, shapes: Shapes, j: int, scaling: Scaling) -> Scaling:
    """Keep the multiples of a mode that lie in a region."""
    factors = [f for f in scaling.factors if region.contains(shapes.solution(j, f, scaling.doubt))]
    return scaling._replace(factors=factors)


def _ending(
    spectrum: Spectrum, has_enough: bool, is_exhausted: bool, most: int | None
) -> tuple[StopReason, str]:
    outcome = spectrum.outcome
    if has_enough and most:
        return StopReason.MAX_SOLUTIONS, ", as asked. There may be more."
    if has_enough:
        return StopReason.MORE_REMAIN, ", and more remain. Raise max_solutions for others."
    if not is_exhausted:
        return StopReason.WORK_LIMIT, f" among the first {len(spectrum.shapes)} modes."
    is_sure = outcome.is_complete and outcome.estimates.is_credible.all()
    why = why_fewer(outcome, spectrum.ordering, spectrum.shapes.name)
    return StopReason.SATURATED if is_sure else StopReason.UNRESOLVED, f". {why}"
