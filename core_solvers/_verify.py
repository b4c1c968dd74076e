"""Finish a run on the undeflated problem, and decide what it has found."""

from dataclasses import dataclass

import numpy as np

from core_solvers import _descent
from core_solvers._curvature import (
    FARTHEST,
    can_descend,
    cost_noise,
    gauss_newton_dominates,
    shape_at,
)
from core_solvers._descent import STEP_TOLERANCE, join
from core_solvers._differences import CENTRAL_STEP
from core_solvers._linear import as_real
from core_solvers._loop import Run, Status
from core_solvers._norm import Norm
from core_solvers._rank import Ranks
from core_solvers._results import Kind
from core_solvers._separable import Separation
from core_solvers._strict import strict_minimum
from core_solvers._systems import Residuals, System, generic_direction, length, size_of
from core_solvers._types import Array
from core_solvers._zeros import ROUNDING, is_root, noise, within_rounding

# Singular values below this share of the largest may be zeros, blurred by differences.
NULL = 1e-6
# Points closer than this, relative to their size, are one point without further test.
IDENTICAL = 100 * STEP_TOLERANCE
# A direction that the user's norm shrinks by this much is redundancy, not a new point.
UNSEEN = 1e-2
# A point this much larger than the user's norm sees is mostly cancellation, and cannot be judged.
CANCELLATION = 1e6
# So far out, a flat valley is taken to lead to infinity, not to hold a minimum.
FAR_FIELD = 1e6
# Nothing can be said of a minimum where rounding is more than this share of the cost.
BLURRED = 1e-3
# Nor where a slope is this much larger than the residual's terms: the Hessian has no digits left.
TOO_STIFF = 1e8
# Where to look for a hill between two points; irrational, so as not to meet a third.
BETWEEN = (0.382, 0.707)


@dataclass(frozen=True)
class Find:
    """A verified point. ``is_zero`` says that the searched system vanishes there."""

    run: Run
    kind: Kind
    is_zero: bool
    isolated: bool = True


