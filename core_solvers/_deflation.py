"""Deflation operators: the repulsion from the points already found."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._norm import NormLike, as_norm
from core_solvers._types import Array

OPERATORS = ("multi-shift", "single-shift", "exponential", "unshifted")
# A squared distance below this share of ‖x‖² would lose too many digits if it were expanded.
CANCELLED = 1e-3


class Deflation:
    """A function μ(x) with a pole at each of some points yᵢ, handled through η = log μ.

    Parameters
    ----------
    points : array_like, shape (k, n)
        One row for each yᵢ, real or complex. A repeated row is deflated twice.
    operator : {"multi-shift", "single-shift", "exponential", "unshifted"}
        With dᵢ = ‖x − yᵢ‖, μ is ∏(dᵢ^−θ + σ), σ + ∏dᵢ^−θ, ∏exp(1/dᵢ) or ∏dᵢ^−θ.
    theta, sigma : float
        The power θ > 0 and the shift σ ≥ 0.
    norm : callable or array_like, optional
        A function of a vector v, weights w for ‖wv‖₂, or a matrix W for ‖Wv‖₂.
        The default is ‖v‖₂.
    """

    def __init__(
        self,
        points: ArrayLike,
        *,
        operator: str = "multi-shift",
        theta: float = 2.0,
        sigma: float = 1.0,
        norm: NormLike = None,
    ) -> None:
        if operator not in OPERATORS:
            raise ValueError(f"Unknown deflation operator {operator!r}; choose from {OPERATORS}.")
        if not 0 < theta < math.inf:
            raise ValueError(f"theta must be positive and finite; got {theta!r}.")
        if not 0 <= sigma < math.inf:
            raise ValueError(f"sigma must be zero or positive, and finite; got {sigma!r}.")
        self.points = np.asarray(points)
        if self.points.ndim != 2:
            raise ValueError(f"points needs one row per point; got shape {self.points.shape}.")
        self.operator, self.theta = operator, theta
        self.sigma = 0.0 if operator == "unshifted" else sigma
        self._measure = as_norm(norm, self.points.shape[1], self.points.dtype.kind == "c").measure
        self._is_euclidean = norm is None

    def eta(self, x: Array) -> Any:
        """Return η = log μ at ``x``, or at each of its rows, finite even if μ would overflow."""
        with np.errstate(divide="ignore"):
            squared = self._offsets(x)[0]
            if self.operator == "exponential":
                return np.sum(squared**-0.5, axis=-1)
            poles = -0.5 * self.theta * np.log(squared)
            if self.operator == "single-shift":
                poles = poles.sum(axis=-1, keepdims=True)
            return np.logaddexp(poles, np.log(self.sigma)).sum(axis=-1)

    def gradient(self, x: Array) -> Array:
        """Return ∇η at ``x``, or at each of its rows: a small step p changes η by Re⟨∇η, p⟩."""
        if self._is_euclidean and np.ndim(x) == 2 and x.dtype.kind == self.points.dtype.kind == "f":
            # Two matrix products spare a batch the array of all its offsets from all the points.
            lengths = np.einsum("ij,ij->i", x, x)[:, None]
            squared = lengths - 2 * x.dot(self.points.T) + (self.points**2).sum(axis=1)
            near = np.nonzero(squared < CANCELLED * lengths)
            offsets = x[near[0]] - self.points[near[1]]
            squared[near] = np.einsum("ij,ij->i", offsets, offsets)
            slopes = self._slopes(squared)
            steep, slopes[near] = slopes[near], 0.0
            gradient: Array = slopes.sum(axis=1)[:, None] * x - slopes.dot(self.points)
            np.add.at(gradient, near[0], steep[:, None] * offsets)
            return gradient
        squared, directions = self._offsets(x)
        slopes = self._slopes(squared)
        if slopes.ndim == 1:
            return np.asarray(slopes.dot(directions))
        return np.asarray((slopes[:, None] @ directions)[:, 0])

    def _offsets(self, x: Array) -> tuple[Array, Array]:
        """Return each squared distance dᵢ², and the gradient of half of it."""
        if np.ndim(x) < 2:
            return self._measure(x - self.points)
        offsets = x[:, None] - self.points
        squared, directions = self._measure(offsets.reshape(-1, x.shape[1]))
        return squared.reshape(offsets.shape[:2]), directions.reshape(offsets.shape)

    def _slopes(self, squared: Array) -> Array:
        """Return the derivative of η with respect to each ½dᵢ²."""
        if self.operator == "exponential":
            return -(squared**-1.5)
        if not self.sigma:
            return -self.theta / squared
        if self.operator == "multi-shift":
            powers = squared if self.theta == 2 else squared ** (self.theta / 2)
            return np.asarray((-self.theta / self.sigma) / (squared * (1 / self.sigma + powers)))
        logs = np.log(squared).sum(axis=-1, keepdims=True)
        log_ratio = math.log(self.sigma) + 0.5 * self.theta * logs
        return np.asarray(-self.theta * np.exp(-np.logaddexp(0, log_ratio)) / squared)
