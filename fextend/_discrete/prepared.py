"""A program on a mesh: its matrices and index tables, which no number of the problem enters."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fextend._discrete.chain import Chain, panel_chain
from fextend._discrete.mesh import Mesh
from fextend._discrete.points import Jets
from fextend._discrete.space import Space
from fextend._fourier_extension.reduced import ENDS, Nodes, at_point, grid
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Jet, Operator, PointValue
from fextend._symbolic.program import Program
from fextend._types import EPSILON, Array

# At an edge, a coefficient is taken this far inside the panel, so that it is on the right side of
# any jump.
INSET = 8 * EPSILON
# The matrix of the point values is dense up to this many entries.
DENSE_POINT_ENTRIES = 200_000
# An operator with more coefficients than this costs little to prepare beside one factorisation.
LARGEST_REMEMBERED = 2000


class PreparedOperator:
    """The basis on the grid, at the panels' ends, and at the points of the conditions.

    Every step, start, check and value of a parameter on this mesh shares it. It is never changed,
    but for parts that are filled in when they are first needed.
    """

    def __init__(self, program: Program, mesh: Mesh) -> None:
        self.program, self.mesh = program, mesh
        self.space = Space(mesh, program.orders, program.scalars)
        self._jets: dict[Nodes, Jets] = {}
        self._chains: dict[Rows, Chain] = {}
        self.on_grid = self.jets(None)
        at_points = [leaf for leaf in program.conditions.unknowns if isinstance(leaf, PointValue)]
        self.operator_values = [(k, k.of) for k in at_points if isinstance(k.of, Operator)]
        self.fixed_values = [leaf for leaf in program.point_values if not leaf.is_unknown]
        # For each point value of a jet: its unknown, its panel, and its row of the basis there.
        self.point_values: dict[PointValue, tuple[int, int, Array]] = {}
        known: dict[tuple[Any, ...], tuple[int, Array]] = {}
        for leaf in at_points:
            if isinstance(jet := leaf.of, Jet):
                if (key := (program.orders[jet.unknown], jet.order, *leaf.place)) not in known:
                    known[key] = self._basis_at(*key)
                self.point_values[leaf] = jet.unknown, *known[key]

    def jets(self, nodes: Nodes) -> Jets:
        """Return the jets of the pointwise rows at some nodes."""
        if nodes not in self._jets:
            parts = self.program.pointwise, *self.program.operators.values()
            self._jets[nodes] = Jets(self.space, [k for part in parts for k in part.jets], nodes)
        return self._jets[nodes]

    def chain(self, rows: Rows) -> Chain:
        """Return the chain rule for the joins at the ends, or for other rows on the grid."""
        if rows not in self._chains:
            nodes = ENDS if rows is self.program.joins else None
            self._chains[rows] = panel_chain(rows, self.space, nodes)
        return self._chains[rows]

    @cached_property
    def quadrature(self) -> Array:
        """The weights that integrate values on the grid over the domain."""
        return np.asarray(self.mesh.widths[:, None] * grid(self.mesh.n).weights)

    @cached_property
    def ends(self) -> Array:
        """The two ends of each panel, from just inside it."""
        x = np.array([self.mesh.edges[:-1], self.mesh.edges[1:]]).T
        return np.asarray(x - INSET * (np.abs(x) + self.mesh.widths[:, None]) * ENDS)

    @cached_property
    def at_ends(self) -> Jets:
        """The jets that the joins need."""
        return Jets(self.space, self.program.joins.jets, ENDS)

    @cached_property
    def joined(self) -> Array:
        """By inner edge and join, whether it holds. At an interface the conditions replace some."""
        orders, inner = self.program.orders, self.mesh.edges[1:-1]
        first, joined = np.cumsum([0, *orders]), np.ones((len(inner), sum(orders)), dtype=bool)
        for unknown, point in self.program.lifted:
            if (edge := inner.searchsorted(point)) < len(inner) and inner[edge] == point:
                joined[edge, first[unknown] : first[unknown + 1]] = False
        return joined

    @cached_property
    def point_matrix(self) -> Array:
        """The matrix that takes coefficients to the ``point_values``."""
        matrix = np.zeros((len(self.point_values), self.space.size))
        for row, (unknown, panel, values) in zip(matrix, self.point_values.values(), strict=True):
            start = self.space.start_of(unknown, panel)
            row[start : start + len(values)] = values
        return matrix

    @cached_property
    def point_rows(self) -> Any:
        """The same, sparse if it is large."""
        shape = len(self.point_values), self.space.size
        if shape[0] * shape[1] <= DENSE_POINT_ENTRIES:
            return self.point_matrix
        from scipy import sparse  # Slow to import, and seldom needed.

        starts = [self.space.start_of(i, panel) for i, panel, _ in self.point_values.values()]
        rows = [values for *_, values in self.point_values.values()]
        ends = np.cumsum([0, *map(len, rows)])
        columns = np.arange(ends[-1]) + (starts - ends[:-1]).repeat(np.diff(ends))
        return sparse.csr_array((np.concatenate(rows), columns, ends), shape)

    def _basis_at(self, order: int, k: int, *place: Any) -> tuple[int, Array]:
        panel, s = self.mesh.locate(*place)
        return panel, at_point(self.mesh.n, order, k, s) * self.space.stretch[panel, 0] ** k


def prepare(program: Program, mesh: Mesh) -> PreparedOperator:
    """Return the prepared operator. Meshes recur, so the last few are remembered."""
    is_small = mesh.panels * 2 * mesh.n * len(program.orders) <= LARGEST_REMEMBERED
    return (_remembered if is_small else PreparedOperator)(program, mesh)


_remembered = lru_cache(maxsize=48)(PreparedOperator)
