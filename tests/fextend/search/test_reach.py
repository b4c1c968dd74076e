"""Sharp, wide and distant solutions, and what the verdict says where one is out of reach."""

import numpy as np
import pytest
from numpy import inf
from scipy import integrate, optimize

import fextend as fx
from fextend import BVP, StopReason
from fextend._search.coverage import Coverage
from fextend._search.verdict import judged
from tests.catalogue import bratu, pinned


def switch(load):
    return BVP(lambda x, u: u.diff(2) + load / (1 - u) ** 2, pinned, (0, 1))


def switch_load(height):
    """From the energy integral."""
    gap, root = 1 - height, np.sqrt(height)
    return 2 * gap * (root + gap * np.arctanh(root)) ** 2


@pytest.mark.parametrize("height", [0.96, 0.9999])
def test_an_electrostatic_switch_has_a_state_beside_its_pole(height):
    solutions = fx.solve(switch(switch_load(height)), tol=1e-8)
    assert [len(solutions), solutions[1](0.5)] == pytest.approx([2, height], abs=1e-7)
    assert solutions.stop_reason is StopReason.SATURATED


def test_a_weak_pole_behind_a_strong_force_turns_a_shot_back():
    """The height is from the energy integral."""
    problem = BVP(
        lambda x, u: u.diff(2) + 0.166 * (1 / (2.34**2 - u**2) + np.exp(2.32 * u)), pinned, (0, 1)
    )
    assert fx.solve(problem, tol=1e-8)[1](0.5) == pytest.approx(2.3396385183, abs=1e-7)


def test_a_state_nearer_to_a_pole_than_floating_point_is_an_open_end(search):
    solutions = search(switch(1e-13), "curves")
    assert (len(solutions), solutions.stop_reason) == (1, StopReason.UNRESOLVED)
    assert "Shooting shows" in solutions.message


@pytest.mark.parametrize("theta", [120, 390])
def test_bratu_has_its_tall_solution_at_any_small_load(theta):
    solutions = fx.solve(bratu((theta / np.cosh(theta / 4)) ** 2 / 2))
    assert solutions[1](0.5) == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-9)


def test_a_shallow_dip_among_sharp_shots_gives_both_solutions():
    """The heights are by SciPy's integrator."""
    problem = BVP(
        lambda x, u: (x * x * u.diff()).diff() + 2 * x * x * np.exp(u),
        lambda u: [u.diff()(1e-3), u(1)],
        (1e-3, 1),
    )
    heights = sorted(u(1e-3) for u in fx.solve(problem))
    assert heights == pytest.approx([0.4569, 4.666, 9.603, 13.69, 16.63, 17.7339], rel=3e-4)


def test_an_initial_value_problem_grows_from_any_small_value():
    problem = BVP(lambda x, u: u.diff() - 40 * u * (1 - u), lambda u: [u(0) - 1e-13], (0, 1))
    solutions = fx.solve(problem)
    assert [u(0.75) for u in solutions] == pytest.approx([1 / (1 + 1e13 * np.exp(-30))], rel=1e-9)
    assert solutions.stop_reason is StopReason.SATURATED


def test_an_unknown_under_a_logarithm_is_sought_over_many_decades():
    def equation(x, w):
        v = np.log(w)
        return v.diff(2) - (v + 9) * (v - 1) * (v - 8) / 20

    problem = BVP(equation, lambda w: [w.diff()(0) / w(0), w.diff()(1) / w(1)], (0, 1))
    solutions = fx.solve(problem)
    assert sorted(np.log(w(0.3)) for w in solutions) == pytest.approx([-9, 1, 8])
    assert "(log w)(0)" in solutions.message


def test_a_region_saturates_an_endless_problem():
    problem = BVP(lambda x, u: u.diff(2) + u**3, pinned, (0, 1))
    solutions = fx.solve(problem, within={"u": (0, 100)})
    assert [u(0.5) for u in solutions] == pytest.approx([0, 3.7081493546])
    assert solutions.stop_reason is StopReason.SATURATED
    assert "with 0 <= u <= 100" in solutions.message


