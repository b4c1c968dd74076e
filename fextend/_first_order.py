"""Solving a first-order system as the problem of higher order that it came from.

``solve_bvp`` takes u'' = f as y0' = y1, y1' = f. Stated for y0 alone it has half the unknowns, and
the search knows y1 for a slope. The rows that were left out are derivatives of the result.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fextend._clock import Deadline, OutOfTime
from fextend._refine.conversion import as_solution
from fextend._refine.fixed import GRACE
from fextend._refine.outcome import Find
from fextend._refine.refine import Refiner
from fextend._region import Region
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Function, Solution
from fextend._results.solutions import AccuracyWarning, Solutions, StopReason
from fextend._search.guesses import Guess, read_guesses
from fextend._statement.model import Model
from fextend._statement.scipy_adapter import FirstOrderSystem
from fextend._symbolic.leaves import jet_of
from fextend._workers import numerics

F = TypeVar("F", bound=Function)


def solve_in_higher_order(
    solve: Callable[..., Solutions],
    problem: Any,
    guess: Any,
    max_solutions: int | None,
    tol: float,
    region: Region,
    deadline: Deadline,
) -> Solutions | None:
    """Return what ``solve`` finds in the higher order, or None if that form would not serve."""
    if not isinstance(problem, FirstOrderSystem) or problem._higher_order is None:
        return None
    if guess is not None and max_solutions == 1:  # There will hardly be a search.
        return None
    started, forms = time.perf_counter(), _Forms(problem, tol, deadline)
    with numerics():
        if forms.needs_no_slopes(guess):
            guess = forms.reduced(guess)
        elif guess is not None:
            guesses = read_guesses(forms.stated, guess)
            guess = [forms.reduced(forms.followed(each)) for each in guesses]
        left = max(forms.deadline.at - time.time(), np.finfo(float).tiny)
        found = solve(
            problem._higher_order,
            guess,
            max_solutions=max_solutions,
            tol=tol,
            within=forms.reduced_region(region),
            time_limit=left if math.isfinite(left) else None,
        )
        forms.deadline = Deadline(forms.deadline.at + GRACE)
        items = tuple(map(forms.restated, found))
    message = found.message
    if any(old.resolved and not new.resolved for old, new in zip(found, items, strict=True)):
        shortfall = f"Some rows of y are not resolved to tol = {tol:g}: see each one's error."
        message += " " + shortfall
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    return replace(
        found,
        _items=items,
        message=message,
        stop_reason=StopReason.INTERRUPTED if forms.is_interrupted else found.stop_reason,
        search=replace(found.search, seconds=time.perf_counter() - started),
    )


@dataclass
class _Forms:
    """Carries guesses, regions and solutions between a system's two forms."""

    problem: FirstOrderSystem
    tol: float
    deadline: Deadline
    is_interrupted: bool = False

    @cached_property
    def stated(self) -> Model:
        return Model(self.problem)

    @cached_property
    def _places(self) -> list[tuple[int, int, float]]:
        """For each row of y, the unknown, the order and the factor of the derivative that it is."""
        chains = enumerate(self.problem._chains)
        places = {row: (i, k, c) for i, chain in chains for k, (row, c) in enumerate(chain)}
        return [places[row] for row in range(len(places))]

    def needs_no_slopes(self, guess: Any) -> bool:
        """Whether Newton's first step from a guess is the same whatever its derivative rows."""
        if not isinstance(guess, Function) or len(guess._curves.series) != len(self._places):
            return False
        program = self.problem._higher_order_program
        leaves = *program.pointwise.partials.leaves, *program.conditions.partials.leaves
        return not any(jet.order for jet in map(jet_of, leaves) if jet)

    def followed(self, guess: Guess) -> Function:
        """Return the solution that a guess leads to in the stated form, or else the guess."""
        collocation, c = guess.start()
        curves = collocation.space.state(c).functions
        return self._refined(guess) or Function(
            unknowns=self.problem.unknowns,
            variable=self.problem.variable,
            domain=self.problem.domain,
            _curves=Piecewise(curves.edges, self.stated.joined_parts(curves.series)),
        )

    def reduced(self, function: F) -> F:
        """Return the rows that are unknowns in the higher order."""
        rows, curves = [chain[0][0] for chain in self.problem._chains], function._curves
        names = tuple(self.problem.unknowns[row] for row in rows)
        curves = Piecewise(curves.edges, curves.series[rows])
        return replace(function, unknowns=names, _curves=curves, _sizes={})

    def reduced_region(self, region: Region) -> Region:
        """Return the region with each range on the derivative that its row is."""
        width, bounds = 2 if self.problem.dtype is complex else 1, []
        for bound in region.bounds:
            if bound.row is not None and bound.order is not None:
                i, k, factor = self._places[bound.row // width]
                low, high = sorted([bound.low / factor, bound.high / factor])
                row = width * i + bound.row % width
                bound = bound._replace(row=row, order=bound.order + k, low=low, high=high)
            bounds.append(bound)
        return replace(region, bounds=tuple(bounds))

    def restated(self, solution: Solution) -> Solution:
        """Return a solution with all its rows, refined and checked in the form that was stated."""
        curves, count = solution._curves, len(solution.unknowns)
        jets = curves.derivatives(max(k for _, k, _ in self._places)).series
        series = np.array([c * jets[k * count + i] for i, k, c in self._places])
        # Markov's inequality: a derivative is at most 2m²/h times a polynomial of degree m.
        gain = 2 * series.shape[2] ** 2 / np.diff(curves.edges).min()
        errors = np.array([abs(c) * solution._errors[i] * gain**k for i, k, c in self._places])
        whole = replace(
            solution,
            unknowns=self.problem.unknowns,
            resolved=False,
            _curves=Piecewise(curves.edges, series),
            _errors=tuple(errors.tolist()),
        )
        return self._refined(read_guesses(self.stated, whole)[0]) or whole

    def _refined(self, guess: Guess) -> Solution | None:
        try:
            refiner = Refiner(self.stated, self.tol, self.deadline)
            outcome = refiner.from_coefficients(*guess.start())
        except OutOfTime:
            return None
        except KeyboardInterrupt:
            self.deadline, self.is_interrupted = Deadline(-math.inf), True
            return None
        return as_solution(self.stated, outcome, self.tol) if isinstance(outcome, Find) else None
