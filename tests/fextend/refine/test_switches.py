"""Switch points that depend on the solution are found with it."""

import copy

import numpy as np
import pytest
from scipy.optimize import brentq

import fextend as fx
from fextend import BVP
from fextend._clock import Deadline
from fextend._progress import Progress
from fextend._refine import sides
from fextend._refine.conversion import as_find
from fextend._refine.outcome import Flaw, Miss
from fextend._refine.refine import Refiner
from fextend._refine.switches import smoothed
from fextend._search.collector import Start
from fextend._search.guesses import Guess
from fextend._search.options import Options
from fextend._search.report import report
from fextend._search.search import Search
from fextend._statement.model import Model
from fextend._workers import Workers, numerics
from tests.catalogue import pinned

THERMOSTAT = BVP(lambda x, u: u.diff(2) + np.where(u > 1, 40, 4) - u.dt(), pinned, (0, 1))
SWITCH_POINTS = (20 + np.array([1, -1]) * np.sqrt(248)) / 76


def slab(rate, **options):
    return BVP(
        lambda x, u: u.diff(2) - rate(u), lambda u: [u.diff()(0), u(1) - 1], (0, 1), **options
    )


def core(edge, power):
    return lambda x: (np.maximum(x - edge, 0) / (1 - edge)) ** power


def odd(rate, **options):
    return BVP(
        lambda x, u: u.diff(2) - rate(u), lambda u: [u(-1) + 1, u(1) - 1], (-1, 1), **options
    )


