"""Solutions that random starts would miss, and claims that a search must not make."""

import numpy as np
import pytest
from numpy import inf, pi
from scipy import integrate, optimize, special

import fextend as fx
from fextend import BVP, StopReason
from fextend._discrete.collocation import Collocation
from fextend._refine.truncation import plain_mesh
from fextend._search.endless import Rank
from fextend._statement.model import Model
from tests.benchmarks import random_problems as random
from tests.benchmarks.random_problems import bratu_on_a_slab, gelfand_on_a_disk
from tests.catalogue import bratu, carrier, pinned


def radial(u):
    return [u.diff()(0), u(1)]


FORMS = [random.plain, random.of_fourth_order, random.with_free_parameter]


@pytest.mark.filterwarnings("ignore::fextend.AccuracyWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "case",
    [gelfand_on_a_disk(1e8), bratu_on_a_slab(4.7987), bratu_on_a_slab(0.01)],
    ids=["a spike 1e-4 wide", "a close pair", "far apart"],
)
def test_both_solutions_are_found_however_the_problem_is_posed(case, form):
    posed = form(*case)
    solutions = fx.solve(posed.problem)
    assert (len(solutions), posed.missing(solutions)) == (2, 0)
    assert solutions.stop_reason is StopReason.SATURATED


def test_a_coupled_system_has_every_pair():
    posed = random.coupled(bratu_on_a_slab(1.0), bratu_on_a_slab(3.0), 0.7)
    solutions = fx.solve(posed.problem)
    assert (len(solutions), posed.missing(solutions)) == (4, 0)
    assert "Shooting with" not in solutions.message
    assert "Continuation in" in solutions.message
    assert "starts with v of size" in solutions.message


@pytest.mark.parametrize(
    "problem",
    [
        BVP(lambda x, u: u.diff(4) - u**3, lambda u: pinned(u) + pinned(u.diff(2)), (0, 1)),
        BVP(
            lambda x, u, v: [u.diff(2) + v, v.diff(2) + u**3],
            lambda u, v: pinned(u) + pinned(v),
            (0, 1),
        ),
    ],
    ids=["one equation", "a system"],
)
def test_each_mode_of_a_superlinear_beam_has_a_solution(problem):
    """If u solves u⁗ = u³ with hinged ends, so do ±k²u(kx), continued as odd functions."""
    solutions = fx.solve(problem, max_solutions=9)
    slopes = np.array([abs(u[0].diff()(0)) for u in solutions])
    assert slopes / slopes[1] == pytest.approx([0, 1, 1, 8, 8, 27, 27, 64, 64], abs=1e-7)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_superlinear_clamped_beam_is_not_saturated(seed):
    problem = BVP(
        lambda x, u: u.diff(4) - (1 + x) * u**3, lambda u: pinned(u) + pinned(u.diff()), (0, 1)
    )
    solutions = fx.solve(problem, seed=seed)
    x = np.linspace(0, 1, 500)[1:-1]
    zeros = [np.count_nonzero(np.diff(np.sign(u(x)))) for u in solutions[1:]]
    assert zeros[:14] == np.repeat(range(7), 2).tolist()
    assert solutions.stop_reason is StopReason.MORE_REMAIN


def test_a_sequence_that_outruns_the_starts_is_not_saturated():
    """This pair has a bound state with any number of zeros, each taller than the last."""

    def equations(r, u, v):
        return [w.diff(2) + 2 * w.diff() / r - w + u * other for w, other in ((u, v), (v, u))]

    problem = BVP(equations, lambda u, v: [u.diff()(0), v.diff()(0), u(inf), v(inf)], (0, inf))
    assert fx.solve(problem).stop_reason is StopReason.MORE_REMAIN


@pytest.mark.parametrize(("reynolds", "count"), [(12.1, 1), (12.3, 3), (30, 3)])
def test_flow_in_a_porous_channel_has_three_states_past_a_fold(reynolds, count):
    """Berman's problem, whose fold is near a Reynolds number of 12.165."""
    problem = BVP(
        lambda x, f: f.diff(4) + reynolds * (f.diff() * f.diff(2) - f * f.diff(3)),
        lambda f: [f(0), f.diff(2)(0), f(1) - 1, f.diff()(1)],
        (0, 1),
    )
    assert len(fx.solve(problem)) == count


