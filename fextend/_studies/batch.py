"""Many solutions between two neighbours on a sheet, computed and checked together.

One pseudoinverse J⁺, from the middle, serves them all in the chord iteration z ← z − J⁺r(z). Each
is then checked as any solution is: by one more step in a richer basis, on another grid.
That check is the batched form of ``_refine.verify``, and must change with it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import factorize_reliably
from fextend._discrete.mesh import resolution_above
from fextend._discrete.system import System
from fextend._fourier_extension.reduced import embedding
from fextend._paths.family import SAME_POINT, Point
from fextend._refine import truncation
from fextend._refine.isolation import SOFT
from fextend._refine.outcome import Find
from fextend._refine.tolerances import ERROR_MARGIN, INDISTINCT, NEAR_NOISE, NOISE
from fextend._refine.verify import DOMAIN_PROBES, SAFETY
from fextend._statement.model import Model
from fextend._symbolic.leaves import Leaf
from fextend._types import EPSILON, Array

# A chord step must shrink an error by this factor. Then J⁺ stands for each solution's own, to
# within a factor of 1 / (1 − CONTRACTION), and no singular point lies between.
CONTRACTION = 0.5
MOST_CHORDS = 30
# A dense pseudoinverse pays once it serves a solution for every so many of its columns,
COLUMNS_PER_SOLUTION = 40
# but never with more columns than this.
MOST_COLUMNS = 1200
# The arrays of this many solutions stay in the processor's cache.
MOST_SOLUTIONS = 256


def batch_between(left: Point, right: Point, values: Sequence[float]) -> list[Point | None]:
    """Return the solution at each value between two points, or None if this cannot vouch for it."""
    family, nothing = left.family, list[Point | None]([None] * len(values))
    twin, program = right.beside(left), left.model.program
    if twin is None or program.switching or program.operators or len(values) > MOST_SOLUTIONS:
        return nothing
    ends = left.find, twin.find
    mesh = max((end.mesh for end in ends), key=lambda m: (np.ptp(m.edges), m.entries(1)))
    columns = mesh.panels * (2 * mesh.n + 1) * len(program.orders)
    if columns > min(MOST_COLUMNS, COLUMNS_PER_SOLUTION * (len(values) - 1)):
        return nothing
    models = [*map(family.model, values)]
    middle = models[len(models) // 2]
    collocation = Collocation(middle, mesh)
    if not _can_stack(models, collocation, (left.model, twin.model)):
        return nothing
    first, last = (collocation.space.transfer(end.state) for end in ends)
    shares = (np.array(values) - left.value) / (right.value - left.value)
    c = first + shares[:, None] * (last - first)
    system, z = System.around(collocation, c[len(c) // 2], left.find.sizes)
    coarse = _Chords(system, z, stack := _Stack(models))
    if not coarse.sigma_min > SOFT:
        return nothing
    start = c / system.units
    solved = coarse.solved(start)
    # On another sheet, a solution would be further from the chord than the chord is long.
    is_good = _norms(solved - start) <= _norms((last - first) / system.units) + SAME_POINT
    is_good &= coarse.contracts(solved)
    if not is_good.any():
        return nothing
    c = solved * system.units
    errors, residuals = _errors(
        coarse, _Chords(*system.with_n(resolution_above(mesh.n), z), stack), c
    )
    # A variable that is zero at both ends keeps the scale that it has there.
    borrowed = [
        p.find.sizes * (2 * p.sizes[: len(p.find.sizes)] < p.find.sizes) for p in (left, twin)
    ]
    sizes = np.maximum(collocation.sizes(c), np.minimum(*borrowed))
    errors += (NOISE + EPSILON / coarse.sigma_min) * sizes * np.sign(errors)
    if truncation.is_infinite(middle):  # The cut-off was checked at the two ends.
        errors = np.maximum(errors, sizes * np.maximum(*(e.errors / e.sizes for e in ends)))
    is_good &= (errors <= family.accuracy * sizes).all(axis=1) & (sizes > 0).all(axis=1)
    is_good &= residuals <= ERROR_MARGIN * max(family.accuracy, *(end.residual for end in ends))
    points = nothing
    for k in np.flatnonzero(is_good).tolist():
        state = truncation.with_tails(middle, collocation.space.state(c[k]), sizes[k])
        find = Find(state, mesh, errors[k], sizes[k], float(residuals[k]), True, ())
        points[k] = _Row(family, values[k], find)
        vars(points[k])["model"] = models[k]  # Fills the cached property.
    return points


class _Row(Point):
    """A point that is handed its model, of which a family remembers only a few."""

    @cached_property
    def model(self) -> Model:
        return super().model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}


class _Stack(Model):
    """Models that differ in their numbers alone, as one whose inputs have an axis for the runs."""

    def __init__(self, models: Sequence[Model]) -> None:
        vars(self).update(vars(models[len(models) // 2]))
        self._models, self.constants = models, self.constants.copy()
        for leaf, first in models[0].constants.items():
            if ((values := np.array([model.constants[leaf] for model in models])) != first).any():
                self.constants[leaf] = values[:, None, None]

    def functions_of_x(self, *grid: Any, **named: Any) -> dict[Leaf, Any]:
        first = self._models[0]
        if first.has_edges_of(self._models[-1]) or not self.program.coefficients:
            return first.functions_of_x(*grid, **named)
        each = [model.functions_of_x(*grid, **named) for model in self._models]
        return each[0] | {k: np.array([own[k] for own in each]) for k in self.program.coefficients}


def _can_stack(models: Sequence[Model], collocation: Collocation, ends: Sequence[Model]) -> bool:
    """Whether models share their program, ends and jumps, and take their inputs as arrays."""
    middle = collocation.model
    if any(m.program is not middle.program for m in models):
        return False
    if any(map(callable, middle.constants.values())):
        return False
    if all(map(middle.has_edges_of, ends)):
        return True
    return not collocation.prepared.fixed_values and all(
        (end.problem.domain, end.breakpoints) == (middle.problem.domain, middle.breakpoints)
        for end in ends
    )


class _Chords:
    """A batch's residuals, and the pseudoinverse of one Jacobian among them."""

    def __init__(self, system: System, z: Array, stack: _Stack) -> None:
        jacobian = system.jacobian(z)
        _, self.sigma_min, self._softest = factorize_reliably(jacobian, system.residual(z))
        q, r = np.linalg.qr(jacobian.dense())
        self._inverse = linalg.blas.dtrsm(-1.0, r, q.T).T
        self.system = system.with_model(stack)

    def step(self, z: Array) -> Array:
        """Return −J⁺r for each run."""
        checkpoint()
        return np.asarray(self.system.residual(z) @ self._inverse)

    def solved(self, z: Array) -> Array:
        """Iterate until every run has converged, or has ceased to contract."""
        last = np.full(len(z), np.inf)
        for _ in range(MOST_CHORDS):
            lengths = _norms(step := self.step(z))
            is_going = lengths < CONTRACTION * last
            z, last = np.where(is_going[:, None], z + step, z), np.where(is_going, lengths, 0.0)
            if not (last > NEAR_NOISE / ERROR_MARGIN).any():
                break
        return z

    def contracts(self, z: Array) -> Array:
        """Whether a step undoes a nudge in the direction in which a Jacobian would be singular."""
        nudge = SAME_POINT * self._softest
        return np.asarray(_norms(nudge + self.step(z + nudge)) < CONTRACTION * SAME_POINT)


