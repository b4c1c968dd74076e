"""Unknowns that span many decades, grow without bound or vanish, and far fields."""

import numpy as np
import pytest
from numpy import exp, inf, pi

import fextend as fx
from fextend import BVP

HALF_LINE = 0, inf


@pytest.mark.parametrize("rate", [30, 100, 400])
def test_steep_growth_keeps_its_digits_at_both_ends(rate):
    (u,) = fx.solve(BVP(lambda x, u: u.diff() - rate * u, lambda u: [u(0) - 1], (0, 1)))
    x = np.linspace(0, 1, 7)
    assert u(x) == pytest.approx(exp(rate * x), rel=1e-10)
    assert u.resolved
    assert abs(u(1) - exp(rate)) < 10 * u.error


def test_a_peak_that_is_held_in_its_tail():
    (u,) = fx.solve(BVP(lambda x, u: u.diff() + 2 * x * u, lambda u: [u(-6) - 1], (-6, 6)))
    assert u(0) == pytest.approx(exp(36), rel=1e-10)


def test_a_resonance_is_still_named():
    problem = BVP(lambda x, u: u.diff(2) + pi**2 * u - 1, lambda u: [u(0), u(1)], (0, 1))
    assert "resonance" in fx.solve(problem).message


def test_a_positive_guess_over_thirteen_decades_is_accepted():
    problem = BVP(lambda x, w: np.log(w).diff(2), lambda w: [w(0) - 1, w(1) - 1e-13], (0, 1))
    (w,) = fx.solve(problem, lambda x: 10 ** (-13 * x), max_solutions=1)
    assert w(0.9) == pytest.approx(10**-11.7, rel=1e-9)


def test_unknowns_that_vanish_but_for_the_rounding_of_large_terms():
    """A junction at equilibrium: np = 1, so both quasi-Fermi potentials are zero."""
    doping = 1e5

    def equations(x, psi, a, b):
        n, p = exp(psi - a), exp(b - psi)
        loss = (n * p - 1) / (n + p + 2)
        charge = p - n + np.where(x < 0, -doping, doping)
        return [psi.diff(2) + charge, (n * a.diff()).diff() + loss, (p * b.diff()).diff() - loss]

    drop = np.arcsinh(doping / 2)
    problem = BVP(
        equations,
        lambda psi, a, b: [psi(-1) + drop, psi(1) - drop, a(-1), a(1), b(-1), b(1)],
        (-1, 1),
    )
    (s,) = fx.solve(problem, max_solutions=1)
    assert s(0.0) == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("slow", [1e-3, 1e-6])
def test_decay_rates_far_apart(slow):
    problem = BVP(
        lambda x, u, v: [u.diff(2) - u + (1 - slow**2) * v, v.diff(2) - slow**2 * v],
        lambda u, v: [u(0) - 2, v(0) - 1, u(inf), v(inf)],
        HALF_LINE,
    )
    (s,) = fx.solve(problem)
    x = np.array([3, 1 / slow])
    assert s["u"](x) == pytest.approx(exp(-x) + exp(-slow * x), abs=1e-11)


def test_decay_like_an_inverse_square_root():
    problem = BVP(
        lambda x, u: u.diff(2) + 1.5 / x * u.diff(), lambda u: [u(1) - 1, u(inf)], (1, inf)
    )
    (u,) = fx.solve(problem)
    assert abs(u(4) - 0.5) < u.error < 1e-9


@pytest.mark.parametrize("power", [1.5, 2, 3])
def test_an_integral_condition_includes_a_slow_tail(power):
    problem = BVP(
        lambda x, u: u.diff() + power * u / (1 + x), lambda u: [u.integral() - 1], HALF_LINE
    )
    (u,) = fx.solve(problem)
    assert abs(u(0) - (power - 1)) < u.error < 1e-9


def test_the_integral_of_a_solution_includes_a_slow_tail():
    problem = BVP(lambda x, u: u.diff(2) - 6 * u**2, lambda u: [u(0) - 1, u(inf)], HALF_LINE)
    (u,) = fx.solve(problem, lambda x: exp(-x), max_solutions=1)
    assert u.integral() == pytest.approx(1, abs=1e-10)


