"""Bratu and Carrier as the paper solves them: complex coefficients, and one guess deflated.

    u'' + 3eᵘ = 0    and    0.05u'' + 8x(1 − x)u + u² = 1,    u(0) = u(1) = 0

Each becomes 403 complex equations for the 201 coefficients of a Fourier extension. This shows
the bare method. To solve such a problem, use fx.solve, which is faster and finds more.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import core_solvers as cs
import fextend as fx

BRATU = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), bc=lambda u: [u(0), u(1)], domain=(0, 1))
CARRIER = fx.BVP(
    lambda x, u: 0.05 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1,
    bc=lambda u: [u(0), u(1)],
    domain=(0, 1),
)


def main(output: Path) -> None:
    basis = fx.FourierExtension(n=100, m=400, domain=(0, 1))
    guesses = {"0": basis.fit(0), "x(1-x)": basis.fit(lambda x: x * (1 - x))}
    cases = [(method, guess) for guess in guesses for method in ["good", "bad"]]
    print(
        f"{'problem':9}{'method':8}{'guess':8}{'steps':>6}{'|r|':>9}{'u(¼)':>11}{'max |Im u|':>12}"
    )
    for name, problem, count in [("Bratu", BRATU, 2), ("Carrier", CARRIER, 4)]:
        system = fx.discretize(problem, basis)
        figure, axes = plt.subplots(2, 4, figsize=(11, 5.5), sharey="row", layout="constrained")
        for (top, bottom), (method, guess) in zip(axes.T, cases, strict=True):
            minima = cs.find_minima(
                system.residual,
                guesses[guess],
                system.jacobian,
                method=method,
                max_solutions=count,
                norm=basis.norm,
                restarts=False,
                max_iterations=80,
            )
            for point in minima:
                u, norms = basis.evaluate(point.x), [step.residual_norm for step in point.history]
                top.plot(basis.grid, u.real, "--" if np.abs(u.imag).max() > 1e-6 else "-")
                bottom.semilogy(norms, ".-")
                print(
                    f"{name:9}{method:8}{guess:8}{len(norms) - 1:6}{norms[-1]:9.0e}"
                    f"{u[basis.m // 4].real:11.6f}{np.abs(u.imag).max():12.0e}"
                )
            top.set(title=f"{name}: {method}, from {guess}", xlabel="x")
            bottom.set_xlabel("iteration")
        axes[0, 0].set_ylabel("Re u (dashed if u is complex)")
        axes[1, 0].set_ylabel("‖r‖")
        figure.savefig(output / f"complex-form-{name.lower()}.png")


if __name__ == "__main__":
    main(Path())
