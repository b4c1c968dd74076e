"""Inverse eigenvalue problems: the parameters that give a matrix a measured spectrum."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._norm import NormLike
from core_solvers._options import Options, finite_array, finite_vector, positive_vector
from core_solvers._results import Point, Points
from core_solvers._search import search
from core_solvers._spectrum import REPEATED, Spectrum
from core_solvers._types import Array

# A parameter's scale is at least what moves the spectrum by this share of its size.
LEAST_INFLUENCE = 0.01
# Combinations of parameters that move the spectrum less than this are not determined by it.
UNDETERMINED = 1e-10


@dataclass(frozen=True, eq=False)
class Fit(Point):
    """A `Point` of an inverse eigenvalue problem. Its ``residual`` is divided by ``errors``.

    Attributes
    ----------
    eigenvalues : ndarray
        The whole spectrum of A(x), in ascending order of real part.
    covariance : ndarray
        The parameters' covariance, from the linearised fit. With no ``errors`` given, they are
        estimated from the scatter of the residual, and are NaN if no data are left over for that.
    standard_errors : ndarray
        The square roots of its diagonal: infinite for a parameter that the data leave free.
    """

    eigenvalues: Array = field(repr=False)
    covariance: Array = field(repr=False)
    standard_errors: Array

    def _describe(self) -> str:
        pairs = zip(self.x, self.standard_errors, strict=True)
        return "  ".join(f"{value: .7e} ± {error:.0e}" for value, error in pairs)


def solve_iep(
    basis_matrices: Iterable[ArrayLike],
    eigenvalues: ArrayLike,
    x0: ArrayLike,
    offset: ArrayLike | None = None,
    method: str = "good",
    *,
    levels: ArrayLike | None = None,
    relative_to: str | ArrayLike | None = None,
    errors: ArrayLike | None = None,
    max_solutions: int | None = None,
    hessian: Callable[..., ArrayLike] | None = None,
    args: tuple[Any, ...] = (),
    scale: ArrayLike | None = None,
    bounds: Any = None,
    known: ArrayLike | Points[Point] | None = None,
    operator: str = Options.operator,
    theta: float = Options.theta,
    sigma: float = Options.sigma,
    epsilon: float = Options.epsilon,
    norm: NormLike = None,
    restarts: bool = Options.restarts,
    patience: int = Options.patience,
    max_runs: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    callback: Callable[[Fit], object] | None = None,
) -> Points[Fit]:
    """Find the parameters x for which A(x) = A₀ + ΣxᵢAᵢ best fits measured eigenvalues.

    Parameters
    ----------
    basis_matrices : sequence of array_like
        The square matrices Aᵢ, Hermitian or general.
    eigenvalues : array_like
        The measured values: the whole spectrum or part of it.
    x0 : array_like
        A first guess, with one entry for each Aᵢ. The parameters need no scaling.
    offset : array_like, optional
        The matrix A₀. The default is zero.
    method : {"good", "bad", "newton"}
        As for `find_minima`, and so are the keywords from ``max_solutions`` on.
    levels : array_like of int, optional
        The level that each value measures, from 0 for the lowest and counting repeated ones.
        The default is the lowest levels; for general matrices, those that fit best.
    relative_to : {"ground", "previous"} or array_like of int, optional
        Each value is a difference: from level 0, from the level below, or from the level given.
        Default levels then begin at 1, or at 0 for values from the ground that include a zero.
    errors : array_like, optional
        The standard deviation of each value, or one for all. The weights are their inverses.

    Returns
    -------
    Points of Fit
        Every local best fit found, lowest cost first, with its standard errors. A spectrum has
        very many poor local fits, so those that the data clearly reject are reported if met,
        but do not prolong the search.

    Examples
    --------
    >>> fits = solve_iep([[[0, 1], [1, 0]]], [-5, 5], [1.0], offset=[[3, 0], [0, -3]])
    >>> fits.x.round(8).tolist()
    [[4.0], [-4.0]]
    """
    chosen = Options.among(locals())
    x0, measured = finite_vector(x0, "x0"), finite_vector(eigenvalues, "eigenvalues")
    basis, constant = _read_matrices(basis_matrices, offset, len(x0))
    if len(measured) > len(constant) and levels is None:
        raise ValueError(
            f"There are {len(measured)} eigenvalues, but the matrices have only {len(constant)} "
            "rows. Give at most one value per row, or say which each measures with levels=."
        )
    hermitian = x0.dtype.kind != "c" and all(map(_is_hermitian, [constant, *basis]))
    if hermitian and np.abs(measured.imag).max() > REPEATED * np.abs(measured).max():
        raise ValueError(
            "Hermitian matrices have real eigenvalues; give a complex x0 to fit these."
        )
    measured = measured.real if hermitian else measured
    spread = positive_vector(1.0 if errors is None else errors, "errors", len(measured))
    upper, lower = None, None
    if hermitian or levels is not None or relative_to is not None:
        upper, lower = _read_levels(levels, relative_to, measured, len(constant))
    spectrum = Spectrum(constant, basis, measured, spread, upper, lower, hermitian)

    @functools.cache
    def as_fit(point: Point) -> Fit:
        covariance = _covariance(spectrum.jacobian(point.x), x0.dtype.kind == "c")
        if errors is None:
            # The ground level measured from itself is no datum.
            data = len(measured) if lower is None else np.count_nonzero(upper != lower)
            spare = data - len(x0)
            variance = 2 * point.cost / spare if spare > 0 else np.nan
            covariance[np.isfinite(covariance)] *= variance
        return Fit(
            **vars(point),
            eigenvalues=spectrum.eigenvalues(point.x).copy(),
            covariance=covariance,
            standard_errors=np.sqrt(covariance.diagonal().real),
        )

    def on_find(point: Point) -> object:
        # Made now, so that no work is left when the time is up.
        fit = as_fit(point)
        return callback is not None and callback(fit)

    if scale is None:
        influence = LEAST_INFLUENCE * (np.abs(measured).max() or 1.0)
        scale = np.maximum(np.abs(x0), influence / np.linalg.norm(basis, 2, axis=(1, 2)))
    chosen = dataclasses.replace(chosen, scale=scale, callback=on_find)
    found = search("spectral fits", spectrum.residual, x0, spectrum.jacobian, chosen)
    return Points(**{**vars(found), "_points": tuple(map(as_fit, found))})


def _is_hermitian(matrix: Array) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= REPEATED * np.abs(matrix).max())


def _read_matrices(matrices: Iterable[Any], offset: Any, count: int) -> tuple[Array, Array]:
    named = {f"basis_matrices[{i}]": matrix for i, matrix in enumerate(matrices)}
    if len(named) != count:
        raise ValueError(f"x0 has {count} entries for {len(named)} basis matrices; give one each.")
    if offset is not None:
        named["offset"] = offset
    arrays: list[Array] = []
    for name, matrix in named.items():
        array = finite_array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name)
        if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
            raise ValueError(f"{name} must be a square matrix; got shape {array.shape}.")
        if arrays and array.shape != arrays[0].shape:
            raise ValueError(
                f"The matrices must all be the same size, but {name} has shape {array.shape} "
                f"and basis_matrices[0] has {arrays[0].shape}."
            )
        if name != "offset" and not array.any():
            raise ValueError(f"{name} is zero, so its parameter has no effect; leave it out.")
        arrays.append(array)
    return np.array(arrays[:count]), np.zeros_like(arrays[0]) if offset is None else arrays[-1]


def _read_levels(
    levels: Any, relative_to: Any, measured: Array, rows: int
) -> tuple[Array, Array | None]:
    """Return the level of each value, and the level that it is measured from."""
    named = relative_to if isinstance(relative_to, str) else None
    if named not in (None, "ground", "previous"):
        raise ValueError(f'relative_to must be "ground", "previous" or levels; got {named!r}.')
    if levels is None:
        if named == "previous":
            levels = np.arange(1, len(measured) + 1)
        elif named is None and relative_to is not None:
            raise ValueError("With level numbers in relative_to, give levels too.")
        else:
            levels = measured.argsort(kind="stable").argsort()
            levels += named == "ground" and measured.all()
    upper = _indices(levels, "levels", len(measured), rows)
    if relative_to is None:
        return upper, None
    lower: Any = {"ground": 0, "previous": upper - 1}[named] if named else relative_to
    if np.ndim(lower) == 0:
        lower = np.full(len(measured), lower)
    return upper, _indices(lower, "The levels in relative_to", len(measured), rows)


def _indices(value: Any, name: str, count: int, rows: int) -> Array:
    indices = np.atleast_1d(value)
    if indices.shape != (count,) or indices.dtype.kind not in "iu":
        raise ValueError(f"{name} must be {count} integers, one for each value; got {value!r}.")
    if indices.min() < 0 or indices.max() >= rows:
        raise ValueError(
            f"{name} must lie from 0 to {rows - 1}, as the matrices have {rows} rows; "
            f"these values need {indices.tolist()}."
        )
    return np.asarray(indices.astype(int))


def _covariance(jacobian: Array, complex_unknowns: bool) -> Array:
    """Return (JᴴJ)⁻¹, with an infinite variance for each parameter in J's null space."""
    if not complex_unknowns:
        jacobian = np.vstack([jacobian.real, jacobian.imag])
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes[sizes == 0] = 1.0
    _, values, axes = np.linalg.svd(jacobian / sizes)
    rank = np.count_nonzero(values > UNDETERMINED * values[0])
    factor = axes[:rank] / values[:rank, None] / sizes
    covariance = factor.conj().T @ factor
    free = np.flatnonzero(np.square(np.abs(axes[rank:])).sum(axis=0) > UNDETERMINED)
    covariance[free] = covariance[:, free] = np.nan
    covariance[free, free] = np.inf
    return np.asarray(covariance)
