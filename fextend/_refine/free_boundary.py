"""Moving switch points by Newton's method. ``Program.frozen`` has the mathematics.

With the sides fixed the problem is smooth, and its solution says how far off each point is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._refine.settle import Settled
from fextend._refine.sides import FLAT, samples, switching_of
from fextend._refine.tolerances import INDISTINCT, MOST_STEPS, NEAR_NOISE, NOISE, UNRESOLVED
from fextend._refine.verify import leading_matrix
from fextend._symbolic.leaves import Jet, Leaf
from fextend._types import Array, finite

# At the edge of a dead core g' is zero. It counts as at least this share of g's size per length,
# which leaves Newton's method that rate of convergence and the Jacobian that condition.
LEAST_SLOPE = 1e-4
# A divisor in place of zero, with room left before overflow.
TINY = 1e-60


def settle_with_switches(
    collocation: Collocation, c: Array, settle: Callable[[Collocation, Array], Settled]
) -> tuple[Settled, float]:
    """Solve and move the switch points in turn. Also return the error that their places leave."""
    residuals: list[float] = []
    last, strikes = np.inf, 0
    collocation, slopes = linearized(collocation, c)
    for _ in range(MOST_STEPS):
        settled = settle(collocation, c)
        residuals += settled.residuals
        if not len(slopes):
            return settled, 0.0
        shifts, errors = _shifts(collocation, settled.c, slopes)
        step, error = np.abs(shifts).max() / collocation.mesh.length, float(errors.max())
        # A step that does not shrink is rounding error if the points are nearly in place.
        strikes += not step < 0.8 * last
        # Nor is there any use in placing them more finely than the mesh resolves the solution.
        if not step > max(NOISE, 0.1 * settled.residuals[-1]) or strikes > (
            0 if error < INDISTINCT else 3
        ):
            break
        last, (moved, c) = step, _moved(collocation, settled.c, shifts)
        collocation, slopes = linearized(moved, c)
    return settled._replace(residuals=residuals), error


def _shifts(collocation: Collocation, c: Array, slopes: Array) -> tuple[Array, Array]:
    """Return Newton's step for each point, and the relative error of leaving it in place."""
    switches = collocation.mesh.switches
    assert switches is not None
    g, sizes = _drivers(collocation, c)
    g[switches.drivers < 0] = 0.0
    shifts, misfits = -g / slopes, np.abs(g / sizes)
    gentle = is_gentle(collocation)
    for i in np.flatnonzero(gentle).tolist():
        shifts[i] = _multiple_zero(collocation, c, i, misfits[i], sizes[i]) - switches.x[i]
    is_jump = switching_of(collocation.model).is_jump[switches.drivers] & ~gentle
    return shifts, np.where(is_jump, np.abs(shifts) / collocation.mesh.length, misfits)


def is_gentle(collocation: Collocation) -> Array:
    """Return which points are edges of a dead core at which the equation does not jump."""
    switches = collocation.mesh.switches
    assert switches is not None
    drivers, each = switches.drivers, np.arange(len(switches.x))
    is_edge = switches.sides[drivers, each] * switches.sides[drivers, each + 1] == 0
    return np.asarray(is_edge & (drivers >= 0) & switching_of(collocation.model).is_root[drivers])


def _multiple_zero(collocation: Collocation, c: Array, i: int, misfit: float, size: float) -> float:
    """Return where g dies out near point i. If it does so as a power, then g/g' is a line."""
    switches, switching = collocation.mesh.switches, switching_of(collocation.model)
    assert switches is not None
    leaves, k = [*switching.arguments.leaves, *switching.slopes.leaves], switches.drivers[i]
    points = collocation.at(samples(collocation.mesh.n)[1:-1], leaves)
    inputs, alive = points.inputs(c), i + bool(switches.sides[k, i + 1])
    inside = switches.x.searchsorted(points.x) == alive
    x, g, slope = (
        np.broadcast_to(values, inside.shape)[inside][:: 1 if alive > i else -1]
        for values in (points.x, switching.arguments(inputs)[k], switching.slopes(inputs)[k])
    )
    # Far enough from the edge for its misplacement not to show.
    level = size * np.clip(misfit / FLAT, INDISTINCT, UNRESOLVED)
    near = (np.abs(g) > level).argmax()
    pair = [near, max((np.abs(g) > 4 * level).argmax(), min(near + 1, len(g) - 1))]
    (a, b), (first, second) = x[pair], g[pair] / slope[pair]
    return float(np.nan_to_num(a - first * (b - a) / (second - first), nan=switches.x[i]))


def _drivers(collocation: Collocation, c: Array) -> tuple[Array, Array]:
    """Return each point's g just to its left, and the size of that g's terms over the domain."""
    mesh, kernel = collocation.mesh, switching_of(collocation.model).arguments
    assert mesh.switches is not None
    points = collocation.at(np.linspace(-1, 1, 9), kernel.leaves)
    g, sizes = np.split(np.array(np.broadcast_arrays(points.x, *kernel(points.inputs(c))))[1:], 2)
    drivers, panels = mesh.switches.drivers, mesh.edges.searchsorted(mesh.switches.x) - 1
    return g[drivers, panels, -1], np.maximum(finite(sizes).max(axis=(1, 2))[drivers], TINY)


