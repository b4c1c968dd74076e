"""Features of any width are found from how the coefficients are built."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline, PchipInterpolator, interp1d, make_interp_spline

import fextend as fx
from fextend._statement.model import Model

CENTRE, ROOT_PI = 0.3003, math.sqrt(math.pi)


def masked(z):
    values = np.zeros_like(z)
    values[np.abs(z) < 1] = 0.5
    return values


# Even functions whose integral is 1.
SHAPES = {
    "gaussian": lambda z: np.exp(-(z**2)) / ROOT_PI,
    "flat top": lambda z: np.exp(-(z**8)) / (2 * math.gamma(9 / 8)),
    "sech": lambda z: 0.5 / np.cosh(z) ** 2,
    "cusp": lambda z: 0.5 * np.exp(-abs(z)),
    "rational": lambda z: 8 / (3 * np.pi) / (1 + z * z) ** 3,
    "power": lambda z: 0.75 * (1 + z * z) ** -2.5,
    "base 2": lambda z: 2.0 ** (-z * z) * math.sqrt(math.log(2)) / ROOT_PI,
    "two steps": lambda z: (special.erf(z + 1) - special.erf(z - 1)) / 4,
    "ndtr": lambda z: special.ndtr(z) * special.ndtr(-z) * ROOT_PI,
    "gammaincc": lambda z: special.gammaincc(1, z * z) / ROOT_PI,
    "voigt": lambda z: special.voigt_profile(z, 1, 0),
    "where": lambda z: np.where(abs(z) < 1, 0.5, 0),
    "product": lambda z: 0.5 * ((z - 1) * (z + 1) < 0),
    "heaviside": lambda z: (np.heaviside(z + 1, 0) - np.heaviside(z - 1, 0)) / 2,
    "mask": masked,
    "clip": lambda z: 0.75 * np.clip(1 - z * z, 0, None),
    "table": lambda z: np.interp(z, [-1, 0, 1], [0, 1, 0]),
    "interp1d": interp1d([-1, 0, 1], [0, 1, 0], bounds_error=False, fill_value=0),
}


def loaded(load, domain=(0, 1)):
    return fx.BVP(lambda x, u: u.diff(2) + load(x), lambda u: [u(end) for end in domain], domain)


@pytest.mark.parametrize("name", SHAPES)
def test_a_thin_source_acts_as_a_point_load(name):
    width = 1e-9
    problem = loaded(lambda x: SHAPES[name]((x - CENTRE) / width) / width)
    (u,) = fx.solve(problem, tol=1e-7)
    assert u.resolved
    assert u(0.8) == pytest.approx(0.2 * CENTRE, abs=1e-8)
    assert not Model(problem).remarks


@pytest.mark.parametrize("name", ["gaussian", "rational", "where", "voigt"])
def test_a_thin_source_far_out_on_the_whole_line(name):
    problem = fx.BVP(
        lambda x, u: u.diff(2) - u + 1e6 * SHAPES[name]((x - 37.3) * 1e6),
        lambda u: [u(-np.inf), u(np.inf)],
        (-np.inf, np.inf),
    )
    (u,) = fx.solve(problem, tol=1e-8)
    assert u(38.3) == pytest.approx(np.exp(-1) / 2, abs=1e-8)


# Each is u times a function of z whose integral is 1, whatever u may be.
SINKS = {
    "quotient": lambda z, u: u / np.cosh(z) ** 2 / 2,
    "polynomial": lambda z, u: 8 / (3 * np.pi) * u / (1 + z * z) ** 3,
    "shifted": lambda z, u: u * np.exp(-((z - u) ** 2)) / ROOT_PI,
    "switch": lambda z, u: np.maximum(u - u * abs(z), 0),
}


@pytest.mark.parametrize("name", SINKS)
def test_a_thin_feature_that_is_formed_with_the_unknown(name):
    problem = fx.BVP(
        lambda x, u: u.diff(2) - 1e7 * SINKS[name](1e7 * (x - CENTRE), u),
        lambda u: [u(0) - 1, u(1) - 1],
        (0, 1),
    )
    (u,) = fx.solve(problem, 1, max_solutions=1, tol=1e-7)
    assert u(CENTRE) == pytest.approx(1 / (1 + CENTRE * (1 - CENTRE)), abs=1e-6)


def test_a_feature_that_is_moved_from_outside_is_found_again():
    centre = [0.3]
    problem = loaded(lambda x: 1e6 * SHAPES["gaussian"](1e6 * (x - centre[0])))
    for centre[0] in (0.3, 0.6):
        assert fx.solve(problem)[0](0.8) == pytest.approx(0.2 * centre[0], abs=1e-9)


def test_each_spike_of_a_periodic_source_is_found():
    def spikes(x):
        return np.exp(-((np.cos(3 * np.pi * x) / 1e-6) ** 2)) * 3e6 * ROOT_PI

    (u,) = fx.solve(loaded(spikes), tol=1e-8)
    assert u(0.9) == pytest.approx(0.15, abs=1e-8)


def test_a_thin_film_resists():
    problem = fx.BVP(
        lambda x, u: (np.where(abs(x - CENTRE) < 5e-8, 1e-7, 1) * u.diff()).diff(),
        lambda u: [u(0), u(1) - 1],
        (0, 1),
    )
    assert fx.solve(problem)[0](0.5) == pytest.approx((1.5 - 1e-7) / (2 - 1e-7), abs=1e-8)


def test_a_thin_weight_in_a_condition_is_seen():
    problem = fx.BVP(
        lambda x, u: u.diff(),
        lambda u: (SHAPES["gaussian"]((u.x - CENTRE) * 1e6) * u).integral() - 1e-6,
        (0, 1),
    )
    assert fx.solve(problem, tol=1e-8)[0](0.5) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("kind", [CubicSpline, PchipInterpolator, make_interp_spline])
def test_a_spline_publishes_its_knots(kind):
    knots = np.array([0, 0.1, 0.2, 0.3, 0.3 + 1e-6, 0.3 + 2e-6, 0.5, 0.7, 0.9, 1])
    spline = kind(knots, np.arange(10) == 4)
    model = Model(loaded(lambda x: 2 * spline(x) + 1))
    assert set(knots[2:-2]) <= set(model.breakpoints)
    assert not model.remarks


@pytest.mark.parametrize(
    "load", [np.vectorize(math.exp), stats.norm(0.3, 0.2).pdf, lambda x: np.asarray(x) ** 2]
)
def test_a_black_box_is_said_to_be_sampled(load):
    (remark,) = Model(loaded(load)).remarks
    assert "only sampled, at points 0.00098 apart" in remark
    (remark,) = Model(loaded(lambda x: load(np.exp(-x)), (0, np.inf))).remarks
    assert "6% of their distance from 0" in remark


def test_a_long_table_in_a_condition_is_a_black_box():
    knots = np.linspace(0, 1, 30)

    def bc(u):
        return (np.interp(u.x, knots, knots**2) * u).integral() - 1

    assert Model(fx.BVP(lambda x, u: u.diff(), bc, (0, 1))).remarks


def gaussian_sensor(x, width):
    return np.exp(-(((x - 0.3) / width) ** 2)) / (width * np.sqrt(np.pi))


def hat_sensor(x, width):
    return np.interp(x, [0, 0.3 - width, 0.3, 0.3 + width, 1], [0, 0, 1 / width, 0, 0])


@pytest.mark.parametrize("width", [3e-2, 1e-4])
@pytest.mark.parametrize("sensor", [gaussian_sensor, hat_sensor])
@pytest.mark.parametrize(
    "total", [lambda f: f.integral(), lambda f: f.antiderivative()(1)], ids=["definite", "Volterra"]
)
def test_an_integrand_is_resolved_where_the_solution_is_plain(total, sensor, width):
    problem = fx.BVP(
        lambda x, u: u.diff() - 1, lambda u: total(sensor(u.x, width) * u) - 0.3, (0, 1)
    )
    (u,) = fx.solve(problem)
    assert u.resolved
    assert u(0.5) == pytest.approx(0.5, abs=1e-11)


def test_a_kernel_is_said_to_be_sampled_and_a_breakpoint_shows_its_peak():
    def equation(x, u):
        return u - 1 - u.integral(kernel=lambda x, y: x * gaussian_sensor(y, 1e-6)) / 2

    found = fx.solve(fx.BVP(equation, lambda u: [], (0, 1), breakpoints=[0.3]))
    assert "A kernel is only sampled" in found.message
    assert found[0](0.5) == pytest.approx(1 + 0.25 / 0.85, abs=1e-10)


def test_the_message_of_a_result_names_a_black_box():
    assert "only sampled" in fx.solve(loaded(stats.norm.pdf)).message


def test_steps_are_followed_unless_they_are_too_many():
    assert Model(loaded(lambda x: x // 0.25)).breakpoints == pytest.approx([0.25, 0.5, 0.75])
    assert Model(loaded(lambda x: np.round(1e6 * x) == 7)).remarks


def test_a_jump_in_a_black_box_is_still_located():
    model = Model(loaded(np.vectorize(lambda x: 1.0 if x < CENTRE else 2.0)))
    assert model.breakpoints == pytest.approx([CENTRE], abs=1e-15)


@pytest.mark.parametrize(
    "load",
    [lambda x: x * (1 - x), lambda x: np.sin(9 * x) * np.exp(x), np.sqrt, lambda x: x**-12],
)
def test_a_plain_coefficient_needs_no_edges(load):
    model = Model(loaded(load))
    assert not model.breakpoints
    assert not model.remarks


def test_a_bump_far_out_between_the_samples_of_an_infinite_domain_is_felt():
    def equation(x, u):
        return u.diff(2) - u + (np.exp(-(x**2)) + np.exp(-((x - 200) ** 2)))

    (u,) = fx.solve(fx.BVP(equation, lambda u: [u(-np.inf), u(np.inf)], (-np.inf, np.inf)))
    assert u([0, 200]) == pytest.approx([np.sqrt(np.pi) / 2 * special.erfcx(0.5)] * 2)
