"""A recording without its numbers, and the same written out for each component of its vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from operator import or_
from typing import Any

Entry = tuple[Any, ...]

# Past this many pairs of a row and a component in it, no Jacobian is within the size limit.
MOST_COUPLINGS = 50_000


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
    masks: list[int] = []  # A bit for each component that an entry depends on.
    for entry in entries:
        own = 1 << entry[1] if entry[0] == "unknown" else 0
        masks.append(reduce(or_, map(masks.__getitem__, operands(entry)), own))
    check_couplings(sum(masks[output].bit_count() for output in outputs))
    return Structure(structure.side, tuple(entries), outputs)


def check_couplings(count: int) -> None:
    """Refuse a system that is too densely coupled, before the time is taken to compile it."""
    if count > MOST_COUPLINGS:
        raise ValueError(
            f"The rows and components are coupled in {count:,} pairs, past the limit of "
            f"{MOST_COUPLINGS:,}. Use fewer components or a sparser matrix. If every row has the "
            "same sum, make that an unknown m with its own equation, such as m - u.mean()."
        )
