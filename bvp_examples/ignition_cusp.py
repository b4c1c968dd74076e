"""Thermal ignition of a slab, and the cusp beyond which it cannot run away.

    u'' + λ exp(u / (1 + εu)) = 0,    u'(0) = u(1) = 0

Between the folds of extinction and ignition there are three steady states. The folds meet at
ε = 0.2457804272, λ = 1.307373564.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

slab = fx.BVP(
    lambda x, u, lam, e: u.diff(2) + lam * np.exp(u / (1 + e * u)) - u.dt(),
    bc=lambda u: [u.diff()(0), u(1)],
    domain=(0, 1),
    parameters={"lam": 1.0, "e": 0.21},
)


def main(output: Path) -> None:
    diagram = fx.trace(slab, "lam", (0.7, 1.4))
    locus = fx.trace_locus(slab, diagram.folds[0], ("lam", "e"), (0.18, 0.3))
    print(diagram, locus, sep="\n\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    diagram.plot(left, measure=lambda u: u(0), label="u(0)").set(title="ε = 0.21", xlabel="λ")
    locus.plot(right).set(title="Three steady states inside the cusp", xlabel="λ", ylabel="ε")
    right.axhline(0.21, color="grey", linewidth=0.8, linestyle=":")
    figure.savefig(output / "ignition-cusp.png", dpi=150)


if __name__ == "__main__":
    main(Path())
