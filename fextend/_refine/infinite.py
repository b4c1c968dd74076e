"""Moving the cut-off of an infinite domain outwards until it no longer matters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine import truncation
from fextend._refine.outcome import (
    ASTRAY,
    ERROR_MARGIN,
    NEAR_NOISE,
    WORTH_REPORTING,
    Find,
    Flaw,
    Miss,
)
from fextend._statement.model import Model
from fextend._types import Array

# Moves of an infinite end; and how many of them may fail to halve the change that they cause.
MOST_EXTENSIONS, EXTENSION_PATIENCE = 16, 2


def to_infinity(
    model: Model, find: Find, tol: float, resolve: Callable[[State, Mesh], Find | Miss]
) -> Find | Miss:
    """Solve again on ever longer domains, until each solution, with its tails, is the next."""
    find = _with_tails(model, find)
    last_change, doublings, setbacks = np.inf, 1, 0
    moving = np.isinf(model.problem.domain)
    for _ in range(MOST_EXTENSIONS):
        longer = resolve(find.state, truncation.extended(find.mesh, moving, doublings))
        if isinstance(longer, Miss):
            break
        longer = _with_tails(model, longer)
        # An end where all has vanished stays: beyond it may be a wall that is ever steeper.
        remains = _remains(longer)
        moving = moving & (remains.max(axis=0) > max(tol / ERROR_MARGIN, NEAR_NOISE / 100))
        if not moving.any() and longer.error < WORTH_REPORTING:
            beyond = remains[:, np.isinf(model.problem.domain)].max() * longer.sizes
            return replace(longer, errors=longer.errors + beyond, history=find.history)
        # With no condition at infinity nothing changes inside, and only the tails can be wrong.
        inside, overall = find.differences(longer.state), longer.differences(find.state)
        change = float(np.maximum(inside / find.sizes, overall / longer.sizes).max())
        errors = np.max([longer.errors, inside, overall], axis=0)
        find = replace(longer, errors=errors, history=find.history)
        if not find.isolated or change <= max(tol, NEAR_NOISE, 2 * longer.error) < WORTH_REPORTING:
            return find
        # An oscillation that never decays changes by its whole size, and counts twice.
        setbacks += (change > last_change / 2) + (change > ASTRAY)
        if setbacks > EXTENSION_PATIENCE or not moving.any():
            break
        # Slow, algebraic decay needs long strides.
        doublings += last_change * WORTH_REPORTING < change < min(last_change, ASTRAY)
        last_change = change
    return find if max(last_change, find.error) < WORTH_REPORTING else Miss(Flaw.TRUNCATION)


def _remains(find: Find) -> Array:
    """Return how large each function is near each end, relative to its size."""
    mesh = find.mesh
    x = mesh.centre + np.outer(mesh.edges[[0, -1]] - mesh.centre, [0.8, 0.9, 1.0])
    outer = np.abs(find.state.functions(x)).max(axis=2)
    return np.asarray(outer / find.sizes[: len(outer), None])


def _with_tails(model: Model, find: Find) -> Find:
    return replace(find, state=truncation.with_tails(model, find.state, find.sizes))
