"""The one iteration behind every method: an undeflated step, deflated when it nears a find."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from core_solvers._deflation import Deflation
from core_solvers._line_search import LineSearch, QuadraticLineSearch
from core_solvers._linear import Linearization
from core_solvers._types import Array, Residual

# Below this relative length, the change in ‖r‖² is rounding error and cannot judge a step.
UNJUDGED_STEP = 1e-7
# Re⟨∇η, p⟩ tends to 0 at a new root, and to θ/k at a deflated root of multiplicity k.
NEWTON_REPELLED = 0.01

METHODS = ("good", "bad", "newton")


class Status(enum.StrEnum):
    """Why one run ended."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITERATIONS = "max_iterations"
    NOT_FINITE = "not_finite"
    SINGULAR = "singular"
    STOPPED = "stopped"


class Iterate(NamedTuple):
    """One point of a run, and the step that led to it.

    Attributes
    ----------
    x : ndarray
        The point.
    residual_norm, step_norm : float
        ‖r(x)‖, and the distance from the point before.
    deflated : bool
        Whether the step to this point was a deflated one.
    """

    x: Array
    residual_norm: float
    step_norm: float
    deflated: bool


@dataclass(frozen=True)
class Settings:
    """What a run does, apart from its state.

    Attributes
    ----------
    method : {"good", "bad", "newton"}
        With p the undeflated step and β = 1 − Re⟨∇η, p⟩, "good" takes p/β and "bad" takes the
        Gauss–Newton step of μr, but only where Re⟨∇η, p⟩ > ε; elsewhere both search along p.
        "newton" always takes p/β, with no line search.
    epsilon : float
        The threshold ε.
    max_iterations : int
        The most steps to take.
    step_tolerance : float
        The run has converged when ‖p‖ ≤ ``step_tolerance`` (1 + ‖x‖), away from deflated points.
    max_step : float
        Longer steps are cut to this length.
    line_search : callable
        Chooses the length of an undeflated step.
    project : callable, optional
        Maps each trial point into the region where the residual may be evaluated.
    """

    method: str = "good"
    epsilon: float = 0.01
    max_iterations: int = 100
    step_tolerance: float = 1e-10
    max_step: float = math.inf
    line_search: LineSearch = field(default_factory=QuadraticLineSearch)
    project: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"Unknown method {self.method!r}; choose from {METHODS}.")
        if not 0 <= self.epsilon <= 1:
            raise ValueError(f"epsilon must be between 0 and 1; got {self.epsilon!r}.")


@dataclass(frozen=True)
class Run:
    """The outcome of one run from one start."""

    status: Status
    history: list[Iterate]
    residual: Array

    @property
    def x(self) -> Array:
        """The last point."""
        return self.history[-1].x


class Runs(Protocol):
    """The runs that are under way, and their record.

    The loop treats one run and many alike. What belongs to a run is a row of an array in a batch,
    and has no such axis in a single run, whose numbers are then plain ones: those are far quicker.
    """

    x: Array
    squared: Any  # ‖r‖².
    max_step: Any
    deflates: Any

    def dot(self, a: Array, b: Array) -> Any:
        """Return Re⟨a, b⟩ for each run."""

    def linearize(self) -> Linearization | None:
        """Factorise at ``x``, and end the runs where that fails. None means that none is left."""

    def move(self, step: Array, norm: Any, slope: Any, judged: Any, deflated: Any) -> None:
        """Take the step, whose length is ``norm``, or search along it where it is ``judged``."""

    def go_on(self, converged: Any) -> bool:
        """End the runs that have failed, converged or are told to stop. Say if any is left."""


def advance(runs: Runs, settings: Settings, deflation: Deflation | None) -> None:
    """Step until every run has ended, or the steps are used up."""
    newton, dot = settings.method == "newton", runs.dot
    sqrt: Any = math.sqrt if isinstance(runs.squared, float) else np.sqrt
    threshold = NEWTON_REPELLED if newton else float(settings.epsilon)
    for _ in range(settings.max_iterations):
        linear = runs.linearize()
        if linear is None:
            return
        step, size = linear.step, 1 + sqrt(dot(runs.x, runs.x))
        deflated: Any = False
        free: Any = True  # Not repelled. "^ True" negates a plain bool and an array alike.
        if deflation is not None:
            gradient = deflation.gradient(runs.x)
            ascent = dot(gradient, step)
            free = (ascent <= threshold) | (runs.deflates ^ True)
            deflated = runs.deflates if newton else free ^ True
            if deflated is not False:
                turned = _deflated_step(settings.method, linear, gradient, 1 - ascent, dot)
                step = turned if deflated is True else np.where(deflated[:, None], turned, step)
        norm = sqrt(dot(step, step))
        judged = (norm > UNJUDGED_STEP * size) & ((deflated | newton) ^ True)
        gain = runs.squared - linear.unexplained
        slope = -(gain + abs(gain))  # Twice the gain, or 0 if rounding has made that negative.
        converged = free & (norm <= settings.step_tolerance * size)
        too_long = norm > runs.max_step
        if too_long is not False:
            shrink = np.minimum(1.0, runs.max_step / norm)
            step, norm, slope = (shrink * step.T).T, shrink * norm, shrink * slope
        runs.move(step, norm, slope, judged, deflated)
        if not runs.go_on(converged):
            return


