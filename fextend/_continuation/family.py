"""A problem with one parameter set loose, and the points of its branches."""

import contextlib
import enum
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.quadrature import share_weights
from fextend._discrete.space import State
from fextend._refine.outcome import Find
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._statement.bvp import BVP
from fextend._statement.model import Model
from fextend._types import Array

# In a range that includes zero, steps stop shrinking with the parameter at this share of it.
NEAR_ZERO = 0.02
# Magnified beyond this, a narrow range would make a fold sharper than rounding allows.
LEAST_UNIT = 1e-2
# However loose the user's tolerance, a fold cannot be told from a branch point without this.
LOOSEST = 1e-9
# In a range narrower than this share of its values, rounding hides how the parameter acts.
NARROWEST = 1e-9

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
    CUSP = "cusp"


class Rates(NamedTuple):
    """Growth rates by falling real part, and a mesh that holds the growing modes.

    ``sizes`` are what each rate's error is relative to.
    """

    unstable: int
    values: Array
    sizes: Array
    grows: Array
    mesh: Mesh


@dataclass(frozen=True, eq=False)
class Point:
    """A solution, and the parameter's value there.

    On a locus, ``extras`` holds the other parameter, and then a Hopf point's frequency.
    """

    value: float
    find: Find
    kind: Kind = Kind.REGULAR
    extras: tuple[float, ...] = ()
    frequency: float | None = None
    rates: Rates | None = None

    @property
    def values(self) -> Values:
        """The parameters at which it solves the problem."""
        return self.value, *self.extras[:1]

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


class _Memory:
    """What a family shares with its rescaled copies, in one process."""

    def __init__(self) -> None:
        self.models: dict[Values, Model] = {}
        self.moves_edges: bool | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memory, ()


@dataclass(frozen=True, eq=False)
class Family:
    """What is traced. A variable's changes count relative to its size, or to ``floor`` if more.

    A locus keeps to the points of one ``kind``, by solving for the ``other`` parameter. Its extras
    have the floors ``extra_floor``.
    """

    problem: BVP
    name: str
    low: float
    high: float
    tol: float
    deadline: Deadline = field(default_factory=Deadline)
    floor: Array = field(default_factory=lambda: np.ones(0))  # Set once a solution is known.
    kind: Kind = Kind.REGULAR
    other: str | None = None
    extra_floor: tuple[float, ...] = ()
    searched: tuple[float, ...] = ()  # Steps land on these values where they easily can.
    _memory: _Memory = field(default_factory=_Memory)

    @property
    def accuracy(self) -> float:
        """The relative error to which points are computed."""
        return min(self.tol, LOOSEST)

    @property
    def own(self) -> complex:
        """The problem's own value of the parameter."""
        return complex(self.problem.parameters[self.name])

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that vary, in the order of their ``Values``."""
        return (self.name,) if self.other is None else (self.name, self.other)

    def scaled_to(self, points: Sequence[Point]) -> "Family":
        """Return the family with floors at half the typical sizes of some of its points."""
        floor = np.median([point.find.sizes for point in points], axis=0) / 2
        extras = np.abs([point.extras for point in points]).mean(axis=0) / 2
        return replace(self, floor=floor, extra_floor=tuple(np.where(extras > 0, extras, 1.0)))

    def includes(self, value: float) -> bool:
        """Whether a value is in the range."""
        return self.low <= value <= self.high

    def nearest(self, value: float) -> float:
        """Return the nearest value in the range."""
        return min(max(value, self.low), self.high)

    def stride(self, value: float) -> float:
        """Return the change of the parameter that covers much of the diagram near a value."""
        width = self.high - self.low
        return min(width / 2, abs(value) + NEAR_ZERO * width * self.includes(0.0))

    def unit(self, value: float) -> float:
        """Return the change of the parameter that counts as 1 near a value."""
        return max(self.stride(value), LEAST_UNIT * abs(value))

    def model(self, value: float, *other: float) -> Model:
        """Return the problem at one value."""
        if not math.isfinite(value + sum(other)):
            raise Undefined
        models, values = self._memory.models, (float(value), *other)
        try:
            if values not in models:
                model = Model(self.problem, dict(zip(self.names, values, strict=True)))
                share_weights(next(reversed(models.values()), model), model)
                if len(models) >= 128:  # It is the last few values that steps return to.
                    del models[next(iter(models))]
                models[values] = model
            return models[values]
        except (ArithmeticError, TypeError, ValueError) as error:
            if self.low < value < self.high and not other:
                error.add_note(f"This happened at {self.name} = {value}, inside the traced range.")
                raise
            raise Undefined from error

    def carried(self, edges: Array, start: Values, end: Values) -> Array:
        """Return panels' edges, stretched to keep to the ends and jumps that a parameter moves."""
        if start == end or not self._moves_edges(start):
            return edges
        try:
            models = self.model(*start), self.model(*end)
        except Undefined:
            return edges
        old, new = (_marks(model) for model in models)
        if len(old) != len(new):  # A jump has come in or gone out.
            old, new = (_marks(model, jumps=False) for model in models)
        if old == new or not old:
            return edges
        inside = (edges >= old[0]) & (edges <= old[-1])
        beyond = np.where(edges < old[0], new[0] - old[0], new[-1] - old[-1])
        return np.where(inside, np.interp(edges, old, new), edges + beyond)

    def _moves_edges(self, values: Values) -> bool:
        """Finding the jumps takes long, so it is done at every value only if they move."""
        if self._memory.moves_edges is None:
            probes = [(v, *values[1:]) for v in np.linspace(self.low, self.high, 9)[1:-1]]
            probes += [(values[0], other + self.extra_floor[0] / 7) for other in values[1:]]
            marks = set()
            for probe in probes:
                with contextlib.suppress(Undefined):
                    marks.add(_marks(self.model(*probe)))
            self._memory.moves_edges = len(marks) > 1
        return self._memory.moves_edges

    def refined(self, value: float, state: State, mesh: Mesh) -> Point | None:
        """Return the verified solution near a state, with the parameter held."""
        try:
            return self.refined_from(value, *placed(self.model(value), state, mesh))
        except Undefined:
            return None

    def refined_from(self, value: float, collocation: Collocation, c: Array) -> Point | None:
        """Return the verified solution near some coefficients, with the parameter held."""
        refiner = Refiner(self.model(value), self.accuracy, self.deadline, self.floor)
        find = refiner.from_coefficients(collocation, c)
        return Point(float(value), find) if isinstance(find, Find) else None


