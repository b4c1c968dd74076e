"""Choosing what is followed, and asking a diagram for its points of interest."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx


def rod(x, u, p):
    return u.diff(2) + p * np.sin(u)


def at_height(height):
    """Bratu's parameter where u(½) has some value."""
    return 8 * np.arccosh(np.exp(height / 2)) ** 2 * np.exp(-height)


def values(solutions):
    return [solution.parameters["p"] for solution in solutions]


def test_one_branch_lists_its_points_and_claims_no_more(traced):
    diagram = traced(rod, (1, 50), guess=0, follow="branch")
    (branch,) = diagram.branches
    assert_allclose(values(branch.branch_points), [np.pi**2, 4 * np.pi**2], rtol=1e-11)
    assert diagram.stop_reason != "saturated"


def test_only_the_prong_inside_the_region_is_followed(traced):
    diagram = traced(rod, (5, 20), guess=0, follow="connected", within={"u": (0, 2)})
    _, prong = diagram.branches
    assert prong.ends == ("branch_point", "region")
    assert prong[-1](0.5) == pytest.approx(2, abs=1e-9)


def test_a_bound_on_a_slope_ends_a_branch_at_a_verified_point(traced):
    diagram = traced(rod, (5, 20), guess=0, follow="connected", within={"u'": (-5, 5)})
    ends = [branch[-1] for branch in diagram.branches[1:]]
    assert_allclose([abs(u.diff()(0)) for u in ends], [5, 5], rtol=1e-8)
    assert all(u.resolved for u in ends)


def test_a_diagram_calls_the_equation_only_a_few_times(traced):
    def equation(x, u, p):
        next(calls)
        return u.diff(2) + p * np.exp(u + p * x / 4)

    calls = itertools.count()
    assert len(traced(equation, (1, 4)).folds) == 1
    assert next(calls) < 10


def test_zeros_close_together_or_many_to_a_step_are_all_located(bratu):
    pair = bratu.locate(lambda u: (u(0.5) - 1) * (u(0.5) - 1.002))
    assert_allclose(values(pair), at_height(np.array([1, 1.002])), rtol=1e-11)
    many = bratu.locate(lambda u: np.sin(8 * u(0.5)))
    assert_allclose([u(0.5) for u in many], np.pi / 8 * np.arange(1, 19), rtol=1e-11)


def test_a_pole_is_no_zero(bratu):
    assert not bratu.locate(lambda u: 1 / (u(0.5) - 1))


def test_the_nose_of_a_neutral_curve():
    layer = fx.BVP(
        lambda x, u, R, k: u.diff(2) + (R / (np.pi**2 + k**2) ** 2 - 1) * k**2 * u - u**3,
        lambda u: [u(0), u(1)],
        (0, 1),
        parameters={"R": 600.0, "k": 2.0},
    )
    (onset,) = fx.trace(layer, "R", (600, 700), guess=0, follow="branch").branch_points
    curve = fx.trace_locus(layer, onset, ("R", "k"), (1.5, 3))
    (nose,) = curve.extrema(lambda u: u.parameters["R"])
    assert_allclose([*nose.parameters.values()], [27 * np.pi**4 / 4, np.pi / 2**0.5], rtol=1e-10)
