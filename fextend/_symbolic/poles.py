"""Telling when a function crosses a pole of its equations, which a grid can step over."""

import operator
from functools import lru_cache

import numpy as np

from fextend._symbolic.graph import Node, in_order
from fextend._symbolic.kernel import Inputs, Kernel
from fextend._symbolic.leaves import Jet, Leaf
from fextend._symbolic.primitives import clamped_power
from fextend._symbolic.program import Program
from fextend._types import Array

# Two distances from a denominator's zero, as shares of the gap between two points. From the
# second to the first a simple pole grows by their ratio, and a tenth of that shows one.
NEAR, APART = 1e-7, 1e-2


def quotients(roots: list[Node]) -> list[tuple[Node, Node]]:
    """Return each numerator with each factor of its denominator that depends on the unknowns.

    A power may have a negative exponent, so it counts as 1 over its base.
    """
    nodes, pairs = in_order(roots), []
    waiting = [node.arguments for node in nodes if node.function is operator.truediv]
    waiting += [(node.graph.one, node) for node in nodes if node.function is clamped_power]
    while waiting:  # Products are split, since a square hides the change of sign at its zero.
        numerator, node = waiting.pop()
        if node.function is operator.mul or node.function is clamped_power:
            factors = node.arguments[: 1 + (node.function is operator.mul)]
            waiting += [(numerator, factor) for factor in factors]
        elif not (node.is_fixed or node.is_complex or (numerator, node) in pairs):
            pairs.append((numerator, node))
    return pairs


def has_quotients(program: Program) -> bool:
    """Whether any denominator of the equations depends on the unknown functions."""
    return bool(quotient_kernel(program).leaves)


def crosses_pole(program: Program, inputs: Inputs, is_steep: bool = False) -> bool:
    """Whether the equations blow up at the zero of a denominator whose numerator has none.

    ``inputs`` are those of one function on a grid. If it ``is_steep``, as it may be between an end
    and the first node, only the start of each gap counts, to twice as far as the zero.
    """
    kernel, equations = quotient_kernel(program), program.pointwise.values
    if not kernel.leaves:
        return False
    arrays = {leaf: np.ravel(inputs[leaf]) for leaf in equations.leaves if np.ndim(inputs[leaf])}
    parts = np.broadcast_arrays(*kernel({**inputs, **arrays}))
    for k in range(1, len(parts), 2):
        for gap in np.flatnonzero(np.diff(parts[k] > 0)):
            around = parts[k - 1][max(gap - 1, 0) : gap + 3]
            ends = {leaf: value[gap : gap + 2] for leaf, value in arrays.items()}
            if is_steep:
                reach = np.array([0, min(2 * _zero(kernel, k, inputs, ends) + NEAR, 1)])
                ends = {leaf: a + reach * (b - a) for leaf, (a, b) in ends.items()}
                around = np.ones(2) * kernel({**inputs, **ends})[k - 1]
                may_vanish = not around.prod() > 0
            else:
                may_vanish = np.abs(around).min() < np.abs(around - around[0]).max()
            if may_vanish:  # The numerator, that is.
                continue
            share = _zero(kernel, k, inputs, ends)
            shares = np.array([0, 1, share - APART, share + APART, share - NEAR, share + NEAR])
            rows = np.broadcast_arrays(shares, *equations(_between(inputs, ends, shares)))[1:]
            far, near = np.split(np.nan_to_num(np.abs(rows)), [4], axis=1)
            if (near.max(axis=1) > 0.1 * APART / NEAR * far.max(axis=1)).any():
                return True
    return False


def _between(inputs: Inputs, ends: dict[Leaf, Array], shares: Array) -> Inputs:
    return {**inputs, **{leaf: a + shares * (b - a) for leaf, (a, b) in ends.items()}}


def _zero(kernel: Kernel, output: int, inputs: Inputs, ends: dict[Leaf, Array]) -> float:
    """Return where between two points an output changes sign."""
    shares = np.array([0.0, 1.0])
    while shares[-1] - shares[0] > NEAR:
        shares = np.linspace(shares[0], shares[1], 256)
        signs = kernel(_between(inputs, ends, shares))[output] > 0
        shares = shares[np.diff(signs).argmax() :][:2]
    return float(shares[0])


@lru_cache(maxsize=128)
def quotient_kernel(program: Program) -> Kernel:
    """Return the kernel of each numerator and its denominator, in turn."""
    pairs = quotients([*program.pointwise.outputs])
    return Kernel([node for pair in pairs if pair[1].having(Jet) for node in pair])
