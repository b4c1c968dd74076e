"""The frequency response of Duffing's hardening spring, with its jumps.

    u'' + 0.1 u' + u + u³ = F cos ωt

Between the two folds there are three responses, of which the middle one is unstable.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

duffing = fx.Periodic(
    lambda t, u, w, F: u.diff(2) + 0.1 * u.diff() + u + u**3 - F * np.cos(w * t),
    period=lambda w: 2 * np.pi / w,
    parameters={"w": 2.0, "F": 1.0},
)


def amplitude(u: fx.Solution) -> float:
    return float(np.abs(u(np.linspace(*u.domain, 400))).max())


def main(output: Path) -> None:
    diagram = fx.trace(duffing, "w", (1, 4), follow="branch")
    responses = diagram.at(2)
    print(diagram, responses, sep="\n\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    diagram.plot(left, measure=amplitude, label="amplitude").set(title="F = 1")
    responses.plot(right).set(title="w = 2")
    figure.savefig(output / "duffing.png", dpi=150)


if __name__ == "__main__":
    main(Path())
