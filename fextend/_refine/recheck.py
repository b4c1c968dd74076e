"""Checking what a worker hands back against the caller's own problem."""

from fextend._discrete.collocation import Collocation
from fextend._discrete.system import System
from fextend._refine.outcome import ERROR_MARGIN, NEAR_NOISE, Find, Miss
from fextend._refine.verify import largest_residual, verify
from fextend._statement.model import Model


def holds_here(model: Model, outcome: Find | Miss) -> bool:
    """Whether a find solves ``model`` about as well as it claims to. A miss claims nothing."""
    if isinstance(outcome, Miss):
        return True
    collocation = Collocation(model, outcome.mesh)
    system, z = System.around(collocation, collocation.space.transfer(outcome.state), outcome.sizes)
    if largest_residual(system, z)[0] <= ERROR_MARGIN * (outcome.residual + NEAR_NOISE):
        return True
    # On tiny panels the transfer itself leaves a residual, but does not move the solution.
    verdict = verify(system, z)
    return verdict is not None and verdict.error <= ERROR_MARGIN * (outcome.error + NEAR_NOISE)
