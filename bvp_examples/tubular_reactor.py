"""A cooled tubular reactor, with concentration c and temperature T.

    c_t = c'' / 5 − c' − R,                       c'(0) = 5 (c(0) − 1),    c'(1) = 0
    T_t = T'' / 5 − T' + R / 2 − 2.5 (T − 1),     T'(0) = 5 (T(0) − 1),    T'(1) = 0

The rate is R = Da c exp(25 − 25 / T). The branch has two folds, but it is at two Hopf points that
it loses and regains its stability.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx


def equations(x: Any, c: Any, T: Any, Da: float) -> list[Any]:
    rate = Da * c * np.exp(25 - 25 / T)
    return [
        c.diff(2) / 5 - c.diff() - rate - c.dt(),
        T.diff(2) / 5 - T.diff() + rate / 2 - 2.5 * (T - 1) - T.dt(),
    ]


reactor = fx.BVP(
    equations,
    bc=lambda c, T: [g for f in (c, T) for g in (f.diff()(0) - 5 * (f(0) - 1), f.diff()(1))],
    domain=(0, 1),
    parameters={"Da": 0.15},
)


def main(output: Path) -> None:
    diagram = fx.trace(reactor, "Da", (0.12, 0.22), samples=3)
    print(diagram)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    diagram.plot(left, measure=lambda s: s["T"](1), label="outlet temperature")
    left.set(title="Stable (solid) and unstable (dashed)")
    diagram.branches[0].plot(right, unknown="T").set(title="The temperature along the tube")
    figure.savefig(output / "stability-diagram.png", dpi=150)


if __name__ == "__main__":
    main(Path())
