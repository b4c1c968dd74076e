"""Processes, a Dask cluster and threads give the serial result, and leave nothing behind."""

import contextlib
import gc
import itertools
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import fextend as fx
from fextend._clock import Deadline
from fextend._continuation import curve, seeds
from fextend._workers import Workers, numerics

# No test measures time. This only keeps a broken one from waiting for ever.
PATIENCE = 120


def pinned(equation, p):
    return fx.BVP(equation, lambda u: [u(0), u(1)], (0, 1), parameters={"p": p})


def carrier(a=0.01, in_worker=lambda: None):
    """Return Carrier's problem, which calls ``in_worker`` whenever another process reads it."""
    home = os.getpid()

    def equation(x, u, p):
        if os.getpid() != home:
            in_worker()
        return p * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1

    return pinned(equation, a)


def signing(folder):
    return lambda: (folder / str(os.getpid())).touch()


def trace(problem, **options):
    return fx.trace(problem, "p", (0.045, 0.07), samples=3, **options)


def bits(result):
    """Return all that a result says, other than the time taken."""
    if isinstance(result, fx.Diagram):
        return repr(result), [[bits(u) for u in branch] for branch in result.branches]
    if isinstance(result, fx.Solutions):
        return result.message, result.search.hits, result.search.steps, [bits(u) for u in result]
    return result(np.linspace(0, 1, 17)).tobytes(), result.error, dict(result.parameters)


@pytest.fixture(scope="module")
def solved():
    solutions = fx.solve(carrier())
    assert len(solutions) == 8
    return bits(solutions)


@pytest.fixture(scope="module")
def traced():
    diagram = trace(carrier())
    assert len(diagram.branches) == 4
    return bits(diagram)


def test_workers_do_not_change_the_result(solved, traced, tmp_path):
    for call, expected in ((fx.solve, solved), (trace, traced)):
        (folder := tmp_path / call.__name__).mkdir()
        assert bits(call(carrier(in_worker=signing(folder)), workers=3)) == expected
        assert any(folder.iterdir())


def test_guesses_tables_and_a_count_reach_the_workers():
    x = np.linspace(0, 1, 9)
    problem = fx.BVP(
        lambda x, u, weight: 0.005 * u.diff(2) + weight(x) * u + u**2 - 1,
        lambda u: [u(0), u(1)],
        (0, 1),
        parameters={"weight": np.polynomial.Polynomial.fit(x, 8 * x * (1 - x) + x / 5, 2)},
    )
    one, two = (
        fx.solve(problem, [lambda x: np.sin(3 * x), -1], max_solutions=9, workers=count)
        for count in (1, 2)
    )
    assert len(one) == 9
    assert bits(one) == bits(two)


def test_a_failing_task_raises_in_its_turn_with_its_own_traceback():
    def inverse(k):
        return 1 / k

    results = Workers(2).map(inverse, [(1,), (2,), (0,), (4,)])
    assert [next(results), next(results)] == [1, 0.5]
    with pytest.raises(ZeroDivisionError) as caught:
        next(results)
    assert traceback.extract_tb(caught.tb)[-1].name == "inverse"


def test_a_task_that_fails_only_in_a_worker_is_done_at_home_and_logged(caplog):
    home = os.getpid()
    assert list(Workers(2).map(lambda k: {home: k}[os.getpid()], [(1,), (2,)])) == [1, 2]
    assert "failed in a worker" in caplog.text


def test_a_time_limit_keeps_the_solutions_and_the_workers():
    list(Workers(2).map(abs, [(1,), (2,)]))
    before = {process.pid for process in multiprocessing.active_children()}
    solutions = fx.solve(carrier(0.0005), workers=2, time_limit=1.5)
    assert solutions.stop_reason == "time_limit"
    assert len(solutions) > 0
    assert len(before) >= 2
    assert before <= {process.pid for process in multiprocessing.active_children()}


def test_under_a_time_limit_branches_are_followed_before_the_next_search(
    traced, tmp_path, monkeypatch
):
    def noting(function):
        def noted(*arguments, **options):
            with open(tmp_path / "order", "a") as file:
                print(function.__name__, file=file)
            return function(*arguments, **options)

        return noted

    monkeypatch.setattr("fextend._continuation.tracer.sample", noting(seeds.sample))
    monkeypatch.setattr("fextend._continuation.tracer.follow", noting(curve.follow))
    assert bits(trace(carrier(), workers=2, time_limit=PATIENCE)) == traced
    assert (tmp_path / "order").read_text().split()[:2] == ["sample", "follow"]


