"""The paper's complex least-squares form of a problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import core_solvers as cs
import fextend as fx


def pinned(u):
    return [u(0), u(1)]


BRATU = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), pinned, (0, 1))


def test_the_cost_is_the_papers():
    basis = fx.FourierExtension(n=100, m=400, domain=(0, 1))
    system, j = fx.discretize(BRATU, basis), np.arange(-100, 101)
    c = np.random.default_rng(0).normal(size=(201, 2)) @ [1, 1j] / (1 + j**2)
    modes = np.exp(1j * np.pi * np.outer(basis.grid, j))
    equation = modes @ (-((j * np.pi) ** 2) * c) + 3 * np.exp(modes @ c)
    expected = [*equation / np.sqrt(401), c.sum(), c @ (-1.0) ** j]
    assert system.jacobian(c).shape == system.shape == (403, 201)
    assert_allclose(system.residual(c), expected, atol=1e-10)


@pytest.mark.parametrize(("method", "n"), [("good", 100), ("bad", 100), ("good", 12)])
def test_the_core_finds_both_solutions_of_bratu(method, n):
    basis = fx.FourierExtension(n)
    system, c0 = fx.discretize(BRATU, basis), np.zeros(basis.size, complex)
    minima = cs.find_minima(system.residual, c0, system.jacobian, method, 2, norm=basis.norm)
    minima = sorted(minima, key=lambda point: basis.norm(point.x))
    for point, bracket in zip(minima, [(0, 5), (5, 10)], strict=True):
        theta = brentq(lambda t: t - 6**0.5 * np.cosh(t / 4), *bracket)
        exact = -2 * np.log(np.cosh((basis.grid - 0.5) * theta / 2) / np.cosh(theta / 4))
        assert_allclose(basis.evaluate(point.x), exact, atol=1e-10 if n == 100 else 1e-6)
        assert point.isolated


@pytest.mark.parametrize(
    "problem",
    [
        fx.BVP(
            lambda x, u, v: [(np.cos(x) * u.diff()).diff() - u * v, v.diff() + np.sin(u)],
            lambda u, v: [u(0) ** 2 - v(0.3), u.diff()(1), v(0) - 1],
            (0, 1),
        ),
        fx.BVP(
            lambda x, u, lam: u.diff(2) + lam * u,
            lambda u, lam: [u(0), u(1), u.diff()(0) - lam],
            (0, 1),
            free_parameters={"lam": 1.0},
        ),
        fx.BVP(
            lambda x, u, k: u.diff(2) + 1j * k * u**2,
            lambda u: [u(0) - 1j, u(1), u.diff()(0)],
            (0, 1),
            free_parameters={"k": 1.0},
            dtype=complex,
        ),
        fx.BVP(
            lambda x, u: u.diff(2) + u(0.3) * np.exp(u) / (np.cos(x) * np.exp(u)).integral(),
            lambda u: [u(0), (u.diff() ** 2).integral() - 1],
            (0, 1),
        ),
    ],
    ids=["system", "free parameter", "complex", "integrals"],
)
def test_the_jacobian_matches_differences(problem):
    system = fx.discretize(problem, fx.FourierExtension(4))
    c, move = np.random.default_rng(0).normal(size=(2, system.shape[1], 2)) @ [0.2, 0.2j]
    seen = (system.residual(c + 1e-6 * move) - system.residual(c - 1e-6 * move)) / 2e-6
    assert_allclose(system.jacobian(c) @ move, seen, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        (lambda x, u: u.diff(2) + np.abs(u), {}, "analytic"),
        (lambda x, u: u.diff(2) + u * np.conj(u), {"dtype": complex}, "analytic"),
        (lambda x, u: u.diff(2) + u.integral(), {"dtype": complex}, "no integrals"),
        (lambda x, u: u.diff(2) + u, {"breakpoints": [0.5]}, "no breakpoints"),
        (lambda x, u: u.diff(2) + u, {"domain": (0, 2)}, "same finite domain"),
    ],
)
def test_what_the_complex_form_cannot_hold_is_refused(equation, options, message):
    problem = fx.BVP(equation, pinned, **{"domain": (0, 1), **options})
    with pytest.raises(ValueError, match=message):
        fx.discretize(problem, fx.FourierExtension(8))


def test_sizes_are_checked():
    with pytest.raises(ValueError, match="past the limit"):
        fx.discretize(BRATU, fx.FourierExtension(10_000))
    with pytest.raises(ValueError, match="17 entries"):
        fx.discretize(BRATU, fx.FourierExtension(8)).residual(np.zeros(5))


def test_restarts_among_redundant_coefficients_find_carriers_four_real_solutions():
    carrier = fx.BVP(lambda x, u: 0.05 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1, pinned, (0, 1))
    basis = fx.FourierExtension(40)
    system = fx.discretize(carrier, basis)
    roots = cs.find_roots(
        system.residual, basis.fit(0), system.jacobian, norm=basis.norm, max_runs=40
    )
    values = [basis.evaluate(root.x) for root in roots]
    real = sorted(u[40].real for u in values if np.abs(u.imag).max() < 1e-6)
    assert_allclose(real, [-1.59017, -0.66962, 0.23840, 1.18105], atol=1e-5)
