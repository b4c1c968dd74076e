"""Turning the collected branches into a diagram, with an honest account of it."""

import warnings
from dataclasses import replace
from itertools import pairwise

from fextend._continuation.curve import Curve
from fextend._continuation.diagram import Diagram
from fextend._continuation.family import Family, Kind, Point
from fextend._continuation.stored import as_result
from fextend._continuation.tracer import MOST_BRANCHES, Tracer
from fextend._refine.conversion import simplicity
from fextend._results.branch import Branch, BranchEnd
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, StopReason

# What the searches said that is also true of the diagram, the gravest first.
_INHERITED = (
    StopReason.NOT_ISOLATED,
    StopReason.UNRESOLVED,
    StopReason.WORK_LIMIT,
    StopReason.MORE_REMAIN,
)
_ADVICE = {
    StopReason.SATURATED: "A branch that meets no other and lies between two of those values "
    "would be missed; raise samples to look closer.",
    StopReason.NONE_FOUND: "That does not prove that there is no solution; raise samples or give "
    "a guess.",
    StopReason.MORE_REMAIN: "More remain, perhaps infinitely many; give a guess for others.",
    StopReason.NOT_ISOLATED: "Some solutions form a continuum, which cannot be followed. Add the "
    "missing condition, such as an amplitude or a phase.",
    StopReason.UNRESOLVED: "Some solutions could not be followed or resolved, so the diagram is "
    "incomplete there.",
    StopReason.WORK_LIMIT: f"A limit on work was reached, such as {MOST_BRANCHES} branches. Narrow "
    "the range, or give a time_limit to search for longer.",
    StopReason.TIME_LIMIT: "The time limit passed, so there may be more.",
    StopReason.INTERRUPTED: "The trace was interrupted, so there may be more.",
}


def report(tracer: Tracer, halted: StopReason | None) -> Diagram:
    """Return the diagram, with the simplest branches first."""
    family = tracer.family
    best = tracer.branch_points
    curves = [replace(c, points=[best.get(p, p) for p in c.points]) for c in tracer.curves]
    curves = sorted(map(_oriented, curves), key=lambda curve: _order(family, curve))
    solutions: dict[Point, Solution] = {
        point: as_result(family, point) for curve in curves for point in curve.points
    }

    def special(kind: Kind) -> tuple[Solution, ...]:
        points = sorted((p for p in solutions if p.kind is kind), key=lambda p: p.value)
        return tuple(solutions[point] for point in points)

    folds, crossings = special(Kind.FOLD), special(Kind.BRANCH_POINT)
    hopfs = special(Kind.HOPF)
    reason = halted or _reason(tracer)
    counts = [counted(len(curves), "branch", "es"), counted(len(folds), "fold")]
    counts += [counted(len(crossings), "branch point")]
    counts += [counted(len(hopfs), "Hopf point")] * any(p.rates is not None for p in solutions)
    source = f"searches at {counted(len(tracer.searches), 'value')} of {family.name}"
    message = (
        f"{', '.join(counts[:-1])} and {counts[-1]}, "
        f"{f'from {source}' if tracer.searches else 'before any search had ended'}. "
        f"{_ADVICE[reason]}{_on_stability(family, curves)}"
    )
    if unresolved := sum(not s.resolved for s in solutions.values()):
        message += (
            f" {unresolved} of the {len(solutions)} solutions could not be resolved to "
            f"tol = {family.tol:g}; each gives its own error."
        )
    if not all(solution.resolved for solution in (*folds, *crossings, *hopfs)):
        shortfall = f"A fold or other special point is not resolved to tol = {family.tol:g}."
        shortfall += " See its error."
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    return Diagram(
        parameter=family.name,
        interval=(family.low, family.high),
        branches=tuple(
            Branch(parameter=family.name, ends=c.ends, _items=tuple(solutions[p] for p in c.points))
            for c in curves
        ),
        folds=folds,
        branch_points=crossings,
        hopf_points=hopfs,
        stop_reason=reason,
        message=message,
        tol=family.tol,
        problem=family.problem,
    )


def shortcomings(curve: Curve) -> list[StopReason]:
    """Return what a curve's ends say about how complete the result is."""
    reasons = {
        BranchEnd.STALLED: StopReason.UNRESOLVED,
        BranchEnd.LOST_RESOLUTION: StopReason.UNRESOLVED,
        BranchEnd.UNFINISHED: StopReason.WORK_LIMIT,
    }
    is_continuum = curve.ends[0] is BranchEnd.NOT_ISOLATED
    return [StopReason.NOT_ISOLATED] * is_continuum + [
        reasons[e] for e in curve.ends if e in reasons
    ]


def _on_stability(family: Family, curves: list[Curve]) -> str:
    """Return what is not known of the stability."""
    points = [point for curve in curves for point in curve.points]
    if not points or not family.model(points[0].value).program.time_order:
        return ""
    text = ""
    if unknown := sum(point.rates is None for point in points):
        text += f" The stability of {counted(unknown, 'solution')} could not be computed."
    changes = [
        f"{first.value:.6g} and {second.value:.6g}"
        for curve in curves
        for first, second in pairwise(curve.points)
        if first.kind is second.kind is Kind.REGULAR and first.rates and second.rates
        if first.rates.unstable != second.rates.unstable
    ]
    if changes:
        text += (
            f" The number of growing modes changes in {counted(len(changes), 'step')} where no "
            f"point was located, as between {family.name} = {changes[0]}. A continuous spectrum "
            "or a rate that passes through infinity can cause this."
        )
    return text


def _reason(tracer: Tracer) -> StopReason:
    seen = {
        *tracer.searches.values(),
        *(each for curve in tracer.curves for each in shortcomings(curve)),
    }
    plain = StopReason.SATURATED if tracer.curves else StopReason.NONE_FOUND
    return next((reason for reason in _INHERITED if reason in seen), plain)


def _oriented(curve: Curve) -> Curve:
    """Start a branch at its branch point, or else at the lower value, or the smaller solution."""
    first, last = (
        (end is not BranchEnd.BRANCH_POINT, point.value, point.sizes[0])
        for end, point in zip(curve.ends, (curve.points[0], curve.points[-1]), strict=True)
    )
    if first <= last:
        return curve
    return replace(curve, points=curve.points[::-1], ends=curve.ends[::-1])


def _order(family: Family, curve: Curve) -> tuple[float, ...]:
    """Side branches come last, in the order of their branch points."""
    is_side = curve.ends[0] is BranchEnd.BRANCH_POINT
    point = curve.points[-1 if is_side else 0]
    return is_side, curve.points[0].value, *simplicity(family.model(point.value), point.find)


def counted(count: int, noun: str, plural: str = "s") -> str:
    """Return a number with its noun."""
    return f"{count} {noun}{plural * (count != 1)}"
