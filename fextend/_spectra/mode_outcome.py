"""What one pass over an eigenproblem found, and what limits its accuracy."""

import math
from dataclasses import dataclass

from fextend._refine.truncation import layer_sites
from fextend._spectra.candidates import Candidates
from fextend._spectra.comparison import Estimates
from fextend._spectra.selection import Request, Selection

# A relative residual this small is rounding error.
LEAST_RESIDUAL = 1e-14


@dataclass(frozen=True, eq=False)
class Outcome:
    """One pass: a selection, with error estimates for its modes.

    It ``fits`` unless the size limit stopped a refinement that could have shown more. It
    ``is_checked`` if the mesh was found sufficient, and the estimates can be relied on.
    """

    selection: Selection
    estimates: Estimates
    request: Request
    fits: bool
    is_checked: bool = True

    @property
    def is_complete(self) -> bool:
        """Whether no size limit kept a wanted mode from showing."""
        return self.fits and self.selection.is_covered

    @property
    def badness(self) -> tuple[float, ...]:
        """The best pass has most credible modes, and the most accurate. It may not be the last."""
        if not self.is_checked:
            return (math.inf,)
        credible, worst = self.estimates.is_credible.sum(), self.estimates.overall.max(initial=0)
        return -self.request.window, -float(credible), float(worst)


def lacks_detail(modes: Candidates) -> bool:
    """Whether the mesh leaves a residual that stands clear of rounding error."""
    algebraic, rough = modes.residuals
    return bool(rough.max(initial=0) > 10 * max(algebraic.max(initial=0), LEAST_RESIDUAL))


def singular_point(modes: Candidates) -> float | None:
    """Return the end or breakpoint beside which the modes most lack detail, if they do."""
    rough, mesh = modes.residuals[1], modes.pencil.mesh
    if mesh.panels == 1 or not lacks_detail(modes):
        return None
    panel, sites = int(rough.max(axis=1).argmax()), layer_sites(modes.pencil.problem.model)
    return next((float(x) for x in mesh.edges[panel : panel + 2] if x in sites), None)
