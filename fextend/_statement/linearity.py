"""Whether a problem is a linear eigenvalue problem, read from what its functions compute."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fextend._statement.calls import RecordedCall


@dataclass(frozen=True)
class Eigenproblem:
    """A problem that is linear and homogeneous in its unknowns, and polynomial in its parameter.

    ``amplitude`` is the place in ``bc`` of the one condition that is not homogeneous, if any.
    """

    degree: int
    amplitude: int | None


class _Degrees(NamedTuple):
    """The degrees of a polynomial's terms in the unknowns, and its degree in the parameter."""

    unknowns: frozenset[int]  # Empty for zero.
    parameter: int = 0


_ZERO, _FIXED = _Degrees(frozenset()), _Degrees(frozenset({0}))


def eigenproblem(equation: RecordedCall, bc: RecordedCall, is_complex: bool) -> Eigenproblem | None:
    """Describe a problem with one free parameter, if that parameter is an eigenvalue."""
    equations, conditions = _outputs(equation, is_complex), _outputs(bc, is_complex)
    linear = [row for row in [*equations, *conditions] if row and row.unknowns <= {1}]
    others = [k for k, row in enumerate(conditions) if row not in linear]
    degree = max((row.parameter for row in linear), default=0)
    if not degree or len(others) > 1 or any(row not in linear for row in equations):
        return None
    # A condition whose terms all have one degree holds for every multiple of a mode, or for none.
    if others and (row := conditions[others[0]]) and len(row.unknowns) < 2:
        return None
    return Eigenproblem(degree, others[0] if others else None)


def _outputs(recorded: RecordedCall, is_complex: bool) -> list[_Degrees | None]:
    """Return the degrees of each output, or None for one that is not a polynomial."""
    found: list[Any] = []
    numbers: dict[int, Any] = {}
    for index, entry in enumerate(recorded.structure.entries):
        match entry:
            case ("unknown", *_):
                found.append(_Degrees(frozenset({1})))
            case ("free", _):
                found.append(_Degrees(frozenset({0}), 1))
            case ("constant", slot, _):
                numbers[index] = recorded.recording.values[slot]
                found.append(_FIXED if numbers[index] else _ZERO)
            case ("dt", _):
                found.append(_ZERO)
            case ("diff" | "at" | "integral" | "operator", operand, *_):
                found.append(found[operand])
            case ("combination", _, _, *operands):
                total: _Degrees | None = _ZERO
                for k in operands:
                    total = _call(np.add, [total, found[k]], is_complex)
                found.append(total)
            case ("power", base, exponent):
                found.append(_power(found[base], exponent))
            case ("call", np.power, base, exponent) if exponent in numbers:
                found.append(_power(found[base], numbers[exponent]))
            case ("call", function, *operands):
                found.append(_call(function, [found[k] for k in operands], is_complex))
            case _:
                found.append(None if entry[0] in ("opaque", "maximum") else _FIXED)
    return [found[index] for index in recorded.structure.outputs]


def _call(function: Any, operands: Sequence[Any], is_complex: bool) -> _Degrees | None:
    if None in operands:
        return None
    first, last = operands[0], operands[-1]
    if function is np.where and first in (_ZERO, _FIXED):
        return _call(np.add, operands[1:], is_complex)
    if function in (np.add, np.subtract):
        return _Degrees(first.unknowns | last.unknowns, max(first.parameter, last.parameter))
    if function in (np.multiply, np.square):
        return _product(first, last)
    is_identity = function is np.positive or (function in (np.real, np.conj) and not is_complex)
    if is_identity or function is np.negative or (function is np.divide and last == _FIXED):
        return _Degrees(*first)
    return _FIXED if all(operand in (_ZERO, _FIXED) for operand in operands) else None


def _product(a: _Degrees, b: _Degrees) -> _Degrees:
    terms = frozenset(j + k for j in a.unknowns for k in b.unknowns)
    return _Degrees(terms, a.parameter + b.parameter) if terms else _ZERO


def _power(base: _Degrees | None, exponent: Any) -> _Degrees | None:
    if base in (_ZERO, _FIXED) or exponent == 0:
        return _FIXED
    if base is None or exponent.imag or exponent.real < 0 or exponent.real % 1:
        return None
    # The lowest and highest terms are enough to tell what is homogeneous.
    times = int(exponent.real)
    return _Degrees(frozenset(times * k for k in base.unknowns), times * base.parameter)
