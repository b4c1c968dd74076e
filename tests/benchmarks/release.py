"""Timing the same work on the baseline commit and on this checkout, in turns."""

import contextlib
import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.timing import seconds

COMMIT = "93a79b3"


@contextlib.contextmanager
def baseline():
    """Yield a process in which ``fextend`` is the baseline commit, taken from the git history."""
    command = ["git", "archive", COMMIT, "fextend", "core_solvers"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as place:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(place, filter="data")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use, [place]) as process:
            yield process


def _use(place):
    sys.path.insert(0, place)
    import fextend

    assert fextend.__file__.startswith(place)
    threadpool_limits(1)


def beside(release, work, seeds):
    """Return the median CPU time and the results of ``work(seed)``: the release's, then ours.

    ``work`` must be importable under both, and return plain data.
    """
    calls = [partial(work, seed) for seed in seeds]
    runs = [(release.submit(seconds, call).result(), seconds(call)) for call in calls]
    return [
        (np.median([time for time, _ in side]), [result for _, result in side])
        for side in zip(*runs, strict=True)
    ]
