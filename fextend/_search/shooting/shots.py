"""The shots that meet the last condition: rough solutions, in order along the front."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh, resolution_above
from fextend._discrete.space import State
from fextend._refine.conversion import sign_changes
from fextend._refine.outcome import Find
from fextend._results.piecewise import Piecewise
from fextend._search.collector import Start
from fextend._search.scales import DECAY_AT_CUTOFF
from fextend._search.shooting.front import DEEPEST_BEND, trajectories
from fextend._search.shooting.march import March
from fextend._symbolic.graph import Leaf
from fextend._types import Array

# About the relative error of the coarsest march. It falls as the fourth power of the step.
ACCURACY = 1e-3
# A shot has come to rest at its limit at infinity once it is this near, for its size.
AT_REST = 0.02
# A start gets one panel if a polynomial of SINGLE_DEGREE holds it to the share HELD, and otherwise
# panels that each need no more than PANEL_DEGREE.
SINGLE_DEGREE, PANEL_DEGREE, HELD = 24, 12, 3e-3


@dataclass(frozen=True, eq=False)
class Shot:
    """The state ``y`` and its slope at rising points ``x``."""

    march: March
    x: Array
    y: Array
    slopes: Array
    strain: float
    direction: int  # The sense in which the front crosses the condition; 0 if it only nears it.
    is_graze: bool  # The front comes nearer to the condition than its own error, and turns back.
    value: float  # Of the free entry, at the start.

    @cached_property
    def curves(self) -> Piecewise:
        """The cubics with these values and slopes."""
        y, slopes = self.y, self.slopes
        half = np.diff(self.x) / 2
        data = [y[:, :-1], y[:, 1:], slopes[:, :-1] * half, slopes[:, 1:] * half]
        return Piecewise(self.x, np.stack(data, axis=2) @ _HERMITE)

    @cached_property
    def sizes(self) -> Array:
        """What differences in each entry are relative to, as a column."""
        return np.asarray(np.abs(self.y).max(axis=1, keepdims=True) + 0.01 * self.march.floors)

    @cached_property
    def order(self) -> tuple[int, float]:
        """A key that sorts shots as their solutions are sorted."""
        u, has_scalars = self.y[0], self.march.model.program.scalars
        values = u if has_scalars else self.slopes[0] * np.ptp(self.x)
        waves = sign_changes(values, HELD * self.sizes[0])
        even = np.interp(np.linspace(self.x[0], self.x[-1], 75), self.x, u)
        return waves, float(abs(self.y[-has_scalars, 0]) if has_scalars else even.std())

    def is_near(self, other: "Shot") -> bool:
        """Whether two shots stay together for as long as both go on."""
        x = min(self.x, other.x, key=len)
        return bool((np.abs(self.curves(x) - other.curves(x)) < 5 * AT_REST * self.sizes).all())

    def start(self, like: Mesh) -> Start:
        """Return a mesh that holds the shot, and its coefficients there."""
        ivp, model = self.march.ivp, self.march.model
        ends = np.where(np.isfinite(model.problem.domain), model.problem.domain, self.x[[0, -1]])
        edges = np.union1d(
            ends, like.edges[1:-1][(like.edges[1:-1] < ends[1]) & (like.edges[1:-1] > ends[0])]
        )
        mesh = Mesh(edges, resolution_above(PANEL_RESOLUTION), like.centre, float(np.ptp(ends)))
        if mesh.panels > 1 or len(self._lacking(mesh, SINGLE_DEGREE)):
            mesh = mesh.with_n(PANEL_RESOLUTION)
            while len(cuts := self._lacking(mesh, PANEL_DEGREE)):
                mesh = mesh.cut(cuts)
        collocation = Collocation(model, mesh)
        functions = [k for k, leaf in enumerate(ivp.leaves) if leaf[0] == "jet" and not leaf[2]]
        scalars = self.y[sum(model.program.orders) :, 0]
        return Start(collocation, collocation.fit(self.curves(mesh.nodes)[functions], scalars))

    def _lacking(self, mesh: Mesh, degree: int) -> Array:
        """Return the middle step of each panel on which a polynomial cannot hold the shot."""
        nodes, transform = _interpolation(degree)
        held = Piecewise(mesh.edges, self.curves(mesh.points(nodes)) @ transform)
        missed = self.x[(np.abs(held(self.x) - self.y) > HELD * self.sizes).any(axis=0)]
        panels = np.unique(mesh.edges[1:-1].searchsorted(missed, "right"))
        first, last = (self.x.searchsorted(mesh.edges[panels + k]) for k in (0, 1))
        return np.asarray(self.x[((first + last) // 2)[last - first > 3]])


def states_of(find: Find, march: March, x: Array) -> Array:
    """Return a solution's state at some points, as a shot has it."""
    state: State = find.state
    jets = {k: state.functions.diff(k)(x) for k in range(max(march.model.program.orders))}
    return np.array(
        [
            jets[leaf[2]][leaf[1]] if leaf[0] == "jet" else np.full(len(x), state.scalars[leaf[1]])
            for leaf in march.ivp.leaves
        ]
    )