def test_a_wave_slides_to_the_phase_at_which_a_weak_load_holds_it():
    """To first order the load x does no work on the wave's shift where u(0) = 0."""
    problem = BVP(
        lambda x, u: u.diff(2) + u**3 - x,
        lambda u: [u(0) - u(1), u.diff()(0) - u.diff()(1)],
        (0, 1),
    )
    (u,) = fx.solve(problem, lambda x: 15 * np.sin(4 * pi * x + 1.2), max_solutions=1)
    assert abs(u(0)) < 0.05
    assert abs(u.diff()(0)) == pytest.approx((8 * special.ellipk(0.5)) ** 2 / 2**0.5, rel=1e-2)


@pytest.mark.parametrize("seed", [3, 4, 7])
def test_random_problems_are_complete(seed):
    problem = random.scalar(seed)
    posed = random.plain(problem, random.listed(problem))
    assert len(posed.rows) > 2
    assert posed.missing(fx.solve(posed.problem)) == 0


def test_a_front_that_lingers_near_the_condition_is_shot_more_finely():
    """Near resonance, ten solutions lie between the first shots, which alias the sine."""
    problem = BVP(
        lambda x, u: u.diff(2) + 9.9665 * u + 4.2257 * np.sin(1.8365 * u) + 5.2617 * x,
        pinned,
        (0, 1),
    )
    middles = sorted(u(0.5) for u in fx.solve(problem, max_solutions=13))
    # By SciPy's integrator, from 5,000 slopes.
    far = [-40.98, -40.18, -37.84, -36.47, -34.64, -32.82, -31.41, -29.17, -28.19, -25.47, -25.04]
    assert middles == pytest.approx([*far, -1.56, -0.48], abs=0.01)


def test_the_message_gives_the_checks_and_their_range_and_no_chance():
    message = fx.solve(bratu(3.0)).message
    assert "Shooting with u'(0) from" in message
    assert "not proof" in message
    assert "%" not in message


def test_each_zero_of_the_lane_emden_function_is_a_solution_and_more_remain():
    problem = BVP(
        lambda r, u, k: u.diff(2) + 2 * u.diff() / r + k * u**3,
        lambda u: [u(0) - 1, *radial(u)],
        (0, 1),
        free_parameters={"k": 6.0},
    )
    run = integrate.solve_ivp(
        lambda r, y: [y[1], -2 * y[1] / r - y[0] ** 3],
        (1e-9, 110),
        [1, 0],
        "DOP853",
        events=lambda r, y: y[0],
        rtol=1e-12,
        atol=1e-14,
    )
    solutions = fx.solve(problem)
    radii = [np.sqrt(u.parameters["k"]) for u in solutions[:3]]
    assert radii == pytest.approx(run.t_events[0], rel=1e-8)
    assert solutions.stop_reason is StopReason.MORE_REMAIN
    assert "past k =" in solutions.message


@pytest.mark.filterwarnings("ignore::fextend.AccuracyWarning")
def test_a_spiral_that_is_still_turning_is_not_saturated():
    problem = BVP(lambda r, u: u.diff(2) + 2 * u.diff() / r + 2 * np.exp(u), radial, (0, 1))
    solutions = fx.solve(problem)
    assert len(solutions) >= 4
    assert solutions.stop_reason is StopReason.MORE_REMAIN


