"""The block-banded Jacobian, with its dense border."""

from typing import NamedTuple

import numpy as np

from fextend._types import Array


class Jacobian(NamedTuple):
    """The rows are the equations panel by panel, the joins edge by edge, then the conditions.

    Each block of ``equations`` and ``before`` has a panel's columns and then the scalars'. In a
    batch ``equations`` has a leading axis for the runs, and so has any other part that varies.
    """

    equations: Array  # By panel.
    before: Array  # By inner edge: a join's dependence on the panel to its left.
    after: Array  # The same for the panel to its right, with no scalar columns.
    conditions: Array  # Whole rows.

    def of_run(self, run: int) -> "Jacobian":
        """Return one matrix of a batch."""
        parts = zip(self, (3, 3, 3, 2), strict=True)
        return Jacobian(*(part[run] if part.ndim > axes else part for part, axes in parts))

    def bordered(self, row: Array) -> "Jacobian":
        """Return the matrix with one more condition."""
        *batch, count, size = self.conditions.shape
        conditions = np.empty((*(batch or row.shape[:-1]), count + 1, size))
        conditions[..., :-1, :], conditions[..., -1, :] = self.conditions, row
        return self._replace(conditions=conditions)

    def only(self, mask: Array) -> "Jacobian":
        """Return the matrix with its columns multiplied by a mask that is alike on all panels."""
        panels, width = self.equations.shape[-3], self.after.shape[-1]
        local = np.concatenate([mask[:width], mask[panels * width :]])
        blocks = self.equations * local, self.before * local, self.after * local[:width]
        return Jacobian(*blocks, self.conditions * mask)

    def times(self, vector: Array) -> Array:
        """Return J·vector."""
        (*batch, panels, _, columns), width = self.equations.shape, self.after.shape[-1]
        local = np.empty((*batch, panels, columns, 1))
        local[..., :width, 0] = vector[..., : panels * width].reshape(*batch, panels, width)
        local[..., width:, 0] = vector[..., None, panels * width :]
        joins = self.before @ local[..., :-1, :, :] + self.after @ local[..., 1:, :width, :]
        parts = self.equations @ local, joins, self.conditions @ vector[..., None]
        return np.concatenate([part.reshape(*batch, -1) for part in parts], axis=-1)

    def transposed_times(self, rows: Array) -> Array:
        """Return Jᵀ·rows."""
        equations, joins, conditions = (part[..., None, :] for part in self.split(rows))
        width = self.after.shape[-1]
        local = (equations @ self.equations)[..., 0, :]
        local[..., :-1, :] += (joins @ self.before)[..., 0, :]
        local[..., 1:, :width] += (joins @ self.after)[..., 0, :]
        parts = local[..., :width].reshape(*rows.shape[:-1], -1), local[..., width:].sum(axis=-2)
        product: Array = np.concatenate(parts, axis=-1) + (conditions @ self.conditions)[..., 0, :]
        return product

    def split(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the equations' rows by panel, the joins' by edge, and the conditions'."""
        equations, joins = self.equations.shape[-3:-1], self.before.shape[-3:-1]
        first, last = equations[0] * equations[1], rows.shape[-1] - self.conditions.shape[-2]
        return (
            rows[..., :first].reshape(rows.shape[:-1] + equations),
            rows[..., first:last].reshape(rows.shape[:-1] + joins),
            rows[..., last:],
        )
