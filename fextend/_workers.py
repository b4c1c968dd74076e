"""Running work on one core or many, under numerical settings that are put back afterwards."""

import contextlib
import math
import numbers
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from fextend._clock import Deadline, OutOfTime
from fextend._parcels import pack, unpack
from fextend._types import Array

Result = TypeVar("Result")

# Past the time limit, workers have this many seconds to hand back what they have.
GRACE = 0.6
_NO_FINGERPRINT = partial(np.zeros, 0)


class _SingleThreadedBlas:
    """Threads slow small factorisations down.

    Some libraries have a limit for each calling thread, which that thread puts back. Others have
    one for the process, which the last caller to leave puts back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._shared_counts: dict[Any, int] = {}
        self._is_shared: dict[Any, bool] = {}

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep every library to one thread."""
        own_counts: dict[Any, int] = {}
        with self._lock:
            self._limit(own_counts)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    own_counts, self._shared_counts = own_counts | self._shared_counts, {}
                _set_threads(own_counts)

    def _limit(self, own_counts: dict[Any, int]) -> None:
        counts = {library: library.get_num_threads() for library in _blas().lib_controllers}
        counts = {library: count for library, count in counts.items() if count not in (1, None)}
        _set_threads(dict.fromkeys(counts, 1))
        for library, count in counts.items():
            if library.get_num_threads() != 1:  # Another of the user's threads is in control.
                continue
            if library not in self._is_shared:
                with ThreadPoolExecutor(1) as elsewhere:
                    self._is_shared[library] = (
                        elsewhere.submit(library.get_num_threads).result() == 1
                    )
            (self._shared_counts if self._is_shared[library] else own_counts)[library] = count


def _set_threads(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    if counts:
        # Newer threadpoolctl ignores all threads but the first to set a shared limit, until that
        # one leaves a block like this.
        with _blas().limit(limits=None):
            pass


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


_BLAS = _SingleThreadedBlas()


@contextlib.contextmanager
def numerics() -> Iterator[None]:
    """Use one BLAS thread, and let wild iterates overflow in silence."""
    with _BLAS.held(), np.errstate(all="ignore"):
        yield


class Workers:
    """Runs tasks through joblib, with the outcome of a plain loop over them.

    Workers only save time. Whatever they cannot do is done in this process. A worker takes a task
    only if ``fingerprint`` gives the same numbers there as here.
    """

    count: int

    def __init__(
        self,
        count: int,
        deadline: Deadline | None = None,
        fingerprint: Callable[[], Array] = _NO_FINGERPRINT,
    ) -> None:
        is_whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
        if not is_whole or not (count >= 1 or count == -1):
            raise ValueError(f"workers must be 1 or more, or -1 for every core, not {count!r}.")
        self.count, self._deadline = int(count), deadline or Deadline()
        self._fingerprint = fingerprint
        if count != 1:
            import joblib  # Slow to import, and needed only here.

            # More than the cores would only use up memory. Two can be tried on any machine.
            most = max(joblib.effective_n_jobs(-1), 2)
            self.count = min(joblib.effective_n_jobs(self.count), most)

    def map(
        self,
        function: Callable[..., Result],
        tasks: Iterable[Any],
        accept: Callable[[int, Result], bool] | None = None,
    ) -> Iterator[Result]:
        """Yield ``function(*task)`` for each task, in order."""
        results = self.run(function, tasks, accept)
        return (r for place, (k, r) in enumerate(results) if place == k)

    def run(
        self,
        function: Callable[..., Result],
        tasks: Iterable[Any],
        accept: Callable[[int, Result], bool] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each task's index and ``function(*task)``, in order.

        ``accept`` checks a worker's result against the caller's own problem. If Ctrl-C or the
        deadline cuts in, the tasks that did finish are yielded before that is raised. A task that
        raises in a worker is run again here, so that the exception has its own traceback.
        """
        calls = [partial(function, *task) for task in tasks]
        outcomes: dict[int, Any] = {}
        halt: BaseException | None = None
        try:
            if self.count > 1 and len(calls) > 1:
                self._share(calls, outcomes)
        except (KeyboardInterrupt, OutOfTime) as error:
            halt = error
        for k, call in enumerate(calls):
            outcome = outcomes.get(k)
            if isinstance(outcome, _Done) and self.count > 1:
                if accept is None or accept(k, outcome.result):
                    yield k, outcome.result
                    continue
                self._give_up("what one handed back does not solve the problem as it is here")
            if halt is None:
                try:
                    result = call()
                except (KeyboardInterrupt, OutOfTime) as error:
                    halt = error
                    continue
                if isinstance(outcome, _Failed):
                    self._give_up(outcome.cause)
                yield k, result
        if halt is not None:
            raise halt

    def _share(self, calls: list[partial[Any]], outcomes: dict[int, Any]) -> None:
        """Fill ``outcomes`` with what the workers hand back, as it comes."""
        import joblib

        def patience() -> float | None:
            left = self._deadline.at + GRACE - time.time()
            return max(left, 0.0) if math.isfinite(left) else None

        self._deadline.check()
        _mend_backend(joblib.parallel.get_active_backend()[0])
        try:
            # Packed here, because Dask would wait for ever on a task that it cannot pickle.
            parcels = pack([*calls], self._fingerprint)
            jobs = [joblib.delayed(_in_worker)(*job) for job in enumerate(parcels)]
            options = {"n_jobs": self.count, "batch_size": 1, "timeout": patience()}
            try:
                parallel = joblib.Parallel(return_as="generator_unordered", **options)
            except ValueError:  # Some backends hand back only a whole list.
                parallel = joblib.Parallel(**options)
            for k, outcome in parallel(jobs):
                outcomes[k], parallel.timeout = outcome, patience()
        except Exception as error:
            self._deadline.check()
            self._give_up(_described(error))

    def _give_up(self, cause: str) -> None:
        if self.count > 1:
            self.count = 1
            warnings.warn(
                f"Workers cannot be used for this problem ({cause}), so the work goes on in this "
                "process. Pass what its functions need through parameters, with no open file, "
                "lock or the like, or use workers=1.",
                RuntimeWarning,
                stacklevel=2,
            )


def _mend_backend(backend: Any) -> None:
    """In joblib 1.5 the Dask backend lacks ``submit``, and the inherited one warns of that."""
    from joblib.parallel import ParallelBackendBase

    if type(backend).submit is ParallelBackendBase.submit:
        backend.submit = backend.apply_async


class _Done(NamedTuple):
    result: Any


class _Failed(NamedTuple):
    cause: str


def _in_worker(index: int, parcel: bytes) -> tuple[int, _Done | _Failed | None]:
    """Raise nothing, or joblib would end the other workers and drop their results."""
    with numerics():
        try:
            return index, _Done(unpack(parcel)())
        except OutOfTime:
            return index, None
        except Exception as error:
            return index, _Failed(_described(error))


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
