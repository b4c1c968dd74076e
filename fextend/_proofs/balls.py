"""Arrays of real intervals, each held as a midpoint and a radius.

Every operation returns balls that contain the exact result for all members of its operands. It
rests on one fact of IEEE 754 arithmetic, for +, −, ×, ÷ and √ rounded to nearest:

    |fl(z) − z| ≤ u·|fl(z)| + η,    u = 2⁻⁵³,  η = 2⁻¹⁰⁷⁵.

A ball with an infinite or NaN part is *undefined*. That spreads to all that is computed from it,
and every test here is false for it, so an overflow or a value outside a domain can prove nothing.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from fextend._types import Array

UNIT = 2.0**-53
# Covers all underflow. Its square is still a normal number, which keeps the processor at speed.
TINY = 2.0**-500


def up(bound: Any, roundings: int) -> Array:
    """Return an upper bound on a sum of products of numbers ≥ 0, given its computed value.

    If no term passed through more than k ``roundings``, and no product that underflowed was
    multiplied again, the exact value is at most bound·(1 + u)ᵏ + TINY/2. The factor 1 + 2(k + 2)u
    is a float, and exceeds (1 + u)ᵏ⁺², which covers the two roundings made here.
    """
    return bound * (1 + 2 * (roundings + 2) * UNIT) + TINY  # type: ignore[no-any-return]


class Ball:
    """The sets mid ± rad, which broadcast as arrays do. A plain operand is taken as exact."""

    __slots__ = ("mid", "rad")
    __array_ufunc__ = None

    def __init__(self, mid: Array, rad: Array) -> None:
        self.mid, self.rad = mid, rad

    @staticmethod
    def exact(values: Any) -> "Ball":
        """Return floats as balls of radius 0."""
        mid = np.array(values, float)
        return Ball(mid, np.zeros(mid.shape))

    @staticmethod
    def rational(value: Fraction) -> "Ball":
        """Enclose a fraction, which Python rounds to the nearest float."""
        mid = np.float64(float(value) if abs(value) < 2**1000 else np.nan)
        is_exact = np.isfinite(mid) and Fraction(float(mid)) == value
        return Ball(np.array(mid), np.array(0.0 if is_exact else up(UNIT * abs(mid), 1)))

    @staticmethod
    def between(low: Any, high: Any) -> "Ball":
        """Enclose [low, high]. The radius is measured from the midpoint as it was rounded."""
        mid = 0.5 * low + 0.5 * high
        return Ball(mid, up(np.maximum(high - mid, mid - low), 1))

    @property
    def low(self) -> Array:
        """A lower bound."""
        return np.nextafter(self.mid - self.rad, -np.inf)  # type: ignore[no-any-return]

    @property
    def high(self) -> Array:
        """An upper bound."""
        return np.nextafter(self.mid + self.rad, np.inf)  # type: ignore[no-any-return]

    @property
    def ends(self) -> tuple[Array, Array]:
        """Both bounds, which are NaN for an undefined ball."""
        ball = self.only_if(self.is_defined)
        return ball.low, ball.high

    @property
    def magnitude(self) -> Array:
        """An upper bound on the absolute value."""
        return up(abs(self.mid) + self.rad, 1)

    @property
    def is_defined(self) -> Array:
        """Whether both parts are finite."""
        return np.isfinite(self.mid + self.rad)  # type: ignore[no-any-return]

    @property
    def is_nonzero(self) -> Array:
        """Whether 0 is certainly no member."""
        return self.is_defined & (abs(self.mid) > self.rad)

    def is_inside(self, other: "Ball") -> Array:
        """Whether each ball lies in the interior of the other."""
        return other.is_defined & ((self - other.mid).magnitude < other.rad)

    def only_if(self, holds: Any) -> "Ball":
        """Return the balls, made undefined wherever a hypothesis is not known to hold."""
        return Ball(np.where(holds, self.mid, np.nan), np.where(holds, self.rad, np.nan))

    def hull(self, other: "Ball") -> "Ball":
        """Enclose both."""
        return Ball.between(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def clipped(self, low: Any, high: Any) -> tuple["Ball", Array]:
        """Enclose the part in [low, high], and say where it is certainly empty.

        A limit that is NaN says nothing. An undefined ball stays so, and is never called empty.
        """
        low, high = np.fmax(self.low, low), np.fmin(self.high, high)
        is_defined = self.is_defined
        part = Ball.between(low, np.maximum(low, high))
        return part.only_if(is_defined), is_defined & (low > high)

    def part(self, index: Any, parts: Any) -> "Ball":
        """Return part number ``index`` of so many equal ``parts``.

        Neighbours compute their shared edge alike, and rounding is monotone, so the parts cover it.
        """
        low, high = self.ends
        left, right = (
            np.minimum(low + (high - low) * (k / parts), high) for k in (index, index + 1)
        )
        return Ball.between(left, np.where(index + 1 == parts, high, right))

    def apply(self, rearrange: Callable[[Array], Array]) -> "Ball":
        """Return the balls moved about, by a function that does no arithmetic."""
        return Ball(rearrange(self.mid), rearrange(self.rad))

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, key: Any) -> "Ball":
        return Ball(self.mid[key], self.rad[key])

    def __setitem__(self, key: Any, value: "Ball") -> None:
        self.mid[key], self.rad[key] = value.mid, value.rad

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.rad)

    def __add__(self, other: Any) -> "Ball":
        """|(a + α) + (b + β) − fl(a + b)| ≤ |α| + |β| + u·|fl(a + b)|."""
        b = _ball(other)
        mid = self.mid + b.mid
        return Ball(mid, up(self.rad + b.rad + UNIT * abs(mid), 2))

    def __sub__(self, other: Any) -> "Ball":
        return self + -_ball(other)

    def __rsub__(self, other: Any) -> "Ball":
        return -self + _ball(other)

    def __mul__(self, other: Any) -> "Ball":
        """|(a + α)(b + β) − fl(ab)| ≤ |a||β| + |α|(|b| + |β|) + u·|fl(ab)| + η."""
        a, b = self, _ball(other)
        mid = a.mid * b.mid
        spread = abs(a.mid) * b.rad + a.rad * (abs(b.mid) + b.rad)
        return Ball(mid, up(spread + UNIT * abs(mid), 4))

    def __truediv__(self, other: Any) -> "Ball":
        return self * _ball(other).reciprocal()

    def __matmul__(self, other: Any) -> "Ball":
        return _sum_of_products(np.matmul, self, _ball(other), self.mid.shape[-1])

    def __rmatmul__(self, other: Any) -> "Ball":
        return _ball(other) @ self

    __radd__, __rmul__ = __add__, __mul__

    def reciprocal(self) -> "Ball":
        """Return 1/z, which falls from 1/low to 1/high if 0 is not between them."""
        low, high = self.low, self.high
        return outward(1 / high, 1 / low).only_if(self.is_defined & ((low > 0) | (high < 0)))

    def square(self) -> "Ball":
        """Return z², which rises with |z|. In z·z the factors would be independent."""
        size = Ball(abs(self.mid), self.rad)
        return outward(np.maximum(size.low, 0) ** 2, size.high**2)

    def total(self) -> "Ball":
        """Sum along the first axis, from the last term. Each addition errs by u·|partial sum|."""
        partial = np.add.accumulate(self.mid[::-1])
        return Ball(partial[-1], up((self.rad + UNIT * abs(partial)).sum(axis=0), len(self) + 1))


def outward(low: Array, high: Array) -> Ball:
    """Enclose an interval whose ends were each computed with one rounding."""
    return Ball.between(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))


def dot(a: Ball, b: Ball) -> Ball:
    """Return Σ aₖbₖ along the first axis."""
    return a[0] * b[0] if len(a) == 1 else _sum_of_products(_dot, a, b, len(a))


def times(matrices: Ball | Array, vectors: Ball) -> Ball:
    """Return each of a stack of matrices times its own vector."""
    return (_ball(matrices) @ vectors[..., None])[..., 0]


def polynomial(coefficients: Ball, t: Ball) -> Ball:
    """Return Σ cₖtᵏ along the first axis, by Horner's rule."""
    value = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        value = value * t + coefficients[k]
    return value


