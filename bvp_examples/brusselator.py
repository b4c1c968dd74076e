"""The Brusselator in a tube of length L, whose uniform state starts to oscillate.

    u_t = 0.008 u'' / L² + 2 − (b + 1) u + u² v,    u(0) = u(1) = 2
    v_t = 0.004 v'' / L² + b u − u² v,              v(0) = v(1) = b / 2

The mode sin kπx has its Hopf point at L = kπ √(0.012 / (b − 5)).
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fextend as fx

brusselator = fx.BVP(
    lambda x, u, v, L, b: [
        0.008 / L**2 * u.diff(2) + 2 - (b + 1) * u + u**2 * v - u.dt(),
        0.004 / L**2 * v.diff(2) + b * u - u**2 * v - v.dt(),
    ],
    bc=lambda u, v, b: [u(0) - 2, u(1) - 2, v(0) - b / 2, v(1) - b / 2],
    domain=(0, 1),
    parameters={"L": 0.3, "b": 5.45},
)


def main(output: Path) -> None:
    diagram = fx.trace(brusselator, "L", (0.3, 1.2), samples=3)
    print(diagram)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    diagram.plot(left, measure=lambda s: s["u"](0.5), label="u(0.5)").set(title="b = 5.45")
    for k, point in enumerate(diagram.hopf_points, 1):
        locus = fx.trace_locus(brusselator, point, ("L", "b"), (5.2, 5.8), tol=1e-8)
        locus.plot(right, label=f"mode {k}")
    right.set(title="Stable to the left of both curves")
    right.axhline(5.45, color="grey", linewidth=0.8, linestyle=":")
    figure.savefig(output / "brusselator.png", dpi=150)


if __name__ == "__main__":
    main(Path())
