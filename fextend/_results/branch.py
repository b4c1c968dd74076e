"""One curve of solutions."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np

from fextend._plots.diagram import plot_branch
from fextend._results.solution import Solution, profiles
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PROFILES = 40
# A branch that blows up is out of view while it is this near its end, as a share of its range.
ASYMPTOTE = 0.01
# So it is while it is this many times as large as over this share of the parameter's travel.
HUGE, MOSTLY = 20.0, 0.8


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


# A branch that ends in one of these ways goes on.
LOOSE_ENDS = BranchEnd.LOST_RESOLUTION, BranchEnd.STALLED, BranchEnd.UNFINISHED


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
        visible = np.flatnonzero(in_view(self))
        chosen = np.union1d(visible[:: math.ceil(len(visible) / MOST_PROFILES)], visible[-1])
        functions = [self[int(k)][unknown] for k in chosen]
        return plot_branch(ax, *profiles(functions), self.values[chosen], self.parameter)

    def __repr__(self) -> str:
        values = self.values
        return (
            f"<Branch of {len(self)} solution(s), {self.parameter} between {values.min():.7g} and "
            f"{values.max():.7g}: {describe_ends(self)}>"
        )


def describe_ends(branch: Branch) -> str:
    """Return why a branch ends, in a few words."""
    return "closed loop" if branch.closed else ", ".join(e.replace("_", " ") for e in branch.ends)


def in_view(branch: Branch) -> Array:
    """Return which points of a branch the axes should make room for."""
    values = branch.values
    keep = np.ones(len(values), bool)
    if BranchEnd.BLOW_UP not in branch.ends or len(values) < 2:
        return keep
    sizes = np.array([np.abs(solution._curves.series).max() for solution in branch])
    rising = np.argsort(sizes)
    covered = np.cumsum(np.abs(np.gradient(values))[rising])
    huge = sizes > HUGE * sizes[rising[covered.searchsorted(MOSTLY * covered[-1])]]
    for end, order in zip(branch.ends, (1, -1), strict=True):
        if end is BranchEnd.BLOW_UP:
            near = huge | (np.abs(values - values[::order][0]) < ASYMPTOTE * np.ptp(values))
            keep &= ~np.logical_and.accumulate(near[::order])[::order]
    return keep if keep.any() else ~keep
