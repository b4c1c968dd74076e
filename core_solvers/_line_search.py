"""How far to go along an undeflated step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

# Armijo's constant: the share of the predicted decrease that a step must deliver.
SUFFICIENT_DECREASE = 1e-4


class LineSearch(Protocol):
    """Chooses the length α of a step. The last α that it tries is the one it returns."""

    def __call__(self, merit: Callable[[float], float], start: float, slope: float) -> float | None:
        """Return α, or None on failure, given ‖r(x + αp)‖² and its value and slope at α = 0."""


@dataclass(frozen=True)
class QuadraticLineSearch:
    """Backtrack to the minimum of an interpolating parabola, but not below ``shortest``.

    With ``growth`` above 1, a step may multiply ‖r‖² by that much. A search can then cross the
    ridges that would trap a descent in a false minimum.
    """

    shortest: float = 1e-8
    growth: float = 1.0

    def __call__(self, merit: Callable[[float], float], start: float, slope: float) -> float | None:
        length = 1.0
        while length >= self.shortest:
            value = merit(length)
            if self._accepts(length, value, start, slope):
                return length
            length = float(self._shorten(length, value, start, slope))
        return None

    def _accepts(self, length: Any, value: Any, start: Any, slope: Any) -> Any:
        return value <= self.growth * start + SUFFICIENT_DECREASE * length * slope

    def _shorten(self, length: Any, value: Any, start: Any, slope: Any) -> Any:
        vertex = -0.5 * slope * length**2 / (value - start - slope * length)
        return np.minimum(np.fmax(vertex, 0.1 * length), 0.5 * length)
