"""Refining one candidate until the tolerance holds off its grid."""

from dataclasses import dataclass

from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine import truncation
from fextend._refine.infinite import to_infinity
from fextend._refine.outcome import Find, Miss
from fextend._refine.passes import Refinement, placed
from fextend._refine.settle import Settled, is_scaled_for, settle
from fextend._refine.switches import SwitchRefiner
from fextend._statement.model import Model
from fextend._types import Array


@dataclass(frozen=True)
class Refiner:
    """Refines candidates for one problem. ``typical`` scales the variables that are zero.

    A candidate comes in as a state, as coefficients or as a root. ``resolve`` is the part of
    refinement that leaves the cut-offs of an infinite domain where they are.
    """

    model: Model
    tol: float
    deadline: Deadline
    typical: Array | None = None

    def from_state(self, state: State, mesh: Mesh) -> Find | Miss:
        """Refine a state that was computed on ``mesh``."""
        return self.from_coefficients(*placed(self.model, state, mesh))

    def from_settled(self, system: System, z: Array) -> Find | Miss:
        """Refine a root of a system. If its scales suit it, the first pass only verifies."""
        model, collocation, c = self.model, system.collocation, z * system.units
        is_plain = model.program.switching is None and model.outline is model.breakpoints
        if not (is_plain and is_scaled_for(system, z)):
            return self.from_coefficients(collocation, c)
        with self.deadline.enforced():
            first = Settled(system, z, [])
            return self._completed(
                Refinement(model, self.tol, self.typical).run(collocation, c, first)
            )

    def from_coefficients(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Refine a candidate; on an infinite domain, until the cut-off no longer matters."""
        if (mesh := truncation.with_knots(self.model, collocation.mesh)) is not collocation.mesh:
            if not self.model.program.is_linear:  # Most of the way is cheaper on few panels.
                c = settle(collocation, c, self.typical).c
            collocation, c = placed(self.model, collocation.space.state(c), mesh)
        return self._completed(self.resolve(collocation, c))

    def _completed(self, find: Find | Miss) -> Find | Miss:
        if isinstance(find, Miss) or not truncation.is_infinite(self.model):
            return find
        return to_infinity(self.model, find, self.tol, self.resolve)

    def resolve(self, collocation: Collocation, c: Array) -> Find | Miss:
        """Alternate Gauss–Newton, verification and a finer mesh, between fixed ends."""
        with self.deadline.enforced():
            if self.model.program.switching is None:
                return Refinement(self.model, self.tol, self.typical).run(collocation, c)
            refiner = SwitchRefiner(self.model, self.tol, self.typical)
            return refiner.resolve(collocation.space.state(c), collocation.mesh)
