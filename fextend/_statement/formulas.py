"""The numbers and coefficients of a recording, as formulas in x and some parameters.

With them a new value of a parameter needs no call of the user's function, and the derivative by it
is exact. A symbol takes ufuncs and ``np.where`` only. Whatever else could read its value, such as
``math.sqrt`` or an ``if``, ends the attempt, and the caller falls back on plain numbers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fextend._statement.expression import Expression
from fextend._statement.recording import Recording
from fextend._symbolic.graph import Node
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.leaves import Leaf, Parameter, X
from fextend._symbolic.lowering import Lowering
from fextend._types import EPSILON, Array

# Python's arithmetic and NumPy's may round a power differently.
SAME_VALUE = 64 * EPSILON


class Untraceable(BaseException):
    """A symbol was asked for its value. Not an Exception, so that user code cannot catch it."""


class _Result(NamedTuple):
    """An input, or the outcome of an earlier operation."""

    place: int


class _Operation(NamedTuple):
    function: Any
    operands: tuple[Any, ...]  # Results and numbers.


class _Symbol(NDArrayOperatorsMixin):
    """A number, or an array of values at x, that knows how it was computed."""

    def __init__(self, recording: "SymbolicRecording", place: int, value: Any) -> None:
        self._recording, self._result, self._value = recording, _Result(place), value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(item, Expression) for item in inputs):
            return NotImplemented
        target = options.pop("out", (self,))[0]
        if method != "__call__" or options or ufunc.nout > 1 or ufunc.signature:
            raise Untraceable
        if target is not self or not isinstance(target, _Symbol):
            raise Untraceable
        return self._recording.apply(ufunc, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(issubclass(kind, Expression) for kind in types):
            return NotImplemented
        if function is not np.where or len(args) != 3:
            raise Untraceable
        return self._recording.apply(function, args)

    @property
    def dtype(self) -> Any:
        return self._value.dtype

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable

    __array__ = __bool__ = __float__ = __complex__ = __int__ = __index__ = _refuse
    __hash__ = __format__ = __str__ = __round__ = __len__ = __getitem__ = __iter__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else Untraceable


@dataclass(frozen=True, eq=False)
class Formulas:
    """Operations on x and then the ``names``, and what stands in each slot of the recording."""

    names: tuple[str, ...]
    operations: tuple[_Operation, ...]
    slots: tuple[Any, ...]

    def results(self, x: Any, given: Mapping[str, Any]) -> list[Any]:
        """Return each slot's value, as the user's code would have it."""
        inputs = [x, *(np.float64(given[name]) for name in self.names)]
        return self._run(inputs, lambda function, operands: function(*operands))

    def values(self, x: Array, given: Mapping[str, Any]) -> list[Any]:
        """Return each slot's value, as a recording holds it."""
        return [1.0 * np.asarray(result)[()] for result in self.results(x, given)]

    def slopes(self, name: str, x: Array, given: Mapping[str, Any]) -> dict[int, Any]:
        """Return the derivative by a parameter of each slot that depends on it."""
        slots, kernel = self._slopes[name]
        inputs: dict[Leaf, Any] = {Parameter(each): np.float64(given[each]) for each in self.names}
        return dict(zip(slots, kernel(inputs | {X: x}), strict=True))

    def varying(self, name: str) -> list[int]:
        """Return the slots that depend on a parameter."""
        return self._slopes[name][0]

    @cached_property
    def _slopes(self) -> dict[str, tuple[list[int], Kernel]]:
        lowering, leaves = Lowering(False), [X, *map(Parameter, self.names)]
        graph, slopes = lowering.graph, {}

        def call(function: Any, operands: list[Any]) -> Node:
            nodes = [a if isinstance(a, Node) else graph.literal(a + 0.0) for a in operands]
            return lowering.call(function, nodes)

        nodes = self._run([graph.leaf(leaf) for leaf in leaves], call)
        for name, leaf in zip(self.names, leaves[1:], strict=True):
            slots = [k for k, n in enumerate(nodes) if isinstance(n, Node) and leaf in n.leaves]
            slopes[name] = slots, Kernel([graph.partial(nodes[k], leaf) for k in slots])
        return slopes

    def _run(self, results: list[Any], call: Callable[[Any, list[Any]], Any]) -> list[Any]:
        for function, operands in self.operations:
            arguments = [results[a.place] if type(a) is _Result else a for a in operands]
            results.append(call(function, arguments))
        return [results[a.place] if type(a) is _Result else a for a in self.slots]


class SymbolicRecording(Recording):
    """A recording that also notes how each of its values follows from the ``inputs``."""

    def __init__(self, plain: Recording, parameters: Mapping[str, float]) -> None:
        super().__init__(plain.x, first=plain)
        values = [plain.x, *map(np.float64, parameters.values())]
        self.inputs = [_Symbol(self, place, value) for place, value in enumerate(values)]
        self._names, self._results = tuple(parameters), dict[int, _Result]()
        self._operations: list[_Operation] = []

    def apply(self, function: Any, items: tuple[Any, ...]) -> _Symbol:
        """Return the symbol for a function of symbols and numbers."""
        if not all(isinstance(item, _Symbol | int | float | complex | np.number) for item in items):
            raise Untraceable
        value = function(*(item._value if isinstance(item, _Symbol) else item for item in items))
        operands = tuple(item._result if isinstance(item, _Symbol) else item for item in items)
        self._operations.append(_Operation(function, operands))
        return _Symbol(self, len(self.inputs) + len(self._operations) - 1, value)

    def add_value(self, value: Any) -> int:
        if isinstance(value, _Symbol):
            self._results[len(self.values)], value = value._result, value._value
        return super().add_value(value)

    def agrees_with(self, plain: Recording) -> bool:
        """Whether this is what plain numbers gave, with a formula for each function of x."""
        return self.entries == plain.entries and all(
            (slot in self._results or not np.ndim(a))
            and np.allclose(a, b, rtol=SAME_VALUE, atol=0, equal_nan=True)
            for slot, (a, b) in enumerate(zip(self.values, plain.values, strict=True))
            if slot in self._results or np.ndim(a) or a != b
        )

    def formulas(self) -> Formulas:
        """Return what was noted."""
        slots = tuple(self._results.get(slot, value) for slot, value in enumerate(self.values))
        return Formulas(self._names, tuple(self._operations), slots)
