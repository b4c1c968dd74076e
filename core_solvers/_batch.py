"""Many runs of the loop at once, so that Python's overhead is paid once for all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core_solvers._deflation import Deflation
from core_solvers._line_search import QuadraticLineSearch
from core_solvers._linear import Linearization, Stacked
from core_solvers._loop import Settings, Status, advance
from core_solvers._types import Array, Residual

Linearize = Callable[[Array, Array, Array], Linearization | Sequence[Linearization]]

_STATUSES = np.array(list(Status), dtype=object)
_CODES = {status: code for code, status in enumerate(Status)}
# A run that nothing else ends has this status.
_GOING = _CODES[Status.MAX_ITERATIONS]


@dataclass(frozen=True, eq=False)
class Batch:
    """The outcome of many runs. Each array has one row for each run.

    Attributes
    ----------
    status : ndarray of Status
    x, residual : ndarray
        The last point, and the residual there.
    best : ndarray
        The point at which ‖r‖ was least.
    steps : ndarray of int
        The number of steps taken.
    residual_norms, step_norms : ndarray
        One column for the start and one for each step, with NaN after a run has ended.
    deflated : ndarray of bool
        Whether the last step was a deflated one.
    """

    status: Array
    x: Array
    residual: Array
    best: Array
    steps: Array
    residual_norms: Array
    step_norms: Array
    deflated: Array

    @property
    def residual_norm(self) -> Array:
        """‖r‖ at the last point."""
        return np.asarray(self.residual_norms[np.arange(len(self.steps)), self.steps])

    @property
    def step_norm(self) -> Array:
        """The length of the last step."""
        return np.asarray(self.step_norms[np.arange(len(self.steps)), self.steps])


def iterate_batch(
    residual: Residual,
    linearize: Linearize,
    starts: ArrayLike,
    settings: Settings,
    deflation: Deflation | None = None,
    monitor: Callable[[Batch, Array], Any] | None = None,
    *,
    max_step: ArrayLike | None = None,
    deflated: ArrayLike = True,
) -> Batch:
    """Make a run from each start, as `iterate` would, with all of them stepping together.

    Runs leave the batch as they end, so the functions are given ever fewer rows.

    Parameters
    ----------
    residual : callable
        ``residual(x)`` returns a row of r for each row of ``x``.
    linearize : callable
        ``linearize(x, r, active)`` is also told which starts the rows came from. It returns a
        list with a `Linearization` for each, or one whose arrays have a row for each.
    starts : array_like, shape (k, n)
        Real or complex.
    settings : Settings
        Its ``project`` is given rows of points too.
    deflation : Deflation, optional
        The points to keep away from.
    monitor : callable, optional
        ``monitor(batch, active)`` is given the `Batch` of the runs still under way after each
        step, and returns True for each that is to stop.
    max_step : array_like, shape (k,), optional
        For each run, in place of that in ``settings``.
    deflated : bool or array_like, shape (k,)
        Which runs ``deflation`` applies to.

    Returns
    -------
    Batch
    """
    x = np.asarray(starts)
    if x.ndim != 2:
        raise ValueError(f"starts needs one row for each run; got shape {x.shape}.")
    longest = _for_each(settings.max_step if max_step is None else max_step, "max_step", len(x))
    deflates = _for_each(deflated, "deflated", len(x)).astype(bool)
    with np.errstate(all="ignore"):
        runs = _ManyRuns(residual, linearize, x, settings, monitor, longest, deflates)
        if runs.drop_ended():
            advance(runs, settings, deflation if deflates.any() else None)
    return runs.record(slice(None))


def _for_each(values: ArrayLike, name: str, count: int) -> Array:
    if np.shape(values) not in ((), (count,)):
        raise ValueError(f"{name} needs one value, or {count}; got shape {np.shape(values)}.")
    return np.full(count, values)


class _ManyRuns:
    """Public arrays have a row for each run under way, and the record has one for each start."""

    def __init__(
        self,
        residual: Residual,
        linearize: Linearize,
        x: Array,
        settings: Settings,
        monitor: Callable[[Batch, Array], Any] | None,
        max_step: Array,
        deflates: Array,
    ) -> None:
        self._residual, self._linearize = residual, linearize
        self._settings, self._monitor = settings, monitor
        self.r = residual(x)
        if self.r.ndim != 2 or len(self.r) != len(x):
            raise ValueError(
                f"residual must return one row for each of the {len(x)} rows that it is given; "
                f"got shape {self.r.shape}."
            )
        self.x, self.squared = x.astype(np.result_type(x, float)), self.dot(self.r, self.r)
        self.active, self.max_step, self.deflates = np.arange(len(x)), max_step, deflates
        self._x, self._r, self._best = self.x.copy(), self.r.copy(), self.x.copy()
        self._least, self._deflated = self.squared.copy(), np.zeros(len(x), dtype=bool)
        self._norms = [np.array([np.sqrt(self.squared), np.zeros(len(x))])]
        self._steps = np.zeros(len(x), dtype=int)
        self._codes = np.where(np.isfinite(self.squared), _GOING, _CODES[Status.NOT_FINITE])

    @staticmethod
    def dot(a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", a.conj(), b).real)

    def record(self, runs: Array | slice) -> Batch:
        norms, step_norms = np.array(self._norms)[:, :, runs].transpose(1, 2, 0)
        points = self._x[runs], self._r[runs], self._best[runs]
        status = _STATUSES[self._codes[runs]]
        return Batch(status, *points, self._steps[runs], norms, step_norms, self._deflated[runs])

    def linearize(self) -> Linearization | None:
        try:
            linear = self._linearize(self.x, self.r, self.active)
        except np.linalg.LinAlgError:  # Only the runs that are to blame may end.
            for row in np.arange(len(self.x))[:, None]:
                try:
                    self._linearize(self.x[row], self.r[row], self.active[row])
                except np.linalg.LinAlgError:
                    self._end(row, Status.SINGULAR)
            if not self.drop_ended():
                return None
            linear = self._linearize(self.x, self.r, self.active)
        return Stacked(linear) if isinstance(linear, Sequence) else linear

    def move(self, step: Array, norm: Array, slope: Array, judged: Array, deflated: Any) -> None:
        sound = np.isfinite(norm)
        if not sound.all():
            step = np.where(sound[:, None], step, 0.0)
        x, r, squared = self._try(self.x + step)
        lengths = np.ones(len(x))

        def merit(rows: Any, shares: Any) -> Array:
            x[rows], r[rows], squared[rows] = self._try(self.x[rows] + (shares * step[rows].T).T)
            return np.asarray(squared[rows])

        search, rows = self._settings.line_search, np.flatnonzero(judged & sound)
        if isinstance(search, QuadraticLineSearch):
            terms = lengths, squared, self.squared, slope
            while len(rows := rows[~search._accepts(*terms)[rows]]):
                lengths[rows] = search._shorten(*terms)[rows]
                lengths[lengths < search.shortest] = np.nan
                if len(rows := rows[lengths[rows] > 0]):
                    merit(rows, lengths[rows])
        else:

            def merit_of(row: int, length: float) -> float:
                if length != lengths[row]:
                    lengths[row] = length
                    merit([row], length)
                return float(squared[row])

            for row in rows.tolist():
                if search(partial(merit_of, row), self.squared[row], slope[row]) is None:
                    lengths[row] = np.nan
        moved = sound & np.isfinite(squared * lengths)
        if not moved.all():
            self._end(~moved, Status.NOT_FINITE)
            self._end(np.isnan(lengths), Status.STALLED)
        self.x, self.r, self.squared = x, r, squared
        self._note(moved, lengths * norm, deflated & moved)

    def go_on(self, converged: Array) -> bool:
        self._end(converged & (self._codes[self.active] == _GOING), Status.CONVERGED)
        if self.drop_ended() and self._monitor is not None:
            stopped = self._monitor(self.record(self.active), self.active)
            self._end(np.full(len(self.active), stopped, dtype=bool), Status.STOPPED)
        return self.drop_ended()

    def drop_ended(self) -> bool:
        going = self._codes[self.active] == _GOING
        if not going.all():
            self.x, self.r, self.squared = self.x[going], self.r[going], self.squared[going]
            self.max_step, self.deflates = self.max_step[going], self.deflates[going]
            self.active = self.active[going]
        return bool(len(self.active))

    def _try(self, x: Array) -> tuple[Array, Array, Array]:
        if self._settings.project is not None:
            x = self._settings.project(x)
        r = np.array(self._residual(x))  # The caller may use its array again.
        return x, r, self.dot(r, r)

    def _end(self, rows: Array, status: Status) -> None:
        self._codes[self.active[rows]] = _CODES[status]

    def _note(self, moved: Array, step_norms: Array, deflated: Array) -> None:
        if self.x.dtype != self._x.dtype:  # A real start has turned complex.
            self._x, self._best = self._x.astype(self.x.dtype), self._best.astype(self.x.dtype)
        runs, x, squared = self.active[moved], self.x[moved], self.squared[moved]
        self._x[runs], self._r[runs], self._deflated[runs] = x, self.r[moved], deflated[moved]
        better = squared < self._least[runs]
        self._best[runs[better]], self._least[runs[better]] = x[better], squared[better]
        self._steps[runs] += 1
        self._norms.append(np.full((2, len(self._x)), np.nan))
        self._norms[-1][:, runs] = np.sqrt(squared), step_norms[moved]
