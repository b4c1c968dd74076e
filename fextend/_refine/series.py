"""The paper's discretisation: one complex Fourier extension on an equispaced grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

import core_solvers as cs
from fextend._clock import COMPLEX_QR, Deadline, checkpoint, checkpoint_before
from fextend._discrete.collocation import Collocation
from fextend._discrete.complex_system import LeastSquaresSystem, shape_of
from fextend._discrete.mesh import PANEL_RESOLUTION, one_panel
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._fourier_extension.extension import (
    FourierExtension,
    chebyshev_series,
    panel_resolution,
    smooth_fit,
)
from fextend._refine.outcome import Expansion, Find, Miss
from fextend._refine.refine import Refiner
from fextend._refine.settle import QUADRATIC
from fextend._refine.tolerances import ASTRAY, MOST_STEPS
from fextend._refine.verify import largest_residual
from fextend._results.piecewise import Piecewise
from fextend._results.solutions import StopReason
from fextend._statement.model import Model
from fextend._types import Array

# The solution that checks a series is this much more accurate than was asked, so that the error
# which is reported is the series' own.
SHARPER = 1e-2
# A dense step cannot be interrupted, and takes about a second with this many entries.
MOST_ENTRIES = 2**21 + 2**13


@dataclass(frozen=True)
class Series:
    """Solves for the 2n + 1 complex coefficients of each unknown, by deflated Gauss–Newton.

    The same start is also refined on panels, which share neither basis nor grid with the series.
    That rejects a start that leads nowhere, and the distance between the two is the error.
    """

    model: Model
    tol: float
    deadline: Deadline
    basis: FourierExtension
    method: str = "good"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "system"}

    @cached_property
    def system(self) -> LeastSquaresSystem:
        """The oversampled residual and its Jacobian."""
        return LeastSquaresSystem(self.model, self.basis)

    def check(self) -> None:
        """Refuse a basis that is too large, and coefficients that its grid cannot sample."""
        entries = math.prod(shape_of(self.model, self.basis))
        if entries > MOST_ENTRIES:
            raise ValueError(
                f"This basis needs a Jacobian of {entries:,} complex entries, past the limit of "
                f"{MOST_ENTRIES:,}. Use a smaller n and m, or leave basis out."
            )
        if len(points := self.system._singular_points()):
            raise ValueError(
                f"The equation is not finite at {self.model.problem.variable} = {points[0]:g}, "
                "which is on the basis's equispaced grid. Multiply it through by what vanishes "
                "there, or leave basis out."
            )

    @property
    def remedy(self) -> str | None:
        return "Give the basis a larger n and m, or leave it out."

    def refine(
        self,
        collocation: Collocation,
        c: Array,
        typical: Array | None = None,
        known: Sequence[Find] = (),
    ) -> Find | Miss:
        refiner = Refiner(self.model, SHARPER * self.tol, self.deadline, typical)
        check = refiner.from_coefficients(collocation, c)
        if isinstance(check, Miss):
            return check
        if (same := next((find for find in known if find.is_same(check)), None)) is not None:
            return replace(check, expansion=same.expansion)
        with self.deadline.enforced():
            find, _ = self._solve(check, [collocation.space.state(c), check.state], known)
        return replace(check, expansion=find.expansion, history=find.history)

    def reported(self, finds: Sequence[Find]) -> tuple[list[Find], StopReason | None]:
        return [
            self._measured(find, find.expansion)
            if find.expansion
            else self._solve(find, [find.state])[0]
            for find in finds
        ], None

    def at_resolution(self, find: Find, n: int) -> tuple[Find, bool]:
        return replace(self, basis=self._basis_at(n))._solve(find, [find.state])

    def is_affordable(self, find: Find, n: int) -> bool:
        return math.prod(shape_of(self.model, self._basis_at(n))) <= MOST_ENTRIES

    def _basis_at(self, n: int) -> FourierExtension:
        """The grid keeps its number of points for each mode."""
        return replace(self.basis, n=n, m=math.ceil(n * self.basis.m / self.basis.n))

    def _solve(
        self, check: Find, starts: list[State], known: Sequence[Find] = ()
    ) -> tuple[Find, bool]:
        """Return the series that stands for ``check`` and True, or else a fit to it and False."""
        deflated = [find.expansion.vector for find in known if find.expansion]
        finds = []
        for start in starts:
            c, history = self._iterate(self._fitted(start), self._joined(check.sizes), deflated)
            finds.append(replace(self._measured(check, self._expansion(c)), history=history))
            if finds[-1].error <= self.tol:
                break
            deflated = []  # A close neighbour may have kept the run from arriving.
        best = min(finds, key=lambda find: find.error)
        if best.error < ASTRAY or self.model.program.is_linear:
            return best, True
        return self._measured(check, self._expansion(self._fitted(check.state))), False

    def _iterate(
        self, start: Array, sizes: Array, known: list[Array]
    ) -> tuple[Array, tuple[float, ...]]:
        """Return where a deflated run from ``start`` ends, and its residuals."""
        system, count = self.system, len(self.system._orders)
        # The Jacobian is rank deficient, and each step is the shortest. In these units that is the
        # smoothest, and the highest modes do not drown the rest in rounding error.
        roughness = 1.0 + np.abs(np.arange(-self.basis.n, self.basis.n + 1))
        decay = [roughness**-order for order in system._orders]
        units = np.concatenate([*(sizes[:count, None] * decay), sizes[count:]])
        weights = system._row_weights(system.jacobian(start) * units)
        to_grid = [system._modes * each / math.sqrt(self.basis.m + 1) for each in decay]
        fe_norm = linalg.block_diag(*to_grid, np.eye(len(sizes) - count))

        def has_arrived(history: list[cs.Iterate]) -> bool:
            checkpoint()
            before, now = history[-2:]
            step = float(np.linalg.norm(fe_norm @ (now.x - before.x)))
            return step < QUADRATIC.step_tolerance and not now.deflated

        def linearize(z: Array, r: Array) -> cs.Linearization:
            checkpoint_before(COMPLEX_QR, (len(r), len(z)))
            return cs.DenseLinearization(weights[:, None] * system.jacobian(z * units) * units, r)

        run = cs.iterate(
            lambda z: weights * system.residual(z * units),
            linearize,
            start / units,
            cs.Settings(method=self.method, max_iterations=MOST_STEPS),
            cs.Deflation(np.array(known) / units, norm=fe_norm) if known else None,
            has_arrived,
        )
        return run.x * units, tuple(point.residual_norm for point in run.history)

    def _joined(self, per_variable: Array) -> Array:
        """Return one number for each of the user's variables. Complex parts share theirs."""
        return per_variable[:: self.model.parts]

    def _fitted(self, state: State) -> Array:
        values = self.model.joined_parts(state.functions(self.basis.grid))
        return np.concatenate(
            [*smooth_fit(self.basis, values), self.model.joined_parts(state.scalars)]
        )

    def _expansion(self, c: Array) -> Expansion:
        rows, free = np.split(c, [len(self.system._orders) * self.basis.size])
        rows = rows.reshape(-1, self.basis.size)
        if not self.model.is_complex:  # What is imaginary is rounding error.
            rows, free = (rows + rows[:, ::-1].conj()) / 2, free.real
        return Expansion(self.basis, rows, free)

    def _measured(self, check: Find, expansion: Expansion) -> Find:
        """Return a series as a find, with its distance from ``check`` as its error."""
        model, (start, end) = self.model, self.basis.domain
        n = max(self.basis.n, panel_resolution(self.basis), PANEL_RESOLUTION)
        mesh = one_panel(start, end, n, check.mesh.centre)
        series = chebyshev_series(self.basis, expansion.coefficients)[:, None]
        series = model.real_parts(series if model.is_complex else series.real)
        state = State(Piecewise(mesh.edges, series), model.real_parts(expansion.free))
        collocation = Collocation(model, mesh)
        # The error is largest between the last grid points, and in the layers of the solution.
        s = np.cos(np.linspace(0, np.pi, 8 * series.shape[2]))
        x = np.append(mesh.points(s), check.mesh.nodes)
        errors = collocation.magnitudes(
            (state.functions(x) - check.state.functions(x))[:, None],
            state.scalars - check.state.scalars,
        )
        system, z = System.around(collocation, collocation.space.transfer(state), check.sizes)
        return replace(
            check,
            state=state,
            mesh=mesh,
            errors=np.nan_to_num(errors, nan=np.inf) + check.errors,
            residual=largest_residual(system, z)[0],
            expansion=expansion,
        )
