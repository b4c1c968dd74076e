"""Time derivatives: the steady state of an expression, and how it acts on a mode exp(σt).

Lowering takes each time derivative down to the leaves, where it stands as ``rate(leaf)``.
"""

from fextend._symbolic.graph import Node, fold, in_order
from fextend._symbolic.leaves import Rate
from fextend._symbolic.primitives import frozen, rate


def steady(root: Node) -> Node:
    """Return an expression with its time derivatives set to zero."""
    graph = root.graph

    def of_leaf(node: Node) -> Node:
        return node.over(steady(node.integrand)) if node.integrand else node

    return fold(root, of_leaf, lambda n, parts: graph.zero if n.function is rate else n.on(parts))


def time_order(roots: list[Node]) -> int:
    """Return the order of the highest time derivative."""
    return max((_depth(node) for node in in_order(roots)), default=0)


def growth_term(root: Node, power: int) -> Node:
    """Return an expression whose derivative is the coefficient of σ^power in that of ``root``."""
    graph = root.graph

    def as_leaf(node: Node, parts: list[Node]) -> Node:
        if node.function is not rate:
            return node.on(parts)
        inner = parts[0].leaf
        if isinstance(inner, Rate):
            return graph.leaf(Rate(inner.of, inner.order + 1))
        return graph.leaf(Rate(parts[0], 1))

    def at_rest(node: Node) -> Node:
        return graph.zero if isinstance(node.leaf, Rate) else node

    marked, total = fold(root, lambda node: node, as_leaf), graph.zero
    for node in in_order([marked]):
        if node.integrand:
            moved = node.over(growth_term(node.integrand, power))
        elif isinstance(node.leaf, Rate) and node.leaf.order == power:
            moved = node.leaf.of
        else:
            continue
        weight = graph.partial(marked, node.leaf)
        weight = steady(graph.substitute(weight, at_rest))
        total += (weight if weight.is_fixed else weight.call(frozen)) * moved
    return total


def _depth(node: Node) -> int:
    if node.integrand:
        return time_order([node.integrand])
    return 1 + _depth(node.arguments[0]) if node.function is rate else 0
