"""A curve of special points in two parameters, as data, tables and a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fextend._plots.diagram import Curve, plot_locus
from fextend._results.branch import LOOSE_ENDS, Branch, in_view
from fextend._results.diagram import parameter_digits
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._results.summary import error_columns
from fextend._results.table import Column, Table, number
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LocusData(Sequence[Solution]):
    """All of a ``Locus`` that needs no solver."""

    parameters: tuple[str, str]
    interval: tuple[float, float]
    kind: str
    branch: Branch
    cusps: tuple[Solution, ...]
    stop_reason: StopReason
    message: str
    tol: float

    @property
    def values(self) -> Array:
        """The two parameters at each point: a row for each parameter."""
        return self._values(self.branch)

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table with a row for each point; ``point`` names the cusps.

        Each keyword gives a column's value for a solution, as in ``mid=lambda u: u(0.5)``.
        """
        own: dict[str, list[Any]] = {"point": self.branch._marked({"cusp": self.cusps})._names}
        if self[0].frequency is not None:
            own["frequency"] = [point.frequency for point in self]
        return solution_frame(self, quantities, self.parameters, own)

    def __len__(self) -> int:
        return len(self.branch)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        return self.branch[index]

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the curve in the plane of the parameters, mark its cusps, and return the axes.

        Parameters
        ----------
        ax
            Where to draw. Draw several loci in one to make a stability chart.
        label
            The curve's name in the legend. By default, the kind of its points.
        """
        loose = [self[k] for k in (0, -1) if self.branch.ends[k] in LOOSE_ENDS]
        marks = {"cusp": self._values(self.cusps).T, "unfinished": self._values(loose).T}
        curve = Curve(self.values[0], self.values[1], in_view(self.branch))
        name = f"{self.kind}s" if label is None else label
        return plot_locus(ax, curve, name, marks, self.parameters)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _values(self, points: Sequence[Solution]) -> Array:
        return np.array([[point.parameters[name] for point in points] for name in self.parameters])

    def _table(self) -> Table:
        first, last = (f"end: {end.replace('_', ' ')}" for end in self.branch.ends)
        rows = [(first, self[0]), *(("cusp", cusp) for cusp in self.cusps), (last, self[-1])]
        points = [point for _, point in rows]
        columns = [Column("point", [name for name, _ in rows], is_words=True)]
        columns += [Column(n, [parameter_digits(s, n) for s in points]) for n in self.parameters]
        frequencies = ["" if s.frequency is None else number(s.frequency) for s in points]
        columns += [
            Column("frequency", frequencies),
            *error_columns(points),
        ]
        low, high = self.interval
        title = f"{len(self)} {self.kind}s for {self.parameters[1]} from {low:g} to {high:g}"
        return Table(columns, self.message, title)
