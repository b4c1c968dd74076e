"""Gauss–Newton, verification and a finer mesh in turn, while that gains anything."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.size import least_resolution, within_limit
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.adapt import more_modes, refined
from fextend._refine.free_boundary import is_gentle, settle_with_switches
from fextend._refine.isolation import is_isolated, is_outweighed
from fextend._refine.outcome import (
    INDISTINCT,
    NEAR_NOISE,
    NOISE,
    PATIENCE,
    UNRESOLVED,
    WORTH_REPORTING,
    Find,
    Flaw,
    Miss,
)
from fextend._refine.rates import Rates
from fextend._refine.settle import Settled, settle
from fextend._refine.verify import Verdict, crosses_fold, crosses_pole, hops_between_roots, verify
from fextend._statement.model import Model
from fextend._types import Array

logger = logging.getLogger(__name__)

# A run has not come to rest if the smooth part of its residual is this many times the rough part.
# Below the second ratio a finer mesh may still lead to a solution, as in a stiff layer.
MISFIT_RATIO, CLEAR_MISFIT = 5.0, 2e3
# A candidate that is still far from any solution may not multiply its panels by more at once.
MOST_GROWTH = 40
# A pulse with this small a residual may be adrift between the cut-offs, and is given more room.
ADRIFT = 1e-6
# A pass makes progress if it cuts the error or the residual to this share of the least so far.
PROGRESS = 0.7
# The panels may multiply by this much for each digit gained. Noise in a coefficient takes more.
RUNAWAY = 3


def placed(
    model: Model, state: State, mesh: Mesh, viscosity: float = 1.0
) -> tuple[Collocation, Array]:
    """Return a state's coefficients on a mesh, at no less than the resolution of refinement."""
    if mesh.n < (least := least_resolution(model.program, mesh.panels)):
        mesh = mesh.with_n(least)
    collocation = Collocation(model, mesh, viscosity)
    return collocation, collocation.space.transfer(state)


