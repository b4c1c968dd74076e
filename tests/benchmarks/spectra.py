"""Eigenvalues, alone and beside pyslise: python -m tests.benchmarks spectra."""

from functools import partial

import numpy as np
from scipy import linalg

import fextend as fx
from bvp_examples.orr_sommerfeld import channel
from tests.benchmarks.timing import print_table, seconds, side_by_side

K = 50
NUMBERS = np.arange(1, K + 1)
ORSZAG = [
    *(0.23752649 + 0.00373967j, 0.96463092 - 0.03516728j),
    *(0.96464251 - 0.03518658j, 0.27720434 - 0.05089873j),
]


def schrodinger(potential, end):
    return fx.BVP(
        lambda x, u, lam: u.diff(2) + (lam - potential(x)) * u,
        lambda u: [u(0), u(end)],
        (0, end),
        free_parameters={"lam": 1.0},
    )


def mathieu_potential(x):
    return 2 * np.cos(2 * x)


def mathieu_values():
    """In a basis of sines, the operator is a matrix with three diagonals."""
    matrix = np.diag(np.arange(1.0, 2 * K) ** 2) + np.eye(2 * K - 1, k=2) + np.eye(2 * K - 1, k=-2)
    matrix[0, 0] -= 1
    vectors = linalg.eigh(matrix)[1][:, :K]
    return np.einsum("ik,ij,jk->k", vectors, matrix, vectors)


def error(values, exact):
    return f"{np.abs(np.divide(values, exact) - 1).max():.0e}"


def main():
    mathieu, exact = schrodinger(mathieu_potential, np.pi), mathieu_values()
    cases = {
        "Orr–Sommerfeld, 4 modes": (partial(fx.eigs, channel, 4, which="LI"), ORSZAG, 500),
        "string, 50 modes": (partial(fx.eigs, schrodinger(lambda x: 0, np.pi), K), NUMBERS**2, 200),
        "Mathieu, 50 modes": (partial(fx.eigs, mathieu, K), exact, ""),
    }
    rows = []
    for name, (work, known, target) in cases.items():
        first, modes = seconds(work)
        (later,) = side_by_side(work, rounds=3)
        times = (f"{1e3 * time:.0f}" for time in (first, later))
        rows.append([name, *times, target, error(modes.eigenvalues, known)])
    header = ["problem", "first call, ms", "later, ms", "target, ms", "relative error"]
    print_table("Eigenvalues and modes (Orszag's figures have 8 digits)", header, rows)

    try:
        from pyslise import Pyslise
    except ImportError:
        print("\nInstall pyslise to compare with it.")
        return

    def specialist(x=None):
        solver = Pyslise(mathieu_potential, 0, np.pi, tolerance=1e-10)
        values = [value for _, value in solver.eigenvaluesByIndex(0, K, (0, 1))]
        for value in values if x is not None else ():
            solver.eigenfunction(value, (0, 1))(x)
        return values

    def ours(x):
        modes = fx.eigs(mathieu, K)
        for mode in modes:
            mode(x)
        return modes.eigenvalues

    x = np.linspace(0, np.pi, 200)
    works = {
        "pyslise, eigenvalues": specialist,
        "fextend, eigenvalues and modes": lambda: fx.eigs(mathieu, K).eigenvalues,
        "pyslise, with modes at 200 points": partial(specialist, x),
        "fextend, with modes at 200 points": partial(ours, x),
    }
    times = side_by_side(*works.values(), rounds=5, burst=3)
    rows = [
        [name, f"{1e3 * time:.1f}", error(work(), exact)]
        for (name, work), time in zip(works.items(), times, strict=True)
    ]
    print_table("Mathieu's equation, q = 1, 50 modes", ["solver", "ms", "relative error"], rows)
