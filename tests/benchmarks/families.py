"""The time that a diagram takes, beside the first release."""

from functools import partial

import numpy as np

import fextend as fx
from tests.benchmarks.release import beside, first_release
from tests.benchmarks.timing import print_table


def pinned(u):
    return [u(0), u(1)]


# The equation, its conditions, the problem's own value of p, and the range.
CASES = {
    "Bratu": (lambda x, u, p: u.diff(2) + p * np.exp(u), pinned, 1.0, (0.1, 4)),
    "Carrier": (
        lambda x, u, p: p * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1,
        *(pinned, 0.05, (0.008, 0.07)),
    ),
    "elastica": (lambda x, u, p: u.diff(2) + p * np.sin(u), pinned, 1.0, (1, 100)),
    "moving layer": (
        lambda x, u: 0.001 * u.diff(2) - u * (u**2 - 1) * u.diff() - u,
        *(lambda u, p: [u(0) - 1.5, u(1) - p], 0.0, (-1.5, 1.5)),
    ),
}


def counts(name, seed):
    equation, bc, own, interval = CASES[name]
    problem = fx.BVP(equation, bc, (0, 1), parameters={"p": own})
    diagram = fx.trace(problem, "p", interval, seed=seed)
    return len(diagram.branches), len(diagram.folds), len(diagram.branch_points)


def main(names=CASES):
    rows = []
    with first_release() as release:
        beside(release, partial(counts, "Bratu"), [0])  # Pays for the imports.
        for name in names:
            seeds = range(1 if name == "moving layer" else 5)
            (before, theirs), (after, ours) = beside(release, partial(counts, name), seeds)
            found = " and ".join(" or ".join(map(str, {*side})) for side in (theirs, ours))
            rows.append([name, f"{before:.2f}", f"{after:.2f}", f"{before / after:.1f}×", found])
    header = ["diagram", "first release, s", "this version, s", "ratio"]
    print_table("Diagrams", [*header, "branches, folds, branch points"], rows)
