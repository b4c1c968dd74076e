"""Starts made from known solutions."""

import numpy as np

from fextend._search.starts.shapes import Shapes
from fextend._types import Array

# So many sums are tried for each new solution.
SUMS = 6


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
