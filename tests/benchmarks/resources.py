"""What a second worker gains, and whether memory grows over many solves."""

import gc
import time
import tracemalloc

import numpy as np

import fextend as fx
from tests.benchmarks.timing import print_table
from tests.catalogue import PROBLEMS, pinned

SEEDS = range(5)
SEARCHES = {
    "Carrier's 36": PROBLEMS["carrier-0.000625"],
    "Carrier's 16, of fourth order": fx.BVP(
        lambda x, v: 0.0025 * v.diff(4) + 8 * x * (1 - x) * v.diff(2) + v.diff(2) ** 2 - 1,
        lambda v: pinned(v) + pinned(v.diff(2)),
        (0, 1),
    ),
}


def wall_seconds(problem, seed, workers):
    started = time.perf_counter()
    fx.solve(problem, seed=seed, workers=workers)
    return time.perf_counter() - started


def held_mebibytes(first, last):
    """Solve problems that all differ, and return the memory that is then held."""
    for k in range(first, last):
        load, point = 1 + k / 2000, 1 - k / 1e4
        problem = fx.BVP(
            lambda x, u, load=load: u.diff(2) + load * np.exp(u), pinned, (0, 2 - point)
        )
        fx.solve(problem, 0, max_solutions=1)
    gc.collect()
    return tracemalloc.get_traced_memory()[0] / 2**20


def main():
    tracemalloc.start()
    rows = [[k + 1000, f"{held_mebibytes(k, k + 1000):.2f}"] for k in (0, 1000, 2000)]
    tracemalloc.stop()
    print_table("Memory held", ["solves", "MiB"], rows)
    rows = []
    for name, problem in SEARCHES.items():
        times = np.array([[wall_seconds(problem, seed, k) for k in (1, 2)] for seed in SEEDS])
        medians = (f"{t:.1f}" for t in np.median(times, axis=0))
        rows.append([name, *medians, f"{np.median(np.divide(*times.T)):.2f}×"])
    header = ["search", "one worker, s", "two workers, s", "ratio"]
    print_table(f"Wall time, medians over {len(SEEDS)} seeds", header, rows)
