"""A boundary value problem as an initial value problem y′ = f(x, y) with one free initial value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fextend._search.poles import quotients
from fextend._symbolic.graph import Leaf, Node, in_order, is_unknown
from fextend._symbolic.kernel import Kernel, Rows
from fextend._symbolic.program import Program
from fextend._types import Array

# The explicit form is built by elimination on the graph, which suits only small systems.
MOST_STATES = 6


@dataclass(frozen=True, eq=False)
class InitialValueProblem:
    """The state y holds each derivative below an unknown's order, and then the free parameters.

    Every method takes a row for each entry of the state, and a column for each shot.
    """

    start: float
    end: float
    leaves: tuple[Leaf, ...]
    free: tuple[int, ...]  # The entries from any one of which the initial conditions give the rest.
    slopes: Kernel
    slopes_and_traces: Kernel  # After the slopes, tr(Aᵏ)/k for the Jacobian A of f.
    denominators: Kernel  # The factors of f's denominators that depend on the state.
    initial: Rows
    final: Rows

    def inputs(self, fixed: dict[Leaf, Any], y: Array) -> dict[Leaf, Any]:
        """Return what the kernels need."""
        return fixed | dict(zip(self.leaves, y, strict=True))

    def slope(self, fixed: dict[Leaf, Any], y: Array) -> Array:
        """Return f."""
        return _stacked(self.slopes(self.inputs(fixed, y)), y)

    def slope_and_rate(self, fixed: dict[Leaf, Any], y: Array) -> tuple[Array, Array]:
        """Return f, and about the largest modulus of an eigenvalue of its Jacobian."""
        values, rate = self.slopes_and_traces(self.inputs(fixed, y)), np.zeros(y.shape[1:])
        for k, trace in enumerate(values[len(y) :], 1):
            if isinstance(trace, np.ndarray) or trace:
                np.maximum(rate, np.abs(trace) ** (1 / k), out=rate)
        return _stacked(values[: len(y)], y), rate

    def sides(self, fixed: dict[Leaf, Any], y: Array) -> Array:
        """Return a code for the side of each pole of f on which a shot lies."""
        factors = self.denominators(self.inputs(fixed, y))
        return np.asarray(sum(2**k * (factor > 0) for k, factor in enumerate(factors)))

    def initial_matrix(self, fixed: dict[Leaf, Any], y: Array) -> Array:
        """Return the Jacobian of the initial conditions, for each shot."""
        matrix = np.zeros((y.shape[1], len(y) - 1, len(y)))
        partials = self.initial.partials(self.inputs(fixed, y))
        for (row, leaf), partial in zip(self.initial.pattern, partials, strict=True):
            matrix[:, row, self.leaves.index(leaf)] = partial
        return matrix

    def launched(self, fixed: dict[Leaf, Any], entry: int, values: Array) -> Array:
        """Return the states that meet the initial conditions, given one of their entries."""
        y = np.zeros((len(self.leaves), len(values)))
        y[entry], others = values, np.arange(len(y)) != entry
        matrix = self.initial_matrix(fixed, y)[:, :, others]
        rest = _stacked(self.initial.values(self.inputs(fixed, y)), y[1:])
        matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.nan
        y[others] = -np.linalg.solve(matrix, rest.T[:, :, None])[:, :, 0].T
        return y

    def miss(self, fixed: dict[Leaf, Any], y: Array, sizes: Array) -> tuple[Array, Array]:
        """Return the last condition, and the size of its terms if the entries have ``sizes``."""
        inputs, terms = self.inputs(fixed, y), np.zeros(y.shape[1:])
        for (_, leaf), partial in zip(self.final.pattern, self.final.partials(inputs), strict=True):
            entry = self.leaves.index(leaf)
            terms += np.abs(partial) * (sizes[entry] + np.abs(y[entry]))
        return self.final.values(inputs)[0] + np.zeros_like(terms), terms


@lru_cache(maxsize=128)
def as_initial_value_problem(
    program: Program, start: float, end: float
) -> InitialValueProblem | None:
    """Return the problem as posed from ``start``, if all conditions but one hold there."""
    orders = program.orders
    jets = [("jet", i, k) for i, order in enumerate(orders) for k in range(order)]
    leaves = (*jets, *(("scalar", j) for j in range(program.scalars)))
    if (
        not math.isfinite(start)
        or program.operators
        or program.lifted
        or program.integrals
        or program.inner_values
        or program.implicit
        or not all(orders)
        or not program.conditions.count == len(leaves) <= MOST_STATES
    ):
        return None
    highest = _solved_for_highest(program.pointwise.outputs, orders)
    if highest is None:
        return None
    graph = program.pointwise.outputs[0].graph

    def as_state(node: Node) -> Node:
        if node.is_fixed or node.leaf is None or node.leaf[0] != "at":
            return node
        return highest.get(node.leaf[1]) or graph.leaf(*node.leaf[1])

    initial, final = [], []
    for row in program.conditions.outputs:
        places = {leaf for leaf in row.leaves if leaf[0] == "at" and is_unknown(leaf)}
        points = {leaf[2] for leaf in places}
        if any(leaf[1][2] > orders[leaf[1][1]] for leaf in places):
            return None
        if points <= {start}:
            initial.append(graph.substitute(row, as_state))
        elif points == {end}:
            final.append(graph.substitute(row, as_state))
    if len(final) != 1 or len(initial) != len(leaves) - 1 or not initial:
        return None
    free = [
        entry for entry, chosen in enumerate(leaves) if _is_affine_in(initial, {*leaves} - {chosen})
    ]
    slopes = [highest.get(("jet", i, k + 1)) or graph.leaf("jet", i, k + 1) for _, i, k in jets]
    traces = _traces([[graph.partial(slope, jet) for jet in jets] for slope in slopes])
    slopes += [graph.zero] * program.scalars
    denominators = [*dict.fromkeys(factor for _, factor in quotients(slopes))]
    kernels = Kernel(slopes), Kernel([*slopes, *traces]), Kernel(denominators)
    rows = Rows(initial), Rows(final)
    return InitialValueProblem(start, end, leaves, tuple(free), *kernels, *rows) if free else None


def _solved_for_highest(
    equations: Sequence[Node], orders: Sequence[int]
) -> dict[Leaf, Node] | None:
    """Return each highest derivative in terms of the lower ones, by Gauss–Jordan elimination."""
    graph, tops = equations[0].graph, [("jet", i, order) for i, order in enumerate(orders)]
    rows = [
        [
            *(graph.partial(equation, top) for top in tops),
            graph.substitute(equation, lambda node: graph.zero if node.leaf in tops else node),
        ]
        for equation in equations
    ]
    pivots: list[int] = []
    for column in range(len(tops)):
        usable = [
            k for k, row in enumerate(rows) if k not in pivots and row[column] is not graph.zero
        ]
        if not usable:
            return None
        pivots.append(min(usable, key=lambda k: len(in_order(rows[k][:-1]))))
        pivot = rows[pivots[-1]]
        for row in rows:
            if row is not pivot:
                factor = row[column] / pivot[column]
                row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
                row[column] = graph.zero
    return {
        top: -(rows[k][-1] / rows[k][j])
        for j, (top, k) in enumerate(zip(tops, pivots, strict=True))
    }


def _is_affine_in(rows: Sequence[Node], leaves: set[Leaf]) -> bool:
    return not any(
        row.graph.partial(row, leaf).leaves & leaves for row in rows for leaf in row.leaves & leaves
    )


def _traces(matrix: list[list[Node]]) -> list[Node]:
    """Return tr(Aᵏ)/k, whose k-th roots bound the eigenvalues whatever the units."""
    zero, span = matrix[0][0].graph.zero, range(len(matrix))
    power, traces = matrix, []
    for k in span:
        traces.append(sum((power[i][i] for i in span), zero) / float(k + 1))
        power = [[sum((row[m] * matrix[m][j] for m in span), zero) for j in span] for row in power]
    return traces


def _stacked(rows: Sequence[Any], like: Array) -> Array:
    stack = np.empty_like(like)
    for k, row in enumerate(rows):
        stack[k] = row
    return stack
