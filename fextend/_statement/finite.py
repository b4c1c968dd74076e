"""Refusing a NaN, an infinity or a division by zero that leaves a row without a value.

u / np.inf has a value, and so has a row whose NaN is in a branch of ``np.where`` that is not taken.
"""

import cmath
from typing import Any

import numpy as np

from fextend._plots.common import listed
from fextend._statement.model import Model
from fextend._statement.scipy_advice import advice_for
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.leaves import Coefficient, Constant, Leaf

# The values of the unknowns at which the rows are tried.
TRIAL_VALUES = np.array([-300, -0.7, 0.0, 0.3, 1.0, 2.1, 300])


def check_finite(model: Model) -> None:
    """Raise an error for a row that is finite only once its suspect numbers are replaced by 1."""
    if not (suspects := _suspects(model)):
        return
    program, width = model.program, 2 if model.is_complex else 1
    equations, conditions, _ = program.unsteady
    rows = Kernel([*equations, *conditions, *program.pointwise.outputs[len(equations) :]])
    inputs = dict.fromkeys(rows.leaves, TRIAL_VALUES) | model.constants
    with np.errstate(all="ignore"):
        stated, mended = (
            np.isfinite(np.broadcast_arrays(TRIAL_VALUES, *rows(inputs | numbers))[1:])
            for numbers in (suspects, dict.fromkeys(suspects, np.float64(1)))
        )
    names = [repr(name) for name, value in model.parameters.items() if _is_not_finite(value)]
    # An infinite parameter must have a limit everywhere. Other code may mark a range with NaN.
    is_lost = (mended & ~stated).any(axis=1) & (bool(names) | ~stated.any(axis=1))
    if not is_lost.any():
        return
    row, first = int(is_lost.argmax()) // width, len(equations) // width
    if row < first:
        where = f"Entry {row + 1} of {advice_for(model.problem.equation).equation}"
    elif row < first + model.stated_conditions:
        where = f"Entry {row - first + 1} of bc"
    else:
        where = "An integral or a point value"
    remedy = "Check its numbers, and what it divides by."
    raise ValueError(
        f"{where} is infinite or not a number (NaN). "
        + (f"Give a finite value for {listed(names)}." if names else remedy)
    )


def _suspects(model: Model) -> dict[Leaf, Any]:
    """Return the numbers and coefficients that are nowhere finite, and the divisors that are 0."""
    suspects: dict[Leaf, Any] = {}
    for recorded in (model._equation, model._bc):
        side, zeros = recorded.call.caller.label, set()
        for slot, value in enumerate(recorded.recording.values):
            if value.ndim:
                if not cmath.isfinite(value[0]) and not np.isfinite(value).any():
                    suspects[Coefficient(slot, 0)] = value[0]
            elif not cmath.isfinite(value):
                suspects[Constant(side, slot)] = value
            elif not value:
                zeros.add(slot)
        entries = recorded.recording.entries
        for entry in entries if zeros else ():
            if entry[:2] == ("call", np.divide):
                match entries[entry[3]]:
                    case ("constant", slot, _) if slot in zeros:
                        suspects[Constant(side, slot)] = np.float64(0)
    return suspects


def _is_not_finite(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_not_finite, value))
    if not isinstance(value, float | complex | np.number | np.ndarray):
        return False
    return np.asarray(value).dtype.kind in "fc" and not np.isfinite(value).all()
