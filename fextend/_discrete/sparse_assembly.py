"""From the partial derivatives of a large system's rows to the pieces of its Jacobian."""

import numpy as np

from fextend._discrete.assembly import Weights
from fextend._discrete.chain import pairs_of
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.fronts import Plan
from fextend._discrete.points import call
from fextend._discrete.prepared import PreparedOperator
from fextend._discrete.sparse_jacobian import SparseJacobian
from fextend._fourier_extension.reduced import ENDS
from fextend._symbolic.leaves import Delta, Integral, PointValue, Scalar
from fextend._types import Array, finite


class SparseAssembly:
    """Lays out the chain rule's blocks, one for each row and variable, for a frontal QR."""

    def __init__(self, prepared: PreparedOperator, weights: Weights, plan: Plan) -> None:
        self._prepared, self._weights, self._plan = prepared, weights, plan
        program, space = prepared.program, prepared.space
        self._pointwise = pairs_of(program.pointwise, program.orders)
        self._grid = self._pointwise.chain(space, None)
        self._on_grid = self._grid.weights(weights.pointwise, weights.variables)
        if space.panels > 1:
            self._joins = pairs_of(program.joins, program.orders)
            self._ends = self._joins.chain(space, ENDS)
            ones = np.ones((space.panels, program.joins.count, 2))
            self._at_ends = self._ends.weights(ones, weights.variables)

    def jacobian(self, collocation: Collocation, rows: Evaluation) -> SparseJacobian:
        """Return the Jacobian at one vector of coefficients, or at a batch."""
        plan, batch = self._plan, rows.c.shape[:-1]
        program, space, pairs = collocation.program, collocation.space, self._pointwise
        count, (panels, points) = len(program.orders), collocation.grid.x.shape
        partials = call(program.pointwise.partials, rows.inputs, rows.c)
        blocks = self._grid.blocks(partials, self._on_grid, batch)
        for row, leaf in enumerate(program.integrals, count):
            if Delta(leaf) in rows.inputs:
                blocks[..., pairs.rows == row, :, :] *= rows.inputs[Delta(leaf)][..., None, :, None]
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
        program, pairs, batch = self._prepared.program, self._joins, rows.c.shape[:-1]
        partials = call(program.joins.partials, rows.end_inputs, rows.c)
        ends = self._ends.blocks(partials, self._at_ends, batch)
        sides = np.stack([ends[..., :-1, :, 1:, :], -ends[..., 1:, :, :1, :]], axis=-4)
        sides *= self._weights.joins[:, None, pairs.rows, None, None]
        columns = np.zeros((*batch, *self._weights.joins.shape, program.scalars))
        own, count = slice(pairs.functions, None), len(program.orders)
        columns[..., pairs.rows[own], pairs.variables[own] - count] = sides[..., own, 0, 0].sum(-2)
        scalars.append(columns)
        return _listed(sides[..., : pairs.functions, :, :], batch)

    def _condition_pieces(
        self, rows: Evaluation, blocks: Array, integrals: Array, scalars: list[Array]
    ) -> list[Array]:
        program, units = self._prepared.program, self._weights.variables
        places, pairs, batch = self._plan.coupling.conditions, self._pointwise, rows.c.shape[:-1]
        count = len(program.orders)
        pieces = np.zeros((len(places), *batch, 1, blocks.shape[-1]))
        columns = np.zeros((*batch, program.conditions.count, program.scalars))
        partials = call(program.conditions.partials, rows.inputs, rows.c)
        for (row, leaf), partial in zip(program.conditions.pattern, partials, strict=True):
            slope = partial * self._weights.conditions[row]
            if isinstance(leaf, PointValue):
                i, panel, values = self._prepared.point_values[leaf]
                piece = pieces[places[row, panel * count + i], ..., : len(values)]
                piece += slope * units[panel, i] * values
            elif isinstance(leaf, Scalar):
                columns[..., row, leaf.number, None, None] += slope * units[0, count + leaf.number]
            elif isinstance(leaf, Integral):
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
