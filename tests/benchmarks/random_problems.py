"""Random problems with every solution listed by SciPy's integrator, and harder forms of them.

Any seed makes a problem. A listed solution is real, but the list can lack a close pair or one
outside the range that is scanned, so it is a lower bound.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

import fextend as fx

POINTS = np.array([0.0, 0.13, 0.5, 0.81, 1.0])
FIXED, FREE = (1, 0, 0), (0, 1, 0)


class Scalar(NamedTuple):
    """u″ + curvature·u′/x = force(x, u, u′), with a·u + b·u′ = c for the (a, b, c) of each end."""

    force: Callable
    left: tuple
    right: tuple
    scanned: np.ndarray  # Values of u(0), or of u′(0) where u(0) is given.
    curvature: int = 0

    def equation(self, x, u):
        spreading = self.curvature * u.diff() / x if self.curvature else 0
        return u.diff(2) + spreading - self.force(x, u, u.diff())

    def conditions(self, u):
        ends = (0, self.left), (1, self.right)
        return [a * u(x) + b * u.diff()(x) - c for x, (a, b, c) in ends]


def both_ways(most):
    half = np.geomspace(most / 300, most * 1.003, 2500) - most / 301
    return np.concatenate([-half[::-1] * 0.997, half])


def any_end(rng):
    robin = (1, rng.uniform(-0.3, 0.3), rng.uniform(-0.5, 0.5))
    return [FIXED, FREE, (1, 0, rng.uniform(-0.8, 0.8)), robin][rng.integers(4)]


def phase_field(rng):
    depth, tilt, wave, drift = rng.uniform([40, -0.3, 1, -2], [330, 0.3, 9, 2])
    left = any_end(rng)
    return Scalar(
        lambda x, u, slope: depth * (u * u - 1) * (u - tilt * np.cos(wave * x)) + drift * slope,
        left,
        any_end(rng),
        both_ways(1.6 if left[1] else 30),
    )


def driven_pendulum(rng):
    weight, drive, wave, drag, turn = rng.uniform([20, -25, 1, -3, -9], [160, 25, 9, 3, 9])
    return Scalar(
        lambda x, u, slope: drive * np.cos(wave * x) + drag * slope - weight * np.sin(u),
        FIXED,
        (1, 0, turn),
        both_ways(400),
    )


def spikes(rng):
    rate, level, ramp = rng.uniform([20, -2, -2], [150, 2, 2])
    left = any_end(rng)
    return Scalar(
        lambda x, u, _: rate * (1 - u * (u + level + ramp * x)),
        left,
        any_end(rng),
        both_ways(60 if left[1] else 400),
    )


def washboard(rng):
    spring, height, wave, load = rng.uniform([6, 3, 0.5, -6], [14, 25, 3, 6])
    return Scalar(
        lambda x, u, _: load * x - spring * u - height * np.sin(wave * u),
        FIXED,
        FIXED,
        both_ways(900),
    )


def thermal_explosion(rng):
    curvature, softening = int(rng.integers(3)), rng.uniform(0.04, 0.2)
    heat = rng.uniform(0.3, 1.1) * (0.88, 2, 3.3)[curvature]
    return Scalar(
        lambda x, u, _: -heat * np.exp(u / (1 + softening * u)),
        FREE,
        FIXED,
        np.geomspace(0.01, 1e12, 4000),
        curvature,
    )


def near(rng, value, closest):
    return value * (1 + rng.choice([-1, 1]) * closest * 45 ** rng.random())


def gelfand(rng):
    curvature = int(rng.integers(2, 5))
    heat = near(rng, 2 * curvature - 2, 0.002)
    scanned = np.linspace(0.01, 30, 2000)
    return Scalar(lambda x, u, _: -heat * np.exp(u), FREE, FIXED, scanned, curvature)


def electrostatic_membrane(rng):
    curvature = int(rng.integers(1, 3))
    voltage = near(rng, (6 * curvature - 2) / 9, 0.005)
    scanned = 1 - np.geomspace(1e-6, 0.999, 2000)
    return Scalar(lambda x, u, _: -voltage / (1 - u) ** 2, FREE, FIXED, scanned, curvature)


def catalyst(rng):
    heat, activation, thiele = rng.uniform([0.4, 15, 0.12], [0.9, 30, 0.5])

    def rate(x, u, _):
        rise = heat * (1 - u)
        return thiele**2 * u * np.exp(activation * rise / (1 + rise))

    scanned = np.union1d(np.geomspace(1e-60, 1, 2500), np.linspace(0.01, 1, 1500))
    return Scalar(rate, FREE, (1, 0, 1), scanned, int(rng.integers(3)))


FAMILIES = (
    *(phase_field, driven_pendulum, spikes, washboard),
    *(thermal_explosion, gelfand, electrostatic_membrane, catalyst),
)


def scalar(seed):
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng([seed, 1]))


def listed(problem):
    """Return the values at ``POINTS`` of each solution: a scan by fixed steps, then Brent."""
    (a, b, c), (p, q, r) = problem.left, problem.right

    def launch(free):
        return np.array([free, (c - a * free) / b] if b else [c / a + 0 * free, free])

    def slope(x, y):
        return np.array([y[1], problem.force(x, *y) - problem.curvature * y[1] / x])

    def shot(free):
        def is_lost(_, y):
            return abs(y[0]) - 1e3 * (1 + abs(free))

        is_lost.terminal = True
        accuracy = {"rtol": 1e-12, "atol": 1e-13 * min(1, abs(free) + 1e-70)}
        options = {"dense_output": True, "events": is_lost, **accuracy}
        return integrate.solve_ivp(slope, (1e-13, 1), launch(free), "DOP853", **options)

    def miss(y):
        return p * y[0] + q * y[1] - r

    steps = np.linspace(1e-12, 1, 1500)
    if problem.left == FREE:
        steps = np.union1d(steps, np.geomspace(1e-12, 0.02, 700))
    y, rows = launch(problem.scanned), []
    with np.errstate(all="ignore"):
        for x, h in zip(steps, np.diff(steps), strict=False):
            stages = [slope(x, y)]
            for share in (0.5, 0.5, 1):
                stages.append(slope(x + share * h, y + share * h * stages[-1]))
            moved = y + h * np.tensordot([1 / 6, 1 / 3, 1 / 3, 1 / 6], stages, 1)
            y = np.where((np.abs(moved) < 1e30).all(axis=0), moved, y)
        for k in np.flatnonzero(np.diff(miss(y) > 0)):
            bracket = problem.scanned[k : k + 2]
            try:
                run = shot(optimize.brentq(lambda s: miss(shot(s).y[:, -1]), *bracket, xtol=1e-300))
            except (ValueError, RuntimeError):
                continue
            if not run.status and abs(miss(run.y[:, -1])) < 1e-7 * np.abs(run.y).max(initial=1):
                rows.append(run.sol(POINTS.clip(1e-13))[0])
    return np.reshape(rows, (-1, len(POINTS)))


def gelfand_on_a_disk(b):
    """Return the problem, and u(0) for its two solutions."""
    lam = 8 * b / (1 + b) ** 2
    problem = Scalar(lambda r, u, _: -lam * np.exp(u), FREE, FIXED, None, 1)
    shapes = [2 * np.log((1 + c) / (1 + c * POINTS**2)) for c in (1 / b, b)]
    return problem, np.array(shapes)


def bratu_on_a_slab(theta):
    """Return the problem whose cool solution has this θ, and both solutions."""

    def lam(t):
        return t**2 / (2 * np.cosh(t / 4) ** 2)

    thetas = theta, optimize.brentq(lambda t: lam(t) - lam(theta), 4.79871456, 99, xtol=1e-14)
    shapes = [2 * np.log(np.cosh(t / 4) / np.cosh((POINTS - 0.5) * t / 2)) for t in thetas]
    ends = FIXED, FIXED
    return Scalar(lambda x, u, _: -lam(theta) * np.exp(u), *ends, None), np.array(shapes)


class Posed(NamedTuple):
    """A problem, its listed solutions, and how to read such a row from a ``Solution``."""

    problem: fx.BVP
    rows: np.ndarray
    read: Callable

    def missing(self, solutions):
        """Return how many of the listed solutions are not among these."""
        found = np.reshape([self.read(s) for s in solutions], (-1, self.rows.shape[1]))
        return sum(
            not (np.abs(found - row) < 1e-5 * np.abs(row).max(initial=1)).all(axis=1).any()
            for row in self.rows
        )


def plain(problem, rows):
    bvp = fx.BVP(lambda x, u: problem.equation(x, u), lambda u: problem.conditions(u), (0, 1))
    return Posed(bvp, rows, lambda u: u(POINTS))


def of_fourth_order(problem, rows):
    """The same problem for v″ − v, with v pinned."""
    bvp = fx.BVP(
        lambda x, v: problem.equation(x, v.diff(2) - v),
        lambda v: [v(0), v(1), *problem.conditions(v.diff(2) - v)],
        (0, 1),
    )
    return Posed(bvp, rows, lambda v: v.diff(2)(POINTS) - v(POINTS))


def with_free_parameter(problem, rows):
    """The same problem for v + p, with v zero at an inner point."""
    bvp = fx.BVP(
        lambda x, v, p: problem.equation(x, v + p),
        lambda v, p: [v(0.4), *problem.conditions(v + p)],
        (0, 1),
        free_parameters={"p": 0.0},
    )
    return Posed(bvp, rows, lambda v: v(POINTS) + v.parameters["p"])


def coupled(first, second, angle):
    """Two problems, each with its rows, in rotated unknowns. Every pair of solutions is one."""

    def turned(a, b, sense=1):
        cos, sin = np.cos(angle), sense * np.sin(angle)
        return [cos * a + sin * b, cos * b - sin * a]

    def equations(x, v, w):
        a, b = turned(v, w)
        return turned(first[0].equation(x, a), second[0].equation(x, b), -1)

    def conditions(v, w):
        a, b = turned(v, w)
        pairs = zip(first[0].conditions(a), second[0].conditions(b), strict=True)
        return [row for pair in pairs for row in turned(*pair, -1)]

    rows = [np.append(*pair) for pair in itertools.product(first[1], second[1])]
    return Posed(
        fx.BVP(equations, conditions, (0, 1)),
        np.reshape(rows, (-1, 2 * len(POINTS))),
        lambda solution: np.append(*turned(*solution(POINTS))),
    )
