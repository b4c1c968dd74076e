"""From a result to the header and arrays of the current format, which docs/results.md defines.

Every key is spelt out, so that renaming an attribute cannot change the format.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fextend._continuation.diagram import Diagram
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions
from fextend._types import Array

Result = Solution | Solutions | Diagram


class Writer:
    """Collects one result. ``left_out`` names the parameters that a file cannot hold."""

    def __init__(self) -> None:
        self.left_out: set[str] = set()
        self._solutions: dict[Solution, int] = {}
        self._numbers = [np.zeros(0)]
        self._size = 0
        self._members: dict[int, tuple[str, Array]] = {}

    def header(self, result: Result) -> dict[str, Any]:
        """Return all but the arrays. The result refers to its solutions by their places."""
        kind, body = self._result(result)
        return {"kind": kind, "result": body, "solutions": [*map(self._solution, self._solutions)]}

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that the header refers to."""
        return {"numbers": np.concatenate(self._numbers), **dict(self._members.values())}

    def _result(self, result: Result) -> tuple[str, dict[str, Any]]:
        if isinstance(result, Solution):
            return "solution", {"solution": self._places([result])[0]}
        if isinstance(result, Solutions):
            search = result.search
            return "solutions", {
                "solutions": self._places(result),
                "stop_reason": result.stop_reason.value,
                "message": result.message,
                "search": {
                    "runs": int(search.runs),
                    "steps": int(search.steps),
                    "seconds": _real(search.seconds),
                    "hits": [int(count) for count in search.hits],
                    "chance_of_more": _real(search.chance_of_more),
                    "discarded": int(search.discarded),
                    "best_residual": _real(search.best_residual),
                    "worst_x": _real(search.worst_x),
                    "histories": [[*map(_real, history)] for history in search.histories],
                },
            }
        if isinstance(result, Diagram):
            return "diagram", {
                "parameter": result.parameter,
                "interval": [*map(_real, result.interval)],
                "branches": [
                    {"solutions": self._places(branch), "ends": [end.value for end in branch.ends]}
                    for branch in result.branches
                ],
                "folds": self._places(result.folds),
                "branch_points": self._places(result.branch_points),
                "stop_reason": result.stop_reason.value,
                "message": result.message,
                "tol": _real(result.tol),
            }
        raise TypeError(
            f"Only a Solution, Solutions or Diagram can be saved, not {type(result).__name__}. "
            "Save the result that it came from."
        )

    def _places(self, solutions: Iterable[Solution]) -> list[int]:
        return [self._solutions.setdefault(each, len(self._solutions)) for each in solutions]

    def _solution(self, solution: Solution) -> dict[str, Any]:
        curves = solution._curves
        return {
            "unknowns": list(solution.unknowns),
            "variable": solution.variable,
            "domain": [*map(_real, solution.domain)],
            "parameters": {k: self._value(k, value) for k, value in solution.parameters.items()},
            "free": list(solution._free),
            "errors": [*map(_real, solution._errors)],
            "residual": _real(solution.residual),
            "resolved": bool(solution.resolved),
            "isolated": bool(solution.isolated),
            "n": int(solution.n),
            "edges": self._block(curves.edges),
            "series": self._block(curves.series),
            "tails": None if curves.tails is None else self._block(curves.tails),
        }

    def _block(self, array: Array) -> dict[str, Any]:
        """One array holds every block, because a diagram has thousands of them."""
        is_complex = np.iscomplexobj(array)
        flat = np.ascontiguousarray(array, complex if is_complex else float).ravel().view(float)
        block = {"start": self._size, "shape": list(array.shape), "complex": is_complex}
        self._numbers.append(flat)
        self._size += flat.size
        return block

    def _value(self, name: str, value: Any) -> list[Any]:
        """Return a parameter's value as a pair of its kind and its content."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return ["plain", value]
        if isinstance(value, float):
            return ["float", _real(value)]
        if isinstance(value, complex):
            return ["complex", [_real(value.real), _real(value.imag)]]
        if type(value) is np.ndarray and value.dtype.kind in "biufcUS":
            member = f"array{len(self._members)}", value
            return ["array", self._members.setdefault(id(value), member)[0]]
        if isinstance(value, list | tuple):
            kind = "list" if isinstance(value, list) else "tuple"
            return [kind, [self._value(name, item) for item in value]]
        if isinstance(value, Mapping):
            return ["dict", [[self._value(name, part) for part in pair] for pair in value.items()]]
        self.left_out.add(name)
        return ["missing", type(value).__name__]


def _real(value: float) -> float | str:
    """JSON has no infinity or NaN."""
    return float(value) if math.isfinite(value) else str(float(value))
