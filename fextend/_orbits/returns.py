"""Rough orbits: the near returns of trajectories, closed by shooting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import core_solvers as cs
from fextend._orbits.equilibria import Correction
from fextend._orbits.flow import Flow
from fextend._orbits.trajectories import MINOR, ROUGH, Trajectory, integrate
from fextend._types import Array

# A return is near if its gap is below this share of the loop's extent.
NEAR = 0.35
# A trajectory is cut by a plane every so many steps, but by no more planes than this.
PLANE_SPACING, MOST_PLANES = 16, 48
# In units of the integrator's tolerance: a gap that is only its error, and a last Newton step.
CLOSED, LAST_STEP = 15.0, 30.0
# The longest Newton step, relative to the loop's extent and to its period.
LONGEST_STEP = 0.3
# A loop is soft if a singular value of its Jacobian is this small, as on a continuum or at a fold.
SOFT = 0.02
_SETTINGS = cs.Settings(max_iterations=14, step_tolerance=0.0, line_search=lambda *_: 1.0)


class Returns(NamedTuple):
    """States that come back after ``spans``, in so many ``steps``, to within their ``gaps``.

    Those with the same row of ``cells`` are alike in period, extent and place.
    """

    starts: Array
    spans: Array
    steps: Array
    gaps: Array
    cells: Array

    def best(self, count: int) -> "Returns":
        """Return the nearest of each cell, then the second nearest of each, and so on."""
        cells = np.unique(self.cells, axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((self.gaps, cells))
        ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        # Long loops are many, dear and unstable, so they must come nearer to be preferred.
        chosen = order[np.lexsort(((self.gaps * self.steps**2)[order], ranks))][:count]
        return Returns(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Shot:
    """A trajectory that closes, up to the error of its steps."""

    path: Trajectory
    gap: float
    is_soft: bool
    tol: float

    @property
    def period(self) -> float:
        """The time once round."""
        return abs(float(self.path.t[-1]))


def near_returns(
    flow: Flow, paths: Sequence[Trajectory], sizes: Array, periods: tuple[float, float]
) -> Returns:
    """Return the stretches of some trajectories that nearly close, after a time in a range."""
    found = [Returns(np.zeros((0, flow.size)), *np.zeros((3, 0)), np.zeros((0, 2 + flow.size)))]
    for path in paths:
        if len(path.t) < 8:
            continue
        if flow.period is None:
            first, last = _crossings(path, sizes, periods)
        else:
            first, last = _strobed(path, flow.period, periods)
        if len(first):
            found.append(_described(flow, path, first, last, sizes))
    return Returns(*map(np.concatenate, zip(*found, strict=True)))


def scale_of(extent: Array, sizes: Array) -> Array:
    """Return what differences are relative to: each entry's extent, unless that is minor."""
    floor = 10 * MINOR * (extent / sizes).max(axis=-1, keepdims=True) * sizes
    return np.asarray(np.maximum(extent, floor) + 1e-12 * sizes)


