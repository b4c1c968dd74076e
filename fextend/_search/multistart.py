"""Rounds of coarse runs from many starts, until they keep returning to known solutions.

Every run in a round sees the same known points, and the outcomes are merged in order. So the
result is the same however the runs are shared among workers. Work is counted by a model of each
step's cost, in about microseconds. It is never timed, so that results repeat.
"""

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np

import core_solvers as cs
from fextend._clock import Deadline, checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import least_singular_pair
from fextend._discrete.size import step_cost
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.outcome import Flaw, Miss
from fextend._refine.switches import smoothed
from fextend._refine.verify import largest_residual
from fextend._region import Region
from fextend._results.solutions import StopReason
from fextend._search.coarse import DISCARDED, CoarseProblem
from fextend._search.coarsening import Coarsening
from fextend._search.collector import Collector, Start
from fextend._search.coverage import Coverage
from fextend._search.endless import FEWEST_LEVELS, NO_CEILING, Rank, ceiling_of, width_levels
from fextend._search.guesses import Guess
from fextend._search.options import Options
from fextend._search.resolution import holding_coefficients
from fextend._search.runs import Attempt, Plan, run_batch
from fextend._search.scales import Scales
from fextend._search.starts.draw import Starts
from fextend._search.starts.harmonics import is_still_rising
from fextend._search.starts.shapes import Shapes
from fextend._statement.model import Model
from fextend._symbolic.poles import crosses_pole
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
# LEAST_RUNS shrinks by this factor once random shots too have reached every known solution.
CONFIRMED = 1 / 3
# Between distant cut-offs, chains of fronts all but solve a problem. A round there refines
# candidates until so many more have failed than have given something new.
WIDE_MISSES = 2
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

# The paper's scheme, the same start with each find deflated, seldom gets past this many.
FEW = 3
# Deflation pays while few solutions are known. Of k known, this over k is the share of random
# starts that are deflated.
DEFLATED_SHARE = 0.4
# A candidate that is further outside the region than this share of its size is not refined.
OUTSIDE = 1e-2

_DESCENT = cs.Settings(max_iterations=60, step_tolerance=1e-6)


