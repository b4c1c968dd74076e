"""``solve`` and ``convergence`` in the paper's basis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import core_solvers as cs
import fextend as fx

X = np.linspace(0, 1, 1237)


def pinned(u):
    return [u(0), u(1)]


def bratu_exact(bracket):
    theta = brentq(lambda t: t - 6**0.5 * np.cosh(t / 4), *bracket, xtol=1e-15)
    return lambda x: -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))


BRATU = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), pinned, (0, 1))
CARRIER = fx.BVP(lambda x, u: 0.05 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1, pinned, (0, 1))
EXACT = [bratu_exact((0, 5)), bratu_exact((5, 10))]
PAPERS = fx.FourierExtension(n=100, m=400, domain=(0, 1))


@pytest.fixture(scope="module")
def bratu():
    return fx.solve(BRATU, basis=PAPERS)


def test_both_solutions_of_bratu_are_real_and_are_their_coefficients(bratu):
    for u, exact in zip(bratu, EXACT, strict=True):
        assert u.resolved
        assert (u.basis, u.n, u(X).dtype) == (PAPERS, 100, float)
        assert_allclose(u(X), exact(X), atol=1e-12)
        assert_allclose(PAPERS.evaluate(u.coefficients, X), u(X), atol=1e-13)
        assert_allclose(u.diff(2)(X), -3 * np.exp(exact(X)), atol=1e-8)
        assert np.linalg.norm(fx.discretize(BRATU, PAPERS).residual(u.coefficients)) < 1e-10


@pytest.mark.parametrize("method", ["good", "bad"])
def test_carriers_four_come_from_complex_steps_deflated_in_the_fe_norm(method, monkeypatch):
    deflated, gradient = [], cs.Deflation.gradient

    def spy(self, x):
        deflated.append((x.dtype.kind, x.shape[-1]))
        return gradient(self, x)

    monkeypatch.setattr(cs.Deflation, "gradient", spy)
    found = fx.solve(CARRIER, basis=PAPERS, method=method)
    assert_allclose(
        sorted(u(0.25) for u in found), [-1.59017, -0.66962, 0.2384, 1.18105], atol=1e-5
    )
    assert all(u.resolved for u in found)
    assert ("c", 201) in deflated


@pytest.mark.parametrize("n", [2, 5, 9])
def test_a_small_basis_keeps_every_solution_and_tells_its_true_error(n):
    found = fx.solve(BRATU, basis=fx.FourierExtension(n), max_solutions=2)
    for u, exact in zip(found, EXACT, strict=True):
        assert not u.resolved
        assert u.error == pytest.approx(np.abs(u(X) - exact(X)).max(), rel=0.05)
    assert "larger n" in found.message


def test_units_do_not_matter():
    problem = fx.BVP(
        lambda x, u: 1e27 * u.diff(2) + 3e12 * np.exp(1e9 * u),
        lambda u: [u(2e3), 1e-8 * u(3e3)],
        (2e3, 3e3),
    )
    basis = fx.FourierExtension(40, domain=problem.domain)
    for u, exact in zip(fx.solve(problem, basis=basis, max_solutions=2), EXACT, strict=True):
        assert_allclose(1e9 * u(2e3 + 1e3 * X), exact(X), atol=1e-11)


def test_a_complex_system_with_a_free_parameter():
    problem = fx.BVP(
        lambda x, u, v, k: [u.diff() - v, v.diff() + 1j * k * u],
        lambda u, v: [u(0), u(1), v(0) - 1j * np.pi],
        (0, 1),
        free_parameters={"k": -9j},
        dtype=complex,
    )
    basis = fx.FourierExtension(20)
    guess = (lambda x: 3j * x * (1 - x), lambda x: 3j * (1 - 2 * x))
    (s,) = fx.solve(problem, guess, basis=basis, max_solutions=1)
    assert s.parameters["k"] == pytest.approx(-1j * np.pi**2, abs=1e-11)
    assert s.coefficients.shape == (2, 41)
    assert_allclose(s["u"](X), 1j * np.sin(np.pi * X), atol=1e-12)
    assert_allclose(basis.evaluate(s["v"].coefficients, X), s["v"](X), atol=1e-12)


def test_integrals_in_a_condition_and_in_the_equation():
    problem = fx.BVP(
        lambda x, u, k: u.diff(2) + k * u * (u.diff() ** 2).integral(),
        lambda u: [u(0), u(1), (u**2).integral() - 0.5],
        (0, 1),
        free_parameters={"k": 2.0},
    )
    (u,) = fx.solve(problem, lambda x: 3 * x * (1 - x), basis=PAPERS, max_solutions=1)
    assert u.parameters["k"] == pytest.approx(2, abs=1e-11)
    assert_allclose(PAPERS.evaluate(u.coefficients, X), np.sin(np.pi * X), atol=1e-12)


def test_a_study_uses_the_basis_even_after_saving(bratu, tmp_path):
    fx.save(tmp_path / "bratu.npz", bratu)
    upper = fx.load(tmp_path / "bratu.npz")[1]
    assert_array_equal(upper.coefficients, bratu[1].coefficients)
    study = fx.convergence(BRATU, upper, exact=EXACT[1])
    assert study.decay == "geometric"
    assert study.plateau < 1e-12
    assert [u.basis for u in study.solutions] == [fx.FourierExtension(n) for n in study.n]
    with pytest.raises(ValueError, match="past the limit"):
        fx.convergence(
            BRATU, fx.solve(BRATU, 0, basis=fx.FourierExtension(8, 400), max_solutions=1)[0], [400]
        )


def test_without_a_basis_there_are_no_coefficients():
    (u,) = fx.solve(BRATU, max_solutions=1)
    assert u.basis is u.coefficients is None


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (fx.BVP(lambda x, u: u.diff() + u, lambda u: [u(0) - 1], (0, np.inf)), {}, "infinite"),
        (fx.BVP(lambda x, u: u.diff(2) + u.diff() / x - 1, pinned, (0, 1)), {}, "at x = 0"),
        (fx.BVP(lambda x, u: u.diff(2) + abs(u) - 1, pinned, (0, 1)), {}, "analytic"),
        (fx.BVP(lambda x, u: u.diff(2) + u.antiderivative(), pinned, (0, 1)), {}, "integrals"),
        (BRATU, {"n": 8}, "not both"),
        (BRATU, {"basis": fx.FourierExtension(1000)}, "past the limit"),
    ],
)
def test_what_the_basis_cannot_hold_is_refused(problem, options, cause):
    with pytest.raises(ValueError, match=cause):
        fx.solve(problem, **{"basis": PAPERS, **options})
