"""A model with one parameter varying, and the points of its paths."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import TermSizes
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._paths.features import piece_edges
from fextend._refine.outcome import Find, Miss
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._refine.tolerances import ERROR_MARGIN
from fextend._statement.model import Model
from fextend._types import Array

# In a range that includes zero, steps stop shrinking with the parameter at this share of it.
NEAR_ZERO = 0.02
# Magnified beyond this, a narrow range would make a fold sharper than rounding allows.
LEAST_UNIT = 1e-2
# However loose the user's tolerance, a fold cannot be told from a branch point without this.
LOOSEST = 1e-9
# Two computed points this close, in scaled coordinates, are one. As convergence is quadratic, a
# Newton step this short leaves only rounding error.
SAME_POINT = 1e-6
# On the scale of 1, a term this small may be rounding error, magnified by a few digits.
NEGLIGIBLE = 1e-12

# The parameter that is traced, and on a locus the other one.
Values = tuple[float, ...]


class Undefined(ArithmeticError):
    """The user's functions fail at a value on or beyond the ends of the range."""


class Kind(enum.Enum):
    """What sort of point of a branch a solution is."""

    REGULAR = "regular point"
    FOLD = "fold"
    BRANCH_POINT = "branch point"
    HOPF = "Hopf point"
    PERIOD_DOUBLING = "period doubling"
    TORUS = "torus point"
    CUSP = "cusp"
    LEVEL = "crossing of a level"


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of a family, and the parameter's value there.

    On a locus, ``extras`` holds the other parameter, and then a Hopf point's frequency.
    ``unstable`` and ``spectrum`` are set by the monitor of stability, if there is one.
    """

    family: "Family"
    value: float
    find: Find
    kind: Kind = Kind.REGULAR
    extras: tuple[float, ...] = ()
    frequency: float | None = None
    unstable: int | None = None
    spectrum: Any = None

    @property
    def values(self) -> Values:
        """The parameters at which it solves the problem."""
        return self.value, *self.extras[:1]

    @property
    def model(self) -> Model:
        """The model that it solves."""
        return self.family.model(*self.values)

    @property
    def value_error(self) -> float:
        """The error of the parameter's value, where that was solved for."""
        return self.find.error * max(abs(self.value), self.family.unit(self.value))

    @property
    def is_sharp(self) -> bool:
        """Whether its error is too small to matter to the path, on the family's scales."""
        scales = np.maximum(self.find.sizes, self.family.floor)
        return bool((self.find.errors <= max(SAME_POINT, self.family.accuracy) * scales).all())

    @property
    def has_switch_points(self) -> bool:
        """Whether the equations switch at some place that depends on the solution."""
        return self.find.mesh.switches is not None and len(self.find.mesh.switches.x) > 0

    @cached_property
    def sizes(self) -> Array:
        """About the largest magnitude of each variable, which unlike its scale may be zero."""
        state = self.find.state
        values = np.abs(self.find.mesh.sample(state.functions)).max(axis=(1, 2))
        return np.concatenate([values, np.abs(state.scalars), np.abs(self.extras)])

    @cached_property
    def variations(self) -> Array:
        """About the difference between each function's largest and smallest value."""
        return np.asarray(np.ptp(self.find.mesh.sample(self.find.state.functions), axis=(1, 2)))

    def beside(self, near: "Point") -> "Point | None":
        """Return the same solution in another point's family, or None if it has no place there."""
        point = near.family.aligned(self, near)
        if point is None or point.family is near.family:
            return point
        return replace(point, family=near.family)

    def is_same(self, other: "Point") -> bool:
        """Whether two points are one, as closely as singular points can be told apart."""
        margin = SAME_POINT + ERROR_MARGIN * (self.find.error + other.find.error)
        if abs(self.value - other.value) > margin * self.family.unit(self.value):
            return False
        twin = other.beside(self)
        if twin is None or not np.allclose(self.extras, twin.extras, margin, 0):
            return False
        sizes = np.maximum(self.find.sizes, twin.find.sizes)
        inner, outer = sorted((self.find, twin.find), key=lambda find: np.ptp(find.mesh.edges))
        return bool((inner.differences(outer.state) <= margin * sizes).all())


