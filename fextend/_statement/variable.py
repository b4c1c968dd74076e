"""Recording x as a symbol too, which shows how each coefficient is built.

This recording only guides the mesh. The coefficients' values always come from the user's function
on plain arrays.
"""

import contextlib
import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fextend._statement.array_code import Slot
from fextend._statement.calls import RecordedCall
from fextend._statement.expression import Expression
from fextend._statement.recording import Recording
from fextend._statement.rewrites import REWRITES, mapped
from fextend._symbolic.structure import operands
from fextend._types import Array

_TABLES = (np.interp, np.searchsorted, np.digitize)
_ARITHMETIC = (np.add, np.subtract, np.multiply, np.negative, np.where)
# Where x and an unknown meet in a nonlinear function, the unknown has this unremarkable value.
UNKNOWN_STAND_IN = 0.7316


class Step(NamedTuple):
    """A function of x, which is slot 0, and of earlier steps."""

    function: Any
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    inputs: tuple[int, ...]


@dataclass
class Steps:
    """Every function of x alone that a problem computes, as far as it could be followed."""

    x: Array
    steps: list[Step] = field(default_factory=lambda: [Step(None, (), {}, ())])
    has_black_box: bool = False
    tentative: set[int] = field(default_factory=set)  # Those with a number for an unknown.
    # Interpolants return plain arrays, which are known again by their values.
    interpolated: list[tuple[Slot, Array]] = field(default_factory=list)

    def add(self, function: Any, *arguments: Any, **options: Any) -> Slot:
        """Append a step."""
        items: list[Any] = []
        mapped((arguments, options), items.append)
        inputs = tuple(item.index for item in items if isinstance(item, Slot))
        self.steps.append(Step(function, arguments, options, inputs))
        return Slot(len(self.steps) - 1)

    def needs(self, *indices: int) -> list[int]:
        """Return some steps and those that they are computed from, in order."""
        needed = set(indices)
        for k in range(max(indices), 0, -1):
            if k in needed:
                needed.update(self.steps[k].inputs)
        return sorted(needed)

    def function(self, index: int) -> Callable[[Array], Array]:
        """Return a step as a function of a flat array, with the points along its last axis."""
        steps = [(k, self.steps[k]) for k in self.needs(index) if k]

        def evaluate(x: Array) -> Array:
            values = {0: x}

            def read(item: Any) -> Any:
                return values[item.index] if isinstance(item, Slot) else item

            for k, step in steps:
                values[k] = step.function(
                    *mapped(step.arguments, read), **mapped(step.options, read)
                )
            result = values[index]
            return (
                result if result.ndim == 1 else np.moveaxis(result, result.shape.index(len(x)), -1)
            )

        return evaluate

    def known(self, value: Any) -> Any:
        """Return a step or a number for an operand. One that is neither marks a black box."""
        if isinstance(value, Variable):
            return value._slot
        if not isinstance(value, np.ndarray) or len(self.x) not in value.shape:
            return value
        for slot, values in self.interpolated if value.ndim == 1 else ():
            matrix = np.stack([values, np.ones(len(values))], axis=1)
            if np.isfinite(value + values).all() and np.ptp(np.abs(value)):
                factor, shift = mix = np.linalg.lstsq(matrix, value, rcond=None)[0]
                if np.abs(matrix @ mix - value).max() < 1e-12 * np.abs(value).max():
                    return self.add(np.add, self.add(np.multiply, slot, factor), shift)
        first = value.take([0], value.shape.index(len(self.x)))
        if not self.has_black_box and (value == first).all():
            return first
        self.has_black_box = True
        return None


