"""Shifts of the unknowns that leave a problem as it is, as adding 2π does to sin u."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

import numpy as np

from fextend._discrete.collocation import Collocation
from fextend._discrete.space import State
from fextend._refine.outcome import Find
from fextend._region import Region
from fextend._results.piecewise import Piecewise
from fextend._search.scales import Scales
from fextend._statement.model import Model
from fextend._symbolic.graph import in_order
from fextend._symbolic.kernel import Rows
from fextend._symbolic.leaves import Leaf, Scalar, jet_of
from fextend._symbolic.program import Program
from fextend._types import Array

# Periods whose ratio is a fraction with at most this denominator have a common multiple.
LARGEST_DENOMINATOR = 12
# A shift is a period if it changes the rows by this share of what part of it does. A mean this
# share short of half a period counts as half, so that π is listed and −π is not.
SLACK = 1e-8


@dataclass(frozen=True, eq=False)
class Periods:
    """Independent shifts, one row each. ``leaders`` are the variables that each is judged by."""

    shifts: Array
    leaders: tuple[int, ...]

    def turns(self, means: Array) -> Array:
        """Return the shift that takes variables with these means nearest to zero."""
        total = np.zeros_like(means)
        for shift, leader in zip(self.shifts, self.leaders, strict=True):
            count = np.floor(0.5 + SLACK - (means + total)[..., leader] / shift[leader])
            total += count[..., None] * shift
        return total

    def remark(self, names: list[str]) -> str:
        """Say which copies are left out."""
        shifts = "; or ".join(
            " and ".join(f"{shift[k]:.6g} to {names[k]}" for k in np.flatnonzero(shift))
            for shift in self.shifts
        )
        return (
            f"Adding a period ({shifts}) turns each solution into another, so only the copy "
            "nearest zero is listed."
        )

    def reduced(self, find: Find, favoured: Sequence[Find]) -> State:
        """Return the copy of a solution that is among ``favoured``, or else is nearest zero."""
        means = _means(find)
        shift = self.turns(means)
        for other in favoured:
            offset = self.turns(means - _means(other))
            if (other.differences(shifted(find.state, offset)) < 1e-5 * other.sizes).all():
                shift = offset
        return shifted(find.state, shift) if shift.any() else find.state


def shifted(state: State, shift: Array) -> State:
    """Add a constant to each variable."""
    functions, count = state.functions, len(state.functions.series)
    series, tails = functions.series.copy(), functions.tails
    series[:, :, 0] += shift[:count, None]
    if tails is not None:
        tails = tails.copy()
        tails[:, :, 0] += shift[:count, None]
    return State(Piecewise(functions.edges, series, tails), state.scalars + shift[count:])


def _means(find: Find) -> Array:
    functions, edges = find.state.functions, find.mesh.edges
    x = np.interp(np.arange(0.5, 64) / 64, (0, 1), edges[[0, -1]])
    return np.append(functions(x).mean(axis=1), find.state.scalars)


def has_angles(model: Model) -> bool:
    """Whether an unknown is in the argument of sin, cos or tan, so that there may be periods."""
    return bool(_angles(model.program).count)


def periods_of(model: Model, scales: Scales, region: Region | None = None) -> Periods | None:
    """Return the periods that the arguments of sin, cos and tan suggest, and the rows confirm.

    Where the region bounds a variable, it says which copies are wanted.
    """
    angles = _angles(model.program)
    if not angles.count:
        return None
    collocation = Collocation(model, scales.mesh)
    space, count = collocation.space, len(model.program.orders)
    t = np.broadcast_to(scales.mesh.nodes / scales.mesh.length, (count, *scales.mesh.nodes.shape))
    phases = np.arange(1.0, space.variables + 1)
    wave = np.sin(t + phases[:count, None, None]) * scales.sizes[:count, None, None]
    trial = space.transfer(scales.base) + 0.3 * space.fit(wave, (scales.sizes / phases)[count:])

    def rows(shift: Array) -> Array:
        moved = collocation.evaluate(space.transfer(shifted(space.state(trial), shift)))
        return np.concatenate([*moved.equations, *moved.conditions], axis=None)

    still, shifts, leaders = rows(np.zeros(space.variables)), [], list[int]()
    bounded = {
        b.row + count * (b.order is None)
        for b in (region.bounds if region else ())
        if b.row is not None and not b.order
    }
    for shift in _candidates(angles, collocation.evaluate(trial).inputs, count, space.variables):
        members = np.flatnonzero(shift)
        change, partway = (np.abs(rows(share * shift) - still).max() for share in (1, 0.37))
        if not {*members} & {*leaders, *bounded} and change < SLACK * partway:
            shifts.append(shift)
            leaders.append(int(members[0]))
    return Periods(np.array(shifts[::-1]), tuple(leaders[::-1])) if shifts else None


@lru_cache(maxsize=128)
def _angles(program: Program) -> Rows:
    nodes = in_order([*program.pointwise.outputs, *program.conditions.outputs])
    waves = (node for node in nodes if node.function in (np.sin, np.cos, np.tan))
    return Rows(
        [
            n.arguments[0]
            for n in waves
            if not n.is_affine and n.arguments[0].is_affine and not n.is_complex
        ]
    )


def _candidates(angles: Rows, inputs: dict[Leaf, Array], count: int, size: int) -> Iterator[Array]:
    """Yield half and whole common periods: of each variable alone, of pairs, and of all."""
    periods: dict[int, float] = {}
    for (_, leaf), slope in zip(angles.pattern, angles.partials(inputs), strict=True):
        jet = jet_of(leaf)
        variable = count + leaf.number if isinstance(leaf, Scalar) else jet.unknown if jet else None
        if variable is not None and not (jet and jet.order) and not np.ptp(slope) and np.any(slope):
            period = 2 * math.pi / float(np.abs(slope).max())
            first = periods.setdefault(variable, period)
            ratio = Fraction(period / first).limit_denominator(LARGEST_DENOMINATOR)
            periods[variable] = first * max(ratio.numerator, 1)
    groups = [(v,) for v in periods] + [*combinations(periods, 2)] * (len(periods) <= 6)
    for group in [*groups, *[tuple(periods)] * (len(periods) > 2)]:
        shift = np.zeros(size)
        shift[[*group]] = [periods[variable] for variable in group]
        yield from (shift / 2, shift)
