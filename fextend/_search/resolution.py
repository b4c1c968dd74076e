"""The resolution of the search: the cheapest that holds the solutions found so far."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from fextend._discrete.mesh import (
    COARSEST,
    LARGEST_SINGLE_PANEL,
    MOST_ENTRIES,
    Mesh,
    resolution_above,
)
from fextend._discrete.size import entries, step_cost
from fextend._refine.marking import lacking_panels
from fextend._refine.outcome import Find
from fextend._statement.model import Model
from fextend._symbolic.program import Program
from fextend._types import Array

# How well the search mesh must hold each solution, relative to its size.
ACCURACY = 5e-5
# And one with switch points, which the smoothing of the search moves by more than this anyway.
KINK_ACCURACY = 0.03
# Panels are halved at most this often for one solution. A sharper feature is left to refinement.
MOST_HALVINGS = 14
# The resolution is raised on mere suspicion only while a step costs less than this.
AFFORDABLE_STEP = 900
# A panel's ends are sampled this far inside it, on the right side of any jump.
INSET = 1e-9
# How well it must hold each coefficient, unless a step would then cost more than this.
SHAPE_ACCURACY, COSTLY_STEP = 0.05, 4000


def holds(finds: Sequence[Find], scales: Array, mesh: Mesh) -> bool:
    """Whether the mesh is fine enough for the finds."""
    return not len(_lacking(finds, scales, mesh)(mesh))


def holding(program: Program, finds: Sequence[Find], scales: Array, mesh: Mesh) -> Mesh:
    """Return the cheapest mesh, this one or finer, that holds the finds."""
    if not finds:
        return mesh
    lacking = _lacking(finds, scales, mesh)
    if not len(lacking(mesh)):
        return mesh
    divided = mesh if mesh.panels > 1 else mesh.with_n(resolution_above(COARSEST))
    for _ in range(MOST_HALVINGS):
        panels = lacking(divided)
        finer = divided.cut(divided.edges[panels] + divided.widths[panels] / 2)
        if not len(panels) or entries(program, finer) > MOST_ENTRIES / 10:
            break
        divided = finer
    while mesh.panels == 1 and mesh.n < LARGEST_SINGLE_PANEL:
        mesh = mesh.with_n(resolution_above(mesh.n))
        if divided.panels > 1 and step_cost(program, mesh) > step_cost(program, divided):
            break
        if not len(lacking(mesh)):
            return mesh
    return divided


def holding_coefficients(model: Model, mesh: Mesh) -> Mesh:
    """Halve panels until the shape of each bounded coefficient shows on them."""
    leaves = [leaf for leaf in model.program.coefficients if not leaf.order]
    for _ in range(MOST_HALVINGS * bool(leaves)):
        ends, s = (mesh.edges[:-1, None], mesh.edges[1:, None]), chebyshev.chebpts2(4 * mesh.n)
        s[[0, -1]] *= 1 - INSET
        inputs = model.functions_of_x(mesh.points(s), *ends, COARSEST)
        values = np.array([inputs[leaf] for leaf in leaves])
        values = values[
            np.abs(values[..., [0, -1]]).max(axis=(1, 2)) * SHAPE_ACCURACY
            <= np.abs(values[..., 1:-1]).max(axis=(1, 2))
        ]
        basis = np.linalg.qr(chebyshev.chebvander(s, mesh.n))[0]
        misses = np.abs(values - values @ basis @ basis.T).max(axis=2)
        is_lacking = (misses > SHAPE_ACCURACY * np.abs(values).max(axis=(1, 2))[:, None]).any(
            axis=0
        )
        finer = mesh.cut((mesh.edges[:-1] + mesh.widths / 2)[is_lacking])
        finer = finer.with_n(min(mesh.n, resolution_above(COARSEST)))
        if not is_lacking.any() or step_cost(model.program, finer) > COSTLY_STEP:
            break
        mesh = finer
    return mesh


def raised(program: Program, mesh: Mesh) -> Mesh:
    """Return a mesh that is finer everywhere, if there is room for one."""
    more_modes = mesh.with_n(resolution_above(mesh.n))
    if mesh.n < LARGEST_SINGLE_PANEL and step_cost(program, more_modes) < AFFORDABLE_STEP:
        return more_modes
    return mesh


def _lacking(finds: Sequence[Find], scales: Array, mesh: Mesh) -> Callable[[Mesh], Array]:
    curves = [
        (find.state.functions, np.maximum(scales, find.sizes) * _slack(find)) for find in finds
    ]
    return lacking_panels(curves, mesh, ACCURACY)


def _slack(find: Find) -> Array | float:
    """The search smooths switches, so it need not hold their kinks closely, nor jumps at all."""
    points, functions = find.mesh.switches, find.state.functions
    if points is None or not len(points.x):
        return 1.0
    jumps = np.abs(functions(points.x, "left") - functions(points.x)).max(axis=1)
    jumps = np.append(jumps, 0 * find.state.scalars) > ACCURACY * find.sizes
    return np.where(jumps, np.inf, KINK_ACCURACY / ACCURACY)
