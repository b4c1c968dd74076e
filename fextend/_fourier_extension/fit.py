"""A stable least-squares fit of a Fourier extension to values on its grid."""

import math
from functools import lru_cache

import numpy as np

from fextend._fourier_extension.fft import analyze, synthesize
from fextend._types import EPSILON, Array

# Singular values below this share of the basis's norm are rounding error.
CUTOFF = 4 * EPSILON
# Modes that a function does not need would hold only rounding error, which derivatives magnify.
# So these resolutions are tried first, and one is enough if it fits to this relative error.
COARSER = (16, 24, 32, 64, 128, 256)
FITTED = 50 * EPSILON
# Factorisations are kept for grids up to this length, where each takes a few megabytes.
LONGEST_CACHED = 2048


def least_squares_fit(values: Array, n: int, extension: float) -> Array:
    """Return the coefficients of the modes −n…n that fit ``values`` on the equispaced grid."""
    m = len(values) - 1
    for modes in [*(coarse for coarse in COARSER if coarse < n), n]:
        # The AZ algorithm (Coppé, Huybrechs, Matthysen and Webb, 2020): the FFT inverts the basis
        # but for a part of low rank, which a truncated SVD solves.
        inverse = _cached_inverse if m <= LONGEST_CACHED else _low_rank_inverse
        left, right = inverse(modes, m, extension)
        c = right @ (left @ _missed(values, modes, extension))
        c += _invert(values - synthesize(c, m, extension), modes, extension)
        if values.dtype.kind != "c":
            c = (c + c[::-1].conj()) / 2
        if np.abs(synthesize(c, m, extension) - values).max() <= FITTED * np.abs(values).max():
            break
    return np.asarray(np.pad(c, n - modes))


def _invert(values: Array, n: int, extension: float) -> Array:
    return analyze(values, n, extension) / (extension * (len(values) - 1))


def _missed(values: Array, n: int, extension: float) -> Array:
    c = _invert(values, n, extension)
    return np.asarray(values - synthesize(c, len(values) - 1, extension))


def _low_rank_inverse(n: int, m: int, extension: float) -> tuple[Array, Array]:
    size = 2 * n + 1
    # The rank grows as log n; this bound leaves a margin for the random sketch.
    rank = min(size, 40 + round(10 * math.log(size)))
    sketch = np.linalg.qr(np.random.default_rng(0).normal(size=(size, rank)))[0]
    images = np.array([_missed(synthesize(c, m, extension), n, extension) for c in sketch.T]).T
    left, values, right = np.linalg.svd(images, full_matrices=False)
    kept = values > CUTOFF * math.sqrt(extension * m)
    return left[:, kept].conj().T, sketch @ (right[kept].conj().T / values[kept])


_cached_inverse = lru_cache(maxsize=16)(_low_rank_inverse)
