"""The linear solvers that the core's loop is handed, for one run or a batch."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from core_solvers import Linearization
from fextend._clock import REAL_QR, checkpoint_before
from fextend._discrete.frontal_qr import FrontalQR
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.panel_jacobian import PanelJacobian
from fextend._discrete.panel_qr import PanelQR
from fextend._discrete.sparse_jacobian import SparseJacobian
from fextend._types import EPSILON, Array

# With no singular value below this, the normal equations keep several digits of the step.
FIRM = 1e-4


class Step(NamedTuple):
    """A linearization whose step is not that of its own factors."""

    step: Array
    unexplained: float
    solve_normal: Callable[[Array], Array]


def factorize(jacobian: Jacobian, r: Array) -> Linearization:
    """Factorise stably."""
    if isinstance(jacobian, SparseJacobian):
        return _by_fronts(jacobian, r, None)
    checkpoint_before(REAL_QR, jacobian.equations.shape)
    return PanelQR(jacobian, r)


def factorize_quickly(jacobian: Jacobian, r: Array, damping: Any = 0.0) -> Linearization:
    """Use the normal equations where they serve: later steps mend their error.

    With ``damping`` the step minimises ‖r + Jp‖² + (damping·‖r‖·‖p‖)², after Levenberg.
    """
    shift = damping * damping * _dot(r, r) if r.ndim > 1 or damping else 0.0
    if isinstance(jacobian, SparseJacobian):
        return _by_fronts(jacobian, r, shift)
    checkpoint_before(REAL_QR, jacobian.equations.shape)
    solver = PanelQR if jacobian.equations.shape[-3] > 1 else NormalEquations
    linear = solver(jacobian, r, shift)
    if not (linear.failed if r.ndim == 1 else np.count_nonzero(linear.failed)):
        return linear
    if r.ndim == 1:
        return factorize(jacobian, r)
    again = [
        (k, factorize(jacobian.of_run(k), r[k])) for k in np.flatnonzero(linear.failed).tolist()
    ]
    return Gathered(linear.step.shape, [(slice(None), linear), *again])


def factorize_reliably(jacobian: Jacobian, r: Array) -> tuple[Linearization, float, Array]:
    """Return a factorisation whose one step can be trusted, and its ``least_singular_pair``."""
    if jacobian.panels == 1:
        linear = factorize_quickly(jacobian, r)
        sigma_min, softest = least_singular_pair(linear)
        if sigma_min > FIRM or (isinstance(linear, PanelQR | FrontalQR) and linear.is_stable):
            return linear, sigma_min, softest
    linear = factorize(jacobian, r)
    return linear, *least_singular_pair(linear)


class NormalEquations:
    """A Cholesky factor of JᵀJ + shift on one panel, unless a run has ``failed``."""

    def __init__(self, jacobian: PanelJacobian, r: Array, shift: Any) -> None:
        equations, conditions = jacobian.equations[..., 0, :, :], jacobian.conditions
        size = equations.shape[-1]
        self.failed: Any
        self.unexplained: Any
        if r.ndim == 1:
            matrix = np.concatenate((equations, conditions))
            self._factor, gradient = blas.dsyrk(1.0, matrix.T, 0.0, None, 0, 1), r.dot(matrix)
            if shift:
                self._factor.ravel("F")[:: size + 1] += shift
            _, self.step, self.failed = lapack.dposv(self._factor, -gradient, 1, 1, 1)
            self.unexplained = max(float(r.dot(r) + gradient.dot(self.step)), 0.0)
            return
        matrix = np.empty((*r.shape, size))
        matrix[:, : equations.shape[1]], matrix[:, equations.shape[1] :] = equations, conditions
        gram, gradient = matrix.swapaxes(1, 2) @ matrix, (r[:, None] @ matrix)[:, 0]
        gram.reshape(len(r), -1)[:, :: size + 1] += shift[:, None]
        self._factor, self.step = gram.swapaxes(1, 2), -gradient
        pairs = zip(self._factor, self.step, strict=False)
        self.failed = [lapack.dposv(factor, step, 1, 1, 1)[2] for factor, step in pairs]
        self.unexplained = np.maximum(_dot(r, r) + _dot(gradient, self.step), 0.0)

    def solve_normal(self, vector: Array) -> Array:
        """Return (JᵀJ)⁻¹·vector."""
        if vector.ndim == 1:
            solution: Array = lapack.dpotrs(self._factor, vector, 1)[0]
            return solution
        pairs = zip(self._factor, vector, strict=True)
        return np.array([lapack.dpotrs(factor, row, 1)[0] for factor, row in pairs])


class Gathered:
    """A batch's linearization, from those of some of its runs. A later one overrules an earlier."""

    def __init__(
        self, shape: tuple[int, ...], parts: Sequence[tuple[int | slice, Linearization]]
    ) -> None:
        self._parts = parts
        self.step = np.empty(shape)
        self.unexplained: Any = np.empty(shape[0])
        for runs, part in parts:
            self.step[runs], self.unexplained[runs] = part.step, part.unexplained

    def solve_normal(self, vector: Array) -> Array:
        """Return each run's (JᵀJ)⁻¹ times its row of ``vector``."""
        solution = np.empty(vector.shape)
        for runs, part in self._parts:
            solution[runs] = part.solve_normal(vector[runs])
        return solution


def least_singular_pair(linear: Linearization) -> tuple[float, Array]:
    """Estimate the Jacobian's smallest singular value and its vector, by inverse iteration."""
    vector = _irregular(len(linear.step))
    for _ in range(2):
        image = linear.solve_normal(vector)
        growth = math.sqrt(image.dot(image))
        if not 0 < growth < math.inf:
            return EPSILON**2, vector / np.linalg.norm(vector)  # Not 0: callers divide by it.
        vector = image / growth
    return growth**-0.5, vector


@lru_cache(maxsize=16)
def _irregular(size: int) -> Array:
    """Return a fixed vector that is orthogonal to nothing likely."""
    return np.cos(np.arange(size) ** 2)


def _by_fronts(jacobian: SparseJacobian, r: Array, shift: Any) -> Linearization:
    if r.ndim == 1:
        if not (linear := FrontalQR(jacobian, r, shift)).failed:
            return linear
        del linear  # It may hold a third of the memory.
        return FrontalQR(jacobian, r)
    shifts = enumerate(np.broadcast_to(shift, len(r)))
    runs = [(k, _by_fronts(jacobian.of_run(k), r[k], own)) for k, own in shifts]
    return Gathered((len(r), jacobian.border.shape[1]), runs)


def _dot(a: Array, b: Array) -> Any:
    return a.dot(b) if a.ndim == 1 else np.einsum("ij,ij->i", a, b)
