"""The objects that a user's equation and conditions receive as their unknowns."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from fextend._statement import vectors
from fextend._statement.integral_kernels import add_operator
from fextend._statement.recording import Recording
from fextend._statement.rewrites import REWRITES, as_ramps, mapped
from fextend._symbolic.rules import result_kind
from fextend._types import Array

# Small whole powers become products, which are much quicker than pow and valid for any sign.
LARGEST_EXPANDED_POWER = 16

NOT_POINTWISE = (
    "An unknown is a function, not an array of values. Use u.integral() for a sum or a mean, "
    "u.antiderivative() for a running sum, u.diff() for a difference, u(point) for one value, and "
    "np.maximum or np.minimum to compare point by point."
)
NO_INEQUALITY = (
    "An inequality cannot be a condition, since it fixes nothing. Return what should be zero, and "
    "to keep only the solutions in a range, pass within= to solve."
)

_SYNONYMS: dict[Any, Any] = {np.fabs: np.absolute, np.float_power: np.power}
_KEEPING_TRUTH = (np.multiply, np.maximum, np.minimum, np.absolute, np.positive, np.where)
# The built-in types come first because a test against an abstract class is slow.
_WHOLE, _REAL = (int, numbers.Integral), (int, float, numbers.Real)
_PRODUCTS = ("matvec", "vecdot", "vecmat")  # By name, since older NumPy lacks them.
_JOINING = (np.concatenate, np.hstack, np.vstack)


def _method(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def operate(*operands: Any) -> Any:
        return operands[0].__array_ufunc__(ufunc, "__call__", *operands[:: -1 if reflected else 1])

    return operate


def _arithmetic(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    """Return ``_method`` with a short cut for scalars, since every solve records its problem."""
    in_general = _method(ufunc, reflected)

    def operate(self: "Expression", other: Any) -> Any:
        recording = self._recording
        if recording.has_vectors or recording.truths or _is_objects(other):
            return in_general(self, other)
        a, b, pointwise = self._index, index_on(recording, other), recording.pointwise
        entry = ("call", ufunc, b, a) if reflected else ("call", ufunc, a, b)
        return Expression(recording, recording.add(entry, pointwise[a] or pointwise[b]))

    return operate


class Expression:
    """An unknown, or anything computed from one.

    It takes arithmetic, NumPy and ``scipy.special`` ufuncs, ``np.where``, ``.diff(k)``,
    ``.integral()`` and evaluation at a point. A vector also takes indices, slices and ``A @ u``.
    """

    __slots__ = ("_index", "_recording")

    def __init__(self, recording: Recording, index: int) -> None:
        self._recording = recording
        self._index = index

    def diff(self, k: int = 1) -> "Expression":
        """Return the k-th derivative."""
        self._require_function("differentiate", "u.diff()(0), not u(0).diff()")
        return self._repeat("diff", k)

    def dt(self, k: int = 1) -> "Expression":
        """Return the k-th time derivative. It is zero in a solution, and decides its stability."""
        return self._repeat("dt", k)

    def antiderivative(self, kernel: Callable[..., Any] | None = None) -> "Expression":
        """Return the integral from the left end to x, of this function of y times kernel(x, y)."""
        self._require_function("integrate", "u.antiderivative(), not u(0).antiderivative()")
        return Expression(self._recording, add_operator(self._recording, self._index, kernel, True))

    def integral(self, kernel: Callable[..., Any] | None = None) -> "Expression":
        """Return the integral over the domain: a number, or with kernel(x, y) a function of x."""
        self._require_function("integrate", "u.integral(), not u(0).integral()")
        if kernel is not None:
            return Expression(
                self._recording, add_operator(self._recording, self._index, kernel, False)
            )
        return self._then("integral", False)

    def __call__(self, point: float, *, side: str | None = None) -> "Expression":
        """Return the value at one fixed point, or the limit from its "left" or "right" side."""
        if side not in (None, "left", "right"):
            raise ValueError(f'side must be "left" or "right", not {side!r}.')
        self._require_function("evaluate", "u(0), not u(0)(0)")
        if not isinstance(point, _REAL):
            raise TypeError(
                "An unknown can be evaluated only at one fixed real point, as in u(0.5). In the "
                "equation write u, not u(x); delays are not supported. For a free boundary, "
                "rescale the domain to (0, 1) and make its length a free parameter."
            )
        if side and math.isclose(point, self._recording.domain[side == "left"], rel_tol=1e-15):
            side = None  # An end has only this side.
        return self._then("at", False, (float(point), side) if side else (float(point),))

    @property
    def x(self) -> "Expression":
        """The independent variable, for conditions such as ``(u.x * u).integral()``."""
        return Expression(self._recording, self._recording.add(("x",), True))

    @property
    def real(self) -> "Expression":
        """The real part."""
        return self._apply(np.real, self)

    @property
    def imag(self) -> "Expression":
        """The imaginary part."""
        return self._apply(np.imag, self)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of components of a vector, in a tuple."""
        if self._size is None:
            raise AttributeError(f"There is no shape. {NOT_POINTWISE}")
        return (self._size,)

    def astype(self, dtype: Any) -> "Expression":
        """Return the same values, as for ``(u > 0).astype(float)``."""
        kind = np.dtype(dtype).kind
        if kind in "iub":
            return (
                self._apply(np.trunc, self) if kind != "b" else self._apply(np.not_equal, self, 0)
            )
        return self.real if kind == "f" else self._apply(np.multiply, self, 1.0)

    def clip(self, *bounds: Any, **options: Any) -> Any:
        """Return ``np.clip`` of this."""
        return REWRITES[np.clip](self, *bounds, **options)

    def sum(self, axis: int | None = None) -> Any:
        """Return the sum of a vector's components."""
        if self._size is None or axis:
            raise TypeError(f"Only the components of a vector can be summed. {NOT_POINTWISE}")
        return self._product(np.ones(self._size), self)

    def mean(self, axis: int | None = None) -> Any:
        """Return the mean of a vector's components."""
        return self.sum(axis) / len(self)

    conj = conjugate = _method(np.conjugate)
    copy = _method(np.positive)
    __divmod__, __rdivmod__ = _method(np.divmod), _method(np.divmod, True)
    __add__, __radd__ = _arithmetic(np.add), _arithmetic(np.add, True)
    __sub__, __rsub__ = _arithmetic(np.subtract), _arithmetic(np.subtract, True)
    __mul__, __rmul__ = _arithmetic(np.multiply), _arithmetic(np.multiply, True)
    __truediv__, __rtruediv__ = _arithmetic(np.divide), _arithmetic(np.divide, True)
    __mod__, __rmod__ = _method(np.remainder), _method(np.remainder, True)
    __floordiv__, __rfloordiv__ = _method(np.floor_divide), _method(np.floor_divide, True)
    __matmul__, __rmatmul__ = _method(np.matmul), _method(np.matmul, True)
    __pow__, __rpow__ = _method(np.power), _method(np.power, True)
    __and__, __rand__ = _method(np.logical_and), _method(np.logical_and, True)
    __or__, __ror__ = _method(np.logical_or), _method(np.logical_or, True)
    __neg__, __pos__ = _method(np.negative), _method(np.positive)
    __abs__, __invert__ = _method(np.absolute), _method(np.logical_not)
    __lt__, __le__ = _method(np.less), _method(np.less_equal)
    __gt__, __ge__ = _method(np.greater), _method(np.greater_equal)
    __eq__, __ne__ = _method(np.equal), _method(np.not_equal)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            raise TypeError(f"np.{ufunc.__name__}.{method} needs an array. {NOT_POINTWISE}")
        if options:
            return self._with_options(ufunc, inputs, **options)
        if ufunc.signature:  # It sums over an axis, as np.matmul and np.vecdot do.
            return self._contraction(ufunc, *inputs)
        if result_kind(ufunc) is None:  # It needs whole numbers, so it is left to run on numbers.
            return ufunc(*(_numbers(item) for item in inputs))
        if ufunc is np.divmod:
            return np.floor_divide(*inputs), np.remainder(*inputs)
        if ufunc.nout > 1:
            return tuple(self._apply((ufunc, k), *inputs) for k in range(ufunc.nout))
        first, last = inputs[0], inputs[-1]
        if (_is_objects(first) or _is_objects(last)) and not any(map(_is_vector, inputs)):
            return np.frompyfunc(ufunc, ufunc.nin, 1)(*map(_boxed, inputs))
        if ufunc is np.power and type(last) is int and abs(last) <= LARGEST_EXPANDED_POWER:
            return self._then("power", self._pointwise, (last,))
        if ufunc is np.add and self._recording.truths and _is_truth(first) and _is_truth(last):
            ufunc = np.logical_or  # As in NumPy, True + True is True.
        return self._apply(_SYNONYMS.get(ufunc, ufunc), *inputs)

    def __array_function__(
        self, function: Any, types: Any, args: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        if function is np.sinc or (function is np.where and len(args) == 3):
            return self._apply(function, *args, *options.values())
        if function in REWRITES:
            return REWRITES[function](*args, **options)
        if function is np.interp and args and _is_vector(args[0]):
            return np.stack([np.interp(part, *args[1:], **options) for part in args[0]])
        if function is np.interp and (ramps := as_ramps(*args, **options)) is not None:
            self._recording.has_table = True
            return ramps
        items: list[Any] = []
        mapped((args, options), items.append)
        if any(map(_is_vector, items)):
            return self._across_components(function, args, options)
        if any(isinstance(item, Expression) and item._pointwise for item in items):
            self._refuse_reduction(function, args, options)
            self._recording.was_array = True
        if self._recording.supply is not None:
            args, options = mapped((args, options), _escaped)
        return function.__wrapped__(*args, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = self._recording.escape(self._index)
        if values is not None:
            return np.array(values, dtype=dtype)
        if dtype is not None and dtype != np.dtype(object):
            self.__float__()
        self._recording.boxed = self._index
        # Of an item in a list, NumPy keeps the item itself and not what is in this box.
        return _boxed(_Element(self))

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

    def __len__(self) -> int:
        if self._size is None:
            raise TypeError(
                "An unknown is a function, not an array. Write u(0) for its value at 0 and "
                "u.diff() for its derivative. For a vector of functions, pass sizes={'u': n}."
            )
        return self._size

    def __getitem__(self, key: Any) -> "Expression":
        if self._is_mask(key):  # The same function, to be put back under the same mask.
            return Expression(self._recording, self._index)
        index = vectors.add_components(self._recording, self._index, len(self), key)
        return _View(self._recording, index)

    def __setitem__(self, key: Any, value: Any) -> None:
        recording = self._recording
        if self._size is None and (key is Ellipsis or repr(key) == repr(slice(None))):
            self._index = index_on(recording, value)
        elif self._is_mask(key):
            self._index = self._apply(np.where, key, value, self)._index
        else:
            new = index_on(recording, value)
            self._index = vectors.add_assignment(recording, self._index, len(self), key, new)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"An unknown has no {name!r}. {NOT_POINTWISE}")

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __xor__(self, other: Any) -> "Expression":
        if _is_truth(self) and _is_truth(other):
            return self._apply(np.logical_xor, self, other)
        raise TypeError("In Python ^ is not a power. Write u**2.")

    def __repr__(self) -> str:
        return "<unknown function>" if self._pointwise else "<unknown number>"

    @property
    def _pointwise(self) -> bool:
        return self._recording.pointwise[self._index]

    @property
    def _size(self) -> int | None:
        return self._recording.sizes[self._index]

    def _then(self, operation: str, pointwise: bool, details: tuple[Any, ...] = ()) -> "Expression":
        recording, index = self._recording, self._index
        entry = (operation, index, *details)
        return Expression(recording, recording.add(entry, pointwise, recording.sizes[index]))

    def _apply(self, operation: Any, *operands: Any) -> "Expression":
        recording = self._recording
        indices = [index_on(recording, operand) for operand in operands]
        pointwise = any(map(recording.pointwise.__getitem__, indices))
        size = vectors.common_size(recording, indices) if recording.has_vectors else None
        index = recording.add(("call", operation, *indices), pointwise, size)
        if result_kind(operation) == "b" or (
            operation in _KEEPING_TRUTH and all(map(_is_truth, operands[operation is np.where :]))
        ):
            recording.truths.add(index)
        return Expression(recording, index)

    def _is_mask(self, key: Any) -> bool:
        is_function = isinstance(key, Expression) or self._size is None
        return is_function and _is_truth(key)

    def _repeat(self, operation: str, k: int) -> "Expression":
        if not isinstance(k, _WHOLE) or k < 0:
            raise ValueError(f"{operation}(k) needs a whole number k of 0 or more, not {k!r}.")
        recording, index = self._recording, self._index
        pointwise, size = recording.pointwise[index], recording.sizes[index]
        for _ in range(k):
            index = recording.add((operation, index), pointwise, size)
        return Expression(recording, index)

    def _with_options(
        self,
        ufunc: np.ufunc,
        inputs: tuple[Any, ...],
        out: tuple[Any, ...] = (None,),
        where: Any = True,
        dtype: Any = None,
        **layout: Any,
    ) -> Any:
        target = out[0]
        if len(out) > 1 or not (
            isinstance(target, Expression) or (target is None and where is True)
        ):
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

    def _contraction(self, ufunc: np.ufunc, *operands: Any) -> "Expression":
        name = ufunc.__name__
        if name != "matmul" and (name not in _PRODUCTS or not any(map(_is_vector, operands))):
            raise TypeError(f"np.{name} needs an array. {NOT_POINTWISE}")
        left, right = operands
        if name in ("vecdot", "vecmat"):
            left = np.conjugate(left)
        if name == "vecdot" and not isinstance(right, Expression):
            left, right = right, left  # Each row of a matrix is one vector.
        return self._product(left, right)

    def _product(self, left: Any, right: Any) -> "Expression":
        if isinstance(left, Expression) and isinstance(right, Expression):
            return Expression(self._recording, (left * right).sum()._index)
        if isinstance(left, Expression):
            left, right = right.T if hasattr(right, "T") else np.transpose(right), left
        if _is_objects(left):
            return self._stack(np.atleast_1d(left @ _components(right)), np.ndim(left) == 2)
        index = vectors.add_product(self._recording, left, index_on(self._recording, right))
        return Expression(self._recording, index)

    def _stack(self, parts: Any, is_vector: bool = True) -> "Expression":
        indices = [index_on(self._recording, part) for part in parts]
        index = vectors.add_stack(self._recording, indices) if is_vector else indices[0]
        return Expression(self._recording, index)

    def _across_components(
        self, function: Any, args: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        """Apply a NumPy function to vectors, as to arrays with one symbol for each component."""
        if options.get("axis"):
            raise ValueError(f"A vector unknown has only the axis 0. {NOT_POINTWISE}")
        if function in _JOINING:
            return self._stack(args[0])
        if function is np.dot or function is np.sum:
            return self._product(*args) if function is np.dot else self.sum(*args[1:], **options)
        args, options = mapped((args, options), _components)
        result = function(*args, **options)
        return self._stack(result) if _is_objects(result) and result.ndim == 1 else result

    def _refuse_reduction(self, function: Any, args: Any, options: dict[str, Any]) -> None:
        """Try a NumPy function on plain arrays, to see that it gives a value for each point."""
        count = len(self._recording.x)

        def plain(item: Any) -> Any:
            if not isinstance(item, Expression):
                return item
            return np.linspace(1, 2, count) if item._pointwise else 1.0

        args, options = mapped((args, options), plain)
        try:
            result = function(*args, **options)
        except (TypeError, ValueError, IndexError):
            return
        if isinstance(result, np.ndarray | np.generic) and result.size % count:
            raise TypeError(f"np.{function.__name__} needs an array. {NOT_POINTWISE}")

    def _require_function(self, verb: str, example: str) -> None:
        if not self._recording.pointwise[self._index]:
            raise TypeError(f"Cannot {verb} a number, only a function of x: write {example}.")


class _View(Expression):
    """Some components of a vector. In NumPy a change to them would change the vector."""

    __slots__ = ()

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError(
            "A part of a vector unknown cannot be changed in place. Assign to the vector itself, "
            "as in v[0] = np.where(condition, a, v[0]), or change a copy()."
        )


class _Element(Expression):
    """An unknown as the one element of an array. The recording notes whether it is ever used."""

    __slots__ = ("_source",)

    def __init__(self, source: Expression) -> None:
        self._recording, self._source = source._recording, source

    def __getattr__(self, name: str) -> Any:
        if name != "_index":
            raise AttributeError(name)
        if self._source._size is not None:
            raise TypeError(vectors.NOT_AN_ARRAY)
        self._recording.was_array |= self._source._pointwise
        return self._source._index


def index_on(recording: Recording, operand: Any) -> int:
    """Return the entry that stands for an expression, a number, a coefficient or a list of them."""
    if isinstance(operand, Expression):
        if operand._recording is not recording:
            raise ValueError(
                "An expression was kept from another call. Build the equation and the conditions "
                "from their own arguments."
            )
        return operand._index
    if _is_objects(operand) and operand.size == 1:
        return index_on(recording, operand.item())
    if recording.has_vectors:
        if vectors.is_sparse(operand):
            raise TypeError("Write A @ u for the product of a sparse matrix and a vector unknown.")
        if isinstance(operand, list | tuple) or (_is_objects(operand) and operand.ndim == 1):
            return vectors.add_stack(recording, [index_on(recording, item) for item in operand])
    return recording.add_value(operand)


def _is_objects(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "O"


def _is_truth(value: Any) -> bool:
    if isinstance(value, Expression):
        return value._index in value._recording.truths
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.dtype(bool)


def _numbers(value: Any) -> Any:
    if not isinstance(value, Expression):
        return value
    values = value._recording.escape(value._index)
    return value.__float__() if values is None else values


def _is_vector(value: Any) -> bool:
    return isinstance(value, Expression) and value._size is not None


def _boxed(value: Any) -> Array:
    if not isinstance(value, Expression):
        return np.asarray(value)
    box = np.empty((), dtype=object)
    box[()] = value
    return box


def _escaped(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Expression) else value


def _components(value: Any) -> Any:
    return np.fromiter(value, object, len(value)) if _is_vector(value) else value
