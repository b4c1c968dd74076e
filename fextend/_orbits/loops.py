"""Periodic functions on [0, 1], whose phase means nothing: their shifts and their harmonics."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from fextend._results.orbit import Form
from fextend._results.piecewise import Piecewise
from fextend._types import Array

EVEN = np.arange(256) / 256
# The phase is read from the first function that varies by this share of the most that any does.
VARIES = 1e-2
# Within a panel, the spacing of a trajectory's steps changes by no more than this factor.
GRADING = 8.0


def interpolated(function: Callable[[Array], Array], edges: Array, terms: int) -> Piecewise:
    """Return the series through a function's rows of values, at Chebyshev points of each panel."""
    nodes, matrix = _interpolation(terms)
    values = function((edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel())
    return Piecewise(edges, values.reshape(len(values), -1, terms) @ matrix)


def shifted(loop: Piecewise, shift: float, repeats: int = 1) -> Piecewise:
    """Return the loop that starts ``shift`` later, and is run through so many times."""
    inner = np.sort((loop.edges[:-1] - shift) % 1)
    inner = inner[(inner > 1e-9) & (inner < 1 - 1e-9)]
    edges = np.append((np.arange(repeats)[:, None] + np.append(0, inner)) / repeats, 1.0)
    return interpolated(lambda s: loop((s * repeats + shift) % 1), edges, loop.series.shape[2])


def even_edges(knots: Array, shift: float, span: float, knots_in_panel: float = 1.0) -> Array:
    """Return edges on [0, 1] for a stretch of a loop, with so many of its knots in each panel.

    There are fewer where their spacing changes fast, as in the tail of a layer.
    """
    shares = np.full(len(knots) - 1, 1 / knots_in_panel)
    if knots_in_panel > 1:
        # The median passes over a step that was cut short, and the ends of a trajectory.
        logs = np.pad(np.log(np.diff(knots)), 4, "reflect")
        logs = np.median(np.lib.stride_tricks.sliding_window_view(logs, 9), axis=1)
        shares = np.maximum(shares, np.abs(np.diff(logs, append=logs[-1])) / math.log(GRADING))
    twice, counts = np.append(knots[:-1], knots + 1), np.append(0, np.tile(shares, 2).cumsum())
    first, last = np.interp([shift, shift + span], twice, counts)
    even = np.linspace(first, last, max(round(last - first), 1) + 1)
    return np.array([0.0, *(np.interp(even[1:-1], counts, twice) - shift) / span, 1.0])


def ranges(loop: Piecewise) -> Array:
    """Return about the range of each function."""
    return np.asarray(np.ptp(loop(np.append(EVEN[::4], loop.edges)), axis=1))


def strongest(loop: Piecewise, sizes: Array) -> Form:
    """Return the first function that varies, relative to its size, and its strongest harmonic."""
    values = loop(EVEN)
    shares = np.ptp(values, axis=1) / sizes
    row = int(np.argmax(shares >= VARIES * shares.max()))
    return Form(1 + int(np.abs(np.fft.rfft(values[row]))[1:].argmax()), row)


def harmonic(loop: Piecewise, form: Form) -> complex:
    """Return ∫ u exp(−2πiks) ds. The phase condition gives it the form's phase."""
    widths = np.diff(loop.edges)
    nodes, weights = _gauss(loop.series.shape[2] + 4 * math.ceil(form.cycles * widths.max()))
    s = loop.edges[:-1, None] + np.outer(widths, (nodes + 1) / 2)
    values = chebyshev.chebval(nodes, loop.series[form.row].T)
    return complex(widths @ (values * np.exp(-2j * np.pi * form.cycles * s)) @ weights / 2)


def phases(loop: Piecewise, form: Form, is_forced: bool) -> Array:
    """Return every shift after which a loop solves the BVP of a form."""
    first = 0.0 if is_forced else (form.phase - np.angle(harmonic(loop, form))) / (2 * np.pi) % 1
    return np.asarray((first + np.arange(form.cycles)) / form.cycles)


def distances(loop: Piecewise, other: Piecewise, shifts: Array) -> Array:
    """Return the largest difference, by shift of the other loop and by function."""
    s = np.interp(np.linspace(0.07, len(loop.edges) - 1.04, 61), range(len(loop.edges)), loop.edges)
    return np.asarray(np.abs(other((s + shifts[:, None]) % 1) - loop(s)[:, None]).max(axis=2).T)


def repeats(loop: Piecewise, cycles: int, margins: Array) -> int:
    """Return how often a loop of so many cycles runs through its least period."""
    counts = np.array([count for count in range(1, cycles + 1) if not cycles % count])
    return int(counts[(distances(loop, loop, 1 / counts) <= margins).all(axis=1)].max(initial=1))


@lru_cache(maxsize=32)
def _interpolation(terms: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(terms)
    return (nodes + 1) / 2, np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)).T


_gauss = lru_cache(maxsize=32)(legendre.leggauss)
