"""The monitor of folds, branch points and cusps: where a path's Jacobian is singular.

With A and B the bordered Jacobians at two points, the eigenvalues of A⁺B start at 1 and one passes
zero for each branch point between. Unlike a determinant's sign, they also show two such points in
one step, and a double one. They are the test functions, and A⁺·dA/ds holds their slopes.
"""

import logging
import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import lapack

from core_solvers import Linearization
from fextend._discrete.jacobian import Jacobian
from fextend._discrete.mesh import MOST_ENTRIES, Mesh
from fextend._discrete.size import entries
from fextend._paths.arc import Arc, root
from fextend._paths.extended import SHARED_NOISE, StepFailure, generic, length, solved_for_row, unit
from fextend._paths.family import NEGLIGIBLE, SAME_POINT, Kind
from fextend._paths.meshes import resolving
from fextend._paths.monitors import (
    COINCIDENT,
    Event,
    Located,
    Locator,
    Monitor,
    OnSingularity,
    Position,
    Reading,
    Step,
    locate,
    zero_of,
)
from fextend._results.branch import BranchEnd
from fextend._types import Array

logger = logging.getLogger(__name__)

# A short step moves only a few eigenvalues far from 1, and Arnoldi's method finds those first.
KRYLOV_STEPS = 10
# Most steps move none far. That shows after this many, as a projection with a norm below this.
FIRST_LOOK, CALM = 4, 0.4
# The corrector is singular at a branch point, so the branch is interpolated across it from points
# that are this far apart: three on each side at first, then four, and then ever closer together.
SPACING = 0.012
# Branches that only come close leave a residual between them. They meet if it is within this
# multiple of rounding error and of the residual at those points.
GAP = 30.0
# A mesh holds a mode if it leaves no more than this share of its load unexplained.
UNEXPLAINED = 1e-3


