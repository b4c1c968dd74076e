"""From a recording to a graph of real unknowns, with x-derivatives expanded by the chain rule."""

import operator
from typing import Any

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.graph import Graph, Node, fold
from fextend._symbolic.leaves import (
    BlackBox,
    Coefficient,
    Constant,
    Held,
    IntegralKernel,
    Jet,
    Leaf,
    Maximum,
    Operator,
    PointValue,
    Scalar,
    X,
)
from fextend._symbolic.rules import result_kind
from fextend._symbolic.structure import Entry, Structure
from fextend._symbolic.time_derivatives import time_order

_AS_OPERATORS: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}
_SKIPPING_NAN = {np.fmax: np.maximum, np.fmin: np.minimum}
_MOVING_EXTREME = (
    "dt cannot be taken of max or min, nor stand inside them, since neither is linear in a "
    "disturbance. Apply dt to the unknowns themselves, outside max and min."
)


def is_pointwise(node: Node) -> bool:
    """Whether a node is a function of x."""
    return any(leaf.is_pointwise for leaf in node.leaves)


def next_order(leaf: Jet | Coefficient) -> Leaf:
    """Return the leaf for the x-derivative of a jet or a coefficient."""
    if isinstance(leaf, Jet):
        return Jet(leaf.unknown, leaf.order + 1)
    return Coefficient(leaf.slot, leaf.order + 1)


def x_derivative(node: Node) -> Node:
    """Return the total derivative with respect to x."""
    graph = node.graph

    def slope(leaf: Leaf) -> Node:
        if isinstance(leaf, Jet | Coefficient):
            return graph.leaf(next_order(leaf), is_complex=graph.leaf(leaf).is_complex)
        if not isinstance(leaf, Operator):
            return graph.one if leaf == X else graph.zero
        integrand: Node = leaf.integrand
        if leaf.kernel.slot is None:
            return integrand
        return graph.leaf(Operator(integrand, leaf.kernel, leaf.order + 1))

    return graph.derivative(node, slope)


