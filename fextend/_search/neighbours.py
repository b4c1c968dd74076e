"""Solutions so near a known one that no start tells them apart from it."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import core_solvers as cs
from fextend._discrete.linear import least_singular_pair
from fextend._discrete.system import System
from fextend._refine import sides
from fextend._refine.free_boundary import settle_with_switches
from fextend._refine.outcome import Find
from fextend._refine.settle import settle
from fextend._refine.tolerances import UNRESOLVED
from fextend._search.collector import Collector, Start
from fextend._statement.model import Model

# The runs start this far from the known solution, for its size.
NUDGE = 1e-3
# A solution this soft may have a partner too close for the search's coarse grid to tell apart.
SOFT = 0.02

_SETTINGS = cs.Settings(max_iterations=30, step_tolerance=1e-7, max_step=0.3)


def beside(model: Model, find: Find, softer_than: float = math.inf) -> list[Start]:
    """Leave a solution both ways along its softest direction, and return where the runs end."""
    collocation, c, _ = Start.at(model, find.state, find.mesh)
    system, z = System.around(collocation, c, find.sizes)
    try:
        stiffness, direction = least_singular_pair(system.linearize(z, system.residual(z)))
    except np.linalg.LinAlgError:
        return []
    if stiffness > softer_than:
        return []
    # A close pair is nearly a double root, so one factor of the distance leaves a simple one.
    deflation, starts = cs.Deflation([z], theta=1), []
    for nudge in (NUDGE, -NUDGE):
        run = cs.iterate(
            system.residual, system.linearize, z + nudge * direction, _SETTINGS, deflation
        )
        if run.status is cs.Status.CONVERGED:
            history = tuple(point.residual_norm for point in run.history)
            starts.append(Start(collocation, run.x * system.units, history))
    return starts


def across_switch(collector: Collector, find: Find) -> Iterator[Start]:
    """Yield starts with one stretch across a jump more or fewer, which smoothing would hide."""
    model, solve = collector.tally.model, partial(settle, typical=collector.typical)
    if model.program.switching is None or not model.program.switching.is_abrupt:
        return
    known = model, find.state, find.mesh
    for start in [*sides.opened(*known), *sides.closed(*known)]:
        settled, misplaced = settle_with_switches(*start, solve)
        collocation = settled.system.collocation
        if misplaced < UNRESOLVED and sides.violation(collocation, settled.c) < UNRESOLVED:
            yield Start(collocation, settled.c)


def neighbours(collector: Collector, first: int, deflates: bool) -> Iterator[None]:
    """Look beside each solution from the ``first`` on. Yield after each refinement."""
    tally = collector.tally
    for find in tally.finds[first:]:
        partners = beside(tally.model, find, SOFT) if find.isolated and deflates else []
        for start in [*across_switch(collector, find), *partners]:
            collector.take(start)
            yield
