"""Expression graphs with shared nodes, and their derivatives."""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.leaves import Integral, Leaf, Literal, Maximum, Operator, PointValue
from fextend._symbolic.rules import partial_derivative

Kind = TypeVar("Kind", bound=Leaf)

_LINEAR = (
    operator.add,
    operator.sub,
    operator.neg,
    np.real,
    np.imag,
    np.conjugate,
    primitives.rate,
)
_CHOICES = {np.maximum: primitives.is_maximum, np.minimum: primitives.is_minimum}
_REAL_VALUED = (np.real, np.imag, np.absolute, primitives.holds)


# What a node that is a call has for a leaf. Unlike the others, it is false.
NO_LEAF: Leaf = tuple.__new__(Leaf)


class Node:
    """A leaf, a literal, or a function of other nodes. Equal nodes of a graph are one object."""

    def __init__(
        self,
        graph: "Graph",
        function: Any = None,
        arguments: tuple["Node", ...] = (),
        leaf: Leaf = NO_LEAF,
        is_complex: bool = False,
    ) -> None:
        self.graph, self.function, self.arguments, self.leaf = graph, function, arguments, leaf
        self.is_complex = is_complex
        self.number = next(graph.numbers)
        own = [leaf] if leaf else []
        self.leaves: frozenset[Leaf] = frozenset(own).union(*(a.leaves for a in arguments))
        self.is_fixed: bool = not leaf.is_unknown and all(a.is_fixed for a in arguments)
        is_linear_leaf = bool(leaf) and not isinstance(leaf, Maximum)
        self.is_affine: bool = self.is_fixed or is_linear_leaf or self._keeps_affine()

    def _keeps_affine(self) -> bool:
        arguments = self.arguments
        if not all(argument.is_affine for argument in arguments):
            return False
        if self.function is operator.mul:
            return arguments[0].is_fixed or arguments[1].is_fixed
        if self.function is operator.truediv:
            return arguments[1].is_fixed
        if self.function is primitives.combination:
            return True
        return arguments[0].is_fixed if self.function is np.where else self.function in _LINEAR

    @property
    def integrand(self) -> "Node | None":
        """What is integrated, if this is an integral, an operator or a point value of one."""
        leaf = self.leaf.of if isinstance(self.leaf, PointValue) else self.leaf
        return leaf.integrand if isinstance(leaf, Integral | Operator) else None

    def over(self, integrand: "Node") -> "Node":
        """Return the same integral, operator or point value, of another real integrand."""
        if integrand is self.graph.zero:
            return integrand
        leaf = self.leaf
        inner = leaf.of if isinstance(leaf, PointValue) else leaf
        if not isinstance(inner, Operator):
            return self.graph.leaf(type(leaf)(integrand))
        inner = Operator(integrand, inner.kernel, inner.order)
        return self.graph.leaf(
            PointValue(inner, *leaf.place) if isinstance(leaf, PointValue) else inner
        )

    def having(self, kind: type[Kind]) -> list[Kind]:
        """Return its leaves of one class, in no order."""
        return [leaf for leaf in self.leaves if isinstance(leaf, kind)]

    def call(self, function: Any, *others: Any) -> "Node":
        """Return ``function(self, *others)``."""
        return self.graph.call(function, self, *others)

    def on(self, arguments: list["Node"]) -> "Node":
        """Return the same function of other arguments."""
        return self.graph.call(self.function, *arguments, is_complex=self.is_complex)

    def __add__(self, other: Any) -> "Node":
        return self.call(operator.add, other)

    def __sub__(self, other: Any) -> "Node":
        return self.call(operator.sub, other)

    def __rsub__(self, other: Any) -> "Node":
        return self.graph.call(operator.sub, other, self)

    def __mul__(self, other: Any) -> "Node":
        return self.call(operator.mul, other)

    def __truediv__(self, other: Any) -> "Node":
        return self.call(operator.truediv, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return self.graph.call(operator.truediv, other, self)

    def __neg__(self) -> "Node":
        return self.call(operator.neg)

    def __pow__(self, exponent: int) -> "Node":
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else self.graph.one
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """Makes nodes, dropping the zeros and ones that differentiation produces."""

    def __init__(self) -> None:
        self.nodes: dict[Any, Node] = {}
        self.numbers = itertools.count()  # Threads share a graph, and this counts atomically.
        self._gradients: dict[Node, dict[Leaf, Node]] = {}
        self.zero, self.one = self.literal(0.0), self.literal(1.0)

    def leaf(self, leaf: Leaf, is_complex: bool = False) -> Node:
        """Return the node for an input."""
        node = self.nodes.get(leaf)
        return node or self.nodes.setdefault(leaf, Node(self, leaf=leaf, is_complex=is_complex))

    def integral(self, integrand: Node) -> Node:
        """Return the node for an integral over the domain."""
        if integrand.is_complex:
            real, imaginary = (integrand.call(part) for part in (np.real, np.imag))
            return self.integral(real) + 1j * self.integral(imaginary)
        return integrand if integrand is self.zero else self.leaf(Integral(integrand))

    def literal(self, value: complex) -> Node:
        """Return the node for a fixed number."""
        is_complex = isinstance(value, complex)
        number = np.complex128(value) if is_complex else np.float64(value.real)
        return self.leaf(Literal(number), is_complex=is_complex)

    def call(self, function: Any, *operands: Any, is_complex: bool | None = None) -> Node:
        """Return the node for ``function(*operands)``."""
        arguments = tuple(a if isinstance(a, Node) else self.literal(a) for a in operands)
        simpler = self._simplify(function, arguments)
        if simpler is not None:
            return simpler
        key = (function, *(argument.number for argument in arguments))
        if key not in self.nodes:
            if is_complex is None:
                is_complex = function not in _REAL_VALUED and any(a.is_complex for a in arguments)
            self.nodes.setdefault(key, Node(self, function, arguments, is_complex=is_complex))
        return self.nodes[key]

    def _simplify(self, function: Any, arguments: tuple[Node, ...]) -> Node | None:
        a, b, zero, one = arguments[0], arguments[-1], self.zero, self.one
        if function is operator.add:
            return b if a is zero else a if b is zero else None
        if function is operator.sub:
            return a if b is zero else -b if a is zero else None
        if function is operator.mul:
            return zero if zero in (a, b) else b if a is one else a if b is one else None
        if function is operator.truediv:
            return a if a is zero or b is one else None
        if function is operator.neg:
            return zero if a is zero else None
        if function is np.where:
            return b if arguments[1] is b else None
        if function in (np.real, np.conjugate, np.imag) and not a.is_complex:
            return zero if function is np.imag else a
        return None

    def derivative(self, root: Node, of_leaf: Callable[[Leaf], Node]) -> Node:
        """Differentiate along a real direction, given the derivative of each leaf."""
        return fold(root, lambda node: of_leaf(node.leaf), self._chain)

    def _chain(self, node: Node, slopes: list[Node]) -> Node:
        if all(slope is self.zero for slope in slopes):
            return self.zero
        first = node.arguments[0]
        if node.function in _LINEAR:
            return self.call(node.function, *slopes)
        if node.function is np.where:
            return first.call(np.where, *slopes[1:])
        if node.function in _CHOICES:
            is_first = self.call(_CHOICES[node.function], *node.arguments)
            return is_first.call(np.where, *slopes)
        if node.function is np.absolute and first.is_complex:
            return (first.call(primitives.phase).call(np.conjugate) * slopes[0]).call(np.real)
        terms = (
            partial_derivative(node, k) * slope
            for k, slope in enumerate(slopes)
            if slope is not self.zero
        )
        return sum(terms, self.zero)

    def partial(self, root: Node, leaf: Leaf) -> Node:
        """Return the derivative with respect to one leaf."""
        slopes: dict[Node, Node] = {}
        for node in in_order([root], having=leaf):
            parts = [slopes.get(argument, self.zero) for argument in node.arguments]
            slopes[node] = self._chain(node, parts) if parts else self.one
        return slopes.get(root, self.zero)

    def gradients(self, roots: list[Node]) -> list[dict[Leaf, Node]]:
        """Return the derivatives by every unknown leaf, at a cost linear in their number."""
        known, zero = self._gradients, self.zero
        for node in in_order(roots):
            if node in known:
                continue
            if node.is_fixed or node.leaf:
                known[node] = {} if node.is_fixed else {node.leaf: self.one}
                continue
            parts = [known[argument] for argument in node.arguments]
            slopes: dict[Leaf, Node] = {}
            if node.function is primitives.combination:
                for weight, part in zip(node.arguments, parts[len(parts) // 2 :], strict=False):
                    for leaf, slope in part.items():
                        slopes[leaf] = slopes.get(leaf, zero) + weight * slope
            else:
                for leaf in dict.fromkeys(leaf for part in parts for leaf in part):
                    slopes[leaf] = self._chain(node, [part.get(leaf, zero) for part in parts])
            known[node] = slopes
        return [known[root] for root in roots]

    def substitute(self, root: Node, replace: Callable[[Node], Node]) -> Node:
        """Rebuild an expression with each leaf passed through ``replace``."""
        return fold(root, replace, Node.on)


def in_order(roots: list[Node], having: Leaf | None = None) -> list[Node]:
    """Return the nodes that ``roots`` need, or those with one leaf, each after its arguments."""
    needed, waiting = set(), list(roots)
    while waiting:
        node = waiting.pop()
        if node not in needed and (having is None or having in node.leaves):
            needed.add(node)
            waiting.extend(node.arguments)
    return sorted(needed, key=lambda node: node.number)


def where_taken(roots: list[Node]) -> dict[Node, Node]:
    """Return for each node one that is zero wherever ``np.where`` discards its value."""
    taken = {root: root.graph.one for root in roots}
    for node in reversed(in_order(roots)):
        one, masks = node.graph.one, [taken[node]] * len(node.arguments)
        if node.function is np.where:
            masks[1] = node.arguments[0].call(np.where, masks[0], 0.0)
            masks[2] = node.arguments[0].call(np.where, 0.0, masks[0])
        for argument, mask in zip(node.arguments, masks, strict=True):
            other = taken.get(argument, mask)
            taken[argument] = (
                one if one in (mask, other) else mask if mask is other else mask + other
            )
    return taken


def fold(
    root: Node, of_leaf: Callable[[Node], Node], of_call: Callable[[Node, list[Node]], Node]
) -> Node:
    """Rebuild an expression from its leaves up."""
    done: dict[Node, Node] = {}
    for node in in_order([root]):
        parts = [done[argument] for argument in node.arguments]
        done[node] = of_call(node, parts) if parts else of_leaf(node)
    return done[root]
