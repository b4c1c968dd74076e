"""The equations in the explicit form y′ = f(x, y), and a step of many shots at once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fextend._discrete.space import State
from fextend._symbolic.graph import Node, in_order
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.leaves import Jet, Leaf, Scalar
from fextend._symbolic.poles import quotients
from fextend._symbolic.primitives import clamped_power
from fextend._symbolic.program import Program
from fextend._types import Array

# The explicit form is built by elimination on the graph, which suits only small systems.
MOST_STATES = 6
# Cash and Karp's Runge–Kutta method of order 5: where each stage lies in a step, and its weights.
# The ends are taken just inside the step, on the right side of any jump in a coefficient.
STAGES = np.array([1e-9, 1 / 5, 3 / 10, 3 / 5, 1 - 1e-9, 7 / 8])
_WEIGHTS = [
    np.array([1 / 5]),
    np.array([3 / 40, 9 / 40]),
    np.array([3 / 10, -9 / 10, 6 / 5]),
    np.array([-11 / 54, 5 / 2, -70 / 27, 35 / 27]),
    np.array([1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096]),
    np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771]),
]
_RATED_STAGES = 2, 4
# The difference from the embedded method of order 4.
_ERROR = _WEIGHTS[-1] - [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4]
# Near a pole f changes faster than its Jacobian says, so this relative error counts as strain 1.
UNIT_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Flow:
    """The state y holds each derivative below an unknown's order, and then the free parameters.

    Every method takes a row for each entry of the state, and a column for each shot.
    """

    start: float
    end: float
    leaves: tuple[Jet | Scalar, ...]
    highest: dict[Leaf, Node]  # Each highest derivative, in terms of the state.
    slopes: Kernel
    slopes_and_traces: Kernel  # After the slopes, tr(Aᵏ)/k for the Jacobian A of f.
    denominators: Kernel  # The factors of f's denominators that depend on the state.

    @cached_property
    def has_wall(self) -> bool:
        """Whether this is one equation of second order, with a pole at some value of u."""
        poles = {leaf for leaf in self.denominators.leaves if isinstance(leaf, Jet)}
        return self.leaves == (Jet(0, 0), Jet(0, 1)) and poles == {Jet(0, 0)}

    def inputs(self, fixed: dict[Leaf, Any], y: Iterable[Any]) -> dict[Leaf, Any]:
        """Return what the kernels need."""
        return fixed | dict(zip(self.leaves, y, strict=True))

    def slope(self, fixed: dict[Leaf, Any], y: Array) -> Array:
        """Return f."""
        return stacked(self.slopes(self.inputs(fixed, y)), y)

    def slope_and_rate(self, fixed: dict[Leaf, Any], y: Array) -> tuple[Array, Array]:
        """Return f, and about the largest modulus of an eigenvalue of its Jacobian."""
        values = self.slopes_and_traces(self.inputs(fixed, y))
        return stacked(values[: len(y)], y), _rate(values[len(y) :], np.zeros(y.shape[1:]))

    def step(
        self, stages: list[dict[Leaf, Any]], y: Array, h: Any, floors: Array | None
    ) -> tuple[Array, Array]:
        """Return the states after one step, and their rates. That of a lost shot is not finite.

        With ``floors`` for the entries' sizes, the step's error adds to the rate.
        """
        slopes, rate, after = np.empty((len(stages), *y.shape)), np.zeros(y.shape[1]), y
        flat, rows = slopes.reshape(len(stages), -1), range(len(y))
        for k, fixed in enumerate(stages):
            inputs, slope = fixed.copy(), slopes[k]
            for row in rows:
                inputs[self.leaves[row]] = after[row]
            if k in _RATED_STAGES:
                values = self.slopes_and_traces(inputs)
                rate = _rate(values[len(y) :], rate)
            else:
                values = self.slopes(inputs)
            for row in rows:
                slope[row] = values[row]
            after = _WEIGHTS[k].dot(flat[: k + 1]).reshape(y.shape)
            after *= h
            after += y
        if floors is not None:
            errors = np.abs(_ERROR.dot(flat).reshape(y.shape) * h)
            errors /= np.abs(y) + np.abs(after) + floors
            rate = np.maximum(rate, (errors.max(axis=0) / UNIT_ERROR) ** 0.2 / np.abs(h))
        if self.denominators.leaves:
            before = self.denominators(self.inputs(stages[0], y))
            now = self.denominators(self.inputs(stages[4], after))
            for first, last in zip(before, now, strict=True):
                rate[(first > 0) != (last > 0)] = np.inf  # It has stepped over a pole.
        return after, rate + 0 * after.sum(axis=0)

    def states_of(self, state: State, x: Array) -> Array:
        """Return the state y of some functions and scalars, at some points."""
        order = max(leaf.order for leaf in self.leaves if isinstance(leaf, Jet))
        jets = state.functions.derivatives(order)(x).reshape(order + 1, -1, len(x))
        return np.array(
            [
                jets[leaf.order, leaf.unknown]
                if isinstance(leaf, Jet)
                else np.full(len(x), state.scalars[leaf.number])
                for leaf in self.leaves
            ]
        )


@lru_cache(maxsize=128)
def flow_of(program: Program, start: float, end: float) -> Flow | None:
    """Return the flow from ``start``, if the state's entries are as many as the conditions."""
    orders = program.orders
    jets = [Jet(i, k) for i, order in enumerate(orders) for k in range(order)]
    leaves: tuple[Jet | Scalar, ...] = (*jets, *map(Scalar, range(program.scalars)))
    values = [leaf.of for leaf in program.point_values if isinstance(leaf.of, Jet)]
    if (
        not math.isfinite(start)
        or program.operators
        or program.lifted
        or program.integrals
        or program.inner_values
        or program.implicit
        or not all(orders)
        or not program.conditions.count == len(leaves) <= MOST_STATES
        or any(jet.order > orders[jet.unknown] for jet in values)
        or (highest := _solved_for_highest(program.pointwise.outputs, orders)) is None
    ):
        return None
    graph = program.pointwise.outputs[0].graph
    above = [Jet(jet.unknown, jet.order + 1) for jet in jets]
    slopes = [highest.get(jet) or graph.leaf(jet) for jet in above]
    traces = _traces([[graph.partial(slope, jet) for jet in jets] for slope in slopes])
    slopes += [graph.zero] * program.scalars
    kernels = Kernel(slopes), Kernel([*slopes, *traces]), Kernel(_denominators(slopes))
    return Flow(start, end, leaves, highest, *kernels)


