"""The inputs of an expression graph, one class for each kind."""

import inspect
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, ClassVar, Self, dataclass_transform

# The graph is built on its leaves, some of which hold a node of it.
Node = Any


@dataclass_transform(frozen_default=True, eq_default=False)
class Leaf(tuple[Any, ...]):
    """A record of named fields. It is a key in every evaluation, so it hashes as a tuple does."""

    __slots__ = ()
    kind: ClassVar[str]
    is_unknown: ClassVar[bool] = False  # Whether it depends on the solution.
    is_pointwise: ClassVar[bool] = False  # Whether it is a function of x.

    def __init_subclass__(cls, kind: str, unknown: bool = False, pointwise: bool = False) -> None:
        cls.kind, cls.is_pointwise = kind, pointwise
        if unknown:
            cls.is_unknown = True
        for place, name in enumerate(inspect.get_annotations(cls), 1):
            setattr(cls, name, property(itemgetter(place)))

    def __new__(cls, *fields: Any) -> Self:
        return tuple.__new__(cls, (cls.kind, *fields))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self[1:]

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self[1:]!r}"


class Literal(Leaf, kind="literal"):
    """A number that belongs to the structure, such as the 2 in the derivative of a square."""

    value: complex


class Constant(Leaf, kind="constant"):
    """The number in one slot of the recording of the equation or of bc."""

    side: str
    slot: int


class Parameter(Leaf, kind="parameter"):
    """A number that a caller sets by name."""

    name: str


class Variable(Leaf, kind="x", pointwise=True):
    """The independent variable."""


X = Variable()


class Coefficient(Leaf, kind="coefficient", pointwise=True):
    """A derivative of the function of x in one slot of the equation's recording."""

    slot: int
    order: int


class BlackBox(Leaf, kind="function"):
    """A user's function that takes only plain numbers."""

    side: str
    slot: int


class Jet(Leaf, kind="jet", unknown=True, pointwise=True):
    """One derivative of one unknown function."""

    unknown: int
    order: int


class Scalar(Leaf, kind="scalar", unknown=True):
    """An unknown number."""

    number: int


class PointValue(Leaf, kind="at"):
    """A function of x at one point, or its limit from the "left" or "right" ``side``."""

    of: Leaf
    point: float

    @property
    def side(self) -> str:
        return str(self[3]) if len(self) > 3 else ""

    @property
    def place(self) -> tuple[Any, ...]:
        """The point, and the side if there is one."""
        return self[2:]

    @property
    def is_unknown(self) -> bool:  # type: ignore[override]
        return self.of.is_unknown


class Integral(Leaf, kind="integral", unknown=True):
    """The integral over the domain."""

    integrand: Node


class Maximum(Integral, kind="maximum"):
    """The largest value over the domain: the integral against a delta function where it is."""


class Delta(Leaf, kind="delta"):
    """That delta function on the grid."""

    of: Integral


@dataclass(frozen=True)
class IntegralKernel:
    """The real or imaginary part of the kernel in one recorded ``slot``, or with no slot 1."""

    side: str
    slot: int | None
    is_volterra: bool
    is_imaginary: bool


class Operator(Leaf, kind="operator", unknown=True, pointwise=True):
    """A derivative of ∫ K(x, y) f(y) dy."""

    integrand: Node
    kernel: IntegralKernel
    order: int


class Integrand(Leaf, kind="integrand"):
    """The values on the grid of what an operator integrates."""

    of: Operator


class Rate(Leaf, kind="rate", unknown=True):
    """A time derivative of another leaf's node."""

    of: Node
    order: int


class Held(Leaf, kind="held"):
    """One entry of a recording, left unexpanded."""

    entry: int


class Slope(Leaf, kind="slope"):
    """The derivative of another leaf by a parameter, with the unknowns held."""

    of: Leaf


class Side(Leaf, kind="side"):
    """The sign that a switch's argument has on each panel."""

    switch: int


class Drives(Leaf, kind="drives"):
    """1 on each panel that ends at a zero of a switch's argument, and 0 elsewhere."""

    switch: int


class Saltation(Leaf, kind="saltation"):
    """−[Q']/g' for a joined quantity Q, at the switch point that ends each panel."""

    join: int


class Impulse(Leaf, kind="impulse"):
    """−[f]/g' for an integrand f, times a delta function at that point."""

    integrand: int


def jet_of(leaf: Leaf) -> Jet | None:
    """Return the jet that a leaf is, or is a point value of."""
    leaf = leaf.of if isinstance(leaf, PointValue) else leaf
    return leaf if isinstance(leaf, Jet) else None
