"""An eigenvalue problem: the simplest even solutions of Mathieu's equation.

    y'' + (a − 2q cos 2x) y = 0,    y'(0) = y'(π) = 0,    y(0) = 1,    q = 1

The eigenvalue a is a free parameter, and y(0) = 1 is the extra condition that it takes.
There are infinitely many solutions, so solve lists the first ten and says that more remain.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

mathieu = fx.BVP(
    lambda x, y, a, q: y.diff(2) + (a - 2 * q * np.cos(2 * x)) * y,
    bc=lambda y: [y.diff()(0), y.diff()(np.pi), y(0) - 1],
    domain=(0, np.pi),
    parameters={"q": 1.0},
    free_parameters={"a": 1.0},
)


def main(output: Path) -> None:
    solutions = fx.solve(mathieu)
    print(solutions)

    solutions.plot_grid()
    plt.savefig(output / "mathieu.png", dpi=150)


if __name__ == "__main__":
    main(Path())
