"""Phase portraits, and multipliers on the unit circle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fextend._plots import common
from fextend._plots.common import MOST_IN_LEGEND, plain
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this modulus a linear scale would shrink the unit circle to a dot.
LINEAR_REACH = 5.0


class Loop(NamedTuple):
    """A closed curve, or one point for an equilibrium."""

    x: Array
    y: Array
    caption: str
    is_stable: bool


def plot_loops(ax: Axes | None, loops: Sequence[Loop], labels: Sequence[str]) -> Axes:
    """Draw orbits solid and equilibria filled where they are stable, with the sense of motion."""
    ax = common.axes(ax)
    palette, is_many = common.colours(len(loops)), len(loops) > MOST_IN_LEGEND
    for (x, y, caption, is_stable), colour in zip(loops, palette, strict=True):
        label = None if is_many else plain(caption if len(loops) > 1 else caption.split(": ")[1])
        if len(x) == 1:
            face = colour if is_stable else "white"
            ax.plot(x, y, "o", color=colour, markerfacecolor=face, label=label, zorder=3)
            continue
        style = "-" if is_stable else "--"
        ax.plot(x, y, style, color=colour, linewidth=0.8 if is_many else None, label=label)
        k = int(np.hypot(*(np.diff(v) / (np.ptp(v) or 1) for v in (x, y))).argmax())
        head = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=head)
    if is_many:
        common.index_bar(ax, palette, "solution")
    common.legend(ax, beside=True)
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    return ax


def plot_multipliers(ax: Axes | None, sets: Sequence[Array], captions: Sequence[str]) -> Axes:
    """Draw each set of multipliers in a colour, with the unit circle."""
    ax = common.axes(ax)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 241))
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
    palette, is_many = common.colours(len(sets)), len(sets) > MOST_IN_LEGEND
    for values, caption, colour in zip(sets, captions, palette, strict=True):
        if len(values):
            label = None if is_many else plain(caption)
            ax.plot(values.real, values.imag, "o", color=colour, label=label)
    everything = np.concatenate(sets or [np.zeros(0)])
    if not len(everything):
        common.notice(ax, "No orbit, so no multipliers")
    if np.abs(everything).max(initial=0) > LINEAR_REACH:
        ax.set_xscale("symlog", linthresh=1, linscale=1)
        ax.set_yscale("symlog", linthresh=1, linscale=1)
    ax.set_aspect("equal", adjustable="box")
    if is_many:
        common.index_bar(ax, palette, "solution")
    common.legend(ax, beside=True)
    ax.set(xlabel="Re multiplier", ylabel="Im multiplier")
    return ax