class Singularities(Monitor):
    """Locates folds, branch points and cusps. A pitchfork's prong ends at its branch point."""

    def finer_mesh(self, at: Position) -> Mesh | None:
        """Return a finer mesh if this one cannot hold the modes that are heading for singularity.

        A solution may be far simpler than they are, as zero is. Powers of A⁺A' bring them out of a
        smooth function, and what least squares then leaves unexplained is a lack of resolution.
        """
        if at.point.extras or at.system.mesh.switches is not None:
            return None
        (nudged, nudge), linear, held = at.nudged, at.linear, at.system.split(at.y)[0]
        mesh, space = held.mesh, held.space
        x = (mesh.nodes - mesh.edges[0]) / (mesh.edges[-1] - mesh.edges[0])
        smooth = np.cos(2 * x + np.arange(1, len(space.orders) + 1)[:, None, None])
        mode = np.append(space.fit(smooth, np.ones(space.scalars)), 0.0)
        for _ in range(2):
            load = (nudged.times(mode) - linear.bordered.times(mode)) / (nudge * length(mode))
            mode = linear.factor.solve_normal(linear.bordered.transposed_times(load))
            if not length(load) > SAME_POINT:
                return None
        roughness = held.smooth_and_rough(load - linear.bordered.times(mode))[1]
        if not roughness.sum() > (UNEXPLAINED * length(load)) ** 2:
            return None
        finer = resolving(mesh, roughness)
        return finer if entries(held.model.program, finer) <= MOST_ENTRIES else None

    def read(self, at: Position) -> Reading:
        """Return the parameter's speed, and then the eigenvalues that change fastest."""
        linear = at.linear
        if at.point.extras or not _has_one_matrix(at):
            return Reading(linear.tangent[-1:], np.zeros(1))
        nudged, nudge = at.nudged
        # B·t is the last unit vector, up to a factor. So t' = −B⁺B't, less its part along t.
        change = nudged.times(linear.tangent) - linear.bordered.times(linear.tangent)
        turn = -linear.factor.solve_normal(linear.bordered.transposed_times(change)) / nudge
        turn -= turn.dot(linear.tangent) * linear.tangent
        moved = ratios(linear.bordered, linear.factor, nudged, gain=at.span / nudge)[0]
        rates = (moved.real[[0, -1]] - 1) / at.span
        return Reading(np.array([linear.tangent[-1], 1, 1]), np.array([turn[-1], *rates]))

    def events(self, step: Step) -> Iterable[Event]:
        """Return the one fold, branch point or cusp of a step, if any."""
        arc, family = step.arc, step.arc.system.family
        if step.first.point.kind is Kind.CUSP:
            return []
        crossed = self._crossed(step)
        velocities = arc.velocity(np.linspace(0, 1, 9)[:, None])[:, arc.system.size :]
        speeds = velocities[:, -1]
        turns = bool(speeds[0] * speeds[-1] < 0)
        # The parameter's own change is the integral of its speed, and may show a dip too.
        dips = (speeds * np.sign(speeds[0])).min() < np.abs(speeds[[0, -1]]).min() / 3
        if (dips and not turns) or _strays(step):
            step.refuse()
        if len(crossed):
            if np.abs(crossed / crossed[0].real - 1).max() > COINCIDENT / 10:
                raise StepFailure
            found = locate(branch_point, arc, Kind.BRANCH_POINT)
            assert found.tangent is not None
            speed = arc.span * arc.system.vector(found.tangent)[-1]
            if turns and abs(speed) > COINCIDENT * abs(speeds[-1] - speeds[0]):
                raise StepFailure  # A fold and a branch point, which shorter steps will part.
            found = found._replace(end=BranchEnd.BRANCH_POINT if turns else None)
        elif family.kind is Kind.FOLD and velocities[0] @ velocities[-1] < 0:
            found = locate(turning_point(velocities[0]), arc, Kind.CUSP)
            y = arc.system.place(found.point)
            if length(arc.system.linearized(y, arc.normal).tangent[-2:]) > SAME_POINT:
                raise StepFailure  # The parameters turn sharply, but do not both stop.
        elif turns:
            found = locate(turning_point(np.ones(1)), arc, Kind.FOLD)
        else:
            return []
        logger.info("A %s at %s = %.12g", found.point.kind.value, family.name, found.point.value)
        return [found]

    def _crossed(self, step: Step) -> Array:
        """Return the eigenvalues that have passed zero. Fail if the step may hide a pair."""
        arc, linear = step.arc, step.last.linear
        ahead, behind = step.distances(self)
        crossed = np.zeros(0)
        if _has_one_matrix(step.last):
            first = step.first.linear.plain
            if step.first.system is not arc.system:
                first = arc.system.jacobian(arc(0.0), rough=True)
            changes = ratios(linear.bordered, linear.factor, first.bordered(arc.normal))[0]
            if np.abs(changes).max() > 1 / SAME_POINT:
                raise OnSingularity
            crossed = changes[changes.real < 0]
        step.refuse_pairs(ahead[0], behind[0], arc.normal[-1] * linear.tangent[-1] < 0)
        # The eigenvalues are not told apart, so the nearest zeros stand for all.
        a, b = (d[1:].min(initial=math.inf) for d in (ahead, behind))
        step.refuse_pairs(a, b, len(crossed))
        return crossed


def _strays(step: Step) -> bool:
    """Whether the path is away from the arc at its middle.

    A brief pair of folds may not show in the slopes at the ends, but it displaces the rest.
    """
    arc, linear = step.arc, step.last.linear
    if step.last.point.extras or arc.system.mesh.switches is not None:
        return False
    r = arc.system.residual(arc(0.5))
    return not length(linear.factor.solve_normal(linear.plain.transposed_times(r))) < COINCIDENT


def _has_one_matrix(at: Position) -> bool:
    """Where switch points move, no matrix on one mesh is true at two points."""
    return not at.point.has_switch_points and at.system.exact(at.y)[0] is at.system


