"""The extended system with rows that keep it to folds, branch points or Hopf points.

It is *minimally augmented*. With T the linearisation on exp(iωt), which is the Jacobian if ω = 0,

    [T  b] [v]   [0]
    [c* 0] [g] = [1]

is regular where T has one null vector, and the test function g vanishes where T is singular. A
branch point has a second test, which vanishes where the parameter's column is in the range of T.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from fextend._discrete.jacobian import Jacobian
from fextend._discrete.linear import FIRM, factorize_quickly
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._paths.extended import (
    DIFFERENCE,
    Direction,
    ExtendedSystem,
    StepFailure,
    generic,
    last_axis,
    length,
    orthonormal,
    solved_for_row,
    unit,
)
from fextend._paths.family import Kind, Point
from fextend._paths.meshes import working_mesh
from fextend._paths.planes import PlaneSystem
from fextend._paths.switched import SwitchedSystem
from fextend._types import Array

# Up to this many columns, dense matrices are quicker than sparse ones.
MOST_DENSE = 400
# A linearisation serves within this distance, which Newton's last step does not leave.
NEARBY = 2 * DIFFERENCE

# T, as a sum of multiples of real matrices.
Terms = list[tuple[complex, Jacobian]]
Solver = Callable[[Array], Array]


def system_near(point: Point, mesh: Mesh | None = None) -> ExtendedSystem:
    """Return the system whose solutions are the family's paths, by default on a point's mesh."""
    cls: type[ExtendedSystem] = AugmentedSystem
    if point.family.kind is Kind.REGULAR:
        cls = PlaneSystem if point.family.may_stand_still else ExtendedSystem
        cls = SwitchedSystem if point.model.program.switching else cls
    return cls(point, working_mesh(point) if mesh is None else mesh)


class AugmentedSystem(PlaneSystem):
    """Solves for the extras too: another parameter on a locus, and a Hopf point's frequency."""

    def __init__(self, point: Point, mesh: Mesh) -> None:
        super().__init__(point, mesh)
        y = self.place(point)
        self._has_two_tests = self.family.kind in (Kind.BRANCH_POINT, Kind.HOPF)
        self._last: tuple[Array, _Bordered] | None = None
        self._at: tuple[Array, Terms] | None = None
        self._rough: tuple[Array, Jacobian] | None = None
        # The directions in which the problem's own rows do not change, to first order.
        count = len(y) - self.size + (self.family.kind is Kind.BRANCH_POINT)
        self._free = np.array([generic(len(y), k) for k in range(count)])
        plain = self._unaugmented(y)
        self._free = self._free_directions(plain)
        # The best b is the left null vector: the part of a change in Tv that T cannot undo.
        self._c, self._b = generic(self.size), generic(len(plain.times(y)))
        bordered = _Bordered(self._terms(y), self._b, self._c)
        self._c = unit(bordered.v)
        own = _product(self._terms(y), self._c)
        changes = [
            _product(self._terms(y + DIFFERENCE**0.5 * d), self._c) - own for d in self._free
        ]
        self._b = unit(max(map(bordered.unexplained, changes), key=length))

    def residual(self, y: Array) -> Array:
        """Return the problem's rows and then the tests."""
        rows = super().residual(y)
        try:
            return np.append(rows, self._tests(y, self._bordered(y)))
        except StepFailure:
            return np.full(len(rows) + 1 + self._has_two_tests, np.nan)

    def jacobian(self, y: Array, rough: bool = False) -> Jacobian:
        """Return the derivative. A ``rough`` one has one-sided differences, and serves nearby."""
        if rough and self._rough and length(y - self._rough[0]) < NEARBY:
            return self._rough[1]
        bordered, plain = self._bordered(y, rough), self._unaugmented(y)
        is_steady = self.family.kind in (Kind.FOLD, Kind.BRANCH_POINT)
        rows = (self._gradients if is_steady else self._slopes)(y, bordered, plain, rough)
        self._rough = y, plain.bordered(rows)
        return self._rough[1]

    def _gradients(self, y: Array, bordered: "_Bordered", plain: Jacobian, rough: bool) -> Array:
        """A test w·F'(y)d has the gradient w·F''(y)[d, ·], which is one difference along d."""

        def row(y: Array) -> Array:
            return self._unaugmented(y).transposed_times(bordered.w)

        own = plain.transposed_times(bordered.w) if rough else None
        return np.array([_difference(row, y, d, own) for d in self._tested(y, bordered)])

    def _slopes(self, y: Array, bordered: "_Bordered", plain: Jacobian, rough: bool) -> Array:
        """Return rows that give the true tangent and, if ``rough``, the true Newton step.

        Both lie among the free directions and the problem's own Newton step. So the tests need be
        differenced only along those.
        """
        tests = partial(self._tests, bordered=bordered)
        if rough:
            r = np.append(super().residual(y), np.zeros(len(self._free)))
            factor = factorize_quickly(plain.bordered(self._free), r)
            directions = orthonormal([*map(factor.solve_normal, self._free), factor.step])
        else:
            directions = self._free_directions(plain)
        own = tests(y) if rough else None
        slopes = np.transpose([_difference(tests, y, d, own) for d in directions])
        return np.asarray(slopes @ directions)

    def correct(self, start: Array, normal: Array | None, last_step: float = DIFFERENCE) -> Array:
        """Return the solution on the plane through ``start``, or else with the parameter held."""
        return super().correct(start, last_axis(start) if normal is None else normal, last_step)

    def verified(self, y: Array, normal: Array) -> Point | None:
        """Return the verified solution on the plane through y."""
        return self._on_plane(y, normal)

    def _mode(self, y: Array, heading: Direction) -> State:
        null = self._bordered(y).v
        return self.held(y).state(null.real + null.imag)

    def verified_at(self, y: Array, value: float) -> Point | None:
        """Return the verified solution near y, with the parameter held at a value near its own."""
        point = self.verified(np.append(y[:-1], self.level(value)), last_axis(y))
        return point and replace(point, value=value)

    def _unaugmented(self, y: Array) -> Jacobian:
        held, z = self.split(y)
        jacobian = held.jacobian(z)
        for column in range(self.size - len(y), 0):
            jacobian = jacobian.with_column(self.slope(y, column))
        return jacobian

    def _free_directions(self, plain: Jacobian) -> Array:
        bordered, (count, size) = plain.bordered(self._free), self._free.shape
        steps = [solved_for_row(bordered, size, row).step for row in range(-count, 0)]
        return orthonormal(steps)

    def _terms(self, y: Array) -> Terms:
        held, z = self.split(y)
        if self._at is None or self._at[0] is not z:
            self._at = z, self.family.critical_terms(held, z, self.numbers(y)[-2])
        return self._at[1]

    def _bordered(self, y: Array, rough: bool = True) -> "_Bordered":
        """Null vectors from nearby give the tests to second order in the distance."""
        if self._last is None or length(y - self._last[0]) > NEARBY * rough:
            self._last = y, _Bordered(self._terms(y), self._b, self._c)
        return self._last[1]

    def _tested(self, y: Array, bordered: "_Bordered") -> list[Array]:
        """Return the null vector, and at a branch point that which moves the other parameter."""
        null = np.append(bordered.v, [0.0, 0.0])
        if self.family.kind is Kind.FOLD:
            return [null]
        return [null, np.append(bordered.solution(-self.slope(y, -2)), [1.0, 0.0])]

    def _tests(self, y: Array, bordered: "_Bordered") -> Array:
        """Return the tests: exactly where the matrix was bordered, and nearby to first order."""
        terms = self._terms(y)
        g = np.vdot(bordered.w, _product(terms, bordered.v))
        if self.family.kind is not Kind.BRANCH_POINT:
            return np.array([g.real, g.imag] if self.family.kind is Kind.HOPF else [g])
        slope = self.slope(y, -2)
        return np.array([g, bordered.w.dot(_product(terms, bordered.solution(-slope)) + slope)])


