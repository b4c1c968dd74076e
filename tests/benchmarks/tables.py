"""How time grows with the number of knots in a tabulated coefficient."""

from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline

import fextend as fx
from tests.benchmarks.timing import print_table, side_by_side
from tests.catalogue import pinned

COUNTS = (100, 1000, 10_000)
KINDS = {
    "u″ + f = 0": (lambda f: lambda x, u: u.diff(2) + f(x), None),
    "u″ + f eᵘ = 0, one solution": (lambda f: lambda x, u: u.diff(2) + f(x) * np.exp(u), 1),
    "u″ + f eᵘ = 0, both": (lambda f: lambda x, u: u.diff(2) + f(x) * np.exp(u), None),
}


def noisy_table(count, degree):
    x = np.linspace(0, 1, count)
    y = 1 + 0.3 * np.sin(7 * x) + 0.05 * np.random.default_rng(0).random(count)
    return partial(np.interp, xp=x, fp=y) if degree == 1 else make_interp_spline(x, y, degree)


def state_and_solve(equation, count):
    found = fx.solve(fx.BVP(equation, pinned, (0, 1)), max_solutions=count)
    assert all(u.resolved for u in found)


def main():
    rows = []
    for label, (equation, count) in KINDS.items():
        for name, degree in (("np.interp", 1), ("cubic spline", 3)):
            tables = [noisy_table(knots, degree) for knots in COUNTS]
            works = [partial(state_and_solve, equation(f), count) for f in tables]
            rows.append(
                [label, name, *(f"{t:.2f}" for t in side_by_side(*works, rounds=3, burst=1))]
            )
    print_table("Tables, CPU s", ["problem", "f", *(f"{k:,} knots" for k in COUNTS)], rows)
