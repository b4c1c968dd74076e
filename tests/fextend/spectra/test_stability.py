"""The stability of solutions, against spectra in closed form."""

import numpy as np
import pytest
from numpy import exp, inf, pi, tanh

import fextend as fx


def pinned(u):
    return [u(0), u(1)]


def hinged(u):
    return [*pinned(u), *pinned(u.diff(2))]


def about(problem, guess=0.0, k=3):
    (solution,) = fx.solve(problem, guess, max_solutions=1)
    spectrum = fx.stability(problem, solution, k)
    assert spectrum.unstable == solution.unstable
    return spectrum


REACTOR = fx.BVP(
    lambda x, u, lam: u.diff(2) + lam * exp(u) - u.dt(), pinned, (0, 1), parameters={"lam": 3.0}
)


@pytest.fixture(scope="module")
def states():
    return fx.solve(REACTOR)


def test_each_solution_knows_how_many_modes_grow(states):
    assert [u.unstable for u in states] == [0, 1]
    assert "unstable" in repr(states).splitlines()[0]
    assert [line.get_linestyle() for line in states.plot().lines] == ["-", "--"]
    rates = [fx.stability(REACTOR, u).eigenvalues[0] for u in states]
    assert rates == pytest.approx([-4.637903421753373, 7.013446874728192], rel=1e-11)


def test_a_solution_brings_its_own_parameters(states):
    spectrum = fx.stability(REACTOR.with_parameters(lam=1.0), states[1])
    assert spectrum.eigenvalues[0] == pytest.approx(7.013446874728192)


def test_modes_that_are_not_listed_are_counted():
    spectrum = about(fx.BVP(lambda x, u: 1e-4 * u.diff(2) + u - u**3 - u.dt(), pinned, (0, 1)))
    assert (len(spectrum.modes), spectrum.unstable, spectrum.stable) == (3, 31, False)


def test_a_kink_has_a_neutral_shift_and_one_internal_mode():
    kink = fx.BVP(
        lambda x, u: u.diff(2) + 2 * (u - u**3) - u.dt(),
        lambda u: [u(-inf) + 1, u(inf) - 1, u(0)],
        (-inf, inf),
    )
    spectrum = about(kink, tanh)
    assert spectrum.eigenvalues == pytest.approx([0, -3], abs=1e-10)
    assert (spectrum.stable, spectrum.neutral) == (True, 1)
    assert spectrum.modes[0](1.0) == pytest.approx(0.75**0.5 / np.cosh(1) ** 2)
    assert "begins at sigma = -4." in spectrum.message


def test_a_front_is_examined_at_its_own_speed():
    front = fx.BVP(
        lambda x, u, c: u.diff(2) + c * u.diff() + u * (1 - u) * (u - 0.25) - u.dt(),
        lambda u: [u(-inf) - 1, u(inf), u(0) - 0.5],
        (-inf, inf),
        free_parameters={"c": 0.0},
    )
    spectrum = about(front, lambda x: (1 - tanh(x / 3)) / 2, k=1)
    assert (spectrum.unstable, spectrum.neutral) == (0, 1)


@pytest.mark.parametrize(("load", "unstable"), [(20.0, 0), (20.1, 2)])
def test_becks_column_flutters_past_a_load_of_20_05(load, unstable):
    column = fx.BVP(
        lambda x, u: u.diff(4) + load * u.diff(2) + u.dt(2),
        lambda u: [u(0), u.diff()(0), u.diff(2)(1), u.diff(3)(1)],
        (0, 1),
    )
    spectrum = about(column)
    assert (spectrum.unstable, spectrum.neutral) == (unstable, 3 - unstable)


