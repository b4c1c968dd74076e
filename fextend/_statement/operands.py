"""A handle on one entry of a recording, and how anything that meets it becomes an entry too."""

from typing import Any, NoReturn, Self

import numpy as np

from fextend._statement import vectors
from fextend._statement.recording import Recording
from fextend._symbolic.rules import result_kind

NOT_POINTWISE = (
    "An unknown is a function, not an array of values. Use u.integral() for a sum or a mean, "
    "u.antiderivative() for a running sum, u.diff() for a difference, u(point) for one value, "
    "u.max() for the largest, and np.maximum or np.minimum to compare point by point."
)
NO_INEQUALITY = (
    "An inequality cannot be a condition, since it fixes nothing. Return what should be zero, and "
    "to keep only the solutions in a range, pass within= to solve."
)

# Applied to booleans, these give booleans.
_KEEPING_TRUTH = (np.multiply, np.maximum, np.minimum, np.absolute, np.positive, np.where)


class Operand:
    """An entry of a recording: a number or a function of x, or a vector of either."""

    __slots__ = ("_index", "_recording")

    def __init__(self, recording: Recording, index: int) -> None:
        self._recording = recording
        self._index = index

    def __bool__(self) -> NoReturn:
        refusal = (
            "A Python if, and, or, min or max cannot test an unknown, whose value is not known "
            "yet. Use np.where(condition, a, b), & and |, np.minimum or np.maximum."
        )
        raise TypeError(refusal if self._pointwise else f"{refusal} {NO_INEQUALITY}")

    def __float__(self) -> NoReturn:
        if self._size is not None:
            raise TypeError(vectors.NOT_AN_ARRAY)
        raise TypeError(
            "An unknown is not a plain number, so float() and the math module cannot take it. "
            "Use NumPy's functions: np.exp(u) in place of math.exp(u)."
        )

    __complex__ = __int__ = __float__

    def __repr__(self) -> str:
        return "<unknown function>" if self._pointwise else "<unknown number>"

    @property
    def _pointwise(self) -> bool:
        return self._recording.pointwise[self._index]

    @property
    def _size(self) -> int | None:
        return self._recording.sizes[self._index]

    def _new(self, index: int) -> Self:
        """Return another entry of the same recording."""
        return type(self)(self._recording, index)

    def _then(self, operation: str, pointwise: bool, details: tuple[Any, ...] = ()) -> Self:
        """Record an operation on this entry alone."""
        entry = (operation, self._index, *details)
        return self._new(self._recording.add(entry, pointwise, self._size))

    def _apply(self, function: Any, *operands: Any) -> Self:
        """Record an elementwise function."""
        recording = self._recording
        indices = [index_on(recording, operand) for operand in operands]
        pointwise = any(map(recording.pointwise.__getitem__, indices))
        size = vectors.common_size(recording, indices) if recording.has_vectors else None
        index = recording.add(("call", function, *indices), pointwise, size)
        if result_kind(function) == "b" or (
            function in _KEEPING_TRUTH and all(map(is_truth, operands[function is np.where :]))
        ):
            recording.truths.add(index)
        return self._new(index)


def index_on(recording: Recording, operand: Any) -> int:
    """Return the entry that stands for an expression, a number, a coefficient or a list of them."""
    if isinstance(operand, Operand):
        if operand._recording is not recording:
            raise ValueError(
                "An expression was kept from another call. Build the equation and the conditions "
                "from their own arguments."
            )
        return operand._index
    if is_objects(operand) and operand.size == 1:
        return index_on(recording, operand.item())
    if recording.has_vectors:
        if vectors.is_sparse(operand):
            raise TypeError("Write A @ u for the product of a sparse matrix and a vector unknown.")
        if isinstance(operand, list | tuple) or (is_objects(operand) and operand.ndim == 1):
            return vectors.add_stack(recording, [index_on(recording, item) for item in operand])
    return recording.add_value(operand)


def is_objects(value: Any) -> bool:
    """Whether a value is an array of objects, which may be operands."""
    return isinstance(value, np.ndarray) and value.dtype.kind == "O"


def is_truth(value: Any) -> bool:
    """Whether NumPy would hold a value as booleans."""
    if isinstance(value, Operand):
        return value._index in value._recording.truths
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.dtype(bool)


def is_vector(value: Any) -> bool:
    """Whether a value is an operand with components."""
    return isinstance(value, Operand) and value._size is not None
