"""From solutions and arrays to the records of the current format, which docs/results.md defines.

Every key is spelt out, so that renaming an attribute cannot change the format.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fextend._results.solution import Solution
from fextend._storage.kind import Variant
from fextend._types import Array


class Writer:
    """Collects one result. ``left_out`` names the parameters that a file cannot hold."""

    def __init__(self, variants: Mapping[str, Variant]) -> None:
        self._variants = variants
        self.left_out: set[str] = set()
        self._solutions: dict[Solution, int] = {}
        self._numbers = [np.zeros(0)]
        self._size = 0
        self._members: dict[int, tuple[str, Array]] = {}

    def records(self) -> list[dict[str, Any]]:
        """Return a record of each solution that has been given a place."""
        return [*map(self._solution, self._solutions)]

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that the header refers to."""
        return {"numbers": np.concatenate(self._numbers), **dict(self._members.values())}

    def places(self, solutions: Iterable[Solution]) -> list[int]:
        """Return where each solution is among the records. One that recurs is kept once."""
        return [self._solutions.setdefault(each, len(self._solutions)) for each in solutions]

    def _solution(self, solution: Solution) -> dict[str, Any]:
        curves, basis, coefficients = solution._curves, solution.basis, solution.coefficients
        return {
            "unknowns": list(solution.unknowns),
            "sizes": {name: int(size) for name, size in solution._sizes.items()},
            "variable": solution.variable,
            "domain": [*map(real, solution.domain)],
            "parameters": {k: self.value(k, value) for k, value in solution.parameters.items()},
            "free": list(solution._free),
            "errors": [*map(real, solution._errors)],
            "residual": real(solution.residual),
            "resolved": bool(solution.resolved),
            "isolated": bool(solution.isolated),
            "n": int(solution.n),
            "edges": self.block(curves.edges),
            "series": self.block(curves.series),
            "tails": None if curves.tails is None else self.block(curves.tails),
            "parameter_errors": {k: real(e) for k, e in solution.parameter_errors.items()},
            "unstable": None if solution.unstable is None else int(solution.unstable),
            "frequency": None if solution.frequency is None else real(solution.frequency),
            "basis": basis
            and {
                "n": basis.n,
                "m": basis.m,
                "domain": list(basis.domain),
                "extension": basis.extension,
            },
            "coefficients": None if coefficients is None else self.block(coefficients),
            "branch": None if solution.branch is None else int(solution.branch),
            "variant": self._variant(solution),
        }

    def _variant(self, solution: Solution) -> list[Any] | None:
        for cls in type(solution).__mro__:
            for key, variant in self._variants.items():
                if variant.cls is cls:
                    return [key, variant.write(solution, self)]
        return None

    def block(self, array: Array) -> dict[str, Any]:
        """Return where an array is kept. One member holds all, for a diagram has thousands."""
        is_complex = np.iscomplexobj(array)
        flat = np.ascontiguousarray(array, complex if is_complex else float).ravel().view(float)
        block = {"start": self._size, "shape": list(array.shape), "complex": is_complex}
        self._numbers.append(flat)
        self._size += flat.size
        return block

    def value(self, name: str, value: Any) -> list[Any]:
        """Return a parameter's value as a pair of its kind and its content."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return ["plain", value]
        if isinstance(value, float):
            return ["float", real(value)]
        if isinstance(value, complex):
            return ["complex", [real(value.real), real(value.imag)]]
        if type(value) is np.ndarray and value.dtype.kind in "biufcUS":
            member = f"array{len(self._members)}", value
            return ["array", self._members.setdefault(id(value), member)[0]]
        if isinstance(value, list | tuple):
            kind = "list" if isinstance(value, list) else "tuple"
            return [kind, [self.value(name, item) for item in value]]
        if isinstance(value, Mapping):
            return ["dict", [[self.value(name, part) for part in pair] for pair in value.items()]]
        self.left_out.add(name)
        return ["missing", type(value).__name__]


def real(value: float) -> float | str:
    """Return a number for the header, which ``float`` reads back. JSON has no infinity or NaN."""
    return float(value) if math.isfinite(value) else str(float(value))
