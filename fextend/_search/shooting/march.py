"""Carrying the front of all initial values across the domain, by classical Runge–Kutta steps.

A shot's *rate* is the inverse of the length over which it changes, and its *strain* is its rate
times the step. Shots that are too sharp for the step, most of them about to blow up, are dropped.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import WAVENUMBER
from fextend._search.periods import Periods
from fextend._search.scales import Scales
from fextend._search.shooting.front import Front
from fextend._search.shooting.ivp import InitialValueProblem
from fextend._statement.model import Model
from fextend._symbolic.graph import Leaf
from fextend._types import Array

# Steps across a finite domain and across each panel of a known solution, at the least.
DOMAIN_STEPS, PANEL_STEPS = 40, 5
# Solutions are sharpest at the ends. There a step is this share of its distance from the end,
GRADING = 0.3
# down to these shares of the domain: at a singular end, at the start, and at the finish.
SINGULAR_DEPTH, START_DEPTH, FINISH_DEPTH = 1e-12, 1e-3, 4e-3
# An infinite domain is followed this many times as far as its transients take to die.
FAR = 10
# Steps keep ordinary shots to the first strain. Past the second, a step is no longer stable.
EASY_STRAIN, MOST_STRAIN = 0.4, 1.6
# The free value is tried over these powers of ten around its natural size, most densely near it.
_POWERS = np.concatenate(
    [np.arange(-6, -1, 0.5), np.arange(-1, 2.5, 0.04), np.arange(2.5, 15, 0.2)]
)
# A march gives up past this many of the coarsest steps, or this many steps of single shots.
MOST_STEPS, MOST_SHOT_STEPS = 1500, 1e7
# A front of more shots than this gives up its furthest, but none within so many natural sizes.
CROWDED, LEAST_REACH = 1500, 3.0
CELLS_AT_ONCE = 64  # Coefficients cost no more to evaluate on this many cells than on one.


class TooStiff(Exception):
    """The shots would need more steps than a march may take."""


@dataclass(frozen=True, eq=False)
class March:
    """The front at each x. ``floors`` are the natural sizes of the state's entries."""

    model: Model
    ivp: InitialValueProblem
    x: Array
    fronts: list[Front]
    floors: Array
    free: int  # The entry that the initial conditions leave free,
    reach: tuple[float, float] = (-math.inf, math.inf)  # and the values that were not given up.

    def fixed(self) -> dict[Leaf, Any]:
        """Return the inputs that do not depend on the state, as a row over ``x``."""
        fixed = _fixed(self.model, self.x[:-1], self.x[1:], _INSIDE[[0, 2]])
        return {
            leaf: np.append(value[:, 0], value[-1, 1]) if np.ndim(value) else value
            for leaf, value in fixed.items()
        }


