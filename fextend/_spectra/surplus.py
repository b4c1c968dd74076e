"""The conditions that a linearisation leaves out, so that it has as many as its order."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from fextend._statement.model import Model
from fextend._statement.singular_ends import singular_ends
from fextend._symbolic.leaves import Constant, Integral, Leaf, PointValue, jet_of


def surplus_conditions(
    model: Model, terms: Sequence[Model], moving: int, known: Collection[int] = ()
) -> list[int]:
    """Return the places in ``bc`` of the conditions beyond those that the equations need.

    They fix a phase, an amplitude or a free parameter, or repeat the decay at infinity. Those
    in ``known`` go first. Each of ``moving`` free parameters stays an unknown and keeps one.
    """
    width = model.parts
    needed = model.program.conditions_needed - len(model.problem.free_parameters) + moving
    leaves = {
        place: {
            leaf
            for part in (model, *terms)
            for row in part.program.conditions.outputs[width * place :][:width]
            for leaf in row.leaves
            if leaf.is_unknown
        }
        for place in range(model.stated_conditions)
        if place not in known
    }
    dynamic = {
        row // width for term in terms for row, _ in term.program.conditions.pattern if moving
    }
    surplus = list(known)
    while len(leaves) > needed:
        crowding = Counter(point for row in leaves.values() for point in _points(row))
        ranks = [
            (k not in dynamic, *_rank(model, k, row, crowding), k) for k, row in leaves.items()
        ]
        surplus.append(int(max(ranks)[-1]))
        del leaves[surplus[-1]]
    return surplus


def smooth_ends(model: Model, released: Collection[int]) -> tuple[tuple[int, int], ...]:
    """Return an equation and an end for each condition that is missing from an eigenproblem.

    Smoothness stands in first at the singular end where the fewest are stated.
    """
    missing = model.program.conditions_needed - 1 - (model.stated_conditions - len(released))
    if missing <= 0:
        return ()
    width, pattern = model.parts, model.program.conditions.pattern

    def stated(point: float) -> int:
        return len(
            {row // width for row, leaf in pattern if point in _points({leaf})} - {*released}
        )

    choices = sorted(
        (stated(model.problem.domain[end]) + k, equation, end)
        for end, equation, conditions in singular_ends(model)
        for k in range(conditions)
    )
    return tuple(choice[1:] for choice in choices[:missing])


def has_local_conditions(model: Model, released: Collection[int]) -> bool:
    """Whether nothing ties distant points together, as periodicity or an integral does."""
    width, program = model.parts, model.program
    rows = [row for j, row in enumerate(program.conditions.outputs) if j // width not in released]
    leaves = [leaf for row in (*rows, *program.pointwise.outputs) for leaf in row.leaves]
    if program.operators or any(isinstance(leaf, Integral) for leaf in leaves):
        return False
    return all(len(_points(set(row.leaves))) <= 1 for row in rows)


def _points(leaves: set[Leaf]) -> set[float]:
    return {leaf.point for leaf in leaves if isinstance(leaf, PointValue)}


def _rank(
    model: Model, place: int, leaves: set[Leaf], crowding: Counter[float]
) -> tuple[float, ...]:
    """Return a key that is largest for the condition that is least like a boundary condition."""
    width, points = model.parts, _points(leaves)
    edges = {*model.problem.domain, *(point for _, point in model.program.lifted)}
    if not points & edges:
        return 2, not points, 0, 0
    if any(isinstance(leaf, Integral) for leaf in leaves) or points - edges:
        return 1, 0, 0, 0
    crowd = max(crowding[point] / (1 if point in model.problem.domain else 2) for point in points)
    order = max((jet.order for jet in map(jet_of, leaves) if jet), default=0)
    if all(map(math.isinf, points)):
        return 0, crowd, 0, order
    row = model.program.conditions.outputs[width * place]
    return 0, crowd, any(isinstance(leaf, Constant) for leaf in row.leaves), 0
