"""A batch of runs of deflated Gauss–Newton on the coarse problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import core_solvers as cs
from fextend._discrete.system import System
from fextend._search.coarse import SAME_POINT, CoarseProblem
from fextend._search.hessian_step import newton_linearization
from fextend._search.options import Options
from fextend._search.starts.draw import Starts
from fextend._types import Array

# Each run draws its longest step, relative to its start's size, and its damping, relative to the
# residual, from these ranges. No one choice suits every problem, so some go undamped.
STRIDES, DAMPINGS, UNDAMPED_SHARE = (0.25, 1.0), (0.15, 3.0), 0.2
# Deflation's shift σ: a known point repels within about σ^(−1/2) of the natural size.
SHIFT = 4.0
# A run is heading for a known point if that is within this share of a last, short step.
ARRIVING, SHORT_STEP = 0.1, 2e-2
# A run is at rest if its last step is this short. It is worth refining if its residual is mostly
# rough and not too large, or else tiny.
RESTING, SMOOTH_PER_ROUGH, MOST_ROUGH, TINY = 1e-3, 30.0, 0.05, 1e-6
# Points nearer than this share of the grid's own error cannot be told apart.
BLUR = 0.2

# The residual may grow for a while, since that is how a run leaves a valley.
_TOLERANT = cs.QuadraticLineSearch(1e-3, growth=1e4)


class Plan(NamedTuple):
    """One run to make, from a given start or from one that is drawn."""

    start: Array | None
    deflated: bool
    is_close: bool = False  # To a solution, if there is one: so damping would only slow it.


@dataclass(frozen=True, eq=False)
class Attempt:
    """How a run ended: at a known ``point``, at a candidate ``z``, or with its best try ``z``."""

    size: float  # Of its start's first function.
    residuals: tuple[float, ...]
    z: Array
    point: int | None = None
    is_candidate: bool = False


def run_batch(
    coarse: CoarseProblem,
    plans: Sequence[Plan],
    steps: int,
    options: Options,
    seed: list[int],
) -> list[Attempt]:
    """Make some runs. Their outcomes depend on the arguments alone."""
    system, rng = coarse.system(), np.random.default_rng([options.seed, *seed])
    method, deadline = options.method, options.deadline
    drawer, drawn = Starts(coarse, system, options), []
    for plan in plans:
        deadline.check()
        drawn.append(drawer.draw(rng) if plan.start is None else plan.start)
    starts = np.array(drawn)
    sizes = coarse.size(starts)
    strides, damping = (a * (b / a) ** rng.random(len(plans)) for a, b in (STRIDES, DAMPINGS))
    damping *= (rng.random(len(plans)) > UNDAMPED_SHARE) / sizes
    damping[[plan.is_close for plan in plans]] = 0

    def linearize(z: Array, r: Array, active: Array) -> Any:
        if method == "newton":
            rows = zip(z, r, damping[active], strict=True)
            return [newton_linearization(system, *row) for row in rows]
        return system.linearize_quickly(z, r, damping[active])

    def has_arrived(batch: cs.Batch, _: Array) -> Array:
        deadline.check()
        before, last = batch.step_norms[:, -2:].T
        is_slowing = ~batch.deflated & (last < np.minimum(SHORT_STEP, 0.3 * before))
        return np.asarray(is_slowing & (coarse.nearest(batch.x)[1] < ARRIVING * last))

    settings = cs.Settings(
        method="bad" if method == "bad" else "good",
        max_iterations=steps,
        step_tolerance=TINY,
        line_search=_TOLERANT,
    )
    batch = cs.iterate_batch(
        system.residual,
        linearize,
        starts,
        settings,
        cs.Deflation(coarse.points, sigma=SHIFT) if coarse.labels else None,
        has_arrived,
        max_step=sizes * strides,
        deflated=[plan.deflated for plan in plans],
    )
    return _judged(coarse, system, batch, system.collocation.sizes(starts * system.units)[:, 0])


def _judged(
    coarse: CoarseProblem, system: System, batch: cs.Batch, heights: Array
) -> list[Attempt]:
    z = coarse.reduced(system, batch.x)
    sizes, (points, distances) = coarse.size(z), coarse.nearest(z)
    misfit, roughness = system.smooth_and_rough(batch.residual)
    rough = np.sqrt(roughness.reshape(len(z), -1).sum(axis=1))
    is_resting = ~batch.deflated & (batch.step_norm < RESTING * sizes)
    is_known = (batch.status == cs.Status.STOPPED) | (distances < SAME_POINT * sizes)
    is_exact = batch.residual_norm < TINY * sizes
    is_known |= is_resting & ~is_exact & (distances < BLUR * np.minimum(rough, MOST_ROUGH))
    # Far from the base, nonlinear terms grow faster than the size does. Poles do not count.
    terms = 10 * np.abs(system.residual(0.9 * z + 0.1 * coarse.base))
    most = np.sort(terms, axis=1)[:, 3 * terms.shape[1] // 4, None]
    sizes = np.fmax(sizes, np.linalg.norm(np.minimum(terms, most), axis=1))
    is_rough = misfit < np.maximum(SMOOTH_PER_ROUGH * rough, TINY * sizes)
    is_candidate = ~is_known & (is_exact | (is_resting & is_rough & (rough < MOST_ROUGH * sizes)))
    return [
        Attempt(
            float(heights[k]),
            tuple(batch.residual_norms[k, : batch.steps[k] + 1].tolist()),
            z[k] if is_known[k] or is_candidate[k] else batch.best[k],
            int(points[k]) if is_known[k] else None,
            bool(is_candidate[k]),
        )
        for k in range(len(z))
    ]
