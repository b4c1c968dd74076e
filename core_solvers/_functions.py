"""The user's functions: called, checked and counted."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from core_solvers._options import Options
from core_solvers._types import Array


class UserLinAlgError(Exception):
    """Carries the user's own LinAlgError past the loop, which would take it for a singular J."""

    def __init__(self, error: np.linalg.LinAlgError) -> None:
        self.error = error


class OutOfTimeError(Exception):
    """Ends a search from whichever phase it is in: they all call the user's functions."""


class Functions:
    """The residual and its optional derivatives, in the user's own variables."""

    def __init__(
        self,
        residual: Callable[..., Any],
        jacobian: Callable[..., Any] | None,
        x0: Array,
        options: Options,
    ) -> None:
        if not callable(residual):
            raise TypeError(f"residual must be a function of x; got {type(residual).__name__}.")
        if not (jacobian is None or callable(jacobian)):
            raise TypeError("jacobian must be a function of x, or None for finite differences.")
        self._functions = {"residual": residual, "jacobian": jacobian, "hessian": options.hessian}
        self._args = options.args
        self._deadline = time.monotonic() + (options.time_limit or math.inf)
        self.has_jacobian, self.has_hessian = jacobian is not None, options.hessian is not None
        self.calls = Counter(residual=1)
        self.first = np.atleast_1d(_numbers(residual(x0.copy(), *self._args), "residual"))
        if self.first.ndim != 1 or not self.first.size:
            raise ValueError(
                f"residual must return a non-empty vector; got shape {self.first.shape}. "
                "Flatten it with ravel()."
            )
        if not np.isfinite(self.first).all():
            raise ValueError(
                f"The residual is not finite at x0 (entry {np.argmin(np.isfinite(self.first))}). "
                "Start from a point where it is defined."
            )
        self.is_complex = "c" in (x0.dtype.kind, self.first.dtype.kind)
        real_size = len(x0.view(float))
        self._shapes = {
            "residual": self.first.shape,
            "jacobian": (len(self.first), len(x0)),
            "hessian": (real_size, real_size),
        }

    def __call__(self, name: str, x: Array) -> Array:
        """Return a new array with the value at ``x`` of the residual, Jacobian or Hessian."""
        function, shape = self._functions[name], self._shapes[name]
        assert function is not None
        if time.monotonic() >= self._deadline:
            raise OutOfTimeError
        self.calls[name] += 1
        try:
            value = _numbers(function(x, *self._args), name)
        except OverflowError:
            value = np.full(shape, np.inf)
        except Exception as error:
            error.add_note(f"The search called {name} at x = {x}; bounds= limits where it looks.")
            if isinstance(error, np.linalg.LinAlgError):
                raise UserLinAlgError(error) from error
            raise
        if value.shape != shape:
            value = _reshape(value, shape, name)
        if self.is_complex and name != "hessian":
            return value.astype(complex, order="C")
        if value.dtype.kind == "c" and value.imag.any():
            # A real function that has left its domain, as a square root does.
            return np.full(shape, np.nan)
        return np.asarray(value.real.astype(float))


def _numbers(value: Any, name: str) -> Array:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must return an array of numbers; got {value!r}.")
    return array


def _reshape(value: Array, shape: tuple[int, ...], name: str) -> Array:
    if value.ndim < len(shape) and value.size == np.prod(shape) == max(shape):
        return value.reshape(shape)
    if name == "residual":
        raise ValueError(
            f"The residual changed length: it had shape {shape} at x0, and now {value.shape}. "
            "It must return the same number of entries at every x."
        )
    layout = "residual entry" if name == "jacobian" else "real unknown"
    raise ValueError(
        f"{name} must return shape {shape}, with one row per {layout} and one column per "
        f"unknown; got shape {value.shape}."
    )
