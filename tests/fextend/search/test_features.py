"""Each kind of problem, and pairs of kinds, against closed forms and published digits."""

import numpy as np
import pytest
from numpy import cos, cosh, exp, inf, log, pi, sin, sinh, sqrt, tanh
from scipy import special
from scipy.interpolate import CubicSpline

import fextend as fx
from fextend import BVP
from tests.catalogue import pinned

TABLE = np.linspace(-3, 4, 15)
CUBIC = CubicSpline(TABLE, 1 + TABLE**2 + TABLE**3 / 10)  # A spline holds a cubic exactly.


def between(left, right, start=0, end=1):
    return lambda u: [u(start) - left, u(end) - right]


def layered(x):
    return np.where(x < 0.4, 1.0, 5.0)


def layered_exact(x):
    return np.where(x < 0.4, x, 0.4 + (x - 0.4) / 5) / 0.52


# For each, the problem and the first unknown of one of its solutions.
CASES = {
    "first order": (
        BVP(lambda x, u: u.diff() - u * u, lambda u: u(0) - 0.5, (0, 1)),
        lambda x: 1 / (2 - x),
    ),
    "sixth order": (
        BVP(
            lambda x, u: u.diff(6) - exp(-x) * u * u,
            lambda u: [u.diff(k)(p) - exp(p) for k in (0, 2, 4) for p in (0, 1)],
            (0, 1),
        ),
        exp,
    ),
    "mixed orders": (
        BVP(
            lambda x, u, v: [u.diff(2) + u * v - sin(x) * (exp(x) - 1), v.diff() - v + u - sin(x)],
            lambda u, v: [u(0), u(1) - sin(1), v(0) - 1],
            (0, 1),
        ),
        sin,
    ),
    "algebraic unknown": (
        BVP(
            lambda x, u, v: [u.diff(2) - v, v + v**3 - exp(x) - exp(3 * x)],
            lambda u, v: [u(0) - 1, u(1) - exp(1)],
            (0, 1),
        ),
        exp,
    ),
    "implicit": (
        BVP(lambda x, u: u.diff(2) + u.diff(2) ** 3 - u - exp(3 * x), between(1, exp(1)), (0, 1)),
        exp,
    ),
    "divergence form": (
        BVP(lambda x, u: ((1 + u) * u.diff()).diff(), between(0, 1), (0, 1)),
        lambda x: sqrt(1 + 3 * x) - 1,
    ),
    "flux across a breakpoint": (
        BVP(lambda x, u: (layered(x) * u.diff()).diff(), between(0, 1), (0, 1), breakpoints=[0.4]),
        layered_exact,
    ),
    "flux across an undeclared jump": (
        BVP(lambda x, u: (layered(x) * u.diff()).diff(), between(0, 1), (0, 1)),
        layered_exact,
    ),
    "nonlinear flux across a breakpoint": (
        BVP(lambda x, u: (layered(x) * exp(u) * u.diff()).diff(), between(0, 1), (0, 1)),
        lambda x: log(1 + (np.e - 1) * layered_exact(x)),
    ),
    "kink": (
        BVP(lambda x, u: u.diff(2) - 6 * abs(x - 0.3), between(0.027, 0.343), (0, 1)),
        lambda x: abs(x - 0.3) ** 3,
    ),
    "periodic": (
        BVP(
            lambda x, u: u.diff(2) - u**3 + sin(x) + sin(x) ** 3,
            lambda u: [f(0) - f(2 * pi) for f in (u, u.diff())],
            (0, 2 * pi),
        ),
        sin,
    ),
    "integral in the equation": (
        BVP(lambda x, u: (1 + (u.diff() ** 2).integral()) * u.diff(2) + 8 / 3, pinned, (0, 1)),
        lambda x: x * (1 - x),
    ),
    "point value in the equation": (
        BVP(lambda x, u: u.diff(2) + 8 * u(0.5) ** 2 + 1.5, pinned, (0, 1)),
        lambda x: x * (1 - x),
    ),
    "weighted integral condition": (
        BVP(lambda x, u: u.diff(2) - u, lambda u: [u(0) - 1, (u.x * u).integral() - 1], (0, 1)),
        exp,
    ),
    "complex with abs": (
        BVP(
            lambda x, u: u.diff(2) + 4 * abs(u) ** 2 * u,
            lambda u: [u(0) - 1, u.diff()(0) - 2j],
            (0, 1),
            dtype=complex,
        ),
        lambda x: exp(2j * x),
    ),
    "complex with conj, on panels": (
        BVP(
            lambda x, u: u.diff() - 1j * layered(x) * u * u * np.conj(u),
            lambda u: u(0) - 1,
            (0, 1),
            dtype=complex,
        ),
        lambda x: exp(1j * np.where(x < 0.4, x, 5 * x - 1.6)),
    ),
    "singular end": (
        BVP(
            lambda r, u: u.diff(2) + 2 * u.diff() / r + u**5,
            lambda u: [u.diff()(0), u(1) - sqrt(3) / 2],
            (0, 1),
        ),
        lambda r: (1 + r * r / 3) ** -0.5,
    ),
    "Bessel": (
        BVP(
            lambda r, u: u.diff(2) + u.diff() / r + (1 - 1 / r**2) * u,
            between(0, special.j1(9), end=9),
            (0, 9),
        ),
        special.j1,
    ),
    "singular end, to infinity": (
        BVP(
            lambda r, u: u.diff(2) + 2 * u.diff() / r - (4 * r * r - 6) * u,
            lambda u: [u(0) - 1, u(inf), u.diff()(0)],
            (0, inf),
        ),
        lambda r: exp(-r * r),
    ),
    "layer of 1e-9": (
        BVP(lambda x, u: 1e-9 * u.diff(2) + u.diff(), between(0, 1), (0, 1)),
        lambda x: 1 - exp(-x / 1e-9),
    ),
    "two layers": (
        BVP(lambda x, u: 1e-8 * u.diff(2) - u + 1, pinned, (0, 1)),
        lambda x: 1 - exp(-1e4 * x) - exp(1e4 * (x - 1)),
    ),
    "interior layer": (
        BVP(lambda x, u: 1e-6 * u.diff(2) + x * u.diff(), between(-1, 1, -1), (-1, 1)),
        lambda x: special.erf(x / sqrt(2e-6)),
    ),
    "nonlinear layer": (
        BVP(lambda x, u: 1e-3 * u.diff(2) + u * u.diff(), between(0, 1), (0, 1)),
        lambda x: tanh(500 * x),
    ),
    "turning point of Cash's problem 17": (
        BVP(
            lambda x, u: u.diff(2) + 3e-5 * u / (1e-5 + x * x) ** 2,
            between(-(1.001**-0.5), 1.001**-0.5, -0.1, 0.1),
            (-0.1, 0.1),
        ),
        lambda x: x / sqrt(1e-5 + x * x),
    ),
    "chirp": (
        BVP(
            lambda x, u: u.diff(2) + 2 * u.diff() / x + u / x**4,
            between(sin(500), sin(1), 0.002),
            (0.002, 1),
        ),
        lambda x: sin(1 / x),
    ),
    "fast forcing": (
        BVP(lambda x, u: u.diff(2) + 640000 * sin(800 * x), between(0, sin(800)), (0, 1)),
        lambda x: sin(800 * x),
    ),
    "narrow source": (
        BVP(lambda x, u: u.diff() - exp(-((500 * x - 185) ** 2)), lambda u: u(0), (0, 1)),
        lambda x: sqrt(pi) / 1000 * (1 + special.erf(500 * x - 185)),
    ),
    "decay": (BVP(lambda x, u: u.diff(2) - u, between(1, 0, end=inf), (0, inf)), lambda x: exp(-x)),
    "decay in nanometres": (
        BVP(lambda x, u: u.diff(2) - 1e18 * sinh(u), between(4, 0, end=inf), (0, inf)),
        lambda x: 4 * np.arctanh(tanh(1) * exp(-1e9 * x)),
    ),
    "algebraic decay": (
        BVP(lambda x, u: u.diff(2) - 6 * u * u, between(1, 0, end=inf), (0, inf)),
        lambda x: (1 + x) ** -2.0,
    ),
    "no condition at infinity": (
        BVP(lambda x, u: u.diff() + u * u, lambda u: u(0) - 1, (0, inf)),
        lambda x: 1 / (1 + x),
    ),
    "front on the whole line": (
        BVP(
            lambda x, u: u.diff(2) + 2 * u * (1 - u * u),
            lambda u: [u(-inf) + 1, u(inf) - 1, u(0)],
            (-inf, inf),
        ),
        tanh,
    ),
    "distant source": (
        BVP(
            lambda x, u: u.diff(2) - u + (3 - 4 * (x - 100) ** 2) * exp(-((x - 100) ** 2)),
            between(0, 0, end=inf),
            (0, inf),
        ),
        lambda x: exp(-((x - 100) ** 2)),
    ),
    "soliton": (
        BVP(lambda x, u: u.diff(2) - u + 2 * u**3, lambda u: [u.diff()(0), u(inf)], (0, inf)),
        lambda x: 2 * exp(-x) / (1 + exp(-2 * x)),
    ),
    "log": (
        BVP(lambda x, u: u.diff(2) - u * (2 + 4 * log(u)), between(1, exp(1)), (0, 1)),
        lambda x: exp(x * x),
    ),
    "square root": (
        BVP(lambda x, u: u.diff(2) - 12 * sqrt(u), between(0, 1), (0, 1)),
        lambda x: x**4,
    ),
    "division": (
        BVP(lambda x, u: u.diff(2) - u**-3, between(1, sqrt(2)), (0, 1)),
        lambda x: sqrt(1 + x * x),
    ),
    "overflow": (
        BVP(lambda x, u: u.diff(2) - 2 * exp(u), between(2 * log(1e4), -2 * log(1.0001)), (0, 1)),
        lambda x: -2 * log(x + 1e-4),
    ),
    "spline of the unknown": (
        BVP(lambda x, u: u.diff(2) - CUBIC(u) - 2 + CUBIC(x * x) - 0 * u, between(0, 1), (0, 1)),
        lambda x: x * x,
    ),
    "spline in a system": (
        BVP(
            lambda x, u, q: [CUBIC(u) * u.diff() - q, q.diff() - 2 * x - 0.3 * x * x],
            lambda u, q: [u(0), u(1) - 1],
            (0, 1),
        ),
        lambda x: x,
    ),
    "special function": (
        BVP(
            lambda x, u: u.diff(2) + special.erf(u) - special.erf(cosh(x)) - u,
            between(1, cosh(1)),
            (0, 1),
        ),
        cosh,
    ),
    "far from the origin": (
        BVP(lambda x, u: u.diff(2) + u, between(1, cos(1), 1e4, 1e4 + 1), (1e4, 1e4 + 1)),
        lambda x: cos(x - 1e4),
    ),
}


