"""The stability of an orbit, from its Floquet multipliers, and of an equilibrium."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import matrix_balance

from fextend._clock import checkpoint
from fextend._orbits.flow import Flow, solved
from fextend._orbits.products import log_eigenvalues
from fextend._refine.verify import SAFETY
from fextend._results.piecewise import Piecewise
from fextend._types import EPSILON, Array

# A step has so many Radau points, and its check one fewer. With h|A| up to the reach, the error of
# the check is about 1e-13, and a step's transfer matrix is well conditioned.
POINTS, REACH = 10, 3.0
# A step spans at most so many terms of the orbit's series.
TERMS_IN_STEP = 12
# Decay alone asks for no more steps than this: what they cannot follow underflows in any case.
DECAY_STEPS = 400
# The steps' matrices may have so many entries in all, and are built so many at a time. Past that,
# steps are longer than the reach: fast decay then stays decay, and the check shows the error.
MOST_ENTRIES, CHUNK_ENTRIES = 2e7, 1e6
# A multiplier or an eigenvalue that is this near the edge of stability, error and all, is on it.
NEUTRAL = 1e-5
# Rounding splits a double value into a pair by about its square root.
SPLIT = 1e-6


@dataclass(frozen=True, eq=False)
class Spectrum:
    """An orbit's multipliers, less the trivial one; or an equilibrium's eigenvalues."""

    values: Array
    errors: Array
    is_orbit: bool

    @cached_property
    def growth(self) -> Array:
        """For each mode, a number with the sign of its growth. That of an orbit's is below 1."""
        if not self.is_orbit:
            return self.values.real
        return np.asarray(1 - 2 / (np.abs(self.values) + 1))

    @property
    def is_neutral(self) -> Array:
        """Which modes are within their error of the edge of stability."""
        return np.asarray((np.abs(self._excess) <= self.errors) & np.isfinite(self.values))

    @property
    def oscillates(self) -> Array:
        """Which modes are one of a complex pair, and not a double real one that rounding split."""
        return np.asarray(np.abs(self.values.imag) > SPLIT * np.abs(self.values))

    @property
    def may_flip(self) -> bool:
        """Whether a multiplier is in the left half-plane, and not negligible."""
        return self.is_orbit and bool((self.values.real < -NEUTRAL).any())

    @property
    def unstable(self) -> int | None:
        """How many directions grow, or None if an error hides that."""
        size = 1.0 if self.is_orbit else np.abs(self.values).max()
        if np.isnan(self.growth).any() or (self.errors[self.is_neutral] > NEUTRAL * size).any():
            return None
        return int(np.count_nonzero((self.growth > 0) & ~self.is_neutral))

    def critical(self) -> "Spectrum":
        """Return that of a bifurcation, at which the mode nearest the edge is truly on it."""
        gaps = np.abs(self._excess)
        is_critical = gaps <= 2 * gaps.min(initial=np.inf)
        return replace(self, errors=np.where(is_critical, np.fmax(self.errors, gaps), self.errors))

    @property
    def _excess(self) -> Array:
        return np.asarray(np.abs(self.values) - 1 if self.is_orbit else self.values.real)


def eigenvalues(flow: Flow, functions: Piecewise, errors: Array | None = None) -> Spectrum:
    """Return the spectrum of constant functions, which may have ``errors``."""
    values = functions.series[:, 0, 0]
    jacobians = flow.jacobian_at_rest(
        np.array([values, values + (0 if errors is None else errors)])
    )
    if not np.isfinite(jacobians).all():
        return Spectrum(np.full(flow.size, np.nan + 0j), np.full(flow.size, np.inf), False)
    own, moved = np.linalg.eigvals(jacobians) + 0j
    own = own[np.lexsort((-own.imag, -own.real))]
    shifts = np.abs(own[:, None] - moved).min(axis=1)
    return Spectrum(own, SAFETY * shifts + 100 * EPSILON * np.abs(own).max(), False)


