"""Solutions that barely cross a jump or barely miss it, which smoothing hides from the starts.

They are sought from the known ones, with one stretch across the jump more or fewer.
"""

from collections.abc import Iterator
from functools import partial

from fextend._refine import sides
from fextend._refine.free_boundary import settle_with_switches
from fextend._refine.outcome import UNRESOLVED
from fextend._refine.settle import settle
from fextend._search.collector import Collector, Start


def brief_crossings(collector: Collector, first: int) -> Iterator[None]:
    """Try the neighbours of the solutions from ``first`` on, and yield after each."""
    model, solve = collector.tally.model, partial(settle, typical=collector.typical)
    if model.program.switching is None or not model.program.switching.is_abrupt:
        return
    for find in collector.tally.finds[first:]:
        known = model, find.state, find.mesh
        for start in [*sides.opened(*known), *sides.closed(*known)]:
            settled, misplaced = settle_with_switches(*start, solve)
            collocation = settled.system.collocation
            if misplaced < UNRESOLVED and sides.violation(collocation, settled.c) < UNRESOLVED:
                collector.take(Start(collocation, settled.c))
            yield
