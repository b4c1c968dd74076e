"""The tally of a search: the distinct solutions so far, and how it came by them."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fextend._refine.conversion import simplicity
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._refine.tolerances import ERROR_MARGIN, INDISTINCT, WORTH_REPORTING
from fextend._region import Region
from fextend._search.endless import NO_CEILING, Rank
from fextend._search.periods import Periods
from fextend._statement.model import Model
from fextend._types import Array

# A solution is replaced by a copy whose error is smaller by this factor.
MUCH_SHARPER = 1e3

_SHARES = np.array([0.0, 0.071, 0.23, 0.41, 0.58, 0.79, 1.0])


@dataclass(eq=False)
class Entry:
    """A solution, and how the search came by it."""

    model: Model
    find: Find
    history: tuple[float, ...]
    from_guess: bool
    found_at: int
    is_inside: bool
    hits: int = 1
    rank: Rank = field(default_factory=Rank)

    @cached_property
    def order(self) -> tuple[float, ...]:
        """A key that puts guessed solutions first, and then the simplest."""
        return (0,) if self.from_guess else (1, *simplicity(self.model, self.find))

    @property
    def is_plain(self) -> bool:
        """Whether it was guessed or turns at most once, so that no other need come before it."""
        return self.from_guess or self.order[1] <= 1


@dataclass
class Tally:
    """The solutions, with the counts that the stopping rule needs.

    Only the ``wanted`` simplest are pursued, and once they look endless, those under ``ceiling``.
    """

    model: Model
    wanted: int | None = None
    region: Region = field(default_factory=Region)
    periods: Periods | None = None
    logarithms: frozenset[int] = frozenset()  # The unknowns that stand for their logarithms.
    failed_guesses: int = 0
    entries: list[Entry] = field(default_factory=list)
    runs: int = 0
    steps: int = 0
    ceiling: Rank = NO_CEILING
    flaws: Counter[Flaw] = field(default_factory=Counter)
    nearest_miss: Miss = field(default_factory=lambda: Miss(Flaw.NOT_A_SOLUTION))
    _samples: list[Array] = field(default_factory=list)

    def admit(self, find: Find, history: tuple[float, ...] = (), from_guess: bool = False) -> int:
        """Count a find, and return its number. All points of continua count as one."""
        for number in self._like(find):
            entry = self.entries[number]
            if not (find.isolated or entry.find.isolated) or find.is_same(entry.find):
                entry.hits += 1
                if find.isolated and MUCH_SHARPER * find.error < entry.find.error:
                    entry.find = find
                return number
        errors = find.errors if find.error < WORTH_REPORTING else None
        margins = self.region.margins(find.state.functions, find.state.scalars, errors=errors)
        history, is_inside = history + find.history, bool((margins >= 0).all())
        self.entries.append(Entry(self.model, find, history, from_guess, self.runs, is_inside))
        return len(self.entries) - 1

    def _like(self, find: Find) -> list[int]:
        """Return the entries that a few values cannot tell from a find."""
        if not self.entries or not find.isolated:
            return list(range(len(self.entries)))
        edges = self.entries[0].find.mesh.edges
        x = edges[0] + min(edges[-1] - edges[0], self.entries[0].find.mesh.length) * _SHARES

        def sampled(each: Find) -> Array:
            values = each.state.functions(x)
            margin = 10 * (ERROR_MARGIN * each.errors + INDISTINCT * each.sizes)
            return np.hstack([values, margin[: len(values), None]])

        self._samples += [sampled(entry.find) for entry in self.entries[len(self._samples) :]]
        known, new = np.array(self._samples), sampled(find)
        is_far = np.abs(known - new)[..., :-1] > (known + new)[..., -1:]
        return np.flatnonzero(~is_far.any(axis=(1, 2))).tolist()

    @property
    def names(self) -> list[str]:
        """What each real variable is called in a message."""
        problem = self.model.problem
        names = [*problem._components, *problem.free_parameters]
        if self.model.is_complex:
            return [f"{part} {name}" for name in names for part in ("Re", "Im")]
        return [f"(log {name})" if i in self.logarithms else name for i, name in enumerate(names)]

    @property
    def finds(self) -> list[Find]:
        """Every solution, in the order found."""
        return [entry.find for entry in self.entries]

    @property
    def inside(self) -> list[Entry]:
        """The solutions in the region. The others only serve to reach them."""
        return [entry for entry in self.entries if entry.is_inside]

    @property
    def pursued(self) -> list[Entry]:
        """The solutions that count."""
        kept = [e for e in self.inside if e.from_guess or e.rank.is_under(self.ceiling)]
        if self.wanted is not None and len(kept) > self.wanted:
            return sorted(kept, key=lambda entry: entry.order)[: self.wanted]
        return kept

    @property
    def has_enough(self) -> bool:
        """Whether there are as many solutions as were asked for."""
        return len(self.inside) >= (self.wanted or math.inf)

    @property
    def looks_endless(self) -> bool:
        """Whether only the first members of a sequence are pursued."""
        return self.ceiling != NO_CEILING

    @property
    def has_continuum(self) -> bool:
        """Whether some solution is not isolated."""
        return not all(entry.find.isolated for entry in self.inside)

    @property
    def last_news(self) -> int:
        """The run that found the latest solution."""
        return max((entry.found_at for entry in self.pursued), default=0)

    @property
    def chance_of_more(self) -> float:
        """The Good–Turing estimate, with one added so that it is never zero."""
        hits = [entry.hits for entry in self.entries]
        return (hits.count(1) + 1) / (sum(hits) + 1)
