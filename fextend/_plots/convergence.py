"""Error and residual against the resolution."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fextend._plots import common
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(
    ax: Axes | None,
    n: Array,
    errors: Array,
    residuals: Array,
    *,
    converged: Array,
    subject: str,
    law: tuple[Array, Array, str] | None,
    plateau: float | None,
    is_algebraic: bool,
) -> Axes:
    """Draw errors on the scales that make their decay a straight line.

    ``law`` is the fitted curve and its label.
    """
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

    ax = common.axes(ax)
    (line,) = ax.plot(n, errors, "o-", markersize=4, label=common.plain(subject))
    colour = line.get_color()
    ax.plot(n, residuals, "s--", markersize=3, linewidth=1, label="relative residual")
    if not converged.all():
        lost = ~converged
        ax.plot(n[lost], errors[lost], "o", color=colour, mfc="white", label="fit only")
    if law is not None:
        ax.plot(*law[:2], color="black", linewidth=0.8, label=law[2])
    if plateau:
        label = f"plateau: {plateau:.0e}"
        ax.axhline(plateau, color="0.5", linestyle=":", linewidth=1, label=label)
    if errors.any() or residuals.any():
        ax.set_yscale("log", nonpositive="mask")
    if is_algebraic:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(base=2))
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.tick_params(axis="x", which="minor", bottom=False)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="n (modes −n..n)", ylabel="largest error and residual")
    common.legend(ax, beside=False)
    return ax
