"""The Jacobian of a problem with integral operators, which tie every panel to every other."""

from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._discrete.points import NonlocalPoints, Points, call
from fextend._discrete.scaling import finite
from fextend._symbolic.graph import Leaf
from fextend._symbolic.kernel import Rows
from fextend._types import Array


class DenseAssembly:
    """Builds Jacobians in which the whole domain is one block."""

    def __init__(self, collocation: Collocation, units: Array, row_weights: Array) -> None:
        self._collocation, self._units, self._row_weights = collocation, units, row_weights

    def jacobian(self, rows: Evaluation) -> PanelJacobian:
        """Return the derivative of the weighted rows with respect to the scaled coefficients."""
        collocation, batch = self._collocation, rows.c.shape[:-1]
        program, space, grid = collocation.program, collocation.space, collocation.grid
        count, whole = len(program.orders), (*batch, -1, space.size)
        integrands: dict[Leaf, Array] = {}
        for leaf, integrand in program.operators.items():
            chained = self._chain(integrand, grid, rows.inputs, rows.c, integrands)
            integrands[leaf] = chained.reshape(whole)
        pointwise = self._chain(program.pointwise, grid, rows.inputs, rows.c, integrands)
        parts = [pointwise[..., :count, :, :].reshape(whole)]
        if collocation.ends is not None and program.joins.count:
            ends = self._chain(program.joins, collocation.ends, rows.end_inputs, rows.c, integrands)
            parts.append((ends[..., :-1, :, 1, :] - ends[..., 1:, :, 0, :]).reshape(whole))
        parts.append(self._conditions(rows, pointwise[..., count:, :, :], integrands))
        matrix = np.concatenate(parts, axis=-2)
        matrix *= self._units
        matrix *= self._row_weights[:, None]
        blocks, conditions = np.split(
            finite(matrix), [matrix.shape[-2] - program.conditions.count], axis=-2
        )
        none = np.empty((0, 0, space.size))
        return PanelJacobian(
            blocks[..., None, :, :], none, none[..., : space.first_scalar], conditions
        )

    def _chain(
        self,
        rows: Rows,
        points: Points,
        inputs: dict[Leaf, Any],
        c: Array,
        integrands: dict[Leaf, Array],
    ) -> Array:
        """Return the derivatives by panel, row, point and coefficient."""
        space, (panels, count) = points.space, points.x.shape
        matrix = np.zeros((*c.shape[:-1], panels, rows.count, count, space.size))
        for (row, leaf), partial in zip(rows.pattern, call(rows.partials, inputs, c), strict=True):
            target = matrix[..., row, :, :]
            slope = np.broadcast_to(finite(np.asarray(partial)), target.shape[:-1])[..., None]
            if leaf[0] == "scalar":
                target[..., space.first_scalar + leaf[1], None] += slope
            elif leaf[0] == "jet":
                columns, basis, factor = points.jets.of(leaf)
                own = target[..., : space.first_scalar].reshape(*target.shape[:-1], panels, -1)
                blocks = slope * np.asarray(factor)[..., None] * basis
                np.einsum("...pipj->...pij", own)[..., columns] += blocks
            else:
                assert isinstance(points, NonlocalPoints)
                target += slope * (points.matrices[leaf] @ integrands[leaf]).reshape(target.shape)
        return matrix

    def _conditions(self, rows: Evaluation, inside: Array, integrands: dict[Leaf, Array]) -> Array:
        collocation, space = self._collocation, self._collocation.space
        program, conditions = collocation.program, collocation.program.conditions
        gradients = dict(
            zip(collocation.point_leaves, collocation.tabulation.point_matrix, strict=True)
        )
        gradients |= {k: v @ integrands[k[1]] for k, v in collocation.operator_rows.items()}
        for j, leaf in enumerate(program.integrals):
            weighted = inside[..., j, :, :] * collocation.quadrature[..., None]
            gradients[leaf] = weighted.sum(axis=(-3, -2))
        for j in range(space.scalars):
            gradients["scalar", j] = np.arange(space.size) == space.first_scalar + j
        matrix = np.zeros((*rows.c.shape[:-1], conditions.count, space.size))
        partials = call(conditions.partials, rows.inputs, rows.c)
        for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
            matrix[..., row : row + 1, :] += partial * gradients[leaf][..., None, :]
        return matrix
