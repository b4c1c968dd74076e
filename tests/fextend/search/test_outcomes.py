"""Problems with no tidy answer get an honest one."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy import inf, pi
from scipy import special

import fextend as fx
from fextend import BVP, StopReason
from tests.catalogue import airy, bratu, bratu_with, pinned


def periodic(end):
    return lambda u: [f(0) - f(end) for f in (u, u.diff())]


CONTINUA = {
    "resonance": BVP(lambda x, u: u.diff(2) + u, lambda u: [u(0), u(2 * pi)], (0, 2 * pi)),
    "Neumann": BVP(lambda x, u: u.diff(2) - np.cos(pi * x), lambda u: pinned(u.diff()), (0, 1)),
    "autonomous periodic": BVP(lambda x, u: u.diff(2) + np.sin(u), periodic(8), (0, 8)),
    "translation": BVP(
        lambda x, u: u.diff(2) - u + 2 * u**3, lambda u: [u(-inf), u(inf)], (-inf, inf)
    ),
}


@pytest.mark.filterwarnings("ignore::fextend.AccuracyWarning")
@pytest.mark.parametrize("name", CONTINUA)
def test_a_continuum_is_listed_once_with_advice(name):
    solutions = fx.solve(CONTINUA[name])
    assert solutions.stop_reason is StopReason.NOT_ISOLATED
    assert sum(not u.isolated for u in solutions) == 1
    assert "condition is missing" in solutions.message


def test_an_endless_sequence_gives_its_first_members():
    solutions = fx.solve(BVP(lambda x, u: u.diff(2) + u**3, pinned, (0, 1)))
    assert solutions.stop_reason is StopReason.MORE_REMAIN
    first = 3.708149354602744  # Twice the complete elliptic integral K(1/2).
    heights = [np.abs(u(np.linspace(0, 1, 2401))).max() for u in solutions[:7]]
    assert heights == pytest.approx(first * np.array([0, 1, 1, 2, 2, 3, 3]), abs=1e-8)


EIGENPROBLEM = BVP(
    lambda x, u, lam: u.diff(2) + lam * u,
    lambda u: [*pinned(u), u.diff()(0) - 1],
    (0, 1),
    free_parameters={"lam": 1.0},
)


def test_an_eigenvalue_problem_gives_its_lowest_eigenvalues():
    solutions = fx.solve(EIGENPROBLEM)
    assert solutions.stop_reason is StopReason.MORE_REMAIN
    found = [u.parameters["lam"] for u in solutions]
    assert len(found) >= 8
    assert found == pytest.approx((pi * np.arange(1, len(found) + 1)) ** 2, rel=1e-10)


def test_modes_are_numbered_by_their_zeros():
    problem = BVP(
        lambda x, y, a: y.diff(2) + (a - 10 * np.cos(2 * x)) * y,
        lambda y: [y.diff()(0), y.diff()(pi), y(0) - 1],
        (0, pi),
        free_parameters={"a": 1.0},
    )
    found = [y.parameters["a"] for y in fx.solve(problem)[:6]]
    assert found == pytest.approx([special.mathieu_a(k, 5) for k in range(6)], abs=1e-8)


def test_copies_a_period_apart_are_listed_once():
    problem = BVP(lambda x, u: u.diff(2) + 5 * np.sin(u), lambda u: pinned(u.diff()), (0, 1))
    solutions = fx.solve(problem)
    assert [u(0.5) / pi for u in solutions] == pytest.approx([0, 1], abs=1e-9)
    assert "Adding a period (6.28319 to u)" in solutions.message


def test_a_limit_cycle_is_found_beside_the_continuum_of_rest():
    van_der_pol = BVP(
        lambda t, u, v, T: [u.diff() - T * v, v.diff() - T * ((1 - u * u) * v - u)],
        lambda u, v: [u(0) - u(1), v(0) - v(1), v(0)],
        (0, 1),
        free_parameters={"T": 6.0},
    )
    solutions = fx.solve(van_der_pol)
    periods = [abs(u.parameters["T"]) for u in solutions if u.isolated]
    assert min(periods) == pytest.approx(6.6632868593, abs=1e-9)
    assert "isolated solutions found" in solutions.message


@pytest.mark.filterwarnings("ignore::fextend.AccuracyWarning")
def test_a_free_boundary_has_an_honest_error():
    problem = BVP(lambda x, u: u.diff(2) - 100 * u**0.5, lambda u: [u.diff()(0), u(1) - 1], (0, 1))
    (u,), x = fx.solve(problem, tol=1e-7), np.linspace(0, 1, 2001)
    assert np.abs(u(x) - np.maximum(1 - (1 - x) / 0.12**0.5, 0) ** 4).max() < 10 * u.error < 1e-4


def test_no_solution_reports_the_best_residual_and_its_place():
    solutions = fx.solve(bratu(4))
    assert not solutions
    assert solutions.stop_reason is StopReason.NONE_FOUND
    assert 1e-3 < solutions.search.best_residual < 1
    assert 0 <= solutions.search.worst_x <= 1
    assert "does not prove" in solutions.message


def test_a_forced_resonance_has_no_solution():
    solutions = fx.solve(BVP(lambda x, u: u.diff(2) + pi**2 * u - 1, pinned, (0, 1)))
    assert not solutions
    assert "resonance" in solutions.message


def test_a_solution_with_no_limit_at_infinity_is_not_passed_off():
    problem = BVP(lambda x, u: u.diff(2) + u, lambda u: [u(0), u.diff()(0) - 1], (0, inf))
    solutions = fx.solve(problem)
    assert not solutions
    assert "no limit" in solutions.message


def test_extra_conditions_that_cannot_hold_are_named():
    problem = BVP(lambda x, u: u.diff(2) + u, lambda u: [*pinned(u), u(0.5) - 1], (0, 1))
    solutions = fx.solve(problem)
    assert not solutions
    assert "too many conditions" in solutions.message


def test_a_wild_candidate_does_not_spoil_the_verdict():
    for seed in (0, 2, 6, 21, 30):
        solutions = fx.solve(bratu_with(lambda u: u(0.5) - 2), seed=seed)
        assert solutions.stop_reason is StopReason.SATURATED


def test_a_solution_past_the_size_limit_is_named_as_such():
    solutions = fx.solve(airy(1e-14))
    assert not solutions
    assert solutions.stop_reason is StopReason.UNRESOLVED
    assert "size limit" in solutions.message


def test_the_time_limit_keeps_what_was_found(monkeypatch):
    ticks = itertools.count()  # A clock that advances only when it is read.
    monkeypatch.setattr("fextend._clock.time", SimpleNamespace(time=lambda: next(ticks)))
    solutions = fx.solve(bratu(3), time_limit=30)
    assert solutions.stop_reason is StopReason.TIME_LIMIT
    assert solutions[0](0.5) == pytest.approx(0.640146696)


def test_an_interruption_keeps_what_was_found():
    calls = []

    def load(x):
        calls.append(x)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return 3 + 0 * x

    interrupt_at = None
    problem = BVP(lambda x, u: u.diff(2) + load(x) * np.exp(u), pinned, (0, 1))
    calls.clear()
    assert len(fx.solve(problem)) == 2
    interrupt_at = len(calls) - 1
    calls.clear()
    solutions = fx.solve(problem)
    assert solutions.stop_reason is StopReason.INTERRUPTED
    assert solutions[0](0.5) == pytest.approx(0.640146696)
