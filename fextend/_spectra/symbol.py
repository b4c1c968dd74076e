"""The symbol P(λ, ν): what a pencil does to exp(νx), with its coefficients frozen at a point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.system import System
from fextend._spectra.kernel_norms import KernelNorms, kernel_norms, rank_one_norms
from fextend._spectra.pencil import Pencil
from fextend._symbolic.leaves import Integral, Jet, Leaf, Operator, PointValue
from fextend._types import Array

# The relative error of a root. Those of a constraint are infinite, and come out as 1/√rounding.
ROOT_ERROR = 1e-6


class Nonlocal(NamedTuple):
    """An integral operator, whose terms are at most ``table`` times its norm on the wave."""

    table: Array
    norms: KernelNorms


@dataclass(frozen=True, eq=False)
class Symbol:
    """The factors in ``table`` are by power of λ, panel, point, equation, unknown and derivative.

    ``x`` has the points, with NaN where a factor is not finite. ``unit`` is a typical size of λ.
    """

    table: Array
    x: Array
    unit: float
    is_complex: bool
    operators: tuple[Nonlocal, ...] = ()

    @classmethod
    def of(cls, pencil: Pencil, points: Array, unit: float) -> "Symbol":
        """Return the symbol at some of the points of each panel's grid."""
        mesh, parts, orders = pencil.mesh, pencil.problem.parts, pencil.space.orders
        count = len(orders)
        shape = pencil.degree + 1, mesh.panels, len(points), count, count, max(orders) + 1
        table, operators = np.zeros(shape, complex), []
        for power, system in enumerate(pencil.systems):
            rows, inputs = system.model.program.pointwise, system.evaluation(pencil.z).inputs
            for (row, leaf), slope in zip(rows.pattern, rows.partials(inputs), strict=True):
                if row >= count * parts:
                    continue
                whole = np.broadcast_to(slope, mesh.nodes.shape)
                slope = whole[:, points]
                if isinstance(leaf, Jet) and not leaf.unknown % parts:
                    place = row // parts, leaf.unknown // parts, leaf.order
                    table[power, :, :, *place] += slope * 1j ** (row % parts)
                for jet, size, norms in _nonlocal(system, inputs, leaf, whole):
                    if not jet.unknown % parts:
                        sizes = np.zeros(shape)
                        place = row // parts, jet.unknown // parts, jet.order
                        sizes[power, :, :, *place] = np.nan_to_num(size * np.abs(slope))
                        operators.append(Nonlocal(sizes, norms))
        is_finite = np.isfinite(table)
        x = np.where(is_finite.all(axis=(0, 3, 4, 5)), mesh.nodes[:, points], np.nan)
        return cls(np.where(is_finite, table, 0), x, unit, parts > 1, tuple(operators))

    def __getitem__(self, places: tuple[Any, Any]) -> "Symbol":
        """Return the symbol at some panels and points, each given as a list or a slice."""
        panels, points = places
        operators = (Nonlocal(table[:, panels][:, :, points], n) for table, n in self.operators)
        table, x = self.table[:, panels][:, :, points], self.x[panels][:, points]
        return replace(self, table=table, x=x, operators=tuple(operators))

    @property
    def is_even(self) -> bool:
        """Whether there is no derivative of odd order, so that left and right are alike."""
        return not self.table[..., 1::2].any()

    @property
    def is_uniform(self) -> bool:
        """Whether the symbol is the same all over each panel."""
        tables = [self.table, *(operator.table for operator in self.operators)]
        return all((table == table[:, :, :1]).all() for table in tables)

    @property
    def is_integrated(self) -> bool:
        """Whether λ acts on some unknown only through its slope, so that λ ~ 1/ξ for long waves."""
        acts = np.asarray(self.table[1:].any(axis=(0, 1, 2, 3)))
        return bool((acts.any(axis=1) & ~acts[:, 0]).any())

    @property
    def is_first_kind(self) -> bool:
        """Whether some equation has λ only in a nonlocal term, whose norm bounds only |λ|."""
        has_local = self.table[1:].any(axis=(0, 1, 2, 4, 5))
        return any(table[1:, :, :, ~has_local].any() for table, _ in self.operators)

    def eigenvalues(self, exponents: Array, with_operators: bool = False) -> Array:
        """Return λ by panel, point, exponent and root, with NaN for those at infinity.

        A complex problem has its roots at the conjugate exponents too. An integral operator has no
        symbol, but moves each root within a disc, and ``with_operators`` gives points on its rim.
        """
        exponents = np.reshape(exponents, (1,) * (3 - np.ndim(exponents)) + np.shape(exponents))
        stacks = [_terms(self.table, exponents)]
        if self.is_complex:
            stacks.append(_terms(self.table, exponents.conj()))
        if with_operators and self.operators:
            sizes = np.abs(exponents)
            bound = sum(_terms(t, sizes) * n.at(sizes)[..., None, None] for t, n in self.operators)
            is_real = all(norms.is_symmetric for _, norms in self.operators) and not self.is_complex
            phases = (1, -1) if is_real else (1, -1, 1j, -1j)
            stacks = [terms + phase * bound for terms in stacks for phase in phases]
        return np.concatenate([_roots(terms, self.unit) for terms in stacks], axis=-1)

    def exponents(self, value: complex, typical: float) -> Array:
        """Return by panel and point the ν that have one eigenvalue, given a typical size for ν."""
        terms = np.tensordot(value ** np.arange(len(self.table)), self.table, 1)
        return _roots(np.moveaxis(terms, -1, 0), typical)


