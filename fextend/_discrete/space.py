"""The layout of a coefficient vector, and the ways into and out of it."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import embedding, modes, on_grid
from fextend._results.piecewise import Piecewise
from fextend._types import Array


@dataclass(frozen=True, eq=False)
class State:
    """Values for all the real unknowns of a problem, apart from any mesh."""

    functions: Piecewise
    scalars: Array


class Space:
    """Coefficients run panel by panel, and within a panel unknown by unknown; scalars are last.

    The functions and then the scalars are together the *variables*. A batch of vectors has a
    leading axis for its runs, and so has all that is computed from it.
    """

    def __init__(self, mesh: Mesh, orders: tuple[int, ...], scalars: int) -> None:
        self.mesh, self.orders, self.scalars = mesh, orders, scalars
        self.modes = [modes(mesh.n, order) for order in orders]
        counts = [basis.series.shape[1] for basis in self.modes]
        self.columns = [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]
        self.width = sum(counts)
        self.first_scalar = mesh.panels * self.width
        self.size = self.first_scalar + scalars
        self.variables = len(orders) + scalars
        self._counts = counts

    def by_panel(self, c: Array) -> Array:
        """Return a view of the functions' coefficients with one row for each panel."""
        return c[..., : self.first_scalar].reshape(*c.shape[:-1], -1, self.width)

    def spread(self, per_variable: Array) -> Array:
        """Repeat one number for each variable over that variable's coefficients."""
        count = len(self.orders)
        c = np.empty((*per_variable.shape[:-1], self.size))
        self.by_panel(c)[:] = per_variable[..., None, :count].repeat(self._counts, axis=-1)
        c[..., self.first_scalar :] = per_variable[..., count:]
        return c

    def values(self, c: Array, k: int = 0) -> Array:
        """Return the k-th derivatives on the grid, indexed by function, panel and point."""
        panels, n = c[..., : self.first_scalar].reshape(-1, self.width), self.mesh.n
        values = np.array(
            [
                panels[:, columns].dot(on_grid(n, order, k).T)
                for order, columns in zip(self.orders, self.columns, strict=True)
            ]
        )
        if c.ndim > 1:
            values = values.reshape(len(values), len(c), self.mesh.panels, -1).swapaxes(0, 1)
        return values * (2 / self.mesh.widths[:, None]) ** k if k else values

    def fit(self, values: Array, scalars: Array) -> Array:
        """Return the coefficients nearest to values on the grid, however rough they are."""
        values = np.asarray(values)
        c = np.empty((*values.shape[:-3], self.size))
        panels = self.by_panel(c)
        for i, (basis, columns) in enumerate(zip(self.modes, self.columns, strict=True)):
            fitted = values[..., i, :, :].reshape(-1, values.shape[-1]).dot(basis.from_values)
            panels[..., columns] = fitted.reshape(*panels.shape[:-1], -1)
        c[..., self.first_scalar :] = scalars
        return c

    def transfer(self, state: State) -> Array:
        """Return the coefficients of a state that this space resolves, derivatives and all."""
        functions, half = state.functions, self.mesh.widths[:, None] / 2
        wanted = [(i, k) for i, order in enumerate(self.orders) for k in range(order + 1)]
        jets = Piecewise.stack([functions.select(slice(i, i + 1)).diff(k) for i, k in wanted])
        values = iter(self.mesh.sample(jets))
        panels = [
            np.hstack([next(values) * half**k for k in range(order + 1)]) @ basis.from_derivatives
            for order, basis in zip(self.orders, self.modes, strict=True)
        ]
        return np.concatenate([np.hstack(panels).ravel(), state.scalars])

    def embed(self, c: Array, richer: "Space") -> Array:
        """Return the same functions in a space with the same panels and more modes."""
        panels = [
            self.by_panel(c)[:, columns].dot(embedding(self.mesh.n, order, richer.mesh.n))
            for order, columns in zip(self.orders, self.columns, strict=True)
        ]
        return np.concatenate([np.concatenate(panels, axis=1).ravel(), c[self.first_scalar :]])

    def state(self, c: Array) -> State:
        """Return what the coefficients stand for."""
        terms = max(len(basis.series) for basis in self.modes)
        series = np.zeros((len(self.orders), self.mesh.panels, terms))
        for row, basis, columns in zip(series, self.modes, self.columns, strict=True):
            row[:, : len(basis.series)] = self.by_panel(c)[:, columns] @ basis.series.T
        return State(Piecewise(self.mesh.edges, series), c[self.first_scalar :].copy())
