"""The size limits. A size is the number of coefficients, times the degree in λ."""

import math

from fextend._discrete.mesh import Mesh
from fextend._spectra.eigensolver import MOST_DENSE, MOST_SPARSE_PAIRS, NoSpectrum
from fextend._spectra.mode_meshes import PHASE_PER_MODE
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import LinearProblem
from fextend._types import Array

# A few modes can be found at up to this size, unless an integral operator fills the matrices.
MOST_SPARSE = 100_000
# The dispersion relation costs the cube of the number of unknowns.
MOST_UNKNOWNS = 200
# Refinement may make a large first mesh this many times larger.
ROOM = 3


class TooLarge(NoSpectrum):
    """A problem is past the eigensolver's size limit."""


def check_reach(problem: LinearProblem, phases: Array, ordering: Ordering) -> None:
    """Refuse modes that have more radians than any mesh could hold."""
    if phases.sum() / PHASE_PER_MODE * problem.model.components > MOST_SPARSE:
        raise TooLarge(
            f"The modes {ordering} have {phases.sum() / 2 / math.pi:,.0f} waves or more, which is "
            f"past the eigensolver's limit of {MOST_SPARSE:,} coefficients. Ask for modes nearer "
            "to the start of the spectrum, or shorten the domain."
        )


def largest_size(problem: LinearProblem, mesh: Mesh, k: int) -> int:
    """Return the size to which a first mesh may be refined, or refuse it."""
    size, unknowns = problem.size_on(mesh), len(problem.model.program.orders) // problem.parts
    if unknowns > MOST_UNKNOWNS:
        raise TooLarge(
            f"{unknowns} unknowns are past the eigensolver's limit of {MOST_UNKNOWNS}. Use fewer."
        )
    is_sparse = 4 * k <= MOST_SPARSE_PAIRS and not problem.model.program.operators
    if size > (limit := MOST_SPARSE if is_sparse else MOST_DENSE):
        raise TooLarge(
            f"So many modes of {unknowns} unknown(s) on {mesh.panels} panel(s) need {size:,} "
            f"coefficients or more, past the eigensolver's limit of {limit:,}. Ask for fewer "
            "modes, or use fewer unknowns or breakpoints."
        )
    return min(max(MOST_DENSE, ROOM * size), limit)
