"""The user's residuals as a function of the parameters on one sheet, and their statistics."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fextend._discrete.parameters import carried
from fextend._refine import truncation
from fextend._refine.conversion import as_solution
from fextend._results.fits import Fit
from fextend._results.solution import Solution
from fextend._studies.response import predicted
from fextend._studies.sheet import Site
from fextend._types import EPSILON, Array

# The user's function is differenced along each sensitivity, over this relative change.
STEP = EPSILON ** (1 / 3)
# A last step of Gauss–Newton changes the Jacobian by less than this share.
UNMOVED = 1e-8
# A singular value of the scaled Jacobian below this share of the largest is its error.
NULL = 1e-7
# A parameter takes part in a null direction if its share of it is more than this.
INVOLVED = 1e-4


class NotFinite(ArithmeticError):
    """The residuals have no finite value for a solution."""


class Misfit:
    """Calls the user's function, and holds it to one length."""

    def __init__(self, function: Callable[[Solution], Any]) -> None:
        self._function = function
        self.size: int | None = None
        self._is_complex = self.is_square = False
        self._last: tuple[Site, Array] | None = None

    def residuals(self, site: Site) -> Array:
        """Return the residuals as real numbers, or raise ``NotFinite``."""
        solution = as_solution(site.model, site.find, site.space.tol)
        vars(solution)["parameters"].update(
            zip(site.space.names, site.values.tolist(), strict=True)
        )
        try:
            output = self._function(solution)
        except (ArithmeticError, ValueError) as error:
            if self.size is None:
                raise
            raise NotFinite(f"residual raised {type(error).__name__}: {error}") from error
        values = _flattened(output)
        if self.size is None:
            self.is_square = isinstance(output, np.ndarray) and _is_square(output, solution)
            self._is_complex = values.dtype.kind == "c"
        if self._is_complex:
            values = values.astype(complex).view(float)
        elif values.dtype.kind == "c":  # A real function has left its domain.
            values = np.where(values.imag, np.nan, values.real)
        if self.size not in (None, len(values)):
            raise ValueError(
                f"The residuals changed length, from {self.size} to {len(values)} at "
                f"{described(site)}. Return the same number of them for every solution."
            )
        if not (is_finite := np.isfinite(values)).all():
            k = int(is_finite.argmin())
            raise NotFinite(f"residual number {k} is {values[k]} at {described(site)}")
        self.size = len(values)
        return values.astype(float)

    def jacobian(self, site: Site) -> Array:
        """Return the derivatives of the residuals by the parameters."""
        if self._last is None or not _is_beside(self._last[0], site):
            self._last = site, np.stack([self._slope(site, k) for k in range(len(site.values))], 1)
        return self._last[1]

    def _slope(self, site: Site, k: int) -> Array:
        find, response, space = site.find, site.responses[k], site.space
        step, sides = STEP / site.rates[k], dict[float, Array]()
        for change in (step, -step):
            values, model, edges = site.values.copy(), site.model, find.mesh.edges
            values[k] += change
            if response.speeds.any():
                if (moved := space.model(values)) is None:
                    continue
                model, edges = moved, carried(find.mesh, model, moved).edges
            state = predicted(find.state, [(change, response)], edges)
            state = truncation.with_tails(model, state, find.sizes)
            with contextlib.suppress(NotFinite):
                sides[change] = self.residuals(
                    Site(space, values, model, replace(find, state=state))
                )
        if len(sides) < 2:
            sides[0.0] = self.residuals(site)
        if len(sides) < 2:
            raise NotFinite(f"the residuals have no slope at {described(site)}")
        (a, first), (b, second) = sides.items()
        return np.asarray((first - second) / (a - b))

    def cost_error(self, site: Site) -> float:
        """Return the cost that an error of the tolerance in the parameters would give."""
        changes = self.jacobian(site) * site.space.units(site.values) * site.space.tol
        return float((changes**2).sum())

    def fit(self, site: Site) -> Fit:
        """Return a minimum with its covariance."""
        residuals, jacobian, names = self.residuals(site), self.jacobian(site), site.space.names
        # In units of the parameters, so that a column of rounding error is not scaled up.
        units = site.space.units(site.values)
        padded = np.vstack([jacobian * units, np.zeros((len(names), len(names)))])
        _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
        is_felt = sizes > NULL * sizes[0]
        is_free = np.abs(axes[~is_felt]).max(axis=0, initial=0) > INVOLVED
        roots = axes[is_felt] / sizes[is_felt, None] * units
        spare = len(residuals) - int(is_felt.sum())
        covariance = roots.T @ roots * (residuals @ residuals) / max(spare, 1)
        covariance[is_free | (spare <= 0)] = covariance[:, is_free | (spare <= 0)] = math.inf
        return Fit(
            parameters=dict(zip(names, site.values.tolist(), strict=True)),
            covariance=covariance,
            residuals=residuals,
            solution=as_solution(site.model, site.find, site.space.tol),
            inseparable=tuple(name for name, free in zip(names, is_free, strict=True) if free),
        )


def _is_beside(known: Site, site: Site) -> bool:
    """Whether one site is so near another that it has the same Jacobian."""
    if known is site or known.find.mesh is not site.find.mesh or known.solved is None:
        return known is site
    own, other = (each.find.state.functions.series for each in (known, site))
    moves = np.abs(own - other).max(axis=(1, 2)) / site.find.sizes[: len(own)]
    return bool(max(np.abs(site.values - known.values) @ known.rates, moves.max()) < UNMOVED)


def _is_square(output: Array, solution: Solution) -> bool:
    """Whether residuals look like a row less a column, and not like a row for each unknown."""
    return output.ndim == 2 and len(solution._row_names) != output.shape[0] == output.shape[1]


def _flattened(output: Any) -> Array:
    try:
        parts = output if isinstance(output, list | tuple) else [output]
        values = np.concatenate([np.ravel(np.ma.filled(part, np.nan)) for part in parts])
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not values.size or values.dtype.kind not in "iufc":
        raise TypeError(
            f"residual must return numbers, as in lambda u: u(x) - data, not {output!r}."
        )
    return values


def described(site: Site) -> str:
    """Return the values of the parameters in words."""
    pairs = zip(site.space.names, site.values, strict=True)
    return ", ".join(f"{name} = {value:.7g}" for name, value in pairs)
