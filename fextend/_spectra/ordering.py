"""The orders in which eigenvalues are asked for."""

import cmath
import numbers
from dataclasses import dataclass
from functools import cmp_to_key

import numpy as np

from fextend._types import Array

WHICH = {
    "SR": "of smallest real part",
    "LR": "of largest real part",
    "SI": "of smallest imaginary part",
    "LI": "of largest imaginary part",
    "SM": "of smallest magnitude",
}
# The direction of the complex plane in which the first eigenvalues lie.
_DIRECTIONS = {"SR": -1, "LR": 1, "SI": -1j, "LI": 1j}
# Numbers that agree this closely are tied.
TIE = 1e-8


@dataclass(frozen=True)
class Ordering:
    """One of ``WHICH``, with magnitudes measured from ``centre``; or with None, by oscillation."""

    which: str | None
    centre: complex = 0.0

    @property
    def direction(self) -> complex:
        """The side on which the first eigenvalues lie, or 0."""
        return _DIRECTIONS.get(self.which or "", 0)

    def key(self, values: Array) -> Array:
        """Return numbers that are least for the first eigenvalues."""
        if self.direction:
            return np.asarray(-(values * np.conj(self.direction)).real)
        return np.asarray(np.abs(values - self.centre))

    def sort(self, values: Array, wavenumbers: Array, errors: Array | float = 0.0) -> Array:
        """Return the places in order. Of a tie, the slower comes first, and then the positive."""
        slack = TIE * np.abs(values) + errors
        columns = [(np.abs(values.imag), slack), (-values.imag, slack), (-values.real, slack)]
        if self.which is None:
            columns.insert(0, (wavenumbers, 100 * TIE * wavenumbers))
        else:
            columns.insert(0, (self.key(values), slack))
        plain = np.argsort(columns[0][0], kind="stable")
        if (np.diff(columns[0][0][plain]) > 2 * np.max(columns[0][1], initial=0)).all():
            return plain
        table = [(keys.tolist(), slacks.tolist()) for keys, slacks in columns]

        def compare(i: int, j: int) -> int:
            for keys, slacks in table:
                if abs(keys[i] - keys[j]) > slacks[i] + slacks[j]:
                    return -1 if keys[i] < keys[j] else 1
            return 0

        return np.array(sorted(plain.tolist(), key=cmp_to_key(compare)), dtype=int)

    def __str__(self) -> str:
        if self.which == "SM" and self.centre:
            return f"nearest to {self.centre:g}"
        return WHICH.get(self.which or "", "that oscillate least")


def read_ordering(which: str | None, sigma: complex | None) -> Ordering | None:
    """Return the order that a user asks for, if any."""
    if which is not None and (not isinstance(which, str) or which not in WHICH):
        raise ValueError(
            f"which must be one of {', '.join(WHICH)}, not {which!r}. For the eigenvalues nearest "
            "to a number, give sigma."
        )
    if sigma is None:
        return None if which is None else Ordering(which)
    if which is not None:
        raise ValueError("sigma asks for the nearest eigenvalues. Give which or sigma, not both.")
    if not isinstance(sigma, numbers.Complex) or isinstance(sigma, bool):
        raise TypeError(f"sigma must be a number, not {sigma!r}.")
    if not cmath.isfinite(centre := complex(sigma)):
        raise ValueError(f"sigma must be finite, not {sigma!r}. For an extreme, give which.")
    return Ordering("SM", centre if centre.imag else centre.real)
