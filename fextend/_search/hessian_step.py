"""Newton's method on ½‖r‖², as a linear solver for the core's loop."""

import math
from typing import NamedTuple

import numpy as np

from core_solvers import Linearization
from fextend._discrete.system import System
from fextend._types import EPSILON, Array

# GMRES needs few iterations, because the Gauss–Newton factor holds the stiff part of the Hessian.
KRYLOV_STEPS, KRYLOV_TOLERANCE = 8, 1e-3


class _NewtonStep(NamedTuple):
    step: Array
    gauss_newton: Linearization

    @property
    def unexplained(self) -> float:
        return self.gauss_newton.unexplained

    def solve_normal(self, vector: Array) -> Array:
        return self.gauss_newton.solve_normal(vector)


def newton_linearization(system: System, z: Array, r: Array, damping: float) -> Linearization:
    """Solve (JᵀJ + Σ rᵢ∇²rᵢ)p = −Jᵀr, with the second term from differences of the exact J."""
    from scipy.sparse.linalg import LinearOperator, gmres  # Slow to import, and seldom needed.

    linear = system.linearize_quickly(z, r, damping)
    gradient = system.jacobian(z).transposed_times(r)
    length = math.sqrt(EPSILON) * (1 + np.linalg.norm(z))

    def hessian_times(v: Array) -> Array:
        h = length / (np.linalg.norm(v) or 1.0)
        curvature = (system.jacobian(z + h * v).transposed_times(r) - gradient) / h
        return np.asarray(v + linear.solve_normal(curvature))

    operator = LinearOperator((len(z), len(z)), hessian_times, dtype=float)
    step, _ = gmres(operator, linear.step, rtol=KRYLOV_TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)
    return _NewtonStep(step, linear)
