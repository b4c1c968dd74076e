"""The problem on one mesh with the parameter as one more unknown: its corrector and tangent."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

import core_solvers as cs
from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import factorize, factorize_reliably
from fextend._discrete.mesh import Mesh
from fextend._discrete.parameters import carried, parameter_slope
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._paths.family import SAME_POINT, Kind, Point, Undefined, Values
from fextend._paths.scales import with_parameter, without_offsets
from fextend._refine import truncation
from fextend._refine.outcome import Find
from fextend._refine.verify import SAFETY, largest_residual
from fextend._types import EPSILON, Array

# The best step for a central difference.
DIFFERENCE = EPSILON ** (1 / 3)
# A predictor that needs many steps, or much damping, was too far away to trust.
CORRECTOR = cs.Settings(max_iterations=8, line_search=cs.QuadraticLineSearch(0.1))
# Rounding error that the solutions on two meshes may share, in units of each variable's scale.
SHARED_NOISE = 1e-13


class StepFailure(Exception):
    """The branch is not where it was predicted to be."""


class Direction(NamedTuple):
    """A change of the unknowns and of the numbers that follow them, apart from any mesh."""

    state: State
    numbers: Array
    origin: Values  # Where the change is made.


class Linearized(NamedTuple):
    """The Jacobian at a point, the same with a border and its factor, and the unit tangent."""

    plain: Jacobian
    bordered: Jacobian
    factor: cs.Linearization
    tangent: Array
    border: Array


class ExtendedSystem:
    """Scaled coordinates y near a point: the coefficients, any extras, and last the parameter.

    If a parameter moves a jump or an end, the panels move with it, so the residual is smooth in y.
    """

    def __init__(self, point: Point, mesh: Mesh) -> None:
        family = point.family
        self.family, self.mesh, self._start = family, mesh, point.values
        self._origin, self._units = np.array([*point.extras, point.value]), _units(point)
        self._exact: dict[float, float] = {}  # Rounding must not make one value into two models.
        self._placed: tuple[Point, Array] | None = None
        self._split: tuple[bytes, System, Array] | None = None
        self._root = b""  # The last y that was corrected to rounding error.
        self._model = own_model = point.model
        collocation = Collocation(own_model, mesh)
        self._space, self.size = collocation.space, collocation.space.size
        c = self._space.transfer(point.find.state)
        self.sizes, term_sizes = family.scaling(collocation, c)
        base = with_parameter(System(collocation, self.sizes, term_sizes), c, point)
        if (scales := without_offsets(base, c, point)) is not None:
            scales = np.maximum(scales, family.least_share * self.sizes)
            base = System(collocation, scales, base.term_sizes)
        self._base, self._centre = base, None if scales is None else c / base.units

        @lru_cache(maxsize=8)
        def held(values: Values) -> System:
            if values == point.values:
                return base
            model = family.model(*values)
            moved = carried(mesh, own_model, model)
            return base.with_model(model, None if moved is mesh else moved)

        self.held_at = held

    def on(self, point: Point, mesh: Mesh) -> Self:
        """Return the same kind of system near another point."""
        return type(self)(point, mesh)

    def suits(self, point: Point, mesh: Mesh) -> bool:
        """Whether a point has this family and mesh, and scales within a factor of two of these."""
        if point.family is not self.family:
            return False
        if mesh.n != self.mesh.n or not np.array_equal(mesh.edges, self.mesh.edges):
            return False
        if self._centre is not None and length(self.place(point)[: self.size] - self._centre) > 1:
            return False
        scales = np.maximum(point.find.sizes, self.family.floor) / self.sizes
        ratios = np.append(scales, _units(point) / self._units)
        return bool(np.abs(np.log2(ratios)).max() < 1)

    def exact(self, y: Array) -> tuple["ExtendedSystem", Array]:
        """Return a solution in the system whose Jacobian is true there, which is usually this."""
        return self, y

    def beyond(self, y: Array) -> tuple["ExtendedSystem", Array]:
        """Return a prediction past a corner, in the system that holds there."""
        return self, y

    def numbers(self, y: Array) -> Array:
        """Return the extras and the parameter."""
        return np.asarray(self._origin + self._units * y[self.size :])

    def value(self, y: Array) -> float:
        """Return the parameter."""
        return self._exact.get(y[-1], float(self._origin[-1] + self._units[-1] * y[-1]))

    def values(self, y: Array) -> Values:
        """Return the parameters at which the problem is stated."""
        if len(y) == self.size + 1:
            return (self.value(y),)
        return self.value(y), float(self.numbers(y)[0])

    def level(self, value: float) -> float:
        """Return the last coordinate for a value of the parameter."""
        level = float((value - self._origin[-1]) / self._units[-1])
        self._exact[level] = value
        return level

    def held(self, y: Array) -> System:
        """Return the problem with the parameters held."""
        try:
            return self.held_at(self.values(y))
        except Undefined:
            raise StepFailure from None

    def place(self, point: Point) -> Array:
        """Return a point's coordinates."""
        if self._placed is not None and self._placed[0] is point:
            return self._placed[1].copy()
        extras = (point.extras - self._origin[:-1]) / self._units[:-1]
        z = self._coordinates(point.find.state, point.values)
        self._placed = point, np.concatenate([z, extras, [self.level(point.value)]])
        return self._placed[1].copy()

    def direction(self, vector: Array) -> Direction:
        """Return a vector in a form that another system can take."""
        state = self._base.state(vector[: self.size])
        return Direction(state, self._units * vector[self.size :], self._start)

    def vector(self, direction: Direction) -> Array:
        """Return the unit vector along a direction."""
        return unit(self.change(direction))

    def change(self, direction: Direction) -> Array:
        """Return a direction in these coordinates."""
        change = self._coordinates(direction.state, direction.origin)
        return np.append(change, direction.numbers / self._units)

    def residual(self, y: Array) -> Array:
        """Return the weighted rows."""
        try:
            held, z = self.split(y)
        except StepFailure:
            return np.full(len(self._base.residual(np.zeros(self.size))), np.nan)
        return held.residual(z)

    def split(self, y: Array) -> tuple[System, Array]:
        """Return the problem with the parameters held, and z: the same objects for the same y."""
        key = y.tobytes()
        if self._split is None or self._split[0] != key:
            self._split = key, self.held(y), y[: self.size].copy()
        return self._split[1:]

    def jacobian(self, y: Array, rough: bool = False) -> Jacobian:
        """Return the derivative. A ``rough`` one need only give a good Newton step."""
        held, z = self.split(y)
        return held.jacobian(z).with_column(self.slope(y, -1))

    def slope(self, y: Array, column: int) -> Array:
        """Return the derivative of the problem's own rows by the parameter in one column."""
        family, place = self.family, column % len(y) - self.size
        if column != -1 and place:  # They do not depend on a frequency.
            return 0 * ExtendedSystem.residual(self, y)
        unit = reach = self._units[place]
        if column == -1 and 0 in (family.low, family.high) and (distance := abs(self.value(y))):
            # A range may end at zero for a root or a logarithm, which a difference must not feel.
            reach = np.clip(distance / DIFFERENCE**0.5, DIFFERENCE * unit, unit)
        try:
            return np.asarray(
                unit * parameter_slope(*self.split(y), family.names[column != -1], reach)
            )
        except FloatingPointError:
            raise StepFailure from None

    def linearized(self, y: Array, border: Array, rough: bool = False) -> Linearized:
        """Factorise at a point. The tangent there has a positive component along ``border``."""
        plain = self.jacobian(y, rough)
        bordered = plain.bordered(border)
        factor = solved_for_row(bordered, len(y), -1, rough)
        return Linearized(plain, bordered, factor, unit(factor.step), border)

    def correct(self, start: Array, normal: Array | None, last_step: float = SAME_POINT) -> Array:
        """Return the solution on the plane through ``start``, or else with the parameter held."""
        if normal is None:
            held = self.held(start)
            y = np.append(
                newton(held.residual, held.linearize_quickly, start[:-1], last_step), start[-1]
            )
        else:
            y = newton(
                lambda y: np.append(self.residual(y), normal.dot(y - start)),
                lambda y, r: factorize_reliably(self.jacobian(y, True).bordered(normal), r)[0],
                start,
                last_step,
            )
        self._root = y.tobytes() if last_step <= SAME_POINT else b""
        return y

    def verified(self, y: Array, normal: Array) -> Point | None:
        """Return the verified solution near y, on a branch that runs along ``normal``."""
        return self.verified_at(y, self.value(y))

    def verified_at(self, y: Array, value: float) -> Point | None:
        """Return the verified solution near y, with the parameter held at a value near its own."""
        # Refinement would magnify the rounding error of an unknown that is zero, and resolve that.
        c = y[:-1] * self._base.units
        sizes = self._base.collocation.sizes(c)
        is_noise = (sizes <= SHARED_NOISE * self.sizes) & (sizes > 0)
        if has_noise := is_noise.any():
            c *= self._space.spread(~is_noise)
        try:
            held = self.held_at((value,))
            if held.mesh.switches is None:
                if y.tobytes() == self._root and value == self.value(y) and not has_noise:
                    return self.family.verified(value, *self.split(y))
                return self.family.refined_from(value, held.collocation, c)
        except Undefined:
            return None
        return self.family.refined(value, held.space.state(c), held.mesh)

    def unchecked(self, y: Array) -> Point | None:
        """Return y as a candidate, if its residual on this grid shows no lack of resolution."""
        if not (misfit := length(self.residual(y))) < self.family.tol:
            return None
        point = self.point(y)
        sizes = np.maximum(point.sizes[: len(self.sizes)], self.family.floor)
        return replace(point, find=replace(point.find, errors=misfit * sizes, sizes=sizes))

    def point(self, y: Array, kind: Kind = Kind.REGULAR, against: Point | None = None) -> Point:
        """Return y as it is. Its error is its distance from the same point on another mesh."""
        (held, z), sizes = self.split(y), self.sizes
        state, numbers = held.state(z), self.numbers(y)
        state = truncation.with_tails(held.model, state, sizes)
        find = Find(state, held.mesh, np.full(len(sizes), np.inf), sizes, np.inf, True, ())
        if against is not None:
            drifts = np.abs(numbers - [*against.extras, against.value])
            drift = (drifts / np.maximum(np.abs(numbers), self._units)).max()
            errors = SAFETY * np.maximum(against.find.differences(state), drift * sizes)
            residual = largest_residual(held, z)[0]
            find = replace(find, errors=errors + SHARED_NOISE * sizes, residual=residual)
        extras, value = numbers[:-1].tolist(), self.value(y)
        frequency = abs(extras[1]) if extras[1:] else None
        return Point(self.family, value, find, kind, tuple(extras), frequency)

    def _coordinates(self, state: State, values: Values) -> Array:
        edges = state.functions.edges
        with contextlib.suppress(Undefined):
            if not (model := self.family.model(*values)).has_edges_of(self._model):
                edges = carried(replace(self.mesh, edges=edges), model, self._model).edges
        state, space = _on(edges, state), self._space
        if self.mesh.switches is None or np.array_equal(edges, self.mesh.edges):
            return np.asarray(space.transfer(state) / self._base.units)
        # A derivative may jump inside a panel, so only the values can be matched.
        return np.asarray(
            space.fit(self.mesh.sample(state.functions), state.scalars) / self._base.units
        )


