"""The time that periodic orbits take: searches, a response curve, and one orbit beside shooting."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import fextend as fx
from tests.benchmarks.timing import print_table, seconds, side_by_side

LORENZ = fx.Periodic(
    lambda t, x, y, z, r: [
        x.diff() - 10 * (y - x),
        y.diff() - x * (r - z) + y,
        z.diff() - x * y + 8 / 3 * z,
    ],
    parameters={"r": 28.0},
)
VAN_DER_POL = fx.Periodic(
    lambda t, u, r: u.diff(2) - r * (1 - u**2) * u.diff() + u, parameters={"r": 1.0}
)
DUFFING = fx.Periodic(
    lambda t, u, w: u.diff(2) + 0.1 * u.diff() + u + u**3 - np.cos(w * t),
    period=lambda w: 2 * np.pi / w,
    parameters={"w": 2.0},
)


def lorenz(state, r):
    x, y, z = state
    slope = [10 * (y - x), x * (r - z) - y, x * y - 8 / 3 * z]
    return np.array(slope), np.array([[-10, 10, 0], [r - z, -1, -x], [y, x, -8 / 3]])


def van_der_pol(state, r):
    u, v = state
    jacobian = [[0, 1], [-2 * r * u * v - 1, r * (1 - u**2)]]
    return np.array([v, r * (1 - u**2) * v - u]), np.array(jacobian)


def shoot(flow, r, start, period):
    """Newton's method on y(T) = y(0), with DOP853 on the exact variational equations."""
    n = len(start)

    def slope(_, both):
        f, jacobian = flow(both[:n], r)
        return np.concatenate([f, (jacobian @ both[n:].reshape(n, n)).ravel()])

    for _ in range(20):
        both = np.append(start, np.eye(n))
        both = solve_ivp(slope, (0, period), both, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
        end, monodromy = both[:n], both[n:].reshape(n, n)
        matrix = np.block(
            [[monodromy - np.eye(n), flow(end, r)[0][:, None]], [flow(start, r)[0], 0]]
        )
        step = np.linalg.solve(matrix, np.append(start - end, 0))
        start, period = start + step[:n], period + step[n]
        if np.abs(step).max() < 1e-10 * np.abs(start).max():
            return period, np.linalg.eigvals(monodromy)
    raise ArithmeticError


def one_orbit(name, problem, flow, r, guess):
    """Both start from the orbit at a value of r that is 2% less, or from one state on it."""
    (near,) = fx.solve(problem.with_parameters(r=0.98 * r), guess, max_solutions=1)
    start = np.ravel([near(0), near.diff()(0)][: 1 + (flow is van_der_pol)])
    state = tuple(start) if flow is lorenz else lambda t: start[0] + start[1] * t
    problem = problem.with_parameters(r=r)
    works = [partial(fx.solve, problem, each, max_solutions=1) for each in (near, state)]
    shooting = partial(shoot, flow, r, start, near.period)
    difference = max(abs(work()[0].period / shooting()[0] - 1) for work in works)
    theirs, *ours = side_by_side(shooting, *works, rounds=3, burst=2)
    cells = [f"{1e3 * time:.0f} ({theirs / time:.1f}×)" for time in ours]
    return [name, f"{1e3 * theirs:.0f}", *cells, f"{difference:.0e}"]


def count(found):
    if isinstance(found, fx.Diagram):
        return f"{len(found.folds)} folds"
    return f"{sum(s.period is not None for s in found)} orbits"


def main():
    rows = [
        one_orbit("van der Pol, mu = 1", VAN_DER_POL, van_der_pol, 1.0, 2.0),
        one_orbit("van der Pol, mu = 10", VAN_DER_POL, van_der_pol, 10.0, 2.0),
        one_orbit("Lorenz, the shortest", LORENZ, lorenz, 28.0, (-13.5, -19.2, 26.4)),
    ]
    header = ["orbit", "shooting, ms", "from an orbit, ms", "from a state, ms", "periods differ by"]
    print_table("One orbit with its multipliers", header, rows)
    works = {
        "Lorenz, periods to 3.2": partial(fx.solve, LORENZ, within={"period": (0, 3.2)}),
        "Lorenz, periods to 3.9": partial(fx.solve, LORENZ, within={"period": (0, 3.9)}),
        "van der Pol, mu = 100": partial(fx.solve, VAN_DER_POL.with_parameters(r=100.0)),
        "Duffing's response curve": partial(fx.trace, DUFFING, "w", (1.5, 4), follow="branch"),
        "the same, with searches for isolas": partial(fx.trace, DUFFING, "w", (1.5, 4)),
    }
    timed = {name: seconds(work) for name, work in works.items()}
    rows = [[name, f"{time:.2f}", count(found)] for name, (time, found) in timed.items()]
    print_table("Orbits from the equation alone", ["task", "s", "found"], rows)
