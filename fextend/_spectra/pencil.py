"""The linearisation on a mesh, as a matrix polynomial P(λ) = Σ λᵖAₚ.

Collocation gives more rows than columns. Projecting each equation on the span of its panel's
highest derivative, as in the tau method, makes P square. The rows that the projection leaves out
then measure how well each mode is resolved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.scaling import TermSizes
from fextend._discrete.space import Space, State
from fextend._discrete.system import System
from fextend._fourier_extension.reduced import embedding, grid, modes
from fextend._spectra.eigensolver import ShiftInvert
from fextend._spectra.surplus import smooth_ends, surplus_conditions
from fextend._spectra.tau import extra_tests, kept_rows, part_columns, tau_basis
from fextend._statement.model import Model
from fextend._symbolic.leaves import Scalar
from fextend._types import Array

# With more columns than this, and several panels, the matrices are held sparse.
MOST_DENSE = 300
# A term this small beside another in its equation may be rounding error.
FAINT = 1e-6


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """Models whose Jacobians at ``state`` are the terms Aₚ. With no state they are linear.

    ``model`` is the user's problem. ``released`` are the places in its ``bc`` that are left
    out, and ``held`` the real scalars that do not vary.
    """

    model: Model
    terms: tuple[Model, ...]
    released: tuple[int, ...]
    held: tuple[int, ...]
    state: State | None = None
    sizes: Array | None = None  # Of each unknown in the modes, if that is known.
    weight: tuple[Array, Array] | None = None  # Some points, and the ``gauge`` at them.
    is_sensitive: bool = False  # Whether the gauge could only remove a part of the drift.
    smooth_ends: tuple[tuple[int, int], ...] = ()  # The equation and end of each implied condition.

    @classmethod
    def of(cls, model: Model) -> "LinearProblem":
        """Return a linear eigenvalue problem as it stands."""
        assert model.eigenproblem
        terms, place = model.eigenvalue_terms, model.eigenproblem.amplitude
        released = surplus_conditions(model, terms[1:], 0, [] if place is None else [place])
        held, ends = (0, 1) if model.is_complex else (0,), smooth_ends(model, released)
        return cls(model, terms, tuple(released), held, smooth_ends=ends)

    @classmethod
    def about(cls, model: Model, state: State) -> "LinearProblem":
        """Return the problem for perturbations exp(σt) of a steady state.

        A free parameter is held at its value, unless it has a time derivative.
        """
        width, terms = model.parts, model.growth_terms
        rows = [r for term in terms for r in (term.program.pointwise, term.program.conditions)]
        moving = {k.number // width for r in rows for _, k in r.pattern if isinstance(k, Scalar)}
        free = range(len(model.problem.free_parameters))
        held = tuple(width * j + k for j in free if j not in moving for k in range(width))
        released = surplus_conditions(model, terms, len(free) - len(held) // width)
        return cls(model, (model, *terms), tuple(released), held, state)

    @property
    def parts(self) -> int:
        """How many of the program's real unknowns make one of the pencil's, which is complex."""
        return 2 if self.model.is_complex and self.state is None else 1

    def gauge(self, x: Array) -> Array:
        """Return the logarithm of a factor that the modes share, which balances the pencil."""
        return np.zeros(x.shape) if self.weight is None else np.interp(x, *self.weight)

    def size_on(self, mesh: Mesh) -> int:
        """Return about how many eigenvalues the pencil on a mesh has, without building it."""
        unknowns = len(self.model.program.orders) // self.parts
        per_panel = unknowns * min(2 * mesh.n + 1, 1.1 * mesh.n + 22)
        return int(mesh.panels * per_panel * (len(self.terms) - 1))

    def on(self, mesh: Mesh) -> "Pencil":
        """Return the pencil on a mesh."""
        checkpoint()
        collocation = Collocation(self.terms[0], mesh)
        space = collocation.space
        ones = np.ones((len(space.orders), *mesh.nodes.shape))
        if self.sizes is not None:
            ones *= self.sizes.repeat(self.parts)[:, None, None]
        level = space.fit(ones, np.ones(space.scalars))
        c = level if self.state is None else space.transfer(self.state)
        system, z = System.around(collocation, c)
        if system.term_sizes.shares is not None:  # A mode may be large where the state is small.
            term_sizes = TermSizes.at(collocation, system.evaluation(z)._replace(c=level))
            system = System(collocation, system.scales, term_sizes)
            z = c / system.units
        return Pencil(self, system, z)


class Pencil:
    """The terms Aₚ, with the weights and units of a system."""

    def __init__(self, problem: LinearProblem, system: System, z: Array) -> None:
        self.problem, self.mesh, self.z = problem, system.mesh, z
        self.systems = [system, *(system.with_model(term) for term in problem.terms[1:])]
        program, parts, whole = system.model.program, problem.parts, system.space
        varied = [j for j in range(0, whole.scalars, parts) if j not in problem.held]
        self.space = Space(self.mesh, program.orders[::parts], len(varied))
        self._columns = [part_columns(whole, varied, parts, part) for part in range(parts)]
        self.units = system.units[self._columns[0]]
        self.size = self.space.size
        self.is_sparse = self.size > MOST_DENSE and not program.operators
        self.is_sparse &= self.mesh.panels > 1 or len(self.space.orders) > 8
        self._shape = self.mesh.panels, len(self.space.orders), self.mesh.nodes.shape[1]

    @cached_property
    def tall(self) -> list[Any]:
        """The terms with every row."""
        return self._select(self._rows[0])

    @cached_property
    def gauges(self) -> Array | None:
        """The gauge of each panel, if the problem has one."""
        middles = self.mesh.edges[:-1] + self.mesh.widths / 2
        return None if self.problem.weight is None else self.problem.gauge(middles)

    def solver(self, shift: complex, scale: float) -> ShiftInvert:
        """Return the balanced pencil, shifted and inverted."""
        if self.gauges is None:
            return ShiftInvert(self.square, shift, scale)
        logs = np.append(self.gauges.repeat(self.space.width), np.zeros(self.space.scalars))
        return ShiftInvert(self.square, shift, scale, np.exp(logs))

    @cached_property
    def square(self) -> list[Any]:
        """The projected terms."""
        return [self._project(term) for term in self.tall]

    @property
    def scales(self) -> Array:
        """The unit of each unknown's values."""
        return np.asarray(self.units[[columns.start for columns in self.space.columns]])

    @property
    def degree(self) -> int:
        """The highest power of λ."""
        return len(self.systems) - 1

    @cached_property
    def smooth(self) -> Array:
        """A vector of smooth functions with no symmetry."""
        x = (self.mesh.nodes - self.mesh.centre) / self.mesh.length
        shapes = [np.cos(2 * x + 1 + i) / (1 + x * x) for i in range(len(self.space.orders))]
        vector = self.space.fit(np.array(shapes), np.ones(self.space.scalars))
        return np.asarray(vector / np.linalg.norm(vector))

    @cached_property
    def unit(self) -> float:
        """The size of λ at which it matters to the smoothest functions."""
        mesh, rows = self.mesh, math.prod(self._shape)
        images = [np.abs(term @ self.smooth) for term in self.tall]
        first, *rest = (image[:rows].reshape(self._shape).sum(axis=1).ravel() for image in images)
        # A median is not ruled by a singular point, nor by the far reaches of an infinite domain.
        nearness = 1 + ((mesh.nodes - mesh.centre) / mesh.length) ** 4
        weights = (mesh.widths[:, None] * grid(mesh.n).weights / nearness).ravel()
        ratios = []
        for power, (term, image) in enumerate(zip(rest, images[1:], strict=True), 1):
            if (felt := term > 0).any():
                ratios.append(
                    weighted_median(first[felt] / term[felt], weights[felt]) ** (1 / power)
                )
            elif image.any():  # This power is only in the conditions.
                ratios.append(float(images[0].max() / image.max()) ** (1 / power))
        return min(ratios, default=1.0) or 1.0

    def residuals(self, values: Array, vectors: Array) -> tuple[Array, Array]:
        """Return relative residuals: the projected rows', and by panel what they leave out."""
        r = _horner([term @ vectors for term in self.tall], values)
        sizes = self._sizes(values, vectors)
        test, rows = tau_basis(self.mesh.n, 0), math.prod(self._shape)
        equations = r[:rows].reshape(*self._shape, -1)
        rough = np.abs(equations - test @ (test.T @ equations))
        whole = np.linalg.norm(sizes, axis=0)
        shares = np.linalg.norm(rough / whole, axis=(1, 2))
        if self.gauges is not None:  # An eigenvalue feels the residual of the balanced mode.
            factors = np.exp(-self.gauges)[:, None]
            peaks = (sizes[:rows].reshape(len(rough), -1, len(values)).max(1) * factors).max(0)
            shares = np.maximum(shares, rough.max(axis=(1, 2)) * factors / peaks)
        return np.linalg.norm(self._project(r), axis=0) / whole, shares

    def largest_residuals(self, values: Array, vectors: Array) -> Array:
        """Return each eigenpair's largest residual on the grid, relative to the terms."""
        r = np.abs(_horner([term @ vectors for term in self.tall], values))
        terms = self._sizes(values, vectors)
        roots = np.resize(grid(self.mesh.n).roots, len(r))[:, None]
        roots[math.prod(self._shape) :] = 1
        return np.asarray((r / roots).max(axis=0) / (terms / roots).max(axis=0))

    def is_uncoupled(self, shares: Array) -> Array:
        """Return which unknowns are only rounding error, given their sizes in some modes.

        One that is small in its units is the ruling term of an equation with a larger unknown.
        """
        rows, count = math.prod(self._shape), len(shares)
        owners = self.space.spread(np.arange(self.space.variables, dtype=float))
        probes = self.smooth[:, None] * (owners[:, None] == np.arange(count))
        images = _horner([np.abs(term @ probes) for term in self.tall], np.array(self.unit))
        table = images[:rows].reshape(*self._shape, count).sum(axis=(0, 2)) * shares
        # Sizes are handed on from the largest unknown, by way of the equations.
        is_vouched = shares == shares.max()
        for _ in range(count):
            causes = table[:, is_vouched].max(axis=1, keepdims=True)
            is_vouched |= ((table > FAINT * causes) & (causes > 0)).any(axis=0)
        return np.asarray(~is_vouched)

    def embedded(self, vectors: Array, richer: "Pencil") -> Array:
        """Return the same functions for a pencil with the same panels and more modes."""
        vectors, n = vectors * self.units[:, None], self.mesh.n
        parts = zip(self.space.orders, self.by_panel(vectors), strict=True)
        panels = np.concatenate([c @ embedding(n, k, richer.mesh.n) for k, c in parts], axis=-1)
        scalars = vectors[self.space.first_scalar :]
        return np.asarray(
            np.vstack([panels.reshape(len(panels), -1).T, scalars]) / richer.units[:, None]
        )

    def coefficients(self, vector: Array, value: complex) -> Array:
        """Return a mode and its eigenvalue as the real coefficients of the user's problem."""
        c, first = np.zeros(len(self.z)), self.systems[0].space.first_scalar
        for part, columns in enumerate(self._columns):
            c[columns] = (vector * self.units * (-1j) ** part).real
            c[first + part] = (value * (-1j) ** part).real
        return c

    def violations(self, values: Array, vectors: Array) -> Array:
        """Return the relative residual of each released condition, one row for each."""
        terms = [_as_array(term) for term in self._select(self._rows[1])]
        r = _horner([term @ vectors for term in terms], values)
        sizes = _horner([np.abs(term) @ np.abs(vectors) for term in terms], np.abs(values))
        return np.asarray(r / (sizes + np.linalg.norm(vectors, axis=0)))

    def by_panel(self, vectors: Array) -> list[Array]:
        """Return each unknown's scaled coefficients, by vector and panel."""
        panels = self.space.by_panel(vectors.T)
        return [panels[..., columns] for columns in self.space.columns]

    def values(self, vectors: Array, k: int = 0) -> Array:
        """Return the scaled k-th derivatives on the grid, by vector, unknown, panel and point."""
        if not vectors.shape[1]:
            return np.zeros((0, len(self.space.orders), *self.mesh.nodes.shape))
        return self.space.values(vectors.T, k)

    def series(self, vectors: Array) -> Array:
        """Return Chebyshev series in the user's units, by vector, unknown and panel."""
        bases = [modes(self.mesh.n, order).series for order in self.space.orders]
        shape = vectors.shape[1], len(bases), self.mesh.panels, max(map(len, bases))
        series = np.zeros(shape, vectors.dtype)
        for i, c in enumerate(self.by_panel(vectors * self.units[:, None])):
            series[:, i, :, : len(bases[i])] = c @ bases[i].T
        return series

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return kept_rows(self.systems[0], self.problem.parts, self.problem.released)

    @cached_property
    def _jacobians(self) -> list[Any]:
        return [system.jacobian(self.z) for system in self.systems]

    @cached_property
    def _magnitudes(self) -> list[Any]:
        return [abs(term) for term in self.tall]

    @cached_property
    def _slack(self) -> dict[int, int]:
        panels, count, points = self._shape
        rows = len(self._rows[0]) + panels * count * (tau_basis(self.mesh.n, 0).shape[1] - points)
        problem, missing = self.problem, self.size - rows
        return extra_tests(
            problem.model.program, problem.parts, problem.smooth_ends, missing, panels
        )

    def _sizes(self, values: Array, vectors: Array) -> Array:
        """Return the sum of the magnitudes of each row's terms."""
        sizes = [term @ np.abs(vectors) for term in self._magnitudes]
        return _horner(sizes, np.maximum(np.abs(values), self.unit))

    def _select(self, rows: Array) -> list[Any]:
        terms = []
        for jacobian in self._jacobians:
            matrix: Any = (jacobian.matrix() if self.is_sparse else jacobian.dense())[rows]
            term = matrix[:, self._columns[0]]
            if len(self._columns) > 1:  # The real part of a·u is Re a·Re u − Im a·Im u.
                ratios = self.units / self.systems[0].units[self._columns[1]]
                term = term - matrix[:, self._columns[1]] * (1j * ratios)
            terms.append(term.tocsr() if self.is_sparse else term)
        return terms

    def _project(self, matrix: Any) -> Any:
        (panels, count, points), test = self._shape, tau_basis(self.mesh.n, 0)
        rows = panels * count * points
        more = [
            tau_basis(self.mesh.n, slack)[:, test.shape[1] :].T
            @ matrix[e * points : (e + 1) * points]
            for e, slack in self._slack.items()
        ]
        if isinstance(matrix, np.ndarray):
            inside = test.T @ matrix[:rows].reshape(panels * count, points, -1)
            return np.concatenate([*inside, *more, matrix[rows:]])
        from scipy import sparse  # Slow to import, and seldom needed.

        inside = sparse.kron(sparse.identity(panels * count), test.T, "csr") @ matrix[:rows]
        return sparse.vstack([inside, *map(sparse.csr_array, more), matrix[rows:]], format="csc")


def _horner(terms: Sequence[Array], values: Array) -> Array:
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * values + term
    return total


def weighted_median(values: Array, weights: Array) -> float:
    """Return the value that has half the weight below it."""
    order = values.argsort()
    return float(values[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]])


def _as_array(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
