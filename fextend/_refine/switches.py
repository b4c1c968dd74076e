"""Refining a candidate whose equations switch at places that depend on the solution."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine import sides
from fextend._refine.free_boundary import linearized
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._refine.passes import Refinement, placed
from fextend._refine.settle import settle
from fextend._refine.tolerances import (
    ERROR_MARGIN,
    INDISTINCT,
    NEAR_NOISE,
    PATIENCE,
    WORTH_REPORTING,
)
from fextend._statement.model import Model
from fextend._types import Array

logger = logging.getLogger(__name__)

# Jumps are spread over these shares of their arguments' ranges. A coarse grid resolves the first.
WIDTHS = (0.15, 0.04, 0.01, 0.002)


def smoothed(model: Model) -> Model:
    """Return the model for a coarse grid, on which a jump would be flat between two points."""
    switching = model.program.switching
    return model.smoothed(WIDTHS[0]) if switching and switching.is_abrupt else model


def with_switch_points(model: Model, find: Find) -> Find:
    """Return a stored solution with the mesh on which a Jacobian sees its switches move."""
    if model.program.switching is None or find.mesh.switches is not None:
        return find
    noise = ERROR_MARGIN * max(find.error, NEAR_NOISE)
    collocation, c = placed(
        model, find.state, sides.on_own_edges(model, find.state, find.mesh, noise)
    )
    if sides.violation(collocation, c) > max(noise, INDISTINCT):
        if not model.program.switching.is_abrupt:
            return find
        collocation, c = sides.located(model, find.state, find.mesh, noise)
    return replace(find, mesh=linearized(collocation, c)[0].mesh)


@dataclass(frozen=True)
class SwitchRefiner:
    """Finds the sides that a candidate takes, and solves with the points between them free."""

    model: Model
    tol: float
    typical: Array | None

    def resolve(self, state: State, mesh: Mesh) -> Find | Miss:
        """Refine a candidate whose switch points are unknown, or only roughly known."""
        switching, plain = sides.switching_of(self.model), replace(mesh, switches=None)
        outcome: Find | Miss = Miss(Flaw.NOT_A_SOLUTION)
        if mesh.switches is not None and len(mesh.switches.sides) != len(switching.is_jump):
            mesh = plain  # Its sides are those of an embedding, which has other switches.
        if mesh.switches is not None:
            collocation, c = placed(self.model, state, mesh)
            if sides.violation(collocation, c) < WIDTHS[0]:
                outcome = self._keeping_sides(collocation, c)
                if self._is_resolved(outcome):
                    return outcome
        start, is_direct = state, True
        if not switching.is_abrupt or switching.is_root.any():  # Newton's method gets past a kink,
            settled = settle(*placed(self.model, state, plain), self.typical)
            start = settled.system.state(settled.z)
            # but it cycles where the base of a root is zero.
            is_direct = not switching.is_abrupt or sides.is_clear(
                settled.system.collocation, settled.c
            )
        if is_direct:
            outcome = _better(outcome, self._from_zeros(start, plain))
        if switching.is_abrupt and mesh.switches is None:
            outcome = self._by_sharpening(start if is_direct else state, plain, outcome)
        if not is_direct and not self._is_resolved(outcome):
            outcome = _better(outcome, self._from_zeros(start, plain))
        if self._is_resolved(outcome) or (switching.is_abrupt and switching.is_jump.any()):
            return outcome
        # The solution may be singular at a kink. Panels can close in on that without knowing it.
        refinement = Refinement(self.model, self.tol, self.typical)
        blind = refinement.run(*placed(self.model, state, plain))
        if isinstance(blind, Find) and not self._is_resolved(blind):  # It shows the signs better.
            outcome = _better(outcome, self._from_zeros(blind.state, blind.mesh))
        return _better(outcome, blind)

    def _by_sharpening(self, state: State, mesh: Mesh, outcome: Find | Miss) -> Find | Miss:
        """Narrow the smoothing until the state has the switch points of a solution near it."""
        bands = []
        for last, width in pairwise(WIDTHS):
            if self._is_near(outcome, state, last):
                break
            smooth = self.model.smoothed(width)
            stage = Refinement(smooth, WORTH_REPORTING, self.typical).run(
                *placed(smooth, state, mesh)
            )
            if isinstance(stage, Miss):
                break
            state, mesh = stage.state, stage.mesh
            sharp = self._from_zeros(state, mesh)
            outcome = sharp if self._is_resolved(sharp) else _better(outcome, sharp)
            bands.append(sides.near_jumps(*placed(self.model, state, mesh), last))
        # The stretch within the smoothing shrinks with it at a crossing, but not along a slide.
        slides = len(bands) == len(WIDTHS) - 1 and bands[-1] > bands[-2] / 2
        return Miss(Flaw.SLIDING) if slides and isinstance(outcome, Miss) else outcome

    def _from_zeros(self, state: State, mesh: Mesh) -> Find | Miss:
        """Start from the signs that a state has: first with any dead cores, and then without."""
        mesh = placed(self.model, state, mesh)[0].mesh
        start = sides.located(self.model, state, mesh, INDISTINCT, cores=True)
        outcome, points = self._keeping_sides(*start), start[0].mesh.switches
        if self._is_resolved(outcome) or (points is not None and points.sides.all()):
            return outcome
        start = sides.located(self.model, state, mesh, INDISTINCT)
        return _better(outcome, self._keeping_sides(*start))

    def _keeping_sides(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Solve with the sides of a mesh, and again with new ones until the solution keeps them."""
        switching = sides.switching_of(self.model)
        patience = PATIENCE if switching.is_abrupt and not switching.is_root.any() else 1
        for _ in range(PATIENCE):
            refinement = Refinement(self.model, self.tol, self.typical, patience)
            outcome, best = refinement.run(collocation, c), refinement.best
            if best is None:
                break
            noise = ERROR_MARGIN * max(best.error, NEAR_NOISE)
            noise = noise if isinstance(outcome, Find) else min(noise, sides.FLAT)
            wrong = sides.violation(best.finer.collocation, best.z * best.finer.units)
            logger.debug("The switches' arguments have the wrong sign by %.1e", wrong)
            if wrong <= noise:
                return outcome
            collocation, c = sides.located(self.model, best.state, best.mesh, noise)
        return Miss(Flaw.NOT_A_SOLUTION)

    def _is_resolved(self, outcome: Find | Miss) -> bool:
        return isinstance(outcome, Find) and outcome.error <= max(self.tol, NEAR_NOISE)

    def _is_near(self, outcome: Find | Miss, state: State, distance: float) -> bool:
        """Whether a solution is within a relative distance of a state, in the mean."""
        if isinstance(outcome, Miss) or not self._is_resolved(outcome):
            return False
        x = np.linspace(outcome.mesh.edges[0], outcome.mesh.edges[-1], 101)
        gaps = np.abs(outcome.state.functions(x) - state.functions(x)).mean(axis=1)
        gaps *= np.array(self.model.program.orders) > 0  # The others follow, and may jump.
        return bool((gaps < distance * outcome.sizes[: len(gaps)]).all())


def _better(one: Find | Miss, other: Find | Miss) -> Find | Miss:
    if isinstance(other, Miss):
        return one if isinstance(one, Find) or one.flaw is Flaw.SLIDING else other
    return one if isinstance(one, Find) and other.error >= one.error else other
