"""Infinite domains: where to cut them off, and how a solution goes on beyond the cut."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import FAR_GROWTH, PANEL_RESOLUTION, Mesh, one_panel
from fextend._discrete.size import least_resolution
from fextend._discrete.space import State
from fextend._refine.tolerances import ERROR_MARGIN, NEAR_NOISE
from fextend._results.piecewise import TAIL_TERMS, Piecewise
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet
from fextend._types import Array

# A derivative belongs to the tail if it changes by less than this over the outer part of the
# last panel, and is not rounding error.
STEADY = 0.1
# An edge within this share of the way from one knot to the next gives way to that knot.
SLIVER = 1e-3


def landmarks(model: Model) -> list[float]:
    """Return the finite ends, the points of the conditions, and where coefficients change."""
    points = [leaf.point for leaf in model.program.point_values]
    points += [*model.problem.domain, *model.breakpoints, *model.features]
    return sorted(filter(math.isfinite, set(points)))


def layer_sites(model: Model, rough: bool = False) -> list[float]:
    """Return the points where a layer can form whatever the equation: ends and breakpoints."""
    inner = model.outline if rough else model.breakpoints
    return [p for p in (*model.problem.domain, *inner) if math.isfinite(p)]


def is_infinite(model: Model) -> bool:
    """Whether the domain has an infinite end."""
    start, end = model.problem.domain
    return end - start == math.inf


def plain_mesh(
    model: Model, n: int, reach: Sequence[float] = (1.0, 1.0), rough: bool = False
) -> Mesh:
    """Return panels between the breakpoints. Infinite ends are ``reach`` past the landmarks.

    A ``rough`` mesh has only the model's outline, and is for finding solutions, not refining them.
    """
    start, end = model.problem.domain
    centre = start
    if is_infinite(model):
        marks = landmarks(model) or [0.0]
        centre = next(filter(math.isfinite, (start, end)), float(np.median(marks)))
        start = start if math.isfinite(start) else marks[0] - reach[0]
        end = end if math.isfinite(end) else marks[-1] + reach[1]
    if not (inner := model.outline if rough else model.breakpoints):
        return one_panel(start, end, n, centre)
    return Mesh(np.array([start, *inner, end]), n, centre, end - start)


def with_knots(model: Model, mesh: Mesh) -> Mesh:
    """Return a mesh with all the knots of the model's tables, or the same one if it has them."""
    if model.outline is model.breakpoints or np.isin(model.breakpoints, mesh.edges).all():
        return mesh
    # An edge that halving put next to a knot would leave a sliver.
    points = np.array(model.breakpoints)
    beside = (points.searchsorted(mesh.edges)[:, None] + [-1, 0]).clip(0, len(points) - 1)
    gaps = np.abs(mesh.edges[:, None] - points[beside])
    is_clear = gaps.min(axis=1) > SLIVER * gaps.sum(axis=1)
    is_clear[[0, -1]] = True
    edges = np.union1d(mesh.edges[is_clear], points)
    return replace(mesh, edges=edges, n=least_resolution(model.program, len(edges) - 1))


def without_knots(model: Model, mesh: Mesh) -> Mesh:
    """Return a mesh less the knots that are not in the model's outline."""
    if model.outline is model.breakpoints:
        return mesh
    return replace(
        mesh, edges=np.setdiff1d(mesh.edges, np.setdiff1d(model.breakpoints, model.outline))
    )


def extended(mesh: Mesh, moving: Array, doublings: float) -> Mesh:
    """Return the mesh with the ends that are marked as ``moving`` further out, in graded panels."""
    if mesh.n > PANEL_RESOLUTION:
        mesh = mesh.in_panels()
    panels = math.ceil(doublings / math.log2(FAR_GROWTH))
    factors = 2 ** np.linspace(0, doublings, panels + 1)[1:]
    cuts = mesh.centre + np.outer(mesh.edges[[0, -1]][moving] - mesh.centre, factors).ravel()
    return mesh.cut(cuts).with_n(PANEL_RESOLUTION)


def longer(model: Model, mesh: Mesh) -> Mesh:
    """Return the mesh with each cut-off twice as far out; on a finite domain, the same mesh."""
    return extended(mesh, np.isinf(model.problem.domain), 1) if is_infinite(model) else mesh


def overhang(functions: Piecewise, mesh: Mesh) -> float:
    """Return how much the functions bend past the mesh's cut-offs, relative to their sizes."""
    if functions.tails is None:
        return 0.0
    x = mesh.centre + np.outer(mesh.edges[[0, -1]] - mesh.centre, np.linspace(1, 3, 5))
    bends = np.abs(np.diff(functions(x), 2)).max(axis=(1, 2))
    return float(np.nan_to_num(bends / np.abs(mesh.sample(functions)).max(axis=(1, 2))).max())


def with_tails(model: Model, state: State, sizes: Array) -> State:
    """Continue each function past its outer edges by the polynomial that it has settled into.

    A state on a finite domain is returned as it is.
    """
    if not is_infinite(model):
        return state
    functions, edges = state.functions, state.functions.edges
    span = edges[-1] - edges[0]
    points = np.array([edges[0], edges[-1], edges[0] + span / 8, edges[-1] - span / 8])
    tails = np.zeros((len(functions.series), 2, TAIL_TERMS))
    limits = np.full(tails.shape[:2], TAIL_TERMS)
    for leaf in model.program.point_values:
        if isinstance(jet := leaf.of, Jet) and math.isinf(leaf.point):
            # This derivative has a limit, so the higher ones die away.
            place = jet.unknown, int(leaf.point > 0)
            limits[place] = min(limits[place], jet.order)
    belongs = np.zeros(tails.shape[:2], bool)  # This derivative or a higher one.
    for k in reversed(range(TAIL_TERMS)):
        outer, inner = np.split(functions.diff(k)(points), 2, axis=1)
        steady = (np.abs(outer - inner) < STEADY * np.abs(outer)) | (k == 0)
        matters = np.abs(outer) * span**k > ERROR_MARGIN * NEAR_NOISE * sizes[: len(outer), None]
        belongs |= steady & matters & (k <= limits)
        tails[:, :, k] = np.where(belongs, outer, 0.0) / math.factorial(k)
    return replace(state, functions=Piecewise(edges, functions.series, tails))
