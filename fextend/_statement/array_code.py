"""Recording array code by running it once on symbols.

Code for ``solve_bvp`` stacks, slices and multiplies arrays. NumPy does all that for arrays of
objects, so a grid of one point with a symbol in each entry reveals the formula for every point.
"""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fextend._types import Array


@dataclass(frozen=True)
class Slot:
    """The place of an input, or of an earlier step's result."""

    index: int


Step = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Formula:
    """Steps that apply as well to arrays as to the unknowns of a problem."""

    steps: tuple[Step, ...]
    outputs: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[[Array], Any], inputs: int) -> "Formula":
        """Record a function of a vector. It raises if the function needs plain numbers."""
        steps: list[Step] = []
        symbols = np.empty(inputs, object)
        symbols[:] = [Symbol(steps, inputs, Slot(k)) for k in range(inputs)]
        outputs = np.asarray(function(symbols.view(Symbols)), object).ravel()
        return cls(tuple(steps), tuple(map(_operand, outputs)))

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        values = list(inputs)

        def read(operands: tuple[Any, ...]) -> list[Any]:
            return [values[item.index] if isinstance(item, Slot) else item for item in operands]

        for function, operands in self.steps:
            values.append(function(*read(operands)))
        return read(self.outputs)


class Symbol(NDArrayOperatorsMixin):
    """One entry of an array, whose value is not known."""

    def __init__(self, steps: list[Step], inputs: int, slot: Slot) -> None:
        self._steps, self._inputs, self._slot = steps, inputs, slot

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(function, args, options)

    def __getattr__(self, name: str) -> Any:
        if name in ("real", "imag"):
            return _record(getattr(np, name), self)
        # On a plain array of objects, np.exp calls each entry's method exp.
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return lambda *others: _record(ufunc, self, *others)
        raise AttributeError(name)

    def __bool__(self) -> NoReturn:
        raise TypeError("A symbol has no value to branch on.")


class Symbols(np.ndarray[Any, Any]):
    """An array of symbols and numbers, to which any ufunc applies entry by entry."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(function, args, options)

    def __getattribute__(self, name: str) -> Any:
        # NumPy takes every object for its own real part.
        if name in ("real", "imag"):
            return _each(getattr(np, name), self)
        return super().__getattribute__(name)


def _ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: dict[str, Any]) -> Any:
    (target,) = options.pop("out", (None,))
    if ufunc is np.matmul and not options and _is_matrix_product(*inputs):
        result = _matrix_product(*inputs)
    elif method != "__call__" or ufunc.signature:  # Sums and matrix products reduce to + and *.
        result = _wrap(getattr(ufunc, method)(*map(_plain, inputs), **options))
    elif options or ufunc.nout > 1:
        return NotImplemented
    else:
        result = _each(ufunc, *inputs)
    if not isinstance(target, np.ndarray):
        return result
    target[...] = result
    return target


def _is_matrix_product(matrix: Any, other: Any) -> bool:
    is_plain = type(matrix) is np.ndarray and matrix.ndim == 2 and matrix.dtype != object
    return is_plain and np.ndim(other) in (1, 2) and matrix.shape[1] == len(other)


def _matrix_product(matrix: Array, other: Any) -> Any:
    """Visit only the entries that are not zero."""
    other, result = _plain(other), np.zeros((len(matrix), *np.shape(other)[1:]), object)
    for i, j in np.argwhere(matrix).tolist():
        for k in np.ndindex(other.shape[1:]):
            term = _record(np.multiply, matrix[i, j], other[j, *k])
            result[i, *k] = _record(np.add, result[i, *k], term)
    return _wrap(result)


def _function(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    if function in (np.real, np.imag, np.sinc) or (function is np.where and len(args) == 3):
        return _each(function, *args)
    if function is np.clip and len(args) == 3 and not options:
        value, low, high = args
        value = value if low is None else np.maximum(value, low)
        return value if high is None else np.minimum(value, high)
    return _wrap(function.__wrapped__(*args, **options))


def _each(function: Callable[..., Any], *operands: Any) -> Any:
    arrays = np.broadcast_arrays(*map(_plain, operands))
    result = np.empty(arrays[0].shape, object)
    for index in np.ndindex(result.shape):
        result[index] = _record(function, *(array[index] for array in arrays))
    return _wrap(result) if result.ndim else result[()]


def _record(function: Callable[..., Any], *operands: Any) -> Any:
    symbol = next((item for item in operands if isinstance(item, Symbol)), None)
    if symbol is None:
        return function(*operands)
    items = [_operand(item) for item in operands]
    # A sparse matrix product should not couple every unknown to every other.
    if function in (np.multiply, np.add) and 0 in items:
        return 0.0 if function is np.multiply else symbol
    if function is np.power and isinstance(items[1], float) and items[1].is_integer():
        items[1] = int(items[1])
    steps, inputs = symbol._steps, symbol._inputs
    steps.append((function, tuple(items)))
    return Symbol(steps, inputs, Slot(inputs + len(steps) - 1))


def _operand(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        item = item.item()
    if isinstance(item, Symbol):
        return item._slot
    if not isinstance(item, numbers.Complex):
        raise TypeError(f"{item!r} is not a number.")
    return item


def _plain(value: Any) -> Array:
    return np.asarray(value, object)


def _wrap(value: Any) -> Any:
    is_symbolic = isinstance(value, np.ndarray) and value.dtype == object
    return value.view(Symbols) if is_symbolic else value
