"""The coarse problem that is searched, and the points that are known in it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import core_solvers as cs
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import Sensitivity
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._search.survey import Survey
from fextend._statement.model import Model
from fextend._types import Array

DISCARDED = -1
# Runs that end this near each other, relative to their size, have found the same point.
SAME_POINT = 3e-5
# A solution's fit may move this far, relative to its size, to reach the coarse minimum.
TWIN_DRIFT = 0.05

_POLISH = cs.Settings(max_iterations=8, step_tolerance=1e-7)


@dataclass(frozen=True, eq=False)
class Terrain:
    """All that a run needs, in a form that can be sent to a worker.

    Each row of ``points`` is a minimum of the coarse problem. Its label is the number of the
    solution that it refines to, or ``DISCARDED``. ``appeal`` says, for each solution, how often
    new starts should be made from it.
    """

    model: Model
    survey: Survey
    mesh: Mesh
    sensitivity: Sensitivity
    base: Array
    points: Array
    labels: tuple[int, ...] = ()
    appeal: tuple[float, ...] = ()

    @classmethod
    def on(cls, model: Model, survey: Survey, mesh: Mesh) -> Self:
        """Return the problem on a mesh, with no points known."""
        collocation = Collocation(model, mesh)
        space, count = collocation.space, len(model.program.orders)
        base = space.transfer(survey.base)
        # Rows are weighted for functions near the base, since some terms vanish on it.
        angle = np.pi * (mesh.nodes - mesh.edges[0]) / np.ptp(mesh.edges)
        bump = space.fit(survey.scales[:count, None, None] * np.sin(angle), survey.scales[count:])
        samples = [collocation.evaluate(base + share * bump) for share in (-0.3, 0.1, 0.3)]
        sensitivity = Sensitivity.typical([Sensitivity.at(collocation, s) for s in samples])
        units = System(collocation, survey.scales, sensitivity).units
        return cls(model, survey, mesh, sensitivity, base / units, np.zeros((0, space.size)))

    def system(self) -> System:
        """Return a system of the caller's own, since it keeps state between calls."""
        return System(Collocation(self.model, self.mesh), self.survey.scales, self.sensitivity)

    def knowing(self, z: Array, label: int) -> Self:
        """Return the terrain with one more point."""
        return replace(self, points=np.vstack([self.points, z]), labels=(*self.labels, label))

    def size(self, z: Array) -> float:
        """Return the length by which distances near z are judged."""
        offset = z - self.base
        return max(1.0, math.sqrt(offset.dot(offset)))

    def nearest(self, z: Array) -> tuple[int, float]:
        """Return the index of the nearest known point, and its distance."""
        if not self.labels:
            return -1, math.inf
        offsets = self.points - z
        squares = np.einsum("ij,ij->i", offsets, offsets)
        index = int(squares.argmin())
        return index, math.sqrt(squares[index])

    def match(self, z: Array) -> int | None:
        """Return the index of the known point that z is, if any."""
        index, distance = self.nearest(z)
        return index if distance < SAME_POINT * self.size(z) else None

    def parents(self, first: int = 0) -> tuple[Array, Array]:
        """Return a point for each appealing solution from ``first`` on, and cumulative appeal."""
        latest = {label: index for index, label in enumerate(self.labels) if label >= first}
        chosen = {
            index: self.appeal[label] for label, index in latest.items() if self.appeal[label]
        }
        return self.points[list(chosen)], np.cumsum(list(chosen.values()))

    def twin(self, system: System, state: State) -> tuple[Array, bool]:
        """Return the coarse minimum that stands for a solution, and whether there is one."""
        start = system.space.fit(self.mesh.sample(state.functions), state.scalars) / system.units
        run = cs.iterate(system.residual, system.linearize_quickly, start, _POLISH)
        is_near = bool(np.linalg.norm(run.x - start) < TWIN_DRIFT * self.size(start))
        return run.x if is_near else start, is_near
