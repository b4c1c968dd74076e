"""The size of each row and each unknown, so that nothing depends on the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.measuring import measured_terms
from fextend._discrete.terms import Pattern
from fextend._types import Array, finite

# An unknown is scaled no smaller than this share of the size at which it would matter to its
# equations. Below that, their rounding error would swamp it.
LEAST_SHARE = 1e-2
# Terms this small beside the others of their row may be rounding error, and are no cause of them.
TOO_FAINT = 1e-8
# Sizes are handed on through at most this many rows, since a chain may have thousands.
MOST_LINKS = 24

_ONE = np.ones(1)


@dataclass(frozen=True)
class TermSizes:
    """How much each row changes for a smooth change of size 1 in each variable.

    Each table has an entry for each pair of a row and a variable in its ``Pattern``. One variable
    past the last stands for the steep derivatives in the row, whose size needs no scale.
    """

    equations: Array  # By pair, distance (see ``distances``) and panel.
    joins: Array  # By pair and inner edge.
    conditions: Array
    loads: Array  # The part of each equation and condition that does not scale with the variables.
    pattern: Pattern
    paired: int  # As in ``Collocation``.
    shares: Array | None = None  # The ``envelope`` of that change, unless it is level.

    @classmethod
    def at(cls, collocation: Collocation, evaluation: Evaluation) -> "TermSizes":
        """Measure at one point."""
        return cls(*measured_terms(collocation, evaluation))

    @classmethod
    def typical(cls, samples: Sequence["TermSizes"]) -> "TermSizes":
        """Return the median of several."""
        tables = zip(*((s.equations, s.joins, s.conditions, s.loads) for s in samples), strict=True)
        equations, joins, conditions, loads = (np.median(table, axis=0) for table in tables)
        shares = [s.shares for s in samples if s.shares is not None]
        typical = np.median(shares, axis=0) if shares else None
        return cls(
            equations, joins, conditions, loads, samples[0].pattern, samples[0].paired, typical
        )

    def row_sizes(self, sizes: Array) -> tuple[Array, Array, Array]:
        """Return the sum of each row's terms, for variables of these sizes.

        The equations' are by distance, panel and equation, and the joins' by inner edge and join.
        """
        sizes, pattern = np.concatenate([sizes, _ONE]), self.pattern
        return (
            pattern.equations.sums(self.equations.transpose(1, 2, 0), sizes),
            pattern.joins.sums(self.joins.T, sizes),
            pattern.conditions.sums(self.conditions, sizes),
        )

    def conditions_on(self, variables: Array) -> Array:
        """Return which conditions depend on any of the variables that are marked."""
        return self.pattern.conditions.sums(self.conditions, np.append(variables, False)) > 0

    def balance(self, sizes: Array, forcing: Evaluation | None = None) -> Array:
        """Return the least size at which each variable rivals the rest of a row, or else 0."""
        rows, variables, table = self._table
        rest = terms = table * sizes[variables]
        if np.count_nonzero(terms):
            totals = np.bincount(rows, terms)[rows]
            # Taking a row's ruling term from its total would leave only rounding error.
            rules = terms > 0.9 * totals
            rest = np.where(rules, np.bincount(rows, terms * ~rules)[rows], totals - terms)
        if forcing is not None:
            means = [np.abs(row).sum() / row.size for row in forcing.equations]
            rest += finite(np.abs([*means, *forcing.conditions]))[rows]
        if len(self.loads):
            rest[self.loads[rows] == np.inf] = np.inf
        ratios, least = rest / table, np.full(len(sizes), np.inf)
        np.minimum.at(least, variables, np.where(ratios > 0, ratios, np.inf))
        return finite(least)

    def floors(self, sizes: Array) -> Array:
        """Return the least scale for each variable, given that it may be only rounding error.

        Sizes are handed on from the loads, by way of the rows in which a variable counts for
        most. So a variable with a load of its own is not measured by a row that it barely enters,
        and a variable that is rounding error is never the load of another.
        """
        rows, variables, table = self._table
        terms, vouched = table * sizes[variables], self.loads
        faint = TOO_FAINT * np.bincount(rows, terms, len(vouched))
        shares, floors, waiting = np.zeros(len(sizes)), np.zeros(len(sizes)), sizes > 0
        for _ in range(MOST_LINKS):
            causes = np.where(vouched > faint, vouched, np.inf)
            np.maximum.at(shares, variables, terms / causes[rows])
            if not (best := min(shares[waiting].max(initial=0), 1.0)) > 0:
                break
            new = waiting & (shares >= LEAST_SHARE * best)
            # Mere rounding error gets the whole size at which it would matter, as zero does.
            lifts = np.clip(LEAST_SHARE * np.sqrt(TOO_FAINT / shares[new]), LEAST_SHARE, 1.0)
            floors[new] = lifts * sizes[new] / shares[new]
            if not (waiting := waiting ^ new).any():
                break
            gains = np.where(new & (shares < LEAST_SHARE), 1 / shares, new)
            vouched = vouched + np.bincount(rows, terms * gains[variables], len(vouched))
        return floors

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The rows, variables and entries of the equations' mean and then of the conditions."""
        equations, (pairs, rows, variables) = self.equations[:, 0], self.pattern.scaled
        entries = np.concatenate([equations.sum(axis=1) / equations.shape[1], self.conditions])
        return rows, variables, entries[pairs]


def scales_for(
    sizes: Array, term_sizes: TermSizes, evaluation: Evaluation, fallback: Array | None
) -> Array:
    """Return a positive scale for each variable: its size, unless that says nothing."""
    if len(sizes) == 1 and sizes[0]:
        return sizes
    is_zero = not np.count_nonzero(sizes)
    if is_zero and fallback is not None:
        return np.where(fallback > 0, fallback, 1.0)
    scales = sizes
    if not is_zero:
        floors = term_sizes.floors(sizes)
        if paired := term_sizes.paired:  # A real value's imaginary part has no load.
            parts = floors[:paired].reshape(-1, 2)
            parts[:] = parts.min(axis=1, keepdims=True)
        scales = np.maximum(sizes, floors)
    # Above the size at which it rivals the rest of a row, a zero would hide the rest.
    most = np.inf if fallback is None else np.where(fallback > 0, fallback, np.inf)
    for _ in range(MOST_LINKS):
        if np.count_nonzero(scales) == len(scales):
            break
        rivals = np.minimum(term_sizes.balance(scales, evaluation), most)
        if not np.count_nonzero(rivals[unsized := scales == 0]):
            rivals = np.where(most < np.inf, most, 1.0)
        scales = np.where(unsized, rivals, scales)
    for field in term_sizes.pattern.fields:  # Its far tails cannot be had to relative accuracy.
        scales[field] = np.maximum(scales[field], TOO_FAINT * scales[field].max())
    is_whole = np.count_nonzero(scales) == len(scales)
    return scales if is_whole else np.where(scales > 0, scales, np.minimum(most, 1.0))
