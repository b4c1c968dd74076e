"""Carrying on the shots that were too sharp for the front, each with steps of its own.

Each reaches the far end, takes an exit, becomes singular to working precision, or is given up. A
gap between two of them is divided for as long as their fates leave room for a solution in it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fextend._clock import checkpoint
from fextend._search.shooting.course import (
    MOST_STRAIN,
    NARROWEST,
    by_column,
    inputs_at,
    next_length,
)
from fextend._search.shooting.front import first_places, trajectories
from fextend._search.shooting.march import March
from fextend._search.shooting.shots import ACCURACY, Shot
from fextend._types import Array

# A shot is given up after this many steps more than there are cells: some thirty half-waves.
MOST_OWN_STEPS = 200
# A gap is divided into so many parts, so many times over, and no more gaps than this at once.
PARTS, MOST_DIVISIONS, MOST_GAPS = 24, 4, 200
# Two shots whose ∫ rate dx differs by π or more can have a pair of solutions between them.
PHASE_APART = 2.0
# A shot that a pole repels is reflected once its step is this many times the narrowest. The pole
# must be one that no speed can pass, so that a step's impulse stays above this share of its most.
REFLECTION, IMPULSE = 1e3, 0.1
# The most is taken from where the step is this many times the narrowest, so that the pole rules.
APPROACH = 1e6
# Near such a pole, steps are made finer by at most this factor.
FINEST = 4

THROUGH, EXITED, SINGULAR, GIVEN_UP = range(4)


class Launch(NamedTuple):
    """Shots at fractional ``places`` on the fronts of some ``steps``, and their initial values."""

    steps: Array
    places: Array
    values: Array
    linked: Array  # Whether each shot and the next are the ends of a gap.


@dataclass(frozen=True, eq=False)
class Flight:
    """How each shot ended. ``misses`` are of the far condition, relative to its terms."""

    launch: Launch
    fates: Array
    misses: Array
    phases: Array
    is_reflected: Array  # It turned in less room than a mesh can resolve.
    outside: Array  # A bit for each side of the region that it has passed.
    log: list[tuple[Array, Array, Array]]  # The shots that moved at each step, with x and y.


class SharpShots:
    """What became of the gaps that a march dropped."""

    def __init__(self, march: March, fineness: int) -> None:
        self._march = march
        # A turn at a wall is so narrow that refinement cannot move it far.
        self._fineness = min(2 * fineness, FINEST) if march.ivp.has_wall else 1
        self.given_up: list[float] = []  # The initial values of shots whose fate is not known.
        self.unsettled: list[float] = []  # Those of solutions that no shot could stay near.
        self.is_sensitive = False  # Some shots diverge too fast to be followed one by one.
        self._first = _fly(march, _dropped(march), 1) if march.dropped else None
        if self._first:
            self.given_up += self._first.launch.values[self._first.fates == GIVEN_UP].tolist()

    def crossings(self) -> list[Shot]:
        """Return a shot for each solution in those gaps, or for each close pair."""
        flight, shots = self._first, list[Shot]()
        for depth in range(MOST_DIVISIONS + 1):
            if flight is None:
                break
            fates, misses, values = flight.fates, flight.misses, flight.launch.values
            crosses, dips, is_wide = _suspects(flight)
            is_through = (fates[1:] == THROUGH) & (fates[:-1] == THROUGH)
            is_last = depth == MOST_DIVISIONS
            is_near = np.abs(np.diff(misses)) < ACCURACY / self._fineness**5
            is_close = is_through & ~is_wide & (is_last | is_near)
            for k in np.flatnonzero(crosses & is_close).tolist():
                nearer = k + int(abs(misses[k + 1]) < abs(misses[k]))
                if flight.is_reflected[nearer]:
                    self.unsettled.append(float(values[nearer]))
                else:
                    shots.append(self._shot(flight, nearer, 1 if misses[k + 1] > 0 else -1))
            dips &= ~flight.is_reflected
            grazes = dips & (np.abs(misses) < ACCURACY) & (depth > 1)
            shots += [self._shot(flight, k, 0) for k in np.flatnonzero(grazes).tolist()]
            dips &= ~grazes
            is_open = (crosses & ~is_close) | is_wide | dips[1:] | dips[:-1]
            if self._march.ivp.has_wall:  # The shots that just clear a pole may come back in time.
                is_edge = np.diff(fates == SINGULAR) & np.diff(fates == THROUGH)
                is_open |= is_edge & flight.launch.linked
            gaps = np.flatnonzero(is_open)
            if is_last:  # The sign of a singular or given-up shot's miss proves nothing.
                is_jump = (fates[1:] >= SINGULAR) | (fates[:-1] >= SINGULAR)
                self.unsettled += values[:-1][crosses & ~is_close & ~is_jump].tolist()
                self.given_up += values[:-1][is_wide].tolist()
                self.is_sensitive = bool(is_wide.any() or self.unsettled)
                break
            gaps = gaps[np.argsort(flight.phases[gaps])]
            self.given_up += values[gaps[MOST_GAPS:]].tolist()
            if not len(gaps):
                break
            # Finer steps move each crossing a little, so they are taken from the first division on.
            flight = _fly(self._march, _divided(flight.launch, gaps), self._fineness)
            self.given_up += flight.launch.values[flight.fates == GIVEN_UP].tolist()
        return shots

    def _shot(self, flight: Flight, k: int, direction: int) -> Shot:
        march, step = self._march, flight.launch.steps[k]
        early = trajectories(march.fronts[: step + 1], flight.launch.places[k : k + 1])[:, 0]
        own = [(x[moved == k], y[:, moved == k]) for moved, x, y in flight.log]
        x = np.concatenate([march.x[: step + 1], *(x for x, _ in own)])
        y = np.concatenate([early, *(y for _, y in own)], axis=1)
        slopes = march.ivp.slope(march.fixed(x), y)
        effort = (len(x) - len(march.cells) - step) / (self._fineness * MOST_OWN_STEPS)
        return replace(Shot.along(march, x, y, slopes, effort, direction), has_own_steps=True)


def _suspects(flight: Flight) -> tuple[Array, Array, Array]:
    """Return where the miss changes sign, the shots at which it may dip to zero, and wide gaps."""
    fates, is_above = flight.fates, flight.misses > 0
    linked = flight.launch.linked & (flight.outside[1:] & flight.outside[:-1] == 0)
    # A shot may be given up on its way into a singularity, so its sign counts beside one that got
    # through.
    is_known = (fates[1:] != GIVEN_UP) & (fates[:-1] != GIVEN_UP)
    has_through = (fates[1:] == THROUGH) | (fates[:-1] == THROUGH)
    crosses = linked & (is_known | has_through) & (is_above[1:] != is_above[:-1])
    linked &= is_known
    # Where no shot gets through, fates may alternate by chance. Only the outermost changes count.
    blind = np.flatnonzero(crosses & (fates[1:] != THROUGH) & (fates[:-1] != THROUGH))
    pieces = np.cumsum(~flight.launch.linked)[blind]
    crosses[blind[1:-1][pieces[2:] == pieces[:-2]]] = False
    sizes = np.where(fates == THROUGH, np.abs(flight.misses), 1.0)
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    dips = np.zeros(len(fates), bool)
    dips[1:-1] = (linked & ~crosses)[1:] & (linked & ~crosses)[:-1]
    dips[1:-1] &= (here < np.minimum(before, after)) & (here < before + after - 2 * here + ACCURACY)
    is_regular = (fates != SINGULAR) & ~flight.is_reflected
    is_wide = np.abs(np.diff(flight.phases)) > PHASE_APART
    return crosses, dips, is_wide & linked & is_regular[1:] & is_regular[:-1]


def _dropped(march: March) -> Launch:
    parts = []
    for step, gaps, values in march.dropped:
        is_start = np.zeros(len(values), bool)
        is_start[gaps] = True
        is_end = is_start.copy()
        is_end[gaps + 1] = True
        places = is_end.nonzero()[0]
        own = np.full(len(places), step), places
        if march.ivp.has_wall:  # Between its shots the front is too inexact for a narrow turn.
            first = first_places(march.fronts[: step + 1], places)
            own = (0 * places, first) if np.diff(first).min() > ACCURACY else own
        parts.append((*own, values[places], is_start[places]))
    steps, places, values, linked = map(np.concatenate, zip(*parts, strict=True))
    return Launch(steps, places, values, linked[:-1])


def _divided(launch: Launch, gaps: Array) -> Launch:
    gaps, shares = np.sort(gaps[:MOST_GAPS]), np.linspace(0, 1, PARTS + 1)
    places, values = (
        (each[gaps, None] + (each[gaps + 1] - each[gaps])[:, None] * shares).ravel()
        for each in (launch.places, launch.values)
    )
    steps = launch.steps[gaps].repeat(PARTS + 1)
    return Launch(steps, places, values, np.tile(shares < 1, len(gaps))[:-1])


def _fly(march: March, launch: Launch, fineness: int) -> Flight:
    ivp, cells, floors, count = march.ivp, march.cells, march.floors, len(launch.steps)
    parts = np.split(launch.places, starts := np.flatnonzero(np.diff(launch.steps)) + 1)
    fronts = [march.fronts[step] for step in launch.steps[np.append(0, starts)]]
    y = np.concatenate([front.at(part) for front, part in zip(fronts, parts, strict=True)], axis=1)
    x, live = np.array(march.x)[launch.steps], np.arange(count)
    sense, cell = np.sign(cells[-1] - cells[0]), march.cell_of(x)
    fixed = by_column(inputs_at(march.model, cells, cell, x[:, None]), slice(None), 1)[0]
    # The first step at most doubles the state.
    h = np.fmin.reduce((np.abs(y) + floors) / np.abs(ivp.slope(fixed, y)), initial=np.inf)
    h = np.minimum(h, np.abs(np.diff(cells))[cell] / 3)
    low, high, phase, log = y, y, np.zeros(count), []
    ends, fates = np.empty((3 * len(y) + 1, count)), np.full(count, GIVEN_UP)
    impulses, is_reflected = np.zeros(count), np.zeros(count, bool)
    for left in range(len(cells) + (fineness + ivp.has_wall) * MOST_OWN_STEPS, -1, -1):
        checkpoint()
        edge = cells[cell + 1]
        length = np.minimum(h, room := np.abs(edge - x))
        step = sense * length
        after, rate = march.step(cell, x, y, step, floors if ivp.denominators.leaves else None)
        rate *= fineness
        strain, narrowest = rate * length, NARROWEST * np.maximum(np.abs(x), np.abs(x - ivp.start))
        moves = strain < MOST_STRAIN
        if ivp.has_wall:
            is_near = moves & (h < APPROACH * narrowest)
            impulse = np.where(is_near, (y[1] - after[1]) * np.sign(y[1]), 0)
            impulses[live] = most = np.maximum(impulses[live], impulse)
            turns = (h < REFLECTION * narrowest) & (fineness * impulse > IMPULSE * most)
            turns &= y[1] * after[1] > 0
            after[1, turns] *= -1
            is_reflected[live[turns]] = True
        arrives = moves & (length == room)
        x, y = np.where(arrives, edge, x + step * moves), np.where(moves, after, y)
        cell, phase = cell + arrives, phase + np.where(moves, strain / fineness, 0)
        h = next_length(h, length, rate)
        low, high = np.minimum(low, y), np.maximum(high, y)
        log.append((live * moves - ~moves, x, y))
        is_through, is_singular = cell == len(cells) - 1, h < narrowest
        has_exited = march.exits.taken(y, (floors + high - low) / 3) > 0
        is_over = is_through | has_exited | is_singular
        if is_over.any() or not left:
            fates[live[is_singular]], fates[live[has_exited]] = SINGULAR, EXITED
            fates[live[is_through]] = THROUGH
            ends[:, live], on = np.vstack([y, low, high, phase]), (~is_over).nonzero()[0]
            if not len(on):
                break
            y, low, high = (each.take(on, axis=1) for each in (y, low, high))
            live, x, h, cell, phase = (each[on] for each in (live, x, h, cell, phase))
    y, low, high = np.split(ends[:-1], 3)
    misses, terms = ivp.miss(march.at_end, y, floors + high - low)
    margins = 10 * ACCURACY * (floors + high - low)
    outside = march.exits.taken(low, margins, False) | march.exits.taken(high, margins, False)
    misses = np.nan_to_num(misses / terms)
    fates[(fates == SINGULAR) & (np.abs(misses) < ACCURACY)] = GIVEN_UP  # The end is on a pole.
    return Flight(launch, fates, misses, ends[-1], is_reflected, outside, log)
