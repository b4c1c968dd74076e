"""The coefficients of an expression that is a polynomial in the first free parameter."""

import math

from fextend._symbolic.graph import Node
from fextend._symbolic.leaves import Leaf, Scalar

_REAL_PART, _IMAGINARY_PART = Scalar(0), Scalar(1)


def coefficient(root: Node, power: int, is_complex: bool) -> Node:
    """Return the coefficient of one power."""
    for _ in range(power):
        root = _derivative(root)
    parts = (_REAL_PART, _IMAGINARY_PART) if is_complex else (_REAL_PART,)
    root = _at_zero(root, parts)
    return root / math.factorial(power) if power > 1 else root


def _derivative(root: Node) -> Node:
    graph = root.graph

    def of_leaf(leaf: Leaf) -> Node:
        if leaf == _REAL_PART:
            return graph.one
        node = graph.leaf(leaf)
        return node.over(_derivative(node.integrand)) if node.integrand else graph.zero

    return graph.derivative(root, of_leaf)


def _at_zero(root: Node, parts: tuple[Leaf, ...]) -> Node:
    def of_leaf(node: Node) -> Node:
        if node.leaf in parts:
            return root.graph.zero
        return node.over(_at_zero(node.integrand, parts)) if node.integrand else node

    return root.graph.substitute(root, of_leaf)
