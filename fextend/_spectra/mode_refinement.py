"""Refining a mesh until it holds the wanted modes, and a richer one agrees with it."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._refine.outcome import UNRESOLVED
from fextend._refine.truncation import layer_sites
from fextend._spectra import mode_meshes
from fextend._spectra.boundary import layers
from fextend._spectra.candidates import Candidates
from fextend._spectra.comparison import Estimates, compare
from fextend._spectra.far_field import FARTHEST, bound_modes
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.pencil_size import largest_size
from fextend._spectra.selection import BOUND, NEAR_AXIS, Request, Selection, select
from fextend._spectra.smoothness import check_differentiable

logger = logging.getLogger(__name__)

MOST_PASSES = 40
# Refinement is slow if it lowers the residual less than this, and futile after so many setbacks.
SLOW, PATIENCE = 30.0, 3
# A mode is about this much more accurate than its residual, which has its highest derivative.
RESIDUAL_MARGIN = 100.0
# A relative residual this small is rounding error.
NOISE = 1e-14
# Where short waves are neutral, growing modes are sought among at most this many.
MOST_WINDOW = 96


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last selection, with error estimates for its modes.

    It ``fits`` unless the size limit stopped a refinement that could have shown more.
    """

    selection: Selection
    estimates: Estimates
    request: Request
    fits: bool

    @property
    def is_complete(self) -> bool:
        """Whether no size limit kept a wanted mode from showing."""
        return self.fits and self.selection.is_covered

    def is_better_than(self, other: "Outcome") -> bool:
        """Whether this has as many credible modes as another, and more accurate ones."""
        mine, theirs = (
            (-each.is_credible.sum(), each.overall.max(initial=0))
            for each in (self.estimates, other.estimates)
        )
        return bool(mine < theirs)


def converge(
    problem: LinearProblem,
    start: Mesh | Pencil,
    request: Request,
    tol: float,
    noise: float = 0.0,
) -> Outcome:
    """Return the wanted modes. ``noise`` is the relative error of the coefficients."""
    mesh = start.mesh if isinstance(start, Pencil) else start
    limit = largest_size(problem, mesh, request.k)
    if problem.state is not None:
        check_differentiable(problem.model, mesh, problem.state)
    pencil = start if isinstance(start, Pencil) else problem.on(start)
    mesh = mode_meshes.showing_coefficients(mesh, problem.model)
    for layer in layers(pencil) if request.ordering.which else ():
        mesh = mode_meshes.with_layer(mesh, layer.point, layer.rate)
        if request.ordering.direction:
            request = replace(request, radius=max(request.radius, 4 * layer.magnitude))
    refinement = _Refinement(problem, request, tol, limit)
    selection = select(pencil if mesh is pencil.mesh else problem.on(mesh), request)
    best: Outcome | None = None
    for _ in range(MOST_PASSES):
        checkpoint()
        mesh = selection.candidates.pencil.mesh
        logger.debug(
            "%d panel(s) of n = %d on %s: %s",
            mesh.panels,
            mesh.n,
            mesh.edges[[0, -1]],
            selection.modes.values[:8],
        )
        finer = refinement.to_show(selection)
        if finer is mesh and refinement.request is request:
            finer = refinement.to_resolve(selection, RESIDUAL_MARGIN * tol)
        if finer is mesh and refinement.request is request:
            if _is_plain(selection, request, tol):
                return Outcome(selection, _from_residuals(selection), request, refinement.fits)
            checked, estimates = _check(problem, selection, request, tol, noise)
            finer = refinement.to_agree(selection, checked, estimates)
            outcome = Outcome(checked, estimates, request, refinement.fits)
            # Once rounding rules, a finer mesh may do worse.
            if best is None or best.request is not request or not best.is_better_than(outcome):
                best = outcome
            if finer is mesh:
                return best
        request = refinement.request
        selection = select(problem.on(finer), request, selection.shift)
    return Outcome(*_check(problem, selection, request, tol, noise), request, False)


def lacks_detail(modes: Candidates) -> bool:
    """Whether the mesh leaves a residual that stands clear of rounding error."""
    algebraic, rough = modes.residuals
    return bool(rough.max(initial=0) > 10 * max(algebraic.max(initial=0), NOISE))


