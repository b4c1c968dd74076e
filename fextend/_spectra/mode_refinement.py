"""Refining a mesh until it holds the wanted modes, and a richer one agrees with it."""

import logging
import math
from dataclasses import replace

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._refine.loop import Adaptation
from fextend._refine.tolerances import UNRESOLVED
from fextend._refine.truncation import layer_sites
from fextend._spectra import mode_meshes
from fextend._spectra.balance import balanced
from fextend._spectra.boundary import layers
from fextend._spectra.comparison import Estimates, compare
from fextend._spectra.dispersion import Dispersion
from fextend._spectra.far_field import FARTHEST, bound_modes
from fextend._spectra.mode_outcome import LEAST_RESIDUAL, Outcome, singular_point
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.pencil_size import check_reach, largest_size
from fextend._spectra.selection import BOUND, NEAR_AXIS, Request, Selection, select
from fextend._spectra.smoothness import check_differentiable
from fextend._spectra.wells import Well, find_wells, with_wells
from fextend._symbolic.leaves import jet_of

logger = logging.getLogger(__name__)

MOST_PASSES = 40
# Refinement is slow if it lowers the residual less than this, and futile after so many setbacks.
SLOW, MOST_SETBACKS = 30.0, 3
# A mode is about this much more accurate than its residual, which has its highest derivative.
RESIDUAL_MARGIN = 100.0
# Where short waves are neutral, growing modes are sought among at most this many.
MOST_WINDOW = 96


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
    if request.ordering.centre:
        phases = Dispersion(problem.on(mesh)).approach(request.ordering)
        check_reach(problem, phases, request.ordering)
        mesh = mode_meshes.holding(mesh, phases)
        limit = largest_size(problem, mesh, request.k)
    best = ModeRefinement(pencil, request, tol, noise, limit).adapt(mesh)
    assert best is not None
    return best


def _is_plain(selection: Selection, request: Request, tol: float) -> bool:
    """Whether only a count is wanted, and each resolved growth rate is well off the axis."""
    modes = selection.modes
    if request.k or not request.growing:
        return False
    if selection.demand.endless and (modes.values.real > 0).any():
        return False
    if modes.pencil.problem.model.program.operators:  # A kernel's norm is only sampled.
        return False
    errors = _from_residuals(selection).errors * modes.conditions + modes.drifts
    is_resolved = (modes.residuals[1] <= RESIDUAL_MARGIN * tol).all()
    is_off_axis = np.abs(modes.values.real) > NEAR_AXIS * modes.sizes + errors
    return bool(is_resolved and (is_off_axis & (errors < UNRESOLVED * modes.sizes)).all())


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
    is_near = fine.near(checked.modes.values, 1e-6 * fine.pencil.unit).any(axis=0)
    fellows = np.flatnonzero(is_near & (fine.leaks.max(axis=1, initial=0) <= BOUND))
    places = np.array([*dict.fromkeys([*checked.chosen, *fellows])], dtype=int)
    checkpoint()
    estimates = compare(fine[places], coarse, noise)
    spoilt = estimates.modes.values[estimates.overall > tol]
    if len(spoilt) and len(coarse) and not problem.is_sensitive:
        fine, coarse = (
            c.polished(np.abs(c.values[:, None] - spoilt).argmin(axis=0)) for c in (fine, coarse)
        )
        estimates = compare(fine[places], coarse, noise)
    return checked, estimates


