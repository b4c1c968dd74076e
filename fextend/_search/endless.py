"""Telling an endless sequence of solutions from a large family, and where to leave off."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.measuring import WAVENUMBER
from fextend._refine.outcome import Find
from fextend._refine.rates import Rates
from fextend._types import Array

# A measure shows a sequence when it takes this many levels, told apart at the ratio APART; or
# fewer, once the search has become costly.
LEVELS, FEWEST_LEVELS, APART = 10, 6, 1.02
# A finite family, however large, has a shortest wavelength: so the top level must be this many
# times the second. Sizes vary more, so past the sixth they must go on rising by that ratio.
WAVENUMBER_RATIO, SIZES_APART = 3.0, 1.4
# Widths are told apart at this ratio, and so many of them are a sequence.
WIDTHS_APART, WIDTH_LEVELS = 1.8, 3
# A state that bends by less than this share of its size has no width.
RESTING = 1e-6


class Rank(NamedTuple):
    """How far along a sequence a solution would be."""

    wavenumber: float = 0.0
    size: float = 0.0

    @classmethod
    def of(cls, collocation: Collocation, c: Array, scales: Array) -> "Rank":
        """Measure the coefficients ``c``."""
        wavenumber = Rates.at(collocation, c).wavenumbers.max()
        sizes, orders = collocation.sizes(c), np.array(collocation.space.orders)
        # Derivatives count up to two below the order. Integrals of like waves vary widely in size.
        for k in range(1, orders.max() - 1):
            peaks = np.abs(collocation.space.values(c, k)).max(axis=(1, 2)) * (k < orders - 1)
            scaled = peaks * (collocation.mesh.length / WAVENUMBER) ** k
            sizes[: len(orders)] = np.maximum(sizes[: len(orders)], scaled)
        return cls(float(wavenumber), float(np.max(sizes / scales)))

    def is_under(self, ceiling: "Rank") -> bool:
        """Whether neither measure is past the ceiling's."""
        return self.wavenumber <= ceiling.wavenumber and self.size <= ceiling.size


NO_CEILING = Rank(math.inf, math.inf)


def ceiling_of(ranks: Sequence[Rank], is_costly: bool) -> Rank:
    """Return the rank that keeps to the lowest levels, if the solutions look endless."""
    count = FEWEST_LEVELS if is_costly else LEVELS
    levels = _levels(rank.wavenumber for rank in ranks)
    if len(levels) >= count and levels[-1] > WAVENUMBER_RATIO * levels[1]:
        return Rank(APART * levels[:LEVELS][-1], math.inf)
    levels = _levels(rank.size for rank in ranks)
    if len(levels) >= LEVELS and len(_levels(levels[5:], SIZES_APART)) >= FEWEST_LEVELS:
        return Rank(math.inf, APART * levels[LEVELS - 1])
    return NO_CEILING


def width_levels(finds: Sequence[Find]) -> int:
    """Count the solutions on an infinite domain that are each much wider than the last."""
    widths = []
    for find in finds:
        x = find.mesh.nodes.ravel()
        sizes = find.sizes[: len(find.state.functions.series), None]
        bends = np.abs(find.state.functions.diff(2)(x) / sizes).sum(axis=0) * np.gradient(x)
        if bends.sum() * find.mesh.length > RESTING:
            widths.append(float(bends @ np.abs(x - find.mesh.centre) / bends.sum()))
    return len(_levels(widths, WIDTHS_APART))


def _levels(values: Iterable[float], ratio: float = APART) -> list[float]:
    levels: list[float] = []
    for value in sorted(values):
        if value > ratio * (levels[-1] if levels else 0):
            levels.append(value)
    return levels
