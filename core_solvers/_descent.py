"""Undeflated runs that finish what a search run began, each on the one loop."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core_solvers._line_search import QuadraticLineSearch
from core_solvers._linear import Linearization, factorize, transpose_times
from core_solvers._loop import Iterate, Run, Settings, iterate
from core_solvers._systems import Residuals, System
from core_solvers._types import EPSILON, Array

# The accuracy of a reported point, relative to its size.
STEP_TOLERANCE = Settings.step_tolerance
# Runs stop at this looser accuracy, which differences can reach; only new points are finished.
SEARCH_TOLERANCE = 1e-6
# Curvatures below this share of the largest are lost in the error of a Hessian.
FLAT = 1e-11
# A step that must be cut shorter than this points the wrong way, and another kind should take over.
LINE_SEARCH = QuadraticLineSearch(shortest=1e-4)


def crawling(steps: int, share: float) -> Callable[[list[Iterate]], bool]:
    """Return a monitor that stops once ``steps`` steps lower ‖r‖ by less than ``share`` of it."""

    def monitor(history: list[Iterate]) -> bool:
        return len(history) > steps and (
            history[-1].residual_norm >= (1 - share) * history[-1 - steps].residual_norm
        )

    return monitor


# Damped steps that gain less than this have arrived, or are drifting along a valley.
DAMPED_CRAWL = crawling(3, 1e-5)


def at_floor(system: System, history: list[Iterate]) -> bool:
    """Say whether the residual is down to rounding error, and has stopped falling."""
    before, now = history[-2].residual_norm, history[-1].residual_norm
    return 0.9 * before <= now <= 10 * EPSILON * system.typical


def join(first: Run, second: Run) -> Run:
    """Return the run that ``second`` continues."""
    return Run(second.status, first.history + second.history[1:], second.residual)


def gauss_newton(system: System, z: Array) -> Run:
    """Converge to a nearby root or minimum, for as long as the residual or the steps shrink."""
    crawls = crawling(2, 0.01)

    def finished(history: list[Iterate]) -> bool:
        contracting = history[-1].step_norm <= history[-2].step_norm / 2
        return not contracting and (crawls(history) or at_floor(system, history))

    settings = Settings(max_iterations=200, line_search=LINE_SEARCH, project=system.box.clip)
    run = iterate(system.residual, system.linearize, z, settings, monitor=finished)
    # At a multiple root, rounding can throw the last steps away again.
    best = int(np.argmin([point.residual_norm for point in run.history]))
    if run.history[-1].residual_norm <= 2 * run.history[best].residual_norm:
        return run
    return Run(run.status, run.history[: best + 1], system.residual(run.history[best].x))


def damped(system: System, z: Array, max_iterations: int = 200) -> Run:
    """Descend by Levenberg–Marquardt steps, which a singular Jacobian does not stop."""
    settings = Settings(
        max_iterations=max_iterations, step_tolerance=STEP_TOLERANCE, project=system.box.clip
    )
    damping = Damping(functools.partial(system.jacobian, precise=False))
    return iterate(system.residual, damping, z, settings, monitor=DAMPED_CRAWL)


def newton(system: Residuals, z: Array) -> Run:
    """Converge to a nearby minimum whose residual is too large for Gauss–Newton."""

    def linearize(z: Array, r: Array) -> Linearization:
        gradient = transpose_times(system.jacobian(z, r), r)
        curvatures, axes = np.linalg.eigh(system.hessian(z, r))
        curvatures = np.abs(curvatures)
        curved = curvatures > FLAT * curvatures.max()
        axes = axes[:, curved]
        return _Descent.along(-axes @ (gradient @ axes / curvatures[curved]), gradient, r)

    def not_contracting(history: list[Iterate]) -> bool:
        return len(history) > 6 and history[-1].step_norm > history[-6].step_norm / 2

    settings = Settings(max_iterations=60, line_search=LINE_SEARCH, project=system.box.clip)
    return iterate(system.residual, linearize, z, settings, monitor=not_contracting)


@dataclass(frozen=True)
class _Descent:
    """Any downhill step, with ``unexplained`` set to give the line search its true slope."""

    step: Array
    unexplained: float

    @classmethod
    def along(cls, step: Array, gradient: Array, r: Array) -> "_Descent":
        return cls(step, float(r @ r + gradient @ step))

    def solve_normal(self, vector: Array) -> Array:
        raise TypeError("Finishing steps are never deflated.")


class Damping:
    """Minimises ‖r + Jp‖² + λ‖p‖², and tunes λ by how well the last step kept its promise."""

    def __init__(self, jacobian: Callable[[Array, Array], Array]) -> None:
        self._jacobian = jacobian
        self._damping = self._last = self._promised = 0.0

    def __call__(self, z: Array, r: Array) -> Linearization:
        jacobian = self._jacobian(z, r)
        squared = float(r @ r)
        if not self._damping:
            self._damping = 1e-4 * float(np.linalg.norm(jacobian, axis=0).max() ** 2)
        elif self._last - squared > 0.6 * self._promised:
            self._damping /= 8
        elif self._last - squared < 0.25 * self._promised:
            self._damping *= 6
        stacked = np.vstack([jacobian, np.sqrt(self._damping) * np.eye(jacobian.shape[1])])
        step = factorize(stacked, np.concatenate([r, np.zeros_like(z)])).step
        gradient = transpose_times(jacobian, r)
        self._last, self._promised = squared, float((self._damping * step - gradient) @ step)
        return _Descent.along(step, gradient, r)
