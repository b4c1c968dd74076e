"""Ticks whose labels do not run together. This imports Matplotlib, so import it only to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Locator

# A short label takes this share of the room that Matplotlib allows for each.
LABEL_WIDTH = 0.8


class SpacedTicks(Locator):
    """Another locator's ticks on a horizontal axis, less those whose labels would touch.

    ``neighbour`` is where the next frame begins, in widths of this one from its left edge.
    """

    axis: Axis

    def __init__(self, ticks: Locator, neighbour: float = np.inf) -> None:
        self._ticks, self._neighbour = ticks, neighbour

    def set_axis(self, axis: Any) -> None:
        """Serve an axis."""
        super().set_axis(axis)
        self._ticks.set_axis(axis)

    def __call__(self) -> Sequence[float]:
        ticks, scale = np.asarray(self._ticks()), self.axis.get_transform()
        left, right = scale.transform(self.axis.get_view_interval())
        places = (scale.transform(ticks) - left) / (right - left)
        gap = LABEL_WIDTH / max(self.axis.get_tick_space(), 2)
        kept: list[int] = []
        for k in np.argsort(np.abs(ticks)).tolist():  # Zero has the first claim.
            others = np.append(places[kept], self._neighbour)
            if -1e-9 <= places[k] <= 1 + 1e-9 and (np.abs(others - places[k]) >= gap).all():
                kept.append(k)
        return sorted(ticks[kept].tolist())