def linearized(collocation: Collocation, c: Array) -> tuple[Collocation, Array]:
    """Return the collocation with the saltations that suit ``c``, and each point's g'."""
    mesh, program = collocation.mesh, collocation.program
    switches, switching = mesh.switches, switching_of(collocation.model)
    assert switches is not None
    if not len(switches.x):
        return collocation, np.zeros(0)
    leaves = [*switching.slopes.leaves, *program.pointwise.values.leaves]
    panels = mesh.edges.searchsorted(switches.x)[:, None] + [-1, 0]
    inputs = {
        leaf: value[panels, [1, 0]] if np.ndim(value) == 2 else value
        for leaf, value in collocation.at(np.array([-1.0, 1.0]), leaves).inputs(c).items()
    }
    if switching.is_jump.any():
        _solve_for_highest(collocation, inputs, panels.shape)
    values = finite(np.array(np.broadcast_arrays(panels, *switching.slopes(inputs)))[1:])
    count, drivers, each = len(switching.is_jump), switches.drivers, np.arange(len(panels))
    rises = np.sign(np.diff(switches.sides)[drivers, each])
    least = LEAST_SLOPE * _drivers(collocation, c)[1] / mesh.length
    slopes = rises * np.maximum(rises * values[drivers, each, 0], least)
    moves = switching.is_jump[drivers] & (drivers >= 0) & ~is_gentle(collocation)
    terms = np.where(moves, (values[count:, :, 1] - values[count:, :, 0]) / slopes, 0.0)
    saltations, impulses = np.split(terms, [program.joins.count])
    switches = replace(switches, saltations=saltations, impulses=impulses)
    mesh = replace(mesh, switches=switches)
    return Collocation(collocation.model, mesh), slopes


def _solve_for_highest(
    collocation: Collocation, inputs: dict[Leaf, Any], shape: tuple[int, ...]
) -> None:
    """Put in the highest derivatives that the equations ask for: a smooth start has no jumps."""
    rows, orders = collocation.program.pointwise, collocation.program.orders
    highest: dict[Leaf, int] = {Jet(i, order): i for i, order in enumerate(orders)}
    for _ in range(3 if collocation.program.implicit else 1):
        matrix = leading_matrix(collocation.program, inputs, shape)
        values = np.broadcast_arrays(np.empty(shape), *rows.values(inputs)[: len(orders)])[1:]
        scales = np.maximum(np.abs(matrix).max(axis=-1), TINY)[..., None]
        steps = np.linalg.pinv(matrix / scales) @ (finite(np.stack(values, -1))[..., None] / scales)
        for leaf in highest.keys() & inputs.keys():
            inputs[leaf] = inputs[leaf] - steps[..., highest[leaf], 0]


def _moved(collocation: Collocation, c: Array, shifts: Array) -> tuple[Collocation, Array]:
    """Stretch the mesh and the functions on it, so that the points move without meeting."""
    model, mesh = collocation.model, collocation.mesh
    assert mesh.switches is not None
    old = np.concatenate([mesh.edges[:1], mesh.switches.x, mesh.edges[-1:]])
    closing = (-np.diff(shifts, prepend=0, append=0) / np.diff(old)).max()
    new = old + np.pad(shifts, 1) / max(1.0, closing / 0.75)
    stays = np.array(model.breakpoints)
    for point in stays[np.abs(stays[:, None] - new).min(axis=1) < NEAR_NOISE * mesh.length]:
        new[np.abs(new - point).argmin()] = point
    if not (np.diff(new) > 0).all():  # They have met all the same, as where a solution slides.
        return collocation, c
    points = new[1:-1]
    # A breakpoint stays where it is. If a switch point passes it, it is cut anew.
    is_clear = (old.searchsorted(stays) == new.searchsorted(stays)) & ~np.isin(stays, [old, new])
    old, new = (np.union1d(anchors, stays[is_clear]) for anchors in (old, new))
    edges = np.interp(mesh.edges, old, new)
    moved = replace(mesh, edges=edges, switches=replace(mesh.switches, x=points))
    if is_clear.all():
        return Collocation(model, moved), c
    state = collocation.space.state(c)
    state = replace(state, functions=replace(state.functions, edges=edges))
    is_kept = ~np.isin(mesh.edges, stays) | np.isin(mesh.edges, mesh.switches.x)
    moved = replace(moved, edges=np.union1d(edges[is_kept], stays))
    collocation = Collocation(model, moved)
    return collocation, collocation.space.transfer(state)


def realigned(
    collocation: Collocation, c: Array, slopes: Array
) -> tuple[Collocation, Array, Array, float]:
    """Move the points once, given the slopes with which ``c`` was solved for.

    Also return their new slopes, and the relative error that they had left.
    """
    if not len(slopes):
        return collocation, c, slopes, 0.0
    model, old, state = collocation.model, collocation.mesh.edges, collocation.space.state(c)
    shifts, errors = _shifts(collocation, c, slopes)
    mesh = _moved(collocation, c, shifts)[0].mesh
    assert mesh.switches is not None
    # The state has kinks at the old edges, and keeps its slopes only on a mesh that has those too.
    is_apart = np.abs(old[:, None] - mesh.switches.x).min(axis=1) > INDISTINCT * mesh.length
    edges = np.unique([old[0], *old[is_apart], *mesh.switches.x, old[-1]])
    both = Collocation(model, replace(mesh, edges=edges))
    both, slopes = linearized(both, both.space.transfer(state))
    moved = Collocation(model, replace(mesh, switches=both.mesh.switches))
    return moved, moved.space.transfer(state), slopes, float(errors.max())
