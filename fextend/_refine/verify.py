"""Checking a candidate away from the grid that it was computed on."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from fextend._clock import checkpoint
from fextend._discrete.envelope import growth
from fextend._discrete.linear import factorize_reliably
from fextend._discrete.mesh import Mesh, resolution_above
from fextend._discrete.quadrature import regridding
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._fourier_extension.reduced import grid
from fextend._refine.outcome import largest_ratio, reference_sizes
from fextend._refine.tolerances import ERROR_MARGIN, NEAR_NOISE, NOISE, WORTH_REPORTING
from fextend._symbolic.kernel import Inputs
from fextend._symbolic.leaves import Jet
from fextend._symbolic.poles import crosses_pole, has_quotients
from fextend._symbolic.program import Program
from fextend._types import EPSILON, Array, finite

# The finer solution has an error of its own, so its distance is only part of the coarser one's.
SAFETY = 2.0
# The residual is also sampled evenly, at least this densely over the domain.
DOMAIN_PROBES = 1024
# A jump or a residual of this relative size, in a solution that is otherwise resolved, is a hop.
HOP = 0.1


@dataclass(eq=False)
class Check:
    """What a richer basis on a different grid says about a candidate."""

    state: State
    mesh: Mesh
    errors: Array  # Absolute, for each variable.
    sizes: Array  # What each error is relative to.
    misfit: float  # The smooth part of the scaled residual, which no refinement would remove.
    roughness: Array  # The square of the rest, by panel and point: where resolution is lacking.
    residual: float  # The largest, relative to the terms of its equation.
    worst_x: float
    finer: System
    z: Array  # The candidate in the finer system.
    sigma_min: float  # The Jacobian's smallest singular value,
    softest: Array  # and its vector.
    error: float = field(init=False)  # The largest relative error.
    rough: float = field(init=False)  # The norm of the rough part of the residual.

    def __post_init__(self) -> None:
        self.error = largest_ratio(self.errors, self.sizes)
        self.rough = math.sqrt(np.add.reduce(self.roughness, None))

    @property
    def is_exact(self) -> bool:
        """Whether the residual is rounding error, so that any error comes from conditioning."""
        return self.misfit + self.rough < NEAR_NOISE

    @property
    def badness(self) -> tuple[float, float]:
        """The error, or while that means nothing yet, the residual."""
        return min(self.error, WORTH_REPORTING), self.misfit + self.rough


def verify(system: System, z: Array) -> Check | None:
    """Estimate the error by one Gauss–Newton step at a higher resolution; None if not finite."""
    mesh, c = system.mesh, system.evaluation(z).c
    finer, z_finer = system.with_n(resolution_above(mesh.n), z)
    r = finer.residual(z_finer)
    checkpoint()
    try:
        linear, sigma_min, softest = factorize_reliably(finer.jacobian(z_finer), r)
    except np.linalg.LinAlgError:
        return None
    state, nodes = system.space.state(c), _extrema(finer.mesh.n)
    better, values = (z_finer + linear.step) * finer.units, system.space.values(c, 0, nodes)
    changes, sizes = finer.space.values(better, 0, nodes) - values, system.scales_at(z)
    scales = system.scales
    if mesh.panels > 1 and mesh.has_far_field and system.term_sizes.shares is not None:
        grown = growth(system.term_sizes.shares[0], mesh)
        most = np.append(grown.max(axis=1), np.ones(len(state.scalars)))
        changes, sizes, scales = changes / grown[:, :, None], sizes / most, scales / most
    errors = finer.collocation.magnitudes(
        changes, better[finer.space.first_scalar :] - state.scalars
    )
    misfit, roughness = _smooth_and_rough(system, z, finer, z_finer, r)
    if max(sizes.tolist()) > 1:
        sizes = reference_sizes(sizes, system.collocation.magnitudes(values, state.scalars))
    errors = np.maximum(SAFETY * errors, misfit / SAFETY * scales)
    x, probed = finer.mesh.nodes, _relative(finer, finer.evaluation(z_finer).equations)
    if not system.model.is_autonomous:  # Only a coefficient can hide a narrow feature.
        on_grid, (x, probed) = probed.max(axis=1), _probe(system, z)
        if (hidden := probed.max(axis=1) > ERROR_MARGIN * (on_grid + NOISE)).any():
            unseen = np.where(hidden, probed.mean(axis=1) * system.influence, 0.0)
            errors = errors + unseen.sum() * scales
            roughness = roughness + unseen[:, None] ** 2 / roughness.shape[1]
    worst = probed.argmax()  # Or the first NaN.
    if not math.isfinite((residual := float(probed.flat[worst])) + sum(errors.tolist())):
        return None
    return Check(
        state=state,
        mesh=mesh,
        errors=errors + (NOISE + EPSILON / sigma_min) * sizes * np.sign(errors),
        sizes=sizes,
        misfit=misfit,
        roughness=roughness,
        residual=max(residual, finer.worst_constraint(r)),
        worst_x=float(x.flat[worst]),
        finer=finer,
        z=z_finer,
        sigma_min=sigma_min,
        softest=softest,
    )


def hops_between_roots(check: Check) -> bool:
    """Whether a highest derivative jumps from one root of an implicit equation to another.

    Panels can hide such a jump at an edge or squeeze it into a sliver, but it is no solution.
    """
    model, functions = check.finer.model, check.state.functions
    orders = model.program.orders
    if model.program.is_linear or (all(orders) and not model.program.implicit):
        return False
    switches = check.mesh.switches
    allowed = [*model.breakpoints, *([] if switches is None else switches.x)]
    for i in {*model.program.implicit, *(i for i, order in enumerate(orders) if not order)}:
        series = functions.select(slice(i, i + 1)).diff(orders[i]).series[0]
        lefts, rights = series @ (-1.0) ** np.arange(series.shape[1]), series.sum(axis=1)
        jumps = np.abs(rights[:-1] - lefts[1:])[~np.isin(functions.edges[1:-1], allowed)]
        size = np.abs(series).max() if orders[i] else check.sizes[i]
        if max(check.residual, jumps.max(initial=0) / size) > HOP:
            return True
    return False


def crosses_fold(check: Check) -> bool:
    """Whether the candidate lacks resolution just where two roots of an implicit equation meet.

    There the Jacobian in the highest derivatives is singular. A true solution is smooth there.
    But on a root of higher index it is singular all along, and its sign is noise.
    """
    finer, program = check.finer, check.finer.model.program
    if program.is_linear or (all(program.orders) and not program.implicit):
        return False
    inputs, shape = finer.evaluation(check.z).inputs, check.roughness.shape
    signs = np.linalg.slogdet(leading_matrix(program, inputs, shape))[0].ravel()
    turns = np.convolve(signs[1:] * signs[:-1] < 0, np.ones(6))[2:-2] > 0
    is_rough_there = check.roughness.ravel()[turns].sum() > check.roughness.sum() / 2
    return bool(is_rough_there and turns.mean() < 0.9)


def crosses_pole_at_an_end(check: Check) -> bool:
    """Whether the candidate passes a pole between an end and the nearest node.

    A solution may start on a pole, so its end values are first moved inwards by their error.
    """
    collocation = check.finer.collocation
    if not has_quotients(program := collocation.program):
        return False
    first = grid(collocation.mesh.n).nodes[0]
    points = collocation.at(np.array([-1, first, 1, -first]), program.pointwise.values.leaves)
    inputs = points.inputs(check.finer.evaluation(check.z).c)
    for panel, pair in ((0, slice(2)), (-1, slice(2, 4))):
        own = {k: v[panel, pair].copy() if np.ndim(v) == 2 else v for k, v in inputs.items()}
        for leaf in program.pointwise.jets:
            slack = np.inf if leaf.order else ERROR_MARGIN * check.errors[leaf.unknown]
            own[leaf][0] += np.clip(own[leaf][1] - own[leaf][0], -slack, slack)
        if crosses_pole(program, own, is_steep=True):
            return True
    return False


def leading_matrix(program: Program, inputs: Inputs, shape: tuple[int, ...]) -> Array:
    """Return at each point the derivative of the equations by the highest derivatives."""
    rows, orders = program.pointwise, program.orders
    matrix = np.zeros((*shape, len(orders), len(orders)))
    for (row, leaf), partial in zip(rows.pattern, rows.partials(inputs), strict=True):
        if row < len(orders) and isinstance(leaf, Jet) and leaf.order == orders[leaf.unknown]:
            matrix[..., row, leaf.unknown] = partial
    return finite(matrix)


def largest_residual(system: System, z: Array) -> tuple[float, float]:
    """Return the largest relative residual off the grid, and where the equations' is largest."""
    x, probed = _probe(system, z)
    largest = max(float(probed.max()), system.worst_constraint(system.residual(z)))
    return largest, float(x.flat[probed.argmax()])


