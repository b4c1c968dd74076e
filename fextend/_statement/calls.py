"""Calling a user's function on symbolic unknowns, and calling it again for its coefficients."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fextend._statement.expression import Expression
from fextend._statement.formulas import Formulas, SymbolicRecording, Untraceable
from fextend._statement.operands import NOT_POINTWISE, index_on
from fextend._statement.recording import Harvested, Recording, Supply
from fextend._statement.signature import Caller
from fextend._statement.vectors import NOT_AN_ARRAY
from fextend._symbolic.structure import Structure, by_component
from fextend._types import Array

# Stand-ins for an unknown that escapes to a spline or table; one of them should be in its range.
STAND_INS = (1.0, np.nan, 0.0, 300.0)

_FAILURES = (TypeError, ValueError, AttributeError, IndexError)


@dataclass(frozen=True)
class Call:
    """A user's function with everything that it needs but the grid."""

    caller: Caller
    sizes: tuple[int | None, ...]  # For each unknown; None if it is not a vector.
    given: Mapping[str, Any]
    free: tuple[str, ...]
    domain: tuple[float, float]

    def on(self, recording: Recording, x: Any = None) -> tuple[int, ...]:
        """Run the function, and return the entries of ``recording`` that it returned."""
        unknowns, first = [], 0
        for size in self.sizes:
            entry = ("unknown", first) if size is None else ("vector", first, size)
            unknowns.append(Expression(recording, recording.add(entry, True, size)))
            first += size or 1
        recording.domain, recording.has_vectors = self.domain, any(self.sizes)
        free = {
            name: Expression(recording, recording.add(("free", j), False))
            for j, name in enumerate(self.free)
        }
        leading = (
            [recording.x.copy() if x is None else x] if self.caller.label == "equation" else []
        )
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
    formulas: Formulas | None = None  # If given, they stand in for calling the function again.

    @classmethod
    def of(cls, call: Call, x: Array) -> "RecordedCall":
        """Record symbolically; failing that, let the function have plain numbers where it asks."""
        try:
            recording = Recording(x)
            return cls(call, recording, call.on(recording))
        except _FAILURES as error:
            if recorded := cls.with_numbers(call, x):
                return recorded
            if "truth value of an array" in str(error) or "arrays can be converted" in str(error):
                raise TypeError(
                    "x is an array of points, so a Python if or the math module cannot take it. "
                    "Use np.where(x < 0.5, a, b) and NumPy's functions, such as np.exp(x)."
                ) from error
            if recording.boxed is not None and not any(
                r in str(error) for r in (NOT_AN_ARRAY, NOT_POINTWISE)
            ):
                is_vector = recording.sizes[recording.boxed] is not None
                remedy = NOT_AN_ARRAY if is_vector else NOT_POINTWISE
                error.add_note(f"An unknown was passed to code that takes arrays. {remedy}")
            raise

    @classmethod
    def with_numbers(cls, call: Call, x: Array) -> "RecordedCall | None":
        """Record with plain numbers for whatever is turned into an array, if that can be done."""
        for stand_in in STAND_INS:
            recording = Recording(x, partial(_constant_supply, stand_in, x.shape))
            with contextlib.suppress(*_FAILURES):
                return cls(call, recording, call.on(recording))
        return None

    def with_formulas(self, names: tuple[str, ...]) -> "RecordedCall | None":
        """Add formulas in x and some parameters. None means that each value must be recorded."""
        recording, call = self.recording, self.call
        plain = None if any(map(call.caller.takes, names)) else self
        if recording.supply or recording.kernels:
            return plain
        symbolic = SymbolicRecording(recording, {name: call.given[name] for name in names})
        x, *symbols = symbolic.inputs
        given = {**call.given, **dict(zip(names, symbols, strict=True))}
        try:
            outputs = replace(call, given=given).on(symbolic, x)
        except (Untraceable, Exception):  # Whatever the code does with a symbol, numbers serve.
            return plain
        if outputs != self.outputs or not symbolic.agrees_with(recording):
            return plain
        return replace(self, formulas=symbolic.formulas())

    def at(self, given: Mapping[str, Any]) -> "RecordedCall":
        """Return the call at other values of the parameters that its formulas take."""
        if self.formulas is None:
            return self
        recording, call = _twin(self.recording), _twin(self.call)
        recording.values = self.formulas.values(recording.x, given)
        vars(call)["given"] = given
        return RecordedCall(call, recording, self.outputs, self.formulas)

    @cached_property
    def structure(self) -> Structure:
        """The operations without their numbers, with one entry for each component."""
        structure = Structure(self.call.caller.label, tuple(self.recording.entries), self.outputs)
        return by_component(structure) if self.recording.has_vectors else structure

    @property
    def stand_in(self) -> float:
        """The value that escaped expressions had."""
        return float(self.recording.supply(0, False)) if self.recording.supply else 1.0

    def coefficients(self, x: Array) -> list[Any]:
        """Return the recording's values at the points ``x``, up to its last coefficient."""
        if self.formulas is not None:
            return self.formulas.values(x, self.call.given)
        last = max(entry[1] for entry in self.recording.entries if entry[0] == "coefficient")
        return self.replay(x, last_slot=last).values

    def functions_of_x(self, x: Array) -> Array:
        """Return a row for each coefficient, and for each opaque function at the stand-ins."""
        values = self.coefficients(x) if self.formulas else self.replay(x).values
        rows = [value for value in values if value.ndim]
        return np.array(rows).reshape(len(rows), len(x))

    def opaque(self, slot: int, x: Any, *arguments: Any) -> Any:
        """Return value ``slot`` when its escaped expressions equal ``arguments``."""
        entry = next(e for e in self.recording.entries if e[:2] == ("opaque", slot))
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, arguments))
        grid = np.broadcast_to(x, shape).ravel() if entry[3] or shape else self.recording.x
        known = dict(zip(entry[4:], arguments, strict=True))
        otherwise = partial(_constant_supply, self.stand_in, grid.shape)

        def supply(number: int, pointwise: bool) -> Array:
            value = known.get(self.recording.escapes[number])
            if value is None:
                return otherwise(number, pointwise)
            if pointwise or np.ndim(value):
                return np.broadcast_to(value, shape).ravel()
            return np.asarray(value)

        try:
            value = self.replay(grid, supply, slot).values[slot]
        except (ValueError, ArithmeticError):  # An iterate has left the range of a table.
            return np.full(shape, np.nan)[()]
        return value.reshape(shape)[()] if np.ndim(value) else value

    def replay(
        self, x: Array, supply: Supply | None = None, last_slot: int | None = None
    ) -> Recording:
        """Call the function again on another grid, perhaps only as far as one of its values."""
        recording = self.blank(x, supply, last_slot)
        with contextlib.suppress(Harvested):
            self.call.on(recording)
        return recording

    def blank(
        self, x: Array, supply: Supply | None = None, last_slot: int | None = None
    ) -> Recording:
        """Return an empty recording on which the function will do what it did on this one."""
        if self.recording.supply is not None and supply is None:
            supply = partial(_constant_supply, self.stand_in, x.shape)
        return Recording(x, supply if self.recording.supply else None, last_slot, self.recording)


def _constant_supply(value: float, shape: Sequence[int], _: int, pointwise: bool) -> Array:
    return np.full(shape if pointwise else (), value)


def _twin(original: Any) -> Any:
    """Return a shallow copy, several times as fast as ``copy.copy``."""
    twin = object.__new__(type(original))
    vars(twin).update(vars(original))
    return twin
