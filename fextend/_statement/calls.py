"""Calling a user's function on symbolic unknowns, and calling it again for its coefficients."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fextend._statement.expression import Expression, index_on
from fextend._statement.recording import Harvested, Recording
from fextend._statement.signature import Caller
from fextend._types import Array

# Stand-ins for an unknown that escapes to a spline or table; one of them should be in its range.
STAND_INS = (1.0, np.nan, 0.0, 300.0)

_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)


@dataclass(frozen=True)
class Call:
    """A user's function with everything that it needs but the grid."""

    caller: Caller
    unknowns: int
    given: Mapping[str, Any]
    free: tuple[str, ...]

    def on(self, recording: Recording) -> tuple[int, ...]:
        """Run the function, and return the entries of ``recording`` that it returned."""
        unknowns = [
            Expression(recording, recording.add(("unknown", i), True)) for i in range(self.unknowns)
        ]
        free = {
            name: Expression(recording, recording.add(("free", j), False))
            for j, name in enumerate(self.free)
        }
        leading = [recording.x.copy()] if self.caller.label == "equation" else []
        with np.errstate(all="ignore"):
            result = self.caller([*leading, *unknowns], {**self.given, **free})
        return tuple(index_on(recording, item) for item in self._items(result, recording))

    def _items(self, result: Any, recording: Recording) -> list[Any]:
        if isinstance(result, np.ndarray):
            one_function = result.shape == recording.x.shape and self.caller.label == "equation"
            if result.ndim == 0 or (one_function and result.dtype != object):
                return [result]
        elif not isinstance(result, list | tuple):
            if result is None:
                raise TypeError(
                    f"{self.caller.label} returned nothing. Return what should be zero: one "
                    "expression, or a list of them."
                )
            return [result]
        return [item for part in result for item in self._items(part, recording)]


@dataclass(frozen=True)
class RecordedCall:
    """What one of the user's functions computes."""

    call: Call
    recording: Recording
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, call: Call, x: Array) -> "RecordedCall":
        """Record symbolically; failing that, let the function have plain numbers where it asks."""
        try:
            recording = Recording(x)
            return cls(call, recording, call.on(recording))
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            for stand_in in STAND_INS:
                recording = Recording(x, partial(_constant_supply, stand_in, x.shape))
                with contextlib.suppress(TypeError, ValueError, AttributeError, IndexError):
                    return cls(call, recording, call.on(recording))
            if "truth value of an array" in str(error) or "arrays can be converted" in str(error):
                raise TypeError(
                    "x is an array of points, so a Python if or the math module cannot take it. "
                    "Use np.where(x < 0.5, a, b) and NumPy's functions, such as np.exp(x)."
                ) from error
            raise

    def coefficients(self, x: Array) -> list[Any]:
        """Return the recording's values at the points ``x``, up to its last coefficient."""
        last = max(entry[1] for entry in self.recording.entries if entry[0] == "coefficient")
        return self._replay(x, self._resupply(x.shape), last)

    def opaque(self, slot: int, x: Any, *arguments: Any) -> Any:
        """Return value ``slot`` when its escaped expressions equal ``arguments``."""
        entry = next(e for e in self.recording.entries if e[:2] == ("opaque", slot))
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, arguments))
        grid = np.broadcast_to(x, shape).ravel() if entry[3] or shape else self.recording.x
        known = dict(zip(entry[4], arguments, strict=True))
        otherwise = self._resupply(grid.shape)

        def supply(number: int, pointwise: bool) -> Array:
            value = known.get(self.recording.escapes[number])
            if value is None:
                return otherwise(number, pointwise)
            if pointwise or np.ndim(value):
                return np.broadcast_to(value, shape).ravel()
            return np.asarray(value)

        try:
            value = self._replay(grid, supply, slot)[slot]
        except (ValueError, ArithmeticError):  # An iterate has left the range of a table.
            return np.full(shape, np.nan)[()]
        return value.reshape(shape)[()] if np.ndim(value) else value

    def check(self) -> None:
        """Raise an error unless the outputs and coefficients are of the kind that they must be."""
        label, recording = self.call.caller.label, self.recording
        for number, index in enumerate(self.outputs, 1):
            entry, which = recording.entries[index], f"Entry {number} of {label}"
            if entry[0] == "call" and entry[1] in _COMPARISONS:
                raise TypeError(
                    f"{which} is a comparison. Return what should be zero: write u(0) - 1 for "
                    "u(0) == 1, and u(0) for u(0) == 0."
                )
            if entry[0] in ("constant", "coefficient"):
                raise ValueError(f"{which} has no unknown in it. Build it from the unknowns.")
            if label == "bc" and recording.pointwise[index]:
                raise ValueError(
                    f"{which} is a function, but a condition is one number. Evaluate it at a "
                    "point, as in u(0), or integrate it, as in u.integral()."
                )
            if label == "equation" and not recording.pointwise[index]:
                raise ValueError(f"{which} is one number, not a function of x. Move it to bc.")
        if any(np.ndim(value) for value in recording.values):
            self._check_pointwise()

    def _check_pointwise(self) -> None:
        x = self.recording.x
        stand_in = self._resupply(())(0, False)

        def values_at(points: slice) -> list[Any]:
            ramp = (stand_in * np.linspace(1, 1 + 1e-3, len(x)))[points]
            return self._replay(x[points], lambda _, whole: ramp if whole else stand_in, None)

        part = slice(1, None, 2)
        for whole, some in zip(values_at(slice(None)), values_at(part), strict=True):
            expected = whole[part] if np.ndim(whole) else whole
            if not np.allclose(expected, some, rtol=1e-6, atol=0, equal_nan=True):
                raise ValueError(
                    "A coefficient changes with the grid that it is computed on, so it is not a "
                    "function of x. Do not sum, difference or index x or an unknown: use "
                    "u.diff(), u.integral() and u(point), and interpolate tabulated data."
                )

    def _resupply(self, shape: tuple[int, ...]) -> Callable[[int, bool], Array]:
        stand_in = float(self.recording.supply(0, False)) if self.recording.supply else 1.0
        return partial(_constant_supply, stand_in, shape)

    def _replay(
        self, x: Array, supply: Callable[[int, bool], Array], last_slot: int | None
    ) -> list[Any]:
        recording = Recording(x, supply if self.recording.supply else None, last_slot)
        with contextlib.suppress(Harvested):
            self.call.on(recording)
        return recording.values


def _constant_supply(value: float, shape: Sequence[int], _: int, pointwise: bool) -> Array:
    return np.full(shape if pointwise else (), value)
