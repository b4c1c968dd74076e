"""The equilibria and orbits that a search has found, each once, and which of them count."""

import math
from typing import NamedTuple

import numpy as np

from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._orbits.trajectories import ROUGH
from fextend._refine.tolerances import INDISTINCT
from fextend._results.orbit import PERIOD
from fextend._search.options import Options
from fextend._types import Array

# A rough loop is taken for a known one within this share of its extent and its period.
SAME_LOOP = 100 * ROUGH
# One that keeps to an orbit's trail may differ more in period, by cutting a slow stretch short.
SAME_PERIOD = 0.15
STATES_IN_PANEL = 96


class Trail(NamedTuple):
    """States along a loop that has been tried, and the orbit that came of it."""

    period: float
    states: Array
    cycle: Cycle | None


class Catalogue:
    """All ``cycles``, those ``inside`` the region, and the ``trails`` by which they are recognised.

    Once they are known to be endless, only so many of the ``shortest`` orbits count.
    """

    def __init__(self, dynamics: Dynamics, options: Options) -> None:
        self.dynamics, self.options, self.flow = dynamics, options, dynamics.flow
        self.cycles: list[Cycle] = []
        self.inside: list[Cycle] = []
        self.guessed: list[Cycle] = []
        self.hits: dict[Cycle, int] = {}
        self.trails: list[Trail] = []
        self.shortest: int | None = None
        # Unless the region says otherwise, a response has the forcing's own period.
        low, high = options.region.ranges.get(PERIOD, (0.0, self.flow.period or math.inf))
        self.periods: tuple[float, float] = max(low, 0.0), high

    @property
    def listed(self) -> list[Cycle]:
        """The solutions in the region: those from guesses, and then the simplest that count."""
        rest = sorted((c for c in self.inside if c not in self.guessed), key=_simplicity)
        cycles = [c for c in self.guessed if c in self.inside]
        cycles += [cycle for cycle in rest if cycle.period <= self.ceiling * (1 + INDISTINCT)]
        return cycles[: self.options.max_solutions]

    @property
    def orbits(self) -> list[Cycle]:
        """Those in the region that are no equilibria."""
        return [cycle for cycle in self.inside if cycle.period]

    @property
    def ceiling(self) -> float:
        """The longest period that still counts."""
        periods, wanted = sorted(cycle.period for cycle in self.inside), self.options.max_solutions
        if wanted is None and self.shortest:
            wanted = periods.count(0.0) + self.shortest
        return periods[wanted - 1] if wanted and len(periods) >= wanted else self.periods[1]

    @property
    def has_continuum(self) -> bool:
        """Whether some orbit is not isolated."""
        return not all(cycle.find.isolated for cycle in self.orbits)

    def admit(self, cycle: Cycle) -> Cycle:
        """Count a solution, and return the one that stands for it. One stands for all continua."""
        for known in self.cycles:
            is_alike = bool(known.period) == bool(cycle.period) and known in self.inside
            if known.is_same(cycle) or (
                is_alike and not (known.find.isolated or cycle.find.isolated)
            ):
                self.hits[known] += 1
                return known
        self.cycles.append(cycle)
        self.hits[cycle] = 1
        if self.holds(cycle):
            self.inside.append(cycle)
        if cycle.period:
            self.trails.append(Trail(cycle.period, cycle.states(STATES_IN_PANEL), cycle))
        return cycle

    def holds(self, cycle: Cycle) -> bool:
        """Whether a solution is in the region. An equilibrium has every period."""
        functions, numbers = cycle.in_time, {PERIOD: cycle.period} if cycle.period else {}
        errors = cycle.find.errors[: len(functions.series)]
        margins = self.options.region.margins(functions, np.zeros(0), numbers, errors)
        return bool((margins >= 0).all())

    def may_hold(self, y: Array, margin: Array | float = 0.0) -> bool:
        """Whether some rough states are in the region, as far as one can tell."""
        limits = [self.options.region.limits(jet.unknown, jet.order) for jet in self.flow.jets]
        (low, high), margin = np.transpose(limits), margin + INDISTINCT * np.abs(y)
        return bool(((y >= low - margin) & (y <= high + margin)).all())

    def recognises(
        self, points: Array, scales: Array, periods: Array | None = None, since: int = 0
    ) -> Array:
        """Return which rows of states lie on one of the trails ``since`` some number.

        With ``periods`` they are loops, which must go round it whole, and which count as hits.
        Without, only the trails of orbits are compared.
        """
        is_known = np.zeros(len(points), bool)
        for trail in self.trails[since:]:
            is_like = ~is_known & (periods is not None or trail.cycle is not None)
            if periods is not None:
                slack = SAME_PERIOD if trail.cycle and not self.flow.period else SAME_LOOP
                turns = np.maximum(np.round(periods / trail.period), 1)
                is_like &= np.abs(periods / (turns * trail.period) - 1) < slack
            for k in np.flatnonzero(is_like):
                is_like[k] = self._distance(trail, points[k], scales[k]) < SAME_LOOP
            is_known |= is_like
            if trail.cycle and periods is not None:
                self.hits[trail.cycle] += int(is_like.sum())
        return is_known

    def _distance(self, trail: Trail, points: Array, scale: Array) -> float:
        """Return how far the farthest of some states is from a trail."""
        offsets = (points[:, None] - trail.states[:-1]) / scale
        if self.flow.period is None:  # Between its states the trail is a chord.
            chords = np.diff(trail.states, axis=0) / scale
            along = (offsets * chords).sum(axis=2) / ((chords**2).sum(axis=1) + 1e-300)
            offsets -= np.clip(along, 0, 1)[:, :, None] * chords
        return float(np.abs(offsets).max(axis=2).min(axis=1).max())


def _simplicity(cycle: Cycle) -> tuple[float, ...]:
    """Order by period, then by size, then by value. Rounding lets mirror images tie."""
    values = cycle.loop(np.arange(0.5, 64) / 64)
    spread = values.std(axis=1).max() * (cycle.period > 0)
    size = np.linalg.norm(values) * (not cycle.period)
    return float(f"{cycle.period:.7e}"), float(f"{spread + size:.2e}"), *-values.mean(axis=1)
