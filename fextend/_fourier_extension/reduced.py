"""The Fourier extension of one panel, with its redundancy removed once and for all.

On s in [−1, 1] the extension with modes −n..n is spanned by cos(jπs/2) and sin(jπs/2), j ≤ n. These
are nearly dependent, so a truncated SVD gives an orthonormal basis of the same span. It is held as
Legendre series, whose terms are known in closed form and involve no cancellation.

An unknown of order m has its m-th derivative in that span. The unknown itself is the m-fold
integral plus a polynomial, so nothing is ever differentiated on a tiny panel.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, special

from fextend._clock import checkpoint
from fextend._types import Array

# Combinations of modes this much smaller than the largest are rounding error.
RANK_TOLERANCE = 2e-15
# Integration shrinks the roughest modes; past this they are not scaled back up to unit size.
SMALLEST_INTEGRAL = 1e-11
# Collocation points for each basis function.
OVERSAMPLING = 1.25


# Places in [−1, 1], as a key: None for the grid, a count of ``probe_nodes``, or the points.
Nodes = tuple[float, ...] | int | None
ENDS = -1.0, 1.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss points on [−1, 1]. They avoid the ends, where an equation may be singular."""

    nodes: Array
    weights: Array  # They sum to 1.
    roots: Array  # The square roots of the weights.
    smooth: Array  # Orthonormal columns for the lower degrees, at the weighted nodes.


@dataclass(frozen=True, eq=False)
class Modes:
    """A basis for an unknown of some order: orthonormal in the FE-norm, smoothest first."""

    series: Array  # Chebyshev coefficients, one column for each basis function.
    from_values: Array  # Values on the grid, times this, are coefficients.
    from_derivatives: Array  # The same from each derivative up to the order, side by side.


