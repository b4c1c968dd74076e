"""The search: guesses, the base function, shooting, and then curves and starts in turn."""

from collections.abc import Iterator, Sequence

from fextend._progress import Progress
from fextend._refine import truncation
from fextend._refine.discretization import Discretization, Panels
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._results.solutions import StopReason
from fextend._search.coarse import CoarseProblem
from fextend._search.collector import Collector, Start
from fextend._search.coverage import Coverage
from fextend._search.curves import Curves
from fextend._search.guesses import Guess
from fextend._search.multistart import Multistart, descend
from fextend._search.neighbours import neighbours
from fextend._search.options import Options
from fextend._search.periods import periods_of
from fextend._search.scales import Scales
from fextend._search.shooting.scan import Scan, initial_value_problem
from fextend._search.tally import Tally
from fextend._search.verdict import verdict
from fextend._statement.model import Model
from fextend._workers import Workers

# Curves may take this much work, in about microseconds, and then this share of that of the starts.
LEAST_CURVE_WORK, CURVE_SHARE = 5e4, 0.5

_END = object()


class Search:
    """Finds solutions into ``tally``, where they stay however the search ends."""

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
        self._scan: Scan | None = None
        self._curves: Curves | None = None
        self._starts: Multistart | None = None
        self._scanned: int | None = None  # How many solutions were known after the last scan.

    @property
    def reason(self) -> StopReason:
        """Why the search ended, once it has done so by itself."""
        return self.verdict()[0]

    def verdict(self, cut_short: StopReason | None = None) -> tuple[StopReason, str]:
        """Return the stop reason and the message."""
        sources = self._scan, self._curves, self._starts
        coverages: list[Coverage] = [source.coverage() for source in sources if source]
        return verdict(
            self.tally, coverages, cut_short or (self._starts and self._starts.cut_short)
        )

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
            expected = self._starts.runs_needed if self._starts else None
            self._progress.show(tally.runs, expected, f"{len(tally.inside)} found")
            yield from (entry.find for entry in tally.entries[told:] if entry.is_inside)
            told = len(tally.entries)
            if is_over or (guesses and tally.has_enough):
                return

    def _stages(self, guesses: Sequence[Guess]) -> Iterator[None]:
        """Yield after each refinement."""
        model, tally, collector = self.model, self.tally, self.collector
        for start in [Start(*guess.start()) for guess in guesses]:
            tally.failed_guesses += isinstance(collector.take(start, from_guess=True), Miss)
            yield
        scales, is_linear = Scales.of(model), model.program.is_linear
        collector.typical = scales.sizes
        tally.periods = None if is_linear else periods_of(model, scales, tally.region)
        if tally.entries and not (self.options.checks_shooting or is_linear):
            # A diagram knows some solutions already, and shooting may show that there is no other.
            yield from self._shoot(scales)
            if self._is_settled:
                return
        collector.take(Start.at(model, scales.base, scales.mesh))
        yield
        if not (is_linear or (tally.flaws[Flaw.TOO_LARGE] and not tally.entries)):
            yield from self._beyond_the_base(scales, guesses)
        if not (tally.entries or tally.flaws[Flaw.TOO_LARGE] or self._starts):
            coarse = CoarseProblem.on(model, scales, scales.mesh)
            tally.nearest_miss = descend(coarse.system(), coarse.base)[1]

    def _beyond_the_base(self, scales: Scales, guesses: Sequence[Guess]) -> Iterator[None]:
        tally, options = self.tally, self.options
        if not self._is_settled:
            yield from self._shoot(scales)
        if self._is_settled:
            return
        curves = Curves(scales, self.collector, options)
        if not tally.entries and "viscosity" not in options.without:
            yield from curves.ease_in()
            if not self._is_settled:
                yield from self._shoot(scales)
            if self._is_settled:
                return
        if options.checks_shooting and "curves" not in options.without:
            self._curves = curves
        scan = self._scan
        is_bounded = scan is not None and scan.is_credible and not scan.is_growing
        is_bounded &= not truncation.is_infinite(self.model)
        is_check = scan is not None and scan.is_one_to_one
        self._starts = starts = Multistart(scales, self.collector, options, is_bounded, is_check)
        inspected = 0
        while True:
            if self._curves and not tally.looks_endless:
                yield from self._curves.run(LEAST_CURVE_WORK + CURVE_SHARE * starts.work)
            if not (tally.looks_endless or tally.has_enough):
                first, inspected = inspected, len(tally.entries)
                yield from neighbours(self.collector, first, "deflation" not in options.without)
            if starts.is_over():
                break
            yield from starts.round(guesses)
        if scan is not None and scan.has_marched:
            yield from self._shoot(scales)

    def _shoot(self, scales: Scales) -> Iterator[None]:
        """Scan, if the problem allows it and some solution has turned up since the last scan."""
        without = self.options.without
        if "shooting" not in without and self._scanned != len(self.tally.entries):
            if self._scan is None and (ivp := initial_value_problem(self.model)):
                self._scan = Scan(ivp, scales, self.collector, "deflation" not in without)
            yield from self._scan.run() if self._scan else ()
            self._scanned = len(self.tally.entries)

    @property
    def _is_settled(self) -> bool:
        """Whether no further source could change the answer."""
        tally, scan = self.tally, self._scan
        if tally.wanted == 1 and tally.inside and tally.inside[0].is_plain:
            return True
        if scan is None or not scan.is_credible:
            return False
        is_listed = scan.is_exhaustive if self.options.checks_shooting else scan.is_one_to_one
        return is_listed or tally.has_enough or bool(scan.coverage().goes_on)