def multipliers(flow: Flow, functions: Piecewise, errors: Array | None = None) -> Spectrum:
    """Return the spectrum of an orbit, given as real functions of the user's time.

    With the orbit's ``errors``, it is computed again at a lower order, along an orbit that is
    wrong by as much. The difference is the estimate. Without, it is zero.
    """
    edges, balance = _steps(flow, functions)
    logs, signs = _log_multipliers(flow, functions, edges, balance, POINTS)
    values = np.exp(logs) * signs.real + 1j * np.where(signs.imag, np.exp(logs) * signs.imag, 0)
    if errors is None:
        return Spectrum(values, np.zeros(len(values)), True)
    series = functions.series.copy()
    series[:, :, 0] += errors[:, None]
    wrong = Piecewise(functions.edges, series)
    other_logs, other_signs = _log_multipliers(flow, wrong, edges, balance, POINTS - 1)
    # Each is compared with the nearest, since equal moduli may come in either order.
    ratios = np.exp(other_logs - logs[:, None]) * other_signs
    shares = np.abs(ratios - signs[:, None]).min(axis=1, initial=np.inf)
    # The errors in the period and from rounding act on the exponent.
    inexact = (errors / (np.abs(series).max(axis=(1, 2)) + 1e-300)).min() + 100 * EPSILON
    shares = SAFETY * shares + inexact * (np.abs(logs) + math.sqrt(len(edges)) + 10)
    is_void = np.maximum(logs, other_logs) < math.log(np.finfo(float).tiny)
    return Spectrum(values, np.where(is_void, 0.0, shares * np.exp(logs)), True)


def flipping_mode(flow: Flow, functions: Piecewise) -> tuple[Array, Array]:
    """Return times, and there the unknowns' part of the solution with y(T) = −y(0)."""
    edges, balance = _steps(flow, functions)
    edges = np.interp(np.arange(4 * len(edges) - 3) / 4, np.arange(len(edges)), edges)
    transfers, _ = _transfers(flow, functions, edges, balance, POINTS)
    products = [np.eye(flow.size)]
    for transfer in transfers:
        products.append(transfer @ products[-1])
    start = np.linalg.svd(products[-1] + products[0])[2][-1]
    states = np.array(products) @ start * balance
    padded = np.hstack([states, np.zeros((len(states), len(flow.orders)))])
    return edges, padded[:, flow.values].T


def _steps(flow: Flow, functions: Piecewise) -> tuple[Array, Array]:
    """Return the edges of steps that are short beside the rates, and units that balance those."""
    panels, pieces = functions.edges, math.ceil(functions.series.shape[2] / TERMS_IN_STEP)
    edges = np.interp(
        np.arange(pieces * (len(panels) - 1) + 1) / pieces, range(len(panels)), panels
    )
    t = edges[:-1, None] + np.outer(np.diff(edges), [0.05, 0.35, 0.65, 0.95])
    jacobians = flow.along(flow.fixed(t, edges), flow.jets_of(functions, t.ravel()))[1]
    jacobians = np.nan_to_num(jacobians, posinf=0, neginf=0)
    balance = matrix_balance(np.abs(jacobians).mean(axis=0), permute=False, separate=True)[1][0]

    def steps_for(rates: Array) -> Array:
        return np.asarray(rates.reshape(len(t), -1).max(axis=1) * np.diff(edges) / REACH)

    needed = steps_for(np.abs(jacobians * balance / balance[:, None]).sum(axis=2))
    if needed.sum() > 2 * len(needed):  # That bound is quick, but may be far too high.
        needed = steps_for(np.abs(np.linalg.eigvals(np.abs(jacobians))))
    if needed.sum() > DECAY_STEPS:
        values = np.linalg.eigvals(jacobians)
        lasting = steps_for(np.where(values.real < -np.abs(values.imag), 0.0, np.abs(values)))
        needed = np.maximum(needed * DECAY_STEPS / needed.sum(), lasting)
    allowed = MOST_ENTRIES / (POINTS * flow.size) ** 2
    counts = np.ceil(needed * min(1.0, allowed / (needed.sum() + 1)) + 1e-9)
    totals = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(totals[-1] + 1), totals, edges), balance


def _log_multipliers(
    flow: Flow, functions: Piecewise, edges: Array, balance: Array, points: int
) -> tuple[Array, Array]:
    transfers, slopes = _transfers(flow, functions, edges, balance, points)
    count = flow.size - (flow.period is None)
    if not (np.isfinite(transfers).all() and np.isfinite(slopes).all()):
        return np.full(count, np.nan), np.ones(count, complex)
    if flow.period is None:
        # Each step carries the flow's direction into itself. In bases that begin with it, the rest
        # of the matrices holds the other multipliers, which then stay accurate even near 1.
        normals = np.linalg.qr(slopes[:, :, None], "complete")[0][:, :, 1:]
        transfers = normals.swapaxes(1, 2) @ transfers @ np.roll(normals, 1, axis=0)
    return log_eigenvalues(transfers)


