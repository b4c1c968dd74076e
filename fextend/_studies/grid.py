"""The grid of a sweep, and the lines of it along which solutions are followed."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# Each point holds a few kilobytes for each solution.
MOST_POINTS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Values for some parameters. A *place* numbers a point, and the last name varies fastest."""

    axes: Mapping[str, tuple[Any, ...]]

    @classmethod
    def read(cls, grid: Any, problem: Any) -> "Grid":
        """Check the user's argument."""
        if not isinstance(grid, Mapping) or not grid:
            example = next(iter(problem.parameters), "lam")
            raise TypeError(
                f"grid must be a dictionary of values for each parameter, as in {{{example!r}: "
                f"[1, 2, 3]}}, not {grid!r}."
            )
        result = cls({name: _checked_values(name, values) for name, values in grid.items()})
        if result.size > MOST_POINTS:
            raise ValueError(
                f"A grid of {result.size:,} points is past the limit of {MOST_POINTS:,}. Use fewer "
                "values, or sweep it in parts."
            )
        return result

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each parameter."""
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def stride(self, name: str) -> int:
        """Return by how much a place changes from one value of a parameter to the next."""
        return math.prod(self.shape[[*self.axes].index(name) + 1 :])

    def index(self, place: int, name: str) -> int:
        """Return which value a parameter has at a place."""
        return place // self.stride(name) % len(self.axes[name])

    def point(self, place: int) -> dict[str, Any]:
        """Return the parameters at a place."""
        return {name: values[self.index(place, name)] for name, values in self.axes.items()}

    def is_real(self, name: str) -> bool:
        """Whether a parameter's values are real numbers, so that others may lie between them."""
        return self._ranks[name][0]

    def lines(self, name: str) -> list[list[int]]:
        """Return the places of each line along one parameter, by rising value."""
        order = self.stride(name) * np.array(self._ranks[name][1])
        starts = np.arange(self.size).reshape(self.shape).take(0, [*self.axes].index(name))
        return list((starts.reshape(-1, 1) + order).tolist())

    def neighbours(self, place: int, name: str) -> Iterator[int]:
        """Yield the places with the next lower and the next higher value of one parameter."""
        _, order, ranks = self._ranks[name]
        index = self.index(place, name)
        for rank in (ranks[index] - 1, ranks[index] + 1):
            if 0 <= rank < len(order):
                yield place + (order[rank] - index) * self.stride(name)

    def distinct(self) -> tuple["Grid", list[int]]:
        """Return the grid with no number repeated, and the place there of each of our own."""
        axes, indices = {}, []
        for name, values in self.axes.items():
            keys = values if self.is_real(name) else range(len(values))
            kept = dict(zip(keys, values, strict=True))
            axes[name], position = tuple(kept.values()), {key: k for k, key in enumerate(kept)}
            indices.append([position[key] for key in keys])
        grid = Grid(axes)
        return grid, np.arange(grid.size).reshape(grid.shape)[np.ix_(*indices)].ravel().tolist()

    @cached_property
    def _ranks(self) -> dict[str, tuple[bool, list[int], list[int]]]:
        """By name: whether it is real, its indices by rising value, and the inverse of that."""
        ranks = {}
        for name, values in self.axes.items():
            is_real = all(type(value) in (int, float) for value in values)
            order = np.argsort(values) if is_real else np.arange(len(values))
            ranks[name] = is_real, order.tolist(), np.argsort(order).tolist()
        return ranks


def _checked_values(name: Any, values: Any) -> tuple[Any, ...]:
    if isinstance(values, numbers.Number) or getattr(values, "shape", None) == ():
        values = [values]
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        raise TypeError(f"The values of {name} must be a list or an array, not {values!r}.")
    items: list[Any] = []
    for value in values:
        if len(items) == MOST_POINTS:
            raise ValueError(
                f"{name} has more than the limit of {MOST_POINTS:,} values. Use fewer."
            )
        items.append(value.item() if getattr(value, "shape", None) == () else value)
        if isinstance(last := items[-1], float | complex) and not abs(last) < math.inf:
            raise ValueError(f"The values of {name} include {last}. Give finite ones.")
    if not items:
        raise ValueError(f"There are no values of {name}. Give at least one, or leave it out.")
    return tuple(items)
