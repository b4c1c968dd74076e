"""Which rows of a system meet which of its unknowns, and the order in which to eliminate them.

The Jacobian is cut into *pieces*. Each lies in one *strip* of rows (an equation on a panel, a join
or a condition) and one *block* of columns (an unknown on a panel).
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Integral, Jet, PointValue
from fextend._symbolic.program import Program
from fextend._types import Array

# A row or an unknown is a hub if it has this many times the usual number of couplings.
HUB = 8
# The most unknowns in a cluster: few enough for dense eigenvalues to be cheap.
CLUSTER = 12

# A point, and perhaps a side.
Place = tuple[Any, ...]


class Ordering(NamedTuple):
    """An order of elimination, and what it costs."""

    positions: Array  # Of each block.
    carried: Array  # After each position, the later columns that the rows so far have reached.


def pairs_in(rows: Rows) -> list[tuple[int, int]]:
    """Return each row with each unknown function in it."""
    return sorted({(row, leaf.unknown) for row, leaf in rows.pattern if isinstance(leaf, Jet)})


class Coupling:
    """The strip and the block of each piece, on any mesh with the conditions in the same panels.

    The pieces are the equations' by panel, the joins' by edge and side, and the conditions'.
    """

    def __init__(self, program: Program, panels: int, homes: dict[Place, int]) -> None:
        count, joins = len(program.orders), program.joins.count
        self.unknowns, self.panels, self.condition_count = count, panels, program.conditions.count
        pointwise = np.array(pairs_in(program.pointwise), int).reshape(-1, 2)
        self.equations = equations = pointwise[pointwise[:, 0] < count]
        joined = np.array(pairs_in(program.joins), int).reshape(-1, 2)
        conditions = set()
        for row, leaf in program.conditions.pattern:
            if isinstance(leaf, PointValue) and isinstance(leaf.of, Jet):
                conditions.add((row, homes[leaf.place] * count + leaf.of.unknown))
            elif isinstance(leaf, Integral):
                inside = pointwise[pointwise[:, 0] == count + program.integrals.index(leaf), 1]
                conditions |= {(row, p * count + i) for i in inside.tolist() for p in range(panels)}
        self.conditions = {pair: place for place, pair in enumerate(sorted(conditions))}
        first_join = panels * count
        first_condition = first_join + (panels - 1) * joins
        shifts = np.arange(panels)[:, None, None]
        edges = shifts[:-1, None] * [joins, count] + [[[first_join, 0]], [[first_join, count]]]
        stated = np.array(list(self.conditions), int).reshape(-1, 2) + np.array(
            [first_condition, 0]
        )
        parts = equations + count * shifts, joined + edges, stated
        self.strips, self.blocks = np.concatenate([part.reshape(-1, 2) for part in parts]).T
        # A strip is linked if the elimination holds its later part as one number for each row.
        self.linked = np.ones(first_condition + program.conditions.count, bool)
        self.linked[:first_join] = np.tile(_hubs(equations[:, 0], count), panels)

    def ordering(self, widths: Array, heights: Array) -> Ordering:
        """Return the cheapest of some orders, given the size of each block and each strip."""
        orderings = [self._ordering(positions, widths, heights) for positions in self._candidates]
        return min(orderings, key=lambda each: ((each.carried + widths.max()) ** 2.0).sum())

    def spans(self, positions: Array) -> tuple[Array, Array]:
        """Return each strip's first and last position. One with only scalars in it comes last."""
        first, last = np.full((2, len(self.linked)), [[len(positions) - 1], [0]])
        np.minimum.at(first, self.strips, positions[self.blocks])
        np.maximum.at(last, self.strips, positions[self.blocks])
        return first, np.maximum(first, last)

    def arrivals(self, positions: Array, first: Array) -> Array:
        """Return the position at which each block's own columns are first needed."""
        arrivals, direct = positions.copy(), ~self.linked[self.strips]
        np.minimum.at(arrivals, self.blocks[direct], first[self.strips[direct]])
        return arrivals

    def _ordering(self, positions: Array, widths: Array, heights: Array) -> Ordering:
        first, last = self.spans(positions)
        places = np.concatenate([self.arrivals(positions, first), positions, first, last])
        links = heights * self.linked
        changes = np.bincount(places, np.concatenate([widths, -widths, links, -links]))
        return Ordering(positions, changes.cumsum())

    @cached_property
    def _candidates(self) -> list[Array]:
        """Go along the unknowns or along the panels, each uncoupled part by itself."""
        from scipy import sparse  # Slow to import, and seldom needed.
        from scipy.sparse import csgraph

        count, strips, unknowns = self.unknowns, self.strips, self.blocks % self.unknowns
        is_hub = _hubs(self.equations[:, 1], count)
        kept = ~is_hub[unknowns] & ~_hubs(strips, len(self.linked))[strips]
        places = strips[kept].astype(np.int32), unknowns[kept].astype(np.int32)
        incidence = sparse.csr_array((np.ones(kept.sum()), places), (len(self.linked), count))
        graph = (incidence.T @ incidence).tocsr()
        parts = csgraph.connected_components(graph, directed=False)[1]
        orders = [csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)]
        if np.bincount(parts).max() > HUB:  # A tree has no narrow band, but can be walked.
            own = incidence[:count] + incidence[:count].T
            root = np.ones((1, count)), sparse.csr_array((1, 1))
            rooted = sparse.bmat([[own, None], root], format="csr")
            orders.append(csgraph.depth_first_order(rooted, count, return_predecessors=False)[1:])
        panels, unknowns = np.divmod(np.arange(self.panels * count), count)
        candidates = []
        for order in orders:
            ranks = np.argsort(order)[unknowns]
            for outer in (ranks, parts[unknowns])[: self.panels]:
                positions = np.argsort(np.lexsort((ranks, panels, outer, is_hub[unknowns])))
                candidates += [positions, self._eagerly(positions)]
        return candidates

    def _eagerly(self, positions: Array) -> Array:
        """Move each block up to where the last of its equations has come in."""
        ready, direct = np.full(len(positions), -1), ~self.linked[self.strips]
        np.maximum.at(ready, self.blocks[direct], self.spans(positions)[0][self.strips[direct]])
        return np.argsort(np.lexsort((positions, np.where(ready < 0, positions, ready))))


