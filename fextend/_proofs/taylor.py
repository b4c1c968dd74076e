"""Taylor coefficients of formulas, and of their derivatives in given directions, in balls.

Arrays of states have the axes (component, 1 + m, batch). Column 0 holds the values y, and the other
m columns hold tangent vectors v, for which a formula f gives Df(y)·v.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from fextend._proofs.balls import Ball, dot, zeros
from fextend._proofs.formulas import (
    FUNCTIONS,
    Formula,
    derivative,
    enclose,
    in_order,
    operate,
    slope,
    variable,
)

# The degree of a series that does not end.
ENDLESS = 10**6


class _Instruction(NamedTuple):
    operation: str
    operands: tuple[int, ...]
    detail: Ball | int | None  # A constant, a component, or the place of a function's slope.
    degree: int  # All higher coefficients are zero.
    is_tangent: bool


class Tape:
    """Formulas in the variables ("s",) and ("y", i), as a list of operations.

    All results are undefined unless each of the ``guards`` is defined too.
    """

    def __init__(self, formulas: Sequence[Formula], guards: Sequence[Formula] = ()) -> None:
        keys = frozenset().union(*(formula.variables for formula in formulas))
        directions = {key: variable("v", key[1]) for key in keys if key[0] == "y"}
        tangents = [derivative(formula, directions) for formula in formulas]
        parts = in_order([*formulas, *tangents])
        while True:  # The slopes of the functions, and of those in the slopes.
            slopes = {p: slope(p) for p in parts if p.operation in FUNCTIONS and p.variables}
            count, parts = len(parts), in_order([*parts, *slopes.values()])
            if len(parts) == count:
                break
        expanded, parts = set(parts), in_order([*parts, *guards])
        places = {part: place for place, part in enumerate(parts)}
        self._instructions: list[_Instruction] = []
        for part in parts:
            operands = tuple(places[operand] for operand in part.operands)
            degrees = [self._instructions[place].degree for place in operands]
            operation, degree = part.operation, ENDLESS
            detail: Ball | int | None = places[slopes[part]] if part in slopes else None
            if not part.variables:
                operation, degree, detail = "constant", 0, enclose(part)[None, None]
            elif part.operation == "variable":
                operation, detail = part.value[0], part.value[-1]
                degree = 1 if operation == "s" else ENDLESS
            elif part not in expanded:  # Of a guard, only the value is wanted.
                degree = 0
            elif operation not in FUNCTIONS:
                degree = max(degrees) if operation == "add" else min(sum(degrees), ENDLESS)
            is_tangent = any(key[0] == "v" for key in part.variables)
            self._instructions.append(_Instruction(operation, operands, detail, degree, is_tangent))
        self._outputs = [(places[f], places[t]) for f, t in zip(formulas, tangents, strict=True)]
        self._guards = [places[guard] for guard in guards]
        self.size = len(parts)

    def __call__(self, y: Ball, s: Ball | None = None) -> Ball:
        """Enclose the formulas and their tangents over boxes of states."""
        return next(self.coefficients(zeros(1, 1, 1) if s is None else s[None, None], y[None]))

    def coefficients(self, s: Ball, y: Ball) -> Iterator[Ball]:
        """Yield the formulas' coefficients of t⁰, t¹, …, when s and y are these series in t.

        The k-th reads y only up to y[k], so the caller may fill y in as it goes. For a product,
        (ab)ₖ = Σ aⱼ·bₖ₋ⱼ. For g(z), differentiating gives k·gₖ = Σ j·zⱼ·g′(z)ₖ₋ⱼ over j = 1 … k.
        """
        terms, _, columns, batch = y.mid.shape
        todo = [(p, i) for p, i in enumerate(self._instructions) if columns > 1 or not i.is_tangent]
        series: dict[int, Ball] = {}
        values: dict[int, Ball] = {}
        for place, (operation, operands, detail, degree, _) in todo:
            if isinstance(detail, Ball):
                series[place] = detail[None]
            elif operation == "s":
                series[place] = s
            elif not operands:
                series[place] = y[:, detail, :1] if operation == "y" else y[:, detail, 1:]
            else:
                value = operate(operation, *(values[operand] for operand in operands))
                series[place] = zeros(min(degree + 1, terms), *value.mid.shape)
                series[place][0] = value
            values[place] = series[place][0]
        is_defined = np.ones((1, batch), bool)
        for place in self._guards:
            is_defined &= values[place].is_defined
        todo = [(p, i) for p, i in todo if i.operands and i.degree]
        weighted = {p: zeros(*series[p].mid.shape) for p, i in todo if i.operation in FUNCTIONS}
        for k in range(terms):
            for place, (operation, operands, detail, degree, _) in todo if k else ():
                if k > degree:
                    continue
                a, b = series[operands[0]], series[operands[-1]]
                if operation == "add":
                    term = a[k] if k >= len(b) else b[k] if k >= len(a) else a[k] + b[k]
                elif operation == "multiply":
                    term = _convolution(a, b, 0, k)
                else:
                    if k < len(a):
                        weighted[place][k] = a[k] * k
                    assert isinstance(detail, int)
                    term = _convolution(weighted[place][: len(a)], series[detail], 1, k) * inverse(
                        k
                    )
                series[place][k] = term
            result = zeros(len(self._outputs), columns, batch)
            for row, (output, tangent) in enumerate(self._outputs):
                if k < len(series[output]):
                    result[row, :1] = series[output][k]
                if columns > 1 and k < len(series[tangent]):
                    result[row, 1:] = series[tangent][k]
            yield result if is_defined.all() else result.only_if(is_defined)


def _convolution(a: Ball, b: Ball, first: int, k: int) -> Ball:
    """Return Σ aⱼ·bₖ₋ⱼ over j = first … k, where a series is zero past its length."""
    first, last = max(first, k - len(b) + 1), min(k, len(a) - 1)
    if first == last:
        return a[first] * b[k - first]
    return dot(a[first : last + 1], b[k - first : k - last - 1 if last < k else None : -1])


@cache
def inverse(k: int) -> Ball:
    """Enclose 1/k."""
    return Ball.rational(Fraction(1, k))


def with_identity(y: Ball) -> Ball:
    """Give states of shape (n, batch) the unit vectors as tangents, which yields Jacobians."""
    n, batch = y.mid.shape
    states = zeros(n, 1 + n, batch)
    states[:, 0], states.mid[:, 1:] = y, np.eye(n)[:, :, None]
    return states


def jacobians(states: Ball) -> Ball:
    """Return the tangents as a stack of matrices, with the batch first."""
    return states[:, 1:].apply(lambda part: part.transpose(2, 0, 1))
