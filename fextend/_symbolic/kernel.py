"""Evaluating graphs on arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from fextend._symbolic.graph import Node, in_order
from fextend._symbolic.leaves import Jet, Leaf, Literal, Slope
from fextend._symbolic.primitives import Difference, Opaque

Inputs = Mapping[Leaf, Any]


class Kernel:
    """A straight-line program that computes some nodes from the values of their leaves."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = in_order(list(outputs))
        place = {node: k for k, node in enumerate(nodes)}
        leaves = [(place[node], node.leaf) for node in nodes if node.leaf]
        self._initial: list[Any] = [None] * len(nodes)
        for k, leaf in leaves:
            if isinstance(leaf, Literal):
                self._initial[k] = leaf.value
        self._inputs = [(k, leaf) for k, leaf in leaves if not isinstance(leaf, Literal)]
        self._steps = [
            (place[node], node.function, [place[argument] for argument in node.arguments])
            for node in nodes
            if node.arguments
        ]
        self._outputs = [place[node] for node in outputs]
        self.is_elementwise = not any(isinstance(n.function, Opaque | Difference) for n in nodes)
        self.leaves = [leaf for _, leaf in self._inputs]

    def __call__(self, inputs: Inputs) -> list[Any]:
        values = self._initial.copy()
        for k, leaf in self._inputs:
            values[k] = inputs[leaf]
        for k, function, places in self._steps:
            if len(places) == 2:
                values[k] = function(values[places[0]], values[places[1]])
            else:
                values[k] = function(*[values[place] for place in places])
        return [values[k] for k in self._outputs]


class Rows:
    """Some expressions, and their derivatives with respect to each unknown leaf in them.

    ``partials`` returns one value for each (row, leaf) of ``pattern``.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.outputs, self.count = tuple(outputs), len(outputs)
        self.values = Kernel(outputs)
        self.affine = [node.is_affine for node in outputs]
        self.is_affine = all(self.affine)
        self.unknowns = [leaf for leaf in self.values.leaves if leaf.is_unknown]
        places = {leaf: place for place, leaf in enumerate(self.unknowns)}
        self.pattern = [
            (row, leaf)
            for row, node in enumerate(outputs)
            for leaf in sorted(filter(places.__contains__, node.leaves), key=places.__getitem__)
        ]
        self.jets = [leaf for leaf in self.unknowns if isinstance(leaf, Jet)]
        self._tangents: dict[frozenset[Leaf], Kernel] = {}

    @cached_property
    def partials(self) -> Kernel:
        """The kernel of the derivatives."""
        gradients = self.outputs[0].graph.gradients(list(self.outputs)) if self.outputs else []
        return Kernel([gradients[row][leaf] for row, leaf in self.pattern])

    def tangents(self, varied: frozenset[Leaf]) -> Kernel:
        """Return the kernel of Σ ∂f/∂a · Slope(a), over the ``varied`` leaves a."""

        def tangent(row: Node) -> Node:
            graph = row.graph

            def slope(leaf: Leaf) -> Node:
                if leaf not in varied:
                    return graph.zero
                return graph.leaf(Slope(leaf), is_complex=graph.leaf(leaf).is_complex)

            return graph.derivative(row, slope)

        if varied not in self._tangents:
            self._tangents[varied] = Kernel([tangent(row) for row in self.outputs])
        return self._tangents[varied]
