"""Selecting from and joining records whose arrays all have the batch as their first axis."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from fextend._proofs.balls import Ball
from fextend._types import Array

Record = TypeVar("Record")


def take(record: Record, index: Any) -> Record:
    """Return some members of a batch."""
    return _each(lambda array: array[index], record)


def gathered(records: Sequence[Record]) -> Record:
    """Return several batches as one."""
    return records[0] if len(records) == 1 else _each(lambda *a: np.concatenate(a), *records)


def blend(is_first: Array, first: Record, second: Record) -> Record:
    """Return each member from the first batch or from the second."""
    return _each(lambda a, b: np.where(is_first, a.T, b.T).T, first, second)


def counters(parts: Array) -> Array:
    """Return 0 … p − 1 for each count p, one run after another."""
    return np.asarray(np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts))


def _each(function: Callable[..., Array], *records: Record) -> Record:
    first: Any = records[0]
    if isinstance(first, np.ndarray):
        return function(*records)  # type: ignore[return-value]
    names = ("mid", "rad") if isinstance(first, Ball) else vars(first)
    parts = (_each(function, *(getattr(record, name) for record in records)) for name in names)
    return type(first)(*parts)  # type: ignore[no-any-return]
