"""The two systems that runs are made on, in search coordinates: the residual and its gradient."""

import abc
import functools
import itertools
import math
import warnings

import numpy as np

from core_solvers._coordinates import Coordinates
from core_solvers._differences import CENTRAL_STEP, FORWARD_STEP, Box, differentiate, natural_units
from core_solvers._functions import Functions
from core_solvers._linear import Linearization, as_real, factorize, transpose_times
from core_solvers._types import Array

# A given Jacobian that differs from finite differences by more than this share is suspect.
JACOBIAN_MISMATCH = 0.01
# Where equations differ in size by more than this, a line search sees only the largest.
UNBALANCED = 1e6
# Differences are taken again, a few times at most, if their steps prove this many times too long.
OVERSHOOT, RETAKES = 100.0, 4


def length(vector: Array) -> float:
    """Return the Euclidean norm of a real vector."""
    return math.sqrt(vector @ vector)


def size_of(z: Array) -> float:
    """Return the length that tolerances on ``z`` are relative to."""
    return 1 + length(z)


@functools.lru_cache(maxsize=32)
def generic_direction(size: int) -> Array:
    """Return a fixed unit vector that shares no symmetry with any problem."""
    direction = np.cos(np.arange(1, size + 1) ** 2) + 0.1
    direction /= length(direction)
    direction.flags.writeable = False
    return np.asarray(direction)


