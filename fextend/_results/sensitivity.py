"""The derivative of a solution by a parameter."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fextend._plots.common import plain
from fextend._results.solution import Solution
from fextend._results.table import known_digits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Solution):
    """∂u/∂p at fixed x: the solution of the linearised problem, and used like any ``Solution``.

    Attributes
    ----------
    parameter : str
        The name of p.
    parameters : mapping
        The derivative of each free parameter, and of an orbit's ``"period"``.
    parameter_errors : mapping
        The estimated absolute error of each of those.
    """

    parameter: str

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the derivative of each unknown, and return the axes."""
        ax = super().plot(ax)
        name = self._title if len(self.unknowns) == 1 else f"({self._title})"
        if ax.get_ylabel():
            ax.set_ylabel(plain(f"d{name} / d{self.parameter}"))
        return ax

    def __repr__(self) -> str:
        notes = [
            f"d{name}/d{self.parameter} = {known_digits(value, error, 10)}"
            for name, (value, error) in self._constants.items()
        ]
        notes += [f"error {self.error:.0e}", *self._flags]
        subject = f"{self._title} to {self.parameter} on {self.domain}"
        return f"<Sensitivity of {subject}: {', '.join(notes)}>"
