"""The derivative of each pointwise function."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from fextend._symbolic.primitives import (
    KINK_SLOPES,
    Difference,
    Output,
    clamped_power,
    combination,
    frozen,
    holds,
    power_slope,
    slope_of_abs,
)

# The graph is built on these rules, which use only the arithmetic of its nodes.
Node = Any
# A rule takes the function's value f and its arguments. None stands for a numerical derivative.
Rule = Callable[..., Any] | None

_GAUSS = 2 / math.sqrt(math.pi)
_STEPS = (holds, np.sign, np.heaviside, np.floor, np.ceil, np.rint, np.trunc, np.floor_divide)


def partial_derivative(node: Node, position: int) -> Node:
    """Return the derivative of a call with respect to its argument at ``position``."""
    graph, function = node.graph, node.function
    if function in _STEPS + KINK_SLOPES or function is frozen or result_kind(function) == "b":
        return graph.zero
    if function is combination:
        return node.arguments[position - len(node.arguments) // 2]
    rules = _RULES.get(function)
    rule = rules[position] if isinstance(rules, tuple) else rules
    if rule is None:
        difference = Difference(function, position)
        return graph.call(difference, *node.arguments, is_complex=node.is_complex)
    return graph.one.call(operator.mul, rule(node, *node.arguments))


@lru_cache(maxsize=1024)
def result_kind(function: Any) -> str | None:
    """Return the kind of dtype that a function gives for real numbers, if it takes them."""
    ufunc, output = (
        (function.ufunc, function.index) if isinstance(function, Output) else (function, 0)
    )
    if not isinstance(ufunc, np.ufunc):
        return "f"
    try:
        dtypes = ufunc.resolve_dtypes((np.dtype(float),) * ufunc.nin + (None,) * ufunc.nout)
    except TypeError:
        return None
    return dtypes[ufunc.nin + output].kind


def _order_rule(function: Any, sign: float, other: float) -> tuple[Rule, Rule]:
    """Bessel functions differentiate to their neighbours in order."""

    def rule(_: Node, v: Node, z: Node) -> Node:
        return 0.5 * (sign * (v - 1).call(function, z) + other * (v + 1).call(function, z))

    return None, rule


def _root(a: Node) -> Node:
    return a.call(np.sqrt)


_AIRY = [Output(special.airy, k) for k in range(4)]

_RULES: dict[Any, Rule | tuple[Rule, ...]] = {
    operator.mul: (lambda f, a, b: b, lambda f, a, b: a),
    operator.truediv: (lambda f, a, b: 1 / b, lambda f, a, b: -f / b),
    clamped_power: (
        lambda f, a, b: a.call(power_slope, b - 1, b),
        lambda f, a, b: f.call(special.xlogy, a),
    ),
    power_slope: (
        lambda f, a, b, c: a.call(power_slope, b - 1, b * c),
        lambda f, a, b, c: f.call(special.xlogy, a),
        lambda f, a, b, c: a.call(power_slope, b, 1),
    ),
    np.absolute: lambda f, a: a.call(slope_of_abs),
    np.sqrt: lambda f, a: 0.5 / f,
    np.cbrt: lambda f, a: 1 / (3 * f * f),
    np.exp: lambda f, a: f,
    np.exp2: lambda f, a: math.log(2) * f,
    np.expm1: lambda f, a: a.call(np.exp),
    np.log: lambda f, a: 1 / a,
    np.log2: lambda f, a: 1 / (math.log(2) * a),
    np.log10: lambda f, a: 1 / (math.log(10) * a),
    np.log1p: lambda f, a: 1 / (1 + a),
    np.sin: lambda f, a: a.call(np.cos),
    np.cos: lambda f, a: -a.call(np.sin),
    np.tan: lambda f, a: 1 + f * f,
    np.arcsin: lambda f, a: 1 / _root(1 - a * a),
    np.arccos: lambda f, a: -1 / _root(1 - a * a),
    np.arctan: lambda f, a: 1 / (1 + a * a),
    np.sinh: lambda f, a: a.call(np.cosh),
    np.cosh: lambda f, a: a.call(np.sinh),
    np.tanh: lambda f, a: 1 - f * f,
    np.arcsinh: lambda f, a: 1 / _root(1 + a * a),
    np.arccosh: lambda f, a: 1 / (_root(a - 1) * _root(a + 1)),
    np.arctanh: lambda f, a: 1 / (1 - a * a),
    np.deg2rad: lambda f, a: math.pi / 180,
    np.radians: lambda f, a: math.pi / 180,
    np.rad2deg: lambda f, a: 180 / math.pi,
    np.degrees: lambda f, a: 180 / math.pi,
    np.arctan2: (lambda f, a, b: b / (a * a + b * b), lambda f, a, b: -a / (a * a + b * b)),
    np.hypot: (lambda f, a, b: a / f, lambda f, a, b: b / f),
    np.logaddexp: (lambda f, a, b: (a - f).call(np.exp), lambda f, a, b: (b - f).call(np.exp)),
    np.remainder: (lambda f, a, b: 1, lambda f, a, b: -a.call(np.floor_divide, b)),
    np.copysign: (lambda f, a, b: (a * b).call(np.sign), lambda f, a, b: 0),
    special.erf: lambda f, a: _GAUSS * (-a * a).call(np.exp),
    special.erfc: lambda f, a: -_GAUSS * (-a * a).call(np.exp),
    special.erfi: lambda f, a: _GAUSS * (a * a).call(np.exp),
    special.erfcx: lambda f, a: 2 * a * f - _GAUSS,
    special.erfinv: lambda f, a: (f * f).call(np.exp) / _GAUSS,
    special.dawsn: lambda f, a: 1 - 2 * a * f,
    special.wofz: lambda f, a: 1j * _GAUSS - 2 * a * f,
    special.ndtr: lambda f, a: (-0.5 * a * a).call(np.exp) / math.sqrt(2 * math.pi),
    special.expit: lambda f, a: f * (-a).call(special.expit),
    special.logit: lambda f, a: 1 / (a * (1 - a)),
    special.expi: lambda f, a: a.call(np.exp) / a,
    special.exp1: lambda f, a: -(-a).call(np.exp) / a,
    special.expm1: lambda f, a: a.call(np.exp),
    special.log1p: lambda f, a: 1 / (1 + a),
    special.cbrt: lambda f, a: 1 / (3 * f * f),
    special.xlogy: (lambda f, a, b: b.call(np.log), lambda f, a, b: a / b),
    special.gamma: lambda f, a: f * a.call(special.psi),
    special.gammaln: lambda f, a: a.call(special.psi),
    special.loggamma: lambda f, a: a.call(special.psi),
    special.j0: lambda f, a: -a.call(special.j1),
    special.y0: lambda f, a: -a.call(special.y1),
    special.i0: lambda f, a: a.call(special.i1),
    special.k0: lambda f, a: -a.call(special.k1),
    special.j1: lambda f, a: 0.5 * (a.call(special.j0) - a.graph.call(special.jv, 2, a)),
    special.y1: lambda f, a: a.call(special.y0) - f / a,
    special.i1: lambda f, a: 0.5 * (a.call(special.i0) + a.graph.call(special.iv, 2, a)),
    special.k1: lambda f, a: -a.call(special.k0) - f / a,
    special.jv: _order_rule(special.jv, 1, -1),
    special.yv: _order_rule(special.yv, 1, -1),
    special.iv: _order_rule(special.iv, 1, 1),
    special.kv: _order_rule(special.kv, -1, -1),
    special.ellipe: lambda f, a: (f - a.call(special.ellipk)) / (2 * a),
    special.ellipk: lambda f, a: (a.call(special.ellipe) / (1 - a) - f) / (2 * a),
    _AIRY[0]: lambda f, a: a.call(_AIRY[1]),
    _AIRY[1]: lambda f, a: a * a.call(_AIRY[0]),
    _AIRY[2]: lambda f, a: a.call(_AIRY[3]),
    _AIRY[3]: lambda f, a: a * a.call(_AIRY[2]),
}
