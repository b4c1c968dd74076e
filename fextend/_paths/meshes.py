"""The mesh on which the next step is taken: one that holds what is singular, and little more."""

from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import MOST_ENTRIES, PANEL_RESOLUTION, Mesh, resolution_above
from fextend._discrete.size import entries
from fextend._discrete.space import State
from fextend._fourier_extension.reduced import grid
from fextend._paths.family import Point
from fextend._refine import truncation
from fextend._refine.decades import PANEL_DECADES
from fextend._refine.marking import mesh_holding, refined
from fextend._refine.tolerances import UNRESOLVED
from fextend._types import Array

# A fresh mesh holds the solution this well; refinement does the rest.
HELD = 1e-8
# It replaces the old one if its Jacobian has less than this share of the entries.
WORTHWHILE = 0.85


def working_mesh(point: Point) -> Mesh:
    """Return a point's mesh, less the outer panels that only checked an infinite end's cut-off."""
    mesh = point.find.mesh
    if mesh.is_locally_scaled:  # Scaled by its slope, a constant would have no room to move.
        peaks = np.abs(mesh.sample(point.find.state.functions)).max(axis=2)
        is_level = (peaks.min(axis=1) >= 10**-PANEL_DECADES * peaks.max(axis=1)).all()
        mesh = replace(mesh, is_locally_scaled=False) if is_level else mesh
    if point.family.is_rough:  # It keeps one cut-off.
        return mesh
    start, end = np.isinf(point.family.base.problem.domain)
    if mesh.panels <= int(start) + int(end) or point.extras or point.has_switch_points:
        return mesh
    return (
        replace(mesh, edges=mesh.edges[int(start) : -1 if end else None]) if start or end else mesh
    )


def richer_mesh(point: Point, mesh: Mesh) -> Mesh:
    """Return a mesh that is better in every way, to measure an error against."""
    model = point.model
    mesh = truncation.longer(model, mesh)
    if truncation.is_infinite(model) and mesh.n > 2 * PANEL_RESOLUTION:
        return mesh.cut(mesh.edges[1:] - mesh.widths / 2).with_n(2 * PANEL_RESOLUTION)
    return mesh.with_n(resolution_above(mesh.n))


def mesh_for(point: Point, mode: State, mesh: Mesh, error: float) -> Mesh | None:
    """Return a better mesh than one that fell short, given the solution and its null vector."""
    model, peaks = point.model, np.abs(mesh.sample(mode.functions)).max(axis=(1, 2))
    shares = (peaks / point.find.sizes[: len(peaks)]).max()
    curves = [
        (point.find.state.functions, point.find.sizes),
        (mode.functions, shares * point.find.sizes),
    ]
    better = mesh_holding(curves, mesh, point.family.accuracy / 10)
    if (better.panels, better.n) == (mesh.panels, mesh.n):
        if truncation.is_infinite(model):
            better = truncation.extended(mesh, np.isinf(model.problem.domain), 1)
        elif error < HELD:  # Rounding is to blame.
            return None
        else:
            better = mesh.cut(mesh.edges[1:] - mesh.widths / 2)
    return better if entries(model.program, better) <= MOST_ENTRIES else None


def resolving(mesh: Mesh, roughness: Array) -> Mesh:
    """Return a finer mesh, given a squared residual at each point of this one's own grid."""
    count = len(grid(resolution_above(mesh.n)).nodes)
    nearest = np.linspace(0, roughness.shape[1] - 1, count).round().astype(int)
    return refined(mesh, roughness[:, nearest], UNRESOLVED, UNRESOLVED / 10)


def lightened(point: Point) -> Point:
    """Return the same solution on a smaller mesh, if it has left some of this one behind."""
    family, find, model = point.family, point.find, point.model
    reach = [find.mesh.length / max(np.isinf(model.problem.domain).sum(), 1)] * 2
    plain = truncation.plain_mesh(model, PANEL_RESOLUTION, reach)
    unknowns, held = len(model.program.orders), max(HELD, family.accuracy / 10)
    budget = WORTHWHILE * find.mesh.entries(unknowns)
    if (
        plain.entries(unknowns) > budget
        or find.error > max(held, family.accuracy)
        or point.has_switch_points
    ):
        return point
    mesh = mesh_holding([(find.state.functions, find.sizes)], plain, held)
    if mesh.entries(unknowns) > budget:
        return point
    light = family.refined(point.value, find.state, mesh)
    if light is None or light.find.mesh.entries(unknowns) > budget:
        return point
    accurate = light.find.error <= max(family.accuracy, find.error)
    return light if accurate and light.find.is_same(find) else point