def _nonlocal(
    system: System, inputs: dict[Leaf, Any], leaf: Leaf, slope: Array
) -> Iterator[tuple[Jet, float, KernelNorms]]:
    """Yield each derivative in a nonlocal term, with its largest factor and the term's norms.

    A term a(x)·ℓ(u), with ℓ an integral or a value, drives only the waves that a(x) has.
    """
    program, mesh = system.model.program, system.mesh
    if isinstance(leaf, Operator):
        yield from _integrated(system, inputs, leaf)
    elif isinstance(leaf, PointValue) and isinstance(leaf.of, Jet):
        yield leaf.of, 1.0, rank_one_norms(mesh, slope)
    elif isinstance(leaf, Integral):
        own, rows = len(program.orders) + program.integrals.index(leaf), program.pointwise
        for (row, inner), weight in zip(rows.pattern, rows.partials(inputs), strict=True):
            if row == own and isinstance(inner, Jet):
                size = float((np.abs(weight) * system.collocation.quadrature).sum())
                yield inner, size, rank_one_norms(mesh, slope)


def _integrated(
    system: System, inputs: dict[Leaf, Any], leaf: Leaf
) -> Iterator[tuple[Jet, float, KernelNorms]]:
    """Yield each derivative under an operator, with its largest factor and the kernel's norms."""
    if not isinstance(leaf, Operator):
        return
    model, integrand = system.model, system.model.program.operators[leaf]
    kernel = partial(model.kernel_values, leaf.kernel)
    own = kernel_norms(kernel, leaf.kernel.is_volterra, *system.mesh.edges[[0, -1]])
    if leaf.order:
        own = own._replace(norms=own.norms * own.wavenumbers.clip(own.wavenumbers[1]) ** leaf.order)
    for (_, inner), slope in zip(integrand.pattern, integrand.partials(inputs), strict=True):
        size = float(np.abs(slope).max())
        if isinstance(inner, Jet):
            yield inner, size, own
        for jet, factor, norms in _integrated(system, inputs, inner):
            yield jet, size * factor * own.norms[0], norms


def _terms(table: Array, exponents: Array) -> Array:
    """Return the matrices by power of λ, panel, point and exponent."""
    waves = exponents[..., None] ** np.arange(table.shape[-1])
    return np.moveaxis(table @ waves.swapaxes(-1, -2)[:, :, None], -1, -3)


def _roots(terms: Array, unit: float) -> Array:
    """Return the eigenvalues of a stack of small matrix polynomials."""
    degree, count = len(terms) - 1, terms.shape[-1]
    if degree * count == 1:
        roots = -terms[0, ..., 0] / terms[1, ..., 0]
        return np.where(np.isfinite(roots), roots, np.nan)
    shift = unit * (0.61 + 0.37j)
    first, *rest = (
        sum(math.comb(p, j) * shift ** (p - j) * terms[p] for p in range(j, degree + 1))
        for j in range(degree + 1)
    )
    first, others = np.asarray(first), np.concatenate(rest, axis=-1)
    singular = np.linalg.slogdet(first)[0] == 0
    first[singular], others[singular] = np.eye(count), 0
    companion = np.tile(np.eye(degree * count, k=-count, dtype=complex), (*singular.shape, 1, 1))
    companion[..., :count, :] = -np.linalg.solve(first, others)
    mu = np.linalg.eigvals(np.where(np.isfinite(companion), companion, 0))
    is_finite = np.abs(mu) > ROOT_ERROR * np.abs(mu).max(axis=-1, keepdims=True)
    return np.where(is_finite, shift + 1 / mu, np.nan)
