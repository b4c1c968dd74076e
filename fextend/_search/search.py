"""The search: guesses, the base function, shooting, and then curves and starts in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fextend._clock import OutOfTime
from fextend._progress import Progress
from fextend._refine import truncation
from fextend._refine.discretization import Discretization, Panels
from fextend._refine.outcome import Find, Flaw, Miss
from fextend._results.solutions import StopReason
from fextend._search.coarse import CoarseProblem
from fextend._search.collector import Collector, Start
from fextend._search.curves import Curves
from fextend._search.guesses import Guess
from fextend._search.logarithms import exponentiated, in_logarithms, positive_unknowns
from fextend._search.multistart import Multistart, descend
from fextend._search.neighbours import neighbours
from fextend._search.options import Options
from fextend._search.periods import periods_of
from fextend._search.scales import Scales
from fextend._search.shooting.random_shots import RandomShots
from fextend._search.shooting.scan import Scan, initial_value_problem
from fextend._search.tally import Tally
from fextend._search.verdict import verdict
from fextend._statement.model import Model
from fextend._workers import Workers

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
        self._shots: RandomShots | None = None
        self._curves: Curves | None = None
        self._starts: Multistart | None = None
        self._inner: Search | None = None  # That for the logarithms of some unknowns.
        self._scanned: int | None = None  # How many solutions were known after the last scan.

    @property
    def reason(self) -> StopReason:
        """Why the search ended, once it has done so by itself."""
        return self.verdict()[0]

    def verdict(self, cut_short: StopReason | None = None) -> tuple[StopReason, str]:
        """Return the stop reason and the message."""
        search = self._inner or self
        sources = search._scan, search._shots, search._curves, search._starts
        cut_short = cut_short or (search._starts.cut_short if search._starts else None)
        return verdict(self.tally, [source.coverage() for source in sources if source], cut_short)

    def run(self, guesses: Sequence[Guess]) -> StopReason | None:
        """Search until there is a reason to stop. Return it if it came from outside."""
        try:
            for _ in self.finds(guesses):
                pass
        except OutOfTime:
            return StopReason.TIME_LIMIT
        except KeyboardInterrupt:
            return StopReason.INTERRUPTED
        return None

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
        if tally.entries and not (self.options.is_thorough or is_linear):
            # A diagram knows some solutions already, and shooting may show that there is no other.
            yield from self._shoot(scales)
            if self._is_settled:
                return
        collector.take(Start.at(model, scales.base, scales.mesh))
        yield
        if not (is_linear or (tally.flaws[Flaw.TOO_LARGE] and not tally.entries)):
            positive, has_logarithm = positive_unknowns(model)
            if "logarithms" in self.options.without:
                positive, has_logarithm = frozenset(), False
            if has_logarithm and not self._is_settled:
                yield from self._in_logarithms(positive)
            if self._inner is None:
                yield from self._beyond_the_base(scales, guesses)
                if positive and not (has_logarithm or tally.inside):
                    yield from self._in_logarithms(positive)
        if not (tally.entries or tally.flaws[Flaw.TOO_LARGE] or self._starts):
            coarse = CoarseProblem.on(model, scales, scales.mesh)
            tally.nearest_miss = descend(coarse.system(), coarse.base)[1]

    def _in_logarithms(self, unknowns: frozenset[int]) -> Iterator[None]:
        """Search for the logarithms of some unknowns, and refine each find as stated."""
        model, region = in_logarithms(self.model, self.options.region, unknowns)
        options = replace(
            self.options, region=region, without=self.options.without | {"logarithms"}
        )
        self._inner = inner = Search(model, options, self.collector.workers, self._progress)
        inner.tally.logarithms = unknowns
        try:
            for find in inner.finds([]):
                outcome = self.collector.take(exponentiated(self.model, unknowns, find))
                self.tally.flaws[Flaw.UNRESOLVED] += isinstance(outcome, Miss)
                yield
        finally:
            self.tally.runs += inner.tally.runs
            self.tally.flaws.update(inner.tally.flaws)
        self._inner = inner if inner.tally.entries else None

    def _beyond_the_base(self, scales: Scales, guesses: Sequence[Guess]) -> Iterator[None]:
        """Go through the sources, from the most conclusive, until one settles the answer.

        1. Shooting along a curve, if one initial value is free; or the one shot, if none is.
        2. If no solution is known yet, a homotopy in the viscosity.
        3. Continuation, random shots and starts, in turns.
        4. Shooting again, to check it against what those found.
        """
        tally, options = self.tally, self.options
        if not self._is_settled:
            yield from self._shoot(scales)
        if self._is_settled:
            return
        if self._scan is None and "shooting" not in options.without:
            self._shots = RandomShots.of(scales, self.collector, options.seed)
        if self._shots and not self._shots.free:
            yield from () if tally.entries else self._shots.round()
            if self._shots.is_determined and tally.entries:
                return
        curves = Curves(scales, self.collector, options)
        if not tally.entries and "viscosity" not in options.without:
            yield from curves.by_viscosity()
            if not self._is_settled:
                yield from self._shoot(scales)
            if self._is_settled:
                return
        if options.is_thorough and "curves" not in options.without:
            self._curves = curves
        yield from self._in_turns(scales, guesses)
        if self._scan is not None and self._scan.has_marched:
            yield from self._shoot(scales)

    def _in_turns(self, scales: Scales, guesses: Sequence[Guess]) -> Iterator[None]:
        """Let each source go on from what the others have found, until the starts are saturated."""
        tally, options, scan = self.tally, self.options, self._scan
        is_bounded = scan is not None and scan.meets_all_known and not scan.is_growing
        is_bounded &= not truncation.is_infinite(self.model)
        is_check = scan is not None and scan.is_one_to_one
        self._starts = starts = Multistart(scales, self.collector, options, is_bounded, is_check)
        starts.widens, inspected = scan is None or not scan.meets_all_known, 0
        while True:
            if self._curves and not tally.looks_endless:
                for _ in self._curves.run(starts.work):
                    yield
                    if starts.watch_for_endless():
                        break
            if self._shots and self._shots.free:
                while self._shots.is_due and not (tally.has_enough or starts.watch_for_endless()):
                    yield from self._shots.round()
                starts.is_confirmed = self._shots.reaches_all
            if not (tally.looks_endless or tally.has_enough):
                first, inspected = inspected, len(tally.entries)
                yield from neighbours(self.collector, first, "deflation" not in options.without)
            if starts.is_over():
                break
            yield from starts.round(guesses)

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
        if scan is None or not scan.meets_all_known:
            return False
        is_listed = scan.is_exhaustive if self.options.is_thorough else scan.is_one_to_one
        return is_listed or tally.has_enough or bool(scan.coverage().goes_on)
