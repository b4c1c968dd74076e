"""From the partial derivatives of a large system's rows to the pieces of its Jacobian."""

from functools import lru_cache
from typing import Any

import numpy as np

from fextend._discrete.assembly import Chain
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.coupling import pairs_in
from fextend._discrete.fronts import Plan
from fextend._discrete.points import Points, call
from fextend._discrete.scaling import finite
from fextend._discrete.sparse_jacobian import SparseJacobian
from fextend._symbolic.kernel import Rows
from fextend._types import Array


class _Pairs:
    """Each of some rows with each variable in it, the functions' pairs first.

    To the chain rule a pair is a row of its own, whose leaves are the ``kinds`` of derivative.
    """

    def __init__(self, rows: Rows, orders: tuple[int, ...]) -> None:
        def pair(row: int, leaf: Any) -> tuple[int, int]:
            return row, leaf[1] if leaf[0] == "jet" else len(orders) + leaf[1]

        def kind(leaf: Any) -> Any:
            return (orders[leaf[1]], leaf[2]) if leaf[0] == "jet" else None

        functions = pairs_in(rows)
        scalars = sorted({pair(*entry) for entry in rows.pattern if entry[1][0] == "scalar"})
        places = {each: place for place, each in enumerate([*functions, *scalars])}
        self.functions = len(functions)
        self.rows, self.variables = np.array(list(places), int).reshape(-1, 2).T
        self.kinds = {kind(leaf): leaf for leaf in rows.unknowns}
        kinds = list(self.kinds)
        self.entries = [(places[pair(*e)], kinds.index(kind(e[1]))) for e in rows.pattern]

    def chain(self, points: Points, units: Array, weights: Array) -> Chain:
        """Return the chain rule, whose blocks are by panel, pair, point and column."""
        panels, count = points.x.shape
        basis = np.zeros((count, len(self.kinds), points.space.widths.max()))
        factors = np.ones((panels, len(self.kinds)))
        for j, leaf in enumerate(self.kinds.values()):
            if leaf[0] == "scalar":
                basis[:, j, 0] = 1.0
            else:
                _, matrix, factors[:, j, None] = points.jets.of(leaf)
                basis[:, j, : matrix.shape[1]] = matrix
        weights = weights[:, self.rows] * units[self.variables, None]
        return Chain(self.entries, basis, weights[..., None] * factors[:, None, None])


_pairs = lru_cache(maxsize=16)(_Pairs)


class SparseAssembly:
    """Builds a system's Jacobians, given the units of its columns and the weights of its rows."""

    def __init__(
        self,
        collocation: Collocation,
        plan: Plan,
        per_variable: Array,
        pointwise_weights: Array,
        join_weights: Array,
        condition_weights: Array,
    ) -> None:
        self._collocation, self._plan, self._units = collocation, plan, per_variable
        self._join_weights, self._condition_weights = join_weights, condition_weights
        program = collocation.program
        self._pointwise = _pairs(program.pointwise, program.orders)
        self._grid = self._pointwise.chain(collocation.grid, per_variable, pointwise_weights)
        if collocation.ends is not None:
            self._joins = _pairs(program.joins, program.orders)
            ones = np.ones((collocation.mesh.panels, program.joins.count, 2))
            self._ends = self._joins.chain(collocation.ends, per_variable, ones)

    def jacobian(self, rows: Evaluation) -> SparseJacobian:
        """Return the derivative of the weighted rows with respect to the scaled coefficients."""
        collocation, plan, batch = self._collocation, self._plan, rows.c.shape[:-1]
        program, space, pairs = collocation.program, collocation.space, self._pointwise
        count, (panels, points) = len(program.orders), collocation.grid.x.shape
        blocks = self._grid.blocks(call(program.pointwise.partials, rows.inputs, rows.c), batch)
        columns = np.zeros((*batch, panels, points, program.pointwise.count, space.scalars))
        own = slice(pairs.functions, None)
        slopes = blocks[..., own, :, 0].swapaxes(-1, -2)
        columns[..., pairs.rows[own], pairs.variables[own] - count] = slopes
        scalars = [columns[..., :count, :].swapaxes(-2, -3)]
        pieces = _listed(blocks[..., : len(plan.coupling.equations), :, :], batch)
        if collocation.ends is not None:
            pieces += self._join_pieces(rows, scalars)
        integrals = columns[..., count:, :].sum(axis=(-4, -3))
        pieces += self._condition_pieces(rows, blocks, integrals, scalars)
        if len({group.order for group in space.groups}) > 1:
            widths = plan.widths[plan.coupling.blocks].tolist()
            pieces = [piece[..., :width] for piece, width in zip(pieces, widths, strict=True)]
        flat = np.concatenate([part.reshape(*batch, -1) for part in scalars], axis=-1)
        whole = flat.reshape(*batch, plan.height, space.scalars)
        return SparseJacobian(plan, pieces, whole, np.zeros((0, space.size)))

    def _join_pieces(self, rows: Evaluation, scalars: list[Array]) -> list[Array]:
        program, pairs, batch = self._collocation.program, self._joins, rows.c.shape[:-1]
        ends = self._ends.blocks(call(program.joins.partials, rows.end_inputs, rows.c), batch)
        sides = np.stack([ends[..., :-1, :, 1:, :], -ends[..., 1:, :, :1, :]], axis=-4)
        sides *= self._join_weights[:, None, pairs.rows, None, None]
        columns = np.zeros((*batch, *self._join_weights.shape, program.scalars))
        own, count = slice(pairs.functions, None), len(program.orders)
        columns[..., pairs.rows[own], pairs.variables[own] - count] = sides[..., own, 0, 0].sum(-2)
        scalars.append(columns)
        return _listed(sides[..., : pairs.functions, :, :], batch)

    def _condition_pieces(
        self, rows: Evaluation, blocks: Array, integrals: Array, scalars: list[Array]
    ) -> list[Array]:
        program, tabulation = self._collocation.program, self._collocation.tabulation
        places, pairs, batch = self._plan.coupling.conditions, self._pointwise, rows.c.shape[:-1]
        count = len(program.orders)
        pieces = np.zeros((len(places), *batch, 1, blocks.shape[-1]))
        columns = np.zeros((*batch, program.conditions.count, program.scalars))
        partials = call(program.conditions.partials, rows.inputs, rows.c)
        for (row, leaf), partial in zip(program.conditions.pattern, partials, strict=True):
            slope = partial * self._condition_weights[row]
            if leaf[0] == "at":
                i, (panel, values) = (
                    leaf[1][1],
                    tabulation.point_values[tabulation.point_places[leaf]],
                )
                piece = pieces[places[row, panel * count + i], ..., : len(values)]
                piece += slope * self._units[i] * values
            elif leaf[0] == "scalar":
                columns[..., row, leaf[1], None, None] += slope * self._units[count + leaf[1]]
            else:
                j = program.integrals.index(leaf)
                columns[..., row, None, :] += slope * integrals[..., j, None, :]
                for pair in np.flatnonzero(pairs.rows[: pairs.functions] == count + j):
                    by_panel = np.moveaxis(blocks[..., pair, :, :].sum(-2, keepdims=True), -3, 0)
                    for panel, gradient in enumerate(by_panel):
                        pieces[places[row, panel * count + pairs.variables[pair]]] += (
                            slope * gradient
                        )
        scalars.append(finite(columns))
        return list(finite(pieces))


def _listed(blocks: Array, batch: tuple[int, ...]) -> list[Array]:
    return list(blocks.reshape(*batch, -1, *blocks.shape[-2:]).swapaxes(0, -3))
