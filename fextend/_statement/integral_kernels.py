"""The kernels K(x, y) of integral operators."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from fextend._statement.recording import Recording
from fextend._types import Array

_RULE = (
    "A kernel is a NumPy function of two arrays, as in kernel=lambda x, y: np.exp(y - x), with one "
    "number for each pair. Unknowns and free parameters go in the integrand or in front of it."
)


def add_operator(
    recording: Recording, operand: int, kernel: Callable[..., Any] | None, is_volterra: bool
) -> int:
    """Record the integral of an entry against a kernel, and return the new entry."""
    size = recording.sizes[operand]
    if kernel is None:
        return recording.add(("operator", operand, None, is_volterra, False), True, size)
    x = recording.x.ravel()[:4]
    try:
        values = sample_kernel(kernel, x[1:], x[:-1])
    except (TypeError, ValueError) as error:
        raise TypeError(f"{_RULE} This one failed with: {error}") from error
    recording.kernels.append(kernel)
    entry = ("operator", operand, len(recording.kernels) - 1, is_volterra, np.iscomplexobj(values))
    return recording.add(entry, True, size)


def is_same_kernel(one: Callable[..., Any], other: Callable[..., Any], x: Array) -> bool:
    """Whether two kernels are the same code around the same objects, and agree at some points."""

    def parts(kernel: Any) -> list[Any]:
        if not isinstance(kernel, FunctionType) or kernel.__kwdefaults__:
            return [kernel]
        cells = [cell.cell_contents for cell in kernel.__closure__ or ()]
        return [kernel.__code__, *(kernel.__defaults__ or ()), *cells]

    return [*map(id, parts(one))] == [*map(id, parts(other))] and np.array_equal(
        sample_kernel(one, x[1:], x[:-1]), sample_kernel(other, x[1:], x[:-1])
    )


def sample_kernel(kernel: Callable[..., Any], x: Array, y: Array) -> Array:
    """Return a kernel's values in the shape of y. It is given flat arrays of its own."""
    if not y.size:
        return np.zeros(y.shape)
    values = kernel(np.broadcast_to(x, y.shape).flatten(), y.flatten())
    if not isinstance(values, np.ndarray | np.generic | int | float | complex):
        raise TypeError(f"it returned {values!r}")
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError("it returned something other than numbers")
    return np.asarray(np.broadcast_to(array, y.size).reshape(y.shape) * np.float64(1))
