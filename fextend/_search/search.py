"""The search: rounds of coarse runs, each followed by the refinement of what is new.

Every run in a round sees the same known points, and the outcomes are merged in order. So the
result is the same however the runs are shared among workers.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._progress import Progress
from fextend._refine.discretization import Discretization, Panels
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._refine.recheck import holds_here
from fextend._refine.refine import Refiner
from fextend._results.solutions import StopReason
from fextend._search.census import Census
from fextend._search.explore import Attempt, Plan, explore
from fextend._search.follower import Follower
from fextend._search.guesses import Guess
from fextend._search.rescue import by_viscosity, descend
from fextend._search.resolution import step_cost
from fextend._search.stopping import reason_to_stop, runs_needed
from fextend._search.strategy import Strategy
from fextend._search.survey import Survey
from fextend._search.terrain import DISCARDED, Terrain
from fextend._statement.model import Model
from fextend._types import Array
from fextend._workers import Workers

logger = logging.getLogger(__name__)

REFINEMENT_COST = 40  # In steps, on the mesh that it ends with.
# Until its runs so far would cost this much at one step each, a search stays in one process.
LEAST_SHARED_WORK = 1e3


@dataclass(frozen=True)
class Options:
    """What the caller chooses."""

    max_solutions: int | None
    tol: float
    method: str
    seed: int
    deadline: Deadline
    effort: float = 1.0  # Scales the least number of runs.
    strategy: Strategy = field(default_factory=Strategy)


class Enough(Exception):
    """Unwinds the search once it has as many solutions as were asked for."""


class Search:
    """Finds solutions into ``census``, where they stay however the search ends."""

    def __init__(
        self,
        model: Model,
        options: Options,
        workers: Workers,
        progress: Progress,
        discretization: Discretization | None = None,
    ):
        self.model, self.options, self.census = model, options, Census(options.effort)
        self._workers, self._progress = workers, progress
        self._refiner = Refiner(model, options.tol, options.deadline)
        self._discretization = discretization or Panels(model, options.tol, options.deadline)
        self._best_try: tuple[float, Terrain, Array] | None = None

    def run(self, guesses: list[Guess]) -> StopReason:
        """Search until there is a reason to stop."""
        try:
            return self._search(guesses)
        except Enough:
            return StopReason.MAX_SOLUTIONS

    def _search(self, guesses: list[Guess]) -> StopReason:
        model, census = self.model, self.census
        for start in [guess.start() for guess in guesses]:
            self._tally(self._discretization.refine(*start, None, self._known), from_guess=True)
        survey = Survey.of(model)
        self._refiner = replace(self._refiner, typical=survey.scales)
        base_failed = (
            self._tally(self._discretization.refine(*self._candidate(survey.base, survey.mesh)))
            == DISCARDED
        )
        if census.flaws[Flaw.TOO_LARGE] and not census.entries:
            return StopReason.UNRESOLVED
        if base_failed and not model.program.is_linear:
            self._tally(by_viscosity(self._refiner, survey))
        if model.program.is_linear:
            if not census.entries:
                terrain = Terrain.on(model, survey, survey.mesh)
                census.nearest_miss = descend(terrain.system(), terrain.base)[1]
            return StopReason.UNIQUE
        return self._rounds(Follower(Terrain.on(model, survey, survey.mesh), census), guesses)

    @property
    def _known(self) -> list[Find]:
        return [entry.find for entry in self.census.entries if entry.find.expansion]

    def _candidate(
        self, state: State, mesh: Mesh
    ) -> tuple[Collocation, Array, Array | None, list[Find]]:
        return *self._refiner._start(state, mesh), self._refiner.typical, self._known

    def _rounds(self, follower: Follower, guesses: list[Guess]) -> StopReason:
        census, options = self.census, self.options
        rng, seen = np.random.default_rng(options.seed), None
        while True:
            follower.catch_up(watch_for_ladder=options.max_solutions is None)
            self._progress.show(census.runs, runs_needed(census), f"{len(census.entries)} found")
            reason = reason_to_stop(census, has_time_limit=options.deadline != Deadline())
            if reason is StopReason.SATURATED and self._last_resort():
                continue
            if reason is not None:
                return reason
            anchors, images = [], []
            if seen != len(census.entries):
                anchors, images = follower.anchors(guesses), follower.images(seen or 0)
            seen = len(census.entries)
            self._round(follower, options.strategy.plans(census, anchors, images, rng))

    def _round(self, follower: Follower, plans: list[Plan]) -> None:
        census, options, terrain = self.census, self.options, follower.terrain
        cost = step_cost(terrain.mesh, len(self.model.program.orders))
        workers = self._workers if cost * census.runs > LEAST_SHARED_WORK else Workers(1)
        shares = np.array_split(np.arange(len(plans)), min(workers.count, len(plans)))
        tasks = [
            (terrain, [plans[k] for k in share], options.method, options.seed, options.deadline)
            for share in shares
        ]
        attempts = [attempt for share in workers.map(explore, tasks) for attempt in share]
        novel = follower.novel(attempts)
        system = terrain.system()
        candidates = [self._candidate(system.state(attempt.z), terrain.mesh) for attempt in novel]
        census.work += cost * sum(len(attempt.residuals) for attempt in attempts)
        outcomes = workers.map(
            self._discretization.refine, candidates, lambda _, each: holds_here(self.model, each)
        )
        self._merge(follower, attempts, novel, outcomes)
        logger.info(
            "%d runs, %d solution(s), searching %d panel(s) of n = %d on (%g, %g)",
            *(census.runs, len(census.entries), terrain.mesh.panels, terrain.mesh.n),
            *terrain.mesh.edges[[0, -1]],
        )

    def _merge(
        self,
        follower: Follower,
        attempts: list[Attempt],
        novel: list[Attempt],
        outcomes: Iterable[Find | Miss],
    ) -> None:
        census, outcomes = self.census, iter(outcomes)
        for attempt in attempts:
            census.steps += len(attempt.residuals) - 1
            if attempt in novel:
                known = len(census.entries)
                outcome = next(outcomes)
                mesh = outcome.mesh if isinstance(outcome, Find) else follower.terrain.mesh
                census.work += REFINEMENT_COST * step_cost(mesh, len(self.model.program.orders))
                label = self._tally(outcome, attempt.residuals)
                is_artefact = len(census.entries) == known
                follower.learn(attempt.z, label, is_artefact)
                is_fruitless = is_artefact and census.has_continuum
                census.fruitless = census.fruitless + 1 if is_fruitless else 0
                continue
            census.runs += 1
            point = follower.terrain.match(attempt.z) if attempt.is_candidate else attempt.point
            if point is not None and (label := follower.terrain.labels[point]) != DISCARDED:
                census.entries[label].hits += 1
            if min(attempt.residuals) < (self._best_try[0] if self._best_try else math.inf):
                self._best_try = min(attempt.residuals), follower.terrain, attempt.z

    def _last_resort(self) -> bool:
        """With nothing found, follow up the run that came nearest. Return whether that helped."""
        if self.census.entries or self._best_try is None:
            return False
        _, terrain, z = self._best_try
        system = terrain.system()
        z, self.census.nearest_miss = descend(system, z)
        return self._tally(self._refiner.from_state(system.state(z), terrain.mesh)) != DISCARDED

    def _tally(
        self, outcome: Find | Miss, history: tuple[float, ...] = (), from_guess: bool = False
    ) -> int:
        """Count a run that was refined, and return the label of its outcome."""
        census = self.census
        census.runs += 1
        if isinstance(outcome, Miss):
            census.flaws[outcome.flaw] += 1
            return DISCARDED
        census.steps += len(outcome.history) - 1
        label = census.admit(outcome, history, from_guess)
        if len(census.entries) == self.options.max_solutions:
            raise Enough
        return label
