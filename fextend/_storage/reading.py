"""From the header and arrays of a file to its result. Every released format must stay readable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._continuation.diagram import Branch, BranchEnd, Diagram
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._results.solutions import SearchReport, Solutions, StopReason
from fextend._storage.writing import Result
from fextend._types import Array


class Reader:
    """Rebuilds the result in a file of format 1. It raises if the parts do not fit together."""

    def __init__(self, header: Mapping[str, Any], archive: Mapping[str, Array]) -> None:
        self._header = header
        self._arrays = dict(archive)
        self._solutions = dict(enumerate(map(self._solution, header["solutions"])))

    def result(self) -> Result:
        """Return what was saved."""
        kind, body = self._header["kind"], self._header["result"]
        if kind == "solution":
            return self._solutions[body["solution"]]
        if kind == "solutions":
            return Solutions(
                _items=self._at(body["solutions"]),
                stop_reason=StopReason(body["stop_reason"]),
                message=body["message"],
                search=_search(body["search"]),
            )
        if kind == "diagram":
            return Diagram(
                parameter=body["parameter"],
                interval=_pair(body["interval"]),
                branches=tuple(self._branch(body["parameter"], b) for b in body["branches"]),
                folds=self._at(body["folds"]),
                branch_points=self._at(body["branch_points"]),
                stop_reason=StopReason(body["stop_reason"]),
                message=body["message"],
                tol=float(body["tol"]),
            )
        raise ValueError(f"unknown kind of result {kind!r}")

    def _at(self, places: list[int]) -> tuple[Solution, ...]:
        return tuple(self._solutions[place] for place in places)

    def _branch(self, parameter: str, record: Mapping[str, Any]) -> Branch:
        first, last = map(BranchEnd, record["ends"])
        return Branch(parameter=parameter, ends=(first, last), _items=self._at(record["solutions"]))

    def _solution(self, record: Mapping[str, Any]) -> Solution:
        edges, series = self._block(record["edges"]), self._block(record["series"])
        tails = None if record["tails"] is None else self._block(record["tails"])
        count = len(record["unknowns"])
        if not (
            edges.ndim == 1
            and (np.diff(edges) > 0).all()
            and series.shape[:-1] == (count, len(edges) - 1)
            and (tails is None or tails.shape[:-1] == (count, 2))
            and len(record["errors"]) == count
            and set(record["free"]) <= set(record["parameters"])
        ):
            raise ValueError("the parts of a solution do not match")
        return Solution(
            unknowns=tuple(record["unknowns"]),
            variable=record["variable"],
            domain=_pair(record["domain"]),
            parameters={name: self._value(value) for name, value in record["parameters"].items()},
            residual=float(record["residual"]),
            resolved=record["resolved"],
            isolated=record["isolated"],
            n=record["n"],
            _curves=Piecewise(edges, series, tails),
            _errors=tuple(map(float, record["errors"])),
            _free=tuple(record["free"]),
        )

    def _block(self, block: Mapping[str, Any]) -> Array:
        start, shape = block["start"], block["shape"]
        size = math.prod(shape) * (2 if block["complex"] else 1)
        flat = self._arrays["numbers"][start : start + size].astype(float)
        return (flat.view(complex) if block["complex"] else flat).reshape(shape)

    def _value(self, pair: list[Any]) -> Any:
        match pair:
            case ["plain", value]:
                return value
            case ["float", value]:
                return float(value)
            case ["complex", parts]:
                return complex(*_pair(parts))
            case ["array", member]:
                self._arrays[member].flags.writeable = False  # The solutions share it.
                return self._arrays[member]
            case ["list", items]:
                return [*map(self._value, items)]
            case ["tuple", items]:
                return tuple(map(self._value, items))
            case ["dict", pairs]:
                return {self._value(key): self._value(value) for key, value in pairs}
            case ["missing", kind]:
                return f"<{kind}, not saved>"
        raise ValueError(f"unknown kind of parameter {pair!r}")


def _search(record: Mapping[str, Any]) -> SearchReport:
    return SearchReport(
        runs=record["runs"],
        steps=record["steps"],
        seconds=float(record["seconds"]),
        hits=tuple(record["hits"]),
        chance_of_more=float(record["chance_of_more"]),
        discarded=record["discarded"],
        best_residual=float(record["best_residual"]),
        worst_x=float(record["worst_x"]),
        histories=tuple(tuple(map(float, history)) for history in record["histories"]),
    )


def _pair(values: list[Any]) -> tuple[float, float]:
    first, second = map(float, values)
    return first, second
