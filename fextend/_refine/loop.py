"""Solve, estimate, mark and refine: the one loop that adapts a mesh."""

import math
from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._refine.tolerances import NEAR_NOISE, PATIENCE, UNRESOLVED, WORTH_REPORTING

# A pass makes progress if it cuts the error or the residual to this share of the least so far.
PROGRESS = 0.7
# The panels may multiply by this much for each digit gained. Noise in a coefficient takes more.
RUNAWAY = 3


class Estimate(Protocol):
    """What one pass computed, and how good it is."""

    @property
    def badness(self) -> tuple[float, ...]:
        """A key by which the best pass comes first."""


E = TypeVar("E", bound=Estimate)


class Adaptation(ABC, Generic[E]):
    """The passes over one problem. A subclass says how to solve, and what to refine."""

    best: E | None = None
    last: E | None = None
    is_too_large = False  # Whether the size limit ended the passes.

    @abstractmethod
    def solve(self, mesh: Mesh) -> E | None:
        """Solve on a mesh, perhaps from ``last``, and estimate the error. None ends the passes."""

    @abstractmethod
    def mark(self, estimate: E) -> Mesh | None:
        """Return the mesh for the next pass, which may be the same, or None if none would help."""

    def affordable(self, mesh: Mesh) -> Mesh | None:
        """Return the mesh, or a stand-in that is within the size limit, or None."""
        return mesh

    def adapt(self, first: Mesh) -> E | None:
        """Make passes while they help, and return the best, which need not be the last."""
        mesh: Mesh | None = first
        while mesh is not None:
            checkpoint()
            if (estimate := self.solve(mesh)) is None:
                break
            self.last = estimate
            if self.best is None or estimate.badness < self.best.badness:
                self.best = estimate
            if (mesh := self.mark(estimate)) is not None:
                mesh = self.affordable(mesh)
                self.is_too_large = mesh is None
        return self.best


class Gains:
    """Judges whether passes still gain anything, by their errors, residuals and panels."""

    def __init__(self, is_linear: bool = True, patience: int = PATIENCE) -> None:
        self._is_linear, self._patience, self._setbacks = is_linear, patience, 0
        self._least_error = self._least_rough = math.inf
        self._milestone = math.inf, 1  # The error and the panels when a digit was last gained.

    def goes_on(self, error: float, rough: float, panels: int, misfit: float = 0.0) -> bool:
        """Take in a pass, and say whether another is worth making.

        ``rough`` is the residual that a finer mesh would remove, and ``misfit`` the rest. Passes
        without progress count in a row, or in all while no solution is in sight.
        """
        gained = error < PROGRESS * self._least_error
        is_smoother = rough < PROGRESS * self._least_rough
        if error > UNRESOLVED and not self._is_linear:
            # Each doubling of the panels that left the rough residual as it was is a setback.
            tries = 1 if is_smoother else max(1, (panels // self._milestone[1]).bit_length() - 1)
            # At a pole the rough residual falls with the panels' width, but the misfit does not.
            self._setbacks += 0 if gained else tries + (misfit > 2 * rough)
        else:
            # Until the error means something, it is the lack of resolution that must fall.
            gained |= error > WORTH_REPORTING and is_smoother
            self._setbacks = 0 if gained else self._setbacks + 1
        self._least_error = min(self._least_error, error)
        self._least_rough = min(self._least_rough, rough)
        if error < self._milestone[0] / 10 or error > UNRESOLVED:
            self._milestone = error, panels
        patience = 0 if self._least_error < NEAR_NOISE else self._patience
        return self._setbacks <= patience and panels <= RUNAWAY * (self._milestone[1] + 4)
