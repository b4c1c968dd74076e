"""Where the switches of a problem turn, as a mesh holds it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fextend._symbolic.leaves import Drives, Impulse, Leaf, Saltation, Side
from fextend._types import Array


@dataclass(frozen=True, eq=False)
class SwitchPoints:
    """Some of a mesh's edges, and the inputs of ``Program.frozen`` that go with them."""

    x: Array
    sides: Array  # By switch and interval between the points: the sign of its argument g.
    drivers: Array  # By point: the switch whose g is zero there, or −1 if g jumps past zero.
    saltations: Array  # By join and point: −[Q']/g', where [·] is left minus right.
    impulses: Array  # By integrand and point: −[f]/g'.

    def inputs(self, x: Array, left: Array, right: Array, nodes: int) -> dict[Leaf, Any]:
        """Return the leaves at a row of points in each panel, given columns of the panels' ends."""
        interval = self.x.searchsorted((left + right) / 2)
        inputs: dict[Leaf, Any] = {}
        # A point acts through the panel that it ends.
        acts = np.append(self.x, np.nan)[interval] == right
        driver, s = np.append(self.drivers, -1)[interval], (2 * x - left - right) / (right - left)
        ones = np.ones(x.shape)
        for k, sides in enumerate(self.sides):
            inputs[Side(k)] = sides[interval] * ones
            inputs[Drives(k)] = (acts & (driver == k)) * ones
        for j, saltations in enumerate(self.saltations):
            inputs[Saltation(j)] = np.append(saltations, 0.0)[interval] * (s > 0)
        if len(self.impulses):
            # Under Gauss quadrature on so many nodes, this is a delta function at the right end.
            delta = legendre.legval(s, 2 * np.arange(nodes) + 1.0) / (right - left)
            for i, impulses in enumerate(self.impulses):
                inputs[Impulse(i)] = np.append(impulses, 0.0)[interval] * delta
        return inputs
