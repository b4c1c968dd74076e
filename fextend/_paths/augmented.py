"""The extended system with rows that keep it to folds, branch points or Hopf points.

It is *minimally augmented*. With T the linearisation on exp(iωt), which is the Jacobian if ω = 0,

    [T  b] [v]   [0]
    [c* 0] [g] = [1]

is regular where T has one null vector, and the test function g vanishes where T is singular. A
branch point has a second test, which vanishes where the parameter's column is in the range of T.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import factorize
from fextend._discrete.mesh import Mesh
from fextend._paths.extended import (
    DIFFERENCE,
    ExtendedSystem,
    StepFailure,
    generic,
    last_axis,
    length,
    solved_for_row,
    unit,
)
from fextend._paths.family import SAME_POINT, Kind, Point
from fextend._paths.meshes import mesh_for, richer_mesh, working_mesh
from fextend._paths.switched import SwitchedSystem
from fextend._refine.sides import violation
from fextend._types import Array

# Up to this many columns, dense matrices are quicker than sparse ones.
MOST_DENSE = 250


def system_near(point: Point, mesh: Mesh | None = None) -> ExtendedSystem:
    """Return the system whose solutions are the family's paths, by default on a point's mesh."""
    cls: type[ExtendedSystem] = AugmentedSystem
    if point.family.kind is Kind.REGULAR:
        cls = SwitchedSystem if point.model.program.switching else ExtendedSystem
    return cls(point, working_mesh(point) if mesh is None else mesh)


class AugmentedSystem(ExtendedSystem):
    """Solves for the extras too: another parameter on a locus, and a Hopf point's frequency."""

    def __init__(self, point: Point, mesh: Mesh) -> None:
        super().__init__(point, mesh)
        y = self.place(point)
        self._has_two_tests = self.family.kind in (Kind.BRANCH_POINT, Kind.HOPF)
        self._last: tuple[Array, _Bordered] | None = None  # A residual's, for the Jacobian there.
        # The directions in which the problem's own rows do not change, to first order.
        count = len(y) - self.size + (self.family.kind is Kind.BRANCH_POINT)
        self._free = np.array([generic(len(y), k) for k in range(count)])
        plain = self._unaugmented(y)
        for _ in range(2):
            self._free = self._free_directions(plain)
        # The best b is the left null vector: the part of a change in Tv that T cannot undo.
        self._c = generic(self.size)
        self._b = generic(len(plain.times(y)))
        for _ in range(2):
            bordered = self._bordered(y)
            self._c = unit(bordered.v)
            changes = [self._product(y + DIFFERENCE**0.5 * d, self._c) for d in self._free]
            changes = [change - self._product(y, self._c) for change in changes]
            self._b = unit(max(map(bordered.unexplained, changes), key=length))

    def residual(self, y: Array) -> Array:
        """Return the problem's rows and then the tests."""
        rows = super().residual(y)
        try:
            bordered = self._bordered(y)
            self._last = y, bordered
            return np.append(rows, self._tests(y, bordered, self._second_vector(y, bordered)))
        except StepFailure:
            return np.full(len(rows) + 1 + self._has_two_tests, np.nan)

    def jacobian(self, y: Array, rough: bool = False) -> Jacobian:
        """Return a derivative that gives the true tangent and the true Newton step.

        Both lie among the free directions and the problem's own Newton step. So the tests need be
        differenced only along those, and no second derivative of the equations is needed.
        """
        bordered = self._last[1] if self._last and self._last[0] is y else self._bordered(y)
        plain = self._unaugmented(y)
        directions = self._free_directions(plain)
        if rough:
            r = np.append(super().residual(y), np.zeros(len(directions)))
            step = factorize(plain.bordered(directions), r).step
            directions = np.linalg.qr(np.vstack([directions, step]).T)[0].T
        second = self._second_vector(y, bordered)
        # The second test is itself a difference, and so has fewer digits to spare.
        h = DIFFERENCE if second is None else DIFFERENCE**0.7
        rises = [
            self._tests(y + h * d, bordered, second) - self._tests(y - h * d, bordered, second)
            for d in directions
        ]
        return plain.bordered(np.transpose(rises) @ directions / (2 * h))

    def correct(self, start: Array, normal: Array | None, last_step: float = DIFFERENCE) -> Array:
        """Return the solution on the plane through ``start``, or else with the parameter held."""
        return super().correct(start, last_axis(start) if normal is None else normal, last_step)

    def verified(self, y: Array, normal: Array) -> Point | None:
        """Solve on ever better meshes, until a richer one confirms the answer."""
        family, system, best = self.family, self, None
        try:
            while True:
                y = system.correct(y, normal)
                if system.mesh.switches is not None:  # Its sides are held, and must stay true.
                    held = system.held(y)
                    if violation(held.collocation, y[: system.size] * held.units) > family.accuracy:
                        raise StepFailure
                coarse, heading = system.point(y), system.direction(normal)
                richer = system.on(coarse, richer_mesh(coarse, coarse.find.mesh))
                finer = richer.correct(richer.place(coarse), richer.vector(heading))
                fine = richer.point(finer)
                point = system.point(y, against=fine)
                if family.accuracy < point.find.error < SAME_POINT:
                    # Near a cusp the corrector is slow, and a finer mesh would not cure that.
                    y = system.correct(y, normal, SAME_POINT**1.5)
                    point = system.point(y, against=fine)
                if best is not None and not point.find.error < best.find.error / 2:
                    return min(best, point, key=lambda each: each.find.error)
                best, mode = point, richer.held(finer).state(richer._c.real + richer._c.imag)
                if point.find.error <= family.accuracy:
                    return point
                if (mesh := mesh_for(fine, mode, coarse.find.mesh)) is None:
                    return point
                system = system.on(fine, mesh)
                y, normal = system.place(fine), system.vector(heading)
        except StepFailure:
            return best

    def verified_at(self, y: Array, value: float) -> Point | None:
        """Return the verified solution near y, with the parameter held at a value near its own."""
        point = self.verified(np.append(y[:-1], self.level(value)), last_axis(y))
        return point and replace(point, value=value)

    def _unaugmented(self, y: Array) -> Jacobian:
        jacobian = self.held(y).jacobian(y[: self.size])
        for column in range(self.size - len(y), 0):
            jacobian = jacobian.with_column(self.slope(y, column))
        return jacobian

    def _free_directions(self, plain: Jacobian) -> Array:
        bordered, (count, size) = plain.bordered(self._free), self._free.shape
        steps = [solved_for_row(bordered, size, row).step for row in range(-count, 0)]
        return np.linalg.qr(np.transpose(steps))[0].T

    def _terms(self, y: Array) -> list[tuple[complex, Jacobian]]:
        """Return T as a sum of multiples of real matrices."""
        return self.family.critical_terms(self.held(y), y[: self.size], self.numbers(y)[-2])

    def _product(self, y: Array, v: Array) -> Array:
        parts = [(1.0, v)] if np.isrealobj(v) else [(1.0, v.real), (1j, v.imag)]
        products = [a * b * term.times(u) for a, term in self._terms(y) for b, u in parts]
        return np.asarray(sum(products))

    def _bordered(self, y: Array) -> "_Bordered":
        is_small = self.size <= MOST_DENSE
        terms = [a * (term.dense() if is_small else term.matrix()) for a, term in self._terms(y)]
        return _Bordered(sum(terms[1:], terms[0]), self._b, self._c)

    def _second_vector(self, y: Array, bordered: "_Bordered") -> Array | None:
        """At a branch point, return how the solution follows the other parameter."""
        if self.family.kind is not Kind.BRANCH_POINT:
            return None
        return bordered.solution(-self.slope(y, -2))

    def _tests(self, y: Array, bordered: "_Bordered", second: Array | None) -> Array:
        """Return the tests: exactly where the matrix was bordered, and nearby to first order."""
        g = np.vdot(bordered.w, self._product(y, bordered.v))
        if second is not None:
            return np.array([g, bordered.w.dot(self._product(y, second) + self.slope(y, -2))])
        return np.array([g.real, g.imag] if self.family.kind is Kind.HOPF else [g])


