"""Saying which modes were found, and why no more."""

import math
import warnings

import numpy as np

from fextend._results.solutions import AccuracyWarning
from fextend._spectra.far_field import FARTHEST
from fextend._spectra.mode_refinement import Outcome, lacks_detail, singular_point
from fextend._spectra.normalization import Shapes
from fextend._spectra.ordering import Ordering


def counted(count: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"


def why_fewer(outcome: Outcome, ordering: Ordering, name: str) -> str:
    """Return the reason that a list of modes is shorter than was asked."""
    selection = outcome.selection
    mesh, edge = selection.candidates.pencil.mesh, selection.edges.min()
    if not outcome.is_complete:
        return "Others could not be resolved within the size limit."
    is_finite = np.isfinite(selection.candidates.pencil.problem.model.problem.domain).all()
    if is_finite and selection.is_continuous.any():
        return "The rest of the spectrum is continuous, and has no modes."
    if not outcome.estimates.is_credible.all():
        return (
            "Other eigenvalues of the discrete problem move as the mesh is refined. They stand "
            "for a continuous spectrum or are too sensitive for floating point, and the list may "
            "have gaps."
        )
    if is_finite:
        return "Finer meshes show no other eigenvalue whose mode meets the conditions."
    reach = f"No other mode dies away within a distance of {FARTHEST * mesh.length:.0e}"
    if not math.isfinite(edge) or not ordering.direction:
        return f"{reach}, and a continuous spectrum has no modes."
    part, sign = ("Im " if ordering.direction.imag else ""), ordering.direction
    start = -edge * (sign.real + sign.imag)
    start = round(start / selection.candidates.pencil.unit, 5) * selection.candidates.pencil.unit
    return f"{reach}. The continuous spectrum begins at {part}{name} = {start + 0.0:.4g}."


def _why_unresolved(outcome: Outcome) -> str:
    """Return what limits the accuracy: rounding, unless the mesh leaves a residual."""
    modes = outcome.selection.modes
    model = modes.pencil.problem.model
    if (point := singular_point(modes)) is not None:
        cause = ", as is usual with a singular kernel" if model.program.operators else ""
        return (
            f"The modes are not smooth at {model.problem.variable} = {point:g}{cause}. The "
            "eigenvalues may be much more accurate: see their own errors."
        )
    if lacks_detail(modes):
        return "The modes have detail that is too fine for the meshes that were tried."
    return "Floating point allows no better."


def shortfalls(shapes: Shapes, outcome: Outcome, is_short: bool, stacklevel: int) -> list[str]:
    """Return and warn of what keeps some modes from being all that was asked."""
    notes = []
    worst = float(shapes.estimates.overall.max(initial=0))
    if worst > shapes.tol:
        notes.append(
            f"Not resolved to tol = {shapes.tol:g}: the relative error is {worst:.1e}. "
            f"{_why_unresolved(outcome)} Ask for a looser tol."
        )
    if not (outcome.is_complete or is_short or outcome.request.growing):
        notes.append("Modes may be missing: the size limit kept some from being looked for.")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=stacklevel + 1)
    values = shapes.estimates.modes.values
    is_tied = outcome.request.growing and len(values) and values.real[-1] >= 0
    if outcome.selection.demand.endless and len(values) and not is_tied:
        notes.append(
            "Ever shorter waves rank as high, so those listed are chosen from the "
            f"{outcome.request.pool} least oscillatory modes."
        )
    return [*notes, *outcome.selection.candidates.pencil.problem.model.remarks]
