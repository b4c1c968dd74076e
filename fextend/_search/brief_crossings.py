"""Solutions that cross a jump only briefly, which the smoothed problem of the starts hides.

Such a solution is born where another one grazes the jump, so it is sought from there.
"""

from collections.abc import Iterator
from functools import partial

from fextend._refine import sides
from fextend._refine.free_boundary import settle_with_switches
from fextend._refine.outcome import UNRESOLVED
from fextend._refine.settle import settle
from fextend._search.collector import Collector, Start


def brief_crossings(collector: Collector, first: int) -> Iterator[None]:
    """Try each closest approach of the solutions from ``first`` on, and yield after each."""
    model, solve = collector.tally.model, partial(settle, typical=collector.typical)
    if model.program.switching is None or not model.program.switching.is_abrupt:
        return
    for find in collector.tally.finds[first:]:
        for start in sides.opened(model, find.state, find.mesh):
            settled, misplaced = settle_with_switches(*start, solve)
            if misplaced < UNRESOLVED:
                collector.take(Start(settled.system.collocation, settled.c))
            yield