class Variable(NDArrayOperatorsMixin):
    """An array of values of a function of x, which also knows the step that made it."""

    def __init__(self, steps: Steps, slot: Slot, values: Array) -> None:
        self._steps, self._slot, self._values = steps, slot, values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc.nout == 1:  # Most calls, so kept short.
            if all(type(item) in _QUICK for item in inputs):
                steps, slots = self._steps, tuple(map(_slot_or_table, inputs))
                indices = tuple(slot.index for slot in slots if type(slot) is Slot)
                values = ufunc(*map(_plain, inputs))
                steps.steps.append(Step(ufunc, slots, {}, indices))
                return Variable(steps, Slot(len(steps.steps) - 1), values)
            if any(isinstance(item, Expression) for item in inputs):
                return NotImplemented
        (target, *_) = options.pop("out", (None,))
        if "where" in options:
            mask = options.pop("where")
            result = np.where(mask, ufunc(*inputs, **options), target)
        else:
            function = ufunc if method == "__call__" else getattr(ufunc, method)
            result = self._apply(function, inputs, options)
        if target is None or result is NotImplemented:
            return result
        if isinstance(target, Variable):
            target[...] = result
            return target
        target[...] = _plain(result)
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if Expression in types:
            return NotImplemented
        if function in (np.clip, np.piecewise):
            return REWRITES[function](*args, **options)
        return self._apply(function, args, options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        steps, interpolant = self._steps, _calling_interpolant()
        if interpolant is None:
            steps.has_black_box = True
        else:
            slot, values = steps.add(interpolant, self._slot), interpolant(self._values)
            if values.shape == steps.x.shape:
                steps.interpolated.append((slot, values))
        return np.array(self._values, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "clip":
            return lambda *args, **options: np.clip(self, *args, **options)
        attribute = getattr(self._values, name)
        if isinstance(attribute, np.ndarray):
            return self._apply(getattr, (self, name), {})
        if not callable(attribute):
            return attribute
        method = getattr(np.ndarray, name)
        return lambda *args, **options: self._apply(method, (self, *args), options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Variable) and key._values.dtype == bool:
            # Some of the points: the same function of x, to be put back under the same mask.
            return Variable(self._steps, self._slot, self._values[key._values])
        return self._apply(operator.getitem, (self, key), {})

    def __setitem__(self, key: Any, value: Any) -> None:
        steps, values = self._steps, self._values.copy()
        values[_plain(key)] = _plain(value)
        if isinstance(key, Variable):
            self._slot = steps.add(np.where, key._slot, steps.known(value), self._slot)
        elif key is Ellipsis or repr(key) == repr(slice(None)):
            self._slot = steps.add(np.where, True, steps.known(value), self._slot)
        else:
            steps.has_black_box = True
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Any:
        return iter(np.asarray(self))

    def __bool__(self) -> bool:
        return bool(self._values)

    def _apply(self, function: Any, args: Any, options: dict[str, Any]) -> Any:
        if any(isinstance(item, Expression) for item in args):
            return NotImplemented
        steps, result = self._steps, function(*mapped(args, _plain), **mapped(options, _plain))
        if isinstance(result, tuple) and isinstance(function, np.ufunc):
            whole = steps.add(function, *mapped(args, steps.known))
            slots = [steps.add(operator.getitem, whole, k) for k in range(len(result))]
            return tuple(map(Variable, [steps] * len(slots), slots, result))
        if not isinstance(result, np.ndarray) or not result.ndim:
            return result
        known = _slot_or_table if function in _TABLES else steps.known
        return Variable(
            steps, steps.add(function, *mapped(args, known), **mapped(options, known)), result
        )


_QUICK = (Variable, int, float, np.float64)


class _Watched(Recording):
    """A recording that notes the step behind each coefficient."""

    steps: Steps
    known: dict[int, Any]

    def add_value(self, value: Any) -> int:
        index = super().add_value(_plain(value))
        if self.pointwise[index]:
            self.known[index] = self.steps.known(value)
        return index


def record_steps(equation: RecordedCall, bc: RecordedCall) -> Steps:
    """Call the equation with a symbol for x, and add what either function does with ``u.x``."""
    x = equation.recording.x
    steps, watched = Steps(x), _Watched(x, equation.recording.supply, None, equation.recording)
    watched.steps, watched.known = steps, {}
    symbol, recording = Variable(steps, Slot(0), x.copy()), equation.recording
    if equation.formulas is None:
        with contextlib.suppress(Exception):  # Whatever the code does with a symbol, numbers serve.
            equation.call.on(watched, symbol)
        steps.has_black_box |= watched.entries != recording.entries
        recording, known = watched, watched.known
    else:
        values = equation.formulas.results(symbol, equation.call.given)
        entries = enumerate(recording.entries)
        known = {k: steps.known(values[e[1]]) for k, e in entries if e[0] == "coefficient"}
    try:
        _follow(steps, recording, known)
        _follow(steps, bc.recording, {})
    except RecursionError:
        steps.has_black_box = True
    return steps


def _follow(steps: Steps, recording: Recording, known: dict[int, Any]) -> None:
    """Add the steps that were recorded as entries, because they began with an unknown.

    In u / cosh((x − c) / w) the peak is where it is whatever u may be, so u counts as a number.
    """
    entries, of_x = recording.entries, {k for k, value in known.items() if isinstance(value, Slot)}
    exact = set(known)

    def step_for(index: int) -> Any:
        if index not in known:
            entry = entries[index]
            if index not in of_x and index not in exact:
                return UNKNOWN_STAND_IN
            if entry[0] == "constant":
                return recording.values[entry[1]]
            arguments = [step_for(k) for k in operands(entry)]
            if entry[0] == "power":
                known[index] = added(index, np.power, *arguments, float(entry[2]))
            else:
                known[index] = added(index, entry[1], *arguments)
        return known[index]

    def added(index: int, function: Any, *arguments: Any) -> Slot:
        slot = steps.add(function, *arguments)
        if index not in exact:
            steps.tentative.add(slot.index)
        return slot

    for index, entry in enumerate(entries):
        if entry[0] == "x":
            known[index] = Slot(0)
            of_x.add(index)
        if entry[0] in ("x", "constant"):
            exact.add(index)
        elif entry[0] == "opaque":  # As for a table of u.x, whose knots do not show.
            steps.has_black_box |= not (exact & of_x).isdisjoint(operands(entry))
        elif entry[0] == "power" or (entry[0] == "call" and callable(entry[1])):
            inputs = operands(entry)
            if of_x.isdisjoint(inputs):
                continue
            of_x.add(index)
            if exact.issuperset(inputs):
                exact.add(index)
            if entry[1] is np.divide:
                if inputs[1] in of_x:
                    added(index, np.divide, 1.0, step_for(inputs[1]))
            elif entry[1] not in _ARITHMETIC and (entry[0] == "call" or entry[2] < 0):
                step_for(index)


def knots_of(interpolant: Any) -> Array | None:
    """Return the knots of one of SciPy's interpolants in one variable. A series has none."""
    if type(interpolant).__module__.startswith("numpy.polynomial"):
        return np.empty(0)
    if not any(
        kind.__module__.startswith("scipy.interpolate") for kind in type(interpolant).__mro__
    ):
        return None
    if hasattr(interpolant, "get_residual") and hasattr(interpolant, "roots"):
        return np.unique(interpolant.get_knots())
    for name in ("x", "t"):
        if isinstance(knots := getattr(interpolant, name, None), np.ndarray) and knots.ndim == 1:
            if getattr(interpolant, "_kind", "") in ("nearest", "nearest-up"):
                knots = (knots[1:] + knots[:-1]) / 2
            return np.unique(knots)
    return None


def _calling_interpolant() -> Any:
    """Return the interpolant that is turning a symbol into an array, if one is.

    It announces itself in no other way, so it is looked for among SciPy's calls on the stack.
    """
    frame, found = inspect.currentframe(), None
    frame = frame.f_back.f_back if frame and frame.f_back else None
    while frame and frame.f_globals.get("__name__", "").startswith(("scipy.", "numpy.")):
        names = frame.f_locals
        if frame.f_code.co_name == "__call__" and knots_of(names.get("self")) is not None:
            found = names["self"]
        frame = frame.f_back
    return found


def _plain(value: Any) -> Any:
    return value._values if isinstance(value, Variable) else value


def _slot_or_table(value: Any) -> Any:
    return value._slot if isinstance(value, Variable) else value
