"""The scaled least-squares problem that Gauss–Newton sees."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from core_solvers import Linearization
from fextend._discrete.assembly import Assembly, Weights
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import Gathered, factorize, factorize_quickly
from fextend._discrete.measuring import distances
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import TermSizes, scales_for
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

    def __init__(self, collocation: Collocation, scales: Array, term_sizes: TermSizes) -> None:
        self.scales, self.term_sizes = scales, term_sizes
        mesh, count = collocation.mesh, len(collocation.program.orders)
        sizes, joins, conditions = term_sizes.row_sizes(scales)
        sizes = _positive(sizes)
        self.equation_sizes, self.condition_weights = (
            sizes[0],
            CONSTRAINT_WEIGHT / _positive(conditions),
        )
        self._per_variable, self._join_weights = scales[None], joins
        if mesh.panels == 1:
            self._effects = mesh.widths[0] / mesh.reach[0] / sizes[0]
        else:
            self._per_variable = self._per_variable.repeat(mesh.panels, axis=0)
            self._per_variable[:, :count] *= math.sqrt(mesh.panels)
            if term_sizes.shares is not None:
                self._per_variable[:, :count] *= term_sizes.shares[1].T
            self._effects = ((mesh.widths / distances(mesh))[:, :, None] / sizes).max(axis=0)
            self._join_weights = CONSTRAINT_WEIGHT / _positive(joins)
            if collocation.program.lifted:
                self._join_weights *= collocation.joined
        self._use(collocation)
        self._spread()

    def _use(self, collocation: Collocation) -> None:
        self.collocation, self.model = collocation, collocation.model
        self.mesh, self.space = collocation.mesh, collocation.space
        self._last: tuple[Array, Evaluation] | None = None
        self._fitting: tuple[Array, Array] | None = None

    def _spread(self) -> None:
        """Repeat the scales over the coefficients, and the weights over the points."""
        self.units, self._offsets = self.space.units(self._per_variable), None
        if (shares := self.term_sizes.shares) is not None and self.mesh.is_locally_scaled:
            # An unknown's first coefficient on a panel is its mean, which has the larger scale.
            self._offsets = np.ones((self.mesh.panels, self.space.width + self.space.scalars))
            self._offsets[:, [own.start for own in self.space.columns]] = (shares[0] / shares[1]).T
            self.space.by_panel(self.units)[:] *= self._offsets[:, : self.space.width]
        self._weights = self._effects[:, :, None] * grid(self.mesh.n).roots
        parts = self._weights, self._join_weights, self.condition_weights
        self._row_weights = np.concatenate(parts, axis=None)
        self._assembly: Assembly | SparseAssembly | None = None
        self._richer: dict[int, System] = {}  # By n. The copies at other parameters share it.

    def _copy(self, collocation: Collocation) -> "System":
        other = object.__new__(System)
        other.__dict__ = self.__dict__.copy()
        other._use(collocation)
        return other

    @classmethod
    def around(
        cls, collocation: Collocation, c: Array, fallback: Array | None = None
    ) -> tuple["System", Array]:
        """Return the system scaled to the coefficients ``c``, and their z."""
        evaluation = collocation.evaluate(c)
        term_sizes = TermSizes.at(collocation, evaluation)
        scales = scales_for(collocation.sizes(c), term_sizes, evaluation, fallback)
        system = cls(collocation, scales, term_sizes)
        z = c / system.units
        system._last = z, evaluation
        return system, z

    def with_model(self, model: Model, mesh: Mesh | None = None) -> "System":
        """Return the system at other values of the parameters, with these scales and weights.

        A ``mesh`` must have as many panels and modes as this one.
        """
        other = self._copy(Collocation(model, mesh or self.mesh))
        if other.collocation.prepared is not self.collocation.prepared:
            other._assembly = None
        elif self._assembly is None:
            self._assembly = other._assembly = self._new_assembly()
        return other

    def with_n(self, n: int, z: Array) -> tuple["System", Array]:
        """Return the system with more modes and the same scales, and the same functions in it."""
        if n in self._richer:
            other = self._richer[n].with_model(self.model, self.mesh.with_n(n))
        else:
            other = self._richer[n] = self._copy(Collocation(self.model, self.mesh.with_n(n)))
            other._spread()
        c = self.space.embed(self.evaluation(z).c, other.space)
        other._last = c / other.units, other.collocation.evaluate(c)
        return other, other._last[0]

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
        if rows.c.ndim == 1 and not rows.jumps and len(rows.equations) == 1:
            r = np.concatenate((rows.equations[0], rows.conditions), axis=None)
        else:
            r = np.empty((*rows.c.shape[:-1], len(self._row_weights)))
            equations, joins, conditions = self._split(r)
            for row, values in enumerate(rows.equations):
                equations[..., row, :] = values
            for row, values in enumerate(rows.jumps):
                joins[..., row] = values
            if r.ndim == 1:
                conditions[:] = rows.conditions
            else:
                for row, value in enumerate(rows.conditions):
                    conditions[..., row, None, None] = value
        r *= self._row_weights
        return r

    def scales_at(self, z: Array) -> Array:
        """Return the scales that would suit z."""
        if self._fitting is None or self._fitting[0] is not z:
            at = self.evaluation(z)
            sizes = self.collocation.sizes(at.c)
            self._fitting = z, scales_for(sizes, self.term_sizes, at, self.scales)
        return self._fitting[1]

    def smooth_and_rough(self, r: Array) -> tuple[Any, Array]:
        """Return the norm of the residual's smooth part, and the rest squared, by panel and point.

        A true solution on too coarse a grid leaves a rough residual. A false one leaves a smooth.
        """
        rows, others = r[..., : self._weights.size], r[..., self._weights.size :]
        basis = grid(self.mesh.n).smooth
        rows = rows.reshape(-1, len(basis))
        smooth = rows.dot(basis)
        rough = (rows - smooth.dot(basis.T)).reshape(r.shape[:-1] + self._weights.shape)
        rough *= rough
        roughness = rough[..., 0, :] if rough.shape[-2] == 1 else rough.sum(axis=-2)
        if r.ndim == 1:
            return math.sqrt(np.vdot(smooth, smooth) + others.dot(others)), roughness
        smooth = np.concatenate([smooth.reshape(len(r), -1), others], axis=-1)
        return np.sqrt((smooth * smooth).sum(axis=-1)), roughness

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
        return self._assembly.jacobian(self.collocation, self.evaluation(z))

    def _new_assembly(self) -> Assembly | SparseAssembly:
        prepared, pointwise = self.collocation.prepared, self._weights
        if integrals := len(prepared.program.integrals):
            quadrature = prepared.quadrature[:, None].repeat(integrals, axis=1)
            pointwise = np.concatenate([pointwise, quadrature], axis=1)
        rows = pointwise, self._join_weights, self.condition_weights
        weights = Weights(*rows, self._per_variable, self.units, self._offsets)
        if (plan := sparse_plan(prepared.program, self.mesh)) is None:
            return Assembly(prepared, weights)
        return SparseAssembly(prepared, weights, plan)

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
