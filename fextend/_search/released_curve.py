"""The curve through a solution along which its conditions are released.

With g = s·d in place of g = 0, the solutions lie on a curve, and each zero of s is one of the
problem's own. The curve is followed in whichever value changes fastest, on an adapting mesh.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import factorize
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._search.collector import Start
from fextend._statement.model import Model
from fextend._types import Array

# Steps are relative to the solution's size. Each is corrected by at most this share of itself.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP, BEND = 0.05, 0.25, 1e-4, 0.3
# Past the last zero or turn of s the curve is followed for so many steps, up to so many turns.
MOST_STEPS, MOST_TURNS = 40, 2
# It is left after so many steps with no turn in sight: no fall in its slope, no rise in its bend.
PATIENCE, FALLING, CURVING = 7, 0.98, 1.5
# The corrector stops at this share of the step, and panels are halved at this residual.
SETTLED, ROUGH = 1e-3, 1e-7


@dataclass(frozen=True)
class _Point:
    mesh: Mesh
    state: State
    tangent: State
    s: float
    slope: float  # Of s along the tangent.
    steepness: float  # The change in s for a change in the solution as large as itself.


class ReleasedCurve:
    """The curve through ``find`` that leads away from ``behind``, in one normal mode."""

    def __init__(
        self, model: Model, find: Find, behind: Find | None, mode: Array, sizes: Array
    ) -> None:
        self.is_returning = False  # Whether s was heading for zero where the curve was left.
        self._model, self._sizes = model, sizes
        collocation, c, _ = Start.at(model, find.state, find.mesh.with_n(PANEL_RESOLUTION))
        self._system, self._z = system, z = _scaled(collocation, c, sizes)
        space = collocation.space
        if behind is None:
            values = sizes[: len(mode), None, None] * np.ones(collocation.mesh.nodes.shape)
            scalars = np.zeros(space.scalars)
        else:
            change = c - space.transfer(behind.state)
            values, scalars = space.values(change), change[space.first_scalar :]
        away = space.fit(np.tensordot(mode, values, 1), scalars) / system.units
        try:
            self._direction, self._tangent = _released(system, z, away)
        except np.linalg.LinAlgError:
            self._direction = self._tangent = np.zeros_like(z)

    def sense_of_rising(self, measure: Callable[[State, Mesh], float]) -> int:
        """Return the way to go, 1 or -1, in which ``measure`` grows."""
        system, nudge = self._system, 1e-3 * self._tangent
        return max(1, -1, key=lambda k: measure(system.state(self._z + k * nudge), system.mesh))

    def zeros(self, sense: int) -> Iterator[Start]:
        """Follow the curve one way. Yield a start at each zero of s."""
        if not self._tangent.any():
            return
        states = self._system.state(self._z), self._system.state(sense * self._tangent)
        point, curvature = _Point(self._system.mesh, *states, 0.0, sense, math.inf), math.inf
        step, steps, turns, idle = FIRST_STEP, 0, 0, 0
        while step > SHORTEST_STEP and steps < MOST_STEPS and turns < MOST_TURNS:
            checkpoint()
            try:
                after, step, bend = self._advanced(point, step)
            except np.linalg.LinAlgError:
                after, bend = None, 1.0
            is_curving, curvature = bend / step > CURVING * curvature, bend / step
            step = min(step * float(np.clip(0.6 * BEND / bend, 0.3, 2)), LONGEST_STEP)
            if after is None:
                continue
            has_turned = after.slope * point.slope < 0
            steps, turns = 0 if has_turned else steps + 1, turns + has_turned
            is_nearing = is_curving or after.steepness < FALLING * point.steepness
            idle = 0 if is_nearing or turns else idle + 1
            if after.s * point.s < 0:
                collocation, steps, turns = Collocation(self._model, after.mesh), 0, 0
                ends = [collocation.space.transfer(each.state) for each in (point, after)]
                between = (after.s * ends[0] - point.s * ends[1]) / (after.s - point.s)
                yield Start(collocation, between)
            point = after
            if idle == PATIENCE:
                break
        # A curve that levels off short of zero is not coming back.
        self.is_returning = point.s * point.slope < 0 and abs(point.s) < point.steepness

    def _advanced(self, point: _Point, step: float) -> tuple[_Point | None, float, float]:
        """Return the next point, unless the step was too long; that step; and its bend."""
        collocation = Collocation(self._model, point.mesh)
        system, z = _scaled(collocation, collocation.space.transfer(point.state), self._sizes)
        load, values = np.zeros(len(system.residual(z))), _RelativeValues(system, z)
        load[-len(self._direction) :] = self._direction * system.condition_weights
        unit = float(np.linalg.norm(load))
        tangent = np.append(
            collocation.space.transfer(point.tangent) / system.units, point.slope * unit
        )
        row = values.leading(tangent[:-1])
        tangent /= row @ tangent
        if point.s * tangent[-1] < 0:  # Go only a little past the next zero, lest a pair be missed.
            step = min(step, max(-1.5 * unit * point.s / tangent[-1], step / 8))
        y = predicted = np.append(z, unit * point.s) + step * tangent
        for _ in range(5):
            z = y[:-1]
            r = system.residual(z) - y[-1] / unit * load
            jacobian = system.jacobian(z).with_column(-load / unit).bordered(row)
            linear = factorize(jacobian, np.append(r, 0))
            y = y + linear.step
            bend = values.largest((y - predicted)[:-1]) / step + 1e-9
            if not bend < BEND:
                return None, step, bend if bend < math.inf else 1.0
            if values.largest(linear.step[:-1]) < SETTLED * step:
                break
        else:
            return None, step, 1.0
        energy = system.smooth_and_rough(system.residual(y[:-1]))[1].sum(axis=1)
        rough, mesh = np.flatnonzero(energy > max(ROUGH**2, 0.01 * energy.max())), point.mesh
        mesh, ahead = mesh.cut(mesh.edges[rough] + mesh.widths[rough] / 2), linear.solve_normal(row)
        states, slope = (system.state(y[:-1]), system.state(ahead[:-1])), ahead[-1] / unit
        steepness = abs(slope) / values.largest(ahead[:-1])
        return _Point(mesh, *states, y[-1] / unit, slope, steepness), step, bend


class _RelativeValues:
    """Values on the grid, as shares of those at ``z``.

    Derivatives count up to two below the order: where a spike forms in those, the unknown itself
    hardly changes.
    """

    def __init__(self, system: System, z: Array) -> None:
        self._system, orders = system, np.array(system.space.orders)
        self._depths, self._weights = np.arange(max(orders.max() - 1, 1)), np.ones(())
        sizes = np.maximum(np.abs(self._of(z)).max(axis=(-2, -1)), system.scales[: len(orders)])
        counted = self._depths[:, None] < np.maximum(orders - 1, 1)
        self._weights = (counted / sizes)[..., None, None]

    def _of(self, z: Array) -> Array:
        c, space = z * self._system.units, self._system.space
        return np.asarray(np.stack([space.values(c, k) for k in self._depths], -4) * self._weights)

    def largest(self, change: Array) -> float:
        """Return the largest relative change."""
        return float(np.abs(self._of(change)).max())

    def leading(self, tangent: Array) -> Array:
        """Return the row that reads the value which changes fastest, signed so that it rises."""
        space, values = self._system.space, self._of(tangent)
        k, i, panel, node = np.unravel_index(np.abs(values).argmax(), values.shape)
        own = space.by_panel(np.arange(space.size))[panel, space.columns[i]]
        row, basis = np.zeros(space.size + 1), np.zeros((len(own), space.size))
        basis[np.arange(len(own)), own] = np.sign(values[k, i, panel, node])
        row[own] = self._of(basis)[:, k, i, panel, node]
        return row


def _scaled(collocation: Collocation, c: Array, sizes: Array) -> tuple[System, Array]:
    """Return the system scaled to ``c``, or to the natural sizes where those are larger."""
    system = System.around(collocation, c, sizes)[0]
    if (system.scales < sizes).any():
        system = System(collocation, np.maximum(system.scales, sizes), system.sensitivity)
    return system, c / system.units


def _released(system: System, z: Array, away: Array) -> tuple[Array, Array]:
    """Return the change in the conditions that moves a solution most nearly so, and that move."""
    jacobian, weights = system.jacobian(z), system.condition_weights
    loads = np.eye(len(weights), len(system.residual(z)), len(system.residual(z)) - len(weights))
    solved = [factorize(jacobian, -load) for load in loads]
    # A condition that only states regularity at a singular end cannot be changed.
    moves = np.array([each.step * (each.unexplained < ROUGH) for each in solved]).T
    shares = np.linalg.lstsq(moves, away, rcond=1e-9)[0]
    return shares / weights, moves @ shares
