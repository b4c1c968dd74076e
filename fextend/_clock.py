"""The time limit."""

import math
import time
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

# Fewer floating-point operations than this take a small part of a second on any machine.
BRIEF = 2e9
# For ``checkpoint_before``, as measured. Cholesky's method with its JᵀJ costs about a real QR.
PRODUCT, REAL_QR, COMPLEX_QR, COMPLEX_SVD = 3.0, 1.5, 6.0, 40.0
# The side of the matrix product that is timed, and how many times its best time is sought.
TIMED_SIZE, TIMINGS = 256, 3


class OutOfTime(Exception):
    """Unwinds the work in hand when the time limit has passed."""


@dataclass(frozen=True)
class Deadline:
    """A wall-clock time, which means the same in every worker."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        """Return the deadline that many seconds from now, or none at all."""
        return cls() if seconds is None else cls(time.time() + seconds)

    def check(self) -> None:
        """Raise ``OutOfTime`` if the deadline has passed."""
        if time.time() > self.at:
            raise OutOfTime

    def watch(self, _history: object) -> bool:
        """Serve as the monitor of a run that has no other reason to stop."""
        self.check()
        return False

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make ``checkpoint`` heed this deadline, in code that is not handed one."""
        outer = _ENFORCED.get()
        token = _ENFORCED.set(outer if outer is not None and outer.at < self.at else self)
        try:
            yield
        finally:
            _ENFORCED.reset(token)


_ENFORCED: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def unhurried() -> Iterator[None]:
    """Let a short piece of work finish, whatever deadline is enforced."""
    token = _ENFORCED.set(None)
    try:
        yield
    finally:
        _ENFORCED.reset(token)


def checkpoint(ahead: float = 0.0) -> None:
    """Raise ``OutOfTime`` if an enforced deadline has passed. Long loops call this.

    Work that cannot be interrupted gives the seconds that it will take as ``ahead``.
    """
    if (deadline := _ENFORCED.get()) is not None and time.time() + ahead > deadline.at:
        raise OutOfTime


def checkpoint_before(cost: float, shape: tuple[int, ...]) -> None:
    """Raise ``OutOfTime`` if work on a matrix, which cannot be interrupted, would end too late.

    For m rows and n columns it takes as long as cost·m·n² operations of a matrix product do.
    """
    operations = cost * shape[-2] * shape[-1] ** 2
    deadline = _ENFORCED.get() if operations > BRIEF else None
    if deadline is not None and math.isfinite(deadline.at):
        matrix = np.ones((TIMED_SIZE, TIMED_SIZE))
        seconds = min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=TIMINGS))
        checkpoint(seconds * operations / (2 * TIMED_SIZE**3))
