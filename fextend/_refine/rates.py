"""Where the linearised equations call for layers and oscillation, before any is computed.

With its coefficients frozen at a point, the linearisation has solutions exp(λx). Large imaginary
λ mean oscillation there. Large real λ mean a layer at an end or a turning point. A large system's
fastest rates are local ones, so it is taken a cluster of neighbours at a time.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.coupling import clusters
from fextend._discrete.mesh import (
    COARSEST,
    LARGEST_SINGLE_PANEL,
    MOST_ENTRIES,
    PANEL_RESOLUTION,
    Mesh,
    resolution_above,
)
from fextend._refine.tolerances import NOISE
from fextend._results.piecewise import Side
from fextend._symbolic.leaves import Jet
from fextend._types import Array, finite

SAMPLES_PER_PANEL = 14
# Each mode of an extension resolves about this much phase, in radians.
PHASE_PER_MODE = 1.9
# A panel resolves a layer that decays by e to this power across it. A lone panel, which can have
# more modes, resolves twice that.
RESOLVED_DECAY = 100.0
# A layer's first panel ends where it has decayed to rounding error; the next ones grow so fast.
LAYER_GROWTH = 10.0


@dataclass(frozen=True)
class Rates:
    """The values of λ, one row for each of some increasing points x."""

    x: Array
    roots: Array

    @classmethod
    def at(cls, collocation: Collocation, c: Array) -> "Rates":
        """Find the rates of the equations linearised at the coefficients ``c``."""
        program, nodes = collocation.program, collocation.mesh.nodes
        chosen = np.linspace(0, nodes.shape[1] - 1, SAMPLES_PER_PANEL).round().astype(int)
        x, partials = (
            nodes[:, chosen].ravel(),
            program.pointwise.partials(collocation.grid.inputs(c)),
        )
        terms: list[list[tuple[Jet, Any]]] = [[] for _ in range(program.pointwise.count)]
        for (row, leaf), partial in zip(program.pointwise.pattern, partials, strict=True):
            if isinstance(leaf, Jet):
                terms[row].append((leaf, partial[:, chosen].ravel() if partial.ndim else partial))
        roots = [
            _roots(collocation, [terms[row] for row in rows], unknowns, len(x))
            for rows, unknowns in clusters(program)
        ]
        return cls(x, np.concatenate(roots, axis=1))

    @property
    def wavenumbers(self) -> Array:
        """The fastest oscillation at each point that is not damped out within a wavelength."""
        waves = np.abs(self.roots.imag)
        return np.asarray((waves * (waves > np.abs(self.roots.real) / 2)).max(axis=1, initial=0))

    def decay(self, mesh: Mesh) -> Array:
        """Return ∫ max|Re λ| dx over each panel."""
        fastest = np.abs(self.roots.real).max(axis=1, initial=0)
        return np.asarray(fastest.reshape(mesh.panels, -1).mean(axis=1) * mesh.widths)

    def suited(self, mesh: Mesh, ends: list[float]) -> Mesh:
        """Return the mesh, refined if it cannot hold the oscillation or the layers at ``ends``."""
        trace = self.roots.real.sum(axis=1)
        turns = np.flatnonzero((trace[:-1] > 0) & (trace[1:] < 0))
        share = trace[turns] / (trace[turns] - trace[turns + 1])
        turning = self.x[turns] + share * (self.x[turns + 1] - self.x[turns])
        if np.abs(self.roots.real).max(initial=0) * mesh.widths.max() < RESOLVED_DECAY:
            ends = []
        cuts = [cut for end in ends for side in (1, -1) for cut in self._layer(mesh, end, side)]
        for point in turning:
            sides = [self._layer(mesh, point, side, -side * trace) for side in (1, -1)]
            cuts += [*sides[0], *sides[1]] if all(sides) else []
        x = np.concatenate([mesh.edges[:1], self.x, mesh.edges[-1:]])
        phase = _cumulative(x, np.pad(self.wavenumbers, 1, mode="edge"))
        if mesh.panels == 1 and not cuts and phase[-1] < PHASE_PER_MODE * LARGEST_SINGLE_PANEL:
            needed = phase[-1] / PHASE_PER_MODE
            return mesh if needed <= mesh.n else mesh.with_n(resolution_above(needed))
        refined = mesh.cut(cuts)
        marks = np.interp(refined.edges, x, phase)
        pieces = np.diff(marks) / (PHASE_PER_MODE * PANEL_RESOLUTION)
        # A mesh past the size limit need not be built in full to show it.
        pieces *= min(1.0, MOST_ENTRIES / COARSEST**2 / (pieces.sum() + 1))
        for panel in np.flatnonzero(pieces > 1.3):
            levels = np.linspace(marks[panel], marks[panel + 1], int(pieces[panel]) + 2)
            cuts += list(np.interp(levels[1:-1], phase, x))
        return mesh.cut(cuts).with_n(PANEL_RESOLUTION) if cuts else mesh

    def _layer(
        self, mesh: Mesh, origin: float, side: int, rate: Array | None = None
    ) -> list[float]:
        """Return graded cuts for a layer that decays from ``origin`` towards ``side``."""
        near: Side = "right" if side > 0 else "left"
        edge = mesh.edges.searchsorted(origin, near) - (side < 0)
        if not 0 <= edge <= mesh.panels:
            return []
        # The samples in the panel beside the origin, and one more, nearest first.
        first, last = self.x.searchsorted([origin, mesh.edges[edge]], near) - (side < 0)
        beyond = np.arange(first, last + side, side)
        beyond = beyond[(beyond >= 0) & (beyond < len(self.x))]
        if not len(beyond):
            return []
        if rate is None:
            rates = (-side * self.roots.real[beyond]).max(axis=1, initial=0)
            rates = np.append(rates[0], rates)
        else:
            rates = np.append(0.0, np.maximum(rate[beyond], 0))
        distances = np.append(0.0, side * (self.x[beyond] - origin))
        decay, width = _cumulative(distances, rates), side * (mesh.edges[edge] - origin)
        if np.interp(width, distances, decay) < RESOLVED_DECAY * (2 if mesh.panels == 1 else 1):
            return []
        distance, cuts = float(np.interp(-np.log(NOISE), decay, distances)), []
        distance = max(distance, width * LAYER_GROWTH**-12, 1e3 * float(np.spacing(abs(origin))))
        while distance < width / 2.5:
            cuts.append(origin + side * distance)
            distance *= LAYER_GROWTH
        return cuts


def _roots(
    collocation: Collocation, rows: list[list[tuple[Jet, Any]]], unknowns: list[int], points: int
) -> Array:
    """Return the rates of some equations in as many unknowns, with the others held still."""
    orders = [collocation.program.orders[i] for i in unknowns]
    count, first = len(orders), [0, *accumulate(orders)]
    places = {unknown: place for place, unknown in enumerate(unknowns)}
    # The columns are the lower derivatives, unknown by unknown, and then the highest ones.
    linear = np.zeros((points, count, first[-1] + count))
    for row, terms in enumerate(rows):
        for jet, partial in terms:
            if (i := places.get(jet.unknown)) is not None:
                k = jet.order
                linear[:, row, first[i] + k if k < orders[i] else first[-1] + i] = partial
    lower, highest = np.split(finite(linear), [first[-1]], axis=2)
    singular = np.linalg.slogdet(highest)[0] == 0
    lower[singular], highest[singular] = 0, np.eye(count)
    slopes = finite(-np.linalg.solve(highest, lower))
    companion = np.tile(np.eye(first[-1], k=1), (points, 1, 1))
    for j in np.flatnonzero(orders):
        companion[:, first[j + 1] - 1] = slopes[:, j]
    return np.linalg.eigvals(companion)


def _cumulative(x: Array, rate: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.diff(x) * (rate[1:] + rate[:-1]) / 2)])
