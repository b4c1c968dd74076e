"""Mn12 acetate: the parameters of a spin Hamiltonian, from its 21 energy levels.

    H = B₂⁰O₂⁰ + B₄⁰O₄⁰ + B₂²O₂² + B₄⁴O₄⁴,    S = 10

The levels are computed from the parameters, in meV, of Bircher et al., Phys. Rev. B 70, 212413.
Two parameter sets fit them exactly, and two more almost do.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import core_solvers as cs

PUBLISHED = [-0.0570 / 3, -2.78e-6, 6.8e-4, -3.2e-6]
GUESS = [-0.02, -3e-6, 7e-4, -3e-6]


def main(output: Path) -> None:
    basis = [cs.stevens_operator(10, k, q) for k, q in [(2, 0), (4, 0), (2, 2), (4, 4)]]
    levels = np.linalg.eigvalsh(np.tensordot(PUBLISHED, basis, 1))

    figure, axes = plt.subplots(3, 1, figsize=(7, 7), sharex=True, layout="constrained")
    print(f"{'method':8}{'B20':>14}{'B40':>14}{'B22':>14}{'B44':>14}{'|r|':>10}{'run':>5}")
    for ax, method in zip(axes, ["good", "bad", "newton"], strict=True):
        fits = cs.solve_iep(basis, levels, GUESS, method=method)
        for fit in fits[:4]:
            values = "".join(f"{value:14.6e}" for value in fit.x)
            print(f"{method:8}{values}{np.linalg.norm(fit.residual):10.1e}{fit.run:5}")
            spectra = [np.linalg.eigvalsh(np.tensordot(step.x, basis, 1)) for step in fit.history]
            label = f"B22 = {fit.x[2]:.2e}, B44 = {fit.x[3]:.2e}"
            ax.semilogy(np.linalg.norm(spectra - levels, axis=1), ".-", label=label)
        print(f"{'':8}and {len(fits) - 4} poorer local fits, in {fits.runs} runs")
        ax.set(title=method, ylabel="‖r‖ (meV)")
        ax.legend(fontsize="small", loc="lower right")
    axes[-1].set_xlabel("iteration")
    figure.savefig(output / "mn12.png")


if __name__ == "__main__":
    main(Path())