def test_a_region_keeps_the_throws_that_go_forward_in_time():
    """At unit speed and gravity a range of 0.3 needs sin 2a = 0.3, and takes 2 sin a."""
    problem = BVP(
        lambda s, X, Y, T: [X.diff(2), Y.diff(2) + T**2],
        lambda X, Y, T: [*pinned(Y), X(0), X(1) - 0.3, X.diff()(0) ** 2 + Y.diff()(0) ** 2 - T**2],
        (0, 1),
        free_parameters={"T": 1.0},
    )
    solutions, angle = fx.solve(problem, within={"T": (0, inf)}), np.arcsin(0.3) / 2
    times = [s.parameters["T"] for s in solutions]
    assert times == pytest.approx([2 * np.sin(angle), 2 * np.cos(angle)])
    assert solutions.stop_reason is StopReason.SATURATED


def test_a_linear_problem_has_no_solution_in_a_region_that_its_own_leaves():
    solutions = fx.solve(BVP(lambda x, u: u.diff(2) + 8, pinned, (0, 1)), within={"u": (0, 0.9)})
    assert (len(solutions), solutions.stop_reason) == (0, StopReason.NONE_FOUND)


def test_a_bubble_a_hundred_times_as_wide_as_its_wall():
    """Its radius is near 2·tension / (energy gained) in Coleman's thin-wall limit."""
    tilt = 0.01
    inside, _, outside = np.sort(np.roots([1, 0, -1, tilt]).real)
    problem = BVP(
        lambda r, y: y.diff(2) + 2 * y.diff() / r - (y**3 - y + tilt),
        lambda y: [y.diff()(0), y(inf) - outside],
        (0, inf),
    )
    (bubble,) = (y for y in fx.solve(problem, max_solutions=2) if abs(y(0) - inside) < 1e-6)
    assert optimize.brentq(bubble, 1, 200) == pytest.approx(2 * 2**0.5 / 3 / tilt, rel=0.01)


@pytest.mark.parametrize("count", [0, 2])
def test_an_open_end_forbids_a_claim(count):
    state = {"count": count, "has_continuum": False, "has_enough": False}
    covered, lost = Coverage("Covered."), Coverage(open_ends=("Lost here.",))
    claim = StopReason.SATURATED if count else StopReason.NONE_FOUND
    assert judged([covered], None, **state) == (claim, ["Covered."])
    assert judged([covered, lost], None, **state) == (StopReason.UNRESOLVED, ["Lost here."])


def test_flows_over_a_disk_that_only_a_turning_far_field_joins():
    """The limits are those of AUTO's demo kar. Each flow is 2.5 times as wide as the last."""

    def equations(x, f, g):
        radial = f.diff(3) + 2 * f * f.diff(2) - f.diff() ** 2 + g**2
        return [radial, g.diff(2) + 2 * f * g.diff() - 2 * f.diff() * g]

    def conditions(f, g):
        return [f(0), f.diff()(0), g(0) - 1, f.diff()(np.inf), g(np.inf)]

    flows = fx.solve(fx.BVP(equations, conditions, (0, np.inf)), max_solutions=3)
    limits = sorted(flow["f"](np.inf) for flow in flows)
    assert limits == pytest.approx([0.1936873206, 0.2238616670, 0.4422370551], abs=1e-8)


def test_a_hot_solution_beyond_shots_that_run_into_a_singularity():
    """Shots that fall to u = −1/0.096 get no further. The height is from SciPy's integrator."""
    problem = BVP(
        lambda x, u: u.diff(2) + 2 * u.diff() / x + 2.9469 * np.exp(u / (1 + 0.096 * u)),
        lambda u: [u.diff()(0), u(1)],
        (0, 1),
    )

    def at_the_wall(height):
        def slope(x, y):
            return [y[1], -2 * y[1] / x - 2.9469 * np.exp(y[0] / (1 + 0.096 * y[0]))]

        return integrate.solve_ivp(slope, (1e-8, 1), [height, 0], rtol=1e-10).y[0, -1]

    hot = max(u(0) for u in fx.solve(problem))
    assert hot == pytest.approx(optimize.brentq(at_the_wall, 16205, 16300), rel=1e-7)


def test_a_weak_pole_sets_the_size_of_the_search():
    """The height is from the energy integral."""
    problem = BVP(
        lambda x, u: u.diff(2) + 0.000941 * (1 + u**2) ** 1.685 / (2.25 - u) ** 2, pinned, (0, 1)
    )
    assert max(u(0.5) for u in fx.solve(problem, tol=1e-7)) == pytest.approx(2.2481016, abs=1e-5)
