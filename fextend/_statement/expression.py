"""The objects that a user's equation and conditions receive as their unknowns."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fextend._statement import vectors
from fextend._statement.integral_kernels import add_operator
from fextend._statement.numpy_calls import boxed, call_function, call_ufunc, product
from fextend._statement.operands import (
    NO_INEQUALITY,
    NOT_POINTWISE,
    Operand,
    index_on,
    is_objects,
    is_truth,
)
from fextend._statement.rewrites import REWRITES
from fextend._types import Array

# The built-in types come first because a test against an abstract class is slow.
_WHOLE, _REAL = (int, numbers.Integral), (int, float, numbers.Real)


def _method(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def operate(*operands: Any) -> Any:
        return call_ufunc(operands[0], ufunc, "__call__", *operands[:: -1 if reflected else 1])

    return operate


def _arithmetic(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    """Return ``_method`` with a short cut for scalars, since every solve records its problem."""
    in_general = _method(ufunc, reflected)

    def operate(self: "Expression", other: Any) -> Any:
        recording = self._recording
        if recording.has_vectors or recording.truths or is_objects(other):
            return in_general(self, other)
        a, b, pointwise = self._index, index_on(recording, other), recording.pointwise
        entry = ("call", ufunc, b, a) if reflected else ("call", ufunc, a, b)
        return Expression(recording, recording.add(entry, pointwise[a] or pointwise[b]))

    return operate


class Expression(Operand):
    """An unknown, or anything computed from one.

    It takes arithmetic, NumPy and ``scipy.special`` ufuncs, ``np.where``, ``.diff(k)``,
    ``.integral()``, ``.max()`` and evaluation at a point. A vector also takes indices, slices and
    ``A @ u``.
    """

    __slots__ = ()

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
        return self._new(add_operator(self._recording, self._index, kernel, True))

    def integral(self, kernel: Callable[..., Any] | None = None) -> "Expression":
        """Return the integral over the domain: a number, or with kernel(x, y) a function of x."""
        self._require_function("integrate", "u.integral(), not u(0).integral()")
        if kernel is not None:
            return self._new(add_operator(self._recording, self._index, kernel, False))
        return self._then("integral", False)

    def max(self) -> "Expression":
        """Return the largest value over the domain."""
        self._require_function("take the extreme of", "u.max(), not u(0).max()")
        if self._size is not None:
            raise TypeError(
                "max and min are taken over the domain, of one function. Choose a component, as in "
                "u[0].max(); to compare components, use np.maximum or np.minimum."
            )
        return self._then("maximum", False)

    def min(self) -> "Expression":
        """Return the smallest value over the domain."""
        return self._apply(np.negative, self._apply(np.negative, self).max())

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
        x, rate = self._new(self._recording.add(("x",), True)), self._recording.rate
        return x if rate is None else x / self._new(rate)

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
        return product(self, np.ones(self._size), self)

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
    __array_ufunc__, __array_function__ = call_ufunc, call_function

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = self._recording.escape(self._index)
        if values is not None:
            return np.array(values, dtype=dtype)
        if dtype is not None and dtype != np.dtype(object):
            self.__float__()
        self._recording.boxed = self._index
        # Of an item in a list, NumPy keeps the item itself and not what is in this box.
        return boxed(_Element(self))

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
        remedy = NO_INEQUALITY if name in ("all", "any") else NOT_POINTWISE
        raise AttributeError(f"An unknown has no {name!r}. {remedy}")

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __xor__(self, other: Any) -> "Expression":
        if is_truth(self) and is_truth(other):
            return self._apply(np.logical_xor, self, other)
        raise TypeError("In Python ^ is not a power. Write u**2.")

    def _new(self, index: int) -> "Expression":
        return Expression(self._recording, index)  # Also from a view or an element.

    def _is_mask(self, key: Any) -> bool:
        is_function = isinstance(key, Expression) or self._size is None
        return is_function and is_truth(key)

    def _repeat(self, operation: str, k: int) -> "Expression":
        if not isinstance(k, _WHOLE) or k < 0:
            raise ValueError(f"{operation}(k) needs a whole number k of 0 or more, not {k!r}.")
        recording, index = self._recording, self._index
        pointwise, size = recording.pointwise[index], recording.sizes[index]
        for _ in range(k):
            index = recording.add((operation, index), pointwise, size)
        return Expression(recording, index)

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
