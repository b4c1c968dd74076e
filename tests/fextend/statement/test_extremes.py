"""``max`` and ``min`` over the domain, in conditions and equations."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fextend as fx
from fextend._discrete.peak import delta_at_maximum
from fextend._fourier_extension.reduced import grid
from tests.catalogue import pinned


def bratu_lambda(height):
    return 8 * np.exp(-height) * np.arccosh(np.exp(height / 2)) ** 2


def bratu_of_height(height, **options):
    return fx.BVP(
        lambda x, u, lam: u.diff(2) + lam * np.exp(u),
        lambda u, h: [*pinned(u), u.max() - h],
        (0, 1),
        parameters={"h": height},
        free_parameters={"lam": 1.0},
        **options,
    )


def test_the_highest_of_nearly_equal_peaks_is_found():
    nodes, quadrature = grid(24).nodes, np.array([grid(24).weights] * 2)
    x = np.array([nodes - 1, nodes + 1]) / 2
    shifts = np.random.default_rng(0).uniform(-0.99, 0.99, (200, 1, 1))
    values = np.cos(15 * (x - shifts)) - 1e-7 * (x - shifts) ** 2
    largest = (values * delta_at_maximum(values, 24, quadrature) * quadrature).sum(axis=(1, 2))
    assert largest == pytest.approx(np.ones(200), abs=1e-12)


@pytest.mark.parametrize(
    ("condition", "slopes"),
    [
        (lambda u: u.max() - 0.25, [1]),
        (lambda u: np.max(u) - 2, [3]),  # At the end.
        (lambda u: u.min() + 0.5, [0.5]),
        (lambda u: abs(u).max() - 0.5, [0.5, 2**0.5]),
        (lambda u: u.diff().max() - 0.7, [0.7]),
        (lambda u: (u - u.x).max() - 0.04, [1.4]),
    ],
)
def test_a_condition_on_an_extreme_picks_its_parabolas(condition, slopes):
    found = fx.solve(fx.BVP(lambda x, u: u.diff(2) + 2, lambda u: [u(0), condition(u)], (0, 1)))
    assert sorted(u.diff()(0) for u in found) == pytest.approx(slopes, abs=1e-10)
    assert found.stop_reason != "unique"


def test_a_height_fixes_a_parameter():
    (u,) = fx.solve(bratu_of_height(3.0, breakpoints=[0.3]), 2, max_solutions=1)
    assert u.parameters["lam"] == pytest.approx(bratu_lambda(3), abs=1e-11)


def test_a_height_can_be_traced():
    (u,) = fx.trace(bratu_of_height(1.0), "h", (0.5, 3), guess=1, samples=3).at(2.0)
    assert u.parameters["lam"] == pytest.approx(bratu_lambda(2), abs=1e-10)


def test_modes_can_be_scaled_by_their_largest_value():
    string = fx.BVP(
        lambda x, u, lam: u.diff(2) + lam * u,
        lambda u: [*pinned(u), u.max() - 2],
        (0, 1),
        free_parameters={"lam": 1.0},
    )
    u = fx.solve(string, max_solutions=1)[0]
    assert (u.parameters["lam"], u(0.5)) == pytest.approx((np.pi**2, 2), abs=1e-9)


def test_a_maximum_may_stand_in_the_equation():
    (u,) = fx.solve(fx.BVP(lambda x, u: u.diff(2) + 8 * np.exp(-u.max()), pinned, (0, 1)))
    assert u(0.5) == pytest.approx(brentq(lambda m: m - np.exp(-m), 0, 1, xtol=1e-15), abs=1e-11)


def test_a_maximum_over_an_infinite_domain():
    problem = fx.BVP(
        lambda x, u: u.diff(2) + 2 * u.diff() + u,
        lambda u: [u(0), u.max() - 1],
        (0, np.inf),
    )
    assert fx.solve(problem, lambda x: x * np.exp(-x), max_solutions=1)[0].diff()(0) == (
        pytest.approx(np.e, abs=1e-8)
    )


def test_a_large_system_takes_maxima():
    heights = np.linspace(0.1, 0.9, 60)
    problem = fx.BVP(
        lambda x, u: u.diff(2) + 2,
        lambda u: [u(0), *(part.max() - h for part, h in zip(u, heights, strict=True))],
        (0, 1),
        sizes={"u": 60},
    )
    u = fx.solve(problem, lambda x: x * (1 - x), max_solutions=1)[0]
    assert np.ravel(u.diff()(0)) == pytest.approx(2 * heights**0.5, abs=1e-10)


@pytest.mark.parametrize(
    ("message", "condition", "options"),
    [
        ("Complex values", lambda u: u.max() - 1, {"dtype": complex}),
        ("Choose a component", lambda u: u.max() - 1, {"sizes": {"u": 2}}),
        (r"not u\(0\).max", lambda u: u(1).max() - 1, {}),
        ("dt cannot", lambda u: u.max().dt() + u(1), {}),
        ("dt cannot", lambda u: u.dt().min() + u(1), {}),
    ],
)
def test_an_extreme_that_has_no_meaning_is_refused(message, condition, options):
    with pytest.raises((TypeError, ValueError), match=message):
        fx.BVP(lambda x, u: u.diff(2) + 2, lambda u: [u(0), condition(u)], (0, 1), **options)
