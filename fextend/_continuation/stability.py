"""The monitor of growth rates, and of Hopf points, where a pair of them crosses the axis.

The rates at the ends of a step are paired up. The step is halved until each rate either stays on
its side of the imaginary axis or plainly crosses it alone.
"""

import contextlib
import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._paths.arc import Arc
from fextend._paths.extended import SHARED_NOISE, ExtendedSystem, StepFailure, generic
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._paths.monitors import Event, Located, Monitor, Step, locate, zero_of
from fextend._refine.verify import SAFETY
from fextend._spectra.eigensolver import ShiftInvert
from fextend._spectra.growth_rates import growth_rates
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._types import Array

logger = logging.getLogger(__name__)

# Besides the growing modes, this many are watched. It is also the block size of inverse iteration.
WATCHED = 6
# A step gets at most this many more points, which is enough to part two crossings SAME_POINT apart.
MOST_HALVINGS = 24


class Rates(NamedTuple):
    """Growth rates by falling real part, and a mesh that holds the growing modes.

    ``sizes`` are what each rate's error is relative to.
    """

    unstable: int
    values: Array
    sizes: Array
    grows: Array
    mesh: Mesh


class Stop(NamedTuple):
    """A point of a branch, and where it is along an arc."""

    theta: float
    point: Point

    @property
    def rates(self) -> Rates | None:
        """Its growth rates, if they could be computed."""
        return self.point.spectrum if isinstance(self.point.spectrum, Rates) else None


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

    def events(self, step: Step) -> list[Event]:
        """Return the Hopf points of a step, and the regular points that part them."""
        arc, before = step.arc, step.earlier
        if arc.system.family.kind is not Kind.REGULAR:
            return []
        earlier = before and Stop(-step.stretch * step.first.span / arc.span, before.point)
        steady = step.place(step.found[0].point) if step.found else None
        ends = Stop(0.0, step.first.point), Stop(1.0, step.last.point)
        stops = _hopf_points(arc, earlier, *ends, steady)
        return [Event(stop.point) for stop in stops]

    def is_quiet(self, first: Point, last: Point) -> bool:
        """Whether plainly no mode starts or ceases to grow between two points."""
        ends = Stop(0.0, first), Stop(1.0, last)
        return not all(end.rates for end in ends) or _crossings(*ends, None, False) == ([], True)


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
    rates = Rates(int(grows.sum() + continuum), growth.rates, sizes, grows, growth.pencil.mesh)
    return replace(point, unstable=rates.unstable, spectrum=rates)


def _hopf_points(
    arc: Arc, earlier: Stop | None, first: Stop, last: Stop, steady: float | None
) -> list[Stop]:
    """``earlier`` is the point before the step, and ``steady`` the place of a singular point."""
    found: list[Stop] = []
    waiting, halvings = [(first, last, earlier)], 0
    while waiting:
        left, right, third = waiting.pop(0)
        if left.rates is None or right.rates is None:
            continue
        has_steady = steady is not None and left.theta <= steady <= right.theta
        crossings, is_plain = _crossings(left, right, third, has_steady)
        is_short = (right.theta - left.theta) * arc.span < SAME_POINT
        if not (is_plain or is_short or halvings >= MOST_HALVINGS):
            halvings += 1
            if (middle := _between(arc, left, right)) is not None:
                found.append(middle)
                waiting += [(left, middle, right), (middle, right, left)]
                continue
        for crossing in crossings:
            with contextlib.suppress(StepFailure):  # The message tells of an unexplained change.
                found.append(_located(arc, left, right, crossing))
    return found


def _crossings(
    left: Stop, right: Stop, third: Stop | None, has_steady: bool
) -> tuple[list[Crossing], bool]:
    """Return the oscillating modes that cross, and whether the two ends show all that happens."""
    old, new = left.rates, right.rates
    assert old is not None
    assert new is not None
    # Among rates that are equally damped, or not at all, the slowest are the first to cross.
    order = np.lexsort((SAME_POINT**0.5 * np.abs(old.values) - old.values.real, ~old.grows))
    watched = order[: max(old.unstable, new.unstable) + WATCHED]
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
    is_plain &= len(crossings) + has_steady <= 1

    # A rate may cross and come back. That shows in its curvature, which is doubled for safety.
    stays = ~crosses & oscillates & (np.minimum(np.abs(a.real), np.abs(b.real)) > noise)
    if third is None or third.rates is None:
        return crossings, bool(is_plain and not stays.any())
    t = (third.theta - left.theta) / (right.theta - left.theta)
    known, places = _paired(a if t < 0 else b, third.rates.values)
    a, b, c = a[known].real, b[known].real, third.rates.values[places].real
    s = np.linspace(0, 1, 17)[:, None]
    path = a + s * (b - a) + 2 * s * (s - 1) * (c - a - t * (b - a)) / (t * (t - 1))
    return crossings, bool(is_plain and (path * a > 0)[:, stays[known]].all())


def _paired(some: Array, others: Array) -> tuple[Array, Array]:
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    rows, columns = linear_sum_assignment(np.abs(some[:, None] - others) ** 2)
    return rows, columns


def _between(arc: Arc, left: Stop, right: Stop) -> Stop | None:
    theta = (left.theta + right.theta) / 2
    try:
        point = arc.system.verified(arc.solution(theta), arc.normal)
    except StepFailure:
        return None
    if point is None or not point.find.error <= SAME_POINT:
        return None
    return Stop(theta, _with_stability(point))


def _located(arc: Arc, left: Stop, right: Stop, crossing: Crossing) -> Stop:
    """Locate a crossing, on a mesh that holds the critical mode too."""
    family, frequencies = arc.system.family, []
    # An end may be on the axis itself, so the bracket is a little wider.
    margin = (right.theta - left.theta) / 50
    ends = left.theta - margin, right.theta + margin
    rates = left.rates if crossing.before.real > crossing.after.real else right.rates
    assert rates is not None
    piece = arc.moved(arc.system.on(left.point, rates.mesh), *ends)

    def locator(arc: Arc, estimate: float | None, level: int) -> Located:
        def critical(y: Array) -> Array:
            theta = arc.place(y)
            near = crossing.before + theta * (crossing.after - crossing.before)
            return _rates_near(arc.system, y, near, 1 + crossing.collide)

        def test(_system: ExtendedSystem, y: Array, _normal: Array) -> float:
            own = critical(y)
            return float(((own[0] - own[1]) ** 2 if crossing.collide else own[0]).real)

        found = zero_of(test)(arc, estimate, level)
        frequencies.append(abs(float(critical(found.y).mean().imag)))
        return found

    point = locate(locator, piece, Kind.HOPF).point
    drift = SAFETY * abs(frequencies[-2] / frequencies[-1] - 1)
    if not max(drift, point.find.error) < SAME_POINT**0.5:
        raise StepFailure
    find = replace(point.find, errors=np.maximum(point.find.errors, drift * point.find.sizes))
    point = replace(point, find=find, frequency=frequencies[-1])
    logger.info("A Hopf point at %s = %.12g", family.name, point.value)
    return Stop(arc.place(arc.system.place(point)), _with_stability(point))


def _rates_near(system: ExtendedSystem, y: Array, target: complex, count: int) -> Array:
    """Return the growth rates nearest to a number, by inverse iteration on a block."""
    system, y = system.exact(y)
    held, z = system.held(y), y[: system.size]
    pencil = Pencil(
        LinearProblem.about(system.family.model(system.value(y)), held.state(z)), held, z
    )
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
