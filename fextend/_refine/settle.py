"""Gauss–Newton on one mesh, rescaled until the scales fit the answer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import Step, factorize, factorize_quickly
from fextend._discrete.scaling import TermSizes
from fextend._discrete.system import System
from fextend._refine.tolerances import MOST_STEPS, NEAR_NOISE, NOISE, PATIENCE
from fextend._refine.valley import along_valley, is_in_valley
from fextend._types import Array

_BACKTRACK = cs.QuadraticLineSearch(1e-4)


def _line_search(merit: Callable[[float], float], start: float, slope: float) -> float | None:
    """Backtrack, and then double the step while that lowers ‖r‖² further.

    A parabola says nothing of exponential terms: it cuts the step tenfold, time after time.
    """
    tried: dict[float, float] = {}
    length = _BACKTRACK(lambda t: tried.setdefault(t, merit(t)), start, slope)
    if length is None or length > 0.1:
        return length
    least = tried[length]
    while length < 0.5:
        if not (value := merit(2 * length)) < least:
            merit(length)  # The run moves to the last point that was tried.
            break
        length, least = 2 * length, value
    return length


# Convergence is quadratic, so the step after one this small would be rounding error.
QUADRATIC = cs.Settings(max_iterations=MOST_STEPS, step_tolerance=1e-7, line_search=_line_search)
# For singular and badly conditioned problems, where it is not.
CAREFUL = cs.Settings(max_iterations=100, step_tolerance=1e-13)
ONE_STEP = cs.Settings(max_iterations=1)
# A run has levelled off when several steps fail to bring the residual below this share.
PLATEAU_SHARE = 0.9
# An unknown that ends this far from its scale is solved for again at its true size, or is zero.
RESCALE_RATIO = 30.0


class Settled(NamedTuple):
    """Where a run on one mesh came to rest."""

    system: System
    z: Array
    residuals: list[float]

    @property
    def c(self) -> Array:
        """The coefficients in the user's units."""
        return np.asarray(self.z * self.system.units)


def settle(
    collocation: Collocation,
    c: Array,
    typical: Array | None,
    careful: bool = False,
) -> Settled:
    """Iterate from ``c``. ``typical`` scales the variables that are zero, if anything is known."""

    def has_levelled_off(history: list[cs.Iterate]) -> bool:
        checkpoint()
        if len(history) <= PATIENCE:
            return False
        now, before = history[-1], history[-1 - PATIENCE]
        shrinking = now.step_norm < 0.5 * history[-2].step_norm < 0.25 * history[-3].step_norm
        return now.residual_norm > PLATEAU_SHARE * before.residual_norm and not shrinking

    settings = CAREFUL if careful else ONE_STEP if collocation.program.is_linear else QUADRATIC
    residuals: list[float] = []
    for _ in range(PATIENCE):
        checkpoint()
        system, z = System.around(collocation, c, typical)
        quickly = settings is QUADRATIC
        linearize = _ChordFinish(system) if quickly else system.linearize
        run = cs.iterate(system.residual, linearize, z, settings, None, has_levelled_off)
        if not collocation.program.is_linear and is_in_valley(system, run):
            slide = along_valley(system, run.x, QUADRATIC)
            run = min(run, slide, key=lambda each: each.history[-1].residual_norm)
        residuals += [point.residual_norm for point in run.history]
        z = run.x
        if is_scaled_for(system, z):
            break
        if _has_left_envelope(system, z):
            c = z * system.units
            continue
        ratios = system.scales_at(z) / system.scales
        c, shrunk = z * system.units, ratios < 1 / RESCALE_RATIO
        if shrunk.any() and (zeroed := _zeroed(system, z, shrunk)) is not None:
            c, typical = zeroed, system.scales if typical is None else typical
            z = c / system.units
        elif shrunk.any():
            continue
        if not max(ratios) > RESCALE_RATIO:
            break
    return Settled(system, z, residuals)


class _ChordFinish:
    """Linearises quickly, and takes a run's last step with the factors of the one before."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last: tuple[Jacobian, cs.Linearization] | None = None

    def __call__(self, z: Array, r: Array) -> Any:
        if self._last is not None:
            # After a Newton step p, a chord step has ‖q‖ ≈ ‖p‖² and leaves an error of ‖q‖²/‖p‖.
            jacobian, linear = self._last
            if (length := math.sqrt(linear.step.dot(linear.step))) ** 3 < NEAR_NOISE:
                step = -linear.solve_normal(jacobian.transposed_times(r))
                if step.dot(step) < NOISE * length:
                    return Step(step, linear.unexplained, linear.solve_normal)
            self._last = None  # A large system's factors are most of its memory.
            del jacobian, linear
        jacobian = self._system.jacobian(z)
        solver = factorize if self._system.mesh.is_steeply_graded else factorize_quickly
        self._last = jacobian, solver(jacobian, r)
        return self._last[1]


def is_scaled_for(system: System, z: Array) -> bool:
    """Whether the sizes of z are near enough to the system's scales."""
    ratios = (system.scales_at(z) / system.scales).tolist()
    is_near = min(ratios) >= 1 / RESCALE_RATIO and not max(ratios) > RESCALE_RATIO
    return is_near and not _has_left_envelope(system, z)


def _has_left_envelope(system: System, z: Array) -> bool:
    if (before := system.term_sizes.shares) is None:
        return False
    after = TermSizes.at(system.collocation, system.evaluation(z)).shares
    assert after is not None
    ratios = after / before
    return bool(max(ratios.max(), 1 / ratios.min()) > RESCALE_RATIO)


def _zeroed(system: System, z: Array, vanished: Array) -> Array | None:
    """Return the coefficients with some variables at zero, if that solves their rows exactly."""
    c = z * system.units * system.space.spread(~vanished)
    rows = system.collocation.evaluate(c)
    own = ~system.term_sizes.conditions_on(~vanished)
    solved = sum(not np.any(equation) for equation in rows.equations)
    exact = (
        solved >= vanished[: len(rows.equations)].sum() and not np.array(rows.conditions)[own].any()
    )
    return c if exact else None
