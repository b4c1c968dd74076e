"""Checking what a worker hands back against the caller's own problem."""

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST
from fextend._discrete.system import System
from fextend._refine.outcome import Find, Miss
from fextend._refine.tolerances import ERROR_MARGIN, NEAR_NOISE
from fextend._refine.truncation import plain_mesh
from fextend._refine.verify import largest_residual, verify
from fextend._statement.model import Model
from fextend._types import Array


def fingerprint(model: Model) -> Array:
    """Return the rows of a problem for some arbitrary functions, of two sizes and both signs."""
    collocation = Collocation(model, plain_mesh(model, COARSEST))
    space, x, rng = collocation.space, collocation.mesh.nodes, np.random.default_rng(0)
    ramp, rows = (x - x.min()) / np.ptp(x), []
    for level in (0.3, 3.0, -1.0):
        weights = level * rng.uniform(0.5, 1, (2, len(space.orders), 1, 1))
        values = weights[0] + weights[1] * np.sin(2 * ramp)
        at = collocation.evaluate(space.fit(values, level * rng.uniform(0.5, 1, space.scalars)))
        # A sum of sizes is not spoilt by a row that happens to cancel at one point.
        rows += [np.nansum(np.abs(row) * (1 + ramp)) for row in at.equations] + at.conditions
    return np.hstack(rows)


def holds_here(model: Model, outcome: Find | Miss) -> bool:
    """Whether a find solves ``model`` about as well as it claims to. A miss claims nothing."""
    if isinstance(outcome, Miss):
        return True
    collocation = Collocation(model, outcome.mesh)
    system, z = System.around(collocation, collocation.space.transfer(outcome.state), outcome.sizes)
    if largest_residual(system, z)[0] <= ERROR_MARGIN * (outcome.residual + NEAR_NOISE):
        return True
    # On tiny panels the transfer itself leaves a residual, but does not move the solution.
    check = verify(system, z)
    return check is not None and check.error <= ERROR_MARGIN * (outcome.error + NEAR_NOISE)
