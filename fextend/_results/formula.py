"""Arithmetic on solutions, as in ``(u**2).integral()``."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._results.piecewise import TAIL_TERMS, Piecewise
from fextend._types import EPSILON, Array

# An integrand gets this many terms on each panel. A panel is halved until its last terms add only
# rounding error to the integral, but no more often than the second count.
TERMS, MOST_HALVINGS = 96, 50
# More panels than this at once are rough from noise, which no halving cures.
MOST_ROUGH = 2000
# A limit at infinity below this share of the integrand's size is the error of its solutions.
NO_LIMIT = 1e-9


def _operator(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[..., "Formula"]:
    def method(self: "Arithmetic", *others: Any) -> "Formula":
        return self.__array_ufunc__(
            ufunc, "__call__", *((*others, self) if is_reflected else (self, *others))
        )

    return method


class Arithmetic:
    """Operators and NumPy's elementwise functions, with numbers and other functions of x."""

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __neg__, __abs__ = _operator(np.negative), _operator(np.absolute)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any
    ) -> "Formula":
        is_plain = method == "__call__" and not (options or ufunc.signature) and ufunc.nout == 1
        if not is_plain or not all(callable(a) or isinstance(a, numbers.Number) for a in operands):
            raise TypeError(
                "A solution combines only elementwise, with numbers and functions of x. For "
                "anything else evaluate it first, as in u(x) - data."
            )
        extents = [a._extent for a in operands if isinstance(a, Arithmetic)]
        if len(domains := {domain for domain, _ in extents}) > 1:
            raise ValueError(f"Functions on {' and '.join(map(str, domains))} cannot be combined.")
        edges = np.unique(np.concatenate([own for _, own in extents]))
        return Formula(ufunc, operands, domains.pop(), edges)

    @property
    def _extent(self) -> tuple[tuple[float, float], Array]:
        """The domain, and the edges of the panels."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Formula(Arithmetic):
    """An expression in solutions, which can be evaluated and integrated."""

    _ufunc: np.ufunc
    _operands: tuple[Any, ...]
    _domain: tuple[float, float]
    _edges: Array

    @property
    def _extent(self) -> tuple[tuple[float, float], Array]:
        return self._domain, self._edges

    def __call__(self, x: Any) -> Any:
        """Evaluate at a number or an array."""
        return self._ufunc(*(a(x) if callable(a) else a for a in self._operands))

    def integral(self) -> Any:
        """Return the integral over the domain."""
        (domain, edges), nodes = self._extent, chebyshev.chebpts1(TERMS)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, TERMS - 1)).T
        for halvings in range(MOST_HALVINGS + 1):
            widths = np.diff(edges)
            values = self((edges[:-1, None] + np.outer(widths, nodes + 1) / 2).ravel())
            series = np.reshape(values, (-1, len(widths), TERMS)) @ to_series
            masses, errors = (
                np.abs(part).max(axis=2) * widths for part in (series, series[..., -8:])
            )
            is_rough = (errors > TERMS * EPSILON * masses.sum(axis=1, keepdims=True)).any(axis=0)
            is_rough &= widths > TERMS**2 * EPSILON * np.abs(edges[1:])
            if halvings == MOST_HALVINGS or not 0 < is_rough.sum() < MOST_ROUGH:
                break
            edges = np.union1d(edges, (edges[:-1] + widths / 2)[is_rough])
        tails = np.zeros((len(series), 2, TAIL_TERMS), series.dtype)
        for side in np.flatnonzero(np.isinf(domain)):
            with np.errstate(all="ignore"):
                limits = np.ravel(self(np.array([domain[side]])))
            is_lasting = np.abs(limits) > NO_LIMIT * np.abs(series).max(axis=(1, 2))
            tails[:, side, 0] = np.where(is_lasting, limits, 0.0)
        total = Piecewise(edges, series, tails).integral(domain)
        return total if np.ndim(values) > 1 else total[0]

    def __repr__(self) -> str:
        return f"<Formula on {self._domain}>"
