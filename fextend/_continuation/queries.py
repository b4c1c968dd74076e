"""The solutions of a diagram or a locus between its stored points: at a value, or of interest."""

import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._continuation.subject import Subject, as_result, with_solved
from fextend._paths.family import SAME_POINT, Kind, Point, rescaled
from fextend._paths.follower import SLOW
from fextend._paths.lookup import placed_solutions_at, zeros_along
from fextend._refine.conversion import simplicity
from fextend._results.branch import Branch, BranchEnd, real_quantity, sheets
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason

# A solution, or None if it could not be computed, and the label of its sheet.
Labelled = tuple[Point | None, int]


def at_value(
    subject: Subject, branches: Sequence[Branch], reason: StopReason, value: Any
) -> Solutions:
    """Return the solutions at a value: the simplest first, or on a locus by the other parameter."""
    started, family = time.perf_counter(), subject.family
    if not isinstance(value, numbers.Real):
        raise TypeError(f"at() takes one real value of {family.name}, not {value!r}.")
    if not family.includes(value := float(value)):
        raise ValueError(
            f"{family.name} = {value} is outside the traced range {family.low, family.high}. Trace "
            "a range that includes it, or use fx.solve."
        )
    outcomes = [
        (point, labels[k])
        for branch, labels in zip(branches, sheets(branches), strict=True)
        for k, point in placed_solutions_at(_points(subject, branch, value), value)
    ]
    found = sorted(
        _distinct(outcomes, _is_same_solution),
        key=lambda pair: pair[0].extras or simplicity(pair[0].model, pair[0].find),
    )
    items = [replace(as_result(subject, subject.observed(p)), branch=label) for p, label in found]
    where, remark = f"at {family.name} = {value:.10g}", ""
    blow_ups = [b.values[k] for b in branches for k in (0, -1) if b.ends[k] is BranchEnd.BLOW_UP]
    if any(abs(end - value) < SLOW * family.stride(end) for end in blow_ups):
        remark = " A branch blows up close to this value, so a very large solution may be missing."
    return _answer(subject, items, outcomes, reason, (where, remark), started)


def of_interest(
    subject: Subject, branches: Sequence[Branch], reason: StopReason, quantity: Any, of_slope: bool
) -> Solutions:
    """Return the solutions where a quantity is zero, or turns, in order along the branches."""
    started = time.perf_counter()
    read = real_quantity(quantity, "quantity")
    outcomes = [
        (point, labels[k])
        for branch, labels in zip(branches, sheets(branches), strict=True)
        for k, point in sorted(
            zeros_along(_points(subject, branch), lambda p: read(subject.solution(p)), of_slope),
            key=lambda pair: pair[0],
        )
    ]
    items = []
    for point, label in _distinct(outcomes, Point.is_same):
        solution = as_result(subject, subject.observed(point))
        solution = with_solved(solution, point.family.name, point.value_error)
        items.append(replace(solution, branch=label))
    where = f"where the quantity {'turns' if of_slope else 'is zero'}"
    return _answer(subject, items, outcomes, reason, (where, ""), started)


def _answer(
    subject: Subject,
    items: list[Solution],
    outcomes: list[Labelled],
    reason: StopReason,
    words: tuple[str, str],
    started: float,
) -> Solutions:
    family, (where, remark) = subject.family, words
    if reason is StopReason.SATURATED and not items:
        reason = StopReason.NONE_FOUND
    noun, whole = (
        ("solution", "traced branches") if family.other is None else (family.kind.value, "locus")
    )
    message = f"{len(items) or 'No'} {noun}{'s' * (len(items) > 1)} on the {whole} {where}."
    if reason not in (StopReason.SATURATED, StopReason.NONE_FOUND):
        message += f" The tracing was incomplete ({reason}), so there may be more."
    shortfalls = []
    if missed := sum(point is None for point, _ in outcomes):
        reason = StopReason.UNRESOLVED
        shortfalls.append(f"In {missed} more place(s) the branch could not be computed.")
    if not all(solution.resolved for solution in items):
        shortfalls.append(
            f"Not all are resolved to tol = {family.tol:g}, as happens close to where a curve "
            "turns or meets another; each gives its own error."
        )
    message = " ".join([message + remark, *shortfalls])
    if shortfalls:
        warnings.warn(message, AccuracyWarning, stacklevel=5)
    search = SearchReport(seconds=time.perf_counter() - started)
    found = tuple(items)
    return subject.collection(_items=found, stop_reason=reason, message=message, search=search)


def _points(subject: Subject, branch: Branch, value: float | None = None) -> list[Point]:
    """Return a branch's points, unless it does not reach a value. Refuse another problem's."""
    subject.check(branch[0])
    values, checked = branch.values, {0, len(branch) // 2, len(branch) - 1}
    if value is not None:
        checked.add(int(np.abs(values - value).argmin()))
    is_wanted = value is None or values.min() <= value <= values.max()
    # Even a branch that does not reach the value says that there is no solution of its kind there.
    points = {k: subject.point(branch[k]) for k in (range(len(branch)) if is_wanted else checked)}
    for k in checked:
        if not subject.is_solved_by(points[k]):
            raise ValueError(
                f"The stored solution at {branch.parameter} = {values[k]:.10g} does not solve "
                "this problem, so its equations or conditions are not those that were traced. "
                "Pass the problem that was traced, or trace this one."
            )
    for k, kind in branch._kinds.items() if is_wanted else ():
        points[k] = replace(points[k], kind=Kind(kind))
    return rescaled([*points.values()]) if is_wanted else []


def _distinct(
    outcomes: list[Labelled], is_same: Callable[[Point, Point], bool]
) -> Iterator[tuple[Point, int]]:
    seen: list[Point] = []
    for point, label in outcomes:
        if point is not None and not any(is_same(point, other) for other in seen):
            seen.append(point)
            yield point, label


def _is_same_solution(first: Point, second: Point) -> bool:
    twin = second.beside(first)
    if twin is None or not np.allclose(first.extras, twin.extras, SAME_POINT, 0):
        return False
    return first.find.is_same(twin.find)
