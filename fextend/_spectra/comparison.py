"""Error estimates, from the same modes on two meshes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fextend._fourier_extension.reduced import grid
from fextend._fourier_extension.reduced import modes as bases
from fextend._refine.tolerances import UNRESOLVED, WORTH_REPORTING
from fextend._spectra.candidates import Candidates
from fextend._types import EPSILON, Array

# Two roundings can agree by chance.
SAFETY, ROUNDING = 4.0, 32 * EPSILON
# Below this share of the pencil's unit, an eigenvalue's error is relative to that unit.
NEAR_ZERO = 1e-3
# The two halves of a defective eigenvalue have modes at less than this angle.
PARALLEL = 1e-2


@dataclass(frozen=True, eq=False)
class Estimates:
    """Modes with their errors.

    ``errors`` are absolute, for the eigenvalues. ``mode_errors`` are relative, and
    ``span_errors`` leave out the mixing with modes whose eigenvalues are nearly the same.
    """

    modes: Candidates
    errors: Array
    mode_errors: Array
    span_errors: Array

    def __len__(self) -> int:
        return len(self.modes)

    def __getitem__(self, places: Array | slice) -> "Estimates":
        parts = self.errors, self.mode_errors, self.span_errors
        return Estimates(self.modes[places], *(part[places] for part in parts))

    @cached_property
    def relative(self) -> Array:
        """The errors of the eigenvalues, relative to their sizes."""
        sizes, unit = np.abs(self.modes.values), self.modes.pencil.unit
        return np.asarray(self.errors / np.where(sizes > NEAR_ZERO * unit, sizes, unit))

    @cached_property
    def overall(self) -> Array:
        """The relative errors to which the tolerance applies."""
        return np.asarray(np.maximum(self.relative, self.span_errors))

    @property
    def is_credible(self) -> Array:
        """Which are accurate enough to report, if only as unresolved."""
        return np.asarray((self.relative <= WORTH_REPORTING) & (self.span_errors <= UNRESOLVED))


def compare(modes: Candidates, coarse: Candidates, noise: float) -> Estimates:
    """Estimate errors from the candidates of a coarser mesh, which may end sooner.

    ``noise`` is the relative error of the coefficients.
    """
    modes, coarse = _merged(modes, noise), _merged(coarse, noise)
    errors, own, span = np.full((3, len(modes)), math.inf)
    if not len(modes) or not len(coarse):
        return Estimates(modes, errors, own, span)
    mesh = modes.pencil.mesh
    targets = modes.samples.reshape(len(modes), -1)
    distances = np.abs(modes.values[:, None] - coarse.values)
    errors = distances.min(axis=1)
    groups = coarse.near(modes.values, 2 * errors)
    used = np.flatnonzero(groups.any(axis=0))
    resampled = _resampled(coarse[used], modes)
    sources = np.zeros((len(coarse), targets.shape[1]), resampled.dtype)
    sources[used] = resampled.reshape(len(used), -1)
    roots = np.broadcast_to(grid(mesh.n).roots, modes.samples.shape[1:]).ravel()
    nearest = sources[distances.argmin(axis=1)]
    weighted = nearest.conj() * roots**2
    mixes = (weighted * targets).sum(axis=1) / (weighted * nearest).sum(axis=1)
    own = np.abs(mixes[:, None] * nearest - targets).max(axis=1) / np.abs(targets).max(axis=1)
    span = own.copy()
    for j in np.flatnonzero(groups.sum(axis=1) > 1):
        span[j] = own[j] = _distance(targets[j], sources[groups[j]], roots)
        twins = distances[j] <= 4 * errors[j] + 100 * ROUNDING * modes.sizes[j]
        if twins.sum() < groups[j].sum():
            own[j] = _distance(targets[j], sources[twins], roots)
    floor = ROUNDING * np.abs(modes.values) + EPSILON * modes.pencil.unit
    errors = SAFETY * (errors + noise * modes.sizes) + floor
    return Estimates(modes, errors, SAFETY * own + ROUNDING, SAFETY * span + ROUNDING)


def _distance(target: Array, sources: Array, roots: Array) -> float:
    """Return the largest relative difference between some values and a mix of others."""
    mix = np.linalg.lstsq((sources * roots).T, target * roots, rcond=None)[0]
    return float(np.abs(mix @ sources - target).max() / np.abs(target).max())


def _resampled(coarse: Candidates, fine: Candidates) -> Array:
    """Return modes on the grid and in the units of others. Past their ends they are constant."""
    old, new = coarse.pencil, fine.pencil
    first = int(np.searchsorted(new.mesh.edges, old.mesh.edges[0]))
    last = first + old.mesh.panels
    values = np.zeros(
        (len(coarse), len(old.space.orders), *new.mesh.nodes.shape), coarse.vectors.dtype
    )
    for i, c in enumerate(old.by_panel(coarse.vectors)):
        ratio = old.units[old.space.columns[i].start] / new.units[new.space.columns[i].start]
        inside = ratio * c @ _on_richer_grid(old.mesh.n, old.space.orders[i], new.mesh.n)
        values[:, i, first:last] = inside[..., 1:-1]
        values[:, i, :first], values[:, i, last:] = inside[:, :1, :1], inside[:, -1:, -1:]
    return values


@lru_cache(maxsize=32)
def _on_richer_grid(n: int, order: int, richer: int) -> Array:
    """Return a row for each basis function, at a richer grid's nodes and the two ends."""
    series, nodes = bases(n, order).series, np.concatenate([[-1], grid(richer).nodes, [1]])
    return np.asarray((chebyshev.chebvander(nodes, len(series) - 1) @ series).T)


def _merged(modes: Candidates, noise: float) -> Candidates:
    """List a defective eigenvalue once. Rounding splits it by its square root, about its mean."""
    values = modes.values.copy()
    reach = 10 * math.sqrt(max(noise, 100 * ROUNDING)) * modes.sizes
    is_close = np.triu(np.abs(values[:, None] - values) < reach[:, None], 1)
    if not is_close.any():
        return modes
    kept, vectors = np.ones(len(modes), dtype=bool), modes.vectors.astype(complex)
    for i in np.flatnonzero(is_close.any(axis=1)):
        overlaps = vectors.T.conj() @ vectors[:, i]
        twins = np.flatnonzero(is_close[i] & kept & (np.abs(overlaps) > 1 - PARALLEL**4))
        if kept[i] and len(twins):
            kept[twins] = False
            values[i] = values[[i, *twins]].mean()
            vectors[:, i] += vectors[:, twins] @ (overlaps[twins] / np.abs(overlaps[twins]))
            vectors[:, i] /= np.linalg.norm(vectors[:, i])
    return modes if kept.all() else replace(modes, values=values, vectors=vectors)[kept]
