"""Pointwise functions that the graphs need and NumPy lacks."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fextend._types import EPSILON

# A fourth-order central difference is most accurate with a step near ε^(1/5) of the scale.
DIFFERENCE_STEP = 2e-4
# An argument that barely varies still needs a step that its rounding error does not swamp.
LEAST_SPREAD = 1e-2
# Near zero an argument's size says nothing of the function's, whose rounding error may swamp the
# difference. While the doubt is above this, the step grows by that factor.
DOUBTFUL, STEP_GROWTH = 1e-6, 1e4


def holds(condition: Any) -> Any:
    """Return 1 where a condition holds and 0 elsewhere, so that it takes arithmetic."""
    return np.float64(1) * condition


def rate(value: Any) -> Any:
    """Return the time derivative of a steady value."""
    return 0 * value


def frozen(value: Any) -> Any:
    """Return a value that differentiation takes for a constant."""
    return value


# The jumps that come of differentiating a kink, as apart from those that the user wrote.
def slope_of_abs(value: Any) -> Any:
    """Return the sign."""
    return np.sign(value)


def is_maximum(first: Any, second: Any) -> Any:
    """Return 1 where the first is the maximum of the two, and 0 elsewhere."""
    return holds(first >= second)


def is_minimum(first: Any, second: Any) -> Any:
    """Return 1 where the first is the minimum of the two, and 0 elsewhere."""
    return holds(first <= second)


KINK_SLOPES = (slope_of_abs, is_maximum, is_minimum)


def largest(values: Any) -> Any:
    """Return the largest magnitude over the panels and their points, for each run; never 0."""
    axes = tuple(range(np.ndim(values))[-2:])
    return np.maximum(np.abs(values).max(axis=axes, keepdims=True), EPSILON**8)


def combination(*arguments: Any) -> Any:
    """Return Σ wₖvₖ, a row of a matrix product, given all the w and then all the v."""
    half = len(arguments) // 2
    return sum(
        map(operator.mul, arguments[1:half], arguments[half + 1 :]), arguments[0] * arguments[half]
    )


def phase(z: Any) -> Any:
    """Return z / |z|, and 0 at 0."""
    return z / np.maximum(np.abs(z), np.finfo(float).tiny)


def clamped_power(base: Any, exponent: Any) -> Any:
    """Return base ** exponent, reading a negative base as 0 where the power would not be real.

    Iterates stray below zero on their way to a solution that touches it. Whether the solution
    itself stays in range is checked at the end.
    """
    if np.iscomplexobj(base):
        return np.power(base, exponent)
    return np.power(np.where((base < 0) & (exponent % 1 != 0), 0.0, base), exponent)[()]


def power_slope(base: Any, exponent: Any, factor: Any) -> Any:
    """Return factor · base ** exponent, and 0 wherever the clamp or a zero factor makes it flat."""
    flat = factor == 0
    if not np.iscomplexobj(base):
        flat = flat | ((base <= 0) & (exponent % 1 != 0))
    return np.where(flat, 0.0, factor * np.power(base, exponent))[()]


def shortfall(base: Any, exponent: Any, taken: Any) -> Any:
    """Return how far ``clamped_power`` had to clamp where it is taken, relative to its base."""
    base = np.where(taken, base, 0.0)
    below = np.where(exponent % 1 != 0, -base, 0.0)
    return np.max(below) / max(np.max(np.abs(base)), np.finfo(float).tiny)


@dataclass(frozen=True)
class Output:
    """One output of a ufunc that has several."""

    ufunc: Callable[..., Any]
    index: int

    def __call__(self, *arguments: Any) -> Any:
        return self.ufunc(*arguments)[self.index]


@dataclass(frozen=True)
class Opaque:
    """Calls its first argument on the rest, joining real and imaginary parts where marked."""

    complex_arguments: tuple[bool, ...]

    def __call__(self, function: Callable[..., Any], *parts: Any) -> Any:
        values = iter(parts)
        return function(
            *(
                next(values) + 1j * next(values) if is_complex else next(values)
                for is_complex in self.complex_arguments
            )
        )


@dataclass(frozen=True)
class Difference:
    """The numerical derivative of a pointwise function with respect to one argument."""

    function: Callable[..., Any]
    position: int

    def __call__(self, *arguments: Any) -> Any:
        before, (value, *after) = arguments[: self.position], arguments[self.position :]
        # In a branch of np.where that is not taken, some values may be undefined.
        defined = np.extract(np.isfinite(value), value)
        spread = _largest(defined - defined.mean()) if defined.size else 0.0
        step = DIFFERENCE_STEP * (max(spread, LEAST_SPREAD * _largest(defined)) or 1.0)

        def estimate(h: float) -> tuple[float, Any]:
            values = [self.function(*before, value + k * h, *after) for k in (-2, -1, 1, 2)]
            near, far = values[2] - values[1], values[3] - values[0]
            error = _largest(2 * near - far) + 2 * EPSILON * _largest(values)
            doubt = error / change if (change := _largest(far)) else np.inf
            return float(doubt), (8 * near - far) / (12 * h)

        best = estimate(step)
        while best[0] > DOUBTFUL and step < DIFFERENCE_STEP * LEAST_SPREAD**2:
            step *= STEP_GROWTH
            best = min(best, estimate(step), key=lambda each: each[0])
        return best[1]


def _largest(values: Any) -> float:
    sizes = np.abs(values)
    return float(np.max(sizes, where=np.isfinite(sizes), initial=0.0))
