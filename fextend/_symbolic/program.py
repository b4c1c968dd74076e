"""The compiled form of a problem, shared by all problems of the same structure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._symbolic import primitives, switches
from fextend._symbolic.graph import Node, in_order, where_taken
from fextend._symbolic.joins import continuous_quantities
from fextend._symbolic.kernel import Kernel, Rows
from fextend._symbolic.leaves import (
    Coefficient,
    Drives,
    Impulse,
    Integral,
    Jet,
    Leaf,
    Operator,
    PointValue,
    Saltation,
    Scalar,
    Side,
    X,
)
from fextend._symbolic.lowering import Lowering, x_derivative
from fextend._symbolic.polynomial import coefficient
from fextend._symbolic.structure import Structure
from fextend._symbolic.time_derivatives import growth_term, steady, time_order
from fextend._types import Array

_ABSENT = -(10**6)


class Expressions(NamedTuple):
    """The rows of a problem, with their time derivatives."""

    equations: list[Node]
    conditions: list[Node]
    joins: list[Node]


class Switching(NamedTuple):
    """What it takes to find a program's switch points, and to see what moving them does."""

    is_jump: Array  # These are as in ``Switch``: two for each, and the third for any.
    is_root: Array
    is_abrupt: bool
    arguments: Kernel  # Each switch's g, and then the size of its terms.
    # In a frozen program: the slope of each g, that of each joined quantity, and each integrand.
    slopes: Kernel


