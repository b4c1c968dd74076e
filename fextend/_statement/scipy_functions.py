"""The two functions of ``solve_bvp``, as functions of a problem's unknowns."""

import contextlib
import inspect
import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from fextend._statement.array_code import Formula
from fextend._statement.scipy_namespace import on_symbols
from fextend._types import Array

logger = logging.getLogger(__name__)

# A recorded formula is compared with the user's code at the guess, and at random values that
# differ from it by these shares of its size, or by these amounts.
SPREADS = np.array([1e-3, 0.1, 1.0, 1.0, 10.0, 1e3])
# The two differ only in the order of their sums, so they agree to this share of their size.
AGREEMENT = 1e-11
# A longer chain of derivatives is cut, since each one loses digits against the unknown.
HIGHEST_ORDER = 6

Inputs = Sequence[Any] | Array
# Rows of y with their factors: the k-th is its factor times the k-th derivative of the first.
Chain = tuple[tuple[int, float], ...]


class Trials(NamedTuple):
    """The user's code at the guess and around it: arrays by row, trial and point."""

    inputs: Array
    outputs: Array


@dataclass(frozen=True, eq=False, repr=False)
class ArrayFunction(ABC):
    """A user's function of one list of inputs, which gives a list of outputs.

    It uses a recorded ``formula`` if there is one, and otherwise the code itself, whose
    derivatives are then numerical. The problem has an unknown for each of the ``chains``.
    """

    code: Callable[..., Any]
    unknowns: int
    free: int
    dtype: type
    chains: tuple[Chain, ...]
    formula: Formula | None = None

    @abstractmethod
    def run(self, inputs: Inputs) -> Any:
        """Call the user's code, in the way that ``solve_bvp`` would."""

    @abstractmethod
    def shape(self, inputs: Inputs) -> tuple[int, ...]:
        """Return the shape of the outputs."""

    @abstractmethod
    def record(self) -> Formula:
        """Call the user's code on symbols."""

    def __repr__(self) -> str:
        return repr(self.code)

    def numbers(self, inputs: Inputs) -> Array:
        """Return the outputs for plain inputs."""
        return np.asarray(self.run(inputs), self.dtype).reshape(self.shape(inputs))

    def recorded(self, guess: Array) -> Self:
        """Add a formula, if one reproduces the code around a guess, with a row for each input."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            trials = self._trials(guess)
            for is_adapted in (False, True):
                try:
                    code = on_symbols(self.code) if is_adapted else self.code
                    formula = replace(self, code=code).record()
                    if _agrees(formula, trials):
                        return self._knowing(formula, trials)
                    reason = "its recorded formula gives other values"
                except Exception as error:  # Whatever code does with a symbol, numbers will serve.
                    reason = repr(error)
        logger.info("%r is differentiated numerically: %s", self.code, reason)
        return self._knowing(None, trials)

    def _knowing(self, formula: Formula | None, trials: Trials) -> Self:
        return replace(self, formula=formula)

    def _varied(self, guess: Array) -> Array:
        """Return the guess and values around it, by trial."""
        sizes = np.abs(guess).reshape(len(guess), -1).max(axis=1)
        shares = np.outer(SPREADS, np.where(sizes > 0, sizes, 1.0))
        spreads = np.vstack([0 * sizes, shares, np.outer(SPREADS, np.ones(len(sizes)))])
        noise = _noise((len(spreads), *guess.shape), self.dtype is complex)
        return np.asarray(guess + (noise.T * spreads.T).T)

    def _trials(self, guess: Array) -> Trials:
        inputs = self._varied(guess)
        outputs: Array = np.full((len(inputs), *self.shape(guess)), np.nan, self.dtype)
        for given, result in zip(inputs, outputs, strict=True):
            with contextlib.suppress(Exception):  # The code need not accept every value.
                result[...] = self.numbers(given)
        return Trials(inputs.swapaxes(0, 1), outputs.swapaxes(0, 1))

    def outputs(self, inputs: Sequence[Any], fixed: int) -> Sequence[Any]:
        """Return the outputs for a problem's unknowns. The first ``fixed`` inputs are plain."""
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

    def _rows(self, values: Sequence[Any]) -> tuple[list[Any], Sequence[Any]]:
        """Return y and p, given the problem's unknowns and its free parameters."""
        y: list[Any] = [None] * self.unknowns
        for chain, unknown in zip(self.chains, values, strict=False):
            for k, (row, factor) in enumerate(chain):
                unknown = unknown.diff() if k else unknown
                y[row] = unknown if factor == 1 else factor * unknown
        return y, values[len(self.chains) :]

    def _parameters(self, values: Any) -> list[Any]:
        return [values] if self.free else []


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equation(ArrayFunction):
    """y' = fun(x, y, p) + S y / (x − start). Its inputs are x, each y and each p.

    ``longest_chains`` are those that fun allows, as by y0' = y1 or y0' = −y1 / 2.
    """

    start: float
    singular: Array | None
    longest_chains: tuple[Chain, ...] = ()

    @property
    def __signature__(self) -> inspect.Signature:
        return _signature(("x",), self.chains, self.free)

    def __call__(self, x: Array, *values: Any) -> list[Any]:
        y, p = self._rows(values)
        # These come first, so that a numerical fun is not taken to have produced their numbers.
        slopes = {row: y[row].diff() for *_, (row, _) in self.chains}
        if self.singular is not None:
            for i, j in zip(*np.nonzero(self.singular), strict=True):
                slopes[i] = slopes[i] - self.singular[i, j] * y[j] / (x - self.start)
        outputs = self.outputs([x, *y, *p], 1)
        return [slope - outputs[row] for row, slope in slopes.items()]

    def run(self, inputs: Inputs) -> Any:
        x, y, p = inputs[0], inputs[1 : self.unknowns + 1], inputs[self.unknowns + 1 :]
        p = [np.ravel(value)[0] for value in p]
        return self.code(
            np.array(x.real), np.array(y, self.dtype), *self._parameters(np.array(p, self.dtype))
        )

    def shape(self, inputs: Inputs) -> tuple[int, ...]:
        return self.unknowns, len(inputs[0])

    def record(self) -> Formula:
        end = self.unknowns + 1

        def call(s: Array) -> Any:
            return self.code(s[:1], s[1:end, None], *self._parameters(s[end:]))

        return Formula.of(call, end + self.free, 1)

    def _varied(self, guess: Array) -> Array:
        varied, first = super()._varied(guess), self.unknowns + 1
        varied[:, 0], varied[:, first:] = guess[0], varied[:, first:, :1]
        return varied

    def _knowing(self, formula: Formula | None, trials: Trials) -> Self:
        """Note the rows whose derivative is a multiple of a row, or in every trial equal to one."""
        multiples: list[tuple[int, float] | None]
        if formula is None:
            taken = np.asarray(np.isfinite(trials.outputs).all(axis=0))
            rows = {row[taken].tobytes(): k for k, row in enumerate(trials.inputs)}
            places = [rows.get(row[taken].tobytes(), 0) * taken[1:].any() for row in trials.outputs]
            multiples = [(int(place), 1.0) for place in places]
        else:
            multiples = [formula.multiple(item, len(trials.inputs)) for item in formula.outputs]
        slopes = {
            row: (multiple[0] - 1, multiple[1])
            for row, multiple in enumerate(multiples)
            if multiple
            and 0 < multiple[0] <= self.unknowns
            and (self.singular is None or not self.singular[row].any())
        }
        return replace(self, formula=formula, longest_chains=_chains(slopes, self.unknowns))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conditions(ArrayFunction):
    """bc(ya, yb, p) = 0. Its inputs are each ya, each yb and each p."""

    domain: tuple[float, float]

    @property
    def __signature__(self) -> inspect.Signature:
        return _signature((), self.chains, self.free)

    def __call__(self, *values: Any) -> list[Any]:
        y, p = self._rows(values)
        ends = [unknown(end) for end in self.domain for unknown in y]
        return list(self.outputs([*ends, *p], 0))

    def run(self, inputs: Inputs) -> Any:
        return self._split(np.array(inputs, self.dtype))

    def shape(self, inputs: Inputs) -> tuple[int, ...]:
        return (self.unknowns + self.free,)

    def record(self) -> Formula:
        return Formula.of(self._split, 2 * self.unknowns + self.free, 0)

    def _split(self, values: Array) -> Any:
        n = self.unknowns
        return self.code(values[:n], values[n : 2 * n], *self._parameters(values[2 * n :]))


