"""The chain rule, from the partial derivatives of pointwise rows to blocks of their Jacobian.

At each point the partials are a small matrix, by row and leaf, and the leaves' basis values are
another, by leaf and column. So one stacked product gives the blocks of every run and panel.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.coupling import pairs_in
from fextend._discrete.space import Space, panel_layout
from fextend._fourier_extension.reduced import Nodes, on_grid
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Jet, Leaf, Scalar
from fextend._types import Array, finite


class Chain(NamedTuple):
    """Where each partial goes in the table, and what the table multiplies."""

    entries: list[tuple[int, int, int]]  # A place in the rows' pattern, a row and a column.
    basis: Array  # By point, column of the table, and coefficient.
    factors: Array  # (2 / width)^k, by panel and column of the table.
    rows: Array | slice  # For each row of the table, the row of the problem that it is part of.
    variables: Array  # By row and column of the table, or by column alone.

    def weights(self, row_weights: Array, units: Array) -> Array:
        """Return what multiplies the table: by panel, row, point and column.

        ``row_weights`` are by panel, row and point, and ``units`` by panel and variable.
        """
        scaled = units[:, self.variables] * self.factors[:, None]
        return np.asarray(row_weights[:, self.rows, :, None] * scaled[:, :, None])

    def blocks(self, partials: Sequence[Any], weights: Array, batch: tuple[int, ...]) -> Array:
        """Return the weighted derivatives by panel, row, point and coefficient."""
        table = np.zeros(batch + weights.shape)
        for place, row, column in self.entries:
            table[..., row, :, column] = partials[place]
        table *= weights
        points, leaves, columns = self.basis.shape
        if not table.size:
            return np.zeros((*table.shape[:-1], columns))
        blocks = np.empty((*table.shape[:-1], columns))
        by_point = finite(table).reshape(-1, points, leaves).swapaxes(0, 1)
        np.matmul(by_point, self.basis, blocks.reshape(-1, points, columns).swapaxes(0, 1))
        return blocks


def panel_chain(rows: Rows, space: Space, nodes: Nodes) -> Chain:
    """Return the rule whose blocks span a panel's coefficients and then the scalars."""
    entries, basis, orders, variables = _by_leaf(rows, space.orders, space.scalars, space.n, nodes)
    return Chain(entries, basis, space.stretch**orders, slice(None), variables[None])


@lru_cache(maxsize=64)
def _by_leaf(
    rows: Rows, orders: tuple[int, ...], scalars: int, n: int, nodes: Nodes
) -> tuple[list[tuple[int, int, int]], Array, Array, Array]:
    layout = panel_layout(n, orders)
    leaves = [leaf for leaf in rows.unknowns if isinstance(leaf, Jet | Scalar)]
    basis = np.zeros((len(on_grid(n, orders[0], 0, nodes)), len(leaves), layout.width + scalars))
    for j, leaf in enumerate(leaves):
        if isinstance(leaf, Scalar):
            basis[:, j, layout.width + leaf.number] = 1.0
        else:
            own = layout.columns[leaf.unknown]
            basis[:, j, own] = on_grid(n, orders[leaf.unknown], leaf.order, nodes)
    places: dict[Leaf, int] = {leaf: j for j, leaf in enumerate(leaves)}
    entries = [(k, row, places[a]) for k, (row, a) in enumerate(rows.pattern) if a in places]
    derivatives = np.array([leaf.order if isinstance(leaf, Jet) else 0 for leaf in leaves], int)
    return entries, basis, derivatives, np.array([_variable(a, orders) for a in leaves], int)


class Pairs:
    """Each of some rows with each variable in it, the functions' pairs first.

    A large system has a block for each pair. To the chain rule that is a row of its own, whose
    columns are the ``kinds`` of derivative: an unknown's order and a jet's, or None for a scalar.
    """

    def __init__(self, rows: Rows, orders: tuple[int, ...]) -> None:
        def kind(leaf: Leaf) -> tuple[int, int] | None:
            return (orders[leaf.unknown], leaf.order) if isinstance(leaf, Jet) else None

        functions, pairs = pairs_in(rows), [(r, _variable(a, orders)) for r, a in rows.pattern]
        scalars = sorted({pair for pair in pairs if pair[1] >= len(orders)})
        places = {each: place for place, each in enumerate([*functions, *scalars])}
        self.functions = len(functions)
        self.rows, self.variables = np.array(list(places), int).reshape(-1, 2).T
        self._kinds = list(dict.fromkeys(map(kind, rows.unknowns)))
        self._entries = [
            (k, places[pair], self._kinds.index(kind(leaf)))
            for k, (pair, (_, leaf)) in enumerate(zip(pairs, rows.pattern, strict=True))
        ]

    def chain(self, space: Space, nodes: Nodes) -> Chain:
        """Return the rule whose blocks span one variable's coefficients."""
        points = len(on_grid(space.n, space.orders[0], 0, nodes))
        basis = np.zeros((points, len(self._kinds), space.widths.max()))
        for j, kind in enumerate(self._kinds):
            matrix = np.ones((points, 1)) if kind is None else on_grid(space.n, *kind, nodes)
            basis[:, j, : matrix.shape[1]] = matrix
        factors = space.stretch ** np.array([kind[1] if kind else 0 for kind in self._kinds])
        return Chain(self._entries, basis, factors, self.rows, self.variables[:, None])


pairs_of = lru_cache(maxsize=16)(Pairs)


def _variable(leaf: Leaf, orders: tuple[int, ...]) -> int:
    if isinstance(leaf, Jet):
        return leaf.unknown
    assert isinstance(leaf, Scalar)
    return len(orders) + leaf.number
