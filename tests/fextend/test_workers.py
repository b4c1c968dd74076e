"""Processes and a Dask cluster give the serial result, whatever goes wrong with them."""

import contextlib
import importlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from dataclasses import replace

import joblib
import numpy as np
import pytest

import fextend as fx
from fextend._clock import Deadline, OutOfTime
from fextend._continuation import curve
from fextend._continuation.subject import Subject
from fextend._workers import Workers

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
        assert bits(call(carrier(in_worker=signing(folder)), workers=2)) == expected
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


def values(function, arguments, workers=None, **options):
    tasks = [(argument,) for argument in arguments]
    return [result for _, result in (workers or Workers(2)).run(function, tasks, **options)]


def test_there_are_no_more_workers_than_cores():
    assert Workers(10_000).count == max(joblib.cpu_count(), 2)


def test_a_failing_task_raises_in_its_turn_with_its_own_traceback():
    def inverse(k):
        return 1 / k

    results = Workers(2).run(inverse, [(1,), (2,), (0,), (4,)])
    assert [next(results), next(results)] == [(0, 1), (1, 0.5)]
    with pytest.raises(ZeroDivisionError) as caught:
        next(results)
    assert traceback.extract_tb(caught.tb)[-1].name == "inverse"


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Write a module of the user's, and import or reload it. The workers are already running."""
    values(abs, [1, 2])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(importlib.import_module(name))

    yield write
    for name in names:
        del sys.modules[name]


def test_workers_see_edited_modules_and_changed_globals(write_module):
    settings = write_module("settings", "import settings\nFACTOR = 2")
    source = """
import os, settings
SHIFT = 0
class Law:
    def __call__(self, k):
        return os.getpid(), {} * settings.FACTOR + SHIFT
"""

    def answers():
        processes, results = zip(*values(model.Law(), [1, 3]), strict=True)
        assert os.getpid() not in processes
        return results

    model = write_module("model", source.format("k"))
    assert answers() == (2, 6)
    model = write_module("model", source.format("k**2"))
    assert answers() == (2, 18)
    model.SHIFT, settings.FACTOR = 1, 10
    assert answers() == (11, 91)


def fail():
    raise ImportError("not installed there")


LOCK = threading.Lock()


@pytest.mark.parametrize(("in_worker", "cause"), [(fail, "not installed"), (LOCK.locked, "lock")])
def test_a_problem_that_workers_cannot_load_is_solved_at_home(solved, in_worker, cause):
    with pytest.warns(RuntimeWarning, match=f"{cause}.*goes on in this process") as caught:
        assert bits(fx.solve(carrier(in_worker=in_worker), workers=2)) == solved
    assert len(caught) == 1


@pytest.mark.parametrize("call", [fx.solve, trace])
def test_a_problem_that_means_something_else_to_workers_is_solved_at_home(
    call, solved, traced, monkeypatch
):
    values(abs, [1, 2])
    monkeypatch.setenv("CARRIER_LOAD", "1")  # Too late for the workers.

    def equation(x, u, p):
        load = float(os.environ.get("CARRIER_LOAD", "1.1"))
        return p * u.diff(2) + 8 * x * (1 - x) * u + u**2 - load

    with pytest.warns(RuntimeWarning, match="other values there"):
        result = call(pinned(equation, 0.01), workers=2)
    assert bits(result) == (traced if call is trace else solved)


def test_a_result_that_is_not_accepted_is_computed_at_home():
    home = os.getpid()
    with pytest.warns(RuntimeWarning, match="does not solve the problem"):
        results = values(lambda _: os.getpid(), range(3), accept=lambda k, _: k == 0)
    assert [process == home for process in results] == [False, True, True]


def test_workers_that_stop_at_the_time_limit_serve_again():
    def task(k):
        if k == 0:
            raise OutOfTime
        return k

    values(abs, [1, 2])
    before = {process.pid for process in multiprocessing.active_children()}
    assert values_until(OutOfTime, Workers(2).run(task, [(0,), (1,), (2,)])) == [(1, 1), (2, 2)]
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

    monkeypatch.setattr(Subject, "search", noting(Subject.search))
    monkeypatch.setattr("fextend._continuation.tracer.follow", noting(curve.follow))
    assert bits(trace(carrier(), workers=2, time_limit=PATIENCE)) == traced
    assert (tmp_path / "order").read_text().split()[:2] == ["search", "follow"]


