"""Rounds of coarse runs from many starts, until they keep returning to known solutions.

Every run in a round sees the same known points, and the outcomes are merged in order. So the
result is the same however the runs are shared among workers. Work is counted by a model of each
step's cost, in about microseconds. It is never timed, so that results repeat.
"""

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

import core_solvers as cs
from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import softest_direction
from fextend._discrete.size import step_cost
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.outcome import Flaw, Miss
from fextend._refine.switches import smoothed
from fextend._refine.verify import largest_residual
from fextend._results.solutions import StopReason
from fextend._search.brief_crossings import brief_crossings
from fextend._search.coarse import DISCARDED, CoarseProblem
from fextend._search.coarsening import Coarsening
from fextend._search.collector import Collector, Start
from fextend._search.endless import FEWEST_LEVELS, NO_CEILING, Rank, ceiling_of
from fextend._search.guesses import Guess
from fextend._search.neighbours import partners
from fextend._search.options import Options
from fextend._search.poles import steps_over_pole
from fextend._search.runs import Attempt, Plan, run_batch
from fextend._search.scales import Scales
from fextend._search.sharper import Sharper
from fextend._search.starts.draw import Starts
from fextend._search.starts.harmonics import is_still_rising
from fextend._search.starts.shapes import Shapes
from fextend._types import Array
from fextend._workers import Workers

logger = logging.getLogger(__name__)

# Runs step together in batches of this many. A round is one batch, or this share of the runs so
# far: small while every find changes the picture, and large later, when workers need it to be.
BATCH, ROUND_SHARE, MOST_BATCHES = 40, 0.25, 6
# A new start is a better bet than a run that is still wandering after this many steps.
MOST_STEPS = 30
# So many runs, of so many steps, check a list that shooting has shown to be complete.
CHECK_RUNS, CHECK_STEPS = 16, 16
# After its last discovery a search goes on for as long again, counting at least LEAST_RUNS; and for
# this many times as long while some solution has been reached only a few times, since its like may
# not have been reached at all.
LEAST_RUNS, LONG_PATIENCE, FEW_HITS = 120, 4.0, 8
REFINEMENT_COST = 40  # In steps.
# A few seconds. Past this, a search that cannot list everything is soon brought to an end.
COSTLY = 3e6
# A few minutes. With no time limit, a search gives up here.
WORK_LIMIT = 2e8
# Where steps are dear, a round is cut short, so that finds and the limit are heeded in time.
LONGEST_ROUND, LEAST_ROUND = WORK_LIMIT / 10, 4
# A candidate this soft lies on the continuum, if one is known. Others may each need refining, so
# after so many fruitless ones in a row, the search stops.
ON_CONTINUUM, MOST_FRUITLESS = 1e-4, 25

_DESCENT = cs.Settings(max_iterations=60, step_tolerance=1e-6)


