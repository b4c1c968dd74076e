"""One solution in a file."""

from collections.abc import Mapping
from typing import Any

from fextend._results.solution import Solution
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader
from fextend._storage.writing import Writer


def write(result: Solution, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {"solution": writer.places([result])[0]}


def read(body: Mapping[str, Any], reader: Reader) -> Solution:
    """Undo ``write``, for every released format."""
    return reader.solutions([body["solution"]])[0]


KINDS = {"solution": Kind(Solution, write, read)}
