"""The extended system of a problem whose equations switch where the solution says.

Each solution has its own mesh, with an edge at each switch point, and only there is the Jacobian
true. So coordinates on one mesh serve for predicting, and each is backed by a system on its own.
"""

from dataclasses import replace

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._paths.extended import ExtendedSystem, Linearized, StepFailure
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._refine import sides
from fextend._refine.free_boundary import linearized, realigned
from fextend._types import Array


class SwitchedSystem(ExtendedSystem):
    """Its corrector also moves the switch points, and lets them come and go."""

    def __init__(self, point: Point, mesh: Mesh) -> None:
        super().__init__(point, mesh)
        self._slopes = np.zeros(0)
        if mesh.switches is not None:
            base = self._base
            self._slopes = linearized(base.collocation, base.space.transfer(point.find.state))[1]
        self._solutions: dict[bytes, Point | tuple[ExtendedSystem, Array]] = {}

    def suits(self, point: Point, mesh: Mesh) -> bool:
        """Whether a point has this mesh, and is on the same side of every switch."""
        old, new = self.mesh.switches, mesh.switches
        is_alike = old and new and not len(new.x) and np.array_equal(old.sides, new.sides)
        return bool(is_alike) and super().suits(point, mesh)

    def place(self, point: Point) -> Array:
        """Return a point's coordinates, and remember a verified one."""
        y = super().place(point)
        is_own = point.find.mesh is self.mesh or self.suits(point, point.find.mesh)
        if np.isfinite(point.find.error) and not is_own:
            self._solutions[y.tobytes()] = point
        return y

    def exact(self, y: Array) -> tuple[ExtendedSystem, Array]:
        """Return a solution on its own mesh."""
        known = self._solutions.get(y.tobytes())
        if isinstance(known, Point):
            system = ExtendedSystem(known, known.find.mesh)
            known = self._solutions[y.tobytes()] = system, system.place(known)
        return known or (self, y)

    def beyond(self, y: Array) -> tuple[ExtendedSystem, Array]:
        """Return the system with the sides that a prediction has."""
        held, model = self.held(y), self.family.model(self.value(y))
        collocation, c = sides.located(model, held.state(y[:-1]), held.mesh, SAME_POINT)
        point = _moved(self.point(y), linearized(collocation, c)[0], c)
        system = self.on(point, point.find.mesh)
        return system, system.place(point)

    def linearized(self, y: Array, border: Array, rough: bool = False) -> Linearized:
        """Return the true tangent, in these coordinates. The matrices are those of y's own mesh."""
        system, own = self.exact(y)
        if system is self:
            return super().linearized(y, border, rough)
        linear = system.linearized(own, system.vector(self.direction(border)), rough)
        return linear._replace(tangent=self.vector(system.direction(linear.tangent)))

    def correct(self, start: Array, normal: Array | None, last_step: float = SAME_POINT) -> Array:
        """Solve and move the switch points in turn."""
        system: ExtendedSystem = self
        y, last, may_relocate = super().correct(start, normal, last_step), np.inf, True
        slopes = self._slopes
        while (held := system.held(y)).mesh.switches is not None:
            collocation, c, slopes, misplaced = realigned(
                held.collocation, y[:-1] * held.units, slopes
            )
            # Newton's method at least halves the distance, even to a point where two meet.
            if misplaced <= last_step**2 or not misplaced < 0.9 * last:
                if (
                    max(misplaced, sides.violation(collocation, c))
                    < max(last_step, SAME_POINT) ** 1.5
                ):
                    break
                if not may_relocate:
                    raise StepFailure
                model, state = self.family.model(system.value(y)), collocation.space.state(c)
                collocation, c = sides.located(model, state, collocation.mesh, last_step**2)
                misplaced, may_relocate = np.inf, False
                collocation, slopes = linearized(collocation, c)
            point, last = _moved(system.point(y), collocation, c), misplaced
            system = ExtendedSystem(point, collocation.mesh)
            across = None if normal is None else system.vector(self.direction(normal))
            y = system.correct(system.place(point), across, last_step)
        if system is not self:
            y, own = self.place(system.point(y)), y
            y[-1] = self.level(system.value(own))
            self._solutions[y.tobytes()] = system, own
        return y

    def verified_at(self, y: Array, value: float) -> Point | None:
        """Return the verified solution near y, with the parameter held at a value near its own."""
        system, own = self.exact(y)
        return super().verified_at(y, value) if system is self else system.verified_at(own, value)

    def point(self, y: Array, kind: Kind = Kind.REGULAR, against: Point | None = None) -> Point:
        """Return y as it is, on its own mesh if it is a solution."""
        system, own = self.exact(y)
        return (
            super().point(y, kind, against) if system is self else system.point(own, kind, against)
        )


def _moved(point: Point, collocation: Collocation, c: Array) -> Point:
    find = replace(point.find, state=collocation.space.state(c), mesh=collocation.mesh)
    return replace(point, find=find)