def _denominators(slopes: list[Node]) -> list[Node]:
    """Return expressions that change sign at a pole. A positive power's is zero."""
    signs = {factor: factor for _, factor in quotients(slopes)}
    for node in in_order(slopes):
        if node.function is clamped_power:
            weight = node.arguments[1].call(np.minimum, 0.0)
            signs |= {f: f * weight for top, f in quotients([node]) if top is node.graph.one}
    return [*signs.values()]


def _solved_for_highest(
    equations: Sequence[Node], orders: Sequence[int]
) -> dict[Leaf, Node] | None:
    """Return each highest derivative in terms of the lower ones, by Gauss–Jordan elimination."""
    graph, tops = equations[0].graph, [Jet(i, order) for i, order in enumerate(orders)]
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


def _traces(matrix: list[list[Node]]) -> list[Node]:
    """Return tr(Aᵏ)/k, whose k-th roots bound the eigenvalues whatever the units."""
    zero, span = matrix[0][0].graph.zero, range(len(matrix))
    power, traces = matrix, []
    for k in span:
        traces.append(sum((power[i][i] for i in span), zero) / float(k + 1))
        power = [[sum((row[m] * matrix[m][j] for m in span), zero) for j in span] for row in power]
    return traces


def _rate(traces: Sequence[Any], least: Array) -> Array:
    for k, trace in enumerate(traces, 1):
        if isinstance(trace, np.ndarray) or trace:
            least = np.maximum(least, np.abs(trace) ** (1 / k))
    return least


def stacked(rows: Sequence[Any], like: Array) -> Array:
    stack = np.empty_like(like)
    for k, row in enumerate(rows):
        stack[k] = row
    return stack
