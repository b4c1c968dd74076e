"""The sign of each switch's argument g along a state: where it turns, and whether a mesh has it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import PANEL_RESOLUTION, Mesh
from fextend._discrete.space import State
from fextend._discrete.switch_points import SwitchPoints
from fextend._refine.tolerances import INDISTINCT, NEAR_NOISE
from fextend._statement.model import Model
from fextend._symbolic.leaves import Impulse
from fextend._symbolic.program import Switching
from fextend._types import Array, finite

# An argument may be in a dead core where it stays below this share of its terms.
FLAT = 1e-3
# A new stretch on the other side of a switch starts with this share of the domain each way.
OPENING = 0.01


def located(
    model: Model, state: State, mesh: Mesh, noise: float, cores: bool = False
) -> tuple[Collocation, Array]:
    """Return a state on a mesh with an edge at each zero of a switch's argument.

    Where an argument is below ``noise``, relative to its terms, its sign is that of its neighbours.
    With ``cores``, it is taken to be exactly zero where it stays small for long.
    """
    return _at_zeros(model, state, mesh, *_along(model, state, mesh), noise, cores)


def opened(model: Model, state: State, mesh: Mesh) -> Iterator[tuple[Collocation, Array]]:
    """Yield a state with a short stretch on the other side of a jump, at each closest approach."""
    x, arguments = _along(model, state, mesh)
    for k in np.flatnonzero(switching_of(model).is_jump):
        g, last = arguments[k], -np.inf
        gaps = np.r_[np.inf, np.abs(g).round(9), np.inf]
        for i in np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:])):
            near = np.abs(x - x[i]) <= OPENING * mesh.length
            around = g[max(near.argmax() - 1, 0) : near.argmax() + near.sum() + 1]
            if (around * g[i] > INDISTINCT**2).all() and x[i] - last > OPENING * mesh.length:
                flipped, last = arguments.copy(), x[i]
                flipped[k, near] *= -1
                yield _at_zeros(model, state, mesh, x, flipped, INDISTINCT)


def closed(model: Model, state: State, mesh: Mesh) -> Iterator[tuple[Collocation, Array]]:
    """Yield a state without its shortest stretch on either side of each jump."""
    x, arguments = _along(model, state, mesh)
    for k in np.flatnonzero(switching_of(model).is_jump):
        for side in (1, -1):
            is_on = side * arguments[k] > INDISTINCT
            stretches = np.flatnonzero(np.diff(np.r_[0, is_on, 0])).reshape(-1, 2)
            if len(stretches) and (side * arguments[k] < -INDISTINCT).any():
                a, b = min(stretches, key=lambda ends: x[ends[1] - 1] - x[ends[0]])
                flipped = arguments.copy()
                flipped[k, a:b] *= -1
                yield _at_zeros(model, state, mesh, x, flipped, INDISTINCT)


def _along(model: Model, state: State, mesh: Mesh) -> tuple[Array, Array]:
    """Return ``_arguments`` in one row for the whole domain."""
    collocation = Collocation(model, replace(mesh, switches=None))
    x, arguments = _arguments(collocation, collocation.space.transfer(state))
    return x.ravel(), arguments.reshape(len(arguments), -1)


def _at_zeros(
    model: Model,
    state: State,
    mesh: Mesh,
    x: Array,
    arguments: Array,
    noise: float,
    cores: bool = False,
) -> tuple[Collocation, Array]:
    old, mesh, switching = mesh.switches, replace(mesh, switches=None), switching_of(model)
    events, first = [], np.zeros(len(arguments))
    for k, g in enumerate(arguments):
        signs = np.where(np.abs(g) > noise, np.sign(g), np.nan)
        if cores and (switching.is_jump[k] or switching.is_root[k]):
            for a, b in np.flatnonzero(np.diff(np.r_[0, np.abs(g) < FLAT, 0])).reshape(-1, 2):
                signs[a:b] = 0.0 if x[b - 1] - x[a] > FLAT**0.5 * mesh.length else signs[a:b]
        clear = np.flatnonzero(np.isfinite(signs))
        first[k] = signs[clear[0]] if len(clear) else 0.0
        for i in np.flatnonzero(np.diff(signs[clear])):
            a, b = clear[i], clear[i + 1]
            share = g[a] / (g[a] - g[b]) if signs[a] * signs[b] else 0.5
            events.append((x[a] + share * (x[b] - x[a]), abs(g[a] - g[b]), k, signs[b]))
    points, drivers, sides = _grouped(model, mesh, sorted(events), first)
    # An edge beside a new one would leave a sliver.
    gaps = np.abs(mesh.edges[1:-1, None] - points).min(axis=1, initial=np.inf)
    keep = gaps > np.minimum(mesh.widths[:-1], mesh.widths[1:]) / 4
    keep &= ~np.isin(mesh.edges[1:-1], [] if old is None else old.x)
    kept = replace(mesh, edges=mesh.edges[np.r_[True, keep, True]])
    if len(points) and mesh.n > PANEL_RESOLUTION:
        kept = kept.with_n(PANEL_RESOLUTION)
    switches = _switch_points(model, points, np.array(sides).T, drivers)
    collocation = Collocation(
        model, replace(kept.cut([*points, *model.breakpoints]), switches=switches)
    )
    return collocation, collocation.space.transfer(state)


def on_own_edges(model: Model, state: State, mesh: Mesh, noise: float) -> Mesh:
    """Return the mesh of a solution that has lost its switch points, which are among its edges."""
    collocation, switching = Collocation(model, mesh), switching_of(model)
    g = _arguments(collocation, collocation.space.transfer(state))[1]
    middles = np.median(g, axis=2)
    sides = np.sign(middles) * (np.abs(g).max(axis=2) > noise)
    turns = np.flatnonzero(np.diff(sides).any(axis=0))
    # As in ``_grouped``, a g that is zero on both sides drives, and a jump's before a kink's.
    gaps = np.abs(g[:, turns, -1]) + np.abs(g[:, turns + 1, 0])
    fit = (np.diff(sides)[:, turns] != 0) * (gaps < FLAT) * (1 + switching.is_jump[:, None])
    drivers = np.where(fit.any(axis=0), fit.argmax(axis=0), -1)
    points = _switch_points(model, mesh.edges[turns + 1], sides[:, np.r_[0, turns + 1]], drivers)
    return replace(mesh, switches=points)


def _switch_points(model: Model, x: Array, sides: Array, drivers: Array) -> SwitchPoints:
    integrands = sum(isinstance(leaf, Impulse) for leaf in model.frozen.program.leaves)
    terms = (np.zeros((rows, len(x))) for rows in (model.program.joins.count, integrands))
    return SwitchPoints(x, sides, drivers, *terms)


def _grouped(
    model: Model, mesh: Mesh, events: list[tuple[float, float, int, float]], first: Array
) -> tuple[Array, Array, list[Array]]:
    """Make one point of the switches that turn together. One whose g is continuous drives it."""
    points: list[float] = []
    drivers, sides, least = [], [first], (True, np.inf)
    is_jump, breakpoints = switching_of(model).is_jump, np.array(model.breakpoints)
    for place, rise, k, side in events:
        near = breakpoints[np.abs(breakpoints - place) <= NEAR_NOISE * mesh.length]
        if not points or place - points[-1] > NEAR_NOISE * mesh.length:
            points.append(near[0] if len(near) else place)
            drivers.append(-1)
            sides.append(sides[-1].copy())
            least = True, np.inf
        sides[-1][k] = side
        if (rank := (not is_jump[k], rise)) < least and not (len(near) and rise > NEAR_NOISE):
            least, drivers[-1] = rank, k
    return np.array(points), np.array(drivers, int), sides


def violation(collocation: Collocation, c: Array) -> float:
    """Return how far any argument is on the wrong side of zero, relative to its terms."""
    mesh = collocation.mesh
    assert mesh.switches is not None
    sides = mesh.switches.sides[:, mesh.switches.x.searchsorted(mesh.edges[1:]), None]
    arguments = _arguments(collocation, c)[1]
    return float(np.where(sides, -sides * arguments, np.abs(arguments)).max(initial=0.0))


def is_clear(collocation: Collocation, c: Array) -> bool:
    """Whether every argument keeps one sign, and leaves zero at once if it touches it."""
    x, g = _arguments(collocation, c)
    inner = g[:, np.abs(2 * x - x.min() - x.max()) < (1 - FLAT**0.5) * np.ptp(x)]
    return bool(((inner > FLAT).all(axis=1) | (inner < -FLAT).all(axis=1)).all())


def near_jumps(collocation: Collocation, c: Array, share: float) -> float:
    """Return the length on which a jump's g is below a share of its range."""
    x, g = _arguments(collocation, c)
    g = np.abs(g[switching_of(collocation.model).is_jump])
    is_near = (g <= share * g.max(axis=(1, 2), keepdims=True)).any(axis=0)
    return float(np.gradient(x, axis=1)[is_near].sum())


