"""The search for equilibria and orbits: the BVP search, and rounds of trajectories."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fextend._orbits import loops
from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._orbits.equilibria import blind_starts, roots
from fextend._orbits.returns import Returns, Shot, closed, near_returns, scale_of
from fextend._orbits.starts import Centre, draw, natural_sizes
from fextend._orbits.trajectories import ROUGH, Trajectory, integrate
from fextend._progress import Progress
from fextend._refine.outcome import INDISTINCT, Flaw, Miss
from fextend._region import Region
from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form
from fextend._results.solutions import StopReason
from fextend._search.options import Options
from fextend._search.periods import Periods, periods_of
from fextend._search.report import final_reason
from fextend._search.scales import Scales
from fextend._search.search import Search
from fextend._types import Array
from fextend._workers import Workers

# A round follows so many trajectories for so many steps, and closes so many near returns. There
# are fewer of both in a system so large that a step's arithmetic outweighs its overhead.
TRAJECTORIES, STEPS, SHOTS, LARGE_SYSTEM = 96, 400, 192, 8
# Some of those that have not settled go on for this long. One whose neighbours move away by the
# factor while it stays bounded is chaotic: a shear would give about the number of its loops.
LONG_TRAJECTORIES, LONG_STEPS, CHAOTIC_GROWTH = 8, 3000, 1e6
# With no bound on the period, so many orbits are listed under chaos, and otherwise at most.
SHORTEST, MOST_ORBITS = 12, 48
MOST_ROUNDS = 40
# A round refines no more shots than this in vain, as beside a fold or a weak focus.
MOST_IN_VAIN = 6
# A shot is taken for a known orbit within this share of its extent and its period.
SAME_SHOT = 100 * ROUGH
STEPS_IN_PANEL = 24


class _Trail(NamedTuple):
    """States along a loop that has been tried, and the orbit that came of it."""

    period: float
    states: Array
    cycle: Cycle | None


@dataclass
class Coverage:
    """What a search did, and what it left open."""

    trajectories: int = 0
    shots: int = 0
    longest: float = 0.0  # The time for which most of the last trajectories were followed.
    is_chaotic: bool = False
    is_wandering: bool = False  # Some trajectory settled on nothing that is listed.
    unresolved: list[float] = field(default_factory=list)  # The periods of shots that failed.
    of_bvp: StopReason | None = None  # The verdict on equilibria, or on the forcing's own period.


class OrbitSearch:
    """Finds equilibria and orbits into ``cycles``, where they stay however the search ends.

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
        self.cycles: list[Cycle] = []
        self.hits: dict[Cycle, int] = {}
        self.guessed: list[Cycle] = []
        self.coverage = Coverage()
        self.shifts: Periods | None = None
        self.periods = period_range(options.region, self.flow.period)
        self._workers, self._progress, self._is_brief = workers, progress, is_brief
        self._rng = np.random.default_rng(options.seed)
        self._inside: list[Cycle] = []
        self._trails: list[_Trail] = []
        self._sizes = np.ones(self.flow.size)
        self._is_over = False

    def run(self, known: Sequence[Cycle] = ()) -> Iterator[Cycle]:
        """Yield each solution in the region that is not yet known, as it turns up."""
        for cycle in known:
            self.admit(cycle)
        with self.options.deadline.enforced(), np.errstate(all="ignore"):
            self._find_shifts()
            self._search_responses() if self.dynamics.is_forced else self._search_equilibria()
        told, rounds = len(known), self._rounds()
        while True:
            yield from (cycle for cycle in self.cycles[told:] if cycle in self._inside)
            told = len(self.cycles)
            with self.options.deadline.enforced(), np.errstate(all="ignore"):
                if not next(rounds, False):
                    return

    @property
    def listed(self) -> list[Cycle]:
        """The solutions in the region: those from guesses, and then the simplest that count."""
        rest = sorted((c for c in self._inside if c not in self.guessed), key=_simplicity)
        cycles = [c for c in self.guessed if c in self._inside]
        cycles += [cycle for cycle in rest if cycle.period <= self.ceiling * (1 + 1e-9)]
        return cycles[: self.options.max_solutions]

    @property
    def ceiling(self) -> float:
        """The longest period that still counts."""
        periods, wanted = sorted(cycle.period for cycle in self._inside), self.options.max_solutions
        if wanted is None and math.isinf(self.periods[1]) and self.coverage.is_chaotic:
            wanted = periods.count(0.0) + SHORTEST
        return periods[wanted - 1] if wanted and len(periods) >= wanted else self.periods[1]

    @property
    def reason(self) -> StopReason:
        """The verdict of a search that has ended by itself."""
        coverage, is_unbounded = self.coverage, math.isinf(self.periods[1])
        if not all(cycle.find.isolated for cycle in self._inside):
            return StopReason.NOT_ISOLATED
        if len(self._inside) >= (self.options.max_solutions or math.inf):
            return StopReason.MAX_SOLUTIONS
        if is_unbounded and (coverage.is_chaotic or self._count > MOST_ORBITS):
            return StopReason.MORE_REMAIN
        if coverage.of_bvp in (
            StopReason.MORE_REMAIN,
            StopReason.UNRESOLVED,
            StopReason.WORK_LIMIT,
        ):
            return coverage.of_bvp
        if not self._is_over:
            return StopReason.WORK_LIMIT
        if coverage.unresolved:
            return StopReason.UNRESOLVED
        if not self._inside:
            return StopReason.NONE_FOUND
        is_unique = coverage.of_bvp is StopReason.UNIQUE and not coverage.trajectories
        return StopReason.UNIQUE if is_unique else StopReason.SATURATED

    def admit(self, cycle: Cycle) -> Cycle:
        """Count a solution, and return the one that stands for it. One stands for all continua."""
        for known in self.cycles:
            is_alike = bool(known.period) == bool(cycle.period) and known in self._inside
            if known.is_same(cycle) or (
                is_alike and not (known.find.isolated or cycle.find.isolated)
            ):
                self.hits[known] += 1
                return known
        self.cycles.append(cycle)
        self.hits[cycle] = 1
        if is_inside(cycle, self.options.region):
            self._inside.append(cycle)
        if cycle.period:
            self._trails.append(_Trail(cycle.period, cycle.states(96), cycle))
        return cycle

    def follow_guess(self, y: Array) -> Cycle | None:
        """Return the first orbit that the trajectory from a state comes near, if any."""
        if (centre := Centre.at(self.flow, y)) is None:
            return None
        self._sizes = natural_sizes([centre])
        for steps in (STEPS // 4, STEPS, LONG_STEPS):
            (path,) = integrate(self.flow, y[None], np.array([np.inf]), steps, self._sizes)
            returns = near_returns(self.flow, [path], self._sizes, self.periods)
            for chosen in (slice(1), slice(1, SHOTS // 8)):
                some = Returns(*(column[chosen] for column in returns))
                for shot in sorted(closed(self.flow, some, self._sizes), key=_promise)[:2]:
                    cycle = self._refined(shot)
                    if isinstance(cycle, Cycle) and is_inside(cycle, self.options.region):
                        return cycle
            if path.has_ended:
                break
        return None

    @property
    def _count(self) -> int:
        return sum(cycle.period > 0 for cycle in self._inside)

    def _find_shifts(self) -> None:
        """Look for shifts such as 2π that leave the equation as it is, and the region too."""
        model = self.dynamics.model(Form(1) if self.dynamics.is_forced else EQUILIBRIUM)
        shifts = None if model.program.is_linear else periods_of(model, Scales.of(model))
        limits = [self.options.region.limits(row) for row in shifts.leaders] if shifts else []
        self.shifts = None if np.isfinite(limits).any() else shifts

    def _search_responses(self) -> None:
        """Search at the forcing's own period, as for any BVP."""
        model, ranges = self.dynamics.model(Form(1)), self.options.region.ranges
        known = [cycle.find for cycle in self.cycles if cycle.form == Form(1)]
        if self._is_brief and not model.program.is_linear and known:
            return
        # The BVP's derivatives are by another variable, so their ranges are applied afterwards.
        region = self.options.region.without(PERIOD, *(key for key in ranges if "'" in key))
        options = replace(self.options, max_solutions=None, region=region)
        search = Search(model, options, self._workers, self._progress)
        for find in search.finds([], known):
            self.admit(Cycle(self.dynamics, Form(1), find))
        self.coverage.of_bvp = final_reason(search.tally, search.reason)

    def _search_equilibria(self) -> None:
        """Start blindly and around those that are known, until that brings no other."""
        flow, count = self.flow, -1
        while count < len(self.cycles):
            count, starts = len(self.cycles), blind_starts(flow, SHOTS, self._rng)
            if centres := self._centres():
                states = draw(flow, centres, self.options.region, SHOTS, self._rng)
                starts = np.vstack([starts, flow.unknowns(np.zeros(SHOTS), states)])
            self._take_roots(starts)
            if (self._is_brief and count) or self.coverage.of_bvp is StopReason.MORE_REMAIN:
                return

    def _take_roots(self, starts: Array) -> None:
        """Refine the equilibria that some values of the unknowns lead to."""
        for values, runs, is_singular in zip(*roots(self.flow, starts), strict=True):
            values = values + (self.shifts.turns(values) if self.shifts else 0)
            rest = [cycle for cycle in self.cycles if not cycle.period]
            like = [c for c in rest if (abs(c.loop.series[:, 0, 0] - values) <= c.margins).all()]
            like += [c for c in rest if is_singular and not c.find.isolated and c in self._inside]
            if like:
                self.hits[like[0]] += runs
            elif not self._may_hold(self.flow.state_at_rest(values)[None], 0.0) and len(rest) > 8:
                continue
            elif sum(cycle in self._inside for cycle in rest) >= MOST_ORBITS:
                self.coverage.of_bvp = StopReason.MORE_REMAIN
            elif isinstance(outcome := self.dynamics.equilibrium(values, self.options.tol), Cycle):
                self.hits[self.admit(outcome)] += runs - 1
            elif not is_singular:
                self.coverage.of_bvp = StopReason.UNRESOLVED

    def _rounds(self) -> Iterator[bool]:
        """Yield after each new solution, until rounds have long brought none."""
        flow, coverage, last_news = self.flow, self.coverage, 0
        # A linear problem has subharmonics only in a continuum, which multipliers show.
        is_solved = (
            flow.period and flow.model.program.is_linear and self.periods[1] < 2 * flow.period
        )
        if is_solved or not self.ceiling or self._has_no_loops:
            self._is_over = True
            return
        share = min(1.0, max(LARGE_SYSTEM / flow.size, 0.2))
        going: list[Trajectory] = []
        for number in range(1, MOST_ROUNDS + 1):
            count, centres = len(self._inside), self._centres()
            if not centres:
                return
            self._sizes = natural_sizes(centres)
            starts = draw(flow, centres, self.options.region, int(share * TRAJECTORIES), self._rng)
            senses = np.where((self._rng.random(len(starts)) < 0.25) & (not flow.period), -1.0, 1.0)
            for k, path in enumerate(going[: len(starts) // 2]):
                starts[k], senses[k] = self._resumed(path), np.sign(path.t[-1])
            paths = integrate(flow, starts, senses * np.inf, STEPS, self._sizes)
            if not flow.period and not self._is_brief:
                ends = np.array([path.y[-1] for path in paths])
                self._take_roots(flow.unknowns(np.zeros(len(ends)), ends))
                yield True
            yield from self._close(paths, int(share * SHOTS))
            going = self._unsettled(paths)
            if not self._has_continuum and self._needs_longer(going, number):
                going = going[:LONG_TRAJECTORIES]
                starts = np.array([self._resumed(path) for path in going])
                spans = np.array([path.t[-1] * np.inf for path in going])
                paths = integrate(flow, starts, spans, LONG_STEPS, self._sizes, True)
                coverage.is_chaotic |= any(map(self._is_chaotic, paths))
                yield from self._close(paths, int(share * SHOTS))
                going = self._unsettled(paths)
                coverage.is_wandering = any(map(self._is_steady, going))
            last_news = number if len(self._inside) > count else last_news
            is_rare = any(self.hits[cycle] == 1 for cycle in self.listed if cycle.period)
            patience = max(1 + is_rare, math.ceil(last_news / 2)) if last_news else 2
            is_endless = math.isinf(self.periods[1]) and self._count > MOST_ORBITS
            if (
                self._is_brief
                or self._has_continuum
                or is_endless
                or number - last_news >= patience
            ):
                self._is_over = True
                return

    @property
    def _has_no_loops(self) -> bool:
        """On a line, an autonomous flow cannot come back."""
        return self.flow.size == 1 and self.flow.period is None

    @property
    def _has_continuum(self) -> bool:
        return any(cycle.period and not cycle.find.isolated for cycle in self._inside)

    def _centres(self) -> list[Centre]:
        """Return the equilibria or responses, and the smallest and largest orbits."""
        flow = self.flow
        points = [c.states(1)[0] for c in self.cycles if flow.period or not c.period]
        centres = [centre for y in points[:MOST_ORBITS] if (centre := Centre.at(flow, y))]
        for level in (0.0, 1.0):
            if not centres and (centre := Centre.at(flow, np.full(flow.size, level))):
                centres = [centre]
        orbits = [t.states for t in self._trails if t.cycle in self._inside and not flow.period]
        orbits.sort(key=lambda states: (np.ptp(states, axis=0) / self._sizes).max())
        return centres + [Centre.of_loop(states) for states in orbits[:1] + orbits[1:][-1:]]

    def _resumed(self, path: Trajectory) -> Array:
        """Return a trajectory's last state from which the time may start again at 0."""
        if (period := self.flow.period) is None:
            return np.asarray(path.y[-1])
        return np.asarray(path.at(path.steps_to(path.t[-1:] // period * period))[1][0])

    def _unsettled(self, paths: Sequence[Trajectory]) -> list[Trajectory]:
        """Return those that go on and are at no known orbit, the least changed in extent first."""
        going = [path for path in paths if not path.has_ended and len(path.t) > 8]
        ends = np.array([[self._resumed(path)] for path in going]).reshape(-1, 1, self.flow.size)
        scales = scale_of(np.array([_halves(p)[1] for p in going]).reshape(ends.shape), self._sizes)
        is_free = np.ones(len(going), bool)
        for trail in self._trails:
            if trail.cycle:
                is_free &= ~(self._distances(trail, ends, scales) < SAME_SHOT)
        return sorted((path for k, path in enumerate(going) if is_free[k]), key=self._drift)

    def _drift(self, path: Trajectory) -> float:
        """Return |log| of the ratio of the extents of a trajectory's two halves."""
        early, late = (np.array(_halves(path)) / self._sizes).max(axis=1)
        return float(np.nan_to_num(abs(np.log(late / early)), nan=np.inf))

    def _is_steady(self, path: Trajectory) -> bool:
        return not path.has_ended and self._drift(path) < 0.2

    def _is_chaotic(self, path: Trajectory) -> bool:
        growth = np.abs(path.transfer * self._sizes / self._sizes[:, None]).max()
        has_room = self.flow.size + bool(self.flow.period) > 2  # By Poincaré and Bendixson.
        return has_room and self._is_steady(path) and not growth < CHAOTIC_GROWTH

    def _needs_longer(self, going: Sequence[Trajectory], number: int) -> bool:
        """Whether trajectories may be on orbits that are too long for them to have shown."""
        if not going or number > 2 or self.coverage.is_chaotic:
            return False
        if math.isinf(self.ceiling):
            return not self._is_brief and (number == 1 or self.coverage.is_wandering)
        return bool(max(abs(path.t[-1]) for path in going[:LONG_TRAJECTORIES]) < 2 * self.ceiling)

    def _close(self, paths: Sequence[Trajectory], count: int) -> Iterator[bool]:
        """Close the best near returns, and refine those that are new, the shortest first."""
        flow, coverage, sizes = self.flow, self.coverage, self._sizes
        returns = near_returns(flow, paths, sizes, (self.periods[0], self.ceiling)).best(count)
        shots = sorted(closed(flow, returns, sizes), key=_promise)
        coverage.trajectories += len(paths)
        coverage.shots += len(returns.spans)
        times = [abs(path.t[-1]) for path in paths if not path.has_ended]
        coverage.longest = max(coverage.longest, float(np.median(times or [0.0])))
        if not shots:
            return
        shots = [self._nearest_zero(shot) for shot in shots]
        periods = np.array([shot.period for shot in shots])
        points = np.array([self._marks(shot) for shot in shots])
        scales = scale_of(np.array([[shot.path.extent] for shot in shots]), sizes)
        is_new, seen, in_vain, first = np.ones(len(shots), bool), 0, 0, self._count
        for k, shot in enumerate(shots):
            for trail in self._trails[seen:]:
                turns = np.maximum(np.round(periods / trail.period), 1)
                is_like = is_new & (np.abs(periods / (turns * trail.period) - 1) < SAME_SHOT)
                is_like[is_like] = (
                    self._distances(trail, points[is_like], scales[is_like]) < SAME_SHOT
                )
                is_new &= ~is_like
                if trail.cycle:
                    self.hits[trail.cycle] += int(is_like.sum())
            seen = len(self._trails)
            if (
                not is_new[k]
                or not self._may_count(shot)
                or (shot.is_soft and in_vain > MOST_IN_VAIN)
            ):
                continue
            is_new[k], before, outcome = False, len(self.cycles), self._refined(shot)
            cycle = self.admit(outcome) if isinstance(outcome, Cycle) else None
            self._trails.append(_Trail(shot.period, self._trace(shot), cycle))
            in_vain += len(self.cycles) == before or cycle not in self._inside
            if isinstance(outcome, Miss) and (outcome.flaw is not Flaw.NOT_A_SOLUTION):
                coverage.unresolved.append(shot.period)
            self._progress.show(coverage.shots, None, f"{len(self._inside)} found")
            yield True
            # Under chaos there is no end to them, and that has yet to be looked for.
            if self._has_continuum or (math.isinf(self.ceiling) and self._count > first + SHORTEST):
                return

    def _may_count(self, shot: Shot) -> bool:
        """Whether a shot is in the region, as far as its error lets one tell."""
        slack = 10 * SAME_SHOT
        if not self.periods[0] * (1 - slack) <= shot.period <= self.ceiling * (1 + slack):
            return False
        return self._may_hold(shot.path.y, slack * scale_of(shot.path.extent, self._sizes))

    def _may_hold(self, y: Array, margin: Array | float) -> bool:
        limits = [self.options.region.limits(jet.unknown, jet.order) for jet in self.flow.jets]
        (low, high), margin = np.transpose(limits), margin + INDISTINCT * np.abs(y)
        return bool(((y >= low - margin) & (y <= high + margin)).all())

    def _refined(self, shot: Shot) -> Cycle | Miss:
        """Refine a shot. If that fails, a thin layer may need to be placed more closely first."""
        outcome = self._refined_as_it_is(shot)
        if isinstance(outcome, Cycle):
            return outcome
        path = shot.path
        again = Returns(path.y[:1], path.t[-1:], np.array([len(path.t)]), *np.zeros((2, 1)))
        for better in closed(self.flow, again, self._sizes, ROUGH**2):
            outcome = self._refined_as_it_is(better)
            if isinstance(outcome, Miss) and outcome.flaw is Flaw.NOT_A_SOLUTION:
                return Miss(Flaw.UNRESOLVED)
        return outcome

    def _refined_as_it_is(self, shot: Shot) -> Cycle | Miss:
        flow, path, period = self.flow, shot.path, shot.period
        start = min(path.t[-1], 0.0)

        def unknowns(s: Array) -> Array:
            return flow.unknowns(*path.at(path.steps_to(start + period * s))).T

        loop = loops.interpolated(unknowns, np.unique((path.t - start) / period), 4)
        sizes = np.append(self._sizes, np.abs(loop.series).max(axis=(1, 2)))[flow.values]
        sizes = np.where(sizes > 0, sizes, sizes.max())
        margins = SAME_SHOT * scale_of(loops.ranges(loop), sizes)
        panels = math.ceil(len(path.t) * (shot.tol / ROUGH) ** 0.25 / STEPS_IN_PANEL)
        return self.dynamics.refined(loop, period, panels, margins, sizes, self.options.tol)

    def _nearest_zero(self, shot: Shot) -> Shot:
        """Return the copy nearest zero, if shifts such as 2π leave the equation as it is."""
        if self.shifts is None:
            return shot
        flow, path = self.flow, shot.path
        t, y = path.at(path.steps_to(path.t[-1] * np.arange(0.5, 64) / 64))
        shift = np.zeros(flow.size + len(flow.orders))
        shift[flow.values] = self.shifts.turns(flow.unknowns(t, y).mean(axis=0))
        return replace(shot, path=replace(path, y=path.y + shift[: flow.size]))

    def _marks(self, shot: Shot) -> Array:
        """Return the few states by which a shot is recognised."""
        path = shot.path
        return path.y[np.linspace(0, len(path.t) - 1, 1 if self.flow.period else 6).astype(int)]

    def _trace(self, shot: Shot) -> Array:
        """Return a shot's states as ``Cycle.states`` would."""
        path, period = shot.path, self.flow.period
        if period is None:
            return path.at(np.arange(4 * len(path.t) - 3) / 4)[1]
        return path.at(path.steps_to(period * np.arange(round(shot.period / period) + 1)))[1]

    def _distances(self, trail: _Trail, points: Array, scales: Array) -> Array:
        """Return for each row of points how far the farthest is from a trail."""
        distances = np.empty(len(points))
        for k, (row, scale) in enumerate(zip(points, scales, strict=True)):
            offsets = (row[:, None] - trail.states[:-1]) / scale
            if self.flow.period is None:  # Between its states the trail is a chord.
                chords = np.diff(trail.states, axis=0) / scale
                along = (offsets * chords).sum(axis=2) / ((chords**2).sum(axis=1) + 1e-300)
                offsets -= np.clip(along, 0, 1)[:, :, None] * chords
            distances[k] = np.abs(offsets).max(axis=2).min(axis=1).max()
        return distances


def period_range(region: Region, forcing: float | None) -> tuple[float, float]:
    """Return the periods that are wanted. Unless it says otherwise, that is the forcing's alone."""
    low, high = region.ranges.get(PERIOD, (0.0, forcing or math.inf))
    return max(low, 0.0), high


def is_inside(cycle: Cycle, region: Region) -> bool:
    """Whether a solution is in a region. An equilibrium has every period."""
    functions, numbers = cycle.in_time, {PERIOD: cycle.period} if cycle.period else {}
    errors = cycle.find.errors[: len(functions.series)]
    return bool((region.margins(functions, np.zeros(0), numbers, errors) >= 0).all())


def _halves(path: Trajectory) -> tuple[Array, Array]:
    middle = len(path.t) // 2
    return np.ptp(path.y[:middle], axis=0), np.ptp(path.y[middle:], axis=0)


def _promise(shot: Shot) -> tuple[int, float]:
    return round(10 * math.log(shot.period)), shot.gap


def _simplicity(cycle: Cycle) -> tuple[float, ...]:
    """Order by period, then by size, then by value. Rounding lets mirror images tie."""
    values = cycle.loop(np.arange(0.5, 64) / 64)
    spread = values.std(axis=1).max() * (cycle.period > 0)
    size = np.linalg.norm(values) * (not cycle.period)
    return float(f"{cycle.period:.7e}"), float(f"{spread + size:.2e}"), *-values.mean(axis=1)
