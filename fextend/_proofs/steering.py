"""Step lengths, frames and cuts for the boxes of an exclusion. Nothing here needs trust."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fextend._proofs.balls import Ball
from fextend._proofs.sets import Sets
from fextend._types import Array

# Boxes that are stepped at once, and how often each may be cut between two steps.
BATCH, MOST_CUTS, MOST_PARTS = 6000, 12, 8
# A box is given up after so many failed steps in a row, or at a step this short beside its place.
MOST_FAILURES, SHORTEST = 30, 2.0**-44
# What a series' last term may be beside its first terms, and a remainder beside the set's error.
LAST_TERM, REMAINDER = 1e-4, 0.02
# Columns along a set are made orthogonal once the sine of their angle is below this.
SKEW = 0.3
# Rounding errors are below this share of a state, so no set is cut finer.
FINEST = 1e-13
# A box remembers a state in each of so many equal parts of the domain, as a guess for Newton.
TRAIL = 64
# A box that has been cut across into more parts than this is begun again.
MOST_OVERLAP = 1
# The power of the step with which its error grows may exceed the number of states by this much.
STEEP = 2.0
# A box this many radii from a tube is no longer cut to suit it.
FAR = 3.0
# The distances at which a box looks ahead, in steps.
LOOKS = np.array([1.0, 3.0, 9.0, 27.0, 81.0])


@dataclass(frozen=True)
class Plan:
    """For each box: its next step, and each axis's share in the error, in units of what is allowed.

    A row of ``trail`` is the share of the domain that had been crossed, and the state there.
    """

    length: Array
    bends: Array
    failures: Array
    overlap: Array
    trail: Array

    @classmethod
    def first(cls, count: int, n: int, nodes: Array) -> "Plan":
        """Return the plan at the first node."""
        trail = np.full((count, TRAIL + 1, 1 + n), np.nan, np.float32)
        return cls(
            np.full(count, np.ptp(nodes) / 4),
            np.zeros((count, n)),
            np.zeros(count),
            np.ones(count),
            trail,
        )

    @property
    def is_stuck(self) -> Array:
        """Whether to give a box up."""
        return self.failures > MOST_FAILURES

    def target(self, s: Array, node: Array) -> Array:
        """Return where the next of some equal steps to the node ends."""
        steps = np.ceil((node - s) / self.length - 0.05)
        return np.where(steps <= 1, node, s + (node - s) / steps)

    @property
    def is_crowded(self) -> Array:
        """Whether so many boxes overlap here that it is cheaper to begin again, more finely."""
        return self.overlap > MOST_OVERLAP

    def after(self, is_taken: Array) -> "Plan":
        """Count the recent failures."""
        is_forgiven = is_taken & ~self.is_stuck
        return replace(self, failures=np.where(is_forgiven, 0.6 * self.failures, self.failures + 1))

    def cut(self, axis: Array, parts: Array, free: int) -> "Plan":
        """The error is quadratic in the size, so its share of the size falls with a cut."""
        bends = self.bends.copy()
        bends[np.arange(len(axis)), axis] /= parts
        return replace(self, bends=bends, overlap=self.overlap * np.where(axis < free, 1, parts))


class Trial(NamedTuple):
    """A step before its remainder: the excess of its last term, the errors allowed and made."""

    excess: Array
    allowed: Array
    bends: Array
    is_worthwhile: Array


@dataclass(frozen=True)
class Pilot:
    """A step from a node may widen a set by a share, ``bends``. ``grade`` scales sets to tubes."""

    order: int
    nodes: Array
    bends: Array
    grade: float
    shift: Array

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last node."""
        return self.nodes[0], self.nodes[-1]

    def shares_ahead(self, plan: Plan, s: Array) -> Array:
        """Return the shares of the way that is left at which to look ahead. The last is 1."""
        near = np.clip(np.nan_to_num(plan.length / (self.span[1] - s), nan=1), 0, 1)
        return np.asarray(np.clip(near * LOOKS[:, None] + (LOOKS[-1] == LOOKS)[:, None], 0, 1))

    def cuts(
        self, sets: Sets, plan: Plan, is_due: Array, tubes: Ball, reach: Array
    ) -> tuple[Array, Array]:
        """Return the axis along which to cut each box, and into how many parts."""
        edges, needs = abs(sets.frame) * sets.box.rad[:, None], plan.bends
        middle = sets.centre + np.einsum("bij,bj->bi", sets.frame, sets.box.mid)
        if reach.shape[1]:
            apart = (abs(middle[:, None] - tubes.mid) / tubes.rad).max(axis=2)
            room = (np.maximum(np.maximum(apart, reach), 1)[..., None] * tubes.rad).min(axis=1)
            shares = edges / (self.grade * room[..., None])
            shares = shares[np.arange(len(room)), shares.sum(axis=2).argmax(axis=1)]
            is_larger = is_due & (shares.sum(axis=1) > needs.sum(axis=1))
            needs = np.where(is_larger[:, None], shares, needs)
        is_tiny = (edges <= FINEST * abs(middle)[..., None] + 1e-100).all(axis=1)
        needs = np.where(is_tiny, 0, np.nan_to_num(needs, posinf=1e300))
        ranked = np.sort(needs, axis=1)
        # One cut need not make its axis much shorter than the next longest.
        wanted = np.minimum(
            ranked.sum(axis=1), 2 * ranked[:, -1] / (ranked[:, :-1].sum(1) + 1e-300)
        )
        parts = np.where(ranked.sum(axis=1) > 1, np.clip(np.ceil(wanted), 2, MOST_PARTS), 1)
        return needs.argmax(axis=1), parts.astype(int)

    def judge(self, sets: Sets, s: Array, middle: Ball, series: Ball, slope: Ball) -> Trial:
        """Compare a step's errors with the set's own extent in each state, which needs no units."""
        terms, edges = abs(middle.mid[:, :, 0]), abs(sets.frame) * sets.box.rad[:, None]
        floor = FINEST * terms[:2].sum(axis=0).T + 1e-30
        early = terms[1 : self.order // 2 + 1].max(axis=0).T + edges.sum(axis=2) + floor
        excess = (terms[-2:].max(axis=0).T / (LAST_TERM * early)).max(axis=1)
        bend = np.interp(s, self.nodes, self.bends)[:, None]
        sizes = (abs(slope.mid) @ edges).sum(axis=2) + floor / bend
        allowed = bend * self._raised(sizes)
        shares = (slope.rad @ edges) / allowed[..., None]
        # The error is (variation of the slope)·(extent), and an axis has a part in both.
        bends = shares.max(axis=1)
        is_lost = ~np.isfinite(bends.sum(axis=1))
        extents = (edges / (edges.sum(axis=2, keepdims=True) + floor[..., None])).sum(axis=1)
        bends[is_lost] = 4 * extents[is_lost] / extents[is_lost].max(axis=1, keepdims=True)
        total = shares.sum(axis=2).max(axis=1, keepdims=True)
        bends *= np.where(is_lost[:, None], 1, total / (bends.sum(axis=1, keepdims=True) + 1e-300))
        # An error that grows as a high power of the step is mended by a shorter step, not by cuts.
        errors = np.einsum("kijb,bj,bi->kb", series.rad[:, :, 1:], edges.sum(axis=2), 1 / allowed)
        power = np.nan_to_num(np.arange(len(errors)) @ errors / errors.sum(axis=0))
        steepness = np.clip(power - len(self.shift) - STEEP, -1, 1)
        excess = np.maximum(excess, (total[:, 0] > 0.3) * 1e3**steepness)
        is_short = excess <= 2
        bends[~is_short] = 0
        return Trial(excess, allowed, bends, is_short & (bends.sum(axis=1) <= 2))

    def review(
        self, plan: Plan, trial: Trial, rest: Ball, left: Array, right: Array, centre: Array
    ) -> tuple[Array, Plan]:
        """Say which steps are accurate enough, and plan the next."""
        error = (rest.rad[:, 0].T / (REMAINDER * trial.allowed)).max(axis=1)
        is_wanted, power = trial.is_worthwhile & (error <= 4), -1 / self.order
        by_term = 0.9 * np.nan_to_num(trial.excess, nan=1e30) ** (1.5 * power)
        by_rest = np.where(trial.is_worthwhile, 0.9 * np.nan_to_num(error, nan=100) ** power, 1)
        length = (right - left) * np.clip(
            np.minimum(by_term, by_rest), 1 / 8, 1 + 0.1**plan.failures
        )
        start, end = self.span
        is_stuck = length < SHORTEST * np.maximum(abs(left), SHORTEST * (end - start))
        share, trail = (right[is_wanted] - start) / (end - start), plan.trail
        trail[is_wanted, np.ceil(share * TRAIL).astype(int)] = np.c_[share, centre[is_wanted]]
        failures = np.where(is_stuck & ~is_wanted, MOST_FAILURES, plan.failures)
        return is_wanted, Plan(length, trial.bends, failures, plan.overlap, trail)

    def frames(self, sets: Sets, value: Ball, slope: Ball) -> tuple[Array, Array]:
        """Return regular frames along the longest edges, and the gains that suit them."""
        (count, n), d = value.mid.shape, sets.gain.shape[1]
        is_defined = np.asarray(value.is_defined.all(axis=1) & slope.is_defined.all(axis=(1, 2)))
        images = np.where(is_defined[:, None, None], slope.mid @ sets.frame, 0)
        edges = np.nan_to_num(images * sets.box.rad[:, None], posinf=0, neginf=0)
        spread = np.einsum("bij,bjk,bk->bi", slope.magnitude, abs(sets.frame), sets.box.rad)
        sizes = self._raised(spread + value.rad + FINEST * abs(value.mid))
        sizes = np.clip(np.nan_to_num(sizes, nan=1), 1e-30, 1e100)[..., None]
        edges = np.clip(edges / sizes, -2, 2)
        lengths = np.sqrt((edges**2).sum(axis=1))
        order = np.argsort(-lengths - 8 * n * (np.arange(lengths.shape[1]) < d), axis=1)
        edges = np.take_along_axis(edges / (lengths[:, None] + 1e-300), order[:, None], 2)
        q, r = np.linalg.qr(edges, "complete")
        sines = abs(np.diagonal(r, 0, 1, 2))
        is_square = (sines[:, :d] > SKEW).all(axis=1)
        q[is_square, :, :d] = edges[is_square, :, :d]
        along = np.linalg.solve(q, np.nan_to_num(images[..., :d] / sizes))[:, :d]
        is_regular = np.nan_to_num(abs(np.linalg.det(along)), posinf=0) > 1e-200
        gain = np.zeros((count, d, n))
        gain[is_regular, :, :d] = sets.gain[is_regular, :, :d] @ np.linalg.inv(along[is_regular])
        return q * sizes, gain

    def _raised(self, sizes: Array) -> Array:
        """A derivative's extent is taken to be at least what would move its function by its own."""
        for _ in self.shift:
            sizes = np.maximum(sizes, sizes @ self.shift / np.ptp(self.nodes))
        return sizes
