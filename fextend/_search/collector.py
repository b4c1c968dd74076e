"""The one way from a rough start into the tally: refinement, and then reduction by periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.space import State
from fextend._refine.discretization import Discretization
from fextend._refine.outcome import Find, Miss
from fextend._refine.passes import placed
from fextend._refine.recheck import holds_here
from fextend._search.periods import Periods
from fextend._search.tally import Tally
from fextend._statement.model import Model
from fextend._types import Array
from fextend._workers import Workers

# Fewer starts than this are refined sooner than workers can be handed them.
FEWEST_SHARED = 4


class Start(NamedTuple):
    """Coefficients on a mesh, and the residuals of the run that led to them."""

    collocation: Collocation
    c: Array
    history: tuple[float, ...] = ()

    @classmethod
    def at(cls, model: Model, state: State, mesh: Mesh, history: tuple[float, ...] = ()) -> "Start":
        """Return a state that was computed on ``mesh``, at a resolution fit for refinement."""
        return cls(*placed(model, state, mesh), history)


@dataclass
class Collector:
    """Refines starts into ``tally``. ``typical`` scales the variables that are zero."""

    tally: Tally
    discretization: Discretization
    workers: Workers
    typical: Array | None = None

    def take(self, start: Start, from_guess: bool = False) -> int | Miss:
        """Refine a start, and return the number of its solution."""
        known = self.tally.finds
        outcome = self.discretization.refine(start.collocation, start.c, self.typical, known)
        return self._enter(outcome, start.history, from_guess)

    def take_all(self, starts: Sequence[Start]) -> Iterator[tuple[int, int | Miss]]:
        """Refine starts, none knowing what the others give, and yield each index and outcome."""
        model, known = self.tally.model, self.tally.finds
        outcomes: Iterator[tuple[int, Find | Miss]]
        if self.workers.count == 1 or len(starts) < FEWEST_SHARED:
            refine = self.discretization.refine
            outcomes = enumerate(refine(s.collocation, s.c, self.typical, known) for s in starts)
        else:
            shared = self.discretization, model, self.typical, known
            tasks = [(*shared, start.collocation.mesh, start.c) for start in starts]
            outcomes = self.workers.run(_refined, tasks, lambda _, each: holds_here(model, each))
        for k, outcome in outcomes:
            yield k, self._enter(outcome, starts[k].history, from_guess=False)

    def _enter(
        self, outcome: Find | Miss, history: tuple[float, ...], from_guess: bool
    ) -> int | Miss:
        tally = self.tally
        tally.runs += 1
        if isinstance(outcome, Find) and tally.periods and not from_guess:
            outcome = self._reduced(outcome, tally.periods)
        if isinstance(outcome, Miss):
            tally.flaws[outcome.flaw] += 1
            return outcome
        tally.steps += len(outcome.history) - 1
        return tally.admit(outcome, history, from_guess)

    def _reduced(self, find: Find, periods: Periods) -> Find | Miss:
        """Return the copy nearest zero, or the one that the user's guess led to."""
        guessed = [entry.find for entry in self.tally.entries if entry.from_guess]
        state = periods.reduced(find, guessed)
        if state is find.state:
            return find
        start = Start.at(self.tally.model, state, find.mesh)
        return self.discretization.refine(start.collocation, start.c, self.typical)


def _refined(
    discretization: Discretization,
    model: Model,
    typical: Array | None,
    known: Sequence[Find],
    mesh: Mesh,
    c: Array,
) -> Find | Miss:
    return discretization.refine(Collocation(model, mesh), c, typical, known)
