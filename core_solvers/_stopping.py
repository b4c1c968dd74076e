"""When has a search stopped paying?"""

import math

from core_solvers._results import Point, StopReason
from core_solvers._systems import length
from core_solvers._types import Array

# A fit is poor if the data favour the best by more than these odds. For Gaussian errors of
# unknown size, the odds are the ratio of the costs to the power of half the spare data.
ODDS = 1e3
# Two fits whose residuals agree this closely are one curve, with its terms named differently.
SAME_CURVE = 1e-5
# While the lowest point met is no minimum, the search goes on for this many allowances.
PERSISTENCE = 3


class Stopping:
    """Ends a search after a long drought of new points, or of good fits.

    Parameters
    ----------
    patience : int
        The shortest drought, in runs.
    spare : int or None
        The number of data beyond the unknowns, or None if every point is as good as another.
    allowance : float
        The effort up to which poor fits, and good ones under new names, are still searched for.
    """

    def __init__(self, patience: int, spare: int | None, allowance: float) -> None:
        self._patience, self._spare, self._allowance = patience, spare, allowance
        self._last_new = self._last_rival = self._last_best = 0
        self._fits: list[tuple[float, Array]] = []

    def record(self, run: int, point: Point | None, exact: bool) -> bool:
        """Note a find, and say whether it is a good one. It has no ``point`` if not reported."""
        self._last_new = run
        if self._spare is None:
            return True
        if point is None:
            return False
        cost, r = 0.0 if exact else point.cost, point.residual.view(float)
        lowest = min((other for other, _ in self._fits), default=math.inf)
        # With no allowance for them, renamed fits are wanted as much as the first.
        renamed = self._allowance > 0 and any(
            cost == other == 0 or length(r - curve) <= SAME_CURVE * length(r)
            for other, curve in self._fits
        )
        self._fits.append((cost, r))
        if renamed or cost > lowest * ODDS ** (2 / max(self._spare, 1)):
            return False
        self._last_rival = run
        if cost <= (1 + SAME_CURVE) * lowest:
            self._last_best = run
        return True

    def reason(self, runs: int, effort: float, outdone: bool) -> StopReason | None:
        """Return why to stop now, if at all. The fits are ``outdone`` if a run ended lower."""
        if outdone and effort < PERSISTENCE * self._allowance:
            return None
        if self._is_drought(runs, self._last_new):
            return StopReason.NO_NEW_POINTS
        settled = self._is_drought(runs, self._last_best) and effort >= self._allowance
        if self._fits and settled and runs - self._last_rival >= self._patience:
            return StopReason.NO_NEW_GOOD_FITS
        return None

    def _is_drought(self, runs: int, since: int) -> bool:
        # The longer the finds took, the longer a drought must last to mean anything.
        return runs - since >= self._patience + 2 * since
