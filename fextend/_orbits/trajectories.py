"""Many rough trajectories at once, each with steps of its own, stiff or not.

The search's shooting keeps all its shots on one grid of a fixed interval. Here the times differ,
and a relaxation oscillation needs an implicit method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._clock import checkpoint
from fextend._orbits.flow import Flow, solved
from fextend._types import Array

# The error of a step, relative to how far the state has lately moved.
ROUGH = 3e-5
# A trajectory has escaped when it is so many sizes away, and rests when it moves by this share.
ESCAPED, AT_REST = 1e8, 1e-7
# An entry that moves by less than this share of the others need not be followed closely.
MINOR = 1e-3

# Rodas, the L-stable Rosenbrock method of order 4(3): Hairer and Wanner, Solving ODEs II, VI.4.
_GAMMA = 0.25
_A5 = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_A = [
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _A5,
    [*_A5, 1.0],
]
_C = [
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ],
]
_WEIGHTS = [np.array(pair) for pair in zip(_A, _C, strict=True)]
_TIMES, _DRIFTS = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0), (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states and slopes at the ends of the steps, which may run backwards in time.

    ``transfer`` is about the derivative of the last state by the first, if that was asked for.
    """

    t: Array
    y: Array
    f: Array
    transfer: Array
    has_ended: bool  # It came to rest, escaped or met a singularity.

    @cached_property
    def extent(self) -> Array:
        """The range of each entry."""
        return np.asarray(np.ptp(self.y, axis=0))

    def at(self, steps: Array) -> tuple[Array, Array]:
        """Return the times and states after some numbers of steps, whole or not, by Hermite."""
        k = np.minimum(steps.astype(int), len(self.t) - 2)
        s, h = (steps - k)[:, None], (self.t[k + 1] - self.t[k])[:, None]
        chord = self.y[k + 1] - self.y[k]
        bend = (1 - s) * (h * self.f[k] - chord) + s * (chord - h * self.f[k + 1])
        return self.t[k] + (s * h)[:, 0], self.y[k] + s * (chord + (1 - s) * bend)

    def steps_to(self, times: Array) -> Array:
        """Return the number of steps, not a whole one, to each time."""
        sense = np.sign(self.t[-1] - self.t[0])
        return np.asarray(np.interp(sense * times, sense * self.t, np.arange(len(self.t))))


def integrate(
    flow: Flow,
    starts: Array,
    spans: Array,
    budgets: Array | int,
    sizes: Array,
    with_transfer: bool = False,
    tol: float = ROUGH,
) -> list[Trajectory]:
    """Follow each start from t = 0 to its span, which may be infinite, or for its budget of steps.

    ``sizes`` are natural for the entries of the state.
    """
    count, n = starts.shape
    runs, y, t, identity = np.arange(count), starts.copy(), np.zeros(count), np.eye(n)
    budgets, sense = np.broadcast_to(budgets, count), np.sign(spans)
    transfers, has_ended = np.tile(identity, (count, 1, 1)), np.zeros(count, bool)
    f, jacobian = flow.linearized(t, y)
    rates = np.abs(jacobian * sizes / sizes[:, None]).sum(axis=2).max(axis=1)
    longest = (flow.period or np.inf) / 8
    h = np.minimum(0.1 / (rates + np.abs(f / (sizes + np.abs(y))).max(axis=1)), longest)
    motion, record = np.tile(MINOR * sizes, (count, 1)), [(runs, t, y, f)]
    for step in range(1, budgets.max() + 1):
        checkpoint()
        left = np.abs(spans[runs] - t)
        h = np.minimum(h, left)
        new, error = _step(flow, t, y, f, jacobian, sense * h)
        # The scale is the recent motion, so that an offset or a long transient does not loosen it.
        moved = np.maximum(0.95 * motion, 5 * np.abs(new - y))
        floor = MINOR * (moved / sizes).max(axis=1, keepdims=True) * sizes + 1e-9 * np.abs(y)
        ratio = np.abs(error / (tol * np.maximum(moved, floor) + 1e-300)).max(axis=1)
        is_good, before = ratio <= 1, jacobian
        taken, good = np.where(is_good, sense * h, 0.0), is_good[:, None]
        has_arrived = is_good & (h == left)
        t = np.where(has_arrived, spans[runs], t + taken)
        y, motion = np.where(good, new, y), np.where(good, moved, motion)
        f, jacobian = flow.linearized(t, y)
        if with_transfer:
            exponent = (before + jacobian) * (taken / 2)[:, None, None]
            transfers[runs] = _exponential_times(exponent, transfers[runs])
        record.append((runs[is_good], t[is_good], y[is_good], f[is_good]))
        h = np.minimum(h * np.fmax(0.2, np.minimum(0.85 * ratio**-0.25, 4.0)), longest)
        ends = ~((np.abs(y - starts[runs]) / sizes).max(axis=1) < ESCAPED) | ~(t + h > t)
        ends |= ~np.isfinite(f).all(axis=1)
        if flow.period is None and step > 30:
            ends |= (motion / sizes).max(axis=1) < AT_REST
        if (stops := ends | has_arrived | (step >= budgets[runs])).any():
            has_ended[runs[ends]] = True
            runs, t, y, f, jacobian, h, motion, sense = (
                each[~stops] for each in (runs, t, y, f, jacobian, h, motion, sense)
            )
            if not len(runs):
                break
    owners, *columns = map(np.concatenate, zip(*record, strict=True))
    order, cuts = np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1]
    parts = [np.split(column[order], cuts) for column in columns]
    return [Trajectory(*each) for each in zip(*parts, transfers, has_ended.tolist(), strict=True)]


def _step(
    flow: Flow, t: Array, y: Array, f: Array, jacobian: Array, h: Array
) -> tuple[Array, Array]:
    """Return the states after one step, and an estimate of their errors."""
    identity, column = np.eye(y.shape[1])[None], h[:, None]
    inverse = solved(identity / (_GAMMA * column[:, None]) - jacobian, identity)
    drift = None if flow.period is None else (flow.slope(t + 1e-3 * h, y) - f) * 1e3  # h ∂f/∂t.
    stages, stage, side = np.empty((6, y.size)), y, f
    for k in range(6):
        if k:
            shift, memory = (_WEIGHTS[k] @ stages[:k]).reshape(2, *y.shape)
            stage = y + shift
            side = flow.slope(t + _TIMES[k] * h, stage) + memory / column
        if drift is not None and _DRIFTS[k]:
            side = side + _DRIFTS[k] * drift
        stages[k] = np.einsum("rij,rj->ri", inverse, side).ravel()
    error = stages[5].reshape(y.shape)
    return stage + error, error


def _exponential_times(z: Array, matrices: Array) -> Array:
    """Return exp(z) times each matrix, by the L-stable Padé approximant of degrees 2 and 3."""
    identity, square = np.eye(z.shape[1]), z @ z
    below = identity - 0.6 * z + 0.15 * square - square @ z / 60
    return solved(below, (identity + 0.4 * z + 0.05 * square) @ matrices)
