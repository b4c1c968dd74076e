"""What every plot shares: axes, colours, legends and plain labels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# With more entries than this, a legend would hide the curves, so a colour bar takes its place.
MOST_IN_LEGEND = 10
# Longer lists of names do not fit along an axis.
LONGEST_LIST = 40
STYLES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=size, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one Matplotlib Axes, as from plt.subplots(), not {type(ax).__name__}."
        )
    return ax


def plain(text: str) -> str:
    """Return a label that Matplotlib neither reads as mathematics nor drops from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def colours(count: int) -> list[Any]:
    """Return distinct colours: the style's own while they last, and then a graded map."""
    import matplotlib as mpl

    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count <= min(len(cycle), MOST_IN_LEGEND):
        return list(cycle[:count])
    return [tuple(colour) for colour in mpl.colormaps["turbo"](np.linspace(0.04, 0.96, count))]


def legend(ax: Axes, extra: Iterable[Line2D] = (), beside: bool | None = None) -> None:
    """List what is labelled, and ``extra``; by default beside the axes if the list is long."""
    handles = [*ax.get_legend_handles_labels()[0], *extra]
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "loc": "best"}
    if len(handles) > 3 if beside is None else beside:
        columns = math.ceil(len(handles) / 20)
        options |= {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "ncols": columns}
    if handles:
        ax.legend(handles=handles, **options)


def index_bar(ax: Axes, palette: Sequence[Any], label: str) -> None:
    """Add a colour bar that numbers the colours from 0."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm, ListedColormap
    from matplotlib.ticker import MaxNLocator

    norm = BoundaryNorm(np.arange(len(palette) + 1) - 0.5, len(palette))
    scale = ScalarMappable(norm, ListedColormap(list(palette)))
    bar = ax.figure.colorbar(scale, ax=ax, label=label, ticks=MaxNLocator(integer=True))
    bar.minorticks_off()


def notice(ax: Axes, text: str) -> None:
    """Say in the middle of empty axes why they are empty."""
    ax.text(0.5, 0.5, plain(text), ha="center", va="center", transform=ax.transAxes)


def listed(names: Sequence[str]) -> str:
    """Return names with commas, or only the first and the last if that would be long."""
    text = ", ".join(names)
    return text if len(text) <= LONGEST_LIST or len(names) < 3 else f"{names[0]}, …, {names[-1]}"
