"""The coarse problem that is searched, and the points that are known in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import TermSizes
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._search.periods import Periods
from fextend._search.scales import Scales
from fextend._statement.model import Model
from fextend._types import Array

DISCARDED = -1
# Runs that end this near each other, relative to their size, have found the same point.
SAME_POINT = 3e-5
# A solution's fit may move this far, relative to its size, to reach the coarse minimum.
TWIN_DRIFT = 0.05
# A function is at rest, or moving, where u′ and u″ are at these shares of their largest.
AT_REST, MOVING = 0.03, 0.3

_POLISH = cs.Settings(max_iterations=8, step_tolerance=1e-6)


@dataclass(frozen=True, eq=False)
class CoarseProblem:
    """All that a run needs, in a form that can be sent to a worker.

    Each row of ``points`` is a minimum of the coarse problem. Its label is the number of the
    solution that it refines to, or ``DISCARDED``. ``twin_rows`` gives the point that is most like
    each solution, and ``appeal`` how often new starts should be made from it.
    """

    model: Model
    scales: Scales
    mesh: Mesh
    periods: Periods | None
    term_sizes: TermSizes
    base: Array
    points: Array
    labels: tuple[int, ...] = ()
    twin_rows: dict[int, int] = field(default_factory=dict)
    appeal: tuple[float, ...] = ()

    @classmethod
    def on(cls, model: Model, scales: Scales, mesh: Mesh, periods: Periods | None = None) -> Self:
        """Return the problem on a mesh, with no points known."""
        collocation = Collocation(model, mesh)
        space, count = collocation.space, len(model.program.orders)
        base = space.transfer(scales.base)
        # Rows are weighted for functions near the base, since some terms vanish on it.
        angle = np.pi * (mesh.nodes - mesh.edges[0]) / np.ptp(mesh.edges)
        bump = space.fit(scales.sizes[:count, None, None] * np.sin(angle), scales.sizes[count:])
        samples = [collocation.evaluate(base + share * bump) for share in (-0.3, 0.1, 0.3)]
        term_sizes = TermSizes.typical([TermSizes.at(collocation, s) for s in samples])
        base = base / System(collocation, scales.sizes, term_sizes).units
        return cls(model, scales, mesh, periods, term_sizes, base, np.zeros((0, space.size)))

    def system(self) -> System:
        """Return a system of the caller's own, since it keeps state between calls."""
        return System(Collocation(self.model, self.mesh), self.scales.sizes, self.term_sizes)

    def knowing(self, z: Array, label: int) -> Self:
        """Return the problem with one more point."""
        return replace(self, points=np.vstack([self.points, z]), labels=(*self.labels, label))

    def size(self, z: Array) -> Array:
        """Return the length by which distances near z, or near each of its rows, are judged."""
        return np.asarray(np.maximum(1.0, np.linalg.norm(z - self.base, axis=-1)))

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """Return the index of the known point nearest to each row of z, and its distance."""
        if not self.labels:
            return np.full(len(z), -1), np.full(len(z), math.inf)
        index = ((self.points**2).sum(axis=1) - 2 * z @ self.points.T).argmin(axis=1)
        return index, np.linalg.norm(self.points[index] - z, axis=1)

    def match(self, z: Array) -> int | None:
        """Return the index of the known point that z is, if any."""
        index, distance = self.nearest(z[None])
        return int(index[0]) if distance[0] < SAME_POINT * self.size(z) else None

    def reduced(self, system: System, z: Array) -> Array:
        """Return the rows of z, each moved by whole periods to be nearest zero."""
        if self.periods is None:
            return z
        space, c, weights = system.space, z * system.units, system.collocation.quadrature
        values, count = space.values(c), len(space.orders)
        means = (values * weights).sum(axis=(2, 3)) / weights.sum()
        shifts = self.periods.turns(np.hstack([means, c[:, space.first_scalar :]]))
        constants = np.broadcast_to(shifts[:, :count, None, None], values.shape)
        return np.asarray(z + space.fit(constants, shifts[:, count:]) / system.units)

    def parents(self, first: int = 0) -> tuple[Array, Array]:
        """Return a point for each appealing solution from ``first`` on, and cumulative appeal."""
        chosen = {
            row: self.appeal[label]
            for label, row in self.twin_rows.items()
            if label >= first and self.appeal[label]
        }
        return self.points[list(chosen)], np.cumsum(list(chosen.values()))

    def has_stray_part(self, system: System, z: Array) -> bool:
        """Whether a front or a pulse lies past a stretch at rest, where only a cut-off holds it.

        That is so on an infinite domain if the equations do not depend on x.
        """
        if not (truncation.is_infinite(self.model) and self.model.is_autonomous):
            return False
        x, marks = self.mesh.nodes.ravel(), truncation.landmarks(self.model) or [self.mesh.centre]
        jets = system.state(z).functions.derivatives(2)(x).reshape(3, -1, len(x))
        peaks = np.abs(jets).max(axis=2, keepdims=True)
        sizes = self.scales.sizes[: len(peaks[1]), None]
        is_constant = peaks[1] * self.mesh.length < AT_REST * sizes
        motion = np.where(is_constant, 0, (np.abs(jets[1:]) / peaks[1:]).max(axis=0)).max(axis=0)
        for outwards in (motion[x > marks[-1]], motion[x < marks[0]][::-1]):
            if (outwards[np.minimum.accumulate(outwards) < AT_REST] > MOVING).any():
                return True
        return False

    def twins(self, system: System, states: Sequence[State]) -> tuple[Array, Array]:
        """Return the coarse minimum that stands for each solution, and whether there is one."""
        values = np.array([self.mesh.sample(state.functions) for state in states])
        starts = system.space.fit(values, np.array([s.scalars for s in states])) / system.units

        def linearize(z: Array, r: Array, _active: Array) -> cs.Linearization:
            checkpoint()
            return system.linearize_quickly(z, r)

        ends = cs.iterate_batch(system.residual, linearize, starts, _POLISH).x
        is_near = np.linalg.norm(ends - starts, axis=1) < TWIN_DRIFT * self.size(starts)
        return np.where(is_near[:, None], ends, starts), is_near
