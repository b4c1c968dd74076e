"""The few knots of a long table that a rough solution needs as panel edges."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from fextend._statement.edges import Edges
from fextend._types import Array

# A run of knots gives way to one panel if a polynomial of this degree is this near the table, in
# the root mean square over the whole table. Noise averages out, while a spike or a step does not.
DEGREE, NEAR = 8, 1e-2

_GAUSS = np.array([0.21, 0.79])


def outline(
    edges: Edges, coefficients: Callable[[Array], Array], with_slopes: bool
) -> tuple[float, ...]:
    """Return the breakpoints, less the knots across which the coefficients are nearly smooth."""
    if len(edges.knots) <= 2 * DEGREE:
        return edges.breakpoints
    points = np.array(edges.breakpoints)
    x = (points[:-1, None] + np.diff(points)[:, None] * _GAUSS).ravel()
    with np.errstate(all="ignore"):
        values = np.nan_to_num(coefficients(x), posinf=0, neginf=0).T
    span = points[-1] - points[0]
    shares = np.repeat(np.diff(points) / span / 2, 2)
    overall, has_one_sign = shares @ np.abs(values), np.ptp(np.sign(values.real), axis=0) == 0

    def is_smooth(first: int, last: int) -> bool:
        part = slice(2 * first, 2 * last)
        s = 2 * (x[part] - points[first]) / (points[last] - points[first]) - 1
        basis = chebyshev.chebvander(s, DEGREE)
        misses = values[part] - basis @ np.linalg.lstsq(basis, values[part], rcond=None)[0]
        if with_slopes:
            misses = np.gradient(misses, x[part] / span, axis=0) / DEGREE
        # A coefficient that keeps its sign may be divided by, so its small values count too.
        sizes = np.where(has_one_sign, np.abs(values[part]).mean(axis=0), overall)
        return bool((np.sqrt(shares[part] @ np.abs(misses) ** 2) <= NEAR * sizes).all())

    is_kept = np.array([point not in edges.knots for point in edges.breakpoints])
    is_kept[[0, -1]] = True
    kept = np.flatnonzero(is_kept).tolist()
    runs = list(pairwise(kept))
    while runs:
        first, last = runs.pop()
        if last - first <= DEGREE:
            is_kept[first:last] = True
        elif not is_smooth(first, last):
            middle = (first + last) // 2
            is_kept[middle] = True
            runs += [(first, middle), (middle, last)]
    return tuple(points[is_kept].tolist())
