"""Telling true solutions from each other, and placing them inside or outside a region."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fextend._clock import checkpoint
from fextend._proofs.balls import Ball, join, polynomial
from fextend._proofs.existence import Enclosure
from fextend._types import Array

SAMPLES, PARTS = 33, 16
# A range is given up after so many cuts, or with so many parts in doubt.
MOST_CUTS, MOST_PARTS = 8, 2000


def duplicates(solutions: Sequence[Enclosure]) -> list[tuple[int, int]]:
    """Return the pairs of solutions of one problem that are not certainly different."""
    if len(solutions) < 2:
        return []
    s = np.linspace(solutions[0].nodes[0], solutions[0].nodes[-1], SAMPLES)
    values = join([solution(s).apply(np.ravel)[None] for solution in solutions])
    return [
        (j, k)
        for k in range(len(solutions))
        for j in np.flatnonzero(~(values[:k] - values[k]).is_nonzero.any(axis=1)).tolist()
        if not solutions[j].differs_from(solutions[k])
    ]


def same_orbits(
    orbits: Sequence[Enclosure], rows: Sequence[int], cycles: Sequence[int] | None
) -> list[tuple[int, int]]:
    """Return the pairs of orbits that are not certainly different at every shift in time.

    Two orbits of an autonomous equation differ if, in the ``rows`` of the unknowns, a point of one
    is not on the other. If they last so many ``cycles`` of a forcing, only whole cycles are shifts.
    """

    def stations(k: int) -> Ball:
        if cycles is None:
            return orbits[k].ranges(PARTS)[list(rows)]
        starts = Ball.exact(np.arange(cycles[k])) / cycles[k]
        speeds = Ball(np.zeros((len(rows), 1)), orbits[k].speeds[list(rows), None])
        return orbits[k](starts.mid)[list(rows)] + speeds * starts.rad

    places, pairs = [*map(stations, range(len(orbits)))], []
    for j, k in combinations(range(len(orbits)), 2):
        checkpoint()
        s = np.linspace(0, 1, SAMPLES if cycles is None else 1)
        points = ((orbits[a](s)[list(rows)], places[b]) for a, b in ((j, k), (k, j)))
        if not any(_misses(own[:, i], other) for own, other in points for i in range(len(s))):
            pairs.append((j, k))
    return pairs


def _misses(point: Ball, boxes: Ball) -> bool:
    return bool((boxes - point[:, None]).is_nonzero.any(axis=0).all())


def moves(solution: Enclosure, rows: Sequence[int]) -> bool:
    """Whether some of the states are certainly not constant."""
    values = solution.series[0, list(rows)]
    return bool((values - values[:, :1]).is_nonzero.any())


def is_outside(solution: Enclosure, low: Array, high: Array) -> bool:
    """Whether a state certainly leaves its range. Each is sampled more finely at its extremes."""
    nodes, shares = solution.nodes, np.linspace(0, 1, PARTS + 1)
    s = np.minimum(nodes[:-1, None] + np.diff(nodes)[:, None] * shares, nodes[-1]).ravel()
    for _ in range(4):
        values = solution(s)
        if values.clipped(low[:, None], high[:, None])[1].any():
            return True
        best = np.r_[values.mid.argmin(axis=1), values.mid.argmax(axis=1)]
        before, after = s[np.maximum(best - 2, 0)], s[np.minimum(best + 2, len(s) - 1)]
        s = np.unique(np.minimum(before[:, None] + (after - before)[:, None] * shares, nodes[-1]))
    return False


def is_inside(solution: Enclosure, low: Array, high: Array) -> bool:
    """Whether every state certainly keeps strictly within its range. Doubtful parts are cut."""
    j = np.arange(len(solution.nodes) - 1)
    t = Ball.between(np.zeros(len(j)), np.ones(len(j)))
    for _ in range(MOST_CUTS):
        least, most = polynomial(solution.series[..., j], t).ends
        is_doubtful = ~((least > low[:, None]) & (most < high[:, None])).all(axis=0)
        if not is_doubtful.any():
            return True
        if is_doubtful.sum() > MOST_PARTS:
            break
        t = t[is_doubtful].part(np.arange(PARTS)[:, None], PARTS).apply(np.ravel)
        j = np.tile(j[is_doubtful], PARTS)
    return False
