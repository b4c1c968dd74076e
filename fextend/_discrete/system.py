"""The scaled least-squares problem that Gauss–Newton sees."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from core_solvers import Linearization
from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import PanelQR, factorize_quickly
from fextend._discrete.scaling import Sensitivity, distances, finite, scales_for
from fextend._discrete.space import State
from fextend._fourier_extension.reduced import grid
from fextend._symbolic.graph import Leaf
from fextend._types import Array

# Conditions and joins outweigh the equation, so that a coarse fit does not gain by breaking them.
CONSTRAINT_WEIGHT = 10.0


class _Term(NamedTuple):
    """How one partial derivative of one equation enters the Jacobian's blocks."""

    place: tuple[Any, ...]
    weights: Array
    matrix: Any


class System:
    """A residual r(z) and its Jacobian, free of units.

    z is the coefficient vector divided by ``units``, so that ‖z‖ is the FE-norm of the unknowns
    relative to their ``scales``. Each row is weighted by its effect on the solution.
    """

    def __init__(self, collocation: Collocation, scales: Array, sensitivity: Sensitivity) -> None:
        self.collocation, self.scales, self.sensitivity = collocation, scales, sensitivity
        self.model, self.mesh, self.space = collocation.model, collocation.mesh, collocation.space
        mesh, count = self.mesh, len(self.space.orders)
        self._per_variable = scales.copy()
        self._per_variable[:count] *= math.sqrt(mesh.panels)
        self.units = self.space.spread(self._per_variable)
        extended = np.array([*scales, 1.0])
        sizes = _positive(sensitivity.equations @ extended)
        self.equation_sizes = sizes[0]
        effects = ((mesh.widths / distances(mesh))[:, :, None] / sizes).max(axis=0)
        self.influence = (effects * self.equation_sizes).max(axis=1)
        self._weights = effects[:, :, None] * grid(mesh.n).roots
        self._join_weights = CONSTRAINT_WEIGHT / _positive(sensitivity.joins @ extended)
        self._condition_weights = CONSTRAINT_WEIGHT / _positive(sensitivity.conditions @ extended)
        self._row_weights = np.concatenate(
            [self._weights.ravel(), self._join_weights.ravel(), self._condition_weights]
        )
        self._terms = [
            self._term(row, leaf) if row < count else None  # The later rows are integrands.
            for row, leaf in collocation.program.pointwise.pattern
        ]
        self._last: tuple[Array, Evaluation] | None = None
        self._fixed: Jacobian | None = None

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
        rows = self.evaluation(z)
        if self.mesh.panels > 1:
            parts = [np.stack(rows.equations, axis=1), np.array(rows.jumps).T]
        else:
            parts = rows.equations
        r: Array = np.concatenate([*parts, rows.conditions], axis=None)
        r *= self._row_weights
        return r

    def scales_at(self, z: Array) -> Array:
        """Return the scales that would suit z."""
        sizes = self.collocation.sizes(z * self.units)
        return scales_for(sizes, self.sensitivity, self.evaluation(z), self.scales)

    def smooth_and_rough(self, r: Array) -> tuple[float, Array]:
        """Return the norm of the residual's smooth part, and the rest squared, by panel and point.

        A true solution on too coarse a grid leaves a rough residual. A false one leaves a smooth.
        """
        rows, others = r[: self._weights.size].reshape(self._weights.shape), r[self._weights.size :]
        basis = grid(self.mesh.n).smooth
        smooth = rows @ basis
        rough = rows - smooth @ basis.T
        return math.sqrt(np.vdot(smooth, smooth) + others.dot(others)), (rough * rough).sum(axis=1)

    def worst_constraint(self, r: Array) -> float:
        """Return the largest relative residual of a join or a condition."""
        return float(np.abs(r[self._weights.size :]).max(initial=0)) / CONSTRAINT_WEIGHT

    def linearize(self, z: Array, r: Array) -> Linearization:
        """Factorise the Jacobian stably."""
        return PanelQR(self.jacobian(z), r)

    def linearize_quickly(self, z: Array, r: Array, damping: float = 0.0) -> Linearization:
        """Factorise the Jacobian the quickest way that its conditioning allows."""
        if self.mesh.is_steeply_graded:
            return self.linearize(z, r)
        return factorize_quickly(self.jacobian(z), r, damping)

    def jacobian(self, z: Array) -> Jacobian:
        """Return the exact derivative of the residual. Partials that are not finite count as 0."""
        program, rows = self.collocation.program, self.evaluation(z)
        partials = program.pointwise.partials(rows.inputs)
        count, fixed = program.pointwise.fixed, self._fixed
        if fixed is None:
            shape = (*self._weights.shape, self.space.width + self.space.scalars)
            blocks = _add_terms(np.zeros(shape), self._terms[:count], partials[:count])
            fixed = Jacobian(blocks, *self._joins(rows), self._conditions(rows, partials))
            self._fixed = fixed
        blocks = _add_terms(fixed.equations.copy(), self._terms[count:], partials[count:])
        joins = fixed[1:3] if program.joins.is_affine else self._joins(rows)
        conditions = fixed.conditions
        if program.integrals or not program.conditions.is_affine:
            conditions = self._conditions(rows, partials)
        return Jacobian(blocks.reshape(len(blocks), -1, blocks.shape[3]), *joins, conditions)

    def _term(self, row: int, leaf: Leaf) -> _Term:
        columns, matrix, factor = self._jet(leaf, self.collocation.grid.jets)
        return _Term(
            (slice(None), row, slice(None), columns), self._weights[:, row] * factor, matrix
        )

    def _joins(self, rows: Evaluation) -> tuple[Array, Array]:
        joins, width = self.collocation.program.joins, self.space.width
        ends = np.zeros((self.mesh.panels, joins.count, 2, width + self.space.scalars))
        if self.collocation.ends is not None:
            partials = joins.partials(rows.end_inputs)
            for (row, leaf), partial in zip(joins.pattern, partials, strict=True):
                columns, matrix, factor = self._jet(leaf, self.collocation.ends.jets)
                ends[:, row, :, columns] += (
                    np.atleast_2d(finite(partial * factor))[:, :, None] * matrix
                )
        weights = self._join_weights[:, :, None]
        before, after = weights * ends[:-1, :, 1], -weights * ends[1:, :, 0]
        before[:, :, width:] += after[:, :, width:]
        return before, after[:, :, :width]

    def _conditions(self, rows: Evaluation, pointwise: Sequence[Any]) -> Array:
        collocation, space = self.collocation, self.space
        conditions = collocation.program.conditions
        matrix = np.zeros((conditions.count, space.size))
        partials = conditions.partials(rows.inputs)
        for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
            if leaf[0] == "at":
                matrix[row] += (
                    partial * collocation.point_rows[collocation.point_leaves.index(leaf)]
                )
            elif leaf[0] == "scalar":
                matrix[row, space.first_scalar + leaf[1]] += partial
            else:
                matrix[row] += partial * self._integral_gradient(leaf, pointwise)
        return finite(matrix * self.units * self._condition_weights[:, None])

    def _integral_gradient(self, integral: Leaf, partials: Sequence[Any]) -> Array:
        collocation, space = self.collocation, self.space
        own_row = len(space.orders) + collocation.program.integrals.index(integral)
        gradient = np.zeros(space.size)
        for (row, leaf), partial in zip(
            collocation.program.pointwise.pattern, partials, strict=True
        ):
            if row == own_row:
                weighted = finite(collocation.quadrature * partial)
                if leaf[0] == "scalar":
                    gradient[space.first_scalar + leaf[1]] += weighted.sum()
                else:
                    columns, matrix, factor = collocation.grid.jets[leaf]
                    space.by_panel(gradient)[:, columns] += (weighted * factor) @ matrix
        return gradient

    def _jet(self, leaf: Leaf, jets: Any) -> tuple[slice, Any, Any]:
        """Return a leaf's columns in a block, its basis values, and their factor in terms of z."""
        if leaf[0] == "scalar":
            column = self.space.width + leaf[1]
            return slice(column, column + 1), 1.0, self.scales[len(self.space.orders) + leaf[1]]
        columns, matrix, factor = jets[leaf]
        return columns, matrix, factor * self._per_variable[leaf[1]]


def _add_terms(blocks: Array, terms: Sequence[_Term | None], partials: Sequence[Any]) -> Array:
    for term, partial in zip(terms, partials, strict=True):
        if term is not None:
            part = blocks[term.place]
            part += finite(term.weights * partial)[:, :, None] * term.matrix
    return blocks


def _positive(sizes: Array) -> Array:
    """A row that nothing moves has no size of its own."""
    return sizes if sizes.all() else np.where(sizes > 0, sizes, 1.0)
