"""Threads give the serial result, and a call leaves no setting or memory behind."""

import contextlib
import functools
import gc
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import fextend as fx
from fextend._workers import numerics

# No test measures time. This only keeps a broken one from waiting for ever.
PATIENCE = 120


def pinned(equation, p):
    return fx.BVP(equation, lambda u: [u(0), u(1)], (0, 1), parameters={"p": p})


def bratu(p):
    return pinned(lambda x, u, p: u.diff(2) + p * np.exp(u), p)


def test_threads_get_the_serial_results():
    def bits(problem):
        return [u(np.linspace(0, 1, 17)).tobytes() for u in fx.solve(problem)]

    shared = bratu(3)
    problems = [shared, shared, *(pinned(lambda x, u, p: u.diff(2) + p * 3**u, p) for p in (1, 2))]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(len(problems)) as pool:
            results = list(pool.map(bits, problems))
    finally:
        sys.setswitchinterval(interval)
    assert [len(result) for result in results] == [2] * 4
    assert results == [*map(bits, problems)]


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

    def trace(problem, **options):
        return fx.trace(problem, "p", (2, 3), samples=3, **options)

    assert len(fx.solve(bratu(1))) == len(trace(bratu(1)).at(2.5)) == 2
    assert unusual_settings()
    for call in (fx.solve, trace):
        with pytest.raises(LookupError):
            call(bratu(1), guess=guess)
        assert unusual_settings()


def test_settings_are_put_back_when_the_first_thread_in_is_the_first_out(unusual_settings):
    entered, released = ([threading.Event(), threading.Event()] for _ in range(2))

    def solve(k):
        def guess(x):
            entered[k].set()
            released[k].wait(PATIENCE)
            return 0 * x

        return fx.solve(bratu(1), guess, max_solutions=1)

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
    cached = type(functools.cache(abs))

    def memory_after(numbers):
        for k in numbers:  # Each has a new structure, domain and places for its conditions.
            problem = fx.BVP(
                lambda x, u, k=k: u.diff(2) + (1 + u) ** (2 + k / 1e4),
                lambda u, k=k: [u(0.1 + k / 1e5), u(0.4 + k / 1e5)],
                (0, 0.5 + k / 1e5),
            )
            assert len(fx.solve(problem, 0, max_solutions=1)) == 1
        for cache in gc.get_objects():  # A cache with a limit may fill up. Nothing else may.
            if type(cache) is cached and cache.cache_parameters()["maxsize"] is not None:
                cache.cache_clear()
        gc.collect()
        return sys.getallocatedblocks()

    before, after = memory_after(range(30)), memory_after(range(30, 90))
    assert after - before < 20 * 60  # Objects. To keep a compiled problem takes hundreds.