def _deflated_step(
    method: str, linear: Linearization, gradient: Array, beta: Any, dot: Callable[..., Any]
) -> Array:
    if method != "bad":
        return np.asarray(linear.step.T / beta).T
    repulsion = linear.solve_normal(gradient)
    omega = linear.unexplained * dot(gradient, repulsion) + beta * beta
    return np.asarray((beta * linear.step.T - linear.unexplained * repulsion.T) / omega).T


def iterate(
    residual: Residual,
    linearize: Callable[[Array, Array], Linearization],
    x0: Array,
    settings: Settings,
    deflation: Deflation | None = None,
    monitor: Callable[[list[Iterate]], bool] | None = None,
) -> Run:
    """Make one run from one start, with no search and no verification.

    Parameters
    ----------
    residual : callable
        ``residual(x)`` returns the vector r, real or complex.
    linearize : callable
        ``linearize(x, r)`` returns a `Linearization`, such as a `DenseLinearization`.
    x0 : ndarray
        The start.
    settings : Settings
        The method and its limits.
    deflation : Deflation, optional
        The points to keep away from.
    monitor : callable, optional
        Is given the history after each step, and returns True to stop the run.

    Returns
    -------
    Run
        An overflow, a NaN or a failed factorisation is its ``status``, not an exception.
    """
    with np.errstate(all="ignore"):
        run = _OneRun(residual, linearize, x0, settings, monitor)
        if run.status is None:
            advance(run, settings, deflation)
    return Run(run.status or Status.MAX_ITERATIONS, run.history, run.r)


class _OneRun:
    """The batch of one, with no axis for the runs."""

    deflates = True

    def __init__(
        self,
        residual: Residual,
        linearize: Callable[[Array, Array], Linearization],
        x0: Array,
        settings: Settings,
        monitor: Callable[[list[Iterate]], bool] | None,
    ) -> None:
        self._residual, self._linearize = residual, linearize
        self._settings, self._monitor = settings, monitor
        self.x, self.r, self.max_step = x0, residual(x0), float(settings.max_step)
        self.squared = self.dot(self.r, self.r)
        self.history = [Iterate(x0, math.sqrt(self.squared), 0.0, False)]
        self.status = None if math.isfinite(self.squared) else Status.NOT_FINITE

    @staticmethod
    def dot(a: Array, b: Array) -> float:
        return float(np.vdot(a, b).real)

    def linearize(self) -> Linearization | None:
        try:
            return self._linearize(self.x, self.r)
        except np.linalg.LinAlgError:
            self.status = Status.SINGULAR
            return None

    def move(self, step: Array, norm: float, slope: float, judged: bool, deflated: bool) -> None:
        x, r, squared, project = self.x, self.r, math.nan, self._settings.project

        def merit(length: float) -> float:
            nonlocal x, r, squared
            x = self.x + (step if length == 1 else length * step)
            if project is not None:
                x = project(x)
            r = self._residual(x)
            squared = self.dot(r, r)
            return squared

        length: float | None = 1.0
        if math.isfinite(norm):
            if judged:
                length = self._settings.line_search(merit, self.squared, slope)
            else:
                merit(1.0)
        if length is None:
            self.status = Status.STALLED
        elif not math.isfinite(squared):
            self.status = Status.NOT_FINITE
        else:
            self.x, self.r, self.squared = x, r, squared
            self.history.append(Iterate(x, math.sqrt(squared), float(length * norm), deflated))

    def go_on(self, converged: bool) -> bool:
        if self.status is None:
            if converged:
                self.status = Status.CONVERGED
            elif self._monitor is not None and self._monitor(self.history):
                self.status = Status.STOPPED
        return self.status is None
