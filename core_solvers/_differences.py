"""Finite differences that stay inside the search box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core_solvers._types import EPSILON, Array

# The relative steps that balance truncation against rounding in each formula.
FORWARD_STEP = EPSILON ** (1 / 2)
CENTRAL_STEP = EPSILON ** (1 / 3)


@dataclass(frozen=True)
class Box:
    """Lower and upper limits on each coordinate; they may be infinite."""

    lower: Array
    upper: Array

    def clip(self, z: Array) -> Array:
        """Return the nearest point of the box."""
        return np.asarray(np.minimum(np.maximum(z, self.lower), self.upper))

    def holds(self, z: Array) -> bool:
        """Say whether ``z`` is in the box or on its edge."""
        return bool(((self.lower <= z) & (z <= self.upper)).all())

    def touches(self, z: Array) -> bool:
        """Say whether ``z`` is on the edge."""
        return bool(((z == self.lower) | (z == self.upper)).any())


def natural_units(z: Array, r: Array, jacobian: Array) -> Array:
    """Return the move of each unknown that matters as much as all the residual's terms, up to 1."""
    slopes = np.linalg.norm(jacobian, axis=0)
    terms = np.linalg.norm(r) + slopes @ np.abs(z)
    units = np.fmin(terms / slopes, 1.0)
    # A step that overflowed or left the domain was too long for an unknown of this size.
    return np.where(np.isfinite(terms) & (units > 0), units, np.where(z, np.fmin(abs(z), 1), 1))


def differentiate(
    function: Callable[[Array], Array],
    z: Array,
    value: Array,
    box: Box,
    step: float,
    *,
    second_order: bool = False,
    units: Array | float = 1.0,
) -> Array:
    """Return the Jacobian of ``function``, whose ``value`` at ``z`` is known.

    ``units`` is the size to assume for an unknown that is near zero.
    """
    steps = np.minimum(step * np.maximum(np.abs(z), units), (box.upper - box.lower) / 4)

    def slope(j: int, h: float) -> Array:
        moved = z.copy()
        moved[j] += h
        return np.asarray((function(moved) - value) / (moved[j] - z[j]))

    columns = []
    for j, h in enumerate(steps):
        if z[j] + 2 * h > box.upper[j]:
            h = -h
        column = slope(j, h)
        if second_order and box.lower[j] <= z[j] - h <= box.upper[j]:
            column = (column + slope(j, -h)) / 2
        elif second_order:
            column = 2 * column - slope(j, 2 * h)
        columns.append(column)
    return np.array(columns).T