def test_short_waves_that_grow_are_seen_behind_neutral_ones():
    rail = fx.BVP(lambda x, u: u.diff(4) + 2e4 * u.diff(2) + 0.95e8 * u + u.dt(2), hinged, (0, 1))
    (rest,) = fx.solve(rail)
    assert rest.unstable == np.count_nonzero(((pi * np.arange(99)) ** 2 - 1e4) ** 2 < 0.05e8)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (fx.BVP(lambda x, u: u.diff(2) + u.dt(), pinned, (0, 1)), "infinitely many"),
        (
            fx.BVP(lambda x, u: u.diff(4) - 0.1 * u.dt() + u.dt(2), hinged, (0, 1)),
            "More modes may grow",
        ),
        (
            fx.BVP(
                lambda x, u, w: [u.diff(2) - w - u.dt(), u + (x - 0.7) * w - w.dt()],
                lambda u, w: pinned(u),
                (0, 1),
            ),
            "infinitely many",
        ),
        (
            fx.BVP(
                lambda x, u: u.diff(2) + u * (1 - u) - u.dt(),
                lambda u: [u.diff()(0), u(inf)],
                (0, inf),
            ),
            "continuous spectrum",
        ),
    ],
)
def test_growth_that_cannot_be_counted_is_still_unstable(problem, words):
    solutions = fx.solve(problem, (0.0,) * len(problem.unknowns), max_solutions=1)
    assert solutions[0].unstable
    assert words in solutions.message


def test_waves_that_gain_in_one_place_may_lose_more_in_another():
    ring = fx.BVP(lambda x, u: u.dt() + u.diff() + (4 * x - 1) * u, lambda u: [u(0) - u(1)], (0, 1))
    spectrum = about(ring)
    assert spectrum.eigenvalues == pytest.approx(-1 + 2j * pi * np.array([0, 1, -1]))
    assert spectrum.stable


def test_a_constraint_changes_nothing():
    split = fx.BVP(
        lambda x, u, v: [u.diff(2) + 3 * v - u.dt(), v - exp(u)], lambda u, v: pinned(u), (0, 1)
    )
    assert about(split, (0.5, 1.5)).eigenvalues[0] == pytest.approx(-4.637903421753373)


def test_a_time_derivative_may_be_in_a_condition_alone():
    film = fx.BVP(
        lambda x, u: u.diff(2), lambda u: [u(0), u.diff()(1) - 3 * u(1) + u.dt()(1)], (0, 1)
    )
    assert about(film).eigenvalues == pytest.approx([2])


def test_a_complex_unknown_has_conjugate_rates():
    wave = fx.BVP(
        lambda x, u: (1 + 1j) * u.diff(2) + (15 - abs(u) ** 2) * u - u.dt(),
        pinned,
        (0, 1),
        dtype=complex,
    )
    assert about(wave, k=2).eigenvalues == pytest.approx(15 - pi**2 * np.array([1 - 1j, 1 + 1j]))


@pytest.mark.parametrize("term", [abs, np.sign, np.sqrt])
def test_a_solution_that_rests_on_a_kink_has_no_growth_rates(term):
    problem = fx.BVP(lambda x, u: u.diff(2) + 20 * term(u) - u.dt(), pinned, (0, 1))
    solutions = fx.solve(problem, 0.0, max_solutions=1)
    assert (solutions[0](0.5), solutions[0].unstable) == (0, None)
    assert "no derivative" in solutions.message
    with pytest.raises(ValueError, match="no derivative"):
        fx.stability(problem, solutions[0])


def test_a_step_under_a_kernel_is_not_passed_over():
    field = fx.BVP(
        lambda x, u: x - 0.5 - u + 0.3 * np.heaviside(u, 0).integral(kernel=np.maximum) - u.dt(),
        lambda u: [],
        (0, 1),
    )
    solutions = fx.solve(field, lambda x: x - 0.3, max_solutions=1)
    assert solutions[0].unstable is None
    assert "Smooth the step" in solutions.message


def test_a_solution_may_pass_through_a_kink():
    problem = fx.BVP(lambda x, u: u.diff(2) + abs(u) - u.dt(), lambda u: [u(0), u(4) + 2], (0, 4))
    assert about(problem, lambda x: np.sin(x) - x**2 / 12).unstable == 1


