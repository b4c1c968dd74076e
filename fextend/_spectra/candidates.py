"""The eigenpairs of one pencil that may be modes of the differential problem."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fextend._clock import checkpoint
from fextend._fourier_extension.reduced import grid
from fextend._spectra.eigensolver import Eigenpairs
from fextend._spectra.pencil import Pencil
from fextend._symbolic.leaves import Jet
from fextend._types import Array

# A vector with more than this share of its energy in waves too short for the mesh is its artefact.
ROUGH_SHARE = 0.05
# Eigenvalues this close, for their size, are treated together, since rounding mixes their modes.
CLUSTER = 1e-4
# The share of the way to a cut-off beyond which a mode must have died away.
OUTSKIRTS = 0.75
# Rounding and Arnoldi's tolerance perturb a pencil by no more than this, for an eigenvalue's size.
ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Candidates:
    """Eigenvalues, with a column of ``vectors`` and a condition number for each."""

    pencil: Pencil
    values: Array
    vectors: Array
    conditions: Array

    @classmethod
    def among(cls, pencil: Pencil, pairs: Eigenpairs) -> "Candidates":
        """Keep the eigenpairs that the mesh can hold."""
        smooth, rough, whole = np.zeros((3, len(pairs.values)))
        if len(pairs.values):
            for order, c in zip(pencil.space.orders, pencil.by_panel(pairs.vectors), strict=True):
                energy = (np.abs(c) ** 2 * pencil.mesh.widths[:, None]).sum(axis=1)
                smooth += energy[:, : pencil.mesh.n // 2].sum(axis=1)
                rough += energy[:, pencil.mesh.n + order :].sum(axis=1)
                whole += energy.sum(axis=1)
        # A true mode may have a spike at a singular point, but the rest of it is smooth.
        is_held = (rough <= ROUGH_SHARE * whole) | (2 * smooth > whole)
        return cls(pencil, pairs.values, pairs.vectors, pairs.conditions)[is_held]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, places: Array | slice) -> "Candidates":
        parts = self.values[places], self.vectors[:, places], self.conditions[places]
        return Candidates(self.pencil, *parts)

    @cached_property
    def samples(self) -> Array:
        """The scaled values on the grid, by candidate, unknown, panel and point."""
        return self.pencil.values(self.vectors)

    @cached_property
    def wavenumbers(self) -> Array:
        """How fast each mode oscillates: ‖u'‖/‖u‖."""
        mesh = self.pencil.mesh
        weights = mesh.widths[:, None] * grid(mesh.n).weights
        slopes, values = (
            (np.abs(rows) ** 2 * weights).sum(axis=(1, 2, 3))
            for rows in (self.pencil.values(self.vectors, 1), self.samples)
        )
        return np.asarray(np.sqrt(slopes / values))

    @cached_property
    def sizes(self) -> Array:
        """The magnitudes of the eigenvalues, or the pencil's unit for those that are smaller."""
        return np.asarray(np.maximum(np.abs(self.values), self.pencil.unit))

    @cached_property
    def drifts(self) -> Array:
        """How far rounding may have moved each eigenvalue.

        Those that it rules lie on the rim of a pseudospectrum, which is known to their spacing.
        """
        drifts = ROUNDING * self.conditions * self.sizes
        if (drifts > CLUSTER * self.sizes).any() and len(self) > 1:
            spacings = np.sort(np.abs(self.values[:, None] - self.values), axis=1)[:, 1]
            drifts = np.minimum(drifts, 3 * spacings)
        return np.asarray(drifts)

    @cached_property
    def leaks(self) -> Array:
        """By candidate and end, the relative size that is left near an infinite end's cut-off."""
        model, mesh = self.pencil.problem.model, self.pencil.mesh
        leaks = np.zeros((len(self), 2))
        for side, end in enumerate(model.problem.domain):
            if math.isinf(end) and len(self):
                # What must vanish is each unknown's lowest derivative that a condition fixes there.
                values = model.program.point_values
                jets = sorted(k.of for k in values if k.point == end and isinstance(k.of, Jet))
                orders = {j.unknown // self.pencil.problem.parts: j.order for j in jets[::-1]}
                orders = orders or dict.fromkeys(range(len(self.pencil.space.orders)), 0)
                by_order = {k: np.abs(self.pencil.values(self.vectors, k)) for k in orders.values()}
                rows = np.max([by_order[k][:, i] * mesh.length**k for i, k in orders.items()], 0)
                is_outer = (mesh.nodes - mesh.centre) / (
                    mesh.edges[-side] - mesh.centre
                ) > OUTSKIRTS
                leaks[:, side] = rows[:, is_outer].max(axis=1) / rows.max(axis=(1, 2))
        return leaks

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Each eigenpair's algebraic residual, and by panel what the mesh leaves unresolved."""
        if not len(self):
            return np.zeros(0), np.zeros((self.pencil.mesh.panels, 0))
        return self.pencil.residuals(self.values, self.vectors)

    def near(self, values: Array, reach: Array | float = 0.0) -> Array:
        """Return for each value which eigenvalues are in a cluster with it, or within ``reach``."""
        reach = np.maximum(reach, CLUSTER * np.maximum(np.abs(values), CLUSTER * self.pencil.unit))
        return np.asarray(np.abs(self.values - values[:, None]) <= reach[:, None])

    def polished(self, places: Array) -> "Candidates":
        """Solve again, from close by, for some eigenpairs that rounding may have spoilt."""
        values, vectors = self.values.copy(), self.vectors.astype(complex)
        waiting = set(places.tolist())
        while waiting:
            checkpoint()
            first = min(waiting)
            group = np.flatnonzero(self.near(values[[first]], 1e-3 * CLUSTER * self.pencil.unit))
            waiting -= set(group.tolist())
            centre, others = values[group].mean(), np.delete(values, group)
            gap = min(np.abs(others - centre).min(initial=math.inf), self.sizes[first])
            # Too close a shift would lose all but one mode of a cluster to rounding.
            offset = max(1e-5 * gap, 2 * np.abs(values[group] - centre).max())
            if offset < 0.1 * gap:
                solver = self.pencil.solver(centre + offset, offset)
                better = solver.polished(values[group], vectors[:, group])
                if len(better.values) == len(group):
                    values[group], vectors[:, group] = better.values, better.vectors
        return replace(self, values=values, vectors=vectors)
