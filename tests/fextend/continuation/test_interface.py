"""Arguments, interruption, workers, tables and plots."""

import copy
import itertools
import logging
import math
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipk

import fextend as fx
from bvp_examples.bratu_diagram import bratu as bratu_problem
from fextend._continuation.subject import Subject
from fextend._paths import extended

X = np.linspace(0, 1, 21)
PROBLEM = fx.BVP(
    lambda x, u, lam, k, table: u.diff(2) + lam * table[0] * u - k,
    lambda u: [u(0), u(1), u(0.5) - 1],
    (0, 1),
    parameters={"lam": 1.0, "table": np.ones(2)},
    free_parameters={"k": 1.0},
)


@pytest.mark.parametrize(
    ("name", "interval", "options", "error", "words"),
    [
        ("mu", (0, 1), {}, ValueError, "no parameter 'mu'. It has: lam"),
        ("k", (0, 1), {}, ValueError, "free parameter"),
        ("table", (0, 1), {}, TypeError, "only a number"),
        (0, (0, 1), {}, TypeError, "string"),
        ("lam", (1, 1), {}, ValueError, "empty"),
        ("lam", (0, np.inf), {}, ValueError, "not finite"),
        ("lam", (0, np.nan), {}, ValueError, "not finite"),
        ("lam", 1, {}, TypeError, "two real numbers"),
        ("lam", (0, 1, 2), {}, TypeError, "two real numbers"),
        ("lam", (0, 1j), {}, TypeError, "two real numbers"),
        ("lam", (0, 1), {"samples": 2}, ValueError, "samples"),
        ("lam", (0, 1), {"samples": 10**9}, ValueError, "limit"),
        ("lam", (0, 1), {"tol": 0}, ValueError, "tol"),
        ("lam", (0, 1), {"workers": 0}, ValueError, "workers"),
        ("lam", (0, 1), {"time_limit": -1}, ValueError, "time_limit"),
        ("lam", (0, 1), {"guess": "flat"}, TypeError, "guess"),
    ],
)
def test_bad_arguments_are_named(name, interval, options, error, words):
    with pytest.raises(error, match=words):
        fx.trace(PROBLEM, name, interval, **options)


def test_an_error_in_the_users_function_says_at_which_value(traced):
    with pytest.raises(ValueError, match=r"math domain|nonnegative") as caught:
        traced(lambda x, u, p: u.diff(2) + math.sqrt(p), (-1, 2))
    assert "at p = -" in caught.value.__notes__[0]


def test_at_refuses_what_it_cannot_answer(bratu):
    with pytest.raises(ValueError, match="outside the traced range"):
        bratu.at(5)
    with pytest.raises(TypeError, match="one real value"):
        bratu.at([1, 2])
    with pytest.raises(ValueError, match="problem=problem"):
        replace(bratu, problem=None).at(2)
    with pytest.raises(ValueError, match=r"differs .* domain"):
        bratu.at(2, problem=replace(bratu.problem, domain=(0, 2)))


def test_a_loaded_diagram_gives_the_same_table_and_solutions(carrier, tmp_path):
    fx.save(tmp_path / "diagram.npz", carrier)
    loaded = fx.load(tmp_path / "diagram.npz")
    assert repr(loaded) == repr(carrier)
    for u, v in zip(loaded.at(0.02, problem=carrier.problem), carrier.at(0.02), strict=True):
        assert_allclose(u(X), v(X), atol=1e-10)


def test_a_diagram_of_lambdas_pickles_without_its_problem_and_copies_with_it(bratu):
    again = pickle.loads(pickle.dumps(bratu))
    assert repr(again) == repr(bratu)
    assert again.problem is None
    assert len(again.at(2, problem=bratu.problem)) == 2
    assert len(copy.copy(bratu).at(2)) == len(copy.deepcopy(bratu).at(2)) == 2


def test_an_interrupted_trace_keeps_the_branch_in_hand(traced):
    calls = itertools.count()

    def equation(x, u, p):
        if 3.2 < p < 3.5 and next(calls) == 0:
            raise KeyboardInterrupt
        return u.diff(2) + p * np.exp(u)

    diagram = traced(equation, (0.1, 4))
    assert diagram.stop_reason == "interrupted"
    (branch,) = diagram.branches
    assert "unfinished" in branch.ends
    assert len(branch) > 3
    assert "incomplete" in diagram.at(branch.values[1:3].mean()).message


def test_an_interrupted_trace_keeps_its_finished_branches(traced, caplog, monkeypatch):
    def checkpoint():
        if caplog.text.count("A branch of") == 2 and next(calls) == 0:
            raise KeyboardInterrupt

    calls = itertools.count()
    monkeypatch.setattr(extended, "checkpoint", checkpoint)
    with caplog.at_level(logging.INFO, "fextend._continuation.tracer"):
        diagram = traced(lambda x, u, p: u.diff(2) + (p + x) * np.sin(u), (5, 15))
    assert diagram.stop_reason == "interrupted"
    assert sum("unfinished" not in branch.ends for branch in diagram.branches) == 2


def test_the_guess_is_followed_before_any_search(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Subject, "search", interrupt)
    problem = replace(bratu_problem, parameters={"lam": 3.0})
    diagram = fx.trace(problem, "lam", (2, 20), guess=0)
    assert (diagram.stop_reason, len(diagram.folds)) == ("interrupted", 1)


