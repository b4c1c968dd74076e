"""A Periodic problem as y′ = f(t, y), where y holds each derivative below an unknown's order."""

from functools import cached_property
from typing import Any

import numpy as np

from fextend._results.piecewise import Piecewise
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._symbolic.leaves import Jet, Leaf
from fextend._types import Array

Inputs = dict[Leaf, Any]

# Trajectories are rough, so they read the forcing from a table of so many panels and points.
TABLE_PANELS, TABLE_POINTS = 64, 64
# Newton steps for a highest derivative that enters nonlinearly.
IMPLICIT_STEPS = 12


class Flow:
    """The equations F(t, y, z) = 0 at some parameters, solved for the highest derivatives z.

    Arrays have a row for each state.
    """

    def __init__(self, problem: Periodic, model: Model) -> None:
        self.problem, self.model, self._rows = problem, model, model.program.pointwise
        period = problem._forcing_period(model.parameters)
        self.period = None if period is None else float(period)
        self.orders = orders = model.program.orders
        self.jets = [Jet(i, k) for i, order in enumerate(orders) for k in range(order)]
        self.size = len(self.jets)
        self._all = self.jets + [Jet(i, order) for i, order in enumerate(orders)]
        places: dict[Leaf, int] = {jet: place for place, jet in enumerate(self._all)}
        # Where y′ and the unknowns themselves stand in (y, z).
        self._next = np.array([places[Jet(jet.unknown, jet.order + 1)] for jet in self.jets])
        self.values = np.array([places[Jet(i, 0)] for i in range(len(orders))])
        self._pattern = [(row, places[leaf]) for row, leaf in self._rows.pattern]

    @property
    def leaves_the_plane(self) -> bool:
        """Whether there can be chaos and saddle orbits. By Poincaré and Bendixson, not in it."""
        return self.size + bool(self.period) > 2

    def slope(self, t: Array, y: Array) -> Array:
        """Return f, with the forcing from the table."""
        return self.completed(self._tabulated(t), y)[:, self._next]

    def linearized(self, t: Array, y: Array) -> tuple[Array, Array]:
        """Return f and ∂f/∂y, with the forcing from the table."""
        fixed = self._tabulated(t)
        return self.along(fixed, self.completed(fixed, y))

    def unknowns(self, t: Array, y: Array) -> Array:
        """Return the unknowns' values, those that have no derivative included."""
        return self.completed(self._tabulated(t), y)[:, self.values]

    def at_rest(self, values: Array) -> Array:
        """Return F where the unknowns have constant values."""
        return self._residual(self._table[1], self._resting(values))

    def partials_at_rest(self, values: Array) -> Array:
        """Return the derivatives of that by the values."""
        return self._partials(self._table[1], self._resting(values))[:, :, self.values]

    def jacobian_at_rest(self, values: Array) -> Array:
        """Return ∂f/∂y there."""
        return self.along(self._table[1], self._resting(values))[1]

    def state_at_rest(self, values: Array) -> Array:
        """Return y for one row of such values."""
        return np.asarray(self._resting(values[None])[0, : self.size])

    def along(self, fixed: Inputs, jets: Array) -> tuple[Array, Array]:
        """Return f and ∂f/∂y where y and z are known."""
        n, partials = self.size, self._partials(fixed, jets)
        if (inverse := self._inverse_mass) is not None:
            highest = -inverse @ partials[:, :, :n]
        else:
            highest = -solved(partials[:, :, n:], partials[:, :, :n])
        lower = np.broadcast_to(np.eye(n), (len(jets), n, n))
        return jets[:, self._next], np.concatenate([lower, highest], axis=1)[:, self._next]

    def completed(self, fixed: Inputs, y: Array) -> Array:
        """Return y and z."""
        n, jets = self.size, np.zeros((len(y), len(self._all)))
        jets[:, :n] = y
        if (inverse := self._inverse_mass) is not None:
            jets[:, n:] = self._residual(fixed, jets) @ -inverse.T
            return jets
        for _ in range(IMPLICIT_STEPS if self.model.program.implicit else 1):
            mass = self._partials(fixed, jets)[:, :, n:]
            jets[:, n:] -= solved(mass, self._residual(fixed, jets)[:, :, None])[:, :, 0]
        return jets

    def jets_of(self, functions: Piecewise, t: Array) -> Array:
        """Return y and z along some real functions of the user's time."""
        rows = functions.derivatives(max(self.orders))(t)
        return np.asarray(rows[[jet.order * len(self.orders) + jet.unknown for jet in self._all]].T)

    def fixed(self, t: Array, edges: Array) -> Inputs:
        """Return the exact forcing at a row of times between each two edges, in one row."""
        forcing = self.model.functions_of_x(t, edges[:-1, None], edges[1:, None], 24)
        return self.model.constants | {leaf: np.ravel(values) for leaf, values in forcing.items()}

    def inputs(self, fixed: Inputs, jets: Array) -> Inputs:
        """Return what the program's kernels take."""
        return fixed | dict(zip(self._all, jets.T, strict=True))

    def _resting(self, values: Array) -> Array:
        jets = np.zeros((len(values), len(self._all)))
        jets[:, self.values] = values
        return jets

    def _residual(self, fixed: Inputs, jets: Array) -> Array:
        residual = np.empty((len(jets), len(self.orders)))
        for row, values in enumerate(self._rows.values(self.inputs(fixed, jets))):
            residual[:, row] = values
        return residual

    def _partials(self, fixed: Inputs, jets: Array) -> Array:
        matrix = np.zeros((len(jets), len(self.orders), len(self._all)))
        partials = self._rows.partials(self.inputs(fixed, jets))
        for (row, column), values in zip(self._pattern, partials, strict=True):
            matrix[:, row, column] = values
        return matrix

    @cached_property
    def _inverse_mass(self) -> Array | None:
        """(∂F/∂z)⁻¹, if that depends on neither the state nor the time."""
        ones = np.ones((2, len(self._all)))
        fixed = self.fixed(np.array([[0.3, 0.6]]), np.array([0.0, 1.0]))
        with np.errstate(all="ignore"):
            partials = self._rows.partials(self.inputs(fixed, ones))
            mass = self._partials(fixed, ones)[:1, :, self.size :]
        entries = zip(self._pattern, partials, strict=True)
        if any(np.ndim(value) for (_, column), value in entries if column >= self.size):
            return None
        return np.asarray(solved(mass, np.eye(len(self.orders))[None])[0])

    def _tabulated(self, t: Array) -> Inputs:
        times, fixed, varying = self._table
        if self.period is None:
            return fixed
        t = t % self.period
        return fixed | {leaf: np.interp(t, times, values) for leaf, values in varying.items()}

    @cached_property
    def _table(self) -> tuple[Array, Inputs, Inputs]:
        """The times, the inputs that do not depend on them, and those that do."""
        count = (TABLE_PANELS, TABLE_POINTS) if self.period else (1, 1)
        edges = np.linspace(0, self.period or 1.0, count[0] + 1)
        times = np.linspace(edges[:-1], edges[1:], count[1], axis=1)
        inputs = self.fixed(times, edges)
        varying = {leaf: values for leaf, values in inputs.items() if np.ndim(values)}
        return times.ravel(), inputs | {leaf: v[0] for leaf, v in varying.items()}, varying


def solved(matrices: Array, sides: Array) -> Array:
    """Solve a stack of systems. Those that are singular give NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:
        is_singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) > 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, sides))
