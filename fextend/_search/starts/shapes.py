"""Functions as plain values on the search grid, where starts are drawn, cut and joined."""

import numpy as np

from fextend._discrete.system import System
from fextend._search.coarse import CoarseProblem
from fextend._types import Array

# Starts have up to this many more half-waves than any known solution.
EXTRA_WAVES = 4
# A start this near a known solution, relative to its size, would teach nothing.
STALE = 0.15

Shape = tuple[Array, Array]  # The functions' values at all nodes, and the scalars.


class Shapes:
    """The base function and the known solutions on the coarse grid, at points ``t`` from 0 to 1."""

    def __init__(self, coarse: CoarseProblem, system: System) -> None:
        self.coarse, self.system = coarse, system
        self.t = self.position(system.mesh.nodes.ravel())
        self.base, self.base_scalars = self.unpack(coarse.base)
        self.points, self._odds = coarse.parents()
        self.known = [self.unpack(z) for z in self.points]
        gaps = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        self._spacing = 3 * float(np.min(gaps, initial=np.inf))
        turns = [np.diff(np.diff(values) > 0).sum(axis=1).max() for values, _ in self.known]
        self.waves = int(min(max(turns, default=0) + EXTRA_WAVES, len(self.t) // 3))

    def position(self, x: Array | float) -> Array:
        """Return the t of a point. Infinity is at the cut-off."""
        edges = self.system.mesh.edges
        return np.asarray(np.clip((x - edges[0]) / np.ptp(edges), 0, 1))

    def parent(self, rng: np.random.Generator) -> int:
        """Choose a known solution, favouring those that are seldom reached."""
        return int(self._odds.searchsorted(rng.random() * self._odds[-1]))

    def is_fresh(self, z: Array, *others: Array) -> bool:
        """Whether a start is clear of every known solution, and of ``others``."""
        return bool(self.are_fresh(z[None], *others)[0])

    def are_fresh(self, starts: Array, *others: Array) -> Array:
        """Return ``is_fresh`` for each row."""
        known = np.vstack([self.points, *others])
        lengths = (starts**2).sum(axis=1)
        nearest = ((known**2).sum(axis=1) - 2 * starts @ known.T).min(axis=1, initial=np.inf)
        sizes = np.minimum(np.linalg.norm(starts - self.coarse.base, axis=1), self._spacing)
        return np.asarray(nearest + lengths > (STALE * sizes) ** 2)

    def resample(self, values: Array, t: Array) -> Array:
        """Return the functions at other places."""
        return np.array([np.interp(t, self.t, row) for row in values])

    def unpack(self, z: Array) -> Shape:
        """Return the shape of a point."""
        space, c = self.system.space, z * self.system.units
        return space.values(c).reshape(len(space.orders), -1), c[space.first_scalar :]

    def pack(self, values: Array, scalars: Array) -> Array:
        """Return the point nearest to a shape."""
        system = self.system
        free = scalars[: len(scalars) - system.model.program.inner_values]
        c = system.collocation.fit(values.reshape(-1, *system.mesh.nodes.shape), free)
        return np.asarray(c / system.units)
