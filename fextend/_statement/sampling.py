"""Finding where coefficients jump or change fastest, from their samples alone."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from fextend._types import EPSILON, Array

SAMPLES = 1024
# A change between samples is a possible jump if it is this many times the changes beside it.
ABRUPT = 4.0
# Halvings that take a sample spacing down to rounding error.
BISECTIONS = 60
MOST_JUMPS = 500
# A coefficient that changes fast in more places than this oscillates, and marks none of them.
MOST_FEATURES = 12
# Changes this far below the largest, or below the coefficient itself, mark nothing.
FAINT = 1e-6

_FINITE = (np.arange(SAMPLES) + 0.5) / SAMPLES
_OUTWARDS = np.logspace(-12, 12, SAMPLES)


def find_jumps(coefficients: Callable[[Array], Array], domain: tuple[float, float]) -> list[float]:
    """Return the points at which any row of ``coefficients(x)`` is discontinuous."""
    x = sample_points(*domain)
    values = coefficients(x)
    changes = np.abs(values[:, 1:] - values[:, :-1])
    noise = 1e3 * EPSILON * np.abs(values[:, 1:-2])
    abrupt = changes[:, 1:-1] > ABRUPT * (changes[:, :-2] + changes[:, 2:]) + noise
    if not abrupt.any():
        return []
    rows, places = (index[:MOST_JUMPS] for index in np.nonzero(abrupt))
    places, each = places + 1, np.arange(len(rows))
    left, right = x[places], x[places + 1]
    low, high = values[rows, places], values[rows, places + 1]
    for _ in range(BISECTIONS):
        middle = (left + right) / 2
        value = coefficients(middle)[rows, each]
        is_past = np.abs(value - low) > np.abs(value - high)
        left, low = np.where(is_past, left, middle), np.where(is_past, low, value)
        right, high = np.where(is_past, middle, right), np.where(is_past, value, high)
    # A steep slope has melted away by now, and a pole has grown.
    kept = np.abs(high - low) / changes[rows, places]
    return sorted(set(right[(kept > 0.25) & (kept < 4)].tolist()))


def find_span(
    coefficients: Callable[[Array], Array], domain: tuple[float, float], sites: Sequence[float]
) -> list[float]:
    """Return the outermost places in an infinite domain where a coefficient turns or steps.

    Far out the samples are wide apart, so the ``sites`` that could have a bump are looked at too.
    """
    x, places = sample_points(*domain), _bumps(coefficients, domain, np.array(sites))
    for row in coefficients(x):
        steps = np.nan_to_num(np.diff(row), posinf=0, neginf=0)
        inner, beside = np.abs(steps[1:-1]), np.abs([steps[:-2], steps[2:]]).max(axis=0)
        is_peak = (inner > (1 + FAINT) * beside) | (np.sign(steps[1:-1]) * np.sign(steps[2:]) < 0)
        is_peak &= (inner > FAINT * np.abs(row[1:-2])) & np.isfinite(row[3:] + row[:-3])
        is_peak &= x[1:-2] + x[2:-1] != x[0] + x[-1]  # The two sides meet with a longer stride.
        is_peak &= inner > FAINT * inner[is_peak].max(initial=0)
        if is_peak.sum() <= MOST_FEATURES:
            places += ((x[1:-2] + x[2:-1])[is_peak] / 2).tolist()
    return [min(places), max(places)] if places else []


def _bumps(
    coefficients: Callable[[Array], Array], domain: tuple[float, float], sites: Array
) -> list[float]:
    """Return the sites at which a coefficient bends far more than it does a little way off."""
    if not len(sites):
        return []
    centre = centre_of(*domain)
    x = centre + np.outer(sites - centre, (_OUTWARDS[1] / _OUTWARDS[0]) ** np.arange(-3, 4))
    values = coefficients(x.ravel()).reshape(-1, *x.shape)
    before, here, after = np.moveaxis(np.abs(np.diff(values, 2))[..., ::2], -1, 0)
    is_bump = here > ABRUPT * (before + after) + FAINT * np.abs(values[..., 3])
    return list(sites[is_bump.any(axis=0)].tolist())


def centre_of(start: float, end: float) -> float:
    """Return the point from which distances in an infinite domain are measured."""
    return next((e for e in (start, end) if np.isfinite(e)), 0.0)


@lru_cache(maxsize=16)
def sample_points(start: float, end: float, closed: bool = False) -> Array:
    """Return points all over a domain, with its finite ends if ``closed``."""
    if np.isfinite(end - start):
        x = start + (end - start) * _FINITE
    else:
        x = np.unique(centre_of(start, end) + np.concatenate([-_OUTWARDS, _OUTWARDS]))
        x = x[(x > start) & (x < end)]
    return np.union1d(x, [e for e in (start, end) if closed and np.isfinite(e)])
