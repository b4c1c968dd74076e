"""From the near returns of trajectories to verified orbits in the catalogue."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fextend._orbits import loops
from fextend._orbits.catalogue import SAME_LOOP, Catalogue, Trail
from fextend._orbits.dynamics import Cycle
from fextend._orbits.returns import ALIKE, NEAR, Returns, near_returns, scale_of
from fextend._orbits.shots import CLOSED, SOFT, Shot, closed
from fextend._orbits.trajectories import ROUGH, Trajectory
from fextend._refine.outcome import Flaw, Miss
from fextend._refine.tolerances import PATIENCE
from fextend._search.periods import Periods
from fextend._types import Array

STEPS_IN_PANEL = 24
# So many returns that have all but closed go first. Most of the others then prove to be the same.
SETTLED = 8
# A shot is recognised by so many of its states.
MARKS = 6
# The tolerance of a second shot, which places a thin layer to within its width.
TIGHT = 2e-7


class Closer:
    """Closes returns and refines them. ``sizes`` are natural for the entries of the state.

    ``unresolved`` holds the periods of the loops that closed but gave no orbit.
    """

    def __init__(self, catalogue: Catalogue, shifts: Periods | None) -> None:
        self.catalogue, self.flow, self.shifts = catalogue, catalogue.flow, shifts
        self.sizes = np.ones(self.flow.size)
        self.tried = 0
        self.unresolved: list[float] = []
        self.in_vain: list[float] = []  # The periods of soft loops that gave nothing new.

    def run(self, paths: Sequence[Trajectory], count: int) -> Iterator[None]:
        """Close so many of the best returns, and yield after each refinement."""
        catalogue, flow = self.catalogue, self.flow
        returns = near_returns(flow, paths, self.sizes, (catalogue.periods[0], catalogue.ceiling))
        is_idle = (returns.gaps < SOFT) & self._is_idle(np.abs(returns.spans))
        returns, since = returns.some(~is_idle).best(count), 0
        self.tried += len(returns.spans)
        for is_first in (True, False):
            points, spans = returns.starts[:, None], np.abs(returns.spans)
            returns = returns.some(~catalogue.recognises(points, returns.scales, spans, since))
            since, chosen = len(catalogue.trails), np.arange(len(returns.spans))
            if is_first:
                chosen = chosen[returns.gaps < CLOSED * ROUGH][:SETTLED]
            yield from self._refine_new(closed(flow, returns.some(chosen), self.sizes))

    def first(self, path: Trajectory, count: int) -> Cycle | None:
        """Return the orbit in the region that a trajectory comes nearest to, if any."""
        returns = near_returns(self.flow, [path], self.sizes, self.catalogue.periods)
        outcomes = self._attempts(path, returns, count)
        return next((c for c in outcomes if isinstance(c, Cycle) and self.catalogue.holds(c)), None)

    def _attempts(self, path: Trajectory, returns: Returns, count: int) -> Iterator[Cycle | Miss]:
        if len(returns.gaps) and returns.gaps[0] < NEAR / 3 and self.flow.period is None:
            yield self._refined_as_it_is(Shot.of(path, returns.some(slice(1))))
        for chosen in (slice(1), slice(1, count)):
            shots = closed(self.flow, returns.some(chosen), self.sizes)
            yield from map(self._refined, sorted(shots, key=_by_period_then_gap)[:2])

    def _refine_new(self, shots: list[Shot]) -> Iterator[None]:
        """Refine the shots that are on no known trail, the shortest first."""
        if not shots:
            return
        catalogue, shots = (
            self.catalogue,
            sorted(map(self._nearest_zero, shots), key=_by_period_then_gap),
        )
        periods = np.array([shot.period for shot in shots])
        points = np.array([self._marks(shot) for shot in shots])
        scales = scale_of(np.array([shot.path.extent for shot in shots]), self.sizes)
        is_new, seen = np.ones(len(shots), bool), 0
        for k, shot in enumerate(shots):
            if seen < len(catalogue.trails):
                known = catalogue.recognises(points[is_new], scales[is_new], periods[is_new], seen)
                is_new[is_new], seen = ~known, len(catalogue.trails)
            is_idle = shot.is_soft and self._is_idle(periods[k : k + 1])[0]
            if is_idle or not (is_new[k] and self._may_count(shot)):
                continue
            is_new[k], before, outcome = False, len(catalogue.inside), self._refined(shot)
            cycle = catalogue.admit(outcome) if isinstance(outcome, Cycle) else None
            catalogue.trails.append(Trail(shot.period, self._trace(shot), cycle))
            self.in_vain += [shot.period] * (shot.is_soft and len(catalogue.inside) == before)
            if isinstance(outcome, Miss) and outcome.flaw is not Flaw.NOT_A_SOLUTION:
                self.unresolved.append(shot.period)
            yield

    def _is_idle(self, periods: Array) -> Array:
        """Return which periods have had their tries. By a weak focus, all loops nearly close."""
        is_alike = np.abs(periods[:, None] / self.in_vain - 1) < ALIKE
        return np.asarray(is_alike.sum(axis=1) >= PATIENCE)

    def _may_count(self, shot: Shot) -> bool:
        """Whether a shot is in the region, as far as its error lets one tell."""
        catalogue, slack = self.catalogue, 10 * SAME_LOOP
        if not catalogue.periods[0] * (1 - slack) <= shot.period <= catalogue.ceiling * (1 + slack):
            return False
        return catalogue.may_hold(shot.path.y, slack * scale_of(shot.path.extent, self.sizes))

    def _refined(self, shot: Shot) -> Cycle | Miss:
        """Refine a shot. If that fails, a thin layer may need to be placed more closely first."""
        outcome = self._refined_as_it_is(shot)
        if isinstance(outcome, Cycle):
            return outcome
        if shot.is_soft:  # It may have closed only because it drifts slowly.
            return Miss(Flaw.NOT_A_SOLUTION)
        for better in closed(self.flow, shot.again, self.sizes, TIGHT):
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
        sizes = np.append(self.sizes, np.abs(loop.series).max(axis=(1, 2)))[flow.values]
        sizes = np.where(sizes > 0, sizes, sizes.max())
        margins = SAME_LOOP * scale_of(loops.ranges(loop), sizes)
        knots = STEPS_IN_PANEL * (ROUGH / shot.tol) ** 0.25
        dynamics, tol = self.catalogue.dynamics, self.catalogue.options.tol
        return dynamics.refined(loop, period, knots, margins, sizes, tol)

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
        path, count = shot.path, 1 if self.flow.period else MARKS
        return np.asarray(path.y[np.linspace(0, len(path.t) - 1, count).astype(int)])

    def _trace(self, shot: Shot) -> Array:
        """Return a shot's states as ``Cycle.states`` would."""
        path, period = shot.path, self.flow.period
        if period is None:
            return path.at(np.arange(4 * len(path.t) - 3) / 4)[1]
        return path.at(path.steps_to(period * np.arange(round(shot.period / period) + 1)))[1]


def _by_period_then_gap(shot: Shot) -> tuple[int, float]:
    return round(10 * math.log(shot.period)), shot.gap
