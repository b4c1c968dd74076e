"""The triangular factor of a sparse Jacobian, by the frontal method."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from fextend._clock import checkpoint
from fextend._discrete.panel_qr import GRAM_MARGIN, lift_zero_pivots
from fextend._discrete.sparse_jacobian import SparseJacobian
from fextend._types import EPSILON, Array

# The normal equations serve if each pivot, and the step's gain, outweigh the margins by this much.
CLEARANCE = 100.0


class FrontalQR:
    """``PanelQR``'s sweep for one run, over a few unknowns at a time in place of whole panels.

    A dense front holds the rows that have been reached, and only the columns that they touch. A
    join, a condition or an equation in very many unknowns sees the later columns through a *link*,
    as there. With a ``shift``, a front is reduced through its normal equations where they serve,
    unless that has ``failed``.
    Fronts are held transposed, which is the order that LAPACK wants.
    """

    def __init__(self, jacobian: SparseJacobian, r: Array, shift: float | None = None) -> None:
        plan, border, pieces = jacobian.plan, jacobian.border, jacobian.pieces
        extra, self._size = len(border), border.shape[1]
        self._functions, scalars = plan.width, self._size - plan.width
        # Every front has the border's links, the scalars and the residual.
        shared = np.concatenate([jacobian.scalars.T, r[None, : plan.height]])
        carry = np.concatenate([np.eye(extra), border[:, plan.width :].T, r[None, plan.height :]])
        self._length = plan.width + plan.height + extra + scalars
        self._first_scalar = self._length - scalars
        common = np.arange(plan.width + plan.height, self._length)
        self._steps, rights, self.unexplained = [], [], 0.0
        self.is_stable, squares = shift is None, np.zeros(self._size)
        for front in plan.fronts:
            checkpoint()
            own, new, old = len(front.own), len(front.rows), len(front.arrived)
            first = own + len(front.later)
            width, height = first + len(common) + 1, new + carry.shape[1]
            work = np.zeros((width + front.ending, max(width, height)))
            for piece, columns, rows in front.pieces:
                work[columns, rows] = pieces[piece].T
            work[front.opened] = 1.0
            work[first + extra : width, :new] = shared.take(front.rows, 1)
            work[front.arrived, new:height], work[first:width, new:height] = (
                carry[:old],
                carry[old:],
            )
            links, link_columns = front.links, front.link_columns
            shares = np.zeros((own, len(links) + extra))
            for piece, columns, rows in front.shares:
                shares[columns, rows] = pieces[piece].T
            if extra:
                shares[:, -extra:] = border[:, front.own].T
                links = np.concatenate([links, common[:extra]])
                link_columns = np.concatenate([link_columns, range(first, first + extra)])
            work[:own] += shares.dot(work.take(link_columns, 0))
            if shift is not None:
                squares[front.own] = np.einsum("ij,ij->i", work[:own], work[:own])
            factor = _reduced(work[:width].T, own, shift)
            self.unexplained += factor[-1, -1] ** 2
            top, carry = factor[:own].copy("F"), factor[own:-1, own:].T
            lift_zero_pivots(top.ravel("F")[: own * own : own + 1])
            later = np.concatenate([front.later, common])
            self._steps.append((front.own, top[:, :own], later, top[:, own:-1], links, shares))
            rights.append(top[:, -1])
        last = np.zeros((scalars + 1, scalars + 1 + carry.shape[1]))
        last[:, scalars + 1 :] = carry[extra:]
        np.fill_diagonal(last[:-1], math.sqrt(shift or 0.0))
        self._last = _reduced(last.T, 0, None)
        self.unexplained += self._last[-1, -1] ** 2
        if not math.isfinite(self.unexplained):
            raise np.linalg.LinAlgError("The Jacobian is not finite.")
        lift_zero_pivots(np.einsum("ii->i", self._last[:-1, :-1]))
        self.step = -self._sweep_back(rights, self._last[:-1, -1])
        # The margins act as damping, and may have held back a step along a soft direction.
        gain = np.square(np.concatenate([*rights, self._last[:-1, -1]])).sum()
        self.failed = CLEARANCE * GRAM_MARGIN * squares.dot(self.step**2) > gain

    def solve_normal(self, vector: Array) -> Array:
        """Return (JᵀJ)⁻¹·vector, by solving with Rᵀ and then with R."""
        left, rights = np.zeros(self._length), []
        left[: self._functions], left[self._first_scalar :] = np.split(vector, [self._functions])
        for own, triangle, later, response, links, shares in self._steps:
            right = lapack.dtrtrs(triangle, left[own] + shares.dot(left[links]), 0, 1)[0]
            left[later] -= right.dot(response)
            rights.append(right)
        return self._sweep_back(rights, self._solve_last(left[self._first_scalar :], 1))

    def _sweep_back(self, rights: list[Array], last: Array) -> Array:
        values = np.zeros(self._length)
        values[self._first_scalar :] = scalars = self._solve_last(last, 0)
        for step, right in zip(self._steps[::-1], rights[::-1], strict=True):
            own, triangle, later, response, links, shares = step
            values[own] = solved = lapack.dtrtrs(triangle, right - response.dot(values[later]))[0]
            values[links] += solved.dot(shares)
        return np.concatenate([values[: self._functions], scalars])

    def _solve_last(self, right: Array, transposed: int) -> Array:
        return lapack.dtrtrs(self._last[:-1, :-1], right, 0, transposed)[0] if len(right) else right


def _reduced(front: Array, own: int, shift: float | None) -> Array:
    """Return the square triangular factor of a front, whose first columns are its ``own``."""
    width = front.shape[1]
    if shift is not None:
        gram = blas.dsyrk(1.0, front, trans=1)
        diagonal = gram.ravel("F")[:: width + 1]
        margins = GRAM_MARGIN * diagonal + EPSILON**4
        diagonal += margins
        diagonal[:own] += shift
        factor, failed = lapack.dpotrf(gram, 0, 0, 1)
        if not failed and (factor.diagonal()[:own] ** 2 > CLEARANCE * margins[:own]).all():
            return np.asarray(factor)
    factor = lapack.dgeqrf(front, 32 * width, 1)[0][:width]
    factor[own:, own:] *= _upper_triangle(width - own)
    return np.asarray(factor)


@lru_cache(maxsize=8)
def _upper_triangle(size: int) -> Array:
    return np.tri(size, dtype=bool).T
