"""The trajectories of a search: which to follow next, and what those that never settle show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fextend._orbits.catalogue import Catalogue
from fextend._orbits.returns import scale_of
from fextend._orbits.starts import Centre, draw, natural_sizes
from fextend._orbits.trajectories import Trajectory, integrate
from fextend._types import Array

# A round's trajectories take at least so many steps. A few that have not settled take more.
STEPS, LONG_TRAJECTORIES, LONG_STEPS = 400, 8, 3000
# One whose neighbours move away by this factor while it stays bounded is chaotic: a shear would
# give about the number of its loops.
CHAOTIC_GROWTH = 1e6
# A trajectory is steady if the logarithms of its two halves' extents differ by less than this.
STEADY = 0.2
# The edge of a basin is bracketed by so many starts on a line, so many times over.
EDGE_STARTS, EDGE_LEVELS = 48, 3


class Swarm:
    """Follows rounds of trajectories. ``sizes`` are natural for the entries of the state.

    Those that are ``going`` have neither ended nor reached a known orbit, the steadiest first.
    ``wandering`` is for how long some have done so without any trend.
    """

    def __init__(self, catalogue: Catalogue, rng: np.random.Generator) -> None:
        self._catalogue, self._flow, self._rng = catalogue, catalogue.flow, rng
        self.sizes = np.ones(self._flow.size)
        self.going: list[Trajectory] = []
        self.count, self.wandering, self.is_chaotic = 0, 0.0, False

    @property
    def steady(self) -> list[Trajectory]:
        """Those that are going, and neither shrink nor grow much."""
        return [path for path in self.going if self._drift(path) < STEADY]

    def start(self, centres: Sequence[Centre], count: int) -> list[Trajectory]:
        """Follow new starts, some backwards in time, and go on with some that are going."""
        flow, self.sizes = self._flow, natural_sizes(centres)
        starts = draw(flow, centres, self._catalogue.options.region, count, self._rng)
        senses = np.where((self._rng.random(count) < 0.25) & (not flow.period), -1.0, 1.0)
        for k, path in enumerate(self.going[: count // 2]):
            starts[k], senses[k] = self._last_state(path), np.sign(path.t[-1])
        self.count += count
        return integrate(flow, starts, senses * np.inf, self._steps(), self.sizes)

    def go_on(self) -> list[Trajectory]:
        """Follow a few for long enough to show chaos, or a slow orbit."""
        going, sizes = self.going[:LONG_TRAJECTORIES], self.sizes
        starts = np.array([self._last_state(path) for path in going])
        spans = np.array([path.t[-1] * np.inf for path in going])
        paths = integrate(self._flow, starts, spans, LONG_STEPS, sizes, self._flow.leaves_the_plane)
        for path in paths:
            if not path.has_ended and self._drift(path) < STEADY:
                growth = np.abs(path.transfer * sizes / sizes[:, None]).max()
                self.is_chaotic |= not growth < CHAOTIC_GROWTH
        return paths

    def along_edge(self, first: Array, second: Array) -> Iterator[list[Trajectory]]:
        """Yield pairs that start ever closer together, yet end at two different attractors.

        Those are given by their states. The pairs stay ever longer by the saddle between them.
        """
        gaps = np.abs((first[:, None] - second) / self.sizes).max(axis=2)
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        ends = first[i], second[j]
        for _ in range(EDGE_LEVELS):
            starts = np.linspace(*ends, EDGE_STARTS)
            paths = integrate(self._flow, starts, np.full(len(starts), np.inf), STEPS, self.sizes)
            lasts = np.array([self._last_state(path) for path in paths])[:, None]
            own, other = (
                np.abs((lasts - states) / self.sizes).max(axis=2).min(axis=1)
                for states in (first, second)
            )
            self.count += len(paths)
            if not (k := int(np.argmax(other < own))):
                return
            ends = starts[k - 1], starts[k]
            yield paths[k - 1 : k + 1]

    def review(self, paths: Sequence[Trajectory], are_long: bool = False) -> None:
        """Keep those that are going, now that their returns have been tried."""
        going = [path for path in paths if not path.has_ended and len(path.t) > 8]
        ends = np.array([self._last_state(path) for path in going]).reshape(-1, 1, self._flow.size)
        extents = np.array([self._extents(path, 2)[1] for path in going]).reshape(ends.shape)
        is_known = self._catalogue.recognises(ends, scale_of(extents * self.sizes, self.sizes))
        self.going = sorted((p for k, p in enumerate(going) if not is_known[k]), key=self._drift)
        if are_long:  # The extent of a slow spiral keeps changing one way.
            trends = {p: np.diff(self._extents(p, 5).sum(axis=1)) > 0 for p in self.steady}
            times = [abs(p.t[-1]) for p, rises in trends.items() if rises.any() and not rises.all()]
            self.wandering = min(times, default=0.0)

    def _steps(self) -> int:
        """Return enough steps for the steady trajectories to go twice round the longest orbit."""
        rates = [len(path.t) / abs(path.t[-1]) for path in self.steady]
        if math.isinf(longest := self._catalogue.ceiling):
            longest = max((cycle.period for cycle in self._catalogue.orbits), default=0.0)
        return int(np.clip(2.5 * longest * np.median(rates or [0.0]), STEPS, LONG_STEPS // 2))

    def _last_state(self, path: Trajectory) -> Array:
        """Return the last state from which the time may start again at 0."""
        if (period := self._flow.period) is None:
            return np.asarray(path.y[-1])
        return np.asarray(path.at(path.steps_to(path.t[-1:] // period * period))[1][0])

    def _extents(self, path: Trajectory, parts: int) -> Array:
        return np.array([np.ptp(y, axis=0) / self.sizes for y in np.array_split(path.y, parts)])

    def _drift(self, path: Trajectory) -> float:
        early, late = self._extents(path, 2).max(axis=1)
        return float(np.nan_to_num(abs(np.log(late / early)), nan=np.inf))
