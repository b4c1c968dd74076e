"""Starts made from known solutions."""

import numpy as np

from fextend._search.starts.shapes import Shapes
from fextend._types import Array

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
