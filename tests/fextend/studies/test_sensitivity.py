"""Sensitivities against closed forms, for a parameter in each place."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from tests.catalogue import pinned

X = np.array([0.1, 0.55, 0.9])


@pytest.mark.parametrize(
    ("equation", "bc", "domain", "slope"),
    [
        (lambda x, u, p: u.diff() + p * u**2, lambda u: [u(0) - 1], (0, 1), -X / (1 + 2 * X) ** 2),
        (lambda x, u: u.diff() + u**2, lambda u, p: [p * u(0) - 1], (0, 1), -1 / (X + 2) ** 2),
        (lambda x, u: u.diff() + u, lambda u, p: [u(p) - 1], lambda p: (0, p), np.exp(2 - X)),
        (lambda x, u: u.diff() + u, lambda u, p: [u(p / 4) - 1], (0, 1), np.exp(0.5 - X) / 4),
        (
            lambda x, u, p: u.diff() + np.where(x < p / 4, 0, u),
            *(lambda u: [u(0) - 1], (0, 1), (X > 0.5) * np.exp(0.5 - X) / 4),
        ),
        (
            lambda x, u, p: u.diff(2) - p**2 * u,
            *(lambda u: [u(0) - 1, u(np.inf)], (0, np.inf), -X * np.exp(-2 * X)),
        ),
    ],
    ids=["equation", "condition", "end", "place", "jump", "half-line"],
)
def test_the_parameter_may_stand_anywhere(equation, bc, domain, slope):
    problem = fx.BVP(equation, bc, domain, parameters={"p": 2.0})
    du = fx.sensitivity(problem, fx.solve(problem, 0.5, max_solutions=1)[0], "p")
    assert np.abs(du(X) - slope).max() < du.error + 1e-14 < 1e-9


def test_an_eigenvalue_moves_with_the_length():
    string = fx.BVP(
        lambda x, u, k: u.diff(2) + k * u,
        lambda u, L: [u(0), u(L)],
        lambda L: (0, L),
        parameters={"L": 2.0},
        free_parameters={"k": 1.0},
    )
    du = fx.sensitivity(string, fx.eigs(string, k=2)[1], "L")
    assert du.parameters["k"] == pytest.approx(-(np.pi**2), rel=1e-10)
    assert "dk/dL = -9.8696044" in repr(du)
    assert du.plot(Figure().subplots()).get_ylabel() == "du / dL"


def test_there_is_none_at_a_fold(bratu):
    (fold,) = fx.trace(bratu, "lam", (3, 4), guess=0, follow="branch").folds
    with pytest.raises(ValueError, match="no sensitivity at lam = 3"):
        fx.sensitivity(bratu.with_parameters(lam=fold.parameters["lam"]), fold, "lam")


def test_an_orbit_drifts_as_its_period_changes():
    """The orbit is √m (cos, sin)(mt + φ)."""
    circle = fx.Periodic(
        lambda t, x, y, m: [
            x.diff() - (m - x**2 - y**2) * x + m * y,
            y.diff() - (m - x**2 - y**2) * y - m * x,
        ],
        parameters={"m": 4.0},
    )
    rest, orbit = fx.solve(circle)
    du, (x, y) = fx.sensitivity(circle, orbit, "m"), orbit(X)
    assert du.parameters["period"] == pytest.approx(-np.pi / 8)
    assert du(X) == pytest.approx(np.array([x / 8 - X * y, y / 8 + X * x]), abs=1e-9)
    assert fx.sensitivity(circle, rest, "m")(0.0) == pytest.approx([0, 0])
    study = fx.convergence(circle, orbit, [8, 16])
    assert study.errors.max() < 1e-12
    assert study.solutions[-1].period == pytest.approx(np.pi / 2, abs=1e-11)


def test_a_forced_response_by_its_frequency():
    forced = fx.Periodic(
        lambda t, u, w: u.diff() + u - np.cos(w * t),
        period=lambda w: 2 * np.pi / w,
        parameters={"w": 2.0},
    )
    du = fx.sensitivity(forced, fx.solve(forced)[0], "w")
    slope = (1j * X - 1j / (1 + 2j)) * np.exp(2j * X) / (1 + 2j)
    assert du(X) == pytest.approx(slope.real, abs=1e-9)


def test_bad_arguments_are_named(bratu):
    u = fx.solve(bratu, 0, max_solutions=1)[0]
    other = fx.BVP(lambda x, u, lam: u.diff(2) + lam, pinned, (0, 1), parameters={"lam": 1.0})
    with pytest.raises(ValueError, match="no parameter 'mu'"):
        fx.sensitivity(bratu, u, "mu")
    with pytest.raises(ValueError, match="with_parameters"):
        fx.sensitivity(bratu.with_parameters(lam=2.0), u, "lam")
    with pytest.raises(ValueError, match="does not solve"):
        fx.sensitivity(other, u, "lam")
    with pytest.raises(TimeoutError, match="time_limit"):
        fx.sensitivity(bratu, u, "lam", time_limit=1e-9)
