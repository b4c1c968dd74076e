"""FTrig: the 42 minima and 143 stationary points of a least-squares problem.

    r(x, y) = (a·s(x + y), a·c(x − y), a + (x² + y²)/100),    a = 10,

where s(t) = t ∏(1 − t²/(kπ)²) and c(t) = ∏(1 − t²/((k − ½)π)²), for k = 1, 2, 3, are the
product expansions of the sine and cosine, cut short.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import core_solvers as cs

SINE_ZEROS = [k * np.pi for k in (1, 2, 3)]
COSINE_ZEROS = [(k - 0.5) * np.pi for k in (1, 2, 3)]


def product(t: Any, zeros: list[float], value: Any, slope: Any) -> tuple[Any, Any]:
    """Multiply a value by each 1 − (t/zero)², and carry its slope along."""
    for zero in zeros:
        factor = 1 - (t / zero) ** 2
        value, slope = value * factor, slope * factor - 2 * value * t / zero**2
    return value, slope


def residual(point: Any, a: float = 10.0) -> NDArray[Any]:
    x, y = point
    sine, cosine = product(x + y, SINE_ZEROS, x + y, 1)[0], product(x - y, COSINE_ZEROS, 1, 0)[0]
    return np.array([a * sine, a * cosine, a + (x**2 + y**2) / 100])


def jacobian(point: Any, a: float = 10.0) -> NDArray[Any]:
    x, y = point
    sine, cosine = product(x + y, SINE_ZEROS, x + y, 1)[1], product(x - y, COSINE_ZEROS, 1, 0)[1]
    return np.array([[a * sine, a * sine], [a * cosine, -a * cosine], [x / 50, y / 50]])


def gradient_norms(history: Any) -> list[float]:
    return [float(np.linalg.norm(residual(step.x) @ jacobian(step.x))) for step in history]


def draw_points(found: dict[str, cs.Points[cs.Point]], path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
    grid = np.meshgrid(*[np.linspace(-10, 10, 300)] * 2)
    log_cost = np.log10(np.sum(residual(grid) ** 2, axis=0) / 2)
    for ax, method in zip(axes, ["good", "newton"], strict=True):
        ax.contourf(
            *grid, log_cost, np.linspace(1.7, 3.5, 10), cmap="Greys", extend="max", alpha=0.4
        )
        for kind, marker in zip(cs.Kind, "ox^", strict=True):
            if points := [point.x for point in found[method] if point.kind == kind]:
                ax.plot(*np.transpose(points), marker, ms=5, label=f"{kind} ({len(points)})")
        ax.set(title=f'method="{method}"', xlabel="x", ylabel="y", aspect="equal")
        ax.legend(loc="upper left", fontsize="small")
    figure.savefig(path)


def draw_convergence(found: dict[str, cs.Points[cs.Point]], path: Path) -> None:
    figure, axes = plt.subplots(3, 1, figsize=(8, 7), sharex=True, layout="constrained")
    for ax, (method, points) in zip(axes, found.items(), strict=True):
        for point in points:
            ax.semilogy(gradient_norms(point.history), lw=0.8)
        title = f"{method}: {len(points)} points, each from (1, 3)"
        ax.set(title=title, ylabel="‖∇f‖", xscale="symlog", xlim=(0, None), ylim=(1e-15, 1e15))
    axes[-1].set_xlabel("iteration")
    figure.savefig(path)


def draw_epsilon_sweep(path: Path) -> None:
    """Deflate the end of each run, converged or not, as the paper does for this figure."""

    def linearize(x: Any, r: Any) -> cs.Linearization:
        return cs.DenseLinearization(jacobian(x), r)

    figure, axes = plt.subplots(2, 3, figsize=(10, 6), sharey=True, layout="constrained")
    print(f"\n{'method':8}{'epsilon':>8}  largest |grad f| at the ends of 7 runs")
    for row, method in zip(axes, ["good", "bad"], strict=True):
        for ax, epsilon in zip(row, [0, 0.01, 0.1], strict=True):
            settings, ends, worst = cs.Settings(method, epsilon), np.empty((0, 2)), 0.0
            for index in range(7):
                start = np.array([1.0, 3.0])
                run = cs.iterate(residual, linearize, start, settings, cs.Deflation(ends))
                ends, norms = np.vstack([ends, run.x]), gradient_norms(run.history)
                worst = max(worst, norms[-1])
                ax.semilogy(norms, f"C{index}", lw=0.6)
                for k, step in enumerate(run.history[1:]):
                    if not step.deflated:
                        ax.semilogy([k, k + 1], norms[k : k + 2], f"C{index}", lw=2)
            ax.set(title=f"{method}, ε = {epsilon}", xlabel="iteration")
            print(f"{method:8}{epsilon:8}  {worst:.0e}")
        row[0].set_ylabel("‖∇f‖ (bold where undeflated)")
    figure.savefig(path)


def main(output: Path) -> None:
    searched: dict[str, cs.Points[cs.Point]] = {}
    plain: dict[str, cs.Points[cs.Point]] = {}
    print(f"{'method':8}{'starts':8}  minima saddles  maxima  last find in run  evaluations")
    for method in ["good", "bad", "newton"]:
        find: Any = cs.find_stationary_points if method == "newton" else cs.find_minima
        for starts, found in [("varied", searched), ("(1, 3)", plain)]:
            points = find(residual, [1, 3], jacobian, method=method, restarts=found is searched)
            found[method], kinds = points, Counter(point.kind for point in points)
            counts = "".join(f"{kinds[kind]:8}" for kind in cs.Kind)
            last, effort = max(p.run for p in points), sum(p.nfev for p in points)
            print(f"{method:8}{starts:8}{counts}{last:18}{effort:13}")
    draw_points(searched, output / "ftrig-points.png")
    draw_convergence(plain, output / "ftrig-convergence.png")
    draw_epsilon_sweep(output / "ftrig-epsilon.png")


if __name__ == "__main__":
    main(Path())
