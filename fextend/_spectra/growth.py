"""The growth rates of perturbations exp(σt) of a steady solution."""

from dataclasses import dataclass

import numpy as np

from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._spectra.adapt import Outcome, converge
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.selection import Request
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


def growth_rates(system: System, z: Array, error: float = 1e-10, k: int = 0) -> Growth:
    """Count the growing modes of a discrete solution, and resolve at least k leading rates.

    ``error`` is the solution's, relative to its size. The problem must have a time derivative.
    """
    problem = LinearProblem.about(system.model, system.state(z))
    request = Request(Ordering("LR"), k, growing=True)
    outcome = converge(problem, Pencil(problem, system, z), request, COUNTING, error)
    candidates = outcome.selection.candidates
    # What seems to grow and was not chosen is an artefact of the mesh, or part of a continuum.
    is_chosen = np.isin(np.arange(len(candidates)), outcome.selection.chosen)
    candidates = candidates[is_chosen | (candidates.values.real <= COUNTING * candidates.sizes)]
    candidates = candidates[request.ordering.sort(candidates.values, candidates.values.real)]
    return Growth(*counts(outcome), candidates.values, candidates.vectors, candidates.pencil)


def count_unstable(model: Model, find: Find) -> int | None:
    """Return the number of growing modes of a find, or None if the problem has no dt."""
    if not model.program.time_order:
        return None
    problem, request = LinearProblem.about(model, find.state), Request(Ordering("LR"), 0, True)
    return counts(converge(problem, find.mesh, request, COUNTING, find.error))[0]


def counts(outcome: Outcome) -> tuple[int, int]:
    """Return the numbers of growing and of neutral modes. A continuum that grows counts as one."""
    estimates = outcome.estimates
    real, margins = estimates.modes.values.real, MARGIN * estimates.errors
    unstable = np.count_nonzero(real > np.minimum(margins, 0.1 * estimates.modes.sizes))
    return int(unstable) + continuum_grows(outcome), int(np.count_nonzero(np.abs(real) <= margins))


def continuum_grows(outcome: Outcome) -> bool:
    """Whether the state at an infinite end is itself unstable."""
    selection = outcome.selection
    return bool(-selection.edges.min() > COUNTING * selection.candidates.pencil.unit)
