"""What each part of the search gives: the solutions missed without it, and the time taken."""

import time
import warnings

import joblib
import numpy as np

from fextend._clock import Deadline
from fextend._progress import Progress
from fextend._search.options import Options
from fextend._search.report import report
from fextend._search.search import Search
from fextend._statement.model import Model
from fextend._workers import Workers, numerics
from tests.benchmarks import random_problems as random
from tests.benchmarks.completeness import FORMS
from tests.benchmarks.timing import print_table

TIME_LIMIT = 30
FOLD = 4.798714561  # The θ at which Bratu's two solutions meet.


def close_pair(k):
    """Bratu's problem with its solutions 1e-3 to 1e-6 apart, in each form."""
    form = (random.plain, random.of_fourth_order, random.with_free_parameter)[k % 3]
    return form(*random.bratu_on_a_slab(FOLD - 10.0 ** -(3 + k // 3)))


GROUPS = {
    "second order": (FORMS["second order"][0], 32),
    "fourth order": (FORMS["fourth order"][0], 32),
    "two, coupled": (FORMS["two, coupled"][0], 8),
    "close pairs": (close_pair, 12),
}
STARTS = "deflation", "images", "sums", "multiples", "harmonics"
PARTS = "shooting", "curves", *STARTS
VARIANTS = {"everything": (), **{f"no {part}": (part,) for part in PARTS}}
VARIANTS["random starts alone"] = PARTS


def search_without(problem, *parts, max_solutions=None, time_limit=None):
    options = Options(
        max_solutions, 1e-10, "good", 0, Deadline.after(time_limit), without=frozenset(parts)
    )
    with numerics():
        run = Search(Model(problem), options, Workers(1), Progress(False, "", ""))
        return report(run, run.run([]), 0.0)


def search(posed, parts):
    """Return the number of solutions missed, and the CPU time."""
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        solutions = search_without(posed.problem, *parts, time_limit=TIME_LIMIT)
    # One solution can be near enough to stand for both of a close pair.
    missed = max(posed.missing(solutions), len(posed.rows) - len(solutions))
    return missed, time.process_time() - started


def outcomes(pose, seed):
    posed = pose(seed)
    return len(posed.rows), [search(posed, parts) for parts in VARIANTS.values()]


def main():
    header, rows = ["search"], [[label] for label in VARIANTS]
    for group, (pose, count) in GROUPS.items():
        jobs = (joblib.delayed(outcomes)(pose, seed) for seed in range(count))
        listed, results = zip(*joblib.Parallel(-1)(jobs), strict=True)
        header.append(f"{group}, {sum(listed)} solutions")
        for row, (missed, seconds) in zip(rows, np.sum(results, axis=0), strict=True):
            row.append(f"{missed:.0f} ({seconds:.0f} s)")
    print_table("Solutions missed, and CPU time", header, rows)