EXACT = {
    "root": (slab(lambda u: 100 * np.sqrt(np.maximum(u, 0))), 1, core(1 - 0.12**0.5, 4)),
    "zero order": (slab(lambda u: np.where(u > 0, 10, 0)), 1, core(1 - 0.2**0.5, 2)),
    "sign in a core": (slab(lambda u: 10 * np.sign(u)), 1, core(1 - 0.2**0.5, 2)),
    "on a breakpoint": (odd(np.sign, breakpoints=[0]), lambda x: x, lambda x: x * (1 + abs(x)) / 2),
    "first order": (
        BVP(lambda x, u: u.diff() - np.where(u > 0.7, 3, 1), lambda u: [u(0)], (0, 2)),
        lambda x: x,
        lambda x: np.maximum(x, 3 * x - 1.4),
    ),
    "flux": (
        BVP(
            lambda x, u: (np.where(u > 0.4, 3, 1) * u.diff()).diff(),
            lambda u: [u(0), u(1) - 1],
            (0, 1),
        ),
        lambda x: x,
        lambda x: np.minimum(2.2 * x, 0.4 + (2.2 * x - 0.4) / 3),
    ),
    "relay": (
        BVP(lambda x, u: u.diff(2) + np.sign(u), lambda u: [u(0), u.diff()(0) - 1], (0, 21)),
        lambda x: np.sin(np.pi * x / 2) / 2,
        lambda x: (-1) ** (x // 2) * (x % 2) * (2 - x % 2) / 2,
    ),
    "abs": (
        BVP(lambda x, u: u.diff(2) + abs(u), lambda u: [u(0), u(4) + np.sinh(4 - np.pi)], (0, 4)),
        np.sin,
        lambda x: np.where(x < np.pi, np.sin(x), np.sinh(np.pi - x)),
    ),
    "clip": (
        BVP(lambda x, u: u.diff() - np.clip(u, 1, 2), lambda u: [u(0)], (0, 2)),
        0,
        lambda x: np.select([x < 1, x < 1 + np.log(2)], [x, np.exp(x - 1)], 2 * (x - np.log(2))),
    ),
    "area": (
        BVP(
            lambda x, u, a: u.diff(2) + a,
            lambda u: [u(0), u(1), np.where(u > 1, 1, 0).integral() - 0.5],
            (0, 1),
            free_parameters={"a": 12.0},
        ),
        lambda x: 6 * x * (1 - x),
        lambda x: 16 / 3 * x * (1 - x),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_closed_forms(name):
    problem, guess, exact = EXACT[name]
    (u,) = fx.solve(problem, guess, max_solutions=1)
    x = np.linspace(*problem.domain, 2001)
    assert u.resolved
    assert np.abs(u(x) - exact(x)).max() <= 3 * u.error + 1e-13


@pytest.fixture(scope="module")
def thermostat():
    return sorted(fx.solve(THERMOSTAT), key=lambda u: u(0.5))


def test_thermostat_has_three_states(thermostat):
    peaks = [0.5, *(1 + 20 * (0.5 - SWITCH_POINTS) ** 2)]
    assert [u(0.5) for u in thermostat] == pytest.approx(peaks, abs=1e-12)
    assert [u.unstable for u in thermostat] == [0, 1, 0]


def test_a_growing_mode_moves_the_switch(thermostat):
    """The linearisation has a delta function of strength 36 / u' at each switch point."""
    s = SWITCH_POINTS[0]
    strength = 36 / (40 * (0.5 - s))
    k = brentq(lambda k: k / np.tanh(k * s) + k * np.tanh(k * (0.5 - s)) - strength, 1, 100)
    assert fx.stability(THERMOSTAT, thermostat[1], k=1).eigenvalues == pytest.approx([k * k])


def test_a_solution_that_only_grazes_the_threshold_is_not_missed():
    """With no switch the peak would be 1e-6 too high, between any two points of a grid."""
    problem = BVP(
        lambda x, u: u.diff(2) + np.where(u > 0.605 - 1e-6, -4, 4),
        lambda u: [u(0), u.diff()(0) - 2.2],
        (0, 1),
    )
    (u,) = fx.solve(problem, lambda x: 2.2 * x - 2 * x**2, max_solutions=1)
    s = 0.55 - np.sqrt(5e-7)
    assert u(1) == pytest.approx(0.605 - 1e-6 + 4 * (0.55 - s) * (1 - s) + 2 * (1 - s) ** 2)


def test_a_control_may_be_an_unknown_that_jumps():
    problem = BVP(
        lambda t, x, v, f: [x.diff() - v, v.diff() - f, f + np.sign(x)],
        lambda x, v, f: [x(0), v(0) - 1],
        (0, 3),
    )
    guess = (lambda t: np.sin(np.pi * t / 2) / 2, lambda t: np.cos(np.pi * t / 2), 0)
    (s,) = fx.solve(problem, guess, max_solutions=1)
    assert s.resolved
    assert s["f"](np.array([2 - 1e-9, 2 + 1e-9])) == pytest.approx([-1, 1])


def test_only_jumps_are_smoothed_and_workers_get_the_same():
    kink = Model(odd(abs))
    assert smoothed(kink) is kink
    smooth = smoothed(Model(THERMOSTAT))
    assert copy.deepcopy(smooth).program is smooth.program is not Model(THERMOSTAT).program


def test_a_state_that_barely_crosses_is_found_without_shooting():
    """The interface, a point load of 0.2 in the middle, rules shooting out."""

    def bc(u):
        jumps = [f(0.5, side="right") - f(0.5, side="left") for f in (u, u.diff())]
        return [u(0), u(1), jumps[0], jumps[1] + 0.2]

    found = fx.solve(BVP(lambda x, u: u.diff(2) + np.where(u > 1, 40, 4), bc, (0, 1)))
    s = np.roots([38, -20.1, 1])  # Where u = 1.
    peaks = [0.55, *(1 + 20 * (0.5 - s) ** 2 + 0.1 * (0.5 - s))]
    assert sorted(u(0.5) for u in found) == pytest.approx(peaks, abs=1e-10)


@pytest.mark.parametrize(("above", "slides"), [(-4, True), (4, False)])
def test_a_state_that_rests_on_the_threshold_is_said_to_slide(above, slides):
    model = Model(BVP(lambda x, u: u.diff(2) + np.where(u < 1, 40, above), pinned, (0, 1)))
    start = Guess(model, (lambda x: np.sin(np.pi * x),)).start()
    with numerics():
        outcome = Refiner(model, 1e-10, Deadline()).from_coefficients(*start)
    assert outcome == Miss(Flaw.SLIDING) if slides else outcome.error < 1e-10


def test_dry_friction_is_flagged():
    friction = BVP(lambda x, u: u.diff() + 2 * np.sign(u) - np.cos(x), lambda u: [u(0) - 1], (0, 2))
    options = Options(None, 1e-10, "good", 0, Deadline())
    search = Search(Model(friction), options, Workers(1), Progress(False, "", ""))
    with numerics():
        search.collector.take(Start(*Guess(search.model, (lambda x: np.exp(-3 * x),)).start()))
    result = report(search, None, 0.0)
    assert (len(result), result.stop_reason) == (0, "unresolved")
    assert "slides along a switch" in result.message


def test_misplaced_switch_points_make_no_solution():
    """Both branches are past the fold of Bratu's problem."""
    result = fx.solve(
        BVP(lambda x, u: u.diff(2) + np.where(u > 1, 40, 4) * np.exp(u), pinned, (0, 1))
    )
    assert (len(result), result.stop_reason) == (0, "none_found")


@pytest.mark.parametrize("steps", [np.floor, np.round, lambda u: u - u % 1])
def test_rounding_an_unknown_is_flagged(steps):
    result = fx.solve(BVP(lambda x, u: u.diff(2) + 1 + steps(u + 0.25), pinned, (0, 1)))
    assert result[0](0.5) == pytest.approx(1 / 8)
    assert result.stop_reason == "unresolved"
    assert "are not located" in result.message


def test_rounding_x_is_not_flagged():
    result = fx.solve(BVP(lambda x, u: u.diff(2) + np.floor(2 * x), pinned, (0, 1)))
    assert result.stop_reason == "unique"
    assert "are not located" not in result.message


def test_a_step_under_a_kernel_is_flagged():
    def equation(x, u):
        return u - x - np.heaviside(u - 0.7, 0).integral(kernel=lambda x, y: 0.25)

    result = fx.solve(BVP(equation, lambda u: [], (0, 1)), lambda x: x, max_solutions=1)
    assert result[0](0) == pytest.approx(0.1)
    assert "under an integral operator" in result.message


def test_closing_a_stretch_leads_to_the_state_below_the_threshold(thermostat):
    model = Model(THERMOSTAT)
    hot = as_find(model, thermostat[2], 1e-10)
    cold, one_sided = (start.mesh.switches for start, _ in sides.closed(model, hot.state, hot.mesh))
    assert cold.sides.tolist() == [[-1]]
    assert len(one_sided.x) == 1
