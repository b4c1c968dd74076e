"""Weights that apply an integral operator to values on the grid.

The integrand is resolved by the grid, but the kernel need not be. So each panel is cut at the
diagonal, and its pieces are halved until their own Gauss points resolve the kernel. The weights
of the pieces are then handed back up to the panel's points by interpolation.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fextend._clock import checkpoint
from fextend._discrete.mesh import Mesh
from fextend._fourier_extension.reduced import grid
from fextend._statement.model import Model
from fextend._symbolic.leaves import Operator
from fextend._types import Array

KernelFunction = Callable[[Array, Array], Array]

# The error allowed on one piece, relative to the integral of the kernel's magnitude.
ACCURACY = 1e-14
# In floating-point numbers, the width of the narrowest piece, and of one with a singular end. That
# needs more, because the kernel magnifies the rounding of the points beside the singularity.
NARROWEST, NARROWEST_SINGULAR = 2.0**10, 2.0**20
# Halving goes no deeper, even towards 0, where floating-point numbers would allow it.
MOST_HALVINGS = 120
# Targets are taken in parts of about this many kernel values, which may grow so much by halving.
PART, MOST_GROWTH = 2**16, 256
# In a panel this much smaller than the domain, no feature hides between the grid's points.
SMALL_PANEL = 0.01
# Refinement leaves most panels as they were, so this many blocks of weights are kept for a kernel.
KEPT_BLOCKS = 2000


class _Rule(NamedTuple):
    shares: Array  # The ends and then the Gauss points, on [0, 1].
    weights: Array
    to_series: Array  # Values at the Gauss points, times this, are Legendre coefficients.
    doubts: Array  # Values at ``shares``, times this, are the errors per unit of width.
    from_halves: Array  # The weights of two halves side by side, times this, are the whole's.


def operator_matrices(
    model: Model, mesh: Mesh, leaves: list[Operator], x: Array, panels: Array
) -> dict[Operator, Array]:
    """Return the matrices from some operators' integrands to a row of points x in each panel."""
    shared = {}
    for kernel, k in {(leaf.kernel, leaf.order) for leaf in leaves}:
        function = partial(model.kernel_values, kernel)
        known = model.kernel_weights.setdefault(kernel, {})
        weights = partial(kernel_weights, function, kernel.is_volterra, mesh, known=known)
        rows = []
        for points, panel in zip(x, panels, strict=True):
            is_small = mesh.widths[panel] < SMALL_PANEL * mesh.length
            if k or (is_small and len(points) > mesh.nodes.shape[1]):
                # The kernel is a black box, but the term is as smooth as the solution.
                rows.append(_interpolation(mesh, panel, points, k) @ weights(mesh.nodes[panel]))
            else:
                rows.append(weights(points))
        shared[kernel, k] = np.concatenate(rows)
    return {leaf: shared[leaf.kernel, leaf.order] for leaf in leaves}