@dataclass(frozen=True)
class Verifier:
    """Judges runs on ``system``: the residuals, or the gradient of their cost.

    A fit to data has a ``separation``.
    """

    residuals: Residuals
    system: System
    norm: Norm
    roots_only: bool
    damped_steps: int
    ranks: Ranks
    separation: Separation | None

    def examine(self, run: Run) -> tuple[Run, Find | None]:
        """Return ``run`` finished, and what it leads to if that is of the kind wanted."""
        try:
            if run.status is not Status.CONVERGED and not self._vanishes(run):
                run = join(run, self._descend(run.x))
                if run.status is Status.MAX_ITERATIONS and not self.roots_only:
                    return run, None
            run = join(run, _descent.gauss_newton(self.system, run.x))
            return run, self._classify(run)
        except np.linalg.LinAlgError:
            return run, None

    def _descend(self, z: Array) -> Run:
        if self.separation is None:
            return _descent.damped(self.system, z, self.damped_steps)
        return self.separation.descend(z, self.damped_steps)

    def _classify(self, run: Run) -> Find | None:
        z, r = run.x, run.residual
        apparent = length(z) * self.norm(generic_direction(len(z)))[0]
        if apparent > CANCELLATION * self.size(z) and len(self._null_space(z, r)):
            return None
        if not self.roots_only and not self._vanishes(run):
            step = length(self.system.linearize(z, r).step / (1 + np.abs(z)))
            if step <= IDENTICAL and gauss_newton_dominates(self.residuals, z, r):
                return Find(run, Kind.MINIMUM, is_zero=False)
        if not self._only_cancels(z, r) and is_root(self.system, z, r):
            return self._root(run)
        return None if self.roots_only else self._minimum(run)

    def size(self, z: Array) -> float:
        """Return the length that distances from ``z`` are relative to, in the search's norm."""
        return float(self.norm(np.array([z, generic_direction(len(z))])).sum())

    def _vanishes(self, run: Run) -> bool:
        return bool(within_rounding(self.system, run.x, run.residual).all())

    def _only_cancels(self, z: Array, r: Array) -> bool:
        """Say whether a misfit is plain beside the data, however huge terms may blur it."""
        if self.separation is None or not self.separation.linear.any():
            return False
        return length(r) > STEP_TOLERANCE * self.separation.data_size(z) > 0

    def _null_space(self, z: Array, r: Array) -> Array:
        """Return the directions (rows) that the Jacobian does not feel."""
        jacobian = as_real(self.system.jacobian(z, r))
        if not np.isfinite(jacobian).all():
            jacobian = np.eye(len(z))
        _, values, axes = np.linalg.svd(jacobian, full_matrices=len(jacobian) < len(z))
        return np.asarray(axes[np.count_nonzero(values > NULL * values[0]) :])

    def _root(self, run: Run) -> Find | None:
        z = run.x
        null = self._null_space(z, run.residual)
        isolated = not any(
            self._has_left(z, move, end) and is_root(self.system, end.x, end.residual)
            for move in self._moves(z, null)
            for end in [_descent.gauss_newton(self.system, self.system.box.clip(z + move))]
        )
        if self.system is self.residuals:
            return Find(run, Kind.MINIMUM, True, isolated and not self._has_idle_unknown(run))
        r = self.residuals.residual(z)
        if not isolated and size_of(z) > FAR_FIELD:
            return None
        shape = shape_at(self.residuals, z, r)
        if shape is None or (len(shape.flat) and r.any() and self._on_plateau(z, r)):
            return None
        return Find(run, shape.kind, True, isolated)

    def _has_idle_unknown(self, run: Run) -> bool:
        """Say whether an exact fit ignores an unknown, as it does the rate of a vanished term."""
        if self.separation is None:
            return False
        z, floor = run.x, ROUNDING * self.separation.data_size(run.x)
        moved = (z + move for move in np.diag(FARTHEST * (1 + np.abs(z))))
        inside = filter(self.system.box.holds, moved)
        return any(length(self.system.probe(other) - run.residual) < floor for other in inside)

    def _minimum(self, run: Run) -> Find | None:
        """Judge a point where the residual is not zero and Gauss–Newton is not enough."""
        if self.separation is not None:
            if (last := strict_minimum(self.residuals, run.x, run.residual)) is not None:
                return Find(join(run, last), Kind.MINIMUM, is_zero=False)
            # Unless the model has degenerated, this may yet be a kink or a true continuum.
            if self.ranks.at(run.x) < self.ranks.generic:
                return None
        last = _descent.newton(self.residuals, run.x)
        run, z, r = join(run, last), last.x, last.residual
        floor = cost_noise(self.residuals, z, r)
        if size_of(z) > FAR_FIELD or not floor <= BLURRED * (r @ r):
            return None
        slopes = np.abs(as_real(self.system.jacobian(z, r)))
        if slopes.max() > TOO_STIFF * length(np.abs(r) + slopes @ np.abs(z)):
            return None
        if can_descend(self.residuals, z, r, floor):
            return None
        shape = shape_at(self.residuals, z, r)
        if shape is None or shape.kind is not Kind.MINIMUM:
            return None
        if len(shape.flat) and self._on_plateau(z, r):
            return None
        # A redundant unknown leaves no fit isolated, unless the norm cannot see it.
        redundant = self.separation is not None and self.ranks.generic < len(z)
        isolated = not (redundant and (not len(shape.flat) or self._moves(z, shape.flat)))
        # A valley may curve away from every straight probe, so follow its floor.
        for move in self._moves(z, shape.flat):
            end = _descent.damped(self.system, self.system.box.clip(z + move))
            end = _descent.newton(self.residuals, end.x)
            rise = end.residual @ end.residual - r @ r
            if rise < -floor:
                return None
            if rise <= max(floor, IDENTICAL * (r @ r)) and self._has_left(z, move, end):
                isolated = False
        if not isolated and len(shape.flat) > len(z) - self.ranks.generic:
            return None
        return Find(run, Kind.MINIMUM, False, isolated)

    def _moves(self, z: Array, flat: Array) -> list[Array]:
        """Return a move to each side among the ``flat`` directions, if the norm can see one."""
        if not len(flat):
            return []
        axis = generic_direction(len(flat)) @ flat
        if self.norm(axis)[0] < UNSEEN * self.norm(generic_direction(len(z)))[0]:
            return []
        return [sign * FARTHEST * size_of(z) * axis for sign in (1, -1)]

    def _has_left(self, z: Array, move: Array, end: Run) -> bool:
        """Say whether a run from ``z + move`` stayed there, and did not come back to ``z``."""
        drift, distance = self.norm(np.array([end.x - z - move, move]))
        return bool(drift < distance / 2)

    def _on_plateau(self, z: Array, r: Array) -> bool:
        """Say whether an unknown has gone so far that the residual no longer feels it."""
        floor = length(noise(self.residuals, z)) + STEP_TOLERANCE * length(r)

        def feels(moved: Array) -> bool:
            return not length(self.residuals.probe(moved) - r) <= floor

        moves = np.diag(FARTHEST * np.maximum(np.abs(z), 1))
        numb = np.array([not feels(z + move) or not feels(z - move) for move in moves])
        # An unknown that the residual never feels makes a true continuum.
        return bool(numb.all() or any(feels(np.where(numb, value, z)) for value in (0.1, -1.0)))

    def same(self, find: Find, other: Array, rounded: bool) -> bool:
        """Say whether ``other`` is the same point: close, with no hill in between.

        A point that the user gave may be ``rounded``, and so lie a little way up the slope.
        """
        z, r = find.run.x, find.run.residual
        distance = self.norm(z - other)[0] / self.size(z)
        if not IDENTICAL < distance <= FARTHEST:
            return bool(distance <= IDENTICAL)
        there = self.system.probe(other)
        between = [self.system.probe(z + share * (other - z)) for share in BETWEEN]
        if find.is_zero:
            floor = 4 * np.maximum(np.abs(r), np.abs(there)) + noise(self.system, z)
            return bool(np.linalg.norm(between, axis=1).max() <= length(floor))
        costs = np.square([r, there, *between]).sum(axis=1)
        # Differences place a minimum at a kink no better than their own step.
        rounded = rounded or distance <= CENTRAL_STEP
        rise = costs.max() - costs[:2].max() if rounded else np.ptp(costs)
        return bool(rise <= 10 * cost_noise(self.residuals, z, r))
