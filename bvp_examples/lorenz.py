"""The shortest periodic orbits in Lorenz's attractor, found from the equations alone.

    x' = 10 (y − x),    y' = x (28 − z) − y,    z' = x y − 8 z / 3

All are unstable. An orbit's multipliers multiply to exp(−41 T / 3), so the least is below 1e-9.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fextend as fx

lorenz = fx.Periodic(
    lambda t, x, y, z: [
        x.diff() - 10 * (y - x),
        y.diff() - x * (28 - z) + y,
        z.diff() - x * y + 8 / 3 * z,
    ]
)


def main(output: Path) -> None:
    found = fx.solve(lorenz, within={"period": (0, 2.4)})
    print(found)
    orbits = [orbit for orbit in found if orbit.period]
    for orbit in orbits:
        print(f"period {orbit.period:.10f}, multipliers", *(f"{m:.8g}" for m in orbit.multipliers))

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
    found.plot_phase(left, axes=("x", "z"))
    orbits[0].plot(right).set(title="The shortest orbit")
    figure.savefig(output / "lorenz.png", dpi=150)


if __name__ == "__main__":
    main(Path())
