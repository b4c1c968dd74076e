"""find_minima and find_stationary_points, on the paper's FTrig and on awkward costs."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import core_solvers as cs
from bvp_examples.ftrig import jacobian, residual

TIMES = np.arange(1, 21) / 5


def gradient_norm(x, a=10.0):
    return np.linalg.norm(jacobian(x, a).T @ residual(x, a))


def assert_ftrig_minima(minima, a=10.0):
    """One minimum lies near each pair of a zero of the sine and a zero of the cosine."""
    x, y = minima.x.T
    cells = set(zip(np.round((x + y) / np.pi), np.floor((x - y) / np.pi), strict=True))
    assert len(minima) == len(cells) == 42
    assert max(gradient_norm(point.x, a) for point in minima) < 1e-7 * a**2


@pytest.mark.parametrize(
    ("method", "x0", "a", "exact"),
    [
        ("good", (1, 3), 10.0, True),
        ("bad", (1, 3), 10.0, True),
        ("good", (0, 0), 1.0, True),
        ("bad", (-7, 2), 100.0, True),
        ("good", (30, -20), 10.0, False),
    ],
)
def test_ftrig_has_42_minima(method, x0, a, exact):
    minima = cs.find_minima(residual, x0, jacobian if exact else None, method, args=(a,))
    assert_ftrig_minima(minima, a)
    assert minima.stop_reason == "no_new_points"
    costs = [point.cost for point in minima]
    assert costs == sorted(costs)
    assert costs[0] == pytest.approx(np.sum(residual(minima[0].x, a) ** 2) / 2)


def test_the_plain_scheme_always_starts_from_x0_and_marks_its_deflated_steps():
    minima = cs.find_minima(residual, [1, 3], jacobian, restarts=False, max_solutions=10)
    assert minima.runs == len(minima) == 10
    for point in minima:
        assert point.history[0].x.tolist() == [1, 3]
        assert any(step.deflated for step in point.history) == (point.run > 1)
        assert not point.history[-1].deflated


def test_ftrig_has_143_stationary_points():
    points = cs.find_stationary_points(residual, [1, 3], jacobian)
    assert Counter(point.kind for point in points) == {"minimum": 42, "saddle": 71, "maximum": 30}
    assert max(gradient_norm(point.x) for point in points) < 1e-5


def test_with_epsilon_zero_the_bad_method_finds_minima_of_the_deflated_cost():
    options = {"method": "bad", "epsilon": 0.0}
    plain = cs.find_minima(residual, [1, 3], jacobian, restarts=False, max_solutions=7, **options)
    assert max(gradient_norm(point.x) for point in plain) < 1e-5

    def linearize(x, r):
        return cs.DenseLinearization(jacobian(x), r)

    deflation = cs.Deflation(plain.x[:1])
    run = cs.iterate(residual, linearize, np.array([1.0, 3.0]), cs.Settings(**options), deflation)

    def deflated_cost(x):
        return np.exp(2 * deflation.eta(x)) * np.sum(residual(x) ** 2)

    around = 1e-4 * np.vstack([np.eye(2), -np.eye(2)])
    assert all(deflated_cost(run.x + move) > deflated_cost(run.x) for move in around)
    assert gradient_norm(run.x) > 0.1
    assert run.status != "converged"


def test_a_given_hessian_is_used():
    def hessian(x):
        return 6 * x**2 - 2

    points = cs.find_stationary_points(lambda x: x**2 - 1, [3.0], lambda x: 2 * x, hessian=hessian)
    assert {round(point.x[0]): point.kind for point in points} == {
        -1: "minimum",
        0: "maximum",
        1: "minimum",
    }
    assert points.nhev > 0


def test_degenerate_stationary_points_are_labelled_by_the_cost_itself():
    options = {"bounds": (-1, 1), "max_solutions": 1}
    for power, sign, kind in [(3, 1, "saddle"), (4, 1, "minimum"), (4, -1, "maximum")]:
        (point,) = cs.find_stationary_points(
            lambda x, p, s: 2 + s * x**p,
            [0.5],
            lambda x, p, s: s * p * x ** (p - 1),
            args=(power, sign),
            **options,
        )
        assert point.kind == kind


@pytest.mark.parametrize("method", ["good", "bad", "newton"])
def test_a_saddle_where_gauss_newton_stops_is_not_a_minimum(method):
    minima = cs.find_minima(lambda x: [x[0] ** 2 - 1, x[1]], [0, 0], method=method, patience=15)
    assert_allclose(sorted(minima.x.tolist()), [[-1, 0], [1, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("function", "x0"),
    [
        (lambda x: np.exp(x**3), [0.0]),
        (lambda x: 1 + np.exp(-x), [0.0]),
        (lambda x: np.exp((x[1] - x[0] ** 2) * (x[1] - 3 * x[0] ** 2)), [0.0, 0.0]),
    ],
    ids=["inflection", "asymptote", "Peano's surface"],
)
def test_flat_places_that_are_not_minima(function, x0):
    assert not cs.find_minima(function, x0, patience=8, max_iterations=100)


def freudenstein_roth(x):
    return x[0] + np.array(
        [-13 + ((5 - x[1]) * x[1] - 2) * x[1], -29 + ((x[1] + 1) * x[1] - 14) * x[1]]
    )


def brown_dennis(x):
    t = TIMES
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def meyer(x):
    y = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744]
    y += [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
    return x[0] * np.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - y


def powell_singular(x):
    return [
        x[0] + 10 * x[1],
        5**0.5 * (x[2] - x[3]),
        (x[1] - 2 * x[2]) ** 2,
        10**0.5 * (x[0] - x[3]) ** 2,
    ]


@pytest.mark.parametrize(
    ("function", "x0", "squares"),
    [
        (freudenstein_roth, [0.5, -2], [0, 48.9842]),
        (brown_dennis, [25, 5, -5, -1], [85822.2]),
        (meyer, [0.02, 4000, 250], [87.9458]),
        (powell_singular, [3, -1, 0, 1], [0]),
    ],
)
def test_the_published_minima_of_more_garbow_and_hillstrom(function, x0, squares):
    minima = cs.find_minima(function, x0)
    assert_allclose([2 * point.cost for point in minima], squares, rtol=1e-5, atol=1e-20)
    assert all(point.isolated for point in minima)


def test_two_exponentials_give_both_orders_and_no_runaway_fits():
    data = 2 * np.exp(-TIMES) + np.exp(-3 * TIMES) + np.random.default_rng(0).normal(0, 0.003, 20)
    minima = cs.find_minima(lambda x: np.exp(-np.outer(TIMES, x[2:])) @ x[:2] - data, [1, 1, 1, 2])
    first, second = minima
    assert_allclose(first.x, second.x[[1, 0, 3, 2]], rtol=1e-6)


@pytest.mark.parametrize("amplitude", [3e-5, 1e-9])
def test_a_valley_hidden_by_a_very_stiff_unknown_is_not_a_minimum(amplitude):
    data = 2 * np.exp(-TIMES) + np.exp(-3 * TIMES)

    def misfit(x):
        return np.exp(-np.outer(TIMES, x[2:])) @ x[:2] - data

    x0 = [amplitude, -1e-17, -2.2, -9.4]
    minima = cs.find_minima(misfit, x0, scale=1, max_runs=10)
    assert [point.cost for point in minima if point.cost > 1] == []


def test_a_continuum_of_minima_is_reported_once_and_marked():
    (point,) = cs.find_minima(lambda x: x[0] * x[1] - np.array([1.9, 2.1]), [2, 3], patience=15)
    assert not point.isolated
    assert point.x.prod() == pytest.approx(2)


def test_a_minimum_held_only_by_the_box_is_not_reported_but_is_explained():
    minima = cs.find_minima(lambda x: [x[0] - 3, x[1] - 1, 0.1], [0, 0], bounds=(-2, 2))
    assert not minima
    assert "ran into the bounds" in minima.message


@pytest.mark.parametrize("exact", [True, False])
def test_complex_minima_with_a_residual(exact):
    derivative = (lambda z: [2 * z[0], 0.5]) if exact else None
    minima = cs.find_minima(lambda z: [z[0] ** 2 + 1, 0.5 * z[0]], [1 + 1j], derivative, "bad")
    assert_allclose(np.sort(minima.x[:, 0].imag), [-(0.875**0.5), 0.875**0.5])


def test_a_known_minimum_given_to_a_few_digits_is_not_reported_again():
    (rest,) = cs.find_minima(freudenstein_roth, [0.5, -2], known=[[11.41, -0.897]])
    assert_allclose(rest.x, [5, 4])


def test_plain_newton_gets_past_nearly_singular_hessians():
    points = cs.find_stationary_points(residual, [1, 3], jacobian, restarts=False, max_solutions=90)
    assert points.runs == len(points) == 90