def singular_point(modes: Candidates) -> float | None:
    """Return the end or breakpoint beside which the modes most lack detail, if they do."""
    rough, mesh = modes.residuals[1], modes.pencil.mesh
    if mesh.panels == 1 or not lacks_detail(modes):
        return None
    panel, sites = int(rough.max(axis=1).argmax()), layer_sites(modes.pencil.problem.model)
    return next((float(x) for x in mesh.edges[panel : panel + 2] if x in sites), None)


def _is_plain(selection: Selection, request: Request, tol: float) -> bool:
    """Whether only a count is wanted, and each resolved growth rate is well off the axis."""
    modes = selection.modes
    if request.k or not request.growing:
        return False
    if selection.demand.endless and (modes.values.real > 0).any():
        return False
    is_resolved = (modes.residuals[1] <= RESIDUAL_MARGIN * tol).all()
    return bool(is_resolved and (np.abs(modes.values.real) > NEAR_AXIS * modes.sizes).all())


def _from_residuals(selection: Selection) -> Estimates:
    modes = selection.modes
    relative = modes.residuals[0] + modes.residuals[1].max(axis=0)
    return Estimates(modes, relative * modes.sizes, relative, relative)


def _check(
    problem: LinearProblem, selection: Selection, request: Request, tol: float, noise: float
) -> tuple[Selection, Estimates]:
    """Choose again on a richer mesh, and compare."""
    mesh = mode_meshes.richer(
        selection.candidates.pencil.mesh, np.isinf(problem.model.problem.domain)
    )
    checked = select(problem.on(mesh), request, selection.shift)
    fine, coarse = checked.candidates, selection.candidates
    # A neighbour in a cluster is needed to compare its fellows, even if it is not wanted itself.
    fellows = [
        j
        for value in checked.modes.values
        for j in fine.near(value, 1e-6 * fine.pencil.unit)
        if fine.leaks[j].max() <= BOUND
    ]
    places = np.array([*dict.fromkeys([*checked.chosen, *fellows])], dtype=int)
    estimates = compare(fine[places], coarse, noise)
    if len(spoilt := estimates.modes.values[estimates.overall > tol]) and len(coarse):
        fine, coarse = (
            c.polished(np.abs(c.values[:, None] - spoilt).argmin(axis=0)) for c in (fine, coarse)
        )
        estimates = compare(fine[places], coarse, noise)
    return checked, estimates


