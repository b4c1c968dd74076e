"""Modes in far wells, beside a continuous spectrum, and at singular ends."""

import numpy as np
import pytest
from numpy import cosh, exp, inf, tanh
from scipy import special

import fextend as fx

LINE = (-inf, inf)


def problem(equation, bc, domain=(0, 1), **options):
    return fx.BVP(equation, bc, domain, free_parameters={"s": 1.0}, **options)


def decays(u):
    return [u(-inf), u(inf)]


@pytest.mark.parametrize(
    ("potential", "levels"),
    [
        (lambda x: np.minimum(x**2, 4 * (x - 200) ** 2 - 0.5), [1, 1.5, 3, 5]),
        # By finite differences.
        (lambda x: 0.01 * x**2 - 17 * exp(-((x - 40) ** 2) / 50), [-0.903732, 0.1, 0.195284, 0.3]),
    ],
)
def test_every_well_counts(potential, levels):
    wells = problem(lambda x, u, s: u.diff(2) + (s - potential(x)) * u, decays, LINE)
    assert fx.eigs(wells, k=4).eigenvalues == pytest.approx(levels, abs=1e-6)


def test_a_shear_layers_mode_is_found_beside_its_continuous_spectrum():
    """Rayleigh's equation at the fastest wave, whose growth rate is 0.1897 by shooting."""
    a = 0.4446
    layer = problem(
        lambda z, w, s: (tanh(z) - s) * (w.diff(2) - a**2 * w) + 2 * tanh(z) / cosh(z) ** 2 * w,
        lambda w: [w(-15), w(15)],
        (-15, 15),
    )
    assert a * fx.eigs(layer, k=1, which="LI").eigenvalues == pytest.approx([0.1897j], abs=1e-4)


def ringing(x, u, s):
    """A black hole's, in a compact coordinate. The value is from a Chebyshev matrix."""
    slope = x * (2 - 3 * x) + s * (1 - 2 * x**2)
    return (
        x**2 * (1 - x) * u.diff(2) + slope * u.diff() - (6 + (2 * s - 3) * x + s**2 * (1 + x)) * u
    )


@pytest.mark.parametrize(
    ("statement", "sigma", "exact"),
    [
        (
            problem(lambda x, u, s: ((1 - x**2) * u.diff()).diff() + s * u, lambda u: [], (-1, 1)),
            None,
            [0, 2, 6, 12],
        ),
        (
            problem(lambda r, u, s: u.diff(2) + u.diff() / r + s * u, lambda u: [u(1)]),
            None,
            special.jn_zeros(0, 4) ** 2,
        ),
        (problem(ringing, lambda u: []), 1.5j, [-0.3558492628 + 1.4946867377j]),
    ],
)
def test_smoothness_stands_for_the_conditions_at_a_singular_end(statement, sigma, exact):
    modes = fx.eigs(statement, k=len(exact), sigma=sigma)
    assert modes.eigenvalues == pytest.approx(exact, rel=1e-9, abs=1e-9)


def string(x, u, s):
    return u.diff(2) + s * u


def test_a_regular_end_still_needs_its_condition():
    with pytest.raises(ValueError, match="Too few conditions"):
        fx.eigs(problem(string, lambda u: [u(1)]))


def test_a_sigma_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="past the eigensolver's limit"):
        fx.eigs(problem(string, lambda u: [u(0), u(1)]), k=1, sigma=1e12)


def test_no_mode_is_claimed_past_a_time_limit():
    with pytest.warns(fx.AccuracyWarning, match="time limit"):
        assert not fx.eigs(problem(string, lambda u: [u(0), u(1)]), time_limit=1e-9)


def test_modes_make_a_frame():
    pytest.importorskip("pandas")
    modes = fx.eigs(problem(string, lambda u: [u(0), u(1)]), k=2)
    table = modes.to_frame()
    assert list(table["s"]) == list(modes.eigenvalues)
    assert list(table["s error"]) == list(modes.errors)
    assert modes[:0].to_frame().empty


def test_a_kernel_of_short_waves_has_the_first_mode():
    def kernel(x, y):
        return 1 + 8 * np.cos(60 * np.pi * x) * np.cos(60 * np.pi * y)

    modes = fx.eigs(problem(lambda x, u, s: u - s * u.integral(kernel=kernel), lambda u: []), k=1)
    assert modes.eigenvalues == pytest.approx([0.25])


def test_a_mode_is_found_within_another_unknowns_continuous_spectrum():
    pair = problem(
        lambda x, u, v, s: [u.diff(2) + s * u, v.diff(2) + (s - 5 + 6 / cosh(x) ** 2) * v],
        lambda u, v: decays(u) + decays(v),
        LINE,
    )
    assert fx.eigs(pair, k=1, sigma=1.2).eigenvalues == pytest.approx([1])


def test_the_nearest_modes_may_reach_far_beyond_the_first():
    oscillator = problem(lambda x, u, s: u.diff(2) + (s - x**2) * u, decays, LINE)
    assert fx.eigs(oscillator, k=2, sigma=200.2).eigenvalues == pytest.approx([201, 199])
