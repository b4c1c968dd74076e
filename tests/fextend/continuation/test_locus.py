"""Curves of special points in two parameters, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx

# Its uniform solutions have folds where 27p² = 4q³.
CUBIC = fx.BVP(
    lambda x, u, p, q: u.diff(2) + p + q * u - u**3,
    lambda u: [u.diff()(0), u.diff()(1)],
    (0, 1),
    parameters={"p": 0.3, "q": 1.0},
)
ROD = fx.BVP(
    lambda x, u, p, k, tilt: u.diff(2) + p * np.sin(u) - k * u + tilt,
    lambda u: [u(0), u(1)],
    (0, 1),
    parameters={"p": 9.0, "k": 0.25, "tilt": 0.0},
)


@pytest.fixture(scope="module")
def cubic():
    return fx.trace(CUBIC, "p", (0.3, 0.4), samples=3)


@pytest.fixture(scope="module")
def locus(cubic):
    return fx.trace_locus(CUBIC, cubic.folds[0], ("p", "q"), (-1, 1))


@pytest.fixture(scope="module")
def buckling():
    return fx.trace(ROD, "p", (10, 10.3), samples=3).branch_points[0]


def test_folds_are_followed_through_their_cusp(locus):
    p, q = locus.values
    assert_allclose(27 * p**2, 4 * q**3, atol=1e-10)
    (cusp,) = locus.cusps
    assert_allclose([cusp.parameters["p"], cusp.parameters["q"], cusp(0.3)], 0, atol=1e-10)
    assert all(point.resolved for point in locus)
    assert locus.stop_reason == "saturated"
    assert_allclose([s.parameters["p"] for s in locus.at(0.75)], [-0.25, 0.25], rtol=1e-10)
    assert locus.at(-0.5).stop_reason == "none_found"


def test_a_cusp_is_found_where_the_second_parameter_does_not_turn(locus):
    again = fx.trace_locus(CUBIC, locus.at(0.12)[0], ("q", "p"), (-0.02, 0.02))
    assert_allclose([cusp.parameters["q"] for cusp in again.cusps], [0], atol=1e-10)


def test_a_cusp_keeps_its_digits_in_kelvin():
    slab = fx.BVP(
        lambda x, T, p, e: T.diff(2) + p * np.exp((T - 300) / (1 + e * (T - 300))),
        lambda T: [T.diff()(0), T(1) - 300],
        (0, 1),
        parameters={"p": 1.0, "e": 0.23},
    )
    fold = fx.trace(slab, "p", (1, 1.5), guess=300, follow="branch").folds[0]
    (cusp,) = fx.trace_locus(slab, fold, ("p", "e"), (0.22, 0.3)).cusps
    assert cusp.parameters["e"] == pytest.approx(0.2457804272, abs=1e-10)


def test_a_branch_point_is_followed(buckling):
    locus = fx.trace_locus(ROD, buckling, ("p", "k"), (0.2, 0.3))
    assert locus.kind == "branch point"
    assert_allclose(locus.values[0] - locus.values[1], np.pi**2, rtol=1e-11)
    assert {locus[0].parameters["k"], locus[-1].parameters["k"]} == {0.2, 0.3}


def test_an_imperfection_turns_a_branch_point_into_a_cusp_of_folds(buckling):
    locus = fx.trace_locus(ROD, buckling, ("p", "tilt"), (0, 1e-3))
    assert (locus.kind, len(locus.cusps)) == ("fold", 1)
    # Koiter's law, from the first mode alone.
    koiter = 0.02381 * (1 + 0.25 / np.pi**2) ** (1 / 3)
    assert locus.at(1e-3)[0].parameters["p"] - np.pi**2 - 0.25 == pytest.approx(koiter, rel=3e-3)


def test_a_locus_prints_plots_and_loads(locus, tmp_path):
    fx.save(tmp_path / "locus.npz", locus)
    loaded = fx.load(tmp_path / "locus.npz")
    assert repr(loaded) == repr(locus)
    assert "cusp" in repr(locus)
    assert "<b>" not in replace(locus, message="<b>")._repr_html_()
    assert len(loaded.at(0.5, problem=CUBIC)) == 2
    ax = loaded.plot(locus.plot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p", "q")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["folds", "cusp"]
    p, q = ax.lines[0].get_xydata().T
    assert_allclose(np.abs(p), 2 * (np.abs(q) / 3) ** 1.5, atol=1e-3)


def test_what_has_no_locus_is_refused(cubic):
    fold = cubic.folds[0]
    other = replace(CUBIC, equation=lambda x, u, p, q: u.diff(2) + p + q * u - 1.01 * u**3)
    for problem, point, names, interval, words in [
        (CUBIC, cubic.at(0.35)[0], ("p", "q"), (0, 2), "ordinary solution"),
        (CUBIC, fold, ("p", "q"), (2, 3), "must include the point"),
        (CUBIC, fold, ("p", "p"), (0, 2), "two different"),
        (CUBIC, fold, ("p", "r"), (0, 2), "no parameter 'r'"),
        (CUBIC, fold, "pq", (0, 2), "two parameters"),
        (CUBIC, cubic.folds, ("p", "q"), (0, 2), "one Solution"),
        (other, fold, ("p", "q"), (0, 2), "does not solve"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            fx.trace_locus(problem, point, names, interval)


def test_a_locus_that_runs_out_of_time_keeps_its_point(cubic):
    locus = fx.trace_locus(CUBIC, cubic.folds[0], ("p", "q"), (0, 2), time_limit=1e-9)
    assert (locus.stop_reason, len(locus)) == ("time_limit", 1)


def test_a_locus_ends_where_a_switch_starts_to_act():
    slab = fx.BVP(
        lambda x, u, p, q: u.diff(2) + p * np.exp(u) + 9 * np.maximum(u - q, 0),
        lambda u: [u(0), u(1)],
        (0, 1),
        parameters={"p": 3.5135, "q": 1.25},
    )
    fold = fx.trace(slab, "p", (3.4, 3.6), samples=3).folds[0]
    locus = fx.trace_locus(slab, fold, ("p", "q"), (1.1, 1.25))
    assert locus.values[1].min() == pytest.approx(fold(0.5), abs=1e-3)
    assert locus.stop_reason == "unresolved"