def shots_of(march: March, fineness: int, length: float) -> tuple[list[Shot], bool]:
    """Return the shots that meet the last condition or graze it, and whether the front is still
    swinging about it where it ends."""
    ivp, fixed, front = march.ivp, march.fixed(), march.fronts[-1]
    places = np.arange(4 * len(front.linked) + 1) / 4
    misses, terms = ivp.miss(_at_end(fixed), front.at(places), march.floors)
    linked = front.linked.repeat(4) & np.isfinite(misses[1:] + misses[:-1])
    signs, sizes = np.where(misses > 0, 1, -1), np.abs(misses)
    crossed = (signs[1:] != signs[:-1]) & linked
    blur = ACCURACY / fineness**4 * terms
    is_dip = (sizes[1:-1] < np.minimum(sizes[:-2], sizes[2:])) & (sizes < blur)[1:-1]
    grazes = 1 + np.flatnonzero(is_dip & (linked & ~crossed)[1:] & (linked & ~crossed)[:-1])
    gaps = np.flatnonzero(crossed)
    roots = places[gaps] + misses[gaps] / (misses[gaps] - misses[gaps + 1]) / 4
    # The shot that meets the condition may be the first that was dropped, as beside a pole.
    steps, linked_before, linked_after = (
        np.diff(misses),
        np.append(False, linked),
        np.append(linked, False),
    )
    outwards = np.where(linked_after, -np.append(steps, 0), np.append(0, steps))
    is_end = linked_before != linked_after
    brinks = np.flatnonzero(is_end & (misses * (misses + 8 * outwards) < 0))
    order = np.argsort(chosen := np.concatenate([roots, places[grazes], places[brinks]]))
    if not len(order):
        return [], False
    directions = np.concatenate([signs[gaps + 1], 0 * grazes, 0 * brinks])[order].tolist()
    y = trajectories(march.fronts, chosen[order])
    slopes, rates = ivp.slope_and_rate(fixed, y)
    strains = rates[:, 1:] * np.abs(np.diff(march.x))
    counts = np.full(len(order), len(march.x))
    if math.isinf(ivp.end):
        counts = _steps_to_rest(march, ivp.miss(fixed, y, 0 * march.floors)[0], length, terms.min())
    shots, sense = [], 1 if ivp.end > ivp.start else -1
    for k, count in enumerate(counts.tolist()):
        if count and np.isfinite(slopes[:, k, :count]).all():
            arrays = (each[..., :count][..., ::sense] for each in (march.x, y[:, k], slopes[:, k]))
            strain, value = float(strains[k, : count - 1].max()), float(y[march.free, k, 0])
            x, states, rises = arrays
            is_graze = 0 <= order[k] - len(roots) < len(grazes)
            shots.append(Shot(march, x, states, rises, strain, directions[k], is_graze, value))
    if math.isinf(ivp.end):  # Far out, the shots around one solution may cross many times.
        shots = [
            s
            for s, last in zip(shots, [None, *shots], strict=False)
            if not (last and s.is_near(last))
        ]
    pieces = np.split(np.array([misses, blur]), np.flatnonzero(~linked) + 1, axis=1)
    is_swinging = any(_ends_swinging(*piece[:, ::side]) for piece in pieces for side in (1, -1))
    return shots, is_swinging and math.isfinite(ivp.end)


def lingers(march: March) -> bool:
    """Whether the front turns back so near the last condition that its ripples could cross it."""
    front = march.fronts[-1]
    misses, terms = march.ivp.miss(_at_end(march.fixed()), front.y, march.floors)
    sizes = np.abs(misses)
    is_whole = front.linked & (misses[1:] * misses[:-1] > 0)
    is_dip = (sizes[1:-1] < np.minimum(sizes[:-2], sizes[2:])) & is_whole[1:] & is_whole[:-1]
    ripples = DEEPEST_BEND * terms * np.abs(front.y / march.floors).max(axis=0)
    return bool((is_dip & (sizes < ripples)[1:-1]).any())


def _at_end(fixed: dict[Leaf, Any]) -> dict[Leaf, Any]:
    return {leaf: value[-1] if np.ndim(value) else value for leaf, value in fixed.items()}


def _ends_swinging(misses: Array, blur: Array) -> bool:
    """Whether ever smaller swings about zero go on to the end, and never settle to one side."""
    lobes = np.split(np.abs(misses), np.flatnonzero(np.diff(misses > 0)) + 1)
    if len(lobes) < 4:
        return False
    heights = [lobe.max() for lobe in lobes[-3:]]
    turns = np.count_nonzero(np.diff(np.diff(lobes[-1]) > 0))
    return bool(heights[0] > heights[1] > heights[2] and (turns < 2 or heights[2] < blur[-1]))


def _steps_to_rest(march: March, misses: Array, length: float, natural: float) -> Array:
    """Return how many points of each shot to keep: none unless it comes to rest and stays."""
    speeds = np.abs(np.gradient(misses, march.x, axis=1)) * length / DECAY_AT_CUTOFF
    sizes = np.minimum(np.abs(misses).max(axis=1, keepdims=True), natural)
    distances = np.abs(misses) + speeds
    has_rested = np.logical_or.accumulate(distances <= AT_REST * sizes, axis=1)
    stays = has_rested[:, -1] & ~(has_rested & (distances > 10 * AT_REST * sizes)).any(axis=1)
    travelled = np.abs(march.x - march.x[0])
    reach = np.maximum(travelled[has_rested.argmax(axis=1)] + length / 2, length)
    return np.asarray(np.minimum(travelled.searchsorted(reach) + 1, len(travelled)) * stays)


@lru_cache(maxsize=4)
def _interpolation(degree: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree)).T


# From the values and slopes at −1 and 1 to Chebyshev coefficients.
_HERMITE = np.linalg.inv([[1, 1, 0, 0], [-1, 1, 1, 1], [1, 1, -4, 4], [-1, 1, 9, 9]])