def march(
    model: Model,
    ivp: InitialValueProblem,
    scales: Scales,
    periods: Periods | None,
    meshes: Sequence[Mesh],
    fineness: int,
) -> March:
    """Advance the front to the far end, on steps that also resolve some ``meshes``."""
    floors, ordinary = _natural_sizes(ivp, scales)
    cells = _cells(model, ivp, scales.mesh, meshes)

    @lru_cache(maxsize=32)
    def inputs(steps: int, first: int) -> dict[Leaf, Any]:
        ends = cells[first : first + CELLS_AT_ONCE + 1]
        return _fixed(model, ends[:-1], ends[1:], _stages(steps))

    def stages_in(cell: int, steps: int) -> Iterator[dict[Leaf, Any]]:
        return _by_stage(inputs(steps, cell - cell % CELLS_AT_ONCE), cell % CELLS_AT_ONCE)

    fixed = next(stages_in(0, fineness))
    first_step, is_infinite = cells[1] - cells[0], math.isinf(ivp.end)
    free, middle, front = _first_front(
        ivp, fixed, scales, periods, floors, fineness, abs(first_step)
    )
    if cells[0] != ivp.start:  # Shots that are already under way at a singular end are wrong.
        drift = np.abs(
            _step(ivp, stages_in(0, fineness), front.y, first_step / fineness)[0] - front.y
        )
        kept = (drift < 1e-7 * (np.abs(front.y) + floors))[
            [leaf[2:] == (0,) for leaf in ivp.leaves]
        ]
        front = front.moved(front.y, kept.all(axis=0))
    x, fronts, work, reach = [cells[0]], [front], 0, math.inf
    offsets = np.abs(front.y[free] - middle)
    rate = before = np.zeros(len(offsets))
    for k, width in enumerate(np.diff(cells).tolist()):
        # Shots linger only where their rate is steady. One whose rate grows is passing or lost.
        steady = (rate <= 1.02 * before) & (np.abs(front.y) <= ordinary).all(axis=0)
        pieces = max(1, math.ceil(rate.max(initial=0, where=steady) * abs(width) / EASY_STRAIN))
        if (
            is_infinite
            and abs(x[-1] - x[0]) > 2 * scales.mesh.length
            and work > MOST_SHOT_STEPS / 20
        ):
            break
        if len(x) / fineness + pieces * (1 + (len(cells) - k) // 4) > MOST_STEPS:
            raise TooStiff
        stages = stages_in(k, steps := pieces * fineness)
        for j in range(1, steps + 1):
            checkpoint()
            before, (y, rate) = rate, _step(ivp, stages, front.y, width / steps)
            kept = rate < MOST_STRAIN * steps / abs(width)
            if len(rate) > CROWDED * fineness:
                reach = max(np.quantile(offsets, 0.75), LEAST_REACH * floors[free, 0])
                kept &= offsets <= reach
            # An entry that passes through zero is judged by the size that it had a moment ago.
            sizes = floors + 3 * fineness * np.abs(y - front.y)
            front = front.moved(y, kept)
            if not front.linked.any():
                return March(model, ivp, np.array(x), [], floors, free)
            front = front.halved(front.coarse_gaps(sizes.compress(kept, axis=1), fineness**0.5))
            source = front.origin.astype(int)
            rate, before = rate[source], before[source] * (source == front.origin)
            offsets = offsets[source]
            x.append(cells[k] + width * j / steps)
            fronts.append(front)
            if (work := work + len(rate)) > MOST_SHOT_STEPS:
                raise TooStiff
    return March(model, ivp, np.array(x), fronts, floors, free, (middle - reach, middle + reach))


def _step(
    ivp: InitialValueProblem, stages: Iterator[dict[Leaf, Any]], y: Array, h: float
) -> tuple[Array, Array]:
    """Return the states after one step, and their rates. That of a lost shot is not finite."""
    start, middle, end = next(stages), next(stages), next(stages)
    first = ivp.slope(start, y)
    second, midway = ivp.slope_and_rate(middle, y + h / 2 * first)
    third = ivp.slope(middle, y + h / 2 * second)
    fourth, rate = ivp.slope_and_rate(end, y + h * third)
    after = y + h / 6 * (first + fourth + 2 * (second + third))
    if ivp.denominators.leaves:
        rate[ivp.sides(start, y) != ivp.sides(end, after)] = np.inf
    return after, np.maximum(rate, midway) + 0 * after.sum(axis=0)


def _natural_sizes(ivp: InitialValueProblem, scales: Scales) -> tuple[Array, Array]:
    """Return each entry's natural size, and the size up to which it is ordinary, as columns."""
    base, count = scales.base, len(scales.base.functions.series)
    levels = np.append(
        np.abs(scales.mesh.sample(base.functions)).max(axis=(1, 2)), abs(base.scalars)
    )
    floors, ordinary = [], []
    for leaf in ivp.leaves:
        variable, k = (leaf[1], leaf[2]) if leaf[0] == "jet" else (count + leaf[1], 0)
        floors.append([scales.sizes[variable] * (WAVENUMBER / scales.mesh.length) ** k])
        ordinary.append([np.inf if k else 2 * (levels[variable] + scales.sizes[variable])])
    return np.array(floors), np.array(ordinary)


def _first_front(
    ivp: InitialValueProblem,
    fixed: dict[Leaf, Any],
    scales: Scales,
    periods: Periods | None,
    floors: Array,
    fineness: int,
    step: float,
) -> tuple[int, float, Front]:
    """Return the entry to vary, its base value, and initial states close enough to resolve f."""
    at_start = np.array([ivp.start])
    base = np.array(
        [
            scales.base.functions.diff(leaf[2])(at_start)[leaf[1]]
            if leaf[0] == "jet"
            else scales.base.scalars[leaf[1], None]
            for leaf in ivp.leaves
        ]
    )
    matrix = ivp.initial_matrix(fixed, base)[0] * floors.T
    free = max(ivp.free, key=lambda entry: abs(np.linalg.det(np.delete(matrix, entry, axis=1))))
    count = len(_POWERS)
    offsets = 10 ** np.interp(np.arange(0, count - 1, 1 / fineness), range(count), _POWERS)
    values = base[free, 0] + floors[free, 0] * np.concatenate([-offsets[::-1], [0], offsets])
    leaf = ivp.leaves[free]
    if periods and leaf[2:] in ((), (0,)):
        variable = leaf[1] + (leaf[0] == "scalar") * len(scales.base.functions.series)
        if period := max(periods.shifts[:, variable]):  # One turn, from no special value.
            values = period * (np.linspace(-0.5, 0.5, 60 * fineness) + 0.0129)
    limits = np.vstack([floors, floors * WAVENUMBER / scales.mesh.length])
    for _ in range(40):
        y = ivp.launched(fixed, free, values)
        slope, rate = ivp.slope_and_rate(fixed, y)
        kept = (rate * step < MOST_STRAIN) & np.isfinite(slope + y).all(axis=0)
        # On a logarithmic scale an exponential is a straight line, and a pole is still a peak.
        shape = np.arcsinh(np.vstack([y, slope]) / limits)
        jumps = np.nan_to_num(np.abs(np.diff(shape)), nan=np.inf).max(axis=0)
        gaps = np.flatnonzero((jumps > 0.7) & (kept[1:] | kept[:-1]))
        gaps = gaps[np.diff(values)[gaps] > 1e-9 * (np.abs(values[gaps]) + floors[free, 0])]
        if not 0 < len(gaps) < len(values):
            break
        values = np.insert(values, gaps + 1, (values[gaps] + values[gaps + 1]) / 2)
    else:
        raise TooStiff
    return free, base[free, 0], Front.through(y, values).moved(y, kept)


def is_singular(model: Model, ivp: InitialValueProblem, end: float) -> bool:
    """Whether the equation's coefficients have a pole at an end."""
    if math.isinf(end):
        return False
    inwards = math.copysign(min(abs(ivp.end - ivp.start), 1.0), ivp.start - end or ivp.end - end)
    fixed = _fixed(model, np.array([end]), np.array([end + inwards / DOMAIN_STEPS]), np.zeros(1))
    states = np.outer(np.ones(len(ivp.leaves)), [-0.37, 1e-9, 0.37])
    return not np.isfinite(ivp.slope(next(_by_stage(fixed, 0)), states)).all(axis=0).any()


def _cells(model: Model, ivp: InitialValueProblem, first: Mesh, meshes: Sequence[Mesh]) -> Array:
    """Return the longest steps that the ends, the coefficients and some meshes allow."""
    sense, length = math.copysign(1, ivp.end - ivp.start), first.length
    span, longest = abs(ivp.end - ivp.start), length / DOMAIN_STEPS
    ends = (ivp.start, START_DEPTH), (ivp.end, FINISH_DEPTH)
    depths = [SINGULAR_DEPTH if is_singular(model, ivp, end) else depth for end, depth in ends]
    near, far = (length * depth for depth in depths)
    if math.isinf(span):
        span, longest, far = FAR * length, 1.5 * longest, length
    outwards = np.geomspace(SINGULAR_DEPTH * length, span / 2, 200)
    edges = [np.sort(sense * (mesh.edges - ivp.start)) for mesh in (first, *meshes)]
    t = np.unique(np.concatenate([outwards, span - outwards, *edges, [0, span]]))
    t = t[
        (t >= near * (depths[0] == SINGULAR_DEPTH))
        & (t <= span - far * (depths[1] == SINGULAR_DEPTH))
    ]
    middles = (t[1:] + t[:-1]) / 2
    steps = GRADING * np.minimum(np.maximum(middles, near), np.maximum(span - middles, far))
    for each in edges:
        widths = np.concatenate([[np.inf], np.diff(each), [np.inf]])
        steps = np.minimum(steps, widths[each.searchsorted(middles)] / PANEL_STEPS)
    count = np.append(0, np.cumsum(np.diff(t) / np.minimum(steps, longest)))
    if count[-1] > MOST_STEPS:
        raise TooStiff
    cells = ivp.start + sense * np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, t)
    return np.union1d(cells, model.outline)[:: int(sense)]


