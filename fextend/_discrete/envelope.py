"""The size of each unknown on each panel, where one size for the whole domain will not do."""

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import FAR_GROWTH, Mesh
from fextend._types import Array

# A panel's scale is at most this many decades below its neighbour's. That carries it past a zero,
# and past a part that is only rounding error.
MOST_FALL = 4.0
# An unknown grows without bound if it has less than this share of its size a panel further in.
STILL_GROWING = 0.8


def envelope(collocation: Collocation, c: Array) -> Array | None:
    """Return the scales by unknown and panel, as shares of the largest; None if all are 1.

    In a far field a scale falls like 1/x, so that the rounding errors of all the panels count
    alike in an integral, unless the unknown itself is larger than that.
    """
    mesh = collocation.mesh
    if mesh.panels == 1 or not (mesh.is_locally_scaled or mesh.has_far_field):
        return None
    sizes = np.abs(collocation.space.values(c)).max(axis=2)
    if collocation.paired:
        sizes = np.hypot(sizes[::2], sizes[1::2]).repeat(2, axis=0)
    if mesh.has_far_field:
        core = sizes[:, mesh.reach == mesh.reach.min()].max(axis=1, keepdims=True)
        sizes = np.maximum(sizes, core * mesh.reach.min() / mesh.reach)
    largest = sizes.max(axis=1, keepdims=True)
    decades = np.log10(np.where(largest > 0, sizes / largest, 1.0))
    ramp = MOST_FALL * np.arange(mesh.panels)
    from_left = np.maximum.accumulate(decades + ramp, axis=1) - ramp
    from_right = np.maximum.accumulate((decades - ramp)[:, ::-1], axis=1)[:, ::-1] + ramp
    return np.asarray(10 ** np.maximum(from_left, from_right))


def growth(shares: Array, mesh: Mesh) -> Array:
    """Return by unknown and panel how far one that is still growing at a cut-off has grown.

    Such an unknown has no largest value. Its size and error are those near the centre, and
    further out its error grows with it.
    """
    core = shares[:, mesh.reach == mesh.reach.min()].max(axis=1, keepdims=True)
    within = max(mesh.reach.min(), mesh.reach.max() / FAR_GROWTH)
    inner = shares[:, mesh.reach <= within].max(axis=1, keepdims=True)
    return np.where(inner < STILL_GROWING, np.maximum(shares / core, 1.0), 1.0)
