"""The sets of parameters that explain some data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fextend._plots.profiles import plot_nothing, plot_together
from fextend._plots.residuals import plot_residuals
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.function import profiles
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._results.summary import measure_columns, verdict_columns
from fextend._results.table import Column, Table, number
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A local minimum of the misfit. It prints as a table of its parameters.

    Attributes
    ----------
    parameters : mapping
        The fitted values.
    covariance : ndarray
        (JᵀJ)⁻¹ times the residuals' variance, in the order of ``parameters``. It is infinite for
        a parameter that the data leave free, and if there are no more residuals than parameters.
    residuals : ndarray
        What the residual function gives here, flattened. Complex entries have two parts each.
    solution : Solution
        The solution that explains the data.
    inseparable : tuple of str
        The parameters that can change, alone or together, with no effect on the residuals.
    """

    parameters: Mapping[str, float]
    covariance: Array
    residuals: Array
    solution: Solution
    inseparable: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        """Half the sum of the squared residuals."""
        return float(self.residuals @ self.residuals) / 2

    @property
    def stderr(self) -> dict[str, float]:
        """The standard error of each parameter."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the solution, and return the axes."""
        return self.solution.plot(ax)

    def plot_residuals(self, ax: "Axes | None" = None, *, x: Any = None) -> "Axes":
        """Draw the residuals against ``x``, or else their numbers, and return the axes."""
        places = np.arange(len(self.residuals)) if x is None else np.ravel(x)
        if len(places) != len(self.residuals):
            raise ValueError(
                f"x has {len(places)} values, but there are {len(self.residuals)} residuals. Give "
                "one for each, or leave it out."
            )
        title = ", ".join(f"{k} = {self._cell(k)} ± {self._spread(k)}" for k in self.parameters)
        variable = "number" if x is None else self.solution.variable
        return plot_residuals(ax, places, self.residuals, variable, title)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return its row of ``Fits.to_frame``."""
        return _frame([self], [*self.parameters], quantities)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        columns = [
            Column("parameter", list(self.parameters), is_words=True),
            Column("value", [*map(self._cell, self.parameters)]),
            Column("±", [*map(self._spread, self.parameters)]),
        ]
        summary = f"Cost {self.cost:.6g} from {len(self.residuals)} residual(s)."
        return Table(columns, f"{summary} {self._caveat}".strip())

    def _cell(self, name: str) -> str:
        """Show two digits past the first that is uncertain, as one quotes a measurement."""
        value, error = self.parameters[name], self.stderr[name]
        is_measured = value and 0 < error < math.inf
        digits = 3 + math.floor(math.log10(abs(value) / error)) if is_measured else 7
        return number(value, digits=min(max(digits, 2), 7))

    def _spread(self, name: str) -> str:
        return number(self.stderr[name], digits=2)

    @property
    def _caveat(self) -> str:
        if len(self.residuals) < len(self.parameters):
            return (
                f"{len(self.residuals)} residual(s) cannot fix {len(self.parameters)} parameters. "
                "Return each misfit, not their sum of squares, or add data."
            )
        if not self.inseparable:
            is_exact = len(self.residuals) <= len(self.parameters)
            return "With no residual to spare, there is no standard error." * is_exact
        *others, last = self.inseparable
        if not others:
            return f"The data do not determine {last}: it has no effect on the residuals."
        return (
            f"The data cannot separate {', '.join(others)} and {last}: other values of them fit "
            "equally well. Fix one, or add data of another kind."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fits(Sequence[Fit]):
    """A sequence of fits, the best first. It prints as a table. A slice of it is a ``Fits`` too.

    Attributes
    ----------
    names : tuple of str
        The fitted parameters.
    stop_reason : StopReason
        Why the search ended.
    message : str
        The same in words, with what the fits leave open.
    """

    _items: tuple[Fit, ...]
    names: tuple[str, ...]
    stop_reason: StopReason
    message: str

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> "Fits": ...
    def __getitem__(self, index: int | slice) -> "Fit | Fits":
        if isinstance(index, slice):
            items = self._items[index]
            note = f"A selection of {len(items)} from {len(self)}. " * (len(items) < len(self))
            return replace(self, _items=items, message=note + self.message)
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"Choose a fit by its number, not by {index!r}. For a value of the best, write "
                "fits[0].parameters[name]."
            )
        try:
            return self._items[index]
        except IndexError:
            raise IndexError(f"There is no fit number {index}. {self.message}") from None

    def plot(self, ax: "Axes | None" = None, *, unknown: int | str | None = None) -> "Axes":
        """Draw each fit's solution, and return the axes. ``unknown`` picks one of a system."""
        if not self:
            return plot_nothing(ax, "No fit found")
        layout, curves = profiles(
            [fit.solution if unknown is None else fit.solution[unknown] for fit in self]
        )
        for k, fit in enumerate(self):
            values = (f"{name} = {value:.4g}" for name, value in fit.parameters.items())
            curves[k] = replace(curves[k], caption=f"{k}: {', '.join(values)}; cost {fit.cost:.2g}")
        return plot_together(ax, layout, curves)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table of the parameters, standard errors and costs.

        Each keyword adds a function of the fit's solution, as in ``Solutions.to_frame``.
        """
        return _frame(self, self.names, quantities)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        solutions = [fit.solution for fit in self]
        columns = [Column("#", [str(k) for k in range(len(self))])]
        for name in self.names:
            columns.append(Column(name, [fit._cell(name) for fit in self]))
            columns.append(Column("±", [fit._spread(name) for fit in self]))
        columns.append(Column("cost", [f"{fit.cost:.4g}" for fit in self]))
        columns += [*measure_columns(solutions)[:2], *verdict_columns(solutions)]
        return Table(columns, self.message)


def _frame(
    fits: Sequence[Fit], names: Sequence[str], quantities: Mapping[str, Quantity]
) -> DataFrame:
    own = {f"{name}_stderr": [fit.stderr[name] for fit in fits] for name in names}
    own["cost"] = [fit.cost for fit in fits]
    return solution_frame([fit.solution for fit in fits], quantities, names, own)
