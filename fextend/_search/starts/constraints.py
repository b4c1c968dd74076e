"""Starts that lie on one root of an algebraic constraint.

Gauss–Newton takes each point to its nearest root, so a wavy start ends up hopping between them.
"""

import numpy as np

from fextend._search.starts.shapes import Shapes
from fextend._symbolic.leaves import Jet
from fextend._symbolic.program import Program
from fextend._types import Array, finite

NEWTON_STEPS = 12


def constraints(program: Program) -> tuple[list[int], list[int]]:
    """Return the nonlinear equations with no derivative, and the algebraic unknowns in them."""
    if all(program.orders):
        return [], []
    algebraic = np.array(program.orders) == 0
    rows = [
        row
        for row, orders in enumerate(program.signature)
        if orders.max() == 0
        and (orders[algebraic] == 0).any()
        and not program.pointwise.affine[row]
    ]
    return rows, np.flatnonzero(algebraic & (program.signature[rows] == 0).any(axis=0)).tolist()


def on_a_root(shapes: Shapes, z: Array, rng: np.random.Generator) -> Array:
    """Solve the constraints at every point, from the values that the start has at one."""
    system, pointwise = shapes.system, shapes.system.model.program.pointwise
    rows, unknowns = constraints(system.model.program)
    if not rows:
        return z
    (values, scalars), shape = shapes.unpack(z), system.mesh.nodes.shape
    inputs, leaves = (
        system.collocation.grid.inputs(z * system.units),
        [Jet(i, 0) for i in unknowns],
    )
    y = np.tile(values[unknowns, rng.integers(values.shape[1])], (*shape, 1))
    matrix = np.zeros((*shape, len(rows), len(unknowns)))
    for _ in range(NEWTON_STEPS):
        inputs.update(zip(leaves, np.moveaxis(y, -1, 0), strict=True))
        for (row, leaf), partial in zip(pointwise.pattern, pointwise.partials(inputs), strict=True):
            if row in rows and leaf in leaves:
                matrix[..., rows.index(row), leaves.index(leaf)] = partial
        equations = pointwise.values(inputs)
        misfits = finite(np.stack([equations[row] for row in rows], axis=-1))
        step = (np.linalg.pinv(finite(matrix)) @ misfits[..., None])[..., 0]
        # One length for all the points keeps them together where a slope is nearly zero.
        reach = np.abs(step / (np.abs(y) + system.scales[unknowns])).max()
        y = y - step / max(reach, 1.0)
        if reach < 1e-3:
            break
    values[unknowns] = y.reshape(-1, len(unknowns)).T
    return shapes.pack(values, scalars)
