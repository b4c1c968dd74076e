"""From the records of a file to solutions and arrays. Every released format must stay readable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._fourier_extension.extension import FourierExtension
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._storage.archive import Archive
from fextend._storage.kind import Variant
from fextend._types import EPSILON, Array


class Reader:
    """Rebuilds the solutions in a file. It raises if the parts do not fit together."""

    def __init__(
        self, header: Mapping[str, Any], archive: Archive, variants: Mapping[str, Variant]
    ) -> None:
        self._archive, self._variants, self._copied = archive, variants, 0
        self._solutions = dict(enumerate(map(self._solution, header["solutions"])))

    def solutions(self, places: list[int], *parameters: str) -> tuple[Solution, ...]:
        """Return the solutions at some places among the records.

        Each must have a number for every one of the named ``parameters``.
        """
        solutions = tuple(self._solutions[whole(place)] for place in listed(places))
        if len({(s.variable, *s._row_names) for s in solutions}) > 1:
            raise ValueError("the solutions of one list have different unknowns")
        if not all(_is_number(s.parameters[name]) for s in solutions for name in parameters):
            raise ValueError("a parameter that varies is not a number")
        return solutions

    def _solution(self, record: Mapping[str, Any]) -> Solution:
        edges, series = self.block(record["edges"]), self.block(record["series"])
        tails = None if record["tails"] is None else self.block(record["tails"])
        unknowns, sizes = (
            tuple(map(text, listed(record["unknowns"]))),
            dict(record.get("sizes", {})),
        )
        rows, domain = (
            sum(whole(sizes.get(name, 1), 1) for name in unknowns),
            pair(record["domain"]),
        )
        slack = 8 * EPSILON * np.abs(edges).max()
        if not (
            edges.ndim == 1
            and edges.dtype == float
            and np.isfinite(edges).all()
            and (np.diff(edges) > 0).all()
            and domain[0] <= edges[0] + slack < edges[-1] - slack <= domain[1]
            and (np.isinf(domain) | (np.abs(edges[[0, -1]] - domain) <= slack)).all()
            and series.ndim == 3
            and len(set(unknowns)) == len(unknowns) > 0
            and series.shape[:-1] == (rows, len(edges) - 1)
            and series.size
            and (tails is None or (tails.shape[:-1] == (rows, 2) and tails.size))
            and len(record["errors"]) == rows
            and set(sizes) <= set(unknowns)
        ):
            raise ValueError("the parts of a solution do not match")
        parameters = {name: self.value(value) for name, value in record["parameters"].items()}
        if not all(_is_number(parameters[name]) for name in listed(record["free"])):
            raise ValueError("a free parameter is not a number")
        # Format 1 has none of these.
        basis, coefficients = record.get("basis"), record.get("coefficients")
        unstable, frequency = record.get("unstable"), record.get("frequency")
        errors = record.get("parameter_errors", {})
        # Nor has format 2 these.
        branch, variant = record.get("branch"), record.get("variant")
        cls, added = Solution, {}
        if variant is not None:
            key, body = variant
            cls, added = self._variants[key].cls, self._variants[key].read(body, self)
        if basis is not None:
            basis = FourierExtension(
                basis["n"], basis["m"], basis["domain"], basis.get("extension", 2)
            )
            coefficients = self.block(record["coefficients"])
            if basis.domain != domain or coefficients.size != rows * basis.size:
                raise ValueError("a basis does not match its solution")
        elif coefficients is not None:
            raise ValueError("a solution has coefficients but no basis")
        return cls(
            unknowns=unknowns,
            variable=text(record["variable"]),
            domain=domain,
            parameters=parameters,
            residual=size(record["residual"]),
            resolved=flag(record["resolved"]),
            isolated=flag(record["isolated"]),
            n=whole(record["n"]),
            _curves=Piecewise(edges, series, tails),
            _sizes=sizes,
            _errors=tuple(map(size, listed(record["errors"]))),
            _free=tuple(record["free"]),
            parameter_errors={name: size(error) for name, error in errors.items()},
            unstable=None if unstable is None else whole(unstable),
            frequency=None if frequency is None else float(frequency),
            basis=basis,
            coefficients=coefficients,
            branch=None if branch is None else whole(branch),
            **added,
        )

    def block(self, block: Mapping[str, Any]) -> Array:
        """Return the array that ``Writer.block`` kept."""
        numbers, start = self._archive["numbers"], whole(block["start"])
        shape = [*map(whole, block["shape"])]
        count = math.prod(shape) * (2 if flag(block["complex"]) else 1)
        # Blocks never overlap, so a small file cannot ask for many copies of its numbers.
        self._copied += count
        if numbers.ndim != 1 or numbers.dtype.kind != "f" or self._copied > len(numbers):
            raise ValueError("the blocks do not match the numbers")
        flat = numbers[start : start + count].astype(float)
        return (flat.view(complex) if block["complex"] else flat).reshape(shape)

    def value(self, tagged: list[Any]) -> Any:
        """Undo ``Writer.value``."""
        match tagged:
            case ["plain", value]:
                return value
            case ["float", value]:
                return float(value)
            case ["complex", parts]:
                return complex(*pair(parts))
            case ["array", member]:
                return self._archive[text(member)]
            case ["list", items]:
                return [*map(self.value, items)]
            case ["tuple", items]:
                return tuple(map(self.value, items))
            case ["dict", pairs]:
                return {self.value(key): self.value(value) for key, value in pairs}
            case ["missing", kind]:
                return f"<{kind}, not saved>"
        raise ValueError(f"unknown kind of parameter {tagged!r}")


def pair(values: list[Any]) -> tuple[float, float]:
    """Return two numbers, such as the ends of an interval."""
    first, second = map(float, values)
    return first, second


def text(value: Any) -> str:
    """Return text from the header."""
    if not isinstance(value, str):
        raise TypeError(f"a {type(value).__name__} stands for text")
    return value


def listed(value: Any) -> list[Any]:
    """Return a list from the header."""
    if not isinstance(value, list):
        raise TypeError(f"a {type(value).__name__} stands for a list")
    return value


def size(value: Any) -> float:
    """Return an error or a residual from the header."""
    if (number := float(value)) < 0:
        raise ValueError("an error is negative")
    return number


def _is_number(value: Any) -> bool:
    return isinstance(value, float | complex | int)


def flag(value: Any) -> bool:
    """Return true or false from the header."""
    if not isinstance(value, bool):
        raise TypeError(f"a {type(value).__name__} stands for true or false")
    return value


def whole(value: Any, least: int = 0) -> int:
    """Return a count from the header."""
    if type(value) is not int or value < least:
        raise ValueError(f"a count is not a whole number of {least} or more")
    return value
