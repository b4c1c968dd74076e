"""Recognising, from the points so far, a branch that is going nowhere."""

import numpy as np

from fextend._continuation.arc import TURN
from fextend._continuation.extended import SAME_POINT
from fextend._continuation.family import Family, Point

# The parameter is slow while it moves by less than the first share of its stride, and has all but
# reached a value that is within the second.
SLOW, REACHED = 2e-2, 1e-4
# A branch that takes this many steps towards an end that it has all but reached is singular there.
LINGERING = 12


def is_blowing_up(family: Family, points: list[Point], is_stuck: bool = False) -> bool:
    """Whether the solution grows, and is so large that its past or the parameter no longer counts.

    If it can be followed no further, it is enough that it grew while the parameter was slow.
    """
    last = points[-1]
    for point in reversed(points):
        moved = abs(point.value - last.value) / family.stride(last.value)
        if moved > SLOW:
            break
        floor = np.append(family.floor, family.extra_floor)
        growth = (last.sizes / np.maximum(point.sizes, floor)).max()
        if growth > (1 + 2 * TURN if is_stuck or moved <= SAME_POINT else 1 / SAME_POINT):
            return True
    return False


def is_lingering(family: Family, points: list[Point]) -> bool:
    """Whether a branch keeps approaching an end of the range without reaching it."""
    if len(points) <= LINGERING:
        return False
    before, now = (abs(p.value - _edge(family, p)) for p in (points[-LINGERING], points[-1]))
    return now < before < REACHED * family.stride(points[-1].value)


def at_the_end(family: Family, last: Point) -> Point | None:
    """Return the solution at the end of the range that a stuck branch has all but reached."""
    edge, find = _edge(family, last), last.find
    if last.extras or not 0 < abs(edge - last.value) < REACHED * family.stride(last.value):
        return None
    point = family.refined(edge, find.state, find.mesh)
    allowed = TURN * np.maximum(find.sizes, family.floor)
    return point if point and (find.differences(point.find.state) < allowed).all() else None


def _edge(family: Family, point: Point) -> float:
    return min(family.low, family.high, key=lambda edge: abs(edge - point.value))
