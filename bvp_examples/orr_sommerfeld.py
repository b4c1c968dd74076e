"""The stability of plane Poiseuille flow: the Orr–Sommerfeld equation.

    (D² − α²)² v / (iα Re) = (U − c)(D² − α²) v − U'' v,    v = v' = 0 at y = ±1,    U = 1 − y²

A wave exp(iα(x − ct)) grows if Im c > 0. At Re = 10,000 and α = 1 one does, with
c = 0.23752649 + 0.00373967i.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import fextend as fx


def equation(y: Any, v: Any, c: Any, alpha: float, reynolds: float) -> Any:
    vorticity = v.diff(2) - alpha**2 * v
    viscous = (vorticity.diff(2) - alpha**2 * vorticity) / (1j * alpha * reynolds)
    return viscous - (1 - y**2 - c) * vorticity - 2 * v


channel = fx.BVP(
    equation,
    bc=lambda v: [v(-1), v.diff()(-1), v(1), v.diff()(1)],
    domain=(-1, 1),
    parameters={"alpha": 1.0, "reynolds": 1e4},
    free_parameters={"c": 0.0},
    dtype=complex,
)


def main(output: Path) -> None:
    # Where its three branches meet, the spectrum is too sensitive for more digits.
    modes = fx.eigs(channel, k=44, which="LI", tol=1e-5)
    print(modes[:8])

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    modes.plot_eigenvalues(left).set(title="The 44 least damped waves")
    left.axhline(0, color="grey", linewidth=0.8)
    modes[0].plot(right).set(title="The one that grows")
    figure.savefig(output / "orr-sommerfeld.png", dpi=150)


if __name__ == "__main__":
    main(Path())