class System(abc.ABC):
    """A real vector function of z. The last values are kept, since checks ask for them again."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self.typical = math.inf
        self._residual: tuple[bytes, Array] | None = None
        self._jacobian: tuple[tuple[bytes, bool], Array] | None = None

    def residual(self, z: Array) -> Array:
        """Return the value at ``z``."""
        key = z.tobytes()
        if self._residual is None or self._residual[0] != key:
            self._residual = key, self._evaluate(z)
        return self._residual[1]

    def note_typical_size(self, z0: Array) -> None:
        """Record how large the values are around the user's start."""
        r = self.residual(z0)
        sensitivity = np.abs(as_real(self.jacobian(z0, r, precise=False))) @ (1 + np.abs(z0))
        size = length(r) + length(sensitivity)
        self.typical = size if size > 0 else math.inf

    def probe(self, z: Array) -> Array:
        """Return the value at the point of the box nearest to ``z``."""
        return self._evaluate(self.box.clip(z))

    def jacobian(self, z: Array, r: Array, precise: bool = True) -> Array:
        """Return the Jacobian, which is complex if the user's is."""
        key = z.tobytes(), precise
        if self._jacobian is None or self._jacobian[0] != key:
            self._jacobian = key, self._differentiate(z, r, precise)
        return self._jacobian[1]

    def linearize(self, z: Array, r: Array) -> Linearization:
        """Factorise the best Jacobian there is."""
        return factorize(self.jacobian(z, r), r)

    def linearize_roughly(self, z: Array, r: Array) -> Linearization:
        """Factorise a Jacobian that is good enough to search with."""
        return factorize(self.jacobian(z, r, precise=False), r)

    @abc.abstractmethod
    def _evaluate(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def _differentiate(self, z: Array, r: Array, precise: bool) -> Array: ...


class Residuals(System):
    """The user's residual r, and the derivatives of the cost f = ½‖r‖²."""

    def __init__(self, functions: Functions, coordinates: Coordinates) -> None:
        super().__init__(coordinates.box)
        self._functions, self._coordinates = functions, coordinates
        self.weights: Array | float = 1.0
        # The unknowns of a fit may end far smaller than their guesses, which set the scale.
        self.adapts_steps = False

    def balance_rows(self, z0: Array) -> None:
        """Bring equations of very different sizes to one size, which moves no root."""
        r = self.residual(z0)
        sizes = np.hypot(r, np.linalg.norm(as_real(self.jacobian(z0, r, precise=False)), axis=1))
        if self._functions.is_complex:
            sizes = np.repeat(np.hypot(sizes[::2], sizes[1::2]), 2)
        usable = np.isfinite(sizes) & (sizes > 0)
        if usable.any() and sizes[usable].max() > UNBALANCED * sizes[usable].min():
            self.weights = np.where(usable, 2 ** -np.round(np.log2(sizes)), 1.0)
            self._residual = self._jacobian = None

    def _evaluate(self, z: Array) -> Array:
        r = self._functions("residual", self._coordinates.to_user(z)).view(float)
        return np.asarray(r * self.weights)

    def _differentiate(self, z: Array, r: Array, precise: bool) -> Array:
        if not self._functions.has_jacobian:
            # Real and imaginary parts move separately, so r need not be holomorphic.
            return self.differences(z, r, CENTRAL_STEP if precise else FORWARD_STEP, precise)
        matrix = self._functions("jacobian", self._coordinates.to_user(z))
        if isinstance(self.weights, np.ndarray):
            matrix = matrix * self.weights[:: 1 + self._functions.is_complex, None]
        if self._coordinates.dtype.kind == "c":
            return np.asarray(matrix * self._coordinates.scale[::2])
        if matrix.dtype.kind == "c":
            matrix = np.stack([matrix.real, matrix.imag], axis=1).reshape(len(r), len(z))
        return np.asarray(matrix * self._coordinates.scale)

    def differences(self, z: Array, r: Array, step: float, second_order: bool) -> Array:
        """Return the Jacobian by finite differences of this relative ``step``."""
        units = np.ones_like(z)
        for _ in range(RETAKES):
            jacobian = differentiate(
                self._evaluate, z, r, self.box, step, second_order=second_order, units=units
            )
            if not self.adapts_steps:
                break
            used, units = units, natural_units(z, r, jacobian)
            if (used <= OVERSHOOT * units).all():
                break
        return jacobian

    def hessian(self, z: Array, r: Array) -> Array:
        """Return the Hessian of f. Only its part Σrᵢ∇²rᵢ is ever taken by differences."""
        if self._functions.has_hessian:
            scale = self._coordinates.scale
            given = self._functions("hessian", self._coordinates.to_user(z))
            return np.asarray(given * np.outer(scale, scale))
        exact = self._functions.has_jacobian

        def pulled_back(moved: Array) -> Array:
            value = r if exact else self._evaluate(moved)
            return transpose_times(self._differentiate(moved, value, True), r)

        jacobian = as_real(self.jacobian(z, r))
        step = FORWARD_STEP if exact else CENTRAL_STEP
        second = differentiate(pulled_back, z, r @ jacobian, self.box, step)
        return np.asarray(jacobian.T @ jacobian + (second + second.T) / 2)

    def derivatives_along(self, z: Array, r: Array, axes: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian of f in the basis ``axes``, whose rows are the steps."""
        if self._functions.has_jacobian:

            def pulled_back(moved: Array) -> Array:
                return axes @ transpose_times(self._differentiate(moved, r, True), r)

            slopes = axes @ as_real(self.jacobian(z, r)).T
            second = np.array([pulled_back(z + a) - pulled_back(z - a) for a in axes]) / 2
            return slopes @ r, slopes @ slopes.T + (second + second.T) / 2
        ahead, behind = (np.array([self.probe(z + s * a) - r for a in axes]) for s in (1, -1))
        slopes, bends = (ahead - behind) / 2, (ahead + behind) @ r
        second = np.diag(bends)
        for i, j in itertools.combinations(range(len(axes)), 2):
            both = axes[i] + axes[j]
            bend = (self.probe(z + both) - r + self.probe(z - both) - r) @ r
            second[i, j] = second[j, i] = (bend - bends[i] - bends[j]) / 2
        return slopes @ r, slopes @ slopes.T + second

    def check_derivatives(self, z0: Array) -> None:
        """Refuse derivatives of the wrong shape, and warn of a Jacobian that is not r's."""
        if self._functions.has_hessian:
            self.hessian(z0, self.residual(z0))
        if not self._functions.has_jacobian:
            return
        # Off x0, which is often a point of symmetry or a kink.
        direction = generic_direction(len(z0)) * size_of(z0)
        z = self.box.clip(z0 + 1e-3 * direction[::-1])
        r = self._evaluate(z)
        jacobian = as_real(self.jacobian(z, r))
        for step in (CENTRAL_STEP, FORWARD_STEP, math.sqrt(CENTRAL_STEP)):
            move = self.box.clip(z + step * direction) - z
            seen, claimed = self._evaluate(z + move) - r, jacobian @ move
            if not length(seen - claimed) > JACOBIAN_MISMATCH * length(seen) > 0:
                return
        warnings.warn(
            "jacobian disagrees with finite differences of residual near x0, so points may be "
            "missed or misplaced. Correct it or leave it out. For complex x it must be the "
            "complex derivative; leave it out if the residual uses conj, abs, real or imag.",
            RuntimeWarning,
            stacklevel=6,
        )


class Gradient(System):
    """The gradient of f, whose roots are the stationary points."""

    def __init__(self, residuals: Residuals) -> None:
        super().__init__(residuals.box)
        self._residuals = residuals

    def _evaluate(self, z: Array) -> Array:
        r = self._residuals.residual(z)
        return transpose_times(self._residuals.jacobian(z, r), r)

    def _differentiate(self, z: Array, r: Array, precise: bool) -> Array:
        return self._residuals.hessian(z, self._residuals.residual(z))
