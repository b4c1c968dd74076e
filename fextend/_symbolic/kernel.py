"""Evaluating graphs on arrays."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from fextend._symbolic.graph import Node, in_order
from fextend._symbolic.leaves import Jet, Leaf, Literal, Slope
from fextend._symbolic.primitives import Difference, Opaque

Inputs = Mapping[Leaf, Any]


# Compiling a kernel takes as long as it saves in about this many calls.
CALLS_BEFORE_COMPILING = 30
_INFIX = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}


class Kernel:
    """A straight-line program that computes some nodes from the values of their leaves."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = in_order(list(outputs))
        place = {node: k for k, node in enumerate(nodes)}
        self._initial = [n.leaf.value if isinstance(n.leaf, Literal) else None for n in nodes]
        self._inputs = [
            (place[n], n.leaf) for n in nodes if n.leaf and not isinstance(n.leaf, Literal)
        ]
        self._steps = [
            (place[node], node.function, [place[argument] for argument in node.arguments])
            for node in nodes
            if node.arguments
        ]
        self._outputs, self._calls = [place[node] for node in outputs], 0
        self.is_elementwise = not any(isinstance(n.function, Opaque | Difference) for n in nodes)
        self.leaves = [leaf for _, leaf in self._inputs]
        self.run: Callable[[Inputs], list[Any]] = self._interpret

    def __call__(self, inputs: Inputs) -> list[Any]:
        return self.run(inputs)

    def _interpret(self, inputs: Inputs) -> list[Any]:
        self._calls += 1
        if self._calls >= CALLS_BEFORE_COMPILING:
            self.run = self._compiled()
        values: list[Any] = self._initial.copy()
        for k, leaf in self._inputs:
            values[k] = inputs[leaf]
        for k, function, places in self._steps:
            values[k] = function(*[values[place] for place in places])
        return [values[k] for k in self._outputs]

    def _compiled(self) -> Callable[[Inputs], list[Any]]:
        """Return the same steps as a Python function. Its source holds only numbered names."""
        names: dict[str, Any] = {f"v{k}": v for k, v in enumerate(self._initial) if v is not None}
        lines = ["def kernel(inputs):"]
        for k, leaf in self._inputs:
            names[f"leaf{k}"] = leaf
            lines.append(f"v{k} = inputs[leaf{k}]")
        for k, function, places in self._steps:
            names[f"f{k}"], arguments = function, [f"v{place}" for place in places]
            if function in _INFIX:
                lines.append(f"v{k} = {f' {_INFIX[function]} '.join(arguments)}")
            else:
                lines.append(f"v{k} = f{k}({', '.join(arguments)})")
        lines.append(f"return [{', '.join(f'v{k}' for k in self._outputs)}]")
        exec("\n    ".join(lines), names)
        kernel: Callable[[Inputs], list[Any]] = names["kernel"]
        return kernel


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
        self.has_jets = all(node.having(Jet) for node in outputs)  # Then each is a whole array.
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
