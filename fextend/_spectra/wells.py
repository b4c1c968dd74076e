"""The wells: minima in x of the symbol's leading eigenvalue, in which modes may live.

A mesh that does not reach a well, or whose points step over it, gives no sign of its modes. So the
wells are looked for beforehand, in the symbol alone, over the whole domain.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._spectra import mode_meshes
from fextend._spectra.ordering import Ordering
from fextend._spectra.pencil import Pencil
from fextend._spectra.symbol import ROOT_ERROR, Symbol
from fextend._types import Array

# Infinite ends are moved out this far for the survey. Further out, no well fits between floats.
REACH = 1e12
# The survey closes in on so many wells at a time, so many times.
MOST_WELLS, MOST_ZOOMS = 64, 12
# In a large system, the symbol is taken at no more points than make this many entries.
MOST_ENTRIES = 100_000


class Well(NamedTuple):
    """The ``key`` at the bottom, and the ``width`` of a panel that shows the lowest mode."""

    key: float
    point: float
    width: float


def find_wells(pencil: Pencil, side: Ordering) -> list[Well]:
    """Return the wells that are deeper than any infinite end, deepest first."""
    problem, unit = pencil.problem, pencil.unit
    is_infinite = np.isinf(problem.model.problem.domain)
    if problem.model.is_autonomous:  # Its mesh is the solution's, which shows the coefficients.
        return []
    if is_infinite.any():
        with contextlib.suppress(ValueError, ArithmeticError):  # A table may end sooner.
            pencil = problem.on(mode_meshes.longer(pencil.mesh, REACH * is_infinite))
    for zoom in range(MOST_ZOOMS + 1):
        mesh = pencil.mesh
        x, keys, effects = _profile(pencil, side, unit)
        rises = np.array([keys[:-2], keys[2:]]) - keys[1:-1]
        noise = ROOT_ERROR * (ROOT_ERROR * unit + np.abs(keys))
        is_dip = (rises.min(axis=0) >= 0) & (rises.max(axis=0) > noise[1:-1])
        places = 1 + np.flatnonzero(is_dip)
        # A well is too narrow for the points if it confines more than a wave of their spacing does.
        depths = rises.max(axis=0)[places - 1]
        depths *= (depths > effects[places]) & (effects[places] > 0) & (zoom < MOST_ZOOMS)
        is_deep = keys[places] - depths < _ceiling(x, keys, places, is_infinite) - ROOT_ERROR * unit
        order = np.argsort((keys[places] - depths)[is_deep])
        places, depths = places[is_deep][order], depths[is_deep][order]
        if not len(narrow := places[depths > 0][:MOST_WELLS]):
            break
        if (finer := mode_meshes.cut(mesh, [*x[narrow - 1], *x[narrow + 1]])) is mesh:
            break
        pencil = problem.on(finer)
    widths = mesh.widths[mesh.edges.searchsorted(x[places]) - 1]
    return [*map(Well, keys[places].tolist(), x[places].tolist(), widths.tolist())]


def with_wells(mesh: Mesh, wells: list[Well], most: int) -> Mesh:
    """Return a mesh that shows the first few wells that this one does not, or the same one."""
    for _, point, width in wells:
        reach = (point - mesh.centre) / (mesh.edges[[0, -1]] - mesh.centre)
        finer = mode_meshes.longer(mesh, np.where(np.isfinite(reach) & (reach > 1), 2 * reach, 0))
        finer = mode_meshes.with_layer(finer, point, mode_meshes.LAYERS_PER_MODE * mesh.n / width)
        mesh, most = finer, most - (finer is not mesh)
        if not most:
            break
    return mesh


def _profile(pencil: Pencil, side: Ordering, unit: float) -> tuple[Array, Array, Array]:
    """Return points, the key of long waves there, and how much more a just resolved wave has."""
    mesh, count = pencil.mesh, pencil.mesh.nodes.shape[1]
    samples = np.clip(MOST_ENTRIES // (mesh.panels * len(pencil.space.orders) ** 2), 2, count)
    symbol = Symbol.of(pencil, np.linspace(0, count - 1, samples).round().astype(int), unit)
    resolved = mesh.n / 2 / mesh.widths[:, None, None]
    wavenumbers = resolved * [0, 1] + 1 / mesh.widths.sum()
    keys = np.nan_to_num(side.key(symbol.eigenvalues(1j * wavenumbers)), nan=np.inf).min(axis=-1)
    is_known = np.isfinite(symbol.x + keys[..., 0])
    long, short = keys[is_known].T
    return symbol.x[is_known], long, np.abs(short - long)


def _ceiling(x: Array, keys: Array, dips: Array, is_infinite: Array) -> float:
    """Return the least key that goes on to infinity. Wells that recur for ever belong to that."""
    ceiling, outer = np.inf, max(len(x) // 40, 1)
    for places in np.array([np.arange(len(x))[:outer], np.arange(len(x))[-outer:]])[is_infinite]:
        spread = np.ptp(keys[places]) if np.isin(places, dips).sum() > 1 else 0.0
        ceiling = min(ceiling, keys[places].min(initial=np.inf) - spread / 10)
    return float(ceiling)
