"""Other forms of a problem for the search. Those in a parameter s are as stated at s = 0."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.graph import Node
from fextend._symbolic.leaves import Integral, Jet, Parameter, PointValue
from fextend._symbolic.program import Expressions, Program

NAME, UNIT = "embedding", "unit of the embedding"
_ADDITIVE = (operator.add, operator.sub, operator.neg, np.real, np.imag, primitives.combination)


@dataclass(frozen=True)
class Gain:
    """Multiplies some of the nonlinear terms by exp(s)."""

    terms: frozenset[int]  # Places in ``nonlinear_terms``.
    orders: tuple[int, ...]

    def __call__(self, rows: Expressions) -> Expressions:
        terms = _terms([*rows.equations, *rows.conditions], self.orders)
        chosen, gain = {terms[k] for k in self.terms}, _parameter(rows).call(np.exp)
        rewrite = _termwise(lambda term: gain * term if term in chosen else term)
        return Expressions(
            [*map(rewrite, rows.equations)], [*map(rewrite, rows.conditions)], rows.joins
        )


@dataclass(frozen=True)
class Release:
    """Replaces one condition g = 0 by g = unit · sinh(s).

    If that moves a limit at infinity, the equations are shifted so that the new limit solves them,
    as a pressure gradient does for a far field that moves or turns.
    """

    row: int

    def __call__(self, rows: Expressions) -> Expressions:
        conditions, s = [*rows.conditions], _parameter(rows)
        graph, row = s.graph, conditions[self.row]
        shift = graph.leaf(Parameter(UNIT)) * s.call(np.sinh)
        conditions[self.row] -= shift
        leaves = [leaf for leaf in row.leaves if leaf.is_unknown]
        leaf = leaves[0] if len(leaves) == 1 and row.is_affine else None
        if not (isinstance(leaf, PointValue) and math.isinf(leaf.point)):
            return rows._replace(conditions=conditions)
        rest = graph.substitute(row, lambda node: graph.zero if node.leaf == leaf else node)
        old, new = ((level - rest) / graph.partial(row, leaf) for level in (graph.zero, shift))

        def far(equation: Node, limit: Node) -> Node:
            def settled(node: Node) -> Node:
                if node.leaf == leaf.of:
                    return limit
                return graph.zero if isinstance(node.leaf, Jet) and node.leaf.order else node

            return graph.substitute(equation, settled)

        equations = [each - far(each, new) + far(each, old) for each in rows.equations]
        return rows._replace(equations=equations, conditions=conditions)


@dataclass(frozen=True)
class Viscosity:
    """Multiplies each unknown's highest derivative by exp(s), which widens every layer."""

    orders: tuple[int, ...]

    def __call__(self, rows: Expressions) -> Expressions:
        gain = _parameter(rows).call(np.exp)
        highest = {Jet(i, order) for i, order in enumerate(self.orders) if order}

        def magnified(node: Node) -> Node:
            return gain * node if node.leaf in highest else node

        return rows._replace(equations=[r.graph.substitute(r, magnified) for r in rows.equations])


@dataclass(frozen=True)
class Exponential:
    """Puts exp(v) in place of some unknowns."""

    unknowns: frozenset[int]

    def __call__(self, rows: Expressions) -> Expressions:
        graph = rows.equations[0].graph

        def replaced(node: Node) -> Node:
            leaf = node.leaf
            if isinstance(leaf, Integral):
                return node.over(graph.substitute(leaf.integrand, replaced))
            jet = leaf.of if isinstance(leaf, PointValue) else leaf
            if not (isinstance(jet, Jet) and jet.unknown in self.unknowns):
                return node
            jets = [Jet(jet.unknown, k) for k in range(jet.order + 1)]
            place = leaf.place if isinstance(leaf, PointValue) else ()
            v = [graph.leaf(PointValue(j, *place) if place else j) for j in jets]
            w = [v[0].call(np.exp)]
            for n in range(jet.order):  # Leibniz's rule on w′ = v′w.
                terms = (v[k + 1] * w[n - k] * float(math.comb(n, k)) for k in range(n + 1))
                w.append(sum(terms, graph.zero))
            return w[-1]

        def condition(row: Node) -> Node:
            """Write a·w + b = 0 as v = log(−b/a), which is well scaled however small w is."""
            leaves = [leaf for leaf in row.leaves if leaf.is_unknown]
            leaf = leaves[0] if len(leaves) == 1 and row.is_affine else None
            if not (isinstance(leaf, PointValue) and leaf.of in {Jet(i, 0) for i in self.unknowns}):
                return graph.substitute(row, replaced)
            rest = graph.substitute(row, lambda node: graph.zero if node.leaf == leaf else node)
            return graph.leaf(leaf) - (-rest / graph.partial(row, leaf)).call(np.log)

        equations, joins = ([graph.substitute(r, replaced) for r in part] for part in rows[::2])
        return Expressions(equations, [*map(condition, rows.conditions)], joins)


@lru_cache(maxsize=128)
def nonlinear_terms(program: Program) -> list[Node]:
    """Return the nonlinear terms that the rows add up, less any in a highest derivative."""
    return _terms([*program.unsteady.equations, *program.unsteady.conditions], program.orders)


def _terms(rows: list[Node], orders: tuple[int, ...]) -> list[Node]:
    found: list[Node] = []

    def noted(term: Node) -> Node:
        if not any(0 < jet.order == orders[jet.unknown] for jet in term.having(Jet)):
            found.append(term)
        return term

    note = _termwise(noted)
    for row in rows:
        note(row)
    return found


def _termwise(replace: Callable[[Node], Node]) -> Callable[[Node], Node]:
    """Return a function that rebuilds a linear combination, replacing each nonlinear term once."""
    done: dict[Node, Node] = {}

    def rebuilt(root: Node) -> Node:
        waiting = [root]
        while waiting:
            node = waiting[-1]
            if node.is_affine or not _is_combination(node):
                if node not in done:
                    done[node] = node if node.is_affine else replace(node)
            elif parts := [part for part in node.arguments if part not in done]:
                waiting += parts
                continue
            else:
                done[node] = node.on([done[part] for part in node.arguments])
            waiting.pop()
        return done[root]

    return rebuilt


def _is_combination(node: Node) -> bool:
    if node.function is operator.mul:
        return any(part.is_fixed for part in node.arguments)
    if node.function is operator.truediv:
        return node.arguments[1].is_fixed
    return node.function in _ADDITIVE


def _parameter(rows: Expressions) -> Node:
    return rows.equations[0].graph.leaf(Parameter(NAME))
