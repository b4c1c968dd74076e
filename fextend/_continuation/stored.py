"""Between the solver's points and the solutions that a result stores."""

import numbers
from dataclasses import replace

import numpy as np

from fextend._continuation.family import Family, Kind, Point, check_parameter
from fextend._refine.conversion import as_find, as_solution
from fextend._refine.recheck import holds_here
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


def as_point(family: Family, solution: Solution) -> Point:
    """Undo ``as_result``."""
    value, *extras = (float(solution.parameters[name].real) for name in family.names)
    find = as_find(family.model(value, *extras), solution, family.tol)
    if family.kind is Kind.HOPF:
        extras.append(solution.frequency or 0.0)
    return Point(value, find, extras=tuple(extras), frequency=solution.frequency)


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
