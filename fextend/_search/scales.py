"""A first look at a problem: a function that meets its conditions, and the sizes that matter."""

import math
from dataclasses import dataclass

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import (
    COARSEST,
    MOST_ENTRIES,
    PANEL_RESOLUTION,
    Mesh,
    resolution_above,
)
from fextend._discrete.size import MANY_PANELS, entries
from fextend._discrete.space import State
from fextend._refine import truncation
from fextend._refine.rates import Rates
from fextend._search.amplitudes import natural_sizes
from fextend._search.base import base_function
from fextend._statement.model import Model
from fextend._types import Array

# An infinite domain is first cut off where the slowest transient has decayed by e to this power.
DECAY_AT_CUTOFF = 9.0


@dataclass(frozen=True, eq=False)
class Scales:
    """The base function, a mesh to start on, and for each variable its natural sizes."""

    base: State
    mesh: Mesh
    sizes: Array
    amplitudes: tuple[Array, ...]
    widening: float

    @classmethod
    def of(cls, model: Model, widening: float = 1.0) -> "Scales":
        """Size up a problem. Any infinite end allows ``widening`` times the usual decay."""
        mesh = first_mesh(model, first_resolution(model), widening, rough=True)
        collocation, c = base_function(model, mesh)
        base = collocation.space.state(c)
        if mesh.panels > 1:  # One panel would step over a thin feature of a coefficient.
            collocation = Collocation(model, mesh.with_n(COARSEST))
            c = collocation.space.transfer(base)
        scales, amplitudes = natural_sizes(collocation, c)
        collocation = Collocation(model, mesh)
        c = collocation.space.transfer(base)
        suited = Rates.at(collocation, c).suited(mesh, truncation.layer_sites(model, rough=True))
        if entries(model.program, suited) > MOST_ENTRIES:
            suited = mesh
        if truncation.is_infinite(model) and suited.panels == 1:
            suited = suited.with_n(resolution_above(suited.n))
        return cls(base, suited, scales, amplitudes, widening)


def first_resolution(model: Model) -> int:
    """Return the n to start at. More modes reach sharper solutions, if steps stay cheap."""
    if len(model.outline) >= MANY_PANELS:
        return COARSEST
    return {1: PANEL_RESOLUTION, 2: resolution_above(COARSEST)}.get(
        len(model.program.orders), COARSEST
    )


def first_mesh(model: Model, n: int, widening: float = 1.0, rough: bool = False) -> Mesh:
    """Return the plain mesh, with any infinite end cut off at the problem's own length scale."""
    ends = zip((-1, 1), model.problem.domain, strict=True)
    reach = [_reach(model, side, widening) if math.isinf(end) else 0.0 for side, end in ends]
    return truncation.plain_mesh(model, n, reach, rough)


def _reach(model: Model, side: int, widening: float) -> float:
    """Return how far past the landmarks, on one side, the transients have died away.

    The rates λ may depend on the reach L, so λL = ``DECAY_AT_CUTOFF`` is solved iteratively.
    """
    marks, wanted = np.abs(truncation.landmarks(model)), widening * DECAY_AT_CUTOFF
    least = 1e-3 * float(marks.max(initial=0))
    reach = fallback = float(marks.max(initial=0)) or 1.0
    for _ in range(40):
        mesh = truncation.plain_mesh(model, COARSEST, (reach, reach), rough=True)
        rates = Rates.at(*base_function(model, mesh))
        outer = side * (mesh.edges[-(side > 0)] - rates.x) < 2 * reach / 3
        outer[-(side > 0)] = True
        speeds = np.abs(rates.roots[outer])
        # Slow rates belong to algebraic tails, and shrink as the cut-off moves out.
        transient = np.where(speeds * reach > wanted / 2, speeds, np.inf)
        slowest = np.minimum(transient.min(axis=1, initial=np.inf), speeds.max(axis=1, initial=0))
        decay = reach * float(np.median(slowest))
        if not 0 < decay < np.inf or reach < least:
            break
        if 1 < decay / wanted < 1.4:
            return reach
        reach *= np.clip(1.2 * wanted / decay, 1e-4, 1e4) ** 0.4
    return wanted * fallback
