"""What a convergence study measures its errors against."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fextend._clock import Deadline
from fextend._refine.conversion import as_solution
from fextend._refine.outcome import Find, Miss
from fextend._refine.refine import Refiner
from fextend._refine.tolerances import ERROR_MARGIN
from fextend._results.sampling import sample
from fextend._results.solution import Function, Solution
from fextend._search.guesses import Guess
from fextend._statement.model import Model
from fextend._types import EPSILON, Array

# The relative errors of a reference: that of ``solve``, and the least that rounding allows.
USUAL, SHARPEST = 1e-10, 2e-14
# If refinement moves a solution by more than this share of its size, beyond its stated error,
# then it was not a solution of this problem.
MOVED = 1e-6


def reference_for(model: Model, solution: Solution, *tolerances: float) -> Find:
    """Return ``solution`` refined to the first tolerance that works, or say why none does."""
    for tol in tolerances:
        start = Guess(model, (solution,)).start()
        find = Refiner(model, tol, Deadline()).from_coefficients(*start)
        if isinstance(find, Miss):
            continue
        if not find.isolated:
            raise ValueError(
                "The solution is not isolated, so each resolution could give another point of its "
                "continuum. Add the condition that fixes its amplitude or phase."
            )
        refined = Truth.of(as_solution(model, find, tol), None)
        allowed = ERROR_MARGIN * (solution.error + refined.floor) + MOVED * refined.size
        if max(refined.errors(solution)) <= allowed:
            return find
    raise ValueError(
        "The solution does not solve this problem, or is too coarse to be refined. Pass the "
        "problem that it came from, or solve again with it as the guess."
    )


def check_belongs(model: Model, solution: Any) -> None:
    """Refuse what is plainly not a solution of this problem."""
    problem = model.problem
    if not isinstance(solution, Solution):
        raise TypeError(
            f"solution must be one Solution, such as fx.solve(problem)[0], not "
            f"{type(solution).__name__}."
        )
    if len(solution.unknowns) != len(problem.unknowns) or solution.domain != problem.domain:
        raise ValueError(
            f"The solution has ({', '.join(solution.unknowns)}) on {solution.domain}, but the "
            f"problem has ({', '.join(problem.unknowns)}) on {problem.domain}. Pass the whole "
            "solution, with the problem that it came from."
        )
    check_parameters(problem, solution)


def check_parameters(problem: Any, solution: Solution) -> None:
    """Refuse a solution for other values of the parameters."""
    for name, value in problem.parameters.items():
        own: Any = solution.parameters.get(name)
        comparable = isinstance(own, numbers.Complex) and isinstance(value, numbers.Complex)
        if comparable and not np.isclose(own, value, rtol=8 * EPSILON, atol=0):
            raise ValueError(
                f"The solution is for {name} = {own}, but the problem has {name} = {value}. Pass "
                f"problem.with_parameters({name}={own})."
            )


@dataclass(frozen=True)
class Truth:
    """The user's exact solution if there is one, and otherwise the refined ``reference``."""

    reference: Solution
    exact: Any
    x: Array
    size: float
    floor: float  # How far the converged solution may be from the truth.

    @classmethod
    def of(cls, reference: Solution, exact: Any) -> "Truth":
        """Compare the two, which also checks that ``exact`` can be evaluated."""
        x, values = sample(reference, (reference._curves.edges[0], reference._curves.edges[-1]))
        size = float(np.abs(values).max())
        gap = reference.error if exact is None else np.abs(values - _rows(exact, x, values)).max()
        return cls(reference, exact, x, size, max(float(gap), EPSILON * size))

    def errors(self, function: Function) -> tuple[float, ...]:
        """Return each unknown's largest error, on points that resolve both functions."""
        x = np.concatenate([self.x, sample(function, (self.x[0], self.x[-1]))[0]])
        x = np.unique(x)
        # An unknown may jump at a switch point, which the two functions place slightly apart.
        own, true_edges = function._curves.edges, self.reference._curves.edges
        for edge in np.setdiff1d(own[1:-1], true_edges):
            k = np.abs(true_edges - edge).argmin()
            if abs(true_edges[k] - edge) < MOVED * np.diff(true_edges[max(k - 1, 0) : k + 2]).min():
                low, high = sorted((edge, true_edges[k]))
                x = x[(x < low) | (x >= high)]
        values = function._curves(x)
        true = self.reference._curves(x) if self.exact is None else _rows(self.exact, x, values)
        return tuple(np.abs(values - true).max(axis=1).tolist())


def _rows(exact: Any, x: Array, like: Array) -> Array:
    """Return the exact solution at ``x``, in the shape of ``like``."""
    parts = exact if isinstance(exact, tuple | list) else [exact]
    if not all(callable(part) or isinstance(part, numbers.Complex) for part in parts):
        raise TypeError(
            f"exact must be a function of x, or a tuple of them, not {type(exact).__name__}."
        )
    rows: list[Any] = []
    for part in parts:
        values = part(x.copy()) if callable(part) else part
        several = isinstance(values, tuple | list) and len(values) != len(x)
        rows += list(values) if several or np.ndim(values) > 1 else [values]
    if len(rows) != len(like) or any(np.shape(row) not in ((), x.shape) for row in rows):
        raise ValueError(
            f"exact must give {len(like)} row(s) with one value for each x, but for x of shape "
            f"{x.shape} it gave {len(rows)} of shape {np.shape(rows[0]) if rows else ()}."
        )
    true = np.array(np.broadcast_arrays(x, *rows)[1:])
    if not np.isfinite(true).all():
        raise ValueError(
            f"exact is not finite at {x[~np.isfinite(true).all(axis=0)][0]:g}. Give its limit "
            "there, with np.where."
        )
    return true
