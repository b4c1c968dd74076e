"""Which sheets of a sweep are one, and what each is called."""

from collections.abc import Iterable, Sequence

import numpy as np

from fextend._refine.conversion import sign_changes
from fextend._results.solution import Solution
from fextend._studies.pieces import Sheet
from fextend._types import Array

# Two solutions are compared at this many points, and a value below this share counts as no sign.
POINTS, FAINT = 200, 1e-4
# A distance is at most 1 for the shape, and 1 more for another number of zeros. Solutions this far
# apart have nothing in common.
UNRELATED = 1.7


def matched(
    ours: Sequence[Solution], theirs: Sequence[Solution], is_modal: bool
) -> list[tuple[int, int]]:
    """Pair the solutions at two points that no path joins, by likeness. A mode's scale is free."""
    if len(ours) == len(theirs) == 1:
        return [(0, 0)]
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    costs = np.zeros((len(ours), len(theirs)))
    for i, one in enumerate(ours):
        edges = one._curves.edges
        x = np.interp(np.linspace(0, len(edges) - 1, POINTS), range(len(edges)), edges)
        own = one._curves(x)
        for j, other in enumerate(theirs):
            is_stretched = np.isfinite([one.domain, other.domain]).all()
            values = other._curves(np.interp(x, one.domain, other.domain) if is_stretched else x)
            costs[i, j] = _distance(own, values, is_modal)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return [(int(i), int(j)) for i, j in pairs if costs[i, j] < UNRELATED]


def _distance(one: Array, other: Array, is_modal: bool) -> float:
    if one.shape != other.shape:
        return UNRELATED
    a, b = np.linalg.norm(one), np.linalg.norm(other)
    if is_modal:
        distance = np.sqrt(max(1 - abs(np.vdot(one, other) / (a * b or 1.0)) ** 2, 0.0))
    else:
        distance = np.linalg.norm(one - other) / (a + b or 1.0)
    if np.iscomplexobj(one) or np.iscomplexobj(other):
        return float(distance)
    zeros = {sign_changes(rows[0], FAINT * np.abs(rows[0]).max()) for rows in (one, other)}
    return float(distance) + len(zeros) - 1


def joined(sheets: Sequence[Sheet], links: Iterable[tuple[Sheet, Sheet]]) -> list[Sheet]:
    """Return the whole sheets that some links make, the preferred first.

    Round a cusp, links lead from one solution to another at the same place. Such a link is left
    out, so that a label names one solution at each place.
    """
    wholes = {sheet: Sheet(sheet.rank, sheet.rows.copy()) for sheet in sheets if sheet.rows}
    members = {whole: [sheet] for sheet, whole in wholes.items()}
    for pair in links:
        if all(sheet in wholes for sheet in pair):
            small, large = sorted((wholes[sheet] for sheet in pair), key=lambda s: len(s.rows))
            if large.rows.keys().isdisjoint(small.rows):
                large.rows |= small.rows
                large.rank = min(large.rank, small.rank)
                wholes |= dict.fromkeys(members[small], large)
                members[large] += members.pop(small)
    return sorted(members, key=lambda whole: (whole.rank, min(whole.rows)))
