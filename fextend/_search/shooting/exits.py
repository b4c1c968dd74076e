"""Where a shot can be left: outside the region, or in a trap from which it cannot return.

For u″ = f(x, u, u′), suppose that f(x, u, 0) ≥ 0 at every x and every u ≥ c. A shot with u ≥ c and
u′ ≥ 0 then has no maximum, so it stays in that quadrant. If the far condition has one sign all over
the quadrant, the shot cannot meet it. Likewise for u ≤ c. Both premises are checked on samples.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fextend._region import Region
from fextend._search.shooting.ivp import InitialValueProblem
from fextend._symbolic.leaves import Jet, Leaf
from fextend._types import Array

# The front strays from its chords by less than this share of an entry's size.
STRAY = 0.02
_SLOPES = np.geomspace(1e-9, 1e15, 9)[:, None]


class Exit(NamedTuple):
    """sign · y[entry] > level; and for a trap, with y[1] of that sign too."""

    entry: int
    sign: int
    level: float
    is_trap: bool


@dataclass(frozen=True)
class Exits:
    """The ways out. Shots that take the same one have no solution between them."""

    each: tuple[Exit, ...]

    @classmethod
    def of(
        cls,
        ivp: InitialValueProblem,
        region: Region,
        along: dict[Leaf, Any],
        at_end: dict[Leaf, Any],
        base: float,
        offsets: Array,
    ) -> "Exits":
        """Sample u at ``base`` ± ``offsets``, with the coefficients in columns ``along`` x."""
        exits = []
        for entry, leaf in enumerate(ivp.leaves):
            place = (leaf.unknown, leaf.order) if isinstance(leaf, Jet) else (leaf.number, None)
            ends = zip((-1, 1), region.limits(*place), strict=True)
            exits += [Exit(entry, s, s * end, False) for s, end in ends if math.isfinite(end)]
        if len(ivp.leaves) == 2 and all(isinstance(leaf, Jet) for leaf in ivp.leaves):
            rising = np.concatenate([-offsets[::-1], offsets])
            for sign in (-1, 1):
                level = _trap(ivp, along, at_end, base + sign * rising, sign)
                exits += [Exit(0, sign, sign * level, True)] if math.isfinite(level) else []
        return cls(tuple(exits))

    def taken(self, y: Array, margins: Array, traps: bool = True) -> Array:
        """Return a bit for each exit that a shot is past, by ``margins`` in each entry."""
        codes = np.zeros(y.shape[1], int)
        for bit, (entry, sign, level, is_trap) in enumerate(self.each):
            if traps or not is_trap:
                is_past = sign * y[entry] > level + STRAY * abs(level) + margins[entry]
                codes[is_past & (sign * y[1] > 0) if is_trap else is_past] += 1 << bit
        return codes


def _trap(
    ivp: InitialValueProblem, along: dict[Leaf, Any], at_end: dict[Leaf, Any], u: Array, sign: int
) -> float:
    """Return the first of the values ``u`` from which on both premises hold, if any."""
    slopes = sign * _SLOPES
    rise = ivp.slopes(ivp.inputs({k: np.ravel(v)[0] for k, v in along.items()}, (u, slopes)))[0]
    if not (rise == slopes).all():  # A system of two equations, whose second is not u′.
        return math.inf
    bends = sign * ivp.slopes(ivp.inputs(along, (u, np.float64(0))))[1] + np.zeros((1, len(u)))
    misses = np.sign(ivp.final.values(ivp.inputs(at_end, (u, slopes)))[0]) + 0 * u * slopes
    fails = (bends < 0).any(axis=0) | (misses != misses[-1, -1]).any(axis=0)
    # Where f is not a number, as past an overflow, nothing is known of it.
    known = np.flatnonzero(~np.isnan(bends).any(axis=0))
    first = np.flatnonzero(fails).max(initial=-1) + 1
    return float(u[first]) if first < known.max(initial=0) else math.inf
