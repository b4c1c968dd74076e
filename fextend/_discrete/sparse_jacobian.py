"""The Jacobian of a large system, in which only the coupled pieces are held."""

from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.fronts import Plan
from fextend._types import Array


class SparseJacobian(NamedTuple):
    """The rows and columns are those of ``PanelJacobian``, and so are the methods.

    In a batch the ``pieces`` and ``scalars`` have a leading axis for the runs.
    """

    plan: Plan
    pieces: list[Array]  # In the order of ``plan.places``.
    scalars: Array  # The columns of the scalar unknowns.
    border: Array  # Whole rows, after all the others.

    @property
    def panels(self) -> int:
        """The number of panels."""
        return self.plan.coupling.panels

    @property
    def conditions(self) -> Any:
        """The whole rows of a single matrix's conditions, as a SciPy CSR array."""
        return self.matrix(self.plan.height - self.plan.coupling.condition_count)

    def of_run(self, run: int) -> "SparseJacobian":
        """Return one matrix of a batch."""
        return self._replace(pieces=[p[run] for p in self.pieces], scalars=self.scalars[run])

    def bordered(self, rows: Array) -> "SparseJacobian":
        """Return a single matrix with one more condition, or several."""
        return self._replace(border=np.vstack([self.border, rows]))

    def with_column(self, column: Array) -> "SparseJacobian":
        """Return a single matrix with one more scalar unknown, which comes last."""
        pairs = zip((self.scalars, self.border), np.split(column, [self.plan.height]), strict=True)
        return SparseJacobian(self.plan, self.pieces, *map(np.column_stack, pairs))

    def scalar_columns(self) -> Array:
        """Return the derivatives of the equations' rows by the scalars."""
        return self.scalars[..., : self.plan.heights[: len(self.plan.widths)].sum(), :]

    def dense(self) -> Array:
        """Return a single matrix as an array."""
        return np.asarray(self.matrix().toarray())

    def matrix(self, first_row: int = 0) -> Any:
        """Return a single matrix as a SciPy CSR array."""
        from scipy import sparse  # Slow to import, and seldom needed.

        plan = self.plan
        kept = [k for k, (rows, _) in enumerate(plan.places) if rows.start >= first_row]
        corners = [(plan.places[k][0].start - first_row, plan.places[k][1].start) for k in kept]
        heights, widths = np.array([self.pieces[k].shape for k in kept], int).reshape(-1, 2).T
        sizes = heights * widths
        within = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
        indices = np.array(corners, np.int32).reshape(-1, 2).T.repeat(sizes, axis=1)
        indices += np.divmod(within, widths.repeat(sizes))
        values = np.concatenate([[], *(self.pieces[k] for k in kept)], axis=None)
        functions = sparse.csr_array(
            (values, tuple(indices)), (plan.height - first_row, plan.width)
        )
        rows = sparse.hstack([functions, sparse.csr_array(self.scalars[first_row:])], format="csr")
        return sparse.vstack([rows, sparse.csr_array(self.border)], format="csr")

    def only(self, mask: Array) -> "SparseJacobian":
        """Return the matrix with its columns multiplied by a mask."""
        pairs = zip(self.pieces, self.plan.places, strict=True)
        pieces = [piece * mask[columns] for piece, (_, columns) in pairs]
        scalars = self.scalars * mask[self.plan.width :]
        return SparseJacobian(self.plan, pieces, scalars, self.border * mask)

    def times(self, vector: Array) -> Array:
        """Return J·vector."""
        column = vector[..., None]
        product = self.scalars @ column[..., self.plan.width :, :]
        for piece, (rows, columns) in zip(self.pieces, self.plan.places, strict=True):
            product[..., rows, :] += piece @ column[..., columns, :]
        return np.concatenate([product[..., 0], vector @ self.border.T], axis=-1)

    def transposed_times(self, rows: Array) -> Array:
        """Return Jᵀ·rows."""
        row, border = np.split(rows[..., None, :], [self.plan.height], axis=-1)
        product = border @ self.border
        product[..., self.plan.width :] += row @ self.scalars
        for piece, (strip, columns) in zip(self.pieces, self.plan.places, strict=True):
            product[..., columns] += row[..., strip] @ piece
        return np.asarray(product[..., 0, :])
