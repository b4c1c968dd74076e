"""Choosing the one number by which a plot shows each solution.

It is one of the default measures, unless they all hide one curve behind another: a norm hides
u → −u, and the midpoint hides x → 1 − x. Only then are values at off-centre points tried.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fextend._results.branch import Branch, in_view
from fextend._results.measures import Measure, default_measures
from fextend._results.solution import Solution
from fextend._types import Array

# Places in the domain, in order of preference.
SHARES = (0.3, 0.2, 0.4, 0.1, 0.25, 0.35, 0.15, 0.45, 0.05, 0.7, 0.8, 0.6, 0.9, 0.0, 1.0)
COMPONENT_SHARES = (0.3, 0.1, 0.6, 0.9)
# About this many solutions are measured, and compared at this many values of the parameter.
SAMPLE, LEVELS = 120, 40
# Curves this far apart, relative to the plot's height, are plainly apart; and this near, hidden.
APART, HIDDEN = 0.15, 2e-3
# A score is the mean logarithm of the gaps between curves, less this much if all are hidden.
HIDING_PENALTY = 20.0
# What is taken off the score for being harder to read: a default measure other than a free
# parameter, a value at an arbitrary point, and a blend of such values.
PLAIN_PENALTY, POINT_PENALTY, BLEND_PENALTY = 1.0, 3.0, 4.0
# A later candidate must score this much more than an earlier one.
PREFERENCE = 0.3
# A value that changes by less than this share is constant.
CONSTANT = 1e-8
# In a blend, each unknown is added in at this share of the one before.
BLEND = 0.4


class Ordinate(NamedTuple):
    """A real function of a solution, and its name."""

    label: str
    of: Callable[[Solution], float]


def default_measure(branches: Sequence[Branch]) -> Ordinate:
    """Return the ordinate for a diagram's branches."""
    shown = [np.flatnonzero(in_view(branch)).tolist() for branch in branches]
    curves = [[branch[k] for k in places] for branch, places in zip(branches, shown, strict=True)]
    return default_ordinate(curves, [b.values[k] for b, k in zip(branches, shown, strict=True)])


def default_ordinate(curves: Sequence[Sequence[Solution]], values: Sequence[Array]) -> Ordinate:
    """Return the most readable ordinate that parts some curves, drawn against ``values``."""
    stride = math.ceil(sum(map(len, curves)) / SAMPLE)
    kept = [np.union1d(np.arange(0, len(curve), stride), len(curve) - 1) for curve in curves]
    curves = [[curve[k] for k in places] for curve, places in zip(curves, kept, strict=True)]
    values = [each[places] for each, places in zip(values, kept, strict=True)]
    solutions = [*chain(*curves)]
    plain, penalties = _plain(solutions)
    labels, at_points = _at_points(solutions)
    penalties += [BLEND_PENALTY if " + " in label else POINT_PENALTY for label in labels]
    table = np.array([[*(each.of(s) for each in plain), *at_points(s)] for s in solutions])
    heights = np.ptp(table, axis=0)
    # An unknown that is pinned, or zero throughout, moves only by its error.
    noise = max((s.error for s in solutions if s.resolved), default=0.0)
    moves = heights > CONSTANT * np.abs(table).max(axis=0)
    moves[len(plain) :] &= heights[len(plain) :] > noise
    scaled = np.where(moves, table / np.where(moves, heights, 1.0), 0.0)
    tables = np.split(scaled, np.cumsum([len(curve) for curve in curves])[:-1])
    scores = np.where(moves, _separations(values, tables) - penalties, -np.inf)
    if (best := int(np.argmax(scores >= scores.max() - PREFERENCE))) < len(plain):
        return plain[best]
    return Ordinate(labels[best - len(plain)], lambda s: float(at_points(s)[best - len(plain)]))


def _plain(solutions: Sequence[Solution]) -> tuple[list[Ordinate], list[float]]:
    """Return the default measures as real numbers, and their penalties."""
    ordinates, penalties = [], []
    is_complex = np.iscomplexobj(solutions[0]._curves.series)
    for measure in sorted(default_measures(solutions), key=_preference):
        is_real = not is_complex or "|" in measure.label
        for prefix, part in [("", np.real)] if is_real else [("Re ", np.real), ("Im ", np.imag)]:

            def of(solution: Solution, measure: Any = measure, part: Any = part) -> float:
                return float(part(measure.denoised(solution)))

            ordinates.append(Ordinate(prefix + measure.label, of))
            penalties.append(0.0 if measure.label in solutions[0]._free else PLAIN_PENALTY)
    return ordinates, penalties


def _preference(measure: Measure) -> tuple[bool, bool]:
    """The value in the middle is the amplitude that is quoted most, and a minimum the least."""
    return not measure.is_central, measure.label.startswith("min ")


def _at_points(solutions: Sequence[Solution]) -> tuple[list[str], Callable[[Solution], Array]]:
    """Return each unknown at each place, and then blends of the unknowns, with their labels."""
    # Of domains that share an infinite end, the shortest is part of all.
    first = max(solutions, key=lambda s: (s.domain[0], -s.domain[1]))
    is_moving = any(solution.domain != first.domain for solution in solutions)
    is_relative = is_moving and bool(np.isfinite(first.domain).all())
    x, chosen = np.array(SHARES) if is_relative else _places(first), _rows(first)
    places = [f"{at:.0%} of the way" if is_relative else f"{at + 0:.12g}" for at in x]
    parts = ("Re ", "Im ") if np.iscomplexobj(first._curves.series) else ("",)
    rows = [[f"{p}{first._row_names[k]}({at})" for at in places] for p in parts for k in chosen]
    blends = [
        " + ".join([lead, *(f"{BLEND**k:g} {term}" for k, term in enumerate(others, 1))])
        for lead, *others in zip(*rows, strict=True)
    ]

    def at_points(solution: Solution) -> Array:
        values = solution._curves(np.interp(x, (0, 1), solution.domain) if is_relative else x)
        values = np.concatenate([values[chosen].real, values[chosen].imag][: len(parts)])
        return np.append(values, BLEND ** np.arange(len(values)) @ values)

    return [*chain(*rows), *blends], at_points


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


def _separations(values: Sequence[Array], tables: list[Array]) -> Array:
    """Return, for each column, the mean logarithm of the gaps between coexisting solutions."""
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
