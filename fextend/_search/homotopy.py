"""Reaching a solution with layers from a smoother problem, when the base function fails."""

from dataclasses import replace

from fextend._discrete.mesh import COARSEST
from fextend._refine.adapt import mesh_holding
from fextend._refine.outcome import Find, Miss
from fextend._refine.refine import Refiner
from fextend._search.scales import Scales

# The homotopy starts at the first of these viscosities that can be solved.
FIRST_VISCOSITIES = (1e1, 1e3, 1e5, 1e8)
# It divides the viscosity by a ratio that adapts within these bounds, and needs little accuracy.
WIDEST_RATIO, NARROWEST_RATIO, MOST_STAGES, STAGE_TOL = 5.0, 1.05, 60, 1e-6


def by_viscosity(refiner: Refiner, scales: Scales) -> Find | None:
    """Solve with the highest derivatives magnified, and follow the solution as that is undone."""
    plain = replace(scales.mesh, edges=scales.base.functions.edges, n=COARSEST)
    plain = plain.cut(refiner.model.breakpoints)

    def stage(viscosity: float, previous: Find | None) -> Find | Miss:
        staged = replace(refiner, tol=STAGE_TOL, viscosity=viscosity)
        if previous is None:
            return staged.between_fixed_ends(scales.base, plain)
        mesh = mesh_holding([(previous.state.functions, previous.sizes)], plain, STAGE_TOL)
        return staged.between_fixed_ends(previous.state, mesh)

    for viscosity in FIRST_VISCOSITIES:
        if isinstance(find := stage(viscosity, None), Find):
            break
    else:
        return None
    ratio = WIDEST_RATIO
    for _ in range(MOST_STAGES):
        if viscosity == 1:
            return find
        lower = max(1.0, viscosity / ratio)
        if isinstance(outcome := stage(lower, find), Find):
            find, viscosity, ratio = outcome, lower, min(ratio**1.3, WIDEST_RATIO)
        elif (ratio := (viscosity / lower) ** 0.4) < NARROWEST_RATIO:
            break
    return None
