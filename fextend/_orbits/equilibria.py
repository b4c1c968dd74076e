"""Equilibria: the core's Newton loop on F(u, 0, …) = 0, from starts of every size at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._orbits.catalogue import Catalogue
from fextend._orbits.dynamics import Cycle
from fextend._orbits.flow import Flow
from fextend._orbits.starts import centres_of, draw
from fextend._refine.tolerances import INDISTINCT, NEAR_NOISE
from fextend._search.coverage import Coverage
from fextend._search.periods import Periods
from fextend._types import Array

# With nothing to go by, starts span these powers of ten.
SMALLEST, LARGEST = -7.0, 7.0
# Unless more are asked for, so many are listed. A few outside the region serve as starts.
MOST_INSIDE, MOST_OUTSIDE = 48, 8


def _bounded_growth(merit: Callable[[float], float], start: float, slope: float) -> float | None:
    """The rows' units are unknown, so the residual cannot be asked to fall."""
    return next((share for share in (1.0, 0.3, 0.03) if merit(share) <= 1e6 * start), None)


_SETTINGS = cs.Settings(max_iterations=60, step_tolerance=0.0, line_search=_bounded_growth)


@dataclass(frozen=True)
class Correction:
    """Steps for a batch of runs of the core's loop, which are not deflated."""

    step: Array
    unexplained: float = 0.0

    def solve_normal(self, vector: Array) -> Array:
        """Return the vector as it is: only deflation would ask."""
        return vector


class Equilibria:
    """Finds the equilibria of an autonomous problem into a catalogue."""

    def __init__(
        self, catalogue: Catalogue, shifts: Periods | None, rng: np.random.Generator
    ) -> None:
        self._catalogue, self._flow = catalogue, catalogue.flow
        self._shifts, self._rng = shifts, rng
        self._most = max(MOST_INSIDE, catalogue.options.max_solutions or 0)
        self._is_endless = self._has_failed = False

    def search(self, count: int, is_repeated: bool) -> None:
        """Start blindly and around those that are known, perhaps until that brings no other."""
        catalogue, flow, before = self._catalogue, self._flow, -1
        while before < len(catalogue.cycles) and not self._is_endless:
            before, starts = len(catalogue.cycles), _blind_starts(flow, count, self._rng)
            if centres := centres_of(catalogue, np.ones(flow.size)):
                states = draw(flow, centres, catalogue.options.region, count, self._rng)
                starts = np.vstack([starts, flow.unknowns(np.zeros(count), states)])
            self._refine(starts)
            if before and not is_repeated:
                return

    def take(self, states: Array) -> None:
        """Add those that some states lead to."""
        self._refine(self._flow.unknowns(np.zeros(len(states)), states))

    def coverage(self) -> Coverage:
        """Return what is left open."""
        failed = ("A likely equilibrium could not be resolved; give a guess.",) * self._has_failed
        return Coverage("", failed, f"There are over {self._most} equilibria." * self._is_endless)

    def _refine(self, starts: Array) -> None:
        catalogue, flow = self._catalogue, self._flow
        if self._shifts:  # A root that is many turns away has lost its digits.
            starts = _roots(flow, starts)[0]
            starts = np.vstack([starts + self._shifts.turns(starts), np.zeros(len(flow.orders))])
        for values, runs, is_singular in zip(*_roots(flow, starts), strict=True):
            values = values + (self._shifts.turns(values) if self._shifts else 0)
            known = [cycle for cycle in catalogue.cycles if not cycle.period]
            inside = [cycle for cycle in known if cycle in catalogue.inside]
            like = [c for c in known if (abs(c.loop.series[:, 0, 0] - values) <= c.margins).all()]
            like += [cycle for cycle in inside if is_singular and not cycle.find.isolated]
            is_outside = not catalogue.may_hold(flow.state_at_rest(values))
            if like:
                catalogue.hits[like[0]] += runs
            elif is_outside and len(known) - len(inside) >= MOST_OUTSIDE:
                continue
            elif len(inside) >= self._most:
                self._is_endless = True
            elif isinstance(
                outcome := catalogue.dynamics.equilibrium(values, catalogue.options.tol), Cycle
            ):
                catalogue.hits[catalogue.admit(outcome)] += runs - 1
            else:
                self._has_failed |= not (is_singular or is_outside)


