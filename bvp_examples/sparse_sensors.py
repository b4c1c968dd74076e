"""A fit with several answers: five sensors cannot tell a damped wave from its aliases.

    u'' + 2c u' + (k² + c²) u = 0,    u(0) = 1,    u'(0) = −c

The solution is exp(−cx) cos kx. Sensors 0.2 apart read the same for k, 10π − k and 10π + k.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

wave = fx.BVP(
    lambda x, u, k, c: u.diff(2) + 2 * c * u.diff() + (k**2 + c**2) * u,
    bc=lambda u, c: [u(0) - 1, u.diff()(0) + c],
    domain=(0, 1),
    parameters={"k": 5.0, "c": 0.5},
)
SENSORS = 0.2 * np.arange(1, 6)
READINGS = np.exp(-SENSORS) * np.cos(7 * SENSORS) + np.random.default_rng(0).normal(0, 0.01, 5)


def main(output: Path) -> None:
    within = {"k": (0, 45), "c": (0, 3)}
    fits = fx.fit(wave, lambda u: u(SENSORS) - READINGS, ["k", "c"], within=within)
    print(fits)

    figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
    fits[:3].plot(ax).set_title("Three waves that explain the readings equally well")
    ax.plot(SENSORS, READINGS, "ko")
    figure.savefig(output / "sparse-sensors.png", dpi=150)


if __name__ == "__main__":
    main(Path())
