"""Between the solver's real states and the user's solutions."""

from dataclasses import replace

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.space import State
from fextend._refine.outcome import Find
from fextend._refine.switches import with_switch_points
from fextend._refine.tolerances import INDISTINCT
from fextend._refine.truncation import plain_mesh
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._statement.model import Model
from fextend._types import Array


def as_solution(model: Model, find: Find, tol: float) -> Solution:
    """Return a find in the user's terms."""
    problem, functions = model.problem, find.state.functions
    width, free = model.parts, tuple(problem.free_parameters)
    values = model.joined_parts(find.state.scalars[: width * len(free)]).tolist()
    tails = None if functions.tails is None else model.joined_parts(functions.tails)
    solution = Solution(
        unknowns=problem.unknowns,
        variable=problem.variable,
        domain=problem.domain,
        parameters=model.parameters | dict(zip(free, values, strict=True)),
        residual=find.residual,
        resolved=find.error <= tol,
        isolated=find.isolated,
        n=find.mesh.n,
        _curves=Piecewise(functions.edges, model.joined_parts(functions.series), tails),
        _errors=tuple(find.errors[: len(functions.series) : width].tolist()),
        _free=free,
        _sizes=dict(problem.sizes),
    )
    if find.expansion is None:
        return solution
    basis, rows = find.expansion.basis, find.expansion.coefficients
    return replace(solution, n=basis.n, basis=basis, coefficients=solution._unwrap(rows))


def as_find(model: Model, solution: Solution, tol: float) -> Find:
    """Undo ``as_solution``."""
    curves = solution._curves
    tails = None if curves.tails is None else model.real_parts(curves.tails)
    # What is within its error of zero is rounding noise, which solves nothing at its own scale.
    is_real = np.abs(curves.series).max(axis=(1, 2)) > solution._errors
    series = model.real_parts(curves.series * is_real[:, None, None])
    functions = Piecewise(curves.edges, series, tails)
    mesh = replace(plain_mesh(model, solution.n), edges=curves.edges)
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
    errors[: len(values)] = np.repeat(solution._errors, model.parts)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    # A solution keeps its own verdict, whatever size its error was relative to.
    sizes = np.maximum(sizes, errors / tol * solution.resolved * (1 + 1e-9))
    state = State(functions, scalars)
    find = Find(state, mesh, errors, sizes, solution.residual, solution.isolated, ())
    return with_switch_points(model, find)


def simplicity(model: Model, find: Find) -> tuple[float, ...]:
    """Return a key that sorts by the number of turns, then by size, then by value.

    With a free parameter it sorts by zeros and then by that parameter, as modes are numbered.
    """
    functions, scalars = find.state.functions, find.state.scalars
    values = find.mesh.sample(functions)[0].ravel() / find.sizes[0]
    edges = functions.edges
    sample = functions(edges[0] + (edges[-1] - edges[0]) * np.linspace(0.013, 0.987, 75))
    if model.problem.free_parameters:
        waves, size = sign_changes(values), abs(model.joined_parts(scalars[:2])[0])
    else:
        waves, size = (
            sign_changes(np.diff(values)),
            np.std(sample[0]) * (np.ptp(values) > INDISTINCT),
        )
    # Rounding lets mirror images tie on size, whatever their meshes.
    sizes = (float(f"{each:.5e}") for each in (size, np.linalg.norm(sample[0])))
    return waves, *sizes, *-np.round(sample / find.sizes[: len(sample), None], 4).ravel(), *scalars


def sign_changes(values: Array, floor: Array | float = INDISTINCT) -> int:
    """Count the changes of sign, passing over values no larger than ``floor``."""
    return int(np.count_nonzero(np.diff(values[np.abs(values) > floor] > 0)))
