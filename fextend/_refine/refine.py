"""Refining one candidate until the tolerance holds off its grid."""

import logging
from dataclasses import dataclass

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import MOST_ENTRIES, PANEL_RESOLUTION, Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.adapt import UNRESOLVED, more_modes, refined
from fextend._refine.infinite import to_infinity
from fextend._refine.isolation import is_isolated, is_outweighed
from fextend._refine.outcome import NEAR_NOISE, NOISE, WORTH_REPORTING, Find, Flaw, Miss
from fextend._refine.passes import MISFIT_RATIO, Passes, is_absurd
from fextend._refine.rates import Rates
from fextend._refine.settle import Settled, settle
from fextend._refine.verify import Verdict, crosses_pole, hops_between_roots, verify
from fextend._statement.model import Model
from fextend._types import Array

logger = logging.getLogger(__name__)

MOST_PASSES = 120
# A candidate is plainly no solution if its residual's smooth part is this many times the rough.
CLEAR_MISFIT = 2e3
# Where it is cheap, the residual too is brought within this multiple of the tolerance, because
# derivatives are only as accurate as it is.
RESIDUAL_MARGIN = 10.0
# How far below zero, relative to its size, the base of a fractional power may be.
OUT_OF_RANGE = 1e-7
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
        if mesh.n < PANEL_RESOLUTION:
            mesh = mesh.with_n(PANEL_RESOLUTION)
        collocation = Collocation(self.model, mesh, self.viscosity)
        return collocation, collocation.space.transfer(state)

    def from_coefficients(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Refine a candidate; on an infinite domain, until the cut-off no longer matters."""
        find = self.resolve(collocation, c)
        if isinstance(find, Miss) or not truncation.is_infinite(self.model):
            return find
        return to_infinity(self.model, find, self.tol, self.between_fixed_ends)

    def resolve(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Alternate Gauss–Newton, verification and a finer mesh, between fixed ends."""
        with self.deadline.enforced():
            return self._resolve(collocation, c)

    def _resolve(self, collocation: Collocation, c: Array) -> Find | Miss:
        passes, careful = Passes(), False
        for _ in range(MOST_PASSES):
            mesh = collocation.mesh
            settled = settle(collocation, c, self.typical, careful)
            verdict = verify(settled.system, settled.z)
            if verdict is None:
                return self._conclude(passes, Flaw.NOT_A_SOLUTION)
            verdict = passes.calibrated(verdict)
            logger.debug(
                "%d panel(s) of n = %d: error %.1e, residual %.1e smooth and %.1e rough",
                *(mesh.panels, mesh.n, verdict.error, verdict.misfit, verdict.rough),
            )
            flaw = passes.record(verdict, settled)
            if self._is_on_continuum(verdict, settled):
                return self._find(verdict, settled, passes.history, isolated=False)
            if verdict.error < UNRESOLVED and (
                hops_between_roots(verdict) or crosses_pole(verdict)
            ):
                return Miss(Flaw.NOT_A_SOLUTION)
            if flaw is not None:
                return self._conclude(passes, flaw)
            finer = self._next_mesh(verdict, settled, careful)
            if finer is mesh:
                if careful or verdict.error <= self.tol:
                    return self._conclude(passes, Flaw.NOT_A_SOLUTION)
                c, careful = settled.c, True
            elif is_absurd(verdict, finer.panels - 4 * mesh.panels):
                return self._conclude(passes, Flaw.NOT_A_SOLUTION)
            elif finer.entries(len(collocation.space.orders)) > MOST_ENTRIES:
                return self._conclude(passes, Flaw.TOO_LARGE)
            else:
                collocation, careful = Collocation(self.model, finer, self.viscosity), False
                c = collocation.space.transfer(verdict.state)
        return self._conclude(passes, Flaw.UNRESOLVED)

    def _is_on_continuum(self, verdict: Verdict, settled: Settled) -> bool:
        is_exact = verdict.misfit + verdict.rough < max(self.tol, 100 * NEAR_NOISE)
        if verdict.error <= self.tol or not is_exact or is_isolated(verdict, self.typical):
            return False
        # Rows that were weighted for a distant start can make a firm solution look free.
        fresh = verify(*System.around(settled.system.collocation, settled.c, self.typical))
        return fresh is not None and not is_isolated(fresh, self.typical)

    def _conclude(self, passes: Passes, flaw: Flaw) -> Find | Miss:
        """Return the best pass if it is worth reporting, and otherwise the flaw."""
        if passes.best is None:
            return Miss(flaw)
        verdict, settled = passes.best
        at_rest = verdict.misfit <= max(MISFIT_RATIO * verdict.rough, self.tol, NEAR_NOISE)
        if verdict.error <= self.tol or (verdict.error <= WORTH_REPORTING and at_rest):
            return self._find(verdict, settled, passes.history, is_isolated(verdict, self.typical))
        if truncation.is_infinite(self.model) and verdict.misfit + verdict.rough < ADRIFT:
            return self._find(verdict, settled, passes.history, isolated=True)
        return Miss(flaw, verdict.residual, verdict.worst_x)

    def _next_mesh(self, verdict: Verdict, settled: Settled, careful: bool) -> Mesh:
        """Return a finer mesh, or the same one if none would help."""
        mesh = settled.system.mesh
        if verdict.error <= self.tol:
            wanted = RESIDUAL_MARGIN * max(self.tol, NEAR_NOISE)
            if mesh.panels == 1 and verdict.residual > wanted:
                n = more_modes(mesh.n, verdict.residual, wanted)
                return mesh if n is None else mesh.with_n(n)
            return mesh
        if verdict.error > WORTH_REPORTING:
            rates = Rates.at(settled.system.collocation, settled.c)
            suited = rates.suited(mesh, truncation.layer_sites(self.model))
            if suited is not mesh:
                return suited
        if verdict.misfit + verdict.rough < NOISE or (
            verdict.rough < NOISE and verdict.misfit < NEAR_NOISE
        ):
            return mesh
        if verdict.misfit > CLEAR_MISFIT * verdict.rough:
            # In a layer, a least-squares fit can hide a small lack of resolution as misfit.
            hidden = mesh.panels > 1 and careful and verdict.misfit < WORTH_REPORTING
            return mesh.cut(mesh.edges[1:] - mesh.widths / 2) if hidden else mesh
        return refined(mesh, verdict.roughness, verdict.error, max(self.tol, NOISE))

    def _find(
        self, verdict: Verdict, settled: Settled, history: list[float], isolated: bool
    ) -> Find | Miss:
        shortfalls = self.model.program.shortfalls(verdict.finer.evaluation(verdict.z).inputs)
        shortfall = max([0.0, *shortfalls])
        if shortfall > max(OUT_OF_RANGE, verdict.error):
            return Miss(Flaw.NOT_A_SOLUTION)
        if not isolated and is_outweighed(verdict):
            return Miss(Flaw.NOT_A_SOLUTION)
        errors = np.maximum(verdict.errors, shortfall * verdict.sizes)
        if not isolated:  # The distance to the continuum, not to some other point of it.
            errors = np.minimum(errors, max(verdict.rough, NEAR_NOISE) * verdict.sizes)
        mesh = settled.system.mesh
        return Find(
            verdict.state, mesh, errors, verdict.sizes, verdict.residual, isolated, (*history,)
        )
