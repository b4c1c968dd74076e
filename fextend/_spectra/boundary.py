"""Modes that cling to a point, which the equation's own waves do not foretell.

A condition such as u' + 300u has a length of its own, and may bind a mode in a layer that thin.
So may the join at a switch point, whose motion acts as a point source. With the other sign, a
condition describes a loss through the wall, and binds nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fextend._discrete.system import System
from fextend._spectra.pencil import Pencil
from fextend._spectra.symbol import ROOT_ERROR, Symbol
from fextend._symbolic.leaves import Jet, PointValue
from fextend._types import Array

# Layers are looked for down to this share of the domain.
THINNEST = 1e-7

# The factor of each term at a point, by power of λ, unknown and derivative.
Terms = dict[tuple[int, int, int], float]


class Layer(NamedTuple):
    """A mode may fall off at this rate from a point, with an eigenvalue of about this magnitude."""

    point: float
    rate: float
    magnitude: float


def layers(pencil: Pencil, rates: Array | None = None) -> list[Layer]:
    """Return, for each condition, the fastest wave for which two of its terms are of one size."""
    parts, mesh = pencil.problem.parts, pencil.mesh
    rows: dict[tuple[int, float], Terms] = defaultdict(dict)
    for power, system in enumerate(pencil.systems):
        for row, point, jet, factor in _point_terms(pencil, system):
            terms, key = rows[row // parts, point], (power, jet.unknown // parts, jet.order)
            # The two sides of an inner point must not cancel, nor two parts of a complex factor.
            is_signed = parts == 1 and point in pencil.problem.model.problem.domain
            terms[key] = terms.get(key, 0.0) + (factor if is_signed else abs(factor))
    mixed = [(row, point, terms) for (row, point), terms in rows.items() if len(terms) > 1]
    if not mixed:
        return []
    symbol, found = Symbol.of(pencil, np.array([0, mesh.nodes.shape[1] // 2, -1]), pencil.unit), []
    rates = np.geomspace(1, 1 / THINNEST, 36) / mesh.length if rates is None else rates
    waves = cache(lambda panel: _waves(symbol[[panel], [1]], rates))
    points = Counter(row for row, _ in rows)
    for row, point, terms in mixed:
        if points[row] == 1 and _is_loss(pencil, symbol, point, terms):
            continue
        values, shares = waves(int(mesh.locate(point)[0]))
        sizes = np.array(
            [
                abs(factor) * np.abs(values) ** power * rates[:, None] ** k * shares[..., i]
                for (power, i, k), factor in terms.items()
            ]
        )
        final = np.take_along_axis(sizes, sizes[:, -1:].argmax(axis=0)[None], axis=0)[0]
        # A term takes over for good only if it then outgrows the others.
        runner_up, largest = np.sort(sizes, axis=0)[-2:, -1]
        # A wave that has no part in the condition's unknowns makes a tie, which is no change.
        changes = (final < sizes.max(axis=0))[1:] & (largest > 2 * runner_up)
        if changes.any():
            last = min(np.flatnonzero(changes.any(axis=1))[-1] + 2, len(rates) - 1)
            found.append(Layer(point, rates[last], np.abs(values[last]).max()))
    return found


def _is_loss(pencil: Pencil, symbol: Symbol, point: float, terms: Terms) -> bool:
    """Whether a condition is ∂u/∂n + hu with h > 0, for an unknown that has one decay rate.

    The only exponential that meets it grows into the domain.
    """
    domain, i = pencil.problem.model.problem.domain, next(iter(terms))[1]
    if pencil.problem.parts > 1 or point not in domain or set(terms) != {(0, i, 0), (0, i, 1)}:
        return False
    end, outward = (0, -1) if point == domain[0] else (-1, 1)
    return outward * terms[0, i, 0] * terms[0, i, 1] > 0 and _has_one_rate(
        symbol.table[:, end, end], i
    )


def _has_one_rate(table: Array, unknown: int) -> bool:
    """Whether, in a thin layer, an unknown obeys a second-order equation alone."""
    is_present = table != 0
    is_present[0, ..., 0] = False  # Terms with neither λ nor a derivative fade in a layer.
    own = is_present[:, :, unknown]
    if own.shape[-1] < 3 or own[..., 3:].any():
        return False
    is_alone = is_present.any(axis=(0, 3)).sum(axis=1) == 1
    return bool((is_alone & own[0, :, 2] & own[1:, :, 0].any(axis=0)).any())


def _waves(symbol: Symbol, wavenumbers: Array) -> tuple[Array, Array]:
    """Return by wavenumber and root, at one point, the eigenvalue and each unknown's size."""
    table = symbol.table[:, 0, 0]
    roots = symbol.eigenvalues(1j * wavenumbers)[0, 0]
    roots = np.nan_to_num(roots[:, : (len(table) - 1) * table.shape[1]])
    if table.shape[1] == 1:
        return roots, np.ones((*roots.shape, 1))
    waves = (1j * wavenumbers[:, None]) ** np.arange(table.shape[-1])
    powers = roots[..., None] ** np.arange(len(table))
    matrices = np.einsum("dijk,wk,wrd->wrij", table, waves, powers, optimize=True)
    # One step of inverse iteration, since rounding leaves the symbol not quite singular.
    matrices *= 1 + ROOT_ERROR * np.eye(table.shape[1])
    regular = np.linalg.slogdet(matrices)[0] != 0
    shares = np.ones(matrices.shape[:-1])
    loads = np.abs(matrices[regular]).max(axis=-1, keepdims=True)
    shares[regular] = np.abs(np.linalg.solve(matrices[regular], loads))[..., 0]
    return roots, shares


def _point_terms(pencil: Pencil, system: System) -> Iterator[tuple[int, float, Jet, float]]:
    """Yield the row, point, derivative and factor of each term in a condition or a join."""
    program, mesh, evaluation = system.model.program, system.mesh, system.evaluation(pencil.z)
    width, conditions = pencil.problem.model.parts, program.conditions
    partials = conditions.partials(evaluation.inputs)
    for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
        if not (isinstance(leaf, PointValue) and isinstance(leaf.of, Jet) and np.all(partial)):
            continue
        if row // width not in pencil.problem.released and np.isfinite(leaf.point):
            yield row, leaf.point, leaf.of, float(np.ravel(partial)[0])
    if mesh.switches is not None and len(points := mesh.switches.x):
        panels, joins = mesh.edges.searchsorted(points) - 1, program.joins
        pairs = zip(joins.pattern, joins.partials(evaluation.end_inputs), strict=True)
        for (row, leaf), partial in pairs:
            sizes = np.abs(np.broadcast_to(partial, (mesh.panels, 2))[panels, 1])
            for point, size in zip(points.tolist(), sizes.tolist(), strict=True):
                if size and isinstance(leaf, Jet):
                    yield conditions.count + row, point, leaf, size