# A step takes its coefficients just inside its ends, on the right side of any jump.
_INSIDE = np.array([1e-9, 0.5, 1 - 1e-9])


def _stages(steps: int) -> Array:
    return np.asarray((np.arange(steps)[:, None] + _INSIDE).ravel() / steps)


def _fixed(model: Model, starts: Array, ends: Array, shares: Array) -> dict[Leaf, Any]:
    """Return the inputs that do not depend on the state, by cell and by share of it."""
    x = starts[:, None] + (ends - starts)[:, None] * shares
    left, right = np.minimum(starts, ends)[:, None], np.maximum(starts, ends)[:, None]
    fixed = model.constants | model.functions_of_x(x, left, right, 8)
    for leaf in model.program.leaves:
        if leaf[0] == "at" and leaf[1][0] != "jet":
            point = np.array([[leaf[2]]])
            fixed[leaf] = model.functions_of_x(point, left[:1], right[:1], 8)[leaf[1]][0, 0]
    return fixed


def _by_stage(fixed: dict[Leaf, Any], cell: int) -> Iterator[dict[Leaf, Any]]:
    rows = {leaf: value[cell] for leaf, value in fixed.items() if np.ndim(value)}
    if not rows:
        yield from itertools.repeat(fixed)
    for values in zip(*rows.values(), strict=True):
        yield fixed | dict(zip(rows, values, strict=True))
