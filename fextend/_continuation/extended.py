"""The problem on one mesh with the parameter as one more unknown, and its corrector."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import core_solvers as cs
from fextend._continuation.family import Family, Point, Undefined
from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import factorize
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._types import Array

# The parameter may be used in any way, so its derivative is a difference over this share of its
# unit: the best for a central one.
DIFFERENCE = 6e-6
# A range often ends at zero for the sake of a root or a logarithm, which the step must not feel.
CLEAR_OF_ZERO = 3e-3
# Convergence is quadratic, so the error is about the square of the last step. A predictor that
# needs many steps, or much damping, was too far away to trust.
CORRECTOR = cs.Settings(max_iterations=8, line_search=cs.QuadraticLineSearch(0.1))
LAST_STEP = 1e-9
# A run that rounding error stops short has still converged if its last step was this small.
NOISY_STEP = 1e-6


class StepFailure(Exception):
    """The branch is not where it was predicted to be."""


class Direction(NamedTuple):
    """A change of the unknowns and of the parameter, apart from any mesh."""

    state: State
    value: float
    origin: float  # The parameter's value where the change is made.


class ExtendedSystem:
    """Coordinates y near a point: the scaled coefficients, and last the scaled parameter.

    If the parameter moves a jump, the panels move with it, so that the residual is smooth in y.
    """

    def __init__(self, family: Family, point: Point, mesh: Mesh) -> None:
        self.family, self.mesh = family, mesh
        self._origin, self._unit = point.value, family.unit(point.value)
        collocation = Collocation(family.model(point.value), mesh)
        self._space = collocation.space
        own, _ = System.around(collocation, self._space.transfer(point.find.state), family.floor)
        self.scales = np.maximum(own.scales, family.floor)
        self._base = base = System(collocation, self.scales, own.sensitivity)
        self._undefined = np.full(len(base.residual(np.zeros(self._space.size))), np.nan)

        @lru_cache(maxsize=4)
        def system(value: float) -> System:
            if value == point.value:
                return base
            moved = _carried(family, mesh, point.value, value)
            return base.with_model(family.model(value), None if moved is mesh else moved)

        self._system = system

    def value(self, y: Array) -> float:
        """Return the parameter."""
        return float(self._origin + self._unit * y[-1])

    def level(self, value: float) -> float:
        """Return the last coordinate for a value of the parameter."""
        return (value - self._origin) / self._unit

    def refined(self, y: Array, value: float) -> Point | None:
        """Return the verified solution near y, with the parameter held at a value near its own."""
        mesh = _carried(self.family, self.mesh, self._origin, value)
        return self.family.refined(value, _on(mesh.edges, self._base.state(y[:-1])), mesh)

    def system(self, y: Array) -> System:
        """Return the problem with the parameter held."""
        return self._system(self.value(y))

    def place(self, point: Point) -> Array:
        """Return a point's coordinates."""
        return np.append(self._coordinates(point.find.state, point.value), self.level(point.value))

    def direction(self, vector: Array) -> Direction:
        """Return a vector in a form that another extended system can take."""
        return Direction(self._base.state(vector[:-1]), self._unit * vector[-1], self._origin)

    def vector(self, direction: Direction) -> Array:
        """Return the unit vector along a direction."""
        change = self._coordinates(direction.state, direction.origin)
        return unit(np.append(change, direction.value / self._unit))

    def residual(self, y: Array) -> Array:
        """Return the weighted rows."""
        return self._rows(y[:-1], self.value(y))

    def jacobian(self, y: Array, border: Array, r: Array | None = None) -> Jacobian:
        """Return the derivative with one more row. Given the residual, it is quick and rough."""
        try:
            plain = self.system(y).jacobian(y[:-1])
        except Undefined:
            raise StepFailure from None
        return plain.with_column(self._slope(y, r)).bordered(border)

    def linearized(self, y: Array, border: Array) -> "Linearized":
        """Factorise at a point. The tangent there has a positive component along ``border``."""
        jacobian = self.jacobian(y, border)
        try:
            factor = factorize(jacobian, np.append(np.zeros(len(self._undefined)), -1.0))
        except np.linalg.LinAlgError:
            raise StepFailure from None
        return Linearized(jacobian, factor, unit(factor.step))

    def correct(self, start: Array, normal: Array, last_step: float = LAST_STEP) -> Array:
        """Return the solution on the plane through ``start``."""

        def residual(y: Array) -> Array:
            return np.append(self.residual(y), normal.dot(y - start))

        def linearize(y: Array, r: Array) -> cs.Linearization:
            return factorize(self.jacobian(y, normal, r[:-1]), r)

        self.family.deadline.check()
        settings = replace(CORRECTOR, step_tolerance=last_step / (1 + length(start)))
        run = cs.iterate(residual, linearize, start, settings, None, self.family.deadline.watch)
        if run.status is not cs.Status.CONVERGED and not 0 < run.history[-1].step_norm < NOISY_STEP:
            raise StepFailure
        return run.x

    def _coordinates(self, state: State, value: float) -> Array:
        edges = self.family.carried(state.functions.edges, value, self._origin)
        return np.asarray(self._space.transfer(_on(edges, state)) / self._base.units)

    def _rows(self, z: Array, value: float) -> Array:
        try:
            return self._system(value).residual(z)
        except Undefined:
            return self._undefined

    def _slope(self, y: Array, r: Array | None) -> Array:
        z, value = y[:-1], self.value(y)
        step = DIFFERENCE * self._unit
        if value and 0 in (self.family.low, self.family.high):
            step = np.clip(CLEAR_OF_ZERO * abs(value), step * CLEAR_OF_ZERO**2, step)
        above, below = value + step, value - step
        pairs = [(above, below), (above, value), (value, below)]
        for pair in pairs if r is None else pairs[1:]:
            upper, lower = (r if v == value and r is not None else self._rows(z, v) for v in pair)
            slope = (upper - lower) * (self._unit / (pair[0] - pair[1]))
            if np.isfinite(slope).all():
                return np.asarray(slope)
        raise StepFailure


class Linearized(NamedTuple):
    """The bordered Jacobian at a point of a branch, its factor, and the unit tangent."""

    jacobian: Jacobian
    factor: cs.Linearization
    tangent: Array


def _carried(family: Family, mesh: Mesh, start: float, end: float) -> Mesh:
    edges = family.carried(mesh.edges, start, end)
    return mesh if edges is mesh.edges else replace(mesh, edges=edges)


def _on(edges: Array, state: State) -> State:
    return replace(state, functions=replace(state.functions, edges=edges))


def length(vector: Array) -> float:
    """Return the Euclidean norm."""
    return float(np.sqrt(vector.dot(vector)))


def unit(vector: Array) -> Array:
    """Return the vector at length 1."""
    return vector / length(vector)
