"""Proving that there is no other solution, by following all initial values across the domain.

The invariant: every solution that keeps within the limits, and is none of the known ones, belongs
to a box that is still being followed or has been handed back as open. A box is dropped for three
reasons only: it is outside the limits; it cannot meet the conditions; or at every node it lay in
the tube around one known solution, which holds no second. A step that fails drops nothing.

Step lengths, frames and cuts come from ``steering``, and any choice of them is sound.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fextend._proofs import steering
from fextend._proofs.balls import Ball, zeros
from fextend._proofs.batches import blend, counters, gathered, take
from fextend._proofs.flow import Ode, expand, remainder
from fextend._proofs.lookahead import Lookahead
from fextend._proofs.sets import Sets
from fextend._proofs.start import Start
from fextend._proofs.taylor import jacobians, with_identity
from fextend._types import Array


@dataclass(frozen=True)
class Boxes:
    """Sets of states at the points ``s``, which have passed all the nodes before ``node``.

    ``seen`` encloses the states at the marks passed, and is undefined at the others. ``reach``
    bounds the distance from each tube's middle at the nodes passed, in units of the tube's radius.
    """

    sets: Sets
    s: Array
    node: Array
    seen: Ball
    reach: Array
    plan: steering.Plan


class Outcome(NamedTuple):
    """The boxes to go on with, those left open, and where the others were dropped."""

    going: Boxes
    open: Boxes
    dropped: tuple[tuple[Ball, Array], ...]


@dataclass(frozen=True)
class March:
    """One attempt. ``tubes[node, k]`` are boxes such that only one solution runs through all."""

    ode: Ode
    start: Start
    limits: tuple[Array, Array]
    ahead: Lookahead
    nodes: Array
    tubes: Ball
    pilot: steering.Pilot

    def __post_init__(self) -> None:
        assert (np.diff(self.nodes) > 0).all()
        assert np.isin(self.ode.marks, self.nodes).all()
        assert np.array_equal(self.ode.marks[[0, -1]], self.nodes[[0, -1]])

    def first(self, origin: Ball) -> Outcome:
        """Return the first states for boxes of free values, by the mean value form."""
        (count, _), n = origin.mid.shape, self.ode.size
        theta = origin.apply(np.transpose)
        value = self.start.states(Ball.exact(theta.mid)[:, None])[:, 0].apply(np.transpose)
        slope, sets = jacobians(self.start.states(with_identity(theta))), Sets.of(origin)
        is_smooth = np.asarray(self.start.states(theta[:, None]).is_defined.all(axis=(0, 1)))
        frames = self.pilot.frames(sets, value, slope)
        boxes = Boxes(
            sets.mapped(origin.mid, value, slope.only_if(is_smooth[:, None, None]), *frames),
            np.full(count, self.nodes[0]),
            np.zeros(count, int),
            zeros(count, len(self.ode.marks), n).only_if(False),
            np.zeros((count, self.tubes.mid.shape[1])),
            steering.Plan.first(count, n, self.nodes),
        )
        is_defined = boxes.sets.hull().is_defined.all(axis=1)
        return Outcome(take(boxes, is_defined), take(boxes, ~is_defined), ())

    def advance(self, boxes: Boxes) -> Outcome:
        """Try one step with each box."""
        dropped: list[tuple[Ball, Array]] = []

        def without(boxes: Boxes, is_dropped: Array) -> Boxes:
            dropped.append((boxes.sets.origin[is_dropped], boxes.s[is_dropped]))
            return take(boxes, ~is_dropped) if is_dropped.any() else boxes

        boxes = without(boxes, self._must_fail(boxes))
        for _ in range(steering.MOST_CUTS):
            boxes = without(boxes, self._held(boxes)[1])
            is_due = boxes.s == self.nodes[boxes.node]
            axis, parts = self.pilot.cuts(boxes.sets, boxes.plan, is_due, *self._tubes_at(boxes))
            if (parts == 1).all() or len(parts) > steering.BATCH:
                break
            boxes = without(*_cut(boxes, axis, parts))
            if len(boxes.s) > steering.BATCH:
                return Outcome(boxes, take(boxes, slice(0)), tuple(dropped))
        boxes = without(*self._at_nodes(boxes))
        is_last = boxes.node == len(self.nodes)
        is_known = is_last & (boxes.reach <= 1).any(axis=1)
        is_open = ~is_known & (is_last | boxes.plan.is_stuck | boxes.plan.is_crowded)
        going = self._stepped(take(boxes, ~(is_known | is_open)))
        return Outcome(going, take(boxes, is_open), tuple(dropped))

    def _held(self, boxes: Boxes) -> tuple[Ball, Array]:
        """Enclose the part of each set that is within the limits, and say where there is none."""
        hull, is_outside = boxes.sets.hull().clipped(*self.limits)
        return hull, np.asarray(is_outside.any(axis=1))

    def _must_fail(self, boxes: Boxes) -> Array:
        """Whether a set must leave the limits further on, or else miss a condition at the end."""
        shares, rounding = (
            np.clip(self.pilot.shares_ahead(boxes.plan, boxes.s), 0, 1),
            2 * self.ode.shift,
        )
        rest = self.nodes[-1] - Ball.exact(boxes.s)
        tau = rest * shares * self.ode.sense + Ball(np.array(0.0), np.array(rounding))
        later, is_outside = self.ahead(boxes.sets, tau).clipped(*self.limits)
        seen = boxes.seen.apply(np.copy)
        seen[:, -1] = later[-1].only_if(shares[-1, :, None] == 1)
        misses = self.ode.conditions(_as_states(seen[..., None]))[:, 0]
        return np.asarray(is_outside.any(axis=(0, 2)) | misses.is_nonzero.any(axis=0))

    def _tubes_at(self, boxes: Boxes) -> tuple[Ball, Array]:
        return self.tubes[boxes.node], boxes.reach

    def _at_nodes(self, boxes: Boxes) -> tuple[Boxes, Array]:
        """Pass the node that a box is at. Say which boxes are then known to hold no solution."""
        is_due, (hull, is_empty) = boxes.s == self.nodes[boxes.node], self._held(boxes)
        tubes = self.tubes[boxes.node]
        reach = np.nextafter((hull[:, None] - tubes.mid).magnitude / tubes.rad, np.inf).max(axis=2)
        reach = np.where(is_due[:, None], np.maximum(boxes.reach, reach), boxes.reach)
        # A box that has left all the tubes for good need stop only at the marks.
        node, stops = boxes.node + is_due, self.nodes.searchsorted(self.ode.marks)
        is_far = (reach > steering.FAR).all(axis=1) & (node < len(self.nodes))
        node[is_far], reach[is_far] = stops[stops.searchsorted(node[is_far])], np.inf
        boxes = replace(boxes, reach=reach, node=node)
        is_marked = is_due & np.isin(boxes.s, self.ode.marks) & ~is_empty
        if not is_marked.any():
            return boxes, is_empty
        met, is_missed = self._conditions(take(boxes, is_marked), hull[is_marked])
        rest = take(boxes, ~is_marked)
        return gathered([met, rest]), np.r_[is_missed, is_empty[~is_marked]]

    def _conditions(self, boxes: Boxes, hull: Ball) -> tuple[Boxes, Array]:
        """Narrow sets at a mark to where the conditions can hold, and say where they cannot.

        The mean value form is taken in this mark's states and in θ, which gives those at the first
        mark. The states at other marks enter as balls. A condition that is undefined, as one on a
        later mark is, is replaced by 0 = 0.
        """
        (count, n), each = hull.mid.shape, np.arange(len(hull))
        mark, theta = self.ode.marks.searchsorted(boxes.s), boxes.sets.origin.apply(np.transpose)
        first = self.start.states(with_identity(theta)).apply(lambda p: np.moveaxis(p, -1, 0))
        states = zeros(count, len(self.ode.marks), n, 1 + n + len(theta))
        states[..., 0] = boxes.seen
        states[:, 0, :, 0], states[:, 0, :, 1 + n :] = first[..., 0], first[..., 1:]
        states[each, mark] = Ball.exact(0)
        states[each, mark, :, 0], states.mid[each, mark, :, 1 : 1 + n] = hull, np.eye(n)
        over, seen = self.ode.conditions(_as_states(states)), states[..., 0].apply(np.copy)
        states[:, 0, :, 0] = self.start.states(Ball.exact(theta.mid)[:, None])[:, 0].apply(
            np.transpose
        )
        states[each, mark, :, 0] = Ball.exact(hull.mid)
        value = self.ode.conditions(_as_states(states[..., :1]))[:, 0].apply(np.transpose)
        slope = jacobians(over)
        is_void = ~(over.is_defined.all(axis=1).T & value.is_defined)
        value[is_void] = slope[is_void] = Ball.exact(0)
        box = boxes.sets.zeros_of(hull.mid, value, slope[..., :n], slope[..., n:])
        sets, is_empty = boxes.sets.narrowed(box)
        return replace(boxes, sets=sets, seen=seen), is_empty | over[:, 0].is_nonzero.any(axis=0)

    def _stepped(self, boxes: Boxes) -> Boxes:
        """Move each box whose step can be enclosed, and leave the others where they are.

        With T the Taylor polynomial of the step, the new state is T(y) + R. The box X around the
        set's part within the limits is convex, so T(y) ∈ T(mid X) + DT(X)·(y − mid X) for y in it.
        """
        if not len(boxes.s):
            return boxes
        hull, order = self._held(boxes)[0], self.pilot.order
        left, y = boxes.s, hull.apply(np.transpose)
        right = np.clip(
            boxes.plan.target(left, self.nodes[boxes.node]), left, self.nodes[boxes.node]
        )
        middle = expand(self.ode, left, right, Ball.exact(y.mid)[:, None], order - 1)
        series = expand(self.ode, left, right, with_identity(y), order - 1)
        slope = jacobians(series.total())
        trial = self.pilot.judge(boxes.sets, left, middle, series, slope)
        values = series[:, :, :1].only_if(trial.is_worthwhile)
        rest = remainder(self.ode, left, right, values, attempts=2, limits=self.limits)[0]
        value = (middle.total() + rest)[:, 0].apply(np.transpose)
        frames = self.pilot.frames(boxes.sets, value, slope)
        sets = boxes.sets.mapped(hull.mid, value, slope, *frames)
        is_wanted, plan = self.pilot.review(boxes.plan, trial, rest, left, right, sets.centre)
        is_taken = is_wanted & (right > left) & sets.hull().is_defined.all(axis=1)
        s, sets = np.where(is_taken, right, left), blend(is_taken, sets, boxes.sets)
        return replace(boxes, sets=sets, s=s, plan=plan.after(is_taken))


def _cut(boxes: Boxes, axis: Array, parts: Array) -> tuple[Boxes, Array]:
    """Cut each box into so many parts along one axis, and say which parts are empty."""
    assert (parts >= 1).all()
    parent = np.arange(len(parts)).repeat(parts)
    boxes, axis, index, parts = take(boxes, parent), axis[parent], counters(parts), parts[parent]
    box, each = boxes.sets.box.apply(np.copy), np.arange(len(parent))
    box[each, axis] = box[each, axis].part(index, parts)
    sets, is_empty = boxes.sets.narrowed(box)
    return replace(boxes, sets=sets, plan=boxes.plan.cut(axis, parts, sets.gain.shape[1])), is_empty


def _as_states(seen: Ball) -> Ball:
    """From the axes (box, mark, state, column) to those that the conditions take."""
    count, marks, n, columns = seen.mid.shape
    return seen.apply(lambda part: np.moveaxis(part, 0, -1).reshape(marks * n, columns, count))
