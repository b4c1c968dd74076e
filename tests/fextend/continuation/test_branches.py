"""Diagrams against closed forms and published digits."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import fextend as fx

BRATU_FOLD = 3.5138307191251621
X = np.linspace(0, 1, 41)


def values(solutions):
    return [solution.parameters["p"] for solution in solutions]


def ends(diagram):
    return [tuple(branch.ends) for branch in diagram.branches]


def insulated(u):
    return [u.diff()(0), u.diff()(1)]


def bratu_profile(theta):
    return -2 * np.log(np.cosh((X - 0.5) * theta / 2) / np.cosh(theta / 4))


def test_bratu_is_one_branch_with_one_fold_whose_error_is_honest(bratu):
    assert ends(bratu) == [("range", "range")]
    assert bratu.stop_reason == "saturated"
    assert not bratu.branch_points
    (fold,) = bratu.folds
    assert fold.parameters["p"] == pytest.approx(BRATU_FOLD, abs=1e-12)
    theta = 4 * brentq(lambda t: t * np.tanh(t) - 1, 1, 2, xtol=1e-15)
    assert np.abs(fold(X) - bratu_profile(theta)).max() <= fold.error < 1e-10
    assert all(solution.resolved for solution in bratu.branches[0])
    assert np.all(np.diff([u(0.5) for u in bratu.branches[0]]) > 0)


@pytest.mark.parametrize("p", [0.1, 2, 3.51383])
def test_at_gives_both_of_bratus_solutions(bratu, p):
    def excess(theta):
        return theta - np.sqrt(2 * p) * np.cosh(theta / 4)

    solutions = bratu.at(p)
    assert values(solutions) == [p, p]
    for u, bracket in zip(solutions, [(0, 4.7987), (4.7987, 30)], strict=True):
        assert_allclose(u(X), bratu_profile(brentq(excess, *bracket, xtol=1e-15)), atol=1e-10)


def test_at_a_fold_there_is_one_solution_and_beyond_it_none(bratu):
    assert len(bratu.at(bratu.folds[0].parameters["p"])) == 1
    assert bratu.at(3.6).stop_reason == "none_found"


def test_the_elastica_has_three_branch_points_and_six_side_branches(elastica):
    assert_allclose(values(elastica.branch_points), (np.pi * np.arange(1, 4)) ** 2, rtol=1e-11)
    assert ends(elastica) == [("range", "range")] + 6 * [("branch_point", "range")]
    assert not elastica.folds
    assert all(np.abs(u(X)).max() <= u.error < 1e-10 for u in elastica.branch_points)
    counts = [len(elastica.at(p)) for p in (9, elastica.branches[1].values[0], 9.87, 50, 100)]
    assert counts == [1, 1, 3, 5, 7]


def test_carrier_goes_from_two_solutions_to_eight(carrier):
    assert_allclose(values(carrier.branch_points), [0.01377399, 0.05495801], atol=1e-8)
    assert_allclose(values(carrier.folds), [0.02033838], atol=1e-8)
    assert [len(carrier.at(a)) for a in (0.07, 0.05, 0.02, 0.01)] == [2, 4, 6, 8]
    assert all(np.abs(u(X) - u(1 - X)).max() <= 2 * u.error for u in carrier.branch_points)


def test_an_isola_is_one_closed_loop(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + (3 + p**2) * np.exp(u), (-2, 2))
    (loop,) = diagram.branches
    assert loop.closed
    assert loop[0] is loop[-1]
    assert_allclose(values(diagram.folds), np.array([-1, 1]) * np.sqrt(BRATU_FOLD - 3), atol=1e-11)
    assert len(diagram.at(loop.values[0])) == len(diagram.at(0)) == 2


def test_falkner_skan_folds_on_a_half_line(followed):
    diagram = followed(
        lambda x, f, p: f.diff(3) + f * f.diff(2) + p * (1 - f.diff() ** 2),
        (-0.2, -0.1),
        lambda f: [f(0), f.diff()(0), f.diff()(np.inf) - 1],
        (0, np.inf),
    )
    assert_allclose(values(diagram.folds), [-0.19884], atol=5e-6)
    shears = [f.diff(2)(0) for f in diagram.at(-0.1)]
    assert all(min(abs(s - known) for s in shears) < 1e-6 for known in (0.319270, -0.140546))


def test_branches_cross_at_a_transcritical_point(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * u - u**2, (5, 15))
    assert ends(diagram) == 2 * [("range", "range")]
    assert_allclose(values(diagram.branch_points), [np.pi**2], rtol=1e-11)


def test_prongs_that_join_two_branch_points_are_each_traced_once(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + (12 - p * p) * u - u**3, (-2, 2))
    assert ends(diagram) == [("range", "range")] + 2 * [("branch_point", "branch_point")]
    assert_allclose(np.abs(values(diagram.branch_points)), np.sqrt(12 - np.pi**2), rtol=1e-11)
    assert not diagram.folds


def test_a_double_branch_point_has_eight_arms_that_the_plot_keeps_apart(followed):
    diagram = followed(
        lambda x, u, v, p: [u.diff(2) + p * u - u**3, v.diff(2) + p * v - v**3],
        (9, 11),
        lambda u, v: [u(0), u(1), v(0), v(1)],
    )
    assert_allclose(values(diagram.branch_points), [np.pi**2], rtol=1e-11)
    assert ends(diagram)[1:] == 8 * [("branch_point", "range")]
    heights = sorted(line.get_ydata()[-1] for line in diagram.plot().lines[:9])
    assert np.diff(heights).min() > 0.01


def test_a_slightly_broken_pitchfork_is_two_branches_that_never_meet(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * u - u**3 + 1e-6, (5, 15))
    assert (len(diagram.branches), len(diagram.folds), len(diagram.branch_points)) == (2, 1, 0)
    assert all(len({np.sign(u(0.5)) for u in branch}) == 1 for branch in diagram.branches)


def test_close_branches_are_not_confused(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + (u - np.sin(p)) ** 2 - 1e-6, (1, 2), insulated)
    gaps = [[u(0.5) - np.sin(u.parameters["p"]) for u in branch] for branch in diagram.branches]
    assert len(gaps) == 2
    for gap, exact in zip(sorted(gaps), (-1e-3, 1e-3), strict=True):
        assert_allclose(gap, exact, atol=1e-9)


def test_two_folds_close_to_a_cusp_are_both_found(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p + 1e-3 * u - u**3, (-1, 1), insulated)
    assert_allclose(values(diagram.folds), np.array([-2, 2]) * (1e-3 / 3) ** 1.5, rtol=1e-8)


def test_every_buckling_load_is_found_however_short_its_wave(traced):
    diagram = traced(
        lambda x, u, p: u.diff(2) + p * np.sin(u), (6000, 9000), guess=0, follow="branch"
    )
    assert_allclose(values(diagram.branch_points), (np.pi * np.arange(25, 31)) ** 2, rtol=1e-11)


def test_each_bound_state_of_a_well_is_a_branch_point(traced):
    diagram = traced(
        lambda x, u, p: u.diff(2) + (p / np.cosh(x) ** 2 - 1) * u - u**3,
        (4, 13),
        lambda u: [u(-np.inf), u(np.inf)],
        (-np.inf, np.inf),
        guess=0,
        follow="branch",
    )
    assert_allclose(values(diagram.branch_points), [6, 12], rtol=1e-10)


def test_a_close_pair_of_branch_points_on_the_whole_line(traced):
    def equation(x, u, p):
        bump = 1 / (1 + 400 * (p - 0.25) ** 2) - 1 / 1.01
        return u.diff(2) + (2 / np.cosh(x) ** 2 - 1 + bump / 5) * u - u**3

    line = -np.inf, np.inf
    diagram = traced(
        equation, (0.1, 0.5), lambda u: [*map(u, line)], line, guess=0, follow="branch"
    )
    assert_allclose(values(diagram.branch_points), [0.245, 0.255], rtol=1e-9)


@pytest.mark.parametrize("offset", [0, 300])
def test_folds_a_thousandth_of_the_range_apart(traced, offset):
    k = 3 * (1e-3 / 2) ** (2 / 3)
    diagram = traced(
        lambda x, u, p: u.diff(2) + p - 0.25 + k * (u - offset) - (u - offset) ** 3,
        (-1, 1),
        lambda u: [u.diff()(0), u.diff()(1)],
        guess=offset + 1,
        follow="branch",
    )
    assert_allclose(values(diagram.folds), [0.249, 0.251], rtol=1e-9)


def test_a_brief_pair_of_folds_that_no_slope_shows(traced):
    diagram = traced(
        lambda x, u, p: u.diff(2) + p - u + 0.013 * np.tanh((u + 0.7) / 0.01),
        (-1, 1),
        lambda u: [u.diff()(0), u.diff()(1)],
        guess=1,
        follow="branch",
    )
    turn = np.arccosh(1.3**0.5)
    half = 0.013 * np.tanh(turn) - 0.01 * turn
    assert_allclose(values(diagram.folds), [-0.7 - half, -0.7 + half], rtol=1e-9)


def test_a_fold_of_a_constant_that_a_condition_fixes(traced):
    diagram = traced(
        lambda x, u: u.diff(),
        (-2.5, 2.5),
        lambda u, p: [u(0) ** 3 - 1.5 * u(0) - p],
        guess=2,
        follow="branch",
    )
    assert_allclose(values(diagram.folds), [-(0.5**0.5), 0.5**0.5], rtol=1e-11)


def test_a_narrow_bump_in_the_parameter_is_not_stepped_over(traced):
    def equation(x, u, p):
        return u.diff(2) + (np.pi**2 - 1 + np.e * np.exp(-(((p - 0.61) / 1e-3) ** 2))) * u - u**3

    diagram = traced(equation, (-1, 1), guess=0, follow="branch")
    assert_allclose(values(diagram.branch_points), [0.609, 0.611], rtol=1e-10)


def test_two_modes_that_turn_singular_close_together(traced):
    diagram = traced(
        lambda x, u, v, p: [
            u.diff(2) + (np.pi**2 + p + 0.49263) * u - u**3,
            v.diff(2) + (np.pi**2 - p - 0.49662) * v - v**3,
        ],
        (1, -1),
        lambda u, v: [u(0), u(1), v(0), v(1)],
        guess=[0, 0],
        follow="branch",
    )
    assert_allclose(values(diagram.branch_points), [-0.49662, -0.49263], rtol=1e-10)


def test_resonance_is_a_blow_up_on_each_side(resonance):
    assert ends(resonance) == [("range", "blow_up"), ("blow_up", "range")]
    assert resonance.branches[0].values[-1] == pytest.approx(np.pi**2, abs=1e-4)
    assert not resonance.branch_points
    assert "blows up" in resonance.at(np.pi**2).message


def test_a_linear_eigenvalue_is_a_branch_point_with_a_continuum(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * u, (1, 20))
    assert_allclose(values(diagram.branch_points), [np.pi**2], rtol=1e-11)
    assert ends(diagram) == [("range", "range"), ("branch_point", "not_isolated")]


def test_a_reversed_range_may_end_where_the_parameter_has_no_derivative(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + math.sqrt(p) * np.exp(u), (16, 0))
    assert diagram.interval == (0, 16)
    assert ends(diagram) == [("range", "blow_up")]
    assert_allclose(values(diagram.folds), [BRATU_FOLD**2], rtol=1e-11)


def test_slow_unbounded_growth_ends(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + 2 * (1 + u) ** p, (1, 2))
    assert ("range", "blow_up") in [tuple(sorted(e, reverse=True)) for e in ends(diagram)]


def test_a_branch_point_at_the_end_of_the_range(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + (np.pi**2 + p) * u - u**3, (0, 1))
    assert_allclose(values(diagram.branch_points), [0], atol=1e-10)
    assert ends(diagram)[1:] == 2 * [("branch_point", "range")]


@pytest.mark.parametrize("interval", [(3.51383, 3.513831), (0, 1e3)])
def test_the_fold_is_found_in_a_very_narrow_or_wide_range(traced, interval):
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u), interval)
    assert len(diagram.branches) == 1
    assert_allclose(values(diagram.folds), [BRATU_FOLD], rtol=1e-11)


def test_units_do_not_matter(traced):
    diagram = traced(
        lambda x, T, p: 0.2 * T.diff(2) + p * np.exp((T - 300) / 20),
        (2e6, 3.6e6),
        lambda T: [T(0) - 300, T(2e-3) - 300],
        (0, 2e-3),
    )
    assert_allclose(values(diagram.folds), [1e6 * BRATU_FOLD], rtol=1e-11)


def test_a_layer_is_followed_until_it_is_singular(traced):
    diagram = traced(lambda x, u, p: p * u.diff(2) + u.diff(), (0, 1), lambda u: [u(0), u(1) - 1])
    assert ends(diagram) == [("lost_resolution", "range")]
    assert diagram.stop_reason == "unresolved"
    assert diagram.at(1e-5)[0](1e-5) == pytest.approx(1 - np.exp(-1), abs=1e-9)


def test_a_moving_layer_does_not_leave_its_panels_behind(traced):
    diagram = traced(
        lambda x, u, p: 1e-4 * u.diff(2) + (x - p) * u.diff(),
        (0.4, 0.6),
        lambda u: [u(0) + 1, u(1) - 1],
    )
    (branch,) = diagram.branches
    assert_allclose([u(u.parameters["p"] + 0.01) for u in branch], math.erf(0.5**0.5), atol=1e-9)
    assert max(u.panels for u in branch) < 10


def test_a_thin_layer_is_followed_in_steps_much_longer_than_its_width(traced):
    diagram = traced(
        lambda x, u, p: 1e-7 * u.diff(2) + (x - p) * u.diff(),
        (0.2, 0.8),
        lambda u: [u(0) + 1, u(1) - 1],
    )
    (branch,) = diagram.branches
    assert len(branch) < 60
    for p in (0.3, 0.61):
        assert diagram.at(p)[0](p + 1e-7**0.5) == pytest.approx(math.erf(0.5**0.5), abs=1e-9)


def test_a_branch_point_across_a_breakpoint(traced):
    def mismatch(k):
        return np.tan(0.6 * k) / 2 + np.tan(0.7 * k)

    diagram = traced(
        lambda x, u, p: u.diff(2) + p * np.where(x < 0.3, 4.0, 1.0) * np.sin(u),
        (5, 8),
        stated={"breakpoints": [0.3]},
    )
    assert_allclose(values(diagram.branch_points), [brentq(mismatch, 2.3, 2.6) ** 2], rtol=1e-10)


def test_the_parameter_may_move_a_jump(traced):
    def mismatch(p):
        return np.tan(5 * p) / 5 + np.tan(2 * (1 - p)) / 2

    diagram = traced(lambda x, u, p: u.diff(2) + np.where(x < p, 25, 4) * np.sin(u), (0.3, 0.36))
    assert ends(diagram) == [("range", "range")] + 2 * [("branch_point", "range")]
    assert_allclose(values(diagram.branch_points), [brentq(mismatch, 0.32, 0.6)], rtol=1e-10)
    assert [u.panels for u in diagram.at(0.35)] == [2, 2, 2]


def test_a_fold_in_the_thickness_of_a_layer(traced):
    diagram = traced(
        lambda x, u, p: u.diff(2) + np.where(x < p, 2.0, 0.0) * np.exp(u),
        (0.2, 0.22),
        lambda u: [u.diff()(0), u(1)],
    )

    def thickness(k):  # In the layer u = 2 log(k / cosh kx), and beyond it u is straight.
        return brentq(lambda p: np.log(k / np.cosh(k * p)) - k * np.tanh(k * p) * (1 - p), 0, 1)

    thickest = minimize_scalar(lambda k: -thickness(k), bounds=(1.2, 2), options={"xatol": 1e-8})
    assert_allclose(values(diagram.folds), [-thickest.fun], rtol=1e-10)


def test_a_catalyst_ignites_and_dies_at_two_folds(followed):
    def rate(c, T):
        return c * np.exp(20 * (1 - 1 / T))

    diagram = followed(
        lambda x, c, T, p: [c.diff(2) - p * rate(c, T), T.diff(2) + 0.4 * p * rate(c, T)],
        (0.05, 0.15),
        lambda c, T: [c.diff()(0), T.diff()(0), c(1) - 1, T(1) - 1],
    )

    def load(centre):  # T = 1 + 0.4(1 − c), and p is the square of the length at which c = 1.
        def slopes(_, y):
            return [y[1], rate(y[0], 1.4 - 0.4 * y[0])]

        def surface(_, y):
            return y[0] - 1

        surface.terminal = True
        run = solve_ivp(
            slopes, (0, 9), [centre, 0], "DOP853", events=surface, rtol=1e-12, atol=1e-14
        )
        return run.t[-1] ** 2

    extinction = minimize_scalar(load, bounds=(0.01, 0.5), options={"xatol": 1e-7}).fun
    ignition = -minimize_scalar(lambda c: -load(c), bounds=(0.5, 1), options={"xatol": 1e-7}).fun
    assert_allclose(values(diagram.folds), [extinction, ignition], rtol=1e-9)


def test_a_branch_point_on_a_half_line(followed):
    diagram = followed(
        lambda x, u, p: u.diff(2) - u + p * u / np.cosh(x) ** 2 - u**3,
        (1, 3),
        lambda u: [u.diff()(0), u(np.inf)],
        (0, np.inf),
    )
    assert_allclose(values(diagram.branch_points), [2], rtol=1e-10)
    assert len(diagram.at(2.5)) == 3


def test_an_integral_inside_a_fourth_order_equation(followed):
    diagram = followed(
        lambda x, u, p: u.diff(4) + (p - (u.diff() ** 2).integral()) * u.diff(2),
        (5, 15),
        lambda u: [u(0), u(1), u.diff(2)(0), u.diff(2)(1)],
    )
    height = np.sqrt(2 * (12 - np.pi**2)) / np.pi
    assert_allclose(sorted(u(0.5) for u in diagram.at(12)), [-height, 0, height], atol=1e-10)


def test_a_free_parameter_follows_a_parameter_in_a_condition(traced):
    diagram = traced(
        lambda x, u, lam: u.diff(2) + lam * np.exp(u),
        (0.5, 3),
        lambda u, p: [u(0), u(1), u(0.5) - p],
        stated={"free_parameters": {"lam": 1.0}},
    )
    theta = 4 * np.arccosh(np.e)
    assert diagram.at(2)[0].parameters["lam"] == pytest.approx(theta**2 / 2 / np.e**2, rel=1e-10)
    assert diagram.plot().get_ylabel() == "lam"


def test_a_complex_resonator_has_two_folds(followed):
    diagram = followed(
        lambda x, u, p: u.diff(2) + (1 + 0.2j) * u - abs(u) ** 2 * u - p,
        (0.1, 0.6),
        insulated,
        stated={"dtype": complex},
    )
    intensity = np.sort(np.roots([3, -4, 1.04]))[::-1]  # Where p² = I((1 − I)² + 0.04) turns.
    exact = np.sqrt(intensity * ((1 - intensity) ** 2 + 0.04))
    assert_allclose(values(diagram.folds), exact, rtol=1e-10)
    assert len(diagram.at(0.3)) == 3
    assert diagram.branches[0].plot().get_ylabel() == "|u|"


def test_no_solution_is_an_empty_diagram_that_says_so(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u), (5, 6))
    assert diagram.branches == ()
    assert diagram.stop_reason is fx.StopReason.NONE_FOUND
    assert "does not prove" in " ".join(repr(diagram).split())
    assert diagram.plot().texts[0].get_text() == "No branch was found"


def test_a_fold_at_a_kink_of_a_table(followed):
    def equation(x, u, p):
        return u.diff(2) + p - np.interp(u, [-5, 1, 5], [-5, 1, -1])

    diagram = followed(equation, (0.5, 1.2), insulated)
    assert ends(diagram) == [("range", "range")]
    assert_allclose(values(diagram.folds), [1], rtol=1e-11)
    assert_allclose(sorted(u(0.3) for u in diagram.at(0.9999)), [0.9999, 1.0002], rtol=1e-10)


def test_a_kernel_may_hold_the_parameter(traced):
    diagram = traced(
        lambda x, u, p: u - 1 - u.integral(kernel=lambda x, y: p + 0 * x), (0.1, 0.3), lambda u: []
    )
    (branch,) = diagram.branches
    assert_allclose([u(0.4) for u in branch], 1 / (1 - branch.values), rtol=1e-10)


def test_an_integral_equation_has_bratus_fold(traced):
    def green(x, y):
        return np.minimum(x, y) * (1 - np.maximum(x, y))

    diagram = traced(
        lambda x, u, p: u - p * np.exp(u).integral(kernel=green), (3.4, 4), lambda u: []
    )
    assert_allclose(values(diagram.folds), [BRATU_FOLD], rtol=1e-11)


def test_a_point_source_ignites_at_an_interface(traced):
    def conditions(u, p):
        (left, right), slope = (u(0.5, side=side) for side in ("left", "right")), u.diff()
        jump = slope(0.5, side="right") - slope(0.5, side="left")
        return [u(0), u(1), left - right, jump + p * np.exp(left)]

    diagram = traced(lambda x, u: u.diff(2), (1.4, 1.5), conditions)
    assert_allclose(values(diagram.folds), [4 / np.e], rtol=1e-11)


def test_an_algebraic_constraint_keeps_the_fold_and_its_stability(traced):
    diagram = traced(
        lambda x, u, v, p: [u.diff(2) + p * v - u.dt(), np.log(v) - u],
        (3.4, 4),
        lambda u, v: [u(0), u(1)],
    )
    assert_allclose(values(diagram.folds), [BRATU_FOLD], rtol=1e-11)
    assert [s.unstable for s in diagram.at(3.45)] == [0, 1]


def test_the_parameter_may_move_an_end(traced):
    diagram = traced(
        lambda x, u: u.diff(2) + np.exp(u), (1.5, 2), lambda u, p: [u(0), u(p)], lambda p: (0, p)
    )
    assert_allclose(values(diagram.folds), [np.sqrt(BRATU_FOLD)], rtol=1e-11)
    assert [u.domain for u in diagram.at(1.7)] == [(0, 1.7), (0, 1.7)]
    (branch,) = diagram.branches
    assert_allclose([line.get_xdata()[-1] for line in branch.plot().lines], branch.values)
    ax = diagram.plot()
    assert ax.get_ylabel() == "u'(0)"
    assert ax.lines[0].get_ydata()[0] == pytest.approx(branch[0].diff()(0))


def test_a_fold_where_the_solution_first_touches_a_switch(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p - abs(u - 1), (-1, 1), insulated)
    assert ends(diagram) == [("range", "range")]
    assert_allclose(values(diagram.folds), [0], atol=1e-12)
    assert_allclose(sorted(u(0.3) for u in diagram.at(0.25)), [0.75, 1.25], rtol=1e-10)


def test_switch_points_move_along_a_branch(followed):
    diagram = followed(
        lambda x, u, p: u.diff(2) + p * np.where(u > 1, 4, 1),
        (3, 4),
        guess=lambda x: 7 * x * (1 - x),
    )
    # With u = 1 at x = a, p = 1 / (2a - 3.5a²), which is least at a = 2/7.
    assert_allclose(values(diagram.folds), [3.5], rtol=1e-10)
    a = (2 + np.array([1, -1]) * np.sqrt(4 - 14 / 3.8)) / 7
    peaks = 1 + 2 * 3.8 * (0.5 - a) ** 2
    assert_allclose(sorted(u(0.5) for u in diagram.at(3.8))[-2:], peaks, rtol=1e-9)
