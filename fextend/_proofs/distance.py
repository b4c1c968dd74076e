"""A bound on the distance from a stored Chebyshev series to a true solution, at every point."""

from functools import lru_cache

import numpy as np

from fextend._clock import checkpoint
from fextend._proofs.balls import UNIT, Ball, polynomial, up
from fextend._proofs.elementary import HALF_PI, cos
from fextend._proofs.existence import Enclosure
from fextend._types import Array

POINTS_AT_ONCE = 2**13


def distance(true: Enclosure, state: int, edges: Array, series: Array) -> float:
    """Bound |p − y| for one state y, where p is ``series[panel]`` between two ``edges`` in s.

    Each segment lies in one panel. At each of its points, y equals some polynomial q whose
    coefficients are in the balls. Every p − q is a polynomial, which its values at enough points
    bound on an interval around the segment.
    """
    assert np.isin(edges, true.nodes).all()
    degree = max(series.shape[1], len(true.series)) - 1
    cosines, count = _cosines(degree), len(true.nodes) - 1
    bounds, length = [], max(POINTS_AT_ONCE // len(cosines), 1)
    for first in range(0, count, length):
        checkpoint()
        j = np.arange(first, min(first + length, count))
        panel = edges.searchsorted(true.nodes[j], "right") - 1
        start, half = edges[panel], (Ball.exact(edges[panel + 1]) - edges[panel]) * 0.5
        # The segment's ends in the panel's variable z, and a little more if it is very short.
        low = np.maximum(((Ball.exact(true.nodes[j]) - start) / half - 1).low - 2.0**-30, -1)
        high = np.minimum(((Ball.exact(true.nodes[j + 1]) - start) / half - 1).high + 2.0**-30, 1)
        width = (Ball.exact(high) - low) * 0.5
        ideal = (cosines[:, None] + 1) * width + low
        z = np.clip(ideal.mid, low, high)
        offset = (Ball.exact(z) + 1) * half + (Ball.exact(start) - true.nodes[j])
        t = offset / (Ball.exact(true.nodes[j + 1]) - true.nodes[j])
        q = true.series[:, state, j]
        gaps = chebyshev(series[panel].T, z) - polynomial(q, t)
        node_error = ((ideal - z) / width).magnitude.max(axis=0)
        bounds.append(_largest(gaps.magnitude.max(axis=0), degree, node_error))
    bound = float(np.max([each.magnitude.max() for each in bounds]))
    return bound if np.isfinite(bound) else np.inf


def chebyshev(c: Array, z: Array) -> Ball:
    """Enclose Σ cₖTₖ(z) for floats |z| ≤ 1, by Clenshaw's recurrence bₖ = 2z·bₖ₊₁ − bₖ₊₂ + cₖ.

    The error made in step k is a change of cₖ, and so changes the sum by at most as much, since
    |Tₖ| ≤ 1. It is at most u times the sizes of the step's three results.
    """
    b1, b2, sizes = np.zeros((3, *z.shape))
    for k in range(len(c) - 1, -1, -1):
        product = (2 * z if k else z) * b1
        difference = product - b2
        b1, b2 = difference + c[k], b1
        sizes = sizes + (abs(product) + abs(difference) + abs(b1))
    return Ball(b1, up(UNIT * sizes, len(c) + 3))


@lru_cache(maxsize=16)
def _cosines(degree: int) -> Ball:
    """Return cos θ at 2·degree + 1 equally spaced angles from 0 to π."""
    return cos(HALF_PI * np.arange(2.0 * degree + 1) / degree)


def _largest(sampled: Array, degree: int, node_error: Array) -> Ball:
    """Bound a polynomial d on [−1, 1], given a bound within ``node_error`` of each cosine.

    Let M be its maximum and D its degree. At the peak of |d(cos θ)| the slope in θ is zero, and the
    curvature is at most D²M (Bernstein). An angle is within π/(4D) of it, where |d| is thus at
    least M·(1 − π²/32) > 0.69·M. Moving by ``node_error`` loses at most D²·M·node_error more
    (Markov).
    """
    share = 0.69 - Ball.exact(node_error) * degree**2
    return (Ball.exact(sampled) / share).only_if(share.low > 0)
