"""The scaled least-squares problem that Gauss–Newton sees."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from core_solvers import Linearization
from fextend._discrete.assembly import Assembly
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.dense_assembly import DenseAssembly
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import Gathered, factorize, factorize_quickly
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import Sensitivity, distances, scales_for
from fextend._discrete.size import sparse_plan
from fextend._discrete.space import State
from fextend._discrete.sparse_assembly import SparseAssembly
from fextend._fourier_extension.reduced import grid
from fextend._statement.model import Model
from fextend._types import Array

# Conditions and joins outweigh the equation, so that a coarse fit does not gain by breaking them.
CONSTRAINT_WEIGHT = 10.0
# A batch is factorised in parts of about this many entries, which stay in the processor's cache.
CACHED_ENTRIES = 400_000


class System:
    """A residual r(z) and its Jacobian, free of units.

    z is the coefficient vector divided by ``units``, so that ‖z‖ is the FE-norm of the unknowns
    relative to their ``scales``. Each row is weighted by its effect on the solution.
    Given a batch of z, one row for each run, the methods give results with that leading axis too.
    """

    def __init__(self, collocation: Collocation, scales: Array, sensitivity: Sensitivity) -> None:
        self.collocation, self.scales, self.sensitivity = collocation, scales, sensitivity
        self.model, self.mesh, self.space = collocation.model, collocation.mesh, collocation.space
        mesh, count = self.mesh, len(self.space.orders)
        self._per_variable = scales.copy()
        self._per_variable[:count] *= math.sqrt(mesh.panels)
        self.units = self.space.spread(self._per_variable)
        sizes, joins, conditions = map(_positive, sensitivity.row_sizes(scales))
        self.equation_sizes = sizes[0]
        effects = (mesh.widths / distances(mesh))[:, :, None] / sizes
        self._effects = effects[0] if len(effects) == 1 else effects.max(axis=0)
        self._weights = self._effects[:, :, None] * grid(mesh.n).roots
        self._join_weights = CONSTRAINT_WEIGHT / joins
        if collocation.program.lifted:
            self._join_weights *= collocation.joined
        self.condition_weights = CONSTRAINT_WEIGHT / conditions
        self._row_weights = np.concatenate(
            [self._weights.ravel(), self._join_weights.ravel(), self.condition_weights]
        )
        self._assembly: Assembly | DenseAssembly | SparseAssembly | None = None
        self._last: tuple[Array, Evaluation] | None = None

    @classmethod
    def around(
        cls, collocation: Collocation, c: Array, fallback: Array | None = None
    ) -> tuple["System", Array]:
        """Return the system scaled to the coefficients ``c``, and their z."""
        evaluation = collocation.evaluate(c)
        sensitivity = Sensitivity.at(collocation, evaluation)
        scales = scales_for(collocation.sizes(c), sensitivity, evaluation, fallback)
        system = cls(collocation, scales, sensitivity)
        z = c / system.units
        system._last = z, evaluation
        return system, z

    def with_model(self, model: Model, mesh: Mesh | None = None) -> "System":
        """Return the system at other values of the parameters, with these scales and weights.

        A ``mesh`` must have as many panels and modes as this one.
        """
        other = copy.copy(self)
        if mesh is None or mesh is self.mesh:
            other.collocation = self.collocation.with_model(model)
        else:
            other.collocation = Collocation(model, mesh, self.collocation.viscosity)
        other.model, other.space = other.collocation.model, other.collocation.space
        other.mesh = mesh or self.mesh
        other._last = other._assembly = None
        return other

    @property
    def influence(self) -> Array:
        """For each panel, how far a relative residual there moves the solution."""
        return np.asarray((self._effects * self.equation_sizes).max(axis=1))

    def state(self, z: Array) -> State:
        """Return the unknowns that z stands for."""
        return self.space.state(z * self.units)

    def evaluation(self, z: Array) -> Evaluation:
        """Return the unscaled rows. The residual and the Jacobian at one z share them."""
        if self._last is None or self._last[0] is not z:
            self._last = z, self.collocation.evaluate(z * self.units)
        return self._last[1]

    def residual(self, z: Array) -> Array:
        """Return the weighted rows."""
        return self.weighted(self.evaluation(z))

    def weighted(self, rows: Evaluation) -> Array:
        """Return some rows, or their slopes, as one weighted vector."""
        r: Array
        z = rows.c
        if z.ndim == 1 and self.mesh.panels == 1:
            r = np.concatenate([*rows.equations, [rows.conditions]], axis=1)[0]
        else:
            r = np.empty((*z.shape[:-1], len(self._row_weights)))
            equations, joins, conditions = self._split(r)
            for row, values in enumerate(rows.equations):
                equations[..., row, :] = values
            for row, values in enumerate(rows.jumps):
                joins[..., row] = values
            for row, value in enumerate(rows.conditions):
                conditions[..., row, None, None] = value
        r *= self._row_weights
        return r

    def scales_at(self, z: Array) -> Array:
        """Return the scales that would suit z."""
        sizes = self.collocation.sizes(z * self.units)
        return scales_for(sizes, self.sensitivity, self.evaluation(z), self.scales)

    def smooth_and_rough(self, r: Array) -> tuple[Any, Array]:
        """Return the norm of the residual's smooth part, and the rest squared, by panel and point.

        A true solution on too coarse a grid leaves a rough residual. A false one leaves a smooth.
        """
        rows, others = r[..., : self._weights.size], r[..., self._weights.size :]
        basis = grid(self.mesh.n).smooth
        rows = rows.reshape(-1, len(basis))
        smooth = rows.dot(basis)
        rough = (rows - smooth.dot(basis.T)).reshape(r.shape[:-1] + self._weights.shape)
        smooth = np.concatenate([smooth.reshape(*r.shape[:-1], -1), others], axis=-1)
        misfit = np.sqrt((smooth * smooth).sum(axis=-1))
        return misfit if r.ndim > 1 else float(misfit), (rough * rough).sum(axis=-2)

    def worst_constraint(self, r: Array) -> Any:
        """Return the largest relative residual of a join or a condition."""
        worst = np.abs(r[..., self._weights.size :]).max(axis=-1, initial=0) / CONSTRAINT_WEIGHT
        return worst if r.ndim > 1 else float(worst)

    def linearize(self, z: Array, r: Array) -> Linearization:
        """Factorise the Jacobian stably."""
        return self._in_parts(lambda z, r: factorize(self.jacobian(z), r), z, r)

    def linearize_quickly(self, z: Array, r: Array, damping: Any = 0.0) -> Linearization:
        """Factorise the Jacobian the quickest way that its conditioning allows."""
        if self.mesh.is_steeply_graded:
            return self.linearize(z, r)
        if z.ndim == 1:
            return factorize_quickly(self.jacobian(z), r, damping)
        return self._in_parts(
            lambda z, r, damping: factorize_quickly(self.jacobian(z), r, damping), z, r, damping
        )

    def jacobian(self, z: Array) -> Jacobian:
        """Return the exact derivative of the residual. Partials that are not finite count as 0."""
        if self._assembly is None:
            self._assembly = self._new_assembly()
        return self._assembly.jacobian(self.evaluation(z))

    def _new_assembly(self) -> Assembly | DenseAssembly | SparseAssembly:
        collocation, program, pointwise = self.collocation, self.collocation.program, self._weights
        if program.operators:
            return DenseAssembly(collocation, self.units, self._row_weights)
        if program.integrals:
            quadrature = collocation.quadrature[:, None].repeat(len(program.integrals), axis=1)
            pointwise = np.concatenate([pointwise, quadrature], axis=1)
        weights = pointwise, self._join_weights, self.condition_weights
        if (plan := sparse_plan(program, self.mesh)) is not None:
            return SparseAssembly(collocation, plan, self._per_variable, *weights)
        return Assembly(collocation, self._per_variable, self.units, *weights)

    def _in_parts(
        self, solver: Callable[..., Linearization], z: Array, *rest: Any
    ) -> Linearization:
        if z.ndim == 1:
            return solver(z, *rest)
        width = self.space.size if self.collocation.program.operators else self.space.width
        size = max(1, CACHED_ENTRIES // (self._weights.size * width))
        if len(z) <= size:
            return solver(z, *rest)
        size = math.ceil(len(z) / math.ceil(len(z) / size))
        parts = [slice(start, start + size) for start in range(0, len(z), size)]
        return Gathered(
            z.shape,
            [(k, solver(z[k], *(a[k] if np.ndim(a) else a for a in rest))) for k in parts],
        )

    def _split(self, r: Array) -> tuple[Array, Array, Array]:
        first, last = self._weights.size, self._weights.size + self._join_weights.size
        equations = r[..., :first].reshape(r.shape[:-1] + self._weights.shape)
        joins = r[..., first:last].reshape(r.shape[:-1] + self._join_weights.shape)
        return equations, joins, r[..., last:]


def _positive(sizes: Array) -> Array:
    """A row that nothing moves has no size of its own."""
    return sizes if np.count_nonzero(sizes) == sizes.size else np.where(sizes > 0, sizes, 1.0)
