"""The search for fits: the core's on each sheet of solutions, and ours for further sheets."""

import contextlib
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._continuation.subject import EFFORT
from fextend._progress import Progress
from fextend._refine.conversion import as_find
from fextend._refine.outcome import Find
from fextend._results.fits import Fit
from fextend._results.solutions import StopReason
from fextend._search.guesses import read_guesses
from fextend._search.options import Options
from fextend._search.search import Search
from fextend._solve import solve
from fextend._statement.bvp import BVP
from fextend._studies.gauge import with_gauge
from fextend._studies.misfit import Misfit, NotFinite
from fextend._studies.sheet import ParameterSheet, ParameterSpace, Site
from fextend._types import Array
from fextend._workers import Workers

# Each evaluation is a solve, so the core's search is less patient here than by default.
PATIENCE, MOST_RUNS = 8, 300
# Runs that press against a fold are dear. So a sheet is left once its solves number three times
# those up to its last gain, and this many more for each parameter.
IDLE_STEPS = 400
# The first run on a sheet, in units of the parameters' scales.
DESCENT = cs.Settings(max_iterations=25, step_tolerance=1e-8, max_step=3.0)
# An endless sequence of solutions is cut off after this many sheets.
MOST_SHEETS = 12
# Sheets are searched for at this many values across the ranges, besides the start.
SCOUTS = 6
# An open range is scouted up to the first of these multiples of the start, and tried up to the
# second multiple of the start or of the best values so far. So is the size of a solution.
SCOUTED, REACH = 30.0, 100.0
# Two fits with one solution are the same if their parameters agree to this share.
SAME_VALUES = 1e-6
# A cost is lower than the best fit's if by more than this share of it.
LOWER = 1e-3
# The ends of a search that leave no doubt.
_SETTLED = StopReason.SATURATED, StopReason.UNIQUE, StopReason.NONE_FOUND


class Stop(Exception):
    """Unwinds the search, for the ``StopReason`` in its argument."""


class BudgetSpent(Exception):
    """Unwinds the search of one sheet, on which nothing has been gained for long."""


