"""Fits against closed forms and SciPy's statistics."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import fextend as fx

X = np.linspace(0.1, 1, 10)
FIN = fx.BVP(
    lambda x, T, m: T.diff(2) - m**2 * T,
    lambda T, h: [T(0) - 1, T.diff()(1) + h * T(1)],
    (0, 1),
    parameters={"m": 1.0, "h": 1.0},
)


def fin(x, m, h):
    return (m * np.cosh(m * (1 - x)) + h * np.sinh(m * (1 - x))) / (m * np.cosh(m) + h * np.sinh(m))


def test_values_and_covariance_are_those_of_curve_fit():
    data = fin(X, 2, 0.5) + np.random.default_rng(0).normal(0, 0.003, len(X))
    values, covariance = curve_fit(fin, X, data, [1, 1], xtol=1e-14, ftol=1e-14)
    fits = fx.fit(FIN, lambda T: T(X) - data, ["m", "h"], max_solutions=1)
    assert list(fits[0].parameters.values()) == pytest.approx(values, rel=1e-6)
    assert fits[0].covariance == pytest.approx(covariance, rel=1e-5)
    assert fits[0].cost == pytest.approx(((fin(X, *values) - data) ** 2).sum() / 2)
    assert list(fits.to_frame().columns[:5]) == ["m", "h", "m_stderr", "h_stderr", "cost"]
    assert fits[0].to_frame().equals(fits.to_frame())
    assert repr(fits).encode("cp1252")
    assert "<table>" in fits[0]._repr_html_()
    points = fits[0].plot_residuals(Figure().subplots(), x=X).lines[1]
    assert np.array_equal(points.get_ydata(), fits[0].residuals)
    assert fits.plot(Figure().subplots()).lines


def test_the_data_may_lie_beyond_a_fold(bratu, exact):
    best = fx.fit(bratu, lambda u: u(X) - exact(2.5, X, True), ["lam"], within={"lam": (0.5, 5)})[0]
    assert best.parameters["lam"] == pytest.approx(2.5, abs=1e-9)
    assert best.solution.resolved


def test_every_alias_is_found():
    wave = fx.BVP(
        lambda x, u, k: u.diff(2) + k**2 * u,
        *(lambda u, k: [u(0), u.diff()(0) - k], (0, 1)),
        parameters={"k": 1.0},
    )
    fits = fx.fit(wave, lambda u: u(X[1::2]) - np.sin(7 * X[1::2]), ["k"], within={"k": (0, 45)})
    assert sorted(fit.parameters["k"] for fit in fits[:2]) == pytest.approx([7, 7 + 10 * np.pi])
    assert fits[2].cost > 0.1


def test_the_position_of_a_jump():
    step = fx.BVP(
        lambda x, u, a: u.diff() + np.where(x < a, 0, u),
        *(lambda u: [u(0) - 1], (0, 1)),
        parameters={"a": 0.55},
    )
    data = np.exp(np.minimum(0.33 - X, 0))
    assert fx.fit(step, lambda u: u(X) - data, ["a"], max_solutions=1)[0].parameters == {
        "a": pytest.approx(0.33)
    }


def test_parameters_that_the_data_cannot_separate():
    decay = fx.BVP(
        lambda x, u, a, b: u.diff() + a * b * u,
        *(lambda u, c: [u(0) - c], (0, 1)),
        parameters={"a": 1.0, "b": 1.0, "c": 1.0},
    )
    data = 3 * np.exp(-2 * X) + 1e-3 * np.sin(40 * X)
    fits = fx.fit(decay, lambda u: u(X) - data, ["a", "b", "c"], max_solutions=1)
    assert "cannot separate a and b" in fits.message
    assert fits[0].stderr["a"] == np.inf
    assert 0 < fits[0].stderr["c"] < 0.01


def test_a_cost_that_falls_to_the_end_of_a_range_is_reported():
    fits = fx.fit(FIN, lambda T: T(X) - fin(X, 3, 1), ["m"], within={"m": (0.5, 2)})
    assert not fits
    assert "cost falls to" in fits.message
    assert "at m = 2" in fits.message


def test_a_time_limit():
    assert fx.fit(FIN, lambda T: T(X), ["m"], time_limit=1e-9).stop_reason == "time_limit"


@pytest.mark.parametrize(
    ("residual", "names", "error", "words"),
    [
        (lambda T: T(X) * np.nan, ["m"], ValueError, "not finite"),
        (lambda T: T(X[T(X) > 0.5]) - 0.6 * X[0], ["m"], ValueError, "changed length"),
        (lambda T: None, ["m"], TypeError, "must return numbers"),
        (X, ["m"], TypeError, "function of a solution"),
        (lambda T: T(X), ["m", "m"], ValueError, "once"),
        (lambda T: T(X), ["k"], ValueError, "no parameter 'k'"),
    ],
)
def test_bad_arguments_are_named(residual, names, error, words):
    with pytest.raises(error, match=words):
        fx.fit(FIN, residual, names)


def test_habits_from_other_libraries_are_pointed_out():
    data = fin(X, 2, 0.5)
    with pytest.warns(UserWarning, match="square matrix"):
        fx.fit(FIN, lambda T: T(X) - data[:, None], ["m"], max_solutions=1)
    fits = fx.fit(FIN, lambda T: T(0.5) - data[4], ["m", "h"], max_solutions=1)
    assert "1 residual(s) cannot fix 2 parameters" in fits.message


def test_each_sheet_at_the_start_is_tried_before_any_is_searched():
    """The narrow catenoid is a cosh(x / a), with a cosh(h / a) = 1."""
    catenoid = fx.BVP(
        lambda x, y: y * y.diff(2) - 1 - y.diff() ** 2,
        *(lambda y, h: [y(-h) - 1, y(h) - 1], lambda h: (-h, h)),
        parameters={"h": 0.5},
    )
    x, a = X / 5, 0.25
    fits = fx.fit(catenoid, lambda y: y(x) - a * np.cosh(x / a), "h", max_solutions=1)
    assert fits[0].parameters["h"] == pytest.approx(a * np.arccosh(1 / a))
