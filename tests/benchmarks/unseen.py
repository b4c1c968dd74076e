"""Three kinds of problem that the search was not developed on, with answers from scalar roots.

Each list is a lower bound: its roots are real, but a scan can step over a close pair. A family that
has been used to mend the search no longer counts as unseen, and should then be replaced.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special

import fextend as fx
from tests.benchmarks.timing import print_table, seconds

COUNT, TIME_LIMIT = 10, 60


class Posed(NamedTuple):
    problem: fx.BVP
    measure: Any  # The number by which a solution is known.
    answers: list[float]
    within: dict | None = None


def roots(function, grid, values=None):
    values = np.array([function(t) for t in grid]) if values is None else values
    gaps = np.flatnonzero(values[1:] * values[:-1] < 0)
    return [optimize.brentq(function, *grid[k : k + 2], xtol=1e-13) for k in gaps]


def thermistor(rng):
    """u″ + λg(u)/(∫g)ᵖ = 0. Each solution is one hump, whose height gives λ by quadrature."""
    jumps, places = 10 ** rng.uniform([0.7, 1.5], [1.5, 3]), rng.uniform([1, 6], [3, 20])
    steepness, power = rng.uniform(2, 5), rng.uniform(0.1, 0.5)
    t, weights = special.roots_sh_legendre(400)

    def conductivity(u):
        steps = (special.expit(steepness * (u - place)) for place in places)
        return 1 + sum(jump * step for jump, step in zip(jumps, steps, strict=True))

    def potential(u):
        return u + np.logaddexp(0, steepness * np.subtract.outer(u, places)) @ jumps / steepness

    def load(height):
        drops = potential(height) - potential(height * (1 - t**2))
        local = 2 * (weights @ (2 * height * t / np.sqrt(drops))) ** 2
        return local * (8 * (potential(height) - potential(0.0)) / local) ** (power / 2)

    lam = load(np.exp(rng.uniform(np.log(0.5), np.log(30))))
    problem = fx.BVP(
        lambda x, u: u.diff(2) + lam * conductivity(u) / conductivity(u).integral() ** power,
        lambda u: [u(0), u(1)],
        (0, 1),
    )
    heights = roots(lambda height: load(height) - lam, np.geomspace(1e-3, 1e3, 600))
    return Posed(problem, lambda u: u(0.5), heights)


def reactive_wall(rng):
    """Two species decay on a half-line. Their first integrals leave one equation at the wall."""
    cubic, rate, swing, wave = rng.uniform([0.1, 0.3, 2, 1], [1, 3, 8, 3])
    feed, product, feedback = rng.uniform([-1, -1, -1], [1, 1, 1])

    def flux(u, v):
        return swing * np.sin(wave * u) + feed + feedback * v

    def balance(u):
        return u * np.sqrt(1 + cubic * u**2 / 2) - flux(u, product * u / rate)

    problem = fx.BVP(
        lambda x, u, v: [u.diff(2) - u - cubic * u**3, v.diff(2) - rate**2 * v],
        lambda u, v: [
            u.diff()(0) + flux(u(0), v(0)),
            v.diff()(0) + product * u(0),
            u(np.inf),
            v(np.inf),
        ],
        (0, np.inf),
    )
    return Posed(problem, lambda s: s["u"](0), roots(balance, np.linspace(-30, 30.1, 6000)))


def eigenrays(rng):
    """Rays from (0, 0) to (1, 0) through three lenses, listed by a scan of the launch angle."""
    lenses = rng.uniform([0.25, -0.15, 0.06, 0.3], [0.75, 0.15, 0.14, 1.5], (3, 4))

    def medium(x, y):
        """Return n², and half its gradient."""
        square, fx_, fy = 1, 0, 0
        for a, b, width, strength in lenses:
            bump = strength * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2)
            square = square + bump
            fx_, fy = fx_ - bump * (x - a) / width**2, fy - bump * (y - b) / width**2
        return square, fx_, fy

    def slopes(x, state):
        state = state.reshape(4, -1)
        _, pull_x, pull_y = medium(x, state[0])
        return np.ravel([state[2], pull_x, pull_y, 1 + 0 * pull_x] / np.maximum(state[1], 0.05))

    def ends(angles, tol):
        start = speed * np.array([0 * angles, np.cos(angles), np.sin(angles), 0 * angles])
        run = integrate.solve_ivp(slopes, (0, 1), start.ravel(), "DOP853", rtol=tol, atol=tol)
        return run.y.reshape(4, len(angles), -1)

    speed, grid = medium(0, 0)[0] ** 0.5, np.linspace(-1, 1.01, 400)
    angles = roots(lambda a: ends(np.array([a]), 1e-10)[0, 0, -1], grid, ends(grid, 1e-7)[0, :, -1])
    rays = [(angle, ends(np.array([angle]), 1e-10)[:, 0]) for angle in angles]
    problem = fx.BVP(
        lambda s, X, Y, T: [
            X.diff(2) - T**2 * medium(X, Y)[1],
            Y.diff(2) - T**2 * medium(X, Y)[2],
        ],
        lambda X, Y, T: [
            *(X(0), Y(0), X(1) - 1, Y(1)),
            X.diff()(0) ** 2 + Y.diff()(0) ** 2 - (speed * T) ** 2,
        ],
        (0, 1),
        free_parameters={"T": 1.0},
    )
    return Posed(
        problem,
        lambda s: np.arctan2(s["Y"].diff()(0), s["X"].diff()(0)),
        [angle for angle, ray in rays if ray[1].min() > 0.06 and ray[3, -1] < 1.5],
        {"T": (0, 1.5)},
    )


FAMILIES = thermistor, reactive_wall, eigenrays


def outcome(family, seed):
    """Return the solutions listed, those missed, whether none was said to be, and the CPU time."""
    posed = family(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=fx.AccuracyWarning):
        time, found = seconds(
            lambda: fx.solve(posed.problem, within=posed.within, time_limit=TIME_LIMIT)
        )
    values = np.array([posed.measure(solution) for solution in found])
    missed = sum(not np.isclose(values, answer, 1e-5, 1e-6).any() for answer in posed.answers)
    print(family.__name__, seed, len(posed.answers), missed, found.stop_reason, file=sys.stderr)
    return len(posed.answers), missed, found.stop_reason in ("saturated", "none_found"), time


def main():
    outcomes = np.array([[outcome(family, seed) for family in FAMILIES] for seed in range(COUNT)])
    rows = [
        [
            family.__name__.replace("_", " "),
            f"{(missed == 0).sum()} of {COUNT}",
            f"{(listed - missed).sum():.0f} of {listed.sum():.0f}",
            f"{(missed * is_sure > 0).sum()} of {is_sure.sum():.0f}",
            f"{np.median(times):.1f}",
        ]
        for family, (listed, missed, is_sure, times) in zip(
            FAMILIES, outcomes.transpose(1, 2, 0), strict=True
        )
    ]
    header = ["family", "complete", "solutions", "saturated, but missed one", "median s"]
    print_table("Kinds of problem that the search was not developed on", header, rows)
