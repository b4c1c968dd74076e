"""Reading a plateau and a law of decay from a list of errors."""

import math

import numpy as np

from fextend._results.convergence import Decay, Law
from fextend._types import Array

# Errors within this factor of one another, or of the reference's own error, are on one level.
LEVEL = 10.0
# Below this relative error, a level stretch is put down to rounding.
ROUNDING_LEVEL = 1e-11
# Above this relative error the solution has not taken shape, and no law of decay applies yet.
UNSHAPED = 0.2
# No law is named unless the error falls by the first factor. Over less than the second, the
# scatter in a kink's errors can mimic a geometric law.
LEAST_FALL, CLEAR_FALL = 3.0, 1e3
# A power of n steeper than this would take a solution with about as many smooth derivatives,
# and one gentler than the second is what a kink gives.
STEEPEST_POWER, GENTLE_POWER = 9.0, 4.5
# A geometric decay would have shown itself while n grew by this factor.
WIDE_RANGE = 3
# Scatter does not make one law fit this many points so many times better than the other.
MANY, DECISIVE = 8, 2.0


def plateau_start(errors: Array, floor: float, size: float) -> int:
    """Return where the errors stop falling, or their count. Nothing below ``floor`` is known."""
    for k, error in enumerate(errors):
        later = errors[k + 1 :]
        is_level = len(later) > 0 and LEVEL * later.min() >= error
        if error <= LEVEL * floor or (is_level and error <= ROUNDING_LEVEL * size):
            return k
    return len(errors)


def fit_law(n: Array, errors: Array, usable: Array, plateau: int, size: float) -> Law:
    """Fit both laws to the ``usable`` errors before the plateau, and return the one that holds."""
    shaped = np.flatnonzero(usable & (errors > 0) & (errors <= UNSHAPED * size))
    chosen = shaped[shaped < plateau]
    if len(chosen) < 3:  # The plateau's first point understates the decay, but does bound it.
        chosen = shaped[shaped <= plateau]
    # At a kink some n are lucky. The law is that of the bound: the worst error from each n on.
    n, logs = n[chosen], np.log(np.maximum.accumulate(errors[chosen][::-1])[::-1])
    if len(n) < 2 or logs[0] - logs[-1] < math.log(LEAST_FALL):
        return Law()
    geometric, geometric_misfit = _line(Decay.GEOMETRIC, n, n, logs)
    algebraic, algebraic_misfit = _line(Decay.ALGEBRAIC, n, np.log(n), logs)
    if algebraic.rate > STEEPEST_POWER:
        return geometric
    if len(n) < 3:
        return Law()
    if geometric_misfit < algebraic_misfit:
        fell = logs[0] - logs[-1] >= math.log(CLEAR_FALL) and algebraic.rate > GENTLE_POWER / 2
        if fell or (len(n) >= MANY and DECISIVE * geometric_misfit < algebraic_misfit):
            return geometric
        is_kink = algebraic.rate < GENTLE_POWER and n[-1] >= WIDE_RANGE * n[0]
        return algebraic if is_kink else Law()
    # A geometric decay that starts quickly passes for a steep power, unless n has grown far.
    return Law() if algebraic.rate > GENTLE_POWER and n[-1] < 2 * WIDE_RANGE * n[0] else algebraic


def _line(decay: Decay, n: Array, abscissa: Array, logs: Array) -> tuple[Law, float]:
    slope, intercept = np.polyfit(abscissa, logs, 1)
    law = Law(decay, -float(slope), float(intercept), (int(n[0]), int(n[-1])))
    return law, float(np.linalg.norm(slope * abscissa + intercept - logs))
