"""Recording the operations that mix the components of a vector unknown."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fextend._statement.recording import Recording
from fextend._symbolic.structure import check_couplings
from fextend._types import Array

NOT_AN_ARRAY = (
    "A vector unknown cannot be turned into a plain array. Write A @ u for a product with a "
    "matrix, and np.stack([f(c) for c in u]) for a function f that needs plain numbers."
)


def common_size(recording: Recording, indices: Sequence[int]) -> int | None:
    """Return the size of an elementwise operation on some entries, or None if none is a vector."""
    sizes = {size for index in indices if (size := recording.sizes[index]) is not None}
    if len(sizes - {1}) > 1:
        raise ValueError(
            f"Vectors of {' and '.join(map(str, sorted(sizes)))} components cannot be combined. "
            "Slice or pad them to one size, as in u[1:] - u[:-1]."
        )
    return max(sizes, default=None)


def add_components(recording: Recording, index: int, size: int, key: Any) -> int:
    """Record ``u[key]``."""
    return _add_take(recording, index, _chosen(size, key))


def add_assignment(recording: Recording, index: int, size: int, key: Any, new: int) -> int:
    """Record what ``u`` is after ``u[key] = new``."""
    chosen, places, count = _chosen(size, key), np.arange(size), recording.sizes[new] or 1
    if count not in (1, chosen.size):
        raise ValueError(f"{count} components cannot be assigned to {chosen.size} places.")
    places[chosen.ravel()] = size + np.arange(count)
    return _add_take(recording, add_stack(recording, [index, new]), places)


def _chosen(size: int, key: Any) -> Array:
    if isinstance(key, tuple) and len(key) == 2 and repr(key[1]) == repr(slice(None)):
        key = key[0]  # As for an array with a row for each component.
    try:
        chosen = np.asarray(np.arange(size)[key])
    except (IndexError, TypeError) as error:
        raise IndexError(
            f"A vector of {size} functions has no component {key!r}. Choose components by number "
            "or slice, and write u(0) for the values at a point."
        ) from error
    if chosen.ndim > 1 or not chosen.size:
        raise IndexError(f"The index {key!r} must choose one or more of the {size} components.")
    return chosen


def _add_take(recording: Recording, index: int, chosen: Array) -> int:
    entry = ("take", index, tuple(chosen.ravel().tolist()))
    return recording.add(entry, recording.pointwise[index], chosen.size if chosen.ndim else None)


def add_stack(recording: Recording, indices: Sequence[int]) -> int:
    """Record the vector of some entries, with the components of each in turn."""
    pointwise = any(recording.pointwise[index] for index in indices)
    size = sum(recording.sizes[index] or 1 for index in indices)
    return recording.add(("stack", *indices), pointwise, size)


def is_sparse(value: Any) -> bool:
    """Whether a value is one of SciPy's sparse matrices, without importing them."""
    return hasattr(type(value), "tocsr")


def add_product(recording: Recording, matrix: Any, index: int) -> int:
    """Record ``matrix @ u``. Only the entries that are not zero couple components."""
    matrix = matrix if is_sparse(matrix) else np.asarray(matrix)
    size, shape = recording.sizes[index], matrix.shape
    if len(shape) not in (1, 2) or shape[-1] != size or matrix.dtype.kind not in "biufc":
        raise ValueError(
            f"A @ u needs a matrix of numbers with a column for each component, but A has shape "
            f"{shape} and u has {size or 'no'} components. Declare a vector with sizes="
            "{'u': n}; for an integral write u.integral(kernel=...)."
        )
    if any(not recording.pointwise[escape] for escape in recording.escapes):
        raise TypeError("A matrix cannot depend on an unknown number. Write c * (A @ u).")
    height = shape[0] if len(shape) == 2 else None
    matrix = matrix.reshape(height or 1, size)
    check_couplings(matrix.count_nonzero() if is_sparse(matrix) else int(np.count_nonzero(matrix)))
    if is_sparse(matrix):
        matrix = matrix.tocsr(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        starts, columns, weights = matrix.indptr, matrix.indices, matrix.data
    else:
        rows, columns = np.nonzero(matrix)
        starts, weights = rows.searchsorted(np.arange(len(matrix) + 1)), matrix[rows, columns]
    is_complex, slot = weights.dtype.kind == "c", len(recording.values)
    recording.values.extend(weights.astype(complex if is_complex else float))
    entry = ("matmul", index, slot, is_complex, tuple(starts.tolist()), tuple(columns.tolist()))
    return recording.add(entry, recording.pointwise[index], height)
