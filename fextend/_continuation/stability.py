"""The monitor of growth rates, and of Hopf points, where a pair of them crosses the axis.

The rates at the ends of a step are paired up. The step is shortened until each rate either stays on
its side of the imaginary axis or plainly crosses it alone.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._paths.arc import Arc
from fextend._paths.extended import SHARED_NOISE, ExtendedSystem, StepFailure, generic
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._paths.monitors import (
    COINCIDENT,
    NUDGE,
    Event,
    Located,
    Monitor,
    Position,
    Reading,
    Step,
    locate,
    zero_of,
)
from fextend._refine.verify import SAFETY
from fextend._spectra.eigensolver import ShiftInvert
from fextend._spectra.growth_rates import growth_rates
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._types import Array

logger = logging.getLogger(__name__)

# Besides the growing modes, this many are watched. It is also the block size of inverse iteration.
WATCHED = 6
# Of those that oscillate, so many that are nearest to the axis have their slopes computed.
SLOPED = 2
# Rates are ranked by their real part, less this share of their modulus.
TIE_BREAK = 1e-3


class Rates(NamedTuple):
    """Growth rates by falling real part, and a mesh that holds the growing modes.

    ``sizes`` are what each rate's error is relative to. ``caveats`` make the count a lower bound.
    """

    unstable: int
    values: Array
    sizes: Array
    grows: Array
    mesh: Mesh
    caveats: tuple[str, ...]


class Crossing(NamedTuple):
    """One rate at the two ends of an interval, between which it starts or ceases to grow.

    Without damping, two neutral rates leave the axis together where they ``collide``.
    """

    before: complex
    after: complex
    collide: bool


class Stability(Monitor):
    """Counts the growing modes at every point, and locates Hopf points."""

    def observed(self, point: Point) -> Point:
        """Return a point whose ``spectrum`` is its rates, or else a sentence on why it has none."""
        return _with_stability(point)

    def read(self, at: Position) -> Reading:
        """Return the real parts of the oscillating rates that are nearest to the axis."""
        rates = at.point.spectrum
        if not isinstance(rates, Rates) or at.point.extras or at.point.has_switch_points:
            return super().read(at)
        watched = _watched(rates, rates.unstable)
        values, noise = rates.values[watched], SAME_POINT * rates.sizes[watched]
        values = values[(values.imag > noise) & (np.abs(values.real) > COINCIDENT * noise)]
        values = values[np.argsort(np.abs(values.real))[:SLOPED]]
        if not len(values):
            return super().read(at)
        behind = at.system.point(at.y - NUDGE * at.linear.tangent)
        system = at.system.on(behind, rates.mesh)
        pencil = _pencil(system, system.place(behind))
        nudged = np.concatenate([_rates_near(pencil, value, 1) for value in values])
        slopes = (values - nudged).real / NUDGE
        is_neutral = np.abs(values.real) + np.abs(slopes) < SAME_POINT * np.abs(values)
        return Reading(values.real[~is_neutral], slopes[~is_neutral])

    def events(self, step: Step) -> Iterator[Event]:
        """Return the Hopf points of a step."""
        old, new = step.first.point.spectrum, step.last.point.spectrum
        if not (isinstance(old, Rates) and isinstance(new, Rates)) or step.last.point.extras:
            return
        crossings, is_plain = _crossings(old, new, has_steady=bool(step.found))
        if not is_plain:
            step.refuse()
        a, b = (d.min(initial=np.inf) for d in step.distances(self))
        step.refuse_pairs(a, b, len(crossings))
        for crossing in crossings:
            mesh = (old if crossing.before.real > crossing.after.real else new).mesh
            try:
                yield Event(_located(step, mesh, crossing))
            except StepFailure:  # In the end, the message tells of an unexplained change.
                step.refuse()

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether plainly no mode starts or ceases to grow between two points."""
        old, new = first.spectrum, last.spectrum
        is_known = isinstance(old, Rates) and isinstance(new, Rates)
        return not is_known or _crossings(old, new, has_steady=False) == ([], True)


def _with_stability(point: Point) -> Point:
    family, find = point.family, point.find
    if point.spectrum is not None:
        return point
    try:
        growth = growth_rates(point.model, find.state, find.mesh, min(find.error, SAME_POINT))
    except (ValueError, np.linalg.LinAlgError) as error:
        logger.info("No growth rates at %s = %.10g", family.name, point.value, exc_info=True)
        return replace(point, spectrum=str(error))
    sizes = np.maximum(np.abs(growth.rates), growth.pencil.unit)
    grows = (np.arange(len(sizes)) < growth.unstable) & (growth.rates.real > 0)
    continuum = growth.unstable - grows.sum()
    if point.kind is not Kind.REGULAR or family.kind is not Kind.REGULAR:
        # The critical mode is neutral. Without damping its rate is the square root of the error.
        critical = np.argmin(np.abs(growth.rates - 1j * (point.frequency or 0.0)))
        grows &= growth.rates.real > 2 * abs(growth.rates[critical].real) + SHARED_NOISE * sizes
    unstable = int(grows.sum() + continuum)
    rates = Rates(unstable, growth.rates, sizes, grows, growth.pencil.mesh, growth.caveats)
    return replace(point, unstable=rates.unstable, spectrum=rates)


