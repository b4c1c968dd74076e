"""Names for the arrays that the package passes around."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


def finite(values: Array) -> Array:
    """Return the values with 0 in place of infinity and NaN."""
    if math.isfinite(np.vdot(values, values)):  # Much the quickest test of every entry.
        return values
    return np.where(np.isfinite(values), values, 0.0)
