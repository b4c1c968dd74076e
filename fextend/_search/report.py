"""Turning a search's tally into the result, with an honest account of it."""

import math
import time
import warnings

from fextend._discrete.mesh import MOST_ENTRIES
from fextend._refine.conversion import as_solution
from fextend._refine.outcome import Flaw
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._search.scope import scope
from fextend._search.search import Search
from fextend._search.tally import Tally
from fextend._statement.model import Model

_ENDED_BY_ITSELF = (StopReason.SATURATED, StopReason.UNIQUE)
# What follows "3 solutions found".
_SEQUELS = {
    StopReason.SATURATED: ", and every check agrees that there is no other within its reach. "
    "This is evidence, not proof.",
    StopReason.UNIQUE: ". The problem is linear, so there is no other.",
    StopReason.MAX_SOLUTIONS: ", as asked. There may be more.",
    StopReason.MORE_REMAIN: ", and more remain, perhaps infinitely many. These are the simplest "
    "that were reached; raise max_solutions or give a guess for others.",
    StopReason.UNRESOLVED: ", but more are likely that could not be resolved. Give breakpoints at "
    "any jump or singularity, a guess, or a looser tol.",
    StopReason.WORK_LIMIT: " in {runs} runs, too few to rule out others. Give a time_limit to "
    "search for longer.",
    StopReason.TIME_LIMIT: " before the time limit. There may be more.",
    StopReason.INTERRUPTED: " before the interruption. There may be more.",
}


def report(search: Search, reason: StopReason, started: float) -> Solutions:
    """Return the solutions, guessed ones first and then the simplest."""
    model, tally, tol = search.model, search.tally, search.options.tol
    discretization, entries = search.collector.discretization, tally.pursued
    if len(entries) > 1:
        entries = sorted(entries, key=lambda entry: entry.order)
    finds, cut_short = discretization.reported([entry.find for entry in entries])
    reason = final_reason(tally, cut_short or reason)
    message = " ".join(
        [_headline(tally, reason), *scope(search, reason), *_remarks(model, tally, reason)]
    )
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


def final_reason(tally: Tally, reason: StopReason) -> StopReason:
    """Return the reason for stopping, unless what the tally holds speaks against it."""
    if tally.has_continuum:
        cut_short = reason in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED)
        return reason if cut_short else StopReason.NOT_ISOLATED
    if reason not in _ENDED_BY_ITSELF:
        return reason
    if reason is StopReason.UNIQUE and tally.entries:
        return reason
    if tally.flaws[Flaw.TOO_LARGE] or tally.flaws[Flaw.UNRESOLVED] or _about_steps(tally):
        return StopReason.UNRESOLVED
    return reason if tally.entries else StopReason.NONE_FOUND


def _chance_of_more(tally: Tally, reason: StopReason) -> float:
    if reason in (StopReason.MORE_REMAIN, StopReason.NOT_ISOLATED):
        return 1.0
    return 0.0 if reason is StopReason.UNIQUE else tally.chance_of_more


def _headline(tally: Tally, reason: StopReason) -> str:
    if reason is StopReason.NOT_ISOLATED:
        return _about_continuum(tally)
    count = len(tally.pursued)
    sequel = _why_none(tally.model, tally) if reason is StopReason.NONE_FOUND else _SEQUELS[reason]
    if reason is StopReason.UNRESOLVED and _about_steps(tally):
        sequel = ", but some may have been missed."
    return f"{count or 'No'} solution{'s' * (count > 1)} found" + sequel.format(runs=tally.runs)


def _about_continuum(tally: Tally) -> str:
    advice = (
        "Fix the amplitude, as in u.diff()(a) - 1, or for a periodic or translation-invariant "
        "problem the phase, as in u.diff()(a)."
    )
    continuum = "to working precision they form a continuum, of which one point is listed."
    if others := sum(entry.find.isolated for entry in tally.pursued):
        return (
            f"{others} isolated solution{'s' * (others > 1)} found, and there may be more. Others "
            f"are not isolated: {continuum} If those are wanted, a condition is missing. {advice}"
        )
    return (
        f"The solutions are not isolated: {continuum} Unless the problem is too ill-conditioned "
        f"for floating point, a condition is missing. {advice}"
    )


def _about_steps(tally: Tally) -> list[str]:
    """Return a sentence for each kind of step in the problem that the solver cannot follow."""
    program, remarks = tally.model.program, []
    if tally.flaws[Flaw.SLIDING]:
        remarks.append(
            "A candidate slides along a switch, as under dry friction or on a singular arc. There "
            "it takes a value between the two branches, so it does not solve the equation as "
            "written and is not listed. To approximate it, smooth the jump, as with np.tanh."
        )
    if program.rounds_unknown:
        remarks.append(
            "The steps of floor, round or % of an unknown are not located, so solutions that "
            "cross them can be missed. Write the steps with np.where."
        )
    if program.has_step_under_kernel:
        remarks.append(
            "A step under an integral operator is not followed as it moves, so solutions can be "
            "missed, errors understated, and one of a continuum listed as isolated. Smooth the "
            "step, as with np.tanh."
        )
    return remarks


def _why_none(model: Model, tally: Tally) -> str:
    if tally.flaws[Flaw.TRUNCATION]:
        return (
            ". Candidates kept changing as the infinite domain was cut off further, so they may "
            "have no limit there. Check the conditions at infinity, or use a finite domain."
        )
    if tally.flaws[Flaw.SINGULAR]:
        return (
            ". The problem is linear, and singular to working precision: its load or conditions "
            "drive a free mode (a resonance)."
        )
    if model.program.is_linear:
        return ". The problem is linear, and its conditions seem impossible to meet."
    return f" in {tally.runs} runs. That does not prove that none exists."


def _remarks(model: Model, tally: Tally, reason: StopReason) -> list[str]:
    remarks, miss = [*_about_steps(tally), *model.remarks], tally.nearest_miss
    if tally.entries:
        return remarks
    if tally.flaws[Flaw.TOO_LARGE]:
        remarks.append(f"It needs a Jacobian past the size limit of {MOST_ENTRIES:,} entries.")
    if math.isfinite(miss.residual):
        remarks.append(
            f"The best relative residual was {miss.residual:.1e}, largest at "
            f"{model.problem.variable} = {miss.worst_x:.4g}."
        )
    elif reason is StopReason.NONE_FOUND:
        remarks.append(
            "The residual was never finite: check for a log, root or division out of range."
        )
    if (extra := model.stated_conditions - model.program.conditions_needed) > 0:
        remarks.append(
            f"There are too many conditions, by {extra}, and they may contradict each other: "
            "remove one or add a free parameter for each."
        )
    return remarks


def _why_unresolved(tol: float) -> str:
    if tol < 1e-13:
        return "Floating point allows no more; ask for 1e-13 or looser."
    return (
        "The problem is singular or badly conditioned, as at a fold or a free boundary; ask for "
        "a looser tol."
    )