def test_stokes_flow_past_a_sphere_grows_like_a_square():
    problem = BVP(
        lambda r, f: f.diff(4) - 4 / r**2 * f.diff(2) + 8 / r**3 * f.diff() - 8 / r**4 * f,
        lambda f: [f(1), f.diff()(1), f.diff(2)(inf) - 1, f.diff(3)(inf)],
        (1, inf),
    )
    (f,) = fx.solve(problem)
    assert abs(f(2) - 0.625) < f.error < 1e-7


@pytest.mark.parametrize(
    "equation",
    [
        lambda x, u: u.diff(2),
        lambda x, u: u.diff(2) + u.diff() / x,
        lambda x, u: u.diff(2) + u,
    ],
)
def test_a_condition_at_infinity_that_nothing_meets(equation):
    assert not fx.solve(BVP(equation, lambda u: [u(1) - 1, u(inf)], (1, inf)))


@pytest.mark.parametrize("offset", [0, 0.002])
def test_a_wide_and_weakly_held_solution_is_reached_from_a_guess(offset):
    """The shrinking sheet: f = 5 − (1 − exp(−bx))/b with b² − 5b + 1 = 0."""
    b = (5 - 21**0.5) / 2
    problem = BVP(
        lambda x, f: f.diff(3) + f * f.diff(2) - f.diff() ** 2,
        lambda f: [f(0) - 5, f.diff()(0) + 1, f.diff()(inf)],
        HALF_LINE,
    )
    rate = b + offset
    (f,) = fx.solve(problem, lambda x: 5 - (1 - exp(-rate * x)) / rate, max_solutions=1, tol=1e-7)
    assert abs(f(inf) - b) < f.error < 1e-6


def test_a_wave_that_decays_slowly():
    rate = 1 + 0.02j
    problem = BVP(
        lambda x, u: u.diff(2) + rate**2 * u, lambda u: [u(0) - 1, u(inf)], HALF_LINE, dtype=complex
    )
    (u,) = fx.solve(problem, tol=1e-6)
    assert u(50) == pytest.approx(exp(50j * rate), abs=1e-6)


def test_a_bubble_whose_wall_is_a_hundredth_of_its_radius():
    tilt = 0.01
    inside, _, outside = np.sort(np.roots([1, 0, -1, tilt]).real)
    problem = BVP(
        lambda r, y: y.diff(2) + 2 * y.diff() / r - (y**3 - y + tilt),
        lambda y: [y.diff()(0), y(inf) - outside],
        HALF_LINE,
    )
    (y,) = fx.solve(problem, lambda r: np.tanh((r - 94) / 2**0.5), max_solutions=1)
    assert y(0) == pytest.approx(inside, abs=1e-10)
    assert y(94) < 0 < y(94.5)  # Coleman's thin-wall radius is 2√2 / (3·tilt) = 94.3.


def test_a_turning_point_that_is_exponentially_ill_conditioned():
    """By symmetry the plateau lies halfway between the end values."""
    problem = BVP(
        lambda x, u: 0.01 * u.diff(2) - x * u.diff(), lambda u: [u(-1) - 1, u(1) - 3], (-1, 1)
    )
    (u,) = fx.solve(problem)
    assert u.isolated
    assert abs(u(0) - 2) < u.error < 1e-9


@pytest.mark.parametrize("biot", [1e-7, 1e-14])
def test_a_nearly_insulated_body_is_no_resonance(biot):
    problem = BVP(
        lambda x, u: u.diff(2) + 1, lambda u: [u.diff()(0), u.diff()(1) + biot * u(1)], (0, 1)
    )
    (u,) = fx.solve(problem)
    assert u.resolved
    assert [u(1), u.diff()(0.5)] == pytest.approx([1 / biot, -0.5], rel=1e-10)


def test_an_offset_costs_no_more_digits_than_it_must():
    problem = BVP(
        lambda x, T: T.diff(2) + 3 * exp(T - 1e6), lambda T: [T(0) - 1e6, T(1) - 1e6], (0, 1)
    )
    heights = [T(0.5) - 1e6 for T in fx.solve(problem)]
    assert heights == pytest.approx([0.640146696, 1.975266971], abs=1e-7)


def test_a_guess_with_a_zero_of_high_order():
    problem = BVP(lambda x, u: u.diff(2) - u, lambda u: [u(0), u(1) - 1], (0, 1))
    (u,) = fx.solve(problem, lambda x: x**20)
    assert u(0.5) == pytest.approx(np.sinh(0.5) / np.sinh(1))
