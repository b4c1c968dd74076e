"""One solution, and the functions derived from it."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from fextend._plots.profiles import Layout, Profile, plot_function
from fextend._results.piecewise import Piecewise
from fextend._results.sampling import sample, window
from fextend._results.table import number
from fextend._types import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A window this many times wider than where the functions vary gets an axis that turns logarithmic.
SLOW_DECAY = 30.0


class Basis(Protocol):
    """What a solution knows of a ``FourierExtension``."""

    @property
    def n(self) -> int: ...
    @property
    def m(self) -> int: ...
    @property
    def domain(self) -> tuple[float, float]: ...
    def evaluate(self, c: Any, x: Any = None) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Function:
    """One or more functions on a domain: a solution, or a derivative of one.

    Attributes
    ----------
    unknowns : tuple of str
        The name of each function.
    variable : str
        The name of the independent variable.
    domain : tuple of float
        Where the functions may be evaluated.
    """

    unknowns: tuple[str, ...]
    variable: str
    domain: tuple[float, float]
    _curves: Piecewise
    _sizes: Mapping[str, int] = field(default_factory=dict)

    def __call__(self, x: Any) -> Any:
        """Evaluate at a number or an array. A system gives one row for each unknown."""
        points = np.asarray(x)
        if points.dtype.kind not in "biuf":
            raise TypeError(f"A solution is evaluated at real numbers, not at {x!r}.")
        points = points.astype(float)
        start, end = self.domain
        slack = 8 * EPSILON * max((abs(e) for e in self.domain if np.isfinite(e)), default=0.0)
        outside = ~((points >= start - slack) & (points <= end + slack))
        if outside.any():
            raise ValueError(
                f"{self.variable} = {points[outside].flat[0]} is outside the domain ({start}, "
                f"{end}), where the solution means nothing. Solve on a domain that includes it."
            )
        return self._unwrap(self._curves(np.clip(points, start, end)))

    def __getitem__(self, key: int | str) -> Self:
        """Return one unknown, by position or by name."""
        return self._only(self._row(key))

    def __iter__(self) -> Iterator[Self]:
        return map(self._only, range(len(self.unknowns)))

    def diff(self, k: int = 1) -> "Function":
        """Return the k-th derivative."""
        if not isinstance(k, numbers.Integral) or k < 0:
            raise ValueError(f"diff(k) needs a whole number k of 0 or more, not {k!r}.")
        return Function(
            unknowns=tuple(name + "'" * k for name in self.unknowns),
            variable=self.variable,
            domain=self.domain,
            _curves=self._curves.diff(k),
        )

    def integral(self) -> Any:
        """Return the integral over the domain. A system gives one for each unknown.

        On an infinite domain it leaves out the tail beyond where the function falls below its
        error, which matters only if the decay is as slow as a low power of x.
        """
        return self._unwrap(self._curves.integral(self.domain))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each unknown, and return the axes."""
        layout, (profile,) = profiles([self])
        return plot_function(ax, layout, profile)

    def __repr__(self) -> str:
        return f"<Function {', '.join(self.unknowns)} of {self.variable} on {self.domain}>"

    def _profile(self, x: Array, rows: Array, index: int) -> Profile:
        return Profile(x, rows)

    def _unwrap(self, rows: Array) -> Any:
        return rows[0] if len(self.unknowns) == 1 else rows

    def _row(self, key: int | str) -> int:
        count, names = len(self.unknowns), ", ".join(self.unknowns)
        if isinstance(key, str):
            if key not in self.unknowns:
                raise KeyError(f"There is no unknown {key!r}. The unknowns are: {names}.")
            return self.unknowns.index(key)
        if not isinstance(key, numbers.Integral):
            raise TypeError(f"Choose an unknown by position or name ({names}), not by {key!r}.")
        if not -count <= key < count:
            raise IndexError(f"There is no unknown number {key}. The unknowns are: {names}.")
        return key % count

    def _only(self, row: int) -> Self:
        rows = slice(row, row + 1)
        return replace(self, unknowns=self.unknowns[rows], _curves=self._curves.select(rows))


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

    @property
    def error(self) -> float:
        """The estimated largest absolute error."""
        return max(self._errors)

    @property
    def panels(self) -> int:
        """The number of panels."""
        return len(self._curves.edges) - 1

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

    def _caption(self, index: int) -> str:
        """Return its number in the table, its first free parameter, and any notes."""
        free = [f"{name} = {number(self.parameters[name], digits=4)}" for name in self._free]
        notes = [*free[:1], *self._notes]
        return f"{index}: {', '.join(notes)}" if notes else f"solution {index}"

    def _profile(self, x: Array, rows: Array, index: int) -> Profile:
        caption = self._caption(index)
        return Profile(x, rows, caption, self._notes, bool(self._flags), bool(self.unstable))

    def __repr__(self) -> str:
        notes = [f"{name} = {self.parameters[name]:.10g}" for name in self._free]
        if self.frequency is not None:
            notes.append(f"frequency {self.frequency:.10g}")
        notes += [f"error {self.error:.0e}", *self._notes]
        names = ", ".join(self.unknowns)
        return f"<Solution {names} of {self.variable} on {self.domain}: {', '.join(notes)}>"

    def _only(self, row: int) -> Self:
        c = None if self.coefficients is None else np.atleast_2d(self.coefficients)[row]
        return replace(super()._only(row), _errors=self._errors[row : row + 1], coefficients=c)


def profiles(functions: Sequence[Function]) -> tuple[Layout, list[Profile]]:
    """Return what a picture of some functions needs: their real parts, sampled, and labels."""
    first, (start, end), (near, far) = functions[0], window(functions), window(functions, share=0.5)
    core = far - near
    is_slow = end - start > SLOW_DECAY * core and max(abs(near), abs(far)) < 2 * core
    is_complex = any(np.iscomplexobj(function._curves.series) for function in functions)
    parts = [p + name for name in first.unknowns for p in (("Re ", "Im ") if is_complex else ("",))]
    sampled = []
    for index, function in enumerate(functions):
        x, rows = sample(function, (start, end))
        if is_complex:
            rows = np.stack([rows.real, rows.imag], axis=1).reshape(-1, len(x))
        sampled.append(function._profile(x, rows, index))
    return Layout(first.variable, first.unknowns, parts, core if is_slow else None), sampled
