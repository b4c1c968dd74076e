"""Turning the collected branches into a diagram, with an honest account of it."""

import warnings
from dataclasses import replace
from itertools import pairwise

from fextend._continuation.curve import BIRTHS, Curve
from fextend._continuation.diagram import Diagram
from fextend._continuation.stability import Rates
from fextend._continuation.subject import as_result
from fextend._continuation.tracer import MOST_BRANCHES, Tracer
from fextend._continuation.uniqueness import is_only_solution
from fextend._paths.family import Kind, Point
from fextend._paths.follower import MOST_STEPS
from fextend._refine.conversion import simplicity
from fextend._results.branch import SPECIAL, Branch, BranchEnd
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, StopReason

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
    StopReason.WORK_LIMIT: f"A limit on work was reached: {MOST_BRANCHES} branches, {MOST_STEPS} "
    "steps along one, or that of a search, which a time_limit lifts. Narrow the range.",
    StopReason.MAX_SOLUTIONS: 'Other branches were not looked for; follow="all" does that.',
    StopReason.TIME_LIMIT: "The time limit passed, so there may be more.",
    StopReason.INTERRUPTED: "The trace was interrupted, so there may be more.",
}


def report(tracer: Tracer) -> Diagram:
    """Return the diagram, with the simplest branches first."""
    subject, request, best = tracer.subject, tracer.request, tracer.junctions
    curves = [replace(c, points=[best.get(p, p) for p in c.points]) for c in tracer.curves]
    curves = sorted(map(_oriented, curves), key=_order)
    solutions: dict[Point, Solution] = {
        point: as_result(subject, point) for curve in curves for point in curve.points
    }
    in_order = sorted(solutions, key=lambda point: point.value)
    special = {
        kind: tuple(solutions[point] for point in in_order if point.kind.value == kind)
        for kind in SPECIAL
    }
    reason, is_steered = tracer.reason, tracer.scope != "all"
    is_timed = any(point.unstable is not None for point in solutions)
    counts = [counted(len(curves), "branch", "es")] + [
        counted(len(points), kind)
        for kind, points in special.items()
        if points or kind in ("fold", "branch point") or (kind == "Hopf point" and is_timed)
    ]
    source = "before any search had ended"
    if is_steered:
        source = "from the first solution found" if request.guess is None else "from the guess"
    elif tracer.searches:
        source = f"from searches at {counted(len(tracer.searches), 'value')} of {request.name}"
    region = f" with {subject.region}" if subject.region else ""
    advice, doubts = _ADVICE[reason], _on_stability(curves, request.name)
    advice += "".join(f" {sentence}" for _, sentence in tracer.left_open)
    if any(BranchEnd.BLOW_UP in curve.ends for curve in curves):
        advice += " A blow-up is judged from growth, and nothing beyond it was followed."
    if reason is StopReason.SATURATED and len(curves) == 1:
        middle = curves[0].points[len(curves[0].points) // 2]
        if is_only_solution(middle.model, middle.find):
            advice += " Searches ended early by the maximum principle, checked on samples."
    if is_steered and reason is StopReason.NONE_FOUND:
        advice = "No solution was reached to start from; give another guess."
    message = f"{', '.join(counts[:-1])} and {counts[-1]}{region}, {source}. {advice}{doubts}"
    if unresolved := sum(not s.resolved for s in solutions.values()):
        message += (
            f" {unresolved} of the {len(solutions)} solutions could not be resolved to "
            f"tol = {request.tol:g}; each gives its own error."
        )
    if not all(solution.resolved for points in special.values() for solution in points):
        shortfall = f"A fold or other special point is not resolved to tol = {request.tol:g}."
        shortfall += " See its error."
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    return Diagram(
        parameter=request.name,
        interval=(request.low, request.high),
        branches=tuple(
            Branch(
                parameter=request.name, ends=c.ends, _items=tuple(solutions[p] for p in c.points)
            )
            for c in curves
        ),
        **{SPECIAL[kind]: points for kind, points in special.items()},
        stop_reason=reason,
        message=message,
        tol=request.tol,
        problem=subject.problem,
    )


def _on_stability(curves: list[Curve], name: str) -> str:
    """Return what is not known of the stability."""
    text, points = "", {point: None for curve in curves for point in curve.points}
    if causes := [point.spectrum for point in points if isinstance(point.spectrum, str)]:
        text += f" The stability of {counted(len(causes), 'solution')} is not known. {causes[0]}"
        warnings.warn(text.strip(), AccuracyWarning, stacklevel=4)
    spectra = [point.spectrum for point in points if isinstance(point.spectrum, Rates)]
    if caveats := [rates.caveats[0] for rates in spectra if rates.caveats]:
        text += f" At {counted(len(caveats), 'solution')}, more modes may grow than are counted."
        text += f" {caveats[0]}"
    changes = [
        f"{first.value:.6g} and {second.value:.6g}"
        for curve in curves
        for first, second in pairwise(curve.points)
        if first.kind is second.kind is Kind.REGULAR
        if len({first.unstable, second.unstable} - {None}) == 2
    ]
    if changes:
        text += (
            f" The number of growing modes changes in {counted(len(changes), 'step')} where no "
            f"point was located, as between {name} = {changes[0]}. A continuous spectrum "
            "or a rate that passes through infinity can cause this."
        )
    return text


def _oriented(curve: Curve) -> Curve:
    """Start a branch at its branch point, or else at the lower value, or the smaller solution."""
    first, last = (
        (end not in BIRTHS.values(), point.value, point.sizes[0])
        for end, point in zip(curve.ends, (curve.points[0], curve.points[-1]), strict=True)
    )
    if first <= last:
        return curve
    return replace(curve, points=curve.points[::-1], ends=curve.ends[::-1])


def _order(curve: Curve) -> tuple[float, ...]:
    """Side branches come last, in the order of their branch points."""
    is_side = curve.ends[0] in BIRTHS.values()
    point = curve.points[-1 if is_side else 0]
    return is_side, curve.points[0].value, *simplicity(point.model, point.find)


def counted(count: int, noun: str, plural: str = "s") -> str:
    """Return a number with its noun."""
    return f"{count} {noun}{plural * (count != 1)}"
