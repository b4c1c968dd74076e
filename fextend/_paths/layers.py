"""Long steps along a branch on which a thin layer moves.

The tangent predicts a layer only while it moves by less than its width. Panels that move with it
see almost no change, so their coefficients predict it much further.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solveh_banded

from fextend._discrete.parameters import carried
from fextend._fourier_extension.reduced import grid
from fextend._paths.arc import TURN
from fextend._paths.extended import (
    ExtendedSystem,
    StepFailure,
    length,
    newton,
    solved_for_row,
)
from fextend._paths.family import SAME_POINT, Point
from fextend._paths.singularities import ratios
from fextend._types import Array

# The weight of ∫ v'², which keeps the panels' speeds smooth where the solution is flat.
STIFFNESS = 8e-3
# A layer moves if its motion leaves less than this share of ∫ (∂u/∂p)² unexplained.
UNEXPLAINED = 0.04
# The corrector stops at this share of the miss that is allowed, and refinement does the rest.
LAST_STEP = 0.04


@dataclass(frozen=True, eq=False)
class MovingLayer:
    """How fast the panels' edges move with the scaled parameter, and the coefficients on them."""

    system: ExtendedSystem
    y: Array
    drift: Array
    change: Array

    @classmethod
    def at(cls, system: ExtendedSystem, y: Array, tangent: Array) -> "MovingLayer | None":
        """Return the motion at a point, if it accounts for nearly all of the tangent.

        It minimises ∫ (∂u/∂p + v u')² plus a little of ∫ v'², with v linear on each panel.
        """
        held, speed = system.held(y), tangent[-1]
        mesh, space = held.mesh, held.space
        if len(y) > system.size + 1 or mesh.panels < 3 or not SAME_POINT < abs(speed) < TURN:
            return None
        if mesh.switches is not None and len(mesh.switches.x):
            return None
        root = mesh.panels**0.5
        slope, rate = root * space.values(y[:-1], 1), root * space.values(tangent[:-1] / speed)
        right = (grid(mesh.n).nodes + 1) / 2
        hats, weights = np.array([1 - right, right]), mesh.widths[:, None] * grid(mesh.n).weights
        mass = np.einsum("px,ax,bx->abp", weights * (slope * slope).sum(axis=0), hats, hats)
        load = -hats @ (weights * (slope * rate).sum(axis=0)).T
        stiffness = STIFFNESS / mesh.widths
        diagonal = (mass[1, 1] + stiffness)[:-1] + (mass[0, 0] + stiffness)[1:]
        is_free = ~np.isin(mesh.edges[1:-1], held.model.breakpoints)
        beside = np.append(0, (mass[0, 1] - stiffness)[1:-1] * is_free[1:] * is_free[:-1])
        drift = solveh_banded([beside, diagonal], (load[1, :-1] + load[0, 1:]) * is_free)
        drift = np.pad(drift, 1)
        rest = rate + slope * (np.transpose([drift[:-1], drift[1:]]) @ hats)
        if not (weights * rest**2).sum() < UNEXPLAINED * (weights * rate**2).sum():
            return None
        return cls(
            system, y, drift, space.fit(rest / root, tangent[space.first_scalar : -1] / speed)
        )

    @property
    def reach(self) -> float:
        """The change of the scaled parameter at which a panel has grown or shrunk by half."""
        return float(0.5 / np.abs(np.diff(self.drift) / self.system.held(self.y).mesh.widths).max())

    def leap(self, value: float, allowed: float) -> tuple[Point, float]:
        """Return the solution at a value and its distance from the prediction, if that is allowed.

        It fails if a fold or a branch point lies between.
        """
        family, old, z = self.system.family, self.system.held(self.y), self.y[:-1]
        run = self.system.level(value) - self.y[-1]
        if not abs(run) < 1.9 * self.reach:
            raise StepFailure
        model = self.system.held(np.append(z, self.y[-1] + run)).model
        mesh = replace(old.mesh, edges=old.mesh.edges + run * self.drift)
        new = old.with_model(model, carried(mesh, old.model, model))
        predicted = z + run * self.change
        found = newton(new.residual, new.linearize_quickly, predicted, LAST_STEP * allowed)
        jacobian = new.jacobian(found)
        changes = ratios(jacobian, solved_for_row(jacobian, len(z), -1), old.jacobian(z))[0]
        if (miss := length(found - predicted)) > allowed or changes[0].real < 0:
            raise StepFailure
        point = family.refined(value, new.state(found), new.mesh)
        if point is None or point.find.error > SAME_POINT or not point.find.isolated:
            raise StepFailure
        if length(new.space.transfer(point.find.state) / new.units - found) > allowed:
            raise StepFailure
        return point, miss
