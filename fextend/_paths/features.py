"""Where the problem's own numbers change quickly with the parameter.

No test function shows a narrow bump before a step lands on it. So the parameter's scale sets the
step, as a coefficient's sets the mesh.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fextend._statement.model import Model
from fextend._types import EPSILON, Array, finite

# The range is sampled at this many intervals, and no fit has fewer than the second number.
INTERVALS, FEWEST = 4096, 8
# On a piece, a polynomial of this degree follows each number to this share of its variation.
DEGREE, FOLLOWED = 5, 1e-4
# Functions of x are sampled at this many places, and so many of the problem's numbers in all.
PLACES, MOST_ROWS = 7, 200


def piece_edges(model: Model, name: str, low: float, high: float) -> Array:
    """Return the values that part a range into pieces on which the problem's formulas are plain."""
    values = np.linspace(low, high, INTERVALS + 1)
    rows = _formulas(model, name, values)
    allowed = FOLLOWED * np.ptp(rows, axis=1) + INTERVALS * EPSILON * np.abs(rows).max(axis=1)

    def cuts(start: int, count: int) -> list[int]:
        own, basis = rows[:, start : start + count + 1], _basis(count)
        if (np.abs(own - own @ basis @ basis.T).max(axis=1) <= allowed).all():
            return []
        if count == FEWEST:
            return [*range(start + 1, start + count)]
        middle = start + count // 2
        return [*cuts(start, count // 2), middle, *cuts(middle, count // 2)]

    return values[cuts(0, INTERVALS)]


def _formulas(model: Model, name: str, values: Array) -> Array:
    """Return a row for each number that depends on the parameter, if it has a formula."""
    rows: list[Array] = [0 * values]
    varying = model.varying(name) if name in model.parameters else None
    for recorded in (varying._equation, varying._bc) if varying else ():
        if recorded.formulas and (slots := recorded.formulas.varying(name)):
            x = np.ravel(recorded.recording.x)
            x = x[:: -(-len(x) // PLACES), None]
            results = recorded.formulas.results(x, model.parameters | {name: values})
            rows += [row for slot in slots for row in np.atleast_2d(results[slot])]
    table = np.array(rows[:: -(-len(rows) // MOST_ROWS)])
    return finite(table.real + table.imag if np.iscomplexobj(table) else table)


@lru_cache
def _basis(count: int) -> Array:
    return np.asarray(np.linalg.qr(chebvander(np.linspace(-1, 1, count + 1), DEGREE))[0])
