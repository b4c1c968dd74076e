"""The user's functions of x and their derivatives, at points in each panel."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._symbolic.leaves import Coefficient, Leaf
from fextend._types import EPSILON, Array


def sampled(
    slots: Callable[[Array], Any],
    leaves: list[Coefficient],
    x: Array,
    left: Array,
    right: Array,
    degree: int,
) -> dict[Leaf, Any]:
    """Return some coefficients at x, given what computes the recording's slots at any points."""

    def sample(values: Any, points: Array) -> Array:
        is_whole = np.shape(values) == (points.size,)
        return np.reshape(values if is_whole else np.full(points.size, values), points.shape)

    values = slots(x.ravel())
    inputs: dict[Leaf, Any] = {k: sample(values[k.slot], x) for k in leaves if not k.order}
    if len(inputs) == len(leaves):
        return inputs
    from scipy import fft  # Slow to import, and most problems do without.

    middle, half = (left + right) / 2, (right - left) / 2
    nodes = middle + half * chebyshev.chebpts1(degree + 1)
    values = slots(nodes.ravel())
    for leaf in (leaf for leaf in leaves if leaf.order):
        samples = sample(values[leaf.slot], nodes)
        series = fft.dct(samples[:, ::-1] - samples[:, :1]) / (2 * (degree + 1))
        # Differentiation would magnify the terms that are only rounding error.
        series[np.abs(series) < 2 * EPSILON * np.abs(samples).max(axis=1, keepdims=True)] = 0
        slope = chebyshev.chebder(2 * series.T, leaf.order)[:, :, None]
        inputs[leaf] = (
            chebyshev.chebval((x - middle) / half, slope, tensor=False) / half**leaf.order
        )
    return inputs
