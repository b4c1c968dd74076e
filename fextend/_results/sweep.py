"""The solutions at every point of a grid of parameters."""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fextend._plots.profiles import plot_nothing
from fextend._plots.sweep import Series, plot_counts, plot_series
from fextend._results.branch import real_quantity
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.orbit import Orbit, Orbits
from fextend._results.ordinate import default_ordinate
from fextend._results.solution import Solution
from fextend._results.solutions import SearchReport, Solutions, StopReason
from fextend._results.summary import measure_columns, verdict_columns
from fextend._results.table import Column, Table
from fextend._types import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer table is printed as so many of its first and last rows.
MOST_PRINTED, AT_EACH_END = 40, 10
# A number stands for a value of the grid if it agrees to this share, or is rounding error.
SAME_VALUE = 1e-12
_CONCLUSIVE = {
    *(StopReason.SATURATED, StopReason.UNIQUE, StopReason.NONE_FOUND, StopReason.MAX_SOLUTIONS)
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Sequence[Solution]):
    """A sequence of solutions in the order of a grid. It prints as a table.

    Each has its ``parameters``, and a ``branch`` label that stays with its sheet from fold to fold.
    A slice is a ``Sweep`` too, with the attributes of the whole.

    Attributes
    ----------
    grid : mapping
        The values of each parameter, as they were given.
    counts : ndarray
        The number of solutions at each point, with an axis for each parameter.
    stop_reasons : ndarray of StopReason
        How complete each of those counts is.
    stop_reason : StopReason
        The gravest of them.
    message : str
        The same in words, with the points that have no solution and the open ends.
    """

    _items: tuple[Solution, ...]
    _places: tuple[int, ...]  # Of each solution, in the flattened grid.
    grid: Mapping[str, tuple[Any, ...]]
    counts: Array
    stop_reasons: Array
    stop_reason: StopReason
    message: str

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Sweep": ...
    def __getitem__(self, index: int | slice) -> "Solution | Sweep":
        if isinstance(index, slice):
            items = self._items[index]
            note = f"A selection of {len(items)} from {len(self)}. " * (len(items) < len(self))
            return replace(
                self, _items=items, _places=self._places[index], message=note + self.message
            )
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"Choose a row by its number, not by {index!r}. For the solutions at a point, use "
                "at(); for a column, use to_frame()."
            )
        try:
            return self._items[index]
        except IndexError:
            raise IndexError(f"There is no row number {index}. {self.message}") from None

    def at(self, /, **point: Any) -> Solutions:
        """Return the solutions at one point of the grid, as in ``rows.at(s=2, m=0.5)``."""
        needed = {name for name, values in self.grid.items() if len(values) > 1}
        if not needed <= point.keys() <= self.grid.keys():
            raise TypeError(
                f"Give one value for each of {', '.join(self.grid)}, not for "
                f"{', '.join(point) or 'none'}."
            )
        index = tuple(self._index(name, point.get(name, v[0])) for name, v in self.grid.items())
        place = int(np.ravel_multi_index(index, self.counts.shape))
        items = tuple(s for s, own in zip(self, self._places, strict=True) if own == place)
        reason, only = self.stop_reasons[index], {k: v[0] for k, v in self.grid.items()}
        message = (
            f"{len(items) or 'No'} solution{'s' * (len(items) > 1)} at {described(point or only)}."
        )
        if reason not in _CONCLUSIVE:
            message += f" The sweep is incomplete there ({reason}), so there may be more."
        cls: Any = Orbits if self and isinstance(self[0], Orbit) else Solutions
        found: Solutions = cls(
            _items=items, stop_reason=reason, message=message, search=SearchReport()
        )
        return found

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table: the parameters, ``branch``, the quantities and the errors.

        Each keyword names a column and gives a function of a solution, as in
        ``skin=lambda f: f.diff(2)(0)``. With none, the columns are those that are printed.
        """
        return solution_frame(self, quantities, [*self.grid], {"branch": [s.branch for s in self]})

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: Callable[[Solution], float] | None = None,
        label: str | None = None,
        against: str | None = None,
    ) -> "Axes":
        """Draw a curve for each branch or, for two parameters, map the number of solutions.

        With a ``measure`` or ``against``, or if that number never changes, it is curves.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.
        measure
            Gives the real number to plot for a solution. By default, one that parts the branches.
        label
            The name of the measure, for the vertical axis.
        against
            The parameter along the horizontal axis. By default, that with the most values.
        """
        varied = [name for name, values in self.grid.items() if len(values) > 1] or [*self.grid]
        is_even = bool(self) and np.ptp(self.counts) == 0
        if len(varied) == 2 and measure is None and against is None and not is_even:
            shape = [len(self.grid[name]) for name in varied]
            is_open = np.array([r not in _CONCLUSIVE for r in self.stop_reasons.flat])
            axes = {name: self._coordinates(name) for name in varied}
            return plot_counts(ax, self.counts.reshape(shape), is_open.reshape(shape), axes)
        if against is None:
            against = max(varied[::-1], key=lambda k: (_is_real(self.grid[k]), len(self.grid[k])))
        if not isinstance(against, str) or against not in self.grid:
            raise ValueError(f"against must be one of {', '.join(self.grid)}, not {against!r}.")
        if not self:
            return plot_nothing(ax, "No solution found")
        x, ticks = self._coordinates(against)
        curves = self._curves(against, [name for name in varied if name != against])
        own_label = getattr(measure, "__name__", "measure").replace("<lambda>", "measure")
        if measure is None:
            # Only the branches at the same values of the other parameters need be kept apart.
            keys = [held for held, _ in curves]
            fullest = max(keys[::-1], key=keys.count)
            rows = [each for (held, _), each in curves.items() if held == fullest]
            along = [[*each.values()] for each in rows], [x[[*each]] for each in rows]
            own_label, measure = default_ordinate(*along)
        height, order, series = real_quantity(measure, "measure"), np.argsort(x).tolist(), []
        for (held, branch), each in curves.items():
            y = np.array([height(each[k]) if k in each else math.nan for k in order])
            unstable = np.array([k in each and bool(each[k].unstable) for k in order])
            series.append(Series(x[order], y, unstable, held, branch))
        return plot_series(ax, series, (against, own_label if label is None else label), ticks)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _index(self, name: str, value: Any) -> int:
        values = self.grid[name]
        if _is_real(values) and isinstance(value, numbers.Real):
            gaps = np.abs(np.array(values) - float(value))
            if gaps.min() <= max(SAME_VALUE * abs(float(value)), 4 * EPSILON * gaps.max()):
                return int(gaps.argmin())
            hint = f"The nearest is {values[gaps.argmin()]!r}."
        else:
            for k, own in enumerate(values):
                if own is value or np.array_equal(own, value):
                    return k
            hint = f"See .grid[{name!r}]."
        raise ValueError(f"{name} = {value!r} is not on the grid. {hint}")

    def _coordinates(self, name: str) -> tuple[Array, list[str] | None]:
        """Return where a parameter's values stand on an axis, and their names if not numbers."""
        if _is_real(values := self.grid[name]):
            return np.array(values, float), None
        return np.arange(len(values), dtype=float), [*map(_cell, values)]

    def _curves(
        self, against: str, others: Sequence[str]
    ) -> dict[tuple[str, int], dict[int, Solution]]:
        """Return the solutions by the other parameters and branch, and then by rising value."""
        indices = dict(
            zip(self.grid, np.unravel_index(self._places, self.counts.shape), strict=True)
        )
        curves: dict[tuple[str, int], dict[int, Solution]] = defaultdict(dict)
        x = self._coordinates(against)[0]
        for k in np.lexsort(
            [x[indices[against]], *(indices[name] for name in others[::-1])]
        ).tolist():
            held = described({name: self.grid[name][indices[name][k]] for name in others})
            curves[held, self[k].branch or 0][int(indices[against][k])] = self[k]
        return curves

    def _table(self) -> Table:
        count = len(self)
        shown = [*range(count)]
        if count > MOST_PRINTED:
            shown = shown[:AT_EACH_END] + shown[-AT_EACH_END:]
        rows = [self[k] for k in shown]
        columns = [
            Column("#", [*map(str, shown)]),
            *(Column(name, [_cell(s.parameters[name]) for s in rows]) for name in self.grid),
            Column("branch", [str(s.branch) for s in rows]),
            *measure_columns(rows),
            *verdict_columns(rows),
        ]
        if count > MOST_PRINTED:
            columns = [
                replace(c, cells=[*c.cells[:AT_EACH_END], "...", *c.cells[AT_EACH_END:]])
                for c in columns
                if any(c.cells)
            ]
        return Table(columns, self.message)


def described(point: Mapping[str, Any]) -> str:
    """Return the values of some parameters in words."""
    return ", ".join(f"{name} = {_cell(value)}" for name, value in point.items())


def _cell(value: Any) -> str:
    if isinstance(value, float | complex):
        return f"{value:.10g}"
    text = " ".join(str(getattr(value, "__name__", value)).split())
    return text if len(text) <= 30 else text[:27] + "..."


def _is_real(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)