def _watched(rates: Rates, growing: int) -> Array:
    """Among rates that are equally damped, or not at all, the slowest are the first to cross."""
    order = np.lexsort((TIE_BREAK * np.abs(rates.values) - rates.values.real, ~rates.grows))
    return order[: growing + WATCHED]


def _crossings(old: Rates, new: Rates, has_steady: bool) -> tuple[list[Crossing], bool]:
    """Return the oscillating modes that cross, and whether the two ends show all that happens."""
    watched = _watched(old, max(old.unstable, new.unstable))
    i, j = _paired(old.values[watched], new.values)
    i = watched[i]
    a, b, noise = old.values[i], new.values[j], SAME_POINT * old.sizes[i]
    crosses = old.grows[i] != new.grows[j]
    oscillates = np.maximum(np.abs(a.imag), np.abs(b.imag)) > noise
    growing, other = np.where(old.grows[i], a, b), np.where(old.grows[i], b, a)
    is_neutral = np.abs(other.real) <= noise
    is_steady = crosses & (np.abs(growing.imag) <= noise) & (is_neutral | ~oscillates)
    is_plain = new.grows[j].sum() == new.grows.sum() and is_steady.any() <= has_steady

    crossings: list[Crossing] = []
    for k in np.flatnonzero(crosses & ~is_steady):
        if growing[k].imag <= noise[k]:
            is_plain &= growing[k].imag < -noise[k]
            continue
        rates, rest = (old, new) if old.grows[i[k]] else (new, old)
        mirror = np.abs(rates.values + growing[k].conjugate()).min()
        collide = bool(is_neutral[k] and mirror < noise[k] < growing[k].real)
        gaps = np.sort(np.abs(rest.values - other[k]))
        is_plain &= 3 * abs(b[k] - a[k]) < gaps[gaps > noise[k]][int(collide) :].min(initial=np.inf)
        if all(abs(each.before - a[k]) + abs(each.after - b[k]) > noise[k] for each in crossings):
            crossings.append(Crossing(a[k], b[k], collide))
    return crossings, bool(is_plain and len(crossings) + has_steady <= 1)


def _paired(some: Array, others: Array) -> tuple[Array, Array]:
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    rows, columns = linear_sum_assignment(np.abs(some[:, None] - others) ** 2)
    return rows, columns


def _located(step: Step, mesh: Mesh, crossing: Crossing) -> Point:
    """Locate a crossing, on a mesh that holds the critical mode too."""
    family, frequencies = step.arc.system.family, []
    # An end may be on the axis itself, so the bracket is a little wider.
    piece = step.arc.moved(step.arc.system.on(step.last.point, mesh), -0.02, 1.02)

    def locator(arc: Arc, estimate: float | None, level: int) -> Located:
        def critical(y: Array) -> Array:
            theta = arc.place(y)
            near = crossing.before + theta * (crossing.after - crossing.before)
            return _rates_near(_pencil(arc.system, y), near, 1 + crossing.collide)

        def test(_system: ExtendedSystem, y: Array, _normal: Array) -> float:
            own = critical(y)
            return float(((own[0] - own[1]) ** 2 if crossing.collide else own[0]).real)

        found = zero_of(test)(arc, estimate, level)
        frequencies.append(abs(float(critical(found.y).mean().imag)))
        return found

    point = locate(locator, piece, Kind.HOPF).point
    drift = SAFETY * abs(frequencies[-2] / frequencies[-1] - 1)
    if not max(drift, point.find.error) < COINCIDENT:
        raise StepFailure
    find = replace(point.find, errors=np.maximum(point.find.errors, drift * point.find.sizes))
    point = replace(point, find=find, frequency=frequencies[-1])
    logger.info("A Hopf point at %s = %.12g", family.name, point.value)
    return point


def _pencil(system: ExtendedSystem, y: Array) -> Pencil:
    system, y = system.exact(y)
    held, z = system.split(y)
    return Pencil(LinearProblem.about(system.family.model(system.value(y)), held.state(z)), held, z)


def _rates_near(pencil: Pencil, target: complex, count: int) -> Array:
    """Return the growth rates nearest to a number, by inverse iteration on a block."""
    try:
        solver = ShiftInvert(pencil.square, target + 1e-3 * abs(target), abs(target))
    except np.linalg.LinAlgError:
        raise StepFailure from None
    basis = np.transpose([generic(solver.size, k) for k in range(WATCHED)]).astype(complex)
    old = np.inf
    for _ in range(30):
        basis = np.linalg.qr(solver(solver(basis)))[0]
        values = solver.shift + solver.scale / np.linalg.eigvals(basis.conj().T @ solver(basis))
        nearest = values[np.argsort(np.abs(values - target))[:count]]
        if abs(nearest.sum() - old) < SHARED_NOISE * abs(target):
            break
        old = nearest.sum()
    return np.asarray(nearest)
