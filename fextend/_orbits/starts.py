"""Where trajectories start: around each known solution, out to where nonlinear terms take over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fextend._orbits.catalogue import Catalogue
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
        """Return a state with its eigenvectors, each at its natural length."""
        jacobian = flow.linearized(np.zeros(1), y[None])[1][0]
        if not np.isfinite(jacobian).all():
            return None
        values, vectors = np.linalg.eig(jacobian)
        directions = vectors.T[values.imag >= 0] + 0j
        if np.linalg.matrix_rank(vectors, 1e-9) < len(y):
            directions = np.eye(len(y)) + 0j
        rate = np.abs(values).max() or 1 / (flow.period or 1.0)
        lengths = np.array([natural_length(flow, y, each, rate) for each in directions])
        usual = lengths.max() or np.abs(y).max() or 1.0
        return cls(y, directions * np.where(lengths > 0, lengths, usual)[:, None])

    @classmethod
    def of_loop(cls, states: Array) -> "Centre":
        """Return the middle of an orbit, with directions to some of its points."""
        middle = states.mean(axis=0)
        offsets = states[np.linspace(0, len(states), 4, endpoint=False).astype(int)] - middle
        return cls(middle, offsets[:2] + 1j * np.roll(offsets, -1, axis=0)[:2])


def centres_of(catalogue: Catalogue, sizes: Array) -> list[Centre]:
    """Return the equilibria or responses, and the smallest and the largest orbit."""
    flow = catalogue.flow
    points = [c.states(1)[0] for c in catalogue.cycles if flow.period or not c.period]
    centres = [centre for y in points if (centre := Centre.at(flow, y))]
    for level in (0.0, 1.0):
        if not centres and (centre := Centre.at(flow, np.full(flow.size, level))):
            centres = [centre]
    orbits = [t.states for t in catalogue.trails if t.cycle in catalogue.inside and not flow.period]
    orbits.sort(key=lambda states: (np.ptp(states, axis=0) / sizes).max())
    return centres + [Centre.of_loop(states) for states in orbits[:1] + orbits[1:][-1:]]


def natural_length(flow: Flow, y: Array, direction: Array, rate: float) -> float:
    """Return how far along a direction the Jacobian changes by about a rate; 0 if it never does.

    The change is measured by the Perron root of |J| + |ΔJ|, which no choice of units alters.
    """
    states = y + np.outer(np.append(0, _LADDER), direction.real + 0.7 * direction.imag)
    jacobians = flow.linearized(np.zeros(len(states)), states)[1]
    roots = _perron_roots(np.abs(jacobians[0]) + np.abs(jacobians - jacobians[0]))
    growth = roots[1:] - roots[0]
    if not (most := growth.max()) > 1e-6 * rate:
        return 0.0
    return float(_LADDER[np.argmax(growth >= min(rate, most) / 2)])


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
    distances: Array = 10 ** rng.permutation(np.linspace(NEAREST, FARTHEST, count))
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
            again: Array = (column < low) | (column > high) | (rng.random(count) < 0.25)
            column[again] = rng.uniform(low, high, again.sum())
        else:
            column[:] = np.where(column < low, 2 * low - column, column)
            column[:] = np.where(column > high, 2 * high - column, column)
    return starts


def _perron_roots(matrices: Array) -> Array:
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    roots = np.abs(np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0))).max(axis=1)
    return np.where(is_finite, roots, np.inf)
