"""Which runs to make next."""

from dataclasses import dataclass

import numpy as np

from fextend._search.runs import Plan
from fextend._search.starts.draw import Kind
from fextend._types import Array

# The paper's scheme, the same start with each find deflated, seldom gets past this many.
FEW = 3


@dataclass(frozen=True)
class Strategy:
    """The parts of the search, and the mix of starts. The ablation benchmark varies it."""

    grafts: float = 0.5  # Their share of the drawn starts, once a solution is known.
    # Deflation pays while few solutions are known. Of k known, this over k is the share of
    # random starts that are deflated.
    deflation: float = 0.4
    images: bool = True
    shooting: bool = True
    release: bool = True
    harmonics: bool = True

    def plans(
        self,
        size: int,
        known: int,
        anchors: list[Array],
        suggested: list[Plan],
        rng: np.random.Generator,
    ) -> list[Plan]:
        """Return a round of the given starts and ``size`` drawn ones."""
        plans = [Plan(z, True) for z in anchors if self.deflation and known <= FEW]
        plans += suggested
        for _ in range(size):
            if known and rng.random() < self.grafts:
                plans.append(Plan(Kind.GRAFT, False))
            else:
                plans.append(Plan(Kind.RANDOM, rng.random() * max(known, 1) < self.deflation))
        return plans
