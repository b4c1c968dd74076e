"""Carrying the front of all initial values across the domain, on steps that all shots share.

A shot's *rate* is the inverse of the length over which it changes, and its *strain* is its rate
times the step. A gap between two shots leaves the front if both take the same exit, or if one is
too sharp for the step. Such a gap is listed, to be carried on with steps of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import WAVENUMBER
from fextend._region import Region
from fextend._search.periods import Periods
from fextend._search.scales import Scales
from fextend._search.shooting.exits import Exits
from fextend._search.shooting.front import Front
from fextend._search.shooting.ivp import STAGES, InitialValueProblem
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet, Leaf, Scalar
from fextend._types import Array

# Steps across a finite domain and across each panel of a known solution, at the least.
DOMAIN_STEPS, PANEL_STEPS = 20, 3
# Near a singular end a step is this share of its distance from the end.
GRADING = 0.3
# Nothing narrower than this share of its distance from the origin fits a mesh in floating point.
NARROWEST = 1e-12
# An infinite domain is followed this many times as far as its transients take to die.
FAR = 10
# Steps keep ordinary shots to the first strain. Past the second, a step is too inexact.
EASY_STRAIN, MOST_STRAIN = 0.65, 1.5
# The free value is tried over these powers of ten around its natural size, most densely near it.
_POWERS = np.concatenate(
    [np.arange(-6, -1, 0.5), np.arange(-1, 2.5, 0.04), np.arange(2.5, 15, 0.2)]
)
# A period of the free value, or its range in the region, gets so many shots.
EVEN_SHOTS = 60
# A march gives up past this many of the coarsest steps, or this many steps of single shots.
MOST_STEPS, MOST_SHOT_STEPS = 1000, 7e6
# A front of more shots than this gives up its furthest, but none within so many natural sizes.
CROWDED, LEAST_REACH = 1500, 3.0
# In so many first cells no rate is steady yet, so the steps follow the rates that are about
# to occur, up to this many times their median.
RISING_CELLS, OUTLIER = 3, 2.0
CELLS_AT_ONCE = 64  # Coefficients cost no more to evaluate on this many cells than on one.


class TooStiff(Exception):
    """The shots cannot start, or would need more steps than a march may take."""


class Dropped(NamedTuple):
    """Gaps of the front at one step that were too sharp for the next, and their initial values."""

    step: int
    gaps: Array
    values: Array


@dataclass(eq=False)
class March:
    """The front at each x. ``floors`` are the natural sizes of the state's entries."""

    model: Model
    ivp: InitialValueProblem
    cells: Array  # The longest steps that any shot may take.
    floors: Array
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

    def fixed(self, x: Array) -> dict[Leaf, Any]:
        """Return the inputs that do not depend on the state, along a shot's points."""
        if self.model.is_autonomous:
            return self.model.constants
        inside = np.append(x[:-1] + STAGES[0] * np.diff(x), x[-1] - STAGES[0] * (x[-1] - x[-2]))
        fixed = inputs_at(self.model, self.cells, self.cell_of(inside), inside[:, None])
        return {leaf: value[:, 0] if np.ndim(value) else value for leaf, value in fixed.items()}

    def cell_of(self, x: Array) -> Array:
        """Return the cell in which a step from each point lies."""
        sense = math.copysign(1, self.ivp.end - self.ivp.start)
        return np.asarray((sense * self.cells[1:-1]).searchsorted(sense * x, "right"))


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
    floors, ordinary = _natural_sizes(ivp, scales)
    cells = _cells(model, ivp, scales.mesh, meshes)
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
        drift = np.abs(ivp.step(stages, front.y, first_step, floors)[0] - front.y)
        is_still = (drift < 1e-7 * (np.abs(front.y) + floors))[rows].all(axis=0)
        front = front.moved(front.y, front.linked & is_still[1:] & is_still[:-1])
    marched = March(model, ivp, cells, floors, exits, free, base[free, 0], [cells[0]], [front])
    values, work, margins = front.y[free], 0, floors / 2
    rate = before = np.full(len(values), np.fmin.reduce(rate, initial=np.inf))
    for k, width in enumerate(widths.tolist()):
        # Shots linger only where their rate is steady. One whose rate grows is passing or lost.
        steady = (rate <= 1.02 * before) & (np.abs(front.y) <= ordinary).all(axis=0)
        needed = rate.max(initial=0, where=steady) * abs(width) / EASY_STRAIN
        if k < RISING_CELLS:
            needed = max(needed, _typical_steps(ivp, stages_in(k, 1)[0], front.y, width, ordinary))
        is_far = math.isinf(ivp.end) and abs(cells[k] - cells[0]) > 2 * scales.mesh.length
        if is_far and work > MOST_SHOT_STEPS / 20:
            break
        if len(marched.x) / fineness + needed * (1 + (len(cells) - k) // 4) > MOST_STEPS:
            raise TooStiff
        steps = max(1, math.ceil(needed)) * fineness
        for j, stages in enumerate(stages_in(k, steps), 1):
            checkpoint()
            before, (y, rate) = rate, ivp.step(stages, front.y, width / steps, floors)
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


def _natural_sizes(ivp: InitialValueProblem, scales: Scales) -> tuple[Array, Array]:
    """Return each entry's natural size, and the size up to which it is ordinary, as columns."""
    base, count = scales.base, len(scales.base.functions.series)
    levels = np.append(
        np.abs(scales.mesh.sample(base.functions)).max(axis=(1, 2)), abs(base.scalars)
    )
    floors, ordinary = [], []
    for leaf in ivp.leaves:
        variable, k = _variable(leaf, count)
        floors.append([scales.sizes[variable] * (WAVENUMBER / scales.mesh.length) ** k])
        ordinary.append([np.inf if k else 2 * (levels[variable] + scales.sizes[variable])])
    return np.array(floors), np.array(ordinary)


def _variable(leaf: Jet | Scalar, functions: int) -> tuple[int, int]:
    """Return the variable that an entry of the state is a derivative of, and its order."""
    return (leaf.unknown, leaf.order) if isinstance(leaf, Jet) else (functions + leaf.number, 0)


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
    variable, order = _variable(ivp.leaves[free], len(scales.base.functions.series))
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


def is_singular(model: Model, ivp: InitialValueProblem, end: float) -> bool:
    """Whether the equation's coefficients have a pole at an end."""
    if math.isinf(end) or model.is_autonomous:
        return False
    inwards = math.copysign(min(abs(ivp.end - ivp.start), 1.0), ivp.start - end or ivp.end - end)
    cell = np.array([end, end + inwards / DOMAIN_STEPS])
    fixed = inputs_at(model, cell, np.array([0]), np.array([[end]]))
    states = np.outer(np.ones(len(ivp.leaves)), [-0.37, 1e-9, 0.37])
    return not np.isfinite(ivp.slope(by_column(fixed, 0, 1)[0], states)).all(axis=0).any()


def _cells(model: Model, ivp: InitialValueProblem, first: Mesh, meshes: Sequence[Mesh]) -> Array:
    """Return the longest steps that the ends, the coefficients and some meshes allow."""
    sense, length = math.copysign(1, ivp.end - ivp.start), first.length
    span, longest = abs(ivp.end - ivp.start), length / DOMAIN_STEPS
    near, far = (NARROWEST * length * is_singular(model, ivp, e) for e in (ivp.start, ivp.end))
    if math.isinf(span):
        span = FAR * length
    elif not (near or far or meshes) and first.panels == 1:
        return np.linspace(ivp.start, ivp.end, DOMAIN_STEPS + 1)
    outwards = np.geomspace(NARROWEST * length, span / 2, 200)
    edges = [np.sort(sense * (mesh.edges - ivp.start)) for mesh in (first, *meshes)]
    t = np.unique(np.concatenate([outwards, span - outwards, *edges, [0, span]]))
    t = t[(t >= near) & (t <= span - far)]
    middles = (t[1:] + t[:-1]) / 2
    steps = np.full(len(middles), longest)
    for is_graded, distances in ((near, middles), (far, span - middles)):
        steps = np.minimum(steps, GRADING * distances) if is_graded else steps
    for each in edges:
        widths = np.concatenate([[np.inf], np.diff(each), [np.inf]])
        steps = np.minimum(steps, widths[each.searchsorted(middles)] / PANEL_STEPS)
    count = np.append(0, np.cumsum(np.diff(t) / steps))
    if count[-1] > MOST_STEPS:
        raise TooStiff
    cells = ivp.start + sense * np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, t)
    return np.union1d(cells, model.outline)[:: int(sense)]


