"""Where a branch of orbits ends: on its parent branch, or with an infinite period."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from fextend._discrete.mesh import COARSEST
from fextend._discrete.space import State
from fextend._orbits import loops
from fextend._orbits.crossings import Crossings, is_frozen
from fextend._orbits.family import cycle_at, family_of
from fextend._paths.extended import StepFailure
from fextend._paths.family import Kind, Point
from fextend._paths.follower import FIRST_STEP, REACHED, Follower
from fextend._paths.monitors import Event, Monitor, Position, Reading, Step
from fextend._paths.singularities import Singularities
from fextend._refine.tolerances import INDISTINCT
from fextend._refine.truncation import plain_mesh
from fextend._results.branch import BranchEnd
from fextend._results.orbit import EQUILIBRIUM
from fextend._results.piecewise import Piecewise
from fextend._types import Array

# The parent branch reaches the bifurcation within so many steps, or else it is not the parent.
PARENT_STEPS = 6
# An orbit lingers at a state while it is within this share of its extent.
LINGERS = 0.05


class Mergers(Singularities):
    """Also ends a branch where its orbits shrink to a Hopf point, or come to half their period.

    Each is a pitchfork of the BVP, through which the part that breaks a symmetry changes sign. It
    is located on the parent branch, where nothing is singular.
    """

    def read(self, at: Position) -> Reading:
        """Return the tests, with no slopes where those would be rounding error."""
        values, slopes = super().read(at)
        return Reading(values, slopes * (not is_frozen(at)))

    def events(self, step: Step) -> Iterable[Event]:
        """Return the end of the branch, or else a fold or a branch point."""
        first, last = step.first.point, step.last.point
        family = family_of(first)
        kinds = [Kind.HOPF] * (not family.dynamics.is_forced)
        for kind in kinds + [Kind.PERIOD_DOUBLING] * (not family.form.cycles % 2):
            before, after = (
                _breaking(point, kind, step.arc.system.sizes) for point in (first, last)
            )
            end = BranchEnd.HOPF_POINT if kind is Kind.HOPF else BranchEnd.PERIOD_DOUBLING
            flips, size = np.vdot(before, after) < 0, np.abs(after).max()
            if size < INDISTINCT or (flips and first.extras):
                raise StepFailure
            if flips:
                return [Event(_on_parent(step, kind), end=end)]
            # On a locus, the parent has a point of codimension two, which is only approached.
            if first.extras and size < min(FIRST_STEP, np.abs(before).max()):
                return [Event(last, end=end)]
        return [] if is_frozen(step.first) and is_frozen(step.last) else super().events(step)


class EndlessPeriod(Monitor):
    """Ends a branch whose orbits linger ever longer at one state while the parameter settles.

    That is a homoclinic or heteroclinic loop, or a fold of equilibria on the orbit.
    """

    def events(self, step: Step) -> Iterable[Event]:
        """Return the step's last point, if the parameter has all but reached its limit."""
        if all(map(_has_settled, (step.first, step.last))) and _lingers(step.last.point):
            return [Event(step.last.point, end=BranchEnd.INFINITE_PERIOD)]
        return []


def parent_near(point: Point, kind: Kind) -> Point | None:
    """Return the equilibrium inside a small orbit, or the orbit of half the period beside it."""
    family, state = family_of(point), point.find.state
    if kind is Kind.HOPF:
        parent = family.of_form(EQUILIBRIUM)
        means = state.functions(loops.EVEN).mean(axis=1)[:, None, None]
        state = State(Piecewise(np.array([0.0, 1.0]), means), np.zeros(0))
        return parent.refined(point.value, state, plain_mesh(parent.base, COARSEST))
    form = family.form._replace(cycles=family.form.cycles // 2)
    parent, mesh, loop = family.of_form(form), point.find.mesh, state.functions
    edges = loops.even_edges(mesh.edges, 0.0, 0.5)
    half = loops.interpolated(
        lambda s: (loop(s / 2) + loop((s + 1) / 2)) / 2, edges, loop.series.shape[2]
    )
    return parent.refined(point.value, State(half, state.scalars / 2), replace(mesh, edges=edges))


def _on_parent(step: Step, kind: Kind) -> Point:
    """Follow the parent branch from beside a step's start to the point that the step passes."""
    if (seed := parent_near(step.first.point, kind)) is not None:
        path = Follower(seed, 1 if step.first.linear.tangent[-1] > 0 else -1, [Crossings()])
        for point in islice(path, PARENT_STEPS):
            twin = point.beside(step.first.point) if point.kind is kind else None
            if twin and 0 < step.place(twin) < 1:
                gap = step.arc(step.place(twin)) - step.arc.system.place(twin)
                if np.linalg.norm(gap) < step.arc.span / 2:
                    return point
    raise StepFailure


def _breaking(point: Point, kind: Kind, sizes: Array) -> Array:
    """Return the scaled values of an orbit less its mean, or less itself half a period later."""
    values = point.find.state.functions(loops.EVEN)
    values = values / sizes[: len(values), None]
    if kind is Kind.HOPF:
        return np.asarray(values - values.mean(axis=1, keepdims=True))
    return np.asarray(values - np.roll(values, len(loops.EVEN) // 2, axis=1))


def _has_settled(at: Position) -> bool:
    """Whether the period grows, and its growing by a factor of e hardly moves the parameter."""
    change, point = at.system.direction(at.linear.tangent), at.point
    growth = change.state.scalars[0] / point.find.state.scalars[0]
    return bool(abs(change.numbers[-1]) < REACHED * point.family.unit(point.value) * growth)


def _lingers(point: Point) -> bool:
    """Whether an orbit is all but at rest for half its period. In a canard explosion it is not."""
    loop = cycle_at(point).loop
    values = loop(loops.EVEN) / (loops.ranges(loop) + INDISTINCT * point.find.sizes[:-1])[:, None]
    moves = np.abs(values - np.roll(values, len(loops.EVEN) // 8, axis=1)).max(axis=0)
    return bool(np.mean(moves < LINGERS) > 1 / 4)
