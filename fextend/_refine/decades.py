"""Solutions that span many decades, and whose small part decides the large one.

In u′ = 30u with u(0) = 1, the mode exp(30x) is 10⁻¹³ of its size where the condition holds it, so
with one scale for the whole domain the Jacobian is singular to rounding. With a scale for each
panel it is well conditioned. The same goes for a slope that is tiny beside the values, as under
a weak Robin condition. No such scaling mends a resonance.
"""

import math
import sys
from dataclasses import replace

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import FIRM, factorize, least_singular_pair
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh
from fextend._discrete.size import within_limit
from fextend._discrete.space import Space
from fextend._discrete.system import System
from fextend._refine.rates import Rates
from fextend._types import Array

# A panel loses as many digits as its values span decades. Past this many it is cut.
PANEL_DECADES = 2.0
# A computed mode is trusted over this many decades below its peak.
TRUSTED_DECADES = 8.0
# Enough rounds of that for the whole range of floating-point numbers.
MOST_ROUNDS = 80


def spans(values: Array) -> Array:
    """Return how many decades the quarters of each panel span, from values on the grid."""
    quarters = _quarters(values)
    peaks = quarters.max(axis=2)
    lows = np.nan_to_num(quarters.min(axis=2) / peaks, nan=1.0)
    return np.asarray(-np.log10(lows.min(axis=0).clip(10**-TRUSTED_DECADES)))


def jets(space: Space, c: Array) -> Array:
    """Return the values on the grid, and then the slopes."""
    return np.concatenate([space.values(c), space.values(c, 1)])


def is_uneven(space: Space, c: Array) -> bool:
    """Whether a function or its slope is negligible somewhere, or it is nearly a constant."""
    values, least = jets(space, c), 10**-PANEL_DECADES
    quarters = _quarters(values).reshape(len(values), -1)
    peaks, count = quarters.max(axis=1), len(values) // 2
    is_level = peaks[count:] * space.mesh.length < least * peaks[:count]
    return bool((quarters.min(axis=1) < least * peaks).any() or is_level.any())


def by_decades(mesh: Mesh, decades: Array) -> Mesh:
    """Return a locally scaled mesh whose panels span few of these decades; or the same one."""
    pieces = np.ceil(decades / PANEL_DECADES).clip(2 if mesh.panels == 1 else 1).astype(int)
    if mesh.is_locally_scaled and pieces.max() == 1:
        return mesh
    if mesh.n > PANEL_RESOLUTION:
        pieces = np.maximum(pieces, mesh.in_panels().panels // mesh.panels)
    ends = zip(mesh.edges, mesh.edges[1:], pieces, strict=False)
    cuts = [cut for a, b, count in ends for cut in np.linspace(a, b, count + 1)[1:-1]]
    return replace(mesh.cut(cuts).with_n(PANEL_RESOLUTION), is_locally_scaled=True)


def locally_scaled(collocation: Collocation, c: Array) -> tuple[Collocation, Array] | None:
    """Return a start that has a scale for each panel, or None past the size limit.

    The start of a linear problem serves only for its scales. So it is given the softest mode, as
    large as rounding error could make it, until no mode is soft.
    """
    model = collocation.model
    # The rates tell of growth that is still hidden, unless they are those of thin layers.
    hidden = Rates.at(collocation, c).decay(collocation.mesh) / math.log(10)
    hidden *= hidden.sum() < math.log10(sys.float_info.max)
    for _ in range(MOST_ROUNDS):
        checkpoint()
        mesh = by_decades(collocation.mesh, np.maximum(spans(jets(collocation.space, c)), hidden))
        hidden = np.zeros(1)
        if mesh is not collocation.mesh:
            if within_limit(model.program, mesh) is not mesh:
                return None
            state, collocation = collocation.space.state(c), Collocation(model, mesh)
            c = collocation.space.transfer(state)
        if not model.program.is_linear:
            break
        system, z = System.around(collocation, c)
        try:
            sigma_min, mode = least_singular_pair(factorize(system.jacobian(z), system.residual(z)))
        except np.linalg.LinAlgError:  # The mode has overflowed, so it is a free one.
            return None
        if sigma_min > FIRM or not is_uneven(collocation.space, mode):
            break
        c = c + mode * system.units * min(1 / sigma_min, 10**TRUSTED_DECADES)
    return collocation, c


def _quarters(values: Array) -> Array:
    """Return the largest magnitudes by function, panel and quarter of its points."""
    starts = np.arange(4) * values.shape[2] // 4
    return np.asarray(np.maximum.reduceat(np.abs(values), starts, axis=2))
