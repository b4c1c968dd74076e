"""Telling when a function crosses a pole of the equations, which a coarse grid can step over."""

import operator
from functools import lru_cache

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._symbolic.graph import Leaf, Node, in_order
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.program import Program
from fextend._types import Array

# This near a denominator's zero, as a share of the gap between two points, a pole has grown a lot.
NEAR_ZERO, GROWTH = 1e-7, 1e4


def quotients(roots: list[Node]) -> list[tuple[Node, Node]]:
    """Return each numerator with each factor of its denominator that depends on the unknowns."""
    waiting = [node.arguments for node in in_order(roots) if node.function is operator.truediv]
    pairs = []
    while waiting:  # Products are split, since a square hides the change of sign at its zero.
        numerator, node = waiting.pop()
        if node.function is operator.mul:
            waiting += [(numerator, factor) for factor in node.arguments]
        elif not (node.is_fixed or node.is_complex or (numerator, node) in pairs):
            pairs.append((numerator, node))
    return pairs


def steps_over_pole(collocation: Collocation, c: Array) -> bool:
    """Whether the equations blow up at the zero of a denominator whose numerator has none."""
    kernel, equations = _kernel(collocation.program), collocation.program.pointwise.values
    if not kernel.leaves:
        return False
    shape, inputs = collocation.mesh.nodes.shape, collocation.evaluate(c).inputs
    inputs = {leaf: np.broadcast_to(inputs[leaf], shape).ravel() for leaf in equations.leaves}
    parts = [np.broadcast_to(part, shape[0] * shape[1]) for part in kernel(inputs)]
    for k in range(1, len(parts), 2):
        for gap in np.flatnonzero(np.diff(parts[k] > 0)):
            around = parts[k - 1][max(gap - 1, 0) : gap + 3]
            if np.abs(around).min() < np.abs(around - around[0]).max():
                continue
            ends = {leaf: value[gap : gap + 2] for leaf, value in inputs.items()}
            share = _zero(kernel, k, ends)
            shares = np.array([0, 1, share - NEAR_ZERO, share + NEAR_ZERO])
            rows = np.abs(np.broadcast_arrays(shares, *equations(_between(ends, shares)))[1:])
            if rows[:, 2:].max() > GROWTH * rows[:, :2].max():
                return True
    return False


def _between(ends: dict[Leaf, Array], shares: Array) -> dict[Leaf, Array]:
    return {leaf: a + shares * (b - a) for leaf, (a, b) in ends.items()}


def _zero(kernel: Kernel, output: int, ends: dict[Leaf, Array]) -> float:
    """Return where between two points an output changes sign."""
    shares = np.array([0.0, 1.0])
    while shares[1] - shares[0] > NEAR_ZERO:
        shares = np.linspace(shares[0], shares[1], 256)
        shares = shares[np.diff(kernel(_between(ends, shares))[output] > 0).argmax() :][:2]
    return float(shares[0])


@lru_cache(maxsize=128)
def _kernel(program: Program) -> Kernel:
    return Kernel([node for pair in quotients([*program.pointwise.outputs]) for node in pair])
