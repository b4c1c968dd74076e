"""The meshes on which modes are sought.

An eigensolver's cost grows with the cube of the whole size, so a mesh has either a few panels of
many modes, for waves, or many panels of few modes, for layers and singular points.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from fextend._discrete.mesh import RESOLUTIONS, Mesh, resolution_above
from fextend._refine.marking import ECHO, LEAST_ULPS
from fextend._statement.model import Model
from fextend._symbolic.leaves import Coefficient
from fextend._types import Array

# The resolution of graded panels, the most for several panels, and the most for one.
LOW, HIGH, HIGHEST = 16, 48, RESOLUTIONS[-2]
# Each mode of an extension holds π radians at most, and is given this many. A mesh that
# falls short of that by less than a factor still shows every wave.
PHASE_PER_MODE, SLACK = 2.5, 1.15
# Each mode shows this many decay lengths of a layer, well enough for it to be noticed.
LAYERS_PER_MODE = 2.0
# Panels shrink by this factor towards a singular point, at most so many at a time.
GRADING, MOST_LEVELS = 6.0, 8
# No panel is narrower than this share of the domain.
LEAST_WIDTH = 1e-40
# A coefficient is sampled at so many points, and a mesh must follow it to this share of its range.
SAMPLES, BUMP = 2048, 1e-2


def richer(mesh: Mesh, ends: Array) -> Mesh:
    """Return the mesh that checks another: it has more modes, and moves the marked ends out."""
    return longer(mesh, 1.5 * ends).with_n(next_n(mesh.n))


def next_n(n: int) -> int:
    """Return a resolution that is at least a fifth higher. The cost grows with its cube."""
    return min(resolution_above(n), 8 * math.ceil(1.25 * n / 8))


def for_waves(mesh: Mesh, phases: Array) -> Mesh:
    """Return the first mesh that holds so many radians in each panel."""
    needed = phases / PHASE_PER_MODE
    pieces = np.ceil(needed / HIGH)
    n = max(mesh.n, resolution_above((needed / pieces).max() - 1e-9))
    return (mesh if pieces.max() == 1 else _split(mesh, pieces)).with_n(n)


def longer(mesh: Mesh, factors: Array, ratio: float = 4.0) -> Mesh:
    """Move each end whose factor is above 1 that many times as far from the centre."""
    cuts: list[float] = []
    for edge, factor in zip(mesh.edges[[0, -1]], factors, strict=True):
        if factor > 1:
            steps = math.ceil(math.log(factor, ratio) - 1e-9)
            cuts += [*mesh.centre + (edge - mesh.centre) * np.geomspace(1, factor, steps + 1)[1:]]
    return mesh.cut(cuts) if cuts else mesh


def cut(mesh: Mesh, points: Sequence[float]) -> Mesh:
    """Return a mesh with more edges, or the same one if each would only leave a sliver."""
    edges = mesh.edges.tolist()
    for point in points:
        if min(abs(point - edge) for edge in edges) > LEAST_ULPS * abs(np.spacing(point)):
            edges.append(point)
    return mesh.cut(edges) if len(edges) > len(mesh.edges) else mesh


def showing_coefficients(mesh: Mesh, model: Model) -> Mesh:
    """Return a mesh whose grid sees each bump of a coefficient, since a mode may live in one."""
    ends = [point for point in model.problem.domain if math.isfinite(point)]
    for _ in range(0 if model.is_autonomous else MOST_LEVELS):
        count = max(4 * mesh.n, SAMPLES // mesh.panels)
        x, edges = mesh.points(chebyshev.chebpts1(count)), mesh.edges[:, None]
        is_rough = np.zeros(mesh.panels, dtype=bool)
        for leaf, values in model.functions_of_x(x, edges[:-1], edges[1:], mesh.n).items():
            if isinstance(leaf, Coefficient) and not leaf.order and np.isfinite(values).all():
                terms = np.abs(fft.dct(values + 0.0))
                # A singular end is for the residual to judge.
                sizes = np.abs(values).ravel()
                is_singular = sizes[[0, -1]].max() == sizes.max() > 2 * np.quantile(sizes, 0.9)
                if not (ends and is_singular):
                    tails = terms[:, 2 * mesh.n :].max(axis=1)
                    is_rough |= tails > BUMP * terms[:, 1:].max() + 1e-12 * terms.max()
        if not is_rough.any():
            break
        mesh = _split(mesh, 1 + is_rough).with_n(min(mesh.n, 24))
    return mesh


def with_layer(mesh: Mesh, point: float, rate: float) -> Mesh:
    """Return a mesh that shows exp(−rate·distance) about a point, which may be the same one."""
    widest, cuts = LAYERS_PER_MODE * mesh.n / rate, []
    for side, sign in (("left", -1), ("right", 1)):
        panel = mesh.locate(point, side)[0]
        room = abs(mesh.edges[panel + (sign > 0)] - point)
        while room > widest:
            room /= GRADING
            cuts.append(point + sign * room)
    return cut(mesh, [point, *cuts]) if cuts else mesh


def divided(mesh: Mesh) -> Mesh:
    """Return more panels of fewer modes, so that rounding errors are small where a mode is."""
    pieces = np.full(mesh.panels, max(8 // mesh.panels, 2))
    return _split(mesh, pieces).with_n(min(mesh.n, 24))


def holding(mesh: Mesh, phases: Array) -> Mesh:
    """Return a mesh that holds so many radians in each panel, which may be the same one."""
    needed = phases / PHASE_PER_MODE
    if needed.max() <= SLACK * mesh.n:
        return mesh
    if (needed > mesh.n).mean() > 0.5 and mesh.n < _highest(mesh):
        if needed.max() <= _highest(mesh):
            return mesh.with_n(resolution_above(needed.max() - 1e-9))
        mesh = mesh.with_n(max(mesh.n, HIGH))
    n = min(mesh.n, HIGH)
    return _split(mesh, np.ceil(needed / n)).with_n(n)


def denser(mesh: Mesh, factor: float) -> Mesh:
    """Return a mesh that holds waves shorter by a factor, in its widest panels at least."""
    return holding(mesh, factor * PHASE_PER_MODE * mesh.n * mesh.widths / mesh.widths.max())


def refined(
    mesh: Mesh, residuals: Array, target: float, sites: Sequence[float], slow: bool
) -> Mesh:
    """Return a finer mesh, given each panel's residual. ``sites`` may be singular.

    If the last refinement was ``slow`` to lower the residual, more modes are not the cure.
    """
    worst = float(residuals.max())
    narrowest = np.maximum(
        LEAST_ULPS * np.spacing(np.abs(mesh.edges[1:])), LEAST_WIDTH * mesh.length
    )
    lacking = (residuals >= worst * max(ECHO, min(0.3, target / worst))) & (mesh.widths > narrowest)
    if lacking.mean() > 0.6 and mesh.n < _highest(mesh) and not slow:
        gain = math.log(target) / math.log(min(worst, 1e-3))
        return mesh.with_n(min(resolution_above(mesh.n * min(max(gain, 1), 1.9)), _highest(mesh)))
    if mesh.panels == 1:
        return _split(mesh, np.array([max(4, mesh.n // LOW)])).with_n(LOW if slow else 24)
    cuts: list[float] = []
    for panel in np.flatnonzero(lacking):
        start, end = mesh.edges[panel : panel + 2]
        towards = [(a, b) for a, b in ((start, end), (end, start)) if a in sites]
        depth = int(math.log(mesh.length / mesh.widths[panel], GRADING))
        if len(towards) == 1 and slow:
            (site, other), levels = towards[0], min(max(depth + 1, 2), MOST_LEVELS)
            steps = (other - site) / GRADING ** np.arange(1, levels + 1)
            cuts += [*site + steps[np.abs(steps) > narrowest[panel] / GRADING]]
        else:
            cuts += [*np.linspace(start, end, 5 if slow else 3)[1:-1]]
    return mesh.cut(cuts) if cuts else mesh


def _highest(mesh: Mesh) -> int:
    return HIGHEST if mesh.panels == 1 else HIGH if mesh.panels <= 4 else 24


def _split(mesh: Mesh, pieces: Array) -> Mesh:
    parts = zip(mesh.edges, mesh.edges[1:], pieces.astype(int), strict=False)
    return mesh.cut(x for a, b, k in parts for x in np.linspace(a, b, max(k, 1) + 1)[1:-1])
