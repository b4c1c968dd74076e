"""Telling an isolated solution from one point of a continuum."""

import numpy as np

import core_solvers as cs
from fextend._discrete.linear import factorize
from fextend._discrete.scaling import TermSizes
from fextend._refine.settle import QUADRATIC
from fextend._refine.tolerances import INDISTINCT, NEAR_NOISE, NOISE, UNRESOLVED
from fextend._refine.verify import Check
from fextend._types import Array

# A Jacobian with a singular value below this may have a null space; the walk below decides.
SOFT = 1e-6
# How far to walk along the softest direction, relative to the solution's size.
WALK = 0.03


def is_isolated(check: Check, typical: Array | None) -> bool:
    """Whether the solution has no other solutions arbitrarily near it, to working precision."""
    if not check.sigma_min < SOFT:
        return True
    system, direction = check.finer, check.softest
    if system.model.program.is_linear:  # Then rounding must leave a digit or two.
        return check.sigma_min * UNRESOLVED > NOISE
    # Near zero every problem looks linear, so walk far enough to feel the nonlinear terms.
    stride = 1.0 if typical is None else max(1.0, float((typical / system.scales).min()))
    start = check.z + WALK * stride * direction

    def residual(z: Array) -> Array:
        return np.append(system.residual(z), direction @ (z - start))

    def linearize(z: Array, r: Array) -> cs.Linearization:
        return factorize(system.jacobian(z).bordered(direction), r)

    def is_solved(r: Array) -> bool:
        return bool(system.smooth_and_rough(r[:-1])[0] + abs(r[-1]) < NEAR_NOISE)

    if is_solved(residual(start)):  # A straight continuum needs no step.
        return False
    return not is_solved(cs.iterate(residual, linearize, start, QUADRATIC).residual)


def is_outweighed(check: Check) -> bool:
    """Whether a seeming continuum is only an equation that the scaling has made negligible.

    At resonance the load is below ε times the null function's terms. And the scale that a zero
    variable is given may make its term far larger than those that are really there.
    """
    system, z = check.finer, check.z
    if 0 < np.linalg.norm(system.residual(0 * z)) < INDISTINCT:
        return True
    rows = system.evaluation(z)
    sizes = system.collocation.sizes(rows.c)
    terms = TermSizes.at(system.collocation, rows).row_sizes(sizes)[0][0]
    return bool((UNRESOLVED * terms < np.abs(rows.equations).mean(axis=2).T).any())
