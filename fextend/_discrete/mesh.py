"""How a domain is divided into panels."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fextend._discrete.switch_points import SwitchPoints
from fextend._fourier_extension.reduced import grid
from fextend._results.piecewise import Piecewise
from fextend._types import Array

# Only these resolutions are chosen, so that few bases are ever built. The next one up checks each.
RESOLUTIONS = (12, 16, 24, 32, 48, 64, 96, 128)
COARSEST = RESOLUTIONS[0]
# A smooth solution gets more modes up to here. Past it, panels are cheaper.
LARGEST_SINGLE_PANEL = 96
# The resolution at which refinement starts, and that of every panel once there are several.
PANEL_RESOLUTION = 24
# A panel narrower than this share of the domain makes the normal equations too inexact to use.
STEEP_GRADING = 1e-2
# Each panel of a far field ends this many times further out than it starts.
FAR_GROWTH = 4.0
# The size limits. A Jacobian of this many entries, with its factors and its check, takes 1.5 GiB.
LARGEST_N = 512
MOST_ENTRIES = 25_000_000


def resolution_above(n: float) -> int:
    """Return the next resolution after n."""
    return next((m for m in RESOLUTIONS if m > n), int(1.25 * n))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Panels between ``edges``, each with a Fourier extension of modes −n..n.

    ``length`` is the domain's length. An infinite domain is cut off at the outer edges; then
    ``length`` is that of the part around ``centre`` where the solution takes shape. A mesh with
    ``switches`` belongs to one solution of a problem that has some, and to those near it.
    """

    edges: Array
    n: int
    centre: float
    length: float
    switches: SwitchPoints | None = None
    is_locally_scaled: bool = False  # Whether each unknown has a scale for each panel.

    @cached_property
    def panels(self) -> int:
        """The number of panels."""
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        """The width of each panel."""
        return np.asarray(self.edges[1:] - self.edges[:-1])

    @cached_property
    def reach(self) -> Array:
        """For each panel, the distance over which an error made there is felt."""
        distances = np.abs(self.edges - self.centre)
        return np.asarray(np.maximum(self.length, np.maximum(distances[:-1], distances[1:])))

    @cached_property
    def has_far_field(self) -> bool:
        """Whether the panels reach well past where the solution takes shape."""
        return bool(self.reach.max() > FAR_GROWTH * self.length)

    @cached_property
    def is_steeply_graded(self) -> bool:
        """Whether some panel is so small that the normal equations would lose every digit."""
        return bool((self.widths < STEEP_GRADING * self.reach).any())

    @cached_property
    def nodes(self) -> Array:
        """The collocation points, one row for each panel."""
        return self.points(grid(self.n).nodes)

    @cached_property
    def _edge_list(self) -> list[float]:
        return list(self.edges.tolist())

    def points(self, s: Array) -> Array:
        """Map points of [−1, 1] into every panel."""
        return np.asarray(self.edges[:-1, None] + self.widths[:, None] * ((s + 1) / 2))

    def sample(self, functions: Piecewise) -> Array:
        """Return the values of some functions at the collocation points."""
        if self.edges is functions.edges or np.array_equal(self.edges, functions.edges):
            return np.asarray(functions.series @ _basis_on_grid(self.n, functions.series.shape[2]))
        return functions(self.nodes)

    def locate(self, point: float, side: str = "right") -> tuple[int, float]:
        """Return the panel on one side of a point, and its place there. Infinity is an edge."""
        edges = self._edge_list
        point = min(max(point, edges[0]), edges[-1])
        search = bisect.bisect_left if side == "left" else bisect.bisect_right
        panel = search(edges, point, 1, self.panels) - 1
        return panel, 2 * (point - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1

    def entries(self, unknowns: int) -> int:
        """Return about how many entries the Jacobian has, without building anything."""
        return self.panels * int(1.3 * (unknowns * min(2 * self.n + 1, 1.1 * self.n + 22)) ** 2)

    def with_n(self, n: int) -> "Mesh":
        """Return the same panels at another resolution."""
        return self if n == self.n else _with_n(self, n)

    def in_panels(self) -> "Mesh":
        """Return even panels of the usual resolution that hold what this mesh's modes do."""
        pieces = math.ceil(1.5 * self.n / PANEL_RESOLUTION)
        edges = np.linspace(self.edges[0], self.edges[-1], pieces + 1)
        return self.cut(edges).with_n(PANEL_RESOLUTION)

    def cut(self, points: Iterable[float]) -> "Mesh":
        """Return the mesh with more edges."""
        return replace(self, edges=np.union1d(self.edges, list(points)))


# A mesh is the key to its prepared operators, so one that recurs must be the same object.
@lru_cache(maxsize=32)
def one_panel(start: float, end: float, n: int, centre: float) -> Mesh:
    """Return the mesh with no inner edges."""
    return Mesh(np.array([start, end]), n, centre, end - start)


@lru_cache(maxsize=64)
def _with_n(mesh: Mesh, n: int) -> Mesh:
    return Mesh(mesh.edges, n, mesh.centre, mesh.length, mesh.switches, mesh.is_locally_scaled)


@lru_cache(maxsize=128)
def _basis_on_grid(n: int, terms: int) -> Array:
    return np.ascontiguousarray(chebyshev.chebvander(grid(n).nodes, terms - 1).T)
