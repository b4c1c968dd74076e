"""One curve of solutions."""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np

from fextend._plots.diagram import plot_branch
from fextend._results.frame import DataFrame, Quantity, solution_frame
from fextend._results.solution import Solution, profiles
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PROFILES = 40
# A branch that blows up is out of view while it is this near its end, as a share of its range.
ASYMPTOTE = 0.01
# So it is while it is this many times as large as over this share of the parameter's travel.
HUGE, MOSTLY = 20.0, 0.8
# A diagram's special points: what each kind is called, and the attribute that lists them.
SPECIAL = {
    "fold": "folds",
    "branch point": "branch_points",
    "Hopf point": "hopf_points",
    "period doubling": "period_doublings",
    "torus point": "torus_points",
}


class BranchEnd(enum.StrEnum):
    """Why a branch was followed no further."""

    RANGE = "range"
    """It left the parameter's range."""
    CLOSED = "closed"
    """It came back to its start, so it is a loop."""
    BRANCH_POINT = "branch_point"
    """It ends on another branch."""
    HOPF_POINT = "hopf_point"
    """Its orbits shrink to an equilibrium."""
    PERIOD_DOUBLING = "period_doubling"
    """It ends on a branch of orbits of half the period."""
    REGION = "region"
    """It left the region that ``within`` describes."""
    INFINITE_PERIOD = "infinite_period"
    """The period of its orbits grows without bound."""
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
    _kinds: Mapping[int, str] = field(default_factory=dict)  # Of the special points, by place.

    @property
    def values(self) -> Array:
        """The parameter's value at each solution."""
        return np.array([solution.parameters[self.parameter] for solution in self._items])

    @property
    def closed(self) -> bool:
        """Whether the branch is a loop. Its last solution is then its first."""
        return self.ends[0] is BranchEnd.CLOSED

    @property
    def folds(self) -> tuple[Solution, ...]:
        """Its folds, in order along it."""
        return self._special("fold")

    @property
    def branch_points(self) -> tuple[Solution, ...]:
        """Its branch points, in order along it."""
        return self._special("branch point")

    @property
    def hopf_points(self) -> tuple[Solution, ...]:
        """Its Hopf points, in order along it."""
        return self._special("Hopf point")

    @property
    def period_doublings(self) -> tuple[Solution, ...]:
        """Its period doublings, in order along it."""
        return self._special("period doubling")

    @property
    def torus_points(self) -> tuple[Solution, ...]:
        """Its torus points, in order along it."""
        return self._special("torus point")

    def to_frame(self, /, **quantities: Quantity) -> DataFrame:
        """Return a pandas table with a row for each solution; ``point`` names the special ones.

        Each keyword gives a column's value for a solution, as in ``mid=lambda u: u(0.5)``.
        """
        return solution_frame(self, quantities, [self.parameter], {"point": self._names})

    @property
    def _names(self) -> list[str]:
        return [self._kinds.get(k, "") for k in range(len(self))]

    def _special(self, kind: str) -> tuple[Solution, ...]:
        return tuple(dict.fromkeys(self[k] for k, own in self._kinds.items() if own == kind))

    def _marked(self, special: Mapping[str, Sequence[Solution]]) -> "Branch":
        """Return the branch, knowing which of its solutions are among some special points."""
        kinds = {id(point): kind for kind, points in special.items() for point in points}
        return replace(self, _kinds={k: kinds[id(s)] for k, s in enumerate(self) if id(s) in kinds})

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


class Path(Protocol):
    """What is needed to part a branch into sheets."""

    @property
    def values(self) -> Array: ...
    @property
    def closed(self) -> bool: ...


def sheets(branches: Sequence[Path]) -> list[list[int]]:
    """Return a label for each solution of each branch, which changes where the parameter turns.

    A branch's first sheet has the branch's own number, and later sheets have new numbers.
    """
    labels, fresh = [], len(branches)
    for number, branch in enumerate(branches):
        steps = np.sign(np.diff(branch.values))
        turns = np.zeros(len(steps) + 1, int)
        turns[1:-1] = np.cumsum(steps[:-1] * steps[1:] < 0)
        turns[-1] = count = turns.max()
        if branch.closed and count and steps[0] == steps[-1]:
            turns, count = turns % count, count - 1
        labels.append(np.where(turns, fresh + turns - 1, number).tolist())
        fresh += count
    return labels


def real_quantity(function: Any, role: str) -> Callable[[Solution], float]:
    """Return the user's function of a solution, checked to give one real number."""
    if not callable(function):
        raise TypeError(
            f"{role} must be a function of a solution, such as lambda u: u.integral(), "
            f"not {function!r}."
        )

    def checked(solution: Solution) -> float:
        value = np.asarray(solution._measured(function))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise ValueError(
                f"{role} must return one real number, not {value.dtype} values of shape "
                f"{value.shape}. Choose one unknown, as in lambda s: s[0](0.5), or take abs()."
            )
        return float(value.item())

    return checked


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
