"""A whole branch, followed both ways from one seed. It depends on nothing but the seed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fextend._clock import OutOfTime
from fextend._continuation.augmented import system_near
from fextend._continuation.extended import Direction, StepFailure, generic
from fextend._continuation.family import Family, Point
from fextend._continuation.lookup import is_same_point
from fextend._continuation.special_points import SpecialPoint
from fextend._continuation.stability import with_stability
from fextend._continuation.stepping import Stepper
from fextend._results.branch import BranchEnd
from fextend._results.solutions import StopReason


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch in the solver's terms. ``cut_short`` is set if all tracing must stop."""

    points: list[Point]
    ends: tuple[BranchEnd, BranchEnd]
    crossings: tuple[SpecialPoint, ...] = ()
    cut_short: StopReason | None = None


class Start(NamedTuple):
    """A solution to follow, and the branch point beside which it was found, if any.

    A pitchfork's prong begins there, and is followed only in the direction ``outwards``.
    """

    seed: Point
    origin: Point | None = None
    outwards: Direction | None = None


def follow(family: Family, start: Start) -> Curve:
    """Return the branch through a solution, or as much of it as time allows."""
    seed, origin, outwards = start
    with family.deadline.enforced():
        seed = with_stability(family, seed)
    if not seed.find.isolated:  # A short stub stands for a continuum.
        if origin is None:
            return Curve([seed], (BranchEnd.NOT_ISOLATED, BranchEnd.NOT_ISOLATED))
        return Curve([origin, seed], (BranchEnd.BRANCH_POINT, BranchEnd.NOT_ISOLATED))
    forward, backward, cut_short = Stepper(family, seed), Stepper(family, seed), None
    if origin is not None and outwards is not None:
        backward.points, backward.end = [seed, origin], BranchEnd.BRANCH_POINT
    try:
        with family.deadline.enforced():
            ahead, behind = (outwards, None) if outwards else _headings(family, seed)
            forward.run(ahead)
            if forward.end is BranchEnd.CLOSED:
                backward.end = BranchEnd.CLOSED
            elif behind is not None:
                backward.run(behind)
    except StepFailure:
        forward.end = backward.end = BranchEnd.STALLED
    except (OutOfTime, KeyboardInterrupt) as halt:
        cut_short = reason_for(halt)
    points = [*backward.points[:0:-1], *forward.points]
    beside = [stepper.points[1] for stepper in (backward, forward) if len(stepper.points) > 1]
    if len(beside) == 2 and all(is_same_point(family, seed, point) for point in beside):
        points = [*backward.points[:0:-1], *forward.points[2:]]  # The seed is at a corner.
    crossings = (*backward.crossings[::-1], *forward.crossings)
    return Curve(points, (backward.end, forward.end), crossings, cut_short)


def reason_for(halt: BaseException) -> StopReason:
    """Return why tracing stopped, given the time limit's exception or Ctrl-C's."""
    return StopReason.TIME_LIMIT if isinstance(halt, OutOfTime) else StopReason.INTERRUPTED


def _headings(family: Family, seed: Point) -> tuple[Direction, Direction]:
    """Return the tangent along which the parameter rises, and its opposite."""
    system = system_near(family, seed)
    y = system.place(seed)
    tangent = system.linearized(y, generic(len(y)), rough=True).tangent
    tangent = tangent * np.copysign(1.0, tangent[-1])
    return system.direction(tangent), system.direction(-tangent)
