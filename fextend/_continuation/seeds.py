"""Searching for solutions at values across the range, from which branches are then followed."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fextend._continuation.family import NEAR_ZERO, Family, Point, Undefined
from fextend._continuation.uniqueness import is_only_solution
from fextend._progress import Progress
from fextend._refine.outcome import Find
from fextend._refine.refine import Refiner
from fextend._results.solutions import StopReason
from fextend._search.guesses import Guess
from fextend._search.options import Options
from fextend._search.report import final_reason
from fextend._search.search import Search
from fextend._workers import Workers

# Inner values are shifted by this share of their spacing, off the round numbers and centres of
# symmetry at which problems tend to be singular.
SHIFT = 0.0731
# A range whose ends differ by this factor spans decades.
DECADES = 30.0
# A branch is met by several searches and need be found by only one, so each may stop sooner.
EFFORT = 0.2


class Sample(NamedTuple):
    """A search to make. Those that are ``thorough`` check even a complete shooting scan."""

    value: float
    seed: int
    thorough: bool
    known: tuple[Find, ...] = ()


def sample_values(family: Family, count: int) -> list[float]:
    """Return the values to search at: the middle, the ends, the rest, and the problem's own.

    Over decades, the inner ones are spaced half by difference and half by ratio.
    """
    low, high = family.low, family.high
    shares = (np.arange(1, count - 1) + SHIFT) / (count - 1)
    inner = low + shares * (high - low)
    if np.sign(low) == np.sign(high) and not 1 / DECADES < high / low < DECADES:
        grid = np.geomspace(low, high, 400)
        inner = np.interp(shares, (np.linspace(0, 1, 400) + (grid - low) / (high - low)) / 2, grid)
    # At zero a term drops out, and with it often the solutions or their isolation.
    inset = NEAR_ZERO * (high - low) / 2
    values: list[float] = sorted(inner.tolist(), key=lambda v: abs(v - inner[len(inner) // 2]))
    values = [*values[:1], low or inset, high or -inset, *values[1:]]
    own = family.own
    is_new = own.real and not own.imag and family.includes(own.real) and own.real not in values
    return [*values, own.real] if is_new else values


def guessed(family: Family, value: float, guesses: list[Guess]) -> Iterator[Point]:
    """Yield the solutions that the user's guesses lead to at one value."""
    with contextlib.suppress(Undefined):
        model = family.model(value)
        for guess in guesses:
            refiner = Refiner(model, family.accuracy, family.deadline)
            if isinstance(
                find := refiner.from_coefficients(*Guess(model, guess.parts).start()), Find
            ):
                yield Point(value, find)


def search(
    family: Family, sample: Sample, guesses: list[Guess], workers: Workers
) -> Iterator[Point | StopReason]:
    """Yield each new solution at a value as it turns up, and at last why the search ended.

    Nothing is yielded if the problem has no meaning there.
    """
    try:
        model = family.model(sample.value)
    except Undefined:
        return
    if len(sample.known) == 1 and is_only_solution(model, *sample.known):
        yield StopReason.SATURATED
        return
    options = Options(
        None, family.accuracy, "good", sample.seed, family.deadline, EFFORT, sample.thorough
    )
    run = Search(model, options, workers, Progress(False, "", ""))
    for find in run.finds([Guess(model, guess.parts) for guess in guesses], sample.known):
        yield Point(sample.value, find)
        if len(run.tally.entries) == 1 and is_only_solution(model, find):
            yield StopReason.SATURATED
            return
    yield final_reason(run.tally, run.reason)