def _smooth_and_rough(
    system: System, z: Array, finer: System, z_finer: Array, r: Array
) -> tuple[float, Array]:
    """Split the finer system's residual ``r``, counting errors of quadrature as roughness.

    An integrand can have features that the solution lacks. Integration smooths what a grid misses
    of them, so the misfit that only the finer grid sees counts as roughness at those places.
    """
    misfit, roughness = finer.smooth_and_rough(r)
    if not (system.model.program.integrals or system.model.program.operators):
        return misfit, roughness
    coarse = system.collocation.integrands(system.evaluation(z))
    fine = finer.collocation.integrands(finer.evaluation(z_finer))
    rule = finer.collocation.quadrature
    gaps = (fine - coarse @ regridding(system.mesh.n, finer.mesh.n)) * rule
    gaps = (finite(gaps / np.abs(fine * rule).sum(axis=(1, 2), keepdims=True)) ** 2).sum(axis=0)
    total = max(gaps.sum(), NEAR_NOISE**2)
    own = min(misfit, system.smooth_and_rough(system.residual(z))[0])
    excess = misfit**2 - own**2
    return math.sqrt(own**2 + excess * (1 - gaps.sum() / total)), roughness + excess * gaps / total


@lru_cache(maxsize=32)
def _extrema(n: int) -> tuple[float, ...]:
    """Return Chebyshev points, which include the panel's ends, where a singular error peaks."""
    return tuple(np.cos(np.linspace(0, np.pi, 2 * n + 1)).tolist())


def _probe(system: System, z: Array) -> tuple[Array, Array]:
    mesh, points = system.mesh, 2 ** (4 * system.mesh.n).bit_length()
    while points < DOMAIN_PROBES * min((mesh.widths / mesh.reach).max(), 1):
        points *= 2
    probe = system.collocation.probe(points)
    equations = system.model.program.pointwise.values(probe.inputs(z * system.units))
    return probe.x, _relative(system, equations)


def _relative(system: System, equations: list[Array]) -> Array:
    """Return the largest of the equations at each point, each relative to its terms."""
    sizes = system.equation_sizes.T[:, :, None]
    if len(sizes) == 1:
        return np.asarray(np.abs(equations[0]) / sizes[0])
    return np.asarray((np.abs(equations[: len(sizes)]) / sizes).max(axis=0))
