"""The plan of a frontal elimination: which rows and columns each dense front holds."""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fextend._discrete.coupling import Coupling, coupling_of
from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import grid, modes
from fextend._symbolic.program import Program
from fextend._types import Array

# A front eliminates at least this many columns, and this share of as many as it hands on.
LEAST_PIVOTS, PIVOT_SHARE = 48, 0.4

# A piece, and the slices of columns and of rows that it fills.
Placement = tuple[int, slice, slice]


class Front(NamedTuple):
    """One step of the sweep.

    Its columns are its own, the later ones, those that every front has, and the links that end
    here. Its rows are the new ones and then those carried. A link is numbered by its row, after all
    the functions' columns.
    """

    own: Array
    later: Array  # Columns, and then links.
    ending: int
    rows: Array
    pieces: list[Placement]
    arrived: Array  # The column of each of the last front's ``later``; negative for an ending link.
    opened: tuple[Array, Array]  # The column and the row of each new link.
    links: Array  # The links that have a share in ``own``,
    link_columns: Array
    shares: list[Placement]  # and their pieces.


class Plan:
    """The sizes and the order of a sparse Jacobian's pieces at one resolution."""

    def __init__(self, program: Program, coupling: Coupling, n: int) -> None:
        self.coupling = coupling
        self.widths = np.tile(
            [modes(n, m).series.shape[1] for m in program.orders], coupling.panels
        )
        self.heights = np.ones(len(coupling.linked), int)
        self.heights[: len(self.widths)] = len(grid(n).nodes)
        self.height, self.width = int(self.heights.sum()), int(self.widths.sum())
        self._positions, self._carried = coupling.ordering(self.widths, self.heights)
        pivots = np.maximum(LEAST_PIVOTS, PIVOT_SHARE * self._carried)
        sides, widths = pivots + self._carried + program.scalars, self.widths.mean()
        pieces = self.heights[coupling.strips].sum() * widths
        self.entries = int(pieces + widths * sides.sum() + 3 * sides.max() ** 2)
        self.operations = float((widths / pivots * sides**3).sum())

    @cached_property
    def places(self) -> list[tuple[slice, slice]]:
        """The rows and the columns of each piece."""
        rows, columns = _slices(self.heights), _slices(self.widths)
        pairs = zip(self.coupling.strips.tolist(), self.coupling.blocks.tolist(), strict=True)
        return [(rows[strip], columns[block]) for strip, block in pairs]

    @cached_property
    def fronts(self) -> list[Front]:
        """The steps of the sweep."""
        coupling, positions = self.coupling, self._positions
        order = np.argsort(positions)
        steps = _steps(self.widths[order].tolist(), self._carried.tolist())
        first, last = coupling.spans(positions)
        count, linked = steps[-1] + 1, coupling.linked.tolist()
        owners, arrivals = steps[positions], steps[coupling.arrivals(positions, first)]
        starts, ends = steps[first], steps[last].tolist()
        is_share = coupling.linked[coupling.strips]
        homes = np.where(is_share, owners[coupling.blocks], starts[coupling.strips])
        # Blocks and strips are numbered together here, as columns and links are.
        offset, sizes = len(order), [*self.widths.tolist(), *self.heights.tolist()]
        numbers = [np.arange(part.start, part.stop) for part in _slices(np.array(sizes))]
        strips, blocks = (coupling.strips + offset).tolist(), coupling.blocks.tolist()
        rank = [*positions.tolist(), *range(offset, len(sizes))]
        exits = [*owners.tolist(), *ends]

        def numbered(items: list[int]) -> Array:
            return np.concatenate([numbers[item] for item in items] or [np.zeros(0, int)])

        def laid_out(items: list[int], start: int = 0) -> dict[int, slice]:
            return {item: slice(start, start := start + sizes[item]) for item in items}

        def spelt(items: list[int], places: dict[int, slice]) -> Array:
            shifts = [places[item].start - numbers[item][0] for item in items]
            return np.asarray(
                numbered(items) + np.array(shifts, int).repeat([sizes[i] for i in items])
            )

        fronts, before = [], list[int]()
        lists = (_by_step(each, count) for each in (arrivals, starts, homes))
        for step, (arriving, entering, pieces) in enumerate(zip(*lists, strict=True)):
            opened = [offset + strip for strip in entering if linked[strip]]
            present = sorted([*before, *arriving, *opened], key=rank.__getitem__)
            own = [item for item in present if exits[item] == step and item < offset]
            later = [item for item in present if exits[item] > step]
            ending = [item for item in present if exits[item] == step and item >= offset]
            ended = sum(sizes[item] for item in ending)
            columns = laid_out(own + later) | laid_out(ending, -ended)
            new = [offset + strip for strip in entering]
            rows = laid_out(new)
            shares = [piece for piece in pieces if linked[strips[piece] - offset]]
            sharing = list(dict.fromkeys(strips[piece] for piece in shares))
            links = laid_out(sharing)
            direct = [piece for piece in pieces if not linked[strips[piece] - offset]]
            front = Front(
                own=numbered(own),
                later=numbered(later),
                ending=ended,
                rows=numbered(new) - self.width,
                pieces=[(j, columns[blocks[j]], rows[strips[j]]) for j in direct],
                arrived=spelt(before, columns),
                opened=(spelt(opened, columns), spelt(opened, rows)),
                links=numbered(sharing),
                link_columns=spelt(sharing, columns),
                shares=[(j, columns[blocks[j]], links[strips[j]]) for j in shares],
            )
            fronts.append(front)
            before = later
        return fronts


def plan_for(program: Program, mesh: Mesh) -> Plan:
    """Return the plan for a program's Jacobian on a mesh."""
    return _remembered(program, coupling_of(program, mesh), mesh.n)


_remembered = lru_cache(maxsize=8)(Plan)


def _steps(widths: list[int], carried: list[float]) -> Array:
    """Return the front in which each position is eliminated."""
    steps, step, pivots = [], 0, 0
    for width, handed_on in zip(widths, carried, strict=True):
        steps.append(step)
        pivots += width
        if pivots >= max(LEAST_PIVOTS, PIVOT_SHARE * handed_on) or not handed_on:
            step, pivots = step + 1, 0
    return np.array(steps)


def _by_step(steps: Array, count: int) -> list[list[int]]:
    lists: list[list[int]] = [[] for _ in range(count)]
    for item, step in enumerate(steps.tolist()):
        lists[step].append(item)
    return lists


def _slices(sizes: Array) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *sizes.cumsum().tolist()])]
