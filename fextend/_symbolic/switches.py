"""Switches: the places where an equation changes its form with the sign of a function g(x, u).

A *jump* (a comparison, ``sign``, ``heaviside``) changes the equation's value there, and a *kink*
(``abs``, ``maximum``, ``minimum``) only its slope. Two rewritings make either smooth. *Freezing*
takes the sign of g from the leaf ``Side``, which is fixed on each panel. *Smoothing* spreads
each jump over a band of values of g.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fextend._symbolic import primitives
from fextend._symbolic.graph import Node, fold, in_order
from fextend._symbolic.leaves import Leaf, Parameter, Side
from fextend._symbolic.lowering import is_pointwise

# The half-width of a smoothed jump, as a share of the largest |g|.
WIDTH = Parameter("<smoothing>")

_ABOVE, _BELOW = (np.greater, np.greater_equal), (np.less, np.less_equal)
_LARGER, _SMALLER = (np.maximum, np.fmax), (np.minimum, np.fmin)
_OF_TWO = (*_ABOVE, *_BELOW, *_LARGER, *_SMALLER, primitives.is_maximum, primitives.is_minimum)
_STATED_JUMPS = (*_ABOVE, *_BELOW, np.sign, np.heaviside, np.copysign)
_JUMPS = (*_STATED_JUMPS, *primitives.KINK_SLOPES)
_ROUNDINGS = (np.floor, np.ceil, np.rint, np.trunc, np.floor_divide, np.remainder, np.fmod)
_SWITCHES = frozenset([*_JUMPS, *_LARGER, *_SMALLER, np.absolute, np.fabs])


class Switch(NamedTuple):
    """A function g, and how the equations depend on its sign."""

    argument: Node
    is_jump: bool
    is_root: bool  # Its unknowns stand under a fractional power, so they can die out gently.
    is_abrupt: bool  # Newton's method needs it smoothed: it is a root, or a jump as stated.

    @property
    def size(self) -> Node:
        """The sum of the magnitudes of g's terms. It has no abs, which would be frozen too."""
        g = self.argument
        terms = g.arguments if g.function in (operator.add, operator.sub) else (g,)
        return sum((term.call(np.hypot, 0.0) for term in terms), g.graph.zero)


def find_switches(roots: list[Node]) -> list[Switch]:
    """Return the switches in some expressions and their integrands, one for each g."""
    nodes, uses = _with_integrands(roots), dict[Node, set[Any]]()
    for node in nodes:
        if (g := _argument(node)) is not None:
            uses.setdefault(g, set()).add(node.function)
    under_roots = {_under_root(node) for node in nodes} if uses else set()
    switches = []
    for g, functions in uses.items():
        is_root = _unknowns(g) in under_roots
        is_abrupt = is_root or not functions.isdisjoint(_STATED_JUMPS)
        switches.append(Switch(g, not functions.isdisjoint(_JUMPS), is_root, is_abrupt))
    return switches


def _with_integrands(roots: list[Node]) -> list[Node]:
    nodes = in_order(roots)
    inner = [node.integrand for node in nodes if node.integrand]
    return nodes + _with_integrands(inner) if inner else nodes


def _under_root(node: Node) -> frozenset[Leaf] | None:
    is_root = node.function is primitives.clamped_power and not node.is_complex
    return _unknowns(node.arguments[0]) if is_root else None


def _unknowns(node: Node) -> frozenset[Leaf]:
    return frozenset(leaf for leaf in node.leaves if leaf.is_unknown)


def frozen(root: Node, switches: list[Switch]) -> Node:
    """Return an expression in which each switch takes the branch that its side says."""
    places = {switch.argument: k for k, switch in enumerate(switches)}

    def of_call(node: Node, parts: list[Node]) -> Node:
        if (k := places.get(_argument(node))) is None:  # type: ignore[arg-type]
            return node.on(parts)
        side, function = node.graph.leaf(Side(k)), node.function
        if function in _LARGER or function in _SMALLER:
            is_first = side.call(np.greater_equal if function in _LARGER else np.less_equal, 0.0)
            return is_first.call(np.where, *parts)
        if function in _OF_TWO:
            return side.call(function, 0.0)
        if function is np.copysign:
            return parts[0].call(function, side)
        return side.call(function, *parts[1:]) if function in _JUMPS else side * parts[0]

    return _rewritten(root, of_call)