class Lowering:
    """Builds the graph of a problem. A complex unknown becomes its real and imaginary parts."""

    def __init__(self, is_complex: bool) -> None:
        self.graph = Graph()
        self.is_complex = is_complex
        self.stored: list[Node] = []  # What each time derivative was taken of.

    def nodes(self, structure: Structure, held: frozenset[int] = frozenset()) -> list[Node]:
        """Return a node for each entry. Those in ``held`` become ``Held`` leaves."""
        nodes: list[Node] = []
        for index, entry in enumerate(structure.entries):
            if index in held:
                nodes.append(self.graph.leaf(Held(index), is_complex=self.is_complex))
            else:
                nodes.append(self._node(structure.side, entry, nodes))
        return nodes

    def parts(self, node: Node) -> list[Node]:
        """Return the real rows that say that ``node`` is zero."""
        return [node.call(np.real), node.call(np.imag)] if self.is_complex else [node]

    def _node(self, side: str, entry: Entry, nodes: list[Node]) -> Node:
        graph = self.graph
        match entry:
            case ("unknown", index):
                return self._variable(Jet, index, 0)
            case ("free", index):
                return self._variable(Scalar, index)
            case ("constant", slot, is_complex):
                return graph.leaf(Constant(side, slot), is_complex=is_complex)
            case ("coefficient", slot, is_complex):
                return graph.leaf(Coefficient(slot, 0), is_complex=is_complex)
            case ("opaque", slot, is_complex, pointwise, *sources):
                arguments = [graph.leaf(X) if pointwise else graph.zero]
                arguments += [nodes[source] for source in sources]
                parts = [p for a in arguments for p in (self.parts(a) if a.is_complex else [a])]
                opaque = primitives.Opaque(tuple(a.is_complex for a in arguments))
                function = graph.leaf(BlackBox(side, slot))
                return graph.call(opaque, function, *parts, is_complex=is_complex)
            case ("combination", first, is_complex, *operands):
                slots = range(first, first + len(operands))
                weights = [graph.leaf(Constant(side, k), is_complex=is_complex) for k in slots]
                terms = [nodes[operand] for operand in operands]
                return graph.call(primitives.combination, *weights, *terms) if terms else graph.zero
            case ("power", base, exponent):
                return nodes[base] ** int(exponent)
            case ("diff", operand):
                return x_derivative(nodes[operand])
            case ("dt", operand):
                self.stored.append(nodes[operand])
                return graph.derivative(nodes[operand], self._rate)
            case ("at", operand, *place):
                return graph.substitute(nodes[operand], lambda leaf: self._at(leaf, *place))
            case ("integral", operand):
                return graph.integral(nodes[operand])
            case ("maximum", operand):
                return self._maximum(nodes[operand])
            case ("operator", operand, slot, is_volterra, is_complex):
                parts = [
                    self._operator(nodes[operand], IntegralKernel(side, slot, is_volterra, part))
                    for part in (False, True)[: 1 + is_complex]
                ]
                return parts[0] + 1j * parts[1] if is_complex else parts[0]
            case ("call", function, *operands):
                return self.call(function, [nodes[operand] for operand in operands])
        return graph.leaf(X)

    def _variable(self, kind: type[Leaf], index: int, *rest: int) -> Node:
        if not self.is_complex:
            return self.graph.leaf(kind(index, *rest))
        real, imaginary = (self.graph.leaf(kind(2 * index + k, *rest)) for k in (0, 1))
        return real + 1j * imaginary

    def _operator(self, integrand: Node, kernel: IntegralKernel) -> Node:
        if integrand.is_complex:
            real, imaginary = (
                self._operator(integrand.call(f), kernel) for f in (np.real, np.imag)
            )
            return real + 1j * imaginary
        return self.graph.leaf(Operator(integrand, kernel, 0)).over(integrand)

    def _maximum(self, function: Node) -> Node:
        if function.is_complex:
            raise TypeError(
                "Complex values have no largest or smallest. Write abs(u).max() or u.real.max()."
            )
        if time_order([function]):
            raise ValueError(_MOVING_EXTREME)
        return self.graph.leaf(Maximum(function))

    def _at(self, node: Node, *place: Any) -> Node:
        if not is_pointwise(node):
            return node
        return self.graph.leaf(PointValue(node.leaf, *place), is_complex=node.is_complex)

    def _rate(self, leaf: Leaf) -> Node:
        graph = self.graph
        if isinstance(leaf, Maximum):
            raise ValueError(_MOVING_EXTREME)
        if integrand := graph.leaf(leaf).integrand:
            return graph.leaf(leaf).over(graph.derivative(integrand, self._rate))
        moves = leaf.is_unknown or isinstance(leaf, Held)
        return graph.leaf(leaf).call(primitives.rate) if moves else graph.zero

    def call(self, function: Any, arguments: list[Node]) -> Node:
        """Return the node for a NumPy function, in terms of those that have derivatives."""
        first = arguments[0]
        if isinstance(function, tuple):
            function = primitives.Output(*function)
        if function is np.positive:
            return first
        if function is np.square or function is np.reciprocal:
            return first ** (2 if function is np.square else -1)
        if function is np.sqrt or function is np.power:
            return first.call(primitives.clamped_power, arguments[1] if arguments[1:] else 0.5)
        if function is np.sign and first.is_complex:
            return first / first.call(np.absolute)
        if function in _SKIPPING_NAN:
            chosen = first.call(_SKIPPING_NAN[function], arguments[1])
            for a, b in (arguments, arguments[::-1]):
                if not a.is_affine or a.having(Coefficient):
                    chosen = self.call(np.isnan, [a]).call(np.where, b, chosen)
            return chosen
        if function is np.isnan or function is np.isfinite:
            arguments = [fold(first, lambda leaf: leaf, _unclamped)]
        kind = result_kind(function)
        node = self.graph.call(
            _AS_OPERATORS.get(function, function), *arguments, is_complex=kind == "c" or None
        )
        return node.call(primitives.holds) if kind == "b" else node


def _unclamped(node: Node, arguments: list[Node]) -> Node:
    """Rebuild a node so that a power out of its range is NaN, for code that asks whether it is."""
    if node.function is primitives.clamped_power:
        return node.graph.call(np.power, *arguments)
    return node.on(arguments)