def _difference(function: Callable[[Array], Array], y: Array, d: Array, own: Array | None) -> Array:
    """Return the derivative along d: one-sided if the value at y is given, and else central."""
    h = DIFFERENCE / length(d)
    behind, span = (function(y - h * d), 2 * h) if own is None else (own, h)
    return np.asarray((function(y + h * d) - behind) / span)


def _product(terms: Terms, v: Array) -> Array:
    parts = [(1.0, v)] if np.isrealobj(v) else [(1.0, v.real), (1j, v.imag)]
    return np.asarray(sum(a * b * term.times(u) for a, term in terms for b, u in parts))


class _Bordered:
    """Least squares with M = [T b; c* 0]. ``v`` is the right null vector, and ``w`` the left one.

    The normal equations serve, since the error of w*Tv is the product of those of v and w.
    """

    _m: Any

    def __init__(self, terms: Terms, b: Array, c: Array) -> None:
        dense = _dense(terms, b, c) if len(c) <= MOST_DENSE else None
        self._m, self._solve_normal = dense or _sparse(terms, b, c)
        self.v = self._solve_normal(np.append(c, 0))[:-1]
        self.w = (self._m @ self._solve_normal(np.append(0 * c, 1)))[:-1]
        if not np.isfinite(self.v).all():
            raise StepFailure

    def solution(self, right: Array) -> Array:
        """Return the x orthogonal to c for which Tx is ``right``, but for a multiple of b."""
        return self._fitted(right)[:-1]

    def unexplained(self, right: Array) -> Array:
        """Return the part of a vector that is outside the range of T."""
        x = self._fitted(right)
        return np.asarray(right - (self._m @ x)[:-1] + x[-1] * self.w / length(self.w) ** 2)

    def _fitted(self, right: Array) -> Array:
        return self._solve_normal((np.append(right, 0).conj() @ self._m).conj())