def test_a_time_limit_in_one_worker_keeps_the_branch_of_another(monkeypatch):
    def follow(family, seed):  # Only the branch of the guess runs out of time.
        if seed.find.state.functions(np.array([0.5]))[0, 0] > 0:
            family = replace(family, deadline=Deadline(0))
        return curve.follow(family, seed)

    monkeypatch.setattr("fextend._continuation.tracer.follow", follow)
    problem = pinned(lambda x, u, p: u.diff(2) - u**3 + p * u, 12)
    diagram = fx.trace(problem, "p", (11, 13), guess=1, samples=3, workers=2)
    assert diagram.stop_reason == "time_limit"
    assert sorted(branch.ends for branch in diagram.branches) == [
        ("range", "range"),
        ("unfinished", "unfinished"),
    ]


STUCK_WORKERS = """
import logging, os, pathlib, signal, sys, time
import numpy as np
import fextend as fx

signal.signal(signal.SIGINT, signal.default_int_handler)
home, folder = os.getpid(), pathlib.Path(sys.argv[1])
logging.basicConfig(filename=folder / "log", level=logging.INFO)

def stuck_after(news):
    def equation(x, u, p):
        if os.getpid() != home and news in (folder / "log").read_text():
            (folder / news).touch()
            time.sleep(600)
        return u.diff(2) + p * np.sin(u)
    return fx.BVP(equation, lambda u: [u(0), u(1)], (0, 1), parameters={"p": 400})

solutions = fx.solve(stuck_after("runs"), workers=2)
print(solutions.stop_reason, len(solutions))
diagram = fx.trace(stuck_after("branch"), "p", (45, 50), samples=3, workers=2)
print(diagram.stop_reason, sum(branch.ends == ("range", "range") for branch in diagram.branches))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It signals a process group.")
def test_ctrl_c_ends_busy_workers_and_keeps_what_was_found(tmp_path):
    (script := tmp_path / "script.py").write_text(STUCK_WORKERS)
    with subprocess.Popen(
        [sys.executable, script, tmp_path],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            for news in ("runs", "branch"):
                give_up = time.monotonic() + PATIENCE
                while not (tmp_path / news).exists():
                    assert process.poll() is None
                    assert time.monotonic() < give_up
                    time.sleep(0.05)
                os.killpg(process.pid, signal.SIGINT)  # A terminal signals the workers too.
            output, _ = process.communicate(timeout=PATIENCE)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    reports = [line.split() for line in output.splitlines()]
    assert [(reason, int(count) > 0) for reason, count in reports] == 2 * [("interrupted", True)]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={
                "dashboard_address": "127.0.0.1:0"
            },  # Its HTTP port, not a fixed one.
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def dask(cluster):
    with joblib.parallel_config(backend="dask", client=cluster):
        yield cluster


def test_a_dask_cluster_gives_the_same_result(dask, solved, traced, tmp_path):
    problem = carrier(in_worker=signing(tmp_path))
    assert bits(fx.solve(problem, workers=-1)) == solved
    assert bits(trace(problem, workers=-1)) == traced
    assert {int(path.name) for path in tmp_path.iterdir()} == {*dask.run(os.getpid).values()}


def test_a_problem_that_cannot_be_sent_is_refused(dask):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent to workers.*lock.*workers=1"):
        fx.solve(carrier(in_worker=lambda: lock), workers=-1)


def test_a_dask_cluster_serves_again_after_a_time_limit_and_ctrl_c(dask):
    def interrupt():
        raise KeyboardInterrupt

    assert fx.solve(carrier(0.0005), workers=-1, time_limit=0.5).stop_reason == "time_limit"
    solutions = fx.solve(carrier(in_worker=interrupt), workers=-1)
    assert solutions.stop_reason == "interrupted"
    assert len(solutions) > 0
    assert list(Workers(-1).map(abs, [(-1,), (-2,)])) == [1, 2]


def test_the_loss_of_a_dask_worker_does_not_change_the_result(dask, solved, tmp_path):
    def die_once():
        with contextlib.suppress(FileExistsError):
            (tmp_path / "lost").mkdir()
            os._exit(1)

    before = {*dask.run(os.getpid).values()}
    assert bits(fx.solve(carrier(in_worker=die_once), workers=-1)) == solved
    dask.wait_for_workers(2, timeout=PATIENCE)
    assert len(before - {*dask.run(os.getpid).values()}) == 1


def test_threads_get_the_serial_results(solved):
    shared = carrier()
    problems = [shared, shared, *(pinned(lambda x, u, p: u.diff(2) + p * 3**u, p) for p in (1, 2))]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(len(problems)) as pool:
            results = [bits(solutions) for solutions in pool.map(fx.solve, problems)]
    finally:
        sys.setswitchinterval(interval)
    assert results == [solved, solved, *(bits(fx.solve(problem)) for problem in problems[2:])]


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.fixture
def unusual_settings():
    """Set two BLAS threads and strict NumPy errors, and return a check that they still hold."""
    controller = ThreadpoolController().select(user_api="blas")

    def set_threads(counts):  # From a thread that ends, since a live one would stay in control.
        def work():
            for library, count in zip(controller.lib_controllers, counts, strict=False):
                library.set_num_threads(count)

        with ThreadPoolExecutor(1) as pool:
            pool.submit(work).result()

    original = [library.num_threads for library in controller.lib_controllers]
    set_threads(itertools.repeat(2))
    try:
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no limit for the whole process.")
        with np.errstate(all="raise"):
            errors = np.geterr()
            yield lambda: blas_threads() == {2} and np.geterr() == errors
    finally:
        set_threads(original)


def test_settings_are_put_back_after_a_result_and_after_an_exception(unusual_settings):
    def guess(x):
        assert blas_threads() == {1}
        raise LookupError

    bratu = pinned(lambda x, u, p: u.diff(2) + p * np.exp(u), 1)
    assert len(fx.solve(bratu)) == len(trace(bratu).at(0.05)) == 2
    assert unusual_settings()
    for call in (fx.solve, trace):
        with pytest.raises(LookupError):
            call(bratu, guess=guess)
        assert unusual_settings()


def test_settings_are_put_back_when_the_first_thread_in_is_the_first_out(unusual_settings):
    entered, released = ([threading.Event(), threading.Event()] for _ in range(2))

    def solve(k):
        def guess(x):
            entered[k].set()
            released[k].wait(PATIENCE)
            return 0 * x

        return fx.solve(carrier(0.05), guess, max_solutions=1)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(solve, 0)
        entered[0].wait(PATIENCE)
        second = pool.submit(solve, 1)
        entered[1].wait(PATIENCE)
        released[0].set()
        first.result()
        while_second_runs = blas_threads()
        released[1].set()
        second.result()
        assert while_second_runs == {1}
        assert unusual_settings()
        with threadpool_limits(1, "blas"):  # Neither thread has kept control.
            assert blas_threads() == {1}


def test_a_limit_for_each_thread_is_put_back_by_that_thread(monkeypatch):
    class Library(threading.local):  # As MKL is, and OpenBLAS on OpenMP.
        count = 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    def inside_and_after():
        with numerics():
            inside = library.count
        return inside, library.count

    library = Library()
    blas = SimpleNamespace(lib_controllers=[library], limit=lambda limits: contextlib.nullcontext())
    monkeypatch.setattr("fextend._workers._blas", lambda: blas)
    with numerics(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside_and_after).result() == (1, 4)
        assert library.count == 1
    assert library.count == 4


def test_solving_ever_new_problems_does_not_grow_the_memory():
    def memory_after(numbers):
        for k in numbers:  # Each has a new structure, domain and places for its conditions.
            problem = fx.BVP(
                lambda x, u, k=k: u.diff(2) + (1 + u) ** (2 + k / 1e4),
                lambda u, k=k: [u(0.1 + k / 1e5), u(0.4 + k / 1e5)],
                (0, 0.5 + k / 1e5),
            )
            assert len(fx.solve(problem, 0, max_solutions=1)) == 1
        gc.collect()
        return sys.getallocatedblocks()

    full, later = memory_after(range(550)), memory_after(range(550, 850))
    assert later - full < 10 * 300  # Objects. To keep a compiled problem takes hundreds.
