"""Rössler's cascade of period doublings, and Feigenbaum's ratio.

    x' = −y − z,    y' = x + 0.2 y,    z' = 0.2 + z (x − c)

The gaps between doublings shrink by a ratio that tends to 4.669.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

rossler = fx.Periodic(
    lambda t, x, y, z, c: [x.diff() + y + z, y.diff() - x - 0.2 * y, z.diff() - 0.2 - z * (x - c)],
    parameters={"c": 2.5},
)


def main(output: Path) -> None:
    diagram = fx.trace(
        rossler, "c", (2.5, 4.15), guess=(4, 0, 0), follow="connected", within={"period": (0, 25)}
    )
    print(diagram)
    gaps = np.diff([point.parameters["c"] for point in diagram.period_doublings])
    print("ratios of gaps:", *np.round(gaps[:-1] / gaps[1:], 3))

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
    diagram.plot(left, measure=lambda s: s["x"](np.linspace(*s.domain, 4000)).max(), label="max x")
    orbits = diagram.at(4.0)
    assert isinstance(orbits, fx.Orbits)
    orbits.plot_phase(right, axes=("x", "y")).set(title="c = 4")
    figure.savefig(output / "rossler.png", dpi=150)


if __name__ == "__main__":
    main(Path())
