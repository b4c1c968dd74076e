"""Checks that a problem's conditions can pin down a solution."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from fextend._plots.common import listed
from fextend._statement.finite import check_finite
from fextend._statement.model import Model
from fextend._statement.scipy_advice import advice_for
from fextend._statement.singular_ends import singular_ends
from fextend._symbolic.leaves import BlackBox, Constant, Jet, Leaf, PointValue, Scalar
from fextend._types import EPSILON, Array

# Linear conditions are dependent if they agree this closely: far above rounding, far below intent.
DEPENDENCE = 1e-13


def check_numbers(model: Model) -> None:
    """Check again a program that passed with other values of its parameters."""
    program = model.program
    may_repeat = any(isinstance(leaf, Constant) for leaf in program.conditions.partials.leaves)
    if may_repeat or model.stated_conditions > program.conditions_needed:
        check_conditions(model)
    else:
        check_finite(model)


def check_conditions(model: Model) -> None:
    """Raise an error if the conditions are too few, out of the domain, or at odds."""
    program, problem = model.program, model.problem
    check_finite(model)
    start, end = problem.domain
    slack = 4 * EPSILON * max((abs(e) for e in problem.domain if np.isfinite(e)), default=0.0)
    for point in sorted(leaf.point for leaf in program.point_values):
        if not start - slack <= point <= end + slack:
            raise ValueError(
                f"An unknown is evaluated at {point}, outside the domain ({start}, {end}). "
                "Move the condition or widen the domain."
            )
    for j, name in enumerate(problem.free_parameters):
        if Scalar(j * model.parts) not in program.leaves:
            remedy = advice_for(problem.bc).unused_parameter
            raise ValueError(f"Nothing depends on the free parameter {name!r}. {remedy}")
    needed, free = program.conditions_needed, len(problem.free_parameters)
    if model.eigenproblem and model.eigenproblem.amplitude is None:
        needed, free = needed - 1, 0  # Modes have no size of their own.
    reason = f"order {needed - free}" + (f" and {free} free parameter(s)" if free else "")
    _check_sides(model)
    if program.lifted and model.stated_conditions != needed:
        raise ValueError(_miscounted_interfaces(model, needed))
    if model.eigenproblem and model.stated_conditions < needed:  # Smoothness may stand in.
        smooth = sum(end.conditions for end in singular_ends(model))
        needed = max(needed - smooth, model.stated_conditions)
        reason += f", with {smooth} met by smoothness," if smooth else ""
    if model.stated_conditions < needed:
        raise ValueError(
            f"Too few conditions: a problem of {reason} needs {needed}, but bc returns "
            f"{model.stated_conditions}. Add {needed - model.stated_conditions}. At a singular "
            "end, state the regularity condition, such as u.diff()(0)."
        )
    repeats = _count_repeats(model)
    if model.stated_conditions - repeats < needed:
        raise ValueError(
            f"Too few conditions: {repeats} of them only repeat(s) the others, and a problem of "
            f"{reason} needs {needed} independent ones. Replace the repeat."
        )


def _check_sides(model: Model) -> None:
    program, (start, end) = model.program, model.problem.domain
    values = [(leaf.of, leaf.point, leaf.side) for leaf in program.point_values]
    interfaces = sorted({point for _, point in program.lifted})
    for _, point, side in values:
        if side and not start < point < end:
            raise ValueError(
                f"The domain has nothing to the {side} of its end {point}. Leave side= out."
            )
    for leaf, point, side in values:
        place = bisect_left(interfaces, point)
        for other in interfaces[max(place - 1, 0) : place + 2]:
            if other != point and abs(other - point) <= 8 * EPSILON * abs(other):
                raise ValueError(
                    f"The points {point!r} and {other!r} differ only by rounding. Write an "
                    "interface's position the same way each time."
                )
        if not side and isinstance(leaf, Jet) and (leaf.unknown, point) in program.lifted:
            name = _name(model, leaf.unknown)
            raise ValueError(
                f"{name} may jump at {point}, so its value there needs a side. Write "
                f'{name}({point}, side="left") or side="right", for its derivatives too.'
            )


def _miscounted_interfaces(model: Model, needed: int) -> str:
    program, width = model.program, model.parts
    rows = program.unsteady.conditions[: width * model.stated_conditions]
    counts = []
    for point in sorted({point for _, point in program.lifted}):
        unknowns = sorted(i for i, p in program.lifted if p == point)
        using = {
            k // width
            for k, row in enumerate(rows)
            if any(leaf.point == point and leaf.side for leaf in row.having(PointValue))
        }
        names = listed(list(dict.fromkeys(_name(model, i) for i in unknowns)))
        order = sum(program.orders[i] for i in unknowns) // width
        counts.append(f"{names} at {point} takes {order}, and has {len(using)}")
    return (
        f"Too {'few' if model.stated_conditions < needed else 'many'} conditions: it takes "
        f"{needed}, but bc returns {model.stated_conditions}. A one-sided value lifts an unknown's "
        f"continuity, and adds as many conditions as its order: {'; '.join(counts)}. State what "
        "stays continuous there too."
    )


def _name(model: Model, unknown: int) -> str:
    return model.problem._components[unknown // model.parts]


def _count_repeats(model: Model) -> int:
    """Count the linear conditions that follow from the others; refuse one that contradicts them."""
    rows, width = model.program.conditions, model.parts
    inputs: dict[Leaf, object] = {leaf: np.float64(np.nan) for leaf in rows.values.leaves}
    inputs |= model.constants | dict.fromkeys(rows.unknowns, np.float64(0))
    if any(isinstance(leaf, BlackBox) for leaf in rows.values.leaves):
        return 0
    with np.errstate(all="ignore"):
        values, partials = np.array(rows.values(inputs)), rows.partials(inputs)
    places = {leaf: place for place, leaf in enumerate(rows.unknowns)}
    pattern = np.array([(row, places[leaf]) for row, leaf in rows.pattern], int).reshape(-1, 2)
    entries = np.array(partials, float)
    usable = np.isfinite(values + np.bincount(pattern[:, 0], entries, rows.count))
    usable &= np.array(rows.affine, bool)
    kept = usable[pattern[:, 0]]
    (owners, columns), entries = pattern[kept].T, entries[kept]
    entries /= _lengths(columns, entries, len(places))[columns]
    lengths = _lengths(owners, entries, rows.count)
    entries, values = entries / lengths[owners], values / lengths
    slack, repeats = DEPENDENCE * np.abs(values[usable]).max(initial=0), 0
    # A condition with a value that no other has can be no part of a repeat.
    usable[owners[(np.bincount(columns)[columns] == 1) & (entries != 0)]] = False
    for group in _linked(np.flatnonzero(usable), owners, columns):
        inside = np.isin(owners, group)
        used, local = np.unique(columns[inside], return_inverse=True)
        unit = np.zeros((len(group), len(used)))
        unit[group.searchsorted(owners[inside]), local] = entries[inside]
        for row, mix in _dependences(unit):
            repeats += 1
            if abs(mix @ values[group] - values[group[row]]) > slack:
                culprits = np.unique(group[[*np.flatnonzero(abs(mix) > 1e-8), row]] // width + 1)
                raise ValueError(
                    "The conditions contradict each other: no function meets number "
                    f"{' and '.join(map(str, culprits))} of bc. "
                    "Check the point, the derivative and the value in each."
                )
    return repeats // width


def _lengths(indices: Array, entries: Array, count: int) -> Array:
    lengths = np.sqrt(np.bincount(indices, entries**2, count))
    return np.where(lengths > 0, lengths, 1.0)


def _linked(rows: Array, owners: Array, columns: Array) -> list[Array]:
    """Split some rows into groups that share no column."""
    groups = {row: [row] for row in rows.tolist()}
    first: dict[int, int] = {}
    for row, column in zip(owners.tolist(), columns.tolist(), strict=True):
        if row in groups and groups[row] is not (other := groups[first.setdefault(column, row)]):
            small, large = sorted([groups[row], other], key=len)
            large += small
            groups.update(dict.fromkeys(small, large))
    return [np.sort(group) for row, group in groups.items() if group[0] == row]


def _dependences(unit: Array) -> Iterator[tuple[int, Array]]:
    """Yield each row that the earlier ones span, with the mix of rows that gives it."""
    kept = np.arange(len(unit))
    while len(kept):
        triangle = np.zeros((len(kept), len(kept)))
        triangle[: unit.shape[1]] = np.linalg.qr(unit[kept].T, "r")
        if not len(spanned := np.flatnonzero(np.abs(triangle.diagonal()) <= DEPENDENCE)):
            return
        k, mix = spanned[0], np.zeros(len(unit))
        mix[kept[:k]] = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        yield kept[k], mix
        kept = np.delete(kept, k)