class Multistart:
    """Runs from many starts, a round at a time.

    ``is_bounded`` says that shooting has shown the solutions to come to an end. If it has met just
    those that are known, this ``is_check``, and ends unless a first short round finds another.
    """

    def __init__(
        self,
        scales: Scales,
        collector: Collector,
        options: Options,
        is_bounded: bool,
        is_check: bool,
    ) -> None:
        self.tally = tally = collector.tally
        self._collector, self._options = collector, options
        self._is_bounded = is_bounded or _bounds_everything(tally.region, tally.model)
        self._checked = len(tally.entries) if is_check else None
        self._rng = np.random.default_rng(options.seed)
        coarse = CoarseProblem.on(
            model := smoothed(tally.model),
            scales,
            holding_coefficients(model, scales.mesh),
            tally.periods,
        )
        self._coarsening = Coarsening(coarse, tally)
        self._rounds = self._ranked = self._fruitless = 0
        self._seen: int | None = None  # How many solutions were known in the last round.
        self._sizes, self._goes_on = list[float](), ""
        self._best_try: tuple[float, CoarseProblem, Array] | None = None
        self.work = 0.0
        self.is_confirmed = False  # Random shots too have reached every known solution.
        self.widens = True  # No other source looks for very wide solutions.
        self.cut_short: StopReason | None = None

    @property
    def coarse(self) -> CoarseProblem:
        """The problem as it is being searched."""
        return self._coarsening.coarse

    def coverage(self) -> Coverage:
        """Say how large and how wide the starts were, less the few at either end."""
        if not self._sizes:
            return Coverage()
        tally, mesh = self.tally, self.coarse.mesh
        low, high = (float(f"{size:.1g}") for size in np.quantile(self._sizes, [0.05, 0.95]))
        covered = (
            f"The last {tally.runs - tally.last_news} of {tally.runs} runs gave nothing new, from "
            f"starts with {tally.names[0]} of size {low:g} to {high:g}."
        )
        if truncation.is_infinite(tally.model):
            width = abs(mesh.edges - mesh.centre).max()
            covered += f" Solutions much wider than {width:.2g} were not looked for."
            has_lost = self.widens and tally.flaws[Flaw.TRUNCATION] and not tally.model.features
            if has_lost and width_levels([entry.find for entry in tally.inside]) > 1:
                lost = (
                    "These differ much in width, and other candidates changed with the cut-off. "
                    "Give a guess for a wider one."
                )
                return Coverage(covered, (lost,), self._goes_on)
        return Coverage(covered, goes_on=self._goes_on)

    @property
    def runs_needed(self) -> int:
        """The number of runs at which the search is saturated, if nothing new turns up."""
        tally, effort = self.tally, self._options.effort
        least = effort * LEAST_RUNS * min(len(tally.model.program.orders), 2)
        least *= CONFIRMED if self.is_confirmed else 1
        if not any(entry.find.isolated for entry in tally.pursued):
            return math.ceil(2 * least)
        so_far = max(tally.last_news, least)
        return tally.last_news + math.ceil((LONG_PATIENCE if self._has_rare else 1) * so_far)

    @property
    def _has_rare(self) -> bool:
        few, tally = FEW_HITS * math.sqrt(self._options.effort), self.tally
        return not tally.has_enough and any(e.hits < few for e in tally.pursued if e.find.isolated)

    def is_over(self) -> bool:
        """Take in what the other sources have found, and say whether there is a reason to stop."""
        tally = self.tally
        if self._rounds and self._checked == len(tally.entries):
            return True
        self.watch_for_endless()
        self._coarsening.catch_up(self._rounds)
        if not self._rounds:
            return False
        is_saturated = tally.runs >= self.runs_needed
        if tally.has_enough and (is_saturated or self.work > COSTLY):
            return True
        is_outgrown = self._coarsening.is_outgrown
        if (tally.looks_endless or is_outgrown) and (is_saturated or self.work > 2 * COSTLY):
            self._goes_on = (
                f"Their {'width' if is_outgrown else 'amplitude or number of zeros'} keeps rising."
            )
            return True
        if is_saturated:
            if not self._is_bounded and is_still_rising(Shapes(self.coarse, self.coarse.system())):
                self._goes_on = "They grow with their zeros, and higher wavenumbers balance too."
            return bool(self._goes_on) or not (self.widens and self._coarsening.widen())
        if tally.has_continuum and (self._fruitless >= MOST_FRUITLESS or self.work > COSTLY):
            return True
        if self.work > WORK_LIMIT and self._options.deadline == Deadline():
            self.cut_short = StopReason.WORK_LIMIT
        return self.cut_short is not None

    def round(self, guesses: Sequence[Guess]) -> Iterator[None]:
        """Make a round of runs, and yield after each refinement."""
        tally, rng, without = self.tally, self._rng, self._options.without
        is_check, plans = self._checked == len(tally.entries), []
        if self._seen != len(tally.entries) and not is_check:
            plans, self._seen = self._given_starts(guesses, self._seen or 0), len(tally.entries)
        size = BATCH * min(max(1, int(ROUND_SHARE * tally.runs / BATCH)), MOST_BATCHES)
        cost = MOST_STEPS * step_cost(tally.model.program, self.coarse.mesh)
        size = min(CHECK_RUNS if is_check else size, max(LEAST_ROUND, int(LONGEST_ROUND / cost)))
        known = sum(entry.find.isolated for entry in tally.entries)
        deflated = DEFLATED_SHARE / max(known, 1) * ("deflation" not in without)
        plans += [Plan(None, draw < deflated) for draw in rng.random(size).tolist()]
        yield from self._run(plans, CHECK_STEPS if is_check else MOST_STEPS)
        is_last = is_check or tally.runs >= self.runs_needed
        if not tally.entries and is_last and self._best_try is not None:
            _, coarse, z = self._best_try
            start, tally.nearest_miss = descend(coarse.system(), z)
            self._collector.take(start)
            yield

    def watch_for_endless(self) -> bool:
        """Set the ceiling if the solutions look like an endless sequence, and say if they do."""
        tally = self.tally
        if self._is_bounded:
            return False
        if tally.wanted is None and len(tally.inside) >= FEWEST_LEVELS:
            for entry in tally.entries[self._ranked :]:
                collocation = Collocation(tally.model, entry.find.mesh)
                c = collocation.space.transfer(entry.find.state)
                entry.rank = Rank.of(collocation, c, self.coarse.scales.sizes)
            self._ranked = len(tally.entries)
            ceiling = ceiling_of([entry.rank for entry in tally.inside], self.work > COSTLY)
            tally.ceiling = tally.ceiling if ceiling == NO_CEILING else ceiling
        return tally.looks_endless

    def _given_starts(self, guesses: Sequence[Guess], first: int) -> list[Plan]:
        """Return the base and guesses, harmonics, and variations on finds from ``first`` on."""
        coarse, without = self.coarse, self._options.without
        system, plans = coarse.system(), []
        if "deflation" not in without and sum(f.isolated for f in self.tally.finds) <= FEW:
            anchors = [guess.on(system.collocation) / system.units for guess in guesses]
            plans += [Plan(z, True) for z in (coarse.base, *anchors)]
        starts = Starts(coarse, system, self._options)
        plans += [
            Plan(z, False) for parent in coarse.parents(first)[0] for z in starts.derived(parent)
        ]
        if "harmonics" not in without:
            plans += [Plan(z, False, is_close=True) for z in starts.harmonics()]
        return plans

    def _run(self, plans: list[Plan], steps: int) -> Iterator[None]:
        tally, options, coarse = self.tally, self._options, self.coarse
        cost = step_cost(tally.model.program, coarse.mesh)
        count = max(1, len(plans) // BATCH)
        tasks = [(coarse, plans[k::count], steps, options, [self._rounds, k]) for k in range(count)]
        workers = self._collector.workers if count > 1 else Workers(1)
        attempts = [attempt for batch in workers.map(run_batch, tasks) for attempt in batch]
        self._rounds += 1
        self._sizes += [attempt.size for attempt in attempts if attempt.size]
        self.work += cost * sum(len(attempt.residuals) for attempt in attempts)
        tally.steps += sum(len(attempt.residuals) - 1 for attempt in attempts)
        system, novel = coarse.system(), self._novel(attempts)
        is_wary = self._rounds > 1 and bool(tally.inside) and truncation.is_infinite(tally.model)
        if is_wary:
            novel.sort(key=lambda attempt: attempt.residuals[-1])
        starts = [Start.at(tally.model, system.state(a.z), coarse.mesh, a.residuals) for a in novel]
        known, patience = len(tally.entries), WIDE_MISSES if is_wary else math.inf
        for k, outcome in self._collector.take_all(starts):
            is_artefact, known = len(tally.entries) == known, len(tally.entries)
            label = DISCARDED if isinstance(outcome, Miss) else outcome
            self._coarsening.learn(novel[k].z, label, is_artefact)
            self._fruitless = self._fruitless + 1 if is_artefact and tally.has_continuum else 0
            self.work += REFINEMENT_COST * cost
            yield
            if (patience := patience + (-1 if is_artefact else 1)) <= 0:
                break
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
        if crosses_pole(system.model.program, system.evaluation(z).inputs):
            return False
        if tally.has_continuum:
            with contextlib.suppress(np.linalg.LinAlgError):
                if least_singular_pair(system.linearize(z, system.residual(z)))[0] < ON_CONTINUUM:
                    return False
        if tally.inside and self.coarse.has_stray_part(system, z):
            return False
        if tally.region and tally.inside:
            state, errors = system.state(z), OUTSIDE * system.collocation.sizes(z * system.units)
            if (tally.region.margins(state.functions, state.scalars, errors=errors) < 0).any():
                return False
        if not tally.looks_endless:
            return True
        rank = Rank.of(system.collocation, z * system.units, self.coarse.scales.sizes)
        return rank.is_under(tally.ceiling)


def _bounds_everything(region: Region, model: Model) -> bool:
    program = model.program
    limits = [region.limits(row) for row in range(len(program.orders))]
    limits += [region.limits(row, None) for row in range(program.scalars - program.inner_values)]
    return bool(np.isfinite(limits).all()) and not truncation.is_infinite(model)


def descend(system: System, z: Array) -> tuple[Start, Miss]:
    """Go down to the nearest minimum of the residual, and describe what is left there."""

    def linearize(z: Array, r: Array) -> cs.Linearization:
        checkpoint()
        return system.linearize_quickly(z, r, 0.3)

    z = cs.iterate(system.residual, linearize, z, _DESCENT).x
    start = Start.at(system.model, system.state(z), system.mesh)
    return start, Miss(Flaw.NOT_A_SOLUTION, *largest_residual(system, z))
