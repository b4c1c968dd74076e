"""A long table is followed exactly, and searched on few panels."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_interp_spline

import fextend as fx
from fextend._statement.model import Model
from tests.catalogue import pinned

KNOTS = np.linspace(0, 1, 400)
NOISY = 1 + 0.3 * np.sin(7 * KNOTS) + 0.05 * np.random.default_rng(0).random(len(KNOTS))
X = np.linspace(0.01, 0.99, 57)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_noisy_load_is_integrated_exactly(degree):
    table = make_interp_spline(KNOTS, NOISY, degree)
    (u,) = fx.solve(fx.BVP(lambda x, u: u.diff(2) - table(x), pinned, (0, 1)))
    twice = table.antiderivative(2)
    assert u(X) == pytest.approx(twice(X) - (1 - X) * twice(0) - X * twice(1), abs=1e-11)


def test_a_noisy_conductivity_adds_up_as_resistances():
    problem = fx.BVP(
        lambda x, u: (np.interp(x, KNOTS, NOISY) * u.diff()).diff(),
        lambda u: [u(0), u(1) - 1],
        (0, 1),
    )
    resistances = np.cumsum(np.diff(np.log(NOISY)) / np.diff(NOISY))
    assert fx.solve(problem)[0](KNOTS[1:]) == pytest.approx(resistances / resistances[-1], abs=1e-9)


def test_both_solutions_follow_the_table_and_not_its_outline():
    table = CubicSpline(KNOTS, NOISY)
    problem = fx.BVP(lambda x, u: u.diff(2) + table(x) * np.exp(u), pinned, (0, 1))
    assert len(Model(problem).outline) < 20
    found = fx.solve(problem)
    assert len(found) == 2
    for u in found:
        assert u.diff(2)(X) == pytest.approx(-table(X) * np.exp(u(X)), rel=1e-6)


def test_the_outline_keeps_a_spike():
    values = NOISY + 50 * (np.arange(len(KNOTS)) == 123)
    problem = fx.BVP(lambda x, u: u.diff(2) + np.interp(x, KNOTS, values), pinned, (0, 1))
    assert set(KNOTS[122:125]) <= set(Model(problem).outline)


@pytest.mark.parametrize("size", [None, 2])
def test_the_knots_of_a_short_table_of_the_unknown_are_located(size):
    """u' is 1 up to u = 1, then u up to u = 2, and then 2."""
    problem = fx.BVP(
        lambda x, u: u.diff() - np.interp(u, [1, 2], [1, 2]),
        lambda u: [u(0)],
        (0, 2),
        sizes={"u": size} if size else {},
    )
    (u,) = fx.solve(problem, 0, max_solutions=1)
    assert u(2) == pytest.approx(4 - 2 * np.log(2), abs=1e-12)
    assert u.panels <= 6