@lru_cache(maxsize=16)
def clusters(program: Program) -> list[tuple[list[int], list[int]]]:
    """Split a system into clusters of neighbours: some equations, and their own unknowns."""
    count = len(program.orders)
    if count <= CLUSTER:
        return [(list(range(count)), list(range(count)))]
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for row, unknown in pairs_in(program.pointwise):
        if row < count:
            neighbours[row].append(unknown)
    own_rows, left, parts = np.argsort(program.matched).tolist(), set(range(count)), []
    for seed in range(count):
        part = [seed] if seed in left else []
        left.discard(seed)
        for unknown in part:
            new = [i for i in neighbours[own_rows[unknown]] if i in left][: CLUSTER - len(part)]
            left.difference_update(new)
            part += new
        if part:
            parts.append(([own_rows[i] for i in part], part))
    return parts


def coupling_of(program: Program, mesh: Mesh) -> Coupling:
    """Return the coupling of a program's Jacobian on a mesh."""
    homes = tuple((place, mesh.locate(*place)[0]) for place in _places(program))
    return _coupling(program, mesh.panels, homes)


@lru_cache(maxsize=16)
def _coupling(program: Program, panels: int, homes: tuple[tuple[Place, int], ...]) -> Coupling:
    return Coupling(program, panels, dict(homes))


@lru_cache(maxsize=16)
def _places(program: Program) -> list[Place]:
    return list({k.place for k in program.conditions.unknowns if isinstance(k, PointValue)})


def _hubs(indices: Array, count: int) -> Array:
    degrees = np.bincount(indices, minlength=count)
    return np.asarray(degrees > HUB * max(np.median(degrees), 2))
