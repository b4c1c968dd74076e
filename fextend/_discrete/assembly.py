"""From the partial derivatives of the rows to the blocks of their Jacobian."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._discrete.points import Points, call
from fextend._discrete.scaling import finite
from fextend._symbolic.kernel import Rows
from fextend._types import Array


class Chain:
    """The chain rule for some pointwise rows, from their leaves to a panel's scaled coefficients.

    At each point the rows' partials are a small matrix, and the leaves' basis values another. So
    one stacked product gives the blocks of every run and panel.
    """

    def __init__(self, entries: list[tuple[int, int]], basis: Array, weights: Array) -> None:
        self._entries, self._basis, self._weights = entries, basis, weights

    @classmethod
    def of(cls, rows: Rows, points: Points, units: Array, weights: Array) -> "Chain":
        """Return the rule for whole panels, given weights by panel, row and point."""
        entries, basis, factors, variables = points.jets.stacked(rows)
        return cls(entries, basis, weights[..., None] * (factors * units[variables])[:, None, None])

    def blocks(self, partials: Sequence[Any], batch: tuple[int, ...]) -> Array:
        """Return the weighted derivatives by panel, row, point and column."""
        table = np.zeros(batch + self._weights.shape)
        for (row, j), partial in zip(self._entries, partials, strict=True):
            table[..., row, :, j] = partial
        table *= self._weights
        points, leaves, columns = self._basis.shape
        blocks = (np.empty if table.size else np.zeros)((*table.shape[:-1], columns))
        if table.size:
            by_point = finite(table).reshape(-1, points, leaves).swapaxes(0, 1)
            np.matmul(by_point, self._basis, out=blocks.reshape(-1, points, columns).swapaxes(0, 1))
        return blocks


class Assembly:
    """Builds a system's Jacobians, given the units of its columns and the weights of its rows."""

    def __init__(
        self,
        collocation: Collocation,
        per_variable: Array,
        units: Array,
        pointwise_weights: Array,
        join_weights: Array,
        condition_weights: Array,
    ) -> None:
        self._collocation, self._per_variable, self._units = collocation, per_variable, units
        self._join_weights, self._condition_weights = join_weights, condition_weights
        program = collocation.program
        self._pointwise = Chain.of(
            program.pointwise, collocation.grid, per_variable, pointwise_weights
        )
        self._ends: Chain | None = None
        if collocation.ends is not None:
            ones = np.ones((collocation.mesh.panels, program.joins.count, 2))
            self._ends = Chain.of(program.joins, collocation.ends, per_variable, ones)
        # The parts that are the same at every point are built once.
        self._fixed_joins: tuple[Array, Array] | None = None
        self._fixed_conditions: Array | None = None

    def jacobian(self, rows: Evaluation) -> PanelJacobian:
        """Return the derivative of the weighted rows with respect to the scaled coefficients."""
        program, batch = self._collocation.program, rows.c.shape[:-1]
        count = len(program.orders)
        partials = call(program.pointwise.partials, rows.inputs, rows.c)
        blocks = self._pointwise.blocks(partials, batch)
        conditions = self._fixed_conditions
        if conditions is None:
            conditions = self._conditions(rows, blocks[..., count:, :, :])
        equations = blocks[..., :count, :, :].reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
        return PanelJacobian(equations, *(self._fixed_joins or self._joins(rows)), conditions)

    def _joins(self, rows: Evaluation) -> tuple[Array, Array]:
        joins, space = self._collocation.program.joins, self._collocation.space
        if self._ends is None:
            none = np.empty((0, joins.count, space.width + space.scalars))
            self._fixed_joins = none, none[..., : space.width]
            return self._fixed_joins
        rows = self._one_run(rows) if joins.is_affine else rows
        ends = self._ends.blocks(call(joins.partials, rows.end_inputs, rows.c), rows.c.shape[:-1])
        weights = self._join_weights[:, :, None]
        before, after = weights * ends[..., :-1, :, 1, :], -weights * ends[..., 1:, :, 0, :]
        before[..., space.width :] += after[..., space.width :]
        if joins.is_affine:
            self._fixed_joins = before, after[..., : space.width]
        return before, after[..., : space.width]

    def _conditions(self, rows: Evaluation, integrands: Array) -> Array:
        collocation, space = self._collocation, self._collocation.space
        program, conditions = collocation.program, collocation.program.conditions
        is_fixed = conditions.is_affine and not program.integrals
        rows = self._one_run(rows) if is_fixed else rows
        batch = rows.c.shape[:-1]
        tabulation = collocation.tabulation
        slopes = np.zeros((*batch, conditions.count, len(tabulation.point_leaves)))
        partials, others = call(conditions.partials, rows.inputs, rows.c), []
        for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
            if leaf[0] == "at":
                slopes[..., row, tabulation.point_places[leaf], None, None] = partial
            else:
                others.append((row, leaf, partial))
        matrix = finite(slopes) @ tabulation.point_matrix * self._units
        for row, leaf, partial in others:
            if leaf[0] == "scalar":
                gradient = self._units * (np.arange(space.size) == space.first_scalar + leaf[1])
            else:
                panels = integrands[..., program.integrals.index(leaf), :, :].sum(axis=-2)
                functions = panels[..., : space.width].reshape(*batch, -1)
                gradient = np.concatenate([functions, panels[..., space.width :].sum(axis=-2)], -1)
            matrix[..., row : row + 1, :] += partial * gradient[..., None, :]
        matrix = finite(matrix * self._condition_weights[:, None])
        if is_fixed:
            self._fixed_conditions = matrix
        return matrix

    def _one_run(self, rows: Evaluation) -> Evaluation:
        return rows if rows.c.ndim == 1 else self._collocation.evaluate(rows.c[0])
