"""The pseudo-inverse of a matrix of conditions, which for a large system is sparse."""

from typing import Any

import numpy as np

from fextend._clock import checkpoint


def pseudoinverse(matrix: Any, cutoff: float) -> Any:
    """Return it in the matrix's own form. A sparse one is inverted by its independent blocks."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.pinv(matrix, cutoff)
    from scipy import sparse  # Slow to import, and seldom needed.
    from scipy.sparse import csgraph

    entries, height = sparse.coo_array(matrix), matrix.shape[0]
    entries.eliminate_zeros()
    if not entries.nnz:
        return sparse.csr_array(matrix.shape[::-1])
    ends = entries.row, entries.col + height
    graph = sparse.coo_array((entries.data, ends), (sum(matrix.shape),) * 2)
    blocks = csgraph.connected_components(graph, directed=False)[1][entries.row]
    order, parts = np.argsort(blocks), []
    for members in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        checkpoint()
        rows, i = np.unique(entries.row[members], return_inverse=True)
        columns, j = np.unique(entries.col[members], return_inverse=True)
        block = np.zeros((len(rows), len(columns)))
        block[i, j] = entries.data[members]
        inverse = np.linalg.pinv(block, cutoff).ravel()
        parts.append((inverse, columns.repeat(len(rows)), np.tile(rows, len(columns))))
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, tuple(places)), matrix.shape[::-1])
