"""Families of problems in one parameter s, each of which is the stated problem at s = 0."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.graph import Node
from fextend._symbolic.leaves import Jet, Parameter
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
    """Replaces one condition g = 0 by g = unit · sinh(s)."""

    row: int

    def __call__(self, rows: Expressions) -> Expressions:
        conditions, s = [*rows.conditions], _parameter(rows)
        conditions[self.row] -= s.graph.leaf(Parameter(UNIT)) * s.call(np.sinh)
        return rows._replace(conditions=conditions)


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
