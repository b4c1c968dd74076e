"""Counts of growing modes that a mesh or rounding could hide, against closed forms."""

import numpy as np
import pytest
from numpy import cos, exp, inf, pi

import fextend as fx


def pinned(u):
    return [u(0), u(1)]


def flat(u):
    return pinned(u.diff())


def ring(u):
    return [u(0) - u(1), u.diff()(0) - u.diff()(1)]


def about_zero(equation, bc, k=1, **options):
    problem = fx.BVP(equation, bc, (0, 1))
    (rest,) = fx.solve(problem, 0, max_solutions=1)
    spectrum = fx.stability(problem, rest, k, **options)
    assert spectrum.unstable == rest.unstable
    return spectrum


def test_a_kernels_width_sets_the_mesh():
    w, waves = 0.01, 2 * pi * np.arange(-500, 501)

    def kernel(x, y):
        d = ((x - y + 0.5) % 1 - 0.5) / w
        return 3 * (exp(-(d**2) / 2) - exp(-(d**2) / 8) / 2) / (w * np.sqrt(2 * pi))

    spectrum = about_zero(
        lambda x, u: 1e-7 * u.diff(2) - u + np.tanh(u).integral(kernel=kernel) - u.dt(), ring
    )
    rates = 3 * (exp(-((w * waves) ** 2) / 2) - exp(-2 * (w * waves) ** 2)) - 1 - 1e-7 * waves**2
    assert spectrum.unstable == np.count_nonzero(rates > 0)
    assert spectrum.eigenvalues == pytest.approx([rates.max()])


@pytest.mark.parametrize(
    "feed",
    [
        lambda x, u: u.integral(kernel=lambda x, y: 20 * cos(60 * pi * x) * cos(60 * pi * y)),
        lambda x, u: 20 * cos(60 * pi * x) * (cos(60 * pi * x) * u).integral(),
        lambda x, u: 10 * cos(60 * pi * x) * u(0),
    ],
)
def test_a_nonlocal_term_may_feed_one_short_wave(feed):
    spectrum = about_zero(lambda x, u: 1e-4 * u.diff(2) - u - u**3 + feed(x, u) - u.dt(), flat)
    assert spectrum.unstable == 1
    assert spectrum.eigenvalues == pytest.approx([9 - 1e-4 * (60 * pi) ** 2])


def advected(c, gain):
    return lambda x, u: u.diff(2) + c * u.diff() + (c**2 / 4 + gain) * u - u**3 - u.dt()


@pytest.mark.parametrize(("c", "gain", "unstable"), [(100, 50, 2), (-200, -5, 0)])
def test_strong_advection_is_balanced(c, gain, unstable):
    spectrum = about_zero(advected(c, gain), pinned, k=2, tol=1e-8)
    assert spectrum.unstable == unstable
    assert spectrum.eigenvalues == pytest.approx(gain - (pi * np.array([1, 2])) ** 2)


@pytest.mark.parametrize(("bc", "unstable"), [(flat, 1), (ring, 3)])
def test_balancing_hides_no_mode_that_the_conditions_allow(bc, unstable):
    spectrum = about_zero(lambda x, u: u.diff(2) + 80 * u.diff() + 50 * u - u**3 - u.dt(), bc)
    assert (spectrum.unstable, *spectrum.eigenvalues) == (unstable, pytest.approx(50))


def test_the_bound_alone_shows_that_a_fast_flow_washes_everything_out():
    spectrum = about_zero(lambda x, u: 1e-4 * u.diff(2) - u.diff() + u - u**3 - u.dt(), pinned)
    assert spectrum.stable
    assert "too sensitive" in spectrum.message


def test_a_count_that_rounding_hides_is_not_given(tmp_path):
    with pytest.warns(fx.AccuracyWarning, match="cannot be told"):
        spectrum = about_zero(advected(1500, 50), pinned)
    fx.save(tmp_path / "rates.npz", spectrum)
    assert fx.load(tmp_path / "rates.npz").unstable is None
    assert not spectrum.stable


def test_sigma_chooses_the_list_and_leaves_the_count():
    spectrum = about_zero(advected(0, 50), pinned, k=2, sigma=-200)
    assert spectrum.eigenvalues == pytest.approx(50 - (pi * np.array([5, 4])) ** 2)
    assert (spectrum.unstable, spectrum.stable) == (2, False)
    assert f"{spectrum}{spectrum.modes}".encode("cp1252")


def test_a_time_limit_leaves_the_verdict_open():
    problem = fx.BVP(advected(0, 5), pinned, (0, 1))
    with pytest.warns(fx.AccuracyWarning, match="time limit"):
        spectrum = fx.stability(problem, fx.solve(problem, 0, max_solutions=1)[0], time_limit=1e-9)
    assert (spectrum.unstable, spectrum.stable, len(spectrum.modes)) == (None, False, 0)
    assert "time limit" in repr(spectrum)


def test_a_fast_decaying_mode_is_found_behind_a_continuous_spectrum():
    """The upper of the two flows over a shrinking sheet. The rate is from a Chebyshev matrix."""
    sheet = fx.BVP(
        lambda x, f: f.diff(3) + f * f.diff(2) - f.diff() ** 2 - f.diff().dt(),
        lambda f: [f(0) - 2.05, f.diff()(0) + 1, f.diff()(inf)],
        (0, inf),
    )
    (f,) = fx.solve(sheet, lambda x: 1.25 + exp(-1.25 * x) / 1.25, max_solutions=1)
    spectrum = fx.stability(sheet, f, k=1)
    assert spectrum.eigenvalues == pytest.approx([-0.276041], abs=1e-6)
    assert "begins at sigma = 0." in spectrum.message
    assert f"as far as sigma = {-(1.25**2) / 4:.4g}" in spectrum.message


def test_growth_rates_make_a_frame():
    pytest.importorskip("pandas")
    table = about_zero(advected(0, 12), pinned, k=2).to_frame(middle=lambda u: u(0.5))
    assert list(table["kind"]) == ["growing", "decaying"]
    assert list(table["σ"]) == pytest.approx([12 - pi**2, 12 - 4 * pi**2])
    assert list(table["middle"]) == pytest.approx([2**0.5, 0], abs=1e-9)


def test_a_neutral_mode_is_told_of_though_it_is_not_listed():
    spectrum = about_zero(lambda x, u: u.diff(2) - u**3 - u.dt(), flat, sigma=-40)
    assert spectrum.eigenvalues == pytest.approx([-4 * pi**2])
    assert spectrum.message.startswith("Neutrally stable")


def test_growth_at_a_cut_off_is_followed_to_where_it_ends():
    trap = fx.BVP(
        lambda x, u: u.diff(2) + (5 - x**2 / 16) * u - u**3 - u.dt(),
        lambda u: [u(-inf), u(inf)],
        (-inf, inf),
    )
    assert fx.solve(trap, 0, max_solutions=1)[0].unstable == 10