def test_a_solution_is_followed_before_its_search_ends(monkeypatch):
    real = Subject.search

    def search(*arguments):
        yield next(real(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(Subject, "search", search)
    assert len(fx.trace(bratu_problem, "lam", (2, 4)).folds) == 1


def test_a_search_that_missed_a_later_branch_is_made_again(monkeypatch):
    def search(family, sample, *rest):
        samples.append(sample)
        return (
            iter([fx.StopReason.NONE_FOUND]) if len(samples) == 1 else real(family, sample, *rest)
        )

    samples, real = [], Subject.search
    monkeypatch.setattr(Subject, "search", search)
    fx.trace(bratu_problem, "lam", (2, 3), samples=3)
    assert (samples[-1].value, len(samples[-1].known)) == (samples[0].value, 2)


def test_a_branch_that_cannot_leave_an_end_of_the_range_is_not_complete(traced, monkeypatch):
    def fail(*_):
        raise extended.StepFailure

    monkeypatch.setattr(extended.ExtendedSystem, "correct", fail)
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u), (3, 1), guess=0, follow="branch")
    assert sorted(diagram.branches[0].ends) == ["range", "stalled"]
    assert diagram.stop_reason == "unresolved"


def test_a_time_limit_that_has_passed_returns_at_once(traced):
    diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u), (0.1, 4), time_limit=1e-9)
    assert (diagram.stop_reason, diagram.branches) == ("time_limit", ())


def test_an_impossible_tolerance_is_not_passed_off_as_met(traced):
    with pytest.warns(fx.AccuracyWarning, match="fold"):
        diagram = traced(lambda x, u, p: u.diff(2) + p * np.exp(u), (3.4, 3.52), tol=1e-17)
    assert not diagram.folds[0].resolved


def test_progress_and_logging(traced, capsys, caplog):
    with caplog.at_level(logging.INFO, "fextend"):
        traced(lambda x, u, p: u.diff(2) + p * u, (9, 11), progress=True)
    assert "Tracing p" in capsys.readouterr().err
    assert "branch point at p = 9.8696044" in caplog.text


def test_tables_name_the_points_and_escape_the_users_text(bratu):
    assert "3.5138307191" in repr(bratu)
    assert "range, range" in repr(bratu.branches[0])
    html = replace(bratu, message="<b>")._repr_html_()
    assert html.count("<table>") == 2
    assert "<b>" not in html


@pytest.mark.parametrize("name", ["elastica", "carrier"])
def test_the_default_measure_parts_mirror_images(name, request):
    diagram = request.getfixturevalue(name)
    lines = diagram.plot().lines
    prongs = [k for k, branch in enumerate(diagram.branches) if branch.ends[0] == "branch_point"]
    assert len(prongs) >= 4
    height = np.ptp(np.concatenate([line.get_ydata() for line in lines]))
    for pair in zip(prongs[::2], prongs[1::2], strict=True):
        curves = [lines[k].get_xydata() for k in pair]
        middle = (curves[0][0, 0] + curves[0][-1, 0]) / 2
        first, second = (np.interp(middle, *xy[np.argsort(xy[:, 0])].T) for xy in curves)
        assert abs(first - second) > 0.05 * height


def test_a_measure_of_the_users_own(bratu):
    _, ax = plt.subplots()
    assert bratu.plot(ax, measure=lambda u: u.integral(), label="$ area") is ax
    branch, fold = ax.lines
    assert np.isin([u.integral() for u in bratu.branches[0]], branch.get_ydata()).all()
    assert fold.get_xydata().tolist() == [[branch.get_xdata().max(), bratu.folds[0].integral()]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p", r"\$ area")
    with pytest.raises(ValueError, match="one real number"):
        bratu.plot(measure=lambda u: u(X))
    with pytest.raises(TypeError, match="function of a solution"):
        bratu.plot(measure="max")


def test_curves_are_drawn_close_to_the_truth_between_their_points(elastica):
    lines = elastica.plot(measure=lambda u: abs(u.diff()(0))).lines
    load, slope = lines[5].get_xydata()[1:].T
    exact = (6 * ellipk(slope**2 / (4 * load))) ** 2  # Three half swings of a pendulum.
    assert len(load) > 5 * len(elastica.branches[5]) - 6
    assert_allclose(load, exact, atol=0.1)  # A thousandth of the axis.


def test_a_blow_up_does_not_flatten_the_plot(resonance):
    assert np.abs(resonance.plot().get_ylim()).max() < 100


def test_profiles_are_coloured_by_the_parameter(bratu):
    ax = bratu.branches[0].plot()
    assert ax.figure.axes[1].get_ylabel() == "p"
    assert_allclose(ax.lines[0].get_color(), ax.lines[-1].get_color())  # Both are at p = 0.1.
    assert not np.allclose(ax.lines[0].get_color(), ax.lines[len(ax.lines) // 3].get_color())


@pytest.mark.parametrize("value", [0.1, 2, 3.9])
def test_at_refuses_a_problem_that_the_stored_solutions_do_not_solve(bratu, value):
    other = replace(bratu.problem, equation=lambda x, u, p: u.diff(2) + p * np.exp(u / 1.000001))
    with pytest.raises(ValueError, match="does not solve this problem"):
        bratu.at(value, problem=other)
