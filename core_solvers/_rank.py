"""How many combinations of the unknowns does the residual depend on?

A model with a redundant unknown lacks the same rank everywhere, and its minima form true curves.
A model that lacks rank only here has degenerated: a term has vanished, saturated or merged with
another, as happens on plateaus and on the way to infinity.
"""

import functools

import numpy as np

from core_solvers._differences import CENTRAL_STEP
from core_solvers._systems import Residuals
from core_solvers._types import Array

# With unit columns, a smaller singular value squares to less than rounding in the cost.
DEPENDENT = 1e-8
# A singular value counts only if it is this many times the error of the differences.
MARGIN = 10.0
# The model's rank is the highest at this many points, which spread out from x0 over these decades.
SAMPLES, DECADES = 24, 3.0


class Ranks:
    """The numerical rank of the Jacobian, at one point and in general."""

    def __init__(self, system: Residuals, z0: Array) -> None:
        self._system, self._z0 = system, z0

    def at(self, z: Array) -> int:
        """Return the rank at ``z``, whatever the units of the unknowns."""
        system, r = self._system, self._system.probe(z)
        fine, coarse = (
            system.differences(z, r, step, second_order=True)
            for step in (CENTRAL_STEP, 1.7 * CENTRAL_STEP)
        )
        # Each column in units of its error, so that a column of noise counts for nothing.
        errors = MARGIN * np.linalg.norm(fine - coarse, axis=0)
        columns = fine / (errors + DEPENDENT * np.linalg.norm(fine, axis=0))
        columns = np.where(np.isfinite(columns).all(axis=0), columns, 0.0)
        return int(np.count_nonzero(np.linalg.svd(columns, compute_uv=False) > 1))

    @functools.cached_property
    def generic(self) -> int:
        """The rank almost everywhere."""
        rng, z0, rank = np.random.default_rng(0), self._z0, 0
        full = min(len(z0), len(self._system.probe(z0)))
        for spread in np.geomspace(0.01, DECADES, SAMPLES):
            z = np.where(z0 == 0, 1.0, z0) * 10 ** (spread * rng.uniform(-1, 1, len(z0)))
            rank = max(rank, self.at(self._system.box.clip(z)))
            if rank == full:
                break
        return rank
