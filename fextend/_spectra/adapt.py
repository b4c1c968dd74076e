"""Refining a mesh until it holds the wanted modes, and a richer one agrees with it."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._refine.truncation import layer_sites
from fextend._spectra import meshes
from fextend._spectra.comparison import Estimates, compare
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.selection import NEAR_AXIS, Request, Selection, select

logger = logging.getLogger(__name__)

# The size limit: the number of coefficients, times the degree in λ.
MOST_COEFFICIENTS = 4000
MOST_PASSES = 40
# Refinement is slow if it lowers the residual less than this, and futile after so many setbacks.
SLOW, PATIENCE = 30.0, 3
# A mode is about this much more accurate than its residual, which has its highest derivative.
RESIDUAL_MARGIN = 100.0
# A relative residual this small is rounding error.
NOISE = 1e-14
# An infinite end is moved out to this many times the length of the first mesh, and no further.
FARTHEST = 2.0**16
MOST_WINDOW = 100


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last selection, with error estimates for its modes.

    It ``is_complete`` unless the size limit stopped a refinement that could have shown more.
    """

    selection: Selection
    estimates: Estimates
    request: Request
    is_complete: bool


def converge(
    problem: LinearProblem,
    start: Mesh | Pencil,
    request: Request,
    tol: float,
    noise: float = 0.0,
) -> Outcome:
    """Return the wanted modes. ``noise`` is the relative error of the coefficients."""
    refinement = _Refinement(problem, request, tol)
    selection = select(start if isinstance(start, Pencil) else problem.on(start), request)
    estimates = None
    for _ in range(MOST_PASSES):
        checkpoint()
        mesh = selection.candidates.pencil.mesh
        finer = refinement.to_show(selection)
        if finer is mesh and refinement.request is request:
            finer = refinement.to_resolve(selection, RESIDUAL_MARGIN * tol)
        if finer is mesh and refinement.request is request:
            if _is_plain(selection, request, tol, noise):
                return Outcome(selection, _from_residuals(selection), request, refinement.fits)
            checked, estimates = _check(problem, selection, request, tol, noise)
            finer = refinement.to_agree(selection, checked, estimates)
            if finer is mesh:
                return Outcome(checked, estimates, request, refinement.fits)
        request = refinement.request
        selection = select(problem.on(finer), request, selection.shift)
    return Outcome(*_check(problem, selection, request, tol, noise), request, False)


def _is_plain(selection: Selection, request: Request, tol: float, noise: float) -> bool:
    """Whether only a count is wanted, and each resolved growth rate is well off the axis."""
    modes = selection.modes
    if request.k or not request.growing:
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
    mesh = meshes.richer(selection.candidates.pencil.mesh, np.isinf(problem.model.problem.domain))
    checked = select(problem.on(mesh), request, selection.shift)
    fine, coarse = checked.candidates, selection.candidates
    # A neighbour in a cluster is needed to compare its fellows, even if it is not wanted itself.
    fellows = [
        j for value in checked.modes.values for j in fine.near(value, 1e-4 * fine.pencil.unit)
    ]
    places = np.array([*dict.fromkeys([*checked.chosen, *fellows])], dtype=int)
    estimates = compare(fine[places], coarse, noise)
    if (estimates.overall > tol).any():
        accuracy = max(1e-4 * tol, NOISE / 10)
        fine = fine.polished(places, accuracy)
        estimates = compare(fine[places], coarse.polished(selection.chosen, accuracy), noise)
    return checked, estimates


class _Refinement:
    """Proposes the next mesh, and remembers whether the last ones helped."""

    def __init__(self, problem: LinearProblem, request: Request, tol: float) -> None:
        self.request, self.fits = request, True
        self._problem, self._tol = problem, tol
        self._is_infinite = np.isinf(problem.model.problem.domain)
        self._residual, self._error, self._count, self._setbacks = math.inf, math.inf, -1, 0

    def to_show(self, selection: Selection) -> Mesh:
        """Return a mesh on which a wanted mode could appear that is missing."""
        mesh, modes = selection.candidates.pencil.mesh, selection.modes
        finer = meshes.holding(mesh, np.minimum(selection.demand.phases, 8 * mesh.n))
        if finer is mesh and self._is_infinite.any():
            is_far = np.abs(mesh.edges[[0, -1]] - mesh.centre) >= FARTHEST * mesh.length
            leaking = (modes.leaks > max(self._tol, NOISE) ** 0.75).any(axis=0)
            unbound = selection.unbound | (not len(selection.candidates))
            factors = np.where(unbound, 4.0, 2.0 * leaking) * (self._is_infinite & ~is_far)
            finer = meshes.longer(mesh, factors)
        elif finer is mesh and selection.shortfall > 1 and len(selection.candidates) > self._count:
            self._count = len(selection.candidates)
            finer = meshes.denser(mesh, min(max(selection.shortfall, 1.3), 4.0))
        if finer is not mesh:
            self._residual = math.inf
            if not self._is_within_limit(selection, finer):
                self.fits = False
                return mesh
        return finer

    def to_resolve(self, selection: Selection, target: float) -> Mesh:
        """Return a mesh that lowers the residuals of the chosen modes."""
        mesh, residuals = selection.candidates.pencil.mesh, selection.modes.residuals[1]
        worst = float(residuals.max(initial=0))
        logger.debug("%d panel(s) of n = %d: residual %.1e", mesh.panels, mesh.n, worst)
        if worst <= max(target, NOISE) or self._setbacks >= PATIENCE:
            return mesh
        slow = worst * SLOW > self._residual and worst < 1e-2
        self._setbacks += 2 * worst > self._residual
        self._residual = worst
        sites = layer_sites(self._problem.model)
        finer = meshes.refined(mesh, residuals.max(axis=1), target / 10, sites, slow)
        return finer if self._is_within_limit(selection, finer) else mesh

    def to_agree(self, selection: Selection, checked: Selection, estimates: Estimates) -> Mesh:
        """Return a mesh that would lessen the differences from the richer one."""
        mesh, error = selection.candidates.pencil.mesh, float(estimates.overall.max(initial=0))
        logger.debug("%d modes agree to %.1e", len(estimates), error)
        if checked.demand.endless and self.request.growing and self.request.window < MOST_WINDOW:
            modes = estimates.modes
            is_growing = modes.values.real > 10 * estimates.errors
            slow = np.sort(checked.candidates.wavenumbers)[: self.request.window // 2].max()
            if (modes.wavenumbers[is_growing] > slow).any():
                self.request = replace(self.request, window=2 * self.request.window)
                return mesh.with_n(mesh.n).cut([])
        if error <= self._tol or 2 * error > self._error:
            return mesh
        self._error = error
        residual = float(selection.modes.residuals[1].max(initial=0))
        finer = self.to_resolve(selection, residual * min(self._tol / error, 0.1))
        leaking = (selection.modes.leaks > self._tol).any(axis=0)
        return meshes.longer(finer, np.where(leaking, 2.0, 0.0))

    def _is_within_limit(self, selection: Selection, mesh: Mesh) -> bool:
        pencil = selection.candidates.pencil
        per_panel = len(pencil.space.orders) * min(2 * mesh.n + 1, 1.1 * mesh.n + 22)
        return bool(mesh.panels * per_panel * pencil.degree <= MOST_COEFFICIENTS)
