"""What must be continuous from one panel to the next.

That is each derivative below an unknown's order, unless the equation is in divergence form. In
(k·u')' it is the flux k·u' that is continuous, while u' jumps wherever k does.
"""

from collections.abc import Sequence

from fextend._symbolic.graph import Leaf, Node
from fextend._symbolic.lowering import Lowering, is_pointwise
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
        ("jet", i, k): graph.leaf("jet", i, k) for i, m in enumerate(orders) for k in range(m)
    }
    operands = {k: nodes[e[1]] for k, e in enumerate(equation.entries) if e[0] == "diff"}
    fluxes = {index: node for index, node in operands.items() if _may_jump(node)}
    for flux in fluxes.values():
        for part, jet in zip(lowering.parts(flux), _leading_jets(flux, orders), strict=False):
            if jet in joins and jet[2] < orders[jet[1]] - 1 and _is_nested(flux, fluxes):
                joins[jet] = part
    if not fluxes:
        return list(joins.values())
    outer = lowering.nodes(equation, held=frozenset(operands))
    width = 2 if lowering.is_complex else 1
    for number, output in enumerate(equation.outputs):
        leads = [("jet", i, orders[i] - 1) for i in matched[number * width :][:width]]
        total = _total_flux(outer[output], operands, leads[0])
        if total is not None and all(lead in joins for lead in leads):
            joins.update(zip(leads, lowering.parts(total), strict=True))
    return list(joins.values())


def _may_jump(node: Node) -> bool:
    varies = any(leaf[0] in ("coefficient", "x") for leaf in node.leaves)
    return not node.is_fixed and (varies or has_jump(node))


def _leading_jets(node: Node, orders: Sequence[int]) -> list[Leaf]:
    jets = sorted(leaf for leaf in node.leaves if leaf[0] == "jet")
    nearest = max((k - orders[i] for _, i, k in jets), default=0)
    return [jet for jet in jets if jet[2] - orders[jet[1]] == nearest]


def _is_nested(flux: Node, fluxes: dict[int, Node]) -> bool:
    """Whether the derivative of ``flux`` is differentiated in its turn."""
    raised = {(*leaf[:2], leaf[2] + 1) for leaf in flux.leaves if leaf[0] in ("jet", "coefficient")}
    return any(other is not flux and raised <= other.leaves for other in fluxes.values())


def _total_flux(equation: Node, operands: dict[int, Node], lead: Leaf) -> Node | None:
    """Return Σ wᵢEᵢ for an equation Σ wᵢEᵢ' + … = 0, scaled so that the leading weight is 1."""
    graph = equation.graph
    fluxes = {
        leaf: operands[leaf[1]]
        for leaf in sorted(leaf for leaf in equation.leaves if leaf[0] == "held")
        if _may_jump(operands[leaf[1]]) or lead in operands[leaf[1]].leaves
    }
    terms = [(steady(graph.partial(equation, leaf)), flux) for leaf, flux in fluxes.items()]
    leading = [(w, f) for w, f in terms if w is not graph.zero and lead in steady(f).leaves]
    if not leading or not any(_may_jump(flux) for _, flux in terms):
        return None
    first, flux = max(leading, key=lambda term: _may_jump(term[1]))
    if all(w.is_fixed and not is_pointwise(w) and not _holds(w) for w, _ in terms):
        return graph.derivative(equation, lambda leaf: fluxes.get(leaf, graph.zero)) / first
    return flux


def _holds(node: Node) -> bool:
    return any(leaf[0] == "held" for leaf in node.leaves)
