"""Gauss–Newton, verification and a finer mesh in turn, while that gains anything."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import FIRM
from fextend._discrete.mesh import Mesh
from fextend._discrete.size import least_resolution, within_limit
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import decades, truncation
from fextend._refine.free_boundary import is_gentle, settle_with_switches
from fextend._refine.isolation import is_isolated, is_outweighed
from fextend._refine.loop import Adaptation, Gains
from fextend._refine.marking import more_modes, refined
from fextend._refine.outcome import Find, Flaw, Miss, largest_ratio, spreads
from fextend._refine.rates import Rates
from fextend._refine.settle import Settled, settle
from fextend._refine.tolerances import (
    INDISTINCT,
    NEAR_NOISE,
    NOISE,
    PATIENCE,
    UNRESOLVED,
    WORTH_REPORTING,
)
from fextend._refine.verify import (
    Check,
    crosses_fold,
    crosses_pole_at_an_end,
    hops_between_roots,
    verify,
)
from fextend._statement.model import Model
from fextend._symbolic.kernel import Inputs
from fextend._symbolic.poles import crosses_pole
from fextend._types import Array

logger = logging.getLogger(__name__)

# A run has converged on its mesh if misfit ≤ MISFIT_RATIO·rough. Up to the second ratio a finer
# mesh may still lead to a solution, as in a stiff layer.
MISFIT_RATIO, CLEAR_MISFIT = 5.0, 2e3
# A candidate that is still far from any solution may not multiply its panels by more at once.
MOST_GROWTH = 40
# Below this residual, a run that has not converged is held back by a nearly singular Jacobian.
NEARLY_SOLVED = 1e-6
# A tiny unknown that is still unresolved on this many panels is taken for rounding error.
NOISE_PANELS = 5


def placed(model: Model, state: State, mesh: Mesh) -> tuple[Collocation, Array]:
    """Return a state's coefficients on a mesh, at no less than the resolution of refinement."""
    if mesh.n < (least := least_resolution(model.program, mesh.panels)):
        mesh = mesh.with_n(least)
    collocation = Collocation(model, mesh)
    return collocation, collocation.space.transfer(state)


