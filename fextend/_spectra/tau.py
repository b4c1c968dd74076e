"""Which rows and columns of a Jacobian make a square pencil, as in the tau method."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fextend._discrete.space import Space
from fextend._discrete.system import System
from fextend._fourier_extension.reduced import grid, on_grid, span_on_grid
from fextend._spectra.eigensolver import NoSpectrum
from fextend._symbolic.program import Program
from fextend._types import Array


def part_columns(space: Space, scalars: list[int], parts: int, part: int) -> Array:
    """Return the Jacobian's columns for the real or the imaginary ``part`` of what varies."""
    places = space.by_panel(np.arange(space.size))
    functions = np.hstack([places[:, columns] for columns in space.columns[part::parts]])
    return np.concatenate([functions.ravel(), space.first_scalar + part + np.array(scalars, int)])


def kept_rows(system: System, parts: int, released: Sequence[int]) -> tuple[Array, Array]:
    """Return the rows of the Jacobian that the pencil has, and those of the released conditions."""
    program, mesh = system.model.program, system.mesh
    count, width = len(program.orders), system.model.parts
    equations = np.arange(count * mesh.nodes.size).reshape(mesh.panels, count, -1)
    joined = system.collocation.joined & (np.repeat(range(count), program.orders) % parts == 0)
    places = np.arange(0, program.conditions.count, parts)
    is_released = np.isin(places // width, released)
    conditions = equations.size + joined.size + places
    joins = equations.size + np.flatnonzero(joined)
    kept = np.concatenate([equations[:, ::parts].ravel(), joins, conditions[~is_released]])
    return kept, conditions[is_released]


def extra_tests(
    program: Program, parts: int, smooth_ends: Sequence[tuple[int, int]], missing: int, panels: int
) -> dict[int, int]:
    """Return the equations, counted panel by panel, that stand for conditions, and for how many.

    A constraint such as continuity has none of the highest derivatives. It is an equation of full
    order that has been integrated, and so supplies the constants. Beside a singular end, only a
    smooth solution can pass more tests than it has highest derivatives.
    """
    if not missing:
        return {}
    constraints = (np.array(program.orders) - program.signature).min(axis=1)[::parts]
    slack = Counter({e: int(constraints[e]) for e in np.flatnonzero(constraints).tolist()})
    slack.update(end % panels * len(constraints) + equation for equation, end in smooth_ends)
    if slack.total() != missing:
        raise NoSpectrum(
            "The highest derivatives cannot be solved for, even after differentiating the "
            "constraints, so the eigenvalue problem cannot be made square. Eliminate an unknown "
            "that another equation determines."
        )
    return slack


@lru_cache(maxsize=32)
def tau_basis(n: int, slack: int) -> Array:
    """Return orthonormal columns, at the weighted nodes, for the extension and ``slack`` more."""
    if not slack:
        return np.asarray(np.linalg.qr(grid(n).roots[:, None] * span_on_grid(n))[0])
    test = tau_basis(n, 0)
    wider = np.linalg.qr(grid(n).roots[:, None] * on_grid(n, slack, 0))[0]
    return np.hstack([test, np.linalg.svd(wider - test @ (test.T @ wider))[0][:, :slack]])
