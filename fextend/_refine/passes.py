"""Keeping score over the passes of one refinement, to know when another would be wasted."""

import math
from dataclasses import replace

import numpy as np

from fextend._refine.outcome import NEAR_NOISE, UNRESOLVED, WORTH_REPORTING
from fextend._refine.verify import Verdict

# A pass makes progress if it cuts the error or the residual to this share of the least so far.
PROGRESS = 0.7
# So many passes may fail to make any: in a row, or in all while no solution is in sight.
PATIENCE = 4
# The panels may multiply by this much for each digit gained.
RUNAWAY = 3


class Passes:
    """The best pass so far, the last one, and the residual at every step."""

    def __init__(self, is_linear: bool) -> None:
        self.best: Verdict | None = None
        self.history: list[float] = []
        self._is_linear, self._setbacks = is_linear, 0
        self._least_error = self._least_rough = math.inf
        self.last: Verdict | None = None
        self._milestone = math.inf, 1  # The error and the panels when a digit was last gained.

    def calibrated(self, verdict: Verdict) -> Verdict:
        """Scale up an error estimate that only creeps down, by as much as the last was too small.

        At a strong singularity more modes gain so little that they show only part of the error.
        """
        last, self.last = self.last, verdict
        if last is None or not last.error / 100 < verdict.error < last.error < UNRESOLVED:
            return verdict
        x = verdict.mesh.points(np.linspace(-1, 1, 9))
        changes = np.abs(verdict.state.functions(x) - last.state.functions(x)).max(axis=(1, 2))
        expected = max(last.error - verdict.error, last.error / 2)
        understatement = float((changes / last.sizes[: len(changes)]).max()) / expected
        return replace(verdict, errors=verdict.errors * max(understatement, 1.0))

    def goes_on(self, verdict: Verdict) -> bool:
        """Take in a pass, and say whether another is worth making."""
        error, panels = verdict.error, verdict.mesh.panels
        if self.best is None or _badness(verdict) < _badness(self.best):
            self.best = verdict
        gained = error < PROGRESS * self._least_error
        if error > UNRESOLVED and not self._is_linear:
            # Panels can squeeze the residual of a pole into ever less room, and gain nothing.
            self._setbacks += 0 if gained else 1 + (verdict.misfit > 2 * verdict.rough)
        else:
            # Until the error means something, it is the lack of resolution that must fall.
            gained |= error > WORTH_REPORTING and verdict.rough < PROGRESS * self._least_rough
            self._setbacks = 0 if gained else self._setbacks + 1
        self._least_error = min(self._least_error, error)
        self._least_rough = min(self._least_rough, verdict.rough)
        if error < self._milestone[0] / 10 or error > UNRESOLVED:
            self._milestone = error, panels
        patience = 0 if self._least_error < NEAR_NOISE else PATIENCE
        return self._setbacks <= patience and panels <= RUNAWAY * (self._milestone[1] + 4)


def _badness(verdict: Verdict) -> tuple[float, float]:
    """The error, or while that means nothing yet, the residual."""
    return min(verdict.error, WORTH_REPORTING), verdict.misfit + verdict.rough
