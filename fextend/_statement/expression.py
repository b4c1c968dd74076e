"""The objects that a user's equation and conditions receive as their unknowns."""

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from fextend._statement.integral_kernels import add_operator
from fextend._statement.recording import Recording
from fextend._types import Array

# Small whole powers become products, which are much quicker than pow and valid for any sign.
LARGEST_EXPANDED_POWER = 16

_NOT_POINTWISE = frozenset(
    {
        *("amax", "amin", "argmax", "argmin", "average", "convolve", "cumsum", "diff", "flip"),
        *("gradient", "max", "mean", "min", "norm", "roll", "sum", "trapezoid", "trapz"),
    }
)


def _method(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def operate(*operands: Any) -> Any:
        return operands[0].__array_ufunc__(ufunc, "__call__", *operands[:: -1 if reflected else 1])

    return operate


class Expression:
    """An unknown, or anything computed from one.

    It takes arithmetic, NumPy and ``scipy.special`` ufuncs, ``np.where``, ``.diff(k)``,
    ``.integral()`` and evaluation at a point.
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
        return Expression(self._recording, self._recording.add(("integral", self._index), False))

    def __call__(self, point: float) -> "Expression":
        """Return the value at one fixed point."""
        self._require_function("evaluate", "u(0), not u(0)(0)")
        if not isinstance(point, numbers.Real):
            raise TypeError(
                "An unknown can be evaluated only at one fixed real point, as in u(0.5). In the "
                "equation write u, not u(x); delays are not supported. For a free boundary, "
                "rescale the domain to (0, 1) and make its length a free parameter."
            )
        return Expression(
            self._recording, self._recording.add(("at", self._index, float(point)), False)
        )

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

    conj = conjugate = _method(np.conjugate)
    __add__, __radd__ = _method(np.add), _method(np.add, True)
    __sub__, __rsub__ = _method(np.subtract), _method(np.subtract, True)
    __mul__, __rmul__ = _method(np.multiply), _method(np.multiply, True)
    __truediv__, __rtruediv__ = _method(np.divide), _method(np.divide, True)
    __mod__, __rmod__ = _method(np.remainder), _method(np.remainder, True)
    __pow__, __rpow__ = _method(np.power), _method(np.power, True)
    __and__, __rand__ = _method(np.logical_and), _method(np.logical_and, True)
    __or__, __ror__ = _method(np.logical_or), _method(np.logical_or, True)
    __neg__, __pos__ = _method(np.negative), _method(np.positive)
    __abs__, __invert__ = _method(np.absolute), _method(np.logical_not)
    __lt__, __le__ = _method(np.less), _method(np.less_equal)
    __gt__, __ge__ = _method(np.greater), _method(np.greater_equal)
    __eq__, __ne__ = _method(np.equal), _method(np.not_equal)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise TypeError(
                f"np.{ufunc.__name__} works on an unknown only as a plain call, with no options "
                "and not in place. Write a = a + u in place of a += u."
            )
        if ufunc.nout > 1:
            return tuple(self._apply((ufunc, k), *inputs) for k in range(ufunc.nout))
        if any(isinstance(item, np.ndarray) and item.dtype == object for item in inputs):
            return np.frompyfunc(ufunc, ufunc.nin, 1)(*(np.asarray(item) for item in inputs))
        exponent = inputs[-1]
        if ufunc is np.power and type(exponent) is int and abs(exponent) <= LARGEST_EXPANDED_POWER:
            entry = ("power", self._index, exponent)
            return Expression(self._recording, self._recording.add(entry, self._pointwise))
        return self._apply(_SYNONYMS.get(ufunc, ufunc), *inputs)

    def __array_function__(
        self, function: Any, types: Any, args: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        name = function.__name__
        if name in _NOT_POINTWISE and args[0] is self:
            raise TypeError(
                f"np.{name} needs an array, but an unknown is a function. Use u.diff(), "
                "u.integral(), u(point), or np.maximum and np.minimum."
            )
        if function is np.where:
            return self._apply(np.where, *args)
        if name in _REWRITES:
            return _REWRITES[name](*args, **options)
        return function.__wrapped__(*args, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = self._recording.escape(self._index)
        if values is not None:
            return np.array(values, dtype=dtype)
        if dtype is not None and dtype != np.dtype(object):
            self.__float__()
        holder = np.empty((), dtype=object)
        holder[()] = self
        return holder

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A Python if, and, or, min or max cannot test an unknown, whose value is not known "
            "yet. Use np.where(condition, a, b), & and |, np.minimum or np.maximum."
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "An unknown is not a plain number, so float() and the math module cannot take it. "
            "Use NumPy's functions: np.exp(u) in place of math.exp(u)."
        )

    __complex__ = __int__ = __float__

    def __getitem__(self, key: Any) -> NoReturn:
        raise TypeError(
            "An unknown is a function, not an array. Write u(0) for its value at 0 and u.diff() "
            "for its derivative; give each unknown of a system an argument of its own."
        )

    def __xor__(self, other: Any) -> NoReturn:
        raise TypeError("In Python ^ is not a power. Write u**2.")

    def __repr__(self) -> str:
        return "<unknown function>" if self._pointwise else "<unknown number>"

    @property
    def _pointwise(self) -> bool:
        return self._recording.pointwise[self._index]

    def _apply(self, operation: Any, *operands: Any) -> "Expression":
        recording = self._recording
        indices = [index_on(recording, operand) for operand in operands]
        pointwise = any(recording.pointwise[index] for index in indices)
        return Expression(recording, recording.add(("call", operation, *indices), pointwise))

    def _repeat(self, operation: str, k: int) -> "Expression":
        if not isinstance(k, numbers.Integral) or k < 0:
            raise ValueError(f"{operation}(k) needs a whole number k of 0 or more, not {k!r}.")
        index = self._index
        for _ in range(k):
            index = self._recording.add((operation, index), self._pointwise)
        return Expression(self._recording, index)

    def _require_function(self, verb: str, example: str) -> None:
        if not self._pointwise:
            raise TypeError(f"Cannot {verb} a number, only a function of x: write {example}.")


def index_on(recording: Recording, operand: Any) -> int:
    """Return the entry that stands for an expression, a number or a coefficient."""
    if isinstance(operand, np.ndarray) and operand.dtype == object and operand.size == 1:
        operand = operand.item()
    if not isinstance(operand, Expression):
        return recording.add_value(operand)
    if operand._recording is not recording:
        raise ValueError(
            "An expression was kept from another call. Build the equation and the conditions "
            "from their own arguments."
        )
    return operand._index


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


_SYNONYMS: dict[Any, Any] = {
    np.fabs: np.absolute,
    np.float_power: np.power,
    np.fmax: np.maximum,
    np.fmin: np.minimum,
}

_REWRITES: dict[str, Callable[..., Any]] = {
    "angle": lambda z: np.arctan2(z.imag, z.real),
    "clip": _clip,
    "full_like": lambda u, fill_value: 0 * u + fill_value,
    "imag": lambda z: z.imag,
    "ones_like": lambda u: 0 * u + 1,
    "real": lambda z: z.real,
    "sinc": lambda u: u._apply(np.sinc, u),
    "zeros_like": lambda u: 0 * u,
}