def _blind_starts(flow: Flow, count: int, rng: np.random.Generator) -> Array:
    """Return zero, and values of the unknowns of alike and of unlike sizes, signed or positive."""
    shape, kind = (count, len(flow.orders)), np.arange(count)[:, None]
    common = rng.triangular(SMALLEST, 0.5, LARGEST, (count, 1))
    sizes = 10 ** (common + rng.normal(size=shape) * np.array([0.3, 0.3, 1.0, 3.0])[kind % 4])
    starts = sizes * np.where(kind % 3, rng.choice([-1.0, 1.0], shape), 1.0)
    return np.asarray(starts * (kind > 0))


def _roots(flow: Flow, starts: Array) -> tuple[Array, Array, Array]:
    """Return the distinct roots, the smallest first; their runs; and which are singular."""

    def linearize(u: Array, r: Array, _: Array | None = None) -> Correction:
        checkpoint()
        matrices, rows, columns = _equilibrated(flow, u)
        shift = NEAR_NOISE * np.eye(u.shape[1])
        transposed = matrices.swapaxes(1, 2)
        step = np.linalg.solve(matrices @ transposed + shift, (r / rows)[:, :, None])
        step = -(transposed @ step)[:, :, 0] / columns
        return Correction(np.where(np.abs(u + step) < 1e-9 * np.abs(u), -u, step))

    def is_root(u: Array, r: Array) -> Array:
        terms = np.abs(np.nan_to_num(flow.partials_at_rest(u)) * u[:, None]).sum(axis=2)
        return np.asarray(
            (np.abs(r) <= 100 * NEAR_NOISE * terms).all(axis=1) & (terms < 1e300).all(1)
        )

    def has_arrived(batch: cs.Batch, _: Array) -> Array:
        return np.asarray(is_root(batch.x, batch.residual) | (np.abs(batch.x).max(axis=1) > 1e30))

    u = cs.iterate_batch(flow.at_rest, linearize, starts, _SETTINGS, monitor=has_arrived).x
    r = flow.at_rest(u)
    # An entry that is still shrinking, as towards a multiple root, is tried at zero.
    is_shrinking = np.abs(linearize(u, r).step) > 0.1 * np.abs(u)
    u = np.where(is_shrinking & ~is_root(u, r)[:, None], 0.0, u)
    u = u[is_root(u, flow.at_rest(u))]
    u = u[np.argsort(np.abs(u).max(axis=1))]
    gaps = np.abs(u[:, None] - u) <= INDISTINCT * np.maximum(np.abs(u[:, None]), np.abs(u))
    firsts, runs = np.unique(gaps.all(axis=2).argmax(axis=1) if len(u) else [], return_counts=True)
    u = u[firsts.astype(int)]
    return u, runs, np.linalg.svd(_equilibrated(flow, u)[0], compute_uv=False)[:, -1] < 1e-6


def _equilibrated(flow: Flow, u: Array) -> tuple[Array, Array, Array]:
    """Return the Jacobians with their columns and then their rows scaled to 1, and those scales."""
    matrices = np.nan_to_num(flow.partials_at_rest(u), posinf=0, neginf=0)
    rows, columns = np.ones(u.shape), np.ones(u.shape)
    for _ in range(3):
        for scales, axis in ((columns, 1), (rows, 2)):
            norms = np.abs(matrices).max(axis=axis)
            norms[norms == 0] = 1
            matrices /= np.expand_dims(norms, axis)
            scales *= norms
    return matrices, rows, columns
