"""The rounds of an exclusion: each marches what the last left open, and more finely.

For soundness only the bookkeeping matters: no box is lost, and ranges are merged outwards.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from fextend._clock import Deadline, OutOfTime
from fextend._progress import Progress
from fextend._proofs.approximation import Unproved, enclose_near
from fextend._proofs.balls import Ball, join, zeros
from fextend._proofs.batches import gathered, take
from fextend._proofs.comparison import duplicates
from fextend._proofs.exclusion import Boxes, March
from fextend._proofs.existence import Enclosure
from fextend._proofs.first_order import FirstOrder
from fextend._proofs.flow import Ode
from fextend._proofs.lookahead import Lookahead
from fextend._proofs.start import Start
from fextend._proofs.steering import BATCH, Pilot
from fextend._proofs.tubes import ORDER, common_nodes, guesses, tubes_around
from fextend._types import Array
from fextend._workers import Workers

# A step's bend is its linearisation error over the set's extent. Bends compound, so a step may have
# min(MOST_BEND, TOTAL_BEND / segments ahead) / fineness.
MOST_BEND, TOTAL_BEND = 0.03, 0.5
# Near a known solution, a set's extent is at most GRADE / √fineness of its distance or the tube's.
GRADE = 0.3
# A round that finds no solution multiplies the fineness, up to a limit.
FINER, MOST_FINENESS = 1.6, 100.0
# A round starts from about so many cells, and with so many across each box that the last left open.
FIRST_BOXES, CELLS_PER_BOX = 64, 1.5
# Rounds end after so many that find no solution and do not halve what is open, or so many in all.
MOST_STALLS, MOST_ROUNDS = 3, 40
# With no time limit, the steps of boxes times their states: a few minutes' work.
MOST_WORK = 8_000_000
# The steps of boxes in one task. With fewer boxes than ``SHARED``, workers would gain nothing.
TASK_STEPS, SHARED = 30_000, 600
# A batch costs as much as this many boxes do.
BATCH_STEPS = 200
# A round ends once it has left this many boxes open. So many dropped ranges are kept, to be drawn.
MOST_OPEN, MOST_DRAWN = 20_000, 3000

Adopt = Callable[[Enclosure], Enclosure]


@dataclass
class Campaign:
    """Every solution within the limits is one of those ``known``, or starts in an ``open`` box.

    That holds at every moment, so the work may be cut short. Rows of ``dropped`` are the two
    corners of a box of free values, and the s at which it was ruled out.
    """

    ode: Ode
    start: Start
    limits: tuple[Array, Array]
    ahead: Lookahead
    known: list[Enclosure]
    open: Ball
    dropped: Array
    steps: int = 0
    cause: str = ""

    @classmethod
    def of(
        cls, system: FirstOrder, ode: Ode, start: Start, limits: tuple[Array, Array]
    ) -> "Campaign":
        """Return the state in which all is open, unless the limits contradict each other."""
        low, high = limits
        whole = Ball.between(low[list(start.free)], high[list(start.free)])[None]
        whole = whole[:0] if (low > high).any() else whole
        ahead = Lookahead.of(system, low, high)
        return cls(ode, start, limits, ahead, [], whole, np.zeros((0, 2 * len(start.free) + 1)))

    def run(self, adopt: Adopt, pool: Workers, deadline: Deadline, bar: Progress) -> None:
        """Narrow what is open. A solution that turns up becomes known through ``adopt``."""
        left: list[Boxes] = []
        stalls, fineness, budget = 0, 1.0, MOST_WORK if deadline == Deadline() else np.inf
        for _ in range(MOST_ROUNDS):
            if not len(self.open) or stalls == MOST_STALLS:
                break
            self.cause = ""
            before, count = self.open.rad.prod(axis=1).sum(), len(self.known)
            left = self._round(
                self._march(fineness), _subdivided(self.open, left), budget, pool, deadline, bar
            )
            self._look_in(left, adopt)
            if self.steps * self.ode.size > budget:
                self.cause = "the work reached its limit. Give a time_limit to go on for longer"
                return
            is_crowded = any(boxes.plan.is_crowded.any() for boxes in left)
            if len(self.known) == count:
                stalls += not (is_crowded or self.open.rad.prod(axis=1).sum() < before / 2)
                fineness = min(FINER * fineness, MOST_FINENESS)
            if any(boxes.plan.is_stuck.any() for boxes in left):
                self.cause = "the flow could not be followed, as near a pole"
                stalls = MOST_STALLS if stalls else 0
            elif is_crowded:
                self.cause = "the enclosures grew too wide. A smaller region is easier"
            else:
                self.cause = "the conditions are nearly met there, as by a continuum or at a fold"

    def _march(self, fineness: float) -> March:
        nodes = common_nodes(self.ode, self.known)
        # The usual spacing, since a spike of one solution does not slow the other boxes.
        lengths = np.sort(np.diff(nodes))
        usual = lengths[lengths.cumsum().searchsorted(np.ptp(nodes) / 2)]
        bends = np.minimum(MOST_BEND, TOTAL_BEND / (1 + (nodes[-1] - nodes) / usual)) / fineness
        pilot = Pilot(ORDER, nodes, bends, GRADE / fineness**0.5, self.ahead.shift)
        tubes = tubes_around(self.ode, nodes, self.known, self.ahead.shift)
        return March(self.ode, self.start, self.limits, self.ahead, nodes, tubes, pilot)

    def _round(
        self,
        march: March,
        cells: Ball,
        budget: float,
        pool: Workers,
        deadline: Deadline,
        bar: Progress,
    ) -> list[Boxes]:
        """March what is open, and return the boxes that ended with no decision."""
        going, stuck, _ = march.first(cells)
        state = _Work([going], [stuck], self.dropped[:0], 0)
        try:
            while state.pending and self.steps * self.ode.size <= budget:
                if sum(len(boxes.s) for boxes in state.left) > MOST_OPEN:
                    break
                deadline.check()
                shares, kept = _shares(state.pending, pool.count)
                tasks = [(march, share, deadline) for share in shares]
                done = [result for _, result in pool.run(_work, tasks)]
                state = _Work(
                    [*kept, *(boxes for each in done for boxes in each.pending)],
                    [*state.left, *(boxes for each in done for boxes in each.left)],
                    state.dropped,
                    0,
                )
                self.dropped = _thinned(np.vstack([self.dropped, *(each.dropped for each in done)]))
                self.steps += sum(each.steps for each in done)
                waiting = sum(len(boxes.s) for boxes in state.pending)
                bar.show(self.steps, None, f"no other: {waiting:,} boxes in hand")
        finally:
            ranges = [boxes.sets.origin for boxes in (*state.pending, *state.left)]
            self.open = merged(join(ranges))
        return state.left

    def _look_in(self, left: Sequence[Boxes], adopt: Adopt) -> None:
        """Start Newton's method from the boxes that crossed the whole domain."""
        trails = np.concatenate([b.plan.trail[b.s == self.ode.marks[-1]] for b in left])
        for guess in guesses(self.ode, trails, self.known):
            try:
                found = enclose_near(self.ode, guess)
            except Unproved:
                continue
            if not any(k == len(self.known) for _, k in duplicates([*self.known, found])):
                self.known.append(adopt(found))


