"""Run after run, deflating each find, until there is a reason to stop."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._coordinates import choose_coordinates, read_box, read_known
from core_solvers._deflation import Deflation
from core_solvers._descent import LINE_SEARCH, SEARCH_TOLERANCE
from core_solvers._fitting import ScreenedStarts
from core_solvers._functions import Functions, OutOfTimeError, UserLinAlgError
from core_solvers._loop import Iterate, Run, Settings, Status
from core_solvers._options import Options, finite_vector
from core_solvers._rank import Ranks
from core_solvers._results import Kind, Point, Points, StopReason
from core_solvers._runs import run_from
from core_solvers._separable import Separation
from core_solvers._starts import SmoothMoves, Start, Starts
from core_solvers._stopping import Stopping
from core_solvers._systems import Gradient, Residuals, length, size_of
from core_solvers._types import Array
from core_solvers._verify import IDENTICAL, Find, Verifier
from core_solvers._zeros import within_rounding

Goal = Literal["minima", "spectral fits", "roots", "stationary points"]

# A root that still attracts runs is deflated again, up to this many times in all.
MAX_DEFLATIONS = 8
# This many separate continua mean that the problem, not the search, needs changing.
MAX_CONTINUA = 10
# One point stands for all continua whose ‖r‖ agree this closely.
SAME_LEVEL = 1e-6
# Fits whose costs agree this closely differ only by rounding.
TIED = 1e-9
# A deflated run that ends this near a known point, relative to its size, was drawn to it,
DRAWN = 1e-4
# and one whose last step was this short has come to rest, so its end is worth examining.
RESTING = 1e-3
# By default the runs are limited to about WORK / (m n²), within these limits.
WORK, FEWEST_RUNS, MOST_RUNS = 3e9, 20, 2000
FEWEST_ITERATIONS, MOST_ITERATIONS = 200, 10_000
# Damped steps to rescue a stalled run: few where they are dear, or where only a root will do.
FEWEST_DAMPED, MOST_DAMPED = 30, 200
# Poor fits to data are searched for until about this many residuals have been evaluated, for
# each unit of patience.
ALLOWANCE = 300
# A fit's runs are cut to this many steps: only one that has got lowest is worth resuming.
FITTING_STEPS = 60
# Plain Newton's steps are cut to this many times the size of the points found, since a
# nearly singular matrix would otherwise end the whole search with an overflow.
LONGEST_LEAP = 10.0


def search(
    goal: Goal,
    residual: Callable[..., Any],
    x0: ArrayLike,
    jacobian: Callable[..., Any] | None,
    options: Options,
) -> Points[Point]:
    """Find the points of one kind."""
    try:
        with np.errstate(all="ignore"):
            return _Search(goal, residual, finite_vector(x0, "x0"), jacobian, options).finish()
    except UserLinAlgError as carrier:
        error = carrier.error
    raise error


class _Search:
    def __init__(
        self,
        goal: Goal,
        residual: Callable[..., Any],
        x0: Array,
        jacobian: Callable[..., Any] | None,
        options: Options,
    ) -> None:
        self.goal, self.options = goal, options
        self.x0, self.box = x0, read_box(options.bounds, x0)
        self.functions = Functions(residual, jacobian, x0, options)
        self.reported: list[tuple[float, Point]] = []
        self.outcomes: Counter[str] = Counter()
        self.reason: StopReason | None = None
        self.lowest: tuple[float, Array] = math.inf, x0
        self.lowest_minimum = math.inf

    def finish(self) -> Points[Point]:
        try:
            self._prepare()
            reason = self._run()
        except OutOfTimeError:
            reason = StopReason.TIME_LIMIT
        except KeyboardInterrupt:
            reason = StopReason.INTERRUPTED
        ordered = tuple(point for _, point in sorted(self.reported, key=self._rank))
        counts = _counts(self.functions.calls)
        return Points(ordered, reason, dict(self.outcomes), *counts, self._lower())

    def _rank(self, entry: tuple[float, Point]) -> tuple[float, float]:
        """Order by cost. Among equal fits, the one that the guess meant comes before aliases."""
        cost, point = entry
        if self.separation is None:
            return cost, 0.0
        offset = self.coordinates.from_user(point.x) - self.z0
        return cost, length(offset[~self.separation.linear])

    def _lower(self) -> tuple[float, Array] | None:
        """Return the cost and place of the lowest end of a run, if no minimum is as low."""
        best = min([self.lowest_minimum, *(cost for cost, _ in self.reported)])
        return self.lowest if self.lowest[0] < (1 - SAME_LEVEL) * best else None

    def _prepare(self) -> None:
        goal, options, x0, box = self.goal, self.options, self.x0, self.box
        work = len(self.functions.first) * (1 + self.functions.is_complex) * len(box.lower) ** 2
        budget = int(WORK // work)
        self.max_runs = options.max_runs or min(max(budget, FEWEST_RUNS), MOST_RUNS)
        self.settings = Settings(
            method=options.method,
            epsilon=options.epsilon,
            max_iterations=options.max_iterations
            or min(max(budget, FEWEST_ITERATIONS), MOST_ITERATIONS),
            step_tolerance=SEARCH_TOLERANCE,
            line_search=LINE_SEARCH,
        )
        self.coordinates = choose_coordinates(self.functions, x0, box, options)
        if options.bounds is not None:
            self.settings = dataclasses.replace(self.settings, project=self.coordinates.box.clip)
        self.z0 = self.coordinates.from_user(x0)
        self.residuals = Residuals(self.functions, self.coordinates)
        self.residuals.check_derivatives(self.z0)
        if goal == "roots":
            self.residuals.balance_rows(self.z0)
        self.minima_only = goal in ("minima", "spectral fits")
        newton = options.method == "newton"
        on_gradient = goal == "stationary points" or (self.minima_only and newton)
        self.system = Gradient(self.residuals) if on_gradient else self.residuals
        for system in dict.fromkeys([self.residuals, self.system]):
            system.note_typical_size(self.z0)
        self.norm = self.coordinates.norm(options.norm)
        roots_only = on_gradient or goal == "roots"
        steps = FEWEST_DAMPED if roots_only else min(max(budget, FEWEST_DAMPED), MOST_DAMPED)
        spare = len(self.residuals.residual(self.z0)) - len(self.z0)
        # With more data to spare than unknowns, the scatter tells good fits from poor ones.
        fitting = goal == "minima" and spare > len(self.z0)
        self.stopping = Stopping(
            options.patience,
            spare if fitting or goal == "spectral fits" else None,
            ALLOWANCE * options.patience if fitting else 0,
        )
        self.separation = None
        if fitting and not on_gradient:
            if options.restarts and options.max_iterations is None:
                steps = min(steps, FITTING_STEPS)
                self.settings = dataclasses.replace(self.settings, max_iterations=FITTING_STEPS)
            self.residuals.adapts_steps = True
            self.separation = Separation.detect(self.residuals, self.z0)
        ranks = Ranks(self.residuals, self.z0)
        self.verifier = Verifier(
            self.residuals, self.system, self.norm, roots_only, steps, ranks, self.separation
        )
        self.points = self.coordinates.from_user(read_known(options.known, x0))
        self.given = len(self.points)
        self.deflations = [1] * self.given
        self.continua: list[float] = []
        self.calls_reported: Counter[str] = Counter()
        self._deflate()

    def _run(self) -> StopReason:
        options, rng = self.options, np.random.default_rng(self.options.seed)
        smooth = screened = None
        if options.restarts and options.norm is not None:
            smooth = SmoothMoves.if_redundant(self.residuals, self.z0, self.norm)
        if options.restarts and self.separation is not None and smooth is None:
            screened = ScreenedStarts(self.separation, self.z0, rng)
        starts = Starts(self.z0, self.coordinates.box, rng, smooth)
        for runs in range(1, self.max_runs + 1):
            deflated, reported = sum(self.deflations), len(self.reported)
            # Deflation finds other minima, and descents from screened starts find lower ones.
            descends = screened is not None and runs % 2 == 0
            if descends and screened is not None:
                steps = min(self.verifier.damped_steps, self.settings.max_iterations)
                run = screened.separation.descend(screened.draw(), steps)
            else:
                start = starts.draw(self.points) if options.restarts else self._plain_start()
                run = run_from(start, self.system, self.settings, self.deflation)
            outcome, end = self._judge(run)
            self.outcomes[outcome] += 1
            good = False
            if outcome == "new":
                cost, point = self.reported[-1] if len(self.reported) > reported else (None, None)
                good = self.stopping.record(runs, point, exact=cost == 0)
            if not descends:
                starts.record(good, len(run.history))
            height, finished = end.history[-1].residual_norm, outcome in ("new", "known")
            if screened is not None:
                screened.record(end.x, height, finished)
            if self.minima_only and self.system is self.residuals:
                self._note_end(end.x, height * height / 2, finished)
            if not options.restarts and sum(self.deflations) == deflated:
                return self.reason or StopReason.DEFLATION_STALLED
            calls = self.functions.calls
            effort = calls["residual"] + len(self.z0) * calls["jacobian"]
            lower = self._lower()
            # What the box holds back, no more runs can reach.
            outdone = lower is not None and not self.box.touches(lower[1].view(float))
            if reason := self.reason or self.stopping.reason(runs, effort, outdone):
                return reason
        return StopReason.MAX_RUNS

    def _note_end(self, z: Array, cost: float, finished: bool) -> None:
        if finished:
            self.lowest_minimum = min(self.lowest_minimum, cost)
        elif cost < self.lowest[0]:
            self.lowest = cost, self.coordinates.to_user(z)

    def _plain_start(self) -> Start:
        if self.options.method != "newton" or not len(self.points):
            return Start(self.z0)
        return Start(self.z0, max_step=LONGEST_LEAP * max(map(size_of, self.points)))

    def _deflate(self) -> None:
        options = self.options
        self.deflation = Deflation(
            np.repeat(self.points, self.deflations, axis=0),
            operator=options.operator,
            theta=options.theta,
            sigma=options.sigma,
            norm=self.norm,
        )

    def _judge(self, run: Run) -> tuple[str, Run]:
        """Return the outcome of ``run``, and the run as far as it was taken."""
        last = run.history[-1]
        if not math.isfinite(last.residual_norm):
            return "not_converged", run
        size = self.verifier.size(run.x)
        nearest = self.norm(self.points - run.x).min(initial=math.inf) / size
        drawn = nearest <= DRAWN and any(step.deflated for step in run.history)
        if nearest <= IDENTICAL and not drawn:
            return "known", run
        moving = run.status is not Status.CONVERGED and last.step_norm > RESTING * size_of(run.x)
        if last.deflated and moving and not drawn:
            return "not_converged", run
        end, find = self.verifier.examine(run)
        if find is None:
            return "edge" if self.system.box.touches(run.x) else "rejected", end
        return self._admit(find, drawn), find.run

    def _admit(self, find: Find, drawn: bool) -> str:
        z = find.run.x
        if len(self.points):
            index = int(self.norm(self.points - z).argmin())
            if self.verifier.same(find, self.points[index], rounded=index < self.given):
                if drawn and self.deflations[index] < MAX_DEFLATIONS:
                    self.deflations[index] += 1
                    self._deflate()
                return "known"
        if not find.isolated:
            level = 0.0 if self._is_root(find) else length(self.residuals.residual(z))
            if any(math.isclose(level, other, rel_tol=SAME_LEVEL) for other in self.continua):
                return "known"
            self.continua.append(level)
            if len(self.continua) >= MAX_CONTINUA:
                self.reason = StopReason.CONTINUUM
        self.points = np.vstack([self.points, z])
        self.deflations.append(1)
        self._deflate()
        if not self.minima_only or find.kind is Kind.MINIMUM:
            self._report(find)
        return "new"

    def _is_root(self, find: Find) -> bool:
        if self.system is self.residuals:
            return find.is_zero
        z = find.run.x
        return bool(within_rounding(self.residuals, z, self.residuals.residual(z)).all())

    def _report(self, find: Find) -> None:
        on_residuals = self.system is self.residuals
        r = find.run.residual if on_residuals else self.residuals.residual(find.run.x)
        r = r / self.residuals.weights
        path = self.coordinates.to_user(np.array([step.x for step in find.run.history]))
        lengths = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
        history = tuple(
            Iterate(x, step.residual_norm, float(length), step.deflated)
            for x, length, step in zip(path, lengths, find.run.history, strict=True)
        )
        cost = float(r @ r) / 2
        if self.separation is not None:
            tied = (other for other, _ in self.reported if math.isclose(other, cost, rel_tol=TIED))
            cost = next(tied, cost)
        point = Point(
            path[-1].copy(),
            cost,
            r.view(complex if self.functions.is_complex else float).copy(),
            find.kind,
            find.isolated,
            history,
            self.outcomes.total() + 1,
            *_counts(self.functions.calls - self.calls_reported),
        )
        self.calls_reported = self.functions.calls.copy()
        self.reported.append((0.0 if self._is_root(find) else point.cost, point))
        if self.options.callback is not None and self.options.callback(point):
            self.reason = StopReason.CALLBACK
        elif len(self.reported) == self.options.max_solutions:
            self.reason = StopReason.MAX_SOLUTIONS


def _counts(calls: Counter[str]) -> tuple[int, int, int]:
    return calls["residual"], calls["jacobian"], calls["hessian"]
