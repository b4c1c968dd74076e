"""Which runs to make next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fextend._search.runs import Plan
from fextend._search.starts.draw import Kind
from fextend._types import Array

# The paper's scheme, the same start with each find deflated, seldom gets past this many.
FEW = 3


@dataclass(frozen=True)
class Strategy:
    """The parts of the search, and the mix of starts. The ablation benchmark varies it."""

    shares: Mapping[Kind, float] = field(
        default_factory=lambda: {
            Kind.RANDOM: 0.4,
            Kind.GRAFT: 0.48,
            Kind.CLIMB: 0.12,
            Kind.MULTIPLE: 0.25,
        }
    )
    # Deflation pays while few solutions are known. Of k known, this over k is the share of
    # random starts and multiples that are deflated.
    deflation: float = 0.4
    images: bool = True
    shooting: bool = True
    release: bool = True

    def plans(
        self,
        size: int,
        known: int,
        anchors: list[Array],
        images: list[Array],
        rng: np.random.Generator,
    ) -> list[Plan]:
        """Return a round of the given starts and ``size`` drawn ones."""
        shares = self.shares if known else {Kind.RANDOM: 1.0}
        if Kind.MULTIPLE in shares:  # These pay while there are few solutions, with few shapes.
            shares = {**shares, Kind.MULTIPLE: shares[Kind.MULTIPLE] / known}
        kinds, odds = list(shares), np.array(list(shares.values()))
        plans = [Plan(z, True) for z in anchors if self.deflation and known <= FEW]
        plans += [Plan(z, False) for z in images if self.images]
        for k in rng.choice(len(kinds), size, p=odds / odds.sum()):
            may_deflate = kinds[k] in (Kind.RANDOM, Kind.MULTIPLE)
            deflated = may_deflate and rng.random() * max(known, 1) < self.deflation
            plans.append(Plan(kinds[k], deflated))
        return plans
