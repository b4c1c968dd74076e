"""One solution, and the functions derived from it."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fextend._results.piecewise import Piecewise
from fextend._types import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        from fextend._plots.profiles import plot_function

        return plot_function(self, ax)

    def __repr__(self) -> str:
        return f"<Function {', '.join(self.unknowns)} of {self.variable} on {self.domain}>"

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
    """

    parameters: Mapping[str, Any]
    residual: float
    resolved: bool
    isolated: bool
    n: int
    _errors: tuple[float, ...]
    _free: tuple[str, ...]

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

    def __repr__(self) -> str:
        notes = [f"{name} = {self.parameters[name]:.10g}" for name in self._free]
        notes += [f"error {self.error:.0e}", *self._flags]
        names = ", ".join(self.unknowns)
        return f"<Solution {names} of {self.variable} on {self.domain}: {', '.join(notes)}>"

    def _only(self, row: int) -> Self:
        return replace(super()._only(row), _errors=self._errors[row : row + 1])
