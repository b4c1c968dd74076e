"""Saying which checks a search made, and how far each reached, in the user's terms."""

import math

import numpy as np

from fextend._results.solutions import StopReason
from fextend._search.periods import Periods
from fextend._search.search import Search
from fextend._search.shooting.scan import Scan
from fextend._statement.model import Model

_JUDGED = StopReason.SATURATED, StopReason.NONE_FOUND, StopReason.MORE_REMAIN, StopReason.UNRESOLVED


def scope(search: Search, reason: StopReason) -> list[str]:
    """Return the sentences that follow the verdict."""
    sentences = []
    if count := search.failed_guesses:
        sentences.append(f"{'A guess' if count == 1 else f'{count} guesses'} did not converge.")
    if reason in _JUDGED and (search.scan or search.multistart):
        sentences.append(_shooting(search.scan))
    if reason is StopReason.SATURATED and search.multistart:
        sentences.append(_starts(search))
    if reason is StopReason.UNRESOLVED and search.multistart and search.multistart.is_still_turning:
        sentences.append(
            "With the conditions released, a curve of solutions was heading for one sharper than "
            "any of these where it could be followed no further."
        )
    if math.isfinite(search.cutoff):
        sentences.append(
            f"Solutions much wider than {search.cutoff:.2g} were not looked for, and need a guess."
        )
    if search.collector.periods:
        sentences.append(_periods(search.model, search.collector.periods))
    return sentences


def _shooting(scan: Scan | None) -> str:
    if (
        scan is None
        or scan.last is None
        or not scan.last.fronts
        or not (scan.is_credible or scan.is_growing)
    ):
        return (
            "Shooting could not check this problem, so the count rests on the starts alone, which "
            "can miss a solution that is much sharper than they are, such as an excited state."
        )
    march, ivp = scan.last, scan.ivp
    leaf, names = ivp.leaves[march.free], _names(march.model)
    if leaf[0] == "scalar":
        name = names[len(march.model.program.orders) + leaf[1]]
    else:
        name = names[leaf[1]] + "'" * leaf[2] + f"({ivp.start:g})"
    if scan.is_growing:
        furthest = max(scan.crossings, key=lambda shot: shot.order).value
        return f"Shooting still meets new ones past {name} = {furthest:.3g}."
    if scan.gaps:
        places = ", ".join(dict.fromkeys(f"{shot.value:.4g}" for shot in scan.gaps[:4]))
        return f"Shooting shows {len(scan.gaps)} more, near {name} = {places}."
    tried = np.clip(march.fronts[0].y[march.free], *march.reach)
    return (
        f"Shooting with {name} from {tried.min():.2g} to {tried.max():.2g} meets "
        f"{'just these' if scan.collector.tally.entries else 'none'}, apart from shots that blow "
        "up or grow too sharp to follow."
    )


def _starts(search: Search) -> str:
    assert search.multistart is not None
    tally, names = search.tally, _names(search.model)
    low, high = search.multistart.sizes_tried
    return (
        f"The last {tally.runs - tally.last_news} of {tally.runs} runs gave nothing new, from "
        f"starts with {names[0]} of size {float(f'{low:.1g}'):g} to {float(f'{high:.1g}'):g}."
    )


def _periods(model: Model, periods: Periods) -> str:
    names = _names(model)
    shifts = "; or ".join(
        " and ".join(f"{shift[k]:.6g} to {names[k]}" for k in np.flatnonzero(shift))
        for shift in periods.shifts
    )
    return (
        f"Adding a period ({shifts}) turns each solution into another, so only the copy nearest "
        "zero is listed."
    )


def _names(model: Model) -> list[str]:
    """Return a name for each real variable."""
    names = [*model.problem._components, *model.problem.free_parameters]
    return (
        [f"{part} {name}" for name in names for part in ("Re", "Im")] if model.is_complex else names
    )
