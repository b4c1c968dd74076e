"""An integral equation: both solutions of Chandrasekhar's H-equation.

    H(μ) = 1 + (c/2) H(μ) ∫₀¹ μ H(ν) / (μ + ν) dν

H gives the light that an atmosphere of albedo c = 0.9 scatters in the direction μ. Integrating the
equation shows that ∫H = (2/c)(1 ± √(1 − c)). The smaller solution is the physical one.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fextend as fx

h_equation = fx.BVP(
    lambda mu, H, albedo: H - 1 - albedo / 2 * H * H.integral(kernel=lambda mu, nu: mu / (mu + nu)),
    bc=lambda H: [],
    domain=(0, 1),
    parameters={"albedo": 0.9},
)


def main(output: Path) -> None:
    solutions = fx.solve(h_equation, tol=1e-8)
    print(solutions)
    for H in solutions:
        print(f"Integral of H: {H.integral():.10f}")

    solutions.plot().set_title("Chandrasekhar's H-equation")
    plt.savefig(output / "chandrasekhar.png", dpi=150)


if __name__ == "__main__":
    main(Path())
