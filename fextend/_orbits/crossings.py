"""The monitor of stability along a branch: Hopf points, period doublings and torus points.

The test functions are the growth exponents in falling order, which are continuous however the
modes collide, and for an orbit also Π (μ + 1) / (|μ| + 1), which changes sign where μ = −1. A real
mode that crosses otherwise makes the Jacobian singular, and so is another monitor's to locate,
unless the parameter is frozen.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fextend._orbits.family import cycle_at
from fextend._orbits.floquet import Spectrum
from fextend._paths.extended import ExtendedSystem, StepFailure
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._paths.monitors import (
    NUDGE,
    Event,
    Monitor,
    OnSingularity,
    Position,
    Reading,
    Step,
    locate,
    zero_of,
)
from fextend._types import Array

# An end of a step may be on the edge of stability itself, so a bracket is wider by this share.
OVERLAP = 0.02


class Crossings(Monitor):
    """Counts the directions that grow at every point, and locates where oscillating ones begin."""

    def observed(self, point: Point) -> Point:
        """Return a point with its multipliers or eigenvalues."""
        if point.spectrum is not None:
            return point
        spectrum = cycle_at(point).spectrum
        if point.kind is not Kind.REGULAR or point.family.kind is not Kind.REGULAR:
            spectrum = spectrum.critical()
        return replace(point, spectrum=spectrum, unstable=spectrum.unstable)

    def read(self, at: Position) -> Reading:
        """Return the tests. Those that are not watched have no slope, so they ask for nothing."""
        spectrum = self.observed(at.point).spectrum
        values, slopes = _tests(spectrum), np.zeros(len(spectrum.values) + 1)
        is_watched = np.append(spectrum.oscillates & ~spectrum.is_neutral, spectrum.may_flip)
        if is_watched.any() and not (at.point.extras or at.point.has_switch_points):
            with contextlib.suppress(StepFailure):
                behind = _tests(_spectrum(at.system, at.y - NUDGE * at.linear.tangent))
                slopes = np.where(is_watched, np.nan_to_num(values - behind) / NUDGE, 0.0)
        return Reading(values, slopes)

    def events(self, step: Step) -> Iterator[Event]:
        """Return the Hopf points, period doublings and torus points of a step."""
        if step.last.point.extras:
            return
        old, new = (self.observed(at.point).spectrum for at in (step.first, step.last))
        first, last = _tests(old), _tests(new)
        crosses = ((first < 0) != (last < 0)) & np.isfinite(first + last)
        crosses[:-1] &= ~(old.is_neutral & new.is_neutral)
        # Without damping, modes come to the edge in mirror pairs, and stay there.
        has_mirror = np.isclose(first[:, None], -first, SAME_POINT, 0).any(axis=1)
        has_landed = (np.abs(last) < SAME_POINT * np.abs(first)) & ~has_mirror
        if (has_landed & np.append(new.oscillates & ~old.is_neutral, True)).any():
            raise OnSingularity
        step.refuse_pairs(*step.distances(self), crosses)
        if (crosses[:-1] & (old.oscillates != new.oscillates)).any():
            step.refuse()
        pairs = np.flatnonzero(crosses[:-1] & old.oscillates & new.oscillates)[::2]
        kinds = dict.fromkeys(pairs.tolist(), Kind.TORUS if old.is_orbit else Kind.HOPF)
        if crosses[-1]:
            kinds[-1] = Kind.PERIOD_DOUBLING
        elif is_frozen(step.first) and is_frozen(step.last):
            kinds |= dict.fromkeys(
                np.flatnonzero(crosses[:-1] & ~new.oscillates).tolist(), Kind.FOLD
            )
        found: list[Point] = []
        for k, kind in kinds.items():
            try:
                point = _located(step, k, (first[k], last[k]), kind)
            except StepFailure:  # In the end, the message tells of an unexplained change.
                step.refuse()
                continue
            if not any(_is_alike(point, other) for other in found):
                found.append(point)
                yield Event(point)

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether no test has changed its sign."""
        old, new = (_tests(self.observed(point).spectrum) < 0 for point in (first, last))
        return bool((old == new).all())


def is_frozen(at: Position) -> bool:
    """Whether the parameter moves too little to show a fold, as in a canard explosion."""
    return at.point.family.may_stand_still and abs(at.linear.tangent[-1]) < SAME_POINT


def _tests(spectrum: Spectrum) -> Array:
    values = spectrum.values
    if not spectrum.is_orbit:
        return np.append(spectrum.growth, 1.0)
    # A pair's factors multiply to a positive number. An overflow leaves only the sign.
    shares = np.where(np.isinf(values), np.sign(values.real), (values + 1) / (np.abs(values) + 1))
    return np.append(spectrum.growth, shares.prod().real)


def _spectrum(system: ExtendedSystem, y: Array) -> Spectrum:
    return cycle_at(system.point(y)).spectrum


def _located(step: Step, k: int, ends: tuple[float, float], kind: Kind) -> Point:
    """Locate the zero of one test, given its values at the ends."""

    def test(system: ExtendedSystem, y: Array, _normal: Array) -> float:
        return float(_tests(_spectrum(system, y))[k])

    small, large = sorted(map(abs, ends))
    overlap = OVERLAP * (small < SAME_POINT * large)
    point = locate(zero_of(test, -overlap, 1 + overlap), step.arc, kind).point
    if not point.find.error < SAME_POINT**0.5:
        raise StepFailure
    if kind not in (Kind.HOPF, Kind.TORUS):
        return point
    if not (spectrum := cycle_at(point).spectrum).oscillates[k]:
        raise StepFailure
    frequency = abs(float(spectrum.values[k].imag))
    return replace(point, frequency=frequency) if kind is Kind.HOPF else point


def _is_alike(point: Point, other: Point) -> bool:
    """Whether two modes cross as one, as a symmetry makes them."""
    frequencies = point.frequency or 0.0, other.frequency or 0.0
    is_one = point.kind is other.kind and np.isclose(*frequencies, SAME_POINT, 0)
    return bool(is_one and point.is_same(other))
