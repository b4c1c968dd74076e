"""The misfits of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fextend._plots.common import axes, plain
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_residuals(ax: Axes | None, x: Array, residuals: Array, variable: str, title: str) -> Axes:
    """Draw each residual as a stem."""
    ax = axes(ax)
    ax.axhline(0, color="0.6", linewidth=1)
    (points,) = ax.plot(x, residuals, "o", markersize=4)
    ax.vlines(x, 0, residuals, color=points.get_color(), linewidth=1)
    ax.set(xlabel=plain(variable), ylabel="residual", title=plain(title))
    return ax
