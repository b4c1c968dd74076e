"""The ends at which smoothness can take the place of conditions, in an eigenvalue problem."""

import math
from typing import NamedTuple

import numpy as np

from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet

# The terms are compared at these shares of the domain from an end,
DISTANCES = np.array([1e-4, 1e-10])
# and the highest derivative's share must fall by this factor from one to the other.
VANISHING = 100.0


class SingularEnd(NamedTuple):
    """An equation whose highest derivative drops out at the first (0) or the last (−1) ``end``.

    Up to ``conditions`` of its solutions are not smooth there.
    """

    end: int
    equation: int
    conditions: int


def singular_ends(model: Model) -> list[SingularEnd]:
    """Return the singular ends of a linear eigenvalue problem."""
    rows, domain, width = model.program.pointwise, model.problem.domain, model.parts
    length = domain[1] - domain[0] if math.isfinite(domain[1] - domain[0]) else 1.0
    orders, found = model.program.signature.max(axis=1)[::width], []
    for end, inward in ((0, length), (-1, -length)):
        if math.isinf(domain[end]):
            continue
        x = domain[end] + inward * DISTANCES[None]
        left, right = np.sort(domain[end] + inward * np.array([0, 1e-2]))[:, None, None]
        inputs = dict.fromkeys(rows.partials.leaves, np.float64(0.7)) | model.constants
        sizes = np.zeros((len(orders), 2, len(DISTANCES)))  # The lower terms', then the highest's.
        with np.errstate(all="ignore"):
            slopes = rows.partials(inputs | model.functions_of_x(x, left, right, 16))
            for (row, leaf), slope in zip(rows.pattern, slopes, strict=True):
                if isinstance(leaf, Jet) and (equation := row // width) < len(orders):
                    size = np.abs(np.ravel(slope)) / length**leaf.order
                    sizes[equation, int(leaf.order == orders[equation])] += size
            far, near = (sizes[:, 1] / sizes[:, 0]).T
        found += [
            SingularEnd(end, int(equation), max(int(orders[equation]) - 1, 1))
            for equation in np.flatnonzero((VANISHING * near < far) & (orders > 0))
        ]
    return found