def points(domain):
    start, end = domain
    near = np.logspace(-12, 12 if end == inf else 0, 241)
    if start == -inf:
        return np.concatenate([-near, near])
    return start + np.union1d(near, np.linspace(0, 1, 1001)) * (1 if end == inf else end - start)


@pytest.mark.parametrize("name", CASES)
def test_the_closed_form_is_found_and_the_error_estimate_holds(name):
    problem, exact = CASES[name]
    x = points(problem.domain)
    with np.errstate(over="ignore"):
        expected = exact(x)
    solutions, size = fx.solve(problem), np.abs(expected).max()
    errors = [np.abs(u[0](x) - expected).max() for u in solutions]
    assert errors, solutions.message
    best = solutions[int(np.argmin(errors))]
    assert min(errors) < 1e-9 * size
    assert min(errors) < 10 * best[0].error + 4e-15 * size
    assert best.resolved
    assert best.isolated


def test_integrals_over_a_half_line():
    assert fx.solve(CASES["decay"][0])[0].integral() == pytest.approx(1, abs=1e-12)
    assert fx.solve(CASES["algebraic decay"][0])[0].integral() == pytest.approx(1, abs=1e-4)
    rising = BVP(lambda x, u: u.diff() + u + 1, lambda u: u(0), (0, inf))
    assert fx.solve(rising)[0].integral() == -inf


