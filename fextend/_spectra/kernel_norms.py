"""How much an integral operator can make of short waves: ‖K P(ξ)‖, with P(ξ) a high-pass filter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import grid
from fextend._types import EPSILON, Array

# The kernel is sampled at so many points each way. That shows all that a dense pencil holds.
SAMPLES = 1024
# Power iteration needs few steps, as any wave near the largest will do. A factor makes up the rest.
STEPS, SAFETY = 5, 1.2
# A peak on the diagonal, between the samples, counts if it has this share of the norm.
HIDDEN = 1e-3
# A Legendre term with less than this share of the largest drives no mode of its own.
FAINT = 3e-2

# The filters start at these terms of the cosine series.
_BANDS = np.unique(np.append(0, np.geomspace(1, 0.7 * SAMPLES, 30)).astype(int))
_PROBES = np.sqrt(np.arange(2, 25)) * 0.6180339887 % 1
# A branch asks for the same kernel at every point, through a different model each time.
_KNOWN: dict[bytes, "KernelNorms"] = {}
_MOST_KNOWN = 16


class KernelNorms(NamedTuple):
    """The norm on the waves from each of some ``wavenumbers`` up."""

    wavenumbers: Array
    norms: Array
    is_symmetric: bool

    def at(self, wavenumbers: Array) -> Array:
        """Return a bound for waves of any length."""
        return np.asarray(self.norms[self.wavenumbers.searchsorted(wavenumbers, "right") - 1])


def kernel_norms(
    kernel: Callable[[Array, Array], Array], is_volterra: bool, start: float, end: float
) -> KernelNorms:
    """Return the norms of u ↦ ∫ K(x, y) u(y) dy on an interval."""

    def sampled(s: Array, t: Array) -> Array:
        x, y = np.broadcast_arrays(start + (end - start) * s, start + (end - start) * t)
        values = (end - start) * np.nan_to_num(kernel(x, y), posinf=0, neginf=0)
        return np.asarray(values * (y < x) if is_volterra else values)

    probes = sampled(_PROBES[:, None], _PROBES)
    near = sampled(_PROBES[:, None], _PROBES[:, None] * (1 - np.geomspace(1e-6, 0.1, 6)))
    key = np.concatenate([[start, end], probes.ravel(), near.ravel()]).tobytes()
    if (known := _KNOWN.get(key)) is None:
        terms, norms = _by_term(sampled)
        is_symmetric = np.abs(probes - probes.T).max() <= 1e3 * EPSILON * np.abs(probes).max()
        known = KernelNorms(np.pi * terms / (end - start), SAFETY * norms, bool(is_symmetric))
        if len(_KNOWN) >= _MOST_KNOWN:
            _KNOWN.clear()
        _KNOWN[key] = known
    return known


def rank_one_norms(mesh: Mesh, profile: Array) -> KernelNorms:
    """Return 1 for the waves that a function on the grid is made of, and 0 for shorter ones."""
    rule = grid(mesh.n)
    degrees = np.arange(len(rule.nodes))
    basis = legendre.legvander(rule.nodes, degrees[-1]) * np.sqrt(2 * degrees + 1)
    terms = np.abs(np.nan_to_num(profile) * rule.weights @ basis)
    highest = (degrees * (terms > FAINT * terms.max())).max(axis=1)
    shortest = max((2 * highest / mesh.widths).max(), 3 * np.pi / mesh.widths.sum())
    return KernelNorms(np.array([0, shortest]), np.array([1.0, 0.0]), False)


def _by_term(kernel: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """Return numbers of half waves on [0, 1], and the norm on those with as many or more."""
    from scipy import fft  # Slow to import.

    # The rows lie midway between the columns, so none is on a singular diagonal.
    columns = (np.arange(SAMPLES) + 0.5) / SAMPLES
    matrix = fft.dct(kernel(columns[1:, None] - columns[0], columns), norm="ortho") / SAMPLES
    passes = np.arange(SAMPLES)[:, None] >= _BANDS
    waves = passes * np.linalg.norm(matrix, axis=0)[:, None]
    for _ in range(STEPS):
        images = matrix @ (waves / (np.linalg.norm(waves, axis=0) + 1e-300))
        waves = passes * (matrix.T @ images)
    norms = np.maximum.accumulate(np.linalg.norm(images, axis=0)[::-1])[::-1]
    norms[norms < SAMPLES * EPSILON * norms[0]] = 0

    # A peak within δ of the diagonal acts on waves down to that length, by at most its mass.
    offsets, x = np.geomspace(columns[0], 1e-9, 40), 0.01 + 0.98 * _PROBES[:, None]
    sides = np.array([kernel(x, x + sign * offsets) for sign in (1, -1)])
    heights = np.abs(sides - sides[..., :1]).sum(axis=0).max(axis=0)
    masses = np.cumsum((heights * offsets * np.log(offsets[0] / offsets[1]))[::-1])[::-1]
    masses *= masses[0] > HIDDEN * norms[0]
    terms = np.concatenate([_BANDS, 1 / offsets, [2 / offsets[-1]]])
    return terms, np.concatenate([norms + masses[0], masses, [0.0]])
