"""The shots that meet the last condition: rough solutions, in order along the front."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._refine.conversion import sign_changes
from fextend._search.scales import DECAY_AT_CUTOFF
from fextend._search.shooting.course import MOST_STRAIN
from fextend._search.shooting.front import DEEPEST_BEND, trajectories
from fextend._search.shooting.march import March
from fextend._search.shooting.trajectory import HELD, Trajectory
from fextend._types import Array

# About the relative error of the coarsest march. It falls as the fourth power of the step.
ACCURACY = 1e-3
# A shot has come to rest at its limit at infinity once it is this near, for its size.
AT_REST = 0.02


@dataclass(frozen=True, eq=False)
class Shot(Trajectory):
    """A trajectory that meets the last condition, or grazes it."""

    course: March
    effort: float  # The share that it took of the strain, or of the own steps, that are allowed.
    # The sense in which the front crosses the condition. It is 0 at a graze, where the front comes
    # nearer to the condition than its own error, and turns back.
    direction: int
    value: float  # Of the free entry, at the start.
    has_own_steps: bool = False

    @classmethod
    def along(
        cls,
        march: March,
        x: Array,
        y: Array,
        slopes: Array,
        effort: float,
        direction: int,
    ) -> "Shot":
        """Return the shot through some points, given in the order of its flight."""
        rising = slice(None, None, 1 if x[-1] > x[0] else -1)
        arrays = x[rising], y[:, rising], slopes[:, rising]
        return cls(march, *arrays, effort, direction, float(y[march.free, 0]))

    @cached_property
    def order(self) -> tuple[int, float]:
        """A key that sorts shots as their solutions are sorted."""
        u, has_scalars = self.y[0], self.course.model.program.scalars
        values = u if has_scalars else self.slopes[0] * np.ptp(self.x)
        waves = sign_changes(values, HELD * self.sizes[0])
        even = np.interp(np.linspace(self.x[0], self.x[-1], 75), self.x, u)
        return waves, float(abs(self.y[-has_scalars, 0]) if has_scalars else even.std())

    def is_near(self, other: "Shot") -> bool:
        """Whether two shots stay together for as long as both go on."""
        x = min(self.x, other.x, key=len)
        return bool((np.abs(self.curves(x) - other.curves(x)) < 5 * AT_REST * self.sizes).all())


def shots_of(march: March, fineness: int, length: float) -> tuple[list[Shot], bool]:
    """Return the shots that meet the last condition or graze it, and whether the front is still
    swinging about it where it ends."""
    if not march.is_through:
        return [], False
    ivp, x, front = march.ivp, np.array(march.x), march.fronts[-1]
    fixed = march.fixed(x)
    places = np.arange(4 * len(front.linked) + 1) / 4
    misses, terms = ivp.miss(march.at_end, front.at(places), march.floors)
    linked = front.linked.repeat(4) & np.isfinite(misses[1:] + misses[:-1])
    signs, sizes = np.where(misses > 0, 1, -1), np.abs(misses)
    crossed = (signs[1:] != signs[:-1]) & linked
    blur = ACCURACY / fineness**4 * terms
    is_dip = (sizes[1:-1] < np.minimum(sizes[:-2], sizes[2:])) & (sizes < blur)[1:-1]
    grazes = 1 + np.flatnonzero(is_dip & (linked & ~crossed)[1:] & (linked & ~crossed)[:-1])
    gaps = np.flatnonzero(crossed)
    roots = places[gaps] + misses[gaps] / (misses[gaps] - misses[gaps + 1]) / 4
    order = np.argsort(chosen := np.concatenate([roots, places[grazes]]))
    if not len(order):
        return [], False
    directions = np.concatenate([signs[gaps + 1], 0 * grazes])[order].tolist()
    y = trajectories(march.fronts, chosen[order])
    slopes, rates = ivp.slope_and_rate(fixed, y)
    strains = rates[:, 1:] * np.abs(np.diff(x))
    counts = np.full(len(order), len(march.x))
    if math.isinf(ivp.end):
        counts = _steps_to_rest(march, ivp.miss(fixed, y, 0 * march.floors)[0], length, terms.min())
    shots = []
    for k, count in enumerate(counts.tolist()):
        if count and np.isfinite(slopes[:, k, :count]).all():
            arrays = x[:count], y[:, k, :count], slopes[:, k, :count]
            strain, direction = float(strains[k, : count - 1].max()), directions[k]
            shots.append(Shot.along(march, *arrays, strain / MOST_STRAIN, direction))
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
    if not march.is_through:
        return False
    front = march.fronts[-1]
    misses, terms = march.ivp.miss(march.at_end, front.y, march.floors)
    sizes = np.abs(misses)
    is_whole = front.linked & (misses[1:] * misses[:-1] > 0)
    is_dip = (sizes[1:-1] < np.minimum(sizes[:-2], sizes[2:])) & is_whole[1:] & is_whole[:-1]
    ripples = DEEPEST_BEND * terms * np.abs(front.y / march.floors).max(axis=0)
    return bool((is_dip & (sizes < ripples)[1:-1]).any())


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
    travelled = np.abs(np.subtract(march.x, march.x[0]))
    reach = np.maximum(travelled[has_rested.argmax(axis=1)] + length / 2, length)
    return np.asarray(np.minimum(travelled.searchsorted(reach) + 1, len(travelled)) * stays)
