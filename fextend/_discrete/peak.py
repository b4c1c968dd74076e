"""The largest value of a function that is known on the grid, as a linear functional.

With ξ the place of the maximum, max f = f(ξ) = ∫ f δ(x − ξ) dx. A change δf moves ξ, but changes
max f only by δf(ξ), to first order. So one delta function gives both the value and its derivative.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fextend._fourier_extension.reduced import grid
from fextend._types import EPSILON, Array, finite

# Samples for each term of a series: eight to its shortest wave, so that each peak shows.
SAMPLES_PER_TERM = 4
# Newton's method takes three or four steps to a rounded peak, and this many to a flat one.
MOST_STEPS = 30


def delta_at_maximum(values: Array, n: int, quadrature: Array) -> Array:
    """Return δ(x − ξ) on the grid, for values by panel and point, of one run or of a batch."""
    to_series, s, to_samples = _tables(n)
    series = finite(values).reshape(-1, *quadrature.shape) @ to_series
    samples = series @ to_samples
    # A peak can top the highest sample only by about the second difference of those beside it.
    beside = np.pad(samples, [(0, 0), (0, 0), (1, 1)], "reflect")
    left, right = beside[..., :-2], beside[..., 2:]
    may_top = 3 * samples - left - right >= samples.max(axis=(1, 2), keepdims=True)
    is_peak = (samples > left) & (samples >= right) & may_top
    runs = len(samples)  # Even a constant has one.
    is_peak.reshape(runs, -1)[range(runs), samples.reshape(runs, -1).argmax(axis=1)] = True
    run, panel, k = np.nonzero(is_peak)
    bracket = s[np.maximum(k - 1, 0)], s[np.minimum(k + 1, len(s) - 1)]
    basis = _basis_at_peaks(series[run, panel], s[k], *bracket)
    order = np.lexsort((-(basis * series[run, panel]).sum(axis=1), run))
    best = order[np.unique(run[order], return_index=True)[1]]
    weights = np.zeros(series.shape)
    weights[run[best], panel[best]] = basis[best] @ to_series.T
    return np.asarray(weights / quadrature).reshape(values.shape)


def _basis_at_peaks(series: Array, s: Array, low: Array, high: Array) -> Array:
    """Return Chebyshev's polynomials where each series is largest, by Newton's method from s."""
    degrees, sizes = np.arange(series.shape[1]), np.abs(series).sum(axis=1)
    derivatives = series @ _derivatives(len(degrees))
    for _ in range(MOST_STEPS):
        basis = np.cos(np.arccos(s)[:, None] * degrees)
        slope, bend = (derivatives * basis).sum(axis=2)
        low, high = np.where(slope > 0, s, low), np.where(slope < 0, s, high)
        newton = s - slope / np.where(bend < 0, bend, np.nan)
        step = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2) - s
        if not (np.abs(slope * step) > EPSILON * sizes).any():
            break
        s = np.clip(s + step, -1, 1)
    return np.asarray(basis)


@lru_cache(maxsize=32)
def _tables(n: int) -> tuple[Array, Array, Array]:
    """Return the matrix from the grid to a series, rising samples, and the matrix to those."""
    nodes = grid(n).nodes
    s = -np.cos(np.linspace(0, np.pi, SAMPLES_PER_TERM * len(nodes) + 1))
    on_grid, at_samples = (chebyshev.chebvander(x, len(nodes) - 1).T for x in (nodes, s))
    return np.linalg.inv(on_grid), s, at_samples


@lru_cache(maxsize=32)
def _derivatives(terms: int) -> Array:
    first = np.pad(chebyshev.chebder(np.eye(terms)).T, [(0, 0), (0, 1)])
    return np.array([first, first @ first])
