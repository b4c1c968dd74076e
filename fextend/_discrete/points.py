"""The inputs of the kernels at the same places in each panel."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.space import Group, Space, panel_layout
from fextend._fourier_extension.reduced import Nodes, on_grid
from fextend._symbolic.kernel import Kernel, Rows
from fextend._symbolic.leaves import Integrand, Jet, Leaf, Operator, Scalar
from fextend._types import Array


class _Product(NamedTuple):
    """What takes a group's coefficients to its jets, by derivative and then by unknown."""

    leaves: list[Jet]
    group: Group
    matrices: Array  # By derivative, coefficient and point, on [−1, 1].
    orders: Array


class Jets:
    """Some derivatives of the unknowns, at the same ``nodes`` of each panel."""

    def __init__(self, space: Space, leaves: Sequence[Jet], nodes: Nodes = None) -> None:
        self.space, self.nodes = space, nodes
        self._scalars = [(Scalar(j), space.first_scalar + j) for j in range(space.scalars)]
        self._products: list[tuple[list[Jet], Group, Array, Array | None]] = []
        for own, group, matrices, orders in _products(tuple(leaves), space.orders, space.n, nodes):
            factors = space.stretch ** orders[:, None, None]
            if space.panels == 1:
                self._products.append((own, group, matrices * factors, None))
            else:
                self._products.append((own, group, matrices, factors[:, None, :, None]))

    def write(self, c: Array, inputs: dict[Leaf, Any]) -> None:
        """Put the jets and the scalars at the coefficients ``c`` among some inputs."""
        space, is_one = self.space, c.ndim == 1
        panels = c[..., : space.first_scalar].reshape(-1, space.width)
        for leaves, group, matrices, factors in self._products:
            own = panels if len(self.space.groups) == 1 else panels[:, group.columns]
            if group.members == 1 and is_one:
                values = own @ matrices
                if factors is not None:
                    values *= factors[:, 0, :, 0]
            else:
                values = own.reshape(-1, matrices.shape[1]) @ matrices
                values = values.reshape(
                    len(matrices), -1, space.panels, group.members, values.shape[2]
                )
                if factors is not None:
                    values *= factors
                shape = len(leaves), *c.shape[:-1], space.panels, -1
                values = values.transpose(0, 3, 1, 2, 4).reshape(shape)
            inputs.update(zip(leaves, values, strict=False))
        for leaf, index in self._scalars:
            inputs[leaf] = c[index] if is_one else c[:, index, None, None]


class Points:
    """The same places in every panel, and the inputs that a kernel needs there."""

    def __init__(self, x: Array, fixed: dict[Leaf, Any], jets: Jets):
        self.x, self.fixed, self.jets = x, fixed, jets
        # What takes each integral operator's integrand from the grid to these points.
        self.matrices: dict[Operator, Array] = {}

    def inputs(self, c: Array) -> dict[Leaf, Any]:
        """Return every pointwise input at the coefficients ``c``."""
        inputs = self.fixed.copy()
        self.jets.write(c, inputs)
        return inputs


class NonlocalPoints(Points):
    """Points at which integral operators are among the inputs, and so are their integrands.

    Those are taken on the ``grid``, by default these same points.
    """

    def __init__(
        self,
        local: Points,
        integrands: dict[Operator, Rows],
        matrices: dict[Operator, Array],
        grid: Points | None,
    ) -> None:
        super().__init__(local.x, local.fixed, local.jets)
        self.matrices, self._integrands, self._grid = matrices, integrands, grid

    def inputs(self, c: Array) -> dict[Leaf, Any]:
        inputs, batch = super().inputs(c), c.shape[:-1]
        on_grid = inputs if self._grid is None else self._grid.inputs(c)
        for leaf, matrix in self.matrices.items():
            if self._grid is None:
                (integrand,) = call(self._integrands[leaf].values, inputs, c)
                inputs[Integrand(leaf)] = spread(integrand, batch + self.x.shape)
            values = on_grid[Integrand(leaf)].reshape(*batch, -1).dot(matrix.T)
            inputs[leaf] = values.reshape(batch + self.x.shape)
        return inputs


def call(kernel: Kernel, inputs: dict[Leaf, Any], c: Array) -> list[Any]:
    """Return a kernel's outputs at the inputs that came from ``c``, one vector or a batch."""
    if kernel.is_elementwise or c.ndim == 1:
        return kernel.run(inputs)
    # A black box could let one run spoil the others, so it is shown one at a time.
    varying = {leaf: inputs[leaf] for leaf in kernel.leaves if np.ndim(inputs[leaf]) == 3}
    varying = {k: v[:, 0, 0] if v.shape[1:] == (1, 1) else v for k, v in varying.items()}
    if not varying:
        return kernel(inputs)
    runs = [kernel(inputs | {k: v[run] for k, v in varying.items()}) for run in range(len(c))]
    return [
        outputs[0]
        if all(output is outputs[0] for output in outputs)
        else np.array(np.broadcast_arrays(*map(np.atleast_2d, outputs)))
        for outputs in zip(*runs, strict=True)
    ]


def spread(row: Any, shape: tuple[int, ...]) -> Any:
    """Return a row as an array. With no unknown function in it, it may have come out a number."""
    return row if getattr(row, "shape", ()) == shape else np.broadcast_to(row, shape)


@lru_cache(maxsize=256)
def _products(
    leaves: tuple[Jet, ...], orders: tuple[int, ...], n: int, nodes: Nodes
) -> list[_Product]:
    wanted: list[set[int]] = [set() for _ in orders]
    for leaf in leaves:
        wanted[leaf.unknown].add(leaf.order)
    products = []
    for group in panel_layout(n, orders).groups:
        if derivatives := sorted(set().union(*wanted[group.unknowns])):
            own = [Jet(i, k) for k in derivatives for i in range(len(orders))[group.unknowns]]
            matrices = np.array([on_grid(n, group.order, k, nodes).T for k in derivatives])
            products.append(_Product(own, group, matrices, np.array(derivatives)))
    return products