@dataclass(frozen=True, eq=False)
class Family:
    """The models that differ from ``base`` in one parameter, over a range of it.

    A variable's changes count relative to its size, or to ``floor`` if that is more. So do the
    parameter's, unless it has a fixed ``scale``. A family that ``is_rough`` only yields candidates:
    most of its points are not checked off their grid.

    A locus keeps to the points of one ``kind``, by solving for the ``other`` parameter. Its extras
    have the floors ``extra_floor``.
    """

    base: Model
    name: str
    low: float
    high: float
    tol: float
    deadline: Deadline = field(default_factory=Deadline)
    is_rough: bool = False
    scale: float | None = None
    stops: tuple[float, ...] = ()  # Steps land on these values where they easily can.
    floor: Array = field(default_factory=lambda: np.ones(0))  # Set once a solution is known.
    spread: Array | float = 0.0  # The floor for each function's variation over the domain.
    kind: Kind = Kind.REGULAR
    other: str | None = None
    extra_floor: tuple[float, ...] = ()
    _models: dict[Values, Model] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_models": {}}

    def anchored(self, point: Point) -> Point:
        """Return a new point in the family with which the next step is to be taken.

        A phase condition can so follow the path. The same function must solve that family.
        """
        return point

    def aligned(self, candidate: Point, near: Point) -> Point | None:
        """Return the copy of a solution, under any symmetry, to compare with a point of this."""
        return candidate if type(candidate.family) is type(self) else None

    def scaling(self, collocation: Collocation, c: Array) -> tuple[Array, TermSizes]:
        """Return the sizes of the variables near some coefficients, and what weights the rows."""
        own, _ = System.around(collocation, c, self.floor)
        return np.maximum(own.scales, self.floor), own.term_sizes

    def critical_terms(
        self, held: System, z: Array, frequency: float
    ) -> list[tuple[complex, Jacobian]]:
        """Return the operator that is singular on a locus, as a sum of multiples of matrices."""
        if self.kind is not Kind.HOPF:
            return [(1.0, held.jacobian(z))]
        systems = [held, *map(held.with_model, held.model.growth_terms)]
        return [((1j * frequency) ** k, system.jacobian(z)) for k, system in enumerate(systems)]

    @property
    def least_share(self) -> float:
        """The least share of its size that a variable with an offset is scaled by."""
        return 0.0

    @property
    def may_stand_still(self) -> bool:
        """Whether solutions may change much at one value, as orbits do in a canard explosion."""
        return False

    @property
    def accuracy(self) -> float:
        """The relative error to which points are computed."""
        return self.tol if self.is_rough else min(self.tol, LOOSEST)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that vary, in the order of their ``Values``."""
        return (self.name,) if self.other is None else (self.name, self.other)

    def point(self, value: float, find: Find) -> Point:
        """Return a solution at one value as a point of this family."""
        return Point(self, float(value), find)

    def includes(self, value: float) -> bool:
        """Whether a value is in the range."""
        return self.low <= value <= self.high

    def nearest(self, value: float) -> float:
        """Return the nearest value in the range."""
        return min(max(value, self.low), self.high)

    def stride(self, value: float) -> float:
        """Return the change of the parameter that covers much of the diagram near a value.

        It is min(w/2, |value|) in a range of width w, and has a floor if the range includes zero.
        """
        if self.scale is not None:
            return self.scale
        width = self.high - self.low
        return min(width / 2, abs(value) + NEAR_ZERO * width * self.includes(0.0))

    def reach(self, value: float, sense: float) -> float:
        """Return how far a step may move the parameter, and pass no feature of the problem's."""
        ahead = np.sort((self._edges - value) * math.copysign(1.0, sense))
        return float(np.append(ahead[ahead > 0], [np.inf, np.inf])[1]) if len(ahead) else math.inf

    @cached_property
    def _edges(self) -> Array:
        if self.is_rough or not math.isfinite(self.high - self.low):
            return np.zeros(0)
        return piece_edges(self.base, self.name, self.low, self.high)

    def unit(self, value: float) -> float:
        """Return the change of the parameter that is 1 in scaled coordinates near a value."""
        return max(self.stride(value), LEAST_UNIT * abs(value))

    def model(self, value: float, *other: float) -> Model:
        """Return the problem at one value."""
        if not math.isfinite(value + sum(other)):
            raise Undefined
        models, values = self._models, (float(value), *other)
        try:
            if values not in models:
                if len(models) >= 16:  # It is the last few values that steps return to.
                    del models[next(iter(models))]
                models[values] = self.base.at(dict(zip(self.names, values, strict=True)))
            return models[values]
        except (ArithmeticError, TypeError, ValueError) as error:
            if self.low < value < self.high and not other:
                error.add_note(f"This happened at {self.name} = {value}, inside the traced range.")
                raise
            raise Undefined from error

    def refined(self, value: float, state: State, mesh: Mesh) -> Point | None:
        """Return the verified solution near a state, with the parameter held."""
        try:
            return self.refined_from(value, *placed(self.model(value), state, mesh))
        except Undefined:
            return None

    def refined_from(self, value: float, collocation: Collocation, c: Array) -> Point | None:
        """Return the verified solution near some coefficients, with the parameter held."""
        return self._if_found(value, self._refiner(value).from_coefficients(collocation, c))

    def verified(self, value: float, system: System, z: Array) -> Point | None:
        """Return a root of a system, verified, and refined only if it needs that."""
        return self._if_found(value, self._refiner(value).from_settled(system, z))

    def _refiner(self, value: float) -> Refiner:
        typical = self.floor if self.floor.size else None
        return Refiner(self.model(value), self.accuracy, self.deadline, typical)

    def _if_found(self, value: float, find: Find | Miss) -> Point | None:
        return self.point(value, find) if isinstance(find, Find) else None


def rescaled(points: Sequence[Point], typical: Sequence[Point] = ()) -> list[Point]:
    """Return points whose families have floors at half the median sizes of ``typical`` ones.

    By default, those are the points themselves.
    """
    families: dict[Family, Family] = {}
    for family, own in {point.family: point for point in points}.items():
        alike = [
            point
            for point in typical or points
            if type(point.family) is type(family) and len(point.find.sizes) == len(own.find.sizes)
        ]
        floor = np.median([point.find.sizes for point in alike], axis=0) / 2
        extras = np.abs([point.extras for point in alike]).mean(axis=0) / 2
        extra_floor = tuple(np.where(extras > 0, extras, 1.0))
        spread = np.median([point.variations for point in alike], axis=0) / 2
        families[family] = replace(family, floor=floor, spread=spread, extra_floor=extra_floor)
    return [replace(point, family=families[point.family]) for point in points]
