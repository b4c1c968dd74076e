"""Functions held as a series on each panel: the form in which solutions are kept and moved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from fextend._types import Array

# Points and values evaluated at once, which bound the memory that an evaluation takes.
CHUNK, CHUNK_VALUES = 8192, 2**16
TAIL_TERMS = 3
# The condition at a cut-off bends a slow tail over this many panels. Inside those, ratios that
# agree to the share below show a power law.
SPOILT, GEOMETRIC = 5, 3e-3

Side = Literal["left", "right"]


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Some functions of x.

    ``series[function, panel]`` are Chebyshev coefficients between two ``edges``. Beyond the
    outer edges of an infinite domain, ``tails[function, side]`` are the coefficients of a
    polynomial in the distance from that edge.
    """

    edges: Array
    series: Array
    tails: Array | None = None

    def __call__(self, x: Array, side: Side = "right") -> Array:
        """Return one row for each function, of the shape of ``x``. ``side`` matters at an edge."""
        flat, chunk = x.ravel(), min(CHUNK, CHUNK_VALUES // max(len(self.series), 1) + 1)
        values = np.empty((len(self.series), flat.size), self.series.dtype)
        for start in range(0, flat.size, chunk):
            values[:, start : start + chunk] = self._inside(flat[start : start + chunk], side)
        if self.tails is not None:
            for end, beyond in ((0, flat < self.edges[0]), (-1, flat > self.edges[-1])):
                distance = flat[beyond] - self.edges[end]
                for row, tail in zip(values, self.tails[:, end], strict=True):
                    row[beyond] = _polynomial(tail, distance)
        return values.reshape(len(values), *x.shape)

    def _inside(self, x: Array, side: Side) -> Array:
        edges = self.edges
        x = np.minimum(np.maximum(x, edges[0]), edges[-1])
        panel = edges[1:-1].searchsorted(x, side)
        s = 2 * (x - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        basis = chebyshev_rows(s, self.series.shape[2])
        if len(edges) == 2:
            return np.asarray(self.series[:, 0] @ basis)
        return np.asarray(np.einsum("fpk,kp->fp", self.series[:, panel], basis))

    def diff(self, k: int = 1) -> "Piecewise":
        """Return the k-th derivative."""
        if not k:
            return self
        factors = (2 / (self.edges[1:, None] - self.edges[:-1, None])) ** k
        series = self.series @ _derivative(self.series.shape[2], k) * factors
        if self.tails is None:
            return Piecewise(self.edges, series)
        padded = np.concatenate([self.tails, np.zeros((len(series), 2, k))], axis=2)
        return Piecewise(self.edges, series, polynomial.polyder(padded, k, axis=2))

    def derivatives(self, order: int) -> "Piecewise":
        """Return the functions and then each derivative up to an order, to be evaluated at once."""
        parts = [self.diff(k) for k in range(order + 1)]
        series = np.zeros((len(parts), *self.series.shape), self.series.dtype)
        for rows, part in zip(series, parts, strict=False):
            rows[..., : part.series.shape[2]] = part.series
        tails = [part.tails for part in parts if part.tails is not None]
        series = series.reshape(-1, *self.series.shape[1:])
        return Piecewise(self.edges, series, np.concatenate(tails) if tails else None)

    def integral(self, domain: tuple[float, float]) -> Array:
        """Return each function's integral, which is infinite if a tail falls too slowly."""
        if np.iscomplexobj(self.series):
            total = np.empty(len(self.series), complex)
            total.real, total.imag = (self._part(of).integral(domain) for of in (np.real, np.imag))
            return total
        even = np.arange(0, self.series.shape[2], 2)
        panels = self.series[:, :, ::2] @ (1 / (1 - even**2)) * np.diff(self.edges)
        total = panels.sum(axis=1)
        for side in np.flatnonzero(np.isinf(domain)) if self.tails is not None else ():
            limits, inwards = self(np.array(domain[side])), slice(None, None, -1 if side else 1)
            beyond = _power_law_tail(panels[:, inwards], np.diff(self.edges)[inwards])
            with np.errstate(invalid="ignore"):
                total += np.where(limits != 0, limits * np.inf, beyond)
        return np.asarray(total)

    def _part(self, of: Callable[[Array], Array]) -> "Piecewise":
        return Piecewise(
            self.edges, of(self.series), None if self.tails is None else of(self.tails)
        )

    @classmethod
    def stack(cls, parts: list["Piecewise"]) -> "Piecewise":
        """Return functions with the same edges as one."""
        series = np.zeros((len(parts), *max(part.series.shape[1:] for part in parts)))
        for row, part in zip(series, parts, strict=True):
            row[:, : part.series.shape[2]] = part.series[0]
        tails = [part.tails for part in parts if part.tails is not None]
        return cls(parts[0].edges, series, np.concatenate(tails) if tails else None)

    def select(self, rows: slice) -> "Piecewise":
        """Return some of the functions."""
        tails = None if self.tails is None else self.tails[rows]
        return Piecewise(self.edges, self.series[rows], tails)


def chebyshev_rows(s: Array, terms: int) -> Array:
    """Return T₀(s), T₁(s), … as rows, doubling their number by Tₘ₊ₖ = 2TₘTₖ − Tₘ₋ₖ."""
    rows, m = np.empty((max(terms, 2), len(s))), 1
    rows[0], rows[1] = 1.0, s
    while (count := min(m, terms - 1 - m)) > 0:
        new = np.multiply(rows[1 : count + 1], 2 * rows[m], rows[m + 1 : m + count + 1])
        new -= rows[m - count : m][::-1]
        m += count
    return rows[:terms]


def _power_law_tail(panels: Array, widths: Array) -> Array:
    """Return what some panels' integrals, from the outermost in, lack of the infinite one.

    Under a power law, the integrals over panels that grow by one factor are a geometric series.
    It is read just inside the cut-off or, if noise changes the sign there, where it is cleanest.
    """
    if len(widths) < SPOILT + 3:
        return np.zeros(len(panels))
    with np.errstate(all="ignore"):
        growth, ratios = widths[:-1] / widths[1:], panels[:, :-1] / panels[:, 1:]
        is_graded = (np.abs(growth[:-1] / growth[1:] - 1) < GEOMETRIC) & (
            growth[1:] > 1 + GEOMETRIC
        )
        is_noisy, places = (ratios < 0).cumsum(axis=1)[:, :-1] > 1, np.arange(len(is_graded))
        is_usable = is_graded & (ratios[:, :-1] > 0) & ((places == SPOILT) | is_noisy)
        misfits = np.where(is_usable, np.abs(ratios[:, 1:] / ratios[:, :-1] - 1), np.inf)
        best = np.arange(len(panels)), misfits.argmin(axis=1)
        ratio, outside = ratios[best], (panels * (np.arange(len(widths)) < best[1][:, None]))
        series = np.where(ratio < 1 - GEOMETRIC, ratio / (1 - ratio), np.inf) * panels[best]
    return np.where(misfits[best] < GEOMETRIC, series - outside.sum(axis=1), 0.0)


def _polynomial(coefficients: Array, x: Array) -> Array:
    """Evaluate by Horner's rule from the first nonzero term, so that x may be infinite."""
    terms = np.trim_zeros(coefficients, "b")[::-1]
    values = np.full(x.shape, terms[0] if len(terms) else 0.0)
    with np.errstate(invalid="ignore"):
        for term in terms[1:]:
            values = values * x + term
    return values


@lru_cache(maxsize=64)
def _derivative(terms: int, k: int) -> Array:
    return np.asarray(chebyshev.chebder(np.eye(terms), k).T)
