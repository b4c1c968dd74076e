"""A Fourier series on a longer interval, used on the domain alone."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fextend._arguments import check_whole
from fextend._clock import COMPLEX_SVD, checkpoint_before
from fextend._fourier_extension.fft import synthesize
from fextend._fourier_extension.fit import least_squares_fit
from fextend._types import EPSILON, Array

LARGEST_M = 2**22
# A fit holds about 140 vectors of the grid's length.
LARGEST_FITTED_M = 2**17
# Evaluation off the grid builds this many entries of the basis at a time.
CHUNK_ENTRIES = 2**18
# A smooth fit leaves out the combinations of modes that are this small on the domain.
SMOOTHING = 1e-4


@dataclass(frozen=True, init=False)
class FourierExtension:
    """The functions Σ cⱼ exp(2πijt/T), j = −n…n, where t = (x − a)/(b − a) on the domain [a, b].

    The series has T times the domain's length as its period, so it converges quickly to functions
    that are not periodic. The price is redundancy: very different coefficients can give almost
    the same function, so compare them with `norm`.

    Parameters
    ----------
    n : int
        The highest mode. There are 2n + 1 complex coefficients, in the order −n…n.
    m : int, optional
        The grid has m + 1 equispaced points, with 2n ≤ m ≤ 2²². The default is 4n, or 8n/T
        if that is more: a shorter extension needs a finer grid.
    domain : (float, float)
        The finite interval [a, b].
    extension : float
        T, the period in lengths of the domain: any number above 1. For an entire function the
        error falls like cot(π/4T)⁻²ⁿ, but a longer extension needs more modes for each wave.

    Examples
    --------
    >>> basis = FourierExtension(n=20, domain=(0, 2))
    >>> c = basis.fit(np.exp)
    >>> float(basis.evaluate(basis.diff(c), 1.0).real.round(9))
    2.718281828
    """

    n: int
    m: int
    domain: tuple[float, float]
    extension: float = 2.0

    def __init__(
        self,
        n: int,
        m: int | None = None,
        domain: tuple[float, float] = (0, 1),
        extension: float = 2,
    ) -> None:
        check_whole("n", n, 1)
        meaning = "extension is the period in lengths of the domain: a finite number above 1"
        if not isinstance(extension, numbers.Real):
            raise TypeError(f"{meaning}, not {extension!r}.")
        if not 1 < (extension := float(extension)) < math.inf:
            raise ValueError(f"{meaning}, not {extension!r}.")
        m = max(4 * n, math.ceil(8 * n / extension)) if m is None else m
        check_whole("m", m, 2 * n)
        if m > LARGEST_M:
            raise ValueError(f"m = {m} is past the limit of {LARGEST_M}. Use a smaller n and m.")
        try:
            start, end = (float(value) for value in domain)
        except (TypeError, ValueError):
            raise TypeError(f"domain must be two numbers, as in (0, 1), not {domain!r}.") from None
        if not 0 < end - start < math.inf:
            raise ValueError(f"domain must be finite, (a, b) with a < b, not {domain!r}.")
        vars(self).update(n=int(n), m=int(m), domain=(start, end), extension=extension)

    def __reduce__(self) -> tuple[Any, ...]:
        return FourierExtension, (self.n, self.m, self.domain, self.extension)

    @property
    def size(self) -> int:
        """The number of coefficients, 2n + 1."""
        return 2 * self.n + 1

    @property
    def grid(self) -> Array:
        """The m + 1 equispaced points, both ends included."""
        return np.linspace(*self.domain, self.m + 1)

    def evaluate(self, c: ArrayLike, x: ArrayLike | None = None) -> Array:
        """Return the complex values on the grid, by inverse FFT, or at any points ``x``.

        A point outside the domain is an error, since the extension means nothing there.
        """
        c = self._checked(c)
        if x is None:
            return synthesize(c, self.m, self.extension)
        points = np.asarray(x)
        start, end = self.domain
        slack = 4 * EPSILON * max(abs(start), abs(end))
        if points.dtype.kind not in "iuf":
            raise TypeError(f"x must be a real number or an array of them, not {x!r}.")
        outside = points[~((points >= start - slack) & (points <= end + slack))]
        if outside.size:
            raise ValueError(f"x = {outside[0]} is outside the domain [{start}, {end}].")
        chunks = np.array_split(points.ravel(), 1 + points.size * self.size // CHUNK_ENTRIES)
        values: Array = np.concatenate([modes_at(self, chunk) @ c for chunk in chunks])
        return values.reshape(points.shape)[()]

    def diff(self, c: ArrayLike, k: int = 1) -> Array:
        """Return the coefficients of the ``k``-th derivative."""
        check_whole("k", k, 0)
        start, end = self.domain
        frequencies = 2 * np.pi / (self.extension * (end - start)) * np.arange(-self.n, self.n + 1)
        return np.asarray(self._checked(c) * (1j ** (k % 4) * frequencies**k))

    def norm(self, c: ArrayLike) -> float:
        """Return the FE-norm: the root mean square of the values on the grid."""
        values = self.evaluate(c)
        return math.sqrt(np.vdot(values, values).real / len(values))

    def fit(self, function: Callable[[Array], ArrayLike] | ArrayLike) -> Array:
        """Return modest coefficients that fit a function on the grid, by least squares.

        ``function`` may also be its m + 1 values there, or a constant. A real function gets
        conjugate-symmetric coefficients, and a smooth one uses only the modes that it needs,
        which keeps its derivatives accurate. The work grows as m log² m, and m is limited to 2¹⁷.
        """
        if self.m > LARGEST_FITTED_M:
            raise ValueError(f"fit needs m <= {LARGEST_FITTED_M}, not {self.m}. Use a smaller m.")
        values = np.asarray(function(self.grid) if callable(function) else function)
        if values.dtype.kind not in "biufc" or values.shape not in ((), (self.m + 1,)):
            raise ValueError(
                f"fit needs one number for each of the {self.m + 1} grid points, but got "
                f"{values.dtype} values of shape {values.shape}."
            )
        values = values * np.ones(self.m + 1)
        if not np.isfinite(values).all():
            where = self.grid[np.argmin(np.isfinite(values))]
            raise ValueError(f"The function is not finite at x = {where}, so it cannot be fitted.")
        return least_squares_fit(values, self.n, self.extension)

    def _checked(self, c: ArrayLike) -> Array:
        array = np.asarray(c)
        if array.shape != (self.size,) or array.dtype.kind not in "iufc":
            raise ValueError(
                f"c must be {self.size} numbers, for the modes -{self.n} to {self.n}, not "
                f"{array.dtype} values of shape {array.shape}. fit() turns values into these."
            )
        return array


def smooth_fit(basis: FourierExtension, rows: Array) -> Array:
    """Return small coefficients that are near each row of grid values, however rough it is."""
    return np.asarray(rows @ _smoothing_inverse(basis).T)


def chebyshev_series(basis: FourierExtension, rows: Array) -> Array:
    """Return the Chebyshev coefficients on the domain for each row of coefficients."""
    return np.asarray(rows @ _chebyshev_of_modes(basis.n, basis.extension))


def modes_on_grid(basis: FourierExtension) -> Array:
    """Return the matrix from coefficients to values on the grid."""
    return np.array([basis.evaluate(unit) for unit in np.eye(basis.size)]).T


@lru_cache(maxsize=4)
def _smoothing_inverse(basis: FourierExtension) -> Array:
    checkpoint_before(COMPLEX_SVD, (basis.m + 1, basis.size))
    return np.linalg.pinv(modes_on_grid(basis), SMOOTHING)


@lru_cache(maxsize=4)
def _chebyshev_of_modes(n: int, extension: float) -> Array:
    """By Jacobi–Anger. Interpolation would leave noise in the terms that derivatives magnify."""
    j, highest = np.arange(n + 1)[:, None], np.pi * n / extension
    k = np.arange(int(highest + 12 * highest ** (1 / 3) + 8))
    degrees = 180 * j / extension  # In degrees, quarter turns are exact.
    shifts = special.cosdg(degrees) + 1j * special.sindg(degrees)
    terms = np.array([1, 1j, -1, -1j])[k % 4] * special.jv(k, np.pi * j / extension)
    terms *= shifts * (2 - (k == 0))
    return np.vstack([terms[:0:-1].conj(), terms])


def modes_at(basis: FourierExtension, x: Array) -> Array:
    """Return the matrix from coefficients to values at the points ``x``."""
    start, end = basis.domain
    turns = np.outer((x - start) / (end - start), np.arange(-basis.n, basis.n + 1))
    return np.asarray(np.exp(2j * np.pi * (turns / basis.extension % 1)))


def panel_resolution(basis: FourierExtension) -> int:
    """Return the n at which an extension to twice the domain has the same highest frequency."""
    return math.ceil(2 * basis.n / basis.extension)