class Multistart:
    """Runs from many starts. ``reason`` says why they ended."""

    def __init__(
        self, scales: Scales, collector: Collector, options: Options, is_bounded: bool
    ) -> None:
        self._is_bounded = is_bounded  # Shooting has shown that the solutions come to an end.
        self.tally = tally = collector.tally
        self.reason = StopReason.SATURATED
        self._collector, self._options = collector, options
        coarse = CoarseProblem.on(smoothed(tally.model), scales, scales.mesh, collector.periods)
        self._coarsening = Coarsening(coarse, tally)
        self._rounds = self._ranked = self._inspected = self._fruitless = 0
        self._work, self._sizes = 0.0, list[float]()
        is_released = options.strategy.release and not truncation.is_infinite(tally.model)
        self.sharper = Sharper(collector) if is_released else None
        self._best_try: tuple[float, CoarseProblem, Array] | None = None

    @property
    def coarse(self) -> CoarseProblem:
        """The problem as it is being searched."""
        return self._coarsening.coarse

    @property
    def is_still_turning(self) -> bool:
        """Whether a curve of released conditions was left on its way back to a solution."""
        return self.sharper is not None and self.sharper.is_still_turning

    @property
    def sizes_tried(self) -> Array:
        """The range of sizes that starts had, less the few at either end."""
        return np.quantile(self._sizes, [0.05, 0.95])

    @property
    def runs_needed(self) -> int:
        """The number of runs at which the search is saturated, if nothing new turns up."""
        tally, effort = self.tally, self._options.effort
        least = effort * LEAST_RUNS * min(len(tally.model.program.orders), 2)
        hits = [entry.hits for entry in tally.pursued if entry.find.isolated]
        if not hits:
            return math.ceil(2 * least)
        is_rare = min(hits) < FEW_HITS * math.sqrt(effort) and not tally.has_enough
        so_far = max(tally.last_news, least)
        return tally.last_news + math.ceil((LONG_PATIENCE if is_rare else 1) * so_far)

    def run(self, guesses: Sequence[Guess], as_check: bool = False) -> Iterator[None]:
        """Make rounds, and yield after each refinement. A check ends if the first finds nothing."""
        tally, options = self.tally, self._options
        rng, at_first, seen = np.random.default_rng(options.seed), len(tally.entries), None
        while True:
            if as_check and self._rounds and len(tally.entries) == at_first:
                break
            if self._rounds and self.sharper and tally.ceiling == NO_CEILING:
                yield from self.sharper.run(self.coarse)
            if self._rounds and tally.ceiling == NO_CEILING and not tally.has_enough:
                first, self._inspected = self._inspected, len(tally.entries)
                yield from brief_crossings(self._collector, first)
                if options.strategy.deflation and not as_check:
                    yield from partners(self._collector, first)
            if not self._is_bounded:
                self._watch_for_endless()
            self._coarsening.catch_up(self._rounds)
            if self._rounds and (reason := self._reason_to_stop()) is not None:
                self.reason = reason
                break
            anchors, suggested = list[Array](), list[Plan]()
            is_check = as_check and not self._rounds
            if seen != len(tally.entries) and not is_check:
                anchors, suggested = self._given_starts(guesses, seen or 0)
                seen = len(tally.entries)
            size = BATCH * min(max(1, int(ROUND_SHARE * tally.runs / BATCH)), MOST_BATCHES)
            cost = MOST_STEPS * step_cost(tally.model.program, self.coarse.mesh)
            size = min(
                CHECK_RUNS if is_check else size, max(LEAST_ROUND, int(LONGEST_ROUND / cost))
            )
            known = sum(entry.find.isolated for entry in tally.entries)
            plans = options.strategy.plans(size, known, anchors, suggested, rng)
            yield from self._round(plans, CHECK_STEPS if is_check else MOST_STEPS)
        if not tally.entries and self._best_try is not None:
            _, coarse, z = self._best_try
            start, tally.nearest_miss = descend(coarse.system(), z)
            if not isinstance(self._collector.take(start), Miss):
                yield
                yield from self.run(guesses)

    def _reason_to_stop(self) -> StopReason | None:
        tally, is_saturated = self.tally, self.tally.runs >= self.runs_needed
        if tally.has_enough and (is_saturated or self._work > COSTLY):
            return StopReason.MAX_SOLUTIONS
        looks_endless = tally.ceiling != NO_CEILING or self._coarsening.is_outgrown
        if looks_endless and (is_saturated or self._work > 2 * COSTLY):
            return StopReason.MORE_REMAIN
        if is_saturated:
            if not self._is_bounded and is_still_rising(Shapes(self.coarse, self.coarse.system())):
                return StopReason.MORE_REMAIN
            return StopReason.UNRESOLVED if self.is_still_turning else StopReason.SATURATED
        if tally.has_continuum and (self._fruitless >= MOST_FRUITLESS or self._work > COSTLY):
            return StopReason.NOT_ISOLATED
        is_unlimited = self._options.deadline == Deadline()
        return StopReason.WORK_LIMIT if self._work > WORK_LIMIT and is_unlimited else None

    def _watch_for_endless(self) -> None:
        tally = self.tally
        if tally.wanted is None and len(tally.entries) >= FEWEST_LEVELS and self._rounds:
            for entry in tally.entries[self._ranked :]:
                collocation = Collocation(tally.model, entry.find.mesh)
                c = collocation.space.transfer(entry.find.state)
                entry.rank = Rank.of(collocation, c, self.coarse.scales.sizes)
            self._ranked = len(tally.entries)
            ceiling = ceiling_of([entry.rank for entry in tally.entries], self._work > COSTLY)
            tally.ceiling = tally.ceiling if ceiling == NO_CEILING else ceiling

    def _given_starts(self, guesses: Sequence[Guess], first: int) -> tuple[list[Array], list[Plan]]:
        """Return the base and guesses; and harmonics, with images of finds from ``first`` on."""
        coarse = self.coarse
        system = coarse.system()
        anchors = [coarse.base, *(guess.on(system.collocation) / system.units for guess in guesses)]
        starts, strategy = Starts(coarse, system), self._options.strategy
        parents = list(coarse.parents(first)[0]) if strategy.images else []
        plans = [Plan(image, False) for z in parents for image in starts.derived(z)]
        if strategy.harmonics:
            plans += [Plan(z, False, is_close=True) for z in starts.harmonics()]
        return anchors, plans

    def _round(self, plans: list[Plan], steps: int) -> Iterator[None]:
        tally, options, coarse = self.tally, self._options, self.coarse
        cost = step_cost(tally.model.program, coarse.mesh)
        count = max(1, len(plans) // BATCH)
        tasks = [
            (
                coarse,
                plans[k::count],
                steps,
                options.method,
                [options.seed, self._rounds, k],
                options.deadline,
            )
            for k in range(count)
        ]
        workers = self._collector.workers if count > 1 else Workers(1)
        attempts = [attempt for batch in workers.map(run_batch, tasks) for attempt in batch]
        self._rounds += 1
        self._sizes += [attempt.size for attempt in attempts if attempt.size]
        self._work += cost * sum(len(attempt.residuals) for attempt in attempts)
        tally.steps += sum(len(attempt.residuals) - 1 for attempt in attempts)
        system, novel = coarse.system(), self._novel(attempts)
        starts = [Start.at(tally.model, system.state(a.z), coarse.mesh, a.residuals) for a in novel]
        known = len(tally.entries)
        for k, outcome in self._collector.take_all(starts):
            is_artefact, known = len(tally.entries) == known, len(tally.entries)
            label = DISCARDED if isinstance(outcome, Miss) else outcome
            self._coarsening.learn(novel[k].z, label, is_artefact)
            self._fruitless = self._fruitless + 1 if is_artefact and tally.has_continuum else 0
            self._work += REFINEMENT_COST * cost
            yield
        for attempt in attempts:
            if attempt not in novel:
                self._count(attempt)
        logger.info(
            "%d runs, %d solution(s), searching %d panel(s) of n = %d on (%g, %g)",
            *(tally.runs, len(tally.entries), coarse.mesh.panels, coarse.mesh.n),
            *coarse.mesh.edges[[0, -1]],
        )
        yield

    def _count(self, attempt: Attempt) -> None:
        """Count a run that needed no refinement."""
        coarse = self.coarse
        self.tally.runs += 1
        point = coarse.match(attempt.z) if attempt.is_candidate else attempt.point
        if point is not None and (label := coarse.labels[point]) != DISCARDED:
            self.tally.entries[label].hits += 1
        if min(attempt.residuals) < (self._best_try[0] if self._best_try else math.inf):
            self._best_try = min(attempt.residuals), coarse, attempt.z

    def _novel(self, attempts: list[Attempt]) -> list[Attempt]:
        """Return the candidates to refine: the first at each new point that is of interest."""
        coarse, chosen = self.coarse, []
        system = coarse.system()
        for attempt in attempts:
            if attempt.is_candidate and coarse.match(attempt.z) is None:
                coarse = coarse.knowing(attempt.z, DISCARDED)
                if self._is_of_interest(system, attempt.z):
                    chosen.append(attempt)
        return chosen

    def _is_of_interest(self, system: System, z: Array) -> bool:
        tally = self.tally
        if steps_over_pole(system.collocation, z * system.units):
            return False
        if tally.has_continuum:
            with contextlib.suppress(np.linalg.LinAlgError):
                if softest_direction(system.linearize(z, system.residual(z)))[0] < ON_CONTINUUM:
                    return False
        if tally.ceiling == NO_CEILING:
            return True
        rank = Rank.of(system.collocation, z * system.units, self.coarse.scales.sizes)
        return rank.is_under(tally.ceiling)


def descend(system: System, z: Array) -> tuple[Start, Miss]:
    """Go down to the nearest minimum of the residual, and describe what is left there."""
    linearize = partial(system.linearize_quickly, damping=0.3)
    z = cs.iterate(system.residual, linearize, z, _DESCENT).x
    start = Start.at(system.model, system.state(z), system.mesh)
    return start, Miss(Flaw.NOT_A_SOLUTION, *largest_residual(system, z))
