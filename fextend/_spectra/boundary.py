"""Modes that cling to a point, which the equation's own waves do not foretell.

A condition such as u' + 300u has a length of its own, and may bind a mode in a layer that thin.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fextend._spectra.dispersion import Dispersion
from fextend._spectra.pencil import Pencil
from fextend._types import Array

# Layers are looked for down to this share of the domain.
THINNEST = 1e-7


class Layer(NamedTuple):
    """A mode may fall off at this rate from a point, with an eigenvalue of about this magnitude."""

    point: float
    rate: float
    magnitude: float


def layers(pencil: Pencil, rates: Array | None = None) -> list[Layer]:
    """Return, for each condition, the fastest wave for which two of its terms are of one size."""
    parts, mesh = pencil.problem.parts, pencil.mesh
    width = 2 if pencil.problem.model.is_complex else 1
    rows: dict[tuple[int, float], dict[tuple[int, int, int], float]] = defaultdict(dict)
    for power, system in enumerate(pencil.systems):
        conditions = system.model.program.conditions
        partials = conditions.partials(system.evaluation(pencil.z).inputs)
        for (row, leaf), partial in zip(conditions.pattern, partials, strict=True):
            is_kept = row // width not in pencil.problem.released and np.all(partial)
            if is_kept and leaf[0] == "at" and leaf[1][0] == "jet" and np.isfinite(leaf[2]):
                terms, key = rows[row // parts, leaf[2]], (power, leaf[1][1] // parts, leaf[1][2])
                terms[key] = terms.get(key, 0.0) + float(np.abs(partial).max())
    mixed = [(point, terms) for (_, point), terms in rows.items() if len(terms) > 1]
    if not mixed:
        return []
    dispersion, found = Dispersion(pencil), []
    rates = np.geomspace(1, 1 / THINNEST, 36) / mesh.length if rates is None else rates
    for point, terms in mixed:
        values, shares = dispersion.waves(mesh.locate(point)[0], rates)
        sizes = [
            size * np.abs(values) ** power * rates[:, None] ** k * shares[..., i]
            for (power, i, k), size in terms.items()
        ]
        ruling = np.argmax(sizes, axis=0)
        # A term takes over for good only if it then outgrows the others.
        runner_up, largest = np.sort(sizes, axis=0)[-2:, -1]
        changes = (ruling[1:] != ruling[-1]) & (largest > 2 * runner_up)
        if changes.any():
            last = min(np.flatnonzero(changes.any(axis=1))[-1] + 2, len(rates) - 1)
            found.append(Layer(point, rates[last], np.abs(values[last]).max()))
    return found
