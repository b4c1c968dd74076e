"""Matching each crossing of the front with a solution, and saying what is left over."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from fextend._clock import checkpoint
from fextend._refine.outcome import Find, Miss
from fextend._refine.truncation import without_knots
from fextend._search.collector import Collector, Start
from fextend._search.neighbours import beside
from fextend._search.scales import Scales
from fextend._search.shooting.ivp import InitialValueProblem, as_initial_value_problem
from fextend._search.shooting.march import MOST_STRAIN, March, TooStiff, is_singular, march
from fextend._search.shooting.shots import AT_REST, Shot, lingers, shots_of, states_of
from fextend._statement.model import Model
from fextend._types import Array

# Steps are halved until crossings and solutions agree, down to this share of the first; or to the
# second, while they are loose or on the way to as many solutions as were asked for.
FINEST, VERY_FINEST = 4, 32
# A shot with more strain than this is too inexact to trust.
TRUSTED_STRAIN = 0.8
# A shot is taken for a known solution, without refinement, if it is this near for its size, and
# much nearer than to any other.
NEAR, MUCH_NEARER = 0.05, 0.2
# Shots that err by this share of the solutions' spacing could pass over a pair.
LOOSE = 0.015
# Of a sequence that is still growing, this many are listed.
LISTED = 21
# Shots are refined this many at a time, until so many more have failed than have succeeded.
GROUP, MISSES = 32, 3
OUT_OF_RANGE = -1  # The label of a shot that is no solution for that reason.


def initial_value_problem(model: Model) -> InitialValueProblem | None:
    """Return the problem as posed from one end. A singular end must be the start."""
    ends = model.problem.domain
    posed = [as_initial_value_problem(model.program, *pair) for pair in (ends, ends[::-1])]
    return min(filter(None, posed), key=lambda ivp: is_singular(model, ivp, ivp.end), default=None)


@dataclass
class Scan:
    """Shooting for one problem, and what it has shown."""

    ivp: InitialValueProblem
    scales: Scales
    collector: Collector
    deflates: bool = True
    is_credible: bool = False  # The front passes through every known solution.
    is_growing: bool = False  # It goes on crossing as far as it can be followed.
    gaps: list[Shot] = field(default_factory=list)  # Crossings that have no solution.
    crossings: list[Shot] = field(default_factory=list)
    last: March | None = None
    is_loose: bool = False  # Some shot lies nearly as close to another solution as to its own.
    _fineness: int = 1
    _leaves_range: bool = False  # Some crossing takes a root of a negative number.
    _partners: set[int] = field(default_factory=set)  # Solutions reached from a graze's first.

    @property
    def is_complete(self) -> bool:
        """Whether the crossings and the known solutions are one to one."""
        return self.is_credible and not (
            self.is_growing or self.gaps or self.is_loose or self._leaves_range
        )

    def run(self) -> Iterator[None]:
        """Shoot ever more finely until nothing is in doubt. Yields after each refinement."""
        tally, count = self.collector.tally, None
        self.is_credible = False
        while not tally.has_continuum:
            growth = (self.last, self.crossings) if self.is_growing and self.is_credible else None
            meshes = [without_knots(tally.model, find.mesh) for find in tally.finds]
            meshes = [mesh for mesh in meshes if mesh.is_steeply_graded]
            try:
                self.last = march(
                    tally.model,
                    self.ivp,
                    self.scales,
                    self.collector.periods,
                    meshes,
                    self._fineness,
                )
            except TooStiff:
                return
            if not self.last.fronts:
                return
            shots, is_swinging = shots_of(self.last, self._fineness, self.scales.mesh.length)
            shots.sort(key=lambda shot: shot.order)
            self.crossings = [shot for shot in shots if shot.direction]
            has_risen = count is None or len(self.crossings) > count
            self.is_growing = is_swinging or (has_risen and self._is_pressed(self.last))
            is_last, wanted = self._fineness >= FINEST, tally.wanted or self.is_growing * LISTED
            if 0 < wanted < len(self.crossings):
                shots = shots[: shots.index(self.crossings[wanted - 1]) + 1]
            is_forced = is_last and not self.is_growing
            trusted = [shot for shot in shots if shot.strain < TRUSTED_STRAIN or is_forced]
            labels = yield from self._identify(trusted)
            if growth and not (self.is_growing or self.is_credible):
                # A march that misses known solutions cannot show that their sequence ends.
                (self.last, self.crossings), self.is_growing, self.is_credible = growth, True, True
                return
            is_clear = len(trusted) == len(shots) and not self.gaps
            if is_clear and tally.has_enough:  # The simplest are known, with no gap.
                return
            is_clear &= not self.is_loose and all(shot in labels for shot in shots if shot.is_graze)
            if is_clear and self._fineness == 1 and math.isfinite(self.ivp.end):
                is_clear = not lingers(self.last)
            if is_clear and self.is_credible and not self.is_growing:  # All are known.
                return
            goes_on = tally.wanted if self.is_growing else self.is_loose
            if is_last and not (goes_on and self._fineness < VERY_FINEST):
                return  # The doubt that is left goes into the result.
            count, self._fineness = len(self.crossings), 2 * self._fineness

    def _is_pressed(self, marched: March) -> bool:
        """Whether the last crossing, or the next in a sequence like theirs, is out of reach."""
        strains = np.array([shot.strain for shot in self.crossings])
        top, (low, high) = strains.max(initial=0), marched.reach
        lower = strains[strains < 0.9 * top]
        return bool(
            top > TRUSTED_STRAIN
            or (len(lower) > 1 and top**2 > MOST_STRAIN * lower.max())
            or any(abs(2 * s.value - low - high) > (high - low) / 3 for s in self.crossings)
        )

    def _identify(self, shots: list[Shot]) -> Generator[None, None, dict[Shot, int]]:
        """Return the solution of each shot that has one, and note what is left over."""
        labels = _matched(shots, self.collector)
        yield from self._refine([shot for shot in shots if shot not in labels], labels)
        if math.isfinite(self.ivp.end):
            if self.deflates:
                yield from self._split_pairs(shots, labels)
            self.is_loose = _is_loose([s for s in shots if s.direction], self.collector)
            self.gaps, met = _unexplained(shots, labels), {*self._partners}
        else:  # Crossings depend on where the march ends, and a state at rest makes none.
            met = {k for k, find in enumerate(self.collector.tally.finds) if _is_at_rest(find)}
        self._leaves_range = OUT_OF_RANGE in labels.values()
        self.is_credible = met.union(labels.values()) >= {*range(len(self.collector.tally.entries))}
        return labels

    def _refine(self, shots: list[Shot], labels: dict[Shot, int]) -> Iterator[None]:
        collector, patience = self.collector, MISSES
        for first in range(0, len(shots), GROUP):
            starts = {}
            for shot in shots[first : first + GROUP]:
                checkpoint()
                if _is_in_range(start := shot.start(self.scales.mesh)):
                    starts[shot] = start
                else:
                    labels[shot] = OUT_OF_RANGE
            for k, outcome in collector.take_all([*starts.values()]):
                patience += -1 if isinstance(outcome, Miss) else 1
                if not isinstance(outcome, Miss):
                    labels[[*starts][k]] = outcome
                yield
                if collector.tally.has_continuum or not patience:
                    return

    def _split_pairs(self, shots: list[Shot], labels: dict[Shot, int]) -> Iterator[None]:
        """Where two crossings, or a graze, led to one solution, deflate it to reach its partner."""
        collector, counts = self.collector, Counter(labels[s] for s in shots if s in labels)
        for shot in shots:
            label = labels.get(shot, OUT_OF_RANGE)
            if label != OUT_OF_RANGE and (counts[label] > 1 or shot.is_graze):
                counts[label] -= 1
                for start in beside(collector.tally.model, collector.tally.entries[label].find):
                    outcome = collector.take(start)
                    yield
                    if not isinstance(outcome, Miss) and outcome not in counts:
                        counts[outcome] = 1
                        self._partners.add(labels[shot])
                        labels[shot] = outcome
                        break


def _is_at_rest(find: Find) -> bool:
    values = find.state.functions(find.mesh.nodes.ravel())
    return bool((np.ptp(values, axis=1) <= AT_REST * find.sizes[: len(values)]).all())


def _is_in_range(start: Start) -> bool:
    """Whether a start takes no root of a negative number."""
    shortfalls = start.collocation.program.shortfalls
    return (
        not shortfalls.leaves or max(shortfalls(start.collocation.evaluate(start.c).inputs)) < NEAR
    )


def _distances(shots: list[Shot], finds: list[Find]) -> Array:
    x = min((shot.x for shot in shots), key=len)
    x = x[:: 1 + len(x) // 200]
    known: Array = np.array([states_of(find, shots[0].march, x) for find in finds])
    return np.array([(np.abs(known - s.curves(x)) / s.sizes).max(axis=(1, 2)) for s in shots])


def _is_loose(crossings: list[Shot], collector: Collector) -> bool:
    finds = collector.tally.finds
    if not crossings or len(finds) < 3:
        return False
    distances = np.sort(_distances(crossings, finds), axis=1)
    # The third nearest gives the spacing, since the second may be the other of a close pair.
    return bool((distances[:, 0] > LOOSE * distances[:, 2]).any())


def _matched(shots: list[Shot], collector: Collector) -> dict[Shot, int]:
    """Return the known solution that each shot plainly is."""
    if not (shots and collector.tally.entries):
        return {}
    distances, labels = _distances(shots, collector.tally.finds), {}
    for k, label in enumerate(distances.argmin(axis=1).tolist()):
        rivals = np.append(np.delete(distances[k], label), np.delete(distances[:, label], k))
        if distances[k, label] < min(NEAR, MUCH_NEARER * rivals.min(initial=math.inf)):
            labels[shots[k]] = label
    return labels


def _unexplained(shots: list[Shot], labels: dict[Shot, int]) -> list[Shot]:
    """Return the crossings with no solution. Those that share one must add up to one crossing."""
    net: Counter[int | None] = Counter()
    for shot in shots:
        net[labels.get(shot)] += shot.direction
    return [
        shot
        for shot in shots
        if shot.direction
        and (shot not in labels or (labels[shot] != OUT_OF_RANGE and abs(net[labels[shot]]) != 1))
    ]
