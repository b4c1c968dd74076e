"""How often a default search finds every solution, on random problems that it was not tuned on."""

import itertools
import warnings
from functools import cache

import joblib
import numpy as np

import fextend as fx
from tests.benchmarks import random_problems as random
from tests.benchmarks.timing import print_table, seconds

# The search was tuned on seeds below this. Move it up after mending a miss that it has shown.
FIRST_SEED = 2000
TIME_LIMIT = 120


@cache
def answered(seed):
    problem = random.scalar(seed)
    return problem, random.listed(problem)


def coupled_pair(seed):
    """Couple a problem with the next, from a random later seed on, that has up to 3 solutions."""
    rng = np.random.default_rng(seed)
    others = map(answered, itertools.count(seed + int(rng.integers(1, 100))))
    other = next(each for each in others if 0 < len(each[1]) <= 3)
    return random.coupled(answered(seed), other, rng.uniform(0.3, 1.2))


# For each form, how a seed poses it, and the number of seeds.
FORMS = {
    "second order": (lambda seed: random.plain(*answered(seed)), 504),
    "fourth order": (lambda seed: random.of_fourth_order(*answered(seed)), 96),
    "with a free parameter": (lambda seed: random.with_free_parameter(*answered(seed)), 96),
    "two, coupled": (coupled_pair, 48),
}


def outcome(form, seed):
    """Return the solutions listed, those missed, whether none was said to be, and the CPU time."""
    posed = FORMS[form][0](seed)
    with warnings.catch_warnings(action="ignore", category=fx.AccuracyWarning):
        time, solutions = seconds(lambda: fx.solve(posed.problem, time_limit=TIME_LIMIT))
    is_sure = solutions.stop_reason in ("saturated", "none_found")
    return len(posed.rows), posed.missing(solutions), is_sure, time


def row(form, seeds, outcomes):
    listed, missed, is_sure, times = np.transpose(outcomes)
    return [
        form,
        f"{(missed == 0).sum()} of {len(seeds)}",
        f"{(listed - missed).sum():.0f} of {listed.sum():.0f}",
        f"{(missed * is_sure > 0).sum()} of {is_sure.sum():.0f}",
        f"{np.median(times):.2f}",
        f"{times.max():.0f}",
        ", ".join(str(seeds[k]) for k in np.flatnonzero(missed)),
    ]


def main():
    rows = []
    for form, (_, count) in FORMS.items():
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        outcomes = joblib.Parallel(-1)(joblib.delayed(outcome)(form, seed) for seed in seeds)
        rows.append(row(form, seeds, outcomes))
    header = ["form", "complete", "solutions", "saturated, but missed one", "median s", "longest s"]
    print_table("Random problems", [*header, "incomplete at seeds"], rows)
