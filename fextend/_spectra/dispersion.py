"""The dispersion relation: the eigenvalues of waves exp(iξx), with the coefficients frozen at x.

It bounds the part of the spectrum that a mesh is too coarse to show. It also gives the continuous
spectrum: that of an infinite end, and the curve along x of the shortest waves' finite limits.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fextend._spectra.mode_meshes import PHASE_PER_MODE
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import Pencil, weighted_median
from fextend._spectra.symbol import ROOT_ERROR, Symbol
from fextend._types import EPSILON, Array

# Wavenumbers are sampled from one wave in the domain up to this many in the narrowest.
MOST_WAVES, WAVENUMBERS = 2.0**16, 44
# A system's relation is solved at about this many points over its number of unknowns.
SAMPLES = 24
# Where there are many panels, each is so narrow that its ends will do.
MOST_SAMPLES = 1000
# Rounding must not move a neutral wave to the wanted side, so each is moved this far the other way.
BIAS = 1e-9
# A wave travels if its growth rate is below this share of its frequency.
TRAVELLING = 1e-2
# Coefficients whose contrast is below this have reached their limits, and so has a short wave.
LEVEL = 1e-3
# A part of an eigenvalue this small beside the other does not count, in telling the side.
NEGLIGIBLE = 0.3
# A mode at a distance d from a curve λ(x) has a pole d/|λ′| off the real axis. Showing it takes as
# fine a mesh as a wave of this many radians over that length.
POLE_PHASE = 3.2
# Modes are sought no nearer to such a curve than this share of its extent.
NEAREST = 1e-2
# Towards an end at which it must be smooth, a wave may get so many times shorter than elsewhere.
CROWDING = 3.0


@dataclass(frozen=True)
class Demand:
    """What the waves on the wanted side of a threshold ask for.

    ``phases`` are their radians in each panel, and ``values`` their eigenvalues. If they are
    ``endless``, the shortest waves are among them somewhere.
    """

    phases: Array
    values: Array
    endless: bool


class Edge(NamedTuple):
    """The least key of the continuous spectrum at an end, for modes that decay as exp(rate·x)."""

    key: float = math.inf
    rate: float = 0.0


class Dispersion:
    """The relation at some points of each panel of a pencil's mesh."""

    _known: ClassVar[WeakKeyDictionary[Pencil, "Dispersion"]] = WeakKeyDictionary()

    @classmethod
    def of(cls, pencil: Pencil) -> "Dispersion":
        """Return a pencil's relation, which is solved only once."""
        return cls._known.get(pencil) or cls._known.setdefault(pencil, cls(pencil))

    def __init__(self, pencil: Pencil) -> None:
        mesh, count, points = pencil.mesh, len(pencil.space.orders), pencil.mesh.nodes.shape[1]
        samples = points if count * pencil.degree == 1 else max(2, SAMPLES // count)
        samples = min(samples, max(2, MOST_SAMPLES // (mesh.panels * count)))
        chosen = np.linspace(0, points - 1, min(samples, points)).round().astype(int)
        self._unit, self._mesh, self._is_smooth = (
            pencil.unit,
            mesh,
            bool(pencil.problem.smooth_ends),
        )
        self.symbol = Symbol.of(pencil, chosen, self._unit)
        if self.symbol.is_uniform:
            self.symbol, chosen = self.symbol[:, :1], chosen[:1]
        self._x = x = mesh.nodes[:, chosen]
        edges = mesh.edges[:, None]
        self._lengths = np.diff(np.hstack([edges[:-1], (x[:, 1:] + x[:, :-1]) / 2, edges[1:]]))
        self._slowest = 2 * np.pi / mesh.widths
        self._is_infinite = np.isinf(pencil.problem.model.problem.domain)
        slowest, fastest = 2 * np.pi / mesh.widths.sum(), MOST_WAVES * self._slowest.max()
        self._wavenumbers = np.geomspace(slowest, fastest, WAVENUMBERS)
        self._longest = 1e-4 * slowest  # For ξ = 0, where a symbol with a factor ξ has no root.
        # A balanced pencil acts on these waves times the gauge, for which the bound is tighter.
        rates = np.diff(pencil.problem.gauge(mesh.edges)) / mesh.widths
        self._exponents = rates[:, None, None] + 1j * self._wavenumbers
        self._roots = self.symbol.eigenvalues(self._exponents)
        self._bounds = self._roots
        if self.symbol.operators:
            self._bounds = self.symbol.eigenvalues(self._exponents, with_operators=True)
        self._sided = self._roots if self.symbol.is_first_kind else self._bounds

    @cached_property
    def side(self) -> Ordering | None:
        """The order from the side that is away from where short waves run off to, if any is."""
        last, earlier = (np.nan_to_num(np.abs(self._roots[:, :, j])) for j in (-1, -5))
        typical = earlier if earlier.shape[-1] == 1 else np.median(earlier, -1, keepdims=True)
        far = self._roots[:, :, -1][last > 1.5 * typical]
        return away_from(far) if len(far) else None

    @cached_property
    def limits(self) -> Array:
        """By panel, point and root, the finite limit of the short waves' eigenvalue, or NaN."""
        last, earlier = self._roots[:, :, -1], self._roots[:, :, -5]
        has_limit = np.abs(last[..., None] - earlier[..., None, :]) <= LEVEL * self._unit
        return np.where(has_limit.any(axis=-1), last, np.nan)

    @property
    def is_empty(self) -> bool:
        """Whether no wave has an eigenvalue, as when λ is only in the conditions."""
        return bool(np.isnan(self._roots).all())

    @cached_property
    def contrasts(self) -> Array:
        """In the two outer panels, how much the coefficients vary, beside one wave's effect."""
        slowest = self._slowest[[0, -1], None, None]
        roots = self.symbol[[0, -1], :].eigenvalues(slowest * np.array([1j, 2j]))
        sizes = np.nan_to_num(np.abs(roots)).sum(axis=-1)
        low, high = np.quantile(sizes[..., 0], [0.25, 0.75], axis=1)
        effects = np.median(np.abs(sizes[..., 1] - sizes[..., 0]), axis=1)
        return np.asarray(np.nan_to_num((high - low) / np.maximum(effects, EPSILON * high)))

    @cached_property
    def is_level(self) -> Array:
        """Which ends are infinite, with coefficients that have reached their limits."""
        is_infinite = self._is_infinite
        return is_infinite & (self.contrasts < LEVEL) if is_infinite.any() else is_infinite

    @property
    def grows_in_place(self) -> bool:
        """Whether the shortest waves grow somewhere, and do not travel off to where they decay."""
        last, is_limit = self._roots[:, :, -1], ~np.isnan(self.limits)
        least = np.where(is_limit, 0.0, TRAVELLING * np.abs(last)) + ROOT_ERROR * self._unit
        return bool((last.real > least).any())

    def demand(self, ordering: Ordering, threshold: float) -> Demand:
        """Return what it takes to hold every wave whose key is below a threshold."""
        bounds = self._sided if ordering.direction else self._bounds
        keys, last = self._keys(ordering, bounds), bounds[:, :, -1]
        slack = ROOT_ERROR * (np.nan_to_num(np.abs(last)) + abs(threshold))
        endless = (keys[:, :, -1] <= threshold + slack).any(axis=-1)
        if ordering.which and not ordering.direction:
            # Only waves with a limit can stay near a number. Others pass it, however far it is.
            endless &= ~np.isnan(self.limits).all(axis=-1)
            # Between two samples, a distance falls by no more than the root moves.
            earlier, steps = self._bounds[:, :, :-1], np.nan_to_num(_steps(self._bounds))
            lowest = (keys[:, :, :-1] + self._keys(ordering, earlier + steps) - np.abs(steps)) / 2
            between = self._demand(
                bounds, np.insert(lowest, 0, math.inf, axis=2), threshold, endless
            )
            return replace(self._demand(bounds, keys, threshold, endless), phases=between.phases)
        return self._demand(bounds, keys, threshold, endless)

    def approach(self, ordering: Ordering) -> Array:
        """Return the radians in each panel of the waves that come nearest to a number."""
        nearest = self._keys(ordering, self._roots).min(axis=-1).argmin(axis=-1)
        wavenumbers = np.append(0, self._wavenumbers)[nearest] * np.isnan(self.limits).all(axis=-1)
        return self._phases(wavenumbers)

    def growth(self) -> Demand:
        """Return what it takes to hold every wave that grows, though short ones be neutral."""
        keys, threshold = self._keys(Ordering("LR"), self._sided), -ROOT_ERROR * self._unit
        fastest, largest = keys.min(axis=-1), np.nan_to_num(np.abs(self._sided)).max(axis=-1)
        # Growth that lasts until it is lost in the rounding of a frequency does not end.
        is_lost = (fastest < threshold) & (-fastest < 10 * BIAS * largest)
        return self._demand(
            self._sided, keys, threshold, (fastest[..., -1] < threshold) | is_lost.any(axis=-1)
        )

    def _demand(self, bounds: Array, keys: Array, threshold: float, endless: Array) -> Demand:
        best = keys.min(axis=-1)
        # A narrow band of wavenumbers may lie between two samples.
        left, middle, right = best[..., :-2], best[..., 1:-1], best[..., 2:]
        dips = (middle < left) & (middle < right) & np.isfinite(left + right)
        lowest = best.copy()
        lowest[..., 1:-1] -= np.where(dips, (left + right - 2 * middle) / 4, 0.0)
        wanted = (lowest < threshold) & ~endless[..., None]
        # The shortest wanted wave lies on the way to the next sample.
        shares = np.nan_to_num((threshold - lowest[..., :-1]) / np.diff(lowest), nan=1).clip(0, 1)
        reached = self._wavenumbers[:-1] + shares * np.diff(self._wavenumbers)
        wavenumbers = (wanted[..., :-1] * reached).max(axis=-1)
        if self.symbol.is_integrated:  # No wave is longer than the stretch where its λ holds.
            wanted &= self._wavenumbers * self._mesh.reach[:, None, None] > np.pi
        values = bounds[(keys < threshold) & wanted[..., None]]
        return Demand(self._phases(wavenumbers), values, bool(endless.any()))

    def _phases(self, wavenumbers: Array) -> Array:
        """Return the radians in each panel, given the wavenumber at each point."""
        if self._is_smooth:  # Waves that crowd into a singular end are what smoothness rules out.
            typical = weighted_median(wavenumbers.ravel(), self._lengths.ravel())
            wavenumbers = np.minimum(wavenumbers, CROWDING * typical)
        phases, table = (wavenumbers * self._lengths).sum(axis=1), self.symbol.table
        for end in np.array([0, -1])[self.is_level]:  # No mode lives where only the far field is.
            far = table[:, [end]][:, :, [end]]
            is_far = np.abs(table - far) <= ROOT_ERROR * np.abs(far).max()
            phases[is_far.all(axis=(0, 2, 3, 4, 5)) & (self._mesh.reach > self._mesh.length)] = 0
        return np.asarray(phases)

    @cached_property
    def _curve(self) -> tuple[Array, Array, Array, Array]:
        """The limits' curve as segments: the start, step, panel, and |λ′| times its width."""
        steps = _steps(self.limits)
        is_step = np.abs(steps) > ROOT_ERROR * (np.abs(self.limits[:, :-1]) + self._unit)
        speeds = np.abs(steps) * (self._mesh.widths[:, None] / np.diff(self._x))[..., None]
        return self.limits[:, :-1][is_step], steps[is_step], is_step.nonzero()[0], speeds[is_step]

    def beside_curve(self, ordering: Ordering, threshold: float) -> tuple[Demand, float]:
        """Return what it takes to show the modes beside the limits' curve, down to a threshold.

        Also return how near to the curve a wanted mode could then still hide, or 0.
        """
        starts, _, panels, speeds = self._curve
        phases = np.zeros(self._mesh.panels)
        if not len(starts):
            return Demand(phases, starts, False), 0.0
        extent = math.hypot(np.ptp(starts.real), np.ptp(starts.imag))
        gaps = self._keys(ordering, starts) - threshold
        floor = NEAREST * max(extent, NEAREST * self._unit)
        np.maximum.at(phases, panels, POLE_PHASE * speeds / np.maximum(gaps, floor))
        return Demand(phases, starts[gaps < extent], False), floor * bool(gaps.min() < floor)

    def is_on_curve(self, values: Array) -> Array:
        """Return which values are too near to the limits' curve for the mesh to show a mode."""
        starts, steps, _, speeds = self._curve
        return _is_near(values, starts, steps, POLE_PHASE * speeds / PHASE_PER_MODE / self._mesh.n)

    def is_of_far_field(self, values: Array, edges: list[Edge]) -> Array:
        """Return which values are on the continuous spectrum of an infinite end."""
        found = np.zeros(len(values), dtype=bool)
        for end in np.array([0, -1])[self.is_level]:
            exponents = edges[end].rate + 1j * np.append(self._longest, self._wavenumbers)
            curve = self.symbol[[end], [end]].eigenvalues(exponents)[0, 0]
            steps = _steps(curve)
            is_step = np.abs(steps) > ROOT_ERROR * np.abs(curve[:-1])
            found |= _is_near(values, curve[:-1][is_step], steps[is_step], 0.0)
        return found

    def edges(self, ordering: Ordering, weighted: bool = False) -> list[Edge]:
        """Return where the continuous spectrum begins at each end.

        Where a flow comes in from infinity, that spectrum belongs to slow tails. Asking for faster
        decay moves it back as far as the absolute spectrum, which is the ``weighted`` edge.
        """
        edges = [Edge(), Edge()]
        for end in np.array([0, -1])[self._is_infinite]:
            symbol = self.symbol[[end], [end]]
            is_moved = weighted and ordering.direction and not symbol.is_even
            rate = self._best_rate(ordering, symbol, -1 if end else 1) if is_moved else 0.0
            wavenumbers = np.geomspace(self._slowest.min(), self._wavenumbers[-1], 64)
            wavenumbers = np.append(self._longest, wavenumbers)
            for _ in range(3):
                roots = symbol.eigenvalues(rate + 1j * wavenumbers)[0, 0]
                keys = self._keys(ordering, roots).min(axis=-1)
                best = int(keys.argmin())
                if best in (0, len(keys) - 1):
                    break
                wavenumbers = np.linspace(wavenumbers[best - 1], wavenumbers[best + 1], 33)
            edges[end] = Edge(float(keys[best]), rate)
        return edges

    def _best_rate(self, ordering: Ordering, symbol: Symbol, inward: int) -> float:
        """Return the rate of decay at which the least key, a concave function of it, is largest."""
        rates = np.append(0, np.geomspace(self._wavenumbers[0] / 100, self._wavenumbers[-1], 16))
        wavenumbers = np.append(self._longest, self._wavenumbers[::3])
        for _ in range(4):
            exponents = inward * rates[:, None] + 1j * wavenumbers
            keys = self._keys(ordering, symbol.eigenvalues(exponents.ravel())[0, 0])
            least = keys.reshape(len(rates), -1).min(axis=1)
            best = int(np.append(np.diff(least) <= 0, True).argmax())
            rate = float(rates[best])
            if best in (0, len(rates) - 1) and not rates[0]:
                break
            rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], 13)
        return inward * rate

    def _keys(self, ordering: Ordering, roots: Array) -> Array:
        keys = ordering.key(roots)
        if not self.symbol.is_complex and (ordering.centre.imag or ordering.direction.imag):
            keys = np.minimum(keys, ordering.key(roots.conj()))  # These are the roots at −ξ.
        return np.where(np.isnan(keys), math.inf, keys + BIAS * np.abs(roots))


def away_from(far: Array) -> Ordering:
    """Return the order from the side that is away from some numbers, or else by oscillation."""
    if (np.abs(far.imag) <= NEGLIGIBLE * np.abs(far.real)).all():
        if (far.real > 0).all():
            return Ordering("SR")
        if (far.real < 0).all():
            return Ordering("LR")
    return Ordering(None)


def _steps(curves: Array) -> Array:
    """Return the way from each root to the nearest one in the next row, or NaN."""
    steps = curves[..., 1:, None, :] - curves[..., :-1, :, None]
    nearest = np.nan_to_num(np.abs(steps), nan=np.inf).argmin(axis=-1)
    return np.take_along_axis(steps, nearest[..., None], -1)[..., 0]


def _is_near(values: Array, starts: Array, steps: Array, blurs: Array | float) -> Array:
    """Return which values are on some segments, or within a distance of them."""
    along = (values[:, None] - starts) / steps
    is_on = (np.abs(along.real - 0.5) <= 0.5) & (np.abs(along.imag) < 0.01)
    return np.asarray((is_on | (np.abs((along - along.real.clip(0, 1)) * steps) < blurs)).any(1))
