"""Keeping the coarse problem abreast of what the search has found."""

from dataclasses import replace

import numpy as np

from fextend._discrete.mesh import Mesh
from fextend._refine import truncation
from fextend._search.coarse import CoarseProblem
from fextend._search.endless import WIDTH_LEVELS, width_levels
from fextend._search.resolution import holding, holding_coefficients, holds, raised
from fextend._search.scales import Scales
from fextend._search.tally import Tally
from fextend._types import Array

# The resolution also rises when this many candidates on one mesh turn out to be nothing new, and
# when nothing at all is found; but only so many times, since it may not be the cause.
ARTEFACTS, MOST_RAISES = 6, 3
# An infinite domain is cut off this much further out when a solution does not fit in it, and
# twice in any case, in case one lies wholly beyond.
WIDENING, MOST_WIDENINGS = 1.6, 8
# Once nothing new turns up, the rest of the widenings are made, so many at a time.
LEAP = 3
# A solution does not fit if it still bends by this share of its size beyond the cut-off.
OVERHANG = 0.1
# If that many widenings leave no room for one of this many solutions, they seem to go on.
SEQUENCE = 4


class Coarsening:
    """Holds a coarse problem that is fine enough for the solutions pursued, and knows them all."""

    def __init__(self, coarse: CoarseProblem, tally: Tally) -> None:
        self.coarse, self._tally = coarse, tally
        self.is_outgrown = False  # Ever wider solutions have gone past every cut-off.
        self._held = self._artefacts = self._raises = self._widenings = 0

    def learn(self, z: Array, label: int, is_artefact: bool) -> None:
        """Remember what a candidate refined to."""
        self.coarse = self.coarse.knowing(z, label)
        self._artefacts += is_artefact

    def catch_up(self, rounds: int) -> None:
        """Take in the solutions that are new since the last call, after so many rounds."""
        tally, coarse = self._tally, self.coarse
        wanted = {*tally.pursued}
        pursued = [k for k, entry in enumerate(tally.entries) if entry in wanted]
        new = [k for k in pursued if k >= self._held]
        self._held, has_news = len(tally.entries), bool(new)
        mesh = self._mesh(new, pursued, rounds)
        if mesh is not coarse.mesh:
            coarse, new = (
                CoarseProblem.on(coarse.model, coarse.scales, mesh, coarse.periods),
                pursued,
            )
            self._artefacts = 0
        coarse, cramped = self._with_twins(coarse, new)
        if truncation.is_infinite(coarse.model):
            coarse = self._widened(coarse, pursued, cramped and has_news, rounds)
        # Solutions that are seldom reached lie at the edge of what is known.
        appeal = [(entry in wanted) * entry.hits**-0.5 for entry in tally.entries]
        self.coarse = replace(coarse, appeal=tuple(appeal))

    def _widened(
        self, coarse: CoarseProblem, pursued: list[int], cramped: bool, rounds: int
    ) -> CoarseProblem:
        is_due = self._widenings < min(rounds, 2)
        while (cramped or is_due) and self._widenings < MOST_WIDENINGS:
            coarse, cramped = self._wider(coarse, pursued, 1)
            is_due = False
        self.is_outgrown |= cramped and len(pursued) >= SEQUENCE
        if not coarse.model.features and len(pursued) >= SEQUENCE - 1:
            finds = [self._tally.entries[k].find for k in pursued]
            self.is_outgrown |= width_levels(finds) >= WIDTH_LEVELS
        return coarse

    def widen(self) -> bool:
        """Cut an infinite domain off much further out, if it is not yet as wide as it gets."""
        if not truncation.is_infinite(self.coarse.model) or self._widenings >= MOST_WIDENINGS:
            return False
        wanted = {*self._tally.pursued}
        pursued = [k for k, entry in enumerate(self._tally.entries) if entry in wanted]
        wider = self._wider(self.coarse, pursued, min(LEAP, MOST_WIDENINGS - self._widenings))[0]
        self.coarse = replace(wider, appeal=self.coarse.appeal)
        return True

    def _wider(
        self, coarse: CoarseProblem, pursued: list[int], count: int
    ) -> tuple[CoarseProblem, bool]:
        self._widenings += count
        model, finds = coarse.model, [self._tally.entries[k].find for k in pursued]
        scales = Scales.of(model, WIDENING**self._widenings)
        mesh = holding(model.program, finds, scales.sizes, holding_coefficients(model, scales.mesh))
        return self._with_twins(CoarseProblem.on(model, scales, mesh, coarse.periods), pursued)

    def _with_twins(self, coarse: CoarseProblem, labels: list[int]) -> tuple[CoarseProblem, bool]:
        """Add some solutions to the coarse problem, and say whether any does not fit in it."""
        if not labels:
            return coarse, False
        states = [self._tally.entries[label].find.state for label in labels]
        twins, is_near = coarse.twins(coarse.system(), states)
        for label, z in zip(labels, twins, strict=True):
            if (row := coarse.match(z)) is None:
                coarse, row = coarse.knowing(z, label), len(coarse.labels)
            coarse = replace(coarse, twin_rows=coarse.twin_rows | {label: row})
        overhang = np.max([truncation.overhang(state.functions, coarse.mesh) for state in states])
        return coarse, bool(not is_near.all() or overhang > OVERHANG)

    def _mesh(self, new: list[int], pursued: list[int], rounds: int) -> Mesh:
        mesh, sizes, finds = self.coarse.mesh, self.coarse.scales.sizes, self._tally.finds
        if new and not holds([finds[k] for k in new], sizes, mesh):
            return holding(self.coarse.model.program, [finds[k] for k in pursued], sizes, mesh)
        is_barren = not finds and rounds > 2 * self._raises + 1
        if (is_barren or self._artefacts >= ARTEFACTS) and self._raises < MOST_RAISES:
            self._raises += 1
            return raised(self.coarse.model.program, mesh)
        return mesh
