"""Recording array code by running it once on symbols.

Code for ``solve_bvp`` stacks, slices and multiplies arrays. NumPy does all that for arrays of
objects, so a grid of one point with a symbol in each entry reveals the formula for every point.
"""

import copy
import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fextend._statement.rewrites import REWRITES
from fextend._types import Array


@dataclass(frozen=True)
class Slot:
    """The place of an input, or of an earlier step's result."""

    index: int


Step = tuple[Callable[..., Any], tuple[Any, ...]]

# An unknown records an operator sooner than it does the ufunc.
_OPERATORS: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
}


@dataclass(frozen=True)
class Formula:
    """Steps that apply as well to arrays as to the unknowns of a problem."""

    steps: tuple[Step, ...]
    outputs: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[[Array], Any], inputs: int, fixed: int) -> "Formula":
        """Record a function of a vector, whose first ``fixed`` entries are no unknowns.

        It raises if the function needs plain numbers.
        """
        tape, symbols = _Tape(inputs), np.empty(inputs, object)
        for k in range(inputs):
            symbols[k] = Symbol(tape, Slot(k), k < fixed)
        outputs = np.asarray(function(symbols.view(Symbols)), object).ravel()
        return cls(tuple(tape.steps), tuple(map(_operand, outputs)))

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        values = list(inputs)
        for function, items in self.steps:
            values.append(function(*[values[a.index] if type(a) is Slot else a for a in items]))
        return [values[a.index] if type(a) is Slot else a for a in self.outputs]

    def multiple(self, item: Any, inputs: int) -> tuple[int, float] | None:
        """Return k and c, if an output is input k times a real number c that is not 0."""
        factor = 1.0
        while type(item) is Slot and item.index >= inputs:
            match self.steps[item.index - inputs]:
                case (np.negative, (item,)):
                    factor = -factor
                case (operator.mul, (int(c) | float(c), item) | (item, int(c) | float(c))):
                    factor *= c
                case (np.divide, (item, int(c) | float(c))) if c:
                    factor /= c
                case _:
                    return None
        return (item.index, factor) if type(item) is Slot and 0 < abs(factor) < np.inf else None


@dataclass
class _Tape:
    inputs: int
    steps: list[Step] = field(default_factory=list)
    symbols: dict[Step, "Symbol"] = field(default_factory=dict)  # A step is recorded only once.


class Symbol(NDArrayOperatorsMixin):
    """One entry of an array, whose value is not known. A fixed one depends only on x."""

    def __init__(self, tape: _Tape, slot: Slot, is_fixed: bool) -> None:
        self._tape, self._slot, self._is_fixed = tape, slot, is_fixed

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

    # NumPy takes every object for its own real part.
    real = property(lambda self: _each(np.real, self))
    imag = property(lambda self: _each(np.imag, self))

    def __getitem__(self, key: Any) -> Any:
        """Under a mask, return every entry, to be put back under the same mask."""
        rows, mask = _without_mask(key)
        return super().__getitem__(key) if mask is None else super().__getitem__(rows).copy()

    def __setitem__(self, key: Any, value: Any) -> None:
        rows, mask = _without_mask(key)
        super().__setitem__(rows, value if mask is None else np.where(mask, value, self[rows]))


def is_symbolic(value: Any) -> bool:
    """Whether a value is a symbol, or an array with one in it."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(isinstance(item, Symbol) for item in value.flat)
    return isinstance(value, Symbol)


def step_in_x(function: Callable[..., Any], *operands: Any) -> Any:
    """Record a call that needs plain numbers, which it can have if it takes no unknown."""
    for item in (item for operand in operands for item in _plain(operand).flat):
        if isinstance(item, Symbol) and not item._is_fixed:
            raise TypeError(f"{function!r} needs the values of an unknown.")
    return _each(function, *operands)


def _without_mask(key: Any) -> tuple[Any, Any]:
    rows, last = (key[:-1], key[-1]) if isinstance(key, tuple) and key else (..., key)
    return (rows, last) if isinstance(last, np.ndarray) and is_symbolic(last) else (key, None)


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
    if function in (np.clip, np.piecewise, np.select):
        return REWRITES[function](*args, **options)
    if function is np.interp and not any(map(is_symbolic, args[1:])):
        table = dict(zip(("xp", "fp", "left", "right", "period"), args[1:], strict=False))
        return _each(partial(function, **copy.deepcopy(table | options)), args[0])
    return _wrap(function.__wrapped__(*args, **options))


def _each(function: Callable[..., Any], *operands: Any) -> Any:
    apply = np.frompyfunc(partial(_record, function), len(operands), 1)
    return _wrap(apply(*map(_plain, operands)))


def _record(function: Callable[..., Any], *operands: Any) -> Any:
    symbols = [item for item in operands if type(item) is Symbol]
    if not symbols:
        return function(*operands)
    items = [_operand(item) for item in operands]
    # A sparse matrix product should not couple every unknown to every other.
    if function in (np.multiply, np.add) and len(symbols) == 1:
        number = items[type(items[0]) is Slot]
        if number == 0 and function is np.multiply:
            return 0.0
        # Any other product with 1 may be what turns a truth into a number.
        is_input = symbols[0]._slot.index < symbols[0]._tape.inputs
        if number == 0 or (number == 1 and function is np.multiply and is_input):
            return symbols[0]
    if function is np.power and isinstance(items[1], float) and items[1].is_integer():
        items[1] = int(items[1])
    tape, step = symbols[0]._tape, (_OPERATORS.get(function, function), tuple(items))
    if step not in tape.symbols:
        slot = Slot(tape.inputs + len(tape.steps))
        tape.steps.append(step)
        tape.symbols[step] = Symbol(tape, slot, all(symbol._is_fixed for symbol in symbols))
    return tape.symbols[step]


def _operand(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        item = item.item()
    if isinstance(item, Symbol):
        return item._slot
    if not isinstance(item, int | float | numbers.Complex):
        raise TypeError(f"{item!r} is not a number.")
    return item


def _plain(value: Any) -> Array:
    return np.asarray(value, object)


def _wrap(value: Any) -> Any:
    is_objects = isinstance(value, np.ndarray) and value.dtype == object
    return value.view(Symbols) if is_objects else value
