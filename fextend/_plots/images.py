"""Many functions at once: a row of colours for each, against the independent variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots.common import plain
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of the height beside its band, a colour bar leaves this share free at each end.
BAR_MARGIN = 0.04


def draw_images(
    ax: Axes,
    cells: Sequence[Axes],
    images: Sequence[tuple[Array, Array]],
    bands: Mapping[str, Array],
) -> None:
    """Draw points and rows of values in each cell, with the colour bars beside ``ax``.

    ``bands`` names groups of rows. Each has its own colour scale, which all the cells share, so a
    small unknown shows beside a large one.
    """
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    count = len(bands)
    for k, (name, rows) in enumerate(bands.items()):
        values = np.concatenate([image[rows].ravel() for _, image in images])
        norm = Normalize(values.min(), values.max())
        low, high = (-0.5, len(rows) - 0.5) if count == 1 else (k, k + 1)
        for cell, (x, image) in zip(cells, images, strict=True):
            # Colours change midway between points, and so exactly at a jump, which has two.
            edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
            y = np.linspace(low, high, len(rows) + 1)
            drawn = cell.pcolorfast(edges, y, image[rows], norm=norm)
        place = 1.02, (k + BAR_MARGIN) / count, 0.03, (1 - 2 * BAR_MARGIN) / count
        ax.figure.colorbar(drawn, cax=ax.inset_axes(place), label=plain(name))
    for cell in cells:
        if count == 1:
            cell.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        else:
            cell.set_ylim(0, count)
            cell.set_yticks(np.arange(count) + 0.5, [*map(plain, bands)])
            for border in range(1, count):
                cell.axhline(border, color="white", linewidth=2)