def join(balls: Sequence[Ball], axis: int = 0) -> Ball:
    """Concatenate."""
    mids, rads = [ball.mid for ball in balls], [ball.rad for ball in balls]
    return Ball(np.concatenate(mids, axis), np.concatenate(rads, axis))


def zeros(*shape: int) -> Ball:
    """Return exact zeros, to be filled in."""
    return Ball(np.zeros(shape), np.zeros(shape))


def check_arithmetic() -> None:
    """Refuse to work if a library has changed the processor's rounding or its gradual underflow."""
    one, least = np.ones(1), np.full(1, 2.0**-1022)
    is_nearest = one + 0.5 * UNIT == one and one - 0.25 * UNIT == one
    if not (is_nearest and least / 4 * 4 == least):
        raise RuntimeError(
            "This process does not round as IEEE 754 prescribes, so nothing can be proved in it. "
            "A library built with -ffast-math does that. Prove in a process that does not load it."
        )


def _sum_of_products(product: Callable[[Array, Array], Array], a: Ball, b: Ball, n: int) -> Ball:
    """Enclose sums of n products, as for one product, with the rounding bounded beforehand.

    In any order of summation, with or without fused operations, |fl(Σab) − Σab| ≤ γ·Σ|a||b| + 2nη,
    where γ = nu/(1 − nu) ≤ (n + 1)u for n ≤ 10⁷ (Higham, Accuracy and Stability, section 3.1).
    """
    size = abs(b.mid)
    slack = b.rad + (n + 1) * UNIT * size + TINY
    radius = product(abs(a.mid), slack) + product(a.rad, size + b.rad)
    return Ball(product(a.mid, b.mid), up(radius, n + 4))


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("k...,k...->...", a, b)  # type: ignore[no-any-return]


def _ball(value: Any) -> Ball:
    return value if type(value) is Ball else Ball.exact(value)