class _Bordered:
    """Least squares with M = [T b; c* 0], through the square matrix [αI M; M* 0].

    ``v`` is the right null vector, and ``w`` the left one.
    """

    def __init__(self, matrix: Any, b: Array, c: Array) -> None:
        self._rows, columns = matrix.shape
        if isinstance(matrix, np.ndarray):
            m = np.block([[matrix, b[:, None]], [c.conj(), 0]])
            square = np.diag(np.repeat([DIFFERENCE, 0], m.shape)).astype(m.dtype)
            square[: len(m), len(m) :], square[len(m) :, : len(m)] = m, m.conj().T
            factor = linalg.lapack.get_lapack_funcs("getrf", [square])(square)[:2]
            self._solve = partial(linalg.lu_solve, factor, check_finite=False)
        else:
            from scipy import sparse  # Slow to import, and seldom needed.
            from scipy.sparse.linalg import splu

            m = sparse.block_array([[matrix, b[:, None]], [c.conj()[None], None]])
            corner = DIFFERENCE * sparse.eye_array(m.shape[0])
            try:
                self._solve = splu(
                    sparse.block_array([[corner, m], [m.conj().T, None]], format="csc")
                ).solve
            except RuntimeError:
                raise StepFailure from None
        self._zeros = np.zeros(self._rows + columns + 2, m.dtype)
        self.v = self._solved(self._rows, 1.0)[self._rows + 1 : -1]
        self.w = self._solved(-1, 1.0)[: self._rows]
        if not np.isfinite(self.v).all():
            raise StepFailure

    def solution(self, right: Array) -> Array:
        """Return the x orthogonal to c for which Tx is ``right``, but for a multiple of b."""
        return self._solved(slice(self._rows), right)[self._rows + 1 : -1]

    def unexplained(self, right: Array) -> Array:
        """Return the part of a vector that is outside the range of T."""
        both = self._solved(slice(self._rows), right)
        return np.asarray(DIFFERENCE * both[: self._rows] + both[-1] * self.w / length(self.w) ** 2)

    def _solved(self, rows: int | slice, values: Any) -> Array:
        right = self._zeros.copy()
        right[rows] = values
        return np.asarray(self._solve(right))
