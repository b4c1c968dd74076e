"""A boundary value problem as the paper's complex least-squares problem."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fextend._fourier_extension.extension import (
    FourierExtension,
    modes_at,
    modes_on_grid,
    panel_resolution,
)
from fextend._fourier_extension.fft import synthesize
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._symbolic.leaves import Integral, Jet, Leaf, Maximum, PointValue, Scalar, jet_of
from fextend._types import Array

# The dense Jacobian may have this many entries, at 16 bytes each.
MOST_ENTRIES = 2**25
# The degree of the interpolant through which a coefficient is differentiated.
COEFFICIENT_DEGREE = 200
# The step of the test for a complex derivative, and the mismatch that fails it.
TEST_STEP, TEST_TOLERANCE = 1e-6, 1e-4

_REMEDY = "Use fx.solve with no basis."


class LeastSquaresSystem:
    """The residual and Jacobian that `discretize` returns.

    The vector ``c`` holds the 2n + 1 coefficients of each unknown in turn, then the free
    parameters, then any point values and integrals that stand inside an equation. The rows
    are each equation on the grid, divided by √(m + 1), then the conditions.

    Attributes
    ----------
    shape : (int, int)
        The numbers of rows and of entries in ``c``.
    """

    def __init__(self, model: Model, basis: FourierExtension) -> None:
        self._basis, self._model = basis, model
        self._program = program = model.program
        # The program of a complex problem has a real and an imaginary part for everything.
        self._parts = self._model.parts
        self._orders = program.orders[:: self._parts]
        self._count, self.shape = len(self._orders), shape_of(model, basis)
        if math.prod(self.shape) > MOST_ENTRIES:
            raise ValueError(
                f"A Jacobian of shape {self.shape} is past the limit of {MOST_ENTRIES:,} entries. "
                "Use a smaller n and m."
            )
        self._weight = 1 / math.sqrt(basis.m + 1)
        # Integrands are evaluated at Gauss points, which follow the grid in every array of values.
        self._quadrature: Array
        nodes, self._quadrature = _gauss_rule(basis) if program.integrals else np.zeros((2, 0))
        self._at_nodes = modes_at(basis, nodes)
        self._fixed = self._model.constants | self._functions_of_x(np.append(basis.grid, nodes))
        ones = np.ones(basis.size)
        self._modes = modes_on_grid(basis)
        # From an unknown's coefficients to those of a derivative, or to its value at a point.
        self._maps: dict[Leaf, Array] = {}
        for leaf in [*program.pointwise.values.leaves, *program.conditions.values.leaves]:
            if isinstance(leaf, Jet):
                self._maps[leaf] = basis.diff(ones, leaf.order)
            elif isinstance(leaf, PointValue) and isinstance(leaf.of, Jet):
                there = modes_at(basis, np.array([leaf.point]))[0]
                self._maps[leaf] = basis.diff(there, leaf.of.order)
        for leaf in program.point_values:
            if not leaf.is_unknown:
                self._fixed[leaf] = self._functions_of_x(np.array([leaf.point]))[leaf.of][0]
        self._check_analytic()

    def residual(self, c: ArrayLike) -> Array:
        """Return the complex residual r(c)."""
        inputs, equations = self._evaluated(c)
        conditions = self._joined(self._program.conditions.values(inputs))
        return np.concatenate([self._weight * equations.ravel(), conditions])

    def jacobian(self, c: ArrayLike) -> Array:
        """Return the exact complex derivative of r at ``c``."""
        program, points = self._program, self._basis.m + 1
        inputs, modes = self._evaluated(c)[0], np.vstack([self._modes, self._at_nodes])
        pointwise, conditions = (
            np.zeros((rows.count // self._parts, length, self.shape[1]), dtype=complex)
            for rows, length in [(program.pointwise, len(modes)), (program.conditions, 1)]
        )
        for rows, blocks in [(program.pointwise, pointwise), (program.conditions, conditions)]:
            for (row, leaf), partial in zip(rows.pattern, rows.partials(inputs), strict=True):
                if isinstance(leaf, Integral):
                    integrand = pointwise[self._count + program.integrals.index(leaf), points:]
                    blocks[row] += partial * (self._quadrature @ integrand)
                    continue
                columns, is_imaginary = self._place(leaf)
                if is_imaginary:  # An analytic function's derivative is that along the reals.
                    continue
                block = 1j ** (row % self._parts) * np.reshape(partial, (-1, 1))
                block = block * self._maps.get(leaf, 1.0)
                blocks[row // self._parts, :, columns] += (
                    block * modes if isinstance(leaf, Jet) else block
                )
        equations = self._weight * pointwise[: self._count, :points]
        return np.concatenate([*equations, conditions[:, 0]])

    def _evaluated(self, c: ArrayLike) -> tuple[dict[Leaf, Any], Array]:
        """Return the inputs of the rows, integrals included, and the equations on the grid."""
        inputs, points = self._inputs(c), self._basis.m + 1
        ones = np.ones(points + len(self._quadrature), dtype=complex)
        rows = np.array(
            [ones * row for row in self._joined(self._program.pointwise.values(inputs))]
        )
        integrals = rows[self._count :, points:] @ self._quadrature
        inputs.update(zip(self._program.integrals, integrals, strict=True))
        return inputs, rows[: self._count, :points]

    def _row_weights(self, jacobian: Array) -> Array:
        """Return the weights that give each equation and each condition a size of 1."""
        squares, points = (
            np.abs(np.nan_to_num(jacobian, posinf=0, neginf=0)) ** 2,
            self._basis.m + 1,
        )
        equations = squares[: self._count * points].reshape(self._count, points, -1).sum(axis=1)
        conditions = squares[self._count * points :].max(axis=1, initial=0)
        sizes = np.sqrt(np.append(equations.max(axis=1).repeat(points), conditions))
        return np.asarray(1 / np.where(sizes > 0, sizes, 1.0))

    def _singular_points(self) -> Array:
        """Return the grid points at which an equation is not finite, though it is at most."""
        with np.errstate(all="ignore"):
            rows = self.residual(self._trial()[0])[: self._count * (self._basis.m + 1)]
        is_singular = ~np.isfinite(rows.reshape(self._count, -1)).all(axis=0)
        return np.asarray(self._basis.grid[is_singular & (is_singular.mean() < 0.5)])

    def _functions_of_x(self, x: Array) -> dict[Leaf, Any]:
        start, end = np.reshape(self._basis.domain, (2, 1, 1))
        inputs = self._model.functions_of_x(x[None], start, end, COEFFICIENT_DEGREE)
        return {leaf: values[0] for leaf, values in inputs.items()}

    def _place(self, leaf: Leaf) -> tuple[slice, int]:
        """Return the entries of c that a leaf depends on, and whether it is an imaginary part."""
        size = self._basis.size
        if isinstance(leaf, Scalar):
            index, part = divmod(leaf.number, self._parts)
            return slice(self._count * size + index, self._count * size + index + 1), part
        jet = jet_of(leaf)
        assert jet is not None
        index, part = divmod(jet.unknown, self._parts)
        return slice(index * size, (index + 1) * size), part

    def _inputs(self, c: ArrayLike) -> dict[Leaf, Any]:
        vector = np.asarray(c, dtype=complex)
        if vector.shape != self.shape[1:]:
            raise ValueError(
                f"c must have {self.shape[1]} entries: {self._basis.size} for each unknown, then "
                f"one for each free parameter. It has shape {vector.shape}."
            )
        inputs = self._fixed.copy()
        for leaf in [*self._maps, *map(Scalar, range(self._program.scalars))]:
            columns, is_imaginary = self._place(leaf)
            terms = vector[columns] * self._maps.get(leaf, 1.0)
            if isinstance(leaf, Jet):
                value = np.append(
                    synthesize(terms, self._basis.m, self._basis.extension), self._at_nodes @ terms
                )
            else:
                value = terms.sum()
            if self._model.is_complex:
                value = value.imag if is_imaginary else value.real
            inputs[leaf] = value
        return inputs

    def _joined(self, rows: list[Any]) -> list[Any]:
        if not self._model.is_complex:
            return rows
        return [real + 1j * imag for real, imag in zip(rows[::2], rows[1::2], strict=True)]

    def _trial(self) -> tuple[Array, Array]:
        """Return the coefficients of complex functions near a constant, and a way to move them."""
        size = self._basis.size
        move = np.ones(self.shape[1], dtype=complex)
        slow_waves = np.abs(np.arange(size) - self._basis.n) <= 1
        move[: self._count * size] = np.tile(slow_waves * np.exp(1j * np.arange(size)), self._count)
        c = 0.02 * move
        c[self._basis.n : self._count * size : size] += 0.6
        return c, move

    def _check_analytic(self) -> None:
        """Refuse a residual with no complex derivative."""
        c, move = self._trial()
        refusal = (
            "A FourierExtension makes the unknowns complex, so the equations and conditions must "
            f"be analytic in them: no abs, sign, conj, maximum or where of them. {_REMEDY}"
        )
        try:
            with np.errstate(all="ignore"):
                step = 1j * TEST_STEP * move
                seen = (self.residual(c + step) - self.residual(c - step)) / 2
                claimed = self.jacobian(c) @ step
                allowed = TEST_TOLERANCE * (np.abs(seen) + TEST_STEP * np.abs(self.residual(c)))
                allowed += TEST_TOLERANCE * np.median(np.abs(seen))
        except TypeError as error:
            raise ValueError(refusal) from error
        if (np.abs(seen - claimed) > allowed).any():
            raise ValueError(refusal)


def _gauss_rule(basis: FourierExtension) -> tuple[Array, Array]:
    """Return nodes and weights that integrate the product of two functions of the basis."""
    nodes, weights = special.roots_legendre(2 * panel_resolution(basis) + 24)
    start, end = basis.domain
    return start + (end - start) * (nodes + 1) / 2, (end - start) * weights / 2


def shape_of(model: Model, basis: FourierExtension) -> tuple[int, int]:
    """Return the numbers of rows and of coefficients."""
    parts, program = model.parts, model.program
    count = len(program.orders) // parts
    return (
        count * (basis.m + 1) + program.conditions.count // parts,
        count * basis.size + program.scalars // parts,
    )


def check_basis(model: Model, basis: Any) -> None:
    """Refuse a problem that one Fourier extension cannot hold."""
    problem, program = model.problem, model.program
    if not isinstance(basis, FourierExtension):
        raise TypeError(f"basis must be a FourierExtension, not {type(basis).__name__}.")
    if not np.isfinite(problem.domain).all():
        raise ValueError(
            f"A FourierExtension has an equispaced grid, which cannot cover the infinite domain "
            f"{problem.domain}. {_REMEDY}"
        )
    if basis.domain != problem.domain:
        raise ValueError(
            f"The basis is on {basis.domain} but the problem is on {problem.domain}. Give "
            f"FourierExtension the same finite domain, with domain={problem.domain}."
        )
    if problem.breakpoints or program.lifted:
        raise ValueError(
            f"A FourierExtension is one smooth series, so no breakpoints or interfaces. {_REMEDY}"
        )
    if program.operators:
        raise ValueError(
            f"A FourierExtension takes no integrals that depend on {problem.variable}. {_REMEDY}"
        )
    if any(isinstance(leaf, Maximum) for leaf in program.integrals):
        raise ValueError(f"A FourierExtension takes no max or min. {_REMEDY}")
    if model.is_complex and (program.integrals or program.inner_values):
        raise ValueError(
            "In a complex problem a FourierExtension takes no integrals, and no point values "
            f"inside an equation. {_REMEDY} Or write each as one more unknown."
        )


def discretize(problem: BVP, basis: FourierExtension) -> LeastSquaresSystem:
    """Return the complex least-squares problem of collocating ``problem`` on ``basis``.

    This is the form in Bloor Riley, Webb and Baker's paper, for study; `solve` searches it
    if it is given ``basis``. Its Jacobian is rank deficient, and its minima include complex
    solutions of a real problem. Search it with ``core_solvers.find_minima`` and
    ``norm=basis.norm``.

    Parameters
    ----------
    problem : BVP
        Analytic in its unknowns, with no breakpoints and no integral operators.
    basis : FourierExtension
        On the problem's domain.

    Returns
    -------
    LeastSquaresSystem
        With ``residual(c)``, ``jacobian(c)`` and ``shape``.
    """
    check_problem(problem)
    model = Model(problem)
    check_basis(model, basis)
    return LeastSquaresSystem(model, basis)
