"""The size of each unknown on each panel, where one size for the whole domain will not do."""

import math

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import FAR_GROWTH, Mesh
from fextend._discrete.size import sparse_plan
from fextend._symbolic.leaves import Jet
from fextend._symbolic.program import Program
from fextend._types import Array

# A panel's scale is at most this many decades below its neighbour's. That carries it past a zero,
# and past a part that is only rounding error.
MOST_FALL = 4.0
# An unknown grows without bound if it has less than this share of its size a panel further in.
STILL_GROWING = 0.8


def envelope(collocation: Collocation, c: Array) -> Array | None:
    """Return the scales of the values and of the variation, or None if they are all alike.

    They are by unknown and panel, as shares of the unknown's largest value.
    """
    mesh, space = collocation.mesh, collocation.space
    if mesh.panels == 1 or not (mesh.is_locally_scaled or mesh.has_far_field):
        return None
    sizes = _peaks(collocation, space.values(c))
    if mesh.has_far_field:
        # An unknown that is made to vanish gets a scale that falls like 1/x, so that the rounding
        # errors of all the panels count alike in an integral.
        fall = np.where(_vanishing(collocation.program), mesh.reach.min() / mesh.reach, 1.0)
        core = sizes[:, mesh.reach == mesh.reach.min()].max(axis=1, keepdims=True)
        sizes = np.maximum(sizes, core * fall)
    largest = sizes.max(axis=1, keepdims=True)
    slopes = shares = _bridged(np.where(largest > 0, sizes / largest, 1.0))
    if mesh.is_locally_scaled and sparse_plan(collocation.program, mesh) is None:
        changes = _peaks(collocation, space.values(c, 1)) * mesh.reach
        varies = (changes.max(axis=1) > 0) & np.greater(space.orders, 0)
        slopes = np.minimum(shares, _bridged(np.where(varies[:, None], changes / largest, 1.0)))
    return np.array([shares, slopes])


def growth(shares: Array, mesh: Mesh) -> Array:
    """Return by unknown and panel how far one that is still growing at a cut-off has grown.

    Such an unknown has no largest value. Its size and error are those near the centre, and
    further out its error grows with it.
    """
    core = shares[:, mesh.reach == mesh.reach.min()].max(axis=1, keepdims=True)
    within = max(mesh.reach.min(), mesh.reach.max() / FAR_GROWTH)
    inner = shares[:, mesh.reach <= within].max(axis=1, keepdims=True)
    return np.where(inner < STILL_GROWING, np.maximum(shares / core, 1.0), 1.0)


def _peaks(collocation: Collocation, values: Array) -> Array:
    peaks: Array = np.abs(values).max(axis=2)
    return np.hypot(peaks[::2], peaks[1::2]).repeat(2, axis=0) if collocation.paired else peaks


def _bridged(shares: Array) -> Array:
    """Raise each share to within ``MOST_FALL`` of its neighbours."""
    decades, ramp = np.log10(shares), MOST_FALL * np.arange(shares.shape[1])
    from_left = np.maximum.accumulate(decades + ramp, axis=1) - ramp
    from_right = np.maximum.accumulate((decades - ramp)[:, ::-1], axis=1)[:, ::-1] + ramp
    return np.asarray(10 ** np.maximum(from_left, from_right))


def _vanishing(program: Program) -> Array:
    """Return a column that marks the unknowns that are held at infinity, or may be integrated."""
    held = {leaf.of for leaf in program.point_values if math.isinf(leaf.point)}
    has_integral = bool(program.integrals or program.operators)
    return np.array([[has_integral or Jet(i, 0) in held] for i in range(len(program.orders))])
