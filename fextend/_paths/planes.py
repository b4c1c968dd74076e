"""Verifying a point on its plane across the path, where the parameter cannot be held."""

from typing import Self

from fextend._discrete.space import State
from fextend._paths.extended import Direction, ExtendedSystem, StepFailure
from fextend._paths.family import LOOSEST, SAME_POINT, Point
from fextend._paths.meshes import mesh_for, richer_mesh
from fextend._refine.sides import violation
from fextend._types import Array

# The parameter stands still if it is less than this part of the unit tangent.
STILL = 5e-3


class PlaneSystem(ExtendedSystem):
    """With the parameter held, errors would grow as the inverse of its part in the tangent."""

    _richer: Self | None = None

    def verified(self, y: Array, normal: Array) -> Point | None:
        """Return the verified solution near y, with the parameter free if it stands still."""
        return self._on_plane(y, normal) if abs(normal[-1]) < STILL else super().verified(y, normal)

    def _on_plane(self, y: Array, normal: Array) -> Point | None:
        """Solve on ever better meshes, until a richer one confirms the answer."""
        family, system, best = self.family, self, None
        try:
            while True:
                y = system.correct(y, normal)
                if system.mesh.switches is not None:  # Its sides are held, and must stay true.
                    held = system.held(y)
                    if violation(held.collocation, y[: system.size] * held.units) > family.accuracy:
                        raise StepFailure
                coarse, heading = system.point(y), system.direction(normal)
                if (richer := system._richer) is None:
                    richer = system.on(coarse, richer_mesh(coarse, coarse.find.mesh))
                    system._richer = richer
                finer = richer.correct(richer.place(coarse), richer.vector(heading))
                fine = richer.point(finer)
                point = system.point(y, against=fine)
                if family.accuracy < point.find.error < SAME_POINT:
                    # Near a cusp the corrector is slow, and a finer mesh would not cure that.
                    y = system.correct(y, normal, LOOSEST)
                    point = system.point(y, against=fine)
                if best is not None and not point.find.error < best.find.error / 2:
                    return best
                if (best := point).find.error <= family.accuracy:
                    return point
                mode = richer._mode(finer, heading)
                if (mesh := mesh_for(fine, mode, coarse.find.mesh, point.find.error)) is None:
                    return point
                system = system.on(fine, mesh)
                y, normal = system.place(fine), system.vector(heading)
        except StepFailure:
            return best

    def _mode(self, y: Array, heading: Direction) -> State:
        """Return the function that a mesh must hold besides the solution."""
        return heading.state
