"""Functions on a domain, which evaluate, differentiate, integrate and plot."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fextend._plots.common import MOST_IN_LEGEND, STYLES, listed
from fextend._plots.profiles import Layout, Profile, plot_together
from fextend._results.formula import Arithmetic
from fextend._results.piecewise import Piecewise, Side
from fextend._results.sampling import sample, window
from fextend._types import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A window this many times wider than where the functions vary gets an axis that turns logarithmic.
SLOW_DECAY = 30.0
# More curves than this cannot be told apart, and are drawn as an image. The components of a
# vector have an order, which an image shows, so they become one as soon as the line styles run out.
MOST_LINES, MOST_VECTOR_LINES = 20, len(STYLES)
MOST_PIXELS = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Function(Arithmetic):
    """One or more functions on a domain: a solution, or a derivative of one.

    Arithmetic and NumPy's elementwise functions give an expression that can be evaluated and
    integrated, as in ``(u**2).integral()``.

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

    def __call__(self, x: Any, *, side: Side | None = None) -> Any:
        """Evaluate at a number or an array.

        A system gives one row for each unknown, and a vector unknown one for each component. At a
        jump, ``side`` chooses the limit from the ``"left"`` or, by default, from the ``"right"``.
        """
        if side not in (None, "left", "right"):
            raise ValueError(f'side must be "left" or "right", not {side!r}.')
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
        if side is not None:  # 0.1 + 0.2 means the interface at 0.3.
            edges = self._curves.edges
            nearest = edges[((edges[:-1] + edges[1:]) / 2).searchsorted(points)]
            points = np.where(abs(points - nearest) <= 8 * EPSILON * abs(nearest), nearest, points)
        return self._unwrap(self._curves(np.clip(points, start, end), side or "right"))

    def __getitem__(self, key: int | str) -> Self:
        """Return one unknown, by position or name; or a component of a vector on its own."""
        if isinstance(key, str):
            if key not in self.unknowns:
                raise KeyError(f"There is no unknown {key!r}. The unknowns are: {self._title}.")
            return self._unknown(self.unknowns.index(key))
        if not isinstance(key, numbers.Integral):
            raise TypeError(
                f"Choose an unknown by position or name ({self._title}), not by {key!r}."
            )
        count = len(self._members)
        if not -count <= key < count:
            raise IndexError(f"There is no unknown number {key}. The unknowns are: {self._title}.")
        return self._member(key % count)

    def __iter__(self) -> Iterator[Self]:
        return map(self._member, range(len(self._members)))

    def diff(self, k: int = 1) -> "Function":
        """Return the k-th derivative."""
        if not isinstance(k, numbers.Integral) or k < 0:
            raise ValueError(f"diff(k) needs a whole number k of 0 or more, not {k!r}.")
        return Function(
            unknowns=tuple(name + "'" * k for name in self.unknowns),
            variable=self.variable,
            domain=self.domain,
            _curves=self._curves.diff(k),
            _sizes={name + "'" * k: size for name, size in self._sizes.items()},
        )

    def integral(self) -> Any:
        """Return the integral over the domain. A system gives one for each unknown.

        On an infinite domain it includes a tail that falls like a power of x, and so is infinite
        if that is as slow as 1/x.
        """
        return self._unwrap(self._curves.integral(self.domain))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each unknown, and return the axes."""
        return plot_together(ax, *profiles([self]))

    def __repr__(self) -> str:
        return f"<Function {self._title} of {self.variable} on {self.domain}>"

    def _profile(self, x: Array, rows: Array, index: int) -> Profile:
        return Profile(x, rows)

    def _unwrap(self, rows: Array) -> Any:
        return rows[0] if len(self.unknowns) == 1 and not self._sizes else rows

    @property
    def _extent(self) -> tuple[tuple[float, float], Array]:
        return self.domain, self._curves.edges

    @property
    def _title(self) -> str:
        sizes = self._sizes
        return listed([f"{u}[0:{sizes[u]}]" if u in sizes else u for u in self.unknowns])

    @property
    def _row_names(self) -> list[str]:
        """The name of each row of ``_curves``: a scalar unknown, or a component of a vector."""
        return [
            name + index
            for name in self.unknowns
            for index in (
                map("[{}]".format, range(self._sizes[name])) if name in self._sizes else [""]
            )
        ]

    @property
    def _members(self) -> Sequence[str]:
        """What a position counts: the unknowns, or the components if there is only one."""
        return self.unknowns if len(self.unknowns) > 1 else self._row_names

    def _member(self, position: int) -> Self:
        return self._unknown(position) if len(self.unknowns) > 1 else self._row(position)

    def _unknown(self, position: int) -> Self:
        name, sizes = self.unknowns[position], self._sizes
        first = sum(sizes.get(before, 1) for before in self.unknowns[:position])
        return self._only(name, first, sizes.get(name))

    def _row(self, row: int) -> Self:
        return self._only(self._row_names[row], row, None)

    def _only(self, name: str, first: int, size: int | None) -> Self:
        curves = self._curves.select(slice(first, first + (size or 1)))
        return replace(self, unknowns=(name,), _curves=curves, _sizes={name: size} if size else {})


def profiles(functions: Sequence[Function]) -> tuple[Layout, list[Profile]]:
    """Return what a picture of some functions needs: their real parts, sampled, and labels."""
    first, (start, end), (near, far) = functions[0], window(functions), window(functions, share=0.5)
    core = far - near
    is_slow = end - start > SLOW_DECAY * core and max(abs(near), abs(far)) < 2 * core
    is_complex = any(np.iscomplexobj(function._curves.series) for function in functions)
    kinds = ("Re ", "Im ") if is_complex else ("",)
    parts = [kind + name for name in first._row_names for kind in kinds]
    most = MOST_VECTOR_LINES if first._sizes else MOST_LINES
    bands = _bands(first, kinds) if len(parts) > most else {}
    sampled = []
    for index, function in enumerate(functions):
        own = max(start, function.domain[0]), min(end, function.domain[1])
        x, rows = sample(function, own, MOST_PIXELS if bands else None)
        if is_complex:
            rows = np.stack([rows.real, rows.imag], axis=1).reshape(-1, len(x))
        sampled.append(function._profile(x, rows, index))
    return Layout(first.variable, first.unknowns, parts, core if is_slow else None, bands), sampled


def _bands(function: Function, kinds: Sequence[str]) -> dict[str, Array]:
    """Return the rows of each unknown's real or imaginary part. Very many unknowns count as one."""
    counts = {name: function._sizes.get(name, 1) for name in function.unknowns}
    if len(counts) > MOST_IN_LEGEND:
        counts = {listed(function.unknowns): sum(counts.values())}
    bands: dict[str, Array] = {}
    first = 0
    for name, count in counts.items():
        rows = len(kinds) * np.arange(first, first + count)
        bands |= {kind + name: rows + k for k, kind in enumerate(kinds)}
        first += count
    return bands
