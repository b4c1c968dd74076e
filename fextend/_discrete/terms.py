"""Which variable enters which row: the index tables with which rows are measured all at once."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.coupling import CLUSTER
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Integral, Jet, Leaf, Operator, Scalar, jet_of
from fextend._symbolic.program import Program
from fextend._types import Array


class Pairs(NamedTuple):
    """The pairs of a row and a variable in it, row by row. Every row has the one past the last."""

    rows: Array
    variables: Array
    starts: Array  # Each row's first pair.

    @classmethod
    def of(cls, pairs: Sequence[tuple[int, int]]) -> "Pairs":
        """Return the arrays for a sorted list."""
        rows, variables = np.array(pairs, int).reshape(-1, 2).T.copy()
        return cls(rows, variables, np.unique(rows, return_index=True)[1])

    def sums(self, table: Array, sizes: Array) -> Array:
        """Sum a table by rows along its last axis, each entry times its variable's size."""
        return np.add.reduceat(table * sizes[self.variables], self.starts, -1)


class Pattern(NamedTuple):
    """The pairs of each kind of row."""

    equations: Pairs
    joins: Pairs
    conditions: Pairs
    # Of the equations' and then the conditions' pairs, those of a true variable: places, rows and
    # variables.
    scaled: tuple[Array, Array, Array]
    fields: list[Array]  # The components of each long vector, or a long list of unknowns.


class PointwiseTerms:
    """The terms of some pointwise rows, sorted by row and variable.

    A term is the product of two *magnitudes*. Those are the partial derivatives, then 0 and 1,
    and from ``first_value`` on the steep derivatives themselves.
    """

    def __init__(self, rows: Rows, program: Program) -> None:
        count, zero = len(program.orders), len(rows.pattern)
        steep, one, self.first_value = count + program.scalars, zero + 1, zero + 2
        self._values = [leaf for leaf in rows.jets if leaf.order]
        values: dict[Leaf, int] = {
            leaf: place for place, leaf in enumerate(self._values, self.first_value)
        }
        terms = [(row, steep, zero, one, 0) for row in range(rows.count)]
        for place, (row, leaf) in enumerate(rows.pattern):
            if isinstance(leaf, Operator):
                terms += [(row, variable, place, one, 0) for variable in range(steep)]
            elif isinstance(leaf, Scalar):
                terms.append((row, count + leaf.number, place, one, 0))
            elif isinstance(leaf, Jet):
                terms.append((row, leaf.unknown, place, one, leaf.order))
                if leaf.order:
                    terms.append((row, steep, place, values[leaf], 0))
        terms.sort()
        columns = np.array(terms, int).reshape(-1, 5).T.copy()
        _, self.variables, self._first, self._second, derivatives = columns
        self.derivatives = derivatives.astype(float)
        starts = {term[:2]: place for place, term in reversed(list(enumerate(terms)))}
        self.pairs = sorted(starts)
        self._starts = np.array([starts[pair] for pair in self.pairs], int)
        self._operators = [
            (np.flatnonzero(self._first == place), leaf)
            for place, (_, leaf) in enumerate(rows.pattern)
            if isinstance(leaf, Operator)
        ]

    def magnitudes(
        self, partials: Sequence[Any], inputs: Mapping[Leaf, Any], shape: tuple[int, ...]
    ) -> Array:
        """Return each magnitude by panel and point."""
        table = np.empty((self.first_value + len(self._values), *shape))
        for place, entry in enumerate([*partials, 0.0, 1.0, *map(inputs.get, self._values)]):
            table[place] = entry
        return np.abs(table, out=table)

    def products(self, magnitudes: Array, operators: Mapping[Operator, Array]) -> Array:
        """Return the terms, given how much each integral operator changes with each variable."""
        terms: Array = magnitudes.take(self._first, 0) * magnitudes.take(self._second, 0)
        for places, leaf in self._operators:
            terms[places] *= operators[leaf][:-1, None]
        return terms

    def shares(self, envelope: Array) -> Array:
        """Return by term and panel the share of its variable's scale. Scalars have one size."""
        padded = np.pad(envelope, [(0, 0), (0, 1), (0, 0)], constant_values=1.0)
        kinds, last = (self.derivatives > 0).astype(int), envelope.shape[1]
        return np.asarray(padded[kinds, np.minimum(self.variables, last)])

    def least_slopes(self, terms: Array, rates: Array, count: int) -> Array:
        """Return by unknown and panel how its undifferentiated terms compare with the others.

        With a smaller scale than that for its variation, its derivatives would not count.
        """
        is_plain = self.derivatives[:, None] == 0
        plain = self.merged(terms * is_plain)
        steep = self.merged(terms * ~is_plain * rates ** self.derivatives[:, None])
        least = np.zeros((count + 1, terms.shape[1]))
        variables = np.minimum(self.variables[self._starts], count)
        np.maximum.at(least, variables, np.where(steep > 0, plain / steep, 0.0))
        return least[:count]

    def merged(self, terms: Array) -> Array:
        """Sum the terms of each pair."""
        return np.add.reduceat(terms, self._starts)


class Terms:
    """The tables for one program."""

    def __init__(self, program: Program) -> None:
        self.pointwise = PointwiseTerms(program.pointwise, program)
        self.joins = PointwiseTerms(program.joins, program)
        count, steep = len(program.orders), len(program.orders) + program.scalars
        # For each integral, its variables and their places among the pointwise pairs.
        self.integrands: list[list[tuple[int, int]]] = [[] for _ in program.integrals]
        for place, (row, variable) in enumerate(self.pointwise.pairs):
            if row >= count:
                self.integrands[row - count].append((variable, place))
        pairs = {(row, steep) for row in range(program.conditions.count)}
        for row, leaf in program.conditions.pattern:
            if isinstance(leaf, Integral):
                pairs |= {(row, i) for i, _ in self.integrands[program.integrals.index(leaf)]}
            elif isinstance(leaf, Scalar):
                pairs.add((row, count + leaf.number))
            elif jet := jet_of(leaf):
                pairs.add((row, jet.unknown))
            else:
                pairs |= {(row, variable) for variable in range(steep)}
        self.condition_places = {pair: place for place, pair in enumerate(sorted(pairs))}
        equations = Pairs.of([pair for pair in self.pointwise.pairs if pair[0] < count])
        conditions = Pairs.of(sorted(pairs))
        rows = np.concatenate([equations.rows, count + conditions.rows])
        variables = np.concatenate([equations.variables, conditions.variables])
        places = np.flatnonzero(variables < steep)
        scaled = places, rows[places], variables[places]
        vectors = np.array(program.vectors)
        members = (np.flatnonzero(vectors == name) for name in set(program.vectors))
        fields = [field for field in members if len(field) > CLUSTER]
        self.pattern = Pattern(equations, Pairs.of(self.joins.pairs), conditions, scaled, fields)


terms_of = lru_cache(maxsize=128)(Terms)
