"""Cheap changes that bring a start nearer to its conditions and equations."""

from typing import Any

import numpy as np

from fextend._discrete.linear import factorize_quickly
from fextend._discrete.pseudoinverse import pseudoinverse
from fextend._discrete.system import System
from fextend._search.starts.shapes import Shapes
from fextend._symbolic.leaves import Jet, PointValue
from fextend._types import Array, finite

# Just enough damping to hold still the variables that are left out of a step.
LIGHT_DAMPING = 1e-2
# The base function meets the conditions. A wave that must be this many times as large to meet them
# all but vanishes where they look.
MOST_GROWTH = 1e3
# Mending each interface costs the square of their number. Past this, starts keep the base's jumps.
MOST_INTERFACES = 24


class Conditions:
    """The linear conditions at points, which the base function meets."""

    def __init__(self, shapes: Shapes) -> None:
        system, conditions = shapes.system, shapes.system.model.program.conditions
        self._base, self._first_scalar = shapes.coarse.base, system.space.first_scalar
        linear = np.array(conditions.affine, bool)
        others = [row for row, leaf in conditions.pattern if not isinstance(leaf, PointValue)]
        linear[others] = False
        self.rows = system.jacobian(self._base).conditions[linear]
        self._basis = _small_changes(shapes, self.rows)
        self._inverse = pseudoinverse(self.rows @ self._basis, 1e-10)

    def met(self, z: Array) -> Array:
        """Return a start near z that meets them."""
        return np.asarray(z - self._basis @ (self._inverse @ (self.rows @ (z - self._base))))

    def normalised(self, z: Array) -> Array:
        """Return the multiple of z's waves that best meets them, as an eigenfunction would."""
        first = self._first_scalar
        change = z[:first] - self._base[:first]
        effect = self.rows[:, :first] @ change
        change *= (self.rows @ self._base) @ effect / (effect @ effect + 1e-300)
        is_sane = 0 < np.linalg.norm(change) < MOST_GROWTH * np.linalg.norm(self._base)
        return np.concatenate([change, z[first:]]) if is_sane else z


def _small_changes(shapes: Shapes, rows: Any) -> Any:
    """Return columns that each change one function, dense or sparse as the ``rows`` are."""
    system, space = shapes.system, shapes.system.space
    changes = [
        (i, ((2 * shapes.t - 1) / 8) ** degree)
        for i, order in enumerate(system.space.orders)
        for degree in range(min(rows.shape[0], order + 2) + 1)
    ]
    # A polynomial with the slope of a short wave would swamp it, so slopes are mended locally.
    width = 0.3 / shapes.waves / shapes.coarse.scales.widening
    leaves = system.model.program.point_values
    if len({leaf.point for leaf in leaves if leaf.side}) > MOST_INTERFACES:
        leaves = [leaf for leaf in leaves if not leaf.side]
    for leaf in leaves:
        if isinstance(jet := leaf.of, Jet) and (jet.order or leaf.side):
            offset = (shapes.t - shapes.position(leaf.point)) / width
            bump = offset**jet.order * np.exp(-(offset**2))
            if leaf.side:  # A condition on a jump cannot be mended smoothly.
                bump *= (offset > 0) == (leaf.side == "right")
            changes.append((jet.unknown, bump))
    bases, numbers, parts = space.modes, space.by_panel(np.arange(space.size)), []
    for column, (i, change) in enumerate(changes):
        own = numbers[:, space.columns[i]].ravel()
        fitted = change.reshape(system.mesh.panels, -1).dot(bases[i].from_values).ravel()
        parts.append((system.scales[i] * fitted / system.units[own], own, [column] * len(own)))
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    if isinstance(rows, np.ndarray):
        basis = np.zeros((space.size, len(changes)))
        basis[tuple(places)] = values
        return basis
    return type(rows)((values, tuple(places)), (space.size, len(changes)))


def fit_followers(system: System, z: Array, leader: int) -> Array:
    """Keep one function and the scalars, and fit the other functions to the equations."""
    moving = np.arange(system.space.variables) < len(system.space.orders)
    moving[leader] = False
    mask = system.space.spread(moving)
    try:
        linear = factorize_quickly(system.jacobian(z).only(mask), system.residual(z), LIGHT_DAMPING)
    except np.linalg.LinAlgError:
        return z
    return np.asarray(z + finite(linear.step * mask))


def fit_scalars(system: System, z: Array) -> Array:
    """Choose the scalars that suit the functions best: a Rayleigh quotient, in general."""
    space = system.space
    columns = system.jacobian(z).scalar_columns()
    rows = finite(system.residual(z)[: len(columns)])
    change = np.linalg.lstsq(finite(columns), -rows, rcond=1e-10)[0]
    return np.concatenate([z[: space.first_scalar], z[space.first_scalar :] + change])
