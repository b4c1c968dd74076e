"""Choosing the next mesh: more modes while that pays, and more panels where it does not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import LARGEST_SINGLE_PANEL, PANEL_RESOLUTION, Mesh, resolution_above
from fextend._discrete.space import Space
from fextend._fourier_extension.reduced import grid
from fextend._refine.tolerances import UNRESOLVED
from fextend._results.piecewise import Piecewise
from fextend._types import Array

# A residual this far below the largest may only be its echo.
ECHO = 1e-3
# The residual of a singularity at a panel's end lies mostly in this outer part of [−1, 1].
END_ZONE, END_SHARE = 0.9, 0.75
# Panels shrink by this factor towards it.
GRADING = 0.2
# No panel is narrower than this many floating-point numbers.
LEAST_ULPS = 2e3
_CHECKPOINTS = np.cos(np.pi * (np.arange(32) + 0.5) / 32)

Curves = Sequence[tuple[Piecewise, Array]]


def refined(mesh: Mesh, roughness: Array, error: float, tol: float) -> Mesh:
    """Return a finer mesh, given the squared residual at each point of the checking grid."""
    nodes, energy = grid(resolution_above(mesh.n)).nodes, roughness.sum(axis=1)
    at_start, at_end = (roughness.dot(s * nodes > END_ZONE) > END_SHARE * energy for s in (-1, 1))
    is_sharp = error > UNRESOLVED and mesh.n == PANEL_RESOLUTION and (at_start | at_end).any()
    if mesh.panels == 1 and not is_sharp:
        if (n := more_modes(mesh.n, error, tol)) is not None:
            return mesh.with_n(n)
        if mesh.n > PANEL_RESOLUTION:
            return mesh.in_panels()
    if mesh.n < PANEL_RESOLUTION:
        return mesh.with_n(PANEL_RESOLUTION)
    threshold = energy.max() * max(ECHO, min(0.3, 0.3 * tol / error)) ** 2
    narrowest = LEAST_ULPS * np.spacing(np.abs(mesh.edges[1:]))
    cuts: list[float] = []
    for panel in np.flatnonzero((energy >= threshold) & (mesh.widths > narrowest)):
        shares = [0.25, 0.5, 0.75] if error > UNRESOLVED else [0.5]
        if at_start[panel] or at_end[panel]:
            steps = GRADING ** np.arange(1, 4 if error > UNRESOLVED else 3)
            shares = list(steps if at_start[panel] else 1 - steps)
        cuts += [mesh.edges[panel] + share * mesh.widths[panel] for share in shares]
    return mesh.cut(cuts).with_n(PANEL_RESOLUTION) if cuts else mesh


def more_modes(n: int, error: float, tol: float) -> int | None:
    """Return the n at which geometric decay would reach ``tol``, if one panel can have it."""
    needed = n * math.log(tol) / math.log(min(error, UNRESOLVED))
    if error > UNRESOLVED:
        needed = 1.9 * n
    wanted = resolution_above(max(n, needed))
    return wanted if wanted <= LARGEST_SINGLE_PANEL else None


def lacking_panels(curves: Curves, mesh: Mesh, accuracy: float) -> Callable[[Mesh], Array]:
    """Return a test that lists the panels on which a mesh with these ends cannot hold the curves.

    Each curve is some functions, and the sizes to which ``accuracy`` is relative.
    """
    samples = []
    for functions, sizes in curves:
        x = replace(mesh, edges=functions.edges).points(_CHECKPOINTS)
        x = np.union1d(x[(x > mesh.edges[0]) & (x < mesh.edges[-1])], mesh.points(_CHECKPOINTS))
        samples.append((functions, x, functions(x), sizes[: len(functions.series), None]))

    def lacking(mesh: Mesh) -> Array:
        errors = np.zeros(mesh.panels)
        for functions, x, values, sizes in samples:
            space = Space(mesh, (1,) * len(values), 0)
            held = space.state(space.fit(mesh.sample(functions), np.zeros(0))).functions
            misses = (np.abs(held(x) - values) / sizes).max(axis=0)
            np.maximum.at(errors, mesh.edges[1:-1].searchsorted(x, "right"), misses)
        return np.flatnonzero((errors > accuracy) & (mesh.widths > 1e-12 * mesh.length))

    return lacking


def mesh_holding(curves: Curves, mesh: Mesh, accuracy: float) -> Mesh:
    """Refine a mesh until it holds the curves."""
    lacking = lacking_panels(curves, mesh, accuracy)
    single = mesh
    while single.panels == 1 and single.n <= LARGEST_SINGLE_PANEL:
        if not len(lacking(single)):
            return single
        single = single.with_n(resolution_above(single.n))
    if mesh.panels == 1 and mesh.n > PANEL_RESOLUTION:
        mesh = mesh.in_panels()
    while len(panels := lacking(mesh)):
        mesh = mesh.cut(mesh.edges[panels] + mesh.widths[panels] / 2)
    return mesh
