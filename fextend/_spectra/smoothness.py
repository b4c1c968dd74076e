"""Refusing a steady state about which the equations cannot be linearised."""

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._discrete.system import System
from fextend._refine.sides import samples
from fextend._spectra.eigensolver import NoSpectrum
from fextend._statement.model import Model
from fextend._symbolic.kernel import Kernel
from fextend._types import Array

# Two relative steps, of different signs and sizes, whose difference quotients must agree.
STEPS = (1e-6, -1e-7)
# They must agree to this share of their size, on all but this share of the domain.
SHARE = 1e-2


def check_differentiable(model: Model, mesh: Mesh, state: State) -> None:
    """Refuse a state that rests on a kink, a jump or a root, rather than passing through it."""
    steps = None
    if model.program.stepped_stores:
        model, steps = model.latent_steps()
    if model.program.has_step_under_kernel:
        raise NoSpectrum(
            "A step that depends on the solution stands under an integral operator, and the "
            "linearisation cannot follow it there. Smooth the step, as with np.tanh."
        )
    if model.program.switching is None and not (steps or model.program.shortfalls.leaves):
        return
    collocation = Collocation(model, Mesh(mesh.edges, mesh.n, mesh.centre, mesh.length))
    space = collocation.space
    c = space.transfer(state)
    if steps and _crosses_a_step(collocation, c, steps):
        raise NoSpectrum(
            "A time derivative is taken of a step that this solution crosses, as for latent heat, "
            "and the linearisation cannot follow it. Smooth the step, as with np.tanh."
        )
    scales = System.around(collocation, c)[0].scales
    x = np.tanh((mesh.nodes - mesh.centre) / mesh.length)
    shapes = [
        scale * (2 + np.cos(2 * x + i)) for i, scale in enumerate(scales[: len(space.orders)])
    ]
    shape, rest = space.fit(np.array(shapes), np.zeros(space.scalars)), collocation.evaluate(c)
    one, other = (
        np.subtract(collocation.evaluate(c + step * shape).equations, rest.equations) / step
        for step in STEPS
    )
    typical = np.median(np.abs(one), axis=(1, 2), keepdims=True)
    agree = (np.abs(one - other) <= SHARE * (np.abs(one) + typical)).all(axis=0)
    # Far out on an infinite domain, a tail is smaller than any step.
    is_tail = np.isinf(model.problem.domain).any() & (
        np.abs(space.values(c)).max(axis=0) < 1e-4 * scales.min()
    )
    weights = collocation.quadrature * ~(is_tail & c.any())
    if weights[~agree].sum() > SHARE * weights.sum():
        raise NoSpectrum(
            "The equation has no derivative at this solution, which rests on a kink, a jump or a "
            "fractional power over an interval, as in a dead core. So it has no growth rates. "
            "Smooth that term, as with u / (1e-6 + u**2) ** 0.25 for a square root."
        )


def _crosses_a_step(collocation: Collocation, c: Array, steps: Kernel) -> bool:
    """Whether some g changes sign where its two branches do not meet."""
    points = collocation.at(samples(collocation.mesh.n), steps.leaves)
    values = np.reshape(np.broadcast_arrays(points.x, *steps(points.inputs(c)))[1:], -1)
    for g, heights in values.reshape(-1, 2, points.x.size):
        (at,) = np.nonzero(np.diff(g.real > 0))
        near = heights[(at[:, None] + np.arange(-2, 4)).clip(0, len(g) - 1)]
        # Where the branches meet, the height is no more than its change over a few samples.
        if (np.abs(heights[at]) > 2 * np.abs(near - heights[at, None]).max(axis=1)).any():
            return True
    return False