def _arguments(collocation: Collocation, c: Array) -> tuple[Array, Array]:
    """Return points by panel, and there each g over its size. They include g's closest approach."""
    kernel, mesh = switching_of(collocation.model).arguments, collocation.mesh

    def sampled(s: Array) -> Array:
        points = collocation.at(s, kernel.leaves)
        return np.array(np.broadcast_arrays(points.x, *kernel(points.inputs(c))))[1:]

    s = samples(mesh.n)
    g, sizes = np.split(finite(sampled(s)), 2)
    # Between two samples g may just cross zero and come back.
    slope, bend = (g[..., 2:] - g[..., :-2]) / 2, np.diff(g, 2)
    grazes = (np.abs(slope) < np.abs(bend) / 2) & (np.abs(g[..., 1:-1]) < np.abs(bend))
    grazes &= np.abs(bend) > NEAR_NOISE * sizes.max(axis=(1, 2), keepdims=True)
    if grazes.any():
        places = np.nonzero(grazes)[2] + 1 - slope[grazes] / bend[grazes]
        s = np.union1d(s, -np.cos(np.pi * places[: len(s)] / (len(s) - 1)))
        g = np.split(finite(sampled(s)), 2)[0]
    return mesh.points(s), finite(g / sizes.max(axis=(1, 2), keepdims=True))


@lru_cache(maxsize=16)
def samples(n: int) -> Array:
    """Return points of [−1, 1] between which a panel's functions barely bend."""
    return -np.cos(np.linspace(0, np.pi, 8 * n + 1))


def switching_of(model: Model) -> Switching:
    """Return the switches of a model that has some."""
    assert model.program.switching is not None
    return model.program.switching
