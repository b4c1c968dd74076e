"""A far field of graded panels, which grows until nothing beyond it matters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import LEAST_SHARE
from fextend._fourier_extension.reduced import grid
from fextend._refine import truncation
from fextend._refine.conversion import sign_changes
from fextend._refine.outcome import Find, Flaw, Miss, largest_ratio
from fextend._refine.passes import placed
from fextend._refine.rates import SAMPLES_PER_PANEL, Rates
from fextend._refine.tolerances import (
    ERROR_MARGIN,
    NEAR_NOISE,
    PATIENCE,
    UNRESOLVED,
    WORTH_REPORTING,
)
from fextend._statement.model import Model
from fextend._types import Array

# The far field is given up at 2¹⁶⁰ times the first cut-off, where x^−¼ has fallen to 10⁻¹².
MOST_DOUBLINGS, MOST_STRIDE = 160, 16
# A stride that fails is shortened, down to this share of a doubling, and so often in all.
LEAST_STRIDE, MOST_RETREATS = 0.25, 6
# A tail is dropped once x·u is this share of the tolerance.
NEGLIGIBLE_TAIL = 0.01
# A tail is taken to be integrable if a move of the cut-off shrinks x·u to this share.
SHRINKING = 0.8
# A tail that turns more often than this in one stride is a wave. It is followed if its rate of
# decay is at least this share of its wavenumber.
MOST_TURNS, LEAST_DAMPING = 10, 1e-3


def to_infinity(
    model: Model, find: Find, tol: float, resolve: Callable[[Collocation, Array], Find | Miss]
) -> Find | Miss:
    """Solve again on ever longer domains, until each solution, with its tails, is the next.

    A change that falls exponentially is gone after a doubling or two. Otherwise the stride is
    squared each time, which reaches any slow rate or power of x in a few solves.
    """
    find, moving = _with_tails(model, find), np.isinf(model.problem.domain)
    last_change, stride, reached, is_settled = np.inf, 1.0, 0.0, False
    last, unconverged = find, 0  # ``last`` keeps its own error, without the changes.
    last_masses, negligible = _masses(find), max(tol, NEAR_NOISE) * NEGLIGIBLE_TAIL
    while reached < MOST_DOUBLINGS:
        shorter, mesh = find.mesh, truncation.extended(find.mesh, moving, stride)
        longer = resolve(*placed(model, find.state, mesh))
        if reached and stride > LEAST_STRIDE and not is_settled and _has_jumped(last, longer):
            # This is continuation in the cut-off, and its step was too long.
            stride, reached = min(stride / 2, 1.0), reached + MOST_DOUBLINGS // MOST_RETREATS
            continue
        if isinstance(longer, Miss):
            break
        longer, reached = _with_tails(model, longer), reached + stride
        if not longer.isolated and _has_escaped(model, longer):
            return Miss(Flaw.TRUNCATION)
        # A pulse that the cut-offs held may converge on a longer domain, if it does so soon.
        if (unconverged := unconverged + (longer.error > WORTH_REPORTING)) > PATIENCE / 2:
            return Miss(Flaw.TRUNCATION)
        # An end where all has vanished stays: beyond it may be a wall that is ever steeper.
        masses = _masses(longer)
        is_left = masses > negligible
        moving = moving & is_left.any(axis=0)
        if not moving.any() and longer.error < WORTH_REPORTING:
            beyond = ERROR_MARGIN * masses[:, np.isinf(model.problem.domain)].max() * longer.sizes
            return replace(longer, errors=longer.errors + beyond, history=find.history)
        # With no condition at infinity nothing changes inside, and only the tails can be wrong.
        inside, overall = find.differences(longer.state), longer.differences(find.state)
        change = float(np.maximum(inside / find.sizes, overall / longer.sizes).max())
        if is_settled and change > max(tol, last_change):  # Rounding has begun to tell.
            break
        errors = np.max([longer.errors, inside, overall], axis=0)
        find = replace(longer, errors=errors, history=find.history)
        is_settled = change <= max(tol, NEAR_NOISE, 2 * longer.error) < WORTH_REPORTING
        # An integrable tail is followed until its integral is negligible too.
        is_integrable = (is_left & moving & (masses < SHRINKING * last_masses)).any()
        if not find.isolated or (is_settled and not is_integrable):
            return find
        is_wave = _has_wave(longer, shorter)
        if not moving.any() or (
            is_wave and change > WORTH_REPORTING and _is_undamped(model, longer)
        ):
            break
        if is_wave:  # It takes panels in proportion to the length.
            stride = 1.0
        elif change > WORTH_REPORTING * last_change or is_settled:
            stride = min(2 * stride, MOST_STRIDE)
        last, last_change, last_masses = longer, change, masses
    return find if reached and find.error < WORTH_REPORTING else Miss(Flaw.TRUNCATION)


def _has_jumped(find: Find, longer: Find | Miss) -> bool:
    """Whether a longer domain has lost a solution: to nothing, or to a distant, doubtful one."""
    if isinstance(longer, Miss):
        return True
    if find.error > WORTH_REPORTING or longer.error > WORTH_REPORTING:
        return find.error <= WORTH_REPORTING
    change = largest_ratio(find.differences(longer.state), find.sizes)
    return not longer.isolated and change > UNRESOLVED


def _has_escaped(model: Model, find: Find) -> bool:
    """Whether a pulse is free only because it has drifted far from all that could hold it."""
    if not (marks := truncation.landmarks(model)):
        return False
    slopes = find.state.functions.diff()
    near = np.abs(slopes(np.linspace(marks[0], marks[-1], 64))).max(axis=1)
    anywhere = np.abs(find.mesh.sample(slopes)).max(axis=(1, 2))
    varies = anywhere * find.mesh.length > WORTH_REPORTING * find.sizes[: len(near)]
    return bool(varies.any() and (near < WORTH_REPORTING * anywhere)[varies].all())


def _has_wave(find: Find, shorter: Mesh) -> bool:
    """Whether a function keeps turning past a shorter mesh."""
    x = find.mesh.nodes.ravel()
    values = find.mesh.sample(find.state.functions).reshape(-1, len(x))
    beyond = values[:, (x < shorter.edges[0]) | (x > shorter.edges[-1])]
    steps = np.diff(beyond / find.sizes[: len(beyond), None])
    return max(sign_changes(row) for row in steps) > MOST_TURNS


def _is_undamped(model: Model, find: Find) -> bool:
    """Whether the equations at a cut-off have a wave that would not die within reach."""
    rates = Rates.at(*(start := placed(model, find.state, find.mesh)))
    outer = np.repeat(start[0].mesh.reach == start[0].mesh.reach.max(), SAMPLES_PER_PANEL)
    roots = rates.roots[outer]
    return bool((np.abs(roots.real) < LEAST_DAMPING * np.abs(roots.imag)).any())


def _masses(find: Find) -> Array:
    """Return |x·u| for each function near each end, relative to ∫|u| near the centre."""
    mesh, functions = find.mesh, find.state.functions
    x = mesh.centre + np.outer(mesh.edges[[0, -1]] - mesh.centre, [0.8, 0.9, 1.0])
    outer = np.abs(functions(x)).max(axis=2) * mesh.reach[[0, -1]]
    whole = np.abs(mesh.sample(functions)) @ grid(mesh.n).weights @ mesh.widths
    most = find.sizes[: len(outer)] * mesh.length
    return np.asarray(outer / np.clip(whole, LEAST_SHARE * most, most)[:, None])


def _with_tails(model: Model, find: Find) -> Find:
    return replace(find, state=truncation.with_tails(model, find.state, find.sizes))
