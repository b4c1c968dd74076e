"""One run of a search, and when to give it up."""

import dataclasses
import math

import numpy as np

from core_solvers._deflation import Deflation
from core_solvers._descent import at_floor, crawling
from core_solvers._loop import Iterate, Run, Settings, iterate
from core_solvers._starts import Start
from core_solvers._systems import System, size_of

# A run whose steps are this short, and still deflated, will get no further.
STUCK = 1e-9
# Undeflated steps that gain less than this are handed to damped ones.
CRAWL_STEPS, CRAWL_GAIN = 4, 0.01
# A fresh start is quicker than the way back from a leap to this many times the usual residual.
LOST = 1e10
# Newton's method has no merit function to show it is lost, so a restart gets this many steps.
NEWTON_STEPS = 20


def run_from(start: Start, system: System, settings: Settings, deflation: Deflation) -> Run:
    """Run until it converges, or is better finished another way, or is not worth finishing."""
    newton = settings.method == "newton"
    allowed = start.uphill_steps + NEWTON_STEPS * newton
    lost = LOST * system.typical if math.isfinite(allowed) else math.inf
    crawls = crawling(CRAWL_STEPS, CRAWL_GAIN)

    def monitor(history: list[Iterate]) -> bool:
        nonlocal allowed
        before, last = history[-2:]
        allowed -= newton or (last.deflated and last.residual_norm > before.residual_norm)
        if allowed < 0:
            return True
        if last.deflated and last.residual_norm > lost:
            return True
        if last.deflated or newton:
            # At rest: on a multiple root, a minimum of μ²f, or the edge of the box.
            return bool(np.abs(last.x - before.x).max() <= STUCK * size_of(last.x))
        if at_floor(system, history):
            return True
        return crawls(history) and not any(step.deflated for step in history[-CRAWL_STEPS:])

    return iterate(
        system.residual,
        system.linearize_roughly,
        start.z,
        dataclasses.replace(settings, max_step=start.max_step),
        deflation if start.deflated and len(deflation.points) else None,
        monitor,
    )
