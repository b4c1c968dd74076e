"""A problem's rows evaluated on a mesh, in the user's own units."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.peak import delta_at_maximum
from fextend._discrete.points import Jets, NonlocalPoints, Points, call, spread
from fextend._discrete.prepared import INSET, prepare
from fextend._discrete.quadrature import operator_matrices
from fextend._fourier_extension.reduced import grid, probe_nodes
from fextend._statement.model import Model
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import (
    Coefficient,
    Delta,
    Integrand,
    Jet,
    Leaf,
    Maximum,
    Operator,
    PointValue,
    Slope,
    X,
)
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
    """A prepared operator with a model's numbers: it evaluates equations, joins and conditions."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        model = model if mesh.switches is None else model.frozen
        self.model, self.mesh = model, mesh
        self.program = program = model.program
        self.prepared = prepared = prepare(program, mesh)
        self.space, self.point_leaves = prepared.space, prepared.point_values.keys()
        # So many variables are the real and imaginary parts of complex ones, in turn.
        self.paired = model.is_complex * (self.space.variables - program.inner_values)
        self._at_points = {
            k: self._fixed(*self._beside(k))[k.of][0, 0] for k in prepared.fixed_values
        }
        self.grid = Points(mesh.nodes, self._fixed(mesh.nodes) | self._at_points, prepared.on_grid)
        self.ends = None
        if mesh.panels > 1:
            is_plain = len(program.joins.jets) == len(program.joins.values.leaves)
            fixed = {} if is_plain else self._fixed(prepared.ends) | self._at_points
            self.ends = Points(prepared.ends, fixed, prepared.at_ends)
        # For each point value of an operator: the operator, and the weights of its integrand.
        self.operator_rows: dict[Leaf, tuple[Operator, Array]] = {}
        if program.operators:
            for leaf, operator in prepared.operator_values:
                self.operator_rows[leaf] = operator, self._operator_row(operator, *leaf.place)
            self.grid = self._with_operators(self.grid, self.grid.x, program.operators, None)
            if self.ends is not None:
                edges = np.stack([mesh.edges[:-1], mesh.edges[1:]], axis=1)
                self.ends = self._with_operators(
                    self.ends, edges, program.joins.unknowns, self.grid
                )

    def with_model(self, model: Model) -> "Collocation":
        """Return the collocation of the same problem at other values of its parameters."""
        return Collocation(model, self.mesh)

    def evaluate(self, c: Array) -> Evaluation:
        """Return the rows at the coefficients ``c``."""
        program, inputs, is_batch = self.program, self.grid.inputs(c), c.ndim > 1
        equations, shape = call(program.pointwise.values, inputs, c), self.grid.x.shape
        if program.integrals:
            count = len(program.orders)
            for leaf, integrand in zip(program.integrals, equations[count:], strict=True):
                if isinstance(leaf, Maximum):
                    integrand = spread(integrand, c.shape[:-1] + shape)
                    inputs[Delta(leaf)] = delta_at_maximum(integrand, self.mesh.n, self.quadrature)
                    integrand = integrand * inputs[Delta(leaf)]
                inputs[leaf] = (integrand * self.quadrature).sum(axis=(-2, -1), keepdims=is_batch)
            equations = equations[:count]
        values = self.prepared.point_rows.dot(c.T)
        inputs.update(
            zip(self.point_leaves, values[:, :, None, None] if is_batch else values, strict=False)
        )
        for at, (operator, weights) in self.operator_rows.items():
            terms = inputs[Integrand(operator)] * weights.reshape(shape)
            inputs[at] = terms.sum(axis=(-2, -1), keepdims=is_batch)
        if not program.pointwise.has_jets:
            equations = [spread(row, c.shape[:-1] + shape) for row in equations]
        end_inputs, jumps = {}, []
        if self.ends is not None:
            end_inputs = self.ends.inputs(c)
            jumps = self._jumps(call(program.joins.values, end_inputs, c), c)
        conditions = call(program.conditions.values, inputs, c)
        return Evaluation(c, inputs, end_inputs, equations, jumps, conditions)

    def _jumps(self, joined: list[Any], c: Array) -> list[Array]:
        joined = [spread(row, (*c.shape[:-1], self.mesh.panels, 2)) for row in joined]
        return [ends[..., :-1, 1] - ends[..., 1:, 0] for ends in joined]

    def slopes(self, evaluation: Evaluation, model: Model, name: str) -> Evaluation:
        """Return the derivative of each row by a parameter, in which ``model`` has formulas."""
        program, constants, c = self.program, model.slopes(name), evaluation.c

        def tangents(rows: Rows, inputs: dict[Leaf, Any], slopes: dict[Leaf, Any]) -> list[Any]:
            kernel = rows.tangents(frozenset(slopes))
            return kernel(inputs | {Slope(leaf): slope for leaf, slope in slopes.items()})

        def along(x: Array, panels: slice = slice(None)) -> dict[Leaf, Any]:
            return constants | model.slopes_of_x(name, x, *self._panels(panels))

        for leaf in self.prepared.fixed_values:
            if leaf.of in (slopes := along(*self._beside(leaf))):
                constants[leaf] = slopes[leaf.of][0, 0]
        count, shape = len(program.orders), self.grid.x.shape
        rows = tangents(program.pointwise, evaluation.inputs, along(self.grid.x))
        numbers = constants.copy()
        for integral, row in zip(program.integrals, rows[count:], strict=True):
            density = evaluation.inputs.get(Delta(integral), 1.0)
            numbers[integral] = (row * density * self.quadrature).sum()
        jumps = []
        if self.ends is not None:
            jumps = self._jumps(
                tangents(program.joins, evaluation.end_inputs, along(self.ends.x)), c
            )
        conditions = tangents(program.conditions, evaluation.inputs, numbers)
        return Evaluation(
            c, {}, {}, [spread(row, shape) for row in rows[:count]], jumps, conditions
        )

    def integrands(self, evaluation: Evaluation) -> Array:
        """Return on the grid what each definite integral and each operator integrates."""
        program, inputs = self.program, evaluation.inputs
        rows = program.pointwise.values(inputs)[len(program.orders) :]
        rows += [inputs[Integrand(leaf)] for leaf in program.operators]
        return np.array([spread(row, self.grid.x.shape) for row in rows])

    def sizes(self, c: Array) -> Array:
        """Return each variable's largest magnitude."""
        return self.magnitudes(self.space.values(c), c[..., self.space.first_scalar :])

    def magnitudes(self, values: Array, scalars: Array) -> Array:
        """Return the largest magnitudes. The two parts of a complex unknown share one."""
        sizes: Array = np.maximum.reduce(np.abs(values), (-2, -1))
        if scalars.size:
            sizes = np.concatenate([sizes, np.abs(scalars)], axis=-1)
        if self.paired:
            pairs = sizes[..., : self.paired]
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
        return self.prepared.quadrature

    @property
    def joined(self) -> Array:
        """By inner edge and join, whether it holds. At an interface the conditions replace some."""
        return self.prepared.joined

    def gain(self, operator: Operator) -> float:
        """Return about how much an integral operator magnifies a smooth integrand."""
        matrix, weights = self.grid.matrices[operator], self.quadrature.ravel()
        x = (self.grid.x.ravel() - self.mesh.edges[0]) / weights.sum()
        images = matrix @ np.cos(np.pi * np.outer(x, range(4)))
        return float((weights @ np.abs(images)).max() / weights.sum())

    def probe(self, points: int) -> Points:
        """Return ``points`` evenly spread places in each panel, none of them on the grid."""
        x = self.mesh.points(probe_nodes(points))
        probe = Points(x, self._fixed(x) | self._at_points, self.prepared.jets(points))
        return self._with_operators(probe, x, self.program.pointwise.unknowns, self.grid)

    def at(self, s: Array, leaves: Sequence[Leaf]) -> Points:
        """Return some places of [−1, 1] in each panel, with any of the program's leaves."""
        x = self.mesh.points(s)
        inset = INSET * (np.abs(x) + self.mesh.widths[:, None]) * np.trunc(s)
        jets = Jets(self.space, [k for k in leaves if isinstance(k, Jet)], tuple(s.tolist()))
        points = Points(x, self._fixed(x - inset) | self._at_points, jets)
        return self._with_operators(points, x, leaves, self.grid)

    def _with_operators(
        self, points: Points, x: Array, leaves: Iterable[Leaf], grid: Points | None
    ) -> Points:
        if not self.program.operators:
            return points
        operators = [leaf for leaf in leaves if isinstance(leaf, Operator)]
        matrices = operator_matrices(self.model, self.mesh, operators, x, np.arange(len(x)))
        return NonlocalPoints(points, self.program.operators, matrices, grid)

    def _operator_row(self, leaf: Operator, point: float, side: str = "") -> Array:
        x, panel = np.clip([[point]], *self.mesh.edges[[0, -1]]), self.mesh.locate(point, side)[0]
        return operator_matrices(self.model, self.mesh, [leaf], x, np.array([panel]))[leaf].ravel()

    def _panels(self, panels: slice) -> tuple[Array, Array, int]:
        """Return columns of some panels' ends, and the degree that resolves a coefficient."""
        edges = self.mesh.edges[:, None]
        return edges[:-1][panels], edges[1:][panels], 2 * self.mesh.n + 24

    def _fixed(self, x: Array, panels: slice = slice(None)) -> dict[Leaf, Any]:
        if not self.program.coefficients and self.mesh.switches is None:
            return self.model.constants | {X: x}
        left, right, degree = self._panels(panels)
        fixed = self.model.constants | self.model.functions_of_x(x, left, right, degree)
        if self.mesh.switches is not None:
            fixed |= self.mesh.switches.inputs(x, left, right, len(grid(self.mesh.n).nodes))
        return fixed

    def _beside(self, leaf: PointValue) -> tuple[Array, slice]:
        """Return where to sample a function of x for its value at a point, and in which panel."""
        panel, s = self.mesh.locate(*leaf.place)
        x = self.mesh.points(np.array([s]))[panel : panel + 1]
        if leaf.side and isinstance(leaf.of, Coefficient):
            x += INSET * (np.abs(x) + self.mesh.widths[panel]) * (-1 if leaf.side == "left" else 1)
        return x, slice(panel, panel + 1)
