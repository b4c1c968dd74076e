"""A cheap enclosure far ahead, from the ranges that the rates have in the whole region."""

from dataclasses import dataclass

import numpy as np

from fextend._proofs.balls import Ball, join, polynomial, times
from fextend._proofs.first_order import FirstOrder
from fextend._proofs.formulas import ZERO, variable
from fextend._proofs.limits import range_of, valid_within
from fextend._proofs.sets import Sets
from fextend._proofs.taylor import inverse
from fextend._types import Array


@dataclass(frozen=True)
class Lookahead:
    """Within the limits dy/dx = N·y + g, where N is the matrix ``shift`` and g keeps to a box G.

    A row of N has at most a 1, right of the diagonal, so N is nilpotent. Taylor's theorem, applied
    to each state as far as its chain of derivatives goes, gives

        y(x + τ) ∈ Σ Nᵏ·(τᵏ/k!·y(x) + τᵏ⁺¹/(k + 1)!·G).

    ``powers`` are the Nᵏ/k! and ``drifts`` the Nᵏ·G/(k + 1)!. G may leave some states unbounded.
    """

    shift: Array
    powers: Ball
    drifts: Ball
    is_bounded: Array

    @classmethod
    def of(cls, system: FirstOrder, low: Array, high: Array) -> "Lookahead":
        """Split the rates. At a singular end, m·y/d is m/(m + 1) times a mean of F."""
        n, system = len(system.keys), valid_within(system, low, high)
        shift, forcing = np.zeros((n, n)), Ball.exact(np.zeros(n))
        for i in range(n):
            rates = [field.rates[i] for field in system.fields]
            is_damped = bool(system.damping) and system.damping[i] is not ZERO
            above = [j for j in range(i + 1, n) if set(rates) == {variable("y", j)}]
            if above and not is_damped:
                shift[i, above] = 1
                continue
            ranges = [range_of(f, system.points[p : p + 2], low, high) for p, f in enumerate(rates)]
            if is_damped:
                ranges[0] = ranges[0] - ranges[0].hull(0 * ranges[0])
            least, most = join([each[None] for each in ranges]).ends
            forcing[i] = Ball.between(least.min(), most.max())
        is_bounded, factor = forcing.is_defined, Ball.exact(1)
        forcing[~is_bounded] = Ball.exact(0)
        power, powers, drifts = np.eye(n), [], []
        while power.any():
            is_bounded = is_bounded & ~power[:, ~is_bounded].any(axis=1)
            powers.append((factor * power)[None])
            factor = factor * inverse(len(powers))
            drifts.append((factor * times(power, forcing))[None])
            power = power @ shift
        return cls(shift, join(powers), join(drifts), is_bounded)

    def __call__(self, sets: Sets, tau: Ball) -> Ball:
        """Enclose the states after some distances τ, which have a column for each set."""
        flow = polynomial(self.powers[:, None, None], tau[..., None, None])
        moved = times(flow @ sets.frame, sets.box) + times(flow, Ball.exact(sets.centre))
        drift = polynomial(self.drifts[:, None, None], tau[..., None]) * tau[..., None]
        return (moved + drift).only_if(self.is_bounded)
