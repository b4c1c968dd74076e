"""Geometric convergence on two smooth problems, and algebraic convergence at a kink.

    Bratu      u'' + 3 exp(u) = 0                      u(0) = u(1) = 0
    Carrier    0.05 u'' + 8x(1 − x) u + u² = 1         u(0) = u(1) = 0
    Kink       u'' + u = |x − 1/2|                     u(0) = u(1) = 0

The studies use one panel. Left to itself, fx.solve puts an edge near the kink and loses nothing.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx


def pinned(u: Any) -> list[Any]:
    return [u(0), u(1)]


# Each equation, and a guess that picks the solution to study.
CASES = {
    "Bratu": (lambda x, u: u.diff(2) + 3 * np.exp(u), lambda x: 8 * x * (1 - x)),
    "Carrier": (lambda x, u: 0.05 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1, -2),
    "Kink": (lambda x, u: u.diff(2) + u - np.abs(x - 0.5), 0),
}


def main(output: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    for ax, (name, (equation, guess)) in zip(axes, CASES.items(), strict=True):
        problem = fx.BVP(equation, pinned, (0, 1))
        study = fx.convergence(
            problem, fx.solve(problem, guess, max_solutions=1)[0], breakpoints=[]
        )
        print(f"{name}\n{study}\n")
        study.plot(ax).set_title(name)
        ax.label_outer()
    figure.savefig(output / "convergence.png", dpi=150)


if __name__ == "__main__":
    main(Path())
