"""Continuation as a source of candidates.

The problem is embedded in families that its own terms and conditions suggest. The curve through a
known solution is followed round its folds, and each return to s = 0 is a solution of the problem.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST, PANEL_RESOLUTION, Mesh
from fextend._discrete.parameters import parameter_slope
from fextend._discrete.size import step_cost
from fextend._discrete.system import CONSTRAINT_WEIGHT, System
from fextend._paths.family import Family, Kind, Point
from fextend._paths.follower import Follower
from fextend._paths.monitors import Level
from fextend._refine import truncation
from fextend._refine.outcome import Find, Miss
from fextend._refine.passes import placed
from fextend._refine.refine import Refiner
from fextend._refine.switches import smoothed
from fextend._refine.tolerances import PATIENCE
from fextend._results.branch import BranchEnd
from fextend._search.collector import Collector, Start
from fextend._search.coverage import Coverage
from fextend._search.options import Options
from fextend._search.scales import Scales
from fextend._statement.model import Model
from fextend._symbolic.embedding import NAME, UNIT, Gain, Release, Viscosity, nonlinear_terms
from fextend._types import Array

logger = logging.getLogger(__name__)

# Points of a curve need only lead to the next.
ROUGH_TOL = 1e-4
# A curve is followed for at most this far in s.
WINDOW = 7.0
# The change in s that counts as 1 in the arclength.
SCALE = 4.0
# While a term makes less than this share of the residual's terms, u is linear in its gain. That
# part of a curve is skipped.
NEGLIGIBLE = 1e-2
# If the skip passes a fold, a shorter one is tried, so many times in all.
RETREATS = 3
# A fold is ahead if |ds/du| falls to this share in a step.
FALLING = 0.95
# A curve that leads away from s = 0 is left after this arclength with no fold ahead,
IDLE_LENGTH = 1.2
# or once |du/ds| has fallen below this,
AT_REST = 0.05
# or after this arclength in any case,
FURTHEST = 6.0
# in which no step counts for less than this.
SHORT_STEP = 0.12
# Any curve is left after so many steps or folds since it last met s = 0.
MOST_STEPS, MOST_FOLDS = 120, 3
# A lost curve is an open end if its secant meets s = 0 within this relative change of u, and
# short of any known solution.
NEAR_RETURN = 1.0
# Terms are varied one by one if there are no more than this, and so are conditions.
MOST_VARIED = 6
# A step costs about as much as this many of Gauss–Newton's.
STEP_COST = 20
# Curves get this share of the starts' work, and this many times that of each which finds something.
SHARE, REWARD = 0.3, 1.5
# But no more than about a minute's in all.
MOST_WORK = 6e7
# A curve is lost once refinement has failed so often in a row. Each failure costs so many steps.
MOST_MISSES, MISS_COST = 2, 8
# A solution extends as far as x²u″ is this share of its size.
BEND = 1e-2
# An infinite domain is cut off this many times as far out, which leaves room for a wider one.
ROOM = 3.0
# The homotopy for a first solution starts at the first of these viscosities that can be solved.
FIRST_VISCOSITIES = (1e1, 1e3, 1e5, 1e8)


class _Lost(Exception):
    """Ends a curve on which no mesh holds the next point."""


@dataclass(frozen=True, eq=False)
class _RoughFamily(Family):
    """Gives up sooner than a diagram would, since a failed refinement is dear.

    An infinite domain stays cut off at ``ends``.
    """

    ends: tuple[float, ...] = ()
    misses: list[Mesh] = field(default_factory=list)
    in_a_row: list[Mesh] = field(default_factory=list)  # The misses since the last success.

    def refined_from(self, value: float, collocation: Collocation, c: Array) -> Point | None:
        if len(self.in_a_row) >= MOST_MISSES or len(self.misses) >= MOST_MISSES * PATIENCE:
            raise _Lost
        model, mesh = self.model(value), collocation.mesh
        if self.ends and tuple(mesh.edges[[0, -1]]) != self.ends:
            collocation, c = placed(model, collocation.space.state(c), _between(mesh, self.ends))
        find = Refiner(model, self.tol, self.deadline, self.floor).resolve(collocation, c)
        point = None
        if isinstance(find, Find):
            state = truncation.with_tails(model, find.state, find.sizes)
            point = self.point(value, replace(find, state=state))
        if point is None or point.find.error > self.tol:
            self.misses.append(collocation.mesh)
            self.in_a_row.append(collocation.mesh)
        else:
            self.in_a_row.clear()
        return point


@dataclass(eq=False)
class Embedding:
    """One family, and the solutions whose curves in it have been followed."""

    rewrite: Gain | Release
    label: str  # What is varied, in the user's terms.
    promise: float = 1.0  # Its curves are followed in this proportion. Each find adds 1.
    passed: set[int] = field(default_factory=set)
    count: int = 0


class Curves:
    """Follows curves from the solutions in a tally."""

    def __init__(self, scales: Scales, collector: Collector, options: Options) -> None:
        self._scales, self._collector, self._options = scales, collector, options
        self._tally = tally = collector.tally
        self._model = smoothed(tally.model)
        self._embeddings = _embeddings(self._model)
        self._lost: list[str] = []
        self._count = 0
        self.work = self._earned = 0.0

    def coverage(self) -> Coverage:
        """Say what was varied, and where a curve was lost on its way to a solution."""
        varied = [*dict.fromkeys(type(e.rewrite) for e in self._embeddings if e.passed)]
        if not self._count:
            return Coverage()
        what = " and ".join("nonlinear terms" if k is Gain else "conditions" for k in varied)
        covered = f"Continuation in the {what}, along {self._count} curve(s), met no other."
        return Coverage(covered, tuple(self._lost[:2]))

    def by_viscosity(self) -> Iterator[None]:
        """Solve with the highest derivatives magnified, and follow that solution back."""
        model, scales = self._model, self._scales
        mesh = replace(scales.mesh, edges=scales.base.functions.edges, n=COARSEST)
        model = model.embedded(Viscosity(model.program.orders), **{NAME: 0.0})
        for s in map(math.log, FIRST_VISCOSITIES):
            family = self._family(model, s + WINDOW, SCALE, mesh)
            if start := family.refined(s, scales.base, mesh.cut(model.breakpoints)):
                for candidate in self._returns(Follower(start, -1, [Level(0.0)])):
                    outcome = self._collector.take(candidate)
                    yield
                    if not isinstance(outcome, Miss):
                        return
                return

    def run(self, others: float) -> Iterator[None]:
        """Follow curves while their share of the ``others``' work lasts. Yield after each find."""
        tally = self._tally
        while self.work <= min(self._earned + SHARE * others, MOST_WORK):
            if tally.has_enough:
                return
            waiting = [
                (embedding, number)
                for number in self._seeds()
                for embedding in self._embeddings
                if number not in embedding.passed
            ]
            if not waiting:
                return
            embedding, number = min(waiting, key=lambda pair: pair[0].count / pair[0].promise)
            known, work = len(tally.inside), self.work
            yield from self._follow(embedding, number)
            embedding.count, news = embedding.count + 1, len(tally.inside) - known
            embedding.promise += news
            self._earned += REWARD * (self.work - work) * (news > 0)

    def _seeds(self) -> list[int]:
        """Return the solutions to start from: first those that the starts seldom reach."""
        entries, pursued = self._tally.entries, {*self._tally.pursued}
        chosen = [k for k, entry in enumerate(entries) if entry in pursued or not pursued]
        return sorted(
            (k for k in chosen if entries[k].find.isolated), key=lambda k: entries[k].hits
        )

    def _family(self, model: Model, high: float, scale: float, mesh: Mesh) -> Family:
        deadline, floor = self._options.deadline, self._scales.sizes
        ends = tuple(mesh.edges[[0, -1]]) * truncation.is_infinite(model)
        range_ = NAME, -WINDOW, high
        return _RoughFamily(
            model, *range_, ROUGH_TOL, deadline, True, scale, floor=floor, ends=ends
        )

    def _follow(self, embedding: Embedding, number: int) -> Iterator[None]:
        embedding.passed.add(number)
        for start, sense in self._starts(embedding.rewrite, self._tally.entries[number].find):
            self._count += 1
            path = Follower(start, sense, [Level(0.0)])
            for candidate in self._returns(path):
                outcome = self._collector.take(candidate)
                yield
                if outcome in embedding.passed or self._tally.has_enough or self.work > MOST_WORK:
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
        collocation, c = placed(model, find.state, _with_room(model, find))
        term_sizes = System.around(collocation, c, self._scales.sizes)[0].term_sizes
        system = System(collocation, np.maximum(find.sizes, self._scales.sizes), term_sizes)
        s = 0.0
        if isinstance(rewrite, Release):
            model = model.at({UNIT: CONSTRAINT_WEIGHT / system.condition_weights[rewrite.row]})
        else:
            share = float(np.abs(parameter_slope(system, c / system.units, NAME)).max())
            if not 0 < share < math.inf:  # The solution is one at every s.
                return []
            s = max(0.0, math.log(NEGLIGIBLE / share))
        high, scale = s + WINDOW, max(SCALE, s / SCALE)
        for value in np.arange(s, 0, -SCALE)[:RETREATS].tolist():  # It may be past a fold.
            family = self._family(model, high, scale, collocation.mesh)
            if start := family.refined(value, find.state, collocation.mesh):
                return [(start, 1)]
        family = self._family(model, high, scale, collocation.mesh)
        start = family.point(0, find)
        if self._model is not self._tally.model or truncation.is_infinite(model):
            start = family.refined(0, find.state, collocation.mesh)
        return [(start, 1), (start, -1)] if start else []

    def _returns(self, path: Follower) -> Iterator[Start]:
        """Yield a candidate wherever a path meets s = 0, for as long as it may come back."""
        last, last_run, last_speed = path.points[0], 0.0, 0.0
        steps, folds, away, idle = 0, 0, 0.0, 0.0
        for point in self._points(path):
            if point.kind is Kind.LEVEL:
                yield Start.at(self._tally.model, point.find.state, point.find.mesh)
                steps = folds = 0
                continue
            self.work += STEP_COST * step_cost(self._model.program, point.find.mesh)
            run, distance = point.value - last.value, self._distance(last, point)
            speed = distance / max(abs(run), 1e-300)
            steps, folds = steps + 1, folds + (run * last_run < 0)
            is_leaving = run * point.value > 0 and run * last_run >= 0
            travel = math.hypot(distance, run / point.family.stride(point.value))
            away = away + max(travel, SHORT_STEP) if is_leaving else 0
            idle = idle + travel if is_leaving and FALLING * speed < last_speed else 0
            has_settled = is_leaving and speed < min(AT_REST, last_speed) and away > IDLE_LENGTH / 4
            if has_settled or idle > IDLE_LENGTH or away > FURTHEST:
                return
            if steps == MOST_STEPS or folds > MOST_FOLDS:
                return
            last, last_run, last_speed = point, run, speed

    def _points(self, path: Follower) -> Iterator[Point]:
        family = path.points[0].family
        assert isinstance(family, _RoughFamily)
        try:
            yield from path
        except _Lost:
            path.end = BranchEnd.LOST_RESOLUTION
        finally:
            costs = (step_cost(self._model.program, mesh) for mesh in family.misses)
            self.work += MISS_COST * STEP_COST * sum(costs)
            family.misses.clear()
            family.in_a_row.clear()

    def _distance(self, first: Point, second: Point) -> float:
        sizes = np.maximum(second.find.sizes, self._scales.sizes)
        return float((second.find.differences(first.find.state) / sizes).max())

    def _note_loss(self, embedding: Embedding, path: Follower) -> None:
        """Keep an open end, if the path could not be followed to a solution that was in sight."""
        is_lost = path.end in (BranchEnd.STALLED, BranchEnd.LOST_RESOLUTION)
        if isinstance(embedding.rewrite, Release) and truncation.is_infinite(self._model):
            return  # A released pulse may only be drifting off to infinity.
        if not is_lost or len(path.points) < 3 or self._model is not self._tally.model:
            return
        before, last = path.points[-3], path.points[-1]
        gain = (before.value - last.value) * math.copysign(1, last.value)
        margins = self._tally.region.margins(last.find.state.functions, last.find.state.scalars)
        ahead = abs(last.value) * self._distance(before, last) / max(gain, 1e-300)
        sizes = np.maximum(last.find.sizes, self._scales.sizes)
        known = ((last.find.differences(f.state) / sizes).max() for f in self._tally.finds)
        if ahead < min(NEAR_RETURN, min(known) / 2) and all(margins >= 0):
            name, sizes = self._tally.names[0], _magnitudes(last.find)
            self._lost.append(
                f"With {embedding.label} varied, a curve of solutions was lost on its way back to "
                f"this problem, where |{name}| reaches {sizes[0]:.3g}."
            )


