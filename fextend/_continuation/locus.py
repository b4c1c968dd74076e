"""``trace_locus``: from a fold, a branch point or a Hopf point to its curve in two parameters."""

import itertools
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._arguments import check_positive
from fextend._clock import Deadline, OutOfTime
from fextend._continuation.account import counted
from fextend._continuation.branch_switching import Start
from fextend._continuation.curve import Curve, follow, reason_for
from fextend._continuation.diagram import Locus
from fextend._continuation.subject import Request, Subject, as_result
from fextend._continuation.subjects import subject_of
from fextend._continuation.trace import checked_interval
from fextend._discrete.linear import factorize, least_singular_pair
from fextend._discrete.mesh import PANEL_RESOLUTION, resolution_above
from fextend._paths.augmented import system_near
from fextend._paths.extended import ExtendedSystem, StepFailure, generic, length
from fextend._paths.family import NEGLIGIBLE, SAME_POINT, Kind, Point, Undefined, rescaled
from fextend._paths.monitors import COINCIDENT
from fextend._progress import Progress
from fextend._results.branch import Branch, BranchEnd
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, StopReason
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic
from fextend._workers import numerics


def trace_locus(
    problem: BVP | Periodic,
    point: Solution,
    parameters: tuple[str, str],
    interval: tuple[float, float],
    *,
    tol: float = 1e-10,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Locus:
    """Follow a fold, a branch point or a Hopf point as two parameters vary.

    If the second parameter breaks a branch point, as an imperfection does, the curve of the folds
    that come from it is followed.

    Parameters
    ----------
    problem
        The problem that was traced.
    point
        One of a diagram's ``folds``, ``branch_points`` or ``hopf_points``.
    parameters
        The names of two of ``problem.parameters``. The first is usually the diagram's.
    interval
        The range of the second, which must include its value at ``point``. The first is unbounded.
    tol
        The error wanted, relative to the size of each solution and parameter.
    time_limit
        Stop after this many seconds, and keep what was traced. So does Ctrl-C.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Locus
        The curve through ``point``, with its cusps.

    Warns
    -----
    AccuracyWarning
        If a cusp could not be resolved to ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> slab = fx.BVP(
    ...     lambda x, u, lam, e: u.diff(2) + lam * np.exp(u / (1 + e * u)),
    ...     bc=lambda u: [u.diff()(0), u(1)],
    ...     domain=(0, 1),
    ...     parameters={"lam": 1.0, "e": 0.23},
    ... )
    >>> fold = fx.trace(slab, "lam", (1, 1.5), samples=3).folds[0]
    >>> (cusp,) = fx.trace_locus(slab, fold, ("lam", "e"), (0.22, 0.3)).cusps
    >>> print(f"{cusp.parameters['e']:.8f}")
    0.24578043
    """
    other, name = _checked_names(parameters)
    if not isinstance(point, Solution):
        raise TypeError(
            f"point must be one Solution, such as diagram.folds[0], not {type(point).__name__}."
        )
    low, high = checked_interval(interval)
    check_positive("tol", tol, "1e-10")
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    kind = Kind.FOLD if point.frequency is None else Kind.HOPF
    deadline = Deadline.after(time_limit)
    request = Request(name, low, high, float(tol), deadline, other=other, kind=kind)
    subject = subject_of(problem, request)
    subject.check(point)
    if not low <= point.parameters[name] <= high:
        raise ValueError(
            f"The point has {name} = {point.parameters[name]:.10g}, outside the range {low, high}. "
            f"The range is that of {name}, the second parameter, and must include the point."
        )
    with numerics(), Progress(progress, f"Tracing {other} and {name}", " points") as bar:
        seed, done = subject.point(point), itertools.count(2)
        if not subject.is_solved_by(seed):
            raise ValueError("The point does not solve this problem. Pass the one that was traced.")
        if seed.has_switch_points:
            raise ValueError(
                "A point at which the equations switch inside the domain cannot be followed in two "
                "parameters. Trace a diagram at each value, or smooth the switch, as with np.tanh."
            )
        if not seed.sizes[: len(seed.find.sizes)].any():  # Zero has no size of its own.
            seed = replace(seed, find=replace(seed.find, sizes=np.ones(len(seed.find.sizes))))
        (seed,) = rescaled([seed])

        def show(point: Point) -> None:
            bar.show(next(done), None, f"{name} = {point.value:.4g}")

        try:
            with deadline.enforced():
                seed = _start(seed)
            curve = follow(subject, Start(seed), show)
        except (OutOfTime, KeyboardInterrupt) as halt:
            curve = Curve(
                [seed], (BranchEnd.UNFINISHED, BranchEnd.UNFINISHED), (), reason_for(halt)
            )
        return _locus(subject, curve)


def _checked_names(parameters: Any) -> tuple[str, str]:
    if not isinstance(parameters, list | tuple) or len(parameters) != 2:
        raise TypeError(f"Name two parameters, as in ('lam', 'e'), not {parameters!r}.")
    if parameters[0] == parameters[1]:
        raise ValueError(f"Name two different parameters, not {parameters[0]!r} twice.")
    return parameters[0], parameters[1]


def _start(seed: Point) -> Point:
    """Return the first point, in a family that has its scales and the kind of its points."""
    family = replace(seed.family, extra_floor=(_felt_change(seed), *seed.family.extra_floor[1:]))
    try:
        if family.kind is Kind.FOLD:
            family = replace(family, kind=_singularity(replace(seed, family=family)))
        seed = replace(seed, family=family)
        mesh = seed.find.mesh
        if mesh.n == resolution_above(PANEL_RESOLUTION):  # It was located on a richer mesh.
            mesh = mesh.with_n(PANEL_RESOLUTION)
        system = system_near(seed, mesh)
        y = system.place(seed)
        tangent = system.linearized(y, generic(len(y))).tangent
        is_turning = abs(tangent[-1]) < COINCIDENT
        point = system.verified(y, tangent) if is_turning else system.verified_at(y, seed.value)
    except StepFailure:
        point = None
    if point is None or length(system.place(point) - y) > COINCIDENT:
        raise ValueError(
            f"No single curve of {family.kind.value}s in {family.other} and {family.name} passes "
            "through this point. It may be a multiple one, as a symmetry causes: state the problem "
            "on a part of the domain, to remove the symmetry."
            + " Without damping, a Hopf point is always double: add some."
            * (family.kind is Kind.HOPF)
        )
    if family.kind is Kind.FOLD and length(tangent[-2:]) < SAME_POINT:
        return replace(point, value=seed.value, kind=Kind.CUSP)
    return replace(point, value=seed.value) if is_turning else point


def _felt_change(seed: Point) -> float:
    """Return a floor for the other parameter, whose own size says nothing if it is near zero."""
    system = ExtendedSystem(seed, seed.find.mesh)
    y = system.place(seed)
    held, z, (value, other) = system.held(y), y[: system.size], seed.values
    r, jacobian = held.residual(z), held.jacobian(z)
    mode = least_singular_pair(factorize(jacobian, r))[1]
    change = abs(other) / 2 or NEGLIGIBLE
    while change < max(abs(other), 1) / NEGLIGIBLE:
        try:
            moved = system.held_at((value, other + change))
        except Undefined:
            return change
        felt = length(moved.residual(z) - r) + length(
            moved.jacobian(z).times(mode) - jacobian.times(mode)
        )
        if not felt < COINCIDENT * 10:
            return change
        change *= 4
    return abs(other) or 1.0


def _singularity(seed: Point) -> Kind:
    """Tell a fold from a branch point: there, the columns of both parameters add no rank."""
    system = ExtendedSystem(seed, seed.find.mesh)
    y = system.place(seed)
    z = y[: system.size]
    jacobian = system.held(y).jacobian(z)
    sigma_min, mode = least_singular_pair(factorize(jacobian, system.residual(y)))
    if sigma_min > max(SAME_POINT, seed.find.error):
        raise ValueError(
            "The point is an ordinary solution, or a fold at a kink, which cannot be followed. "
            "Pass one of a diagram's smooth folds, branch_points or hopf_points."
        )
    slopes = [np.append(system.slope(y, column), 0.0) for column in (-2, -1)]
    unexplained = max(factorize(jacobian.bordered(mode), slope).unexplained for slope in slopes)
    return Kind.BRANCH_POINT if unexplained < NEGLIGIBLE else Kind.FOLD


def _locus(subject: Subject, curve: Curve) -> Locus:
    family = curve.points[0].family
    solutions = {point: as_result(subject, point) for point in curve.points}
    cusps = sorted((p for p in solutions if p.kind is Kind.CUSP), key=lambda p: p.value)
    reason = curve.cut_short or next(iter(curve.shortcomings), StopReason.SATURATED)
    message = f"A curve of {family.kind.value}s"
    if family.kind is Kind.FOLD:
        message += f" with {counted(len(cusps), 'cusp')}"
    message += (
        ". Other such curves, which do not pass through the given point, were not looked for."
    )
    if family.kind is Kind.HOPF and BranchEnd.BRANCH_POINT in curve.ends:
        message += " It ends where its frequency vanishes, at a Bogdanov–Takens point."
    if reason is not StopReason.SATURATED:
        message += f" It was not followed to its end ({reason})."
    if unresolved := sum(not s.resolved for s in solutions.values()):
        message += (
            f" {unresolved} of its {len(solutions)} points could not be resolved to "
            f"tol = {family.tol:g}; each gives its own error."
        )
    if not all(solutions[cusp].resolved for cusp in cusps):
        shortfall = f"A cusp is not resolved to tol = {family.tol:g}; see its error."
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    items = tuple(solutions[point] for point in curve.points)
    return Locus(
        parameters=(str(family.other), family.name),
        interval=(family.low, family.high),
        kind=family.kind.value,
        branch=Branch(parameter=family.name, ends=curve.ends, _items=items),
        cusps=tuple(solutions[cusp] for cusp in cusps),
        stop_reason=reason,
        message=message,
        tol=family.tol,
        problem=subject.problem,
    )
