"""The path of one shot, and a start for refinement that holds it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh, resolution_above
from fextend._refine.decades import PANEL_DECADES, by_decades, spans
from fextend._results.piecewise import Piecewise
from fextend._search.collector import Start
from fextend._search.shooting.course import Course
from fextend._symbolic.leaves import Jet
from fextend._types import Array

# A start gets one panel if a polynomial of SINGLE_DEGREE holds it to the share HELD, and otherwise
# panels that each need no more than PANEL_DEGREE.
SINGLE_DEGREE, PANEL_DEGREE, HELD = 24, 12, 3e-3
# With a pole, a panel holds at most this many steps for each degree.
STEPS_PER_PANEL = 0.5
# Panels are cut by decades at most so many times over.
MOST_GRADINGS = 3


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The state ``y`` and its slope at rising points ``x``."""

    course: Course
    x: Array
    y: Array
    slopes: Array

    @cached_property
    def curves(self) -> Piecewise:
        """The cubics with these values and slopes."""
        y, slopes = self.y, self.slopes
        half = np.diff(self.x) / 2
        data = [y[:, :-1], y[:, 1:], slopes[:, :-1] * half, slopes[:, 1:] * half]
        return Piecewise(self.x, np.stack(data, axis=2) @ _HERMITE)

    def at(self, x: Array) -> Array:
        """Return the state at rising points."""
        return self.y if len(x) == len(self.x) and (x == self.x).all() else self.curves(x)

    @cached_property
    def sizes(self) -> Array:
        """What differences in each entry are relative to, as a column."""
        return np.asarray(np.abs(self.y).max(axis=1, keepdims=True) + 0.01 * self.course.floors)

    def start(self, like: Mesh, is_relative: bool = False) -> Start:
        """Return a mesh that holds the shot, and its coefficients there.

        If its error ``is_relative`` to its local size, each panel spans few decades.
        """
        ivp, model = self.course.ivp, self.course.model
        ends = np.where(np.isfinite(model.problem.domain), model.problem.domain, self.x[[0, -1]])
        edges = np.union1d(
            ends, like.edges[1:-1][(like.edges[1:-1] < ends[1]) & (like.edges[1:-1] > ends[0])]
        )
        mesh = Mesh(edges, resolution_above(PANEL_RESOLUTION), like.centre, float(np.ptp(ends)))
        if mesh.panels > 1 or len(self._lacking(mesh, SINGLE_DEGREE)):
            mesh = mesh.with_n(PANEL_RESOLUTION)
            while len(cuts := self._lacking(mesh, PANEL_DEGREE)):
                mesh = mesh.cut(cuts)
        functions = [ivp.leaves.index(Jet(i, 0)) for i in range(len(model.program.orders))]
        for _ in range(MOST_GRADINGS * is_relative):
            if (decades := spans(self.curves(mesh.nodes)[functions])).max() <= PANEL_DECADES:
                break
            mesh = by_decades(mesh, decades)
        collocation = Collocation(model, mesh)
        scalars = self.y[sum(model.program.orders) :, 0]
        return Start(collocation, collocation.fit(self.curves(mesh.nodes)[functions], scalars))

    def _lacking(self, mesh: Mesh, degree: int) -> Array:
        """Return the middle step of each panel on which a polynomial cannot hold the shot."""
        nodes, transform = _interpolation(degree)
        held = Piecewise(mesh.edges, self.curves(mesh.points(nodes)) @ transform)
        missed = self.x[(np.abs(held(self.x) - self.y) > HELD * self.sizes).any(axis=0)]
        panels = np.unique(mesh.edges[1:-1].searchsorted(missed, "right"))
        if self.course.ivp.has_wall:  # Near a pole only the steps show how much accuracy it takes.
            counts = np.diff(self.x.searchsorted(mesh.edges))
            panels = np.union1d(panels, np.flatnonzero(counts > STEPS_PER_PANEL * degree))
        first, last = (self.x.searchsorted(mesh.edges[panels + k]) for k in (0, 1))
        return np.asarray(self.x[((first + last) // 2)[last - first > 3]])


@lru_cache(maxsize=4)
def _interpolation(degree: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree)).T


# From the values and slopes at −1 and 1 to Chebyshev coefficients.
_HERMITE = np.linalg.inv([[1, 1, 0, 0], [-1, 1, 1, 1], [1, 1, -4, 4], [-1, 1, 9, 9]])
