"""One solution from a fair guess, beside solve_bvp at the same achieved error."""

from functools import partial

import numpy as np
from scipy import optimize

import fextend as fx
from tests.benchmarks import peers
from tests.benchmarks.timing import peak_mebibytes, print_table, seconds, side_by_side
from tests.catalogue import PROBLEMS, known_values

# The problem, its peer, the error wanted, the guess for u, and the same guess for the peer's y.
CASES = [
    ("bratu-3", peers.BRATU, 1e-10, 0.0, lambda x: [0 * x] * 2),
    ("carrier-0.05", peers.carrier(0.05), 1e-10, 0.0, lambda x: [0 * x] * 2),
    (
        "falkner-skan",
        peers.FALKNER_SKAN,
        1e-10,
        lambda x: x - 1 + np.exp(-x),
        lambda x: [x - 1 + np.exp(-x), 1 - np.exp(-x), np.exp(-x)],
    ),
    ("system", peers.SYSTEM, 1e-10, 0.0, lambda x: [0 * x] * 4),
    ("troesch", peers.TROESCH, 1e-8, 0.0, lambda x: [0 * x] * 2),
    ("boundary-layer", peers.LAYER, 1e-8, lambda x: x, lambda x: [x, 1 + 0 * x]),
    ("airy", peers.AIRY, 1e-8, 1.0, lambda x: [1 + 0 * x, 0 * x]),
]
# The peer's tolerance is tightened from here until its error is small enough. Each of its runs
# on airy takes half a minute, so that case starts near the answer, from one first mesh,
# and the run that is found to do is not made again.
LOOSEST_TOL = {"airy": 1e-6}
FIRST_MESHES = (11, 101, 1001)


def error_measure(name, guess):
    """Return the relative error of a function, against a finer solution that is known to agree."""
    points, known = known_values(name)
    reference = fx.solve(PROBLEMS[name], guess, max_solutions=1, tol=1e-12)[0][0]
    assert np.abs(known - reference(points)).max(axis=1).min() < 1e-11 * np.abs(known).max()
    x = np.union1d(points, np.linspace(*reference.domain, 997))
    size = np.abs(reference(x)).max()

    def error(function):
        at_points = np.abs(known - function(points)).max(axis=1).min()
        return max(np.abs(function(x) - reference(x)).max(), at_points) / size

    return error


def loosest_run(name, peer, guess, nodes, error, wanted):
    """Return the peer's call at the loosest tolerance that will do, its error and its time."""
    x = np.linspace(*PROBLEMS[name].domain, nodes)
    for tol in LOOSEST_TOL.get(name, 1e-2) * 10 ** -np.arange(0, 9, 0.5):
        run = partial(peer.solve, x, np.array(guess(x)), tol)
        taken, result = seconds(run)
        achieved = error(lambda x, result=result: result.sol(x)[0])
        if achieved <= wanted or not result.success:
            break
    return run, achieved, taken


def bratu_midpoint(lam):
    """Return u(½) on the lower branch, where θ = √(2λ) cosh(θ/4)."""
    theta = optimize.brentq(lambda t: t - np.sqrt(2 * lam) * np.cosh(t / 4), 0, 4.79, xtol=1e-15)
    return 2 * np.log(np.cosh(theta / 4))


def parameter_loop():
    """Solve Bratu's problem at 200 values, each from the last."""
    values = np.linspace(0.5, 3.4, 200).tolist()
    exact = np.array([bratu_midpoint(lam) for lam in values])
    problem = fx.BVP(
        lambda x, u, lam: u.diff(2) + lam * np.exp(u),
        lambda u: [u(0), u(1)],
        (0, 1),
        parameters={"lam": values[0]},
    )

    def ours():
        found = [0.0]
        for lam in values:
            found.append(fx.solve(problem.with_parameters(lam=lam), found[-1], max_solutions=1)[0])
        return found[1:]

    def theirs(tol):
        x, y, found = np.linspace(0, 1, 11), np.zeros((2, 11)), []
        for lam in values:
            force = partial(lambda lam, x, u: -lam * np.exp(u), lam)
            result = peers.second_order(force, force).solve(x, y, tol)
            x, y = result.x, result.y
            found.append(lambda x, result=result: result.sol(x)[0])
        return found

    def error(found):
        return np.abs(np.array([u(0.5) for u in found]) / exact - 1).max()

    tol = next(tol for tol in 10 ** -np.arange(5, 11, 0.5) if error(theirs(tol)) <= 1e-10)
    times = side_by_side(ours, partial(theirs, tol), rounds=5, burst=1)
    row = [*(f"{1e3 * each / len(values):.2f}" for each in times), f"{times[1] / times[0]:.1f}×"]
    row.append(f"{error(ours()):.0e} / {error(theirs(tol)):.0e}")
    print_table(
        "A loop over 200 values", ["fextend, ms", "solve_bvp, ms", "ratio", "errors"], [row]
    )


def main():
    parameter_loop()
    rows = []
    for name, peer, wanted, guess, peer_guess in CASES:
        is_slow, error = name in LOOSEST_TOL, error_measure(name, guess)
        ours = partial(fx.solve, PROBLEMS[name], guess, max_solutions=1, tol=wanted)
        meshes = FIRST_MESHES[:1] if is_slow else FIRST_MESHES
        tuned = [loosest_run(name, peer, peer_guess, nodes, error, wanted) for nodes in meshes]
        theirs, achieved, taken = zip(*tuned, strict=True)
        our_time, *times = [*side_by_side(ours), *taken] if is_slow else side_by_side(ours, *theirs)
        their_peak = "not taken" if is_slow else f"{peak_mebibytes(theirs[0]):.1f}"
        rows.append(
            [
                name,
                f"{1e3 * our_time:.1f}",
                f"{1e3 * times[0]:.1f}",
                f"{times[0] / our_time:.1f}×",
                f"{min(times) / our_time:.1f}×",
                f"{error(ours()[0][0]):.0e} / {achieved[0]:.0e}",
                f"{peak_mebibytes(ours):.1f} / {their_peak}",
            ]
        )
    header = ["problem", "fextend, ms", "solve_bvp, ms", "ratio", "against its best mesh"]
    print_table("One solution from a guess", [*header, "errors", "peak MiB"], rows)
