"""What refinement makes of a candidate."""

import enum
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._fourier_extension.extension import FourierExtension
from fextend._refine.tolerances import (
    ERROR_MARGIN,
    INDISTINCT,
    LEAST_SPREAD,
)
from fextend._types import Array

_SAMPLES = np.array([-0.93, -0.71, -0.38, -0.05, 0.29, 0.62, 0.88])


def differences(mesh: Mesh, one: State, other: State, sizes: Array | None = None) -> Array:
    """Return the largest difference between two states on a mesh, for each variable.

    Where the first has grown past its ``sizes`` in a far field, a difference counts for less.
    """
    x = mesh.points(_SAMPLES if mesh.panels > 4 else np.linspace(-0.999, 0.999, 41))
    values = one.functions(x)
    gaps = np.abs(values - other.functions(x)).max(axis=2)
    if sizes is not None and mesh.has_far_field:
        gaps /= np.maximum(np.abs(values).max(axis=2) / sizes[: len(gaps), None], 1.0)
    return np.concatenate([gaps.max(axis=1), np.abs(one.scalars - other.scalars)])


def spreads(mesh: Mesh, state: State, sizes: Array) -> Array:
    """Return the sizes without most of any offset, such as that of a temperature in kelvin."""
    values = mesh.sample(state.functions)
    offsets = np.maximum(values.min(axis=(1, 2)), -values.max(axis=(1, 2))).clip(0)
    offsets = np.append(offsets, 0 * state.scalars)
    return np.asarray(np.maximum(sizes - offsets, LEAST_SPREAD * sizes))


def largest_ratio(errors: Array, sizes: Array) -> float:
    """Return the largest relative error."""
    return float(errors[0] / sizes[0] if len(sizes) == 1 else np.maximum.reduce(errors / sizes))


def reference_sizes(sizes: Array, largest: Array) -> Array:
    """Return what errors are relative to, given each variable's scale and its largest magnitude.

    A variable that is zero borrows its scale from its equations, where it may hardly count. It
    must not borrow so much that an error passes which is large beside all that the user sees.
    """
    return np.minimum(sizes, max(1.0, largest.max()))


@dataclass(frozen=True, eq=False)
class Expansion:
    """A solution in the basis that the user gave: a row of coefficients for each unknown."""

    basis: FourierExtension
    coefficients: Array
    free: Array

    @property
    def vector(self) -> Array:
        """The coefficients and then the free parameters."""
        return np.append(self.coefficients, self.free)


@dataclass(frozen=True, eq=False)
class Find:
    """A solution. ``errors`` and ``sizes`` have one entry for each variable."""

    state: State
    mesh: Mesh
    errors: Array
    sizes: Array
    residual: float
    isolated: bool
    history: tuple[float, ...]
    expansion: Expansion | None = None

    @cached_property
    def error(self) -> float:
        """The largest relative error."""
        return largest_ratio(self.errors, self.sizes)

    @cached_property
    def _spreads(self) -> Array:
        return spreads(self.mesh, self.state, self.sizes)

    def differences(self, other: State) -> Array:
        """Return the largest difference from another state, for each variable."""
        return differences(self.mesh, self.state, other, self.sizes)

    def is_same(self, other: "Find") -> bool:
        """Whether two finds are the same solution."""
        margin = ERROR_MARGIN * (self.errors + other.errors)
        margin += INDISTINCT * np.minimum(self._spreads, other._spreads)
        inner, outer = sorted((self, other), key=lambda find: np.ptp(find.mesh.edges))
        return bool((inner.differences(outer.state) <= margin).all())


class Flaw(enum.Enum):
    """Why a candidate is not reported."""

    NOT_A_SOLUTION = enum.auto()  # Gauss–Newton did not converge, or did so to an artefact.
    UNRESOLVED = enum.auto()  # It converged, but no mesh made it accurate enough to report,
    TOO_LARGE = enum.auto()  # or none within the size limit.
    SINGULAR = enum.auto()  # The problem is linear, and its load drives a free mode.
    TRUNCATION = enum.auto()  # It depends on where an infinite domain is cut off.
    SLIDING = enum.auto()  # It stays on a switch, and takes a value between the two branches.


@dataclass(frozen=True)
class Miss:
    """A candidate that was dropped, with its relative residual and where that was largest."""

    flaw: Flaw
    residual: float = np.inf
    worst_x: float = np.nan
