"""An equilibrium or a periodic orbit, and all that a search found of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, overload

import numpy as np

from fextend._plots.orbits import Loop, plot_loops, plot_multipliers
from fextend._plots.profiles import plot_nothing
from fextend._results.function import Function
from fextend._results.piecewise import Piecewise, Side
from fextend._results.sampling import sample
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions
from fextend._results.table import number
from fextend._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The key of ``within``, and the free parameter of an autonomous orbit's BVP.
PERIOD = "period"


class Form(NamedTuple):
    """Which BVP a solution solves.

    Its period holds so many ``cycles`` of the forcing, or of the harmonic of the real function
    ``row`` that is held at some ``phase``.
    """

    cycles: int
    row: int = 0
    phase: float = 0.0


EQUILIBRIUM = Form(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodicFunction(Function):
    """Functions that repeat their ``domain``, and so may be evaluated at any time."""

    def __call__(self, x: Any, *, side: Side | None = None) -> Any:
        """Evaluate at any time, or at an array of times."""
        t, period = np.asarray(x), self.domain[1]
        if t.dtype.kind in "biuf":
            if not np.isfinite(t).all():
                raise ValueError(f"An orbit is evaluated at finite times, not at {x!r}.")
            t = period - -t % period if side == "left" else t % period
        return super().__call__(t if t.dtype.kind == "f" else x, side=side)

    def diff(self, k: int = 1) -> Function:
        """Return the k-th derivative."""
        plain = super().diff(k)
        names = "unknowns", "variable", "domain", "_curves", "_sizes"
        return PeriodicFunction(**{name: getattr(plain, name) for name in names})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Orbit(Solution, PeriodicFunction):
    """A periodic orbit or an equilibrium: a `Solution` that may be evaluated at any time.

    Its ``domain`` is one period, and its ``unstable`` is the number of directions that grow. That
    is None if a multiplier is too uncertain to tell.

    Attributes
    ----------
    period : float or None
        The least period, and None for an equilibrium. For a forced response, it is the least
        multiple of the forcing's period.
    period_error : float
        Its estimated absolute error.
    multipliers : ndarray
        The Floquet multipliers by falling modulus, with the trivial 1 of an autonomous orbit. Each
        is accurate relative to its own size. An equilibrium has none.
    multiplier_errors : ndarray
        The estimated absolute error of each.
    eigenvalues : ndarray
        At an equilibrium, those of the linearisation, by falling real part. An orbit has none.
    criticality : {"supercritical", "subcritical"} or None
        At a Hopf point, whether the orbits that are born there attract or repel in their plane.
    """

    period: float | None = None
    period_error: float = 0.0
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    multiplier_errors: Array = field(default_factory=lambda: np.zeros(0))
    eigenvalues: Array = field(default_factory=lambda: np.zeros(0))
    criticality: str | None = None
    _form: Form = EQUILIBRIUM
    _has_ends: ClassVar[bool] = False

    def plot_phase(self, ax: "Axes | None" = None, *, axes: Sequence[str] | None = None) -> "Axes":
        """Draw the phase portrait, and return the axes.

        ``axes`` names two unknowns or derivatives, as in ``("x", "z")`` or ``("u", "u'")``. By
        default they are the first and the last unknown, or the only one and its derivative.
        """
        return _portrait(ax, [self], axes)

    def plot_multipliers(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the multipliers and the unit circle, and return the axes."""
        return plot_multipliers(ax, [self.multipliers], [""])

    @property
    def _constants(self) -> Mapping[str, tuple[complex, float]]:
        own = {} if self.period is None else {PERIOD: (self.period, self.period_error)}
        # The trivial multiplier is exactly 1, with no error.
        for k in np.flatnonzero((self.multipliers != 1) | (self.multiplier_errors > 0))[:1]:
            own["max |multiplier|"] = abs(self.multipliers[k]), self.multiplier_errors[k]
        return {**super()._constants, **own}

    @property
    def _flags(self) -> list[str]:
        return [*super()._flags, *["stability unknown"] * (self.unstable is None)]

    def _measured(self, quantity: Callable[[Solution], Any]) -> Any:
        """An equilibrium gives NaN for a function that needs a period or a multiplier."""
        if self.period is not None:
            return quantity(self)
        try:
            return np.nan if (value := quantity(self)) is None else value
        except (IndexError, TypeError):
            quantity(replace(self, period=1.0, multipliers=np.ones(len(self.eigenvalues))))
            return np.nan

    def _caption(self, index: int) -> str:
        kind = "equilibrium" if self.period is None else f"period {number(self.period, digits=4)}"
        return f"{index}: {', '.join([kind, *self._notes])}"

    def __repr__(self) -> str:
        notes = [] if self.period is None else [f"period {self.period:.10g}"]
        if self.frequency is not None:
            notes.append(f"frequency {self.frequency:.10g}")
        notes += [*filter(None, [self.criticality]), f"error {self.error:.0e}", *self._notes]
        kind = "Equilibrium" if self.period is None else "Orbit"
        return f"<{kind} {self._title} of {self.variable}: {', '.join(notes)}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Orbits(Solutions):
    """The `Solutions` of a `Periodic` problem: equilibria, and then orbits from the shortest up."""

    _items: tuple[Orbit, ...]

    @overload
    def __getitem__(self, index: int) -> Orbit: ...
    @overload
    def __getitem__(self, index: slice) -> "Orbits": ...
    def __getitem__(self, index: int | slice) -> Any:
        return super().__getitem__(index)

    def __iter__(self) -> Iterator[Orbit]:
        return iter(self._items)

    def plot_phase(self, ax: "Axes | None" = None, *, axes: Sequence[str] | None = None) -> "Axes":
        """Draw all in one phase portrait, and return the axes. ``axes`` is as for an `Orbit`."""
        return _portrait(ax, self._items, axes) if self else plot_nothing(ax, "No solution found")

    def plot_multipliers(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each orbit's multipliers and the unit circle, and return the axes."""
        captions = [orbit._caption(k) for k, orbit in enumerate(self._items)]
        return plot_multipliers(ax, [orbit.multipliers for orbit in self._items], captions)

    def _of(self, unknown: int | str | None) -> list[Solution]:
        """An equilibrium is drawn for as long as the longest orbit."""
        longest = max(orbit.period or 0.0 for orbit in self._items) or 1.0
        drawn = tuple(
            replace(s, domain=(0.0, longest), _curves=stretched(s._curves, longest))
            if s.period is None
            else s
            for s in self._items
        )
        return Solutions._of(replace(self, _items=drawn), unknown)


def stretched(curves: Piecewise, period: float) -> Piecewise:
    """Return functions on (0, b) as functions on (0, period)."""
    return Piecewise(curves.edges / curves.edges[-1] * period, curves.series)


def _portrait(ax: "Axes | None", orbits: Sequence[Orbit], axes: Sequence[str] | None) -> "Axes":
    names = orbits[0]._row_names
    if np.iscomplexobj(orbits[0]._curves.series):
        names = [part + name for name in names for part in ("Re ", "Im ")]
    if axes is None:
        axes = names[0], names[-1] + "'" * (len(names) == 1)
    keys = [axes] if isinstance(axes, str) else list(axes)
    if len(keys) != 2 or any(str(key).rstrip("'") not in names for key in keys):
        raise ValueError(
            f"axes must name two of {', '.join(names)} or their derivatives, as in "
            f"""("{names[0]}", "{names[0]}'"), not {axes!r}."""
        )

    def coordinate(orbit: Orbit, key: str) -> Array:
        is_still = np.abs(orbit.diff()._curves.series).max() * orbit.domain[1] <= orbit.error
        t = np.zeros(1) if orbit.period is None or is_still else sample(orbit)[0]
        rows = orbit._curves.diff(key.count("'"))(t)
        if np.iscomplexobj(rows):
            rows = np.stack([rows.real, rows.imag], axis=1).reshape(-1, len(t))
        return np.asarray(rows[names.index(key.rstrip("'"))])

    loops = [
        Loop(coordinate(s, keys[0]), coordinate(s, keys[1]), s._caption(k), s.unstable == 0)
        for k, s in enumerate(orbits)
    ]
    return plot_loops(ax, loops, keys)
