"""A study on panels whose edges the user chose."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fextend._discrete.mesh import MOST_ENTRIES, Mesh
from fextend._discrete.size import entries
from fextend._refine.discretization import Discretization, Panels
from fextend._refine.fixed import on_mesh
from fextend._refine.outcome import Find
from fextend._statement.model import Model


@dataclass(frozen=True)
class ChosenPanels(Panels):
    """Panels between exactly these edges, and the ends or cut-offs of the solution's own mesh."""

    inner: tuple[float, ...] = ()

    def at_resolution(self, find: Find, n: int) -> tuple[Find, bool]:
        return on_mesh(self.model, find, self._mesh(find, n))

    def is_affordable(self, find: Find, n: int) -> bool:
        return entries(self.model.program, self._mesh(find, n)) <= MOST_ENTRIES

    def _mesh(self, find: Find, n: int) -> Mesh:
        edges = np.union1d(find.mesh.edges[[0, -1]], self.inner)
        return replace(find.mesh, edges=edges, n=n, switches=None)


def with_edges(discretization: Discretization, model: Model, breakpoints: Any) -> Discretization:
    """Return the discretisation with these inner edges and no others."""
    try:
        inner = tuple(map(float, breakpoints))
    except (TypeError, ValueError):
        raise TypeError(
            f"breakpoints must be a list of numbers, such as [0.3] or [], not {breakpoints!r}."
        ) from None
    start, end = model.problem.domain
    if outside := [point for point in inner if not start < point < end]:
        raise ValueError(f"The breakpoint {outside[0]} is not inside the domain ({start}, {end}).")
    if not isinstance(discretization, Panels):
        if inner:
            raise ValueError(
                "A solution with a basis is studied in one smooth series, which has no "
                "breakpoints. Leave them out, or study a solution that has no basis."
            )
        return discretization
    if missing := sorted({point for _, point in model.program.lifted} - set(inner)):
        raise ValueError(
            f"The conditions let the solution jump at {missing[0]:g}, so that must be a panel "
            "edge. Add it to breakpoints."
        )
    return ChosenPanels(model, discretization.tol, discretization.deadline, inner=inner)
