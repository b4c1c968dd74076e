"""The layout of a coefficient vector, and the ways into and out of it."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import Modes, Nodes, embedding, modes, on_grid
from fextend._results.piecewise import Piecewise
from fextend._types import Array


@dataclass(frozen=True, eq=False)
class State:
    """Values for all the real unknowns of a problem, apart from any mesh."""

    functions: Piecewise
    scalars: Array


class Group(NamedTuple):
    """Neighbouring unknowns of one order, which one matrix product serves."""

    unknowns: slice
    columns: slice
    members: int
    order: int
    basis: Modes

    def times(self, panels: Array, matrix: Array) -> Array:
        """Multiply each unknown's coefficients, a row for each panel. The unknowns come first."""
        own = panels[:, self.columns]
        if self.members == 1:
            product: Array = own.dot(matrix)[None]
        else:
            product = own.reshape(-1, len(matrix)).dot(matrix)
            product = product.reshape(len(panels), self.members, -1).swapaxes(0, 1)
        return product

    def coefficients(self, values: Array, matrix: Array) -> Array:
        """Return a row for each panel, from these unknowns' values by unknown, panel and point."""
        rows = values.swapaxes(-2, -3).reshape(-1, len(matrix)).dot(matrix)
        return np.asarray(rows.reshape(-1, self.members * matrix.shape[1]))


class Layout(NamedTuple):
    """Where each unknown's coefficients are within a panel."""

    groups: list[Group]
    columns: list[slice]
    widths: Array
    width: int


