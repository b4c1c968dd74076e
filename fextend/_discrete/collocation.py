"""A problem's rows evaluated on a mesh, in the user's own units."""

import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.points import NonlocalPoints, Points, call, spread
from fextend._discrete.quadrature import operator_matrices
from fextend._discrete.tabulation import INSET, Jets, tabulate
from fextend._fourier_extension.reduced import grid, probe_nodes, tabulated
from fextend._statement.model import Model
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Coefficient, Leaf, PointValue, Slope
from fextend._types import Array


class Evaluation(NamedTuple):
    """The rows at one coefficient vector, with the inputs from which their partials follow.

    In a batch, functions have the shape (runs, panels, points), and numbers (runs, 1, 1).
    """

    c: Array
    inputs: dict[Leaf, Any]
    end_inputs: dict[Leaf, Any]
    equations: list[Array]
    jumps: list[Array]
    conditions: list[Any]


class Collocation:
    """Evaluates the equations on the grid, the jumps between panels, and the conditions.

    ``viscosity`` multiplies each unknown's highest derivative. Above 1 it smooths the problem.
    """

    def __init__(self, model: Model, mesh: Mesh, viscosity: float = 1.0) -> None:
        model = model if mesh.switches is None else model.frozen
        self.model, self.mesh, self.viscosity = model, mesh, viscosity
        self.program = program = model.program
        self.tabulation = tabulation = tabulate(program, mesh, viscosity)
        self.space, self.point_leaves = tabulation.space, tabulation.point_leaves
        self.grid = Points(mesh.nodes, self._fixed(mesh.nodes), tabulation.on_grid)
        self.ends = None
        if mesh.panels > 1:
            plain = all(leaf[0] == "jet" for leaf in program.joins.values.leaves)
            fixed = {} if plain else self._fixed(tabulation.ends)
            self.ends = Points(tabulation.ends, fixed, tabulation.at_ends)
        self._fix_point_values()
        # For each point value of an operator, the weights of its integrand on the grid.
        self.operator_rows = {k: self._operator_row(*k[1:]) for k in tabulation.operator_leaves}
        if program.operators:
            self.grid = self._with_operators(self.grid, self.grid.x, list(program.operators), None)
            if self.ends is not None:
                edges = np.stack([mesh.edges[:-1], mesh.edges[1:]], axis=1)
                self.ends = self._with_operators(
                    self.ends, edges, program.joins.unknowns, self.grid
                )

    def with_model(self, model: Model) -> "Collocation":
        """Return the collocation of the same problem at other values of its parameters."""
        model = model if self.mesh.switches is None else model.frozen
        if model.program is not self.program or self.program.operators:
            return Collocation(model, self.mesh, self.viscosity)
        other = copy.copy(self)
        other.model, other.grid = model, copy.copy(self.grid)
        other.grid.fixed = other._fixed(self.grid.x)
        other._fix_point_values()
        if self.ends is not None and self.ends.fixed:
            other.ends = copy.copy(self.ends)
            other.ends.fixed = other._fixed(self.ends.x)
        return other

    def evaluate(self, c: Array) -> Evaluation:
        """Return the rows at the coefficients ``c``."""
        program, inputs = self.program, self.grid.inputs(c)
        equations = call(program.pointwise.values, inputs, c)
        if program.integrals:
            count = len(program.orders)
            for leaf, integrand in zip(program.integrals, equations[count:], strict=True):
                inputs[leaf] = (integrand * self.quadrature).sum(axis=(-2, -1), keepdims=c.ndim > 1)
            equations = equations[:count]
        values = self.tabulation.point_rows.dot(c.T)
        values = values if c.ndim == 1 else values[:, :, None, None]
        shape = c.shape[:-1] + self.grid.x.shape
        equations = [spread(row, shape) for row in equations]
        inputs.update(zip(self.point_leaves, values, strict=False))
        for leaf, weights in self.operator_rows.items():
            terms = inputs["integrand", leaf[1]] * weights.reshape(self.grid.x.shape)
            inputs[leaf] = terms.sum(axis=(-2, -1), keepdims=c.ndim > 1)
        end_inputs, jumps = {}, []
        if self.ends is not None:
            end_inputs = self.ends.inputs(c)
            joined = call(program.joins.values, end_inputs, c)
            joined = [spread(row, c.shape[:-1] + self.ends.x.shape) for row in joined]
            jumps = [ends[..., :-1, 1] - ends[..., 1:, 0] for ends in joined]
        conditions = call(program.conditions.values, inputs, c)
        return Evaluation(c, inputs, end_inputs, equations, jumps, conditions)

    def slopes(self, evaluation: Evaluation, model: Model, name: str) -> Evaluation:
        """Return the derivative of each row by a parameter, in which ``model`` has formulas."""
        program, constants, c = self.program, model.slopes(name), evaluation.c

        def tangents(rows: Rows, inputs: dict[Leaf, Any], slopes: dict[Leaf, Any]) -> list[Any]:
            kernel = rows.tangents(frozenset(slopes))
            return kernel(inputs | {Slope(leaf): slope for leaf, slope in slopes.items()})

        def along(x: Array, panels: slice = slice(None)) -> dict[Leaf, Any]:
            return constants | model.slopes_of_x(name, x, *self._panels(panels))

        for leaf in self.tabulation.coefficient_leaves:
            if leaf.of in (slopes := along(*self._beside(leaf))):
                constants[leaf] = slopes[leaf.of][0, 0]
        count, shape = len(program.orders), self.grid.x.shape
        rows = tangents(program.pointwise, evaluation.inputs, along(self.grid.x))
        numbers = constants.copy()
        for integral, row in zip(program.integrals, rows[count:], strict=True):
            numbers[integral] = (row * self.quadrature).sum()
        jumps = []
        if self.ends is not None:
            joined = tangents(program.joins, evaluation.end_inputs, along(self.ends.x))
            joined = [spread(row, self.ends.x.shape) for row in joined]
            jumps = [ends[:-1, 1] - ends[1:, 0] for ends in joined]
        conditions = tangents(program.conditions, evaluation.inputs, numbers)
        return Evaluation(
            c, {}, {}, [spread(row, shape) for row in rows[:count]], jumps, conditions
        )

    def integrands(self, evaluation: Evaluation) -> Array:
        """Return on the grid what each definite integral and each operator integrates."""
        program, inputs = self.program, evaluation.inputs
        rows = program.pointwise.values(inputs)[len(program.orders) :]
        rows += [inputs["integrand", leaf] for leaf in program.operators]
        return np.array([spread(row, self.grid.x.shape) for row in rows])

    def sizes(self, c: Array) -> Array:
        """Return each variable's largest magnitude."""
        return self.magnitudes(self.space.values(c), c[..., self.space.first_scalar :])

    def magnitudes(self, values: Array, scalars: Array) -> Array:
        """Return the largest magnitudes. The two parts of a complex unknown share one."""
        sizes: Array = np.abs(values).max(axis=(-2, -1))
        if scalars.size:
            sizes = np.concatenate([sizes, np.abs(scalars)], axis=-1)
        if self.model.is_complex:
            pairs = sizes[..., : sizes.shape[-1] - self.program.inner_values]
            pairs[:] = np.hypot(pairs[..., ::2], pairs[..., 1::2]).repeat(2, axis=-1)
        return sizes

    def fit(self, values: Array, free: Array) -> Array:
        """Return coefficients for values on the grid and the free parameters' real parts."""
        inner = self.program.inner_values
        if inner:
            free = np.concatenate([free, np.zeros((*np.shape(free)[:-1], inner))], axis=-1)
        c = self.space.fit(values, free)
        for _ in range(inner):  # One may be nested in another.
            for j, misfit in enumerate(self.evaluate(c).conditions[-inner:], -inner):
                c[..., j] -= np.nan_to_num(np.squeeze(misfit), posinf=0, neginf=0)
        return c

    @property
    def quadrature(self) -> Array:
        """The weights that integrate values on the grid over the domain."""
        return self.tabulation.quadrature

    @property
    def joined(self) -> Array:
        """By inner edge and join, whether it holds. At an interface the conditions replace some."""
        owners = np.repeat(np.arange(len(self.program.orders)), self.program.orders)
        joined = np.ones((self.mesh.panels - 1, len(owners)), dtype=bool)
        for unknown, point in self.program.lifted:
            joined[np.ix_(self.mesh.edges[1:-1] == point, owners == unknown)] = False
        return joined

    def gain(self, operator: Leaf) -> float:
        """Return about how much an integral operator magnifies a smooth integrand."""
        assert isinstance(self.grid, NonlocalPoints)
        matrix, weights = self.grid.matrices[operator], self.quadrature.ravel()
        x = (self.grid.x.ravel() - self.mesh.edges[0]) / weights.sum()
        images = matrix @ np.cos(np.pi * np.outer(x, range(4)))
        return float((weights @ np.abs(images)).max() / weights.sum())

    def probe(self, points: int) -> Points:
        """Return ``points`` evenly spread places in each panel, none of them on the grid."""
        x = self.mesh.points(probe_nodes(points))
        probe = Points(x, self._fixed(x), self.tabulation.on_probe(points))
        probe.fixed.update({k: v for k, v in self.grid.fixed.items() if k[0] == "at"})
        if self.program.operators:
            return self._with_operators(probe, probe.x, self.program.pointwise.unknowns, self.grid)
        return probe

    def at(self, s: Array, leaves: list[Leaf]) -> Points:
        """Return some places of [−1, 1] in each panel, with any of the program's leaves."""
        x, basis = self.mesh.points(s), partial(tabulated, self.mesh.n, nodes=s)
        inset = INSET * (np.abs(x) + self.mesh.widths[:, None]) * np.trunc(s)
        jets = Jets(
            self.space, [leaf for leaf in leaves if leaf[0] == "jet"], basis, self.viscosity
        )
        points = Points(x, self._fixed(x - inset), jets)
        points.fixed.update({k: v for k, v in self.grid.fixed.items() if k[0] == "at"})
        return (
            self._with_operators(points, x, leaves, self.grid) if self.program.operators else points
        )

    def _with_operators(
        self, points: Points, x: Array, leaves: list[Leaf], grid: Points | None
    ) -> Points:
        leaves = [leaf for leaf in leaves if leaf[0] == "operator"]
        matrices = operator_matrices(self.model, self.mesh, leaves, x, np.arange(len(x)))
        return NonlocalPoints(points, self.program.operators, matrices, grid)

    def _operator_row(self, leaf: Leaf, point: float, side: str = "") -> Array:
        x, panel = np.clip([[point]], *self.mesh.edges[[0, -1]]), self.mesh.locate(point, side)[0]
        return operator_matrices(self.model, self.mesh, [leaf], x, np.array([panel]))[leaf].ravel()

    def _panels(self, panels: slice) -> tuple[Array, Array, int]:
        """Return columns of some panels' ends, and the degree that resolves a coefficient."""
        edges = self.mesh.edges[:, None]
        return edges[:-1][panels], edges[1:][panels], 2 * self.mesh.n + 24

    def _fixed(self, x: Array, panels: slice = slice(None)) -> dict[Leaf, Any]:
        left, right, degree = self._panels(panels)
        fixed = self.model.constants | self.model.functions_of_x(x, left, right, degree)
        if self.mesh.switches is not None:
            fixed |= self.mesh.switches.inputs(x, left, right, len(grid(self.mesh.n).nodes))
        return fixed

    def _fix_point_values(self) -> None:
        for leaf in self.tabulation.coefficient_leaves:
            self.grid.fixed[leaf] = self._fixed(*self._beside(leaf))[leaf.of][0, 0]

    def _beside(self, leaf: PointValue) -> tuple[Array, slice]:
        """Return where to sample a function of x for its value at a point, and in which panel."""
        panel, s = self.mesh.locate(*leaf.place)
        x = self.mesh.points(np.array([s]))[panel : panel + 1]
        if leaf.side and isinstance(leaf.of, Coefficient):
            x += INSET * (np.abs(x) + self.mesh.widths[panel]) * (-1 if leaf.side == "left" else 1)
        return x, slice(panel, panel + 1)
