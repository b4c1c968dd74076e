"""The time limit."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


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
