"""Reaching the other solution of a close pair, which plain runs seldom do, by deflation."""

import numpy as np

import core_solvers as cs
from fextend._discrete.linear import softest_direction
from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._search.collector import Start
from fextend._statement.model import Model

# The runs start this far from the known solution, for its size.
NUDGE = 1e-3

_SETTINGS = cs.Settings(max_iterations=30, step_tolerance=1e-7, max_step=0.3)


def beside(model: Model, find: Find) -> list[Start]:
    """Leave a solution both ways along its softest direction, and return where the runs end."""
    collocation, c, _ = Start.at(model, find.state, find.mesh)
    system, z = System.around(collocation, c, find.sizes)
    try:
        direction = softest_direction(system.linearize(z, system.residual(z)))[1]
    except np.linalg.LinAlgError:
        return []
    deflation, starts = cs.Deflation([z]), []
    for nudge in (NUDGE, -NUDGE):
        run = cs.iterate(
            system.residual, system.linearize, z + nudge * direction, _SETTINGS, deflation
        )
        if run.status is cs.Status.CONVERGED:
            history = tuple(point.residual_norm for point in run.history)
            starts.append(Start(collocation, run.x * system.units, history))
    return starts
