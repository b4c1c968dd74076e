"""Systems of many unknowns, beside solve_bvp, and how their cost grows."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import solve_bvp

import fextend as fx
from tests.benchmarks.timing import peak_mebibytes, print_table, seconds, side_by_side
from tests.catalogue import pinned

X = np.linspace(0, 1, 201)


def second_differences(count):
    return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (count, count), "csr")


def bratu_by_lines(lines):
    """Return solve_bvp's arguments for Bratu's problem on a square, at λ = 5."""
    across = (lines + 1) ** 2 * second_differences(lines).toarray()
    return (
        lambda x, y: np.vstack((y[lines:], -across @ y[:lines] - 5 * np.exp(y[:lines]))),
        lambda a, b: np.concatenate((a[:lines], b[:lines])),
        np.linspace(0, 1, 11),
        np.zeros((2 * lines, 11)),
    )


def oscillators(x, y, p=(0.0, 0.0)):
    slopes = np.zeros_like(y)
    slopes[::2], slopes[1::4], slopes[3::4] = y[1::2], -(p[0] ** 2) * y[::4], -(p[1] ** 2) * y[2::4]
    return slopes


# SciPy's two big test problems, with 60 unknowns each.
BIG = {
    "30 straight lines": (
        lambda x, y: np.stack([y[1::2], 0 * y[1::2]], axis=1).reshape(y.shape),
        lambda a, b: np.hstack((a[::2], b[::2] - 1)),
        np.linspace(0, 1, 5),
        np.zeros((60, 5)),
    ),
    "30 oscillators, 2 parameters": (
        oscillators,
        lambda a, b, p: np.hstack((a[::2], b[::2], a[1] - p[0], a[3] - p[1])),
        np.linspace(0, np.pi, 5),
        np.ones((60, 5)),
        [0.5, 0.5],
    ),
}


def ours(arguments, tol):
    """State and solve, since solve_bvp does both in one call."""
    return fx.solve(*fx.from_scipy(*arguments), max_solutions=1, tol=tol)[0]


def loosest(run, error, wanted):
    """Return the call at the loosest tolerance that achieves the error, and that error."""
    for tol in 10 ** -np.arange(2, 12, 0.5):
        if (achieved := error(run(tol=tol))) <= wanted:
            break
    return partial(run, tol=tol), achieved


def lines_row(lines, wanted):
    arguments = bratu_by_lines(lines)
    reference = ours(arguments, 1e-12)(X)[:lines]

    def error(function):
        return np.abs(function(X)[:lines] - reference).max() / reference.max()

    mine, my_error = loosest(partial(ours, arguments), error, wanted)
    theirs, their_error = loosest(partial(solve_bvp, *arguments), lambda r: error(r.sol), wanted)
    return [f"Bratu by {lines} lines", *timed(mine, theirs), f"{my_error:.0e} / {their_error:.0e}"]


def timed(mine, theirs):
    times = side_by_side(mine, theirs, rounds=3, burst=2)
    return [*(f"{1e3 * t:.0f}" for t in times), f"{times[1] / times[0]:.2f}×"]


def chain(count):
    across = second_differences(count)
    problem = fx.BVP(
        lambda x, u: u.diff(2) + across @ u + np.exp(u), pinned, (0, 1), sizes={"u": count}
    )
    assert fx.solve(problem, 0, max_solutions=1)[0].resolved


def main():
    rows = [lines_row(lines, wanted) for lines in (31, 51) for wanted in (1e-6, 1e-8)]
    for name, arguments in BIG.items():
        rows += [
            [name, *timed(partial(ours, arguments, 1e-10), partial(solve_bvp, *arguments)), ""]
        ]
    header = ["problem", "fextend, ms", "solve_bvp, ms", "ratio", "errors"]
    print_table("Large systems, stated and solved", header, rows)
    rows = [
        [count, f"{seconds(run)[0]:.2f}", f"{peak_mebibytes(run):.0f}"]
        for count in (250, 500, 1000, 2000)
        for run in [partial(chain, count)]
    ]
    print_table("A chain of nonlinear equations", ["unknowns", "s", "peak MiB"], rows)
