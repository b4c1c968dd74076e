"""Choosing the number by which a diagram shows each solution.

A norm hides u → −u and an integral hides x → 1 − x. The value at an off-centre point hides neither,
unless the point is a node. So several are tried, and the one that best parts the branches is kept.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fextend._results.branch import Branch, in_view
from fextend._results.solution import Solution
from fextend._types import Array

# Places in the domain, in order of preference.
SHARES = (0.3, 0.2, 0.4, 0.1, 0.25, 0.35, 0.15, 0.45, 0.05, 0.7, 0.8, 0.6, 0.9, 0.0, 1.0)
COMPONENT_SHARES = (0.3, 0.1, 0.6, 0.9)
# The solutions are compared at this many values of the parameter.
LEVELS = 40
# Curves this far apart, relative to the plot's height, are plainly apart; and this near, hidden.
APART, HIDDEN = 0.15, 2e-3
# The cost in score of hiding every curve, and the gain of a free parameter, which reads best.
HIDING_PENALTY, FREE_BONUS = 20.0, 1.0
# A value that changes by less than this share is constant.
CONSTANT = 1e-8
# A later candidate must score this much more than an earlier one, on a logarithmic scale.
PREFERENCE = 0.1
# Where no one unknown parts the branches, each is added in at this share of the one before. That
# is harder to read, so it must score this much more.
BLEND, BLEND_PENALTY = 0.4, 1.0


class Measure(NamedTuple):
    """A function of a solution, and its name."""

    label: str
    of: Callable[[Solution], float]


def default_measure(branches: Sequence[Branch]) -> Measure:
    """Return the measure that best keeps a diagram's branches apart."""
    longest = max(branches, key=len)
    typical = longest[len(longest) // 2]
    solutions = [*chain(*branches)]
    is_moving = any(solution.domain != typical.domain for solution in solutions)
    is_relative = is_moving and bool(np.isfinite(typical.domain).all())
    if is_moving:  # Of domains that share an infinite end, the shortest is part of all.
        typical = max(solutions, key=lambda s: (s.domain[0], -s.domain[1]))
    x = np.array(SHARES) if is_relative else _places(typical)
    places = [f"{at:.0%} of the way" if is_relative else f"{at + 0:.12g}" for at in x]
    labels = _labels(typical, places)

    def features(solution: Solution) -> Array:
        return _features(solution, np.interp(x, (0, 1), solution.domain) if is_relative else x)

    tables = [np.array([*map(features, branch)]) for branch in branches]
    shown = np.concatenate([t[in_view(b)] for t, b in zip(tables, branches, strict=True)])
    heights = np.ptp(shown, axis=0)
    moves = heights > CONSTANT * np.abs(shown).max(axis=0)
    for first in range(len(labels) - len(x), -1, -len(x)):  # Rounding error at a pinned end.
        own = slice(first, first + len(x))
        moves[own] &= heights[own] > CONSTANT * heights[own].max()
    scores = _separations(branches, [table / np.where(moves, heights, np.inf) for table in tables])
    scores = np.where(moves, scores, -np.inf)
    scores[-len(x) :] -= BLEND_PENALTY
    scores[: len(typical._free) * (1 + np.iscomplexobj(typical._curves.series))] += FREE_BONUS
    best = int(np.argmax(scores >= scores.max() - PREFERENCE))
    return Measure(labels[best], lambda solution: float(features(solution)[best]))


def _places(solution: Solution) -> Array:
    """Return round numbers across the domain, or across the near part of an infinite one."""
    (start, end), edges = solution.domain, solution._curves.edges
    if np.isinf(end - start):
        inner = np.sort(np.argsort(np.abs(edges - np.clip(0, start, end)))[:3])
        start, end = edges[inner[[0, -1]]]
    digits = 2 - int(np.floor(np.log10(end - start)))
    if np.isinf(solution.domain).any():
        digits -= 1
    places: Array = np.round(start + (end - start) * np.array(SHARES), digits)
    return places.clip(*solution.domain)


def _rows(solution: Solution) -> list[int]:
    """Return each scalar unknown's row. A vector is sampled off its centre, as the domain is."""
    rows: list[int] = []
    first = 0
    for name in solution.unknowns:
        size = solution._sizes.get(name, 1)
        rows += dict.fromkeys(first + int(share * size) for share in COMPONENT_SHARES)
        first += size
    return rows


def _features(solution: Solution, x: Array) -> Array:
    """Return the free parameters, each unknown at each place, and a blend of the unknowns."""
    values = solution._curves(x)[_rows(solution)]
    free = np.array([solution.parameters[name] for name in solution._free])
    if np.iscomplexobj(values):
        values, free = np.concatenate([values.real, values.imag]), np.append(free.real, free.imag)
    return np.concatenate([free, values.ravel(), BLEND ** np.arange(len(values)) @ values])


def _labels(solution: Solution, places: list[str]) -> list[str]:
    parts = ("Re ", "Im ") if np.iscomplexobj(solution._curves.series) else ("",)
    names = [solution._row_names[row] for row in _rows(solution)]
    rows = [[f"{p}{u}({at})" for at in places] for p in parts for u in names]
    blends = [
        " + ".join([first, *(f"{BLEND**k:g} {term}" for k, term in enumerate(others, 1))])
        for first, *others in zip(*rows, strict=True)
    ]
    return [*(p + name for p in parts for name in solution._free), *chain(*rows), *blends]


def _separations(branches: Sequence[Branch], tables: list[Array]) -> Array:
    """Return, for each column, the mean logarithm of the gaps between coexisting solutions."""
    values = [branch.values for branch in branches]
    levels = np.quantile(np.concatenate(values), (np.arange(LEVELS) + 0.37) / LEVELS)
    gaps = [np.full((1, tables[0].shape[1]), APART)]
    for level in levels:
        rows = [
            table[k] + (table[k + 1] - table[k]) * (level - v[k]) / (v[k + 1] - v[k])
            for v, table in zip(values, tables, strict=True)
            for k in np.flatnonzero((v[:-1] < level) != (v[1:] < level))
        ]
        if rows:
            gaps.append(np.diff(np.sort(rows, axis=0), axis=0))
    clipped = np.clip(np.concatenate(gaps), HIDDEN, APART)
    return np.asarray((np.log(clipped) - HIDING_PENALTY * (clipped == HIDDEN)).mean(axis=0))
