"""Where scales that suit one solution do not suit a path: offsets, as in kelvin, and folds."""

from dataclasses import replace

import numpy as np

from fextend._discrete.linear import factorize_reliably
from fextend._discrete.parameters import parameter_slope
from fextend._discrete.system import CONSTRAINT_WEIGHT, System
from fextend._paths.family import Point
from fextend._types import Array

# A variable has an offset if it is this many times as large as its variation over the domain.
OFFSET = 4.0
# Below this share of a variable's size, rounding leaves a step too few digits.
LEAST_SHARE = 1e-9


def with_parameter(system: System, c: Array, point: Point) -> System:
    """Return a system whose nonlinear conditions count the parameter among their terms.

    Their other terms may all vanish at a fold, which would leave them with no size.
    """
    if system.model.program.conditions.is_affine:
        return system
    own, count = system.term_sizes, len(system.condition_weights)
    slopes = np.abs(_slope(system, c / system.units, point)[-count:]) / CONSTRAINT_WEIGHT
    conditions = own.conditions * np.maximum(slopes, 1)[own.pattern.conditions.rows]
    return System(system.collocation, system.scales, replace(own, conditions=conditions))


def without_offsets(system: System, c: Array, point: Point) -> Array | None:
    """Return smaller scales for a point's variables, if any has an offset.

    Such a variable is scaled by its variation, or by the shift over which its rows stay linear.
    """
    space, scales = system.space, system.scales.copy()
    values, scalars = space.values(c), c[space.first_scalar :]
    variations = np.append(np.ptp(values, axis=(1, 2)), 0 * scalars)
    offsets = np.abs(np.append(values[:, 0, 0], scalars)) > OFFSET * variations
    if system.model.program.is_linear or not offsets.any():
        return None
    z, count = c / system.units, len(values)
    r, least = system.residual(z), LEAST_SHARE * system.scales

    def bends(shifts: Array) -> bool:
        """Whether the rows' second and third differences outweigh a well-scaled first one."""
        level = np.broadcast_to(shifts[:count, None, None], values.shape)
        change = space.fit(level, shifts[count:]) / system.units
        bend = system.residual(z + 2 * change) + 2 * system.residual(z - change) - 3 * r
        return not np.linalg.norm(bend) < 6 * np.linalg.norm(change)

    if (varies := offsets[:count] & (point.family.spread > least[:count])).any():
        shapes = np.maximum(variations[:count], point.family.spread)
        own = np.fmin(scales[:count], OFFSET * shapes * _level_to_shape(system, z, point))
        scales[:count][varies] = own[varies]
    if bends(offsets * scales / OFFSET):
        for k in np.flatnonzero(offsets):
            shifts = scales * (np.arange(len(scales)) == k) / OFFSET
            while shifts[k] > max(variations[k], least[k]) and bends(shifts):
                scales[k], shifts = shifts[k], shifts / OFFSET
    return scales if (scales < system.scales).any() else None


def _level_to_shape(system: System, z: Array, point: Point) -> Array | float:
    """Return how many times more the parameter moves each function than it changes its shape."""
    slope = _slope(system, z, point)
    try:
        change = system.space.values(factorize_reliably(system.jacobian(z), slope)[0].step)
    except np.linalg.LinAlgError:
        return np.inf
    return np.asarray(np.abs(change).max(axis=(1, 2)) / np.ptp(change, axis=(1, 2))).clip(1)


def _slope(system: System, z: Array, point: Point) -> Array:
    unit = point.family.unit(point.value)
    try:
        return unit * parameter_slope(system, z, point.family.name, unit)
    except FloatingPointError:
        return 0 * system.residual(z)