class Refinement:
    """The passes over one candidate. ``typical`` scales the variables that are zero."""

    def __init__(
        self, model: Model, tol: float, typical: Array | None, patience: int = PATIENCE
    ) -> None:
        self.model, self.tol, self.typical = model, tol, typical
        self._passes = Passes(model.program.is_linear, patience)

    @property
    def best(self) -> Verdict | None:
        """The verdict on the best pass so far."""
        return self._passes.best

    def run(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Refine a candidate between fixed ends, with the sides of any switches as they are."""
        passes, careful = self._passes, False
        first, is_linear = collocation.mesh, self.model.program.is_linear
        while True:
            settled, misplaced = self._settled(collocation, c, careful)
            collocation, mesh = settled.system.collocation, settled.system.mesh
            passes.history += settled.residuals
            if (verdict := verify(settled.system, settled.z)) is None:
                return self._conclude()
            if misplaced:
                verdict = replace(verdict, errors=verdict.errors + misplaced * verdict.sizes)
                if not misplaced < UNRESOLVED:
                    passes.goes_on(verdict)
                    return Miss(Flaw.NOT_A_SOLUTION)
            verdict = passes.calibrated(verdict)
            logger.debug(
                "%d panel(s) of n = %d: error %.1e, residual %.1e smooth and %.1e rough",
                *(mesh.panels, mesh.n, verdict.error, verdict.misfit, verdict.rough),
            )
            # If a refined mesh allows no step at all, it is not resolution that is lacking.
            is_stuck = len(settled.residuals) == 1 and mesh is not first and not is_linear
            goes_on = passes.goes_on(verdict) and not (is_stuck and verdict.error > UNRESOLVED)
            if self._is_on_continuum(verdict, settled):
                return self._find(verdict, isolated=False)
            if verdict.error < UNRESOLVED and (
                hops_between_roots(verdict) or crosses_pole(verdict)
            ):
                return Miss(Flaw.NOT_A_SOLUTION)
            if verdict.error > UNRESOLVED and crosses_fold(verdict):
                return Miss(Flaw.NOT_A_SOLUTION)
            is_early = not (careful or self._is_at_rest(verdict)) and verdict.error < UNRESOLVED
            finer = self._next_mesh(verdict, settled) if goes_on and not is_early else mesh
            if finer is mesh:
                if careful or verdict.error <= self.tol or not goes_on:
                    return self._conclude()
                c, careful = settled.c, True
                continue
            held = within_limit(self.model.program, finer)
            if held is None or (held is not finer and held.panels * held.n <= mesh.panels * mesh.n):
                return self._conclude(Flaw.TOO_LARGE)
            collocation, careful = Collocation(self.model, held, collocation.viscosity), False
            c = collocation.space.transfer(verdict.state)

    def _settled(self, collocation: Collocation, c: Array, careful: bool) -> tuple[Settled, float]:
        if collocation.mesh.switches is None:
            return settle(collocation, c, self.typical, careful), 0.0
        careful |= bool(is_gentle(collocation).any())
        solve = partial(settle, typical=self.typical, careful=careful)
        return settle_with_switches(collocation, c, solve)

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

    def _conclude(self, flaw: Flaw = Flaw.UNRESOLVED) -> Find | Miss:
        """Return the best pass if it is worth reporting. ``flaw`` is for one that had converged."""
        best, last, is_linear = self.best, self._passes.last, self.model.program.is_linear
        if best is None or last is None:
            return Miss(Flaw.NOT_A_SOLUTION)
        # With a switch point out of place, it is another problem that is solved exactly.
        is_exact = best.is_exact and best.mesh.switches is None
        acceptable = UNRESOLVED if is_exact else WORTH_REPORTING
        if best.error <= self.tol or (self._is_at_rest(best) and best.error <= acceptable):
            return self._find(best, is_isolated(best, self.typical))
        if truncation.is_infinite(self.model) and best.misfit + best.rough < ADRIFT:
            return self._find(best, isolated=True)
        if not (is_linear and flaw is Flaw.TOO_LARGE):
            if is_linear and not is_isolated(last, self.typical):
                flaw = Flaw.SINGULAR
            elif not self._is_at_rest(last) or not (is_linear or last.error < UNRESOLVED):
                flaw = Flaw.NOT_A_SOLUTION
        return Miss(flaw, best.residual, best.worst_x)

    def _is_at_rest(self, verdict: Verdict) -> bool:
        return verdict.misfit <= max(MISFIT_RATIO * verdict.rough, self.tol, NEAR_NOISE)

    def _find(self, verdict: Verdict, isolated: bool) -> Find | Miss:
        program, sizes = self.model.program, verdict.sizes
        shortfall = max([0.0, *program.shortfalls(verdict.finer.evaluation(verdict.z).inputs)])
        if shortfall > max(INDISTINCT, verdict.error):
            return Miss(Flaw.NOT_A_SOLUTION)
        if not isolated and is_outweighed(verdict):
            return Miss(Flaw.SINGULAR if program.is_linear else Flaw.NOT_A_SOLUTION)
        errors = np.maximum(verdict.errors, shortfall * sizes)
        if not isolated:  # The distance to the continuum, not to some other point of it.
            errors = np.minimum(errors, max(verdict.rough, NEAR_NOISE) * sizes)
        history = tuple(self._passes.history)
        return Find(verdict.state, verdict.mesh, errors, sizes, verdict.residual, isolated, history)


class Passes:
    """The best pass so far, the last one, and the residual at every step."""

    def __init__(self, is_linear: bool, patience: int) -> None:
        self.best: Verdict | None = None
        self.history: list[float] = []
        self._is_linear, self._patience, self._setbacks = is_linear, patience, 0
        self._least_error = self._least_rough = math.inf
        self.last: Verdict | None = None
        self._coarser: Verdict | None = None  # The last pass on another mesh.
        self._milestone = math.inf, 1  # The error and the panels when a digit was last gained.

    def calibrated(self, verdict: Verdict) -> Verdict:
        """Scale up an error estimate that only creeps down, by as much as the last was too small.

        At a strong singularity more modes gain so little that they show only part of the error.
        """
        if self.last is not None and self.last.mesh is not verdict.mesh:
            self._coarser = self.last
        last, self.last = self._coarser, verdict
        if last is None or not last.error / 100 < verdict.error < last.error < UNRESOLVED:
            return verdict
        x = verdict.mesh.points(np.linspace(-1, 1, 9))
        changes = np.abs(verdict.state.functions(x) - last.state.functions(x)).max(axis=(1, 2))
        expected = max(last.error - verdict.error, last.error / 2)
        understatement = float((changes / last.sizes[: len(changes)]).max()) / expected
        return replace(verdict, errors=verdict.errors * max(understatement, 1.0))

    def goes_on(self, verdict: Verdict) -> bool:
        """Take in a pass, and say whether another is worth making.

        Passes without progress count in a row, or in all while no solution is in sight.
        """
        error, panels = verdict.error, verdict.mesh.panels
        if self.best is None or _badness(verdict) < _badness(self.best):
            self.best = verdict
        gained = error < PROGRESS * self._least_error
        is_smoother = verdict.rough < PROGRESS * self._least_rough
        if error > UNRESOLVED and not self._is_linear:
            # Each doubling of the panels that did not even resolve it better was a try in vain.
            tries = 1 if is_smoother else max(1, (panels // self._milestone[1]).bit_length() - 1)
            # Panels can squeeze the residual of a pole into ever less room, and gain nothing.
            self._setbacks += 0 if gained else tries + (verdict.misfit > 2 * verdict.rough)
        else:
            # Until the error means something, it is the lack of resolution that must fall.
            gained |= error > WORTH_REPORTING and is_smoother
            self._setbacks = 0 if gained else self._setbacks + 1
        self._least_error = min(self._least_error, error)
        self._least_rough = min(self._least_rough, verdict.rough)
        if error < self._milestone[0] / 10 or error > UNRESOLVED:
            self._milestone = error, panels
        patience = 0 if self._least_error < NEAR_NOISE else self._patience
        return self._setbacks <= patience and panels <= RUNAWAY * (self._milestone[1] + 4)


def _badness(verdict: Verdict) -> tuple[float, float]:
    """The error, or while that means nothing yet, the residual."""
    return min(verdict.error, WORTH_REPORTING), verdict.misfit + verdict.rough
