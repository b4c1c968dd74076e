"""Is this a strict minimum? Asked along the cost's own axes, so that no scaling matters.

Differences along the unknowns cannot see the floor of a narrow valley. So the axes are turned and
stretched until the cost rises equally along each, by an amount well clear of rounding. A strict
minimum is then a round bowl. A flat valley, a plateau or a slope towards infinity never is.
"""

import math
import sys

import numpy as np

from core_solvers._curvature import cost_noise
from core_solvers._linear import as_real
from core_solvers._loop import Iterate, Run, Status
from core_solvers._systems import Residuals, length
from core_solvers._types import Array

# Along each axis the cost should rise by this many times its rounding error.
CLEARANCE = 1e3
# Curvatures and rises within this factor of those expected bear out the bowl.
ROUND = 2.0
# The axes are measured at most this many times, and grow at most this much each time.
PASSES, STRETCH = 12, 30.0
# The bowl must hold at this share of the axes too, which tells a parabola from a higher power.
CLOSER = 0.25


def strict_minimum(system: Residuals, z: Array, r: Array) -> Run | None:
    """Return Newton's steps from ``z`` to a strict minimum, or None if they reach none."""
    rise = CLEARANCE * cost_noise(system, z, r)
    axes = math.sqrt(rise) * _first_axes(as_real(system.jacobian(z, r)))
    # Where the Jacobian vanishes, only the Hessian can say how long an axis should be.
    axes /= np.fmax(1.0, CLEARANCE * np.abs(axes / (1 + np.abs(z))).max(axis=1, keepdims=True))
    history = [Iterate(z, length(r), 0.0, False)]
    for _ in range(PASSES):
        # An axis longer than the point itself says that the data do not place it.
        if not (np.abs(axes) <= 1 + np.abs(z)).all() or not _fits_in_box(system, z, axes):
            return None
        gradient, hessian = (part / rise for part in system.derivatives_along(z, r, axes))
        if not np.isfinite(hessian).all():
            return None
        curvatures, turn = np.linalg.eigh(hessian)
        sizes = np.maximum(np.abs(curvatures), STRETCH**-2)
        step = -(gradient @ turn) / np.sqrt(sizes)
        axes = (turn / np.sqrt(sizes)).T @ axes
        is_round = curvatures[0] > 1 / ROUND and curvatures[-1] < ROUND
        # The step would gain less than rounding hides.
        at_rest = step @ step <= 1 / CLEARANCE
        for share in (1, CLOSER, CLOSER**2):
            moved = system.box.clip(z + share * step @ axes)
            value = system.probe(moved)
            if (value - r) @ (value + r) <= rise / CLEARANCE:
                history.append(Iterate(moved, length(value), length(moved - z), False))
                z, r = moved, value
                break
        if is_round and at_rest:
            holds = _is_bowl(system, z, r, CLOSER * axes, CLOSER**2 * rise)
            return Run(Status.CONVERGED, history, r) if holds else None
    return None


def _first_axes(jacobian: Array) -> Array:
    """Return moves (rows) that change the residual by about 1, if the Jacobian is to be trusted."""
    slopes = np.maximum(np.linalg.norm(jacobian, axis=0), sys.float_info.min**0.5)
    _, values, turn = np.linalg.svd(np.nan_to_num(jacobian / slopes), full_matrices=False)
    return np.asarray(turn / np.maximum(values, 1 / STRETCH)[:, None] / slopes)


def _fits_in_box(system: Residuals, z: Array, axes: Array) -> bool:
    reach = 2 * np.abs(axes).max(axis=0)
    return system.box.holds(z - reach) and system.box.holds(z + reach)


def _is_bowl(system: Residuals, z: Array, r: Array, axes: Array, rise: float) -> bool:
    """Say whether ‖r‖² itself goes up by about ``rise``, both ways along every axis."""
    values = np.array([system.probe(z + move) for move in (*axes, *-axes)])
    rises = ((values - r) * (values + r)).sum(axis=1)
    return bool((np.abs(np.log(rises / rise)) < math.log(ROUND)).all())
