"""Remedies in the terms of the user's own code, which may have been written for ``solve_bvp``."""

from typing import Any, NamedTuple

from fextend._statement.operands import NOT_POINTWISE
from fextend._statement.scipy_functions import ArrayFunction


class Advice(NamedTuple):
    """The words that differ between the two ways to state a problem."""

    equation: str
    comparison: str
    not_pointwise: str
    unused_parameter: str
    amplitude: str
    breakpoints: str
    complex_guess: str


_DIRECT = Advice(
    equation="equation",
    comparison="write u(0) - 1 for u(0) == 1, and u(0) for u(0) == 0",
    not_pointwise=NOT_POINTWISE,
    unused_parameter="Use or remove it.",
    amplitude="Fix the amplitude, as in u.diff()(a) - 1, or for a periodic or "
    "translation-invariant problem the phase, as in u.diff()(a).",
    breakpoints="breakpoints",
    complex_guess="Pass dtype=complex.",
)
_SCIPY = Advice(
    equation="fun",
    comparison="write ya[0] - 1 for ya[0] == 1, and ya[0] for ya[0] == 0",
    not_pointwise="Each column of the result must follow from the same column of x and y alone. "
    "For an integral, add a row to y whose derivative is the integrand.",
    unused_parameter="Use that entry of p, or remove it and one condition.",
    amplitude="Fix the amplitude, as in ya[1] - 1, or for a periodic problem the phase, as in "
    "ya[1]. Each further condition takes one more entry of p.",
    breakpoints="breakpoints (state the problem with fx.BVP for these)",
    complex_guess="Pass y.astype(complex) to from_scipy.",
)


def advice_for(function: Any) -> Advice:
    """Return the advice for a problem, given its ``equation`` or its ``bc``."""
    return _SCIPY if isinstance(function, ArrayFunction) else _DIRECT
