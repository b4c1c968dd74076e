"""All that one search found, and what it did."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, overload

from fextend._plots.history import plot_history
from fextend._plots.profiles import plot_grid, plot_nothing, plot_together
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.function import profiles
from fextend._results.solution import Solution
from fextend._results.summary import columns
from fextend._results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AccuracyWarning(UserWarning):
    """A solution is returned that does not meet the tolerance."""


class StopReason(enum.StrEnum):
    """Why a search ended."""

    SATURATED = "saturated"
    """New starts kept returning to the known solutions. This is evidence, not proof."""
    UNIQUE = "unique"
    """The problem is linear and regular, so it has no other solution."""
    NONE_FOUND = "none_found"
    """No start led to a solution."""
    MAX_SOLUTIONS = "max_solutions"
    """As many were found as were asked for."""
    MORE_REMAIN = "more_remain"
    """The solutions look like an endless sequence, of which the simplest are listed."""
    NOT_ISOLATED = "not_isolated"
    """Solutions form a continuum, so a condition is missing."""
    UNRESOLVED = "unresolved"
    """A likely solution could not be resolved."""
    WORK_LIMIT = "work_limit"
    """With no time limit given, the search reached its own limit of a few minutes' work."""
    TIME_LIMIT = "time_limit"
    """The time limit passed."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""


@dataclass(frozen=True, kw_only=True)
class SearchReport:
    """What a search did and saw.

    Attributes
    ----------
    runs, steps : int
        How many starts were tried, and how many Gauss–Newton steps they took.
    seconds : float
        The time taken.
    hits : tuple of int
        How many runs led to each solution.
    chance_of_more : float
        The Good–Turing estimate from ``hits`` that one more run would reach a new solution. It is
        not the chance that a solution is missing: it cannot see what no start reaches.
    discarded : int
        Candidates that proved to be no solution.
    best_residual, worst_x : float
        If no solution was found, the least relative residual reached and where it was largest.
        NaN if there is none.
    histories : tuple of tuples
        For each solution, the scaled residual at each step of the run that found it.
    """

    runs: int = 0
    steps: int = 0
    seconds: float = 0.0
    hits: tuple[int, ...] = ()
    chance_of_more: float = 1.0
    discarded: int = 0
    best_residual: float = float("nan")
    worst_x: float = float("nan")
    histories: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solutions(Sequence[Solution]):
    """A sequence of solutions: those from guesses first, then the others from the simplest up.

    It prints as a table. A slice of it is a ``Solutions`` too.

    Attributes
    ----------
    stop_reason : StopReason
        Why the search ended.
    message : str
        The same in words, with advice.
    search : SearchReport
        What the search did and saw.
    """

    _items: tuple[Solution, ...]
    stop_reason: StopReason
    message: str
    search: SearchReport

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Solutions": ...
    def __getitem__(self, index: int | slice) -> "Solution | Solutions":
        if isinstance(index, slice):
            return self._part(index)
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"Choose a solution by its number, not by {index!r}. For one unknown of a "
                "solution, write solutions[0][name]."
            )
        try:
            return self._items[index]
        except IndexError:
            raise IndexError(f"There is no solution number {index}. {self.message}") from None

    def plot(self, ax: "Axes | None" = None, *, unknown: int | str | None = None) -> "Axes":
        """Draw the solutions together, and return the axes. ``unknown`` picks one of a system."""
        if not self:
            return plot_nothing(ax, "No solution found")
        return plot_together(ax, *profiles(self._of(unknown)))

    def plot_grid(self, ax: "Axes | None" = None, *, unknown: int | str | None = None) -> "Axes":
        """Draw each solution in its own small frame, and return the axes that holds them.

        The frames share their scales, and are the ``child_axes`` of the result.
        """
        if not self:
            return plot_nothing(ax, "No solution found")
        return plot_grid(ax, *profiles(self._of(unknown)))

    def plot_history(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the residual along the run that found each solution, and return the axes."""
        captions = [solution._caption(k) for k, solution in enumerate(self)]
        return plot_history(ax, self.search.histories, captions)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table with a row for each solution.

        Each keyword names a column and gives a function of a solution, as in
        ``skin=lambda f: f.diff(2)(0)``. With none, the columns are those that are printed.
        """
        return solution_frame(self, quantities)

    def __repr__(self) -> str:
        return Table(columns(self), self.message).text()

    def _repr_html_(self) -> str:
        return Table(columns(self), self.message).html()

    def _of(self, unknown: int | str | None) -> list[Solution]:
        return [solution if unknown is None else solution[unknown] for solution in self]

    def _part(self, index: slice) -> "Solutions":
        items, search = self._items[index], self.search
        note = f"A selection of {len(items)} from {len(self)}. " * (len(items) < len(self))
        search = replace(search, hits=search.hits[index], histories=search.histories[index])
        return replace(self, _items=items, message=note + self.message, search=search)
