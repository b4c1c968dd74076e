"""A problem as the user wrote it: every operation, with x and the parameters as symbols too.

The solver hands the user's functions an array for x and floats for the parameters, so Python rounds
``lam / 3`` and samples ``np.sin(x)`` before either is recorded. A proof needs the formulas.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fextend._statement.calls import Call, RecordedCall
from fextend._statement.expression import Expression
from fextend._statement.recording import Recording
from fextend._statement.statement import Statement
from fextend._symbolic.structure import Entry, Structure, operands

# The two recordings do the same arithmetic, but for such shortcuts as x**2 = x*x.
AGREEMENT = 1e-11
# A prime, which is unlikely to be the length of one of the user's arrays.
SAMPLES = 211


class Written(NamedTuple):
    """One function's operations, for each component, and the numbers that they refer to."""

    structure: Structure
    values: tuple[Any, ...]


def as_written(problem: Statement) -> tuple[Written, Written]:
    """Return the equation and the conditions. Refuse code that needs plain numbers for x or u."""
    start, end = problem.domain
    x = start + (end - start) * (np.arange(SAMPLES) + 0.4) / SAMPLES
    sizes, free = tuple(map(problem.sizes.get, problem.unknowns)), tuple(problem.free_parameters)
    equation, bc = (
        _written(RecordedCall.of(Call(c, sizes, problem.parameters, free, problem.domain), x))
        for c in problem._callers
    )
    return equation, bc


def _written(plain: RecordedCall) -> Written:
    """Record with as many parameters as symbols as the code allows: ``range(n)`` needs a number."""
    call, recording = plain.call, plain.recording
    if recording.escapes:
        raise ValueError(
            f"A proof cannot enclose {call.caller.label}: it passes an unknown to a black box, "
            "such as a table or a spline, which is known only by its values. Write it as a formula."
        )
    names = [
        name
        for name, value in call.given.items()
        if call.caller.takes(name) and isinstance(value, numbers.Real) and math.isfinite(value)
    ]
    written = _with_symbols(plain, names)
    if written is None:
        written = _with_symbols(plain, [name for name in names if _with_symbols(plain, [name])])
    if written is None:
        raise ValueError(
            f"A proof cannot enclose {call.caller.label}: it has a coefficient that is a black "
            "box, known only by its values at some points, as from np.vectorize, a table or a "
            "spline. Write it as a formula, with arithmetic and NumPy's elementary functions."
        )
    return written


def _with_symbols(plain: RecordedCall, names: Iterable[str]) -> Written | None:
    """Record with x and some parameters as symbols, if that agrees with the plain one."""
    recording = Recording(plain.recording.x)
    x = Expression(recording, recording.add(("x",), True))
    given = dict(plain.call.given)
    given |= {name: Expression(recording, recording.add_value(given[name])) for name in names}
    call = replace(plain.call, given=given)
    try:
        symbolic = RecordedCall(call, recording, call.on(recording, x))
    except Exception:  # Whatever the code cannot do with a symbol.
        return None
    is_sampled = any(entry[0] == "coefficient" for entry in symbolic.structure.entries)
    if is_sampled or recording.has_table or not _agree(plain, symbolic):
        return None
    return Written(symbolic.structure, tuple(recording.values))


def _agree(plain: RecordedCall, symbolic: RecordedCall) -> bool:
    """Whether both do the same to the unknowns, and all else in them has the same values.

    Code may take another path for a symbol than for an array, and then they differ. What is an
    array in the plain recording must be a function of x in the other, or else x was sampled.
    """
    (first, known), (second, others) = _evaluated(plain), _evaluated(symbolic)
    if len(plain.structure.outputs) != len(symbolic.structure.outputs):
        return False
    pending = list(zip(plain.structure.outputs, symbolic.structure.outputs, strict=True))
    seen = set(pending)
    while pending:
        i, j = pending.pop()
        a, b = known[i], others[j]
        if a is not None and b is not None:
            size = np.max(np.abs(a), where=np.isfinite(a), initial=0.0)
            is_close = np.allclose(a, b, rtol=0, atol=AGREEMENT * size, equal_nan=True)
            if np.shape(a) != np.shape(b) or not is_close:
                return False
            continue
        (kind, parts), (other_kind, other_parts) = first[i], second[j]
        if kind != other_kind or len(parts) != len(other_parts):
            return False
        pairs = set(zip(parts, other_parts, strict=True)) - seen
        seen |= pairs
        pending += pairs
    return True


def _evaluated(recorded: RecordedCall) -> tuple[list[tuple[Entry, tuple[int, ...]]], list[Any]]:
    """Return each entry's kind and operands, and its values unless it has an unknown in it.

    The numbers inside entries, which are exponents and the weights of a matrix, follow as entries.
    """
    entries, numbers = recorded.structure.entries, recorded.recording.values
    steps: list[tuple[Entry, tuple[int, ...]]] = []
    values: list[Any] = []
    inner: list[Any] = []
    for entry in entries:
        kind, parts, own = (entry[0], *entry[2:]), tuple(operands(entry)), []
        arguments = [values[part] for part in parts]
        value: Any = None
        match entry:
            case ("x",):
                value = recorded.recording.x
            case ("constant" | "coefficient", slot, _):
                value = numbers[slot]
            case ("power", _, exponent):
                kind, own = ("call", np.power), [float(exponent)]
            case ("call", function, *_):
                kind = "call", function
            case ("combination", slot, *_):
                kind, own = ("combination",), numbers[slot : slot + len(parts)]
            case _ if not parts:
                kind = entry
        if parts and all(argument is not None for argument in arguments):
            if kind[0] == "call" and callable(kind[1]):
                value = kind[1](*arguments, *own)
            elif kind[0] == "combination":
                value = sum(weight * term for weight, term in zip(own, arguments, strict=True))
        place = len(entries) + len(inner)
        steps.append((kind, (*parts, *range(place, place + len(own)))))
        values.append(value)
        inner += own
    return steps + [(("constant",), ())] * len(inner), values + inner
