"""The panel edges that a problem needs whatever its solution, and how surely they are known."""

import bisect
import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fextend._statement.calls import RecordedCall
from fextend._statement.features import find_features
from fextend._statement.sampling import SAMPLES, centre_of, find_jumps, sample_points
from fextend._statement.variable import record_steps
from fextend._types import EPSILON, Array

# A stated breakpoint this near a jump, relative to its position, was meant to be at it.
MEANT = 1e-12
# An edge that closes in on a feature may give way to one within this share of its distance.
LEEWAY = 0.05

_KERNEL_REMARK = (
    "A kernel is only sampled, at some tens of points on each side of the diagonal, and more where "
    "those show detail. A narrower peak can go unseen: put a breakpoint at it."
)


class Edges(NamedTuple):
    """Where coefficients jump or have thin features, and sentences on what may have gone unseen."""

    breakpoints: tuple[float, ...]
    remarks: tuple[str, ...] = ()
    knots: frozenset[float] = frozenset()  # The breakpoints that only a table asks for.
    sites: tuple[float, ...] = ()  # Where a coefficient could have a bump.


def find_edges(
    equation: RecordedCall,
    bc: RecordedCall,
    domain: tuple[float, float],
    interfaces: Sequence[float],
    stated: Sequence[float],
) -> Edges:
    """Return the interfaces, the stated breakpoints, and the edges that the coefficients need."""
    features = find_features(record_steps(equation, bc), domain)
    switches = features.switches + features.knots
    if not np.isfinite(domain).all():
        switches = _with_an_effect(switches, equation.functions_of_x, domain)
    if features.may_jump or not features.is_complete:
        with contextlib.suppress(ValueError):  # A table may not reach as far as infinity.
            switches += find_jumps(equation.functions_of_x, domain)
    edges = sorted({*domain, *interfaces})
    x = equation.recording.x
    least = EPSILON * (x[-1] - x[0])
    for point in sorted(switches):
        _insert(edges, point, 4 * EPSILON * abs(point) + least)
    for point in stated:
        _insert(edges, point, MEANT * abs(point) + least)
    for scale, point in sorted(features.graded):
        _insert(edges, float(point), LEEWAY * scale)
    remarks = [] if features.is_complete else [_sampling_remark(domain)]
    if equation.recording.kernels or bc.recording.kernels:
        remarks.append(_KERNEL_REMARK)
    return Edges(
        tuple(edges[1:-1]),
        tuple(remarks),
        frozenset(features.knots).intersection(edges[1:-1]).difference(interfaces, stated),
        tuple(features.sites),
    )


def _insert(edges: list[float], point: float, clearance: float) -> None:
    k = bisect.bisect(edges, point)
    if 0 < k < len(edges) and min(point - edges[k - 1], edges[k] - point) > clearance:
        edges.insert(k, point)


def _with_an_effect(
    points: list[float], coefficients: Callable[[Array], Array], domain: tuple[float, float]
) -> list[float]:
    """Drop the switches far out at which nothing changes, such as guards against overflow."""
    if not points:
        return []
    centre, at = centre_of(*domain), np.array(points)
    reach, x = np.abs(at - centre), sample_points(*domain)
    x = x[np.abs(x - centre) <= reach.max()]
    near = at + np.outer([-1e-3, -8 * EPSILON, 8 * EPSILON, 1e-3], reach + np.abs(at))
    try:
        values = coefficients(np.append(x, near.clip(*domain)))
    except ValueError:
        return points
    if not len(values):
        return points
    sizes = np.median(np.abs(values[:, : len(x)]), axis=1) if len(x) else np.zeros(len(values))
    changes = np.abs(np.diff(values[:, len(x) :].reshape(len(values), *near.shape), axis=1))
    return list(at[~(changes <= EPSILON * sizes[:, None, None]).all(axis=(0, 1))].tolist())


def _sampling_remark(domain: tuple[float, float]) -> str:
    length, x = domain[1] - domain[0], sample_points(*domain)
    spacing = f"{length / SAMPLES:.2g}"
    if np.isinf(length):
        centre = centre_of(*domain)
        far, nearer = np.unique(np.abs(x - centre))[:-3:-1]
        spacing = f"{far / nearer - 1:.0%} of their distance from {centre:g}"
    return (
        "A coefficient is a black box, or changes too often to follow, and was only sampled, at "
        f"points {spacing} apart. A narrower feature can go unseen: put breakpoints at its edges."
    )