class Space:
    """Coefficients run panel by panel, and within a panel unknown by unknown; scalars are last.

    The functions and then the scalars are together the *variables*. A batch of vectors has a
    leading axis for its runs, and so has all that is computed from it.
    """

    def __init__(self, mesh: Mesh, orders: tuple[int, ...], scalars: int) -> None:
        self.mesh, self.orders, self.scalars = mesh, orders, scalars
        self.n, self.panels = mesh.n, mesh.panels
        self.groups, self.columns, self.widths, self.width = panel_layout(mesh.n, orders)
        self.stretch: Array = 2 / mesh.widths[:, None]  # ds/dx, by panel.
        self.first_scalar = mesh.panels * self.width
        self.size = self.first_scalar + scalars
        self.variables = len(orders) + scalars

    @property
    def modes(self) -> list[Modes]:
        """Each unknown's basis."""
        return [group.basis for group in self.groups for _ in range(group.members)]

    def by_panel(self, c: Array) -> Array:
        """Return a view of the functions' coefficients with one row for each panel."""
        return c[..., : self.first_scalar].reshape(*c.shape[:-1], -1, self.width)

    def spread(self, per_variable: Array) -> Array:
        """Repeat one number for each variable over that variable's coefficients."""
        count = len(self.orders)
        c = np.empty((*per_variable.shape[:-1], self.size))
        self.by_panel(c)[:] = per_variable[..., None, :count].repeat(self.widths, axis=-1)
        c[..., self.first_scalar :] = per_variable[..., count:]
        return c

    def units(self, by_panel: Array) -> Array:
        """Repeat a number for each panel and variable over that variable's coefficients there."""
        count = len(self.orders)
        functions = by_panel[:, :count].repeat(self.widths, axis=1).ravel()
        return np.concatenate([functions, by_panel[0, count:]]) if self.scalars else functions

    def start_of(self, unknown: int, panel: int) -> int:
        """Return the index of an unknown's first coefficient on a panel."""
        return int(panel * self.width + self.columns[unknown].start)

    def gathered(self, panels: Array) -> Array:
        """Return one whole row, from each panel's row of its own coefficients and the scalars."""
        functions = panels[..., : self.width].reshape(*panels.shape[:-2], -1)
        return np.concatenate([functions, panels[..., self.width :].sum(axis=-2)], axis=-1)

    def widened(self, blocks: Array) -> Array:
        """Return blocks by panel, row, point and own coefficient, with all the columns."""
        whole = np.zeros((*blocks.shape[:-1], self.size))
        own = whole[..., : self.first_scalar].reshape(*blocks.shape[:-1], self.panels, -1)
        np.einsum("...pripj->...prij", own)[:] = blocks[..., : self.width]
        whole[..., self.first_scalar :] = blocks[..., self.width :]
        return whole

    def values(self, c: Array, k: int = 0, nodes: Nodes = None) -> Array:
        """Return the k-th derivatives on the grid, indexed by function, panel and point."""
        panels, n = c[..., : self.first_scalar].reshape(-1, self.width), self.n
        values = _joined([g.times(panels, on_grid(n, g.order, k, nodes).T) for g in self.groups], 0)
        if c.ndim > 1:
            values = values.reshape(len(values), len(c), self.panels, -1).swapaxes(0, 1)
        return values * self.stretch**k if k else values

    def fit(self, values: Array, scalars: Array) -> Array:
        """Return the coefficients nearest to values on the grid, however rough they are."""
        values = np.asarray(values)
        c = np.empty((*values.shape[:-3], self.size))
        panels = self.by_panel(c)
        for group in self.groups:
            fitted = group.coefficients(values[..., group.unknowns, :, :], group.basis.from_values)
            panels[..., group.columns] = fitted.reshape(*panels.shape[:-1], -1)
        c[..., self.first_scalar :] = scalars
        return c

    def transfer(self, state: State) -> Array:
        """Return the coefficients of a state that this space resolves, derivatives and all."""
        half, panels = self.mesh.widths[:, None] / 2, []
        for group in self.groups:
            functions, orders = state.functions.select(group.unknowns), range(group.order + 1)
            jets = self.mesh.sample(functions.derivatives(group.order))
            scaled = [jets[k * group.members : (k + 1) * group.members] * half**k for k in orders]
            panels.append(group.coefficients(_joined(scaled, 2), group.basis.from_derivatives))
        return np.concatenate([_joined(panels, 1).ravel(), state.scalars])

    def embed(self, c: Array, richer: "Space") -> Array:
        """Return the same functions in a space with the same panels and more modes."""
        own, panels = c[: self.first_scalar].reshape(-1, self.width), []
        for group in self.groups:
            matrix = embedding(self.n, group.order, richer.n)
            panels.append(
                own[:, group.columns].reshape(-1, len(matrix)).dot(matrix).reshape(len(own), -1)
            )
        functions = _joined(panels, 1).ravel()
        return np.concatenate([functions, c[self.first_scalar :]]) if self.scalars else functions

    def state(self, c: Array) -> State:
        """Return what the coefficients stand for."""
        panels, terms = self.by_panel(c), max(len(group.basis.series) for group in self.groups)
        series = np.zeros((len(self.orders), self.mesh.panels, terms))
        for group in self.groups:
            matrix = group.basis.series
            series[group.unknowns, :, : len(matrix)] = group.times(panels, matrix.T)
        return State(Piecewise(self.mesh.edges, series), c[self.first_scalar :].copy())


@lru_cache(maxsize=128)
def panel_layout(n: int, orders: tuple[int, ...]) -> Layout:
    """Return the layout for unknowns of some orders."""
    groups: list[Group] = []
    columns: list[slice] = []
    for order, run in groupby(orders):
        basis, members, start = modes(n, order), len(list(run)), columns[-1].stop if columns else 0
        width = basis.series.shape[1]
        unknowns, end = slice(len(columns), len(columns) + members), start + members * width
        groups.append(Group(unknowns, slice(start, end), members, order, basis))
        columns += [slice(first, first + width) for first in range(start, end, width)]
    widths = np.array([part.stop - part.start for part in columns])
    return Layout(groups, columns, widths, columns[-1].stop)


def _joined(parts: list[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
