"""The block-banded Jacobian, with its dense border."""

from typing import Any, NamedTuple

import numpy as np

from fextend._types import Array


class PanelJacobian(NamedTuple):
    """The rows are the equations panel by panel, the joins edge by edge, then the conditions.

    Each block of ``equations`` and ``before`` has a panel's columns and then the scalars'. In a
    batch ``equations`` has a leading axis for the runs, and so has any other part that varies.
    """

    equations: Array  # By panel.
    before: Array  # By inner edge: a join's dependence on the panel to its left.
    after: Array  # The same for the panel to its right, with no scalar columns.
    conditions: Array  # Whole rows.

    @property
    def panels(self) -> int:
        """The number of panels."""
        return int(self.equations.shape[-3])

    def of_run(self, run: int) -> "PanelJacobian":
        """Return one matrix of a batch."""
        parts = zip(self, (3, 3, 3, 2), strict=True)
        return PanelJacobian(*(part[run] if part.ndim > axes else part for part, axes in parts))

    def bordered(self, rows: Array) -> "PanelJacobian":
        """Return a single matrix with one more condition, or several."""
        return self._replace(conditions=np.vstack([self.conditions, rows]))

    def with_column(self, column: Array) -> "PanelJacobian":
        """Return a single matrix with one more scalar unknown, which comes last."""
        pairs = zip((self.equations, self.before, self.conditions), self.split(column), strict=True)
        equations, before, conditions = (np.concatenate([a, b[..., None]], -1) for a, b in pairs)
        return PanelJacobian(equations, before, self.after, conditions)

    def scalar_columns(self) -> Array:
        """Return the derivatives of the equations' rows by the scalars."""
        columns = self.equations[..., self.after.shape[-1] :]
        *batch, panels, height, scalars = columns.shape
        return columns.reshape(*batch, panels * height, scalars)

    def dense(self) -> Array:
        """Return a single matrix as an array."""
        if len(self.equations) == 1:
            return np.concatenate([self.equations[0], self.conditions])
        panels, width = self.panels, self.after.shape[-1]
        equations, before = (
            np.zeros((*blocks.shape[:2], self.conditions.shape[1]), blocks.dtype)
            for blocks in (self.equations, self.before)
        )
        for whole, blocks in ((equations, self.equations), (before, self.before)):
            whole[..., panels * width :] = blocks[..., width:]
            for j, block in enumerate(blocks):
                whole[j, :, j * width : (j + 1) * width] = block[:, :width]
        for j, block in enumerate(self.after):
            before[j, :, (j + 1) * width : (j + 2) * width] = block
        return np.concatenate([*equations, *before, self.conditions])

    def matrix(self) -> Any:
        """Return a single matrix as a SciPy CSR array."""
        from scipy import sparse  # Slow to import, and seldom needed.

        (edges, _, width), size = self.after.shape, self.conditions.shape[1]
        first = (edges + 1) * width
        own = np.arange(first).reshape(edges + 1, 1, width)
        local = np.concatenate([own, np.tile(np.arange(first, size), (edges + 1, 1, 1))], axis=2)
        parts = []
        for blocks, columns in [
            (self.equations, local),
            (
                np.concatenate([self.before, self.after], 2),
                np.concatenate([local[:-1], own[1:]], 2),
            ),
        ]:
            starts = np.arange(0, blocks.size + 1, blocks.shape[2])
            entries = blocks.ravel(), np.broadcast_to(columns, blocks.shape).ravel(), starts
            parts.append(sparse.csr_array(entries, shape=(len(starts) - 1, size)))
        return sparse.vstack([*parts, sparse.csr_array(self.conditions)], format="csr")

    def only(self, mask: Array) -> "PanelJacobian":
        """Return the matrix with its columns multiplied by a mask that is alike on all panels."""
        panels, width = self.equations.shape[-3], self.after.shape[-1]
        local = np.concatenate([mask[:width], mask[panels * width :]])
        blocks = self.equations * local, self.before * local, self.after * local[:width]
        return PanelJacobian(*blocks, self.conditions * mask)

    def times(self, vector: Array) -> Array:
        """Return J·vector."""
        if self.equations.shape[:-2] == (1,):
            return np.concatenate([self.equations[0].dot(vector), self.conditions.dot(vector)])
        (*batch, panels, _, columns), width = self.equations.shape, self.after.shape[-1]
        local = np.empty((*batch, panels, columns, 1))
        local[..., :width, 0] = vector[..., : panels * width].reshape(*batch, panels, width)
        local[..., width:, 0] = vector[..., None, panels * width :]
        joins = self.before @ local[..., :-1, :, :] + self.after @ local[..., 1:, :width, :]
        parts = self.equations @ local, joins, self.conditions @ vector[..., None]
        return np.concatenate([part.reshape(*batch, -1) for part in parts], axis=-1)

    def transposed_times(self, rows: Array) -> Array:
        """Return Jᵀ·rows."""
        if self.equations.shape[:-2] == (1,):
            first = self.equations.shape[1]
            product: Array = rows[:first].dot(self.equations[0]) + rows[first:].dot(self.conditions)
            return product
        equations, joins, conditions = (part[..., None, :] for part in self.split(rows))
        width = self.after.shape[-1]
        local = (equations @ self.equations)[..., 0, :]
        local[..., :-1, :] += (joins @ self.before)[..., 0, :]
        local[..., 1:, :width] += (joins @ self.after)[..., 0, :]
        parts = local[..., :width].reshape(*rows.shape[:-1], -1), local[..., width:].sum(axis=-2)
        product = np.concatenate(parts, axis=-1) + (conditions @ self.conditions)[..., 0, :]
        return np.asarray(product)

    def split(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the equations' rows by panel, the joins' by edge, and the conditions'."""
        equations, joins = self.equations.shape[-3:-1], self.before.shape[-3:-1]
        first, last = equations[0] * equations[1], rows.shape[-1] - self.conditions.shape[-2]
        return (
            rows[..., :first].reshape(rows.shape[:-1] + equations),
            rows[..., first:last].reshape(rows.shape[:-1] + joins),
            rows[..., last:],
        )
