"""The cost and sharpness of proofs, and the share of random problems that are proved."""

import resource
import warnings
from functools import partial

import numpy as np

import fextend as fx
from tests.benchmarks.random_problems import FAMILIES, scalar
from tests.benchmarks.timing import print_table, seconds


def pinned(u):
    return [u(0), u(1)]


def carrier(a):
    return lambda x, u: a * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1


# The equation, its conditions, and the bound on |u|.
CASES = {
    "Bratu, 3": (lambda x, u: u.diff(2) + 3 * np.exp(u), pinned, 10),
    "Carrier, 0.01": (carrier(0.01), pinned, 5),
    "Carrier, 0.0025": (carrier(0.0025), pinned, 5),
    "elastica, 100": (lambda x, u: u.diff(2) + 100 * np.sin(u), pinned, 10),
    "u'''' = 20 exp u": (
        lambda x, u: u.diff(4) - 20 * np.exp(u),
        *(lambda u: [*pinned(u), *pinned(u.diff(2))], 5),
    ),
    "Bratu in a ball, 3": (
        lambda r, u: u.diff(2) + 2 * u.diff() / r + 3 * np.exp(u),
        *(lambda u: [u.diff()(0), u(1)], 10),
    ),
}


def random_share(seeds, time_limit=10):
    """Each region reaches a tenth beyond the solutions found, but not as far as a pole."""
    rows = []
    for seed in seeds:
        case = scalar(seed)
        problem = fx.BVP(case.equation, case.conditions, (0, 1))
        with warnings.catch_warnings(action="ignore"):
            found = fx.solve(problem, time_limit=time_limit)
        values = np.array([0, 0.5, *(v for u in found for v in u(np.linspace(0, 1, 201)))])
        margin, family = 0.1 * np.ptp(values), FAMILIES[seed % len(FAMILIES)].__name__
        low, high = values.min() - margin, values.max() + margin
        low = max(low, -1) if "explosion" in family else low
        high = min(high, 0.1 + 0.9 * values.max()) if "membrane" in family else high
        try:
            taken, proof = seconds(
                partial(fx.prove, problem, found, within={"u": (low, high)}, time_limit=time_limit)
            )
        except ValueError:
            taken, proof = seconds(partial(fx.prove, problem, found))
        rows.append(
            [
                seed,
                family,
                len(found),
                np.isfinite(proof.radii).sum(),
                proof.complete,
                f"{taken:.1f}",
            ]
        )
    print_table(
        "Random problems", ["seed", "family", "found", "exist", "no other", "seconds"], rows
    )


def main(names=CASES):
    rows = []
    for name in names:
        equation, bc, reach = CASES[name]
        problem, within = fx.BVP(equation, bc, (0, 1)), {"u": (-reach, reach)}
        searching, found = seconds(partial(fx.solve, problem, within=within))
        existing, proof = seconds(partial(fx.prove, problem, found))
        errors = np.array([max(u.error, 1e-16) for u in found])
        radii = f"{proof.radii.max():.0e}", f"{(proof.radii / errors).max():.0f}×"
        total, proof = seconds(partial(fx.prove, problem, found, within=within))
        verdict = f"{total - existing:.1f}" if proof.complete else "not proved"
        each = f"{existing / len(found):.2f}"
        rows.append([name, len(found), f"{searching:.2f}", each, *radii, f"±{reach}", verdict])
    header = ["problem", "solutions", "search, s", "existence, s each", "worst radius"]
    print_table("Proofs", [*header, "over the error estimate", "region", "no other, s"], rows)
    random_share(range(1000, 1016))
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
