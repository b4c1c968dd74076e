"""Refining one candidate until the tolerance holds off its grid."""

import logging
from dataclasses import dataclass

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import MOST_ENTRIES, Mesh
from fextend._discrete.size import entries, least_resolution
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.adapt import more_modes, refined
from fextend._refine.infinite import to_infinity
from fextend._refine.isolation import is_isolated, is_outweighed
from fextend._refine.outcome import (
    INDISTINCT,
    NEAR_NOISE,
    NOISE,
    UNRESOLVED,
    WORTH_REPORTING,
    Find,
    Flaw,
    Miss,
)
from fextend._refine.passes import Passes
from fextend._refine.rates import Rates
from fextend._refine.settle import Settled, settle
from fextend._refine.verify import Verdict, crosses_pole, hops_between_roots, verify
from fextend._statement.model import Model
from fextend._types import Array

logger = logging.getLogger(__name__)

# A run has not come to rest if the smooth part of its residual is this many times the rough part.
# At the second ratio it is plainly at no solution.
MISFIT_RATIO, CLEAR_MISFIT = 5.0, 2e3
# A candidate that is still far from any solution may not multiply its panels by more at once.
MOST_GROWTH = 40
# A pulse with this small a residual may be adrift between the cut-offs, and is given more room.
ADRIFT = 1e-6


