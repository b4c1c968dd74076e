"""What a search hands back."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar, overload

import numpy as np

from core_solvers._loop import Iterate
from core_solvers._types import Array

# A printed table shows this many points, and counts the rest.
PRINTED_ROWS = 50


class Kind(enum.StrEnum):
    """How the cost ½‖r‖² behaves around a point. A root is a minimum."""

    MINIMUM = "minimum"
    SADDLE = "saddle"
    MAXIMUM = "maximum"


class StopReason(enum.StrEnum):
    """Why a search ended. None of these proves that no other point exists."""

    NO_NEW_POINTS = "no_new_points"
    NO_NEW_GOOD_FITS = "no_new_good_fits"
    DEFLATION_STALLED = "deflation_stalled"
    CONTINUUM = "continuum"
    MAX_SOLUTIONS = "max_solutions"
    MAX_RUNS = "max_runs"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"


_EXPLANATIONS = {
    StopReason.NO_NEW_POINTS: "many starts in a row found nothing new",
    StopReason.NO_NEW_GOOD_FITS: (
        "many starts in a row found no new fit to rival the best; poorer minima remain unsought, "
        "as do other unknowns that give the same fits: raise patience to list more"
    ),
    StopReason.DEFLATION_STALLED: "a run from x0 found nothing new; restarts=True tries elsewhere",
    StopReason.CONTINUUM: "the points are not isolated; add an equation or fix an unknown",
    StopReason.MAX_SOLUTIONS: "max_solutions was reached",
    StopReason.MAX_RUNS: "max_runs was reached, so more may remain; raise it, or give bounds",
    StopReason.TIME_LIMIT: "time_limit was reached, so more may remain",
    StopReason.CALLBACK: "the callback asked to stop",
    StopReason.INTERRUPTED: "it was interrupted, so more may remain",
}


@dataclass(frozen=True, eq=False)
class Point:
    """A minimum, root or stationary point, verified on the undeflated problem.

    Attributes
    ----------
    x : ndarray
        The point.
    cost : float
        ½‖r(x)‖².
    residual : ndarray
        r(x).
    kind : Kind
        "minimum", "saddle" or "maximum".
    isolated : bool
        False if it lies on a curve or surface of such points. It then stands for all the
        non-isolated points of the same cost.
    history : tuple of Iterate
        The run that found it, with each step marked deflated or not. For Newton's method on
        stationary points, ``residual_norm`` is that of the gradient, in scaled unknowns.
    run : int
        The number of that run, from 1.
    nfev, njev, nhev : int
        Calls of the residual, Jacobian and Hessian since the point before was found, with those
        of failed runs, finite differences and verification.
    """

    x: Array
    cost: float
    residual: Array = field(repr=False)
    kind: Kind
    isolated: bool
    history: tuple[Iterate, ...] = field(repr=False)
    run: int
    nfev: int
    njev: int
    nhev: int

    def _describe(self) -> str:
        return _format(self.x)


def _format(x: Array) -> str:
    return np.array2string(x, precision=8, threshold=8, edgeitems=2, max_line_width=999)


P_co = TypeVar("P_co", bound=Point, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Points(Sequence[P_co], Generic[P_co]):
    """The points that a search found, lowest cost first; roots come in the order found.

    A sequence of `Point` that prints as a table.

    Attributes
    ----------
    stop_reason : StopReason
        Why the search ended; ``message`` says it in words.
    outcomes : mapping of str to int
        How many runs ended in each way: "new", "known", "not_converged", "rejected" (it settled,
        but not on a point of the kind wanted) or "edge" (it ran into ``bounds``).
    nfev, njev, nhev : int
        All calls of the residual, Jacobian and Hessian.
    """

    _points: tuple[P_co, ...]
    stop_reason: StopReason
    outcomes: Mapping[str, int]
    nfev: int
    njev: int
    nhev: int
    # The cost and place of the lowest end of a run, if that is below every minimum listed.
    _lower: tuple[float, Array] | None = None

    @property
    def runs(self) -> int:
        """The number of runs, successful or not."""
        return sum(self.outcomes.values())

    @property
    def x(self) -> Array:
        """The points, one in each row."""
        return np.array([point.x for point in self])

    @property
    def message(self) -> str:
        """What the search did, and why it ended."""
        message = (
            f"Found {len(self)} in {self.runs} run{'s' * (self.runs != 1)} and {self.nfev} "
            f"residual evaluations. Stopped because {_EXPLANATIONS[self.stop_reason]}."
        )
        if not all(point.isolated for point in self):
            message += " A point that is not isolated stands for all such points of its cost."
        if edge := self.outcomes.get("edge"):
            message += f" {edge} ran into the bounds, where only stationary points are reported."
        if self._lower is not None:
            cost, x = self._lower
            message += (
                f" The lowest cost met, {cost:.7g} at x = {_format(x)}, is not at a verified "
                "minimum: the cost may fall on towards a bound or infinity, or the data may not "
                "determine every unknown there."
            )
        return message

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> P_co: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[P_co]: ...
    def __getitem__(self, index: int | slice) -> P_co | Sequence[P_co]:
        return self._points[index]

    def __repr__(self) -> str:
        lines = [f"{'#':>3}  {'kind':8} {'cost':>13}  x"] if self else []
        for index, point in enumerate(self[:PRINTED_ROWS]):
            note = "" if point.isolated else "  (not isolated)"
            lines.append(f"{index:3}  {point.kind:8} {point.cost:13.7g}  {point._describe()}{note}")
        if len(self) > PRINTED_ROWS:
            lines.append(f"     and {len(self) - PRINTED_ROWS} more")
        return "\n".join([*lines, self.message])