def _crossings(path: Trajectory, sizes: Array, periods: tuple[float, float]) -> tuple[Array, Array]:
    """Return pairs of steps at which a trajectory crosses a plane normal to it, in one sense.

    A crossing counts only if it is much nearer than those before it: else it repeats a loop.
    """
    count = len(path.t)
    spacing = max(PLANE_SPACING, count // MOST_PLANES)
    planes = np.arange(0, count - 4, spacing)
    ahead = np.arange(count) >= planes[:, None]
    offsets = (path.y - path.y[planes, None]) * ahead[:, :, None]
    reach = np.maximum.accumulate(np.abs(offsets), axis=1)
    scales = scale_of(reach[np.arange(len(planes)), np.minimum(planes + 40, count - 1)], sizes)
    normals = np.sign(path.t[-1]) * path.f[planes] / scales**2
    heights = np.einsum("psi,pi->ps", offsets, normals)
    plane, step = np.nonzero((heights[:, :-1] < 0) & (heights[:, 1:] >= 0))
    below, above = heights[plane, step], heights[plane, step + 1]
    last = step + below / (below - above)
    times, states = path.at(last)
    gaps = (np.abs(states - path.y[planes[plane]]) / scale_of(reach[plane, step], sizes)).max(1)
    spans, nearest, kept = np.abs(times - path.t[planes[plane]]), np.full(len(planes), NEAR), []
    for k in np.flatnonzero((gaps < NEAR) & (spans < 1.1 * periods[1])):
        if gaps[k] < nearest[plane[k]]:
            nearest[plane[k]] = gaps[k] * 0.7 if gaps[k] > 100 * ROUGH else 0.0
            kept += [k] * bool(spans[k] > 0.9 * periods[0])
    return planes[plane[kept]].astype(float), last[kept]


def _strobed(path: Trajectory, period: float, periods: tuple[float, float]) -> tuple[Array, Array]:
    """Return the pairs of steps at which the forcing begins that are a wanted time apart."""
    steps = path.steps_to(period * np.arange(int(path.t[-1] / period + 1e-9) + 1))
    first, last = np.triu_indices(min(len(steps), MOST_PLANES), 1)
    spans = (last - first) * period
    is_wanted = (spans >= periods[0] * (1 - 1e-9)) & (spans <= periods[1] * (1 + 1e-9))
    return steps[first[is_wanted]], steps[last[is_wanted]]


def _described(flow: Flow, path: Trajectory, first: Array, last: Array, sizes: Array) -> Returns:
    shares = np.linspace(0, 1, 33)
    times, states = path.at((first[:, None] + np.outer(last - first, shares)).ravel())
    times, states = times.reshape(len(first), -1), states.reshape(len(first), len(shares), -1)
    spans, scales = times[:, -1] - times[:, 0], scale_of(np.ptp(states, axis=1), sizes)
    gaps = (np.abs(states[:, -1] - states[:, 0]) / scales).max(axis=1)
    extent = np.round(4 * np.log((scales / sizes).max(axis=1)))
    if flow.period is None:
        means = np.einsum("rs,rsi->ri", np.diff(times) / spans[:, None], states[:, 1:])
    else:  # The phase is not free, so it is the start that tells responses apart.
        spans, means = np.round(spans / flow.period) * flow.period, states[:, 0]
    place = np.round(5 * means / (sizes * np.exp(extent / 4)[:, None]))
    cells = np.column_stack([np.round(25 * np.log(np.abs(spans))), extent, place])
    return Returns(states[:, 0], spans, last - first, gaps, cells)


def closed(flow: Flow, returns: Returns, sizes: Array, tol: float = ROUGH) -> list[Shot]:
    """Close near returns by Newton's method on y(T) − y(0), all at once.

    A point of the iteration is the start, the span and the budget of steps.
    """
    shots: list[Shot] = []
    latest: dict[bytes, tuple[Array, Shot | None]] = {}

    def residual(points: Array) -> Array:
        starts, spans, budgets = points[:, :-2], points[:, -2], points[:, -1].astype(int)
        paths = integrate(flow, starts, spans, budgets, sizes, True, tol)
        gaps, steps, softness = _newton(flow, paths, spans, sizes)
        for point, path, gap, step, soft in zip(points, paths, gaps, steps, softness, strict=True):
            size, is_soft = np.abs(gap).max(), bool(soft < SOFT)
            is_closed = size < CLOSED * tol or (np.abs(step).max() < LAST_STEP * tol and size < 0.1)
            shot = Shot(path, float(size), is_soft, tol) if is_closed else None
            step = step * min(1.0, LONGEST_STEP / (np.abs(step).max() + 1e-300))
            units = np.append(scale_of(path.extent, sizes), point[-2])
            latest[point.tobytes()] = np.append(step * units, 0.0), shot
        return gaps

    def linearize(points: Array, *_: Array) -> Correction:
        return Correction(np.array([latest[point.tobytes()][0] for point in points]))

    def is_over(batch: cs.Batch, _: Array) -> Array:
        outcomes = [latest[point.tobytes()][1] for point in batch.x]
        shots.extend(shot for shot in outcomes if shot)
        norms = batch.residual_norms
        has_stalled = norms[:, -1] > 0.7 * norms[:, -5:-1].max(axis=1)
        return np.array([shot is not None for shot in outcomes]) | has_stalled & (len(norms.T) > 4)

    if len(returns.spans):
        budgets = (2 * returns.steps + 40) * (ROUGH / tol) ** 0.25
        points = np.column_stack([returns.starts, returns.spans, budgets])
        cs.iterate_batch(residual, linearize, points, _SETTINGS, monitor=is_over)
    return shots


def _newton(
    flow: Flow, paths: Sequence[Trajectory], spans: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    """Return the gaps, the steps in the start and in log T, and the least singular values.

    An autonomous step is normal to the flow. A shot that did not arrive has a gap of NaN.
    """
    n, scales = flow.size, scale_of(np.array([path.extent for path in paths]), sizes)
    gaps = np.array([path.y[-1] - path.y[0] for path in paths]) / scales
    matrices = np.zeros((len(paths), n + 1, n + 1))
    transfers = np.array([path.transfer for path in paths])
    matrices[:, :n, :n] = transfers * scales[:, None] / scales[:, :, None] - np.eye(n)
    if flow.period is None:
        first, last = (np.array([path.f[k] for path in paths]) / scales for k in (0, -1))
        matrices[:, :n, n] = last * spans[:, None]
        matrices[:, n, :n] = first / np.linalg.norm(first, axis=1, keepdims=True)
    else:
        matrices[:, n, n] = 1
    is_lost = ~np.isfinite(matrices).all(axis=(1, 2)) | ([path.t[-1] for path in paths] != spans)
    matrices[is_lost], gaps[is_lost] = 0, np.nan
    left, values, right = np.linalg.svd(matrices)
    along = np.einsum("rij,ri->rj", left[:, :n], gaps) * values / (values**2 + ROUGH)
    steps = -np.einsum("rji,rj->ri", right, along)
    steps[:, n] *= flow.period is None
    return gaps, steps, values[:, -1]
