"""The search: guesses, the base function, shooting where it applies, and then many starts."""

import math
from collections.abc import Iterator, Sequence

from fextend._progress import Progress
from fextend._refine import truncation
from fextend._refine.discretization import Discretization, Panels
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._refine.refine import Refiner
from fextend._results.solutions import StopReason
from fextend._search.coarse import CoarseProblem
from fextend._search.collector import Collector, Start
from fextend._search.guesses import Guess
from fextend._search.homotopy import by_viscosity
from fextend._search.multistart import Multistart, descend
from fextend._search.options import Options
from fextend._search.periods import periods_of
from fextend._search.scales import Scales
from fextend._search.shooting.scan import Scan, initial_value_problem
from fextend._search.tally import Tally
from fextend._statement.model import Model
from fextend._workers import Workers

_END = object()


class Search:
    """Finds solutions into ``tally``, where they stay however the search ends."""

    reason: StopReason  # Set when the search ends by itself.

    def __init__(
        self,
        model: Model,
        options: Options,
        workers: Workers,
        progress: Progress,
        discretization: Discretization | None = None,
    ):
        self.model, self.options, self._progress = model, options, progress
        self.tally = Tally(model, options.max_solutions, options.region)
        discretization = discretization or Panels(model, options.tol, options.deadline)
        self.collector = Collector(self.tally, discretization, workers)
        self.failed_guesses = 0
        self.scan: Scan | None = None
        self.multistart: Multistart | None = None
        self._scanned: int | None = None  # How many solutions were known after the last scan.

    def run(self, guesses: Sequence[Guess]) -> StopReason:
        """Search until there is a reason to stop."""
        for _ in self.finds(guesses):
            pass
        return self.reason

    def finds(self, guesses: Sequence[Guess], known: Sequence[Find] = ()) -> Iterator[Find]:
        """Yield each solution that is not ``known`` as it turns up, those from guesses first."""
        tally = self.tally
        for find in known:
            tally.admit(find)
        stages, told = self._stages(guesses), len(tally.entries)
        while True:
            with self.options.deadline.enforced():
                is_over = next(stages, _END) is _END
            expected = self.multistart.runs_needed if self.multistart else None
            self._progress.show(tally.runs, expected, f"{len(tally.entries)} found")
            yield from (entry.find for entry in tally.entries[told:] if entry.is_inside)
            told = len(tally.entries)
            if guesses and tally.has_enough:
                self.reason = StopReason.MAX_SOLUTIONS
                return
            if is_over:
                return

    def _stages(self, guesses: Sequence[Guess]) -> Iterator[None]:
        """Yield after each refinement, and set the reason at the end."""
        model, tally, collector = self.model, self.tally, self.collector
        for start in [Start(*guess.start()) for guess in guesses]:
            self.failed_guesses += isinstance(collector.take(start, from_guess=True), Miss)
            yield
        scales = Scales.of(model)
        collector.typical = scales.sizes
        collector.periods = None if model.program.is_linear else periods_of(model, scales)
        if tally.entries and not (self.options.checks_shooting or model.program.is_linear):
            # A diagram knows some solutions already, and shooting may show that there is no other.
            yield from self._shoot(scales)
            if self._is_listed:
                self.reason = self._checked_reason(StopReason.SATURATED)
                return
        has_failed = isinstance(collector.take(Start.at(model, scales.base, scales.mesh)), Miss)
        yield
        if tally.flaws[Flaw.TOO_LARGE] and not tally.entries:
            self.reason = StopReason.UNRESOLVED
        elif model.program.is_linear:
            if not tally.entries:
                coarse = CoarseProblem.on(model, scales, scales.mesh)
                tally.nearest_miss = descend(coarse.system(), coarse.base)[1]
            self.reason = StopReason.MAX_SOLUTIONS if tally.has_enough else StopReason.UNIQUE
        else:
            if has_failed:
                refiner = Refiner(model, self.options.tol, self.options.deadline, scales.sizes)
                if find := by_viscosity(refiner, scales):
                    collector.take(Start.at(model, find.state, find.mesh))
                    yield
            yield from self._beyond_the_base(scales, guesses)

    def _beyond_the_base(self, scales: Scales, guesses: Sequence[Guess]) -> Iterator[None]:
        tally, options = self.tally, self.options
        self.reason = StopReason.MAX_SOLUTIONS  # For the early returns that follow.
        if tally.wanted == 1 and tally.inside and tally.inside[0].is_plain:
            return
        yield from self._shoot(scales)
        if (scan := self.scan) is not None:
            if tally.has_enough and scan.is_credible:
                return
            if scan.is_growing and scan.is_credible:
                self.reason = StopReason.MORE_REMAIN
                return
        if (is_listed := self._is_listed) and not options.checks_shooting:
            self.reason = self._checked_reason(StopReason.SATURATED)
            return
        is_bounded = scan is not None and scan.is_credible and not scan.is_growing
        is_bounded &= not truncation.is_infinite(self.model)
        self.multistart = multistart = Multistart(scales, self.collector, options, is_bounded)
        count = len(tally.entries)
        yield from multistart.run(guesses, as_check=is_listed)
        if scan is not None and scan.last is not None and len(tally.entries) > count:
            yield from scan.run()
        self.reason = self._checked_reason(multistart.reason)

    def _shoot(self, scales: Scales) -> Iterator[None]:
        """Scan, if the problem allows it and some solution has turned up since the last scan."""
        if self.options.strategy.shooting and self._scanned != len(self.tally.entries):
            if ivp := initial_value_problem(self.model):
                self.scan = Scan(ivp, scales, self.collector, self.options.strategy.deflation > 0)
                yield from self.scan.run()
            self._scanned = len(self.tally.entries)

    @property
    def _is_listed(self) -> bool:
        is_complete = self.scan is not None and self.scan.is_complete
        return is_complete and not truncation.is_infinite(self.model)

    def _checked_reason(self, statistical: StopReason) -> StopReason:
        """Return "saturated" only if no check speaks against it."""
        scan = self.scan
        if self.tally.has_enough:
            return StopReason.MAX_SOLUTIONS
        if statistical is not StopReason.SATURATED or scan is None:
            return statistical
        if scan.is_growing:
            return StopReason.MORE_REMAIN
        return StopReason.UNRESOLVED if scan.is_credible and scan.gaps else statistical

    @property
    def cutoff(self) -> float:
        """How far out an infinite domain was searched."""
        if self.multistart is None or not truncation.is_infinite(self.model):
            return math.inf
        mesh = self.multistart.coarse.mesh
        return float(abs(mesh.edges - mesh.centre).max())
