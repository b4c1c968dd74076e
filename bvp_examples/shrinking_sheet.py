"""A table of dual solutions: the flow over a shrinking sheet with suction, in a magnetic field.

    f''' + f f'' − f'² − m f' = 0,    f(0) = s,    f'(0) = −1,    f'(∞) = 0

The skin friction b = f''(0) solves b² − sb + 1 − m = 0, so there are two layers if s² > 4(1 − m).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

sheet = fx.BVP(
    lambda eta, f, m: f.diff(3) + f * f.diff(2) - f.diff() ** 2 - m * f.diff(),
    bc=lambda f, s: [f(0) - s, f.diff()(0) + 1, f.diff()(np.inf)],
    domain=(0, np.inf),
    parameters={"s": 2.5, "m": 0.0},
)


def skin(f: fx.Solution) -> float:
    return float(f.diff(2)(0))


def main(output: Path) -> None:
    # Both layers at one point, and from there only their branches.
    both = fx.solve(sheet, max_solutions=2)
    grid = {"m": np.array([0, 0.3]), "s": np.linspace(1.7, 3, 14).round(1)}
    rows = fx.sweep(sheet, grid, guess=both, max_solutions=2)
    print("f''(0) on each branch, beside the roots of the quadratic")
    print(f"{'m':>4} {'s':>4} {'branch':>6} {'computed':>13} {'difference':>10}")
    for f in rows:
        m, s = f.parameters["m"], f.parameters["s"]
        gap = np.abs(np.roots([1, -s, 1 - m]) - skin(f)).min()
        print(f"{m:4} {s:4} {f.branch:6} {skin(f):13.10f} {gap:10.0e}")
    print(rows.message)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    rows.plot(left, measure=skin, label="skin friction f″(0)").set(xlabel="suction s")
    eta = np.linspace(0, 8, 201)
    for f in rows.at(m=0, s=2.5):
        right.plot(eta, f.diff()(eta), label=f"branch {f.branch}")
    right.set(title="The two layers at s = 2.5, m = 0", xlabel="η", ylabel="velocity f′")
    right.legend(frameon=False)
    figure.savefig(output / "shrinking-sheet.png", dpi=150)


if __name__ == "__main__":
    main(Path())
