"""Newton's method on the initial values, from many random shots at once.

This serves where the conditions leave several values free, or none. Each shot has its own steps,
so it reaches orbits with close passes or many turns, which no coarse grid holds.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import null_space

from fextend._clock import checkpoint
from fextend._refine.outcome import Miss
from fextend._region import reflected
from fextend._search.collector import Collector
from fextend._search.coverage import Coverage
from fextend._search.scales import Scales
from fextend._search.shooting.course import (
    MOST_STRAIN,
    NARROWEST,
    Course,
    TooStiff,
    cells_for,
    natural_sizes,
    next_length,
)
from fextend._search.shooting.flow import Flow, flow_of
from fextend._search.shooting.trajectory import Trajectory
from fextend._symbolic.leaves import Jet, Leaf, PointValue, Scalar
from fextend._types import Array

SHOTS, ITERATIONS, MOST_ROUNDS = 160, 12, 12
# A root must stay when the steps are this much finer, for so many more iterations.
FINER, CHECKS = 2.0, 3
# Where there is only one shot, it may take this many times as many steps.
LONE_SHOT = 20
# A shot is lost after so many steps more than there are cells.
MOST_OWN_STEPS = 250
# Or after this many times the steps of any known solution.
HEADROOM = 2.5
# Initial values are drawn between these multiples of their natural sizes.
SMALLEST, LARGEST = 0.1, 30.0
# Relative to the initial values: Newton's longest step, that of its differences, the step at which
# it has converged, and the distance within which two shots are one.
LONGEST, DIFFERENCE, CONVERGED, SAME = 0.3, 1e-7, 1e-4, 1e-2
# A round refines no more than this many new shots, those with the fewest steps first, and ends
# once so many more have failed than have succeeded.
MOST_REFINED, MISSES = 24, 3
# After a round that finds something, so many may find nothing.
PATIENCE = 2
# Another is made when the solutions known have grown by this factor.
NEWS = 1.25
# So many shots confirm a solution, and so many for each leave no need for another round.
SEVERAL, MANY = 2, 8


class RandomShots:
    """Shots from y = p + Nq, where the linear conditions at the start hold for every q."""

    def __init__(self, course: Course, scales: Scales, collector: Collector, seed: int) -> None:
        self._course, self._scales, self._collector = course, scales, collector
        self._rng, self._count = np.random.default_rng(seed), 0
        self._patience, self._known_then, self._hits = 1, 0, Counter[int]()
        self._most_steps = 0
        flow, rows = course.ivp, course.model.program.conditions
        points = [{v.point for v in row.having(PointValue) if v.is_unknown} for row in rows.outputs]
        tops = [any(v.of in flow.highest for v in row.having(PointValue)) for row in rows.outputs]
        self._is_held = (
            np.array([p <= {flow.start} for p in points]) & rows.affine & ~np.array(tops)
        )
        base = flow.states_of(scales.base, np.array([flow.start]))
        probes = base + course.floors * np.eye(len(base), len(base) + 1, 1)
        values = self._conditions(np.array([probes] * len(course.cells)))[self._is_held]
        matrix = values[:, 1:] - values[:, :1]
        sizes = np.linalg.norm(matrix, axis=1, keepdims=True) + np.finfo(float).tiny
        self._origin = base - course.floors * np.linalg.pinv(matrix / sizes).dot(
            values[:, :1] / sizes
        )
        self._basis = null_space(matrix / sizes) if len(matrix) else np.eye(len(base))
        self._seen = np.zeros((self.free, 0))  # The shots that have been refined.

    @classmethod
    def of(cls, scales: Scales, collector: Collector, seed: int) -> "RandomShots | None":
        """Return the source, if the problem is a small explicit system on a finite domain."""
        model = collector.tally.model
        flow = flow_of(model.program, *model.problem.domain)
        if flow is None or math.isinf(flow.end) or not _is_local(flow):
            return None
        try:
            cells = cells_for(model, flow, scales.mesh, [])
        except TooStiff:
            return None
        course = Course(model, flow, cells, natural_sizes(flow, scales)[0])
        try:
            shots = cls(course, scales, collector, seed)
        except (np.linalg.LinAlgError, ValueError):  # A condition is not finite at the base.
            return None
        return shots if shots.free == np.count_nonzero(~shots._is_held) else None

    @property
    def free(self) -> int:
        """The number of initial values that the linear conditions leave free."""
        return int(self._basis.shape[1])

    @property
    def is_due(self) -> bool:
        """Whether recent rounds found something, or the other sources have much more to go on."""
        tally = self._collector.tally
        has_news = len(tally.inside) > NEWS * self._known_then
        is_spent = tally.has_continuum or self._count >= MOST_ROUNDS * SHOTS
        return (self._patience > 0 or has_news) and not is_spent

    @property
    def reaches_all(self) -> bool:
        """Whether there are solutions, and each has been reached by several shots."""
        entries = enumerate(self._collector.tally.entries)
        return min((self._hits[k] for k, e in entries if e.is_inside), default=0) >= SEVERAL

    @property
    def is_determined(self) -> bool:
        """Whether Picard's theorem allows one solution at most. Roots and jumps break it."""
        program = self._course.model.program
        is_rough = program.shortfalls.leaves or program.switching or program.rounds_unknown
        is_regular = self._course.cells[0] == self._course.ivp.start
        return is_regular and not (self.free or is_rough or self._course.ivp.denominators.leaves)

    def coverage(self) -> Coverage:
        """Say how many shots were made."""
        if self.is_determined and self._collector.tally.entries:
            return Coverage("The conditions fix every initial value.")
        if not self.free and self._seen.shape[1] and not self._collector.tally.entries:
            lost = "The conditions fix a shot that reaches the far end, but no mesh held it."
            return Coverage(open_ends=(lost,))
        if not (self._count and self.free):
            return Coverage()
        return Coverage(f"Shooting from {self._count} random initial values meets no other.")

    def round(self) -> Iterator[None]:
        """Make a round of shots, and yield after each refinement."""
        tally, course = self._collector.tally, self._course
        known, count = self._known(), len(tally.inside)
        self._count += SHOTS
        self._allow_steps(known)
        ends = self._newton(self._drawn(known), 1, ITERATIONS) if self.free else known[:, :0]
        fresh = self._fresh(ends, known) if self.free else [np.zeros((0, 1))]
        if self.free and fresh:  # Roots that are due to the steps' errors go with finer steps.
            fresh = self._fresh(self._newton(np.hstack(fresh), FINER, CHECKS), known)
        log: list[tuple[Array, Array, Array]] = []
        is_through = (
            np.isfinite(self._fly(np.hstack(fresh)[:, None], FINER, log)[-1, 0, 0]) if fresh else []
        )
        paths = {k: _path(course, log, k) for k in np.flatnonzero(is_through).tolist()}
        patience = MISSES
        for k in sorted(paths, key=lambda k: len(paths[k].x))[:MOST_REFINED]:
            self._seen = np.hstack([self._seen, fresh[k]])
            if tally.inside and not self._may_be_inside(paths[k]):
                continue
            outcome = self._collector.take(paths[k].start(self._scales.mesh, not self.free))
            yield
            patience += -1 if isinstance(outcome, Miss) else 1
            if not patience or tally.has_continuum:
                break
        self._known_then, known = len(tally.inside), self._known()
        for q in ends.T[:, :, None]:
            for number in _near(known, q)[:1].tolist():
                self._hits[number] += 1
                tally.entries[number].hits += 1
        has_news = len(tally.inside) > count
        self._patience = PATIENCE - self.reaches_all if has_news else self._patience - 1
        # Where every solution draws many shots, one that none has reached is unlikely.
        if self.reaches_all and min(self._hits.values()) >= MANY:
            self._patience = 0

    def _allow_steps(self, known: Array) -> None:
        """Let shots take some times as many steps as any known solution does."""
        cells, log = len(self._course.cells), list[tuple[Array, Array, Array]]()
        self._most_steps = cells + MOST_OWN_STEPS * (1 if self.free else LONE_SHOT)
        if known.size:
            self._fly(known[:, None], 1, log)
            self._most_steps = min(self._most_steps, int(HEADROOM * len(log)))

    def _fresh(self, ends: Array, known: Array) -> list[Array]:
        """Return the shots that lead to nothing known, each once."""
        fresh: list[Array] = []
        for q in ends.T[:, :, None]:
            if not len(_near(np.hstack([known, self._seen, *fresh]), q)):
                fresh.append(q)
        return fresh

    def _may_be_inside(self, path: Trajectory) -> bool:
        region, margins = self._collector.tally.region, SAME * path.sizes[:, 0]
        for leaf, values, margin in zip(path.course.ivp.leaves, path.y, margins, strict=True):
            low, high = region.limits(*_place(leaf))
            if values.min() < low - margin or values.max() > high + margin:
                return False
        return True

    def _known(self) -> Array:
        """Return the q of each known solution."""
        flow, finds = self._course.ivp, self._collector.tally.finds
        y = [flow.states_of(find.state, np.array([flow.start])) for find in finds]
        return self._coordinates(np.hstack([self._origin, *y]))[:, 1:]

    def _coordinates(self, y: Array) -> Array:
        """Return the q of some initial states, each moved by whole periods to be nearest zero."""
        if periods := self._collector.tally.periods:
            rows = [k for k, leaf in enumerate(self._course.ivp.leaves) if not _place(leaf)[1]]
            y = y.copy()
            y[rows] += periods.turns(y[rows].T).T
        return np.asarray(self._basis.T @ ((y - self._origin) / self._course.floors))

    def _drawn(self, known: Array) -> Array:
        """Return shots of all sizes, and of those of known solutions, moved into the region."""
        rng, course, region = self._rng, self._course, self._collector.tally.region
        sizes = SMALLEST * (LARGEST / SMALLEST) ** rng.random(SHOTS)
        if len(lengths := np.linalg.norm(known, axis=0)) and lengths.any():
            sizes[SHOTS // 4 :] = rng.choice(lengths[lengths > 0], SHOTS - SHOTS // 4)
        q = sizes * rng.normal(size=(self.free, SHOTS)) / self.free**0.5
        y = self._origin + course.floors * (self._basis @ q)
        for row, leaf in zip(y, course.ivp.leaves, strict=True):
            row[:] = reflected(row, *region.limits(*_place(leaf)))
        return self._coordinates(y)

    def _newton(self, q: Array, fineness: float, iterations: int) -> Array:
        """Return the points to which damped Newton steps converge. A lost shot steps back."""
        ends, last, shifts = [q[:, :0]], np.zeros_like(q), np.eye(self.free, self.free + 1, 1)
        for left in range(iterations, 0, -1):
            sizes = np.maximum(np.linalg.norm(q, axis=0), SMALLEST)
            states = self._fly(q[:, None] + DIFFERENCE * sizes * shifts[:, :, None], fineness)
            r = self._conditions(states.reshape(*states.shape[:2], -1))[~self._is_held]
            r = r.reshape(self.free, self.free + 1, -1).transpose(2, 0, 1)
            matrices = r[:, :, 1:] - r[:, :, :1]
            is_sound = np.abs(np.linalg.det(matrices)) > 0
            matrices[~is_sound] = np.eye(self.free)
            step = -DIFFERENCE * np.linalg.solve(matrices, r[:, :, :1])[:, :, 0].T
            lengths = np.where(is_sound, np.linalg.norm(step, axis=0), np.nan)
            step *= sizes * np.minimum(1, LONGEST / lengths)
            is_lost = ~np.isfinite(lengths)
            q, last = np.where(is_lost, q - last / 2, q + step), np.where(is_lost, last / 2, step)
            ends.append(q[:, lengths < CONVERGED])
            # In the last steps only those go on that could still arrive.
            goes_on = ~(lengths < CONVERGED) & last.any(axis=0)
            goes_on &= (left > CHECKS + 1) | (lengths < LONGEST)
            if not goes_on.any():
                break
            q, last = q[:, goes_on], last[:, goes_on]
        return self._coordinates(
            self._origin + self._course.floors * (self._basis @ np.hstack(ends))
        )

    def _fly(
        self, q: Array, fineness: float, log: list[tuple[Array, Array, Array]] | None = None
    ) -> Array:
        """Return the states at the cells' edges. Shots along q's middle axis share their steps."""
        course, (_, group, count) = self._course, q.shape
        cells, floors = course.cells, course.floors
        y = self._origin[:, :, None] + floors[:, :, None] * np.tensordot(self._basis, q, 1)
        # A lone shot may grow from any small value, so its error is relative.
        least = floors if self.free else np.full_like(floors, np.finfo(float).tiny)
        states = np.full((len(cells), *y.shape), np.nan)
        states[0], live, cell = y, np.arange(count), np.zeros(count, int)
        x, h = np.full(count, cells[0]), np.full(count, cells[1] - cells[0])
        if log is not None:
            log.append((live, x, y[:, 0]))
        for _ in range(int(fineness * self._most_steps)):
            checkpoint()
            length = np.minimum(h, room := cells[cell + 1] - x)
            cells_of, places, lengths = (np.tile(each, group) for each in (cell, x, length))
            after, rate = course.step(cells_of, places, y.reshape(len(y), -1), lengths, least)
            rate = fineness * rate[: len(x)]
            moves = rate * length < MOST_STRAIN
            arrives = moves & (length == room)
            x = np.where(arrives, cells[cell + 1], x + length * moves)
            y, cell = np.where(moves, after.reshape(y.shape), y), cell + arrives
            h = next_length(h, length, rate)
            states[cell[arrives], :, :, live[arrives]] = y[:, :, arrives].transpose(2, 0, 1)
            if log is not None:
                log.append((live[moves], x[moves], y[:, 0, moves]))
            on = (cell < len(cells) - 1) & (h > NARROWEST * (x - cells[0]))
            if not on.all():
                if not on.any():
                    break
                y, live, x, h, cell = y[:, :, on], live[on], x[on], h[on], cell[on]
        return states

    def _conditions(self, states: Array) -> Array:
        """Return the conditions for each shot, given the states at the cells' edges."""
        course, rows = self._course, self._course.model.program.conditions
        flow, along = course.ivp, course.fixed(course.cells)
        inputs: dict[Leaf, Any] = flow.inputs(along, states[0])
        for leaf in course.model.program.point_values:
            if isinstance(jet := leaf.of, Jet):
                k = int(np.abs(course.cells - leaf.point).argmin())
                if jet in flow.highest:
                    fixed = {key: v[k] if key.is_pointwise else v for key, v in along.items()}
                    below = flow.leaves.index(Jet(jet.unknown, jet.order - 1))
                    inputs[leaf] = flow.slope(fixed, states[k])[below]
                else:
                    inputs[leaf] = states[k, flow.leaves.index(jet)]
        return np.array(np.broadcast_arrays(states[0, 0], *rows.values(inputs))[1:])


def _is_local(flow: Flow) -> bool:
    return not any(isinstance(leaf, PointValue) and leaf.is_unknown for leaf in flow.slopes.leaves)


def _place(leaf: Jet | Scalar) -> tuple[int, int | None]:
    return (leaf.unknown, leaf.order) if isinstance(leaf, Jet) else (leaf.number, None)


def _near(points: Array, q: Array) -> Array:
    distances = np.linalg.norm(points - q, axis=0)
    return np.flatnonzero(distances <= SAME * max(float(np.linalg.norm(q)), SMALLEST))


def _path(course: Course, log: list[tuple[Array, Array, Array]], k: int) -> Trajectory:
    x = np.concatenate([x[shots == k] for shots, x, _ in log])
    y = np.concatenate([y[:, shots == k] for shots, _, y in log], axis=1)
    return Trajectory(course, x, y, course.ivp.slope(course.fixed(x), y))
