"""The gallery's problems against answers computed by other means."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import fextend as fx
from bvp_examples import (
    bang_bang,
    chandrasekhar,
    heated_wall,
    kerr_slab,
    layer,
    mathieu,
    microswitch,
    orr_sommerfeld,
)


def test_the_heated_wall_agrees_with_solve_bvp_on_a_long_domain():
    def slopes(eta, y):
        f, df, ddf, theta, dtheta = y
        return [df, ddf, 2 * df**2 - 3 * f * ddf - theta, dtheta, -3 * 0.72 * f * dtheta]

    eta = np.linspace(0, 20, 100)
    guess = np.outer([-1, 1, -1, 1, -1], np.exp(-eta))
    guess[0] += 1
    peer = integrate.solve_bvp(
        slopes, lambda a, b: [a[0], a[1], b[1], a[3] - 1, b[3]], eta, guess, tol=1e-7
    )
    (solution,) = fx.solve(heated_wall.heated_wall, max_solutions=1)
    assert peer.success
    assert solution(eta) == pytest.approx(peer.sol(eta)[[0, 3]], abs=1e-7)


def test_mathieu_has_scipys_lowest_characteristic_values():
    values = sorted(mode.parameters["a"] for mode in fx.solve(mathieu.mathieu))
    expected = special.mathieu_a(np.arange(6), mathieu.mathieu.parameters["q"])
    assert values[:6] == pytest.approx(expected, abs=1e-8)


def test_the_layer_is_its_closed_form():
    (u,) = fx.solve(layer.layer)
    x = np.linspace(-1, 1, 501) ** 5
    exact = np.cos(np.pi * x) + special.erf(x / np.sqrt(2 * layer.EPSILON))
    assert u(x) == pytest.approx(exact, abs=1e-9)


def test_the_microswitch_is_the_same_without_units():
    length, gap = microswitch.LENGTH, microswitch.GAP
    force = microswitch.epsilon_0 * microswitch.WIDTH * 35**2 / 2
    load = force * length**4 / (microswitch.STIFFNESS * gap**3)
    x = np.linspace(0, 1, 50)
    solutions = fx.solve(microswitch.microswitch, max_solutions=2)
    assert len(solutions) == 2
    for w in solutions:
        peer = integrate.solve_bvp(
            lambda x, y: [*y[1:], load / (1 - y[0]) ** 2],
            lambda a, b: [*a[:2], *b[:2]],
            x,
            [w.diff(k)(length * x) * length**k / gap for k in range(4)],
            tol=1e-6,
        )
        assert peer.success
        assert w(length * x) / gap == pytest.approx(peer.sol(x)[0], abs=1e-7)


def test_the_kerr_slab_has_the_states_that_shooting_from_its_far_side_finds():
    def excess_input(output):
        field, slope = integrate.solve_ivp(
            lambda x, y: [y[1], -(25 + 20 * abs(y[0]) ** 2) * y[0]],
            (1, 0),
            [output, 1j * output],
            method="DOP853",
            rtol=1e-10,
            atol=1e-12,
        ).y[:, -1]
        return abs(slope + 1j * field) / 2 - 1

    # The slab is lossless, so no more than the incident wave gets through.
    outputs = np.linspace(0, 1, 41)
    crossings = np.flatnonzero(np.diff(np.sign([excess_input(value) for value in outputs])))
    expected = [optimize.brentq(excess_input, *outputs[k : k + 2]) for k in crossings]
    assert len(expected) == 3
    found = sorted(abs(field(1)) for field in fx.solve(kerr_slab.kerr_slab))
    assert found == pytest.approx(expected, abs=1e-8)


def test_the_h_equation_has_both_moments_that_integrating_it_allows():
    albedo = chandrasekhar.h_equation.parameters["albedo"]
    solutions = fx.solve(chandrasekhar.h_equation, max_solutions=2, tol=1e-8)
    expected = 2 / albedo * (1 + np.array([-1, 1]) * np.sqrt(1 - albedo))
    assert sorted(h.integral() for h in solutions) == pytest.approx(expected, abs=1e-8)


def test_bang_bang_control_takes_the_least_time():
    (best,) = fx.solve(bang_bang.braking, bang_bang.GUESS, max_solutions=1)
    assert best.parameters["T"] == pytest.approx(1 + np.sqrt(6), abs=1e-12)


def test_orr_sommerfeld_has_orszags_leading_modes():
    modes = fx.eigs(orr_sommerfeld.channel, k=3, which="LI")
    orszag = [0.23752649 + 0.00373967j, 0.96463092 - 0.03516728j, 0.96464251 - 0.03518658j]
    assert modes.eigenvalues == pytest.approx(orszag, abs=1e-8)