def smoothed(root: Node, switches: list[Switch]) -> Node:
    """Return an expression with a sigmoid for each jump, and a finite slope for a switch's root.

    Logic becomes that of probabilities.
    """
    graph, fuzzy = root.graph, set[Node]()
    guarded = {_unknowns(switch.argument) for switch in switches}

    def band(g: Node) -> Node:
        return graph.leaf(WIDTH) * g.call(primitives.largest).call(primitives.frozen)

    def of_call(node: Node, parts: list[Node]) -> Node:
        function, a, b = node.function, parts[0], parts[-1]
        if function in _STATED_JUMPS and _argument(node) is not None:
            g = a - b if function in _OF_TWO else b if function is np.copysign else a
            sign = g / g.call(np.hypot, band(g))  # Unlike tanh, it has a slope far from the jump.
            if function is np.sign or function is np.copysign:
                return sign if function is np.sign else sign * a.call(np.absolute)
            new = 0.5 * (1 - sign if function in _BELOW else 1 + sign)
        elif function is np.where and a in fuzzy:
            return _blend(*parts)
        elif _under_root(node) in guarded:
            gentle = a * a.call(np.hypot, band(a) * graph.leaf(WIDTH)).call(function, b - 1)
            return (b * (1 - b)).call(np.greater, 0.0).call(np.where, gentle, node.on(parts))
        elif function in _LOGIC and not fuzzy.isdisjoint(parts):
            new = _LOGIC[function](*parts)
        else:
            return node.on(parts)
        fuzzy.add(new)
        return new

    return _rewritten(root, of_call)


def stepped_parts(roots: list[Node]) -> list[Node]:
    """Return those of some expressions, and of their integrands, that have a jump."""
    integrands = [node.integrand for node in _with_integrands(roots) if node.integrand]
    return [part for part in dict.fromkeys([*roots, *integrands]) if has_jump(part)]


def height(root: Node, switch: Switch) -> Node:
    """Return an expression's branch for g > 0 less that for g < 0."""
    graph, branches = root.graph, frozen(root, [switch])

    def branch(side: Node) -> Node:
        return graph.substitute(branches, lambda n: side if isinstance(n.leaf, Side) else n)

    return branch(graph.one) - branch(-graph.one)


def has_jump(root: Node) -> bool:
    """Whether an expression can jump where the solution does not."""
    return any(switch.is_jump for switch in find_switches([root]))


def rounds_unknown(roots: list[Node]) -> bool:
    """Whether some expressions round an unknown. That has endless steps, and is no switch."""
    return any(
        node.function in _ROUNDINGS and not node.is_fixed
        for node in _with_integrands(roots)
        if node.arguments
    )


_LOGIC: dict[Any, Callable[..., Node]] = {
    primitives.holds: lambda a: a,
    np.logical_not: lambda a: 1 - a,
    np.logical_and: lambda a, b: a * b,
    np.logical_or: lambda a, b: a + b - a * b,
    np.logical_xor: lambda a, b: a + b - 2 * a * b,
}


def _blend(weight: Node, first: Node, second: Node) -> Node:
    """Mix two branches. One that varies may be wild or undefined away from the switch."""
    if not (first.is_fixed and second.is_fixed):
        weight = (1.25 * weight - 0.125).call(np.maximum, 0.0).call(np.minimum, 1.0)
        weight = weight * weight * (3 - 2 * weight)
    first, second = (
        own.call(np.isfinite).call(np.logical_and, share).call(np.where, own, other)
        for own, other, share in ((first, second, weight), (second, first, 1 - weight))
    )
    return weight * first + (1 - weight) * second


def _argument(node: Node) -> Node | None:
    """Return g, if a node is a switch whose place depends on the solution."""
    if not node.arguments or node.function not in _SWITCHES:
        return None
    first, last = node.arguments[0], node.arguments[-1]
    g = first - last if node.function in _OF_TWO else first
    g = last if node.function is np.copysign else g
    return None if g.is_fixed or g.is_complex or not is_pointwise(g) else g


def _rewritten(root: Node, of_call: Callable[[Node, list[Node]], Node]) -> Node:
    def of_leaf(node: Node) -> Node:
        return node.over(_rewritten(node.integrand, of_call)) if node.integrand else node

    return fold(root, of_leaf, of_call)
