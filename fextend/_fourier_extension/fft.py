"""Fourier sums on part of a period. This is the only module that knows pyFFTW."""

import threading

import numpy as np

from fextend._types import EPSILON, Array

# Idle plans are kept up to this count and this total length, at 32 bytes for each entry.
MOST_PLANS = 16
MOST_ENTRIES = 2**21
# Past this many lengths of the domain, one FFT of the period is dearer than a convolution.
LONGEST_PERIOD = 8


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


def synthesize(c: Array, m: int, extension: float) -> Array:
    """Return Σⱼ cⱼ exp(2πijk/L) for k = 0…m, where j runs from −n to n and L = extension · m."""
    n, length = len(c) // 2, _whole_period(m, extension)
    if length is None:
        return _chirp_sums(c, -n, range(m + 1), extension * m)
    return _POOL.transform((n, length, "FFTW_BACKWARD"), c[n:], c[:n], m + 1)


def analyze(values: Array, n: int, extension: float) -> Array:
    """Return Σₖ valuesₖ exp(−2πijk/L) for j = −n…n: the adjoint of ``synthesize``."""
    m = len(values) - 1
    if (length := _whole_period(m, extension)) is None:
        return _chirp_sums(values, 0, range(-n, n + 1), -extension * m)
    sums = _POOL.transform((m, length, "FFTW_FORWARD"), values, values[:0], length)
    return np.concatenate([sums[length - n :], sums[: n + 1]])


def _whole_period(m: int, extension: float) -> int | None:
    """Return the period in grid steps, if one FFT of that length is the way to the sums."""
    length = round(extension * m)
    is_whole = abs(extension * m - length) <= EPSILON * length
    return length if is_whole and m < length <= LONGEST_PERIOD * m else None


def _chirp_sums(terms: Array, first: int, wanted: range, period: float) -> Array:
    """Return Σₚ termsₚ exp(2πipq/period) for each wanted q, where p counts from ``first``.

    This is Bluestein's algorithm: 2pq = p² + q² − (q − p)², so the sums are a convolution.
    """

    def chirp(start: int, count: int) -> Array:
        squares = np.arange(start, start + count, dtype=float) ** 2
        return np.asarray(np.exp(1j * np.pi * np.fmod(squares, 2 * period) / period))

    def fft(values: Array, direction: str) -> Array:
        padded = np.pad(values, (0, length - len(values)))
        return _POOL.transform((length, length, direction), padded, padded[:0], length)

    size, lags = len(terms), len(terms) + len(wanted) - 1
    length = 1 << (lags - 1).bit_length()
    kernel = chirp(wanted[0] - first - size + 1, lags).conj()
    product = fft(terms * chirp(first, size), "FFTW_FORWARD") * fft(kernel, "FFTW_FORWARD")
    sums = fft(product, "FFTW_BACKWARD")[size - 1 : lags] / length
    return np.asarray(sums * chirp(wanted[0], len(wanted)))
