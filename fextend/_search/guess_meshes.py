"""Meshes that hold a guess: roughly, or so faithfully that a solution is known for one."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fextend._discrete.mesh import (
    FAR_GROWTH,
    LARGEST_SINGLE_PANEL,
    PANEL_RESOLUTION,
    Mesh,
    resolution_above,
)
from fextend._fourier_extension.reduced import grid, modes, tabulated
from fextend._refine import decades, truncation
from fextend._types import EPSILON, Array

# The values of the guess, a row for each unknown, at some points.
Sampler = Callable[[Array], Array]

# A rough mesh misses a guess by less than this share of its size, and a faithful one by less than
# this. In between, a miss this small is left for refinement to mend.
ROUGH, FAITHFUL, HARMLESS = 3e-3, 1e-11, 1e-6
# Panels are halved at most so often, and so many at a time. A jump would never be held.
MOST_HALVINGS = 30
# So many panels span the range of floating-point numbers. A power of x at 0 would take more.
MOST_PANELS = 300
# A guess still bends where it leaves its chord by this share of its range.
BEND = 1e-3
# One that keeps its sign and falls below this share of its peak gets a scale for each panel.
WIDE_SPAN = 1e-6

_RATIO = 1.1
_OUTWARDS = 0.01 * _RATIO ** np.arange(140)  # In units of the first cut-off.
_NEAR_END = 1 - np.geomspace(1e-9, 1e-2, 8)
_PROBES = np.concatenate([-_NEAR_END, np.linspace(-0.99, 0.99, 201), _NEAR_END])


def containing(sample: Sampler, mesh: Mesh, domain: tuple[float, float]) -> Mesh:
    """Move each cut-off out, until it is well past the last bend of the guess."""
    edges = mesh.edges.copy()
    for side in (0, -1):
        if math.isinf(domain[side]) and (last := _last_bend(sample, mesh, side, BEND)) > 0.5:
            edges[side] += last * (edges[side] - mesh.centre) if last < math.inf else 0.0
    if (edges == mesh.edges).all():
        return mesh
    n = min(resolution_above(mesh.n * np.ptp(edges) / mesh.length), LARGEST_SINGLE_PANEL)
    return Mesh(edges, n if mesh.panels == 1 else mesh.n, mesh.centre, float(np.ptp(edges)))


def rough_mesh(sample: Sampler, first: Mesh) -> tuple[Mesh, bool]:
    """Return a mesh that sees the shape of the guess, and whether it holds all that matters."""
    misses, truth = _misses(sample, first)
    if (worst := misses.max()) > ROUGH:
        return _halved(sample, first, ROUGH) or first, False
    return first, worst < HARMLESS and not _spans_widely(truth)


def faithful_mesh(sample: Sampler, mesh: Mesh, domain: tuple[float, float]) -> Mesh | None:
    """Return a mesh that holds the guess nearly to rounding, far field and all; or None."""
    mesh = mesh.in_panels() if mesh.n > PANEL_RESOLUTION else mesh.with_n(PANEL_RESOLUTION)
    for side in (0, -1):
        if math.isinf(domain[side]):
            last = min(_last_bend(sample, mesh, side, FAITHFUL), _OUTWARDS[-1] / FAR_GROWTH)
            if last > 1:
                doublings = math.ceil(math.log2(last))
                mesh = truncation.extended(mesh, np.arange(2) == -side, doublings)
    if math.isfinite(domain[1] - domain[0]) and _spans_widely(_misses(sample, mesh)[1]):
        for _ in range(MOST_HALVINGS):
            values = sample(mesh.nodes.ravel()).reshape(-1, *mesh.nodes.shape)
            if (graded := decades.by_decades(mesh, decades.spans(values))) is mesh:
                break
            if (mesh := graded).panels > MOST_PANELS:
                return None
    return _halved(sample, mesh, FAITHFUL)


def _halved(sample: Sampler, mesh: Mesh, accuracy: float) -> Mesh | None:
    for _ in range(MOST_HALVINGS):
        panels = np.flatnonzero(_misses(sample, mesh)[0] > accuracy)
        if not 0 < len(panels) <= MOST_HALVINGS:
            return None if len(panels) else mesh
        mesh = replace(mesh.cut(mesh.edges[panels] + mesh.widths[panels] / 2), n=PANEL_RESOLUTION)
    return None


def _misses(sample: Sampler, mesh: Mesh) -> tuple[Array, Array]:
    """Return each panel's relative error between its points, and the values of the guess there."""
    places, matrix = _interpolation(mesh.n)
    values = sample(mesh.points(places).ravel()).reshape(-1, mesh.panels, len(places))
    truth = values[..., len(matrix) :]
    sizes = np.abs(truth).max(axis=(1, 2))[:, None]
    misses = np.abs(values[..., : len(matrix)] @ matrix - truth).max(axis=2)
    return (misses / np.where(sizes > 0, sizes, 1.0)).max(axis=0), truth


def _spans_widely(values: Array) -> bool:
    """Whether a function keeps its sign and is tiny over a stretch, not just at a zero."""
    inner = values.real[..., len(_NEAR_END) + 20 : -len(_NEAR_END) - 20].reshape(len(values), -1)
    ends = zip(inner.min(axis=1).tolist(), inner.max(axis=1).tolist(), strict=True)
    return any(0 < low < WIDE_SPAN * high or 0 > high > WIDE_SPAN * low for low, high in ends)


def _last_bend(sample: Sampler, mesh: Mesh, side: int, bend: float) -> float:
    """Return where the guess last bends, in units of the cut-off on one side."""
    try:
        values = sample(mesh.centre + (mesh.edges[side] - mesh.centre) * _OUTWARDS)
    except (ValueError, ArithmeticError):  # As from a table that ends sooner.
        return 0.0
    chords = (_RATIO * values[:, :-2] + values[:, 2:]) / (1 + _RATIO)
    sizes = np.maximum.accumulate(np.abs(values - values[:, :1]), axis=1)[:, 2:]
    bends = np.abs(values[:, 1:-1] - chords) > bend * sizes + EPSILON * np.abs(chords) * 8
    last = np.flatnonzero(bends.any(axis=0)).max(initial=0)
    return float(_OUTWARDS[last + 2]) if last < bends.shape[1] - 1 else math.inf


@lru_cache(maxsize=16)
def _interpolation(n: int) -> tuple[Array, Array]:
    """Return the grid and then the probes, and the matrix from values at one to the other."""
    matrix = modes(n, 1).from_values @ tabulated(n, 1, 0, _PROBES).T
    return np.concatenate([grid(n).nodes, _PROBES]), matrix
