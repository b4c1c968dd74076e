"""The inputs of the kernels at some places in each panel."""

from typing import Any

import numpy as np

from fextend._discrete.tabulation import Jets
from fextend._symbolic.graph import Leaf
from fextend._symbolic.kernel import Kernel, Rows
from fextend._types import Array


class Points:
    """The same places in every panel, and the inputs that a kernel needs there."""

    def __init__(self, x: Array, fixed: dict[Leaf, Any], jets: Jets):
        self.x, self.fixed, self.jets, self.space = x, fixed, jets, jets.space

    def inputs(self, c: Array) -> dict[Leaf, Any]:
        """Return every pointwise input at the coefficients ``c``."""
        inputs, space = self.fixed.copy(), self.space
        panels = c[..., : space.first_scalar].reshape(-1, space.width)
        for leaves, group, matrices, factors in self.jets.products:
            values = panels[:, group.columns].reshape(-1, matrices.shape[1]) @ matrices
            if group.members == len(panels) == c.ndim == 1:
                inputs.update(zip(leaves, values, strict=False))
                continue
            values = values.reshape(len(matrices), -1, len(self.x), group.members, self.x.shape[1])
            if factors is not None:
                values *= factors
            shape = len(leaves), *c.shape[:-1], *self.x.shape
            by_leaf = values.transpose(0, 3, 1, 2, 4).reshape(shape)
            inputs.update(zip(leaves, by_leaf, strict=False))
        for j in range(space.scalars):
            index = space.first_scalar + j
            inputs["scalar", j] = c[index] if c.ndim == 1 else c[:, index, None, None]
        return inputs


class NonlocalPoints(Points):
    """Points at which integral operators are among the inputs, and so are their integrands.

    ``matrices`` take each operator's integrand from the ``grid``, by default these same points.
    """

    def __init__(
        self,
        local: Points,
        integrands: dict[Leaf, Rows],
        matrices: dict[Leaf, Array],
        grid: Points | None,
    ) -> None:
        super().__init__(local.x, local.fixed, local.jets)
        self.matrices, self._integrands, self._grid = matrices, integrands, grid

    def inputs(self, c: Array) -> dict[Leaf, Any]:
        """Return every pointwise input at the coefficients ``c``."""
        inputs, batch = super().inputs(c), c.shape[:-1]
        on_grid = inputs if self._grid is None else self._grid.inputs(c)
        for leaf, matrix in self.matrices.items():
            if self._grid is None:
                (integrand,) = call(self._integrands[leaf].values, inputs, c)
                inputs["integrand", leaf] = spread(integrand, batch + self.x.shape)
            values = on_grid["integrand", leaf].reshape(*batch, -1).dot(matrix.T)
            inputs[leaf] = values.reshape(batch + self.x.shape)
        return inputs


def call(kernel: Kernel, inputs: dict[Leaf, Any], c: Array) -> list[Any]:
    """Return a kernel's outputs at the inputs that came from ``c``, one vector or a batch."""
    if c.ndim == 1 or kernel.is_elementwise:
        return kernel(inputs)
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
