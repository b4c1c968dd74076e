"""Between the solver's points and the solutions that a result stores."""

import numbers
from dataclasses import replace

import numpy as np

from fextend._continuation.family import Family, Kind, Point, check_parameter
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine.conversion import as_solution
from fextend._refine.outcome import Find
from fextend._refine.recheck import holds_here
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._statement.bvp import BVP, check_problem


def as_result(family: Family, point: Point) -> Solution:
    """Return a point in the user's terms."""
    solution = as_solution(family.model(*point.values), point.find, family.tol)
    unstable = point.rates and point.rates.unstable
    solution = replace(solution, unstable=unstable, frequency=point.frequency)
    if family.other is None:
        return solution
    # The other parameter was solved for, so tables show it.
    error = point.find.error * max(abs(point.extras[0]), family.extra_floor[0])
    return replace(
        solution,
        _free=(family.other, *solution._free),
        parameter_errors={family.other: error, **solution.parameter_errors},
    )


def as_point(family: Family, solution: Solution, plain: Mesh) -> Point:
    """Undo ``as_result``. ``plain`` gives the mesh its centre and its length."""
    curves, value = solution._curves, float(solution.parameters[family.name].real)
    extras = tuple(float(solution.parameters[name].real) for name in family.names[1:])
    model = family.model(value, *extras)
    if family.kind is Kind.HOPF:
        extras += (solution.frequency or 0.0,)
    tails = None if curves.tails is None else model.real_parts(curves.tails)
    # What is within its error of zero is rounding noise, which solves nothing at its own scale.
    is_real = np.abs(curves.series).max(axis=(1, 2)) > solution._errors
    series = model.real_parts(curves.series * is_real[:, None, None])
    functions = Piecewise(curves.edges, series, tails)
    if np.isfinite(solution.domain).all():
        plain = replace(plain, centre=curves.edges[0], length=np.ptp(curves.edges))
    mesh = replace(plain, edges=curves.edges, n=solution.n)
    scalars = model.real_parts([solution.parameters[p] for p in model.problem.free_parameters])
    values = mesh.sample(functions)
    if inner := model.program.inner_values:  # A solution does not keep these.
        collocation = Collocation(model, mesh)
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
    find = Find(state, mesh, errors, sizes, solution.residual, solution.isolated, ())
    return Point(value, find, extras=extras, frequency=solution.frequency)


def solves(family: Family, point: Point) -> bool:
    """Whether a point solves the family's problem, to the tolerance or as well as it claims."""
    find = replace(
        point.find, errors=np.maximum(point.find.errors, family.accuracy * point.find.sizes)
    )
    return holds_here(family.model(*point.values), find)


def check_matches(problem: BVP, stored: Solution, varied: tuple[str, ...]) -> None:
    """Refuse a problem that is plainly not a stored solution's, but for the parameters varied."""
    check_problem(problem)
    for name in varied:
        check_parameter(problem, name)
    differing = [
        name
        for name, value in problem.parameters.items()
        if isinstance(value, numbers.Complex) and stored.parameters.get(name) != value
        if name not in varied
    ]
    for what, same in (
        ("parameters", {*varied} <= {*stored.parameters}),
        ("unknowns", len(problem.unknowns) == len(stored.unknowns)),
        ("domain", problem.domain == stored.domain or problem._ends is not None),
        ("dtype", (problem.dtype is complex) == np.iscomplexobj(stored._curves.series)),
        ("free parameters", {*problem.free_parameters} == {*stored._free} - {*problem.parameters}),
        (f"value of {', '.join(differing)}", not differing),
    ):
        if not same:
            raise ValueError(
                f"This problem differs from the traced one in its {what}. Pass the problem that "
                "was traced."
            )
