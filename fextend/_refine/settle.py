"""Gauss–Newton on one mesh, rescaled until the scales fit the answer."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import factorize, factorize_quickly
from fextend._discrete.system import System
from fextend._refine.outcome import MOST_STEPS, NEAR_NOISE, NOISE, PATIENCE
from fextend._types import Array


def tolerate(merit: Callable[[float], float], start: float, slope: float) -> float | None:
    """Accept any step short of an explosion. Insisting on descent traps runs in false minima."""
    for length in (1.0, 0.4, 0.1, 0.03, 0.01, 0.001):
        if merit(length) <= 1e4 * start:
            return length
    return None


# Convergence is quadratic, so the step after one this small would be rounding error.
BRISK = cs.Settings(
    max_iterations=MOST_STEPS, step_tolerance=1e-7, line_search=cs.QuadraticLineSearch(1e-4)
)
# For singular and badly conditioned problems, where it is not.
CAREFUL = cs.Settings(max_iterations=100, step_tolerance=1e-13)
ONE_STEP = cs.Settings(max_iterations=1)
# A front that is only weakly held in place lies in a curved valley of the residual, where descent
# stalls. Damped steps that may go uphill slide along it. They are tried below this residual.
SLIDE = cs.Settings(max_iterations=240, step_tolerance=1e-7, max_step=0.2, line_search=tolerate)
VALLEY_RESIDUAL, SLIDE_DAMPING = 0.02, 3.0
# A slide goes on while each stretch of so many steps takes it this far, relative to its size;
# but not past one stretch with more coefficients than this, where steps are dear.
STRETCH, HEADWAY, CHEAP_SIZE = 40, 0.05, 400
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

    settings = CAREFUL if careful else ONE_STEP if collocation.program.is_linear else BRISK
    residuals: list[float] = []
    for _ in range(PATIENCE):
        checkpoint()
        system, z = System.around(collocation, c, typical)
        quickly = settings is BRISK
        linearize = _Quickly(system) if quickly else system.linearize
        run = cs.iterate(system.residual, linearize, z, settings, None, has_levelled_off)
        if quickly and _is_in_valley(system, run):
            damped = partial(system.linearize_quickly, damping=SLIDE_DAMPING)
            slide = cs.iterate(system.residual, damped, run.x, SLIDE, None, _has_stalled)
            run = min(run, slide, key=lambda each: each.history[-1].residual_norm)
        residuals += [point.residual_norm for point in run.history]
        z = run.x
        ratios = (system.scales_at(z) / system.scales).tolist()
        if min(ratios) >= 1 / RESCALE_RATIO and not max(ratios) > RESCALE_RATIO:
            break
        c, shrunk = z * system.units, np.less(ratios, 1 / RESCALE_RATIO)
        if shrunk.any() and (zeroed := _zeroed(system, z, shrunk)) is not None:
            c, typical = zeroed, system.scales if typical is None else typical
            z = c / system.units
        elif shrunk.any():
            continue
        if not max(ratios) > RESCALE_RATIO:
            break
    return Settled(system, z, residuals)


class _Chord(NamedTuple):
    step: Array
    unexplained: float
    solve_normal: Callable[[Array], Array]


class _Quickly:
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
                    return _Chord(step, linear.unexplained, linear.solve_normal)
            self._last = None  # A large system's factors are most of its memory.
            del jacobian, linear
        jacobian = self._system.jacobian(z)
        solver = factorize if self._system.mesh.is_steeply_graded else factorize_quickly
        self._last = jacobian, solver(jacobian, r)
        return self._last[1]


def _has_stalled(history: list[cs.Iterate]) -> bool:
    checkpoint()
    if len(history) <= STRETCH:
        return False
    moved = history[-1].x - history[-1 - STRETCH].x
    return len(moved) > CHEAP_SIZE or bool(np.linalg.norm(moved) < HEADWAY)


def _is_in_valley(system: System, run: cs.Run) -> bool:
    if run.status is cs.Status.CONVERGED or not run.history[-1].residual_norm < VALLEY_RESIDUAL:
        return False
    misfit, roughness = system.smooth_and_rough(run.residual)
    return bool(misfit**2 > roughness.sum())


def _zeroed(system: System, z: Array, vanished: Array) -> Array | None:
    """Return the coefficients with some variables at zero, if that solves their rows exactly."""
    c = z * system.units * system.space.spread(~vanished)
    rows = system.collocation.evaluate(c)
    own = ~system.sensitivity.conditions_on(~vanished)
    solved = sum(not np.any(equation) for equation in rows.equations)
    exact = (
        solved >= vanished[: len(rows.equations)].sum() and not np.array(rows.conditions)[own].any()
    )
    return c if exact else None
