"""A boundary value problem as an initial value problem y′ = f(x, y) with one free initial value."""

from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from fextend._search.shooting.flow import Flow, flow_of, stacked
from fextend._symbolic.graph import Node
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Leaf, PointValue
from fextend._symbolic.program import Program
from fextend._types import Array


@dataclass(frozen=True, eq=False)
class InitialValueProblem(Flow):
    """A flow whose conditions all hold at the start, but for one at the end."""

    free: tuple[int, ...]  # The entries from any one of which the initial conditions give the rest.
    initial: Rows
    final: Rows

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
        rest = stacked(self.initial.values(self.inputs(fixed, y)), y[1:])
        if len(y) == 2:
            y[others] = -rest / matrix[:, 0, 0]
            return y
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
    if (flow := flow_of(program, start, end)) is None:
        return None
    graph, leaves, highest = program.pointwise.outputs[0].graph, flow.leaves, flow.highest

    def as_state(node: Node) -> Node:
        if node.is_fixed or not isinstance(node.leaf, PointValue):
            return node
        return highest.get(node.leaf.of) or graph.leaf(node.leaf.of)

    initial, final = [], []
    for row in program.conditions.outputs:
        points = {leaf.point for leaf in row.having(PointValue) if leaf.is_unknown}
        if points <= {start}:
            initial.append(graph.substitute(row, as_state))
        elif points == {end}:
            final.append(graph.substitute(row, as_state))
    if len(final) != 1 or len(initial) != len(leaves) - 1 or not initial:
        return None
    free = [
        entry for entry, chosen in enumerate(leaves) if _is_affine_in(initial, {*leaves} - {chosen})
    ]
    if not free:
        return None
    shared = {field.name: getattr(flow, field.name) for field in fields(flow)}
    return InitialValueProblem(**shared, free=tuple(free), initial=Rows(initial), final=Rows(final))


def _is_affine_in(rows: Sequence[Node], leaves: AbstractSet[Leaf]) -> bool:
    return not any(
        row.graph.partial(row, leaf).leaves & leaves for row in rows for leaf in row.leaves & leaves
    )
