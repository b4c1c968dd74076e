"""``within``: a region of the unknowns, their derivatives and the free numbers."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._statement.statement import Statement
from fextend._types import EPSILON, Array

# An error is an estimate, so a range is widened by several times it.
ERRORS_ALLOWED = 10.0
# With no estimate at hand, the error is taken to be this share of the function's size.
USUAL_ERROR = 1e-11


class Bound(NamedTuple):
    """low ≤ a real quantity ≤ high. Either end may be infinite.

    ``row`` counts real parts, as a ``State`` does: among the functions, with ``order`` the
    derivative; or, if ``order`` is None, among the free parameters. It is None for any other name.
    """

    key: str
    row: int | None
    order: int | None
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Region:
    """A checked ``within``. With no ranges it is false, and contains everything.

    ``ranges`` are by the user's keys. A real range for a complex quantity bounds its real part, and
    complex ends are the corners of a rectangle.
    """

    ranges: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    bounds: tuple[Bound, ...] = ()

    @classmethod
    def read(cls, within: Any, problem: Statement, extra: Iterable[str] = ()) -> "Region":
        """Check the user's argument. ``extra`` names other numbers that may be bounded."""
        if within is None or isinstance(within, Region):
            return within or cls()
        if not isinstance(within, Mapping):
            raise TypeError(
                f'within must be a dictionary of ranges, as in {{"{problem.unknowns[0]}": (0, 10)}}'
                f", not {within!r}."
            )
        width, ranges, bounds = 2 if problem.dtype is complex else 1, {}, []
        extra = tuple(extra)
        for key, ends in within.items():
            places, order = _places(key, problem, extra)
            low, high = ranges[key] = _checked_range(key, ends, width == 2 and key not in extra)
            parts = [(low.real, high.real), (low.imag, high.imag)][: 1 + isinstance(low, complex)]
            bounds += [
                Bound(key, None if place is None else width * place + part, order, *limits)
                for place in places
                for part, limits in enumerate(parts)
            ]
        return cls(ranges, tuple(bounds))

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __str__(self) -> str:
        return " and ".join(_inequality(key, *ends) for key, ends in self.ranges.items())

    def without(self, *keys: str) -> "Region":
        """Return the region with some ranges lifted."""
        ranges = {key: ends for key, ends in self.ranges.items() if key not in keys}
        return Region(ranges, tuple(bound for bound in self.bounds if bound.key not in keys))

    def limits(self, row: int, order: int | None = 0) -> tuple[float, float]:
        """Return the range of a derivative of a function or, with no order, of a free parameter."""
        own = [bound for bound in self.bounds if (bound.row, bound.order) == (row, order)]
        low = max((bound.low for bound in own), default=-math.inf)
        return low, min((bound.high for bound in own), default=math.inf)

    def margins(
        self,
        functions: Piecewise,
        scalars: Array,
        numbers: Mapping[str, float] | None = None,
        errors: Array | None = None,
    ) -> Array:
        """Return how far inside a state is, in each bound's own units: negative if outside.

        There is one margin for each of ``bounds``, continuous in the state. ``numbers`` gives the
        extra names, and one that is left out has an infinite margin. Each range is widened by the
        error, so a solution that touches its end, as u(0) = 0 touches u ≥ 0, has a positive margin.
        ``errors`` are absolute, for each function and then each free parameter.
        """
        margins, count = np.full(len(self.bounds), math.inf), len(functions.series)
        for k, (key, row, order, low, high) in enumerate(self.bounds):
            if row is not None and order is not None:
                own = functions.select(slice(row, row + 1))
                least, most = _extremes(own.diff(order))
                size = np.abs(own.series).sum(axis=2).max()
                error = USUAL_ERROR * size if errors is None else max(errors[row], EPSILON * size)
                # Differentiating a series of m terms on a panel of width h magnifies it by m/h.
                error *= (own.series.shape[2] / np.diff(own.edges)) ** order
            elif row is not None or (numbers or {}).get(key) is not None:
                least = most = np.asarray((numbers or {})[key] if row is None else scalars[row])
                error = USUAL_ERROR * abs(most)
                if row is not None and errors is not None:
                    error = max(errors[count + row], EPSILON * abs(most))
            else:
                continue
            above = least - low if math.isfinite(low) else math.inf
            below = high - most if math.isfinite(high) else math.inf
            margins[k] = np.min(np.minimum(above, below) + ERRORS_ALLOWED * error)
        return margins

    def margin(
        self, functions: Piecewise, scalars: Array, numbers: Mapping[str, float] | None = None
    ) -> float:
        """Return the least of the ``margins``: a test function that is positive inside."""
        return float(self.margins(functions, scalars, numbers).min(initial=math.inf))

    def contains(self, solution: Solution, numbers: Mapping[str, float] | None = None) -> bool:
        """Whether a solution is in the region, up to its error."""
        if not self:
            return True
        curves, free = solution._curves, solution._free
        scalars = np.array([solution.parameters[name] for name in free])
        errors = np.array([*solution._errors, *(solution.parameter_errors.get(n, 0) for n in free)])
        if np.iscomplexobj(curves.series):
            tails = None if curves.tails is None else _real_parts(curves.tails)
            curves = Piecewise(curves.edges, _real_parts(curves.series), tails)
            scalars, errors = _real_parts(scalars), errors.repeat(2)
        # The error of a solution that is not resolved may be of any size, and excuses nothing.
        margins = self.margins(curves, scalars.real, numbers, errors if solution.resolved else None)
        return bool((margins >= 0).all())


