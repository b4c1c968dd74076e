"""A whole branch, followed both ways from one seed. It depends on nothing but the seed."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fextend._clock import Deadline, OutOfTime, unhurried
from fextend._continuation.branch_switching import Start
from fextend._continuation.subject import Subject
from fextend._paths.family import Kind, Point
from fextend._paths.follower import Follower
from fextend._paths.lookup import lies_on
from fextend._paths.monitors import Event
from fextend._results.branch import BranchEnd
from fextend._results.solutions import StopReason
from fextend._types import Array

# Why a branch ends at the point where it was born.
BIRTHS = {
    Kind.BRANCH_POINT: BranchEnd.BRANCH_POINT,
    Kind.HOPF: BranchEnd.HOPF_POINT,
    Kind.PERIOD_DOUBLING: BranchEnd.PERIOD_DOUBLING,
}
_SHORTCOMINGS = {
    BranchEnd.STALLED: StopReason.UNRESOLVED,
    BranchEnd.LOST_RESOLUTION: StopReason.UNRESOLVED,
    BranchEnd.UNFINISHED: StopReason.WORK_LIMIT,
}


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch in the solver's terms. ``cut_short`` is set if all tracing must stop."""

    points: list[Point]
    ends: tuple[BranchEnd, BranchEnd]
    events: tuple[Event, ...] = ()
    cut_short: StopReason | None = None

    @property
    def values(self) -> Array:
        """The parameter at each point."""
        return np.array([point.value for point in self.points])

    @property
    def closed(self) -> bool:
        """Whether it is a loop."""
        return self.ends[0] is BranchEnd.CLOSED

    @property
    def shortcomings(self) -> list[StopReason]:
        """What its ends say about how complete the result is."""
        continuum = [StopReason.NOT_ISOLATED] * (self.ends[0] is BranchEnd.NOT_ISOLATED)
        return continuum + [_SHORTCOMINGS[end] for end in self.ends if end in _SHORTCOMINGS]


def follow(
    subject: Subject, start: Start, on_point: Callable[[Point], None] | None = None
) -> Curve:
    """Return the branch through a solution, or as much of it as time allows."""
    (seed, origin, outwards), deadline = start, start.seed.family.deadline
    with deadline.enforced():
        seed = subject.observed(seed)
    if not seed.find.isolated:  # A short stub stands for a continuum.
        if origin is None:
            return Curve([seed], (BranchEnd.NOT_ISOLATED, BranchEnd.NOT_ISOLATED))
        return Curve([origin, seed], (BIRTHS[origin.kind], BranchEnd.NOT_ISOLATED))
    monitors, cut_short = subject.monitors(seed), None
    forward, backward = Follower(seed, outwards or 1, monitors), Follower(seed, -1, monitors)
    going = [forward, backward]
    if origin is not None and outwards is not None:
        backward.points, backward.end, going = [seed, origin], BIRTHS[origin.kind], [forward]
    try:
        with deadline.enforced():
            while going and forward.end is not BranchEnd.CLOSED:
                if (point := next(going[0], None)) is None:
                    del going[0]
                    continue
                if on_point is not None:
                    on_point(point)
                if deadline != Deadline():  # A loop is then walked twice, so only if time may end.
                    going.reverse()
    except (OutOfTime, KeyboardInterrupt) as halt:
        cut_short = reason_for(halt)
    if forward.end is BranchEnd.CLOSED:
        return Curve(forward.points, (forward.end, forward.end), (*forward.events,), cut_short)
    if backward.end is BranchEnd.CLOSED:
        return Curve(backward.points, (backward.end, backward.end), (*backward.events,), cut_short)
    behind, ahead = backward.points[1:], forward.points
    if behind and ahead[1:] and seed.is_same(behind[0]) and seed.is_same(ahead[1]):
        ahead = ahead[2:]  # The seed is at a corner.
    elif cut_short and len(going) == 2:  # On a loop, the two may have passed each other.
        with unhurried():
            behind = behind[: bisect.bisect(behind, False, key=lambda p: lies_on(ahead, p))]
    events = (*backward.events[::-1], *forward.events)
    return Curve([*behind[::-1], *ahead], (backward.end, forward.end), events, cut_short)


def reason_for(halt: BaseException) -> StopReason:
    """Return why tracing stopped, given the time limit's exception or Ctrl-C's."""
    return StopReason.TIME_LIMIT if isinstance(halt, OutOfTime) else StopReason.INTERRUPTED
