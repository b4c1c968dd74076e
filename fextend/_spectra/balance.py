"""Balancing an operator with strong advection.

The modes of u″ + cu′ are exp(−cx/2) times those of a symmetric operator, and rounding is magnified
by the range of that factor. Scaling each panel by it is a similarity, which removes the cause.
"""

from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._refine.truncation import layer_sites
from fextend._spectra.dispersion import Dispersion
from fextend._spectra.mode_meshes import LOW
from fextend._spectra.pencil import LinearProblem, Pencil
from fextend._spectra.surplus import has_local_conditions

# The logarithm of the factor changes by this much over a panel.
STEP = 6.0
# A factor that varies no faster than this power of the distance from an end is left alone.
POWER = 3.0
# Past this range of the logarithm, a mode's smallest part underflows. Balancing only a part of it
# leaves the eigenvalues out of reach, but may still show that none grows.
WIDEST, PART = 650.0, 40.0
# An eigenvalue this many times the usual is as good as infinite.
FAR = 1e12 * np.exp(1j)


def balanced(pencil: Pencil) -> tuple[LinearProblem, Mesh] | None:
    """Return the problem with a gauge and a mesh that follows it, if there is a drift to remove.

    For large λ, the solutions exp(νx) split into those that fall and those that rise. The drift is
    the limit of the middle of the gap between their Re ν, where that has a limit.
    """
    symbol, mesh, model = Dispersion.of(pencil).symbol, pencil.mesh, pencil.problem.model
    if symbol.is_even or not has_local_conditions(model, pencil.problem.released):
        return None
    gaps = []
    for value in (FAR * pencil.unit, 9 * FAR * pencil.unit):
        rates = symbol.exponents(value, 1 / mesh.length).real
        falling, rising = np.where(rates < 0, rates, -np.inf), np.where(rates > 0, rates, np.inf)
        gaps.append((falling.max(axis=-1) + rising.min(axis=-1)) / 2)
    drift = np.where(np.abs(gaps[1] - gaps[0]) < 0.1 * np.abs(gaps[0]), gaps[0], 0.0)
    is_known = np.isfinite(symbol.x)
    x = np.linspace(mesh.edges[:-1], mesh.edges[1:], 64, endpoint=False).T.ravel()
    x = np.append(x, mesh.edges[-1])
    middles = (x[1:] + x[:-1]) / 2
    drift = np.interp(middles, symbol.x[is_known], drift[is_known])
    # A drift m/r beside a singular point only makes a power of r, which graded panels allow for.
    distances = np.abs(middles[:, None] - layer_sites(model)).min(axis=1, initial=np.inf)
    steps = np.diff(x) * np.where(np.abs(drift) * distances < POWER, 0.0, drift)
    logs, travel = (np.append(0, np.cumsum(each)) for each in (steps, np.abs(steps)))
    if not np.ptp(logs) > 2 * STEP:
        return None
    if is_partial := bool(travel[-1] > WIDEST):
        logs, travel = (each * PART / travel[-1] for each in (logs, travel))
    cuts = np.interp(np.linspace(0, travel[-1], int(travel[-1] / STEP) + 2)[1:-1], travel, x)
    # A cut beside an edge would leave a sliver.
    levels = np.interp(mesh.edges, x, travel)
    cuts = cuts[np.abs(np.interp(cuts, x, travel)[:, None] - levels).min(axis=1) > STEP / 4]
    n = LOW if len(cuts) > mesh.panels else mesh.n
    problem = replace(pencil.problem, weight=(x, logs - logs.max()), is_sensitive=is_partial)
    return problem, mesh.cut(cuts).with_n(n)