def reflected(values: Array, low: float, high: float) -> Array:
    """Return values folded into a range, as by mirrors at its ends."""
    if math.isfinite(high - low):
        return np.asarray(high - np.abs((values - low) % (2 * (high - low)) - (high - low)))
    if math.isfinite(low):
        return np.asarray(low + np.abs(values - low))
    return np.asarray(high - np.abs(high - values)) if math.isfinite(high) else values


def _places(
    key: Any, problem: Statement, extra: tuple[str, ...]
) -> tuple[list[int | None], int | None]:
    """Return the components or the free parameter that a key names, and the derivative's order."""
    free, components = list(problem.free_parameters), problem._components
    if key in extra:
        return [None], None
    if key in free:
        return [free.index(key)], None
    name = str(key).replace("'", "")
    rows: list[int | None] = [k for k, c in enumerate(components) if name in (c, c.split("[")[0])]
    if rows and isinstance(key, str):
        return rows, key.count("'")
    known = [*problem.unknowns, problem.unknowns[0] + "'", *free, *extra]
    close = difflib.get_close_matches(str(key), known, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if key in problem.parameters:
        hint = f" {key} is a given parameter, so it has one value."
    raise ValueError(
        f"within has the key {key!r}, which this problem cannot bound.{hint} A key is an unknown, "
        f"a derivative of one or a number that is solved for, such as: {', '.join(known)}."
    )


def _checked_range(key: str, ends: Any, may_be_complex: bool) -> tuple[Any, Any]:
    try:
        pair = np.asarray(ends)
    except ValueError:
        pair = np.array([])
    if pair.shape != (2,) or pair.dtype.kind not in ("iufc" if may_be_complex else "iuf"):
        raise TypeError(
            f"within[{key!r}] must be two real numbers (low, high), not {ends!r}. Write np.inf or "
            "-np.inf for an end that is open."
        )
    low, high = (pair + 0.0).tolist()
    if not (low.real < high.real and low.imag <= high.imag):
        raise ValueError(
            f"within[{key!r}] = {ends!r} is empty, a single value or not a number. Give (low, "
            "high) with low < high."
        )
    return low, high


def _inequality(key: str, low: Any, high: Any) -> str:
    if isinstance(low, complex):
        real = _inequality(f"Re {key}", low.real, high.real)
        return f"{real} and {_inequality(f'Im {key}', low.imag, high.imag)}"
    if math.isinf(high):
        return f"{key} >= {low:.10g}" if math.isfinite(low) else f"any {key}"
    return f"{key} <= {high:.10g}" if math.isinf(low) else f"{low:.10g} <= {key} <= {high:.10g}"


def _real_parts(rows: Array) -> Array:
    return np.stack([rows.real, rows.imag], axis=1).reshape(2 * len(rows), *rows.shape[1:])


def _extremes(function: Piecewise) -> tuple[Array, Array]:
    """Return one function's least and greatest value on each panel, with a tail in the outer ones.

    With s = cos θ a panel's series is Σ c_k cos kθ, in which the ends are turning points too.
    Newton's method in θ polishes the best of a fine sample.
    """
    c = np.concatenate([-function.series[0], function.series[0]])
    k, (angles, basis) = np.arange(c.shape[1]), _sample(c.shape[1])
    values = c @ basis
    theta = angles[values.argmax(axis=1)]
    for _ in range(3):
        phases = theta[:, None] * k
        slope, bend = (c * np.sin(phases)) @ k, (c * np.cos(phases)) @ k**2
        step = np.divide(slope, bend, out=np.zeros_like(slope), where=bend > 0)
        theta = theta - np.clip(step, -angles[1], angles[1])
    peaks = np.maximum(values.max(axis=1), (c * np.cos(theta[:, None] * k)).sum(axis=1))
    least, most = -peaks[: len(c) // 2], peaks[len(c) // 2 :]
    if function.tails is not None:
        far = function(np.array([-math.inf, math.inf]))[0]
        for side in (0, -1):
            if function.tails[0, side].any():
                least[side], most[side] = min(least[side], far[side]), max(most[side], far[side])
    return least, most


@lru_cache(maxsize=32)
def _sample(terms: int) -> tuple[Array, Array]:
    angles = np.linspace(0, np.pi, 4 * terms + 1)
    return angles, np.ascontiguousarray(chebyshev.chebvander(np.cos(angles), terms - 1).T)