def _with_room(model: Model, find: Find) -> Mesh:
    """Return a solution's mesh, with any infinite end cut off well past where it bends."""
    mesh = replace(find.mesh, switches=None)
    if not truncation.is_infinite(model):
        return mesh
    x, count = mesh.nodes.ravel() - mesh.centre, len(model.program.orders)
    bends = np.abs(find.state.functions.diff(2)(x + mesh.centre)) * x**2
    extent = np.abs(x)[(bends > BEND * find.sizes[:count, None]).any(axis=0)].max(initial=0)
    marks = np.subtract(truncation.landmarks(model) or [mesh.centre], mesh.centre)
    reach = max(ROOM * extent, 2 * np.abs(marks).max()) or mesh.length
    ends = np.clip(mesh.centre + np.array([-reach, reach]), *model.problem.domain)
    return _between(mesh, tuple(ends))


def _between(mesh: Mesh, ends: tuple[float, ...]) -> Mesh:
    inner = mesh.edges[(mesh.edges > ends[0]) & (mesh.edges < ends[1])]
    return replace(mesh, edges=np.array([ends[0], *inner, ends[1]])).with_n(PANEL_RESOLUTION)


def _magnitudes(find: Find) -> Array:
    return np.asarray(np.abs(find.mesh.sample(find.state.functions)).max(axis=(1, 2)))


def _embeddings(model: Model) -> list[Embedding]:
    program = model.program
    terms, width = range(len(nonlinear_terms(program))), model.parts
    embeddings = [Embedding(Gain(frozenset(terms), program.orders), "the nonlinear terms", 2.0)]
    embeddings *= bool(terms)
    single = [Embedding(Gain(frozenset([k]), program.orders), "one nonlinear term") for k in terms]
    count = width * model.stated_conditions
    released = [Embedding(Release(k), f"condition {k // width + 1}") for k in range(count)][::-1]
    kinds = [kind for kind in (released, single * (len(single) > 1)) if len(kind) <= MOST_VARIED]
    return embeddings + [each for pair in zip_longest(*kinds) for each in pair if each]
