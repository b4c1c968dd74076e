"""The triangular factor of a Jacobian on panels, for one run or a batch."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fextend._clock import checkpoint
from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._types import EPSILON, Array

# Raises the diagonal of a Gram matrix just clear of its rounding error.
GRAM_MARGIN = 1e-13


class PanelQR:
    """The triangular factor, in one sweep over the panels, at a cost linear in their number.

    All that a panel's rows see of the later panels is a short *link*: the next panel's side of
    the joins, and the later panels' part of each condition. The link gets columns of its own, so
    periodic and integral conditions cause no fill. The rows left over after a panel's columns
    are eliminated are carried into the next.

    A panel is reduced by Householder reflections. With a ``shift`` it is reduced through its
    normal equations, with that added to their diagonal: quicker, but some runs may have ``failed``.
    Inside, arrays are indexed by panel and then by run.
    """

    def __init__(self, jacobian: PanelJacobian, r: Array, shift: Any = None) -> None:
        self._batch, self.is_stable = r.shape[:-1], shift is None
        joins, width = jacobian.after.shape[-2:]
        conditions = jacobian.conditions.shape[-2]
        link = joins + conditions
        scalars = jacobian.equations.shape[-1] - width
        work, entries, carry = self._lay_out(jacobian, r)
        panels, runs, carried = len(work), work.shape[1], link + scalars
        self._link, self._entries = link, entries
        self.failed = np.zeros(runs, dtype=bool)

        if self.is_stable:
            factors = work
        else:
            factors = np.empty((panels, runs, work.shape[3], work.shape[3]))
            # The other columns may be dependent, so they get a margin in place of the shift.
            stretch = np.ones(work.shape[3])
            stretch[width:] += GRAM_MARGIN
            lift = np.full((runs, work.shape[3]), EPSILON**4)
            lift[:, :width] = np.reshape(shift, (-1, 1))
        diagonals = np.einsum("prii->pri", factors[:, :, : work.shape[3]])
        upper = _upper_triangle(carried)
        for block, entry, factor, diagonal in zip(work, entries, factors, diagonals, strict=False):
            checkpoint()
            np.matmul(carry[:, :, :link], entry, out=block[:, :carried, :width])
            block[:, :carried, width + joins :] = carry[:, :, joins:]
            if self.is_stable:
                for run in range(runs):
                    lapack.dgeqrf(block[run], 16 * block.shape[2], 1)
                carry = block[:, width : width + carried, width:] * upper
            else:
                np.matmul(block.transpose(0, 2, 1), block, out=factor)
                diagonal *= stretch
                diagonal += lift
                for run in range(runs):
                    if lapack.dpotrf(factor[run].T, 1, 1, 1)[1]:
                        self.failed[run], factor[run] = True, np.eye(len(stretch))
                carry = factor[:, width:-1, width:]

        leftovers = diagonals[:, :, -1]
        unexplained = (leftovers * leftovers).sum(axis=0)
        self._last = np.zeros((runs, scalars + 1, carried + scalars + 1)).transpose(0, 2, 1)
        self._last[:, :carried] = carry[:, :, link:]
        later = np.zeros((runs, carried))
        if scalars:
            if not self.is_stable:
                self._last[:, carried:-1, :-1] = np.sqrt(lift[:, :1, None]) * np.eye(scalars)
            for last, solution in zip(self._last, later[:, link:], strict=True):
                lapack.dgeqrf(last, 16 * len(last), 1)
                lift_zero_pivots(np.einsum("ii->i", last[:scalars, :scalars]))
                solution[:] = lapack.dtrtrs(last[:, :-1], last[:scalars, -1])[0]
            unexplained += self._last[:, scalars, -1] ** 2
        else:
            unexplained += (self._last * self._last).sum(axis=(1, 2))
        if not np.isfinite(unexplained).all():
            if self.is_stable:
                raise np.linalg.LinAlgError("The Jacobian is not finite.")
            self.failed |= ~np.isfinite(unexplained)
        self.unexplained: Any = unexplained if self._batch else float(unexplained[0])
        lift_zero_pivots(diagonals[:, :, :width])

        # LAPACK sees R by columns. What is stored by rows is Rᵀ to it.
        stack = factors.reshape(panels * runs, *factors.shape[2:])
        self._triangles = stack[:, :, :width] if self.is_stable else stack[:, :width].swapaxes(1, 2)
        solved = self._substitute(stack[:, :width, width:], transposed=False)
        solved = solved.reshape(panels, runs, width, carried + 1)
        # How a panel's coefficients, and through them the link before it, follow the link after it.
        self._responses = solved[..., :-1]
        self._transfers = np.zeros((panels, runs, carried, carried))
        self._transfers[:, :, joins:] = _identity(carried)[joins:]
        self._transfers[:, :, :link] -= entries @ self._responses
        self.step = -self._sweep_back(solved[..., -1:], later)

    def solve_normal(self, vector: Array) -> Array:
        """Return (JᵀJ)⁻¹·vector, by solving with Rᵀ and then with R."""
        (panels, runs, width, carried), link = self._responses.shape, self._link
        vector = vector.reshape(runs, -1)
        local = vector[:, : panels * width].reshape(runs, panels, 1, width).swapaxes(0, 1)
        passed = np.zeros((panels + 1, runs, 1, carried))
        passed[1:] = local @ self._responses
        for before, transfer, after in zip(passed, self._transfers, passed[1:], strict=False):
            after += before @ transfer
        local = (local - passed[:-1, :, :, :link] @ self._entries).reshape(-1, width, 1)
        local = self._substitute(self._substitute(local, transposed=True), transposed=False)
        later = np.zeros((runs, carried))
        if carried > link:
            rights = vector[:, panels * width :] - passed[-1, :, 0, link:]
            for last, right, solution in zip(self._last, rights, later[:, link:], strict=True):
                solution[:] = lapack.dpotrs(last[: len(right), :-1], right)[0]
        return self._sweep_back(local.reshape(panels, runs, width, 1), later)

    def _lay_out(self, jacobian: PanelJacobian, r: Array) -> tuple[Array, Array, Array]:
        """Return the blocks, how each panel enters the link before it, and the first carry.

        A block's rows are the carried ones, the joins and the equations. Its columns are the
        panel's, the link's, the scalars' and the residual.
        """
        panels, height, columns = jacobian.equations.shape[-3:]
        (joins, width), conditions = jacobian.after.shape[-2:], jacobian.conditions.shape[-2]
        runs, link = r.size // r.shape[-1], joins + conditions
        carried = link + columns - width
        shape = carried + joins + height, width + carried + 1
        if self.is_stable:  # By columns, so that LAPACK works in place.
            work = np.zeros((panels, runs, *shape[::-1])).swapaxes(2, 3)
        else:
            work = np.zeros((panels, runs, *shape))
        by_run = work.swapaxes(0, 1)
        r_equations, r_joins, r_conditions = jacobian.split(r)
        parts = [(by_run[:, :, carried + joins :], jacobian.equations, r_equations)]
        entries = np.zeros((runs, panels, link, width))
        if panels > 1:
            parts.append((by_run[:, :-1, carried : carried + joins], jacobian.before, r_joins))
            work[:-1, :, carried : carried + joins, width : width + joins] = _identity(joins)
            entries[:, 1:, :joins] = jacobian.after
        for rows, block, right in parts:
            rows[..., :width] = block[..., :width]
            rows[..., width + link : -1] = block[..., width:]
            rows[..., -1] = right
        shares = jacobian.conditions[..., : panels * width]
        entries[:, :, joins:] = shares.reshape(*shares.shape[:-1], panels, width).swapaxes(-2, -3)
        carry = np.zeros((runs, carried, carried + 1))
        carry[:, :conditions, joins:link] = _identity(conditions)
        carry[:, :conditions, link:-1] = jacobian.conditions[..., panels * width :]
        carry[:, :conditions, -1] = r_conditions
        return work, entries.swapaxes(0, 1), carry

    def _substitute(self, rights: Array, transposed: bool) -> Array:
        """Solve with each panel's own triangle, or with its transpose."""
        solutions, by_rows = rights.swapaxes(1, 2).copy().swapaxes(1, 2), not self.is_stable
        for triangle, right in zip(self._triangles, solutions, strict=False):
            lapack.dtrtrs(triangle, right, by_rows, by_rows != transposed, 0, len(triangle), 1)
        return solutions

    def _sweep_back(self, local: Array, later: Array) -> Array:
        """Return the solution, from each panel's own part of it and the scalars."""
        links = np.zeros((len(local), *later.shape, 1))
        links[-1, :, :, 0] = later
        if len(local) > 1:
            links[:-1, :, : self._link] = self._entries[1:] @ local[1:]
            for p in range(len(local) - 1, 0, -1):
                links[p - 1] += self._transfers[p] @ links[p]
        panels = (local - self._responses @ links).swapaxes(0, 1).reshape(len(later), -1)
        return np.concatenate([panels, later[:, self._link :]], axis=1).reshape(*self._batch, -1)


@lru_cache(maxsize=16)
def _identity(size: int) -> Array:
    return np.eye(size)


@lru_cache(maxsize=16)
def _upper_triangle(height: int) -> Array:
    return np.tri(height + 1, height).T


def lift_zero_pivots(diagonal: Array) -> None:
    """Keep steps finite where J is singular. The rows are scaled to size 1."""
    diagonal[np.abs(diagonal) < EPSILON] = EPSILON
