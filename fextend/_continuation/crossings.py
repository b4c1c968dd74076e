"""Whether the Jacobian passes through a singular matrix between two points.

With A and B the bordered Jacobians at the two, the eigenvalues of A⁺B start at 1 and one passes
zero for each singular point between. Unlike a determinant's sign, they also show two such points
in one step, and a double one.
"""

import numpy as np

from core_solvers import Linearization
from fextend._continuation.extended import (
    SAME_POINT,
    StepFailure,
    generic,
    length,
    unit,
)
from fextend._discrete.jacobian import Jacobian
from fextend._types import Array

# A short step moves only a few eigenvalues far from 1, and Arnoldi's method finds those first.
KRYLOV_STEPS = 10
# Most steps move none far. That shows after this many, as a projection with a norm below this.
FIRST_LOOK, CALM = 4, 0.4


def ratios(
    here: Jacobian, factor: Linearization, there: Jacobian, start: Array | None = None
) -> tuple[Array, Array]:
    """Return the outlying eigenvalues of A⁺B, leftmost first, and their vectors as rows."""
    size = len(factor.step)
    basis = np.zeros((KRYLOV_STEPS + 1, size))
    hessenberg = np.zeros((KRYLOV_STEPS + 1, KRYLOV_STEPS))
    basis[0] = unit(generic(size) if start is None else start)
    for k in range(KRYLOV_STEPS):
        change = there.times(basis[k]) - here.times(basis[k])
        vector = factor.solve_normal(here.transposed_times(change))
        for _ in range(2):
            shares = basis[: k + 1] @ vector
            vector = vector - shares @ basis[: k + 1]
            hessenberg[: k + 1, k] += shares
        hessenberg[k + 1, k] = rest = length(vector)
        if not np.isfinite(rest):
            raise StepFailure
        if rest <= SAME_POINT**2 * length(hessenberg[:, k]):
            break
        if start is None and k + 1 == FIRST_LOOK and length(hessenberg.ravel()) < CALM:
            break
        basis[k + 1] = vector / rest
    values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    order = np.argsort(values.real)
    return 1 + values[order], vectors.T[order] @ basis[: k + 1]
