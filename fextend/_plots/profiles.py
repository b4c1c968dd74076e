"""Functions against the independent variable: alone, together, or side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots import common
from fextend._plots.common import MOST_IN_LEGEND, STYLES, plain
from fextend._plots.images import draw_images
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The size of one small multiple in inches, and the shares of it that its frame takes.
CELL_SIZE, CELL_FILL = (1.5, 1.2), (0.84, 0.76)
# Past this many sweeps, a line of the usual width would fill in the oscillations.
DENSE = 100


@dataclass(frozen=True)
class Layout:
    """What the profiles in one picture share.

    ``parts`` names each row of a profile. Beyond ``linear_width``, if there is one, the
    horizontal axis turns logarithmic. If there are ``bands``, named groups of rows, a profile is
    drawn as an image.
    """

    variable: str
    unknowns: Sequence[str]
    parts: Sequence[str]
    linear_width: float | None = None
    bands: Mapping[str, Array] = field(default_factory=dict)

    def scale(self, ax: Axes, neighbour: float = math.inf) -> None:
        """Set up the horizontal axis. Another begins at ``neighbour``, in widths of this one."""
        from matplotlib.ticker import MaxNLocator

        from fextend._plots.ticks import SpacedTicks

        if self.linear_width is not None and not self.bands:
            ax.set_xscale("asinh", linear_width=self.linear_width)
            ax.xaxis.set_major_locator(SpacedTicks(ax.xaxis.get_major_locator(), neighbour))
        elif math.isfinite(neighbour):
            ticks = MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
            ax.xaxis.set_major_locator(SpacedTicks(ticks, neighbour))
        ax.margins(x=0.01)

    def label(self, ax: Axes, horizontal: bool = True, vertical: bool = True) -> None:
        """Name the axes."""
        if horizontal:
            ax.set_xlabel(plain(self.variable))
        if vertical and len(self.bands) < 2:  # Several bands are named by the ticks.
            ax.set_ylabel("component" if self.bands else plain(common.listed(self.unknowns)))


@dataclass(frozen=True, eq=False)
class Profile:
    """Rows of real values at the points ``x``.

    ``caption`` tells it from others, and ``notes`` are shown when it is alone. One that
    ``is_flagged`` is named in the legend however many there are.
    """

    x: Array
    rows: Array
    caption: str = ""
    notes: Sequence[str] = ()
    is_flagged: bool = False
    is_dashed: bool = False

    @property
    def is_dense(self) -> bool:
        """Whether some row sweeps its range so often that it needs a thin line."""
        return bool((np.abs(np.diff(self.rows)).sum(axis=-1) > DENSE * np.ptp(self.rows, -1)).any())


def plot_function(ax: Axes | None, layout: Layout, profile: Profile) -> Axes:
    """Draw each part in a colour of its own."""
    ax = common.axes(ax)
    layout.scale(ax)
    layout.label(ax)
    if layout.bands:
        draw_images(ax, [ax], [(profile.x, profile.rows)], layout.bands)
        ax.set_title(plain(", ".join(profile.notes)) or ax.get_title())
        return ax
    width, style = 0.6 if profile.is_dense else None, "--" if profile.is_dashed else None
    for name, values in zip(layout.parts, profile.rows, strict=True):
        label = plain(", ".join([name, *profile.notes]))
        ax.plot(profile.x, values, label=label, linewidth=width, linestyle=style)
    if len(layout.parts) > 1 or profile.notes:
        common.legend(ax, beside=len(layout.parts) > 1)
    return ax


def plot_together(ax: Axes | None, layout: Layout, profiles: Sequence[Profile]) -> Axes:
    """Draw each profile in a colour, and each part of a system in a line style."""
    from matplotlib.lines import Line2D

    if len(profiles) == 1:
        return plot_function(ax, layout, profiles[0])
    if layout.bands:
        return plot_grid(ax, layout, profiles)
    ax = common.axes(ax)
    layout.scale(ax)
    palette, many = common.colours(len(profiles)), len(profiles) > MOST_IN_LEGEND
    styles = [STYLES[i % len(STYLES)] for i in range(len(layout.parts))]
    for profile, colour in zip(profiles, palette, strict=True):
        width = 0.7 if many or profile.is_dense else None
        own = ["--"] if profile.is_dashed and len(styles) == 1 else styles
        lines = [
            ax.plot(profile.x, values, color=colour, linestyle=style, linewidth=width)[0]
            for values, style in zip(profile.rows, own, strict=True)
        ]
        if not many or profile.is_flagged:
            lines[0].set_label(plain(profile.caption))
    key = [
        Line2D([], [], color="0.3", linestyle=style, label=plain(name))
        for name, style in zip(layout.parts, styles, strict=True)
    ]
    common.legend(ax, key if len(key) > 1 else (), beside=False if many else None)
    if many:
        common.index_bar(ax, palette, "solution")
    layout.label(ax)
    return ax


def plot_grid(ax: Axes | None, layout: Layout, profiles: Sequence[Profile]) -> Axes:
    """Fill the axes with one small inset for each profile, all on the same scales."""
    ax, cells = small_multiples(ax, layout, [profile.caption for profile in profiles])
    if layout.bands:
        draw_images(ax, cells, [(profile.x, profile.rows) for profile in profiles], layout.bands)
        return ax
    for cell, profile in zip(cells, profiles, strict=True):
        width, style = 0.6 if profile.is_dense else 1.1, "--" if profile.is_dashed else None
        for name, values in zip(layout.parts, profile.rows, strict=True):
            cell.plot(profile.x, values, linewidth=width, linestyle=style, label=plain(name))
    if len(layout.parts) > 1:
        common.legend(ax, cells[0].lines, beside=True)
    return ax


def small_multiples(
    ax: Axes | None, layout: Layout, titles: Sequence[str]
) -> tuple[Axes, list[Axes]]:
    """Return axes, and empty insets in them that share their scales."""
    count = len(titles)
    square = math.ceil(math.sqrt(count))
    across = count if count <= 3 else min(square, square + 1, key=lambda k: -count % k)
    down = math.ceil(count / across)
    size = max(CELL_SIZE[0] * across + 0.6, 6.4), max(CELL_SIZE[1] * down + 0.6, 2.4 * min(down, 2))
    ax = common.axes(ax, size)
    ax.set_axis_off()
    cells: list[Axes] = []
    height = 1 / down - (1 - CELL_FILL[1]) / max(down, 3)
    for k, title in enumerate(titles):
        row, column = divmod(k, across)
        cell = ax.inset_axes((column / across, 1 - (row + 1) / down, CELL_FILL[0] / across, height))
        cells.append(cell)
        # Sharing an axis hands on its ticks, but not the transform of its scale.
        layout.scale(cell, 1 / CELL_FILL[0] if across > 1 else math.inf)
        if k:
            cell.sharex(cells[0])
            cell.sharey(cells[0])
        lowest = k + across >= count
        cell.set_title(plain(title), fontsize="small", pad=2)
        cell.tick_params(labelsize="small", labelleft=not column, labelbottom=lowest, length=2)
        cell.margins(x=0.01)
        cell.xaxis.offsetText.set_visible(lowest)
        cell.yaxis.offsetText.set_visible(not column)
        layout.label(cell, horizontal=lowest, vertical=not column)
    return ax, cells


def plot_nothing(ax: Axes | None, reason: str) -> Axes:
    """Return empty axes that say why they are empty."""
    ax = common.axes(ax)
    common.notice(ax, reason)
    return ax