@dataclass(frozen=True)
class Refiner:
    """Refines candidates for one problem. ``typical`` scales the variables that are zero."""

    model: Model
    tol: float
    deadline: Deadline
    typical: Array | None = None
    viscosity: float = 1.0

    def from_state(self, state: State, mesh: Mesh) -> Find | Miss:
        """Refine a state that was computed on ``mesh``."""
        return self.from_coefficients(*self._start(state, mesh))

    def between_fixed_ends(self, state: State, mesh: Mesh) -> Find | Miss:
        """Refine a state, leaving an infinite domain cut off where it is."""
        return self.resolve(*self._start(state, mesh))

    def _start(self, state: State, mesh: Mesh) -> tuple[Collocation, Array]:
        if mesh.n < (least := least_resolution(self.model.program, mesh.panels)):
            mesh = mesh.with_n(least)
        collocation = Collocation(self.model, mesh, self.viscosity)
        return collocation, collocation.space.transfer(state)

    def from_coefficients(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Refine a candidate; on an infinite domain, until the cut-off no longer matters."""
        if (mesh := truncation.with_knots(self.model, collocation.mesh)) is not collocation.mesh:
            if not self.model.program.is_linear:  # Most of the way is cheaper on few panels.
                c = settle(collocation, c, self.typical).c
            collocation, c = self._start(collocation.space.state(c), mesh)
        find = self.resolve(collocation, c)
        if isinstance(find, Miss) or not truncation.is_infinite(self.model):
            return find
        return to_infinity(self.model, find, self.tol, self.between_fixed_ends)

    def resolve(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Alternate Gauss–Newton, verification and a finer mesh, between fixed ends."""
        with self.deadline.enforced():
            return self._resolve(collocation, c)

    def _resolve(self, collocation: Collocation, c: Array) -> Find | Miss:
        passes, careful = Passes(self.model.program.is_linear), False
        while True:
            mesh = collocation.mesh
            settled = settle(collocation, c, self.typical, careful)
            passes.history += settled.residuals
            if (verdict := verify(settled.system, settled.z)) is None:
                return self._conclude(passes)
            verdict = passes.calibrated(verdict)
            logger.debug(
                "%d panel(s) of n = %d: error %.1e, residual %.1e smooth and %.1e rough",
                *(mesh.panels, mesh.n, verdict.error, verdict.misfit, verdict.rough),
            )
            goes_on = passes.goes_on(verdict)
            if self._is_on_continuum(verdict, settled):
                return self._find(verdict, passes, isolated=False)
            if verdict.error < UNRESOLVED and (
                hops_between_roots(verdict) or crosses_pole(verdict)
            ):
                return Miss(Flaw.NOT_A_SOLUTION)
            finer = self._next_mesh(verdict, settled) if goes_on else mesh
            if finer is mesh:
                if careful or verdict.error <= self.tol or not goes_on:
                    return self._conclude(passes)
                c, careful = settled.c, True
            elif entries(self.model.program, finer) > MOST_ENTRIES:
                return self._conclude(passes, Flaw.TOO_LARGE)
            else:
                collocation, careful = Collocation(self.model, finer, self.viscosity), False
                c = collocation.space.transfer(verdict.state)

    def _is_on_continuum(self, verdict: Verdict, settled: Settled) -> bool:
        is_exact = verdict.misfit + verdict.rough < max(self.tol, 100 * NEAR_NOISE)
        if verdict.error <= self.tol or not is_exact or is_isolated(verdict, self.typical):
            return False
        # Rows that were weighted for a distant start can make a firm solution look free.
        fresh = verify(*System.around(settled.system.collocation, settled.c, self.typical))
        return fresh is not None and not is_isolated(fresh, self.typical)

    def _next_mesh(self, verdict: Verdict, settled: Settled) -> Mesh:
        """Return a finer mesh, or the same one if none would help."""
        mesh, is_linear = verdict.mesh, self.model.program.is_linear
        if verdict.error <= self.tol:
            # Derivatives are only as accurate as the residual, so where it is cheap that falls too.
            wanted = 10 * max(self.tol, NEAR_NOISE)
            if mesh.panels == 1 and verdict.residual > wanted:
                n = more_modes(mesh.n, verdict.residual, wanted)
                return mesh if n is None else mesh.with_n(n)
            return mesh
        if verdict.error > WORTH_REPORTING:
            rates = Rates.at(settled.system.collocation, settled.c)
            suited = rates.suited(mesh, truncation.layer_sites(self.model))
            if suited is not mesh and (
                is_linear or suited.panels < MOST_GROWTH * (mesh.panels + 4)
            ):
                return suited
        # An unresolved fit can leave a smooth residual too. But only a nonlinear problem has false
        # minima, and at those the smooth part far outweighs the rough.
        is_false = verdict.misfit > CLEAR_MISFIT * verdict.rough and verdict.error > WORTH_REPORTING
        if verdict.rough < NOISE or (is_false and not is_linear):
            return mesh
        return refined(mesh, verdict.roughness, verdict.error, max(self.tol, NOISE))

    def _conclude(self, passes: Passes, flaw: Flaw = Flaw.UNRESOLVED) -> Find | Miss:
        """Return the best pass if it is worth reporting. ``flaw`` is for one that had converged."""
        best, last, is_linear = passes.best, passes.last, self.model.program.is_linear
        if best is None or last is None:
            return Miss(Flaw.NOT_A_SOLUTION)
        acceptable = UNRESOLVED if best.is_exact else WORTH_REPORTING
        if best.error <= self.tol or (self._is_at_rest(best) and best.error <= acceptable):
            return self._find(best, passes, is_isolated(best, self.typical))
        if truncation.is_infinite(self.model) and best.misfit + best.rough < ADRIFT:
            return self._find(best, passes, isolated=True)
        if not (is_linear and flaw is Flaw.TOO_LARGE):
            if is_linear and not is_isolated(last, self.typical):
                flaw = Flaw.SINGULAR
            elif not self._is_at_rest(last) or not (is_linear or last.error < UNRESOLVED):
                flaw = Flaw.NOT_A_SOLUTION
        return Miss(flaw, best.residual, best.worst_x)

    def _is_at_rest(self, verdict: Verdict) -> bool:
        return verdict.misfit <= max(MISFIT_RATIO * verdict.rough, self.tol, NEAR_NOISE)

    def _find(self, verdict: Verdict, passes: Passes, isolated: bool) -> Find | Miss:
        program, sizes = self.model.program, verdict.sizes
        shortfall = max([0.0, *program.shortfalls(verdict.finer.evaluation(verdict.z).inputs)])
        if shortfall > max(INDISTINCT, verdict.error):
            return Miss(Flaw.NOT_A_SOLUTION)
        if not isolated and is_outweighed(verdict):
            return Miss(Flaw.SINGULAR if program.is_linear else Flaw.NOT_A_SOLUTION)
        errors = np.maximum(verdict.errors, shortfall * sizes)
        if not isolated:  # The distance to the continuum, not to some other point of it.
            errors = np.minimum(errors, max(verdict.rough, NEAR_NOISE) * sizes)
        history = tuple(passes.history)
        return Find(verdict.state, verdict.mesh, errors, sizes, verdict.residual, isolated, history)
