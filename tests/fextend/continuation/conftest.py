"""Diagrams that several tests read."""

from itertools import islice

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fextend as fx
from fextend._continuation import subject


@pytest.fixture(scope="session")
def traced():
    """Trace a problem in the parameter p, by default pinned on (0, 1) and with few searches."""

    def trace(equation, interval, bc=lambda u: [u(0), u(1)], domain=(0, 1), stated=(), **options):
        problem = fx.BVP(equation, bc, domain, parameters={"p": interval[1]}, **dict(stated))
        return fx.trace(problem, "p", interval, **{"samples": 3, **options})

    return trace


@pytest.fixture
def followed(traced, monkeypatch):
    """Trace only from the first solution, where more searches would test nothing more."""
    search = subject.Subject.search

    def first(family, sample, *rest):
        return islice(search(family, sample, *rest), int(sample.thorough))

    monkeypatch.setattr(subject.Subject, "search", first)
    return traced


@pytest.fixture(scope="session")
def bratu(traced):
    return traced(lambda x, u, p: u.diff(2) + p * np.exp(u), (0.1, 4))


@pytest.fixture(scope="session")
def elastica(traced):
    return traced(lambda x, u, p: u.diff(2) + p * np.sin(u), (1, 100))


@pytest.fixture(scope="session")
def carrier(traced):
    return traced(lambda x, u, p: p * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1, (0.008, 0.07))


@pytest.fixture(scope="session")
def resonance(traced):
    return traced(lambda x, u, p: u.diff(2) + p * u - 1, (1, 20))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
