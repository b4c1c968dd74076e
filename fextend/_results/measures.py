"""The few numbers by which a field reads its solutions, for tables and plots alike.

They are the free parameters, the values at an end that the conditions leave free, and amplitudes.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fextend._results.sampling import sample
from fextend._results.solution import Solution
from fextend._types import EPSILON

# A system has two measures for each unknown up to the first count, and one up to the second.
DETAILED_UNKNOWNS, SHOWN_UNKNOWNS = 2, 5
# A derivative at an end is shown only if its error is surely below this share of its size there.
KNOWN = 1e-2
# Each zoom narrows the bracket of an extremum sixteenfold.
ZOOMS, ZOOM_POINTS = 3, 33
# The measures are chosen on at most this many of the solutions.
SAMPLE = 24


class Measure(NamedTuple):
    """A named number for each solution, or None where it has none, and its uncertainty."""

    label: str
    of: Callable[[Solution], Any]
    noise: Callable[[Solution], float] = lambda _: 0.0
    is_central: bool = False

    def denoised(self, solution: Solution) -> Any:
        """Return the value, or 0 if it is only a resolved solution's error, or NaN if unknown."""
        if (value := self.of(solution)) is None or (noise := self.noise(solution)) == math.inf:
            return math.nan
        return 0.0 if solution.resolved and abs(value) <= noise else value


