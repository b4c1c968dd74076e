"""The near returns of trajectories, which are where orbits are looked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fextend._orbits.flow import Flow
from fextend._orbits.trajectories import AT_REST, MINOR, ROUGH, Trajectory
from fextend._types import Array

# A return is near if its gap is below this share of the loop's extent.
NEAR = 0.35
# Two returns are alike if their spans differ by less than this share.
ALIKE = 0.05
# At the integrator's tolerance, no loop takes fewer steps than this.
LEAST_STEPS = 8
# A trajectory is cut by a plane every so many steps, but by no more planes than this.
PLANE_SPACING, MOST_PLANES = 16, 48


class Returns(NamedTuple):
    """States that come back after ``spans``, in so many ``steps``, to within their ``gaps``.

    Gaps are relative to ``scales``. Those with the same row of ``cells`` are alike in period,
    extent and place.
    """

    starts: Array
    spans: Array
    steps: Array
    gaps: Array
    scales: Array
    cells: Array

    def some(self, chosen: Array | slice) -> "Returns":
        """Return a selection."""
        return Returns(*(column[chosen] for column in self))

    def best(self, count: int) -> "Returns":
        """Return the nearest of each cell, then the second nearest of each, and so on."""
        cells = np.unique(self.cells, axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((self.gaps, cells))
        ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        # Long loops are many, dear and unstable, so they must come nearer to be preferred.
        chosen = order[np.lexsort(((self.gaps * self.steps**2)[order], ranks))][:count]
        work = (self.steps[chosen] / np.median(self.steps) if len(chosen) else 1) ** 2
        return self.some(chosen[self.gaps[chosen] * work < 2 * NEAR])


def near_returns(
    flow: Flow, paths: Sequence[Trajectory], sizes: Array, periods: tuple[float, float]
) -> Returns:
    """Return the stretches of some trajectories that nearly close, after a time in a range."""
    none, empty = np.zeros((0, flow.size)), np.zeros(0)
    found = [Returns(none, empty, empty, empty, none, np.zeros((0, 2 + flow.size)))]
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
    """Of like returns that overlap, only the closest is kept: the rest lead to the same orbit."""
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
    # In a fast jump, the error in the time alone would keep a shot from closing.
    speeds = np.abs(path.f[first.astype(int)] * spans[:, None] / scales).max(axis=1)
    merits = gaps + ROUGH * speeds * (flow.period is None)
    is_rival = np.abs(spans / spans[:, None] - 1) < ALIKE
    is_rival &= np.abs(times[:, 0] - times[:, :1]) < (1 + ALIKE) * np.abs(spans)
    is_closest = merits <= np.where(is_rival, merits, np.inf).min(axis=1)
    if flow.period is None:  # Steps that are very long make rounding error go round a rest point.
        is_closest &= (last - first > LEAST_STEPS) & ((scales / sizes).max(axis=1) > 100 * AT_REST)
    return Returns(states[:, 0], spans, last - first, gaps, scales, cells).some(is_closest)
