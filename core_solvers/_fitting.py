"""Starts for a fit to data, where the cost itself says which starts are promising."""

import math

import numpy as np

from core_solvers._separable import Separation
from core_solvers._systems import length
from core_solvers._types import Array

# Each start is the best fit among this many candidates.
CANDIDATES = 12
# Candidates differ from their centre by factors of between this few and this many decades,
SPREADS = (0.03, 3.0)
# and in this share of their signs.
FLIPS = 0.1
# A descent that lowered the lowest ‖r‖ by this share, and found no minimum, is worth resuming.
PROGRESS = 1e-3


class ScreenedStarts:
    """Draws starts for undeflated descents, around x0 and around the lowest point met."""

    def __init__(self, separation: Separation, z0: Array, rng: np.random.Generator) -> None:
        self.separation, self._z0, self._rng = separation, z0, rng
        self._lowest, self._height = z0, math.inf
        self._waiting = [z0]

    def record(self, z: Array, height: float, finished: bool) -> None:
        """Learn that a run ended at ``z`` with ‖r‖ = ``height``, at a minimum if ``finished``."""
        if not finished and height < (1 - PROGRESS) * self._height:
            self._waiting.append(z)
        if height < self._height:
            self._lowest, self._height = z, height

    def draw(self) -> Array:
        """Return the next start."""
        if self._waiting:
            return self._waiting.pop(0)
        rng, separation = self._rng, self.separation
        centre = self._z0 if rng.random() < 0.5 else self._lowest
        # Often only some terms of a model are astray, so the rest may stay.
        varied = ~separation.linear & (rng.random(len(centre)) < rng.choice([0.5, 1.0]))
        if not varied.any():
            varied = ~separation.linear
        shape = CANDIDATES, len(centre)
        spread = math.exp(rng.uniform(*np.log(SPREADS)))
        factors = 10 ** rng.normal(0, spread, shape) * np.where(rng.random(shape) < FLIPS, -1, 1)
        # An unknown that has run off is brought back by taking its guess instead.
        bases = np.where(varied & (rng.random(len(centre)) < 0.5), self._z0, centre)
        bases = np.where(bases == 0, rng.normal(size=shape), bases)
        candidates = [separation.project(z) for z in np.where(varied, bases * factors, centre)]
        heights = np.array([length(separation.system.probe(z)) for z in candidates])
        return candidates[np.where(np.isnan(heights), np.inf, heights).argmin()]
