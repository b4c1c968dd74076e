"""A whole branch, followed both ways from one seed. It depends on nothing but the seed."""

from dataclasses import dataclass

import numpy as np

from fextend._clock import OutOfTime
from fextend._continuation.crossings import generic
from fextend._continuation.extended import Direction, ExtendedSystem, StepFailure, unit
from fextend._continuation.family import Family, Point
from fextend._continuation.meshes import working_mesh
from fextend._continuation.special_points import Singularity
from fextend._continuation.stepping import Stepper
from fextend._results.branch import BranchEnd
from fextend._results.solutions import StopReason


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch in the solver's terms. ``cut_short`` is set if all tracing must stop."""

    points: list[Point]
    ends: tuple[BranchEnd, BranchEnd]
    crossings: tuple[Singularity, ...] = ()
    cut_short: StopReason | None = None


def follow(family: Family, seed: Point) -> Curve:
    """Return the branch through a solution."""
    if not seed.find.isolated:
        return Curve([seed], (BranchEnd.NOT_ISOLATED, BranchEnd.NOT_ISOLATED))
    try:
        forward, backward = (Stepper(family, seed, heading) for heading in _headings(family, seed))
    except StepFailure:
        return Curve([seed], (BranchEnd.STALLED, BranchEnd.STALLED))
    except KeyboardInterrupt:
        return Curve([seed], (BranchEnd.UNFINISHED,) * 2, cut_short=StopReason.INTERRUPTED)
    cut_short = None
    try:
        forward.run()
        if forward.end is BranchEnd.CLOSED:
            backward.end = BranchEnd.CLOSED
        else:
            backward.run()
    except OutOfTime:
        cut_short = StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        cut_short = StopReason.INTERRUPTED
    points = [*backward.points[:0:-1], *forward.points]
    crossings = (*backward.crossings[::-1], *forward.crossings)
    return Curve(points, (backward.end, forward.end), crossings, cut_short)


def _headings(family: Family, seed: Point) -> tuple[Direction, Direction]:
    """Return the tangent along which the parameter rises, and its opposite."""
    extended = ExtendedSystem(family, seed, working_mesh(family, seed))
    y = extended.place(seed)
    tangent = unit(generic(len(y)))
    for _ in range(2):  # The second border is nearly the tangent, which conditions it best.
        tangent = extended.linearized(y, tangent).tangent
    tangent = tangent * np.copysign(1.0, tangent[-1])
    return extended.direction(tangent), extended.direction(-tangent)
