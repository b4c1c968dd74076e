"""The combinations of a system's unknowns that interact least, which can be varied one by one."""

import numpy as np

from fextend._discrete.system import System
from fextend._symbolic.leaves import Jet
from fextend._types import Array

# Larger systems have too many modes to try in turn.
MOST_UNKNOWNS = 6
# Modes are too nearly parallel to be of use past this condition number.
WORST_CONDITION = 1e3


def projections(system: System, z: Array) -> list[Array]:
    """Return the projection on each normal mode of the equations, linearised at z and averaged.

    Where there are no real modes, each unknown stands for one.
    """
    program, orders = system.model.program, system.space.orders
    count = len(orders)
    if not 1 < count <= MOST_UNKNOWNS:
        return []
    rows, inputs = program.pointwise, system.collocation.evaluate(z * system.units).inputs
    stiffness, inertia = np.zeros((2, rows.count, count))
    for (row, leaf), partial in zip(rows.pattern, rows.partials(inputs), strict=True):
        if isinstance(leaf, Jet) and leaf.order in (0, orders[leaf.unknown]):
            (inertia if leaf.order else stiffness)[row, leaf.unknown] = np.mean(partial)
    scales, modes = system.scales[:count], np.eye(count)
    try:
        vectors = np.linalg.eig(np.linalg.solve(inertia * scales, stiffness * scales))[1]
        if not vectors.imag.any() and np.linalg.cond(vectors) < WORST_CONDITION:
            modes = scales[:, None] * vectors.real
    except np.linalg.LinAlgError:
        pass
    return [np.outer(*pair) for pair in zip(modes.T, np.linalg.inv(modes), strict=True)]
