"""Optimal control: the least time in which a bounded force brings a mass to rest.

    x' = v,  v' = −sign(q),  p' = 0,  q' = −p,  x(0) = v(0) = 1,  x(T) = v(T) = 0

By Pontryagin's principle the force is always at a bound, and reverses where the costate q is zero.
That instant is found with the solution. Time is scaled by the unknown T, which is 1 + √6.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

braking = fx.BVP(
    lambda t, x, v, p, q, T: [
        x.diff() - T * v,
        v.diff() + T * np.sign(q),
        p.diff(),
        q.diff() + T * p,
    ],
    bc=lambda x, v, p, q: [x(0) - 1, v(0) - 1, x(1), v(1), q(1) + 1],
    domain=(0, 1),
    free_parameters={"T": 3.0},
)
# Brake first, and reverse the force half way.
GUESS = (lambda t: 1 - t, 0, 1, lambda t: 1 - 2 * t)


def main(output: Path) -> None:
    solutions = fx.solve(braking, GUESS, max_solutions=1)
    print(solutions)
    best = solutions[0]
    duration = best.parameters["T"]
    print(f"Least time: {duration:.12f}")

    t = np.linspace(0, 1, 1001)
    _, axes = plt.subplots()
    axes.plot(duration * t, best["x"](t), label="position")
    axes.plot(duration * t, best["v"](t), label="velocity")
    axes.plot(duration * t, best["v"].diff()(t) / duration, label="force")
    axes.set(xlabel="time", title="Bang-bang control")
    axes.legend()
    plt.savefig(output / "bang_bang.png", dpi=150)


if __name__ == "__main__":
    main(Path())
