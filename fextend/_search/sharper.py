"""Reaching sharper solutions than any start does, along the curve of released conditions."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._search.coarse import CoarseProblem
from fextend._search.collector import Collector
from fextend._search.released_curve import ReleasedCurve
from fextend._search.starts.normal_modes import projections
from fextend._statement.model import Model
from fextend._types import Array

# A curve is followed from a solution this much sharper than another, to at most so many zeros.
SHARPER, MOST_ZEROS = 4.0, 10


class Sharper:
    """Goes on from the sharpest solution in each normal mode, if it is much sharper than some.

    From a lone solution it goes both ways.
    """

    def __init__(self, collector: Collector) -> None:
        self.is_still_turning = False  # Some curve was left on its way back to a solution.
        self._collector = collector
        self._passed: dict[int, float] = {}  # For each mode, the sharpness already gone past.
        self._seen = 0

    def run(self, coarse: CoarseProblem) -> Iterator[None]:
        """Yield after each refinement."""
        tally, model, sizes = self._collector.tally, coarse.model, coarse.scales.sizes
        finds = [entry.find for entry in tally.pursued if entry.find.isolated]
        if len(finds) in (0, self._seen) or tally.has_enough or not coarse.labels:
            return
        self._seen, count = len(finds), len(model.program.orders)
        modes = projections(coarse.system(), coarse.points[0]) if count > 1 else [np.eye(1)]
        for k, mode in enumerate(modes):
            sharpness = partial(_sharpness, mode / sizes[:count, None], model)
            levels = np.array([sharpness(find.state, find.mesh) for find in finds])
            top, behind = int(levels.argmax()), None
            if len(finds) > 1:
                if levels[top] < SHARPER * max(levels.min(), self._passed.get(k, 0)):
                    continue
                behind = finds[np.where(SHARPER * levels <= levels[top], levels, -1).argmax()]
            curve = ReleasedCurve(model, finds[top], behind, mode, sizes)
            for sense in (1, -1) if behind is None else [curve.sense_of_rising(sharpness)]:
                yield from self._take_zeros(curve, sense)
            self._passed[k] = max(sharpness(find.state, find.mesh) for find in tally.finds)

    def _take_zeros(self, curve: ReleasedCurve, sense: int) -> Iterator[None]:
        tally = self._collector.tally
        for start in itertools.islice(curve.zeros(sense), MOST_ZEROS):
            known = len(tally.entries)
            self._collector.take(start)
            yield
            if len(tally.entries) == known:
                return
        # The curve is that of the smoothed problem, whose zeros say little about a switch's.
        self.is_still_turning |= curve.is_returning and tally.model.program.switching is None


def _sharpness(mode: Array, model: Model, state: State, mesh: Mesh) -> float:
    """Return the size of one mode of the highest derivatives."""
    highest = mesh.sample(state.functions.diff(max(model.program.orders)))
    return float(np.abs(np.tensordot(mode, highest, 1)).max())
