"""Starts made from known solutions."""

import numpy as np

from fextend._search.starts.shapes import Shape, Shapes
from fextend._types import Array

# A graft may add or remove about this many half-waves.
GRAFT_RANGE = 3.0
# Each way along a solution's ray, the sharpest of so many changes of balance are tried.
BALANCES = 3
SUMS = 6

FACTORS = np.geomspace(1e-6, 1e9, 72)


def images(shapes: Shapes, z: Array) -> list[Array]:
    """Return a solution with signs changed or its ends exchanged.

    An image of a solution is another in a symmetric problem, and near one in many others.
    """
    values, scalars = shapes.unpack(z)
    signs: list[Array] = [np.ones((len(values), 1))]
    if len(values) > 1:  # This conjugates complex unknowns, and reverses velocities.
        signs.append((-1.0) ** np.arange(len(values))[:, None])
    return [
        shapes.pack(flip * sign * shape, scalars)
        for shape in (values, shapes.resample(values, 1 - shapes.t))
        for sign in signs
        for flip in (1, -1)
    ]


def ray(shapes: Shapes, origin: Array, direction: Array) -> Array:
    """Return the points that lie each of ``FACTORS`` times ``direction`` from ``origin``."""
    points = origin + FACTORS[:, None] * direction
    if shapes.system.model.program.inner_values:  # These do not grow in proportion.
        return np.array([shapes.pack(*shapes.unpack(point)) for point in points])
    return points


def balanced_multiples(shapes: Shapes, z: Array, origin: Array) -> list[Array]:
    """Return the points on the line from ``origin`` through z at which other terms come to balance.

    While one term rules, the residual keeps its direction. It turns where the rule changes hands.
    """
    starts = []
    for sign in (1, -1):
        points = ray(shapes, origin, sign * (z - origin))
        residuals = shapes.system.residual(points)
        residuals = residuals / np.abs(residuals).max(axis=1, keepdims=True)
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        turns = np.linalg.norm(np.diff(residuals, axis=0), axis=1)
        peaks = 1 + np.flatnonzero(turns[1:-1] > np.maximum(turns[:-2], turns[2:]) + 1e-6)
        sharpest = peaks[np.argsort(-turns[peaks])][:BALANCES]
        starts += [(points[k] + points[k + 1]) / 2 for k in sharpest]
    return starts


def sums(shapes: Shapes, z: Array, others: Array) -> list[Array]:
    """Return the best few of a + b − c, for z and two other solutions.

    Where a and b differ from c in parts that hardly interact, such as distant spikes or loosely
    coupled unknowns, the sum has both differences and is nearly a solution.
    """
    first, second = (others[k] for k in np.triu_indices(len(others), 1))
    tries = np.concatenate([z + first - second, z - first + second, first + second - z])
    tries = tries[shapes.are_fresh(tries)]
    if not len(tries):
        return []
    misses = np.linalg.norm(shapes.system.residual(tries), axis=1) / shapes.coarse.size(tries)
    return list(tries[np.argsort(misses)[:SUMS]])


def graft(shapes: Shapes, rng: np.random.Generator) -> Shape:
    """Follow one solution up to a point, then another from a place where the two look alike.

    The result is stretched back over the domain, so it can have a wave more or less.
    """
    (left, scalars), (right, _) = _variant(shapes, rng), _variant(shapes, rng)
    cut = rng.uniform(0.02, 0.98)
    shifts = np.linspace(-GRAFT_RANGE, GRAFT_RANGE, 41) / shapes.waves
    shifts = shifts[(shifts <= cut) & (shifts >= cut - 1)]
    padded = np.concatenate([[np.inf], _gaps(shapes, left, right, cut, shifts), [np.inf]])
    shift = rng.choice(shifts[(padded[1:-1] <= padded[:-2]) & (padded[1:-1] <= padded[2:])])
    return _joined(shapes, left, right, cut, shift), scalars


def _variant(shapes: Shapes, rng: np.random.Generator) -> Shape:
    values, scalars = shapes.known[shapes.parent(rng)]
    if rng.random() < 0.4:
        values = shapes.resample(values, 1 - shapes.t)
    if rng.random() < 0.15:
        values = 2 * shapes.base - values
    return values, scalars


def _gaps(shapes: Shapes, left: Array, right: Array, cut: float, shifts: Array) -> Array:
    """Return how unlike ``left`` near the cut ``right`` is, each shift before the cut."""
    window = cut + np.array([-0.3, 0, 0.3]) / shapes.waves
    gaps = shapes.resample(right, window - shifts[:, None]) - shapes.resample(left, window)[:, None]
    return np.asarray(np.sum((gaps / shapes.system.scales[: len(left), None, None]) ** 2, (0, 2)))


def _joined(shapes: Shapes, left: Array, right: Array, cut: float, shift: float) -> Array:
    position = shapes.t * (1 + shift)
    before, after = shapes.resample(left, position), shapes.resample(right, position - shift)
    blend = (1 + np.tanh((position - cut) * 8 * shapes.waves)) / 2
    return np.asarray(before + blend * (after - before))
