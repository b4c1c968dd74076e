"""Choosing the wanted eigenvalues of one pencil."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fextend._spectra.candidates import Candidates
from fextend._spectra.dispersion import Demand, Dispersion
from fextend._spectra.eigensolver import MOST_DENSE, MOST_SPARSE_PAIRS, ShiftInvert
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import Pencil
from fextend._types import Array

# A mode that leaks more than this at the cut-off of an infinite domain is not bound, or not yet.
BOUND = 1e-2
# A growth rate this near to the axis, for its size, is examined along with the growing ones.
NEAR_AXIS = 1e-3
# Eigenvalues this many times further from the shift than the nearest may be rounding error.
REMOTE = 1e5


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

    @property
    def pool(self) -> int:
        """How many modes are looked at, where the ordering has no first k."""
        return max(self.window, 2 * self.k)


@dataclass(frozen=True, eq=False)
class Selection:
    """The ``chosen`` places among some candidates, in order, and what may be missing.

    ``shortfall`` is the factor by which there are too few. ``edges`` are the least keys of the
    continuous spectrum at each end. ``unbound`` marks the ends at which a mode that would be
    chosen has not died away, and ``is_level`` those where the coefficients have settled.
    """

    candidates: Candidates
    chosen: Array
    demand: Demand
    shortfall: float
    edges: Array
    unbound: Array
    is_level: Array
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
    ordering, dispersion = request.ordering, Dispersion(pencil)
    ends = zip((0, -1), pencil.problem.model.problem.domain, strict=True)
    edges = np.array(
        [dispersion.edge(ordering, j) if math.isinf(end) else math.inf for j, end in ends]
    )
    if shift is None:
        shift = ordering.centre + 0.731 * pencil.unit * (ordering.direction.real or -1)
    solver = _solver(pencil, shift)
    count, block = 2 * request.k + 8, min(2 * len(pencil.space.orders) + 1, 8)
    is_covered = True
    while True:
        pairs = solver.nearest(count, block)
        selection = _choose(Candidates.among(pencil, pairs), request, dispersion, edges, solver)
        wanted = np.concatenate([selection.modes.values, selection.demand.values])
        is_short = selection.shortfall > 1 and len(selection.candidates) == len(pairs.values)
        is_short &= not np.isfinite(edges).any()
        farthest = np.abs(wanted - solver.shift).max(initial=request.radius)
        if math.isinf(pairs.radius):
            break
        copies = (len(selection.candidates.near(value)) for value in selection.modes.values)
        if block <= max(copies, default=0) and block < MOST_SPARSE_PAIRS / 2:
            block *= 2
        elif not (is_short or farthest > 0.9 * pairs.radius):
            break
        elif len(pairs.values) < count or (solver.size > MOST_DENSE and count > MOST_SPARSE_PAIRS):
            is_covered = False
            break
        else:
            count = 2 * len(pairs.values)
    distances = np.abs(selection.candidates.values - solver.shift)
    nearest = np.abs(pairs.values - solver.shift).min(initial=math.inf)
    is_remote = distances > REMOTE * nearest
    if is_remote[selection.chosen].any():
        # A constraint has infinite eigenvalues, which rounding makes finite, but never twice alike.
        other = _solver(pencil, solver.shift + 0.3 * solver.scale)
        again = (other.every() if math.isinf(pairs.radius) else other.nearest(count, block)).values
        misses = np.abs(selection.candidates.values[:, None] - again).min(axis=1, initial=math.inf)
        kept = selection.candidates[~is_remote | (misses < 1e-3 * distances)]
        selection = _choose(kept, request, dispersion, edges, solver)
        candidates, chosen = selection.candidates, selection.chosen
        is_remote = np.abs(candidates.values[chosen] - solver.shift) > REMOTE * nearest
        selection = replace(selection, candidates=candidates.polished(chosen[is_remote]))
    return selection if is_covered else replace(selection, is_covered=False)


def _solver(pencil: Pencil, shift: complex) -> ShiftInvert:
    scale = max(pencil.unit, 0.1 * abs(shift))
    for nudge in (0.0, 0.0137, -0.291):
        try:
            return ShiftInvert(pencil.square, shift + nudge * scale, scale)
        except np.linalg.LinAlgError:
            continue
    raise ValueError(
        "Every number is an eigenvalue: the conditions do not determine the modes. Check that "
        "none of them repeats another, and that each unknown has its share."
    )


def _choose(
    candidates: Candidates,
    request: Request,
    dispersion: Dispersion,
    edges: Array,
    solver: ShiftInvert,
) -> Selection:
    ordering, k = request.ordering, request.k
    values, keys = candidates.values, ordering.key(candidates.values)
    wavenumbers = candidates.wavenumbers if ordering.which is None else keys
    is_bound = candidates.leaks.max(axis=1, initial=0) <= BOUND
    is_continuous = dispersion.is_continuous(values)
    is_eligible = ~is_continuous
    # Behind the edge, what a cut-off domain shows is neither first nor of any use for stability.
    if request.growing:
        is_eligible &= keys <= edges.min() + NEAR_AXIS * np.abs(values)
    elif ordering.direction:
        is_eligible &= keys < edges[dispersion.is_level].min(initial=math.inf)
    ranked = ordering.sort(values, wavenumbers)
    pool = ranked[(is_bound & is_eligible)[ranked]]
    is_growing = (keys < NEAR_AXIS * candidates.sizes) & request.growing

    def first(pool: Array) -> Array:
        return np.asarray(pool[is_growing[pool] | (np.arange(len(pool)) < k)])

    chosen, needed = first(pool), k
    threshold = keys[chosen].max(initial=0.0 if request.growing else -math.inf)
    if len(chosen) < k and np.isfinite(edges).any():
        threshold = math.inf
    threshold = min(threshold, edges.min()) if ordering.which else -math.inf
    demand = dispersion.demand(ordering, threshold)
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
    shift = _next_shift(candidates, chosen, ordering, solver.shift)
    return Selection(
        candidates,
        chosen,
        demand,
        shortfall,
        edges,
        unbound,
        dispersion.is_level,
        is_continuous,
        request.growing and dispersion.grows_in_place,
        shift,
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
