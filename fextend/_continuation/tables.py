"""A diagram as tables: its branches, and its folds and branch points."""

from typing import TYPE_CHECKING

import numpy as np

from fextend._results.solution import Solution
from fextend._results.table import Column, Table, magnitude, number

if TYPE_CHECKING:
    from fextend._continuation.diagram import Branch, Diagram

SINGULAR_DIGITS = 11


def tables(diagram: "Diagram") -> list[Table]:
    """Return one table or two. The last ends with the diagram's message."""
    name, branches = diagram.parameter, diagram.branches
    low, high = diagram.interval
    overview = [
        Column("branch", [str(k) for k in range(len(branches))]),
        Column("points", [str(len(branch)) for branch in branches]),
        Column(f"least {name}", [number(branch.values.min()) for branch in branches]),
        Column(f"greatest {name}", [number(branch.values.max()) for branch in branches]),
        Column("ends", [describe_ends(branch) for branch in branches], is_words=True),
    ]
    title = f"Branches for {name} from {low:g} to {high:g}"
    special = [("fold", s) for s in diagram.folds]
    special += [("branch point", s) for s in diagram.branch_points]
    if not special:
        return [Table(overview, diagram.message, title)]
    special.sort(key=lambda item: item[1].parameters[name])
    values = [solution.parameters[name] for _, solution in special]
    owners = [[str(k) for k, b in enumerate(branches) if _holds(b, s)] for _, s in special]
    points = [
        Column("point", [kind for kind, _ in special], is_words=True),
        Column(name, [number(v, digits=SINGULAR_DIGITS) for v in values]),
        Column("error", [magnitude(solution.error) for _, solution in special]),
        Column("on branches", [", ".join(each) for each in owners], is_words=True),
    ]
    return [Table(overview, title=title), Table(points, diagram.message)]


def describe_ends(branch: "Branch") -> str:
    """Return why a branch ends, in a few words."""
    return "closed loop" if branch.closed else ", ".join(e.replace("_", " ") for e in branch.ends)


def _holds(branch: "Branch", point: Solution) -> bool:
    return any(
        np.array_equal(branch[int(k)]._curves.series, point._curves.series)
        for k in np.flatnonzero(branch.values == point.parameters[branch.parameter])
    )
