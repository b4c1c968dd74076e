"""The search for equilibria and orbits: the BVP search, and then rounds of trajectories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from fextend._clock import Deadline
from fextend._orbits.catalogue import STATES_IN_PANEL, Catalogue
from fextend._orbits.closing import Closer
from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._orbits.equilibria import Equilibria
from fextend._orbits.starts import Centre, centres_of, natural_sizes
from fextend._orbits.swarm import LONG_STEPS, LONG_TRAJECTORIES, STEPS, Swarm
from fextend._orbits.trajectories import Trajectory, integrate
from fextend._progress import Progress
from fextend._refine.tolerances import PATIENCE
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

# A round follows so many trajectories, and closes so many near returns: in solve, and in a diagram.
TRAJECTORIES, SHOTS, BRIEF_SHOTS = 96, 192, 48
# There are fewer in a system so large that a step's arithmetic outweighs its overhead.
LARGE_SYSTEM = 8
# With no bound on the period, so many orbits are listed under chaos: by solve, and in a diagram.
SHORTEST, SHORTEST_IN_DIAGRAM = 12, 6
# So many orbits, or so many unstable ones off the plane, are taken for an endless list too.
MOST_ORBITS, MANY_SADDLES = 48, 5
SADDLES_ESCAPE = "An orbit that is very unstable both forwards and backwards in time may be missed."
# With no time limit there are so many rounds at most, and so many to fill a list under chaos.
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
        self._swarm = Swarm(self.catalogue, self._rng)
        self._cut_short: StopReason | None = StopReason.WORK_LIMIT  # Until it has run its course.
        self._has_no_start = False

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
        if responses is StopReason.WORK_LIMIT:
            cut_short = cut_short or responses
        return judged(
            [self._equilibria.coverage(), self._coverage()],
            cut_short or self._cut_short,
            count=len(inside),
            has_continuum=not all(cycle.find.isolated for cycle in inside),
            has_enough=len(inside) >= (self.options.max_solutions or math.inf),
            is_unique=responses is StopReason.UNIQUE and not self._swarm.count,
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
        swarm, closer, covered, open_ends, goes_on = self._swarm, self.closer, "", [], ""
        if swarm.count:
            covered = (
                f"{swarm.count} trajectories were followed, and {closer.tried} of their near "
                "returns tried."
            )
        if self.flow.leaves_the_plane:
            covered += f" {SADDLES_ESCAPE}"
        if closer.in_vain:
            covered += (
                f" Loops with a period of about {_listed(closer.in_vain, 2)} nearly close but gave "
                "nothing new, as by a weak focus or a fold, where a faint orbit or one of a close "
                "pair may be missed."
            )
        if self._has_no_start:
            open_ends.append("No state was found at which the equation is finite; give a guess.")
        if swarm.wandering and math.isinf(self.catalogue.periods[1]):
            open_ends.append(
                "Some trajectories settled on none of these, as on a torus, so an orbit with a "
                f"period above {swarm.wandering / 2:.3g} would not have shown. Bound the period "
                "with within."
            )
        if closer.unresolved:
            open_ends.append(
                f"Trajectories closed after the time {_listed(closer.unresolved, 4)}, but no mesh "
                "made them accurate. Try a looser tol."
            )
        if self._of_responses is StopReason.UNRESOLVED:
            open_ends.append("A likely response at the forcing's period could not be resolved.")
        if self.catalogue.shortest or self._has_many_saddles:
            goes_on = "Some trajectories are chaotic. " * swarm.is_chaotic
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
            is_checked = self.options.is_thorough and not flow.model.program.is_linear
            has_loops = is_checked or catalogue.periods[1] >= 2 * flow.period
        yield
        number = last_news = 0
        while has_loops and not self._has_no_start:
            number, count = number + 1, len(catalogue.inside)
            if number > MOST_ROUNDS and self.options.deadline == Deadline():
                return
            yield from self._round(number)
            last_news = number if len(catalogue.inside) > count else last_news
            if self._is_done(number, last_news):
                break
        if self._swarm.count and self.flow.leaves_the_plane and not self._is_brief:
            yield from self._between_attractors()
        self._cut_short = None

    def _between_attractors(self) -> Iterator[None]:
        """Look for the saddle orbits that part two basins, which neither sense of time reaches."""
        catalogue = self.catalogue
        stable = [c for c in catalogue.inside if c.find.isolated and c.spectrum.unstable == 0]
        for pair in islice(pairwise(stable), PATIENCE * (not catalogue.has_continuum)):
            edge = self._swarm.along_edge(*(cycle.states(STATES_IN_PANEL // 4) for cycle in pair))
            yield from self._close([*chain(*edge)])

    def _round(self, number: int) -> Iterator[None]:
        swarm, catalogue = self._swarm, self.catalogue
        if not (centres := centres_of(catalogue, swarm.sizes)):
            self._has_no_start = True
            return
        paths = swarm.start(centres, int(self._share * TRAJECTORIES))
        self.closer.sizes = swarm.sizes
        if not self.flow.period and not self._is_brief:
            self._equilibria.take(np.array([path.y[-1] for path in paths]))
        yield from self._close(paths)
        swarm.review(paths)
        if self._needs_longer(number):
            paths = swarm.go_on()
            if swarm.is_chaotic and math.isinf(catalogue.periods[1]):
                catalogue.shortest = SHORTEST_IN_DIAGRAM if self._is_brief else SHORTEST
            yield from self._close(paths)
            swarm.review(paths, are_long=True)

    def _is_done(self, rounds: int, last_news: int) -> bool:
        """Whether the rounds since the last new solution are half as many as those before."""
        catalogue = self.catalogue
        is_filling = math.isinf(catalogue.ceiling) and rounds >= ENDLESS_ROUNDS
        if catalogue.shortest and (is_filling or not self._swarm.is_chaotic):
            return True
        rarest = min((catalogue.hits[c] for c in catalogue.listed if c.period), default=math.inf)
        patience = max(1 + (rarest == 1), math.ceil(last_news / 2)) if last_news else 2
        # Of many orbits, the least likely is met far less often than the rest.
        patience = max(patience, min(len(catalogue.orbits), SHORTEST) // 3 * (1 + (rarest < 4)))
        return self._is_brief or catalogue.has_continuum or rounds - last_news >= patience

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
    def _has_many_saddles(self) -> bool:
        """Whether unstable orbits abound, as under chaos that no trajectory stays in."""
        catalogue = self.catalogue
        if not self.flow.leaves_the_plane or math.isfinite(catalogue.periods[1]):
            return False
        return sum(cycle.spectrum.unstable != 0 for cycle in catalogue.orbits) >= MANY_SADDLES

    def _close(self, paths: Sequence[Trajectory]) -> Iterator[None]:
        catalogue, first = self.catalogue, len(self.catalogue.orbits)
        count = int(self._share * (BRIEF_SHOTS if self._is_brief else SHOTS))
        most = SHORTEST_IN_DIAGRAM if self._is_brief and self.flow.leaves_the_plane else MOST_ORBITS
        for _ in chain([None], self.closer.run(paths, count)):
            if math.isinf(catalogue.ceiling) and len(catalogue.orbits) > most:
                catalogue.shortest = most
            yield
            # With so many new at once, chaos is tested for before more are refined.
            is_many = math.isinf(catalogue.ceiling) and len(catalogue.orbits) > first + SHORTEST
            if is_many or catalogue.has_continuum:
                return

    def _needs_longer(self, number: int) -> bool:
        """Whether trajectories may be chaotic, or on orbits too long for them to have shown."""
        catalogue, swarm = self.catalogue, self._swarm
        if not swarm.going or number > 2 or catalogue.shortest or catalogue.has_continuum:
            return False
        if math.isfinite(catalogue.ceiling):
            longest = max(abs(path.t[-1]) for path in swarm.going[:LONG_TRAJECTORIES])
            return bool(longest < 2 * catalogue.ceiling)
        if self._is_brief:
            return self.flow.leaves_the_plane and bool(swarm.steady)
        return number == 1 or swarm.wandering > 0


def shifts_of(dynamics: Dynamics, region: Region) -> Periods | None:
    """Return the shifts such as 2π that leave the equation as it is, and the region too."""
    model = dynamics.model(Form(1) if dynamics.is_forced else EQUILIBRIUM)
    if model.program.is_linear or not has_angles(model):
        return None
    return periods_of(model, Scales.of(model), region)


def _listed(periods: Sequence[float], digits: int) -> str:
    return ", ".join([*dict.fromkeys(f"{period:.{digits}g}" for period in sorted(periods))][:4])
