"""Nodes and tubes around the known solutions, and guesses at others.

Any choice is sound, provided that each tube that is returned has passed ``is_alone``.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fextend._proofs.approximation import divided, sizes
from fextend._proofs.balls import Ball, join, zeros
from fextend._proofs.existence import Enclosure, is_alone
from fextend._proofs.flow import Ode, step
from fextend._results.piecewise import Piecewise
from fextend._types import Array

# Sets are far wider than rounding, so they need a lower order than existence does.
ORDER = 12
# A segment is this many times the shortest that any solution's own proof has there.
STRIDE = 2.5
# The remainder of the step from a singular end, relative to the solution's size.
FIRST_REMAINDER = 1e-8
# A tube's radius, relative to the solution's size, is sought among these. Wider saves boxes.
WIDTHS, FIRST_WIDTH = 3.0 ** -np.arange(-6, 30), 9
# Newton's method starts from so many trails in a round, each this far from the others tried.
MOST_GUESSES, APART = 12, 0.1


def common_nodes(ode: Ode, known: Sequence[Enclosure]) -> Array:
    """Return nodes, with the marks among them, that are close enough for all the solutions."""
    edges = np.unique(np.concatenate([ode.marks, *(each.nodes for each in known)]))
    density = np.full(len(edges) - 1, 4 / np.ptp(edges))
    for each in known:
        own = np.diff(each.nodes)[each.nodes.searchsorted(edges[:-1], "right") - 1]
        density = np.maximum(density, 1 / (STRIDE * own))
    count = np.r_[0, np.cumsum(density * np.diff(edges))]
    at_marks = count[edges.searchsorted(ode.marks)]
    levels = divided(at_marks, np.ceil(np.diff(at_marks)).astype(int))
    nodes = np.union1d(ode.marks, np.interp(np.setdiff1d(levels, at_marks), count, edges))
    if ode.regular_part is None:
        return nodes
    # Steps from a singular end grow only slowly, so the first is as long as it can be.
    ends = nodes[1 : nodes.searchsorted(ode.marks[1]) + 1]
    for each in known:
        y = each.series[0, :, None, :1] * np.ones(len(ends))
        rest = step(ode, np.full(len(ends), nodes[0]), ends, y, ORDER)[0][-1, :, 0].magnitude
        is_small = (rest < FIRST_REMAINDER * sizes(each.series.mid[0])[:, None]).all(axis=0)
        ends = ends[: max(int(np.logical_and.accumulate(is_small).sum()), 1)]
    return np.concatenate([nodes[:1], nodes[nodes >= ends[-1]]])


def tubes_around(ode: Ode, nodes: Array, known: Sequence[Enclosure], shift: Array) -> Ball:
    """Return boxes by node and solution that hold no second solution, for those that have any."""
    tubes, k = [zeros(len(nodes), 0, ode.size)], FIRST_WIDTH
    for each in known:
        middle, scale = each(nodes).mid, sizes(each.series.mid[0])
        for _ in shift:  # A flat solution's neighbours are not flat.
            scale = np.maximum(scale, scale @ shift / np.ptp(nodes))
        scale[(abs(middle).max(axis=1) < 1e-9 * scale.max()) & ~shift.any(axis=0)] = scale.max()
        first, best = k, None
        while 0 <= k < len(WIDTHS):
            tube = Ball(middle, WIDTHS[k] * scale[:, None] + 0 * middle)
            if is_alone(ode, nodes, tube, each, scale, ORDER):
                best = tube
                if k > first or (k := k - 1) < 0:
                    break
            elif best is not None:
                break
            else:
                k += 1
        k = int(np.clip(k, 0, FIRST_WIDTH + 4))
        tubes += [] if best is None else [best.apply(np.transpose)[:, None]]
    return join(tubes, 1)


def guesses(ode: Ode, trails: Array, known: Sequence[Enclosure]) -> Iterator[Piecewise]:
    """Yield broken lines through the trails, first those farthest from what is known or tried."""
    start, end = ode.marks[[0, -1]]
    shares = np.linspace(0, 1, trails.shape[1])
    s = np.r_[start + (end - start) * shares[:-1], end]
    lines = []
    for trail in trails[:: 1 + len(trails) // 500].astype(float):
        seen = trail[np.isfinite(trail).all(axis=1)]
        if len(seen):
            lines.append([np.interp(shares, seen[:, 0], column) for column in seen.T[1:]])
    if not lines:
        return
    paths = np.array(lines)
    scale = sizes(np.hstack([*paths]))[:, None]
    gaps = np.full(len(paths), np.inf)
    for each in known:
        gaps = np.minimum(gaps, (abs(paths - each(s).mid) / scale).max(axis=(1, 2)))
    for count in range(MOST_GUESSES):
        if count > 1 and gaps.max() < APART:
            return
        y = paths[gaps.argmax()]
        gaps = np.minimum(gaps, (abs(paths - y) / scale).max(axis=(1, 2)))
        yield Piecewise(s, np.stack([y[:, 1:] + y[:, :-1], np.diff(y)], axis=2) / 2)
