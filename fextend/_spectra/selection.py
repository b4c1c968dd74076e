"""Choosing the wanted eigenvalues of one pencil.

An eigenvalue's key is its rank: −Re(d̄λ) for an order from the direction d, or else |λ − centre|.
The edge is the least key of an infinite end's essential spectrum, and the horizon is the same in
the best exponentially weighted space. An end is level if its coefficients have become constant. A
mode's leak is its relative size near the cut-off, and it is bound if that is small.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fextend._refine.tolerances import UNRESOLVED
from fextend._spectra.candidates import CLUSTER, Candidates
from fextend._spectra.dispersion import Demand, Dispersion, Edge
from fextend._spectra.eigensolver import MOST_DENSE, MOST_SPARSE_PAIRS, NoSpectrum, ShiftInvert
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import Pencil
from fextend._types import Array

# A mode that leaks more than this at the cut-off of an infinite domain is not bound, or not yet.
BOUND = 1e-2
# A growth rate this near to the axis, for its size, is examined along with the growing ones.
NEAR_AXIS = 1e-3
# Eigenvalues this many times further from the shift than the nearest may be rounding error.
REMOTE = 1e5
# All that is wanted must lie within this share of the radius in which every eigenvalue is known.
COVER = 0.95


@dataclass(frozen=True)
class Request:
    """The first k in an ordering, and if ``growing`` also all on the right of the imaginary axis.

    Where the ordering has no first k, they are taken from the ``window`` least oscillatory modes.
    """

    ordering: Ordering
    k: int
    growing: bool = False
    window: int = 24
    radius: float = 0.0  # Within this magnitude, a condition may bind a mode of its own.
    known: tuple[complex, ...] = ()  # What was chosen on a mesh that showed all beside a continuum.

    @property
    def pool(self) -> int:
        """How many modes are looked at, where the ordering has no first k."""
        return max(self.window, 2 * self.k)


@dataclass(frozen=True, eq=False)
class Selection:
    """The ``chosen`` places among some candidates, in order, and what may be missing.

    An eigenvalue with a key below the ``threshold`` would be chosen. ``shortfall`` is the factor by
    which there are too few. ``edges`` are those of the continuous spectrum at each end, and modes
    are sought as far as the ``horizon``. ``unbound`` marks the ends at which a mode that would be
    chosen has not died away. Within ``blind`` of a continuous spectrum, one could not show.
    """

    candidates: Candidates
    chosen: Array
    threshold: float
    demand: Demand
    shortfall: float
    dispersion: Dispersion
    edges: list[Edge]
    horizon: float
    unbound: Array
    blind: float
    is_beside: bool  # Whether modes were sought beside the curve of a continuous spectrum.
    is_continuous: Array  # For each candidate.
    short_waves_grow: bool
    shift: complex
    is_covered: bool = True  # Whether the solver reached as far as a wanted eigenvalue can lie.

    @cached_property
    def modes(self) -> Candidates:
        """The chosen candidates."""
        return self.candidates[self.chosen]


def select(pencil: Pencil, request: Request, shift: complex | None = None) -> Selection:
    """Solve a pencil near a shift, widely enough to take in all that is wanted."""
    ordering, dispersion = request.ordering, Dispersion.of(pencil)
    edges = horizons = dispersion.edges(ordering)
    if np.isfinite(min(edges).key) and (request.k or min(edges).key < 0):
        side = ordering if ordering.direction else dispersion.side or ordering
        horizons = dispersion.edges(side, weighted=True)
        if side is not ordering:
            horizons = [Edge(edge.key, far.rate) for edge, far in zip(edges, horizons, strict=True)]
    choose = partial(_choose, request, dispersion, edges, horizons)
    if shift is None:
        shift = ordering.centre + 0.731 * pencil.unit * (ordering.direction.real or -1)
    solver = _solver(pencil, shift)
    count, block = 2 * request.k + 8, min(len(pencil.space.orders) + 1, 8)
    spare = 0
    if request.known or math.isfinite(min(horizons).key):  # A continuum is slow to converge.
        count, spare = max(request.k, len(request.known), 1), request.k + 8
    is_covered = True
    while True:
        pairs = solver.nearest(count, block, request.growing, spare)
        selection = choose(Candidates.among(pencil, pairs), solver.shift)
        wanted = np.concatenate([selection.modes.values, selection.demand.values, request.known])
        if math.isinf(selection.horizon):  # Past the first artefact, the mesh has no more to show.
            is_short = selection.shortfall > 1 and len(selection.candidates) == len(pairs.values)
        else:  # Only a number's nearest modes may lie beyond a continuum.
            is_short = selection.shortfall > 1 and ordering.which == "SM"
            is_short &= bool(dispersion.is_level.any())
        farthest = np.abs(wanted - solver.shift).max(initial=request.radius)
        if math.isinf(pairs.radius):
            break
        copies = selection.candidates.near(selection.modes.values).sum(axis=1).max(initial=0)
        if block <= copies and block < MOST_SPARSE_PAIRS / 2:
            block *= 2
        elif not (is_short or farthest > COVER * pairs.radius):
            break
        elif len(pairs.values) < count or (solver.size > MOST_DENSE and count > MOST_SPARSE_PAIRS):
            is_covered = False
            break
        else:
            count = len(pairs.values) + 1
    distances = np.abs(selection.candidates.values - solver.shift)
    nearest = np.abs(pairs.values - solver.shift).min(initial=math.inf)
    is_remote = distances > REMOTE * nearest
    if is_remote[selection.chosen].any():
        # A constraint has infinite eigenvalues, which rounding makes finite, but never twice alike.
        other = _solver(pencil, solver.shift + 0.3 * solver.scale)
        again = (other.every() if math.isinf(pairs.radius) else other.nearest(count, block)).values
        misses = np.abs(selection.candidates.values[:, None] - again).min(axis=1, initial=math.inf)
        kept = selection.candidates[~is_remote | (misses < 1e-3 * distances)]
        selection = choose(kept, solver.shift)
        candidates, chosen = selection.candidates, selection.chosen
        is_remote = np.abs(candidates.values[chosen] - solver.shift) > REMOTE * nearest
        selection = replace(selection, candidates=candidates.polished(chosen[is_remote]))
    # Where the gauge is large, it magnifies the vectors' rounding.
    if pencil.gauges is not None and not pencil.problem.is_sensitive:
        leading = ordering.sort(selection.candidates.values, selection.candidates.wavenumbers)
        places = np.union1d(selection.chosen, leading[: request.k + 1])
        selection = choose(selection.candidates.polished(places), solver.shift)
    elif request.known:  # So few steps of Arnoldi's method leave no digits to spare.
        selection = replace(selection, candidates=selection.candidates.polished(selection.chosen))
    return selection if is_covered else replace(selection, is_covered=False)


def _solver(pencil: Pencil, shift: complex) -> ShiftInvert:
    scale = max(pencil.unit, 0.1 * abs(shift))
    for nudge in (0.0, 0.0137, -0.291):
        try:
            return pencil.solver(shift + nudge * scale, scale)
        except np.linalg.LinAlgError:
            continue
    raise NoSpectrum(
        "Every number is an eigenvalue: the conditions do not determine the modes. Check that "
        "none of them repeats another, and that each unknown has enough of them."
    )


def _choose(
    request: Request,
    dispersion: Dispersion,
    edges: list[Edge],
    horizons: list[Edge],
    candidates: Candidates,
    shift: complex,
) -> Selection:
    ordering, k = request.ordering, request.k
    values, keys = candidates.values, ordering.key(candidates.values)
    wavenumbers = candidates.wavenumbers if ordering.which is None else keys
    is_bound = candidates.leaks.max(axis=1, initial=0) <= BOUND
    horizon = min(horizons).key
    # A neutral mode may lie on the far field's spectrum, as a pulse's shift does when its recovery
    # is not damped. Any other must be ahead of it, or else clear of it.
    is_neutral = request.growing & is_bound & (np.abs(values) < CLUSTER * candidates.sizes)
    is_ahead = is_neutral | (bool(ordering.direction) & (keys < horizon))
    is_continuous = dispersion.is_on_curve(values)
    if not ordering.direction and dispersion.symbol.is_even and dispersion.is_level.any():
        # With no drift, a continuum's waves reach the cut-off, unless a coarse panel reflects them.
        is_ahead |= is_bound & (candidates.residuals[1].max(axis=0) < UNRESOLVED)
    is_continuous |= dispersion.is_of_far_field(values, horizons) & ~is_ahead
    is_eligible = ~is_continuous
    if ordering.direction:  # Behind the horizon, a cut-off domain shows only that spectrum.
        is_settled = dispersion.is_level | request.growing
        limit = np.array(horizons)[is_settled, 0].min(initial=math.inf)
        is_eligible &= (keys < limit) | is_neutral
    ranked = ordering.sort(values, wavenumbers)
    pool = ranked[(is_bound & is_eligible)[ranked]]
    is_growing = np.zeros(len(keys), dtype=bool)
    if request.growing:
        is_growing = keys < np.maximum(NEAR_AXIS * candidates.sizes, candidates.drifts)

    def first(pool: Array) -> Array:
        return np.asarray(pool[is_growing[pool] | (np.arange(len(pool)) < k)])

    chosen, needed = first(pool), k
    last = keys[chosen].max(initial=0.0 if request.growing else -math.inf)
    threshold = last if len(chosen) >= k and ordering.which else math.inf
    # Where nothing bounds the list, its next mode is asked for by the shortfall.
    is_passed = not ordering.direction and dispersion.is_level.any()  # Modes may lie beyond it.
    reach = last if is_passed or math.isinf(horizon) else min(threshold, horizon)
    demand = dispersion.demand(ordering, reach if ordering.which else -math.inf)
    growth = dispersion.growth() if request.growing else None
    if demand.endless:
        needed = request.pool
        slow = np.sort(candidates.wavenumbers[pool])[:needed].max(initial=0)
        is_kept = candidates.wavenumbers <= slow * (1 + 1e-6)
        if growth and not growth.endless and len(growth.values):
            demand = replace(growth, endless=True)
            is_kept |= keys < -NEAR_AXIS * candidates.sizes
        pool = pool[is_kept[pool]]
        is_tied = keys <= keys[pool[:k]].max(initial=-math.inf) + NEAR_AXIS * candidates.sizes
        chosen = pool[np.isin(pool, first(pool)) | is_tied[pool]]
    rivals = first(ranked[is_eligible[ranked]]) if len(chosen) >= k else ranked[: k + 1]
    unbound = np.asarray((candidates.leaks[rivals] > BOUND).any(axis=0))
    shortfall = needed / max(len(pool), 0.5)
    short_waves_grow = request.growing and dispersion.grows_in_place
    blind, is_beside = 0.0, False
    if not short_waves_grow:
        beside, blind = dispersion.beside_curve(ordering, threshold)
        # A finer mesh may show a mode that puts the threshold further from the curve.
        phases = np.minimum(beside.phases, 5 * candidates.pencil.mesh.n)
        is_beside = bool(len(beside.values))
        if not request.known:
            both = np.append(demand.values, beside.values)
            demand = Demand(np.maximum(demand.phases, phases), both, demand.endless)
    # While a cut-off's waves are nearer than the modes, nearer modes may yet show.
    if ordering.which != "SM" or last <= horizon or is_passed:
        shift = _next_shift(candidates, chosen, ordering, shift)
    if ordering.direction.real and len(chosen) and math.isfinite(horizon):
        # A disc about a near shift would have to take in much of the continuum.
        room = 1.5 * np.abs(demand.values.imag).max(initial=0) * ordering.direction
        if abs(room) > abs(shift - values[chosen[0]]):
            shift = values[chosen[0]].real + room
    return Selection(
        candidates=candidates,
        chosen=chosen,
        threshold=threshold,
        demand=demand,
        shortfall=shortfall,
        dispersion=dispersion,
        edges=edges,
        horizon=horizon,
        unbound=unbound,
        blind=blind,
        is_beside=is_beside,
        is_continuous=is_continuous,
        short_waves_grow=short_waves_grow,
        shift=shift,
    )


def _next_shift(candidates: Candidates, chosen: Array, ordering: Ordering, old: complex) -> complex:
    """Return a shift beside the first eigenvalue, and well clear of all of them."""
    wanted, unit = candidates.values[chosen], candidates.pencil.unit
    if ordering.direction:  # From beside an outlier, all the others would look alike.
        wanted = wanted[
            np.abs(wanted) < REMOTE * (unit + np.abs(candidates.values).min(initial=np.inf))
        ]
    if not len(wanted):
        return old
    first = wanted[0] if ordering.direction else wanted[np.abs(wanted - ordering.centre).argmin()]
    distances = np.sort(np.abs(candidates.values - first))
    gap = distances[distances > 1e-3 * unit][:1].sum() or unit
    reach = math.sqrt(gap * max(np.abs(wanted - first).max(), gap))
    steps = np.array([0.43, 0.61, -0.43, -0.61]) * reach * (ordering.direction.real or -1)
    is_real = candidates.pencil.problem.parts == 1 and not ordering.centre.imag
    shifts = (first.real if is_real else first) + steps
    return complex(shifts[np.abs(shifts[:, None] - candidates.values).min(axis=1).argmax()])
