"""The Jacobian of the weighted rows by the scaled coefficients, from their partial derivatives."""

from typing import NamedTuple

import numpy as np

from fextend._clock import PRODUCT, checkpoint_before
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._discrete.points import Points, call
from fextend._discrete.prepared import PreparedOperator
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Delta, Integral, Leaf, Operator, PointValue, Scalar
from fextend._types import Array, finite


class Weights(NamedTuple):
    """What multiplies a Jacobian's rows and columns."""

    pointwise: Array  # By panel, row and point: the equations', then the integrands' quadrature.
    joins: Array  # By inner edge and join.
    conditions: Array
    variables: Array  # The units of the columns, by panel and variable,
    units: Array  # and by coefficient,
    offsets: Array | None  # and any ratio of the two, by panel and column.


class Assembly:
    """Builds Jacobians panel by panel, for any model of one program.

    An integral operator ties every panel to every other, and then the whole domain is one block.
    """

    def __init__(self, prepared: PreparedOperator, weights: Weights) -> None:
        self._prepared, self._weights = prepared, weights
        program, space = prepared.program, prepared.space
        self._tables = {program.pointwise: self._table(program.pointwise, weights.pointwise)}
        if space.panels > 1:
            ones = np.ones((space.panels, program.joins.count, 2))
            self._tables[program.joins] = self._table(program.joins, ones)
        for rows in program.operators.values():
            self._tables[rows] = self._table(rows, np.ones_like(weights.pointwise[:, :1]))
        # The parts that no unknown enters are kept, with the model whose numbers are in them.
        self._joins: tuple[Collocation, Array, Array] | None = None
        self._conditions: tuple[Collocation, Array] | None = None

    def jacobian(self, collocation: Collocation, at: Evaluation) -> PanelJacobian:
        """Return the Jacobian at one vector of coefficients, or at a batch."""
        program, batch = collocation.program, at.c.shape[:-1]
        inner: dict[Operator, Array] = {}  # The derivative of each operator's integrand.
        for leaf, rows in program.operators.items():
            blocks = self._blocks(rows, collocation.grid, at.inputs, at.c, inner)
            inner[leaf] = blocks.reshape(*batch, -1, blocks.shape[-1])
        blocks = self._blocks(program.pointwise, collocation.grid, at.inputs, at.c, inner)
        integrands = blocks
        if program.integrals:
            blocks, integrands = np.split(blocks, [len(program.orders)], axis=-3)
        if not _is_current(kept := self._conditions, collocation, program.conditions):
            kept = collocation, self._condition_rows(collocation, at, integrands, inner)
            if program.conditions.is_affine and not (program.integrals or inner):
                self._conditions = kept = collocation, kept[1][(0,) * len(batch)]
        assert kept is not None
        if inner:
            return self._as_one_block(collocation, at, blocks, kept[1], inner)
        equations = blocks.reshape(*batch, blocks.shape[-4], -1, blocks.shape[-1])
        if not _is_current(joins := self._joins, collocation, program.joins):
            joins = collocation, *self._join_rows(collocation, at)
            if program.joins.is_affine or collocation.ends is None:
                self._joins = joins
        assert joins is not None
        return PanelJacobian(equations, joins[1], joins[2], kept[1])

    def _table(self, rows: Rows, row_weights: Array) -> tuple[Array, Array]:
        return row_weights, self._prepared.chain(rows).weights(row_weights, self._weights.variables)

    def _blocks(
        self,
        rows: Rows,
        points: Points,
        inputs: dict[Leaf, Array],
        c: Array,
        inner: dict[Operator, Array],
    ) -> Array:
        """Return the weighted derivatives by panel, row, point and column."""
        partials, (row_weights, weights) = call(rows.partials, inputs, c), self._tables[rows]
        blocks = self._prepared.chain(rows).blocks(partials, weights, c.shape[:-1])
        if self._weights.offsets is not None:
            blocks *= self._weights.offsets[:, None, None]
        if not self._prepared.program.operators:
            return blocks
        blocks = self._prepared.space.widened(blocks)
        for (row, leaf), partial in zip(rows.pattern, partials, strict=True):
            if isinstance(leaf, Operator):
                checkpoint_before(PRODUCT, inner[leaf].shape)
                target, slope = blocks[..., row, :, :], finite(partial * row_weights[:, row])
                target += slope[..., None] * (points.matrices[leaf] @ inner[leaf]).reshape(
                    target.shape
                )
        return blocks

    def _join_rows(self, collocation: Collocation, at: Evaluation) -> tuple[Array, Array]:
        rows, space = collocation.program.joins, collocation.space
        if collocation.ends is None:
            none = np.empty((0, rows.count, space.size))
            return none, none[..., : space.width]
        if rows.is_affine and at.c.ndim > 1:
            at = collocation.evaluate(at.c[0])
        ends = self._blocks(rows, collocation.ends, at.end_inputs, at.c, {})
        weights = self._weights.joins[:, :, None]
        before, after = weights * ends[..., :-1, :, 1, :], -weights * ends[..., 1:, :, 0, :]
        before[..., space.width :] += after[..., space.width :]
        return before, after[..., : space.width]

    def _condition_rows(
        self,
        collocation: Collocation,
        at: Evaluation,
        integrands: Array,
        inner: dict[Operator, Array],
    ) -> Array:
        prepared, space, units = self._prepared, collocation.space, self._weights.units
        program, batch = prepared.program, at.c.shape[:-1]
        rows, places = program.conditions, {k: j for j, k in enumerate(prepared.point_values)}
        slopes, others = np.zeros((*batch, rows.count, len(places))), []
        for (row, leaf), partial in zip(
            rows.pattern, call(rows.partials, at.inputs, at.c), strict=True
        ):
            if isinstance(leaf, PointValue) and leaf in places:
                slopes[..., row, places[leaf], None, None] = partial
            else:
                others.append((row, leaf, partial))
        matrix = finite(slopes) @ prepared.point_matrix * units
        for row, leaf, partial in others:
            if isinstance(leaf, Scalar):
                gradient = units * (np.arange(space.size) == space.first_scalar + leaf.number)
            elif isinstance(leaf, Integral):
                panels = integrands[..., program.integrals.index(leaf), :, :]
                if Delta(leaf) in at.inputs:
                    panels = panels * at.inputs[Delta(leaf)][..., None]
                panels = panels.sum(axis=-2)
                gradient = panels.sum(axis=-2) if inner else space.gathered(panels)
            else:
                operator, weights = collocation.operator_rows[leaf]
                gradient = weights @ inner[operator]
            matrix[..., row : row + 1, :] += partial * gradient[..., None, :]
        return finite(matrix * self._weights.conditions[:, None])

    def _as_one_block(
        self,
        collocation: Collocation,
        at: Evaluation,
        blocks: Array,
        conditions: Array,
        inner: dict[Operator, Array],
    ) -> PanelJacobian:
        space, joins = collocation.space, collocation.program.joins
        whole = *at.c.shape[:-1], 1, -1, space.size
        parts = [blocks.reshape(whole)]
        if collocation.ends is not None and joins.count:
            ends = self._blocks(joins, collocation.ends, at.end_inputs, at.c, inner)
            jumps = ends[..., :-1, :, 1, :] - ends[..., 1:, :, 0, :]
            parts.append((self._weights.joins[:, :, None] * jumps).reshape(whole))
        none, matrix = np.empty((0, 0, space.size)), finite(np.concatenate(parts, axis=-2))
        return PanelJacobian(matrix, none, none[..., : space.first_scalar], conditions)


def _is_current(kept: tuple[object, ...] | None, collocation: Collocation, rows: Rows) -> bool:
    return kept is not None and (kept[0] is collocation or not rows.partials.leaves)
