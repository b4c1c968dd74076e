"""The growth rates of perturbations exp(σt) of a steady solution, and the one count of them.

A count does not rest on the modes that were found. The symbol and the kernels' norms bound the
spectrum that the mesh cannot hold, the eigensolver covers all that they leave on the right of the
axis, and each rate is held against what rounding could do to it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine.outcome import Find
from fextend._spectra.comparison import Estimates
from fextend._spectra.eigensolver import NoSpectrum
from fextend._spectra.mode_meshes import HIGHEST
from fextend._spectra.mode_outcome import Outcome, lacks_detail
from fextend._spectra.mode_refinement import converge
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.selection import NEAR_AXIS, Request
from fextend._statement.model import Model
from fextend._types import Array

# A count needs growth rates only to this relative error.
COUNTING = 1e-7
# A growth rate is neutral unless it is off the imaginary axis by this many times its error.
MARGIN = 10.0
_UNTOLD = "The number of growing modes cannot be told: some growth rates are "


class Count(NamedTuple):
    """How many modes are known to grow, and the ``caveats`` that make that a lower bound.

    ``doubt`` says why the number cannot be told, if it cannot.
    """

    growing: int
    caveats: tuple[str, ...] = ()
    doubt: str = ""
    neutral: int = 0

    @property
    def unstable(self) -> int | None:
        """The number to report."""
        return None if self.doubt else self.growing


@dataclass(frozen=True, eq=False)
class Growth:
    """How perturbations of a steady solution behave.

    ``rates`` are all that the mesh holds, by falling real part, and the leading ones are resolved.
    ``vectors`` has a column for each in the layout of ``pencil``, whose mesh may be finer than the
    solution's.
    """

    unstable: int
    neutral: int
    rates: Array
    vectors: Array
    pencil: Pencil
    caveats: tuple[str, ...]  # Why ``unstable`` is only a lower bound, if it is.


def growth_rates(
    model: Model, state: State, mesh: Mesh, error: float = 1e-10, k: int = 0
) -> Growth:
    """Count the growing modes of a discrete solution, and resolve at least k leading rates.

    ``error`` is the solution's, relative to its size. The problem must have a time derivative.
    ``NoSpectrum`` says why, if the count cannot be told.
    """
    problem = LinearProblem.about(model, state)
    request = Request(Ordering("LR"), k, growing=True)
    outcome = converge(problem, mesh, request, COUNTING, error)
    if (count := count_growing(outcome)).doubt:
        raise NoSpectrum(count.doubt)
    candidates = outcome.selection.candidates
    # What seems to grow and was not chosen is an artefact of the mesh, or part of a continuum.
    is_chosen = np.isin(np.arange(len(candidates)), outcome.selection.chosen)
    candidates = candidates[is_chosen | (candidates.values.real <= COUNTING * candidates.sizes)]
    candidates = candidates[request.ordering.sort(candidates.values, candidates.values.real)]
    counts = count.growing, int(np.count_nonzero(signs(outcome.estimates) == 0))
    return Growth(*counts, candidates.values, candidates.vectors, candidates.pencil, count.caveats)


def leading_modes(
    model: Model, find: Find, k: int, tol: float, ordering: Ordering | None = None
) -> Outcome:
    """Resolve the first k modes about a find: in some order, or else with every one that grows."""
    problem, mesh = LinearProblem.about(model, find.state), find.mesh
    mesh = mesh.with_n(min(mesh.n, HIGHEST))
    request = Request(ordering or Ordering("LR"), k, growing=ordering is None)
    return converge(problem, mesh, request, tol, find.error)


def signs(estimates: Estimates) -> Array:
    """Return 1 for each mode that grows, 0 if it is neutral, and −1 if it decays."""
    real, margins = estimates.modes.values.real, MARGIN * estimates.errors
    return np.where(np.abs(real) > margins, np.sign(real), 0).astype(int)


def count_growing(outcome: Outcome) -> Count:
    """Return the count, from an outcome that has every growing mode."""
    selection, estimates = outcome.selection, outcome.estimates
    modes, kinds, caveats = estimates.modes, signs(estimates), []
    growing = int(np.count_nonzero((kinds > 0) & estimates.is_credible))
    if -min(selection.edges).key > COUNTING * modes.pencil.unit:
        growing += 1
        caveats.append("A continuous spectrum reaches into Re sigma > 0, and counts as one mode.")
    if selection.short_waves_grow:
        growing = max(growing, 1)
        caveats.append("The shortest waves grow, so infinitely many more grow than are counted.")
    elif not outcome.is_complete:
        caveats.append(
            "More modes may grow than could be counted within the limits on size and work."
        )
    if modes.pencil.problem.is_sensitive and not outcome.is_complete:
        return Count(growing, doubt=_UNTOLD + "too sensitive to rounding, from strong advection.")
    if caveats:
        doubt = "Whether any mode grows cannot be told within the limits on size and work."
        return Count(growing, tuple(caveats)) if growing else Count(0, doubt=doubt)
    # A rate known to be beside the axis is neutral. One that is not known could be anywhere.
    reach = modes.values.real + np.where(estimates.is_credible, 0, estimates.errors + modes.drifts)
    is_open = (reach > NEAR_AXIS * modes.sizes) & ((kinds == 0) | ~estimates.is_credible)
    if is_open.any():
        cause = "too sensitive to rounding" if not lacks_detail(modes) else "not resolved"
        return Count(growing, doubt=f"{_UNTOLD}{cause}.")
    return Count(growing, neutral=int(np.count_nonzero((kinds == 0) & estimates.is_credible)))