class Fitter:
    """Gathers ``fits``, which stay however the search ends. ``box`` has a row for each bound."""

    def __init__(
        self,
        problem: BVP,
        space: ParameterSpace,
        misfit: Misfit,
        box: Array,
        options: Options,
        bar: Progress,
    ) -> None:
        self.problem, self.space, self.misfit, self.box = problem, space, misfit, box
        self.options, self._bar = options, bar
        self.fits: list[Fit] = []
        self.sheets: list[ParameterSheet] = []
        self.doubts: set[StopReason] = set()
        self.refusals: Counter[str] = Counter()  # Why residuals had no value, where they had none.
        self.lowest: tuple[float, Site] | None = None  # The least cost in the region, and where.
        self.least_cost = 0.0  # What the errors of the solutions can account for.
        self._fitted: list[Site] = []
        self._flat: list[Site] = []
        self._waiting: deque[Array] = deque()
        self._solves = 0
        self.abandoned: list[ParameterSheet] = []  # Those whose search ran out of its budget.

    def run(self, start: Array, guess: Any) -> None:
        """Fit on every sheet that is found at the start, across the ranges, or beside another."""
        self._scout(start, guess)
        if self.refusals and not self.sheets:
            raise ValueError(
                f"The residuals are not finite: {next(iter(self.refusals))}. Leave missing values "
                "out of the data, or start from parameters at which residual is defined."
            )
        # A linear problem has one sheet, and each mode of an eigenproblem exists throughout.
        model = self.space.base
        if not (self.sheets and (model.program.is_linear or model.eigenproblem)):
            self._waiting.extend(self._spread(start))
            while self._waiting:
                self._scout(self._waiting.popleft(), None)
        # Any values at all fit a flat sheet, which is worth saying only if nothing does better.
        for site in self._flat:
            if all(self.misfit.fit(site).cost < fit.cost for fit in self.fits):
                self._admit(site, True)

    def _spread(self, start: Array) -> Array:
        """Return a Latin hypercube: even across a finite range, and by ratio across an open one."""
        random = np.random.default_rng(self.options.seed)
        shares = np.array([random.permutation(SCOUTS) + 0.5 for _ in start]).T / SCOUTS
        low, high = self.box
        anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        offset = np.where(start != anchor, start - anchor, np.where(start < high, 1.0, -1.0))
        by_ratio = anchor + offset * SCOUTED ** (2 * shares - 1)
        return np.where(np.isfinite(high - low), low + shares * (high - low), by_ratio)

    def _scout(self, values: Array, guess: Any) -> None:
        """Descend on each new sheet at some values, and then search them, the best first."""
        new = []
        for seed in self._solutions(values, guess):
            if not seed.find.isolated:
                self.doubts.add(StopReason.NOT_ISOLATED)
                continue
            try:
                self.misfit.residuals(seed)
            except NotFinite as refusal:
                self.refusals[str(refusal)] += 1
                continue
            if is_full := len(self.sheets) == MOST_SHEETS:
                break
            self.sheets.append(sheet := ParameterSheet(seed))
            if self._is_flat(sheet):
                self._flat.append(seed)
                continue
            new.append(sheet)
            with contextlib.suppress(BudgetSpent):
                self._descend(sheet, seed.values, least_steps=2)  # A start may be a maximum.
        else:
            is_full = False
        for sheet in sorted(new, key=lambda sheet: sheet.least_cost):
            self._minimize(sheet)
        if is_full:
            raise Stop(StopReason.MORE_REMAIN)

    def _solutions(self, values: Array, guess: Any) -> Iterator[Site]:
        """Yield the solutions at some values that are on no known sheet."""
        space, options = self.space, self.options
        if (model := space.model(values)) is None:
            return
        if model.eigenproblem:
            problem = self.problem.with_parameters(**dict(zip(space.names, values, strict=True)))
            modes = solve(
                problem, guess, tol=space.tol, within=options.region.ranges or None, progress=False
            )
            self.doubts.add(modes.stop_reason)
            for mode in modes[:MOST_SHEETS]:
                gauged = with_gauge(model, mode)
                yield Site(
                    replace(space, base=gauged), values, gauged, as_find(gauged, mode, space.tol)
                )
            return
        known: list[Find] = [site.find for sheet in self.sheets if (site := sheet.at(values))]
        options = replace(options, max_solutions=None, is_thorough=not self.sheets)
        options = replace(options, effort=EFFORT) if self.sheets else options
        search = Search(model, options, Workers(1), Progress(False, "", ""))
        for find in search.finds(read_guesses(model, guess), known):
            yield Site(space, values, model, find)
        self.doubts.add(search.reason)

    def _minimize(self, sheet: ParameterSheet) -> None:
        sheet.last_gain, sheet.steps = 0, 0
        try:
            self._search(sheet)
        except BudgetSpent:
            self.abandoned.append(sheet)
        if self.lowest and self._is_best(sheet) and self.is_outdone:
            sheet.last_gain = sheet.steps
            with contextlib.suppress(BudgetSpent):
                self._descend(sheet, self.lowest[1].values)
        # Another sheet may join this one at its edge, or explain the data at like values.
        edges = [site for site, _ in sheet.walls[:1] + sheet.walls[1:][-1:]]
        self._waiting.extend(site.values + (sheet.seed.values - site.values) / 16 for site in edges)
        if sheet.fits:
            self._waiting.append(min(sheet.fits, key=lambda pair: pair[0])[1])

    def _is_best(self, sheet: ParameterSheet) -> bool:
        return self.lowest is None or (1 - LOWER) * sheet.least_cost <= self.lowest[0]

    def _search(self, sheet: ParameterSheet) -> None:
        def admit(point: cs.Point) -> None:
            self._consider(sheet, point.x, True)

        points = cs.find_minima(
            partial(self._residuals, sheet),
            sheet.seed.values,
            partial(self._jacobian, sheet),
            bounds=tuple(self.box) if np.isfinite(self.box).any() else None,
            patience=PATIENCE,
            max_runs=MOST_RUNS,
            seed=self.options.seed,
            callback=admit,
        )
        if points.stop_reason is cs.StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        is_explained = any(fit.inseparable for fit in self.fits)  # Then the fit itself says so.
        if points.stop_reason is cs.StopReason.MAX_RUNS or (
            points.stop_reason is cs.StopReason.CONTINUUM and not is_explained
        ):
            self.doubts.add(StopReason.WORK_LIMIT)

    def _descend(
        self, sheet: ParameterSheet, start: Array, is_minimum: bool = False, least_steps: int = 0
    ) -> None:
        """Take plain Gauss–Newton steps. Only a minimum attracts them, so none is examined."""
        scales, (low, high) = self.space.scales, self.box / self.space.scales
        run = cs.iterate(
            lambda z: self._residuals(sheet, z * scales),
            lambda z, r: cs.DenseLinearization(self._jacobian(sheet, z * scales) * scales, r),
            start / scales,
            replace(DESCENT, project=lambda z: z.clip(low, high)),
        )
        if run.status is cs.Status.CONVERGED and len(run.history) > least_steps:
            self._consider(sheet, run.x * scales, is_minimum)

    def _consider(self, sheet: ParameterSheet, values: Array, is_minimum: bool) -> None:
        """Admit a minimum if its solution passes its check, and else look again with care."""
        with self._refusing():
            if (trial := sheet.at(values)) is None:
                return
            if (site := trial.verified()) and site.find.is_same(trial.find):
                count = len(self.fits)
                self._admit(site, is_minimum)
                if len(self.fits) > count:
                    sheet.last_gain = sheet.steps
                    sheet.fits.append((self.fits[-1].cost, values))
            elif not sheet.is_careful:
                sheet.distrust_trials()
                self._descend(sheet, values, is_minimum)

    def _residuals(self, sheet: ParameterSheet, values: Array) -> Array:
        with self._refusing():
            if site := self._site(sheet, values):
                residuals, state = self.misfit.residuals(site), site.find.state
                cost = float(residuals @ residuals) / 2
                if cost < (1 - LOWER) * sheet.least_cost:
                    sheet.last_gain, sheet.least_cost = sheet.steps, cost
                is_lower = cost < (self.lowest[0] if self.lowest else math.inf)
                if is_lower and self.options.region.margin(state.functions, state.scalars) >= 0:
                    self.lowest = cost, site
                return residuals
        return np.full(self.misfit.size or 0, np.nan)

    def _jacobian(self, sheet: ParameterSheet, values: Array) -> Array:
        with self._refusing():
            if site := self._site(sheet, values):
                return self.misfit.jacobian(site)
        return np.full((self.misfit.size or 0, len(values)), np.nan)

    def _is_flat(self, sheet: ParameterSheet) -> bool:
        """Whether no parameter has any effect, as on a trivial branch."""
        with self._refusing():
            if self.misfit.jacobian(sheet.seed).any():
                return False
            sites = [*filter(None, map(sheet.at, self._spread(sheet.seed.values)))]
            return bool(sites) and not any(self.misfit.jacobian(site).any() for site in sites)
        return False

    @property
    def is_outdone(self) -> bool:
        """Whether some trial had a lower cost than every fit."""
        best = min((fit.cost for fit in self.fits), default=math.inf)
        return self.lowest is not None and self.lowest[0] < (1 - LOWER) * best - self.least_cost

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (NotFinite, FloatingPointError) as refusal:
            self.refusals[str(refusal)] += 1

    def _site(self, sheet: ParameterSheet, values: Array) -> Site | None:
        checkpoint()
        allowed = float(IDLE_STEPS * len(values))
        if self.lowest and not self._is_best(sheet):  # It gets no more work than the best would.
            allowed *= min(self.lowest[1].find.mesh.panels / sheet.seed.find.mesh.panels, 1.0)
        if sheet.steps > 3 * sheet.last_gain + allowed:
            raise BudgetSpent
        self._solves += 1
        self._bar.show(self._solves, None, f"{len(self.fits)} found")
        best, sizes = np.abs(self.lowest[1].values) if self.lowest else 0.0, sheet.seed.find.sizes
        if self.lowest and len(self.lowest[1].find.sizes) == len(sizes):
            sizes = np.maximum(sizes, self.lowest[1].find.sizes)
        sheet.ceiling = REACH * sizes
        reach = REACH * np.maximum(self.space.scales, np.maximum(best, np.abs(sheet.seed.values)))
        is_bounded = np.isfinite(np.where(values > 0, self.box[1], self.box[0]))
        return sheet.at(values) if (is_bounded | (np.abs(values) <= reach)).all() else None

    def _admit(self, site: Site, is_minimum: bool) -> None:
        """List a new fit. Where the data are blind to a parameter, it must be a known minimum."""
        for other in self._fitted:
            gaps = np.abs(other.values - site.values) / self.space.units(site.values)
            if gaps.max() <= SAME_VALUES and other.find.is_same(site.find):
                return
        fit = self.misfit.fit(site)
        if self.options.region.contains(fit.solution) and (is_minimum or not fit.inseparable):
            self.fits.append(fit)
            self._fitted.append(site)
            self.least_cost = max(self.least_cost, self.misfit.cost_error(site))
        if len(self.fits) == self.options.max_solutions:
            raise Stop(StopReason.MAX_SOLUTIONS)

    @property
    def reason(self) -> StopReason:
        """Why a search that ran its course ended."""
        seen = self.doubts - {*_SETTLED}
        if self.is_outdone and any(map(self._is_best, self.abandoned)):
            seen.add(StopReason.WORK_LIMIT)
        doubts = [reason for reason in StopReason if reason in seen]
        return next(iter(doubts), StopReason.SATURATED if self.fits else StopReason.NONE_FOUND)
