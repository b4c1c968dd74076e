"""The modes of a linear problem, and the stability of a steady solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np

from fextend._plots.eigenvalues import plot_eigenvalues
from fextend._plots.profiles import plot_grid, plot_nothing, plot_together
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.function import profiles
from fextend._results.solution import Solution
from fextend._results.summary import error_columns
from fextend._results.table import Column, Table, magnitude, number, spelt
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DIGITS = 11


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Modes(Sequence[Solution]):
    """The modes of an eigenvalue problem, in order. Each has its eigenvalue among its parameters.

    It prints as a table. A slice of it is a ``Modes`` too.

    Attributes
    ----------
    name : str
        The name of the eigenvalue.
    message : str
        Which modes these are, and why if there are fewer than were asked for.
    """

    _items: tuple[Solution, ...]
    name: str
    message: str

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalue of each mode. The array is real if they all are."""
        values = np.array([mode.parameters[self.name] for mode in self])
        return values if values.imag.any() else values.real

    @property
    def errors(self) -> Array:
        """The estimated absolute error of each eigenvalue."""
        return np.array([mode.parameter_errors[self.name] for mode in self])

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Modes": ...
    def __getitem__(self, index: int | slice) -> "Solution | Modes":
        if isinstance(index, slice):
            items = self._items[index]
            note = f"A selection of {len(items)} from {len(self)}. " * (len(items) < len(self))
            return replace(self, _items=items, message=note + self.message)
        if not isinstance(index, SupportsIndex):
            raise TypeError(
                f"Choose a mode by its number, not by {index!r}. For one unknown of a mode, write "
                "modes[0][name]."
            )
        try:
            return self._items[index]
        except IndexError:
            raise IndexError(f"There is no mode number {index}. {self.message}") from None

    def plot(self, ax: "Axes | None" = None, *, unknown: int | str | None = None) -> "Axes":
        """Draw the modes together, and return the axes. ``unknown`` picks one of a system."""
        if not self:
            return plot_nothing(ax, "No mode found")
        return plot_together(ax, *profiles(self._of(unknown)))

    def plot_grid(self, ax: "Axes | None" = None, *, unknown: int | str | None = None) -> "Axes":
        """Draw each mode in its own small frame, and return the axes that holds them."""
        if not self:
            return plot_nothing(ax, "No mode found")
        return plot_grid(ax, *profiles(self._of(unknown)))

    def plot_eigenvalues(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues in the complex plane, or if real against their numbers."""
        return plot_eigenvalues(ax, self.eigenvalues, self.name)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table with a row for each mode: its eigenvalue, and the errors.

        Each keyword names one more column and gives a function of a mode, as in
        ``slope=lambda u: u.diff()(0)``.
        """
        return self._frame(quantities)

    def _frame(self, quantities: Mapping[str, Quantity], **own: Any) -> DataFrame:
        table = solution_frame(self, quantities, [self.name], {"±": self.errors, **own})
        return table.rename(columns={"±": f"{self.name} error"}).drop(columns="isolated")

    def __repr__(self) -> str:
        return Table(self._columns(), self.message).text()

    def _repr_html_(self) -> str:
        return Table(self._columns(), self.message).html()

    def _of(self, unknown: int | str | None) -> list[Solution]:
        return [mode if unknown is None else mode[unknown] for mode in self]

    def _columns(self, *more: Column) -> list[Column]:
        values, errors = self.eigenvalues, self.errors
        parts = [(name := spelt(self.name), values)]
        if np.iscomplexobj(values):
            parts = [(f"Re {name}", values.real), (f"Im {name}", values.imag)]
        return [
            Column("#", [str(k) for k in range(len(self))]),
            *(Column(heading, [*map(_cell, part, errors)]) for heading, part in parts),
            Column("±", [*map(magnitude, errors)]),
            *more,
            *error_columns(self, "mode error"),
            Column("residual", [magnitude(mode.residual) for mode in self]),
            Column("note", [", ".join(mode._flags) for mode in self], is_words=True),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stability:
    """How small perturbations exp(σt) of a steady solution grow or decay. It prints as a table.

    Attributes
    ----------
    modes : Modes
        The shapes of the leading perturbations, by falling real part of σ.
    unstable : int or None
        The number of growing modes, whether they are listed or not. None if it cannot be told.
    message : str
        The verdict in words, with what it leaves open.
    """

    modes: Modes
    unstable: int | None
    message: str
    _signs: tuple[int, ...]  # For each mode: 1 if it grows, 0 if it is neutral, −1 if it decays.

    @property
    def eigenvalues(self) -> Array:
        """The growth rates σ. The array is real if they all are."""
        return self.modes.eigenvalues

    @property
    def errors(self) -> Array:
        """The estimated absolute error of each growth rate."""
        return self.modes.errors

    @property
    def stable(self) -> bool:
        """Whether it is known that no mode grows. Some may be neutral."""
        return self.unstable == 0

    @property
    def neutral(self) -> int:
        """How many of the listed modes neither grow nor decay, to within their errors."""
        return self._signs.count(0)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the growth rates in the complex plane, and return the axes."""
        return plot_eigenvalues(ax, self.eigenvalues, self.modes.name, self._kinds)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return the modes' pandas table, with the ``kind``: growing, neutral or decaying."""
        return self.modes._frame(quantities, kind=self._kinds)

    def __repr__(self) -> str:
        return self._table.text()

    def _repr_html_(self) -> str:
        return self._table.html()

    @property
    def _kinds(self) -> list[str]:
        return [("neutral", "growing", "decaying")[sign] for sign in self._signs]

    @property
    def _table(self) -> Table:
        return Table(self.modes._columns(Column("kind", self._kinds, is_words=True)), self.message)


def _cell(value: float, error: float) -> str:
    """Show no more digits than the error leaves."""
    if not abs(value) > error:
        return "0" if error < np.inf else number(value, digits=1)
    digits = np.log10(abs(value) / error) + 1 if error else MOST_DIGITS
    return number(value, digits=int(min(digits, MOST_DIGITS)))
