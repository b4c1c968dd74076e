"""Matching each crossing of the front with a solution, and saying what is left over."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fextend._clock import checkpoint
from fextend._refine.outcome import Find, Miss
from fextend._refine.truncation import without_knots
from fextend._search.collector import Collector, Start
from fextend._search.coverage import Coverage
from fextend._search.neighbours import beside
from fextend._search.scales import Scales
from fextend._search.shooting.course import TooStiff, is_singular
from fextend._search.shooting.ivp import InitialValueProblem, as_initial_value_problem
from fextend._search.shooting.march import March, march
from fextend._search.shooting.sharp_shots import SharpShots
from fextend._search.shooting.shots import ACCURACY, AT_REST, Shot, lingers, shots_of
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet
from fextend._types import Array

# Steps are halved until crossings and solutions agree, down to this share of the first; or to the
# second, while they are loose or on the way to as many solutions as were asked for.
FINEST, VERY_FINEST = 4, 32
# A crossing that takes this share of the effort allowed is near the limit of what can be followed.
PRESSED = 0.6
# A shot is taken for a known solution, without refinement, if it is this near for its size, and
# much nearer than to any other.
NEAR, MUCH_NEARER = 0.05, 0.2
# Shots that err by this share of the solutions' spacing could pass over a pair.
LOOSE = 0.015
# Of a sequence that is still growing, this many are listed.
LISTED = 21
# Shots are refined this many at a time, until so many more have failed than have succeeded.
GROUP, MISSES = 32, 3
# On an infinite domain, crossings may be read at this many times the first cut-off.
NEARER = 1.5
OUT_OF_RANGE = -1  # The label of a shot that takes a root of a negative number.


def initial_value_problem(model: Model) -> InitialValueProblem | None:
    """Return the problem as posed from one end. A singular end must be the start."""
    ends = model.problem.domain
    first, second = (as_initial_value_problem(model.program, *pair) for pair in (ends, ends[::-1]))
    if first is None or second is None:
        return first or second
    is_better = is_singular(model, first, first.end) and not is_singular(model, second, second.end)
    return second if is_better else first


@dataclass
class Scan:
    """Shooting for one problem, and what it has shown."""

    ivp: InitialValueProblem
    scales: Scales
    collector: Collector
    deflates: bool = True
    meets_all_known: bool = False  # The front passes through every known solution.
    is_growing: bool = False  # It goes on crossing as far as it can be followed.
    _last: March | None = None
    _crossings: list[Shot] = field(default_factory=list)
    _labels: dict[Shot, int] = field(default_factory=dict)  # The solution of each shot.
    _gaps: list[float] = field(default_factory=list)  # Where a crossing has no solution.
    _given_up: list[float] = field(default_factory=list)  # Where the fate of shots is not known.
    _is_loose: bool = False  # Some shot lies nearly as close to another solution as to its own.
    _is_sensitive: bool = False  # Finer steps would keep some shots on the front that need it.
    _had_gaps: bool = False  # An earlier scan that met every solution known then had some too.
    _fineness: int = 1
    _paired: set[Shot] = field(default_factory=set)
    _partners: set[int] = field(default_factory=set)  # Solutions reached from a graze's first.

    @property
    def has_marched(self) -> bool:
        """Whether the problem was not too stiff."""
        return self._last is not None

    @property
    def is_one_to_one(self) -> bool:
        """Whether the crossings are just the known solutions."""
        labels = self._labels.values()
        doubts = self.is_growing, self._gaps, self._is_loose, OUT_OF_RANGE in labels
        return self.meets_all_known and math.isfinite(self.ivp.end) and not any(doubts)

    @property
    def is_exhaustive(self) -> bool:
        """Whether, besides, every shot is accounted for. A step across a jump is too inexact."""
        is_smooth = self.collector.tally.model.program.switching is None
        return self.is_one_to_one and is_smooth and not (self._given_up or self._is_sensitive)

    def coverage(self) -> Coverage:
        """Say which initial values were followed to an end, and where a solution was lost."""
        if self._last is None:
            return Coverage()
        marched, name = self._last, self._free_name(self._last)
        if self.is_growing and len({*self._labels.values()}) > 1:
            furthest = max(self._crossings, key=lambda shot: shot.order).value
            return Coverage(goes_on=f"Shooting still meets new ones past {name} = {furthest:.3g}.")
        if math.isinf(self.ivp.end):
            return Coverage()
        if self._gaps and (self.meets_all_known or self._had_gaps):
            places = ", ".join(dict.fromkeys(f"{value:.4g}" for value in self._gaps[:4]))
            lost = f"Shooting shows {len(self._gaps)} more, near {name} = {places}."
            return Coverage(open_ends=(lost,))
        if not self.meets_all_known:
            return Coverage()
        tried, lost_at = marched.fronts[0].y[marched.free], np.array(self._given_up)
        middle = self._crossings[0].value if self._crossings else marched.middle
        low = lost_at[lost_at <= middle].max(initial=-np.inf)
        tried = tried[(tried > low) & (tried < lost_at[lost_at >= middle].min(initial=np.inf))]
        if len(tried) < 2 or self._is_loose:
            return Coverage()
        meets = "no other" if self.collector.tally.inside else "none"
        return Coverage(
            f"Shooting with {name} from {tried[0]:.2g} to {tried[-1]:.2g} meets {meets}."
        )

    def run(self) -> Iterator[None]:
        """Shoot ever more finely until nothing is in doubt. Yields after each refinement."""
        tally, count = self.collector.tally, None
        self._had_gaps |= self.meets_all_known and bool(self._gaps)
        self.meets_all_known = False
        while not tally.has_continuum:
            growth = self._last, self._crossings, self._labels
            was_growing = self.is_growing and self.meets_all_known
            try:
                shots, unsettled = self._shots(count)
            except TooStiff:
                return
            wanted = tally.wanted or self.is_growing * LISTED
            if 0 < wanted < len(self._crossings):
                shots = shots[: shots.index(self._crossings[wanted - 1]) + 1]
            yield from self._identify(shots, unsettled)
            if was_growing and not (self.is_growing or self.meets_all_known):
                # A march that misses known solutions cannot show that their sequence ends.
                self._last, self._crossings, self._labels = growth
                self.is_growing = self.meets_all_known = True
                return
            if not self._gaps and tally.has_enough:  # The simplest are known, with no gap.
                return
            is_clear = self.meets_all_known and not (
                self._gaps or self._is_loose or self.is_growing
            )
            is_clear &= not self._is_sensitive
            is_clear &= not self._lone_grazes(shots)
            if is_clear and self._fineness == 1 and math.isfinite(self.ivp.end):
                is_clear = not (self._last and lingers(self._last))
            goes_on = tally.wanted if self.is_growing else self._is_loose
            if is_clear or self._fineness >= (VERY_FINEST if goes_on else FINEST):
                return  # A doubt that is left becomes an open end, or limits the range covered.
            count, self._fineness = len(self._crossings), 2 * self._fineness

    def _shots(self, count: int | None) -> tuple[list[Shot], list[float]]:
        """Return the shots that are near solutions, simplest first, and where none would stay."""
        tally, fineness = self.collector.tally, self._fineness
        # A solution that the first march missed may need the steps that its own mesh shows.
        meshes = [without_knots(tally.model, find.mesh) for find in tally.finds if fineness > 1]
        meshes = [mesh for mesh in meshes if mesh.is_steeply_graded]
        problem = tally.model, self.ivp, self.scales, tally.periods, tally.region
        self._last = marched = march(*problem, meshes, fineness)
        length = self.scales.mesh.length
        shots, is_swinging = shots_of(marched, fineness, length)
        self._given_up, unsettled = [], []
        if math.isinf(self.ivp.end) and not shots:  # Far out, a growing solution may be too stiff.
            shots = shots_of(marched.up_to(NEARER * length), fineness, length)[0]
        if math.isfinite(marched.reach):
            self._given_up = [marched.middle - marched.reach, marched.middle + marched.reach]
        if math.isfinite(self.ivp.end):
            sharp = SharpShots(marched, fineness)
            if not (sharp.given_up and self._is_pressed(shots, marched) and fineness < FINEST):
                shots += sharp.crossings()
            unsettled, self._is_sensitive = sharp.unsettled, sharp.is_sensitive
            self._given_up += sharp.given_up + unsettled
        shots = [s for s in shots if not marched.exits.taken(s.y, NEAR * s.sizes, False).any()]
        shots.sort(key=lambda shot: shot.order)
        self._crossings = [shot for shot in shots if shot.direction]
        has_risen = count is None or len(self._crossings) > count
        is_cut_short = bool(self._given_up) or math.isinf(self.ivp.end)
        is_pressed = has_risen and is_cut_short and self._is_pressed(self._crossings, marched)
        self.is_growing = is_swinging or is_pressed
        return shots, unsettled

    @staticmethod
    def _is_pressed(shots: list[Shot], marched: March) -> bool:
        """Whether the last crossing, or the next in a sequence like theirs, is out of reach."""
        efforts = np.array([shot.effort for shot in shots])
        top = efforts.max(initial=0)
        lower = efforts[efforts < 0.9 * top]
        return bool(
            top > PRESSED
            or (len(lower) > 1 and top**2 > lower.max())
            or any(abs(shot.value - marched.middle) > marched.reach / 3 for shot in shots)
        )

    def _identify(self, shots: list[Shot], unsettled: list[float]) -> Iterator[None]:
        """Find the solution of each shot that has one, and note what is left over."""
        tally = self.collector.tally
        self._labels = labels = _matched(shots, tally.finds)
        yield from self._refine([shot for shot in shots if shot not in labels])
        if math.isfinite(self.ivp.end):
            if self.deflates:
                yield from self._split_pairs(shots)
            self._is_loose = _is_loose([s for s in shots if s.direction], tally.finds)
            self._gaps, met = _unexplained(shots, labels), {*self._partners}
            self._given_up += [s.value for s in self._lone_grazes(shots) if s in labels]
            for value in unsettled:
                met |= (own := {k for k, f in enumerate(tally.finds) if self._starts_at(f, value)})
                self._gaps += [] if own else [value]
        else:  # Crossings depend on where the march ends, and a state at rest makes none.
            met = {k for k, find in enumerate(tally.finds) if _is_at_rest(find)}
        met.update(labels.values())
        self.meets_all_known = all(
            k in met for k, entry in enumerate(tally.entries) if entry.is_inside
        )

    def _refine(self, shots: list[Shot]) -> Iterator[None]:
        collector, patience = self.collector, MISSES
        for first in range(0, len(shots), GROUP):
            starts = {}
            for shot in shots[first : first + GROUP]:
                checkpoint()
                if _is_in_range(start := shot.start(self.scales.mesh)):
                    starts[shot] = start
                else:
                    self._labels[shot] = OUT_OF_RANGE
            for k, outcome in collector.take_all([*starts.values()]):
                patience += -1 if isinstance(outcome, Miss) else 1
                if not isinstance(outcome, Miss):
                    self._labels[[*starts][k]] = outcome
                yield
                if collector.tally.has_continuum or not patience:
                    return

    def _split_pairs(self, shots: list[Shot]) -> Iterator[None]:
        """Where two crossings, or a graze, led to one solution, deflate it to reach its partner."""
        collector, labels = self.collector, self._labels
        counts = Counter(labels.values())
        for shot in shots:
            label = labels.get(shot, OUT_OF_RANGE)
            if label != OUT_OF_RANGE and (counts[label] > 1 or not shot.direction):
                counts[label] -= 1
                for start in beside(collector.tally.model, collector.tally.entries[label].find):
                    outcome = collector.take(start)
                    yield
                    if not isinstance(outcome, Miss) and outcome not in counts:
                        counts[outcome] = 1
                        self._partners.add(labels[shot])
                        self._paired.add(shot)
                        labels[shot] = outcome
                        break

    def _lone_grazes(self, shots: list[Shot]) -> list[Shot]:
        """Return the grazes that have not led to a pair, as any that touches a solution should."""
        return [s for s in shots if not s.direction and s not in self._paired]

    def _starts_at(self, find: Find, value: float) -> bool:
        assert self._last is not None
        free = self._last.free
        own = self.ivp.states_of(find.state, np.array([self.ivp.start]))[free, 0]
        return bool(abs(own - value) < NEAR * abs(value) + ACCURACY * self._last.floors[free, 0])

    def _free_name(self, marched: March) -> str:
        leaf, names = self.ivp.leaves[marched.free], self.collector.tally.names
        if isinstance(leaf, Jet):
            return names[leaf.unknown] + "'" * leaf.order + f"({self.ivp.start:g})"
        return names[len(marched.model.program.orders) + leaf.number]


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
    """Return how far each shot is from each solution. No point is sought out inside a spike."""
    marched = shots[0].course
    x = np.sort(marched.x) if marched.is_through else np.sort(marched.cells)
    x = x[(x >= max(shot.x[0] for shot in shots)) & (x <= min(shot.x[-1] for shot in shots))]
    x = x[:: 1 + len(x) // 200]
    known: Array = np.array([marched.ivp.states_of(find.state, x) for find in finds])
    return np.array([(np.abs(known - s.at(x)) / s.sizes).max(axis=(1, 2)) for s in shots])


def _is_loose(crossings: list[Shot], finds: list[Find]) -> bool:
    crossings = [shot for shot in crossings if not shot.has_own_steps]
    if not crossings or len(finds) < 3:
        return False
    distances = np.sort(_distances(crossings, finds), axis=1)
    # The third nearest gives the spacing, since the second may be the other of a close pair.
    return bool((distances[:, 0] > LOOSE * distances[:, 2]).any())


def _matched(shots: list[Shot], finds: list[Find]) -> dict[Shot, int]:
    """Return the known solution that each shot plainly is."""
    if not (shots and finds):
        return {}
    distances, labels = _distances(shots, finds), {}
    for k, label in enumerate(distances.argmin(axis=1).tolist()):
        if distances[k, label] < NEAR:
            rivals = np.append(np.delete(distances[k], label), np.delete(distances[:, label], k))
            if distances[k, label] < MUCH_NEARER * rivals.min(initial=math.inf):
                labels[shots[k]] = label
    return labels


def _unexplained(shots: list[Shot], labels: dict[Shot, int]) -> list[float]:
    """Return where crossings have no solution. Those that share one must add up to one crossing."""
    net: Counter[int | None] = Counter()
    for shot in shots:
        net[labels.get(shot)] += shot.direction
    return [
        shot.value
        for shot in shots
        if shot.direction
        and (shot not in labels or (labels[shot] != OUT_OF_RANGE and abs(net[labels[shot]]) != 1))
    ]
