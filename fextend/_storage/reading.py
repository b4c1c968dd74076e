"""From the records of a file to solutions and arrays. Every released format must stay readable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._fourier_extension.extension import FourierExtension
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._types import Array


class Reader:
    """Rebuilds the solutions in a file. It raises if the parts do not fit together."""

    def __init__(self, header: Mapping[str, Any], archive: Mapping[str, Array]) -> None:
        self._arrays = dict(archive)
        self._solutions = dict(enumerate(map(self._solution, header["solutions"])))

    def solutions(self, places: list[int]) -> tuple[Solution, ...]:
        """Return the solutions at some places among the records."""
        return tuple(self._solutions[place] for place in places)

    def _solution(self, record: Mapping[str, Any]) -> Solution:
        edges, series = self.block(record["edges"]), self.block(record["series"])
        tails = None if record["tails"] is None else self.block(record["tails"])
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
        # Format 1 has none of these.
        basis, coefficients = record.get("basis"), record.get("coefficients")
        unstable, frequency = record.get("unstable"), record.get("frequency")
        errors = record.get("parameter_errors", {})
        return Solution(
            unknowns=tuple(record["unknowns"]),
            variable=record["variable"],
            domain=pair(record["domain"]),
            parameters={name: self._value(value) for name, value in record["parameters"].items()},
            residual=float(record["residual"]),
            resolved=record["resolved"],
            isolated=record["isolated"],
            n=record["n"],
            _curves=Piecewise(edges, series, tails),
            _errors=tuple(map(float, record["errors"])),
            _free=tuple(record["free"]),
            parameter_errors={name: float(error) for name, error in errors.items()},
            unstable=None if unstable is None else int(unstable),
            frequency=None if frequency is None else float(frequency),
            basis=basis and FourierExtension(basis["n"], basis["m"], basis["domain"]),
            coefficients=coefficients and self.block(coefficients),
        )

    def block(self, block: Mapping[str, Any]) -> Array:
        """Return the array that ``Writer.block`` kept."""
        start, shape = block["start"], block["shape"]
        size = math.prod(shape) * (2 if block["complex"] else 1)
        flat = self._arrays["numbers"][start : start + size].astype(float)
        return (flat.view(complex) if block["complex"] else flat).reshape(shape)

    def _value(self, tagged: list[Any]) -> Any:
        match tagged:
            case ["plain", value]:
                return value
            case ["float", value]:
                return float(value)
            case ["complex", parts]:
                return complex(*pair(parts))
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
        raise ValueError(f"unknown kind of parameter {tagged!r}")


def pair(values: list[Any]) -> tuple[float, float]:
    """Return two numbers, such as the ends of an interval."""
    first, second = map(float, values)
    return first, second