def ratios(
    here: Jacobian,
    factor: Linearization,
    there: Jacobian,
    start: Array | None = None,
    gain: float = 1.0,
) -> tuple[Array, Array]:
    """Return the outlying eigenvalues of I + gain·A⁺(B − A), leftmost first.

    Given a ``start``, their vectors come too.
    """
    size = len(factor.step)
    basis = np.zeros((KRYLOV_STEPS + 1, size))
    hessenberg = np.zeros((KRYLOV_STEPS + 1, KRYLOV_STEPS))
    basis[0] = generic(size) if start is None else unit(start)
    for k in range(KRYLOV_STEPS):
        known, change = basis[: k + 1], there.times(basis[k]) - here.times(basis[k])
        vector = gain * factor.solve_normal(here.transposed_times(change))
        shares = known.dot(vector)
        vector -= shares.dot(known)
        again = known.dot(vector)
        vector -= again.dot(known)
        hessenberg[: k + 1, k] = shares + again
        hessenberg[k + 1, k] = rest = length(vector)
        if not math.isfinite(rest):
            raise StepFailure
        if rest <= NEGLIGIBLE * length(shares):
            break
        if start is None and k + 1 == FIRST_LOOK and length(hessenberg.ravel()) < CALM:
            break
        basis[k + 1] = vector / rest
    if start is None:
        real, imaginary = lapack.dgeev(hessenberg[: k + 1, : k + 1], 0, 0)[:2]
        return 1 + np.sort(real + 1j * imaginary), basis[:0]
    values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    order = np.argsort(values.real)
    return 1 + values[order], vectors.T[order] @ basis[: k + 1]


def turning_point(weights: Array) -> Locator:
    """Return the locator of the point where a sum of the last few coordinates turns back."""
    return zero_of(lambda s, y, n: float(s.linearized(y, n).tangent[-len(weights) :] @ weights))


def branch_point(arc: Arc, estimate: float | None, level: int) -> Located:
    """Find where another branch meets an arc. It fails if they only come close."""
    system = arc.system
    end = _factorized(arc, arc(1.0))
    if estimate is None:

        def leftmost(theta: float) -> float:
            return float(ratios(*end, arc.jacobian(arc(theta), rough=True))[0][0].real)

        estimate = root(leftmost, 0.0, 1.0, SPACING / 10)
    spacing = min(SPACING / arc.span, 0.25) / 2 ** max(level - 1, 0)
    offsets = np.arange(-3 - bool(level), 3 + bool(level)) + 0.5
    nodes = np.array([arc.solution(estimate + spacing * offset) for offset in offsets])
    across = Arc.through(system, arc.normal, spacing * arc.span, offsets, nodes)
    mode = ratios(*end, arc.jacobian(arc(0.0), rough=True), generic(nodes.shape[1]))[1][0].real
    test = Polynomial.fit(offsets, _crossing_ratios(arc, nodes, mode), len(nodes) - 1)
    offset = root(test, -1.5, 1.5, SHARED_NOISE)
    y = across(offset)
    # The first pass has too few points to rule out any but a wide gap.
    noise = max(length(system.residual(node)) for node in nodes[[0, len(nodes) // 2, -1]])
    if not length(system.residual(y)) <= (GAP * (noise + SHARED_NOISE) if level else SAME_POINT):
        raise StepFailure
    return Located(y, across.velocity(offset))


def _factorized(arc: Arc, y: Array) -> tuple[Jacobian, Linearization]:
    jacobian = arc.jacobian(y)
    return jacobian, solved_for_row(jacobian, len(y), -1)


def _crossing_ratios(arc: Arc, nodes: Array, mode: Array) -> list[float]:
    """Return a mode's eigenvalue at each node, which is 1 at the last. Others may vanish too."""
    last = _factorized(arc, nodes[-1])
    found: list[float] = []
    for node in nodes[:-1]:
        values, vectors = ratios(*last, arc.jacobian(node), mode)
        own = np.argmax(np.abs(vectors @ mode))
        found.append(float(values[own].real))
        mode = vectors[own].real
    return [*found, 1.0]
