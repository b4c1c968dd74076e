"""A solution with the BVP that it solves, which for an orbit is not the problem of the user."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fextend._convergence.reference import check_belongs, check_parameters
from fextend._orbits.dynamics import Cycle, Dynamics, plain_solution
from fextend._refine.conversion import as_solution
from fextend._refine.outcome import Find
from fextend._results.orbit import Orbit
from fextend._results.solution import Solution
from fextend._statement.bvp import check_problem
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic


class Stated(NamedTuple):
    """``solution`` solves ``model``. ``shown`` gives a find, at a tolerance, to the user."""

    model: Model
    solution: Solution
    shown: Callable[[Find, float], Solution]


def stated(problem: Any, solution: Any) -> Stated:
    """Check that a solution is of a problem. An orbit is stated in s = t / period."""
    if not isinstance(problem, Periodic):
        check_problem(problem)
        check_belongs(model := Model(problem), solution)
        return Stated(model, solution, lambda find, tol: as_solution(model, find, tol))
    if not isinstance(solution, Orbit) or len(solution.unknowns) != len(problem.unknowns):
        raise TypeError(
            "solution must be one whole orbit or equilibrium of this problem, such as "
            f"fx.solve(problem)[0], not {solution!r}."
        )
    check_parameters(problem, solution)
    dynamics, form = Dynamics(problem), solution._form
    return Stated(
        dynamics.model(form),
        plain_solution(problem, solution),
        lambda find, tol: Cycle(dynamics, form, find).orbit(tol),
    )
