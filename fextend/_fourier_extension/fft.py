"""Fourier sums on half a period. This is the only module that knows pyFFTW."""

import threading

import numpy as np

from fextend._types import Array

# Idle plans are kept up to this count and this total length, at 32 bytes for each entry.
MOST_PLANS = 16
MOST_ENTRIES = 2**21


class _Plan:
    """An FFTW plan with buffers of its own. It preserves its input, so padding stays zero."""

    def __init__(self, length: int, direction: str) -> None:
        import pyfftw  # Slow to import, and fx.solve does not need it.

        self.source = pyfftw.zeros_aligned(length, dtype=complex)
        self.target = pyfftw.empty_aligned(length, dtype=complex)
        # Measuring would take as long as hundreds of transforms.
        plan = pyfftw.FFTW(self.source, self.target, direction=direction, flags=["FFTW_ESTIMATE"])
        self.execute = plan.execute


class _Pool:
    """Lends each plan to one thread at a time.

    FFTW can run plans in parallel but not make or free them, so both happen under the lock.
    """

    def __init__(self) -> None:
        self.idle: dict[tuple[int, int, str], _Plan] = {}
        self._lock = threading.Lock()

    def transform(self, key: tuple[int, int, str], head: Array, tail: Array, count: int) -> Array:
        """Transform ``head``, zeros, ``tail``; return ``count`` entries."""
        _, length, direction = key
        with self._lock:
            plan = self.idle.pop(key, None) or _Plan(length, direction)
        plan.source[: len(head)] = head
        plan.source[length - len(tail) :] = tail
        plan.execute()
        result: Array = plan.target[:count].copy()
        with self._lock:
            self.idle[key] = plan
            del plan
            while len(self.idle) > MOST_PLANS or sum(k[1] for k in self.idle) > MOST_ENTRIES:
                del self.idle[next(iter(self.idle))]
        return result


_POOL = _Pool()


def synthesize(c: Array, m: int) -> Array:
    """Return Σⱼ cⱼ exp(iπjk/m) for k = 0…m, where j runs from −n to n."""
    n = len(c) // 2
    return _POOL.transform((n, 2 * m, "FFTW_BACKWARD"), c[n:], c[:n], m + 1)


def analyze(values: Array, n: int) -> Array:
    """Return Σₖ valuesₖ exp(−iπjk/m) for j = −n…n: the adjoint of ``synthesize``."""
    m = len(values) - 1
    sums = _POOL.transform((m, 2 * m, "FFTW_FORWARD"), values, values[:0], 2 * m)
    return np.concatenate([sums[2 * m - n :], sums[: n + 1]])
