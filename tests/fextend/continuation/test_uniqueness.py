"""The maximum principle spares searches only where there can be no second solution."""

import numpy as np
import pytest

import fextend as fx
from fextend._continuation.uniqueness import is_only_solution
from fextend._refine.conversion import as_find
from fextend._search.search import Search
from fextend._statement.model import Model


def held(u):
    return [u(0) - 0.2, u(1)]


@pytest.mark.parametrize(
    ("equation", "bc", "expected"),
    [
        (lambda x, u: u.diff(2) - np.sinh(u), held, True),
        (lambda x, u: (1 + x) * u.diff(2) - x * u.diff() ** 2 - u**3, held, True),
        (lambda x, u: u.diff(2) - u * (u**2 - 1) * u.diff() - (1 + x) * u, held, True),
        (lambda x, u: u.diff(2) + np.exp(u), held, False),
        (lambda x, u: u.diff(2) + np.where(u > 1, 5, 1), held, False),
        (lambda x, u: u.diff(2) - u + 1e-6 * u**3, held, False),
        (lambda x, u: u.diff(2) - u + 5 * np.exp(-1e3 * (x - 0.3) ** 2) * np.sin(u), held, False),
        (lambda x, u: u.diff(2) - u + u * u.diff() ** 2, held, False),
        (lambda x, u: u.diff(2) - u + x * u * u.diff(), held, False),
        (lambda x, u: u.diff(2) - u, lambda u: [u(0) ** 2 - 1, u(1)], False),
        (lambda x, u: u.diff(2) - u**3, lambda u: [u.diff()(0) + 3 * u(0), u(1)], False),
    ],
)
def test_what_the_principle_covers(equation, bc, expected):
    problem = fx.BVP(equation, bc, (0, 1))
    model, (solution,) = Model(problem), fx.solve(problem, guess=0.5, max_solutions=1)
    with np.errstate(all="ignore"):
        assert is_only_solution(model, as_find(model, solution, 1e-10)) is expected


def test_a_diagram_of_unique_solutions_needs_no_shooting_or_starts(traced, monkeypatch):
    monkeypatch.delattr(Search, "_shoot")
    diagram = traced(lambda x, u, p: u.diff(2) - p * np.sinh(u), (1, 2), held)
    assert (len(diagram.branches), diagram.stop_reason) == (1, "saturated")