def _agrees(formula: Formula, trials: Trials) -> bool:
    """Whether a formula gives the finite outputs of all trials, some of them off the guess."""
    expected, rows = trials.outputs, [row.ravel() for row in trials.inputs]
    values, finite = np.empty(expected.shape, expected.dtype), np.isfinite(expected)
    flat = formula([rows[0].real, *rows[1:]] if expected.ndim > 2 else rows)
    for row, value in zip(values.reshape(len(values), -1), flat, strict=True):
        row[...] = value
    axes = tuple(range(2, expected.ndim))
    size = np.abs(expected).max(axes, keepdims=True, where=finite, initial=0.0)
    is_near = np.abs(values - expected) <= AGREEMENT * size
    return bool(finite[:, 1:].any() and is_near.all(where=finite))


def _chains(slopes: dict[int, tuple[int, float]], count: int) -> tuple[Chain, ...]:
    """Split the rows into chains, given j and c for each row i that has yᵢ' = c yⱼ."""
    chains, left, derived = [], set(range(count)), {row for row, _ in slopes.values()}
    for first in sorted(left, key=derived.__contains__):  # A ring is cut at its first row.
        chain, row, factor = list[tuple[int, float]](), first, 1.0
        while row in left and len(chain) < HIGHEST_ORDER:
            left.remove(row)
            chain.append((row, factor))
            row, multiple = slopes.get(row, (row, 1.0))
            factor /= multiple
        chains += [tuple(chain)] if chain else []
    return tuple(sorted(chains))


def _noise(shape: tuple[int, ...], is_complex: bool) -> Array:
    random = np.random.default_rng(0)
    parts = [random.uniform(-2, 2, shape) for _ in range(1 + is_complex)]
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


@lru_cache(maxsize=16)
def _signature(leading: tuple[str, ...], chains: tuple[Chain, ...], free: int) -> inspect.Signature:
    names = [*leading, *(f"y{chain[0][0]}" for chain in chains), *(f"p{j}" for j in range(free))]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Signature([inspect.Parameter(name, kind) for name in names])
