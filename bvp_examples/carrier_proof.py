"""A proof that Carrier's problem has exactly four solutions with |u| <= 5.

    a u'' + 8x(1 − x) u + u² = 1,    u(0) = u(1) = 0,    a = 0.05

The figure shows how far each initial slope had to be followed before it was ruled out.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fextend as fx

carrier = fx.BVP(
    lambda x, u, a: a * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1,
    bc=lambda u: [u(0), u(1)],
    domain=(0, 1),
    parameters={"a": 0.05},
)


def main(output: Path) -> None:
    proof = fx.prove(carrier, within={"u": (-5, 5)})
    print(proof)

    proof.plot().set_title(f"Carrier's problem has exactly {len(proof.solutions)} solutions")
    plt.savefig(output / "carrier-proof.png", dpi=150)


if __name__ == "__main__":
    main(Path())
