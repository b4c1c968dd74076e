"""Closing near returns by Newton's method on y(T) − y(0), all at once. It only gives candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import core_solvers as cs
from fextend._orbits.equilibria import Correction
from fextend._orbits.flow import Flow
from fextend._orbits.returns import Returns, scale_of
from fextend._orbits.trajectories import ROUGH, Trajectory, integrate
from fextend._types import Array

# In units of the integrator's tolerance: a gap that is only its error, and a last Newton step.
CLOSED, LAST_STEP = 15.0, 30.0
# Relative to the loop's extent and to its period: the longest step that is taken, and that Newton's
# method may ask for.
LONGEST_STEP, FARTHEST = 0.3, 1.0
# A shot is given up unless each Newton step is shorter than the last by this factor.
CONTRACTION = 0.8
# A loop is soft if a nontrivial multiplier is this near 1, as on a continuum or at a fold.
SOFT = 0.02
_SETTINGS = cs.Settings(max_iterations=6, step_tolerance=0.0, line_search=lambda *_: 1.0)


@dataclass(frozen=True, eq=False)
class Shot:
    """A trajectory that closes, up to the error of its steps."""

    path: Trajectory
    gap: float
    is_soft: bool
    tol: float

    @classmethod
    def of(cls, path: Trajectory, near: Returns) -> "Shot":
        """Return a near return of a trajectory as it is, with its gap spread along it."""
        first = np.abs(path.y - near.starts).max(axis=1).argmin()
        steps = first + np.linspace(0, near.steps[0], round(near.steps[0]) + 1)
        t, y = path.at(steps)
        f = np.transpose([np.interp(steps, np.arange(len(path.t)), row) for row in path.f.T])
        y = y - np.outer((t - t[0]) / (t[-1] - t[0]), y[-1] - y[0])
        return cls(replace(path, t=t - t[0], y=y, f=f), float(near.gaps[0]), False, ROUGH)

    @property
    def period(self) -> float:
        """The time once round."""
        return abs(float(self.path.t[-1]))

    @property
    def again(self) -> Returns:
        """The same as a return, to be closed more tightly."""
        path = self.path
        return Returns(path.y[:1], path.t[-1:], np.array([len(path.t)]), *np.zeros((3, 1)))


def closed(flow: Flow, returns: Returns, sizes: Array, tol: float = ROUGH) -> list[Shot]:
    """Return the shots that close.

    A point of the iteration is the start, the span and the budget of steps. One integration gives
    both its residual and its Newton step, which is kept until the loop asks for it. A residual of
    NaN ends a run, whether it has closed or is hopeless.
    """
    shots: list[Shot] = []
    latest: dict[bytes, tuple[Array, float]] = {}  # Each point's step, and how far Newton asks.
    before = np.full(len(returns.spans), np.inf)

    def residual(points: Array) -> Array:
        starts, spans, budgets = points[:, :-2], points[:, -2], points[:, -1].astype(int)
        paths = integrate(flow, starts, spans, budgets, sizes, True, tol)
        gaps, steps, sigma_min = _newton_steps(flow, paths, spans, sizes)
        for k, path in enumerate(paths):
            size, reach = np.abs(gaps[k]).max(), np.abs(steps[k]).max()
            units = np.append(scale_of(path.extent, sizes), [spans[k], 0.0])
            step = np.append(steps[k], 0.0) * units * LONGEST_STEP / max(reach, LONGEST_STEP)
            latest[points[k].tobytes()] = step, reach
            if size < CLOSED * tol or (reach < LAST_STEP * tol and size < 0.1):
                shots.append(Shot(path, float(size), bool(sigma_min[k] < SOFT), tol))
                gaps[k] = np.nan  # This ends its run.
            elif reach > FARTHEST:
                gaps[k] = np.nan
        return gaps

    def linearize(points: Array, _: Array, runs: Array) -> Correction:
        steps, before[runs] = zip(*(latest[point.tobytes()] for point in points), strict=True)
        return Correction(np.array(steps))

    def has_stalled(batch: cs.Batch, runs: Array) -> Array:
        reaches = np.array([latest[point.tobytes()][1] for point in batch.x])
        return np.asarray(reaches > CONTRACTION * before[runs])

    if len(returns.spans):
        budgets = (2 * returns.steps + 40) * (ROUGH / tol) ** (1 / 3)
        points = np.column_stack([returns.starts, returns.spans, budgets])
        cs.iterate_batch(residual, linearize, points, _SETTINGS, monitor=has_stalled)
    return shots


def _newton_steps(
    flow: Flow, paths: Sequence[Trajectory], spans: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    """Return the gaps, the steps in the start and in log T, and each min |μ − 1|.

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
    # The return map to the plane is the transfer, followed by a slide along the flow.
    maps, flows, normals = matrices[:, :n, :n] + np.eye(n), matrices[:, :n, n:], matrices[:, n:, :n]
    maps -= np.nan_to_num(flows / (normals @ flows), posinf=0, neginf=0) @ normals @ maps
    return gaps, steps, np.abs(np.linalg.eigvals(maps) - 1).min(axis=1)
