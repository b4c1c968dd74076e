"""What NumPy's ufuncs and functions record when one of their arguments is an unknown.

Each function here takes that ``unknown`` first, and makes its results with ``unknown._new``.
"""

from typing import Any

import numpy as np

from fextend._statement import vectors
from fextend._statement.operands import (
    NO_INEQUALITY,
    NOT_POINTWISE,
    Operand,
    index_on,
    is_objects,
    is_truth,
    is_vector,
)
from fextend._statement.rewrites import REWRITES, as_ramps, mapped
from fextend._symbolic.rules import result_kind
from fextend._types import Array

# Small whole powers become products, which are much quicker than pow and valid for any sign.
LARGEST_EXPANDED_POWER = 16

_SYNONYMS: dict[Any, Any] = {np.fabs: np.absolute, np.float_power: np.power}
_PRODUCTS = ("matvec", "vecdot", "vecmat")  # By name, since older NumPy lacks them.
_JOINING = (np.concatenate, np.hstack, np.vstack)
_EXTREMES = {np.max: "max", np.amax: "max", np.min: "min", np.amin: "min"}


def call_ufunc(unknown: Operand, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """Serve as ``__array_ufunc__``."""
    if method != "__call__":
        raise TypeError(f"np.{ufunc.__name__}.{method} needs an array. {NOT_POINTWISE}")
    if options:
        return _with_options(ufunc, inputs, **options)
    if ufunc.signature:  # It sums over an axis, as np.matmul and np.vecdot do.
        return _contraction(unknown, ufunc, *inputs)
    if result_kind(ufunc) is None:  # It needs whole numbers, so it is left to run on numbers.
        return ufunc(*map(_numbers, inputs))
    if ufunc is np.divmod:
        return np.floor_divide(*inputs), np.remainder(*inputs)
    if ufunc.nout > 1:
        return tuple(unknown._apply((ufunc, k), *inputs) for k in range(ufunc.nout))
    first, last = inputs[0], inputs[-1]
    if (is_objects(first) or is_objects(last)) and not any(map(is_vector, inputs)):
        return np.frompyfunc(ufunc, ufunc.nin, 1)(*map(boxed, inputs))
    if ufunc is np.power and type(last) is int and abs(last) <= LARGEST_EXPANDED_POWER:
        return unknown._then("power", unknown._pointwise, (last,))
    if ufunc is np.add and unknown._recording.truths and is_truth(first) and is_truth(last):
        ufunc = np.logical_or  # As in NumPy, True + True is True.
    return unknown._apply(_SYNONYMS.get(ufunc, ufunc), *inputs)


def call_function(
    unknown: Operand, function: Any, _types: Any, args: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """Serve as ``__array_function__``."""
    recording = unknown._recording
    if function is np.sinc or (function is np.where and len(args) == 3):
        return unknown._apply(function, *args, *options.values())
    if function in REWRITES:
        return REWRITES[function](*args, **options)
    if function in _EXTREMES and len(args) == 1 and not options and unknown._pointwise:
        return getattr(unknown, _EXTREMES[function])()
    if function is np.interp and args and is_vector(args[0]):
        return np.stack([np.interp(part, *args[1:], **options) for part in args[0]])
    if function is np.interp and (ramps := as_ramps(*args, **options)) is not None:
        recording.has_table = True
        return ramps
    items: list[Any] = []
    mapped((args, options), items.append)
    if any(map(is_vector, items)):
        return _across_components(unknown, function, args, options)
    if any(isinstance(item, Operand) and item._pointwise for item in items):
        _refuse_reduction(function, args, options, len(recording.x))
        recording.was_array = True
    if recording.supply is not None:
        args, options = mapped((args, options), _escaped)
    return function.__wrapped__(*args, **options)


def product(unknown: Operand, left: Any, right: Any) -> Any:
    """Return ``left @ right``."""
    recording = unknown._recording
    if all(isinstance(factor, Operand) for factor in (left, right)):
        return (left * right).sum()
    if isinstance(left, Operand):
        left, right = right.T if hasattr(right, "T") else np.transpose(right), left
    if not is_objects(left):
        return unknown._new(vectors.add_product(recording, left, index_on(recording, right)))
    rows = left @ _components(right)
    return _stack(unknown, rows) if left.ndim == 2 else unknown._new(index_on(recording, rows))


def boxed(value: Any) -> Array:
    """Return an array, in which an operand is the one element."""
    if not isinstance(value, Operand):
        return np.asarray(value)
    box = np.empty((), dtype=object)
    box[()] = value
    return box


def _with_options(
    ufunc: np.ufunc,
    inputs: tuple[Any, ...],
    out: tuple[Any, ...] = (None,),
    where: Any = True,
    dtype: Any = None,
    **layout: Any,
) -> Any:
    target, is_unknown = out[0], isinstance(out[0], Operand)
    if len(out) > 1 or not (is_unknown or (target is None and where is True)):
        raise TypeError(
            f"np.{ufunc.__name__} cannot write an unknown into a plain array. Write a = a + u "
            "in place of a += u, and np.where(condition, a, b) in place of where= and out=."
        )
    result = ufunc(*inputs)
    result = result if dtype is None else result.astype(dtype)
    if target is None:
        return result
    target[...] = result if where is True else np.where(where, result, target)
    return target


def _contraction(unknown: Operand, ufunc: np.ufunc, *operands: Any) -> Any:
    name = ufunc.__name__
    if name != "matmul" and (name not in _PRODUCTS or not any(map(is_vector, operands))):
        raise TypeError(f"np.{name} needs an array. {NOT_POINTWISE}")
    left, right = operands
    if name in ("vecdot", "vecmat"):
        left = np.conjugate(left)
    if name == "vecdot" and not isinstance(right, Operand):
        left, right = right, left  # Each row of a matrix is one vector.
    return product(unknown, left, right)


def _across_components(
    unknown: Operand, function: Any, args: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """Apply a NumPy function to vectors, as to arrays with one symbol for each component."""
    if options.get("axis"):
        raise ValueError(f"A vector unknown has only the axis 0. {NOT_POINTWISE}")
    if function in _JOINING:
        return _stack(unknown, args[0])
    if function is np.dot:
        return product(unknown, *args)
    if function is np.sum:
        return args[0].sum(*args[1:], **options)
    args, options = mapped((args, options), _components)
    result = function(*args, **options)
    return _stack(unknown, result) if is_objects(result) and result.ndim == 1 else result


def _stack(unknown: Operand, parts: Any) -> Any:
    indices = [index_on(unknown._recording, part) for part in parts]
    return unknown._new(vectors.add_stack(unknown._recording, indices))


def _refuse_reduction(function: Any, args: Any, options: dict[str, Any], points: int) -> None:
    """Try a NumPy function on plain arrays, to see that it gives a value for each point."""

    def plain(item: Any) -> Any:
        if not isinstance(item, Operand):
            return item
        return np.linspace(1, 2, points) if item._pointwise else 1.0

    args, options = mapped((args, options), plain)
    try:
        result = function(*args, **options)
    except (TypeError, ValueError, IndexError):
        return
    if isinstance(result, np.ndarray | np.generic) and result.size % points:
        remedy = f"{NOT_POINTWISE} {NO_INEQUALITY}" if result.dtype == bool else NOT_POINTWISE
        raise TypeError(f"np.{function.__name__} needs an array. {remedy}")


def _numbers(value: Any) -> Any:
    if not isinstance(value, Operand):
        return value
    values = value._recording.escape(value._index)
    return value.__float__() if values is None else values


def _escaped(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Operand) else value


def _components(value: Any) -> Any:
    return np.fromiter(value, object, len(value)) if is_vector(value) else value
