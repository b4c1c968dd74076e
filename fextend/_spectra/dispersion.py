"""The dispersion relation: the eigenvalues of waves exp(iξx), with the coefficients frozen at x.

It tells where modes can lie that a mesh is too coarse to show, and at an infinite end it gives
the continuous spectrum.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._fourier_extension.reduced import grid
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import Pencil
from fextend._types import EPSILON, Array

# Wavenumbers are sampled from one wave in the domain up to this many in the narrowest.
MOST_WAVES, WAVENUMBERS = 2.0**16, 44
# A system's relation is solved at about this many points over its number of unknowns.
SAMPLES = 24
# Where there are many panels, each is so narrow that its ends will do.
MOST_SAMPLES = 1000
# The relative error of a root. Those of a constraint are infinite, and come out as 1/√rounding.
NOISE = 1e-6
# Rounding must not move a neutral wave to the wanted side, so each is moved this far the other way.
BIAS = 1e-9
# A wave travels if its growth rate is below this share of its frequency.
TRAVELLING = 1e-2
# Coefficients whose contrast is below this have reached their limits.
LEVEL = 1e-3


@dataclass(frozen=True)
class Demand:
    """What the waves on the wanted side of a threshold ask for.

    ``phases`` are their radians in each panel, and ``values`` their eigenvalues. If they are
    ``endless``, the shortest waves are among them somewhere.
    """

    phases: Array
    values: Array
    endless: bool


class Dispersion:
    """The relation at some points of each panel of a pencil's mesh."""

    def __init__(self, pencil: Pencil) -> None:
        mesh, parts, orders = pencil.mesh, pencil.problem.parts, pencil.space.orders
        self._unit, count, points = pencil.unit, len(orders), mesh.nodes.shape[1]
        samples = points if count * pencil.degree == 1 else max(2, SAMPLES // count)
        samples = min(samples, max(2, MOST_SAMPLES // (mesh.panels * count)))
        chosen = np.linspace(0, points - 1, min(samples, points)).round().astype(int)
        # By power of λ, panel, point, equation, unknown and derivative.
        shape = pencil.degree + 1, mesh.panels, points, count, count, max(orders) + 1
        table = np.zeros((*shape[:2], len(chosen), *shape[3:]), complex)
        for term, system in zip(table, pencil.systems, strict=True):
            rows = system.model.program.pointwise
            partials = rows.partials(system.evaluation(pencil.z).inputs)
            for (row, leaf), partial in zip(rows.pattern, partials, strict=True):
                if leaf[0] == "jet" and row < count * parts and not leaf[1] % parts:
                    slope = np.broadcast_to(partial, shape[1:3])[:, chosen] * 1j ** (row % parts)
                    term[:, :, row // parts, leaf[1] // parts, leaf[2]] += slope
        self._table = np.where(np.isfinite(table), table, 0)
        nodes = np.concatenate(
            [[-1], (grid(mesh.n).nodes[chosen[:-1]] + grid(mesh.n).nodes[chosen[1:]]) / 2, [1]]
        )
        self._lengths = mesh.widths[:, None] * np.diff(nodes) / 2
        if (self._table == self._table[:, :, :1]).all():
            self._table, self._lengths = self._table[:, :, :1], mesh.widths[:, None]
        self._slowest = 2 * np.pi / mesh.widths
        self._is_infinite = np.isinf(pencil.problem.model.problem.domain)
        self._signs = (1, -1) if parts > 1 else (1,)
        self._wavenumbers = np.geomspace(
            np.full(mesh.panels, 2 * np.pi / mesh.widths.sum()),
            MOST_WAVES * self._slowest.max(),
            WAVENUMBERS,
            axis=1,
        )[:, None]
        self._roots = self._solve(self._table, self._wavenumbers)

    @property
    def shortest(self) -> Array:
        """The eigenvalues of the shortest waves, where the spectrum runs off to infinity."""
        last, earlier = (np.nan_to_num(np.abs(self._roots[:, :, j])) for j in (-1, -5))
        last_roots = self._roots[:, :, -1]
        return np.asarray(last_roots[last > 1.5 * np.median(earlier, axis=-1, keepdims=True)])

    @cached_property
    def limits(self) -> Array:
        """By panel, point and root, the finite limit of the short waves' eigenvalue, or NaN."""
        last, earlier = self._roots[:, :, -1], self._roots[:, :, -5]
        has_limit = np.abs(last[..., None] - earlier[..., None, :]) <= NOISE * self._unit
        return np.where(has_limit.any(axis=-1), last, np.nan)

    @property
    def is_empty(self) -> bool:
        """Whether no wave has an eigenvalue, as when λ is only in the conditions."""
        return bool(np.isnan(self._roots).all())

    @cached_property
    def contrasts(self) -> Array:
        """In the two outer panels, how much the coefficients vary, beside one wave's effect."""
        slowest = self._slowest[[0, -1], None, None]
        roots = self._solve(self._table[:, [0, -1]], slowest * np.array([1, 2]))
        sizes = np.nan_to_num(np.abs(roots)).sum(axis=-1)
        low, high = np.quantile(sizes[..., 0], [0.25, 0.75], axis=1)
        effects = np.median(np.abs(sizes[..., 1] - sizes[..., 0]), axis=1)
        return np.asarray(np.nan_to_num((high - low) / np.maximum(effects, EPSILON * high)))

    def waves(self, panel: int, wavenumbers: Array) -> tuple[Array, Array]:
        """Return by wavenumber and root, in mid-panel, the eigenvalue and each unknown's size."""
        table = self._table[:, panel, self._table.shape[2] // 2]
        roots = self._solve(table[:, None, None], wavenumbers[None, None])[0, 0]
        roots = np.nan_to_num(roots[:, : roots.shape[1] // len(self._signs)])
        if table.shape[1] == 1:
            return roots, np.ones((*roots.shape, 1))
        waves = (1j * wavenumbers[:, None]) ** np.arange(table.shape[-1])
        powers = roots[..., None] ** np.arange(len(table))
        symbols = np.einsum("dijk,wk,wrd->wrij", table, waves, powers, optimize=True)
        # One step of inverse iteration, since rounding leaves the symbol not quite singular.
        symbols *= 1 + NOISE * np.eye(table.shape[1])
        regular = np.linalg.slogdet(symbols)[0] != 0
        shares = np.ones(symbols.shape[:-1])
        loads = np.abs(symbols[regular]).max(axis=-1, keepdims=True)
        shares[regular] = np.abs(np.linalg.solve(symbols[regular], loads))[..., 0]
        return roots, shares

    def has_one_rate(self, unknown: int, end: int) -> bool:
        """Whether, in a thin layer at an end, an unknown obeys a second-order equation alone."""
        is_present = self._table[:, end, end] != 0
        is_present[0, ..., 0] = False  # Terms with neither λ nor a derivative fade in a layer.
        own = is_present[:, :, unknown]
        if own.shape[-1] < 3 or own[..., 3:].any():
            return False
        is_alone = is_present.any(axis=(0, 3)).sum(axis=1) == 1
        return bool((is_alone & own[0, :, 2] & own[1:, :, 0].any(axis=0)).any())

    @cached_property
    def is_level(self) -> Array:
        """Which ends are infinite, with coefficients that have reached their limits."""
        is_infinite = self._is_infinite
        return is_infinite & (self.contrasts < LEVEL) if is_infinite.any() else is_infinite

    def is_continuous(self, values: Array) -> Array:
        """Return which values lie in the continuous spectrum.

        That is traced by the waves at a level end, and along x by any limit of the shortest.
        """
        curves = [] if np.isnan(self.limits).all() else [*self.limits]
        for end in np.array([0, -1])[self.is_level]:
            wavenumbers = np.append(0, self._wavenumbers[end])[None, None]
            curves.append(self._solve(self._table[:, end, end][:, None, None], wavenumbers)[0, 0])
        found = np.zeros(len(values), dtype=bool)
        for curve in curves:
            steps = np.nan_to_num(curve[1:, None] - curve[:-1, :, None], nan=np.inf)
            steps = np.take_along_axis(steps, np.abs(steps).argmin(axis=-1)[..., None], -1)[..., 0]
            is_step = np.isfinite(steps) & (np.abs(steps) > NOISE * np.abs(curve[:-1]))
            along = (values[:, None] - curve[:-1][is_step]) / steps[is_step]
            found |= ((np.abs(along.real - 0.5) <= 0.5) & (np.abs(along.imag) < 0.01)).any(axis=1)
        return found

    def demand(self, ordering: Ordering, threshold: float) -> Demand:
        """Return what it takes to hold every wave whose key is below a threshold."""
        keys = self._keys(ordering, self._roots)
        slack = NOISE * (np.nan_to_num(np.abs(self._roots[:, :, -1])) + abs(threshold))
        return self._demand(keys, threshold, (keys[:, :, -1] <= threshold + slack).any(axis=-1))

    def growth(self) -> Demand:
        """Return what it takes to hold every wave that grows, though short ones be neutral."""
        keys, threshold = self._keys(Ordering("LR"), self._roots), -NOISE * self._unit
        fastest, largest = keys.min(axis=-1), np.nan_to_num(np.abs(self._roots)).max(axis=-1)
        # Growth that lasts until it is lost in the rounding of a frequency does not end.
        is_lost = (fastest < threshold) & (-fastest < 10 * BIAS * largest)
        return self._demand(keys, threshold, (fastest[..., -1] < threshold) | is_lost.any(axis=-1))

    @property
    def grows_in_place(self) -> bool:
        """Whether the shortest waves grow somewhere, and do not travel off to where they decay."""
        last, is_limit = self._roots[:, :, -1], ~np.isnan(self.limits)
        least = np.where(is_limit, 0.0, TRAVELLING * np.abs(last)) + NOISE * self._unit
        return bool((last.real > least).any())

    def _demand(self, keys: Array, threshold: float, endless: Array) -> Demand:
        best = keys.min(axis=-1)
        # A narrow band of wavenumbers may lie between two samples.
        left, middle, right = best[..., :-2], best[..., 1:-1], best[..., 2:]
        dips = (middle < left) & (middle < right) & np.isfinite(left + right)
        lowest = best.copy()
        lowest[..., 1:-1] -= np.where(dips, (left + right - 2 * middle) / 4, 0.0)
        wanted = (lowest < threshold) & ~endless[..., None]
        wavenumbers = (wanted * self._wavenumbers).max(axis=-1)
        values = self._roots[(keys < threshold) & wanted[..., None]]
        return Demand((wavenumbers * self._lengths).sum(axis=1), values, bool(endless.any()))

    def edge(self, ordering: Ordering, end: int) -> float:
        """Return the least key of the continuous spectrum at the first or the last point."""
        table = self._table[:, end, end][:, None, None]
        wavenumbers = np.append(0, np.geomspace(self._slowest.min(), self._wavenumbers.max(), 64))
        for _ in range(3):
            roots = self._solve(table, wavenumbers[None, None])[0, 0]
            keys = self._keys(ordering, roots).min(axis=-1)
            best = int(keys.argmin())
            if best in (0, len(keys) - 1):
                break
            wavenumbers = np.linspace(wavenumbers[best - 1], wavenumbers[best + 1], 33)
        return float(keys[best])

    def _keys(self, ordering: Ordering, roots: Array) -> Array:
        keys = ordering.key(roots)
        if len(self._signs) == 1:  # A real problem has the conjugates at −ξ.
            keys = np.minimum(keys, ordering.key(roots.conj()))
        return np.where(np.isnan(keys), math.inf, keys + BIAS * np.abs(roots))

    def _solve(self, table: Array, wavenumbers: Array) -> Array:
        """Return the roots by panel, point and wavenumber, with NaN for those at infinity."""
        powers = np.arange(table.shape[-1])
        parts = []
        for sign in self._signs:
            waves = (1j * sign * wavenumbers[..., None]) ** powers
            terms = np.moveaxis(table @ waves.swapaxes(-1, -2)[:, :, None], -1, -3)
            parts.append(_roots(terms, self._unit))
        return np.concatenate(parts, axis=-1)


def _roots(terms: Array, unit: float) -> Array:
    """Return the eigenvalues of a stack of small matrix polynomials."""
    degree, count = len(terms) - 1, terms.shape[-1]
    if degree * count == 1:
        roots = -terms[0, ..., 0] / terms[1, ..., 0]
        return np.where(np.isfinite(roots), roots, np.nan)
    shift = unit * (0.61 + 0.37j)
    first, *rest = (
        sum(math.comb(p, j) * shift ** (p - j) * terms[p] for p in range(j, degree + 1))
        for j in range(degree + 1)
    )
    first, others = np.asarray(first), np.concatenate(rest, axis=-1)
    singular = np.linalg.slogdet(first)[0] == 0
    first[singular], others[singular] = np.eye(count), 0
    companion = np.tile(np.eye(degree * count, k=-count, dtype=complex), (*singular.shape, 1, 1))
    companion[..., :count, :] = -np.linalg.solve(first, others)
    mu = np.linalg.eigvals(np.where(np.isfinite(companion), companion, 0))
    is_finite = np.abs(mu) > NOISE * np.abs(mu).max(axis=-1, keepdims=True)
    return np.where(is_finite, shift + 1 / mu, np.nan)