def test_the_error_estimate_holds_at_a_strong_singularity():
    problem = BVP(lambda x, u: (x**0.75 * u.diff()).diff(), between(0, 1), (0, 1))
    (u,), x = fx.solve(problem, tol=1e-7), np.logspace(-45, 0, 999)
    assert np.abs(u(x) - x**0.25).max() < 3 * u.error < 3e-7


def test_a_function_that_crosses_a_pole_is_no_solution():
    problem = BVP(lambda x, u: u.diff(2) + 1 / u, pinned, (0, 1))
    heights = [u(0.5) for u in fx.solve(problem, tol=1e-7)]
    assert heights == pytest.approx([(2 * pi) ** -0.5, -((2 * pi) ** -0.5)], abs=1e-6)


def test_a_nonlocal_stiffness_has_a_solution_far_larger_than_the_others():
    def stiffness(q):
        return (1 + q) ** -1.5 + 2e-4 * q**0.5

    problem = BVP(
        lambda x, u: stiffness((u.diff() ** 2).integral()) * u.diff(2) + x, pinned, (0, 1)
    )
    slopes = np.array([6 * u.diff()(0) for u in fx.solve(problem)])
    assert slopes * stiffness(slopes**2 / 45) == pytest.approx([1, 1, 1], abs=1e-8)


