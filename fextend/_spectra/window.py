"""A window of eigenvalues: the order in which to list modes, and how far, to cover it."""

import math

import numpy as np

from fextend._region import Region
from fextend._spectra.ordering import Ordering
from fextend._statement.model import Model
from fextend._types import Array


class Window:
    """The rectangle of the complex plane that a region leaves to the eigenvalue."""

    def __init__(self, model: Model, region: Region) -> None:
        self._real = region.limits(0, None)
        self._imaginary = region.limits(1, None) if model.is_complex else (0.0, 0.0)
        self.is_given = any(bound.order is None for bound in region.bounds)

    @property
    def ordering(self) -> Ordering | None:
        """Outwards from the centre, if the window is bounded."""
        if not np.isfinite([*self._real, *self._imaginary]).all():
            return None
        centre = complex(sum(self._real), sum(self._imaginary)) / 2
        return Ordering("SM", centre if centre.imag else centre.real)

    def is_covered(self, ordering: Ordering, values: Array) -> bool:
        """Whether the first eigenvalues in some order go past every point of the window."""
        return bool(ordering.key(values).max(initial=-math.inf) > self._reach(ordering))

    def _reach(self, ordering: Ordering) -> float:
        (left, right), (low, high) = self._real, self._imaginary
        if ordering.which == "SM" and self.ordering:
            return math.hypot(right - left, high - low) / 2
        sides = {"SR": right, "LR": -left, "SI": high, "LI": -low}
        return sides.get(ordering.which or "", math.inf)
