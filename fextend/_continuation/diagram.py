"""The branches of solutions over a range of one parameter."""

import enum
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from fextend._continuation.tables import describe_ends, tables
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions, StopReason
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fextend._statement.bvp import BVP


class BranchEnd(enum.StrEnum):
    """Why a branch was followed no further."""

    RANGE = "range"
    """It left the parameter's range."""
    CLOSED = "closed"
    """It came back to its start, so it is a loop."""
    BRANCH_POINT = "branch_point"
    """It ends on another branch."""
    BLOW_UP = "blow_up"
    """The solution grows without bound."""
    LOST_RESOLUTION = "lost_resolution"
    """The solution could no longer be resolved."""
    STALLED = "stalled"
    """No step, however short, led to a solution."""
    NOT_ISOLATED = "not_isolated"
    """The solutions form a continuum at one value of the parameter."""
    UNFINISHED = "unfinished"
    """A limit on time or work, or Ctrl-C, cut it short."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Branch(Sequence[Solution]):
    """A curve of solutions: a sequence of them, in order along it.

    Attributes
    ----------
    parameter : str
        The name of the parameter that varies.
    ends : tuple of BranchEnd
        Why the branch stops at its first solution, and at its last.
    """

    parameter: str
    ends: tuple[BranchEnd, BranchEnd]
    _items: tuple[Solution, ...]

    @property
    def values(self) -> Array:
        """The parameter's value at each solution."""
        return np.array([solution.parameters[self.parameter] for solution in self._items])

    @property
    def closed(self) -> bool:
        """Whether the branch is a loop. Its last solution is then its first."""
        return self.ends[0] is BranchEnd.CLOSED

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        return self._items[index]

    def plot(self, ax: "Axes | None" = None, *, unknown: int | str = 0) -> "Axes":
        """Draw one unknown's profiles along the branch, coloured by the parameter.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.
        unknown
            Its position or name. Of a complex unknown, the modulus is drawn.
        """
        from fextend._plots.diagram import plot_branch

        return plot_branch(self, ax, unknown)

    def __repr__(self) -> str:
        values = self.values
        return (
            f"<Branch of {len(self)} solution(s), {self.parameter} between {values.min():.7g} and "
            f"{values.max():.7g}: {describe_ends(self)}>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram:
    """Every branch that was found over a range of one parameter.

    Attributes
    ----------
    parameter : str
        The name of the parameter that varies.
    interval : tuple of float
        Its range, lowest value first.
    branches : tuple of Branch
        The curves of solutions.
    folds, branch_points : tuple of Solution
        Where a branch turns back, and where branches meet, in order of the parameter.
    stop_reason : StopReason
        Why the tracing ended.
    message : str
        The same in words, with advice.
    tol : float
        The relative error that was asked for.
    problem : BVP or None
        The problem that was traced. A diagram loaded from a file has none, nor has a pickled one
        if its problem cannot be pickled, as with lambdas.
    """

    parameter: str
    interval: tuple[float, float]
    branches: tuple[Branch, ...]
    folds: tuple[Solution, ...]
    branch_points: tuple[Solution, ...]
    stop_reason: StopReason
    message: str
    tol: float
    problem: "BVP | None" = None

    def at(self, value: float, *, problem: "BVP | None" = None) -> Solutions:
        """Return the solutions on all branches at one value, each refined and verified there.

        Parameters
        ----------
        value
            A value of the parameter, within the range.
        problem
            The problem that was traced. Only a diagram that has lost its own needs it.
        """
        from fextend._continuation.section import section

        return section(self, value, problem)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: Callable[[Solution], float] | None = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the branches with their folds and branch points, and return the axes.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.
        measure
            Gives the real number to plot for a solution, such as ``lambda u: u.integral()``. By
            default, the value at whichever point best keeps the branches apart.
        label
            The name of the measure, for the vertical axis.
        """
        from fextend._plots.diagram import plot_diagram

        return plot_diagram(self, ax, measure, label)

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.problem)
        except (AttributeError, TypeError, ValueError, pickle.PicklingError):
            return vars(self) | {"problem": None}
        return vars(self)

    # A copy need not lose the problem, and nothing in a diagram can change.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in tables(self))
