"""The families of equilibria and of orbits, among which a diagram's branches pass."""

from dataclasses import dataclass, replace

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.scaling import TermSizes
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._orbits import loops
from fextend._orbits.dynamics import Cycle, Dynamics
from fextend._paths.family import SAME_POINT, Family, Kind, Point
from fextend._paths.scales import OFFSET
from fextend._results.orbit import EQUILIBRIUM, Form
from fextend._results.piecewise import Piecewise
from fextend._search.periods import Periods, shifted
from fextend._types import Array

# The phase is read from another harmonic once its own is this much weaker than the strongest.
WEAK = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleFamily(Family):
    """The solutions of one ``form``, which so many ``doublings`` have led to.

    ``shifts`` are those, such as 2π, that leave the equation as it is.
    """

    dynamics: Dynamics
    form: Form
    doublings: int = 0
    shifts: Periods | None = None

    def of_form(self, form: Form, doublings: int = 0) -> "CycleFamily":
        """Return the family of another form, whose scales are yet to be set."""
        base = self.dynamics.model(form)
        return replace(self, base=base, form=form, doublings=doublings, floor=np.ones(0))

    @property
    def least_share(self) -> float:
        """An equilibrium is all offset, and near a fold its rows are linear over no distance."""
        return 1 / OFFSET if self.form == EQUILIBRIUM else 0.0

    @property
    def may_stand_still(self) -> bool:
        """Autonomous orbits do, in a canard explosion and near a homoclinic loop."""
        return not self.dynamics.is_forced and self.form != EQUILIBRIUM

    def anchored(self, point: Point) -> Point:
        """Return a point under a phase condition that is far from singular."""
        if self.dynamics.is_forced or self.form == EQUILIBRIUM:
            return point
        loop, sizes = point.find.state.functions, np.maximum(point.find.sizes, self.floor)
        best = loops.strongest(loop, sizes[: len(loop.series)])
        own, other = (loops.harmonic(loop, form) / sizes[form.row] for form in (self.form, best))
        if abs(own) > WEAK * abs(other):
            return point
        family = self.of_form(best._replace(phase=float(np.angle(other))), self.doublings)
        return replace(point, family=replace(family, floor=self.floor))

    def aligned(self, candidate: Point, near: Point) -> Point | None:
        """Return a solution in the phase of another, and run through as often.

        A Hopf point is also an orbit with no amplitude, and a period doubling one of two periods.
        """
        own, state, find = family_of(candidate).form, candidate.find.state, candidate.find
        if own == EQUILIBRIUM != self.form:
            if candidate.frequency is None:
                return None
            period = 2 * np.pi * self.form.cycles / candidate.frequency
            state = State(state.functions, np.array([period]))
            errors, sizes = (np.append(v, period * s) for v, s in _relative(candidate))
            find = replace(find, state=state, mesh=near.find.mesh, errors=errors, sizes=sizes)
        elif own != EQUILIBRIUM == self.form:
            return None
        elif own != EQUILIBRIUM:
            ratio = _length(near) / _length(candidate)
            is_halved = candidate.kind is Kind.PERIOD_DOUBLING and not self.form.cycles % 2
            repeats = 2 if is_halved and self.form != own and round(ratio) == 2 else 1
            if self.dynamics.is_forced and ratio != repeats:
                return None
            loop = self._in_phase(state.functions, own, repeats, near)
            if loop is not state.functions:
                state = State(loop, repeats * state.scalars)
                find = replace(find, state=state, mesh=near.find.mesh)
        if self.shifts is not None:
            means = [p.functions(loops.EVEN).mean(axis=1) for p in (state, near.find.state)]
            shift = np.append(self.shifts.turns(means[0] - means[1]), 0 * state.scalars)
            find = replace(find, state=shifted(state, shift)) if shift.any() else find
        return candidate if find is candidate.find else replace(candidate, find=find)

    def scaling(self, collocation: Collocation, c: Array) -> tuple[Array, TermSizes]:
        """At a fold of equilibria a row or a column may vanish, so it is measured to each side."""
        if self.form != EQUILIBRIUM:
            sizes, term_sizes = super().scaling(collocation, c)
            count = len(collocation.program.orders)  # At a Hopf point, no row feels the period.
            sizes[count:] = np.maximum(collocation.sizes(c), self.floor)[count:]
            return sizes, term_sizes
        sizes = np.maximum(collocation.sizes(c), self.floor)
        shifts = sizes * np.cos(np.arange(len(sizes))) / OFFSET  # No symmetry favours this way.
        levels = np.multiply.outer(shifts, np.ones(collocation.mesh.nodes.shape))
        change = collocation.space.fit(levels, np.zeros(0))
        own, *sides = (
            TermSizes.at(collocation, collocation.evaluate(c + s * change)) for s in (0, -1, 1)
        )
        sides = [side if np.isfinite(side.conditions).all() else own for side in sides]
        return sizes, TermSizes.typical([own, *sides])

    def critical_terms(
        self, held: System, z: Array, frequency: float
    ) -> list[tuple[complex, Jacobian]]:
        """At a period doubling, the linearisation is singular on functions with v(1) = −v(0)."""
        if self.kind is not Kind.PERIOD_DOUBLING:
            return super().critical_terms(held, z, frequency)
        values = {name: held.model.value_of(name) for name in self.names}
        flipping = self.dynamics.at(values).model(self.form, is_antiperiodic=True)
        return [(1.0, held.with_model(flipping).jacobian(z))]

    def _in_phase(self, loop: Piecewise, own: Form, repeats: int, near: Point) -> Piecewise:
        if own == self.form and own.cycles == 1:
            return loop
        loop = loop if repeats == 1 else loops.shifted(loop, 0.0, repeats)
        shifts = loops.phases(loop, self.form, self.dynamics.is_forced)
        distances = loops.distances(near.find.state.functions, loop, shifts)
        shift = shifts[(distances / near.find.sizes[: len(loop.series)]).max(axis=1).argmin()]
        is_in_phase = own == self.form and abs(shift - round(shift)) < SAME_POINT
        return loop if is_in_phase else loops.shifted(loop, shift)


def family_of(point: Point) -> CycleFamily:
    """Return a point's family."""
    assert isinstance(point.family, CycleFamily)
    return point.family


def cycle_at(point: Point) -> Cycle:
    """Return a point as the search and the results know it."""
    family = family_of(point)
    dynamics = family.dynamics.at(dict(zip(family.names, point.values, strict=True)))
    return Cycle(dynamics, family.form, point.find)


def _length(point: Point) -> float:
    """Return an orbit's period, in those of the forcing if there is one."""
    family = family_of(point)
    return family.form.cycles if family.dynamics.is_forced else float(point.find.state.scalars[0])


def _relative(point: Point) -> list[tuple[Array, float]]:
    return [(point.find.errors, point.find.error), (point.find.sizes, 1.0)]
