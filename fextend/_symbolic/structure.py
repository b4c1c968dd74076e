"""A recording without its numbers, and the same written out for each component of its vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

Entry = tuple[Any, ...]


@dataclass(frozen=True)
class Structure:
    """What a function computes. ``side`` tells the equation's values from those of bc."""

    side: str
    entries: tuple[Entry, ...]
    outputs: tuple[int, ...]


def operands(entry: Entry) -> Sequence[int]:
    """Return the earlier entries from which one is computed."""
    return entry[_operand_places(entry)]


def _operand_places(entry: Entry) -> slice:
    match entry[0]:
        case "call":
            return slice(2, None)
        case "stack":
            return slice(1, None)
        case "combination":
            return slice(3, None)
        case "opaque":
            return slice(4, None)
        case "unknown" | "vector" | "free" | "constant" | "coefficient" | "x":
            return slice(0, 0)
    return slice(1, 2)


@lru_cache(maxsize=32)
def by_component(structure: Structure) -> Structure:
    """Return the structure with an entry for each component of each vector operation."""
    entries: list[Entry] = []
    places: list[Sequence[int]] = []

    def add(new: list[Entry]) -> Sequence[int]:
        entries.extend(new)
        return range(len(entries) - len(new), len(entries))

    for entry in structure.entries:
        parts = [places[operand] for operand in operands(entry)]
        match entry:
            case ("vector", first, size):
                places.append(add([("unknown", first + k) for k in range(size)]))
            case ("take", _, chosen):
                places.append([parts[0][k] for k in chosen])
            case ("stack", *_):
                places.append([k for part in parts for k in part])
            case ("matmul", _, slot, is_complex, starts, columns):
                taken = [parts[0][column] for column in columns]
                rows = pairwise(starts)
                places.append(
                    add([("combination", slot + a, is_complex, *taken[a:b]) for a, b in rows])
                )
            case _:
                new = [list(entry) for _ in range(max(map(len, parts), default=1))]
                for k, component in enumerate(new):
                    component[_operand_places(entry)] = [part[k % len(part)] for part in parts]
                places.append(add(list(map(tuple, new))))
    outputs = tuple(k for output in structure.outputs for k in places[output])
    return Structure(structure.side, tuple(entries), outputs)
