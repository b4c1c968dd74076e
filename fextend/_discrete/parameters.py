"""How a system changes with a parameter, which may also move its ends and its jumps."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.system import System
from fextend._statement.model import Model
from fextend._types import EPSILON, Array

# Stencils as {offset: weight}, each with its order. The one-sided ones serve at the edge of the
# range in which the user's functions are defined.
_CENTRAL = {-1: -1 / 2, 1: 1 / 2}, 2
_PRECISE = {-3: -1 / 60, -2: 3 / 20, -1: -3 / 4, 1: 3 / 4, 2: -3 / 20, 3: 1 / 60}, 6
_ONE_SIDED = [({0: -1.5 * s, s: 2.0 * s, 2 * s: -0.5 * s}, 2) for s in (1, -1)]
# A function may change on a tenth of its parameter's scale.
STEP_SHARE = 0.1


def carried(mesh: Mesh, model: Model, other: Model) -> Mesh:
    """Return a mesh of one model, stretched to keep to the ends and jumps of another."""
    if model.has_edges_of(other):
        return mesh
    old, new = _marks(model), _marks(other)
    if len(old) != len(new):  # A jump has come in or gone out.
        old, new = _marks(model, jumps=False), _marks(other, jumps=False)
    if old == new or not old:
        return mesh

    def moved(x: Array) -> Array:
        beyond = np.where(x < old[0], new[0] - old[0], new[-1] - old[-1])
        return np.where((x >= old[0]) & (x <= old[-1]), np.interp(x, old, new), x + beyond)

    edges, centre = moved(mesh.edges), float(moved(np.array(mesh.centre)))
    length = mesh.length * float(np.ptp(edges) / np.ptp(mesh.edges))
    switches = mesh.switches and replace(mesh.switches, x=moved(mesh.switches.x))
    return replace(mesh, edges=edges, centre=centre, length=length, switches=switches)


def system_at(system: System, values: Mapping[str, float]) -> System:
    """Return a system at other values of its parameters, with the same meaning for each z."""
    model = system.model.at(values)
    return system.with_model(model, carried(system.mesh, system.model, model))


def parameter_slope(
    system: System, z: Array, name: str, unit: float | None = None, precise: bool = False
) -> Array:
    """Return the derivative of ``system_at(system, {name: p}).residual(z)`` by p.

    It is exact if the model has formulas in the parameter, and no edge moves. Otherwise it is a
    difference over a small share of ``unit``: of second order, or if ``precise`` of sixth.
    """
    model = system.model.varying(name)
    if model is not None and not model.program.operators:
        has_edges = model.moves_coefficients(name) and model.breakpoints
        if not (has_edges and edge_speeds(system, name, unit).any()):
            rows = system.collocation.slopes(system.evaluation(z), model, name)
            if np.isfinite(slope := system.weighted(rows)).all():
                return slope
    value = system.model.value_of(name)
    return _difference(lambda p: system_at(system, {name: p}).residual(z), value, unit, precise)


def edge_speeds(
    system: System, name: str, unit: float | None = None, precise: bool = False
) -> Array:
    """Return the derivative of each edge's position by a parameter."""
    model, mesh = system.model, system.mesh

    def moves(value: float) -> Array:
        return np.asarray(carried(mesh, model, model.at({name: value})).edges - mesh.edges)

    return _difference(moves, model.value_of(name), unit, precise)


def _difference(
    function: Callable[[float], Array], value: float, unit: float | None, precise: bool
) -> Array:
    """Differentiate by the first stencil that is finite. A step of ε^(1/(order + 1)) errs least."""
    failure: Exception | None = None
    for weights, order in [_PRECISE] * precise + [_CENTRAL, *_ONE_SIDED]:
        step = STEP_SHARE * (unit or abs(value) or 1.0) * EPSILON ** (1 / (order + 1))
        step = (value + step) - value
        try:
            slope = sum(w * function(value + k * step) for k, w in weights.items()) / step
        except (ArithmeticError, TypeError, ValueError) as error:
            failure = error
            continue
        if np.isfinite(slope).all():
            return np.asarray(slope)
    raise FloatingPointError(f"The problem has no derivative at {value}.") from failure


def _marks(model: Model, jumps: bool = True) -> list[float]:
    start, end = model.problem.domain
    return list(filter(math.isfinite, (start, *(model.breakpoints if jumps else ()), end)))
