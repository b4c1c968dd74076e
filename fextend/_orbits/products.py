"""The eigenvalues of a product of matrices, each accurate relative to its own size.

Forming the product would lose all but the largest. Orthogonal iteration through the factors makes
each of them triangular, as in the periodic Schur form, and then the diagonals multiply.
"""

import numpy as np

from fextend._clock import checkpoint
from fextend._types import Array

# Factors are multiplied out, and eigenvalues taken together, up to this condition number.
WELL_CONDITIONED = 1e3
# Two invariant subspaces have separated when they mix by no more than this.
SEPARATED = 1e-13
MOST_SWEEPS = 200


def log_eigenvalues(factors: Array) -> tuple[Array, Array]:
    """Return log |λ| and λ / |λ| for the product with the first factor on the right.

    The largest comes first. The logarithms cannot overflow or underflow.
    """
    n = factors.shape[1]
    if n < 2:
        entries = factors.reshape(len(factors), n)
        return np.log(np.abs(entries)).sum(axis=0), np.sign(entries).prod(axis=0) + 0j
    factors, log_size = _merged(factors)
    if len(factors) == 1 and np.linalg.cond(factors[0]) < WELL_CONDITIONED:
        values = np.linalg.eigvals(factors[0]) + 0j
        values = values[np.lexsort((-values.imag, -np.abs(values)))]
        return np.log(np.abs(values)) + log_size, values / np.abs(values)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    for _ in range(MOST_SWEEPS):
        checkpoint()
        first, triangles = basis, np.empty_like(factors)
        for k, factor in enumerate(factors):
            basis, triangles[k] = np.linalg.qr(factor @ basis)
        turn = first.T @ basis
        cuts = [0, *(k for k in range(1, n) if np.abs(turn[k:, :k]).max() < SEPARATED), n]
        blocks = list(map(slice, cuts[:-1], cuts[1:]))
        logs = np.log(np.abs(triangles.diagonal(axis1=1, axis2=2)) + 1e-300).sum(axis=0)
        if all(np.ptp(logs[block]) < np.log(WELL_CONDITIONED) for block in blocks):
            break
    parts = [_of_block(turn[block, block], triangles[:, block, block]) for block in blocks]
    logs, signs = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((-signs.imag, -logs))
    return logs[order] + log_size, signs[order]


def _merged(factors: Array) -> tuple[Array, float]:
    """Multiply neighbours while that loses few digits. Their norms come out as one logarithm."""
    log_size = 0.0
    while True:
        norms = np.linalg.norm(factors, axis=(1, 2))
        factors, log_size = factors / norms[:, None, None], log_size + float(np.log(norms).sum())
        pairs = len(factors) // 2
        products = factors[1 : 2 * pairs : 2] @ factors[: 2 * pairs : 2]
        is_merged = np.linalg.cond(products) < WELL_CONDITIONED if pairs else np.zeros(0, bool)
        if 4 * is_merged.sum() <= pairs:
            return factors, log_size
        seconds = 2 * np.flatnonzero(is_merged) + 1
        factors[seconds - 1] = products[is_merged]
        factors = np.delete(factors, seconds, axis=0)


def _of_block(turn: Array, triangles: Array) -> tuple[Array, Array]:
    if len(turn) == 1:
        return log_eigenvalues(np.concatenate([triangles, turn[None]]))
    product, log_size = np.eye(len(turn)), 0.0
    for triangle in triangles:
        product = triangle @ product
        norm = np.abs(product).max() + 1e-300
        product, log_size = product / norm, log_size + np.log(norm)
    values = np.linalg.eigvals(turn @ product) + 0j
    return np.log(np.abs(values)) + log_size, values / (np.abs(values) + 1e-300)
