"""Unknowns that enter the residual linearly, such as amplitudes, and their elimination.

This is variable projection (Golub and Pereyra, 1973). It straightens the long curved valleys in
which an amplitude must follow a rate, and makes a poor guess of an amplitude harmless.
"""

from dataclasses import dataclass

import numpy as np

from core_solvers._descent import DAMPED_CRAWL, LINE_SEARCH, SEARCH_TOLERANCE, Damping
from core_solvers._differences import Box, natural_units
from core_solvers._linear import DenseLinearization, as_real
from core_solvers._loop import Iterate, Run, Settings, Status, iterate
from core_solvers._systems import System, generic_direction, length
from core_solvers._types import Array

# A second difference below this share of the first is rounding error.
STRAIGHT = 1e-9
# Terms that differ by less than this cannot be told apart by finite differences.
COLLINEAR = 1e-12
# One step changes the logarithm of an unknown by at most this: a longer one could land on a
# plateau, from which there is no way back.
LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Separation:
    """Marks unknowns in which ``system`` is jointly ``linear``. A wrong mark only costs time."""

    system: System
    linear: Array

    @classmethod
    def detect(cls, system: System, z0: Array) -> "Separation":
        """Admit each unknown in turn, if the residual stays straight when it joins the others."""
        move = (1 + np.abs(z0)) * generic_direction(len(z0))
        # Off z0, where an amplitude of zero would hide the unknowns that it multiplies.
        z = system.box.clip(z0 + 1e-3 * move[::-1] * (z0 == 0))
        r = system.probe(z)

        def straight(chosen: Array) -> bool:
            step = system.box.clip(z + chosen * move) - z
            half, whole = system.probe(z + step / 2) - r, system.probe(z + step) - r
            return length(whole - 2 * half) < STRAIGHT * length(whole)

        linear = np.zeros(len(z), dtype=bool)
        for alone in np.eye(len(z), dtype=bool):
            if straight(alone) and straight(linear | alone):
                linear |= alone
        return cls(system, linear)

    def data_size(self, z: Array) -> float:
        """Return ‖r‖ with the linear terms switched off, which leaves the data."""
        return length(self.system.probe(np.where(self.linear, 0.0, z)))

    def project(self, z: Array) -> Array:
        """Return ``z`` in the box, with the best linear unknowns that its others allow."""
        box = self.system.box
        z = box.clip(z)
        if not self.linear.any():
            return z
        # From zero, since a huge old term would cancel the digits of the new one.
        base = box.clip(np.where(self.linear, 0.0, z))
        reach = 1 + np.abs(z)
        steps = np.where(box.upper - base >= base - box.lower, reach, -reach)
        moves = np.diag(box.clip(base + steps) - base)[self.linear]
        r = self.system.probe(base)
        columns = np.array([self.system.probe(base + move) - r for move in moves]).T
        sizes = np.linalg.norm(columns, axis=0)
        if not (np.isfinite(sizes).all() and sizes.any()):
            return z
        sizes[sizes == 0] = 1.0
        best = base + DenseLinearization(columns / sizes, r).step / sizes @ moves
        return best if box.holds(best) else z

    def descend(self, z0: Array, max_iterations: int) -> Run:
        """Take damped steps in the nonlinear unknowns, and solve for the linear ones at each.

        The steps are in w, with z = unit · sinh w, so that they cross decades as well as zero.
        """
        system, free = self.system, ~self.linear
        r0 = system.residual(z0)
        units = natural_units(z0, r0, as_real(system.jacobian(z0, r0, precise=False)))[free]
        points: dict[bytes, Array] = {}

        def residual(w: Array) -> Array:
            z = z0.copy()
            z[free] = units * np.sinh(w)
            points[w.tobytes()] = z = self.project(z)
            return system.residual(z)

        def jacobian(w: Array, r: Array) -> Array:
            return np.asarray(self._reduced_jacobian(points[w.tobytes()], r) * units * np.cosh(w))

        w0, lower, upper = np.arcsinh(
            np.array([z0, system.box.lower, system.box.upper])[:, free] / units
        )
        settings = Settings(
            max_iterations=max_iterations,
            step_tolerance=SEARCH_TOLERANCE,
            max_step=LONGEST_STEP,
            line_search=LINE_SEARCH,
            project=Box(lower, upper).clip,
        )
        if free.any():
            run = iterate(residual, Damping(jacobian), w0, settings, monitor=DAMPED_CRAWL)
        else:
            r = residual(w0)
            run = Run(Status.CONVERGED, [Iterate(w0, length(r), 0.0, False)], r)
        history = [Iterate(z0, length(r0), 0.0, False)]
        for step in run.history:
            z = points[step.x.tobytes()]
            history.append(Iterate(z, step.residual_norm, length(z - history[-1].x), False))
        return Run(run.status, history, run.residual)

    def _reduced_jacobian(self, z: Array, r: Array) -> Array:
        """Return Kaufman's: the part of each nonlinear column that no linear ones make up."""
        jacobian = as_real(self.system.jacobian(z, r, precise=False))
        if not np.isfinite(jacobian).all():
            raise np.linalg.LinAlgError("The Jacobian is not finite.")
        terms, others = jacobian[:, self.linear], jacobian[:, ~self.linear]
        sizes = np.abs(terms).max(axis=0)
        terms = terms / np.where(sizes, sizes, 1.0)
        return np.asarray(others - terms @ np.linalg.lstsq(terms, others, rcond=COLLINEAR)[0])