@dataclass
class _Work:
    pending: list[Boxes]
    left: list[Boxes]
    dropped: Array
    steps: int


def _shares(pending: list[Boxes], workers: int) -> tuple[list[Boxes], list[Boxes]]:
    """Deal the newest boxes out to the workers, and keep the rest."""
    kept = list(pending)
    boxes = _popped(kept, workers * BATCH)
    count = max(min(workers, len(boxes.s) // (SHARED // 2)), 1)
    return [take(boxes, slice(k, None, count)) for k in range(count)], kept


def _popped(pending: list[Boxes], wanted: int) -> Boxes:
    """Take the newest boxes. Going depth first bounds the memory, and finishes ranges early."""
    batches = [pending.pop()]
    while pending and sum(len(boxes.s) for boxes in (*batches, pending[-1])) <= wanted:
        batches.append(pending.pop())
    return gathered(batches)


def _work(march: March, boxes: Boxes, deadline: Deadline) -> _Work:
    """March some boxes for a while. What is cut short is handed back as it was."""
    d = boxes.sets.gain.shape[1]
    work, dropped = _Work([*_batches(boxes)], [], np.zeros(0), 0), [np.zeros((0, 2 * d + 1))]
    with deadline.enforced():
        while work.pending and work.steps < TASK_STEPS:
            boxes = _popped(work.pending, BATCH)
            try:
                outcome = march.advance(boxes)
            except OutOfTime:
                work.pending.append(boxes)
                break
            work.pending += _batches(outcome.going)
            work.left += _batches(outcome.open)
            work.steps += len(outcome.going.s) + BATCH_STEPS
            dropped += [np.c_[box.low, box.high, s] for box, s in outcome.dropped if len(s)]
    work.dropped = _thinned(np.vstack(dropped))
    return work


def _batches(boxes: Boxes) -> Iterator[Boxes]:
    count = -(-len(boxes.s) // BATCH)
    edges = np.linspace(0, len(boxes.s), count + 1).astype(int)
    return (take(boxes, slice(*ends)) for ends in pairwise(edges))


def _thinned(rows: Array) -> Array:
    """Keep the widest ranges, and an even sample of the others."""
    if len(rows) <= MOST_DRAWN:
        return rows
    low, high = np.split(rows[:, :-1], 2, axis=1)
    order, half = np.argsort(-(high - low).prod(axis=1)), MOST_DRAWN // 2
    return rows[np.r_[order[:half], order[np.linspace(half, len(rows) - 1, half).astype(int)]]]


def _subdivided(boxes: Ball, left: Sequence[Boxes]) -> Ball:
    """Cut boxes into equal parts, and halve those that are wider than what was left in them."""
    count, d = boxes.mid.shape
    cells = _parts(boxes, int((FIRST_BOXES * 4 ** max(d - 1, 0) / count) ** (1 / max(d, 1))) or 1)
    if not (left and d):
        return cells
    small, scale = join([each.sets.origin for each in left]), boxes.rad.max(axis=0)
    while len(small) and len(cells) < MOST_OPEN:
        nearest = KDTree(cells.mid / scale).query(small.mid / scale)[1]
        is_lost = cells.rad[nearest].prod(axis=1) > small.rad.prod(axis=1) / CELLS_PER_BOX**d
        is_lost &= (cells.rad[nearest] > 1e-14 * (abs(small.mid) + 1e-14 * scale)).all(axis=1)
        is_wide, small = np.isin(np.arange(len(cells)), nearest[is_lost]), small[is_lost]
        cells = join([cells[~is_wide], _parts(cells[is_wide], 2)])
    return cells


def _parts(boxes: Ball, parts: int) -> Ball:
    count, d = boxes.mid.shape
    cells = boxes.part(np.indices((parts,) * d).reshape(d, parts**d).T[:, None], parts)
    return cells.apply(lambda part: part.reshape(count * parts**d, d))


def merged(boxes: Ball) -> Ball:
    """Return the hulls of the groups of boxes that no gap along any axis divides."""
    (low, high), groups = boxes.ends, [np.arange(len(boxes))] * bool(len(boxes))
    hulls = [zeros(0, low.shape[1])]
    while groups:
        group = groups.pop()
        for axis in range(low.shape[1]):
            order = group[np.argsort(low[group, axis])]
            gaps = np.flatnonzero(
                low[order[1:], axis] > np.maximum.accumulate(high[order, axis])[:-1]
            )
            if len(gaps):
                groups += np.split(order, gaps + 1)[::-1]
                break
        else:
            hulls.append(Ball.between(low[group].min(axis=0), high[group].max(axis=0))[None])
    return join(hulls)
