"""A sweep as curves against one parameter, or as a map of the number of solutions over two."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fextend._plots.common import MOST_IN_LEGEND, axes, colours, index_bar, legend, plain
from fextend._plots.diagram import LOGARITHMIC
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many values, each is marked.
MOST_MARKED = 30
MARKERS = "os^Dv"


class Series(NamedTuple):
    """One branch at the ``held`` values of the other parameters. It is NaN where it is absent."""

    x: Array
    y: Array
    unstable: Array
    held: str
    branch: int


def plot_series(
    ax: Axes | None, series: Sequence[Series], labels: tuple[str, str], ticks: list[str] | None
) -> Axes:
    """Draw each curve, dashed where it is unstable.

    Colours tell the other parameters' values apart if there are any, and else the branches.
    """
    ax = axes(ax)
    names = [each.held or f"branch {each.branch}" for each in series]
    if not series[0].held:
        names_in_order = [f"branch {k}" for k in sorted(each.branch for each in series)]
    else:
        names_in_order = [*dict.fromkeys(names)]
    palette = dict(zip(names_in_order, colours(len(names_in_order)), strict=True))
    listed = {*names_in_order[:: -(-len(palette) // MOST_IN_LEGEND)]} if len(palette) > 1 else set()
    for name, (x, y, unstable, _, branch) in sorted(
        zip(names, series, strict=True),
        key=lambda pair: (names_in_order.index(pair[0]), pair[1].branch),
    ):
        colour, label = palette[name], plain(name) if name in listed else None
        listed.discard(name)
        is_dashed = np.convolve(unstable, np.ones(3))[1:-1] > 0
        if ticks is None:
            solid, dashed = np.where(unstable, np.nan, y), np.where(is_dashed, y, np.nan)
            ax.plot(x, solid, color=colour, label=label)
            if unstable.any():
                ax.plot(x, dashed, color=colour, linestyle="--")
        # A value with no neighbour on its curve would not show as a line.
        is_alone = np.convolve(np.isfinite(y), np.ones(3))[1:-1] < 2
        is_marked = is_alone | (len(x) <= MOST_MARKED) | (ticks is not None)
        style = {"ls": "", "marker": MARKERS[branch % len(MARKERS)], "ms": 4, "color": colour}
        ax.plot(x[is_marked & ~unstable], y[is_marked & ~unstable], **style, label=ticks and label)
        ax.plot(x[is_marked & unstable], y[is_marked & unstable], **style, markerfacecolor="white")
    ax.update_datalim([(value, 0) for value in series[0].x[[0, -1]]], updatey=False)
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    _scale(ax, "x", series[0].x, ticks)
    ax.autoscale_view()
    legend(ax)
    return ax


def plot_counts(
    ax: Axes | None,
    counts: Array,
    is_open: Array,
    coordinates: Mapping[str, tuple[Array, list[str] | None]],
) -> Axes:
    """Draw a cell for each point, coloured by its count, and cross those that may be too low."""
    import matplotlib as mpl
    from matplotlib.colors import ListedColormap

    ax, edges, places, orders = axes(ax), [], [], []
    for side, (name, (values, ticks)) in zip("xy", coordinates.items(), strict=True):
        x, order = np.unique(values, return_index=True)
        is_logarithmic = _scale(ax, side, x, ticks)
        s = np.log(x) if is_logarithmic else x
        # The cells stop at the outer values, since nothing is known beyond them.
        s = (
            np.concatenate([s[:1], (s[1:] + s[:-1]) / 2, s[-1:]])
            if len(s) > 1 and ticks is None
            else np.append(s - 0.5, s[-1] + 0.5)
        )
        edges.append(np.exp(s) if is_logarithmic else s)
        places.append(x)
        orders.append(order)
        ax.set(**{f"{side}label": plain(name)})
    counts, is_open = counts[np.ix_(*orders)], is_open[np.ix_(*orders)]
    most = max(int(counts.max()), 1)
    palette = ["0.92", *map(tuple, mpl.colormaps["viridis_r"](np.linspace(0.1, 0.9, most)))]
    ax.pcolormesh(*edges, counts.T, cmap=ListedColormap(palette), vmin=-0.5, vmax=most + 0.5)
    index_bar(ax, palette, "number of solutions")
    if max(counts.shape) <= MOST_MARKED:
        ax.plot(*(each.ravel() for each in np.meshgrid(*places)), ".", color="0.5", markersize=2)
    if is_open.any():
        i, j = np.nonzero(is_open)
        ax.plot(places[0][i], places[1][j], "kx", markersize=4, label="there may be more")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _scale(ax: Axes, side: str, values: Array, ticks: list[str] | None) -> bool:
    """Set an axis for some rising values, and return whether it is logarithmic."""
    if ticks is not None:
        getattr(ax, f"set_{side}ticks")(range(len(ticks)), [*map(plain, ticks)])
        return False
    # Values that are even by difference are best shown so, however small the first is.
    is_by_ratio = (
        0 < LOGARITHMIC / 10 * values[0] < values[-1] and np.median(values) < values[-1] / 4
    )
    if is_by_ratio:
        ax.set(**{f"{side}scale": "log"})
    elif getattr(ax, f"get_{side}scale")() == "linear":
        ax.locator_params(axis="x" if side == "x" else "y", nbins=6)
    return bool(is_by_ratio)
