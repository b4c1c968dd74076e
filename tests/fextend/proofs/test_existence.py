"""Radii cover the true error, for each kind of problem; and what is false is not proved."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import interpolate, special

import fextend as fx
from fextend._results.piecewise import Piecewise

FOLD = 3.5138307191251621


def pinned(u):
    return [u(0), u(1)]


def unit(equation, bc=pinned, **options):
    return fx.BVP(equation, bc, (0, 1), **options)


def bratu(lam):
    return unit(lambda x, u: u.diff(2) + lam * np.exp(u))


def first(problem, guess=0):
    return fx.solve(problem, guess, max_solutions=1)[0]


# The problem, a guess, and the first unknown in closed form.
CLOSED_FORMS = {
    "fourth order": (
        unit(lambda x, u: u.diff(4) - 24, lambda u: [*pinned(u), *pinned(u.diff())]),
        *(0, lambda x: (x * (1 - x)) ** 2),
    ),
    "system with a nonlinear condition": (
        unit(
            lambda x, u, v: [u.diff() - v, v.diff() - 2 * u * v], lambda u, v: [u(0), v(0) ** 3 - 1]
        ),
        *((0, 1), np.tan),
    ),
    "periodic": (
        fx.BVP(
            lambda x, u: u.diff(2) - u**3 + np.sin(x) + np.sin(x) ** 3,
            lambda u: [u(0) - u(2 * np.pi), u.diff()(0) - u.diff()(2 * np.pi)],
            (0, 2 * np.pi),
        ),
        *(np.sin, np.sin),
    ),
    "interior": (
        fx.BVP(
            lambda x, u: u.diff(2) - u,
            lambda u: [u(0.3) - np.exp(0.3), u(0.7) - u.diff()(0.7)],
            (0.1, 1.1),
        ),
        *(1, np.exp),
    ),
    "free parameter and integral": (
        unit(
            lambda x, u, k: u.diff(2) + k * u,
            lambda u: [*pinned(u), (u**2).integral() - 0.5],
            free_parameters={"k": 9.0},
        ),
        *(lambda x: 4 * x * (1 - x), lambda x: np.sin(np.pi * x)),
    ),
    "integral in the equation": (
        unit(lambda x, u: u.diff(2) + 1 + 6 * u.integral()),
        *(0, lambda x: x * (1 - x)),
    ),
    "jump in a flux": (
        unit(
            lambda x, u: (np.where(x < 0.3, 3.0, 7.0) * u.diff()).diff(),
            lambda u: [u(0), u(1) - 0.2],
        ),
        *(0, lambda x: np.where(x < 0.3, x / 3, 0.1 + (x - 0.3) / 7)),
    ),
    "singular end": (
        unit(
            lambda r, u: u.diff(2) + 2 * u.diff() / r + u**5,
            lambda u: [u.diff()(0), u(1) ** 2 - 0.75],
        ),
        *(1, lambda r: (1 + r**2 / 3) ** -0.5),
    ),
    "singular right end, as a divergence": (
        unit(
            lambda x, u: ((1 - x) * u.diff()).diff() + (1 - x) * u,
            lambda u: [u(0) - 1, u.diff()(1)],
        ),
        *(1, lambda x: special.j0(1 - x) / special.j0(1)),
    ),
    "singular end with nonlinear diffusion": (
        unit(lambda r, u: (r * (1 + u) * u.diff()).diff() / r + 2, lambda u: [u.diff()(0), u(1)]),
        *(0, lambda r: np.sqrt(2 - r**2) - 1),
    ),
    "layer": (
        unit(lambda x, u: 1e-6 * u.diff(2) - u, lambda u: [u(0) - 1, u(1)]),
        *(0, lambda x: np.exp(-1e3 * x)),
    ),
    "vector": (
        unit(
            lambda x, u: u.diff() - np.array([[0, 1], [-1, 0]]) @ u,
            lambda u: u(0) - [0, 1],
            sizes={"u": 2},
        ),
        *(0, np.sin),
    ),
    "powers and functions": (
        unit(
            lambda x, u: u.diff() - np.cosh(np.log(u)) * u**1.5 / np.sqrt(u) * 2,
            lambda u: u(0) - 0.25,
        ),
        *(0.5, lambda x: np.tan(x + np.arctan(0.25))),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_radius_is_small_and_grows_with_an_error(name):
    problem, guess, truth = CLOSED_FORMS[name]
    u, x = first(problem, guess), np.linspace(*problem.domain, 1001)
    series = u._curves.series.copy()
    series[0, :, 3] += 1e-7
    for solution, most in (
        (u, 1e-11),
        (replace(u, _curves=Piecewise(u._curves.edges, series)), 2e-7),
    ):
        proof = fx.prove(problem, solution)
        error = abs(solution._curves(x)[0] - truth(x)).max()
        assert proof.exists
        assert error - 2e-15 <= proof.radii[0] < most


def test_nothing_is_proved_just_past_a_fold_but_both_are_just_before():
    near = fx.solve(bratu(FOLD - 1e-9))
    assert len(near) == 2
    assert fx.prove(bratu(FOLD - 1e-9), near).exists
    proof = fx.prove(bratu(FOLD + 1e-9), near)
    assert list(proof.radii) == [np.inf, np.inf]
    assert not proof.exists
    assert not proof.theorem


def test_one_solution_listed_twice_is_not_two():
    u = first(bratu(1))
    proof = fx.prove(bratu(1), [u, first(bratu(1 + 1e-9))], within={"u": (-1, 1)})
    assert not proof.exists
    assert "may be the same as 0" in str(proof)
    assert "exactly" not in proof.theorem


def test_a_continuum_is_not_isolated():
    problem = unit(lambda x, u: u.diff(2) + u.diff() ** 2, lambda u: pinned(u.diff()))
    assert "may not be isolated" in str(fx.prove(problem, fx.solve(problem)[0]))


@pytest.mark.parametrize(
    "term", [lambda x, u: 0 * np.log(u - 1), lambda x, u: 1e-30 / (x - 0.3137) ** 2]
)
def test_a_domain_is_never_simplified_away(term):
    u = first(unit(lambda x, u: u.diff(2) + 1))
    assert not fx.prove(unit(lambda x, u: u.diff(2) + 1 + term(x, u)), u).exists


def test_a_spike_between_the_points_is_seen():
    u = first(unit(lambda x, u: u.diff(2) + 1))
    spike = unit(lambda x, u: u.diff(2) + 1 + 1e4 * np.exp(-((1e7 * (x - 0.3137)) ** 2)))
    assert fx.prove(spike, u).radii[0] >= 1e-3 * np.sqrt(np.pi) * 0.3137 * (1 - 0.3137)


SPLINE = interpolate.CubicSpline([-9, 0, 1, 9], [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (lambda: unit(lambda x, u: u.diff(2) + SPLINE(x)), "black box"),
        (lambda: unit(lambda x, u: u.diff(2) + SPLINE(u)), "black box"),
        (lambda: unit(lambda x, u: u.diff(2) + np.interp(u, [0, 0.3, 1], [1, 2, 0])), "black box"),
        (lambda: unit(lambda x, u: u.diff(2) + abs(u) + 1), "switches"),
        (lambda: unit(lambda x, u: u.diff(2) + special.erf(u) + 1), "erf"),
        (lambda: unit(lambda x, u: u.diff(2) + u.integral(lambda x, y: x * y) + 1), "kernel"),
        (lambda: unit(lambda x, u: u.diff(2) + 1, lambda u: [u(0), u.max() - 1]), "max"),
        (lambda: unit(lambda x, u: u.diff(2) + 1j, dtype=complex), "complex"),
        (lambda: unit(lambda x, u: np.sinh(u.diff(2)) + 1), "highest derivatives"),
        (lambda: fx.BVP(lambda x, u: u.diff() + u, lambda u: u(0) - 1, (0, np.inf)), "infinite"),
    ],
)
def test_what_cannot_be_enclosed_is_refused_with_its_cause(problem, cause):
    with pytest.raises(ValueError, match=f"A proof cannot .*{cause}"):
        fx.prove(problem())


def test_a_limit_cycle_exists_and_is_one_orbit_at_every_phase():
    problem = fx.Periodic(
        lambda t, x, y: [
            x.diff() - x * (1 - x**2 - y**2) + 2 * y,
            y.diff() - y * (1 - x**2 - y**2) - 2 * x,
        ]
    )
    rest, cycle = fx.solve(problem)
    proof = fx.prove(problem, [rest, cycle])
    assert proof.exists
    assert not proof.complete
    assert abs(cycle.period - np.pi) <= proof.radii[1] < 1e-11
    opposite = replace(cycle, _curves=Piecewise(cycle._curves.edges, -cycle._curves.series))
    twice = fx.prove(problem, [cycle, opposite])
    assert np.isfinite(twice.radii).all()
    assert not twice.exists


def test_a_forced_response_exists():
    problem = fx.Periodic(
        lambda t, u: u.diff() + u - np.cos(2 * t),
        period=np.pi,
    )
    proof, t = fx.prove(problem), np.linspace(0, np.pi, 99)
    error = abs(proof.solutions[0](t) - (np.cos(2 * t) + 2 * np.sin(2 * t)) / 5).max()
    assert proof.exists
    assert error <= proof.radii[0] < 1e-12


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        (lambda t: np.where((t > 10) & (t < 11), 1.0, 0.0), None),
        (lambda t: np.where(t < 20, np.cos(t), 0), 2 * np.pi),
    ],
)
def test_a_late_switch_in_time_is_refused(forcing, period):
    with pytest.raises(ValueError, match=r"switches at some t|period"):
        fx.prove(fx.Periodic(lambda t, u: u.diff() + u - forcing(t), period=period))


def test_an_orbit_has_only_one_time():
    with pytest.raises(ValueError, match=r"u\.x"):
        fx.prove(fx.Periodic(lambda t, u: u.diff() + u - np.cos(u.x), period=2 * np.pi))