def solved_for_row(
    jacobian: Jacobian, columns: int, row: int, rough: bool = False
) -> cs.Linearization:
    """Factorise. The step makes one row 1 and the others 0."""
    r = jacobian.times(np.zeros(columns))
    r[row] = -1.0
    try:
        return factorize_reliably(jacobian, r)[0] if rough else factorize(jacobian, r)
    except np.linalg.LinAlgError:
        raise StepFailure from None


def newton(
    residual: Callable[[Array], Array],
    linearize: Callable[[Array, Array], cs.Linearization],
    start: Array,
    last_step: float,
) -> Array:
    """Return the zero near a prediction, or fail soon."""

    def watch(_history: object) -> bool:
        checkpoint()
        return False

    checkpoint()
    settings = _corrector(math.frexp(last_step / (1 + length(start)))[1])
    run = cs.iterate(residual, linearize, start, settings, None, watch)
    # A run that rounding error stops short has still converged if its last step was small.
    if run.status is not cs.Status.CONVERGED and not 0 < run.history[-1].step_norm < SAME_POINT:
        raise StepFailure
    return run.x


@lru_cache
def _corrector(exponent: int) -> cs.Settings:
    return replace(CORRECTOR, step_tolerance=2.0 ** (exponent - 1))


def _units(point: Point) -> Array:
    family = point.family
    return np.append(np.maximum(np.abs(point.extras), family.extra_floor), family.unit(point.value))


def _on(edges: Array, state: State) -> State:
    if edges is state.functions.edges:
        return state
    return replace(state, functions=replace(state.functions, edges=edges))


def length(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(np.vdot(vector, vector).real)


def unit(vector: Array) -> Array:
    """Return the vector at length 1."""
    return vector / length(vector)


def orthonormal(vectors: Sequence[Array]) -> Array:
    """Return rows that span the same space."""
    factors, scales = lapack.dgeqrf(np.transpose(vectors))[:2]
    return np.asarray(lapack.dorgqr(factors, scales)[0].T)


def last_axis(y: Array) -> Array:
    """Return the unit vector along which only the parameter changes."""
    return np.append(np.zeros(len(y) - 1), 1.0)


@lru_cache(maxsize=64)
def generic(size: int, which: int = 0) -> Array:
    """Return a fixed unit vector that is orthogonal to nothing likely."""
    vector = unit(np.cos((which + 1) * np.arange(size) ** 2 + which))
    vector.flags.writeable = False
    return vector
