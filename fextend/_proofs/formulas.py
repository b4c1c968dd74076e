"""Real expressions in +, × and eight functions, with exact derivatives.

Equal formulas are one object. The few simplifications are identities wherever the operands are
defined. They can erase a domain, as in 0·log u = 0, so whoever builds a formula keeps each partial
function that was written as a *guard*, to be checked apart.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from fextend._proofs import elementary
from fextend._proofs.balls import Ball

_KNOWN: WeakValueDictionary[Any, "Formula"] = WeakValueDictionary()
_SERIALS = itertools.count()


class Formula:
    """An operation on earlier formulas, or a leaf with a ``value``.

    A leaf is an "exact" fraction; a "number", which is any one real within an ulp of a float; or a
    "variable", whose value is its key.
    """

    __slots__ = ("__weakref__", "operands", "operation", "serial", "value", "variables")

    def __init__(self, operation: str, operands: tuple["Formula", ...], value: Any) -> None:
        self.operation, self.operands, self.value = operation, operands, value
        self.serial = next(_SERIALS)
        own: frozenset[Any] = frozenset([value] if operation == "variable" else [])
        self.variables: frozenset[Any] = own.union(*(a.variables for a in operands))

    def __add__(self, other: "Formula | int") -> "Formula":
        other = _formula(other)
        (p, a), (q, b) = self._scaled, other._scaled
        if a is b:
            return exact(p + q) * a
        return other if not p else self if not q else _make("add", self, other)

    def __mul__(self, other: "Formula | int") -> "Formula":
        (p, a), (q, b) = self._scaled, _formula(other)._scaled
        if not p * q or a is b is ONE:
            return exact(p * q)
        product = b if a is ONE else a if b is ONE else _make("multiply", a, b)
        return product if p * q == 1 else _make("multiply", exact(p * q), product)

    def __neg__(self) -> "Formula":
        return self * -1

    def __sub__(self, other: "Formula | int") -> "Formula":
        return self + -other

    def __rsub__(self, other: int) -> "Formula":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, n: int) -> "Formula":
        if n < 2:
            return (ONE, self)[n]
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    def call(self, function: str) -> "Formula":
        """Return one of ``FUNCTIONS`` of this."""
        if function == "reciprocal" and self.operation == "exact" and self.value:
            return exact(1 / self.value)
        return _make(function, self)

    @property
    def _scaled(self) -> tuple[Fraction, "Formula"]:
        """An exact factor, and the rest."""
        if self.operation == "exact":
            return self.value, ONE
        if self.operation == "multiply" and self.operands[0].operation == "exact":
            return self.operands[0].value, self.operands[1]
        return ONE.value, self


def _make(operation: str, *operands: Formula, value: Any = None) -> Formula:
    key = operation, value, *(operand.serial for operand in operands)
    formula = _KNOWN.get(key)
    if formula is None:
        formula = _KNOWN[key] = Formula(operation, operands, value)
    return formula


def exact(value: Fraction | float) -> Formula:
    """Return a constant that is exactly this."""
    return _make("exact", value=Fraction(value))


def number(value: float) -> Formula:
    """Return a float as the user may have meant it: 0.25 exactly, but 0.1 to within an ulp."""
    if abs(value) < 2**53 and Fraction(repr(value)) == Fraction(value):
        return exact(value)
    return _make("number", value=abs(value)) * (1 if value > 0 else -1)


def variable(*key: Hashable) -> Formula:
    """Return the variable with this key."""
    return _make("variable", value=key)


def _formula(value: Formula | int) -> Formula:
    return value if isinstance(value, Formula) else exact(value)


ZERO, ONE, HALF = exact(0), exact(1), exact(0.5)


class Function(NamedTuple):
    """A function g that is analytic wherever ``enclose`` is defined, and g′(z) from z and g(z)."""

    enclose: Callable[[Ball], Ball]
    slope: Callable[[Formula, Formula], Formula]
    is_partial: bool = False


FUNCTIONS = {
    "reciprocal": Function(Ball.reciprocal, lambda z, g: -(g * g), True),
    "sqrt": Function(elementary.sqrt, lambda z, g: HALF * g.call("reciprocal"), True),
    "log": Function(elementary.log, lambda z, g: z.call("reciprocal"), True),
    "exp": Function(elementary.exp, lambda z, g: g),
    "sin": Function(elementary.sin, lambda z, g: z.call("cos")),
    "cos": Function(elementary.cos, lambda z, g: -z.call("sin")),
    "arctan": Function(elementary.arctan, lambda z, g: (1 + z * z).call("reciprocal")),
    "tanh": Function(elementary.tanh, lambda z, g: 1 - g * g),
}


def slope(call: Formula) -> Formula:
    """Return g′(z), for the formula g(z)."""
    return FUNCTIONS[call.operation].slope(call.operands[0], call)


def in_order(formulas: Iterable[Formula]) -> list[Formula]:
    """Return the formulas and all their parts, each after its operands."""
    seen: set[Formula] = set()
    pending = list(formulas)
    while pending:
        if (formula := pending.pop()) not in seen:
            seen.add(formula)
            pending += formula.operands
    return sorted(seen, key=lambda formula: formula.serial)


def substitute(formula: Formula, values: Mapping[Any, Formula]) -> Formula:
    """Return a formula with the variables of some keys replaced, all at once."""
    new: dict[Formula, Formula] = {}
    for part in in_order([formula]):
        operands = [new[operand] for operand in part.operands]
        if part.variables.isdisjoint(values):
            new[part] = part
        elif not operands:
            new[part] = values[part.value]
        elif part.operation in FUNCTIONS:
            new[part] = operands[0].call(part.operation)
        else:
            a, b = operands
            new[part] = a + b if part.operation == "add" else a * b
    return new[formula]


def derivative(formula: Formula, rates: Mapping[Any, Formula]) -> Formula:
    """Return the rate of a formula, by the chain rule, when some variables have these rates."""
    new: dict[Formula, Formula] = {}
    for part in in_order([formula]):
        if part.variables.isdisjoint(rates):
            new[part] = ZERO
        elif not part.operands:
            new[part] = rates[part.value]
        elif part.operation in FUNCTIONS:
            new[part] = slope(part) * new[part.operands[0]]
        elif part.operation == "add":
            new[part] = new[part.operands[0]] + new[part.operands[1]]
        else:
            a, b = part.operands
            new[part] = 2 * a * new[a] if a is b else new[a] * b + a * new[b]
    return new[formula]


def cancelled(product: Formula) -> Formula:
    """Return a product without the factors that it also divides by."""
    powers: Counter[Formula] = Counter({product: 1})
    for part in reversed(in_order([product])):
        if part.operation in ("multiply", "reciprocal"):
            power = powers.pop(part, 0) * (1 if part.operation == "multiply" else -1)
            for operand in part.operands:
                powers[operand] += power
    factors = ((z if n > 0 else z.call("reciprocal")) ** abs(n) for z, n in powers.items())
    return reduce(Formula.__mul__, factors, ONE)


def operate(operation: str, a: Ball, b: Ball | None = None) -> Ball:
    """Enclose one operation. The same object twice is the same number twice."""
    if b is None:
        return FUNCTIONS[operation].enclose(a)
    return a + b if operation == "add" else a.square() if a is b else a * b


def enclose(formula: Formula, values: Mapping[Any, Ball] | None = None) -> Ball:
    """Enclose a formula's range, given a ball for each variable."""
    balls: dict[Formula, Ball] = {}
    for part in in_order([formula]):
        if part.operation == "exact":
            balls[part] = Ball.rational(part.value)
        elif part.operation == "number":
            balls[part] = Ball(np.array(part.value), np.array(np.spacing(part.value)))
        elif part.operation == "variable":
            balls[part] = (values or {})[part.value]
        else:
            balls[part] = operate(part.operation, *(balls[operand] for operand in part.operands))
    return balls[formula]
