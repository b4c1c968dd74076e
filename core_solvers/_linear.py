"""The linear least-squares problem of one step."""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from core_solvers._types import EPSILON, Array

# Pivots below this share of the largest are rounding error, and count as zero.
RANK_TOLERANCE = 50 * EPSILON
# LAPACK's blocked routines want this much workspace for each column.
BLOCK_SIZE = 64


class Linearization(Protocol):
    """A Jacobian J, factorised once, together with the residual r at the same point."""

    @property
    def step(self) -> Array:
        """The undeflated step: for Gauss–Newton, the p that minimises ‖r + Jp‖."""

    @property
    def unexplained(self) -> float:
        """‖r + Jp‖², the part of the residual that no step can remove."""

    def solve_normal(self, vector: Array) -> Array:
        """Return (JᴴJ)⁻¹ times ``vector``."""


class DenseLinearization:
    """The least-squares step for a dense Jacobian of any shape and rank, real or complex.

    One QR factorisation with column pivoting serves the step and the bad method's extra terms.
    If J is rank deficient, the step is the shortest minimiser and (JᴴJ)⁻¹ is a pseudoinverse.

    Parameters
    ----------
    jacobian : ndarray, shape (m, n)
    residual : ndarray, shape (m,)

    Attributes
    ----------
    step : ndarray, shape (n,)
        The p that minimises ‖r + Jp‖.
    unexplained : float
        ‖r + Jp‖².
    rank : int
        The numerical rank of J.
    """

    def __init__(self, jacobian: Array, residual: Array) -> None:
        is_complex = "c" in (jacobian.dtype.kind, residual.dtype.kind)
        decompose, multiply, self._substitute = _lapack(is_complex)
        columns = jacobian.shape[1]
        factors, pivots, reflectors, _, _ = decompose(jacobian, lwork=BLOCK_SIZE * (columns + 1))
        diagonal = np.abs(factors.diagonal())
        self.rank = rank = int(np.count_nonzero(diagonal > RANK_TOLERANCE * diagonal[0]))
        if rank < columns and not np.isfinite(jacobian).all():
            raise np.linalg.LinAlgError("The Jacobian is not finite.")
        adjoint = "C" if is_complex else "T"
        rotated = multiply("L", adjoint, factors[:, : len(reflectors)], reflectors, residual, 1)[0]
        self.unexplained = float(np.vdot(rotated[rank:], rotated[rank:]).real)
        self._order = pivots - 1
        self._triangle, self._row_space = factors[:rank], None
        if 0 < rank < columns:
            self._row_space, self._triangle = np.linalg.qr(np.triu(factors[:rank]).conj().T)
        self.step = self._back(-rotated[:rank])

    def solve_normal(self, vector: Array) -> Array:
        """Return (JᴴJ)⁻¹ times ``vector``."""
        if not self.rank:
            return np.zeros_like(vector)
        permuted = vector[self._order]
        if self._row_space is None:
            return self._back(self._substitute(self._triangle, permuted, trans=2)[0])
        return self._back(self._substitute(self._triangle, permuted @ self._row_space.conj())[0])

    def _back(self, rotated: Array) -> Array:
        solution = np.zeros(len(self._order), dtype=rotated.dtype)
        if self._row_space is not None:
            reduced = self._substitute(self._triangle, rotated, trans=2)[0]
            solution[self._order] = self._row_space @ reduced
        elif self.rank:
            solution[self._order] = self._substitute(self._triangle, rotated)[0]
        return solution


class Stacked:
    """The linearizations of several runs as one, with a row for each."""

    def __init__(self, parts: Sequence[Linearization]) -> None:
        self._parts = parts
        self.step = np.array([part.step for part in parts])
        self.unexplained: Any = np.array([part.unexplained for part in parts])

    def solve_normal(self, vector: Array) -> Array:
        """Return each run's (JᴴJ)⁻¹ times its row of ``vector``."""
        return np.array([p.solve_normal(row) for p, row in zip(self._parts, vector, strict=True)])


class _Interleaved:
    """A complex factorisation, for vectors that hold real and imaginary parts in turn."""

    def __init__(self, jacobian: Array, residual: Array) -> None:
        self._inner = DenseLinearization(jacobian, residual.view(complex))
        self.step, self.unexplained = self._inner.step.view(float), self._inner.unexplained

    def solve_normal(self, vector: Array) -> Array:
        return self._inner.solve_normal(vector.view(complex)).view(float)


def factorize(jacobian: Array, residual: Array) -> Linearization:
    """Linearize in real coordinates. A complex Jacobian stays complex, at half the cost."""
    if jacobian.dtype.kind == "c":
        return _Interleaved(jacobian, residual)
    return DenseLinearization(jacobian, residual)


def as_real(matrix: Array) -> Array:
    """Return the real matrix that acts on interleaved parts as ``matrix`` does on vectors."""
    if matrix.dtype.kind != "c":
        return matrix
    real = np.empty((2 * matrix.shape[0], 2 * matrix.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = matrix.real
    real[1::2, ::2], real[::2, 1::2] = matrix.imag, -matrix.imag
    return real


def transpose_times(jacobian: Array, residual: Array) -> Array:
    """Return Jᵀr in real coordinates."""
    if jacobian.dtype.kind == "c":
        return np.asarray((residual.view(complex).conj() @ jacobian).conj().view(float))
    return np.asarray(residual @ jacobian)


@functools.cache
def _lapack(is_complex: bool) -> tuple[Any, Any, Any]:
    # SciPy's wrappers cost several times a small factorisation, and its import is slow.
    from scipy.linalg import lapack

    if is_complex:
        return lapack.zgeqp3, lapack.zunmqr, lapack.ztrtrs
    return lapack.dgeqp3, lapack.dormqr, lapack.dtrtrs
