"""From a recording to a graph of real unknowns, with x-derivatives expanded by the chain rule."""

import operator
from typing import Any, NamedTuple

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.graph import Graph, Leaf, Node, fold, is_unknown
from fextend._symbolic.rules import result_kind
from fextend._symbolic.structure import Entry, Structure

_POINTWISE_KINDS = ("jet", "coefficient", "x", "operator")

_AS_OPERATORS: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}
_SKIPPING_NAN = {np.fmax: np.maximum, np.fmin: np.minimum}


class IntegralKernel(NamedTuple):
    """The real or imaginary part of the kernel in one recorded ``slot``, or with no slot 1."""

    side: str
    slot: int | None
    is_volterra: bool
    is_imaginary: bool


def is_pointwise(node: Node) -> bool:
    """Whether a node is a function of x."""
    return any(leaf[0] in _POINTWISE_KINDS for leaf in node.leaves)


def x_derivative(node: Node) -> Node:
    """Return the total derivative with respect to x."""
    graph = node.graph

    def slope(leaf: Leaf) -> Node:
        if leaf[0] in ("jet", "coefficient"):
            is_complex = graph.leaf(*leaf).is_complex
            return graph.leaf(leaf[0], leaf[1], leaf[2] + 1, is_complex=is_complex)
        if leaf[0] == "operator":
            _, integrand, kernel, k = leaf
            is_plain = kernel.slot is None
            return integrand if is_plain else graph.leaf("operator", integrand, kernel, k + 1)
        return graph.one if leaf[0] == "x" else graph.zero

    return graph.derivative(node, slope)


class Lowering:
    """Builds the graph of a problem. A complex unknown becomes its real and imaginary parts."""

    def __init__(self, is_complex: bool) -> None:
        self.graph = Graph()
        self.is_complex = is_complex
        self.stored: list[Node] = []  # What each time derivative was taken of.

    def nodes(self, structure: Structure, held: frozenset[int] = frozenset()) -> list[Node]:
        """Return a node for each entry. Those in ``held`` become leaves ("held", index)."""
        nodes: list[Node] = []
        for index, entry in enumerate(structure.entries):
            if index in held:
                nodes.append(self.graph.leaf("held", index, is_complex=self.is_complex))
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
                return self._variable("jet", index, 0)
            case ("free", index):
                return self._variable("scalar", index)
            case ("constant", slot, is_complex):
                return graph.leaf("constant", side, slot, is_complex=is_complex)
            case ("coefficient", slot, is_complex):
                return graph.leaf("coefficient", slot, 0, is_complex=is_complex)
            case ("opaque", slot, is_complex, pointwise, *sources):
                arguments = [graph.leaf("x") if pointwise else graph.zero]
                arguments += [nodes[source] for source in sources]
                parts = [p for a in arguments for p in (self.parts(a) if a.is_complex else [a])]
                opaque = primitives.Opaque(tuple(a.is_complex for a in arguments))
                function = graph.leaf("function", side, slot)
                return graph.call(opaque, function, *parts, is_complex=is_complex)
            case ("combination", first, is_complex, *operands):
                slots = range(first, first + len(operands))
                weights = [graph.leaf("constant", side, k, is_complex=is_complex) for k in slots]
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
            case ("operator", operand, slot, is_volterra, is_complex):
                parts = [
                    self._operator(nodes[operand], IntegralKernel(side, slot, is_volterra, part))
                    for part in (False, True)[: 1 + is_complex]
                ]
                return parts[0] + 1j * parts[1] if is_complex else parts[0]
            case ("call", function, *operands):
                return self._call(function, [nodes[operand] for operand in operands])
        return graph.leaf("x")

    def _variable(self, kind: str, index: int, *rest: int) -> Node:
        if not self.is_complex:
            return self.graph.leaf(kind, index, *rest)
        real, imaginary = (self.graph.leaf(kind, 2 * index + k, *rest) for k in (0, 1))
        return real + 1j * imaginary

    def _operator(self, integrand: Node, kernel: IntegralKernel) -> Node:
        if integrand.is_complex:
            real, imaginary = (
                self._operator(integrand.call(f), kernel) for f in (np.real, np.imag)
            )
            return real + 1j * imaginary
        return self.graph.leaf("operator", integrand, kernel, 0).over(integrand)

    def _at(self, node: Node, *place: Any) -> Node:
        if not is_pointwise(node):
            return node
        return self.graph.leaf("at", node.leaf, *place, is_complex=node.is_complex)

    def _rate(self, leaf: Leaf) -> Node:
        graph = self.graph
        if integrand := graph.leaf(*leaf).integrand:
            return graph.leaf(*leaf).over(graph.derivative(integrand, self._rate))
        moves = is_unknown(leaf) or leaf[0] == "held"
        return graph.leaf(*leaf).call(primitives.rate) if moves else graph.zero

    def _call(self, function: Any, arguments: list[Node]) -> Node:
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
                if not a.is_affine or any(leaf[0] == "coefficient" for leaf in a.leaves):
                    chosen = self._call(np.isnan, [a]).call(np.where, b, chosen)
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