@dataclass(frozen=True, eq=False)
class Program:
    """A real system in unknown functions and unknown numbers.

    The numbers are the free parameters, then one for each integral or point value that stands
    inside a function of x. Each of those is defined by a condition after the user's.
    """

    orders: tuple[int, ...]
    signature: Array  # By equation and unknown, the highest derivative; very negative if absent.
    matched: tuple[int, ...]  # The unknown that each equation determines.
    vectors: tuple[str, ...]  # The name of the vector that each unknown is in, or else empty.
    scalars: int
    pointwise: Rows  # The equations, then the integrands.
    conditions: Rows
    joins: Rows
    integrals: tuple[Integral, ...]
    operators: dict[Operator, Rows]  # Each integral operator's integrand, after those nested in it.
    shortfalls: Kernel  # How far each fractional power is out of its range.
    implicit: tuple[int, ...]  # The unknowns whose highest derivative enters nonlinearly.
    inner_values: int
    conditions_needed: int
    leaves: frozenset[Leaf]
    time_order: int  # That of the highest time derivative, which is zero in all the rows above.
    unsteady: Expressions
    lifted: frozenset[tuple[int, float]] = frozenset()  # Each unknown and point where it may jump.
    switching: Switching | None = None
    is_frozen: bool = False
    power: int = 0  # That of σ, in one of the ``growth_terms``.
    stepped_stores: tuple[Node, ...] = ()  # What has a time derivative taken of it, and a jump.

    @cached_property
    def is_linear(self) -> bool:
        """Whether the problem is linear in all its unknowns."""
        parts = self.pointwise, self.conditions, *self.operators.values()
        return all(rows.is_affine for rows in parts)

    @cached_property
    def point_values(self) -> list[PointValue]:
        """Every value at a point that the rows take."""
        return [leaf for leaf in self.leaves if isinstance(leaf, PointValue)]

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        """Every coefficient and derivative of one that the rows take, anywhere or at a point."""
        leaves = {*self.leaves, *(leaf.of for leaf in self.point_values)}
        return [leaf for leaf in leaves if isinstance(leaf, Coefficient)]

    @cached_property
    def has_variable(self) -> bool:
        """Whether x itself is among the inputs, as through ``u.x``."""
        return X in self.leaves or any(leaf.of == X for leaf in self.point_values)

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether x enters only through the unknowns."""
        return not (self.coefficients or self.has_variable or self.operators)

    @cached_property
    def rounds_unknown(self) -> bool:
        """Whether an unknown is rounded, which makes steps that are not located."""
        return switches.rounds_unknown([*self.pointwise.outputs, *self.conditions.outputs])

    @cached_property
    def has_step_under_kernel(self) -> bool:
        """Whether an integral operator holds a jump, whose motion the Jacobian cannot see."""
        return any(switches.has_jump(leaf.integrand) for leaf in self.operators)

    @cached_property
    def growth_terms(self) -> tuple["Program", ...]:
        """For σ, σ², …, a program whose Jacobian is that term of the linearisation on exp(σt)."""
        for node in in_order(self.unsteady.equations):
            if isinstance(jet := node.leaf, Jet) and jet.order > self.orders[jet.unknown]:
                raise ValueError(
                    "A term with dt has more x-derivatives than any steady term in that unknown, "
                    "so the steady problem's conditions do not determine its stability."
                )
        return tuple(
            replace(
                self,
                power=p,
                **_compiled(*([growth_term(n, p) for n in rows] for rows in self.unsteady)),
            )
            for p in range(1, self.time_order + 1)
        )

    @cached_property
    def latent_steps(self) -> tuple["Program", Kernel]:
        """A program that can evaluate a kernel of each g and height in the ``stepped_stores``."""
        outputs = [
            node
            for store in self.stepped_stores
            for switch in switches.find_switches([store])
            if switch.is_jump
            for node in (switch.argument, switches.height(store, switch))
        ]
        compiled = _compiled(*_at_rest(self.unsteady), also=[*self.stepped_stores, *outputs])
        return replace(self, **compiled), Kernel(outputs)

    @cached_property
    def smoothed(self) -> "Program":
        """The program with its jumps spread out, and its kinks taken for smooth."""
        found = switches.find_switches([row for rows in _at_rest(self.unsteady) for row in rows])
        unsteady = Expressions(
            *([switches.smoothed(row, found) for row in rows] for rows in self.unsteady)
        )
        compiled: dict[str, Any] = _compiled(*_at_rest(unsteady)) | {"shortfalls": Kernel([])}
        return replace(self, switching=None, unsteady=unsteady, **compiled)

    @cached_property
    def frozen(self) -> "Program":
        """The program for a mesh with an edge at each switch point, and a side on each panel.

        The true point is at δ = −g/g' from the edge. To first order, a quantity Q that is
        continuous there has a jump of δ·[Q'] at the edge, and an integral of f gains δ·[f]. So
        the joins and integrands get terms in the g that "drives" the edge. They vanish when the
        edge is in place, and let the Jacobian see it move.
        """
        if self.power:
            return replace(self, power=0).frozen.growth_terms[self.power - 1]
        found = switches.find_switches([row for rows in _at_rest(self.unsteady) for row in rows])
        equations, conditions, joins = (
            [switches.frozen(row, found) for row in rows] for rows in self.unsteady
        )
        graph, arguments = equations[0].graph, [switches.frozen(s.argument, found) for s in found]
        jumps = [graph.leaf(Drives(k)) * g for k, g in enumerate(arguments) if found[k].is_jump]
        driver, integrands = sum(jumps, graph.zero), list[Node]()

        def moved(node: Node) -> Node:
            if not (type(leaf := node.leaf) is Integral and leaf.integrand.having(Side)):
                return node
            if (integrand := steady(leaf.integrand)) not in integrands:
                integrands.append(integrand)
            impulse = graph.leaf(Impulse(integrands.index(integrand)))
            return node.over(leaf.integrand + impulse * driver)

        unsteady = Expressions(
            equations,
            [graph.substitute(row, moved) for row in conditions],
            [join + graph.leaf(Saltation(j)) * driver for j, join in enumerate(joins)],
        )
        arguments += [switches.frozen(switch.size, found) for switch in found]
        slopes = [x_derivative(steady(row)) for row in (*arguments[: len(found)], *joins)]
        slopes += integrands
        assert self.switching is not None
        return replace(
            self,
            switching=self.switching._replace(arguments=Kernel(arguments), slopes=Kernel(slopes)),
            is_frozen=True,
            unsteady=unsteady,
            **_compiled(*_at_rest(unsteady), also=[*arguments, *slopes]),
        )


@lru_cache(maxsize=128)
def rewritten(program: Program, rewrite: Callable[[Expressions], Expressions]) -> Program:
    """Return a program with other rows, in the same unknowns and of no higher order."""
    unsteady = rewrite(program.unsteady)
    rows = _at_rest(unsteady)
    switching = _switching([row for part in rows for row in part])
    return replace(program, unsteady=unsteady, switching=switching, **_compiled(*rows))


@lru_cache(maxsize=64)
def eigenvalue_term(program: Program, power: int, without: range, is_complex: bool) -> Program:
    """Return the coefficient of a power of the free parameter, with some conditions set to zero."""
    equations, conditions, joins = (
        [coefficient(steady(node), power, is_complex) for node in rows] for rows in program.unsteady
    )
    conditions = [node.graph.zero if k in without else node for k, node in enumerate(conditions)]
    return replace(program, **_compiled(equations, conditions, joins))


@lru_cache(maxsize=128)
def compile_program(
    equation: Structure, bc: Structure, names: tuple[str, ...], free: int, is_complex: bool
) -> Program:
    """Lower both recordings, find the orders, and differentiate."""
    lowering, width = Lowering(is_complex), 2 if is_complex else 1
    graph = lowering.graph
    inner: dict[Node, Node] = {}

    def as_scalar(node: Node) -> Node:
        if node.is_fixed or not isinstance(node.leaf, PointValue | Integral):
            return in_scalars(node)
        node = in_scalars(node)
        return inner.setdefault(node, graph.leaf(Scalar(width * free + len(inner))))

    def in_scalars(node: Node) -> Node:
        return node.over(graph.substitute(node.integrand, as_scalar)) if node.integrand else node

    equations = [graph.substitute(row, as_scalar) for row in _rows(lowering, equation)]
    conditions = [graph.substitute(row, in_scalars) for row in _rows(lowering, bc)]
    has_dt = any(entry[0] == "dt" for entry in (*equation.entries, *bc.entries))

    def at_rest(rows: list[Node]) -> list[Node]:
        return [steady(row) for row in rows] if has_dt else rows

    stores = switches.stepped_parts(at_rest(lowering.stored))
    stores = [graph.substitute(store, as_scalar) for store in stores]
    steady_equations = at_rest(equations)
    signature = _signature(steady_equations)
    if (signature.max(axis=1) < 0).any() and _operators(steady_equations):
        raise ValueError(
            "An equation has unknowns only under an integral. Equations of the first kind are "
            "ill-posed: differentiate a Volterra equation, or regularise by adding a small term "
            "such as 1e-6 * u."
        )
    orders, matched, freedom = _structure(signature, names, width)
    joins = continuous_quantities(lowering, equation, orders, matched)
    joins = [graph.substitute(join, as_scalar) for join in joins]
    lifted = _lifted(conditions, width)
    freedom += sum(orders[i] for i, _ in lifted)
    conditions += [scalar - value for value, scalar in inner.items()]
    steady_rows = steady_equations, at_rest(conditions), at_rest(joins)
    return Program(
        orders=tuple(orders),
        signature=signature,
        matched=tuple(matched),
        vectors=tuple(name.rpartition("[")[0] for name in names for _ in range(width)),
        scalars=width * free + len(inner),
        implicit=_implicit_unknowns(steady_equations, orders),
        inner_values=len(inner),
        conditions_needed=freedom // width + free,
        time_order=time_order([*equations, *conditions]) if has_dt else 0,
        lifted=lifted,
        stepped_stores=tuple(filter(switches.has_jump, stores)),
        unsteady=Expressions(equations, conditions, joins),
        switching=_switching([row for rows in steady_rows for row in rows]),
        **_compiled(*steady_rows),
    )


def _at_rest(expressions: Expressions) -> list[list[Node]]:
    return [[steady(row) for row in rows] for rows in expressions]


def _switching(rows: list[Node]) -> Switching | None:
    if not (found := switches.find_switches(rows)):
        return None
    arguments, is_jump, is_root, is_abrupt = zip(*found, strict=True)
    kernel = Kernel([*arguments, *(switch.size for switch in found)])
    return Switching(np.array(is_jump), np.array(is_root), any(is_abrupt), kernel, Kernel([]))


def _compiled(
    equations: list[Node], conditions: list[Node], joins: list[Node], *, also: Sequence[Node] = ()
) -> dict[str, Any]:
    integrals = [node.leaf for node in in_order(conditions) if isinstance(node.leaf, Integral)]
    pointwise = [*equations, *(leaf.integrand for leaf in integrals)]
    operators = _operators([*pointwise, *conditions, *joins, *also])
    everything = [*pointwise, *conditions, *joins, *also, *(leaf.integrand for leaf in operators)]
    stated = [*pointwise, *conditions, *(leaf.integrand for leaf in operators)]
    shortfalls = [
        node.graph.call(primitives.shortfall, *node.arguments, taken)
        for node, taken in where_taken(stated).items()
        if node.function is primitives.clamped_power and not node.is_complex
    ]
    return {
        "pointwise": Rows(pointwise),
        "conditions": Rows(conditions),
        "joins": Rows(joins),
        "integrals": tuple(integrals),
        "operators": {leaf: Rows([leaf.integrand]) for leaf in operators},
        "shortfalls": Kernel(shortfalls),
        "leaves": frozenset().union(*(node.leaves for node in everything)),
    }


def _lifted(conditions: list[Node], width: int) -> frozenset[tuple[int, float]]:
    """Return the unknowns of which a condition takes a one-sided value, each with the point."""
    return frozenset(
        (leaf.of.unknown // width * width + part, leaf.point)
        for condition in conditions
        for leaf in condition.having(PointValue)
        if isinstance(leaf.of, Jet) and leaf.side
        for part in range(width)
    )


def _operators(roots: list[Node]) -> list[Operator]:
    """Return the integral operators in some expressions, each after those in its integrand."""
    found: list[Operator] = []
    for node in in_order(roots):
        leaf = node.leaf.of if isinstance(node.leaf, PointValue) else node.leaf
        if isinstance(leaf, Operator):
            found += [*_operators([leaf.integrand]), leaf]
    return list(dict.fromkeys(found))


def _rows(lowering: Lowering, structure: Structure) -> list[Node]:
    nodes = lowering.nodes(structure)
    outputs = [nodes[index] for index in structure.outputs]
    if not lowering.is_complex and any(node.is_complex for node in outputs):
        raise TypeError(
            f"{structure.side} has complex values, but the problem is real. Pass dtype=complex "
            "to BVP, or take real parts."
        )
    return [part for node in outputs for part in lowering.parts(node)]


def _implicit_unknowns(equations: list[Node], orders: list[int]) -> tuple[int, ...]:
    highest = {Jet(i, order) for i, order in enumerate(orders)}
    implicit = {
        leaf.unknown
        for gradient in equations[0].graph.gradients(equations)
        for leaf in highest.intersection(gradient)
        if gradient[leaf].leaves & highest
    }
    return tuple(sorted(implicit))


def _signature(equations: list[Node]) -> Array:
    signature = np.full((len(equations), len(equations)), _ABSENT)
    for row, node in enumerate(equations):
        for jet in node.having(Jet):
            signature[row, jet.unknown] = max(signature[row, jet.unknown], jet.order)
    return signature


def _structure(
    signature: Array, names: tuple[str, ...], width: int
) -> tuple[list[int], list[int], int]:
    """Return each unknown's order, the unknown that each equation determines, and the total order.

    The total is the largest sum of orders over all ways to match equations to unknowns (Pryce's
    structural analysis), which can be less than the sum of the highest derivatives.
    """
    orders = signature.max(axis=0)
    for column in np.flatnonzero(orders < 0):
        name = names[column // width]
        raise ValueError(
            f"The unknown {name!r} is in no equation. Use it, or if it is a number, give it in "
            "parameters or free_parameters."
        )
    matched = np.arange(len(signature))
    if signature.trace() < orders.sum():
        from scipy.optimize import linear_sum_assignment  # Slow to import, and seldom needed.

        matched = linear_sum_assignment(signature, maximize=True)[1]
    total = int(signature[np.arange(len(signature)), matched].sum())
    if total < 0:
        raise ValueError(
            "The equations do not determine every unknown: some of them share too few unknowns. "
            "Check that each unknown has an equation of its own."
        )
    return orders.tolist(), matched.tolist(), total