def test_thomas_fermi_has_its_published_slope():
    problem = BVP(lambda x, u: u.diff(2) - u**1.5 / sqrt(x), between(1, 0, end=inf), (0, inf))
    (u,) = fx.solve(problem, max_solutions=1, tol=1e-8)
    slope = u.diff()(1e-8) - 2e-4  # Near the origin, u' = u'(0) + 2√x.
    assert slope == pytest.approx(-1.588071022611375, abs=1e-5)


def test_falkner_skan_on_the_half_line_has_forward_and_reversed_flow():
    problem = BVP(
        lambda x, f: f.diff(3) + f * f.diff(2) - 0.1 * (1 - f.diff() ** 2),
        lambda f: [f(0), f.diff()(0), f.diff()(inf) - 1],
        (0, inf),
    )
    shears = [f.diff(2)(0) for f in fx.solve(problem)]
    assert sorted(shears) == pytest.approx([-0.140546, 0.319270], abs=1e-6)


def test_radial_standing_waves_come_in_pairs_from_the_ground_state_up():
    problem = BVP(
        lambda r, u: u.diff(2) + u.diff() / r - u + u**3, lambda u: [u.diff()(0), u(inf)], (0, inf)
    )
    solutions = fx.solve(problem)
    heights = [0, 2.206201, -2.206201, 3.331989, -3.331989]  # The Townes soliton, then one node.
    assert [u(0) for u in solutions[:5]] == pytest.approx(heights, abs=1e-6)
    assert solutions.stop_reason == "more_remain"


def test_a_layer_of_a_few_floating_point_numbers_is_still_isolated():
    troesch = BVP(lambda x, u: u.diff(2) - 50 * sinh(50 * u), between(0, 1), (0, 1))
    (u,) = fx.solve(troesch, max_solutions=1)
    assert u.isolated
    assert u(0.9) == pytest.approx(0.08 * np.arctanh(tanh(12.5) * exp(-5)), abs=1e-10)


def test_the_speed_of_a_travelling_front_is_a_free_parameter_on_the_whole_line():
    problem = BVP(
        lambda x, u, c: u.diff(2) + c * u.diff() + u * (1 - u) * (u - 0.25),
        lambda u: [u(-inf) - 1, u(inf), u(0) - 0.5],
        (-inf, inf),
        free_parameters={"c": 0.0},
    )
    (u,) = fx.solve(problem, max_solutions=1)
    assert u.parameters["c"] == pytest.approx(sqrt(2) / 4, abs=1e-9)


def test_eigenvalues_with_a_singular_end_are_the_zeros_of_a_bessel_function():
    problem = BVP(
        lambda r, u, lam: (r * u.diff()).diff() / r + lam * u,
        lambda u: [u.diff()(0), u(1), u(0) - 1],
        (0, 1),
        free_parameters={"lam": 1.0},
    )
    found = [u.parameters["lam"] for u in fx.solve(problem)]
    assert found[:5] == pytest.approx(special.jn_zeros(0, 5) ** 2, rel=1e-10)


def test_a_complex_eigenvalue():
    problem = BVP(
        lambda x, u, lam: u.diff(2) + (lam - 2j) * u,
        lambda u: [*pinned(u), u.diff()(0) - 1],
        (0, 1),
        free_parameters={"lam": 8.0},
        dtype=complex,
    )
    (u,) = fx.solve(problem, lambda x: x * (1 - x), max_solutions=1)
    assert u.parameters["lam"] == pytest.approx(pi**2 + 2j, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_answer_does_not_depend_on_the_units(seed):
    length, a, b, *rows = 10 ** np.random.default_rng(seed).uniform(-9, 9, 7)

    def system(length, a, b, rows):
        return BVP(
            lambda x, u, v: [
                rows[0] * (length**2 * u.diff(2) / a + 3 * exp(v / b)),
                rows[1] * (length**2 * v.diff(2) / b + 2 * exp(u / a)),
            ],
            lambda u, v: [rows[2] * u(0), u(length), v(0), rows[3] * v(length)],
            (0, length),
        )

    plain, scaled = fx.solve(system(1, 1, 1, [1] * 4)), fx.solve(system(length, a, b, rows))
    assert len(plain) == len(scaled) == 2
    for one, other in zip(plain, scaled, strict=True):
        assert other(0.3 * length) / [a, b] == pytest.approx(one(0.3), rel=1e-9)


def test_a_smooth_problem_stays_on_one_panel_and_a_layer_does_not():
    assert fx.solve(CASES["Bessel"][0])[0].panels == 1
    assert 1 < fx.solve(CASES["layer of 1e-9"][0])[0].panels < 20
