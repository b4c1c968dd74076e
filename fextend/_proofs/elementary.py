"""The elementary functions of balls, from +, −, ×, ÷ and √ alone.

NumPy's own functions promise no bound on their error, so none is used. Each function is enclosed at
the two ends of its argument, by a Taylor polynomial whose last coefficient is a ball that holds the
remainder. Monotonicity gives the rest.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from math import factorial

import numpy as np

from fextend._proofs.balls import UNIT, Ball, join, outward, polynomial
from fextend._types import Array

# The nearest floats, which are within u of the true values relative to them.
LOG_2 = Ball(np.array(0.6931471805599453), np.array(UNIT))
HALF_PI = Ball(np.array(1.5707963267948966), np.array(UNIT))
# exp(−700) is below TINY, and exp(700) does not overflow. tanh(40) rounds to 1.
EXP_RANGE, TANH_RANGE = 700.0, 40.0


def _series(terms: Iterable[Fraction], rest: Fraction) -> Ball:
    """Return the coefficients, and then 0 ± ``rest`` for what multiplies the next power."""
    last = Ball(np.array(0.0), Ball.rational(rest).high)
    return join([ball[None] for ball in (*map(Ball.rational, terms), last)])


def _exp_series(n: int = 15) -> Ball:
    """eʳ. Lagrange's remainder is e^ξ·rⁿ/n!, and e^ξ < 2 for |r| ≤ 1/2."""
    return _series((Fraction(1, factorial(k)) for k in range(n)), Fraction(2, factorial(n)))


def _wave_series(odd: int, n: int = 9) -> Ball:
    """cos r, or sin(r)/r, in powers of r². No derivative of either wave exceeds 1."""
    terms = (Fraction((-1) ** k, factorial(2 * k + odd)) for k in range(n))
    return _series(terms, Fraction(1, factorial(2 * n + odd)))


def _arctanh_series(n: int = 12) -> Ball:
    """Σ wᵏ/(2k + 1), which is artanh(z)/z at w = z² and arctan(z)/z at w = −z².

    For |w| ≤ 1/2 the terms from wⁿ on sum to at most 2|w|ⁿ/(2n + 1), as a geometric series.
    """
    return _series((Fraction(1, 2 * k + 1) for k in range(n)), Fraction(2, 2 * n + 1))


_EXP, _COS, _SIN, _ARCTANH = _exp_series(), _wave_series(0), _wave_series(1), _arctanh_series()


def sqrt(z: Ball) -> Ball:
    """Return √z, for z > 0. At 0 it has no derivative."""
    return outward(np.sqrt(z.low), np.sqrt(z.high)).only_if(z.low > 0)


def exp(z: Ball) -> Ball:
    """Return eᶻ."""
    return _rising(_exp, z)


def log(z: Ball) -> Ball:
    """Return the natural logarithm, for z > 0."""
    return _rising(_log, z).only_if(z.low > 0)


def arctan(z: Ball) -> Ball:
    """Return the inverse tangent."""
    return _rising(_arctan, z)


def tanh(z: Ball) -> Ball:
    """Return the hyperbolic tangent."""
    return _rising(_tanh, z)


def cos(z: Ball) -> Ball:
    """Return the cosine."""
    return _wave(z, 0)


def sin(z: Ball) -> Ball:
    """Return the sine."""
    return _wave(z, 1)


def _rising(at: Callable[[Array], Ball], z: Ball) -> Ball:
    ends = at(np.stack([z.low, z.high]))
    return Ball.between(ends[0].low, ends[1].high).only_if(z.is_defined)


def _exp(x: Array) -> Ball:
    """eˣ = 2ᵏ·eʳ with r = x − k·log 2. Below −700 the radius TINY reaches down past 0."""
    x = np.maximum(x, -EXP_RANGE)
    k = np.rint(np.fmin(x, EXP_RANGE) / LOG_2.mid)
    r = Ball.exact(x) - LOG_2 * k
    return (polynomial(_EXP, r) * Ball.exact(np.ldexp(1.0, k.astype(int)))).only_if(
        r.magnitude <= 0.5
    )


def _log(x: Array) -> Ball:
    """x = 2ᵏ·m exactly, with 0.7 ≤ m < 1.4. Then log m = 2·artanh z at z = (m − 1)/(m + 1)."""
    m, k = np.frexp(x)
    m, k = np.where(m < 0.7, 2 * m, m), k - (m < 0.7)
    z = (Ball.exact(m) - 1) / (Ball.exact(m) + 1)
    return 2 * z * polynomial(_ARCTANH, z * z) + LOG_2 * k


def _arctan(x: Array) -> Ball:
    """z → z/(1 + √(1 + z²)) halves the angle. Three halvings leave |z| ≤ tan(π/16) < 0.2."""
    z = Ball.exact(x)
    for _ in range(3):
        z = z / (1 + sqrt(1 + z * z))
    return 8 * z * polynomial(_ARCTANH, -(z * z))


def _tanh(x: Array) -> Ball:
    """tanh x = 1 − 2/(1 + e²ˣ). Past 40 it lies between its value there and 1."""
    value = 1 - 2 * (1 + _exp(2 * np.minimum(x, TANH_RANGE))).reciprocal()
    low, high = value.ends
    return Ball.between(low, np.where(x > TANH_RANGE, 1.0, high))


def _wave(z: Ball, lag: int) -> Ball:
    """Return cos(z − lag·π/2). Its extremes are at the ends, or where z/(π/2) − lag is even.

    At an end x = r + k·π/2 it is cos r, −sin r, −cos r or sin r, as k − lag is 0, 1, 2 or 3 modulo
    4. Beyond 2⁴⁰ only the bounds ±1 are used, so that all the whole numbers here are exact.
    """
    x = np.stack([z.low, z.high])
    k = np.rint(x / HALF_PI.mid)
    r, quarter = x - HALF_PI * k, (k - lag) % 4
    is_odd = quarter % 2 == 1
    both = Ball(*(np.where(is_odd[..., None], s, c) for s, c in _WAVES))
    ends = polynomial(both.apply(lambda part: np.moveaxis(part, -1, 0)), r * r)
    ends = ends * Ball(np.where(is_odd, r.mid, 1.0), np.where(is_odd, r.rad, 0.0))
    ends = Ball(np.where((quarter == 1) | (quarter == 2), -ends.mid, ends.mid), ends.rad)
    turns = z / HALF_PI - lag
    first, last, is_far = np.ceil(turns.low), np.floor(turns.high), z.magnitude > 2.0**40
    has_top, has_bottom = (is_far | (first + (at - first) % 4 <= last) for at in (0, 2))
    low = np.where(has_bottom, -1.0, ends.low.min(axis=0))
    return Ball.between(low, np.where(has_top, 1.0, ends.high.max(axis=0))).only_if(z.is_defined)


_WAVES = (_SIN.mid, _COS.mid), (_SIN.rad, _COS.rad)
