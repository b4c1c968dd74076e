"""The result of a convergence study."""

import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fextend._plots.convergence import plot_convergence
from fextend._plots.profiles import plot_nothing
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.solution import Solution
from fextend._results.table import Column, Table, magnitude, number
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Decay(enum.StrEnum):
    """How the error falls with n."""

    GEOMETRIC = "geometric"
    """Like exp(−rate · n), as for a smooth solution."""
    ALGEBRAIC = "algebraic"
    """Like n ** −rate, as for a solution with a kink or a singularity."""
    UNDETERMINED = "undetermined"
    """Too few errors lie between the unresolved range and the plateau to tell."""


@dataclass(frozen=True)
class Law:
    """A fitted decay, valid for n within ``span``."""

    decay: Decay = Decay.UNDETERMINED
    rate: float = math.nan
    intercept: float = math.nan
    span: tuple[int, int] = (0, 0)

    def __call__(self, n: Array) -> Array:
        abscissa = np.log(n) if self.decay is Decay.ALGEBRAIC else n
        return np.asarray(np.exp(self.intercept - self.rate * abscissa))

    @property
    def formula(self) -> str:
        """The law as plain text."""
        rate = f"{self.rate:.3g}"
        return f"n^-{rate}" if self.decay is Decay.ALGEBRAIC else f"exp(-{rate} n)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence:
    """One solution's error against the resolution. It prints as a table.

    Attributes
    ----------
    n : ndarray
        The resolutions, in rising order.
    errors : ndarray
        The largest absolute error of any unknown, at each resolution.
    residuals : ndarray
        The largest residual off the grid, relative to the size of its equation's terms.
    converged : ndarray of bool
        False where n is too coarse to hold this solution. The error there is that of the nearest
        fit to it, and is left out of the rate.
    plateau : float or None
        The level at which the error stops falling, if it does.
    solutions : tuple of Solution
        The solution at each resolution.
    message : str
        The findings in words.
    """

    n: Array
    errors: Array
    residuals: Array
    converged: Array
    plateau: float | None
    solutions: tuple[Solution, ...]
    message: str
    _law: Law

    @property
    def decay(self) -> Decay:
        """``"geometric"``, ``"algebraic"`` or ``"undetermined"``."""
        return self._law.decay

    @property
    def rate(self) -> float:
        """The error falls like exp(−rate · n) if geometric, n ** −rate if algebraic; else NaN."""
        return self._law.rate

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the errors, the residuals, the fitted law and the plateau, and return the axes.

        With a ``label``, or beside another study, it is one curve with one entry in the legend.
        """
        if not self.solutions:
            return plot_nothing(ax, "No resolution was finished")
        names, law = self.solutions[0].unknowns, None
        if self.decay is not Decay.UNDETERMINED:
            n = np.linspace(*self._law.span, 50)
            law = n, self._law(n), self._law.formula
        return plot_convergence(
            ax,
            self.n,
            self.errors,
            self.residuals,
            converged=self.converged,
            subject=f"error in {', '.join(names)}" if len(names) <= 3 else "error",
            label=label,
            law=law,
            plateau=self.plateau,
            is_algebraic=self.decay is Decay.ALGEBRAIC,
        )

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table with a row for each ``n``, as ``Solutions.to_frame`` does."""
        own = {"n": self.n, "error": self.errors, "residual": self.residuals}
        return solution_frame(self.solutions, quantities, own=own | {"converged": self.converged})

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        free = [
            Column(name, [number(s._constants[name][0], digits=13) for s in self.solutions])
            for name in (self.solutions[0]._constants if self.solutions else ())
        ]
        columns = [
            Column("n", [str(n) for n in self.n]),
            Column("error", [magnitude(error) for error in self.errors]),
            Column("residual", [magnitude(residual) for residual in self.residuals]),
            *free,
            Column("note", ["" if ok else "fit only" for ok in self.converged], is_words=True),
        ]
        return Table(columns, self.message)
