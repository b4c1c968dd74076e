"""Choosing the few numbers that describe some solutions and tell them apart."""

import math
from collections.abc import Sequence

import numpy as np

from fextend._results.sampling import sample, window
from fextend._results.solution import Solution
from fextend._results.table import DIGITS, MOST_DIGITS, Column, magnitude, number
from fextend._types import EPSILON, Array

# A system shows two columns for each unknown up to the first count, and one up to the second.
DETAILED_UNKNOWNS, SHOWN_UNKNOWNS = 2, 5
MOST_EXTRA_COLUMNS = 3
# However large its error, a solution shows values down to this share of its size.
ROUGH = 1e-4
# A derivative at an end is shown only if its error is surely below this share of its size there.
KNOWN = 1e-2
# Each zoom narrows the bracket of an extremum sixteenfold.
ZOOMS, ZOOM_POINTS = 3, 33


def columns(solutions: Sequence[Solution]) -> list[Column]:
    """Return the columns of a table with one row for each solution."""
    if not solutions:
        return []
    first = solutions[0]
    described = [Column(name, [_parameter(s, name) for s in solutions]) for name in first._free]
    count = len(first.unknowns)
    for name in first.unknowns[:SHOWN_UNKNOWNS]:
        described += _describe([s[name] for s in solutions], count)
    # In a first-order system, one unknown's slope is often just the next unknown.
    values = [column.cells for column in described if "'" not in column.heading]
    described = [
        c for c in described if count == 1 or "'" not in c.heading or c.cells not in values
    ]
    for _ in range(MOST_EXTRA_COLUMNS):
        rows = list(zip(*(column.cells for column in described), strict=True))
        twin = next((k for k, cells in enumerate(rows) if rows.index(cells) < k), None)
        if twin is None:
            break
        described += _separate(solutions, solutions[rows.index(rows[twin])], solutions[twin])
    return [
        Column("#", [str(k) for k in range(len(solutions))]),
        *described,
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


def _describe(unknown: Sequence[Solution], count: int) -> list[Column]:
    """Return the columns for one unknown of ``count``, given its function in each solution."""
    name, (start, end) = unknown[0].unknowns[0], unknown[0].domain
    anchor = next((point for point in (start, end) if math.isfinite(point)), 0.0)
    is_vector = bool(unknown[0]._sizes)
    if count > 1:
        largest = _column(f"max |{name}|", unknown, [_peak(u, np.abs) for u in unknown])
        is_detailed = count <= DETAILED_UNKNOWNS and not is_vector
        return [_at_end(unknown, anchor), largest] if is_detailed else [largest]
    middle = [u._row(len(u._errors) // 2) for u in unknown]  # Of a vector, one component.
    chosen = [_at_end(middle, anchor)]
    if math.isfinite(end - start):
        chosen.append(_at(middle, (start + end) / 2))
    if np.iscomplexobj(unknown[0]._curves.series):
        return [*chosen, _column(f"max |{name}|", unknown, [_peak(u, np.abs) for u in unknown])]
    return [
        *chosen,
        _column(f"min {name}", unknown, [-_peak(u, np.negative) for u in unknown]),
        _column(f"max {name}", unknown, [_peak(u, np.positive) for u in unknown]),
    ]


def _at_end(unknown: Sequence[Solution], x: float) -> Column:
    """Return the lowest derivative at an end that the conditions seem to leave free."""
    options = [_at(unknown, x, k) for k in range(3)]
    for k in (1, 2):  # At a singular end, a derivative may have no digits to show.
        if not all(_is_known(u, x, k) for u in unknown):
            options[k] = options[k - 1]
    varied = [column for column in options if len(set(column.cells)) > 1]
    nonzero = [options[k] for k in (1, 0, 2) if options[k].cells[0] != "0"]
    return [*varied, *nonzero, options[1]][0]


def _at(unknown: Sequence[Solution], x: float, k: int = 0, digits: int = DIGITS) -> Column:
    cells = [_cell(u.diff(k)(x), _noise_at(u, x, k), digits) for u in unknown]
    return Column(f"{unknown[0].diff(k).unknowns[0]}({x:g})", cells)


def _noise_at(u: Solution, x: float, k: int) -> float:
    """Return the uncertainty of the k-th derivative at a point."""
    edges, terms = u._curves.edges, u._curves.series.shape[2]
    width = np.diff(edges)[edges[1:-1].searchsorted(x, "right")]
    return float(_noise(u) * (terms / width) ** k)


def _is_known(u: Solution, x: float, k: int) -> bool:
    """Whether the k-th derivative at an end stands well clear of the worst that noise can do."""
    if u.panels == 1:  # A singular end would have been given panels of its own.
        return True
    curves = u._curves.diff(k)
    panel = curves.edges[1:-1].searchsorted(x, "right")
    # By Markov's inequality, an error is steeper at an end than inside by the number of terms.
    worst = _noise_at(u, x, k) * curves.series.shape[2] ** k
    # But a derivative that hardly changes over its panel has a limit.
    terms = np.abs(curves.series[0, panel])
    return bool(min(worst, terms[1:].max(initial=0)) <= KNOWN * terms.max())


def _column(heading: str, unknown: Sequence[Solution], values: Sequence[float]) -> Column:
    return Column(heading, [_cell(v, _noise(u)) for u, v in zip(unknown, values, strict=True)])


def _cell(value: complex, noise: float, digits: int = DIGITS) -> str:
    """Show no more digits than the error leaves."""
    if noise and noise < abs(value) < math.inf:
        digits = min(digits, 1 + int(math.log10(abs(value) / noise)))
    return number(value, noise, digits)


def _noise(u: Solution) -> float:
    """Return the size below which a value cannot be told from zero."""
    size = float(np.abs(u._curves.series).max())
    return max(min(u.error, ROUGH * size), 16 * EPSILON * size)


def _parameter(solution: Solution, name: str) -> str:
    """An eigenvalue that is real should not show the rounding error in its imaginary part."""
    value = solution.parameters[name]
    error = min(solution.parameter_errors.get(name, 0.0), ROUGH * abs(value))
    return _cell(value, max(error, 1e-3 * 10.0**-DIGITS * abs(value)))


def _peak(u: Solution, measure: np.ufunc) -> float:
    """Return the largest value of ``measure(u)`` in any row, limits at infinity included."""
    x, rows = sample(u, (u._curves.edges[0], u._curves.edges[-1]))
    values = measure(rows).max(axis=0)
    # The highest sample need not be on the highest of several like crests, so all are refined.
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    crests = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    crests = crests[np.argsort(values[crests])[-ZOOM_POINTS:]]
    left, right = x[np.maximum(crests - 1, 0)], x[np.minimum(crests + 1, len(x) - 1)]
    for _ in range(ZOOMS):
        points = np.linspace(left, right, ZOOM_POINTS, axis=1)
        values = measure(u._curves(points)).max(axis=0)
        best, step = points[np.arange(len(points)), values.argmax(axis=1)], points[:, 1] - left
        left, right = np.maximum(best - step, left), np.minimum(best + step, right)
    return float(max(values.max(), measure(u(np.array(u.domain))).max()))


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
    place = min(max(float(f"{x[point]:g}"), start), end)
    return [_at([s._row(int(row)) for s in solutions], place, digits=digits)]
