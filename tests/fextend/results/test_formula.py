"""Arithmetic on solutions, against closed forms."""

import numpy as np
import pytest

import fextend as fx


def solved(equation, bc, domain, **options):
    return fx.solve(fx.BVP(equation, bc, domain, **options), max_solutions=1)[0]


@pytest.fixture(scope="module")
def sine():
    return solved(lambda x, u: u.diff(2) + u, lambda u: [u(0), u.diff()(0) - 1], (0, 4))


@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        (lambda u: u**2 + u.diff() ** 2, 4),
        (lambda u: np.float64(2) * np.exp(u) * u.diff(), 2 * np.exp(np.sin(4)) - 2),
        (abs, 3 + np.cos(4)),
        (lambda u: 1 - u * (lambda x: x), 4 - np.sin(4) + 4 * np.cos(4)),
        (lambda u: u.diff() / (2 + u), np.log(1 + np.sin(4) / 2)),
        (lambda u: np.sqrt(np.maximum(u, 0)) * abs(u.diff()), 4 / 3),
    ],
)
def test_integrals(sine, formula, integral):
    assert formula(sine).integral() == pytest.approx(integral, abs=1e-11)


def test_a_half_line_and_a_system():
    s = solved(
        lambda x, u, v: [u.diff() + u - 1, v.diff() + (1 + 1j) * v],
        *(lambda u, v: [u(0), v(0) - 1], (0, np.inf)),
        dtype=complex,
    )
    assert (1 - s["u"]).integral() == pytest.approx(1)
    assert (abs(s) ** 2).integral() == pytest.approx([np.inf, 0.5])
    assert (-s["v"])(1.0) == pytest.approx(-np.exp(-1 - 1j))


def test_what_cannot_be_combined(sine):
    with pytest.raises(TypeError, match="evaluate it first"):
        sine - np.ones(3)
    with pytest.raises(ValueError, match="cannot be combined"):
        sine + solved(lambda x, u: u.diff(), lambda u: [u(0)], (0, 1))
