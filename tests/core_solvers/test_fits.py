"""find_minima on fits to seeded data: far starts, degenerate models, and when to stop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import core_solvers as cs

T = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(0).normal(0, 0.01, 30)
DECAY = 2 * np.exp(-T) + NOISE
TIGHT = {"method": "lm", "ftol": 1e-14, "xtol": 1e-14}


def two_decays(b):
    return b[0] + b[1] * np.exp(-80 * T * b[3]) + b[2] * np.exp(-80 * T * b[4])


def nanoseconds(b):
    return b[0] * np.exp(-1e-8 * T / b[1]) + b[2]


def logistic(b):
    return b[0] / (1 + np.exp(b[1] - b[2] * T))


def hyperbolic_decay(b):
    return np.exp(-b[0] * T) / (b[1] + b[2] * (T + 0.5))


@pytest.mark.parametrize(
    ("model", "truth", "x0"),
    [
        (two_decays, [0.4, 2, -1.5, 0.01, 0.05], [50, 150, -100, 1, 2]),
        (nanoseconds, [4, 3e-9, 2], [1, 1e-6, 0]),
        (logistic, [7, 5, 3], [100, 1, 30]),
        (hyperbolic_decay, [0.2, 0.5, 1], [0.1, 1, 2]),
    ],
)
def test_a_far_start_reaches_the_best_fit_and_lists_only_true_minima(model, truth, x0):
    data = model(truth) + NOISE

    def misfit(b):
        return model(b) - data

    def polish(b):
        fit = least_squares(lambda ratios: misfit(b * ratios), np.ones(len(b)), **TIGHT)
        return fit.cost, b * fit.x

    fits = cs.find_minima(misfit, x0, patience=20)
    assert fits[0].cost == pytest.approx(polish(truth)[0], rel=1e-8)
    for fit in fits:
        assert fit.isolated
        assert_allclose(polish(fit.x)[1], fit.x, rtol=1e-4)


def test_a_best_fit_at_infinity_is_explained_and_not_listed():
    fits = cs.find_minima(lambda b: b[0] * (1 - np.exp(-b[1] * T)) - T, [1, 1], patience=8)
    assert not fits
    assert "not at a verified minimum" in fits.message


def test_a_redundant_unknown_gives_one_fit_that_is_not_isolated():
    (plain,) = cs.find_minima(lambda b: b[0] * np.exp(-b[1] * T) - DECAY, [1, 3], patience=5)
    (fit,) = cs.find_minima(
        lambda b: b[0] * b[1] * np.exp(-b[2] * T) - DECAY, [1, 1, 3], patience=20
    )
    assert not fit.isolated
    assert_allclose([fit.x[0] * fit.x[1], fit.x[2]], plain.x, rtol=1e-6)


def test_an_exact_fit_with_a_term_to_spare_is_not_isolated():
    (fit,) = cs.find_minima(
        lambda b: np.exp(-np.outer(T, b[2:])) @ b[:2] - 2 * np.exp(-T), [1, 1, 1, 2], patience=20
    )
    assert not fit.isolated
    assert fit.cost < 1e-25


def test_a_minimum_at_a_kink_is_listed_once():
    data = np.abs(T - T[14]) - 0.5 * (np.arange(30) == 14)
    (fit,) = cs.find_minima(lambda b: b[0] + b[1] * np.abs(T - b[2]) - data, [0, 1, 1], patience=10)
    assert fit.x[2] == pytest.approx(T[14], abs=1e-5)


def test_endless_poor_fits_and_aliases_end_the_search_and_are_owned_up_to():
    data = np.sin(7 * T) + NOISE
    fits = cs.find_minima(lambda b: b[0] * np.sin(b[1] * T) - data, [1, 6.8], patience=15)
    assert_allclose(fits[0].x, [1, 7], atol=0.01)
    assert fits.stop_reason == "no_new_good_fits"
    assert "poorer minima remain" in fits.message


def test_a_fit_stays_inside_its_bounds():
    def misfit(b):
        assert b.min() >= 0
        assert b.max() <= 5
        return b[0] * np.exp(-b[1] * T) - DECAY

    (fit,) = cs.find_minima(misfit, [0, 0], bounds=(0, 5), patience=15)
    assert_allclose(fit.x, [2, 1], atol=0.01)
