"""The options that every search shares, and the checks on them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._loop import Settings
from core_solvers._norm import NormLike
from core_solvers._results import Point
from core_solvers._types import Array


@dataclass(frozen=True)
class Options:
    """The defaults of a search; `find_minima` describes each."""

    method: str = Settings.method
    max_solutions: int | None = None
    hessian: Callable[..., ArrayLike] | None = None
    args: tuple[Any, ...] = ()
    scale: ArrayLike | None = None
    bounds: Any = None
    known: ArrayLike | None = None
    operator: str = "multi-shift"
    theta: float = 2.0
    sigma: float = 1.0
    epsilon: float = Settings.epsilon
    norm: NormLike = None
    restarts: bool = True
    patience: int = 60
    max_runs: int | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    seed: int | np.random.Generator | None = 0
    callback: Callable[[Point], object] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Return the options among the ``arguments`` of a public function, which has them all."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def __post_init__(self) -> None:
        for name in ("max_solutions", "max_runs", "patience", "max_iterations"):
            value = getattr(self, name)
            if value is None and getattr(Options, name) is None:
                continue
            if not isinstance(value, Integral) or int(value) < 1:
                raise ValueError(f"{name} must be a positive integer; got {value!r}.")
        if self.time_limit is not None and not self.time_limit > 0:
            raise ValueError(f"time_limit must be positive, in seconds; got {self.time_limit!r}.")
        if not isinstance(self.args, tuple | list):
            raise TypeError("args must be a tuple; write a single argument as args=(value,).")
        for name in ("hessian", "callback"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise TypeError(f"{name} must be a function or None.")


def finite_array(value: Any, name: str) -> Array:
    """Return a float or complex copy of ``value``, which must hold finite numbers."""
    try:
        array = np.array(value, dtype=complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, with no NaN, None or infinity.")
    return array


def finite_vector(value: Any, name: str) -> Array:
    """Return ``value`` as a new vector with at least one entry."""
    vector = np.atleast_1d(finite_array(value, name))
    if vector.ndim != 1 or not vector.size:
        raise ValueError(
            f"{name} must be a number or a non-empty vector; got shape {vector.shape}."
        )
    return vector


def positive_vector(value: Any, name: str, size: int) -> Array:
    """Return ``size`` positive numbers, from one or from that many."""
    vector = finite_vector(value, name)
    if vector.dtype.kind == "c" or len(vector) not in (1, size) or not (vector > 0).all():
        raise ValueError(f"{name} must be one positive number or {size} of them; got {value!r}.")
    return np.asarray(vector * np.ones(size))
