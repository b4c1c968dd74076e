"""The printed columns that describe some solutions and tell them apart."""

import math
from collections.abc import Sequence

import numpy as np

from fextend._results.measures import Measure, default_measures, value_at
from fextend._results.sampling import window
from fextend._results.solution import Solution
from fextend._results.table import DIGITS, MOST_DIGITS, Column, known_digits, magnitude
from fextend._types import Array

MOST_EXTRA_COLUMNS = 3


def columns(solutions: Sequence[Solution]) -> list[Column]:
    """Return the columns of a table with one row for each solution."""
    if not solutions:
        return []
    described = measure_columns(solutions)
    for _ in range(MOST_EXTRA_COLUMNS):
        rows = list(zip(*(column.cells for column in described), strict=True))
        twin = next((k for k, cells in enumerate(rows) if rows.index(cells) < k), None)
        if twin is None:
            break
        described += _separate(solutions, solutions[rows.index(rows[twin])], solutions[twin])
    return [
        Column("#", [str(k) for k in range(len(solutions))]),
        Column("branch", ["" if s.branch is None else str(s.branch) for s in solutions]),
        *described,
        *verdict_columns(solutions),
    ]


def measure_columns(solutions: Sequence[Solution]) -> list[Column]:
    """Return a column for each default measure."""
    return [_column(measure, solutions) for measure in default_measures(solutions)]


def verdict_columns(solutions: Sequence[Solution]) -> list[Column]:
    """Return the columns that end a table: stability, accuracy and warnings."""
    return [
        Column("unstable", ["" if s.unstable is None else str(s.unstable) for s in solutions]),
        *error_columns(solutions),
        Column("residual", [magnitude(s.residual) for s in solutions]),
        Column("note", [", ".join(s._flags) for s in solutions], is_words=True),
    ]


def error_columns(solutions: Sequence[Solution], heading: str = "error") -> list[Column]:
    """Return the errors, and for a system whose they are, since unknowns differ in their units."""
    return [
        Column(heading, [magnitude(s.error) for s in solutions]),
        Column("in", [s._error_owner for s in solutions], is_words=True),
    ]


def _column(measure: Measure, solutions: Sequence[Solution], digits: int = DIGITS) -> Column:
    cells = [
        "" if (value := measure.of(s)) is None else known_digits(value, measure.noise(s), digits)
        for s in solutions
    ]
    return Column(measure.label, cells)


def _separate(solutions: Sequence[Solution], one: Solution, other: Solution) -> list[Column]:
    """Return a column in which two solutions differ, if there is one."""
    start, end = window([one, other])
    x: Array = start + (end - start) * np.arange(41) / 40
    values = one._curves(x)
    sizes = np.abs(values).max(axis=1, keepdims=True) + np.finfo(float).tiny
    gaps = np.abs(values - other._curves(x)) / np.maximum(sizes, np.abs(other._curves(x)))
    row, point = np.unravel_index(gaps.argmax(), gaps.shape)
    if not gaps.max() > 0:
        return []
    digits = min(max(DIGITS, 3 - int(math.log10(gaps.max()))), MOST_DIGITS)
    place = min(max(round(float(x[point]), 2 - math.floor(math.log10(end - start))), start), end)
    return [_column(value_at(one, int(row), float(place)), solutions, digits)]