class Refinement(Adaptation[Check]):
    """The passes over one candidate. ``typical`` scales the variables that are zero."""

    _start: tuple[Collocation, Array]
    _first: Settled | None
    _run: Settled  # That of the last pass,
    _misplaced: float  # the error that its switch points leave,
    _uncalibrated: Check  # and its own estimate.

    def __init__(
        self, model: Model, tol: float, typical: Array | None, patience: int = PATIENCE
    ) -> None:
        self.model, self.tol, self.typical = model, tol, typical
        self._gains, self._history = Gains(model.program.is_linear, patience), list[float]()
        self._is_careful = False  # Whether this pass repeats the last, with more and surer steps.
        self._coarser: Check | None = None  # The last pass on another mesh.
        self._outcome: Find | Miss | None = None  # Set by a pass that decides it.

    def run(self, collocation: Collocation, c: Array, first: Settled | None = None) -> Find | Miss:
        """Refine a candidate between fixed ends, with the sides of any switches as they are.

        ``first`` is the run of the first pass, if that has been made already.
        """
        self._start, self._first = (collocation, c), first
        self.adapt(collocation.mesh)
        outcome = self._outcome or self._conclude()
        if _badness(outcome) <= self.tol or self.last is None:
            return outcome
        return min([outcome, *self._rescaled(self.last)], key=_badness)

    def solve(self, mesh: Mesh) -> Check | None:
        """Run Gauss–Newton from the last pass, and verify where it ends."""
        collocation, c = self._start
        if self.last is not None:
            self._is_careful = mesh is self.last.mesh
            if self._is_careful:
                collocation, c = self._run.system.collocation, self._run.c
            else:
                collocation = Collocation(self.model, mesh)
                c = collocation.space.transfer(self.last.state)
        if self.last is None and self._first:
            self._run, self._misplaced = self._first, 0.0
        else:
            self._run, self._misplaced = self._settled(collocation, c, self._is_careful)
        self._history += self._run.residuals
        if (check := verify(self._run.system, self._run.z)) is None:
            return None
        if self._misplaced:
            check = replace(check, errors=check.errors + self._misplaced * check.sizes)
        return self._calibrated(check)

    def mark(self, check: Check) -> Mesh | None:
        """Return a finer mesh, or the same one if Gauss–Newton has stopped short."""
        mesh, error, run = check.mesh, check.error, self._run
        logger.debug(
            "%d panel(s) of n = %d: error %.1e, residual %.1e smooth and %.1e rough",
            *(mesh.panels, mesh.n, error, check.misfit, check.rough),
        )
        goes_on = self._gains.goes_on(error, check.rough, mesh.panels, check.misfit)
        # If a refined mesh allows no step at all, it is not resolution that is lacking.
        if len(run.residuals) == 1 and error > UNRESOLVED and not self.model.program.is_linear:
            goes_on &= mesh is self._start[0].mesh
        if self._misplaced < UNRESOLVED and self._is_on_continuum(check, run):
            self._outcome = self._find(check, isolated=False)
        elif not self._misplaced < UNRESOLVED or _is_artefact(check):
            self._outcome = Miss(Flaw.NOT_A_SOLUTION)
        if (
            self._outcome
            or not goes_on
            or (mesh.panels >= NOISE_PANELS and self._noise(check).any())
        ):
            return None
        if not self._is_careful and error < UNRESOLVED:
            if _is_inexact_beside_offset(check, self.tol):
                return mesh
            if not self._has_converged(check):
                return mesh if error > self.tol else None
        finer = self._next_mesh(check, run)
        return None if finer is mesh and (self._is_careful or error <= self.tol) else finer

    def affordable(self, mesh: Mesh) -> Mesh | None:
        """Return the mesh, or with fewer modes if that is still finer than the last."""
        assert self.last is not None
        last = self.last.mesh
        held = mesh if mesh is last else within_limit(self.model.program, mesh)
        return (
            held if held is mesh or (held and held.panels * held.n > last.panels * last.n) else None
        )

    def _rescaled(self, last: Check) -> Iterator[Find | Miss]:
        """Yield the outcomes with other scales, where the scales may be what went wrong."""
        collocation, c = self._run.system.collocation, self._run.c
        again = Refinement(self.model, self.tol, self.typical)
        if self._first is None and (is_noise := self._noise(last)).any():
            collocation, c = self._start
            c = c * collocation.space.spread(~is_noise)
            first = Settled(*System.around(collocation, c, self.typical), [])
            yield again.run(collocation, c, first)
            return
        # On an infinite domain local scales would let the cut-offs hold a free pulse in place.
        if last.mesh.is_locally_scaled or truncation.is_infinite(self.model):
            return
        is_linear = self.model.program.is_linear
        if last.sigma_min > FIRM or not (is_linear or last.misfit + last.rough < NEARLY_SOLVED):
            return
        is_uneven = decades.is_uneven(last.finer.space, last.softest if is_linear else last.z)
        if is_uneven and (start := decades.locally_scaled(collocation, c)):
            yield again.run(*start)

    def _noise(self, check: Check) -> Array:
        """Mark the variables that are the rounding error of terms that cancel: tiny and rough."""
        if self.typical is None or check.error < UNRESOLVED:
            return np.zeros(0, bool)
        return np.asarray(self._run.system.collocation.sizes(self._run.c) < NOISE * self.typical)

    def _calibrated(self, check: Check) -> Check:
        """Scale up an error estimate that only creeps down, by as much as the last was too small.

        At a strong singularity more modes gain so little that they show only part of the error.
        """
        if self.last is not None and self.last.mesh is not check.mesh:
            self._coarser = self._uncalibrated
        last, self._uncalibrated = self._coarser, check
        if last is None or not last.error / 100 < check.error < last.error < UNRESOLVED:
            return check
        x = check.mesh.points(np.linspace(-1, 1, 9))
        changes = np.abs(check.state.functions(x) - last.state.functions(x)).max(axis=(1, 2))
        expected = max(last.error - check.error, last.error / 2)
        understatement = float((changes / last.sizes[: len(changes)]).max()) / expected
        return replace(check, errors=check.errors * max(understatement, 1.0))

    def _settled(self, collocation: Collocation, c: Array, careful: bool) -> tuple[Settled, float]:
        if collocation.mesh.switches is None:
            return settle(collocation, c, self.typical, careful), 0.0
        careful |= bool(is_gentle(collocation).any())
        solve = partial(settle, typical=self.typical, careful=careful)
        return settle_with_switches(collocation, c, solve)

    def _is_on_continuum(self, check: Check, settled: Settled) -> bool:
        is_exact = check.misfit + check.rough < max(self.tol, 100 * NEAR_NOISE)
        if check.error <= self.tol or not is_exact or is_isolated(check, self.typical):
            return False
        # Rows that were weighted for a distant start can make a firm solution look free.
        fresh = verify(*System.around(settled.system.collocation, settled.c, self.typical))
        return fresh is not None and not is_isolated(fresh, self.typical)

    def _next_mesh(self, check: Check, settled: Settled) -> Mesh:
        """Return a finer mesh, or the same one if none would help."""
        mesh, is_linear = check.mesh, self.model.program.is_linear
        if check.error <= self.tol:
            # Derivatives are only as accurate as the residual, so where it is cheap that falls too.
            wanted = 10 * max(self.tol, NEAR_NOISE)
            if mesh.panels == 1 and check.residual > wanted:
                n = more_modes(mesh.n, check.residual, wanted)
                return mesh if n is None else mesh.with_n(n)
            return mesh
        if mesh.is_locally_scaled and check.sigma_min < FIRM:
            graded = decades.by_decades(
                mesh, decades.spans(decades.jets(settled.system.space, settled.c))
            )
            if graded is not mesh:
                return graded
        if check.error > WORTH_REPORTING:
            rates = Rates.at(settled.system.collocation, settled.c)
            suited = rates.suited(mesh, truncation.layer_sites(self.model))
            if suited.panels > 1 and mesh.n > suited.n:  # What the modes held must not be lost.
                suited = suited.cut(mesh.in_panels().edges)
            if suited is not mesh and (
                is_linear or suited.panels < MOST_GROWTH * (mesh.panels + 4)
            ):
                return suited
        # An unresolved fit can leave a smooth residual too. But only a nonlinear problem has false
        # minima, and at those the smooth part far outweighs the rough.
        is_false = check.misfit > CLEAR_MISFIT * check.rough and check.error > WORTH_REPORTING
        if check.rough < NOISE or (is_false and not is_linear):
            return mesh
        return refined(mesh, check.roughness, check.error, max(self.tol, NOISE))

    def _conclude(self) -> Find | Miss:
        """Return the best pass if it is worth reporting."""
        best, last, is_linear = self.best, self.last, self.model.program.is_linear
        if best is None or last is None:
            return Miss(Flaw.NOT_A_SOLUTION)
        # With a switch point out of place, it is another problem that is solved exactly.
        is_exact = best.is_exact and best.mesh.switches is None
        acceptable = UNRESOLVED if is_exact else WORTH_REPORTING
        if best.error <= self.tol or (self._has_converged(best) and best.error <= acceptable):
            return self._find(best, is_isolated(best, self.typical))
        if truncation.is_infinite(self.model) and best.misfit + best.rough < NEARLY_SOLVED:
            # The cut-offs may be what holds a pulse. ``to_infinity`` moves them, and decides.
            return self._find(best, isolated=True)
        flaw = Flaw.TOO_LARGE if self.is_too_large else Flaw.UNRESOLVED
        if not (is_linear and self.is_too_large):
            if is_linear and not is_isolated(last, self.typical):
                flaw = Flaw.SINGULAR
            elif not self._has_converged(last) or not (is_linear or last.error < UNRESOLVED):
                flaw = Flaw.NOT_A_SOLUTION
        return Miss(flaw, best.residual, best.worst_x)

    def _has_converged(self, check: Check) -> bool:
        return check.misfit <= max(MISFIT_RATIO * check.rough, self.tol, NEAR_NOISE)

    def _find(self, check: Check, isolated: bool) -> Find | Miss:
        program, sizes = self.model.program, check.sizes
        shortfall = max([0.0, *program.shortfalls(_inputs(check))])
        if shortfall > max(INDISTINCT, check.error):
            return Miss(Flaw.NOT_A_SOLUTION)
        if not isolated and is_outweighed(check):
            return Miss(Flaw.SINGULAR if program.is_linear else Flaw.NOT_A_SOLUTION)
        errors = np.maximum(check.errors, shortfall * sizes) if shortfall else check.errors
        if not isolated:  # The distance to the continuum, not to some other point of it.
            errors = np.minimum(errors, max(check.rough, NEAR_NOISE) * sizes)
        history = tuple(self._history)
        return Find(check.state, check.mesh, errors, sizes, check.residual, isolated, history)


def _badness(outcome: Find | Miss) -> float:
    return outcome.error if isinstance(outcome, Find) and outcome.isolated else np.inf


def _is_inexact_beside_offset(check: Check, tol: float) -> bool:
    """Whether a run met ``tol`` only for an unknown's offset, and more steps would gain digits."""
    if not NEAR_NOISE / 10 < check.error <= tol or check.misfit < check.rough:
        return False
    return largest_ratio(check.errors, spreads(check.mesh, check.state, check.sizes)) > tol


def _is_artefact(check: Check) -> bool:
    """Whether the candidate passes through a singularity of its equations."""
    if check.error > UNRESOLVED:
        return crosses_fold(check)
    program = check.finer.model.program
    has_pole = crosses_pole(program, _inputs(check)) or crosses_pole_at_an_end(check)
    return has_pole or hops_between_roots(check)


def _inputs(check: Check) -> Inputs:
    return check.finer.evaluation(check.z).inputs