def kernel_weights(
    kernel: KernelFunction, is_volterra: bool, mesh: Mesh, x: Array, known: dict[Any, Array]
) -> Array:
    """Return the matrix that takes f on the grid to ∫ K(x, y) f(y) dy at some points x.

    ``known`` holds the blocks of earlier calls, one for each x and panel.
    """
    edges = mesh.edges.tolist()
    common = mesh.n, edges[0], edges[-1], x.tobytes()
    keys = [(*common, *ends) for ends in pairwise(edges)]
    blocks = {key: block for key in keys if (block := known.get(key)) is not None}
    if new := [panel for panel, key in enumerate(keys) if key not in blocks]:
        parts = np.array_split(x, min(len(x), 1 + len(x) * len(new) * mesh.nodes.shape[1] // PART))
        weights = np.concatenate([_on_panels(kernel, is_volterra, mesh, new, p) for p in parts])
        blocks |= {keys[panel]: weights[:, j] for j, panel in enumerate(new)}
        if len(known) > KEPT_BLOCKS:
            known.clear()
        known |= blocks
    return np.hstack([blocks[key] for key in keys])


def regridding(n: int, other: int) -> Array:
    """Return the matrix that interpolates rows of values from the grid of n to another's."""
    to_series = _rule(n).to_series
    return np.asarray(to_series @ legendre.legvander(grid(other).nodes, len(to_series) - 1).T)


def _interpolation(mesh: Mesh, panel: int, x: Array, k: int) -> Array:
    """Return the matrix that takes values on a panel's grid to their k-th derivative at x."""
    stretch = 2 / mesh.widths[panel]
    series = legendre.legder(_rule(mesh.n).to_series.T, k, stretch)
    return np.asarray(
        legendre.legvander((x - mesh.edges[panel]) * stretch - 1, len(series) - 1) @ series
    )


def _on_panels(
    kernel: KernelFunction, is_volterra: bool, mesh: Mesh, chosen: list[int], x: Array
) -> Array:
    """Return the weights by point of x, chosen panel and point of the grid."""
    rule, starts, ends = _rule(mesh.n), mesh.edges[:-1][chosen], mesh.edges[1:][chosen]
    cuts, widths = np.clip(x[:, None], starts, ends), ends - starts
    sides = [(starts, cuts)] if is_volterra else [(starts, cuts), (cuts, ends)]
    lows, highs = np.array([np.broadcast_arrays(*side) for side in sides]).swapaxes(0, 1)
    pieces = _, targets, panels = np.nonzero(highs > lows)
    low, high = lows[pieces], highs[pieces]
    matrix = np.zeros((len(x), len(chosen), len(rule.weights)))
    if len(low):
        # What is negligible is judged without the other panels, so that a block can be used again.
        spans = (x if is_volterra else np.full(len(x), mesh.edges[-1])) - mesh.edges[0]
        values = kernel(x[:, None], mesh.edges[0] + spans[:, None] * rule.shares[2:])
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0) @ rule.weights * spans
        weights = _on_pieces(kernel, rule, x[targets], sizes[targets], low, high)
        cut = np.flatnonzero(high - low < widths[panels])
        offsets = (low - starts[panels])[cut, None] + (high - low)[cut, None] * rule.shares[2:]
        s = 2 * offsets / widths[panels[cut], None] - 1
        weights[cut] = _moments(weights[cut], s) @ rule.to_series.T
        np.add.at(matrix, (targets, panels), weights)
    return matrix


def _on_pieces(
    kernel: KernelFunction, rule: _Rule, x: Array, sizes: Array, low: Array, high: Array
) -> Array:
    """Return weights for each piece's own Gauss points, given its x and the size of its row."""
    levels, targets = [], np.arange(len(x))
    for depth in range(MOST_HALVINGS + 1):
        checkpoint()
        width, ulp = high - low, np.spacing(np.maximum(np.abs(low), np.abs(high)))
        y = low[:, None] + width[:, None] * rule.shares
        # Only a sample at each end can show a jump or a peak that lies outside the Gauss points.
        y[:, 0], y[:, 1] = np.minimum(low + ulp, high), np.maximum(high - ulp, low)
        values = kernel(x[targets, None], y)
        if not (is_finite := np.isfinite(values)).all():
            if (wide := ~is_finite.any(axis=1) & (width > NARROWEST * ulp)).any():
                where = f"x = {x[targets[wide][0]]:.3g}, y = {y[wide][0, 2]:.3g}"
                raise ValueError(f"A kernel is not finite at {where}. Define it for every x and y.")
            values = np.where(is_finite, values, 0.0)
        weights = values[:, 2:] * width[:, None] * rule.weights
        sizes = np.maximum(sizes, np.bincount(targets, np.abs(weights).sum(axis=1), len(x)))
        allowed = ACCURACY * sizes[targets] + np.ptp(values[:, 2:], axis=1) * ulp
        halved = np.abs(values @ rule.doubts).max(axis=1) * width > allowed
        is_last = (width < NARROWEST_SINGULAR * ulp) | (depth == MOST_HALVINGS)
        if len(last := np.flatnonzero(halved & is_last)):
            magnitudes = np.abs(values[last])
            last = last[magnitudes[:, :2].max(axis=1) > 1.01 * magnitudes[:, 2:].max(axis=1)]
            at_low = np.abs(values[last, 0]) > np.abs(values[last, 1])
            end, reach = np.where(at_low, (low[last], width[last]), (high[last], -width[last]))
            weights[last] = _beside_pole(kernel, x[targets[last]], end, reach) * rule.weights
            halved[last] = False
        halved &= (width > NARROWEST * ulp) & (depth < MOST_HALVINGS)
        levels.append((weights, halved))
        if not halved.any():
            break
        if np.count_nonzero(halved) * len(rule.weights) > MOST_GROWTH * PART:
            raise ValueError(
                "A kernel is too rough to integrate: it is noisy, or has hundreds of kinks or "
                "waves in y. Smooth it, or fit a table with a spline of few knots."
            )
        low, middle, high = low[halved], (low + width / 2)[halved], high[halved]
        low, high = np.column_stack([low, middle]).ravel(), np.column_stack([middle, high]).ravel()
        targets = targets[halved].repeat(2)
    weights = levels.pop()[0]
    for whole, halved in reversed(levels):
        whole[halved] = weights.reshape(-1, len(rule.from_halves)) @ rule.from_halves
        weights = whole
    return np.asarray(weights)


def _beside_pole(kernel: KernelFunction, x: Array, end: Array, reach: Array) -> Array:
    """Integrate a kernel from ``end`` over ``reach``, as a constant plus a power of distance."""
    step = np.copysign(2 ** np.floor(np.log2(np.abs(reach))), reach)  # Adding it rounds nothing.
    far, middle, near = kernel(x[:, None], end[:, None] + step[:, None] * [1, 0.5, 0.25]).T
    power = np.log2((near - middle) / (middle - far))
    if (strong := (power > 0.99) & ((end == x) | (end == 0))).any():
        raise ValueError(
            f"A kernel is not integrable at y = {end[strong][0]:.3g}. It may be weakly singular, "
            "as log|x - y| and |x - y|^-0.5 are, but principal values are not supported."
        )
    # A logarithm is the limit of small powers.
    power = np.where(np.abs(power) > 1e-6, np.minimum(power, 0.99), 1e-6)
    excess = ((reach / step) ** -power / (1 - power) - 1) / (2**power - 1)
    return np.asarray(np.nan_to_num(np.abs(reach) * (far + (middle - far) * excess))[:, None])


def _moments(weights: Array, s: Array) -> Array:
    """Apply each row of weights to the Legendre polynomials at its row of places."""
    moments, before, term = np.empty(s.shape), np.zeros(s.shape), weights
    for k in range(s.shape[1]):
        moments[:, k] = term.sum(axis=1)
        before, term = term, (2 * k + 1) / (k + 1) * s * term - k / (k + 1) * before
    return moments


@lru_cache(maxsize=16)
def _rule(n: int) -> _Rule:
    nodes, weights = grid(n).nodes, grid(n).weights
    to_series = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1)).T

    def values_at(s: Array) -> Array:
        return np.asarray(legendre.legvander(s, len(nodes) - 1) @ to_series.T)

    gap = (1 + nodes[0]) / 2
    misses = gap * np.vstack([-np.eye(2), values_at(np.array([-1.0, 1.0])).T])
    tails = np.vstack([np.zeros((2, 4)), to_series[:, -4:]]) / np.sqrt(2 * len(nodes))
    from_halves = values_at(np.concatenate([nodes - 1, nodes + 1]) / 2)
    shares = np.concatenate([[0.0, 1.0], (nodes + 1) / 2])
    return _Rule(shares, weights, to_series, np.hstack([misses, tails]), from_halves)
