"""Recognising, from the points so far, a branch that is going nowhere."""

import numpy as np

from fextend._continuation.family import Family, Point

# A solution blows up if it swells by the first factor while the parameter moves by less than the
# first share of its stride. The second share is enough if it can be followed no further, or only on
# ever more panels; and the third, if it swells by the second factor.
SWELLING, EXPLOSION = 1.5, 1e6
STILL, NEARLY_STILL, SLOW = 1e-6, 3e-3, 5e-2
MANY_PANELS = 12
# A branch that takes this many steps this near an end of the range, in strides, is singular there.
LINGERING, AT_THE_END = 12, 1e-4
# The solution at that end is on the branch if it differs from the last by this share or less.
NEARBY = 0.1


def is_blowing_up(family: Family, points: list[Point], is_stuck: bool = False) -> bool:
    """Whether the solution has swollen while the parameter stood still."""
    last = points[-1]
    for point in reversed(points):
        moved = abs(point.value - last.value) / family.stride(last.value)
        if moved > SLOW:
            break
        growth = (last.sizes / np.maximum(point.sizes, family.floor)).max()
        costly = last.find.mesh.panels > max(MANY_PANELS, SWELLING * point.find.mesh.panels)
        still = moved <= (NEARLY_STILL if is_stuck or costly else STILL)
        if growth > (SWELLING if still else EXPLOSION):
            return True
    return False


def is_lingering(family: Family, points: list[Point]) -> bool:
    """Whether a branch keeps approaching an end of the range without reaching it."""
    if len(points) <= LINGERING:
        return False
    before, now = (abs(p.value - _edge(family, p)) for p in (points[-LINGERING], points[-1]))
    return now < before < AT_THE_END * family.stride(points[-1].value)


def at_the_end(family: Family, last: Point) -> Point | None:
    """Return the solution at the end of the range that a stuck branch has all but reached."""
    edge, find = _edge(family, last), last.find
    if not 0 < abs(edge - last.value) < AT_THE_END * family.stride(last.value):
        return None
    point = family.refined(edge, find.state, find.mesh)
    allowed = NEARBY * np.maximum(find.sizes, family.floor)
    return point if point and (find.differences(point.find.state) < allowed).all() else None


def _edge(family: Family, point: Point) -> float:
    return min(family.low, family.high, key=lambda edge: abs(edge - point.value))
