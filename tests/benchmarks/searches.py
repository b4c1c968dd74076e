"""Searches with default settings, beside the baseline commit."""

from functools import partial

import fextend as fx
from tests.benchmarks.release import baseline, beside
from tests.benchmarks.timing import print_table
from tests.catalogue import PROBLEMS, is_complete

SEEDS = dict.fromkeys(["bratu-3", "carrier-0.0025", "elastica", "clamped-beam"], range(7))
SEEDS["carrier-0.000625"] = range(3)


def search(name, seed):
    return is_complete(name, fx.solve(PROBLEMS[name], seed=seed))


def main():
    rows = []
    with baseline() as release:
        for name, seeds in SEEDS.items():
            (before, theirs), (after, ours) = beside(release, partial(search, name), seeds)
            complete = f"{sum(theirs)} and {sum(ours)} of {len(seeds)}"
            rows.append([name, f"{before:.2f}", f"{after:.3f}", f"{before / after:.1f}×", complete])
    header = ["problem", "baseline, s", "this version, s", "ratio", "complete"]
    print_table("Default searches", header, rows)
