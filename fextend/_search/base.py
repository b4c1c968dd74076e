"""The base function: the simplest that meets the conditions. Starts are drawn around it."""

from typing import NamedTuple

import numpy as np

import core_solvers as cs
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST, Mesh
from fextend._discrete.pseudoinverse import pseudoinverse
from fextend._discrete.system import System
from fextend._statement.model import Model
from fextend._types import Array

# The most terms for each unknown that it may use.
MOST_TERMS = 8
# Conditions count as met at this scaled residual.
MET = 1e-9
# Coefficients this far below the largest are rounding error.
DUST = 1e-12

_SETTINGS = cs.Settings(max_iterations=80, line_search=cs.QuadraticLineSearch(1e-30))


class _MinimumNorm(NamedTuple):
    step: Array
    unexplained: float

    def solve_normal(self, vector: Array) -> Array:
        raise np.linalg.LinAlgError("The conditions alone have no normal equations.")


def base_function(model: Model, mesh: Mesh) -> tuple[Collocation, Array]:
    """Return the simplest function on one panel that meets the conditions, or comes nearest."""
    collocation = Collocation(model, Mesh(mesh.edges[[0, -1]], COARSEST, mesh.centre, mesh.length))
    c, is_met = _meeting_conditions(collocation, 0.0)
    is_defined = _is_defined(collocation, c)
    if not (is_met and is_defined):
        # Zero is a saddle of a condition like ∫u² = 1, and a pole of a term like u/|u|.
        other, is_other_met = _meeting_conditions(collocation, 1.0)
        if (is_other_met, _is_defined(collocation, other)) > (is_met, is_defined):
            return collocation, other
    return collocation, c


def _is_defined(collocation: Collocation, c: Array) -> bool:
    return bool(np.isfinite(collocation.evaluate(c).equations).all())


def _meeting_conditions(collocation: Collocation, level: float) -> tuple[Array, bool]:
    """Move constant functions by as few terms as will do. Say whether the conditions are met."""
    model, space = collocation.model, collocation.space
    values = np.full((len(space.orders), *collocation.mesh.nodes.shape), level)
    system, start = System.around(collocation, collocation.fit(values, model.free_starts))
    count = model.program.conditions.count
    moving = np.zeros(space.size, bool)
    moving[space.size - model.program.inner_values :] = True

    def residual(z: Array) -> Array:
        r = system.residual(z)
        return r[len(r) - count :]

    def linearize(z: Array, r: Array) -> cs.Linearization:
        matrix, step = system.jacobian(z).conditions[:, moving], np.zeros(space.size)
        step[moving] = pseudoinverse(matrix, 1e-12) @ -r
        return _MinimumNorm(step, float(np.sum((r + matrix @ step[moving]) ** 2)))

    best, least = start, float(np.linalg.norm(residual(start)))
    least = np.inf if np.isnan(least) else least
    target = MET * (least if least < np.inf else 1.0)
    for term in range(MOST_TERMS):
        if not least > target:
            break
        moving[[columns.start + term for columns in space.columns]] = True
        run = cs.iterate(residual, linearize, start, _SETTINGS)
        if run.history[-1].residual_norm < 0.999 * least:
            best, least = run.x, run.history[-1].residual_norm
    dust = DUST * np.abs([best, start]).max()
    return np.where(np.abs(best) > dust, best, 0.0) * system.units, least <= target
