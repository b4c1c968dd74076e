"""Turning a search's tally into the result."""

import math
import time
import warnings

from fextend._refine.conversion import as_solution
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._search.search import Search
from fextend._search.tally import Tally


def report(search: Search, stopped: StopReason | None, started: float) -> Solutions:
    """Return the solutions, guessed ones first and then the simplest.

    ``stopped`` is what ended the search from outside, if anything did.
    """
    model, tally, tol = search.model, search.tally, search.options.tol
    discretization, entries = search.collector.discretization, tally.pursued
    if len(entries) > 1:
        entries = sorted(entries, key=lambda entry: entry.order)
    finds, cut_short = discretization.reported([entry.find for entry in entries])
    reason, message = search.verdict(cut_short or stopped)
    worst = max((find.error for find in finds if find.isolated), default=0.0)
    if worst > tol:
        cause = discretization.remedy or _why_unresolved(tol)
        shortfall = f"Not resolved to tol = {tol:g}: the relative error is {worst:.1e}. {cause}"
        message += " " + shortfall
        if discretization.remedy is None:
            warnings.warn(shortfall, AccuracyWarning, stacklevel=4)
    miss = tally.nearest_miss
    return Solutions(
        _items=tuple(as_solution(model, find, tol) for find in finds),
        stop_reason=reason,
        message=message,
        search=SearchReport(
            runs=tally.runs,
            steps=tally.steps,
            seconds=time.perf_counter() - started,
            hits=tuple(entry.hits for entry in entries),
            chance_of_more=_chance_of_more(tally, reason),
            discarded=tally.flaws.total(),
            best_residual=miss.residual if math.isfinite(miss.residual) else math.nan,
            worst_x=miss.worst_x,
            histories=tuple(entry.history for entry in entries),
        ),
    )


def _chance_of_more(tally: Tally, reason: StopReason) -> float:
    if reason in (StopReason.MORE_REMAIN, StopReason.NOT_ISOLATED):
        return 1.0
    return 0.0 if reason is StopReason.UNIQUE else tally.chance_of_more


def _why_unresolved(tol: float) -> str:
    if tol < 1e-13:
        return "Floating point allows no more; ask for 1e-13 or looser."
    return (
        "The problem is singular or badly conditioned, as at a fold or a free boundary; ask for "
        "a looser tol."
    )