@pytest.mark.parametrize("count", [3, 15])
def test_max_solutions_gives_the_simplest_with_no_gap(count):
    solutions = fx.solve(BVP(lambda x, u: u.diff(2) + u**3, pinned, (0, 1)), max_solutions=count)
    first = (2 * special.ellipk(0.5)) ** 2 / np.sqrt(2)
    slopes = [abs(u.diff()(0)) for u in solutions]
    assert slopes == pytest.approx(first * (np.arange(1, count + 1) // 2) ** 2, abs=1e-6)


def test_a_long_finite_list_is_not_cut_short_as_if_it_were_endless(monkeypatch):
    monkeypatch.setattr("fextend._search.shooting.scan.Scan.is_exhaustive", False)
    monkeypatch.setattr("fextend._search.shooting.scan.Scan.is_one_to_one", False)
    monkeypatch.setattr("fextend._search.multistart.ceiling_of", lambda *_: Rank(0, 0))
    assert len(fx.solve(carrier(0.01))) == 8


def test_waves_of_one_curvature_are_of_one_size_in_a_beam():
    """Or their heights, which fall as 1/k², would pass for an endless sequence."""
    model = Model(
        BVP(lambda x, v: v.diff(4) - v**3, lambda v: pinned(v) + pinned(v.diff(2)), (0, 1))
    )
    collocation = Collocation(model, plain_mesh(model, 48))
    waves = [np.sin(k * pi * collocation.mesh.nodes)[None] / k**2 for k in (1, 3, 9)]
    ranks = [Rank.of(collocation, collocation.fit(v, np.zeros(0)), np.ones(1)) for v in waves]
    assert [rank.size for rank in ranks] == pytest.approx([ranks[0].size] * 3, rel=0.02)


def test_all_36_solutions_of_carriers_problem():
    solutions = fx.solve(carrier(0.000625))
    assert (len(solutions), solutions.stop_reason) == (36, StopReason.SATURATED)


@pytest.mark.parametrize("is_guessed", [True, False])
def test_a_bubble_much_wider_than_its_wall(is_guessed):
    """Its radius is near 2·tension / (energy gained) in Coleman's thin-wall limit."""
    tilt = 0.05
    inside, _, outside = np.sort(np.roots([1, 0, -1, tilt]).real)
    problem = BVP(
        lambda r, y: y.diff(2) + 2 * y.diff() / r - (y**3 - y + tilt),
        lambda y: [y.diff()(0), y(inf) - outside],
        (0, inf),
    )
    if is_guessed:
        solutions = fx.solve(problem, lambda r: np.tanh((r - 19) / 2**0.5), max_solutions=1)
    else:
        solutions = fx.solve(problem)
    (bubble,) = (y for y in solutions if abs(y(0) - inside) < 1e-6)
    radius = optimize.brentq(bubble, 1, 50)
    assert radius == pytest.approx(2 * (2 * 2**0.5 / 3) / (2 * tilt), rel=0.02)


def test_a_solution_on_an_infinite_domain_comes_with_the_width_that_was_searched():
    problem = BVP(lambda x, u: u.diff(2) - u + u**2, lambda u: [u.diff()(0), u(inf)], (0, inf))
    solutions = fx.solve(problem)
    assert [u(0) for u in solutions] == pytest.approx([0, 1.5], abs=1e-9)
    assert "were not looked for" in solutions.message


def test_a_guess_that_fails_is_mentioned():
    assert "A guess did not converge" in fx.solve(bratu(1.0), 400.0, max_solutions=1).message
    assert "guess did" not in fx.solve(bratu(1.0), 0.1, max_solutions=1).message


def test_a_threshold_under_a_kernel_sets_the_size_of_the_starts():
    """With a kernel of rank one, u = c·cos x, and c solves one equation."""

    def firing(u):
        return special.expit(20 * (u - 0.25))

    problem = BVP(
        lambda x, u: u - firing(u).integral(kernel=lambda x, y: np.cos(x) * np.cos(y) / 3),
        lambda u: [],
        (-1, 1),
    )
    y, weights = special.roots_legendre(80)
    heights = [u(0) for u in fx.solve(problem)]
    assert len(heights) == 3
    assert heights == pytest.approx(
        [weights @ (firing(c * np.cos(y)) * np.cos(y)) / 3 for c in heights]
    )


def test_a_thin_source_far_out_on_the_line():
    width, place = 1e-3, 37.3
    problem = BVP(
        lambda x, u: u.diff(2) - u + np.exp(-abs(x - place) / width) / (2 * width),
        lambda u: [u(-inf), u(inf)],
        (-inf, inf),
    )
    (u,) = fx.solve(problem)
    assert u(place) == pytest.approx(0.5 / (1 + width), rel=1e-9)


def test_cash_and_mazzia_31_has_its_physical_solution_first():
    def beam(x, y, angle, moment, shear):
        tension = 1 / np.cos(angle) + 0.05 * shear * np.tan(angle)
        return [
            y.diff() - np.sin(angle),
            angle.diff() - moment,
            0.05 * moment.diff() + shear,
            0.05 * shear.diff() - (y - 1) * np.cos(angle) + moment * tension,
        ]

    problem = BVP(beam, lambda y, angle, moment, shear: pinned(y) + pinned(moment), (0, 1))
    solutions = fx.solve(problem)
    assert np.abs(solutions[0](np.linspace(0, 1, 50))[1]).max() < pi / 2
    assert "Adding a period" in solutions.message
