"""One solution of a problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from fextend._plots.profiles import Profile
from fextend._results.function import Function as Function
from fextend._results.function import profiles as profiles
from fextend._results.table import number, spelt
from fextend._types import Array


class Basis(Protocol):
    """What a solution knows of a ``FourierExtension``."""

    @property
    def n(self) -> int: ...
    @property
    def m(self) -> int: ...
    @property
    def domain(self) -> tuple[float, float]: ...
    @property
    def extension(self) -> float: ...
    def evaluate(self, c: Any, x: Any = None) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Function):
    """A solution of a boundary value problem, checked off the grid that it was computed on.

    Call it on a number or an array. ``s[0]`` or ``s["u"]`` is one unknown.

    Attributes
    ----------
    parameters : mapping
        The given parameters, and the values found for the free ones.
    residual : float
        The largest residual off the grid, relative to the size of its equation's terms.
    resolved : bool
        Whether the error is within the tolerance that was asked for.
    isolated : bool
        False if this is one point of a continuum of solutions.
    n : int
        The resolution: each panel has modes −n..n.
    parameter_errors : mapping
        The estimated absolute error of each free parameter.
    unstable : int or None
        The number of growing modes. None if the problem has no time derivative.
    frequency : float or None
        At a Hopf point, the angular frequency of the oscillation that sets in.
    branch : int or None
        In a sweep or a section of a diagram, a label that stays with one sheet of solutions,
        from fold to fold.
    basis : FourierExtension or None
        The basis that was given to ``solve``, if any.
    coefficients : ndarray or None
        The complex coefficients in that basis. A system has one row for each unknown.
    """

    parameters: Mapping[str, Any]
    residual: float
    resolved: bool
    isolated: bool
    n: int
    _errors: tuple[float, ...]
    _free: tuple[str, ...]
    parameter_errors: Mapping[str, float] = field(default_factory=dict)
    unstable: int | None = None
    frequency: float | None = None
    basis: Basis | None = None
    coefficients: Array | None = None
    branch: int | None = None
    _has_ends: ClassVar[bool] = True  # Whether its values at the ends are worth showing.

    @property
    def error(self) -> float:
        """The estimated largest absolute error. For one unknown's, write ``s["u"].error``."""
        return max(self._errors)

    @property
    def _error_owner(self) -> str:
        """In a system, the unknown or component that has ``error``, which is in its units."""
        is_shared = len(self._errors) > 1 and self.error > 0
        return self._row_names[int(np.argmax(self._errors))] if is_shared else ""

    @property
    def panels(self) -> int:
        """The number of panels."""
        return len(self._curves.edges) - 1

    @property
    def _constants(self) -> Mapping[str, tuple[complex, float]]:
        """The numbers that were solved for, each with its error, as tables and plots show them."""
        return {k: (self.parameters[k], self.parameter_errors.get(k, 0.0)) for k in self._free}

    @property
    def _flags(self) -> list[str]:
        """The warnings that must go wherever the solution is shown."""
        return ["not resolved"] * (not self.resolved) + ["not isolated"] * (not self.isolated)

    @property
    def _notes(self) -> list[str]:
        """Its stability, if that is known, and then the warnings."""
        if self.unstable is None:
            return self._flags
        return [f"unstable ({self.unstable})" if self.unstable else "stable", *self._flags]

    def _measured(self, quantity: Callable[["Solution"], Any]) -> Any:
        """Return the user's function of it."""
        return quantity(self)

    def _caption(self, index: int) -> str:
        """Return its number in the table, its first free parameter, and any notes."""
        free = [f"{name} = {number(self.parameters[name], digits=4)}" for name in self._free]
        notes = [*free[:1], *self._notes]
        return f"{index}: {', '.join(notes)}" if notes else f"solution {index}"

    def _profile(self, x: Array, rows: Array, index: int) -> Profile:
        caption = self._caption(index)
        return Profile(x, rows, caption, self._notes, bool(self._flags), bool(self.unstable))

    def __repr__(self) -> str:
        notes = [f"{spelt(name)} = {self.parameters[name]:.10g}" for name in self._free]
        if self.frequency is not None:
            notes.append(f"frequency {self.frequency:.10g}")
        owner = self._error_owner and f" in {self._error_owner}"
        notes += [f"error {self.error:.0e}{owner}", *self._notes]
        return f"<Solution {self._title} of {self.variable} on {self.domain}: {', '.join(notes)}>"

    def _only(self, name: str, first: int, size: int | None) -> Self:
        rows, c = slice(first, first + (size or 1)), self.coefficients
        if c is not None:
            c = np.atleast_2d(c)[rows if size else first]
        return replace(super()._only(name, first, size), _errors=self._errors[rows], coefficients=c)
