"""Sweeps and fits, beside loops around SciPy's solve_bvp that are as accurate."""

from functools import partial

import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import least_squares

import fextend as fx
from tests.benchmarks.timing import peak_mebibytes, print_table, side_by_side
from tests.catalogue import pinned

# At this tolerance solve_bvp errs by 1e-9 to 1e-12 on these problems, and ours is no less accurate.
PEER = {"tol": 1e-8, "max_nodes": 10**6}
X = np.linspace(0, 1, 11)

# For u'' = f(x, u, p) with u(0) = u(1) = 0: f, the range of p, and a guess for its start.
BRANCHES = {
    "Bratu, upper branch": (lambda x, u, p: -p * np.exp(u), (1, 3.5), 16),
    "elastica": (lambda x, u, p: -p * np.sin(u), (12, 30), 5),
    "moving source": (lambda x, u, p: u**3 - 40 * np.exp(-20 * (x - p) ** 2), (0.2, 0.8), 4),
}


def pinned_problem(f, start):
    return fx.BVP(lambda x, u, p: u.diff(2) - f(x, u, p), pinned, (0, 1), parameters={"p": start})


def our_sweep(name, count):
    f, ends, height = BRANCHES[name]
    grid, guess = {"p": np.linspace(*ends, count)}, lambda x: height * x * (1 - x)
    rows = fx.sweep(pinned_problem(f, ends[0]), grid, guess=guess, max_solutions=1)
    assert len(rows) == count
    return rows


def peer_sweep(name, count):
    f, ends, height = BRANCHES[name]
    x, y, rows = X, height * np.array([X * (1 - X), 1 - 2 * X]), []
    for p in np.linspace(*ends, count):
        found = solve_bvp(
            lambda x, y, p=p: np.vstack([y[1], f(x, y[0], p)]),
            lambda a, b: np.array([a[0], b[0]]),
            *(x, y),
            **PEER,
        )
        x, y = found.x, found.y
        rows.append(found.sol)
    return rows


def sweeps():
    rows = []
    for name in BRANCHES:
        works = partial(peer_sweep, name, 1000), partial(our_sweep, name, 1000)
        gap = max(abs(a(0.3)[0] - b(0.3)) for a, b in zip(*(w() for w in works), strict=True))
        theirs, ours = side_by_side(*works, rounds=3, burst=1)
        rows.append([name, f"{theirs:.2f}", f"{ours:.3f}", f"{theirs / ours:.0f}×", f"{gap:.0e}"])
    header = ["branch", "loop of solve_bvp, s", "sweep, s", "ratio", "largest difference"]
    print_table("One branch at 1,000 values", header, rows)
    works = [partial(our_sweep, "Bratu, upper branch", count) for count in (1000, 3000, 10_000)]
    rows = [
        [f"{work.args[1]:,}", f"{time:.2f}", f"{peak_mebibytes(work):.0f}"]
        for work, time in zip(works, side_by_side(*works, rounds=3, burst=1), strict=True)
    ]
    print_table("Growth of a sweep", ["values", "s", "MiB"], rows)


# For u'' = f(u, a) with u(0) = 1 and u'(1) + b u(1) = 0: f, and the true a and b.
MODELS = {
    "fin": (lambda u, a: a**2 * u, (2.0, 0.5)),
    "radiating fin": (lambda u, a: a * u**4, (6.0, 0.5)),
    "saturating uptake": (lambda u, a: a * u / (0.3 + u), (2.5, 2.0)),
}
SENSORS = np.linspace(0.1, 1, 19)


def robin_problem(f, a, b):
    return fx.BVP(
        lambda x, u, a: u.diff(2) - f(u, a),
        lambda u, b: [u(0) - 1, u.diff()(1) + b * u(1)],
        (0, 1),
        parameters={"a": a, "b": b},
    )


def our_fit(f, data):
    problem = robin_problem(f, 1.0, 1.0)
    fits = fx.fit(problem, lambda u: u(SENSORS) - data, ["a", "b"], guess=1, max_solutions=1)
    return np.array([*fits[0].parameters.values()])


def peer_fit(f, data, is_warm=True):
    last = [X, np.array([1 + 0 * X, 0 * X])]

    def residuals(p):
        found = solve_bvp(
            lambda x, y: np.vstack([y[1], f(y[0], p[0])]),
            lambda start, end: np.array([start[0] - 1, end[1] + p[1] * end[0]]),
            *last,
            **PEER,
        )
        last[:] = (found.x, found.y) if is_warm else last
        return found.sol(SENSORS)[0] - data

    return least_squares(residuals, [1.0, 1.0], gtol=1e-10).x


def fits():
    rows, noise = [], np.random.default_rng(0).normal(0, 0.003, len(SENSORS))
    for name, (f, truth) in MODELS.items():
        data = fx.solve(robin_problem(f, *truth), 1, max_solutions=1)[0](SENSORS) + noise
        cold, warm, ours = (
            *(partial(peer_fit, f, data, w) for w in (False, True)),
            partial(our_fit, f, data),
        )
        gap = np.abs(warm() / ours() - 1).max()
        *theirs, own = 1e3 * side_by_side(cold, warm, ours, rounds=5, burst=2)
        ratios = (f"{time:.0f} ({time / own:.1f}×)" for time in theirs)
        rows.append([name, f"{own:.1f}", *ratios, f"{gap:.0e}"])
    header = ["model", "fit", "each solve from the guess", "each from the last", "difference"]
    print_table("One fit, in ms, beside least_squares around solve_bvp", header, rows)


def main():
    sweeps()
    fits()
