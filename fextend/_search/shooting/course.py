"""What all shots across one domain share: the longest steps, the coefficients and the sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fextend._discrete.measuring import WAVENUMBER
from fextend._discrete.mesh import Mesh
from fextend._search.scales import Scales
from fextend._search.shooting.flow import STAGES, Flow
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet, Leaf, Scalar
from fextend._types import Array

# Steps across a finite domain and across each panel of a known solution, at the least.
DOMAIN_STEPS, PANEL_STEPS = 20, 3
# Near a singular end a step is this share of its distance from the end.
GRADING = 0.3
# Nothing narrower than this share of its distance from the origin fits a mesh in floating point.
NARROWEST = 1e-12
# An infinite domain is followed this many times as far as its transients take to die; and on longer
# steps, while some shots linger at another equilibrium, up to the second figure.
FAR, FURTHEST = 10, 60
# Steps keep ordinary shots to the first strain. Past the second, a step is too inexact.
EASY_STRAIN, MOST_STRAIN = 0.65, 1.5
# A shot's own step shrinks and grows by at most these factors.
SHRINKING, GROWING = 0.2, 2.5
# Shooting is given up where it needs more than this many of the coarsest steps.
MOST_STEPS = 1000


class TooStiff(Exception):
    """The shots cannot start, or would need more steps than a march may take."""


@dataclass(eq=False)
class Course:
    """``cells`` are the longest steps, and ``floors`` the natural sizes of the state's entries."""

    model: Model
    ivp: Flow
    cells: Array
    floors: Array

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

    def step(
        self, cell: Array, x: Array, y: Array, h: Array, floors: Array | None
    ) -> tuple[Array, Array]:
        """Return ``Flow.step`` for shots that each have their own cell, place and step."""
        fixed = inputs_at(self.model, self.cells, cell, x[:, None] + h[:, None] * STAGES)
        return self.ivp.step(by_column(fixed, slice(None), len(STAGES)), y, h, floors)


def next_length(h: Array, taken: Array, rate: Array) -> Array:
    """Return each shot's next step, after one of length ``taken`` where ``h`` was allowed."""
    return np.asarray(np.minimum(np.fmax(EASY_STRAIN / rate, SHRINKING * taken), GROWING * h))


def natural_sizes(ivp: Flow, scales: Scales) -> tuple[Array, Array]:
    """Return each entry's natural size, and the size up to which it is ordinary, as columns."""
    base, count = scales.base, len(scales.base.functions.series)
    levels = np.append(
        np.abs(scales.mesh.sample(base.functions)).max(axis=(1, 2)), abs(base.scalars)
    )
    floors, ordinary = [], []
    for leaf in ivp.leaves:
        variable, k = variable_of(leaf, count)
        floors.append([scales.sizes[variable] * (WAVENUMBER / scales.mesh.length) ** k])
        ordinary.append([np.inf if k else 2 * (levels[variable] + scales.sizes[variable])])
    return np.array(floors), np.array(ordinary)


def variable_of(leaf: Jet | Scalar, functions: int) -> tuple[int, int]:
    """Return the variable that an entry of the state is a derivative of, and its order."""
    return (leaf.unknown, leaf.order) if isinstance(leaf, Jet) else (functions + leaf.number, 0)


def is_singular(model: Model, ivp: Flow, end: float) -> bool:
    """Whether the equation's coefficients have a pole at an end."""
    if math.isinf(end) or model.is_autonomous:
        return False
    inwards = math.copysign(min(abs(ivp.end - ivp.start), 1.0), ivp.start - end or ivp.end - end)
    cell = np.array([end, end + inwards / DOMAIN_STEPS])
    fixed = inputs_at(model, cell, np.array([0]), np.array([[end]]))
    states = np.outer(np.ones(len(ivp.leaves)), [-0.37, 1e-9, 0.37])
    return not np.isfinite(ivp.slope(by_column(fixed, 0, 1)[0], states)).all(axis=0).any()


def cells_for(model: Model, ivp: Flow, first: Mesh, meshes: Sequence[Mesh]) -> Array:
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
    if math.isinf(ivp.end):
        cells = np.append(
            cells,
            cells[-1] + sense * np.arange(4 * longest, (FURTHEST - FAR) * length, 4 * longest),
        )
    points = [leaf.point for leaf in model.program.point_values]
    inner = [p for p in points if model.problem.domain[0] < p < model.problem.domain[1]]
    return np.union1d(cells, [*model.outline, *inner])[:: int(sense)]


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


def by_column(fixed: dict[Leaf, Any], rows: int | slice, count: int) -> list[dict[Leaf, Any]]:
    """Return the inputs at each of ``count`` points, in one row or in several."""
    varying = {leaf: value[rows].T for leaf, value in fixed.items() if leaf.is_pointwise}
    if not varying:
        return [fixed] * count
    return [fixed | dict(zip(varying, v, strict=True)) for v in zip(*varying.values(), strict=True)]