class ModeRefinement(Adaptation[Outcome]):
    """The passes over one pencil: show every wanted mode, resolve each, and compare two meshes.

    Each ``_to_`` method returns a better mesh, or the same one if it has no complaint. They are
    called from ``solve``, since only a mesh with none is worth the dear estimate on a richer one.
    """

    def __init__(
        self, first: Pencil, request: Request, tol: float, noise: float, limit: int
    ) -> None:
        self.request, self.problem, self.fits = request, first.problem, True
        self._first, self._tol, self._noise, self._limit = first, tol, noise, limit
        self._is_infinite = np.isinf(self.problem.model.problem.domain)
        self._residual, self._error, self._count, self._setbacks = math.inf, math.inf, -1, 0
        self._bound: int | None = None
        self._is_divided = self._is_grading = False
        self._wells: list[Well] | None = None
        self._balanced_to, self._passes = 0.0, 0
        self._next: Mesh | None = None
        self._shift: complex | None = None

    def solve(self, mesh: Mesh) -> Outcome:
        """Choose the modes on a mesh, and if that seems sufficient check them on a richer one."""
        request, problem, self._passes = self.request, self.problem, self._passes + 1
        pencil = self._first if self.last is None and mesh is self._first.mesh else problem.on(mesh)
        selection = select(pencil, request, self._shift)
        self._shift = selection.shift
        logger.debug(
            "%d panel(s) of n = %d on %s: %s",
            *(mesh.panels, mesh.n, mesh.edges[[0, -1]], selection.modes.values[:4]),
        )
        self.fits, is_last = self._passes < MOST_PASSES, self._passes >= MOST_PASSES
        if problem.is_sensitive:  # No mesh would help, and only the bound can say anything.
            is_last, self.fits, finer = True, not len(selection.demand.values), mesh
        elif (finer := self._to_show(selection)) is mesh:
            if selection.is_beside and selection.is_covered and not request.known:
                # To take in a continuum needs every eigenvalue. From now on, modes are followed.
                request = self.request = replace(request, known=tuple(selection.modes.values))
            finer = self._to_resolve(selection, RESIDUAL_MARGIN * self._tol)
        is_sufficient = finer is mesh or is_last
        self._next = None if is_sufficient else finer
        if not is_sufficient or _is_plain(selection, request, self._tol):
            return Outcome(selection, _from_residuals(selection), request, self.fits, is_sufficient)
        checked, estimates = _check(problem, selection, request, self._tol, self._noise)
        finer = self._to_agree(selection, checked, estimates)
        if (finer is not mesh or self.request is not request) and not is_last:
            self._next = finer
        return Outcome(checked, estimates, request, self.fits)

    def mark(self, estimate: Outcome) -> Mesh | None:
        """Return the mesh that the last pass asked for."""
        return self._next

    def _fitting(self, finer: Mesh, mesh: Mesh) -> Mesh:
        return finer if self.problem.size_on(finer) <= self._limit else mesh

    def _to_show(self, selection: Selection) -> Mesh:
        """Return a mesh on which a wanted mode could appear that is missing."""
        mesh = selection.candidates.pencil.mesh
        count = 0 if selection.is_continuous.any() else len(selection.candidates)
        finer, leaks = self._to_wells(selection), selection.candidates.leaks
        if (
            finer is mesh
            and selection.is_beside
            and (leaks[~selection.is_continuous] > BOUND).any()
        ):
            finer = self._to_reach(selection)  # Closing in on a continuum costs far more.
        if finer is mesh:
            needed = selection.demand.phases.sum() / mode_meshes.PHASE_PER_MODE
            finer = mode_meshes.holding(mesh, np.minimum(selection.demand.phases, 8 * mesh.n))
            is_bounded = finer is not mesh and not self._is_infinite.any()
            if is_bounded and (other := self._to_balance(selection)) is not mesh:
                return other
            is_sound = selection.modes.residuals[1].max(initial=0) < UNRESOLVED
            if is_sound and needed * self.problem.model.components > self._limit:
                self.fits = False
                return mesh
        if finer is mesh and self._is_infinite.any():
            finer = self._to_reach(selection)
        elif finer is mesh and selection.shortfall > 1 and count > self._count:
            self._count = count
            finer = mode_meshes.denser(mesh, min(max(selection.shortfall, 1.3), 4.0))
        if finer is not mesh:
            self._residual, finer = math.inf, self._fitting(finer, mesh)
            self.fits &= finer is not mesh
        return finer

    def _to_balance(self, selection: Selection) -> Mesh:
        """Balance the problem if it has a strong drift, and return a mesh that follows that."""
        pencil, mesh = selection.candidates.pencil, selection.candidates.pencil.mesh
        if mesh.widths.sum() <= self._balanced_to:
            return mesh
        self._balanced_to = 2 * mesh.widths.sum()
        if (better := balanced(pencil)) is None or self._fitting(better[1], mesh) is mesh:
            return mesh
        self.problem, finer = better
        if any(jet and jet.order for jet in map(jet_of, pencil.problem.model.program.point_values)):
            # Balanced, u′ = 0 is a condition that may bind a mode where the bound has none.
            keys = self.request.ordering.key(values := selection.demand.values)
            first = values[keys.argsort()[:1]]
            radius = max(self.request.radius, 1.2 * np.abs(first).sum())
            self.request = replace(self.request, radius=radius)
        self._residual, self._error, self._setbacks, self._shift = math.inf, math.inf, 0, None
        return finer

    def _to_wells(self, selection: Selection) -> Mesh:
        """Return a mesh that shows each well whose bottom is on the wanted side."""
        pencil, ordering = selection.candidates.pencil, self.request.ordering
        side = ordering if ordering.direction else selection.dispersion.side
        if side is None or not side.direction:
            return pencil.mesh
        if self._wells is None:
            self._wells = find_wells(pencil, side)
        level = selection.threshold + side.key(np.asarray(ordering.centre))
        wanted = [well for well in self._wells if well.key < level]
        return with_wells(pencil.mesh, wanted, self.request.k + 4)

    def _to_reach(self, selection: Selection) -> Mesh:
        """Return a mesh whose infinite ends are as far out as the wanted modes go."""
        mesh, modes = selection.candidates.pencil.mesh, selection.modes
        # A tail that the mesh does not resolve says nothing of where the mode ends.
        least = np.maximum(
            max(self._tol, LEAST_RESIDUAL) ** 0.75, 10 * modes.residuals[1].max(axis=0)
        )
        leaking = (modes.leaks > least[:, None]).any(axis=0)
        unbound = selection.unbound | (not len(selection.candidates))
        if selection.unbound.any() and selection.dispersion.is_level[selection.unbound].all():
            if self._bound is None:
                self._bound = bound_modes(self.problem, selection, self.request)
            unbound &= len(modes) < self._bound
        if self.request.growing:  # Waves that grow at a cut-off may cease to further out.
            unbound |= (np.array(selection.edges)[:, 0] < 0) & ~selection.dispersion.is_level
        is_far = np.abs(mesh.edges[[0, -1]] - mesh.centre) >= FARTHEST * mesh.length
        factors = np.where(unbound, 4.0, 2.0 * leaking) * (self._is_infinite & ~is_far)
        return mode_meshes.longer(mesh, factors)

    def _to_resolve(self, selection: Selection, target: float) -> Mesh:
        """Return a mesh that lowers the residuals of the chosen modes."""
        mesh, residuals = selection.candidates.pencil.mesh, selection.modes.residuals[1]
        worst = float(residuals.max(initial=0))
        logger.debug("residual %.1e", worst)
        if worst <= max(target, LEAST_RESIDUAL) or self._setbacks >= MOST_SETBACKS:
            return mesh
        sites, panel = layer_sites(self.problem.model), int(residuals.max(axis=1).argmax())
        is_stuck = 2 * worst > self._residual
        slow = is_stuck or (worst * SLOW > self._residual and worst < UNRESOLVED)
        # Beside a singular point the residual falls only once the panels are very small.
        is_singular = (
            worst > math.sqrt(LEAST_RESIDUAL)
            and np.isin(mesh.edges[panel : panel + 2], sites).any()
        )
        slow = self._is_grading = bool(slow or (self._is_grading and is_singular))
        self._setbacks += is_stuck and not is_singular
        self._residual = worst
        finer = mode_meshes.refined(mesh, residuals.max(axis=1), target / 10, sites, slow)
        return self._fitting(finer, mesh)

    def _to_agree(self, selection: Selection, checked: Selection, estimates: Estimates) -> Mesh:
        """Return a mesh that would lessen the differences from the richer one."""
        mesh, error = selection.candidates.pencil.mesh, float(estimates.overall.max(initial=0))
        logger.debug("%d modes agree to %.1e", len(estimates), error)
        if self._widens(checked, estimates):
            return mesh
        if error <= self._tol:
            return mesh
        if (finer := self._to_balance(selection)) is not mesh:
            return finer
        # At a singular point, halving a panel may not halve the error, though more panels will.
        gain = 2 if singular_point(selection.modes) is None else 1
        finer, is_gaining, self._error = mesh, gain * error < self._error, error
        if is_gaining:
            residual = float(selection.modes.residuals[1].max(initial=0))
            finer = self._to_resolve(selection, residual * min(self._tol / error, 0.1))
            leaking = (selection.modes.leaks > self._tol).any(axis=0)
            # Behind the edge, a mode has died away long before the cut-off ceases to move it.
            keys = self.request.ordering.key(estimates.modes.values[estimates.overall > self._tol])
            if self.request.ordering.direction and RESIDUAL_MARGIN * residual < error < UNRESOLVED:
                leaking |= np.array([(keys > edge.key).any() for edge in selection.edges])
            finer = mode_meshes.longer(finer, np.where(leaking, 2.0, 0.0))
        if (
            finer is mesh
            and error > 100 * LEAST_RESIDUAL
            and mesh.panels < 8
            and not self._is_divided
        ):
            self._is_divided, self._setbacks = True, 0
            self._residual, finer = math.inf, mode_meshes.divided(mesh)
        return self._fitting(finer, mesh)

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
