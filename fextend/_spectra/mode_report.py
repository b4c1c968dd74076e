"""Saying which modes were found, and why no more."""

import math
import warnings

import numpy as np

from fextend._results.solutions import AccuracyWarning
from fextend._results.table import spelt
from fextend._spectra.far_field import FARTHEST
from fextend._spectra.mode_outcome import Outcome, lacks_detail, singular_point
from fextend._spectra.normalization import Shapes
from fextend._spectra.ordering import Ordering


def counted(count: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"


def why_fewer(outcome: Outcome, ordering: Ordering, name: str) -> str:
    """Return the reason that a list of modes is shorter than was asked."""
    selection = outcome.selection
    mesh = selection.candidates.pencil.mesh
    if selection.candidates.pencil.problem.is_sensitive:
        return "The advection is so strong that the others are too sensitive for floating point."
    if not outcome.is_complete:
        return "Others could not be resolved within the limits on size and work."
    is_finite = np.isfinite(selection.candidates.pencil.problem.model.problem.domain).all()
    if is_finite and selection.is_continuous.any():
        return "The rest of the spectrum is continuous, and has no modes."
    if not outcome.estimates.is_credible.all():
        moving = (
            "Other eigenvalues of the discrete problem move as the mesh is refined. They stand "
            "for a continuous spectrum or are too sensitive for floating point, and the list may "
            "have gaps."
        )
        return f"{moving} {continuum(outcome, name)}".strip()
    if is_finite:
        return "Finer meshes show no other eigenvalue whose mode meets the conditions."
    reach = f"No other mode dies away within a distance of {FARTHEST * mesh.length:.0e}"
    edge = continuum(outcome, name)
    return f"{reach}. {edge}" if edge else f"{reach}, and a continuous spectrum has no modes."


def continuum(outcome: Outcome, name: str) -> str:
    """Return where the continuous spectrum of an infinite end begins, if it does."""
    selection, side = outcome.selection, outcome.request.ordering.direction
    edge, unit = min(selection.edges).key, selection.candidates.pencil.unit
    if not (side and math.isfinite(edge)):
        return ""

    def place(key: float) -> str:
        value = round(-key * (side.real + side.imag) / unit, 5) * unit + 0.0
        return f"{'Im ' if side.imag else ''}{spelt(name)} = {value:.4g}"

    text = f"The continuous spectrum begins at {place(edge)}."
    if math.isinf(selection.horizon) or place(selection.horizon) != place(edge):
        text += " It belongs to slow tails, and modes that decay faster are listed behind it too"
        text += f", as far as {place(selection.horizon)}." if selection.horizon < math.inf else "."
    return text


def gaps(outcome: Outcome, shapes: Shapes) -> str:
    """Return why a mode may be missing from among those listed, or nothing if none can be."""
    if not outcome.is_complete:
        return "the limits on size and work kept some from being looked for"
    estimates, ordering = outcome.estimates, outcome.request.ordering
    keys = ordering.key(estimates.modes.values[~estimates.is_credible])
    last = ordering.key(shapes.estimates.modes.values).max(initial=-math.inf)
    if len(keys) and (ordering.which is None or keys.min() < last):
        return "some eigenvalues that rank higher could not be resolved"
    return ""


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
    if not is_short and (why := gaps(outcome, shapes)):
        notes.append(f"Modes may be missing: {why}.")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=stacklevel + 1)
    values = shapes.estimates.modes.values
    is_tied = outcome.request.growing and len(values) and values.real[-1] >= 0
    if outcome.selection.demand.endless and len(values) and not is_tied:
        notes.append(
            "The spectrum has no end on this side, so those listed are chosen from the "
            f"{outcome.request.pool} least oscillatory modes."
        )
    keys = outcome.request.ordering.key(values)
    if not is_short and (keys > min(outcome.selection.edges).key).any():
        notes += filter(None, [continuum(outcome, shapes.name)])
    if blind := outcome.selection.blind:
        notes.append(f"A mode within {blind:.1g} of the continuous spectrum could not be seen.")
    return [*notes, *outcome.selection.candidates.pencil.problem.model.remarks]