def _errors(coarse: _Chords, finer: _Chords, c: Array) -> tuple[Array, Array]:
    """Return each run's error by variable, and its largest relative residual off the grid."""
    system, space, richer = finer.system, coarse.system.space, finer.system.mesh.n
    panels = space.by_panel(c)
    parts = [
        panels[..., g.columns].reshape(len(c), space.panels, g.members, -1)
        @ embedding(space.n, g.order, richer)
        for g in space.groups
    ]
    functions = np.concatenate([part.reshape(len(c), space.panels, -1) for part in parts], axis=2)
    z = np.hstack([functions.reshape(len(c), -1), c[:, space.first_scalar :]]) / system.units
    errors = SAFETY / (1 - CONTRACTION) * system.collocation.sizes(finer.step(z) * system.units)
    r, rows, program = system.residual(z), system.evaluation(z), system.model.program
    errors = np.maximum(errors, np.outer(system.smooth_and_rough(r)[0] / SAFETY, system.scales))
    if max([0.0, *map(np.max, program.shortfalls(rows.inputs))]) > INDISTINCT:
        errors += np.inf

    def relative(equations: Sequence[Array]) -> Array:
        pairs = zip(equations, system.equation_sizes.T, strict=False)
        return np.asarray(np.max([np.abs(row / size[:, None]) for row, size in pairs], (0, 2, 3)))

    residuals = relative(rows.equations)
    if not system.model.is_autonomous:  # Only a coefficient can hide a narrow feature.
        points = max(4 * richer, DOMAIN_PROBES // space.panels)
        probe = coarse.system.collocation.probe(2 ** (points - 1).bit_length())
        residuals = np.maximum(residuals, relative(program.pointwise.values(probe.inputs(c))))
    return errors, np.maximum(residuals, system.worst_constraint(r))


def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))
