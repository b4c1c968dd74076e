"""The first modes of a linear eigenvalue problem."""

from dataclasses import dataclass, replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.size import least_resolution
from fextend._refine.truncation import is_infinite, plain_mesh
from fextend._spectra import mode_meshes
from fextend._spectra.amplitude import MET
from fextend._spectra.dispersion import Dispersion, away_from
from fextend._spectra.far_field import natural_mesh
from fextend._spectra.mode_outcome import Outcome
from fextend._spectra.mode_refinement import converge
from fextend._spectra.normalization import Shapes
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.pencil_size import MOST_SPARSE, largest_size
from fextend._spectra.selection import Request, select
from fextend._statement.model import Model


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The modes that were found, and the ``outcome`` from which they were taken."""

    shapes: Shapes
    outcome: Outcome
    ordering: Ordering


def first_modes(model: Model, k: int, ordering: Ordering | None, tol: float) -> Spectrum:
    """Return the first k modes in an order, or by default in the one that suits the spectrum."""
    problem = LinearProblem.of(model)
    mesh = _first_mesh(problem, min(k, MOST_SPARSE))
    largest_size(problem, mesh, k)
    pencil = _balanced(problem.on(mesh))
    chosen = ordering or _likely_order(pencil)
    spectrum = _spectrum(pencil, k, chosen, tol)
    if ordering is None and chosen.which and spectrum.shapes.estimates.modes.values.imag.any():
        return _spectrum(pencil, k, Ordering(None), tol)
    values = spectrum.shapes.estimates.modes.values.real
    if ordering is None and chosen.which == "SM" and len(values) and values.min() < 0:
        if len(values) < k:
            return _spectrum(pencil, k, Ordering("SR"), tol)
        if values.max() > 0:  # No side bounds the spectrum.
            return _spectrum(pencil, k, Ordering(None), tol)
    return spectrum


def _spectrum(pencil: Pencil, k: int, ordering: Ordering, tol: float) -> Spectrum:
    problem, count = pencil.problem, k
    (name,) = problem.model.problem.free_parameters
    while True:
        outcome = converge(problem, pencil, Request(ordering, count), tol)
        estimates = outcome.estimates
        modes = estimates.modes
        misses = np.abs(modes.pencil.violations(modes.values, modes.vectors))
        meets = misses.max(axis=0, initial=0) <= MET + 1e3 * estimates.span_errors
        if meets.sum() >= k or len(outcome.selection.chosen) < count or count >= 8 * k:
            break
        count *= 2
    places = np.flatnonzero(meets & estimates.is_credible)
    modes = modes[places]
    order = ordering.sort(modes.values, modes.wavenumbers, estimates.errors[places])
    return Spectrum(Shapes.of(estimates[places[order][:k]], name, tol), outcome, ordering)


def _first_mesh(problem: LinearProblem, k: int) -> Mesh:
    """Return a mesh that would hold k modes of a string."""
    model = problem.model
    least = least_resolution(model.program, len(model.breakpoints) + 1)
    if is_infinite(model):
        return natural_mesh(problem, least)
    mesh = plain_mesh(model, min(least, mode_meshes.LOW))
    phases = np.pi * k / model.components * mesh.widths / mesh.widths.sum()
    return mode_meshes.for_waves(mesh, phases)


def _balanced(pencil: Pencil) -> Pencil:
    """Scale each unknown of a system by its size in the smoothest modes."""
    for _ in range(3 if len(pencil.space.orders) > 1 else 0):
        modes = select(pencil, Request(Ordering(None), 4)).modes
        if not len(modes):
            break
        peaks = np.abs(modes.samples).max(axis=(2, 3))
        shares = (peaks / peaks.max(axis=1, keepdims=True)).max(axis=0)
        shares[pencil.is_uncoupled(shares)] = 1
        if shares.min() > 0.03:
            break
        problem = pencil.problem
        sizes = shares * (1 if problem.sizes is None else problem.sizes)
        pencil = replace(problem, sizes=sizes / sizes.max()).on(pencil.mesh)
    return pencil


def _likely_order(pencil: Pencil) -> Ordering:
    """Return the order from the side that is away from where the eigenvalues of short waves go."""
    dispersion = Dispersion.of(pencil)
    if dispersion.is_empty:
        return Ordering("SM")
    if dispersion.side is not None:
        return dispersion.side
    first = select(pencil, Request(Ordering(None), 3)).modes.values  # They gather at a limit.
    return away_from((dispersion.limits[~np.isnan(dispersion.limits)][:, None] - first).ravel())
