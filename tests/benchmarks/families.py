"""The time that a diagram takes, beside the baseline commit, and that a point of a locus takes."""

from functools import partial

import numpy as np

import fextend as fx
from bvp_examples.brusselator import brusselator
from tests.benchmarks.release import baseline, beside
from tests.benchmarks.timing import print_table, seconds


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


def loci():
    """Yield the arguments of ``trace_locus`` for each kind of point."""
    slab = fx.BVP(
        lambda x, u, p, e: u.diff(2) + p * np.exp(u / (1 + e * u)),
        lambda u: [u.diff()(0), u(1)],
        (0, 1),
        parameters={"p": 1.0, "e": 0.23},
    )
    rod = fx.BVP(
        lambda x, u, p, k: u.diff(2) + p * np.sin(u) - k * u,
        pinned,
        (0, 1),
        parameters={"p": 9.0, "k": 0.25},
    )
    trace = partial(fx.trace, follow="branch")
    yield slab, trace(slab, "p", (1, 1.5)).folds[0], ("p", "e"), (0.1, 0.3)
    yield rod, trace(rod, "p", (9, 11), guess=0).branch_points[0], ("p", "k"), (0, 5)
    yield brusselator, trace(brusselator, "L", (0.3, 0.7)).hopf_points[0], ("L", "b"), (5.2, 6)


def time_loci():
    rows = []
    for arguments in loci():
        runs = [seconds(partial(fx.trace_locus, *arguments)) for _ in range(3)]
        time, locus = np.median([time for time, _ in runs]), runs[0][1]
        rows.append([locus.kind, len(locus), f"{1e3 * time / len(locus):.1f}"])
    print_table("Loci", ["kind", "points", "ms a point"], rows)


def main(names=CASES):
    rows = []
    with baseline() as release:
        beside(release, partial(counts, "Bratu"), [0])  # Pays for the imports.
        for name in names:
            seeds = range(1 if name == "moving layer" else 5)
            (before, theirs), (after, ours) = beside(release, partial(counts, name), seeds)
            found = " and ".join(" or ".join(map(str, {*side})) for side in (theirs, ours))
            rows.append([name, f"{before:.2f}", f"{after:.2f}", f"{before / after:.1f}×", found])
    header = ["diagram", "baseline, s", "this version, s", "ratio"]
    print_table("Diagrams", [*header, "branches, folds, branch points"], rows)
    time_loci()