def _marks(model: Model, jumps: bool = True) -> tuple[float, ...]:
    start, end = model.problem.domain
    return tuple(filter(math.isfinite, (start, *(model.breakpoints if jumps else ()), end)))


def check_parameter(problem: BVP, name: Any) -> None:
    """Refuse a name that is not that of one of the problem's given, real numbers."""
    if not isinstance(name, str):
        raise TypeError(f"Name the parameter with a string, such as 'lam', not {name!r}.")
    if name in problem.free_parameters:
        raise ValueError(
            f"{name!r} is a free parameter, which is solved for. To vary it, move it to "
            "parameters and drop the condition that fixes it."
        )
    if name not in problem.parameters:
        raise ValueError(
            f"The problem has no parameter {name!r}. It has: "
            f"{', '.join(problem.parameters) or 'none'}. Make it an argument of the equation or "
            f"bc, and pass parameters={{{name!r}: ...}} to BVP."
        )
    if not isinstance(value := problem.parameters[name], numbers.Complex) and (
        getattr(value, "shape", None) != ()
    ):
        raise TypeError(
            f"The parameter {name!r} is a {type(value).__name__}, and only a number can be "
            "varied. Give that number a parameter of its own."
        )


def checked_interval(interval: Any) -> tuple[float, float]:
    try:
        ends = tuple(interval)
    except TypeError:
        ends = ()
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
        raise TypeError(f"The range must be two real numbers, as in (0.1, 4), not {interval!r}.")
    low, high = sorted(map(float, ends))
    if not math.isfinite(high - low):
        raise ValueError(f"The range {interval!r} is not finite. Give two finite ends.")
    if not high - low > NARROWEST * max(abs(low), abs(high)):
        raise ValueError(
            f"The range {interval!r} is empty, or too narrow to follow. Give ends that differ, or "
            "use fx.solve for one value."
        )
    return low, high
