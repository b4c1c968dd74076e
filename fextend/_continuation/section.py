"""All the solutions of a diagram at one value of the parameter."""

import numbers
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._clock import Deadline
from fextend._continuation.endings import SLOW
from fextend._continuation.family import Family, Point, check_parameter
from fextend._continuation.lookup import solutions_at
from fextend._continuation.tracer import FLOOR
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh
from fextend._discrete.space import State
from fextend._refine.conversion import as_solution, simplicity
from fextend._refine.outcome import Find
from fextend._refine.recheck import holds_here
from fextend._results.branch import Branch, BranchEnd
from fextend._results.diagram import DiagramData
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._search.survey import first_mesh
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._workers import numerics


def section(diagram: DiagramData, value: Any, problem: BVP | None) -> Solutions:
    """Return the solutions at a value, the simplest first."""
    started, name = time.perf_counter(), diagram.parameter
    problem = _checked_problem(diagram, problem)
    family = Family(problem, name, *diagram.interval, diagram.tol, Deadline())
    if not isinstance(value, numbers.Real):
        raise TypeError(f"at() takes one real value of {name}, not {value!r}.")
    if not family.includes(value := float(value)):
        raise ValueError(
            f"{name} = {value} is outside the traced range {diagram.interval}. Trace a range that "
            "includes it, or use fx.solve."
        )
    with numerics():
        model = family.model(value)
        outcomes = [p for branch in diagram.branches for p in _on(branch, family, model, value)]
        finds: list[Find] = []
        for point in outcomes:
            if point is not None and not any(point.find.is_same(find) for find in finds):
                finds.append(point.find)
        items = tuple(
            as_solution(model, f, diagram.tol)
            for f in sorted(finds, key=lambda f: simplicity(model, f))
        )
    reason = diagram.stop_reason
    if reason is StopReason.SATURATED and not items:
        reason = StopReason.NONE_FOUND
    message = (
        f"{len(items) or 'No'} solution{'s' * (len(items) > 1)} on the traced branches at "
        f"{name} = {value:.10g}."
    )
    if reason not in (StopReason.SATURATED, StopReason.NONE_FOUND):
        message += f" The diagram is incomplete ({reason}), so there may be more."
    blow_ups = [
        b.values[k] for b in diagram.branches for k in (0, -1) if b.ends[k] is BranchEnd.BLOW_UP
    ]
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
            f"Not all are resolved to tol = {diagram.tol:g}, as happens close to a fold or a "
            "branch point; each gives its own error."
        )
    message = " ".join([message, *shortfalls])
    if shortfalls:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    search = SearchReport(seconds=time.perf_counter() - started)
    return Solutions(_items=items, stop_reason=reason, message=message, search=search)


def _checked_problem(diagram: DiagramData, problem: BVP | None) -> BVP:
    if problem is None:
        raise ValueError(
            "A loaded or unpickled diagram does not hold its equations, which at() needs. "
            "Pass the problem that was traced: diagram.at(value, problem=problem)."
        )
    check_problem(problem)
    check_parameter(problem, diagram.parameter)
    for branch in diagram.branches[:1]:
        stored = branch[0]
        differing = [
            name
            for name, value in problem.parameters.items()
            if name != diagram.parameter
            and isinstance(value, numbers.Complex)
            and stored.parameters.get(name) != value
        ]
        for what, same in (
            ("unknowns", len(problem.unknowns) == len(stored.unknowns)),
            ("domain", problem.domain == stored.domain),
            ("dtype", (problem.dtype is complex) == np.iscomplexobj(stored._curves.series)),
            ("free parameters", {*problem.free_parameters} == {*stored._free}),
            (f"value of {', '.join(differing)}", not differing),
        ):
            if not same:
                raise ValueError(
                    f"This problem differs from the diagram's in its {what}. Pass the problem "
                    "that was traced."
                )
    return problem


def _on(branch: Branch, family: Family, model: Model, value: float) -> Iterator[Point | None]:
    plain = first_mesh(model, PANEL_RESOLUTION)
    # Even a branch that does not reach the value says that there is no solution of its kind there.
    nearest = int(np.abs(branch.values - value).argmin())
    for k in {0, len(branch) // 2, nearest, len(branch) - 1}:
        stored = _as_point(family, model, plain, branch[k])
        if not holds_here(family.model(stored.value), stored.find):
            raise ValueError(
                f"The diagram's solution at {family.name} = {stored.value:.10g} does not solve "
                "this problem, so its equations or conditions are not those that were traced. "
                "Pass the problem that was traced, or trace this one."
            )
    if not branch.values.min() <= value <= branch.values.max():
        return
    points = [_as_point(family, model, plain, solution) for solution in branch]
    family = replace(family, floor=FLOOR * np.median([p.find.sizes for p in points], axis=0))
    for point in solutions_at(family, points, value):
        yield point if point is None or holds_here(model, point.find) else None


def _as_point(family: Family, model: Model, plain: Mesh, solution: Solution) -> Point:
    """Undo ``as_solution``."""
    curves, value = solution._curves, solution.parameters[family.name]
    tails = None if curves.tails is None else model.real_parts(curves.tails)
    # What is within its error of zero is rounding noise, which solves nothing at its own scale.
    is_real = np.abs(curves.series).max(axis=(1, 2)) > solution._errors
    series = model.real_parts(curves.series * is_real[:, None, None])
    functions = Piecewise(curves.edges, series, tails)
    mesh = replace(plain, edges=curves.edges, n=solution.n)
    scalars = model.real_parts([solution.parameters[p] for p in model.problem.free_parameters])
    values = mesh.sample(functions)
    if inner := model.program.inner_values:  # A solution does not keep these.
        collocation = Collocation(family.model(value), mesh)
        c = collocation.space.transfer(State(functions, np.append(scalars, np.zeros(inner))))
        for _ in range(inner):  # One may be nested in another.
            c[-inner:] -= np.ravel(collocation.evaluate(c).conditions[-inner:])
        scalars = c[collocation.space.first_scalar :]
    sizes = np.concatenate([np.abs(values).max(axis=(1, 2)), np.abs(scalars)])
    if model.is_complex:
        pairs = sizes[: len(sizes) - model.program.inner_values].reshape(-1, 2)
        pairs[:] = np.hypot(pairs[:, :1], pairs[:, 1:])
    errors = np.zeros(len(sizes))
    errors[: len(values)] = np.repeat(solution._errors, 1 + model.is_complex)
    # A stored point keeps its own verdict, whatever size its error was relative to.
    sizes = np.maximum(sizes, errors / family.tol * solution.resolved * (1 + 1e-9))
    state = State(functions, scalars)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return Point(value, Find(state, mesh, errors, sizes, solution.residual, solution.isolated, ()))
