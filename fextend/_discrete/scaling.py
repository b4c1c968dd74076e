"""The size of each row and each unknown, so that nothing depends on the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import grid
from fextend._symbolic.graph import Leaf
from fextend._types import Array

# The smoothest functions change at about this rate, in units of the domain's length.
WAVENUMBER = 3.0
# An unknown is scaled no smaller than this share of the size at which it would matter to its
# equations. Below that, their rounding error would swamp it.
LEAST_SHARE = 1e-2
# Terms this small beside the others of their row may be rounding error, and are no cause of them.
TOO_FAINT = 1e-8

_LEVELS = np.linspace(0, 1, 9)[:, None]


@dataclass(frozen=True)
class Sensitivity:
    """How much each row changes for a smooth change of size 1 in each variable.

    The last axis has one entry for each variable, and then one that needs no scale: the size of
    the steep derivatives in the row.
    """

    equations: Array  # By distance (see ``distances``), panel and equation.
    joins: Array  # By inner edge and quantity.
    conditions: Array
    loads: Array  # The part of each equation and condition that does not scale with the variables.

    @classmethod
    def at(cls, collocation: Collocation, evaluation: Evaluation) -> "Sensitivity":
        """Measure at one point."""
        program, mesh = collocation.program, collocation.mesh
        count, columns = len(program.orders), collocation.space.variables + 1
        weights = grid(mesh.n).weights

        operators: dict[Leaf, Array] = {}

        def add(table: Array, leaf: Leaf, size: Any, rate: Any, value: Any = None) -> None:
            if leaf[0] == "operator":
                table += np.asarray(size)[..., None] * operators[leaf]
                return
            if leaf[0] == "scalar":
                table[..., count + leaf[1]] += size
                return
            table[..., leaf[1]] += size * rate ** leaf[2] if leaf[2] else size
            if leaf[2] and value is not None:
                table[..., -1] += size * np.abs(value)

        local_rates = WAVENUMBER / distances(mesh)
        for operator, integrand in program.operators.items():
            table = np.zeros(columns)
            partials = integrand.partials(evaluation.inputs)
            for (_, leaf), partial in zip(integrand.pattern, partials, strict=True):
                size = (np.abs(partial) * collocation.quadrature).sum() / mesh.widths.sum()
                add(table, leaf, size, WAVENUMBER / mesh.length)
            operators[operator] = table * collocation.gain(operator)
        pointwise = np.zeros((*local_rates.shape, program.pointwise.count, columns))
        partials = program.pointwise.partials(evaluation.inputs)
        for (row, leaf), partial in zip(program.pointwise.pattern, partials, strict=True):
            size = np.abs(partial)
            if size.ndim:  # The square root keeps a singular coefficient from ruling the mean.
                size = np.sqrt(size).dot(weights) ** 2
            if leaf[0] == "jet" and leaf[2] == program.orders[leaf[1]]:
                size = size * collocation.viscosity
            steep = leaf[0] == "jet" and leaf[2]
            value = np.abs(evaluation.inputs[leaf]).dot(weights) if steep else None
            add(pointwise[:, :, row], leaf, size, local_rates, value)
        pointwise = finite(pointwise)
        rates = _diffusive_rates(pointwise[:, :, :count, :count], local_rates)

        joins = np.zeros((mesh.panels - 1, program.joins.count, columns))
        if mesh.panels > 1:
            partials = program.joins.partials(evaluation.end_inputs)
            for (row, leaf), partial in zip(program.joins.pattern, partials, strict=True):
                size, value = _at_joins(partial), _at_joins(evaluation.end_inputs[leaf])
                rate = _at_joins(rates[:, leaf[1], None]) if leaf[0] == "jet" else 1.0
                add(joins[:, row], leaf, size, rate, value)

        conditions = np.zeros((program.conditions.count, columns))
        partials = program.conditions.partials(evaluation.inputs)
        for (row, leaf), partial in zip(program.conditions.pattern, partials, strict=True):
            if leaf[0] == "integral":
                integrand = pointwise[0, :, count + program.integrals.index(leaf)]
                conditions[row] += abs(partial) * (mesh.widths @ integrand)
            elif leaf[0] == "at" and leaf[1][0] == "operator":
                add(conditions[row], leaf[1], abs(partial), 1.0)
            elif leaf[0] == "at":
                (_, i, k), value = leaf[1], evaluation.inputs[leaf]
                panel = mesh.locate(*leaf[2:])[0] if mesh.panels > 1 else 0
                if k > 1:  # A high derivative that is zero here has the rounding error of its size.
                    value = np.abs(collocation.space.values(evaluation.c, k)[i, panel]).dot(weights)
                add(conditions[row], leaf[1], abs(partial), rates[panel, i], value)
            else:
                add(conditions[row], leaf, abs(partial), 1.0)
        loads = _loads(collocation, evaluation)
        return cls(pointwise[:, :, :count], finite(joins), finite(conditions), loads)

    @classmethod
    def typical(cls, samples: Sequence["Sensitivity"]) -> "Sensitivity":
        """Return the median of several."""
        tables = zip(*((s.equations, s.joins, s.conditions, s.loads) for s in samples), strict=True)
        return cls(*(np.median(table, axis=0) for table in tables))

    def balance(self, sizes: Array, forcing: Evaluation | None = None) -> Array:
        """Return the least size at which each variable rivals the rest of a row, or else 0."""
        table = self._table()
        rest = (table * sizes).dot(_others(len(sizes)))
        if forcing is not None:
            means = [abs(row).sum() / row.size for row in forcing.equations]
            rest += finite(np.abs(means + forcing.conditions))[:, None]
        ratios = rest / table
        return finite(np.where(ratios > 0, ratios, np.inf).min(axis=0))

    def floors(self, sizes: Array) -> Array:
        """Return the least scale for each variable, given that it may be only rounding error.

        Sizes are handed on from the loads, by way of the rows in which a variable counts for
        most. So a variable with a load of its own is not measured by a row that it barely enters,
        and two that are both rounding error do not vouch for each other.
        """
        terms = self._table() * sizes
        totals, vouched = terms.sum(axis=1), self.loads.copy()
        shares, floors, waiting = np.zeros(len(sizes)), np.zeros(len(sizes)), sizes > 0
        changed = vouched > 0
        while waiting.any():
            rows = changed & (vouched > TOO_FAINT * totals)
            shares = np.maximum(shares, (terms[rows] / vouched[rows, None]).max(axis=0, initial=0))
            if not (best := min(shares[waiting].max(), 1.0)) > 0:
                break
            new = waiting & (shares >= LEAST_SHARE * best)
            floors[new] = LEAST_SHARE * sizes[new] / shares[new]
            handed_on = terms[:, new] @ np.where(shares[new] < LEAST_SHARE, 1 / shares[new], 1.0)
            vouched, changed, waiting = vouched + handed_on, handed_on > 0, waiting & ~new
        return floors

    def _table(self) -> Array:
        equations = self.equations[0]
        return np.concatenate([equations.sum(axis=0) / len(equations), self.conditions])[:, :-1]


def distances(mesh: Mesh) -> Array:
    """Return some lengths from each panel's reach down to its width.

    A residual on a panel moves the solution most over one of them: far under diffusion, and only
    across a layer's width where reaction rules.
    """
    if mesh.panels == 1:
        return mesh.reach[None]
    return np.asarray(mesh.reach * (mesh.widths / mesh.reach) ** _LEVELS)


def scales_for(
    sizes: Array, sensitivity: Sensitivity, evaluation: Evaluation, fallback: Array | None
) -> Array:
    """Return a positive scale for each variable: its size, unless that says nothing."""
    scales = sizes
    if len(sizes) > 1 and sizes.any():
        scales = np.maximum(sizes, sensitivity.floors(sizes))
    if not sizes.all():
        if fallback is None:
            fallback = sizes
            for _ in sizes:
                estimate = sensitivity.balance(fallback, evaluation)
                fallback = np.where(fallback > 0, fallback, estimate)
                if fallback.all() or not estimate.any():
                    break
        scales = np.where(sizes > 0, scales, np.where(fallback > 0, fallback, 1.0))
    return scales


def finite(values: Array) -> Array:
    """Return the values with 0 in place of infinity and NaN."""
    if math.isfinite(np.vdot(values, values)):  # Much the quickest test of every entry.
        return values
    return np.where(np.isfinite(values), values, 0.0)


def _loads(collocation: Collocation, evaluation: Evaluation) -> Array:
    """Return the size of 2r(c/2) − r(c) in each row: its forcing and its nonlinear terms."""
    if collocation.space.variables == 1:
        return np.zeros(0)
    halved = collocation.evaluate(evaluation.c / 2)
    pairs = zip(halved.equations, evaluation.equations, strict=True)
    equations = [np.abs(2 * half - whole) for half, whole in pairs]
    conditions = np.abs(2 * np.array(halved.conditions) - evaluation.conditions)
    return finite(np.concatenate([[row.sum() / row.size for row in equations], conditions]))


@lru_cache(maxsize=16)
def _others(count: int) -> Array:
    return 1 - np.eye(count)


def _diffusive_rates(table: Array, rates: Array) -> Array:
    """Return, by panel and unknown, the slowest rate at which its highest derivative rules.

    A jump in a derivative is felt over the matching distance and no further.
    """
    if len(rates) == 1:
        return np.asarray(rates.T.repeat(table.shape[3], axis=1))
    growth = np.nan_to_num(table[-1] / table[0])
    own = np.take_along_axis(table, growth.argmax(axis=1)[None, :, None], axis=2)[:, :, 0]
    levels = np.argmin(own / rates[:, :, None] ** 1.3, axis=0)
    return np.take_along_axis(rates.T, levels, axis=1)


def _at_joins(by_panel: Any) -> Any:
    """Return the largest magnitude in the panels on either side of each inner edge."""
    size = np.abs(by_panel)
    return np.maximum(size[:-1], size[1:]).max(axis=1) if size.ndim else size
