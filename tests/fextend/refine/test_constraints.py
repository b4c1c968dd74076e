"""Differential-algebraic systems are solved on each root of the constraint."""

import numpy as np
import pytest
from numpy import cos, exp, sin

import fextend as fx


def ascher_spiteri(w):
    """Their first example, which has a solution of index 2 and one of index 1."""
    return fx.BVP(
        lambda t, a, b, c, y: [
            a.diff() - (1 + b - sin(t)) * y - w * cos(w * t),
            b.diff() - cos(t),
            c.diff() - y,
            (a - sin(w * t)) * (y - exp(t)),
        ],
        lambda a, b, c, y: [a(0), c(0) - 1, b(1) - sin(1)],
        (0, 1),
    )


def test_roots_of_different_index():
    found = fx.solve(ascher_spiteri(1), max_solutions=2)
    assert all(s.resolved for s in found)
    assert sorted(s["y"](1) for s in found) == pytest.approx([0, np.e], abs=1e-9)


def test_three_roots():
    problem = fx.BVP(
        lambda t, u, y: [u.diff() - y, y**3 - 3 * y - u / 5], lambda u, y: [u(0)], (0, 1)
    )
    found = fx.solve(problem)
    assert sorted(s["y"](0) for s in found) == pytest.approx(np.sqrt(3) * np.array([-1, 0, 1]))
    assert found.stop_reason == "saturated"


def test_index_two_on_a_growing_circle():
    problem = fx.BVP(
        lambda t, a, b, y: [a.diff() + b - y * a, b.diff() - a - y * b, a * a + b * b - 1 - t],
        lambda a, b, y: [b(0)],
        (0, 2),
    )
    (s,) = fx.solve(problem, (cos, sin, 0), max_solutions=1)
    t = np.linspace(0, 2, 101)
    assert s.resolved
    assert s["y"](t) == pytest.approx(0.5 / (1 + t), abs=1e-10)


def test_a_high_index_is_flagged_with_an_honest_error():
    problem = fx.BVP(lambda t, a, y: [a.diff(4) - y, a - sin(t)], lambda a, y: [], (0, 1))
    with pytest.warns(fx.AccuracyWarning):
        (s,) = fx.solve(problem)
    t = np.linspace(0, 1, 101)
    assert np.abs(s["y"](t) - sin(t)).max() <= s["y"].error
