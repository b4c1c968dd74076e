"""How a solution responds to its parameters, by the implicit function theorem."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fextend._discrete.linear import factorize_reliably
from fextend._discrete.parameters import edge_speeds, parameter_slope
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine.outcome import Find
from fextend._refine.passes import placed
from fextend._results.piecewise import Piecewise
from fextend._statement.model import Model
from fextend._types import Array


class Response(NamedTuple):
    """A solution's derivative by a parameter, at points that move with the mesh's edges."""

    state: State
    speeds: Array
    dz: Array | None = None  # The state, in the coordinates of its system.

    def at_fixed_x(self, solution: Piecewise) -> Piecewise:
        """Return ∂u/∂p = du/dp − u′ dx/dp, where dx/dp is linear on each panel."""
        if not self.speeds.any():
            return self.state.functions
        slope, speeds = solution.diff().series, self.speeds[:, None]
        # In a panel's own coordinate, 2s Tₖ = Tₖ₊₁ + T|ₖ₋₁|.
        terms = slope.shape[2]
        times_s = (np.eye(terms, terms + 1, 1) + np.eye(terms, terms + 1, -1)) / 2
        times_s[0, 1] = 1
        mean, half_range = (speeds[1:] + speeds[:-1]) / 2, (speeds[1:] - speeds[:-1]) / 2
        advected = slope @ np.eye(terms, terms + 1) * mean + slope @ times_s * half_range
        return Piecewise(solution.edges, added(self.state.functions.series, -advected))


class Linearized:
    """The Jacobian J at a solution, factorised once for every parameter."""

    def __init__(self, system: System, z: Array) -> None:
        self.system, self.z = system, z
        self._jacobian = system.jacobian(z)
        self._linear, self.sigma_min, self.softest = factorize_reliably(
            self._jacobian, system.residual(z)
        )

    @classmethod
    def at(cls, model: Model, find: Find) -> "Linearized":
        """Linearise a solution on its own mesh."""
        return cls(*System.around(*placed(model, find.state, find.mesh), find.sizes))

    def response(self, name: str, unit: float | None = None, precise: bool = True) -> Response:
        """Solve J dz/dp = −∂r/∂p. ``unit`` is the parameter's scale, by default its size."""
        system = self.system
        slope = parameter_slope(system, self.z, name, unit, precise)
        dz = self._solved(slope)
        # The seminormal equations are as accurate as QR once corrected (Björck, 1987).
        dz += self._solved(slope + self._jacobian.times(dz))
        model, edges = system.model.varying(name), system.mesh.edges
        is_still = model is not None and not (model.moves_coefficients(name) and model.breakpoints)
        speeds = 0 * edges if is_still else edge_speeds(system, name, unit, precise)
        return Response(system.state(dz), speeds, dz)

    def _solved(self, rows: Array) -> Array:
        return -self._linear.solve_normal(self._jacobian.transposed_times(rows))


def predicted(state: State, changes: Iterable[tuple[float, Response]], edges: Array) -> State:
    """Return a state on other edges, moved along some responses by a step for each."""
    series, scalars = state.functions.series, state.scalars
    for step, response in changes:
        series = added(series, step * response.state.functions.series)
        scalars = scalars + step * response.state.scalars
    return State(replace(state.functions, edges=edges, series=series), scalars)


def added(one: Array, other: Array) -> Array:
    """Return the sum of two series, which may differ in their number of terms."""
    short, long = sorted((one, other), key=lambda series: series.shape[2])
    total = long.copy()
    total[..., : short.shape[2]] += short
    return total