def _transfers(
    flow: Flow, functions: Piecewise, edges: Array, balance: Array, points: int
) -> tuple[Array, Array]:
    """Return the matrix that carries y′ = A(t) y over each step, and f just after its end.

    The stages solve Yᵢ = I + h Σⱼ aᵢⱼ A(tⱼ) Yⱼ, and the last of them is at the end.
    """
    (nodes, weights), n = _radau(points), flow.size
    widths = np.diff(edges)
    # The last point stays inside its step, on this side of any jump.
    t = np.minimum(edges[:-1, None] + np.outer(widths, nodes), _just_before(edges[1:, None]))
    slopes, jacobians = flow.along(flow.fixed(t, edges), flow.jets_of(functions, t.ravel()))
    jacobians = jacobians.reshape(-1, points, n, n) * widths[:, None, None, None]
    jacobians, slopes = jacobians * balance / balance[:, None], slopes[points - 1 :: points]
    transfers, chunk = np.empty((len(widths), n, n)), math.ceil(CHUNK_ENTRIES / (points * n) ** 2)
    for first in range(0, len(widths), chunk):
        checkpoint()
        part = slice(first, first + chunk)
        blocks = weights[:, None, :, None] * jacobians[part].swapaxes(1, 2)[:, None]
        matrices = np.eye(points * n) - blocks.reshape(-1, points * n, points * n)
        transfers[part] = solved(matrices, np.tile(np.eye(n), (1, points, 1)))[:, -n:]
    if (switching := flow.model.program.switching) is not None and switching.is_jump.any():
        for k in np.flatnonzero(np.isin(edges[1:], functions.edges)).tolist():
            saltation, slopes[k] = _across_jump(flow, functions, edges, k)
            transfers[k] = saltation * balance / balance[:, None] @ transfers[k]
    return transfers, slopes / balance


def _across_jump(flow: Flow, functions: Piecewise, edges: Array, step: int) -> tuple[Array, Array]:
    """Return I + (f₊ − f₋) ∇gᵀ / (dg/dt)₋ at the end of a step, where g changes sign; and f₊."""
    switching, n = flow.model.program.switching, flow.size
    assert switching is not None
    count, after = len(switching.is_jump), (step + 1) % (len(edges) - 1)
    inset = 1e-6 * min(edges[step + 1] - edges[step], edges[after + 1] - edges[after])
    t = np.array([edges[step + 1] - k * inset for k in (2, 1)] + [edges[after] + inset])
    t = np.append(t, edges[after] + 2 * inset)

    def arguments(times: Array, jets: Array) -> Array:
        fixed = flow.fixed(times[None], edges[[0, -1]])
        rows = switching.arguments(flow.inputs(fixed, jets))[:count]
        return np.array([row + np.zeros(len(jets)) for row in rows])

    jets = flow.jets_of(functions, t)
    g, f = arguments(t, jets), flow.along(flow.fixed(t[None], edges[[0, -1]]), jets)[0]
    before, beyond = 2 * f[1] - f[0], 2 * f[2] - f[3]
    crossed = np.flatnonzero(switching.is_jump & (g[:, 1] * g[:, 2] < 0))
    if not len(crossed):
        return np.eye(n), beyond
    # Central differences of g, in each entry of the state and then in time.
    sizes = np.abs(flow.jets_of(functions, edges))[:, :n].max(axis=0)
    nudges = 1e-6 * np.append(np.where(sizes > 0, sizes, 1.0), edges[-1])
    moves = np.vstack([np.diag(nudges), -np.diag(nudges)])
    moved = 2 * jets[1] - jets[0] + np.pad(moves[:, :n], ((0, 0), (0, len(flow.orders))))
    plus, minus = arguments(edges[step + 1] + moves[:, n], moved)[crossed[0]].reshape(2, -1)
    gradient = (plus - minus) / (2 * nudges)
    rate = gradient @ np.append(before, 1.0)
    return np.eye(n) + np.outer(beyond - before, gradient[:n]) / rate, beyond


def _just_before(t: Array) -> Array:
    return np.asarray(t * (1 - 8 * EPSILON))


@lru_cache(maxsize=4)
def _radau(points: int) -> tuple[Array, Array]:
    """Return the nodes in (0, 1], and the matrix that integrates up to each."""
    roots = np.sort(legendre.legroots([0] * (points - 1) + [-1, 1]).real)
    integrals = legendre.legval(roots, legendre.legint(np.eye(points), lbnd=-1)).T / 2
    return (roots + 1) / 2, integrals @ np.linalg.inv(legendre.legvander(roots, points - 1))