def test_what_does_not_belong_together_is_refused(states):
    steady = fx.BVP(lambda x, u: u.diff(2) + 3 * exp(u), pinned, (0, 1))
    other = fx.BVP(lambda x, u: u.diff(2) + 2 * exp(u) - u.dt(), pinned, (0, 1))
    with pytest.raises(ValueError, match=r"no time derivative.*u\.dt\(\)"):
        fx.stability(steady, states[0])
    with pytest.raises(ValueError, match="does not solve"):
        fx.stability(other, states[0])
    with pytest.raises(TypeError, match="one Solution"):
        fx.stability(REACTOR, states)


def test_stability_prints_plots_and_is_saved(states, tmp_path):
    spectrum = fx.stability(REACTOR, states[1], k=3)
    fx.save(tmp_path / "rates.npz", spectrum)
    loaded = fx.load(tmp_path / "rates.npz")
    assert repr(loaded) == repr(spectrum)
    assert "1 growing mode" in loaded._repr_html_()
    marks = {line.get_label(): len(line.get_xdata()) for line in loaded.plot().lines[1:]}
    assert marks == {"growing": 1, "decaying": 2}


def melting(enthalpy):
    """The steady state is u = x."""
    return fx.BVP(lambda x, u: u.diff(2) - enthalpy(x, u).dt(), lambda u: [u(0), u(1) - 1], (0, 1))


def test_latent_heat_is_refused_and_not_left_out():
    problem = melting(lambda x, u: u + np.where(u > 0.3, 2, 0))
    (solution,) = found = fx.solve(problem)
    assert solution.unstable is None
    assert "latent heat" in found.message
    with pytest.raises(ValueError, match="latent heat"):
        fx.stability(problem, solution)


def test_a_step_under_dt_may_be_uncrossed_or_have_no_height():
    def leading(enthalpy):
        problem = melting(enthalpy)
        return fx.stability(problem, fx.solve(problem)[0], k=1).eigenvalues

    assert leading(lambda x, u: u + np.where(u > 3, 2, 0)) == pytest.approx([-(pi**2)])
    in_x = leading(lambda x, u: u * np.where(x > 0.3, 2, 1))
    assert leading(lambda x, u: np.where(u > 0.3, 2 * u - 0.3, u)) == pytest.approx(in_x)


def test_the_modes_of_complex_unknowns_name_both_parts_and_can_be_saved(tmp_path):
    """The imaginary part of the vector's second component decays most slowly."""

    def equation(x, u, v):
        return [u.diff(2) + np.array([0, 5j]) * u.imag - u.dt(), v.diff(2) - v.dt()]

    problem = fx.BVP(
        equation, lambda u, v: [*pinned(u), *pinned(v)], (0, 1), sizes={"u": 2}, dtype=complex
    )
    fx.save(tmp_path / "rates.npz", fx.stability(problem, fx.solve(problem)[0], k=1))
    (mode,) = fx.load(tmp_path / "rates.npz").modes
    assert mode.unknowns == ("u.real", "u.imag", "v.real", "v.imag")
    assert mode["u.imag"](0.5) == pytest.approx([0, 2**0.5], abs=1e-9)
    assert mode(0.5) == pytest.approx([0, 0, 0, 2**0.5, 0, 0], abs=1e-9)


@pytest.mark.parametrize(("wall", "unstable"), [(1.0, 0), (-40.0, 1)])
def test_a_loss_through_the_wall_binds_no_mode_but_a_gain_does(wall, unstable):
    rates = np.linspace(1, 3, 20)
    chain, feed = np.diag(-rates) + np.diag(rates[:-1], -1), np.eye(20)[0]
    if unstable:  # A gain needs every mode out to σ = 16,000, so the chain is kept short.
        chain, feed = chain[:2, :2], feed[:2]
    transfer = np.append(wall, np.ones(len(feed) - 1))
    reactor = fx.BVP(
        lambda z, c: c.diff(2) / 10 - c.diff() + chain @ c - c.dt(),
        lambda c: [transfer * c(0) - c.diff()(0) / 10 - feed, c.diff()(5)],
        (0, 5),
        sizes={"c": len(feed)},
    )
    solutions = fx.solve(reactor)
    assert solutions[0].unstable == unstable
    assert "More modes" not in solutions.message
