"""Carrying the front of all initial values across the domain, on steps that all shots share.

A shot's *rate* is the inverse of the length over which it changes, and its *strain* is its rate
times the step. A gap between two shots leaves the front if both take the same exit, or if one is
too sharp for the step. Such a gap is listed, to be carried on with steps of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.measuring import WAVENUMBER
from fextend._discrete.mesh import Mesh
from fextend._region import Region
from fextend._search.periods import Periods
from fextend._search.scales import Scales
from fextend._search.shooting.course import (
    EASY_STRAIN,
    FAR,
    MOST_STEPS,
    MOST_STRAIN,
    Course,
    TooStiff,
    by_column,
    cells_for,
    inputs_at,
    natural_sizes,
    variable_of,
)
from fextend._search.shooting.exits import STRAY, Exits
from fextend._search.shooting.flow import STAGES
from fextend._search.shooting.front import Front
from fextend._search.shooting.ivp import InitialValueProblem
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet, Leaf
from fextend._types import Array

# The free value is tried over these powers of ten around its natural size, most densely near it.
_POWERS = np.concatenate(
    [np.arange(-6, -1, 0.5), np.arange(-1, 2.5, 0.04), np.arange(2.5, 15, 0.2)]
)
# A period of the free value, or its range in the region, gets so many shots.
EVEN_SHOTS = 60
# A march gives up past this many steps of single shots.
MOST_SHOT_STEPS = 7e6
# At a saddle, Δy′ between neighbouring shots is parallel to Δy: the cosine is at least this.
PARALLEL = 0.95
# A front of more shots than this gives up its furthest, but none within so many natural sizes.
CROWDED, LEAST_REACH = 1500, 3.0
# In so many first cells no rate is steady yet, so the steps follow the rates that are about
# to occur, up to this many times their median.
RISING_CELLS, OUTLIER = 3, 2.0
CELLS_AT_ONCE = 64  # Coefficients cost no more to evaluate on this many cells than on one.


class Dropped(NamedTuple):
    """Gaps of the front at one step that were too sharp for the next, and their initial values."""

    step: int
    gaps: Array
    values: Array


@dataclass(eq=False)
class March(Course):
    """The front at each x."""

    ivp: InitialValueProblem
    exits: Exits
    free: int  # The entry that the initial conditions leave free,
    middle: float  # and its value in the base function.
    x: list[float]
    fronts: list[Front]
    dropped: list[Dropped] = field(default_factory=list)
    reach: float = math.inf  # Values further than this from the middle were given up.
    is_through: bool = False  # Whether the last front is at the far end.

    @cached_property
    def at_end(self) -> dict[Leaf, Any]:
        """The inputs of the far condition that do not depend on the state."""
        return _at_end(self.model, self.cells)

    def up_to(self, distance: float) -> "March":
        """Return the march as it was at some distance from its start, if it got that far."""
        count = np.count_nonzero(np.abs(np.subtract(self.x, self.x[0])) < distance) + 1
        is_through = int(count) <= len(self.x)
        return replace(self, x=self.x[:count], fronts=self.fronts[:count], is_through=is_through)


def march(
    model: Model,
    ivp: InitialValueProblem,
    scales: Scales,
    periods: Periods | None,
    region: Region,
    meshes: Sequence[Mesh],
    fineness: int,
) -> March:
    """Advance the front to the far end, on steps that also resolve some ``meshes``."""
    floors, ordinary = natural_sizes(ivp, scales)
    cells = cells_for(model, ivp, scales.mesh, meshes)
    widths, base = np.diff(cells), _base_state(ivp, scales)

    @lru_cache(maxsize=32)
    def inputs(steps: int, first: int) -> dict[Leaf, Any]:
        own = np.arange(first, min(first + CELLS_AT_ONCE, len(widths)))
        shares = (np.arange(steps)[:, None] + STAGES).ravel() / steps
        return inputs_at(model, cells, own, cells[own, None] + widths[own, None] * shares)

    def stages_in(cell: int, steps: int) -> list[list[dict[Leaf, Any]]]:
        fixed, count = inputs(steps, cell - cell % CELLS_AT_ONCE), len(STAGES)
        rows = by_column(fixed, cell % CELLS_AT_ONCE, steps * count)
        return [rows[j * count : (j + 1) * count] for j in range(steps)]

    along = inputs_at(model, cells, np.arange(len(widths)), (cells[:-1] + widths / 2)[:, None])
    offsets = floors[0, 0] * 10**_POWERS
    exits = Exits.of(ivp, region, along, _at_end(model, cells), base[0, 0], offsets)
    stages, first_step = stages_in(0, fineness)[0], widths[0] / fineness
    free, values = _free_values(ivp, stages[0], base, floors, scales, periods, exits, fineness)
    front, rate = _first_front(ivp, stages[0], free, values, floors, scales, abs(widths[0]))
    if cells[0] != ivp.start:  # What is under way so near a singular end is too narrow to compute.
        rows = [isinstance(leaf, Jet) and not leaf.order for leaf in ivp.leaves]
        drift = np.abs(ivp.step(stages, front.y, first_step, None)[0] - front.y)
        is_still = (drift < 1e-7 * (np.abs(front.y) + floors))[rows].all(axis=0)
        front = front.moved(front.y, front.linked & is_still[1:] & is_still[:-1])
    marched = March(model, ivp, cells, floors, exits, free, base[free, 0], [cells[0]], [front])
    checked = floors if ivp.denominators.leaves else None
    values, work, margins = front.y[free], 0, floors / 2
    rate = before = np.full(len(values), np.fmin.reduce(rate, initial=np.inf))
    last = int(np.count_nonzero(np.abs(cells - cells[0]) < FAR * scales.mesh.length))
    for k, width in enumerate(widths.tolist()):
        # Shots linger only where their rate is steady. One whose rate grows is passing or lost.
        steady = (rate <= 1.02 * before) & (np.abs(front.y) <= ordinary).all(axis=0)
        needed = rate.max(initial=0, where=steady) * abs(width) / EASY_STRAIN
        if k < RISING_CELLS:
            needed = max(needed, _typical_steps(ivp, stages_in(k, 1)[0], front.y, width, ordinary))
        is_stiff = len(marched.x) / fineness + needed * (1 + max(last - k, 0) // 4) > MOST_STEPS
        if math.isinf(ivp.end) and abs(cells[k] - cells[0]) > 2 * scales.mesh.length:
            is_due = k >= last or work > MOST_SHOT_STEPS / 20
            is_spent = is_stiff or work > MOST_SHOT_STEPS / 4
            if is_spent or (is_due and not _some_linger(marched, stages_in(k, 1)[0][0])):
                break
        elif is_stiff:
            raise TooStiff
        steps = max(1, math.ceil(needed)) * fineness
        for j, stages in enumerate(stages_in(k, steps), 1):
            checkpoint()
            before, (y, rate) = rate, ivp.step(stages, front.y, width / steps, checked)
            is_held, gaps = rate < MOST_STRAIN * steps / abs(width), front.linked
            if exits.each:
                codes = exits.taken(y, margins) * is_held
                gaps = gaps & (codes[1:] & codes[:-1] == 0)
            if len(rate) > CROWDED * fineness:
                distances = np.abs(values - marched.middle)
                marched.reach = max(np.quantile(distances, 0.75), LEAST_REACH * floors[free, 0])
                gaps = gaps & (np.maximum(distances[1:], distances[:-1]) <= marched.reach)
            carried = gaps & is_held[1:] & is_held[:-1]
            if len(lost := (gaps ^ carried).nonzero()[0]):
                marched.dropped.append(Dropped(len(marched.x) - 1, lost, values))
            if not carried.any():
                return marched
            # An entry that passes through zero is judged by the size that it had a moment ago.
            sizes = floors + 2 * fineness * np.abs(y - front.y)
            front = front.moved(y, carried)
            sizes = sizes.take(front.origin.astype(int), axis=1)
            front = front.halved(front.coarse_gaps(sizes, fineness**0.5))
            source = front.origin.astype(int)
            rate, before = rate[source], before[source] * (source == front.origin)
            values = values[source]
            marched.x.append(cells[k] + width * j / steps)
            marched.fronts.append(front)
            if (work := work + len(rate)) > MOST_SHOT_STEPS:
                raise TooStiff
    marched.is_through = True
    return marched


def _some_linger(marched: March, fixed: dict[Leaf, Any]) -> bool:
    """Whether the front passes a saddle where the far condition fails, as inside a bubble."""
    ivp, front, floors = marched.ivp, marched.fronts[-1], marched.floors
    misses, terms = ivp.miss(marched.at_end, front.y, floors)
    slopes, is_away = ivp.slope(fixed, front.y) / floors, np.abs(misses) > STRAY * terms
    gaps, spreads = np.diff(front.y) / floors, np.diff(slopes)
    lengths = np.linalg.norm(gaps, axis=0) * np.linalg.norm(spreads, axis=0)
    part = (slopes[:, 1:] * slopes[:, :-1]).sum(axis=0) < 0
    part &= (gaps * spreads).sum(axis=0) * np.sign(ivp.end) > PARALLEL * lengths
    return bool((part & front.linked & is_away[1:] & is_away[:-1]).any())


def _typical_steps(
    ivp: InitialValueProblem, stages: list[dict[Leaf, Any]], y: Array, h: float, ordinary: Array
) -> float:
    """Return how many steps in a cell would suit the shots that stay ordinary, less outliers."""
    slope, count = ivp.slope(stages[0], y), np.count_nonzero((np.abs(y) <= ordinary).all(axis=0))
    for step in h / 2.0 ** np.arange(8):
        ahead = y + step * ivp.slope(stages[0], y + step / 2 * slope)
        rate = ivp.slope_and_rate(stages[0], ahead)[1]
        rate = np.sort(rate[(np.abs(ahead) <= ordinary).all(axis=0) & np.isfinite(rate)])
        if len(rate) > count / 8:
            return float(min(rate[-1], OUTLIER * rate[len(rate) // 2]) * abs(h) / EASY_STRAIN)
    return 0.0


def _base_state(ivp: InitialValueProblem, scales: Scales) -> Array:
    return ivp.states_of(scales.base, np.array([ivp.start]))


def _free_values(
    ivp: InitialValueProblem,
    fixed: dict[Leaf, Any],
    base: Array,
    floors: Array,
    scales: Scales,
    periods: Periods | None,
    exits: Exits,
    fineness: int,
) -> tuple[int, Array]:
    """Return the entry to vary, and the values to give it."""
    matrix = ivp.initial_matrix(fixed, base)[0] * floors.T
    free = max(ivp.free, key=lambda entry: abs(np.linalg.det(np.delete(matrix, entry, axis=1))))
    count, even = len(_POWERS), np.linspace(-0.5, 0.5, EVEN_SHOTS * fineness) + 0.0129
    offsets = 10 ** np.interp(np.arange(0, count - 1, 1 / fineness), range(count), _POWERS)
    values = base[free, 0] + floors[free, 0] * np.concatenate([-offsets[::-1], [0], offsets])
    variable, order = variable_of(ivp.leaves[free], len(scales.base.functions.series))
    ends = [e.sign * e.level for e in exits.each if e.entry == free and not e.is_trap]
    if len(ends) == 2:
        values = np.union1d(values, np.mean(ends) + 1.1 * np.ptp(ends) * even)
    elif periods and not order and (period := max(periods.shifts[:, variable])):
        values = period * even  # One turn, from no special value.
    return free, values


def _first_front(
    ivp: InitialValueProblem,
    fixed: dict[Leaf, Any],
    free: int,
    values: Array,
    floors: Array,
    scales: Scales,
    step: float,
) -> tuple[Front, Array]:
    """Return initial states that are close enough to resolve f, and the rates that occur."""
    limits = np.vstack([floors, floors * WAVENUMBER / scales.mesh.length])
    for _ in range(40):
        y = ivp.launched(fixed, free, values)
        slope, rate = ivp.slope_and_rate(fixed, y)
        is_defined = np.isfinite(slope + y).all(axis=0)
        if not is_defined.any():  # The initial conditions lie on a pole.
            break
        is_gentle = is_defined & (rate * step < 100 * MOST_STRAIN)
        # On a logarithmic scale an exponential is a straight line, and a pole is still a peak.
        shape = np.arcsinh(np.vstack([y, slope]) / limits)
        is_even = np.abs(np.diff(shape)).max(axis=0) <= 0.7
        gaps = np.flatnonzero(~is_even & (is_gentle[1:] | is_gentle[:-1]))
        gaps = gaps[np.diff(values)[gaps] > 1e-9 * (np.abs(values[gaps]) + floors[free, 0])]
        if not 0 < len(gaps) < len(values):
            return Front.through(y, values).moved(y, is_defined[1:] & is_defined[:-1]), rate
        values = np.insert(values, gaps + 1, (values[gaps] + values[gaps + 1]) / 2)
    raise TooStiff


def _at_end(model: Model, cells: Array) -> dict[Leaf, Any]:
    x = cells[-1] - STAGES[0] * (cells[-1] - cells[-2])
    return by_column(inputs_at(model, cells, np.array([len(cells) - 2]), np.array([[x]])), 0, 1)[0]
