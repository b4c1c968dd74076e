"""The basis at the places where a program needs it. No number of the problem enters this."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import Group, Space
from fextend._fourier_extension.reduced import at_point, grid, on_grid
from fextend._symbolic.graph import Leaf, is_unknown
from fextend._symbolic.kernel import Rows
from fextend._symbolic.program import Program
from fextend._types import EPSILON, Array

# At an edge, a coefficient is taken this far inside the panel, so that it is on the right side of
# any jump.
INSET = 8 * EPSILON
# The matrix of the point values is dense up to this many entries.
DENSE_POINT_ENTRIES = 200_000


class Stacked(NamedTuple):
    """The basis values of all the leaves of some rows, side by side."""

    entries: list[tuple[int, int]]  # For each partial derivative, its row and its leaf's place.
    basis: Array  # By point, leaf and column: a panel's columns and then the scalars'.
    factors: Array  # The chain rule's, by panel and leaf.
    variables: Array  # Each leaf's.


class Jets:
    """The derivatives of the unknowns at the same points of each panel.

    ``basis(order, k)`` takes an unknown's coefficients to its k-th derivative on [−1, 1].
    """

    def __init__(
        self,
        space: Space,
        leaves: Iterable[Leaf],
        basis: Callable[[int, int], Array],
        viscosity: float = 1.0,
    ) -> None:
        self.space, self._basis, self._viscosity = space, basis, viscosity
        self._stretch = 2 / space.mesh.widths[:, None]
        self._stacked: dict[Rows, Stacked] = {}
        # For each group, what one product gives: the leaves, then a stack of matrices for the
        # derivatives, and any factors that differ by panel.
        self.products: list[tuple[list[Leaf], Group, Array, Array | None]] = []
        wanted: list[set[int]] = [set() for _ in space.orders]
        for _, i, k in leaves:
            wanted[i].add(k)
        for group in space.groups:
            members = range(len(space.orders))[group.unknowns]
            if derivatives := sorted(set().union(*wanted[group.unknowns])):
                own: list[Leaf] = [("jet", i, k) for k in derivatives for i in members]
                parts = [self.of(leaf) for leaf in own[:: group.members]]
                matrices = np.array([matrix.T for _, matrix, _ in parts])
                factors = np.array([factor for *_, factor in parts])
                if space.mesh.panels == 1:
                    self.products.append((own, group, matrices * factors, None))
                else:
                    self.products.append((own, group, matrices, factors[:, None, :, None]))

    def of(self, leaf: Leaf) -> tuple[slice, Array, Array]:
        """Return a leaf's columns, its matrix, and a column of the chain rule's factors."""
        _, i, k = leaf
        order = self.space.orders[i]
        factor = self._stretch**k * (self._viscosity if k == order else 1.0)
        return self.space.columns[i], self._basis(order, k), factor

    def stacked(self, rows: Rows) -> Stacked:
        """Return what the chain rule needs to differentiate some rows."""
        if rows not in self._stacked:
            space, places = self.space, {leaf: j for j, leaf in enumerate(rows.unknowns)}
            points = len(self._basis(space.orders[0], 0))
            basis = np.zeros((points, len(places), space.width + space.scalars))
            factors, variables = np.ones((space.mesh.panels, len(places))), []
            for leaf, j in places.items():
                if leaf[0] == "scalar":
                    basis[:, j, space.width + leaf[1]] = 1.0
                    variables.append(len(space.orders) + leaf[1])
                else:
                    columns, matrix, factors[:, j, None] = self.of(leaf)
                    basis[:, j, columns] = matrix
                    variables.append(leaf[1])
            entries = [(row, places[leaf]) for row, leaf in rows.pattern]
            self._stacked[rows] = Stacked(entries, basis, factors, np.array(variables, int))
        return self._stacked[rows]


class Tabulation:
    """The basis on the grid, at the panels' ends, and at the points of the conditions."""

    def __init__(self, program: Program, mesh: Mesh, viscosity: float) -> None:
        self.program, self.mesh, self._viscosity = program, mesh, viscosity
        self.space = Space(mesh, program.orders, program.scalars)
        self.quadrature: Array = mesh.widths[:, None] * grid(mesh.n).weights
        self._probes: dict[int | None, Jets] = {}
        self.on_grid = self.on_probe(None)
        at_points = [leaf for leaf in program.conditions.unknowns if leaf[0] == "at"]
        self.point_leaves = [leaf for leaf in at_points if leaf[1][0] == "jet"]
        self.point_places = {leaf: place for place, leaf in enumerate(self.point_leaves)}
        self.operator_leaves = [leaf for leaf in at_points if leaf[1][0] != "jet"]
        self.coefficient_leaves = [k for k in program.leaves if k[0] == "at" and not is_unknown(k)]
        # For each point value, its panel and the row that it is of its unknown's coefficients.
        self.point_values: list[tuple[int, Array]] = []
        known: dict[tuple[Any, ...], tuple[int, Array]] = {}
        for _, (_, i, k), *place in self.point_leaves:
            if (key := (program.orders[i], k, *place)) not in known:
                known[key] = self._point_value(*key)
            self.point_values.append(known[key])

    def on_probe(self, points: int | None) -> Jets:
        """Return the jets at so many evenly spread points, or with None on the grid."""
        if points not in self._probes:
            parts = self.program.pointwise, *self.program.operators.values()
            leaves = [jet for part in parts for jet in part.jets]
            basis = partial(on_grid, self.mesh.n, points=points)
            self._probes[points] = Jets(self.space, leaves, basis, self._viscosity)
        return self._probes[points]

    @cached_property
    def ends(self) -> Array:
        """The two ends of each panel, from just inside it."""
        x = np.array([self.mesh.edges[:-1], self.mesh.edges[1:]]).T
        return np.asarray(x + INSET * (np.abs(x) + self.mesh.widths[:, None]) * [1, -1])

    @cached_property
    def at_ends(self) -> Jets:
        """The jets that the joins need."""
        return Jets(self.space, self.program.joins.jets, partial(_at_ends, self.mesh.n))

    @cached_property
    def point_matrix(self) -> Array:
        """The matrix that takes coefficients to the values of ``point_leaves``."""
        matrix = np.zeros((len(self.point_leaves), self.space.size))
        for row, start, (_, values) in zip(matrix, self._starts(), self.point_values, strict=True):
            row[start : start + len(values)] = values
        return matrix

    @cached_property
    def point_rows(self) -> Any:
        """The same, sparse if it is large."""
        shape = len(self.point_leaves), self.space.size
        if shape[0] * shape[1] <= DENSE_POINT_ENTRIES:
            return self.point_matrix
        from scipy import sparse  # Slow to import, and seldom needed.

        rows = [values for _, values in self.point_values]
        ends = np.cumsum([0, *map(len, rows)])
        columns = np.arange(ends[-1]) + (self._starts() - ends[:-1]).repeat(np.diff(ends))
        return sparse.csr_array((np.concatenate(rows), columns, ends), shape)

    def _starts(self) -> list[int]:
        pairs = zip(self.point_leaves, self.point_values, strict=True)
        width, columns = self.space.width, self.space.columns
        return [panel * width + columns[leaf[1][1]].start for leaf, (panel, _) in pairs]

    def _point_value(self, order: int, k: int, *place: Any) -> tuple[int, Array]:
        panel, s = self.mesh.locate(*place)
        return panel, at_point(self.mesh.n, order, k, s) * (2 / self.mesh.widths[panel]) ** k


def tabulate(program: Program, mesh: Mesh, viscosity: float) -> Tabulation:
    """Return the tabulation. Meshes of one panel recur, so theirs are remembered."""
    return (_remembered if mesh.panels == 1 else Tabulation)(program, mesh, viscosity)


_remembered = lru_cache(maxsize=32)(Tabulation)


@lru_cache(maxsize=128)
def _at_ends(n: int, order: int, k: int) -> Array:
    return np.array([at_point(n, order, k, s) for s in (-1.0, 1.0)])
