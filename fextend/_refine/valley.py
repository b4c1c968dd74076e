"""Newton's method along a curved valley of the residual."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._discrete.linear import Step, factorize, least_singular_pair
from fextend._discrete.system import System
from fextend._refine.tolerances import NEAR_NOISE, PATIENCE
from fextend._types import Array

# A weakly held front lies in a curved valley of ‖r‖, where descent stalls. Below this residual a
# run goes on for so many whole steps, each of which goes at most so far along the valley.
VALLEY_RESIDUAL, VALLEY_STEPS, VALLEY_STRIDE = 0.02, 80, 0.2
ON_FLOOR = 0.01


def along_valley(system: System, z: Array, settings: cs.Settings) -> cs.Run:
    """Iterate while ‖r‖ stays small, uphill too, as in a Lyapunov–Schmidt reduction.

    Off the valley's floor by d, the least singular value σ is wrong by about d. So a step goes
    along the softest direction only once its other part is much shorter than σ.
    """

    off_floor = 0  # Steps in a row. With several soft directions, the floor is never reached.

    def linearize(z: Array, r: Array) -> Any:
        nonlocal off_floor
        checkpoint()
        off_floor += 1
        linear = factorize(system.jacobian(z), r)
        sigma_min, softest = least_singular_pair(linear)
        step = linear.step - (along := linear.step.dot(softest)) * softest
        converged = settings.step_tolerance * (1 + np.linalg.norm(z))
        if np.linalg.norm(step) < max(ON_FLOOR * sigma_min, converged):
            off_floor = 0
            step += np.clip(along, -VALLEY_STRIDE, VALLEY_STRIDE) * softest
        return Step(step, linear.unexplained, linear.solve_normal)

    def within(merit: Callable[[float], float], start: float, slope: float) -> float | None:
        return next((t for t in (1.0, 0.3, 0.1) if merit(t) < VALLEY_RESIDUAL**2), None)

    uphill = replace(settings, max_iterations=VALLEY_STEPS, line_search=within)
    return cs.iterate(
        system.residual, linearize, z, uphill, None, lambda _: off_floor > 2 * PATIENCE
    )


def is_in_valley(system: System, run: cs.Run) -> bool:
    """Whether a run has stalled with a small, smooth residual."""
    left = run.history[-1].residual_norm
    if run.status is cs.Status.CONVERGED or not NEAR_NOISE < left < VALLEY_RESIDUAL:
        return False
    misfit, roughness = system.smooth_and_rough(run.residual)
    return bool(misfit**2 > roughness.sum())
