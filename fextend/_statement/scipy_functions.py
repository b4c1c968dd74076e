"""The two functions of ``solve_bvp``, as functions of a problem's unknowns."""

import contextlib
import inspect
import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fextend._statement.array_code import Formula
from fextend._types import Array

logger = logging.getLogger(__name__)

# A recorded formula is compared with the user's code at the guess, and at random values that
# differ from it by these shares of its size, or by these amounts.
SPREADS = (1e-3, 0.1, 1.0, 1.0, 10.0, 1e3)
# The two differ only in the order of their sums, so they agree to this share of their size.
AGREEMENT = 1e-11


@dataclass(frozen=True, eq=False)
class ArrayFunction(ABC):
    """A user's function of one list of inputs, which gives a list of outputs.

    It uses a recorded ``formula`` if there is one, and otherwise the code itself, whose
    derivatives are then numerical.
    """

    code: Callable[..., Any]
    unknowns: int
    free: int
    dtype: type
    formula: Formula | None = None

    @abstractmethod
    def run(self, inputs: Sequence[Any]) -> Any:
        """Call the user's code, in the way that ``solve_bvp`` would."""

    @abstractmethod
    def shape(self, inputs: Sequence[Any]) -> tuple[int, ...]:
        """Return the shape of the outputs."""

    @abstractmethod
    def record(self) -> Formula:
        """Call the user's code on symbols."""

    def numbers(self, inputs: Sequence[Any]) -> Array:
        """Return the outputs for plain inputs."""
        return np.asarray(self.run(inputs), self.dtype).reshape(self.shape(inputs))

    def recorded(self, guess: Sequence[Any], fixed: int) -> Self:
        """Add a formula, if one reproduces the code. The first ``fixed`` inputs are not varied."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                formula = self.record()
                if self._agrees(formula, guess, fixed):
                    return replace(self, formula=formula)
                reason = "its recorded formula gives other values"
            except Exception as error:  # Whatever code does with a symbol, numbers will serve.
                reason = repr(error)
        logger.info("%r is differentiated numerically: %s", self.code, reason)
        return self

    def _agrees(self, formula: Formula, guess: Sequence[Any], fixed: int) -> bool:
        random, compared = np.random.default_rng(0), 0
        centre: Array = np.empty((len(guess) - fixed, *np.shape(guess[fixed])), self.dtype)
        for row, value in enumerate(guess[fixed:]):
            centre[row] = value
        sizes = np.abs(centre).reshape(len(centre), -1).max(axis=1)
        count = len(sizes) - self.free
        for spread, relative in [(0.0, True), *((s, r) for s in SPREADS for r in (True, False))]:
            real, imaginary = random.standard_normal((2, *centre.shape))
            noise = real + 1j * imaginary if self.dtype is complex else real
            varied = centre + spread * (noise.T * np.where(relative & (sizes > 0), sizes, 1.0)).T
            inputs = [*guess[:fixed], *varied[:count], *varied.reshape(len(sizes), -1)[count:, 0]]
            try:
                expected = self.numbers(inputs)
            except Exception:  # The code need not accept every value.
                continue
            values, finite = np.empty(expected.shape, complex), np.isfinite(expected)
            for row, value in zip(range(len(values)), formula(inputs), strict=True):
                values[row] = value
            axes = tuple(range(1, expected.ndim))
            size = np.abs(expected).max(axes, keepdims=True, where=finite, initial=0.0)
            if not (np.abs(values - expected) <= AGREEMENT * size).all(where=finite):
                return False
            compared += bool(spread and finite.any())
        return compared > 0

    def outputs(self, inputs: Sequence[Any], fixed: int) -> Sequence[Any]:
        """Return the outputs for a problem's unknowns."""
        if self.formula is not None:
            return self.formula(inputs)
        plain: list[Any] = [
            *inputs[:fixed],
            *(np.asarray(item, self.dtype) for item in inputs[fixed:]),
        ]
        # The code ran at the guess, so a failure means that the search has left its range.
        with contextlib.suppress(Exception):
            return list(self.numbers(plain))
        return list(np.full(self.shape(plain), np.nan, self.dtype))

    def _parameters(self, values: Any) -> list[Any]:
        return [values] if self.free else []

    def _signature(self, *leading: str) -> inspect.Signature:
        names = [*leading, *(f"y{i}" for i in range(self.unknowns))]
        names += [f"p{j}" for j in range(self.free)]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation(ArrayFunction):
    """y' = fun(x, y, p) + S y / (x − start). Its inputs are x, each y and each p."""

    start: float
    singular: Array | None

    @property
    def __signature__(self) -> inspect.Signature:
        return self._signature("x")

    def __call__(self, x: Array, *values: Any) -> list[Any]:
        y = values[: self.unknowns]
        # These come first, so that a numerical fun is not taken to have produced their numbers.
        slopes = [unknown.diff() for unknown in y]
        if self.singular is not None:
            for i, j in zip(*np.nonzero(self.singular), strict=True):
                slopes[i] = slopes[i] - self.singular[i, j] * y[j] / (x - self.start)
        return [a - b for a, b in zip(slopes, self.outputs([x, *values], 1), strict=True)]

    def run(self, inputs: Sequence[Any]) -> Any:
        x, y, p = inputs[0], inputs[1 : self.unknowns + 1], inputs[self.unknowns + 1 :]
        p = [np.ravel(value)[0] for value in p]
        return self.code(
            np.array(x), np.array(y, self.dtype), *self._parameters(np.array(p, self.dtype))
        )

    def shape(self, inputs: Sequence[Any]) -> tuple[int, ...]:
        return self.unknowns, len(inputs[0])

    def record(self) -> Formula:
        end = self.unknowns + 1
        return Formula.of(
            lambda s: self.code(s[:1], s[1:end, None], *self._parameters(s[end:])), end + self.free
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions(ArrayFunction):
    """bc(ya, yb, p) = 0. Its inputs are each ya, each yb and each p."""

    domain: tuple[float, float]

    @property
    def __signature__(self) -> inspect.Signature:
        return self._signature()

    def __call__(self, *values: Any) -> list[Any]:
        y, p = values[: self.unknowns], values[self.unknowns :]
        ends = [unknown(end) for end in self.domain for unknown in y]
        return list(self.outputs([*ends, *p], 0))

    def run(self, inputs: Sequence[Any]) -> Any:
        return self._split(np.array(inputs, self.dtype))

    def shape(self, inputs: Sequence[Any]) -> tuple[int, ...]:
        return (self.unknowns + self.free,)

    def record(self) -> Formula:
        return Formula.of(self._split, 2 * self.unknowns + self.free)

    def _split(self, values: Array) -> Any:
        n = self.unknowns
        return self.code(values[:n], values[n : 2 * n], *self._parameters(values[2 * n :]))