@lru_cache(maxsize=32)
def grid(n: int) -> Grid:
    """Return the collocation grid for modes −n..n."""
    rank = _extension(n).shape[1]
    bandwidth = np.pi * n / 2
    count = int(max(OVERSAMPLING * rank + 4, bandwidth + 6 * bandwidth ** (1 / 3) + 2))
    nodes = special.roots_legendre(count + count % 2)[0]  # An even count avoids the centre too.
    # Christoffel's formula keeps the small weights near the ends accurate.
    weights = 1 / np.sum(_orthonormal_legendre(nodes, len(nodes)) ** 2, axis=1)
    roots = np.sqrt(weights)
    smooth = roots[:, None] * _orthonormal_legendre(nodes, rank // 2)
    return Grid(nodes, weights, roots, smooth)


@lru_cache(maxsize=64)
def modes(n: int, order: int) -> Modes:
    """Return the basis for an unknown whose highest derivative is ``order``."""
    highest, folds = _extension(n), max(order, 1)
    norms = np.sqrt(2 * np.arange(len(highest) + folds) + 1)[:, None]
    integral = legendre.legint(highest * norms[:-folds], folds) / norms
    integral[:folds] = 0
    checkpoint()
    _, sizes, rotation = np.linalg.svd(integral, full_matrices=False)
    highest = highest @ rotation.T
    if order:
        sizes = np.maximum(sizes, SMALLEST_INTEGRAL)
        series = np.hstack([np.eye(len(integral), order), integral @ rotation.T / sizes])
    else:
        series, sizes = highest, np.ones_like(sizes)
    rule = grid(n)
    quadrature = rule.weights[:, None] * _orthonormal_legendre(rule.nodes, len(series))
    # Each polynomial comes from the mean of its own derivative, and the rest from the highest. On a
    # tiny panel the values alone would give them only to within rounding error over its width.
    means = np.array([legendre.legder(series * norms[: len(series)], k)[0] for k in range(order)])
    measured = np.zeros((order + 1, len(rule.nodes), series.shape[1]))
    measured[range(order), :, range(order)] = rule.weights
    measured[order, :, order:] = quadrature[:, : len(highest)] @ highest * sizes
    meaning = np.eye(series.shape[1])
    meaning[:order] = means.reshape(order, len(meaning))
    from_derivatives = linalg.solve_triangular(meaning, measured.reshape(-1, len(meaning)).T).T
    return Modes(
        _legendre_to_chebyshev(len(series)) @ series, quadrature @ series, from_derivatives
    )


@lru_cache(maxsize=64)
def embedding(n: int, order: int, richer: int) -> Array:
    """Return the matrix that takes a row of coefficients to a basis with more modes."""
    nodes = grid(richer).nodes
    derivatives = np.vstack([tabulated(n, order, k, nodes) for k in range(order + 1)])
    return np.asarray(derivatives.T @ modes(richer, order).from_derivatives)


@lru_cache(maxsize=512)
def on_grid(n: int, order: int, k: int, nodes: Nodes = None) -> Array:
    """Return the k-th derivative of the basis at some nodes, by default those of its grid."""
    return tabulated(n, order, k, places(n, nodes))


def span_on_grid(n: int) -> Array:
    """Return some basis of the extension on its grid, at less cost than that of ``modes``."""
    basis = _extension(n)
    return np.asarray(_orthonormal_legendre(grid(n).nodes, len(basis)) @ basis)


def places(n: int, nodes: Nodes) -> Array:
    """Return the points of [−1, 1] that ``nodes`` stands for."""
    if nodes is None:
        return grid(n).nodes
    return probe_nodes(nodes) if isinstance(nodes, int) else np.array(nodes)


@lru_cache(maxsize=1024)
def at_point(n: int, order: int, k: int, s: float) -> Array:
    """Return the k-th derivative of the basis at one point."""
    return np.asarray(tabulated(n, order, k, np.array([s]))[0])


@lru_cache(maxsize=16)
def probe_nodes(points: int) -> Array:
    """Return evenly spread points that are on no collocation grid, and two close to the ends."""
    inner = (2 * np.arange(points - 2) + 1) / (points - 2) - 1
    return np.concatenate([[-1 + 1e-4], inner, [1 - 1e-4]])


def tabulated(n: int, order: int, k: int, nodes: Array) -> Array:
    """Return the k-th derivative of the basis at any points."""
    series = _differentiated(n, order, k)
    return np.asarray(chebyshev.chebvander(nodes, len(series) - 1) @ series)


@lru_cache(maxsize=128)
def _differentiated(n: int, order: int, k: int) -> Array:
    return np.asarray(chebyshev.chebder(modes(n, order).series, k))


@lru_cache(maxsize=32)
def _extension(n: int) -> Array:
    """Return an orthonormal basis of the extension, in orthonormal Legendre polynomials."""
    frequencies = np.pi * np.arange(n + 1) / 2
    count = int(frequencies[-1] + 12 * frequencies[-1] ** (1 / 3) + 6)
    # The terms are spherical Bessel functions. Their ratios jₗ/jₗ₋₁ are stable downwards.
    ratios = np.zeros((count + 21, n + 1))
    for degree in range(count + 19, 0, -1):
        divisors = 2 * degree + 1 - frequencies * ratios[degree + 1]
        ratios[degree] = frequencies / np.where(divisors, divisors, 1e-30)
    ratios[0], degrees = 1.0, np.arange(count)[:, None]
    terms = np.cumprod(ratios[:count], axis=0) * np.sqrt(2 * degrees + 1) * (-1) ** (degrees // 2)
    terms /= np.linalg.norm(terms, axis=0)  # Σ (2l + 1) jₗ² = 1, and a column's sign is free.
    halves = []
    for parity in (0, 1):
        checkpoint()
        vectors, sizes, _ = np.linalg.svd(terms[parity::2, parity:], full_matrices=False)
        half = np.zeros((len(terms), np.count_nonzero(sizes > RANK_TOLERANCE * sizes[0])))
        half[parity::2] = vectors[:, : half.shape[1]]
        halves.append(half)
    return np.hstack(halves)


def _orthonormal_legendre(nodes: Array, count: int) -> Array:
    return np.asarray(legendre.legvander(nodes, count - 1) * np.sqrt(2 * np.arange(count) + 1))


def _legendre_to_chebyshev(count: int) -> Array:
    """Return the Chebyshev coefficients of the orthonormal Legendre polynomials, as columns."""
    steps = np.arange(1, count)
    central = np.concatenate([[1.0], np.cumprod((2 * steps - 1) / (2 * steps))])
    row, column = np.indices((count, count))
    entries = central[np.abs(column - row) // 2] * central[(column + row) // 2] * (2 - (row == 0))
    nonzero = (column >= row) & ((column - row) % 2 == 0)
    return np.where(nonzero, entries * np.sqrt(2 * column + 1), 0.0)