def inputs_at(model: Model, cells: Array, own: Array, x: Array) -> dict[Leaf, Any]:
    """Return the inputs that do not depend on the state, at a row of points in some cells."""
    if model.is_autonomous:
        return model.constants
    ends = cells[own, None], cells[own + 1, None]
    left, right = np.minimum(*ends), np.maximum(*ends)
    fixed = model.constants | model.functions_of_x(x, left, right, 8)
    for leaf in model.program.point_values:
        if not leaf.is_unknown:
            point = np.array([[leaf.point]])
            fixed[leaf] = model.functions_of_x(point, left[:1], right[:1], 8)[leaf.of][0, 0]
    return fixed


def _at_end(model: Model, cells: Array) -> dict[Leaf, Any]:
    x = cells[-1] - STAGES[0] * (cells[-1] - cells[-2])
    return by_column(inputs_at(model, cells, np.array([len(cells) - 2]), np.array([[x]])), 0, 1)[0]


def by_column(fixed: dict[Leaf, Any], rows: int | slice, count: int) -> list[dict[Leaf, Any]]:
    """Return the inputs at each of ``count`` points, in one row or in several."""
    varying = {leaf: value[rows].T for leaf, value in fixed.items() if leaf.is_pointwise}
    if not varying:
        return [fixed] * count
    return [fixed | dict(zip(varying, v, strict=True)) for v in zip(*varying.values(), strict=True)]
