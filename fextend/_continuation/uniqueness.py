"""The maximum principle, which spares the searches of a problem that has only one solution.

Let u'' = f(x, u, u') with u given at both ends. Two solutions cannot part and meet again if f does
not fall as u rises. Nor can they if f = b(u)·u' + h(x, u) and h does not: integrate their
difference from one meeting to the next, and the term in b drops out.
"""

import numpy as np

from fextend._paths.extended import SHARED_NOISE
from fextend._refine.outcome import Find
from fextend._search.shooting.scan import initial_value_problem
from fextend._statement.model import Model
from fextend._types import Array

# f is sampled at these multiples of the solution's size: evenly near it, and by ratio beyond.
_FAR = np.geomspace(1e-8, 1e15, 200)
_MULTIPLES = np.unique([*np.linspace(-4, 4, 801), *_FAR, *-_FAR])


def is_only_solution(model: Model, find: Find) -> bool:
    """Whether the maximum principle holds, as far as dense samples of the equation show."""
    ivp, mesh = initial_value_problem(model), find.mesh
    if ivp is None or model.program.orders != (2,) or len(ivp.leaves) > 2 or np.isinf(ivp.end):
        return False
    for condition in (ivp.initial, ivp.final):
        if not condition.is_affine or [leaf for _, leaf in condition.pattern] != [ivp.leaves[0]]:
            return False
    # The solution's own mesh shows every feature of the coefficients.
    edges = mesh.edges[:, None]
    rows = mesh.nodes.size if not model.is_autonomous else 1
    fixed = model.functions_of_x(mesh.nodes, edges[:-1], edges[1:], 2 * mesh.n)
    fixed = model.constants | {k: v.reshape(-1, 1)[:rows] for k, v in fixed.items()}
    u = find.sizes[0] * _MULTIPLES

    def f(slope: float | Array) -> Array:
        values = ivp.slopes(fixed | dict(zip(ivp.leaves, (u, slope), strict=True)))[1]
        return np.asarray(values + np.zeros((np.size(slope), len(u))))

    if not _never_falls(level := f(0.0)):
        return False
    # Each place gets slopes of its own, spread without order over many powers of ten.
    slopes = np.sinh(20 * np.cos(np.arange(rows * (1 + len(_FAR) // rows)) ** 2))
    slopes *= find.sizes[0] / mesh.length
    b = (f(slopes.max()) - level)[0] / slopes.max()
    is_monotone = is_conservative = True
    for slope in slopes.reshape(-1, rows if rows > 1 else len(slopes), 1):
        is_monotone &= _never_falls(values := f(slope))
        sizes = np.abs(values) + np.abs(level) + np.abs(level[0])
        is_conservative &= not (np.abs(values - level - b * slope) > SHARED_NOISE * sizes).any()
    return is_monotone or is_conservative


def _never_falls(values: Array) -> bool:
    """Whether no row falls by more than rounding error. It may be undefined in places."""
    highest = np.fmax.accumulate(values, axis=1)
    falls = values + SHARED_NOISE * np.abs(values) < highest
    return bool(np.isfinite(values).any(axis=1).all() and not falls.any())