def default_measures(solutions: Sequence[Solution]) -> list[Measure]:
    """Return the measures that describe some solutions of one problem, the most telling first."""
    if not solutions:
        return []
    some = solutions[:: math.ceil(len(solutions) / SAMPLE)]
    first, row = some[0], 0
    measures = constants(solutions)
    for name in first.unknowns[:SHOWN_UNKNOWNS]:
        rows = range(row, row := row + first._sizes.get(name, 1))
        is_brief = len(first.unknowns) > 1
        is_detailed = len(first.unknowns) <= DETAILED_UNKNOWNS and name not in first._sizes
        if first._has_ends and (is_detailed or not is_brief):
            measures += _at_ends(some, rows[(len(rows) - 1) // 2], is_brief)
        measures += _amplitudes(some, name, is_brief and first._has_ends)
    # In a first-order system, one unknown's slope is often just the next unknown.
    values = [m for m in measures if "'" not in m.label and "(" in m.label]
    return [
        m
        for m in measures
        if len(first.unknowns) == 1
        or "'(" not in m.label
        or not any(_agree(m, value, some) for value in values)
    ]


def constants(solutions: Sequence[Solution]) -> list[Measure]:
    """Return a measure for each number that was solved for, such as a free parameter."""

    def constant(name: str) -> Measure:
        def noise(solution: Solution) -> float:
            value, error = solution._constants.get(name, (0.0, 0.0))
            return max(error, 16 * EPSILON * abs(value))

        return Measure(name, lambda s: s._constants.get(name, (None,))[0], noise)

    return [*map(constant, dict.fromkeys(name for s in solutions for name in s._constants))]


def value_at(first: Solution, row: int, x: float, k: int = 0) -> Measure:
    """Return the measure that is the k-th derivative of one row at a fixed point."""
    return _derivative(first, row, k, f"{x + 0:g}", lambda _: x)


def _derivative(
    first: Solution, row: int, k: int, place: str, x: Callable[[Solution], float]
) -> Measure:
    def of(solution: Solution) -> Any:
        return solution._curves.select(slice(row, row + 1)).diff(k)(np.array(x(solution))).item()

    label = first._row_names[row] + "'" * k + f"({place})"
    return Measure(label, of, lambda s: _noise_at(s._row(row), x(s), k))


def _at_ends(solutions: Sequence[Solution], row: int, is_brief: bool) -> list[Measure]:
    """Return the free value at the first finite end, and the midpoint's if that is a round one."""
    first = solutions[0]
    start, end = first.domain
    side = next((side for side in (0, 1) if math.isfinite(first.domain[side])), None)
    measures = [_free_value(solutions, row, side)]
    middle = (start + end) / 2
    is_fixed = math.isfinite(middle) and all(s.domain == first.domain for s in solutions)
    if is_fixed and not is_brief and math.isclose(middle, float(f"{middle:.3g}")):
        measures.append(value_at(first, row, middle)._replace(is_central=True))
    return measures


def _free_value(solutions: Sequence[Solution], row: int, side: int | None) -> Measure:
    """Return the lowest derivative at an end that the conditions seem to leave free."""

    def x(solution: Solution) -> float:
        return 0.0 if side is None else solution.domain[side]

    first = solutions[0]
    place = f"{x(first) + 0:g}" if len({*map(x, solutions)}) == 1 else ("start", "end")[side or 0]
    options = [_derivative(first, row, k, place, x) for k in range(3)]
    for k in (1, 2):  # At a singular end, a derivative may have no digits to show.
        if any(options[k].noise(s) == math.inf for s in solutions if s.resolved):
            options[k] = options[k - 1]
    varied = [m for m in options if varies(m, solutions) and not _is_given(m, solutions)]
    nonzero = [m for m in (options[k] for k in (1, 0, 2)) if abs(m.of(first)) > m.noise(first)]
    nonzero.sort(key=lambda m: _is_given(m, solutions))
    return [*varied, *nonzero, options[1]][0]


def _amplitudes(solutions: Sequence[Solution], name: str, is_brief: bool) -> list[Measure]:
    """Return the extremes of an unknown, or of its first derivative that is bounded."""
    functions = [solution[name] for solution in solutions]
    k = 0
    while not all(np.isfinite(u.diff(k)(np.array(u.domain))).all() for u in functions):
        k += 1
    shown = name + "'" * k

    def extreme(label: str, measure: np.ufunc, sign: int = 1) -> Measure:
        return Measure(
            label,
            lambda s: sign * peak(s[name], measure, k),
            lambda s: _noise(s[name]) * (s.n / np.diff(s._curves.edges).min()) ** k,
        )

    if is_brief or np.iscomplexobj(functions[0]._curves.series):
        return [extreme(f"max |{shown}|", np.abs)]
    return [extreme(f"min {shown}", np.negative, -1), extreme(f"max {shown}", np.positive)]


def varies(measure: Measure, solutions: Sequence[Solution]) -> bool:
    """Whether a measure differs among solutions by more than its uncertainty."""
    known = [(v, measure.noise(s)) for s in solutions if (v := measure.of(s)) is not None]
    return any(abs(value - known[0][0]) > noise + known[0][1] for value, noise in known)


def _is_given(measure: Measure, solutions: Sequence[Solution]) -> bool:
    """Whether a measure only repeats a parameter, as where a condition is f(0) = s."""
    known = [(s.parameters, abs(measure.of(s)), measure.noise(s)) for s in solutions]
    return any(
        all(
            isinstance(own := parameters.get(name), numbers.Complex)
            and abs(abs(own) - size) <= noise
            for parameters, size, noise in known
        )
        for name in solutions[0].parameters
    )


def _agree(one: Measure, other: Measure, solutions: Sequence[Solution]) -> bool:
    return all(abs(one.of(s) - other.of(s)) <= one.noise(s) + other.noise(s) for s in solutions)


def _noise(u: Solution) -> float:
    """Return the uncertainty of a value."""
    return max(u.error, 16 * EPSILON * float(np.abs(u._curves.series).max()))


def _noise_at(u: Solution, x: float, k: int) -> float:
    """Return the uncertainty of the k-th derivative at a point, or inf if it may have no limit."""
    if not k or not (noise := _noise(u)):
        return _noise(u)
    curves, count = u._curves, u._curves.series.shape[2]
    widths, panel = np.diff(curves.edges), curves.edges[1:-1].searchsorted(x, "right")
    terms = np.abs(curves.diff(k).series[:, panel]).max(axis=0)
    # Each derivative magnifies an error by the number of terms over the width. But a tiny panel
    # is joined to the others by its derivatives, so they keep the solution's relative error.
    relative = noise / max(noise, np.abs(curves.series).max())
    joined = relative * terms.max() + noise / widths.max() ** k
    smooth = count**k * min(noise / widths[panel] ** k, joined)
    # At a singularity the terms fall like a power, so their sums by octaves are geometric. The
    # upper half of the series is past the resolution, and stands for those that are missing.
    early, late = (terms[count // (2 * part) : count // part].sum() for part in (4, 2))
    if late <= smooth:
        return float(smooth)
    missing = late**2 / (early - late) if late < early else math.inf
    missing = min(missing, noise * (2 * count**2 / widths[panel]) ** k)  # Markov's inequality.
    return math.inf if missing > KNOWN * terms.max() else float(smooth + 2 * missing)


def peak(u: Solution, measure: np.ufunc, k: int = 0) -> float:
    """Return the largest ``measure`` of the k-th derivative of any row, limits included."""
    f = u.diff(k)
    x, rows = sample(f, (f._curves.edges[0], f._curves.edges[-1]))
    values = measure(rows).max(axis=0)
    # The highest sample need not be on the highest of several like crests, so all are refined.
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    crests = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    crests = crests[np.argsort(values[crests])[-ZOOM_POINTS:]]
    left, right = x[np.maximum(crests - 1, 0)], x[np.minimum(crests + 1, len(x) - 1)]
    for _ in range(ZOOMS):
        points = np.linspace(left, right, ZOOM_POINTS, axis=1)
        values = measure(f._curves(points)).max(axis=0)
        best, step = points[np.arange(len(points)), values.argmax(axis=1)], points[:, 1] - left
        left, right = np.maximum(best - step, left), np.minimum(best + step, right)
    return float(max(values.max(), measure(f._curves(np.array(f.domain))).max()))
