"""Reaching sharper solutions than any start does, by releasing the conditions.

With g = s·d in place of g = 0, the solutions lie on a curve, and each zero of s is one of the
problem's own. The curve is followed in whichever value changes fastest, on an adapting mesh.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import factorize
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._search.coarse import CoarseProblem
from fextend._search.collector import Collector, Start
from fextend._search.starts.normal_modes import projections
from fextend._statement.model import Model
from fextend._types import Array

# A curve is followed from a solution this much sharper than another, to at most so many zeros.
SHARPER, MOST_ZEROS = 4.0, 10
# Steps are relative to the solution's size. Each is corrected by at most this share of itself.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP, BEND = 0.05, 0.25, 1e-4, 0.3
# Past the last zero the curve is followed for so many steps, or until s has turned back so often.
MOST_STEPS, MOST_TURNS = 25, 2
# The corrector stops at this share of the step, and panels are halved at this residual.
SETTLED, ROUGH = 1e-2, 1e-7


@dataclass(frozen=True)
class _Point:
    mesh: Mesh
    state: State
    tangent: State
    s: float
    slope: float  # Of s along the tangent.


class Release:
    """Goes on from the sharpest solution in each normal mode, if it is much sharper than some."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._passed: dict[int, float] = {}  # For each mode, the sharpness already gone past.
        self._seen = 0

    def run(self, coarse: CoarseProblem) -> Iterator[None]:
        """Yield after each refinement."""
        tally, model = self._collector.tally, coarse.model
        finds = [entry.find for entry in tally.pursued if entry.find.isolated]
        if len(finds) < 2 or len(finds) == self._seen or tally.has_enough or not coarse.labels:
            return
        self._seen, count = len(finds), len(model.program.orders)
        modes = projections(coarse.system(), coarse.points[0]) if count > 1 else [np.eye(1)]
        for k, mode in enumerate(modes):
            sharpness = partial(_sharpness, mode / coarse.scales.sizes[:count, None], model)
            levels = np.array([sharpness(find.state, find.mesh) for find in finds])
            top = int(levels.argmax())
            if levels[top] < SHARPER * max(levels.min(), self._passed.get(k, 0)):
                continue
            behind = np.where(SHARPER * levels <= levels[top], levels, -1).argmax()
            zeros = _zeros_beyond(model, finds[top], finds[behind], mode, sharpness)
            for start in itertools.islice(zeros, MOST_ZEROS):
                known = len(tally.entries)
                self._collector.take(start)
                yield
                if len(tally.entries) == known:
                    break
            self._passed[k] = max(sharpness(find.state, find.mesh) for find in tally.finds)


def _sharpness(mode: Array, model: Model, state: State, mesh: Mesh) -> float:
    """Return the size of one mode of the highest derivatives."""
    highest = mesh.sample(state.functions.diff(max(model.program.orders)))
    return float(np.abs(np.tensordot(mode, highest, 1)).max())


def _zeros_beyond(
    model: Model, find: Find, behind: Find, mode: Array, sharpness: Callable[[State, Mesh], float]
) -> Iterator[Start]:
    """Follow the curve through two solutions towards sharper ones. Yield a start at each zero."""
    collocation, c, _ = Start.at(model, find.state, find.mesh.with_n(PANEL_RESOLUTION))
    system, z = System.around(collocation, c, find.sizes)
    space, change = system.space, c - collocation.space.transfer(behind.state)
    change = space.fit(np.tensordot(mode, space.values(change), 1), change[space.first_scalar :])
    try:
        direction, tangent = _released(system, z, change / system.units)
    except np.linalg.LinAlgError:
        return
    sense = max(1, -1, key=lambda k: sharpness(system.state(z + k * 1e-3 * tangent), system.mesh))
    point = _Point(system.mesh, find.state, system.state(sense * tangent), 0.0, sense)
    step, steps, turns = FIRST_STEP, 0, 0
    while tangent.any() and step > SHORTEST_STEP and steps < MOST_STEPS and turns < MOST_TURNS:
        checkpoint()
        steps += 1
        try:
            after, step, bend = _advanced(model, point, direction, step, find.sizes)
        except np.linalg.LinAlgError:
            after, bend = None, 1.0
        step = min(step * float(np.clip(0.6 * BEND / bend, 0.3, 2)), LONGEST_STEP)
        if after is None:
            continue
        turns += after.slope * point.slope < 0
        if after.s * point.s < 0:
            collocation, steps, turns = Collocation(model, after.mesh), 0, 0
            ends = [collocation.space.transfer(each.state) for each in (point, after)]
            yield Start(collocation, (after.s * ends[0] - point.s * ends[1]) / (after.s - point.s))
        point = after


