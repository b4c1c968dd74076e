"""Scaling modes to meet the one condition that is not homogeneous."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._spectra.normalization import Shapes
from fextend._types import Array

# A condition is met, or has the form a·αᵖ + b, if it does so to this relative error.
MET = 1e-7
# A factor with a larger relative error than this only magnifies the rounding error at a node.
MOST_DOUBT = 1e-3


class Scaling(NamedTuple):
    """The factors that make a mode meet the condition, and their relative error.

    They are not ``isolated`` if the condition leaves a complex mode's phase free.
    """

    factors: list[complex]
    doubt: float = 0.0
    isolated: bool = True


def scalings(shapes: Shapes, place: int) -> list[Scaling] | None:
    """Scale each mode for one condition, or return None unless it is a·αᵖ + b in the factor α."""
    modes, pencil = shapes.estimates.modes, shapes.estimates.modes.pencil
    model = pencil.problem.model
    collocation, width = Collocation(model, pencil.mesh), model.parts

    def condition(value: complex, vector: Array) -> Callable[[complex], complex]:
        def at(factor: complex) -> complex:
            rows = collocation.evaluate(pencil.coefficients(factor * vector, value)).conditions
            return complex(*rows[width * place :][:width])

        return at

    found, smooth = [], pencil.smooth / np.abs(pencil.values(pencil.smooth[:, None])).max()
    for j, (value, vector) in enumerate(zip(modes.values, modes.vectors.T, strict=True)):
        if value.imag and not model.is_complex:  # A real condition cannot scale a complex mode.
            found.append(Scaling([]))
            continue
        error = min(shapes.estimates.span_errors[j], MOST_DOUBT**2)
        nudge = error * np.abs(modes.samples[j]).max() * smooth
        scaling = _scaling(condition(value, vector), condition(value, vector + nudge), width)
        if scaling is None:
            return None
        found.append(scaling)
    return found


def _scaling(
    condition: Callable[[complex], complex], nudged: Callable[[complex], complex], width: int
) -> Scaling | None:
    load = condition(0)
    if not 0 < abs(load) < math.inf:
        return None if load else Scaling([])
    size, response = 1.0, condition(1) - load
    for trial in (1e12, 1e24, 1e48):  # In the user's units, a unit mode may be lost beside b.
        if abs(response) < 1e-3 * abs(load):
            size, response = trial, condition(trial) - load
    if not abs(response) >= 1e-3 * abs(load):
        return Scaling([])
    doubt = abs(nudged(size) - load - response) / abs(response)
    if doubt > MOST_DOUBT:
        return Scaling([])
    powers = np.log(np.abs([(condition(m * size) - load) / response for m in (2, 3)]))
    powers /= np.log([2, 3])
    if not (powers[0] > 0 and abs(powers[1] - powers[0]) < MET + 10 * doubt):
        return None
    power = round(2 * powers[0]) / 2 if abs(powers[0] % 0.5 - 0.25) > 0.24 else powers[0]
    radius = size * abs(load / response) ** (1 / power)

    def meets(factor: complex) -> bool:
        return bool(abs(condition(factor)) <= (MET + 10 * doubt) * abs(load))

    if width == 1:
        return Scaling([factor for factor in (radius, -radius) if meets(factor)], doubt)
    if meets(radius * np.exp(1j)):
        return Scaling([radius], doubt, isolated=False)
    angles = (np.angle(-load / response) + 2 * np.pi * np.arange(math.ceil(power))) / power
    factors = [complex(factor) for factor in radius * np.exp(1j * angles) if meets(factor)]
    return Scaling(factors, doubt) if factors else None
