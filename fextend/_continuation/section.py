"""All the solutions of a diagram or a locus at one value of the parameter."""

import numbers
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fextend._continuation.endings import SLOW
from fextend._continuation.extended import SAME_POINT
from fextend._continuation.family import Family, Point
from fextend._continuation.lookup import solutions_at
from fextend._continuation.stability import with_stability
from fextend._continuation.stored import as_point, as_result, check_matches, solves
from fextend._refine.conversion import simplicity
from fextend._results.branch import Branch, BranchEnd
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._statement.bvp import BVP
from fextend._workers import numerics


def section(
    family: Family, branches: Sequence[Branch], reason: StopReason, value: Any
) -> Solutions:
    """Return the solutions at a value: the simplest first, or on a locus by the other parameter."""
    started, name = time.perf_counter(), family.name
    for branch in branches[:1]:
        check_matches(family.problem, branch[0], family.names)
    if not isinstance(value, numbers.Real):
        raise TypeError(f"at() takes one real value of {name}, not {value!r}.")
    if not family.includes(value := float(value)):
        raise ValueError(
            f"{name} = {value} is outside the traced range {family.low, family.high}. Trace a "
            "range that includes it, or use fx.solve."
        )
    with numerics():
        outcomes = [p for branch in branches for p in _on(branch, family, value)]
        points: list[Point] = []
        for point in outcomes:
            if point is not None and not any(_is_same(point, other) for other in points):
                points.append(point)
        family = family.scaled_to(points) if points else family
        points.sort(key=lambda p: p.extras or simplicity(family.model(value), p.find))
        items = tuple(as_result(family, with_stability(family, point)) for point in points)
    if reason is StopReason.SATURATED and not items:
        reason = StopReason.NONE_FOUND
    noun, whole = (
        ("solution", "traced branches") if family.other is None else (family.kind.value, "locus")
    )
    noun += "s" * (len(items) > 1)
    message = f"{len(items) or 'No'} {noun} on the {whole} at {name} = {value:.10g}."
    if reason not in (StopReason.SATURATED, StopReason.NONE_FOUND):
        message += f" The tracing was incomplete ({reason}), so there may be more."
    blow_ups = [b.values[k] for b in branches for k in (0, -1) if b.ends[k] is BranchEnd.BLOW_UP]
    if any(abs(end - value) < SLOW * family.stride(end) for end in blow_ups):
        message += (
            " A branch blows up close to this value, so a very large solution may be missing."
        )
    shortfalls = []
    if missed := outcomes.count(None):
        reason = StopReason.UNRESOLVED
        shortfalls.append(f"{missed} more could not be computed there; try a value nearby.")
    if not all(solution.resolved for solution in items):
        shortfalls.append(
            f"Not all are resolved to tol = {family.tol:g}, as happens close to where a curve "
            "turns or meets another; each gives its own error."
        )
    message = " ".join([message, *shortfalls])
    if shortfalls:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    search = SearchReport(seconds=time.perf_counter() - started)
    return Solutions(_items=items, stop_reason=reason, message=message, search=search)


def problem_of(own: BVP | None, given: BVP | None) -> BVP:
    """Return the problem with which to read a result."""
    if given is not None:
        return given
    if own is None:
        raise ValueError(
            "A loaded or unpickled result does not hold its equations, which at() needs. Pass the "
            "problem that was traced: at(value, problem=problem)."
        )
    return own


def _on(branch: Branch, family: Family, value: float) -> Iterator[Point | None]:
    nearest = int(np.abs(branch.values - value).argmin())
    spans = branch.values.min() <= value <= branch.values.max()
    # Even a branch that does not reach the value says that there is no solution of its kind there.
    checked = {0, len(branch) // 2, nearest, len(branch) - 1}
    stored = {k: as_point(family, branch[k]) for k in (range(len(branch)) if spans else checked)}
    for k in checked:
        if not solves(family, stored[k]):
            raise ValueError(
                f"The stored solution at {family.name} = {stored[k].value:.10g} does not solve "
                "this problem, so its equations or conditions are not those that were traced. "
                "Pass the problem that was traced, or trace this one."
            )
    if spans:
        points = [*stored.values()]
        yield from solutions_at(family.scaled_to(points), points, value)


def _is_same(first: Point, second: Point) -> bool:
    return np.allclose(first.extras, second.extras, SAME_POINT, 0) and first.find.is_same(
        second.find
    )
