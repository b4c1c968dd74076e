"""What must be continuous from one panel to the next.

That is each derivative below an unknown's order, unless the equation is in divergence form. In
(k·u')' it is the flux k·u' that is continuous, while u' jumps wherever k does.
"""

from collections.abc import Sequence

from fextend._symbolic.graph import Node
from fextend._symbolic.leaves import Coefficient, Held, Jet, Leaf, X
from fextend._symbolic.lowering import Lowering, is_pointwise, next_order
from fextend._symbolic.structure import Structure
from fextend._symbolic.switches import has_jump
from fextend._symbolic.time_derivatives import steady


def continuous_quantities(
    lowering: Lowering, equation: Structure, orders: Sequence[int], matched: Sequence[int]
) -> list[Node]:
    """Return one quantity for each derivative below the order of each real unknown.

    ``matched[row]`` is the unknown whose highest derivative that real equation determines.
    """
    graph, nodes = lowering.graph, lowering.nodes(equation)
    joins: dict[Leaf, Node] = {
        Jet(i, k): graph.leaf(Jet(i, k)) for i, m in enumerate(orders) for k in range(m)
    }
    operands = {k: nodes[e[1]] for k, e in enumerate(equation.entries) if e[0] == "diff"}
    fluxes = {index: node for index, node in operands.items() if _may_jump(node)}
    for flux in fluxes.values():
        for part, jet in zip(lowering.parts(flux), _leading_jets(flux, orders), strict=False):
            if jet in joins and jet.order < orders[jet.unknown] - 1 and _is_nested(flux, fluxes):
                joins[jet] = part
    if not fluxes:
        return list(joins.values())
    outer = lowering.nodes(equation, held=frozenset(operands))
    width = 2 if lowering.is_complex else 1
    for number, output in enumerate(equation.outputs):
        leads = [Jet(i, orders[i] - 1) for i in matched[number * width :][:width]]
        total = _total_flux(outer[output], operands, leads[0])
        if total is not None and all(lead in joins for lead in leads):
            joins.update(zip(leads, lowering.parts(total), strict=True))
    return list(joins.values())


def _may_jump(node: Node) -> bool:
    varies = X in node.leaves or bool(node.having(Coefficient))
    return not node.is_fixed and (varies or has_jump(node))


def _leading_jets(node: Node, orders: Sequence[int]) -> list[Jet]:
    excess = {jet: jet.order - orders[jet.unknown] for jet in sorted(node.having(Jet))}
    nearest = max(excess.values(), default=0)
    return [jet for jet in excess if excess[jet] == nearest]


def _is_nested(flux: Node, fluxes: dict[int, Node]) -> bool:
    """Whether the derivative of ``flux`` is differentiated in its turn."""
    raised = {next_order(leaf) for leaf in flux.leaves if isinstance(leaf, Jet | Coefficient)}
    return any(other is not flux and raised <= other.leaves for other in fluxes.values())


def _total_flux(equation: Node, operands: dict[int, Node], lead: Leaf) -> Node | None:
    """Return Σ wᵢEᵢ for an equation Σ wᵢEᵢ' + … = 0, scaled so that the leading weight is 1."""
    graph = equation.graph
    fluxes: dict[Leaf, Node] = {
        leaf: operands[leaf.entry]
        for leaf in sorted(equation.having(Held))
        if _may_jump(operands[leaf.entry]) or lead in operands[leaf.entry].leaves
    }
    terms = [(steady(graph.partial(equation, leaf)), flux) for leaf, flux in fluxes.items()]
    leading = [(w, f) for w, f in terms if w is not graph.zero and lead in steady(f).leaves]
    if not leading or not any(_may_jump(flux) for _, flux in terms):
        return None
    first, flux = max(leading, key=lambda term: _may_jump(term[1]))
    if all(w.is_fixed and not is_pointwise(w) and not w.having(Held) for w, _ in terms):
        return graph.derivative(equation, lambda leaf: fluxes.get(leaf, graph.zero)) / first
    return flux