def _released(system: System, z: Array, away: Array) -> tuple[Array, Array]:
    """Return the change in the conditions that moves a solution most nearly so, and that move."""
    jacobian, weights = system.jacobian(z), system.condition_weights
    loads = np.eye(len(weights), len(system.residual(z)), len(system.residual(z)) - len(weights))
    solved = [factorize(jacobian, -load) for load in loads]
    # A condition that only states regularity at a singular end cannot be changed.
    moves = np.array([each.step * (each.unexplained < ROUGH) for each in solved]).T
    shares = np.linalg.lstsq(moves, away, rcond=1e-9)[0]
    return shares / weights, moves @ shares


def _advanced(
    model: Model, point: _Point, direction: Array, step: float, sizes: Array
) -> tuple[_Point | None, float, float]:
    """Return the next point, unless the step was too long; that step; and the share corrected."""
    collocation = Collocation(model, point.mesh)
    system, z = System.around(collocation, collocation.space.transfer(point.state), sizes)
    load = np.zeros(len(system.residual(z)))
    load[-len(direction) :] = direction * system.condition_weights
    unit = float(np.linalg.norm(load))
    tangent = np.append(
        collocation.space.transfer(point.tangent) / system.units, point.slope * unit
    )
    row = _leading_value(system, tangent[:-1])
    tangent /= row @ tangent
    if point.s * tangent[-1] < 0:  # Go only a little past the next zero, lest a pair be skipped.
        step = min(step, max(-1.5 * unit * point.s / tangent[-1], step / 8))
    y = predicted = np.append(z, unit * point.s) + step * tangent
    for _ in range(6):
        z = y[:-1]
        r = system.residual(z) - y[-1] / unit * load
        jacobian = system.jacobian(z).with_column(-load / unit).bordered(row)
        linear = factorize(jacobian, np.append(r, 0))
        y = y + linear.step
        bend = float(np.abs(_values(system, (y - predicted)[:-1])).max()) / step + 1e-9
        if not bend < BEND:
            return None, step, bend if bend < math.inf else 1.0
        if np.abs(_values(system, linear.step[:-1])).max() < SETTLED * step:
            break
    else:
        return None, step, 1.0
    energy = system.smooth_and_rough(system.residual(y[:-1]))[1].sum(axis=1)
    rough, mesh = np.flatnonzero(energy > max(ROUGH**2, 0.01 * energy.max())), point.mesh
    mesh, ahead = mesh.cut(mesh.edges[rough] + mesh.widths[rough] / 2), linear.solve_normal(row)
    states = system.state(y[:-1]), system.state(ahead[:-1])
    return _Point(mesh, *states, y[-1] / unit, ahead[-1] / unit), step, bend


def _values(system: System, z: Array) -> Array:
    values = system.space.values(z * system.units)
    return np.asarray(values / system.scales[: len(system.space.orders), None, None])


def _leading_value(system: System, tangent: Array) -> Array:
    """Return the row that reads the value which changes fastest, signed so that it rises."""
    space, values = system.space, _values(system, tangent)
    i, panel, node = np.unravel_index(np.abs(values).argmax(), values.shape)
    own = space.by_panel(np.arange(space.size))[panel, space.columns[i]]
    row, basis = np.zeros(space.size + 1), np.zeros((len(own), space.size))
    basis[np.arange(len(own)), own] = np.sign(values[i, panel, node])
    row[own] = _values(system, basis)[:, i, panel, node]
    return row
