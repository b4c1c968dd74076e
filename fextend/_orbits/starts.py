"""Where trajectories start: around each known solution, out to where nonlinear terms take over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fextend._orbits.flow import Flow
from fextend._region import Region
from fextend._types import Array

# The distances at which the Jacobian is compared with that at a centre.
_LADDER = 10.0 ** np.arange(-12, 12.1, 0.5)
# Starts lie between these powers of ten of a centre's natural distance.
NEAREST, FARTHEST = -2.0, 1.3


@dataclass(frozen=True, eq=False)
class Centre:
    """A state, and a row for each complex direction from it, as long as is natural."""

    y: Array
    directions: Array

    @classmethod
    def at(cls, flow: Flow, y: Array) -> "Centre | None":
        """Return a state with its eigenvectors, each long enough to change the Jacobian much.

        The change is measured by the Perron root of |J| + |ΔJ|, which no choice of units alters.
        """
        jacobian = flow.linearized(np.zeros(1), y[None])[1][0]
        if not np.isfinite(jacobian).all():
            return None
        values, vectors = np.linalg.eig(jacobian)
        directions = vectors.T[values.imag >= 0] + 0j
        if np.linalg.matrix_rank(vectors, 1e-9) < len(y):
            directions = np.eye(len(y)) + 0j
        lengths = np.full(len(directions), np.nan)
        for k, direction in enumerate(directions):
            states = y + np.outer(_LADDER, direction.real + 0.7 * direction.imag)
            changes = flow.linearized(np.zeros(len(states)), states)[1] - jacobian
            roots = _perron_roots(np.abs(jacobian) + np.abs(changes))
            rate = np.abs(values).max() or 1 / (flow.period or 1.0)
            growth = roots - _perron_roots(np.abs(jacobian[None]))
            if (most := growth.max()) > 1e-6 * rate:
                lengths[k] = _LADDER[np.argmax(growth >= min(rate, most) / 2)]
        usual = np.nanmax(lengths) if np.isfinite(lengths).any() else np.abs(y).max() or 1.0
        return cls(y, directions * np.where(np.isnan(lengths), usual, lengths)[:, None])

    @classmethod
    def of_loop(cls, states: Array) -> "Centre":
        """Return the middle of an orbit, with directions to some of its points."""
        middle = states.mean(axis=0)
        offsets = states[np.linspace(0, len(states), 4, endpoint=False).astype(int)] - middle
        return cls(middle, offsets[:2] + 1j * np.roll(offsets, -1, axis=0)[:2])


def natural_sizes(centres: Sequence[Centre]) -> Array:
    """Return for each entry of the state the distance over which it matters."""
    sizes = np.max([np.abs(centre.directions).max(axis=0) for centre in centres], axis=0)
    return np.asarray(np.where(sizes > 0, sizes, sizes.max()))


def draw(
    flow: Flow, centres: Sequence[Centre], region: Region, count: int, rng: np.random.Generator
) -> Array:
    """Return starts at every distance: along one direction, along all, and in any.

    An entry that falls outside the region is drawn again inside it.
    """
    sizes, starts = natural_sizes(centres), np.empty((count, flow.size))
    distances = 10 ** rng.permutation(np.linspace(NEAREST, FARTHEST, count))
    for k, distance in enumerate(distances):
        centre = centres[k // 3 % len(centres)]
        weights = np.exp(2j * np.pi * rng.random(len(centre.directions)))
        if k % 3 == 0:
            weights *= np.arange(len(weights)) == rng.integers(len(weights))
        offset = (weights @ centre.directions).real
        if k % 3 == 2:
            offset = sizes * rng.normal(size=flow.size)
        starts[k] = centre.y + distance * offset
    for column, jet in zip(starts.T, flow.jets, strict=True):
        low, high = region.limits(jet.unknown, jet.order)
        if np.isfinite(high - low):
            again = (column < low) | (column > high) | (rng.random(count) < 0.25)
            column[again] = rng.uniform(low, high, again.sum())
        else:
            column[:] = np.where(column < low, 2 * low - column, column)
            column[:] = np.where(column > high, 2 * high - column, column)
    return starts


def _perron_roots(matrices: Array) -> Array:
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    roots = np.abs(np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0))).max(axis=1)
    return np.where(is_finite, roots, np.inf)