def _dense(terms: Terms, b: Array, c: Array) -> tuple[Array, Solver] | None:
    """Return M and the solver of M*M by Cholesky's method, unless that is too ill-conditioned."""
    m = np.zeros((len(b) + 1, len(c) + 1), np.result_type(*(a for a, _ in terms), b, c), "F")
    m[:-1, -1], m[-1, :-1] = b, c.conj()
    for a, term in terms:
        m[:-1, :-1] += a * term.dense()
    gram = linalg.get_blas_funcs("herk" if np.iscomplexobj(m) else "syrk", [m])(1.0, m, trans=2)
    potrf, potrs = linalg.get_lapack_funcs(("potrf", "potrs"), [gram])
    factor, failed = potrf(gram, overwrite_a=True)
    if failed or not np.abs(factor.diagonal()).min() > FIRM:
        return None
    return m, lambda vector: potrs(factor, vector)[0]


def _sparse(terms: Terms, b: Array, c: Array) -> tuple[Any, Solver]:
    """Return M and the solver of M*M, through the square matrix [αI M; M* 0]."""
    from scipy import sparse  # Slow to import, and seldom needed.
    from scipy.sparse.linalg import splu

    parts = [a * term.matrix() for a, term in terms]
    blocks = [[sum(parts[1:], parts[0]), b[:, None]], [c.conj()[None], None]]
    m = sparse.block_array(blocks, format="csr")
    corner, zeros = DIFFERENCE * sparse.eye_array(len(b) + 1), np.zeros(len(b) + 1, m.dtype)
    try:
        solve = splu(sparse.block_array([[corner, m], [m.conj().T, None]], format="csc")).solve
    except RuntimeError:
        raise StepFailure from None
    return m, lambda vector: solve(np.append(zeros, -vector / DIFFERENCE))[len(zeros) :]
