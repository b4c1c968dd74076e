"""Continuation as a source of candidates.

The problem is embedded in families that its own terms and conditions suggest. The curve through a
known solution is followed round its folds, and each return to s = 0 is a solution of the problem.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST, Mesh
from fextend._discrete.parameters import parameter_slope
from fextend._discrete.size import step_cost
from fextend._discrete.system import CONSTRAINT_WEIGHT, System
from fextend._paths.family import Family, Kind, Point
from fextend._paths.follower import Follower
from fextend._paths.monitors import Level
from fextend._refine.outcome import Find, Miss
from fextend._refine.passes import placed
from fextend._refine.switches import smoothed
from fextend._results.branch import BranchEnd
from fextend._search.collector import Collector, Start
from fextend._search.coverage import Coverage, variable_names
from fextend._search.options import Options
from fextend._search.scales import Scales
from fextend._statement.model import Model
from fextend._symbolic.embedding import NAME, UNIT, Gain, Release, Viscosity, nonlinear_terms
from fextend._types import Array

logger = logging.getLogger(__name__)

# Points of a curve need only lead to the next.
ROUGH_TOL = 1e-4
# A curve is followed for at most this far in s, and a step of the follower's is a share of SCALE.
WINDOW, SCALE = 7.0, 4.0
# A term is dormant at a solution if it makes less than this share of the residual's terms. The
# curve is straight until it wakes, so that part is skipped, or less of it, in so many tries.
DORMANT, RETREATS = 1e-2, 3
# A curve that leads away from s = 0 is left after so many steps with no fold in sight, which is
# while |ds/du| does not fall to this share; or once u has all but stopped changing with s.
PATIENCE, FALLING, AT_REST = 6, 0.95, 0.05
# It is left in any case after so many steps or folds since it last met s = 0.
MOST_STEPS, MOST_FOLDS = 80, 3
# A lost curve is an open end if its secant meets s = 0 within this relative change of u.
IN_SIGHT = 1.0
# Terms are varied one by one if there are no more than this, and so are conditions.
MOST_VARIED = 6
# A step costs about as much as this many of Gauss–Newton's.
STEP_COST = 12
# A curve is lost once refinement has failed on it so often. Each failure costs so many steps.
MOST_MISSES, MISS_COST = 2, 8
# The homotopy for a first solution starts at the first of these viscosities that can be solved.
FIRST_VISCOSITIES = (1e1, 1e3, 1e5, 1e8)


class _Lost(Exception):
    """Ends a curve on which no mesh holds the next point."""


@dataclass(frozen=True, eq=False)
class _Impatient(Family):
    """Gives up sooner than a diagram would, since a failed refinement is dear."""

    misses: list[Mesh] = field(default_factory=list)

    def refined_from(self, value: float, collocation: Collocation, c: Array) -> Point | None:
        if len(self.misses) >= MOST_MISSES:
            raise _Lost
        point = super().refined_from(value, collocation, c)
        if point is None or point.find.error > self.tol:
            self.misses.append(collocation.mesh)
        return point


@dataclass(eq=False)
class Embedding:
    """One family, and the solutions whose curves in it have been followed."""

    rewrite: Gain | Release
    label: str  # What is varied, in the user's terms.
    passed: set[int] = field(default_factory=set)


class Curves:
    """Follows curves from the solutions in a tally."""

    def __init__(self, scales: Scales, collector: Collector, options: Options) -> None:
        self._scales, self._collector, self._options = scales, collector, options
        self._tally = tally = collector.tally
        self._model = smoothed(tally.model)
        self._embeddings = _embeddings(self._model)
        self._lost: list[str] = []
        self._count = 0
        self.work = 0.0

    def coverage(self) -> Coverage:
        """Say what was varied, and where a curve was lost on its way to a solution."""
        varied = [*dict.fromkeys(type(e.rewrite) for e in self._embeddings if e.passed)]
        if not self._count:
            return Coverage()
        what = " and ".join("nonlinear terms" if k is Gain else "conditions" for k in varied)
        return Coverage(f"Continuation in the {what} leads to no other.", tuple(self._lost[:2]))

    def ease_in(self) -> Iterator[None]:
        """Solve with the highest derivatives magnified, and follow that solution back."""
        model, scales = self._model, self._scales
        mesh = replace(scales.mesh, edges=scales.base.functions.edges, n=COARSEST)
        model = model.embedded(Viscosity(model.program.orders), **{NAME: 0.0})
        for s in map(math.log, FIRST_VISCOSITIES):
            family = self._family(model, -WINDOW, s + WINDOW, SCALE)
            if start := family.refined(s, scales.base, mesh.cut(model.breakpoints)):
                for candidate in self._returns(Follower(start, -1, [Level(0.0)])):
                    outcome = self._collector.take(candidate)
                    yield
                    if not isinstance(outcome, Miss):
                        return
                return

    def run(self, budget: float) -> Iterator[None]:
        """Follow curves until none is left or the work passes a budget. Yield after each find."""
        tally = self._tally
        while self.work < budget and not (tally.has_enough or tally.has_continuum):
            waiting = [
                (embedding, number)
                for number in self._seeds()
                for embedding in self._embeddings
                if number not in embedding.passed
            ]
            if not waiting:
                return
            yield from self._follow(*min(waiting, key=lambda pair: len(pair[0].passed)))

    def _seeds(self) -> list[int]:
        """Return the solutions to start from: first those that the starts seldom reach."""
        entries, pursued = self._tally.entries, {*self._tally.pursued}
        chosen = [k for k, entry in enumerate(entries) if entry in pursued or not pursued]
        return sorted(
            (k for k in chosen if entries[k].find.isolated), key=lambda k: entries[k].hits
        )

    def _family(self, model: Model, low: float, high: float, scale: float) -> Family:
        deadline, floor = self._options.deadline, self._scales.sizes
        return _Impatient(model, NAME, low, high, ROUGH_TOL, deadline, True, scale, floor=floor)

    def _follow(self, embedding: Embedding, number: int) -> Iterator[None]:
        embedding.passed.add(number)
        for start, sense in self._starts(embedding.rewrite, self._tally.entries[number].find):
            self._count += 1
            path = Follower(start, sense, [Level(0.0)])
            for candidate in self._returns(path):
                outcome = self._collector.take(candidate)
                yield
                if outcome in embedding.passed or self._tally.has_enough:
                    break
                if not isinstance(outcome, Miss):
                    embedding.passed.add(outcome)
                    if (
                        self._tally.entries[outcome] not in self._tally.pursued
                        and self._tally.inside
                    ):
                        break
            else:
                self._note_loss(embedding, path)
            logger.info(
                "%s from solution %d: %d points, to s = %.3g (%s); %d solution(s)",
                *(embedding.label, number, len(path.points), path.points[-1].value, path.end.name),
                len(self._tally.entries),
            )

    def _starts(self, rewrite: Gain | Release, find: Find) -> list[tuple[Point, int]]:
        """Return the points at which to set out, each with the sign of its first change in s."""
        model = self._model.embedded(rewrite, **{NAME: 0.0, UNIT: 1.0})
        collocation, c = placed(model, find.state, replace(find.mesh, switches=None))
        sensitivity = System.around(collocation, c, self._scales.sizes)[0].sensitivity
        system = System(collocation, np.maximum(find.sizes, self._scales.sizes), sensitivity)
        s = 0.0
        if isinstance(rewrite, Release):
            model = model.at({UNIT: CONSTRAINT_WEIGHT / system.condition_weights[rewrite.row]})
        else:
            share = float(np.abs(parameter_slope(system, c / system.units, NAME)).max())
            if not 0 < share < math.inf:  # The solution is one at every s.
                return []
            s = max(0.0, math.log(DORMANT / share))
        high, scale = s + WINDOW, max(SCALE, s / SCALE)
        for value in np.arange(s, 0, -SCALE)[:RETREATS].tolist():  # It may be past a fold.
            family = self._family(model, -WINDOW, high, scale)
            if start := family.refined(value, find.state, collocation.mesh):
                return [(start, 1)]
        family = self._family(model, -WINDOW, high, scale)
        start = family.point(0, find)
        if self._model is not self._tally.model:
            start = family.refined(0, find.state, collocation.mesh)
        return [(start, 1), (start, -1)] if start else []

    def _returns(self, path: Follower) -> Iterator[Start]:
        """Yield a candidate wherever a path meets s = 0, for as long as it may come back."""
        last, last_run, last_speed, steps, folds, idle = path.points[0], 0.0, 0.0, 0, 0, 0
        for point in self._points(path):
            if point.kind is Kind.LEVEL:
                yield Start.at(self._tally.model, point.find.state, point.find.mesh)
                steps = folds = 0
                continue
            self.work += STEP_COST * step_cost(self._model.program, point.find.mesh)
            run = point.value - last.value
            speed = self._distance(last, point) / max(abs(run), 1e-300)
            steps, folds = steps + 1, folds + (run * last_run < 0)
            is_leaving = run * point.value > 0 and run * last_run >= 0
            idle = idle + 1 if is_leaving and FALLING * speed < last_speed else 0
            has_settled = is_leaving and speed < min(AT_REST, last_speed)
            if has_settled or idle == PATIENCE or steps == MOST_STEPS or folds > MOST_FOLDS:
                return
            last, last_run, last_speed = point, run, speed

    def _points(self, path: Follower) -> Iterator[Point]:
        family = path.points[0].family
        assert isinstance(family, _Impatient)
        try:
            yield from path
        except _Lost:
            path.end = BranchEnd.LOST_RESOLUTION
        finally:
            costs = (step_cost(self._model.program, mesh) for mesh in family.misses)
            self.work += MISS_COST * STEP_COST * sum(costs)
            family.misses.clear()

    def _distance(self, first: Point, second: Point) -> float:
        sizes = np.maximum(second.find.sizes, self._scales.sizes)
        return float((second.find.differences(first.find.state) / sizes).max())

    def _note_loss(self, embedding: Embedding, path: Follower) -> None:
        """Keep an open end, if the path could not be followed to a solution that was in sight."""
        is_lost = path.end in (BranchEnd.STALLED, BranchEnd.LOST_RESOLUTION)
        # The smoothed problem's returns say little about a switch's.
        if not is_lost or len(path.points) < 3 or self._model.program.switching is not None:
            return
        before, last = path.points[-3], path.points[-1]
        gain = (before.value - last.value) * math.copysign(1, last.value)
        margins = self._tally.region.margins(last.find.state.functions, last.find.state.scalars)
        if abs(last.value) * self._distance(before, last) < IN_SIGHT * gain and all(margins >= 0):
            name, sizes = variable_names(self._model)[0], _magnitudes(last.find)
            self._lost.append(
                f"With {embedding.label} varied, a curve of solutions was lost on its way back to "
                f"this problem, where |{name}| reaches {sizes[0]:.3g}."
            )


def _magnitudes(find: Find) -> Array:
    return np.asarray(np.abs(find.mesh.sample(find.state.functions)).max(axis=(1, 2)))


def _embeddings(model: Model) -> list[Embedding]:
    program = model.program
    terms, width = range(len(nonlinear_terms(program))), 2 if model.is_complex else 1
    embeddings = [Embedding(Gain(frozenset(terms), program.orders), "the nonlinear terms")]
    embeddings *= bool(terms)
    if 1 < len(terms) <= MOST_VARIED:
        gains = [Gain(frozenset([k]), program.orders) for k in terms]
        embeddings += [Embedding(gain, "one nonlinear term") for gain in gains]
    if (count := width * model.stated_conditions) <= MOST_VARIED:
        embeddings += [Embedding(Release(k), f"condition {k // width + 1}") for k in range(count)]
    return embeddings
