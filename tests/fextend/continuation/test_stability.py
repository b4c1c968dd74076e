"""Stability along branches, and Hopf points, against closed forms and published digits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx
from bvp_examples.brusselator import brusselator


def pinned(u, v):
    return [u(0), u(1), v(0), v(1)]


def oscillator(u, v, rate, frequency):
    """The mode sin πx has the growth rates rate ± i·frequency."""
    return [
        u.diff(2) + (np.pi**2 + rate) * u - frequency * v - u.dt(),
        v.diff(2) + (np.pi**2 + rate) * v + frequency * u - v.dt(),
    ]


def hopfs(diagram):
    return [(s.parameters[diagram.parameter], s.frequency) for s in diagram.hopf_points]


@pytest.fixture(scope="module")
def tube():
    return fx.trace(brusselator, "L", (0.3, 1.2), samples=3)


def test_the_line_turns_dashed_exactly_at_the_fold(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u) - u.dt(), (3, 4))
    solid, dashed, fold = diagram.plot(measure=lambda u: u(0.5)).lines
    assert (solid.get_linestyle(), dashed.get_linestyle()) == ("-", "--")
    assert_allclose([solid.get_xydata()[-1], dashed.get_xydata()[0]], 2 * [*fold.get_xydata()], 0)
    assert [u.unstable for u in (*diagram.at(3.2), *diagram.folds)] == [0, 1, 0]
    assert not diagram.hopf_points


def test_without_a_time_derivative_nothing_is_said_of_stability(bratu):
    assert {u.unstable for u in bratu.branches[0]} == {None}
    assert "Hopf" not in repr(bratu)


def test_the_brusselators_hopf_points_are_exact_and_are_saved(tube, tmp_path):
    frequency = np.sqrt(4 * 5.45 - 4.15**2)
    exact = [(k * np.pi * np.sqrt(0.012 / 0.45), frequency) for k in (1, 2)]
    assert_allclose(hopfs(tube), exact, rtol=1e-11)
    assert [point.unstable for point in tube.hopf_points] == [0, 2]
    assert np.ptp(tube.plot().get_ylim()) > 0.1  # Rounding error is not magnified.
    fx.save(tmp_path / "tube.npz", tube)
    loaded = fx.load(tmp_path / "tube.npz")
    assert hopfs(loaded) == hopfs(tube)
    assert repr(loaded) == repr(tube)
    assert "0, 2, 4" in repr(tube)


def test_a_hopf_point_is_followed(tube):
    locus = fx.trace_locus(brusselator, tube.hopf_points[1], ("L", "b"), (5.44, 5.45))
    length, b = locus.values
    assert_allclose(length, 2 * np.pi * np.sqrt(0.012 / (b - 5)), rtol=1e-10)
    assert (locus.kind, {point.unstable for point in locus}) == ("Hopf point", {2})


def test_a_pair_that_crosses_and_returns_within_a_step(traced):
    diagram = traced(lambda x, u, v, p: oscillator(u, v, 1e-4 - (p - 0.4) ** 2, 2), (0, 1), pinned)
    assert_allclose(hopfs(diagram), [(0.39, 2), (0.41, 2)], rtol=1e-10)
    assert [line.get_linestyle() for line in diagram.plot().lines[:3]] == ["-", "-", "--"]


def test_hopf_points_a_thousandth_of_the_range_apart(traced):
    def equations(x, u, v, p):
        return oscillator(u, v, 1e-6 - (p - 0.247) ** 2, 2)

    diagram = traced(equations, (-1, 1), pinned, guess=[0, 0], follow="branch")
    assert_allclose(hopfs(diagram), [(0.246, 2), (0.248, 2)], rtol=1e-9)


def test_two_pairs_that_cross_in_opposite_directions_within_a_step(traced):
    diagram = traced(
        lambda x, u, v, a, b, p: oscillator(u, v, 0.4 - p, 2) + oscillator(a, b, p - 0.401, 3),
        (0, 1),
        lambda u, v, a, b: pinned(u, v) + pinned(a, b),
    )
    assert_allclose(hopfs(diagram), [(0.4, 2), (0.401, 3)], rtol=1e-10)
    assert "2, 0, 2" in repr(diagram)


def test_an_undamped_column_flutters_at_becks_load(traced):
    diagram = traced(
        lambda x, y, p: y.diff(4) + p * y.diff(2) + y.dt(2),
        (15, 25),
        lambda y: [y(0), y.diff()(0), y.diff(2)(1), y.diff(3)(1)],
    )
    assert_allclose(hopfs(diagram), [(20.05, 11.016)], rtol=1e-4)


def test_an_undamped_rod_buckles_with_no_hopf_point(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.sin(u) - u.dt(2), (9.5, 10.5))
    assert [{u.unstable for u in branch} for branch in diagram.branches] == [{0, 1}, {0}, {0}]
    assert not diagram.hopf_points
    assert "no point was located" not in diagram.message


def test_a_change_with_no_point_is_owned_up_to(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + 20 * u - p * u.dt(), (-1, 1.1))
    assert not diagram.hopf_points
    assert "no point was located" in diagram.message


def test_a_count_that_is_a_lower_bound_says_so(traced):
    diagram = traced(
        lambda x, u, p: u.diff(2) + p * np.tanh(u) + u.dt(), (1, 1.2), guess=0, follow="branch"
    )
    assert "more modes may grow than are counted" in diagram.message
