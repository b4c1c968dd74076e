"""The search for equilibria and orbits: the BVP search, and then rounds of trajectories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fextend._orbits.catalogue import Catalogue
from fextend._orbits.closing import Closer
from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._orbits.equilibria import Equilibria
from fextend._orbits.returns import scale_of
from fextend._orbits.starts import Centre, centres_of, draw, natural_sizes
from fextend._orbits.trajectories import Trajectory, integrate
from fextend._progress import Progress
from fextend._region import Region
from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form
from fextend._results.solutions import StopReason
from fextend._search.coverage import Coverage
from fextend._search.options import Options
from fextend._search.periods import Periods, has_angles, periods_of
from fextend._search.scales import Scales
from fextend._search.search import Search
from fextend._search.verdict import judged
from fextend._types import Array
from fextend._workers import Workers

# A round follows so many trajectories for so many steps, and closes so many near returns. There
# are fewer of both in a system so large that a step's arithmetic outweighs its overhead.
TRAJECTORIES, STEPS, SHOTS, BRIEF_SHOTS, LARGE_SYSTEM = 96, 400, 192, 48, 8
# Some of those that have not settled go on for this long. One whose neighbours move away by the
# factor while it stays bounded is chaotic: a shear would give about the number of its loops.
LONG_TRAJECTORIES, LONG_STEPS, CHAOTIC_GROWTH = 8, 3000, 1e6
# With no bound on the period, so many orbits are listed under chaos: by solve, and in a diagram.
SHORTEST, SHORTEST_IN_DIAGRAM = 12, 6
MOST_ORBITS, MANY_SADDLES = 48, 5
# No search has more rounds than the first number, nor one for an endless list than the second.
MOST_ROUNDS, ENDLESS_ROUNDS = 40, 5


class OrbitSearch:
    """Finds equilibria and orbits into ``catalogue``, where they stay however the search ends.

    One that ``is_brief`` makes a single round, as each of a diagram's many searches does.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        options: Options,
        workers: Workers,
        progress: Progress,
        is_brief: bool = False,
    ) -> None:
        self.dynamics, self.options, self.flow = dynamics, options, dynamics.flow
        self.catalogue, self.shifts = (
            Catalogue(dynamics, options),
            shifts_of(dynamics, options.region),
        )
        self.closer = Closer(self.catalogue, self.shifts)
        self._workers, self._progress, self._is_brief = workers, progress, is_brief
        self._rng = np.random.default_rng(options.seed)
        self._equilibria = Equilibria(self.catalogue, self.shifts, self._rng)
        self._of_responses: StopReason | None = None  # The BVP's verdict at the forcing's period.
        self._trajectories = 0
        self._wandering = 0.0  # For how long some trajectory has settled on nothing that is known.
        self._is_chaotic = self._is_over = False

    def run(self, known: Sequence[Cycle] = ()) -> Iterator[None]:
        """Search until rounds have long brought nothing, and yield after each refinement."""
        for cycle in known:
            self.catalogue.admit(cycle)
        stages = self._stages()
        while True:
            with self.options.deadline.enforced(), np.errstate(all="ignore"):
                if next(stages, self) is self:
                    return
            self._progress.show(self.closer.tried, None, f"{len(self.catalogue.inside)} found")
            yield

    def verdict(self, cut_short: StopReason | None = None) -> tuple[StopReason, list[str]]:
        """Return why the search ended, and the sentences that show it."""
        inside, responses = self.catalogue.inside, self._of_responses
        if not (cut_short or self._is_over) or responses is StopReason.WORK_LIMIT:
            cut_short = cut_short or StopReason.WORK_LIMIT
        return judged(
            [self._equilibria.coverage(), self._coverage()],
            cut_short,
            count=len(inside),
            has_continuum=not all(cycle.find.isolated for cycle in inside),
            has_enough=len(inside) >= (self.options.max_solutions or math.inf),
            is_unique=responses is StopReason.UNIQUE and not self._trajectories,
        )

    def follow_guess(self, y: Array) -> Cycle | None:
        """Return the first orbit that the trajectory from a state comes near, if any."""
        if (centre := Centre.at(self.flow, y)) is None:
            return None
        self.closer.sizes = sizes = natural_sizes([centre])
        for steps in (STEPS // 3, STEPS, LONG_STEPS):
            (path,) = integrate(self.flow, y[None], np.array([np.inf]), steps, sizes)
            if (cycle := self.closer.first(path, SHOTS // 8)) or path.has_ended:
                return cycle
        return None

    def _coverage(self) -> Coverage:
        covered, open_ends, goes_on = "", [], ""
        if self._trajectories:
            covered = (
                f"{self._trajectories} trajectories were followed, and {self.closer.tried} of "
                "their near returns tried."
            )
        if self._wandering and math.isinf(self.catalogue.periods[1]):
            open_ends.append(
                "Some trajectories settled on none of these, as on a torus, so an orbit with a "
                f"period above {self._wandering / 2:.3g} would not have shown. Bound the period "
                "with within."
            )
        if periods := dict.fromkeys(f"{period:.4g}" for period in self.closer.unresolved[:5]):
            open_ends.append(
                f"Trajectories closed after the time {', '.join(periods)}, but no mesh made them "
                "accurate. Try a looser tol."
            )
        if self._of_responses is StopReason.UNRESOLVED:
            open_ends.append("A likely response at the forcing's period could not be resolved.")
        if self.catalogue.shortest or self._has_many_saddles:
            goes_on = "Some trajectories are chaotic. " * self._is_chaotic
            goes_on += 'Bound the period, as in within={"period": (0, 10)}.'
        elif self._of_responses is StopReason.MORE_REMAIN:
            goes_on = "The responses at the forcing's period seem to have no end."
        return Coverage(covered, tuple(open_ends), goes_on)

    def _stages(self) -> Iterator[None]:
        flow, catalogue = self.flow, self.catalogue
        if flow.period is None:
            self._equilibria.search(SHOTS, is_repeated=not self._is_brief)
            has_loops = flow.size > 1 and catalogue.ceiling > 0  # On a line, nothing comes back.
        else:
            yield from self._search_responses()
            # Subharmonics need trajectories. At the forcing's period they are a second opinion.
            is_checked = self.options.checks_shooting and not flow.model.program.is_linear
            has_loops = is_checked or catalogue.periods[1] >= 2 * flow.period
        yield
        self._is_over = not has_loops
        going: list[Trajectory] = []
        last_news = 0
        for number in range(1, 1 + MOST_ROUNDS * has_loops):
            count, centres = len(catalogue.inside), centres_of(catalogue, self.closer.sizes)
            if not centres:
                return
            self.closer.sizes = natural_sizes(centres)
            paths = self._trajectories_from(centres, going)
            if not flow.period and not self._is_brief:
                self._equilibria.take(np.array([path.y[-1] for path in paths]))
            yield from self._close(paths)
            if self._needs_longer(going := self._unsettled(paths), number):
                yield from self._close(paths := self._continued(going[:LONG_TRAJECTORIES]))
                going = self._unsettled(paths)
                times = [abs(path.t[-1]) for path in going if self._is_wandering(path)]
                self._wandering = min(times, default=0.0)
            last_news = number if len(catalogue.inside) > count else last_news
            is_rare = any(catalogue.hits[cycle] == 1 for cycle in catalogue.listed if cycle.period)
            patience = max(1 + is_rare, math.ceil(last_news / 2)) if last_news else 2
            if catalogue.shortest and (number >= ENDLESS_ROUNDS or not self._is_chaotic):
                patience = 0
            if self._is_brief or catalogue.has_continuum or number - last_news >= patience:
                self._is_over = True
                return

    def _search_responses(self) -> Iterator[None]:
        """Search at the forcing's own period, as for any BVP."""
        model, ranges = self.dynamics.model(Form(1)), self.options.region.ranges
        known = [cycle.find for cycle in self.catalogue.cycles if cycle.form == Form(1)]
        # The BVP's derivatives are by another variable, so their ranges are applied afterwards.
        region = self.options.region.without(PERIOD, *(key for key in ranges if "'" in key))
        options = replace(self.options, max_solutions=None, region=region)
        search = Search(model, options, self._workers, self._progress)
        for find in search.finds([], known):
            self.catalogue.admit(Cycle(self.dynamics, Form(1), find))
            yield
        self._of_responses = search.reason

    @property
    def _share(self) -> float:
        return min(1.0, max(LARGE_SYSTEM / self.flow.size, 0.2))

    @property
    def _has_room(self) -> bool:
        """Whether there can be chaos, which by Poincaré and Bendixson a plane has no room for."""
        return self.flow.size + bool(self.flow.period) > 2

    @property
    def _has_many_saddles(self) -> bool:
        """Whether unstable orbits abound, as under chaos that no trajectory stays in."""
        catalogue = self.catalogue
        if not self._has_room or math.isfinite(catalogue.periods[1]):
            return False
        return sum(cycle.spectrum.unstable != 0 for cycle in catalogue.orbits) >= MANY_SADDLES

    def _trajectories_from(
        self, centres: Sequence[Centre], going: Sequence[Trajectory]
    ) -> list[Trajectory]:
        """Follow new starts, some backwards in time, and go on with some unsettled trajectories."""
        flow, count = self.flow, int(self._share * TRAJECTORIES)
        starts = draw(flow, centres, self.options.region, count, self._rng)
        senses = np.where((self._rng.random(count) < 0.25) & (not flow.period), -1.0, 1.0)
        for k, path in enumerate(going[: count // 2]):
            starts[k], senses[k] = self._resumed(path), np.sign(path.t[-1])
        return integrate(flow, starts, senses * np.inf, self._steps_for(going), self.closer.sizes)

    def _steps_for(self, going: Sequence[Trajectory]) -> int:
        """Return enough steps for trajectories like these to go twice round the longest orbit."""
        catalogue = self.catalogue
        rates = [len(path.t) / abs(path.t[-1]) for path in going if self._is_steady(path)]
        longest = catalogue.ceiling
        if math.isinf(longest):
            longest = max((cycle.period for cycle in catalogue.orbits), default=0.0)
        return int(np.clip(2.5 * longest * np.median(rates or [0.0]), STEPS, LONG_STEPS // 2))

    def _continued(self, going: Sequence[Trajectory]) -> list[Trajectory]:
        """Follow some trajectories for long enough to show chaos, or a slow orbit."""
        flow, sizes = self.flow, self.closer.sizes
        starts = np.array([self._resumed(path) for path in going])
        spans = np.array([path.t[-1] * np.inf for path in going])
        paths = integrate(flow, starts, spans, LONG_STEPS, sizes, self._has_room)
        for path in filter(self._is_steady, paths):
            growth = np.abs(path.transfer * sizes / sizes[:, None]).max()
            self._is_chaotic |= not growth < CHAOTIC_GROWTH
        if self._is_chaotic and math.isinf(self.catalogue.periods[1]):
            self.catalogue.shortest = SHORTEST_IN_DIAGRAM if self._is_brief else SHORTEST
        return paths

    def _close(self, paths: Sequence[Trajectory]) -> Iterator[None]:
        catalogue, first = self.catalogue, len(self.catalogue.orbits)
        self._trajectories += len(paths)
        count = int(self._share * (BRIEF_SHOTS if self._is_brief else SHOTS))
        for _ in chain([None], self.closer.run(paths, count)):
            most = SHORTEST_IN_DIAGRAM if self._is_brief and self._has_room else MOST_ORBITS
            if math.isinf(catalogue.ceiling) and len(catalogue.orbits) > most:
                catalogue.shortest = most
            yield
            # Under chaos there is no end to them, and that has yet to be looked for.
            is_many = math.isinf(catalogue.ceiling) and len(catalogue.orbits) > first + SHORTEST
            if is_many or catalogue.has_continuum:
                return

    def _resumed(self, path: Trajectory) -> Array:
        """Return a trajectory's last state from which the time may start again at 0."""
        if (period := self.flow.period) is None:
            return np.asarray(path.y[-1])
        return np.asarray(path.at(path.steps_to(path.t[-1:] // period * period))[1][0])

    def _unsettled(self, paths: Sequence[Trajectory]) -> list[Trajectory]:
        """Return those that go on and are at no known orbit, the least changed in extent first."""
        going = [path for path in paths if not path.has_ended and len(path.t) > 8]
        ends = np.array([self._resumed(path) for path in going]).reshape(-1, 1, self.flow.size)
        extents = np.array([_halves(path)[1] for path in going]).reshape(ends.shape)
        is_known = self.catalogue.recognises(ends, scale_of(extents, self.closer.sizes))
        return sorted((path for k, path in enumerate(going) if not is_known[k]), key=self._drift)

    def _drift(self, path: Trajectory) -> float:
        """Return |log| of the ratio of the extents of a trajectory's two halves."""
        early, late = (np.array(_halves(path)) / self.closer.sizes).max(axis=1)
        return float(np.nan_to_num(abs(np.log(late / early)), nan=np.inf))

    def _is_steady(self, path: Trajectory) -> bool:
        return not path.has_ended and self._drift(path) < 0.2

    def _is_wandering(self, path: Trajectory) -> bool:
        """Whether it is steady, and not a slow spiral, whose extent keeps changing one way."""
        parts = np.array_split(path.y / self.closer.sizes, 5)
        extents = [np.ptp(part, axis=0).sum() for part in parts]
        return self._is_steady(path) and len({*np.sign(np.diff(extents))}) > 1

    def _needs_longer(self, going: Sequence[Trajectory], number: int) -> bool:
        """Whether trajectories may be chaotic, or on orbits too long for them to have shown."""
        catalogue = self.catalogue
        if not going or number > 2 or catalogue.shortest or catalogue.has_continuum:
            return False
        if math.isinf(catalogue.ceiling) and self._is_brief:
            return self._has_room and any(map(self._is_steady, going))
        if math.isinf(catalogue.ceiling):
            return number == 1 or self._wandering > 0
        longest = max(abs(path.t[-1]) for path in going[:LONG_TRAJECTORIES])
        return bool(longest < 2 * catalogue.ceiling)


def shifts_of(dynamics: Dynamics, region: Region) -> Periods | None:
    """Return the shifts such as 2π that leave the equation as it is, and the region too."""
    model = dynamics.model(Form(1) if dynamics.is_forced else EQUILIBRIUM)
    if model.program.is_linear or not has_angles(model):
        return None
    return periods_of(model, Scales.of(model), region)


def _halves(path: Trajectory) -> tuple[Array, Array]:
    middle = len(path.t) // 2
    return np.ptp(path.y[:middle], axis=0), np.ptp(path.y[middle:], axis=0)
