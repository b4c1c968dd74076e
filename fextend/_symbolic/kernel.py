"""Evaluating graphs on arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from fextend._symbolic.graph import Leaf, Node, in_order, is_unknown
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
            if leaf[0] == "literal":
                self._initial[k] = leaf[1]
        self._inputs = [(k, leaf) for k, leaf in leaves if leaf[0] != "literal"]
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
        self.unknowns = [leaf for leaf in self.values.leaves if is_unknown(leaf)]
        places = {leaf: place for place, leaf in enumerate(self.unknowns)}
        self.pattern = [
            (row, leaf)
            for row, node in enumerate(outputs)
            for leaf in sorted(filter(places.__contains__, node.leaves), key=places.__getitem__)
        ]
        self.jets = [leaf for leaf in self.unknowns if leaf[0] == "jet"]

    @cached_property
    def partials(self) -> Kernel:
        """The kernel of the derivatives."""
        gradients = self.outputs[0].graph.gradients(list(self.outputs)) if self.outputs else []
        return Kernel([gradients[row][leaf] for row, leaf in self.pattern])
