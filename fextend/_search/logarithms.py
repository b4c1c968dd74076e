"""Searching in log w, for unknowns w that must stay positive and may span many decades."""

import operator

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import COARSEST, PANEL_RESOLUTION
from fextend._refine.outcome import Find
from fextend._refine.truncation import plain_mesh
from fextend._region import Region
from fextend._search.collector import Start
from fextend._statement.model import Model
from fextend._symbolic.embedding import Exponential
from fextend._symbolic.graph import in_order
from fextend._symbolic.leaves import Jet, PointValue
from fextend._symbolic.primitives import clamped_power

# A panel is halved while an unknown changes on it by more than e to this power, so many times.
MOST_RISE, MOST_HALVINGS = 4.0, 8

_PRODUCTS = None, operator.mul, operator.truediv


def positive_unknowns(model: Model) -> tuple[frozenset[int], bool]:
    """Return the unknowns of which a logarithm or a real power is taken, and if any logarithm."""
    program = model.program
    if model.is_complex or program.operators or program.lifted or program.switching is not None:
        return frozenset(), False
    takers = [
        (node.function, jets[0].unknown)
        for node in in_order([*program.pointwise.outputs])
        if node.function in (np.log, np.log10, np.log2, clamped_power)
        and len(jets := node.arguments[0].having(Jet)) == 1
        and not jets[0].order
        and all(n.is_fixed or n.function in _PRODUCTS for n in in_order([node.arguments[0]]))
    ]
    zeros = _pinned_at_zero(model) if takers else set()
    takers = [(function, unknown) for function, unknown in takers if unknown not in zeros]
    return frozenset(i for _, i in takers), any(f is not clamped_power for f, _ in takers)


def _pinned_at_zero(model: Model) -> set[int]:
    collocation = Collocation(model, plain_mesh(model, COARSEST, rough=True))
    values, pinned = collocation.evaluate(np.zeros(collocation.space.size)).conditions, set()
    for row, value in zip(model.program.conditions.outputs, values, strict=True):
        jets = [leaf.of for leaf in row.having(PointValue) if isinstance(leaf.of, Jet)]
        if len(jets) == 1 and not (jets[0].order or value):
            pinned.add(jets[0].unknown)
    return pinned


def in_logarithms(model: Model, region: Region, unknowns: frozenset[int]) -> tuple[Model, Region]:
    """Return the model whose unknowns are the logarithms of some of these, and a region for it."""
    bounds = [b for b in region.bounds if b.order is None or b.row not in unknowns]
    for bound in region.bounds:
        if bound.order == 0 and bound.row in unknowns:
            low, high = np.log(np.maximum([bound.low, bound.high], 0)).tolist()
            bounds.append(bound._replace(low=low, high=high))
    return model.embedded(Exponential(unknowns)), Region(region.ranges, tuple(bounds))


def exponentiated(model: Model, unknowns: frozenset[int], find: Find) -> Start:
    """Return a start for the model as stated, from a solution in logarithms."""
    mesh, rows = find.mesh, sorted(unknowns)
    for _ in range(MOST_HALVINGS):
        is_steep = np.ptp(mesh.sample(find.state.functions)[rows], axis=2).max(axis=0) > MOST_RISE
        if not is_steep.any():
            break
        mesh = mesh.cut((mesh.edges[:-1] + mesh.widths / 2)[is_steep]).with_n(PANEL_RESOLUTION)
    values, collocation = mesh.sample(find.state.functions), Collocation(model, mesh)
    values[rows] = np.exp(values[rows])
    free = find.state.scalars[: model.program.scalars - model.program.inner_values]
    return Start(collocation, collocation.fit(values, free))
