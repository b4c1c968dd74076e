"""Random equations around a manufactured solution, checked on plain arrays."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy import special
from scipy.interpolate import CubicSpline

import fextend as fx

PARABOLA = CubicSpline([-9, -1, 1, 9], [8.1, 0.1, 0.1, 8.1])

# Each keeps arguments of about 1 at about 1.
SMOOTH = [
    *(np.sin, np.cos, np.tanh, np.arctan, np.arcsinh, np.sinc, np.negative, PARABOLA),
    *(special.erf, special.expit, special.j0, special.dawsn, special.ndtr),
    lambda a: np.exp(-(a**2)),
    lambda a: np.log(2 + a * a),
    lambda a: (1 + a**2) ** -0.7,
    lambda a: np.sqrt(1 + np.square(a)) / 2,
    lambda a: special.jv(1.5, 2 + np.sin(a)),
    lambda a: special.airy(a)[0],
    lambda a: special.zeta(4 + np.cos(a)),
    lambda a: np.exp(1j * a).imag,
    lambda a: np.polyval([0.1, -0.2, 0.5], a),
    lambda a: np.where(a > -50, np.sin(a), (-50 - a) ** 2.5),
    lambda a: np.clip(a, -50, 50) + np.zeros_like(a, dtype=float),
]
KINKED = [abs, lambda a: np.maximum(a, 0.1), lambda a: np.where(a > 0, np.tanh(a) ** 2.5, 0)]
BINARY = [
    lambda a, b: (a + b) / 2,
    lambda a, b: (a - b) / 2,
    lambda a, b: a * np.sin(b),
    lambda a, b: a / (2 + np.cos(b)),
    lambda a, b: np.arctan2(a, 2 + b * b),
    lambda a, b: np.hypot(a, 2 + np.sin(b)) / 3,
    lambda a, b: (2 + np.sin(a)) ** np.cos(b) / 2,
    lambda a, b: np.logaddexp(a, b) / 2,
]


class Symbols:
    """The calculus of an unknown."""

    def __init__(self, x, u):
        self.x, self.u, self.slope, self.curvature = x, u, u.diff(), u.diff(2)
        self.start, self.mean, self.running = u(0.25), u.integral(), u.antiderivative()

    def derivative(self, term):
        return (term(self) + 0 * self.u).diff()


class Arrays:
    """The same for a Chebyshev series, with no use of fextend."""

    def __init__(self, x, series):
        self.series, running = series, series.integ(lbnd=0)
        self.x, self.u, self.slope, self.curvature = x, *(series.deriv(k)(x) for k in range(3))
        self.start, self.mean, self.running = series(0.25), running(1), running(x)

    def derivative(self, term):
        return fitted(lambda x: term(Arrays(x, self.series)) + 0 * x).deriv()(self.x)


def fitted(function, degree=60):
    return Chebyshev.interpolate(function, degree, (0, 1))


def random_term(rng, depth, leaves, unary):
    if not depth:
        name = rng.choice(leaves)
        return lambda v: getattr(v, name)
    a, b = (random_term(rng, depth - 1, leaves, unary) for _ in range(2))
    f, g = unary[rng.integers(len(unary))], BINARY[rng.integers(len(BINARY))]
    return (lambda v: f(a(v))) if rng.random() < 0.6 else (lambda v: g(f(a(v)), b(v)))


@pytest.mark.parametrize("seed", range(20))
def test_a_random_equation_is_solved_as_written(seed):
    rng = np.random.default_rng(seed)
    exact = Chebyshev(rng.normal(size=6) * 0.3 ** np.arange(6), (0, 1))
    leaves = ["x", "u", "u", "slope", "start", "mean", "running"]
    source = random_term(rng, 3, leaves, SMOOTH + 2 * KINKED)
    flux = random_term(rng, 2, ["x", "u", "u"], SMOOTH)

    @np.errstate(invalid="ignore")  # NumPy computes the branch that is not taken.
    def operator(v):
        return v.curvature - 4 * v.u + source(v) + v.derivative(flux) / 2

    def forcing(x):
        return operator(Arrays(np.asarray(x), exact))

    problem = fx.BVP(
        lambda x, u: operator(Symbols(x, u)) - forcing(x),
        lambda u: [u(0) - exact(0), u.diff()(1) + u(1) ** 3 - exact.deriv()(1) - exact(1) ** 3],
        (0, 1),
    )
    (u,) = fx.solve(problem, 0, max_solutions=1, tol=1e-9)
    x = rng.random(50)
    assert u.resolved
    assert u(x) == pytest.approx(exact(x), abs=1e-8)
    assert operator(Arrays(x, fitted(u, 8))) == pytest.approx(forcing(x), abs=1e-5)
