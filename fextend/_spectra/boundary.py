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
from fextend._spectra.dispersion import Dispersion
from fextend._spectra.pencil import Pencil
from fextend._symbolic.graph import Leaf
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
        for row, point, leaf, factor in _point_terms(pencil, system):
            terms, key = rows[row // parts, point], (power, leaf[1] // parts, leaf[2])
            # The two sides of an inner point must not cancel, nor two parts of a complex factor.
            is_signed = parts == 1 and point in pencil.problem.model.problem.domain
            terms[key] = terms.get(key, 0.0) + (factor if is_signed else abs(factor))
    mixed = [(row, point, terms) for (row, point), terms in rows.items() if len(terms) > 1]
    if not mixed:
        return []
    dispersion, found = Dispersion(pencil), []
    rates = np.geomspace(1, 1 / THINNEST, 36) / mesh.length if rates is None else rates
    waves = cache(lambda panel: dispersion.waves(panel, rates))
    points = Counter(row for row, _ in rows)
    for row, point, terms in mixed:
        if points[row] == 1 and _is_loss(pencil, dispersion, point, terms):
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


def _is_loss(pencil: Pencil, dispersion: Dispersion, point: float, terms: Terms) -> bool:
    """Whether a condition is ∂u/∂n + hu with h > 0, for an unknown that has one decay rate.

    The only exponential that meets it grows into the domain.
    """
    domain, i = pencil.problem.model.problem.domain, next(iter(terms))[1]
    if pencil.problem.parts > 1 or point not in domain or set(terms) != {(0, i, 0), (0, i, 1)}:
        return False
    end, outward = (0, -1) if point == domain[0] else (-1, 1)
    return outward * terms[0, i, 0] * terms[0, i, 1] > 0 and dispersion.has_one_rate(i, end)


def _point_terms(pencil: Pencil, system: System) -> Iterator[tuple[int, float, Leaf, float]]:
    """Yield the row, point, derivative and factor of each term in a condition or a join."""
    program, mesh, evaluation = system.model.program, system.mesh, system.evaluation(pencil.z)
    width, conditions = 2 if pencil.problem.model.is_complex else 1, program.conditions
    partials = conditions.partials(evaluation.inputs)
    for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
        is_kept = row // width not in pencil.problem.released and np.all(partial)
        if is_kept and leaf[0] == "at" and leaf[1][0] == "jet" and np.isfinite(leaf[2]):
            yield row, leaf[2], leaf[1], float(np.ravel(partial)[0])
    if mesh.switches is not None and len(points := mesh.switches.x):
        panels, joins = mesh.edges.searchsorted(points) - 1, program.joins
        pairs = zip(joins.pattern, joins.partials(evaluation.end_inputs), strict=True)
        for (row, leaf), partial in pairs:
            sizes = np.abs(np.broadcast_to(partial, (mesh.panels, 2))[panels, 1])
            for point, size in zip(points.tolist(), sizes.tolist(), strict=True):
                if size and leaf[0] == "jet":
                    yield conditions.count + row, point, leaf, size
