"""Eigenvalues of a square matrix polynomial, by shift and invert."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fextend._clock import checkpoint
from fextend._types import EPSILON, Array

# Up to this size, finding every eigenvalue is quicker than finding some.
SMALL = 260
# Past this size that cannot be afforded, and at most so many eigenpairs are found.
MOST_DENSE, MOST_SPARSE_PAIRS = 4000, 200
# A Ritz pair has converged when its relative residual is below this.
CONVERGED = 1e-7
# The Krylov space grows by this factor at a time.
GROWTH = 1.5
# An eigenvalue this many times further from the shift than the nearest is infinite, or as good as.
INFINITE = 0.01 / EPSILON
# A dense solve's time grows as this power of its size, since larger blocks run faster.
TIME_POWER = 2.5


class NoSpectrum(ValueError):
    """A linearisation has no eigenvalues to speak of, or none that can be computed."""


class Eigenpairs(NamedTuple):
    """All the eigenvalues within ``radius`` of a shift, with one column of ``vectors`` for each.

    ``conditions`` are their condition numbers, or 1 if those were not asked for.
    """

    values: Array
    vectors: Array
    conditions: Array
    radius: float = math.inf


class ShiftInvert:
    """The companion matrix whose eigenvalues are scale / (λ − shift).

    It acts on vectors divided by their ``sizes``, if some are given.
    """

    def __init__(
        self, terms: Sequence[Any], shift: complex, scale: float, sizes: Array | None = None
    ) -> None:
        self.shift, self.scale = shift if shift.imag else shift.real, scale
        degree, self.width = len(terms) - 1, terms[0].shape[0]
        self._sizes = np.ones((1, 1)) if sizes is None else sizes[:, None]
        if sizes is not None:
            entries: Any = sum(abs(term) for term in terms)
            rows = (entries @ np.ones(self.width)) / (entries @ sizes)
            terms = [term * sizes * rows[:, None] for term in terms]
        shifted: list[Any] = [
            sum(
                math.comb(p, j) * self.shift ** (p - j) * scale**j * terms[p]
                for p in range(j, degree + 1)
            )
            for j in range(degree + 1)
        ]
        first, *rest = shifted
        self._terms = [term if isinstance(term, np.ndarray) else term.tocsr() for term in rest]
        self._solve, self.dtype = _factorize(first), first.dtype
        self.size = degree * self.width
        self._krylov: dict[int, tuple[Array, Array, Array]] = {}

    def __call__(self, vectors: Array) -> Array:
        parts = vectors.reshape(len(self._terms), self.width, -1)
        load: Any = sum(term @ part for term, part in zip(self._terms, parts, strict=True))
        return np.concatenate([-self._solve(load), *parts[:-1]])

    def nearest(
        self, count: int, block: int, with_conditions: bool = False, spare: int = 0
    ) -> Eigenpairs:
        """Return ``count`` eigenpairs if affordable, with up to ``block`` copies of each.

        This is block Arnoldi. A call for more goes on from the last one's Krylov space. It
        has room for some ``spare`` eigenpairs, which need not converge.
        """
        dimension = 3 * (count + spare) + 8 * block
        if self.size <= max(SMALL, 2.5 * dimension):
            return self.every(with_conditions)
        if block not in self._krylov:
            empty, start = np.zeros((self.size, 0), self.dtype), np.random.default_rng(0)
            self._krylov = {block: (empty, empty, self(start.standard_normal((self.size, block))))}
        basis, images, new = self._krylov[block]
        dimension = max(dimension, int(GROWTH * basis.shape[1]))
        while self.size > 2.5 * dimension and np.isfinite(new).all():
            first = basis.shape[1]
            room = np.zeros((self.size, -(-(dimension - first) // block) * block), self.dtype)
            basis, images = (np.asfortranarray(np.hstack([a, room])) for a in (basis, images))
            for j in range(first, basis.shape[1], block):
                checkpoint()
                for _ in range(2):
                    parts = (new.conj().T @ basis[:, :j]).conj().T
                    new = np.linalg.qr(new - basis[:, :j] @ parts)[0]
                basis[:, j : j + block] = new
                images[:, j : j + block] = new = self(new)
            _check_time(basis.shape[1], self.dtype)
            self._krylov[block] = basis, images, new
            mu, mixes, conditions = _eig(basis.conj().T @ images, with_conditions)
            vectors = basis @ mixes
            misses = np.linalg.norm(images @ mixes - vectors * mu, axis=0)
            is_open = misses > CONVERGED * np.abs(mu) + 100 * EPSILON * np.abs(mu).max()
            edge = np.abs(mu[is_open]).max(initial=0.0)
            inside = np.abs(mu) > edge
            is_last = self.size > MOST_DENSE and dimension >= 2 * MOST_SPARSE_PAIRS
            if inside.sum() >= count or (is_last and inside.any()):
                pairs = self._pairs(mu[inside], vectors[:, inside], conditions[inside])
                return pairs._replace(radius=self.scale / edge if edge else math.inf)
            dimension = int(GROWTH * dimension)
        return self.every(with_conditions)

    def every(self, with_conditions: bool = False) -> Eigenpairs:
        """Return every finite eigenpair."""
        if self.size > 2 * MOST_DENSE:  # The mesh that checks another is a little past the limit.
            raise np.linalg.LinAlgError("The eigenvalues near the shift did not converge.")
        _check_time(self.size, self.dtype)
        matrix = self(np.eye(self.size))
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("The shift is an eigenvalue.")
        return self._pairs(*_eig(matrix, with_conditions))

    def polished(self, values: Array, vectors: Array) -> Eigenpairs:
        """Improve the eigenpairs that are much nearer to the shift than any others."""
        steps = (values - self.shift) / self.scale
        basis = np.concatenate([vectors / self._sizes * steps**p for p in range(len(self._terms))])
        basis /= np.abs(basis).max(axis=0)
        # Each step gains five digits, and an entry may be as small as the range of the sizes.
        for _ in range(2 - int(math.log10(self._sizes.min()) / 4)):
            basis = self(basis)
            basis = basis @ np.linalg.inv(np.linalg.qr(basis, "r"))  # Small entries keep digits.
        mu, mixes = np.linalg.eig(np.linalg.lstsq(basis, self(basis), rcond=None)[0])
        return self._pairs(mu, basis @ mixes, np.ones(len(mu)))

    def _pairs(self, mu: Array, vectors: Array, conditions: Array) -> Eigenpairs:
        finite = np.abs(mu) * INFINITE > np.abs(mu).max()
        # One more step damps the rounding error in the rough coefficients, which P would magnify.
        vectors = self(vectors[:, finite])[: self.width] * self._sizes
        vectors /= np.abs(vectors).max(axis=0)
        return Eigenpairs(
            self.shift + self.scale / mu[finite].astype(complex),
            vectors / np.linalg.norm(vectors, axis=0),
            conditions[finite],
        )


def _check_time(size: int, dtype: Any) -> None:
    """Refuse a dense solve that would pass the time limit, since LAPACK cannot be interrupted."""
    started = time.perf_counter()
    if size > 2 * SMALL:  # A small one is timed.
        linalg.eig(np.random.default_rng(0).random((SMALL, SMALL)).astype(dtype))
    checkpoint((time.perf_counter() - started) * (size / SMALL) ** TIME_POWER)


def _eig(matrix: Array, with_conditions: bool) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, the vectors and the condition numbers."""
    mu, *left, right = linalg.eig(
        matrix, left=with_conditions, overwrite_a=True, check_finite=False
    )
    overlaps = np.abs((left[0].conj() * right).sum(axis=0)) if left else np.ones(len(mu))
    return mu, right, 1 / np.maximum(overlaps, EPSILON)


def _factorize(matrix: Any) -> Callable[[Array], Array]:
    if isinstance(matrix, np.ndarray):
        getrf, getrs = lapack.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, singular = getrf(matrix)
        if singular:
            raise np.linalg.LinAlgError("The shift is an eigenvalue.")

        def solve(load: Array) -> Array:
            return np.asarray(getrs(factors, pivots, load)[0])
    else:
        from scipy.sparse.linalg import splu  # Slow to import, and seldom needed.

        try:
            solve = splu(matrix.tocsc()).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError("The shift is an eigenvalue.") from error

    def solve_any(load: Array) -> Array:
        if np.iscomplexobj(load) and matrix.dtype != complex:
            return solve(load.real) + 1j * solve(load.imag)
        return solve(load.astype(matrix.dtype))

    return solve_any
