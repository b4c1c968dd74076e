"""What the provers for boundary value problems and for orbits share."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from fextend._clock import Deadline, OutOfTime
from fextend._progress import Progress
from fextend._proofs.existence import Enclosure
from fextend._proofs.findings import Findings
from fextend._proofs.flow import Ode
from fextend._proofs.subject import Candidate, witness
from fextend._results.solution import Solution
from fextend._results.solutions import StopReason
from fextend._solve import solve
from fextend._workers import Workers

# The search may take this share of the time that is left.
SEARCH_SHARE = 0.4


class Resources(NamedTuple):
    """What a proof may use. ``progress`` is the user's wish, for the search's own bar."""

    pool: Workers
    deadline: Deadline
    bar: Progress
    seed: int
    progress: bool | None


class Prover(ABC):
    """Fills in ``findings``, which are true at every moment, so the work may be cut short."""

    findings: Findings
    resources: Resources

    @abstractmethod
    def run(self, given: list[Solution] | None) -> None:
        """Prove what can be proved of the given solutions, or of those that a search finds."""

    def conclusion(self) -> Findings:
        """Return the findings."""
        return self.findings

    def _search(self, problem: Any, **options: Any) -> list[Solution]:
        pool, deadline, _, seed, progress = self.resources
        self.findings.is_searched = True
        if (left := deadline.at - time.time()) <= 0:
            raise OutOfTime
        limit = SEARCH_SHARE * left if math.isfinite(left) else None
        options = {"workers": pool.count, "progress": progress} | options
        found = solve(problem, seed=seed, time_limit=limit, **options)
        if found.stop_reason is StopReason.INTERRUPTED:
            self.findings.solutions += found
            raise KeyboardInterrupt
        if found.stop_reason is StopReason.TIME_LIMIT and "guess" not in options:
            self.findings.remarks.append("The search was cut short, at its share of the time.")
        return list(found)

    def _witness(self, cases: Iterable[tuple[Ode, Candidate]]) -> None:
        """Add a witness for each solution in turn."""
        pool, deadline, bar, *_ = self.resources
        witnesses, total = self.findings.witnesses, len(self.findings.solutions)
        with deadline.enforced():
            tasks = [(ode, candidate, deadline) for ode, candidate in cases]
        bar.show(0, total, "existence")
        for result in pool.map(witness, tasks):
            witnesses.append(result)
            bar.show(len(witnesses), total, "existence")

    @property
    def _proved(self) -> dict[int, Enclosure]:
        """The true solutions, by their places in the list."""
        return {k: w.enclosure for k, w in enumerate(self.findings.witnesses) if w.enclosure}
