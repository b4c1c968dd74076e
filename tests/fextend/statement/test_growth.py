"""Time derivatives, and what makes a problem an eigenvalue problem."""

import numpy as np
import pytest

import fextend as fx
from fextend._statement.linearity import Eigenproblem
from fextend._statement.model import Model


def pinned(u):
    return [u(0), u(1)]


def test_a_time_derivative_is_zero_in_a_solution():
    problem = fx.BVP(lambda x, u: u.diff(2) + 1 - (u * u).dt() - u.dt(2), pinned, (0, 1))
    assert fx.solve(problem)[0](0.5) == pytest.approx(0.125)


def test_growth_terms_are_the_linearisation_on_a_mode():
    def equation(x, u):
        return (u * (u.diff() + u.diff().dt())).diff() - np.exp(u).dt(2) + 5 * u(0.2).dt()

    def bc(u):
        return [u(0) + u(1) * u(0).dt(), np.sin((u * u.dt()).integral().dt() + u(1))]

    first, second = Model(fx.BVP(equation, bc, (0, 1))).growth_terms
    u, slope, curvature = (("jet", 0, k) for k in range(3))
    inputs = {u: 2.0, slope: 3.0, curvature: 4.0, ("scalar", 0): 1.0}
    inputs |= {("at", u, 0.0): 6.0, ("at", u, 1.0): 7.0} | first.constants

    def partials(rows):
        return dict(zip(rows.pattern, rows.partials(inputs), strict=True))

    assert partials(first.program.pointwise).items() >= {
        ((0, slope), 3),
        ((0, curvature), 2),
        ((0, ("scalar", 0)), 5),
    }
    assert partials(first.program.conditions)[0, ("at", u, 0.0)] == 7
    assert partials(second.program.pointwise) == {(0, u): -np.exp(2), (1, u): 2}
    assert partials(second.program.conditions)[1, second.program.integrals[0]] == np.cos(7)


@pytest.mark.parametrize(
    ("equation", "bc", "expected"),
    [
        (lambda x, u, k: u.diff(2) + k * u, pinned, Eigenproblem(1, None)),
        (lambda x, u, k: u.diff(2) + k**2.0 * u / (1 + x), pinned, Eigenproblem(2, None)),
        (
            lambda x, u: u.diff(2),
            lambda u, k: [u(0) - 0, u.diff()(1) - k * u(1)],
            Eigenproblem(1, None),
        ),
        (
            lambda x, u, k: u.diff(2) + k * u,
            lambda u, k: [u.diff()(0) - k, *pinned(u)],
            Eigenproblem(1, 0),
        ),
        (
            lambda x, u, k: u.diff(2) + k * u,
            lambda u: [*pinned(u), abs(u(0.3)) - 1],
            Eigenproblem(1, 2),
        ),
        (lambda x, u, k: u.diff(2) + k * u, lambda u, k: [*pinned(u), k - 3], None),
        (lambda x, u, k: u.diff(2) + k * u + 1, lambda u: [*pinned(u), u(0.5) - 1], None),
        (lambda x, u, k: u.diff(2) + u / k, lambda u: [*pinned(u), u(0.5) - 1], None),
    ],
)
def test_eigenproblems_are_recognised(equation, bc, expected):
    assert Model(fx.BVP(equation, bc, (0, 1), free_parameters={"k": 1.0})).eigenproblem == expected


@pytest.mark.parametrize(
    ("equation", "bc"),
    [
        (lambda x, u, k: u.diff(2) + k * np.sin(u), pinned),
        (lambda x, u, k: u.diff(2) + k * u + x, pinned),
        (lambda x, u, k: u.diff(2) + k * u, lambda u: [u(0), u(1) - 1]),
        (lambda x, u, k: u.diff(2) + k * u, lambda u: [u(0)]),
    ],
)
def test_other_problems_need_every_condition(equation, bc):
    with pytest.raises(ValueError, match="Too few conditions"):
        fx.BVP(equation, bc, (0, 1), free_parameters={"k": 1.0})
