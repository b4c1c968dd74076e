"""The record of one call of a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fextend._symbolic.structure import Entry
from fextend._types import Array

Supply = Callable[[int, bool], Array]


class Harvested(BaseException):
    """Ends a replay that has what it came for. Not an Exception, so user code cannot catch it."""


class Recording:
    """The operations that a function applied to its unknowns, and the numbers that it mixed in.

    The entries hold structure only, so equal ones share one compiled program. Numbers and arrays
    go to ``values``; calling the function again on another grid yields its coefficients there.
    An operation on a vector is one entry.

    Code that needs plain numbers, such as a spline, takes them from ``supply``. The expression
    has then *escaped*, and what comes back is recorded as an opaque function of it.
    """

    def __init__(
        self,
        x: Array,
        supply: Supply | None = None,
        last_slot: int | None = None,
        first: "Recording | None" = None,
    ) -> None:
        self.x = x
        self.supply = supply
        self.last_slot = last_slot
        self.entries: list[Entry] = []
        self.pointwise: list[bool] = []
        self.sizes: list[int | None] = []
        self.values: list[Any] = []
        self.escapes: list[int] = []
        self.truths: set[int] = set()  # The entries that NumPy would hold as booleans.
        self.kernels: list[Callable[..., Any]] = []
        self.domain = -np.inf, np.inf
        self.has_vectors = False
        self.has_table = False  # Whether np.interp became kinks, whose slopes were rounded.
        self.rate: int | None = None  # The entry ds/dt, if diff is by a rescaled variable t.
        # The last entry to become an array of one element, and whether a function was used as one.
        self.boxed: int | None = None
        self.was_array = False
        # The entries that are vectors of numbers. A replay is told by the first recording, because
        # its own grid may happen to be as long as one of them.
        self._lists: set[int] = set() if first is None else first._lists.copy()

    def add(self, entry: Entry, pointwise: bool, size: int | None = None) -> int:
        """Append an entry that is a function of x, or else a number, and return its index."""
        self.entries.append(entry)
        self.pointwise.append(pointwise)
        self.sizes.append(size)
        index = len(self.entries) - 1
        if self.rate is not None and entry[0] == "diff":
            return self.add(("call", np.multiply, index, self.rate), pointwise, size)
        return index

    def add_value(self, value: Any) -> int:
        """Append a number or an array of values at ``x``, or a vector of either."""
        if type(value) in (float, int) and not self.escapes and self.last_slot is None:
            self.values.append(np.float64(value))  # Most values, so kept short.
            return self.add(("constant", len(self.values) - 1, False), False)
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(
                f"An unknown cannot be combined with {value!r}. Use numbers or functions of x."
            )
        pointwise = array.shape == self.x.shape and len(self.entries) not in self._lists
        if self.has_vectors and array.ndim in (1, 2) and not pointwise:
            return self._add_vector(array)
        if not pointwise and array.size != 1:
            raise ValueError(
                f"A coefficient has shape {array.shape}, but x has shape {self.x.shape}. Compute "
                "coefficients from x, one value for each point; interpolate tabulated data."
            )
        return self._add_component(array, pointwise)

    def _add_vector(self, array: Array) -> int:
        pointwise = array.shape[1:] == self.x.shape and len(self.entries) not in self._lists
        if not pointwise and array.size != len(array):
            raise ValueError(
                f"A coefficient has shape {array.shape}. Beside a vector unknown it may have one "
                "number for each component, or one row of values at x. For a matrix write A @ u."
            )
        if not pointwise:
            self._lists.add(len(self.entries))
        parts = [self._add_component(row, pointwise) for row in array]
        return self.add(("stack", *parts), pointwise, len(parts))

    def _add_component(self, array: Array, pointwise: bool) -> int:
        is_complex = array.dtype.kind == "c"
        array = array.astype(complex if is_complex else float)
        slot = len(self.values)
        self.values.append(array if pointwise else array.ravel()[0])
        if slot == self.last_slot:
            raise Harvested
        sources = [e for e in self.escapes if pointwise or not self.pointwise[e]]
        if sources:
            return self.add(("opaque", slot, is_complex, pointwise, *sources), pointwise)
        return self.add(("coefficient" if pointwise else "constant", slot, is_complex), pointwise)

    def escape(self, index: int) -> Array | None:
        """Return plain values that stand for entry ``index``, if this call supplies any."""
        if self.supply is None or self.sizes[index] is not None:
            return None
        if index not in self.escapes:
            self.escapes.append(index)
        return self.supply(self.escapes.index(index), self.pointwise[index])
