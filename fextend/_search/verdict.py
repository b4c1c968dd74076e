"""The verdict on a search: its stop reason and its message, from what the sources covered."""

import math
from collections.abc import Sequence

from fextend._discrete.mesh import MOST_ENTRIES
from fextend._refine.outcome import Flaw
from fextend._results.solutions import StopReason
from fextend._search.coverage import Coverage
from fextend._search.tally import Tally
from fextend._statement.scipy_advice import advice_for

# What follows "3 solutions found".
_SEQUELS = {
    StopReason.SATURATED: ", and no sign of another. This is evidence, not proof.",
    StopReason.NONE_FOUND: ". That does not prove that none exists.",
    StopReason.UNIQUE: ". The problem is linear, so there is no other.",
    StopReason.MAX_SOLUTIONS: ", as asked. There may be more.",
    StopReason.MORE_REMAIN: ", and more remain, perhaps infinitely many. These are the simplest "
    "that were reached; raise max_solutions, or give within or a guess for others.",
    StopReason.UNRESOLVED: ", but some may have been missed.",
    StopReason.WORK_LIMIT: " in {runs} runs, too few to rule out others. Give a time_limit to "
    "search for longer.",
    StopReason.TIME_LIMIT: " before the time limit. There may be more.",
    StopReason.INTERRUPTED: " before the interruption. There may be more.",
}


def judged(
    coverages: Sequence[Coverage],
    cut_short: StopReason | None,
    *,
    count: int,
    has_continuum: bool,
    has_enough: bool,
    is_unique: bool = False,
) -> tuple[StopReason, list[str]]:
    """Return why a search that lists ``count`` solutions ended, and the sentences that show it.

    ``cut_short`` is why it stopped before its sources had run their course, if it did.
    """
    open_ends = [end for each in coverages for end in each.open_ends]
    if cut_short in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED):
        return cut_short, []
    if has_continuum:
        return StopReason.NOT_ISOLATED, []
    if has_enough:
        return StopReason.MAX_SOLUTIONS, []
    if goes_on := [each.goes_on for each in coverages if each.goes_on]:
        return StopReason.MORE_REMAIN, goes_on[:1]
    if cut_short:
        return cut_short, open_ends
    if is_unique:
        return StopReason.UNIQUE if count else StopReason.NONE_FOUND, []
    if open_ends:
        return StopReason.UNRESOLVED, open_ends
    covered = [each.covered for each in coverages if each.covered]
    return StopReason.SATURATED if count else StopReason.NONE_FOUND, covered


def sequel(reason: StopReason, runs: int) -> str:
    """Return what follows the words "3 solutions found", unless they are not isolated."""
    return _SEQUELS[reason].format(runs=runs)


def verdict(
    tally: Tally, coverages: Sequence[Coverage], cut_short: StopReason | None
) -> tuple[StopReason, str]:
    """Return the stop reason and the message for a tally."""
    steps, is_linear = _about_steps(tally), tally.model.program.is_linear
    reason, grounds = judged(
        [*coverages, Coverage(open_ends=(*_lost_in_refinement(tally), *steps))],
        cut_short,
        count=len(tally.inside),
        has_continuum=tally.has_continuum,
        has_enough=tally.has_enough,
        is_unique=is_linear and bool(tally.entries) and all(f.isolated for f in tally.finds),
    )
    sentences = [_headline(tally, reason), *grounds, *steps, *_remarks(tally, reason)]
    return reason, " ".join(dict.fromkeys(sentences))


def _lost_in_refinement(tally: Tally) -> list[str]:
    ends, edges = [], advice_for(tally.model.problem.equation).breakpoints
    if tally.flaws[Flaw.UNRESOLVED]:
        ends.append(
            f"A candidate converged, but no mesh made it accurate. Give {edges} at any jump or "
            "singularity, a guess, or a looser tol."
        )
    if tally.flaws[Flaw.TOO_LARGE]:
        ends.append(
            f"A candidate needs a Jacobian past the size limit of {MOST_ENTRIES:,} entries."
        )
    if any(not (entry.is_inside or entry.find.isolated) for entry in tally.entries):
        ends.append(
            "A continuum of solutions was met outside the region, and was not followed into it."
        )
    return ends


def _about_steps(tally: Tally) -> list[str]:
    """Return a sentence for each kind of step in the problem that cannot be followed."""
    program, ends = tally.model.program, []
    if tally.flaws[Flaw.SLIDING]:
        ends.append(
            "A candidate slides along a switch, as under dry friction or on a singular arc. There "
            "it takes a value between the two branches, so it does not solve the equation as "
            "written and is not listed. To approximate it, smooth the jump, as with np.tanh."
        )
    if program.rounds_unknown:
        ends.append(
            "The steps of floor, round or % of an unknown are not located, so solutions that "
            "cross them can be missed. Write the steps with np.where."
        )
    if program.has_step_under_kernel:
        ends.append(
            "A step under an integral operator is not followed as it moves, so solutions can be "
            "missed, errors understated, and one of a continuum listed as isolated. Smooth the "
            "step, as with np.tanh."
        )
    return ends


def _headline(tally: Tally, reason: StopReason) -> str:
    if reason is StopReason.NOT_ISOLATED:
        return _about_continuum(tally)
    count, where = len(tally.pursued), f" with {tally.region}" if tally.region else ""
    rest = _why_none(tally) if reason is StopReason.NONE_FOUND else ""
    found = f"{count or 'No'} solution{'s' * (count > 1)} found{where}"
    return found + (rest or sequel(reason, tally.runs))


def _about_continuum(tally: Tally) -> str:
    advice = advice_for(tally.model.problem.equation).amplitude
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


def _why_none(tally: Tally) -> str:
    is_linear = tally.model.program.is_linear
    if tally.entries and is_linear:
        return ". The problem is linear, and its one solution leaves that region."
    if tally.flaws[Flaw.TRUNCATION] and not tally.entries:
        return (
            ". Candidates kept changing as the infinite domain was cut off further, so they may "
            "have no limit there. Check the conditions at infinity, or use a finite domain."
        )
    if tally.flaws[Flaw.SINGULAR]:
        return (
            ". The problem is linear, and singular to working precision: its load or conditions "
            "drive a free mode (a resonance)."
        )
    if is_linear:
        return ". The problem is linear, and its conditions seem impossible to meet."
    return ""


def _remarks(tally: Tally, reason: StopReason) -> list[str]:
    model, miss, remarks = tally.model, tally.nearest_miss, [*tally.model.remarks]
    if count := tally.failed_guesses:
        remarks.append(f"{'A guess' if count == 1 else f'{count} guesses'} did not converge.")
    if count := sum(entry.from_guess and not entry.is_inside for entry in tally.entries):
        remarks.append(f"{'A guess' if count == 1 else f'{count} guesses'} led outside the region.")
    if tally.periods:
        remarks.append(tally.periods.remark(tally.names))
    if tally.entries:
        if tally.flaws[Flaw.TRUNCATION] and reason is StopReason.SATURATED:
            remarks.append("Candidates that changed with the domain's cut-off are not listed.")
        return remarks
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
