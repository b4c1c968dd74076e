"""Checking that a recording is what the user wrote.

A recording stands for the function on every grid and for every unknown. So the function is recorded
again on unlike grids, with unlike values for whatever it takes as plain numbers, and must give the
same operations, the same numbers, and the same coefficients at the points that the grids share.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fextend._statement.calls import RecordedCall
from fextend._statement.integral_kernels import sample_kernel
from fextend._statement.operands import NO_INEQUALITY, NOT_POINTWISE
from fextend._statement.recording import Recording
from fextend._statement.scipy_advice import advice_for
from fextend._symbolic.structure import operands
from fextend._types import Array

# A coefficient may come from an iteration that stops for all points at once. A number may not.
SAME_COEFFICIENT, SAME_NUMBER = 1e-6, 1e-12
# Stand-ins for an unknown vary by these shares of their size, and then range this far to reach the
# other side of any threshold. So far out an iteration may fail, and only numbers are compared.
NEAR_SPREADS, FAR_SPREADS = (1e-3, -1e-3, 0.5), (1.0, 30.0, -30.0, 1e4)

_UNFAITHFUL = (
    "Something in {} changes with the grid that it is computed on, or from call to call, as "
    "x.max(), len(x) and a sum over an unknown do. x is only a sample of the domain: write the "
    "domain's ends as numbers, and interpolate tabulated data. {}"
)


def check_faithful(recorded: RecordedCall) -> None:
    """Raise an error unless a recording holds on any grid, and returns the right kind of thing."""
    recording = recorded.recording
    if recording.was_array and recording.supply is None:
        # As an array of one element, an unknown is its own sum, mean and median.
        with_numbers = RecordedCall.with_numbers(recorded.call, recording.x)
        if with_numbers is not None:
            _check_on_other_grids(with_numbers)
    if recorded.call.caller.label == "equation" or recording.supply:
        _check_on_other_grids(recorded)
    _check_kernels(recording)
    _check_one_variable(recording)
    _check_outputs(recorded)


def _check_on_other_grids(recorded: RecordedCall) -> None:
    first, advice = recorded.recording, advice_for(recorded.call.caller.function)
    refusal = ValueError(_UNFAITHFUL.format(_label(recorded), advice.not_pointwise))
    x = first.x
    shared = np.array([1, 3, 4]), len(x) - np.array([6, 5, 3, 2])
    for values, is_near in _stand_ins(recorded):
        try:
            whole = first if values is None else _replay(recorded, x, values)
        except Exception:  # These values are outside a table.
            continue
        if not _agree(first, whole, None):
            raise refusal
        for places in shared:
            extra = x[places[-1]] + (x[1] - x[0]) / 3
            some = None if values is None else values[:, [*places, 0]]
            try:
                part = _replay(recorded, np.append(x[places], extra), some)
            except Exception as error:
                raise refusal from error
            if not _agree(whole, part, places if is_near else None):
                raise refusal


def _stand_ins(recorded: RecordedCall) -> Iterator[tuple[Array | None, bool]]:
    """Yield values for each escaped expression, and whether they are near those recorded."""
    yield None, True
    recording = recorded.recording
    if recording.escapes:
        level = recorded.stand_in if np.isfinite(recorded.stand_in) else 1.0
        shares = np.random.default_rng(0).random((len(recording.escapes), len(recording.x)))
        for spread in NEAR_SPREADS:
            yield level + spread * (level or 1.0) * shares, True
        for spread in FAR_SPREADS:
            yield spread * shares * (shares > 0.3), False


def _replay(recorded: RecordedCall, x: Array, values: Array | None) -> Recording:
    if values is None:
        return recorded.replay(x)
    level = np.asarray(recorded.stand_in)
    return recorded.replay(x, lambda k, pointwise: values[k % len(values)] if pointwise else level)


def _agree(whole: Recording, part: Recording, places: Array | None) -> bool:
    """Compare operations and numbers, and coefficients too if ``places`` are the shared points."""
    if whole is part:
        return True
    if whole.entries != part.entries:
        return False
    for a, b in zip(whole.values, part.values, strict=True):
        if not a.ndim:
            if a != b and _differ(a, b, SAME_NUMBER):
                return False
        elif places is not None and _differ(a[places], b[:-1], SAME_COEFFICIENT):
            return False
    x, y = whole.x[1:4], whole.x[:3]
    return not any(
        _differ(sample_kernel(a, x, y), sample_kernel(b, x, y), SAME_COEFFICIENT)
        for a, b in zip(whole.kernels, part.kernels, strict=True)
    )


def _differ(a: Any, b: Any, tolerance: float) -> bool:
    with np.errstate(all="ignore"):
        size = np.abs(a)
        return bool((np.abs(a - b) > tolerance * size + SAME_NUMBER * size.max()).any())


def _check_kernels(recording: Recording) -> None:
    x, y = recording.x[1:], recording.x[:-1]
    for kernel in recording.kernels:
        whole, part = sample_kernel(kernel, x, y), sample_kernel(kernel, x[1:4], y[1:4])
        if _differ(whole[1:4], part, SAME_COEFFICIENT):
            raise ValueError(_UNFAITHFUL.format("a kernel", NOT_POINTWISE))


def _check_one_variable(recording: Recording) -> None:
    """Refuse an integrand with both x and u.x, which look like two variables and are one."""
    if ("x",) not in recording.entries:
        return
    variables: list[set[str]] = []
    for entry in recording.entries:
        names = set[str]().union(*(variables[k] for k in operands(entry)))
        if entry[0] == "x":
            names.add("u.x")
        elif entry[0] == "coefficient" or (
            entry[0] == "opaque" and np.unique(recording.values[entry[1]]).size > 1
        ):
            names.add("x")
        elif entry[0] in ("integral", "operator") and len(names) > 1:
            raise ValueError(
                "x and u.x are one variable, but an integrand has both. To integrate K(x, y) u(y) "
                "over y write u.integral(kernel=lambda x, y: ...); otherwise use only one of them."
            )
        variables.append(set() if entry[0] in ("integral", "operator", "at", "maximum") else names)


def _label(recorded: RecordedCall) -> str:
    caller = recorded.call.caller
    return advice_for(caller.function).equation if caller.label == "equation" else caller.label


def _check_outputs(recorded: RecordedCall) -> None:
    label, recording = _label(recorded), recorded.recording
    for number, index in enumerate(recorded.outputs, 1):
        entry, which = recording.entries[index], f"Entry {number} of {label}"
        if entry[:2] == ("call", np.equal):
            remedy = advice_for(recorded.call.caller.function).comparison
            raise TypeError(f"{which} is a comparison. Return what should be zero: {remedy}.")
        if index in recording.truths:
            raise TypeError(f"{which} is a comparison. {NO_INEQUALITY}")
        if entry[0] in ("constant", "coefficient"):
            raise ValueError(f"{which} has no unknown in it. Build it from the unknowns.")
        if label == "bc" and recording.pointwise[index]:
            raise ValueError(
                f"{which} is a function, but a condition is one number. Evaluate it at a "
                "point, as in u(0), or integrate it, as in u.integral()."
            )
        if label != "bc" and not recording.pointwise[index]:
            raise ValueError(f"{which} is one number, not a function of x. Move it to bc.")
