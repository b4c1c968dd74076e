"""The growth rates of perturbations exp(σt) of a steady solution."""

from dataclasses import dataclass

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine.outcome import Find
from fextend._spectra.comparison import Estimates
from fextend._spectra.mode_meshes import HIGHEST
from fextend._spectra.mode_refinement import Outcome, converge
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.selection import NEAR_AXIS, Request
from fextend._statement.model import Model
from fextend._types import Array

# A count needs growth rates only to this relative error.
COUNTING = 1e-7
# A growth rate is neutral unless it is off the imaginary axis by this many times its error.
MARGIN = 10.0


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


def growth_rates(
    model: Model, state: State, mesh: Mesh, error: float = 1e-10, k: int = 0
) -> Growth:
    """Count the growing modes of a discrete solution, and resolve at least k leading rates.

    ``error`` is the solution's, relative to its size. The problem must have a time derivative.
    """
    problem = LinearProblem.about(model, state)
    request = Request(Ordering("LR"), k, growing=True)
    outcome = converge(problem, mesh, request, COUNTING, error)
    candidates = outcome.selection.candidates
    # What seems to grow and was not chosen is an artefact of the mesh, or part of a continuum.
    is_chosen = np.isin(np.arange(len(candidates)), outcome.selection.chosen)
    candidates = candidates[is_chosen | (candidates.values.real <= COUNTING * candidates.sizes)]
    candidates = candidates[request.ordering.sort(candidates.values, candidates.values.real)]
    counts = unstable_count(outcome), int(np.count_nonzero(signs(outcome.estimates) == 0))
    return Growth(*counts, candidates.values, candidates.vectors, candidates.pencil)


def leading_modes(model: Model, find: Find, k: int, tol: float) -> Outcome:
    """Resolve the first k modes about a find, and every one that grows."""
    problem, mesh = LinearProblem.about(model, find.state), find.mesh
    mesh = mesh.with_n(min(mesh.n, HIGHEST))
    return converge(problem, mesh, Request(Ordering("LR"), k, growing=True), tol, find.error)


def signs(estimates: Estimates) -> Array:
    """Return 1 for each mode that grows, 0 if it is neutral, and −1 if it decays."""
    real, margins = estimates.modes.values.real, MARGIN * estimates.errors
    return np.where(np.abs(real) > margins, np.sign(real), 0).astype(int)


def unstable_count(outcome: Outcome) -> int:
    """Return the number of growing modes. A continuum that grows counts as one."""
    count = int(np.count_nonzero(signs(outcome.estimates) > 0)) + continuum_grows(outcome)
    return max(count, int(outcome.selection.short_waves_grow))


def is_undecided(outcome: Outcome) -> bool:
    """Whether a mode seems to grow that could not be resolved."""
    estimates, modes = outcome.estimates, outcome.estimates.modes
    seems_to_grow = modes.values.real > NEAR_AXIS * modes.sizes
    return bool((seems_to_grow & (signs(estimates) == 0)).any())


def continuum_grows(outcome: Outcome) -> bool:
    """Whether the state at an infinite end is itself unstable."""
    selection = outcome.selection
    return bool(-selection.edges.min() > COUNTING * selection.candidates.pencil.unit)
