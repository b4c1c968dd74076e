"""The conditions that a linearisation leaves out, so that it has as many as its order."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from fextend._statement.model import Model
from fextend._symbolic.graph import Leaf, is_unknown


def surplus_conditions(
    model: Model, terms: Sequence[Model], moving: int, known: Collection[int] = ()
) -> list[int]:
    """Return the places in ``bc`` of the conditions beyond those that the equations need.

    They fix a phase, an amplitude or a free parameter, or repeat the decay at infinity. Those
    in ``known`` go first. Each of ``moving`` free parameters stays an unknown and keeps one.
    """
    width = 2 if model.is_complex else 1
    needed = model.program.conditions_needed - len(model.problem.free_parameters) + moving
    leaves = {
        place: {
            leaf
            for part in (model, *terms)
            for row in part.program.conditions.outputs[width * place :][:width]
            for leaf in row.leaves
            if is_unknown(leaf)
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


def _points(leaves: set[Leaf]) -> set[float]:
    return {leaf[2] for leaf in leaves if leaf[0] == "at"}


def _rank(
    model: Model, place: int, leaves: set[Leaf], crowding: Counter[float]
) -> tuple[float, ...]:
    """Return a key that is largest for the condition that is least like a boundary condition."""
    width, points = 2 if model.is_complex else 1, _points(leaves)
    edges = {*model.problem.domain, *(point for _, point in model.program.lifted)}
    if not points & edges:
        return 2, not points, 0, 0
    if any(leaf[0] == "integral" for leaf in leaves) or points - edges:
        return 1, 0, 0, 0
    crowd = max(crowding[point] / (1 if point in model.problem.domain else 2) for point in points)
    order = max(
        (leaf[1][2] for leaf in leaves if leaf[0] == "at" and leaf[1][0] == "jet"), default=0
    )
    if all(map(math.isinf, points)):
        return 0, crowd, 0, order
    row = model.program.conditions.outputs[width * place]
    return 0, crowd, any(leaf[0] == "constant" for leaf in row.leaves), 0