def test_a_time_limit_in_one_worker_keeps_the_branch_of_another(monkeypatch):
    def follow(subject, start):  # Only the branch of the first guess runs out of time.
        if start.seed.find.state.functions(np.array([0.5]))[0, 0] > 0:
            family = replace(start.seed.family, deadline=Deadline(0))
            start = start._replace(seed=replace(start.seed, family=family))
        return curve.follow(subject, start)

    monkeypatch.setattr("fextend._continuation.tracer.follow", follow)
    problem = pinned(lambda x, u, p: u.diff(2) - u**3 + p * u, 12)
    diagram = fx.trace(problem, "p", (11, 13), guess=[1, -1], samples=3, workers=2)
    assert diagram.stop_reason == "time_limit"
    assert sorted(branch.ends for branch in diagram.branches) == [
        ("range", "range"),
        ("unfinished", "unfinished"),
    ]


def values_until(halt, results):
    kept = []
    with pytest.raises(halt):
        kept.extend(results)
    return kept


def test_the_time_limit_does_not_wait_for_a_stuck_worker():
    values(abs, [1, 2])
    results = Workers(2, Deadline.after(2)).run(time.sleep, [(PATIENCE,), (0,)])
    assert values_until(OutOfTime, results) == [(1, None)]


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a signal.")
def test_ctrl_c_ends_stuck_workers_and_keeps_what_was_found(tmp_path):
    home = os.getpid()

    def interrupt():
        with contextlib.suppress(FileExistsError):
            (tmp_path / "sent").mkdir()
            os.kill(home, signal.SIGINT)
        time.sleep(PATIENCE)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solutions = fx.solve(carrier(in_worker=interrupt), -1, workers=2)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert solutions.stop_reason == "interrupted"
    assert len(solutions) > 0


def test_the_task_of_a_killed_worker_is_done_at_home():
    home = os.getpid()
    with pytest.warns(RuntimeWarning, match="TerminatedWorkerError"):
        assert values(lambda k: k if os.getpid() == home else os._exit(1), [1, 2]) == [1, 2]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Any free HTTP port.
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def dask(cluster):
    with joblib.parallel_config(backend="dask", client=cluster):
        yield cluster


@pytest.mark.versions
def test_a_dask_cluster_gives_the_same_result(dask, solved, tmp_path):
    assert bits(fx.solve(carrier(in_worker=signing(tmp_path)), workers=-1)) == solved
    assert {int(path.name) for path in tmp_path.iterdir()} == {*dask.run(os.getpid).values()}


def test_dask_does_not_wait_for_a_task_that_cannot_be_sent(dask):
    with pytest.warns(RuntimeWarning, match="lock"):
        assert values(lambda k: k + LOCK.locked(), [1, 2], Workers(-1)) == [1, 2]


def test_a_dask_cluster_serves_again_after_a_time_limit_and_ctrl_c(dask):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(OutOfTime):
        values(time.sleep, [1.5, 1.5], Workers(-1, Deadline.after(0.1)))
    with pytest.raises(KeyboardInterrupt):
        values(interrupt, [1, 2], Workers(-1))
    assert values(abs, [-1, -2], Workers(-1)) == [1, 2]


def test_the_task_of_a_lost_dask_worker_goes_to_another(dask, tmp_path):
    def die_once(k):
        with contextlib.suppress(FileExistsError):
            (tmp_path / "lost").mkdir()
            os._exit(1)
        return k

    before = {*dask.run(os.getpid).values()}
    assert values(die_once, [1, 2], Workers(-1)) == [1, 2]
    dask.wait_for_workers(2, timeout=PATIENCE)
    assert len(before - {*dask.run(os.getpid).values()}) == 1