class _Refinement:
    """Proposes the next mesh, and remembers whether the last ones helped."""

    def __init__(self, problem: LinearProblem, request: Request, tol: float, limit: int) -> None:
        self.request, self.fits = request, True
        self._problem, self._tol, self._limit = problem, tol, limit
        self._is_infinite = np.isinf(problem.model.problem.domain)
        self._residual, self._error, self._count, self._setbacks = math.inf, math.inf, -1, 0
        self._bound: int | None = None
        self._is_divided = self._is_grading = False

    def to_show(self, selection: Selection) -> Mesh:
        """Return a mesh on which a wanted mode could appear that is missing."""
        mesh = selection.candidates.pencil.mesh
        needed = selection.demand.phases.sum() / mode_meshes.PHASE_PER_MODE
        is_sound = selection.modes.residuals[1].max(initial=0) < UNRESOLVED
        if is_sound and needed * self._problem.model.components > self._limit:
            self.fits = False
            return mesh
        count = 0 if selection.is_continuous.any() else len(selection.candidates)
        finer = mode_meshes.holding(mesh, np.minimum(selection.demand.phases, 8 * mesh.n))
        if finer is mesh and self._is_infinite.any():
            finer = self._to_reach(selection)
        elif finer is mesh and selection.shortfall > 1 and count > self._count:
            self._count = count
            finer = mode_meshes.denser(mesh, min(max(selection.shortfall, 1.3), 4.0))
        if finer is not mesh:
            self._residual = math.inf
            if self._problem.size_on(finer) > self._limit:
                self.fits = False
                return mesh
        return finer

    def _to_reach(self, selection: Selection) -> Mesh:
        """Return a mesh whose infinite ends are as far out as the wanted modes go."""
        mesh, modes = selection.candidates.pencil.mesh, selection.modes
        # A tail that the mesh does not resolve says nothing of where the mode ends.
        least = np.maximum(max(self._tol, NOISE) ** 0.75, 10 * modes.residuals[1].max(axis=0))
        leaking = (modes.leaks > least[:, None]).any(axis=0)
        unbound = selection.unbound | (not len(selection.candidates))
        if selection.unbound.any() and selection.is_level[selection.unbound].all():
            if self._bound is None:
                self._bound = bound_modes(self._problem, selection, self.request)
            unbound &= len(modes) < self._bound
        is_far = np.abs(mesh.edges[[0, -1]] - mesh.centre) >= FARTHEST * mesh.length
        factors = np.where(unbound, 4.0, 2.0 * leaking) * (self._is_infinite & ~is_far)
        return mode_meshes.longer(mesh, factors)

    def to_resolve(self, selection: Selection, target: float) -> Mesh:
        """Return a mesh that lowers the residuals of the chosen modes."""
        mesh, residuals = selection.candidates.pencil.mesh, selection.modes.residuals[1]
        worst = float(residuals.max(initial=0))
        logger.debug("residual %.1e", worst)
        if worst <= max(target, NOISE) or self._setbacks >= PATIENCE:
            return mesh
        sites, panel = layer_sites(self._problem.model), int(residuals.max(axis=1).argmax())
        is_stuck = 2 * worst > self._residual
        slow = is_stuck or (worst * SLOW > self._residual and worst < UNRESOLVED)
        # Beside a singular point the residual falls only once the panels are very small.
        is_singular = (
            worst > math.sqrt(NOISE) and np.isin(mesh.edges[panel : panel + 2], sites).any()
        )
        slow = self._is_grading = bool(slow or (self._is_grading and is_singular))
        self._setbacks += is_stuck and not is_singular
        self._residual = worst
        finer = mode_meshes.refined(mesh, residuals.max(axis=1), target / 10, sites, slow)
        return finer if self._problem.size_on(finer) <= self._limit else mesh

    def to_agree(self, selection: Selection, checked: Selection, estimates: Estimates) -> Mesh:
        """Return a mesh that would lessen the differences from the richer one."""
        mesh, error = selection.candidates.pencil.mesh, float(estimates.overall.max(initial=0))
        logger.debug("%d modes agree to %.1e", len(estimates), error)
        if self._widens(checked, estimates):
            return mesh.cut([])
        if error <= self._tol:
            return mesh
        # At a singular point, halving a panel may not halve the error, though more panels will.
        gain = 2 if singular_point(selection.modes) is None else 1
        finer, is_gaining, self._error = mesh, gain * error < self._error, error
        if is_gaining:
            residual = float(selection.modes.residuals[1].max(initial=0))
            finer = self.to_resolve(selection, residual * min(self._tol / error, 0.1))
            leaking = (selection.modes.leaks > self._tol).any(axis=0)
            finer = mode_meshes.longer(finer, np.where(leaking, 2.0, 0.0))
        if finer is mesh and error > 100 * NOISE and mesh.panels < 8 and not self._is_divided:
            self._is_divided, self._setbacks = True, 0
            self._residual, finer = math.inf, mode_meshes.divided(mesh)
        return finer if self._problem.size_on(finer) <= self._limit else mesh

    def _widens(self, checked: Selection, estimates: Estimates) -> bool:
        """Look at more modes, if a condition makes some grow that the equation leaves neutral."""
        request, demand, modes = self.request, checked.demand, estimates.modes
        if not (request.growing and demand.endless) or checked.short_waves_grow:
            return False
        slow = np.sort(checked.candidates.wavenumbers)[: request.window // 2].max(initial=0)
        is_growing = modes.values.real > 10 * estimates.errors
        if len(demand.values) or (modes.wavenumbers[is_growing] <= slow).all():
            return False
        self.fits &= request.window < MOST_WINDOW
        if self.fits:
            self.request = replace(request, window=2 * request.window)
        return self.fits
