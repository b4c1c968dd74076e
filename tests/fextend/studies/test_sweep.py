"""Sweeps: their rows against closed forms, their labels, and what they leave open."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from fextend._studies import pieces
from tests.catalogue import pinned

UPPER = {"guess": lambda x: 16 * x * (1 - x), "max_solutions": 1}
# Bratu with a raised end. A fold crosses the grid.
RAISED = fx.BVP(
    lambda x, u, lam: u.diff(2) + lam * np.exp(u),
    lambda u, a: [u(0) - a, u(1) - a],
    (0, 1),
    parameters={"lam": 1.0, "a": 0.0},
)
PLANE = {"a": [0.5, -0.5, 0], "lam": [1, 2, 3, 4]}


@pytest.fixture(scope="module")
def table(bratu):
    return fx.sweep(bratu, {"lam": [3, 0.5, 4, 2, 3]})


@pytest.fixture(scope="module")
def plane():
    return fx.sweep(RAISED, PLANE)


def labels(rows):
    return [u.branch for u in rows]


def test_rows_come_in_the_order_given_and_a_label_keeps_to_its_branch(table, exact):
    assert [u.parameters["lam"] for u in table] == [3, 3, 0.5, 0.5, 2, 2, 3, 3]
    assert labels(table) == [0, 1] * 4
    for u in table:
        assert u(0.3) == pytest.approx(exact(u.parameters["lam"], 0.3, u.branch), abs=1e-10)
    assert table.counts.tolist() == [2, 2, 0, 2, 2]
    assert table.stop_reasons[2] == "none_found"
    assert "No solution was found at lam = 4." in table.message


def test_many_rows_are_solved_together_and_each_error_is_true(bratu, exact, monkeypatch):
    counts, batch = [], pieces.batch_between

    def counted(*arguments):
        counts.append(sum(map(bool, points := batch(*arguments))))
        return points

    monkeypatch.setattr(pieces, "batch_between", counted)
    values, x = np.linspace(1, 3.5138, 500), np.linspace(0, 1, 23)
    rows = fx.sweep(bratu, {"lam": values}, **UPPER)
    assert sum(counts) > 450
    for u, lam in zip(rows, values, strict=True):
        assert u.resolved
        assert np.abs(u(x) - exact(lam, x, True)).max() < u.error + 1e-12


@pytest.mark.parametrize(
    ("equation", "bc", "domain", "closed_form"),
    [
        (  # In a coefficient.
            lambda x, u, p: u.diff() - p * np.cos(p * x) * u**2,
            *(lambda u: [u(0) - 0.5], (0, 1), lambda x, p: 1 / (2 - np.sin(p * x))),
        ),
        (  # In the slope of a condition.
            lambda x, u: u.diff() + u**2,
            *(lambda u, p: [p * u(0) - 1], (0, 1), lambda x, p: 1 / (x + p)),
        ),
        (  # In an end.
            lambda x, u: u.diff() + u**2,
            *(lambda u, p: [u(p) - 1 / (2 * p)], lambda p: (0, p), lambda x, p: 1 / (x + p)),
        ),
        (  # In a jump.
            lambda x, u, p: u.diff() + np.where(x < p / 4, 0, u**2),
            *(lambda u: [u(0) - 1], (0, 1), lambda x, p: 1 / (1 + x - p / 4)),
        ),
        (  # On a half-line.
            lambda x, u, p: u.diff() - p * (1 - u**2),
            *(lambda u: [u(0)], (0, np.inf), lambda x, p: np.tanh(p * x)),
        ),
    ],
)
def test_the_parameter_may_stand_anywhere(equation, bc, domain, closed_form):
    problem, values = fx.BVP(equation, bc, domain, parameters={"p": 1.0}), np.linspace(1, 2, 60)
    rows = fx.sweep(problem, {"p": values}, guess=0.5, max_solutions=1)
    assert [u(0.9) for u in rows] == pytest.approx(closed_form(0.9, values), abs=1e-9)


def test_two_parameters(plane, exact):
    assert plane.counts.tolist() == [[2, 2, 0, 0], [2, 2, 2, 2], [2, 2, 2, 0]]
    for u in plane:
        a, lam = u.parameters["a"], u.parameters["lam"]
        assert u(0.3) == pytest.approx(a + exact(lam * np.exp(a), 0.3, u.branch), abs=1e-10)
    assert list(plane.at(a=-0.5, lam=2)) == list(plane[6:8])


def test_a_guess_is_carried_from_line_to_line(plane):
    rows, upper = fx.sweep(RAISED, PLANE, **UPPER), [u for u in plane if u.branch]
    assert [u(0.5) for u in rows] == pytest.approx([u(0.5) for u in upper])
    assert set(labels(rows)) == {0}
    assert rows.stop_reason == "max_solutions"


def test_workers_change_nothing(plane):
    rows = fx.sweep(RAISED, PLANE, workers=2)
    assert [(u.branch, u(0.5)) for u in rows] == [(u.branch, u(0.5)) for u in plane]


def test_round_a_cusp_a_label_names_one_solution():
    cubic = fx.BVP(
        lambda x, u: u.diff(),
        lambda u, a, b: [u(0) ** 3 - a * u(0) - b],
        (0, 1),
        parameters={"a": 1.0, "b": 0.0},
    )
    a, b = np.array([-1, 1.5, 3]), np.linspace(-2.5, 2.5, 8)
    rows = fx.sweep(cubic, {"a": a, "b": b})
    assert np.array_equal(rows.counts, np.where(4 * a[:, None] ** 3 > 27 * b**2, 3, 1))
    assert not rows.to_frame().duplicated(["a", "b", "branch"]).any()
    assert len(set(labels(rows))) == 3


def test_stability_and_side_branches():
    rod = fx.BVP(
        lambda x, u, p: u.diff(2) + p * np.sin(u) - u.dt(), pinned, (0, 1), parameters={"p": 1.0}
    )
    rows = fx.sweep(rod, {"p": np.linspace(5, 15, 21)})
    for u in rows:
        assert u.unstable == (u.branch == 0 and u.parameters["p"] > np.pi**2)
    assert rows.counts.tolist() == [1] * 10 + [3] * 11
    assert {line.get_linestyle() for line in rows.plot(Figure().subplots()).lines} >= {"-", "--"}


def test_a_linear_problem_passes_its_resonances():
    forced = fx.BVP(lambda x, u, k: u.diff(2) + k**2 * u - 1, pinned, (0, 1), parameters={"k": 1.0})
    k = np.linspace(0.5, 12, 150)
    rows = fx.sweep(forced, {"k": [*k, np.pi]})
    assert [u(0.5) for u in rows] == pytest.approx((1 - 1 / np.cos(k / 2)) / k**2, rel=1e-9)
    assert set(rows.stop_reasons[:-1]) == {"unique"}
    assert rows.counts[-1] == 0


def test_modes_keep_their_labels_where_eigenvalues_cross():
    strings = fx.BVP(
        lambda x, u, v, w, c: [u.diff(2) + w * u, c * v.diff(2) + w * v],
        lambda u, v: [u(0), u(1), v(0), v(1)],
        (0, 1),
        parameters={"c": 0.5},
        free_parameters={"w": 1.0},
    )
    rows = fx.sweep(strings, {"c": [0.5, 0.8, 1.3, 2]}, max_solutions=2)
    for mode in rows:
        speed = 1 if mode.branch else mode.parameters["c"]
        assert mode.parameters["w"] == pytest.approx(speed * np.pi**2)


def test_values_that_are_no_numbers_or_have_nothing_between_them(exact):
    source = fx.BVP(
        lambda x, u, f, n: u.diff(2) + sum(f(u) for _ in range(n)),
        *(pinned, (0, 1)),
        parameters={"f": np.exp, "n": 1},
    )
    rows = fx.sweep(source, {"f": [np.exp, np.cosh], "n": [1, 3]})
    assert labels(rows) == [0, 1] * 4
    assert rows.at(f=np.exp, n=3)[1](0.3) == pytest.approx(exact(3, 0.3, True))
    assert "cosh" in repr(rows)


def test_a_point_at_which_the_problem_fails_does_not_stop_the_rest():
    problem = fx.BVP(
        lambda x, u, e: u.diff(2) - u**3 + 1 / e, pinned, (0, 1), parameters={"e": 1.0}
    )
    rows = fx.sweep(problem, {"e": [-2, -1, 0, 1, 2]})
    assert rows.counts.tolist() == [1, 1, 0, 1, 1]
    assert "fails at e = 0, with ZeroDivisionError" in rows.message


def test_an_open_end_and_a_region(bratu):
    rows = fx.sweep(bratu, {"lam": [-1, 1, 3]})
    assert rows.counts.tolist() == [1, 2, 2]
    assert "open end" in rows.message
    assert fx.sweep(bratu, {"lam": [1, 3]}, within={"u": (0, 3)}).counts.tolist() == [1, 2]
    assert labels(fx.sweep(bratu, {"lam": [1, 3]}, max_solutions=1)) == [0, 0]


def test_orbits():
    circle = fx.Periodic(
        lambda t, x, y, m: [
            x.diff() - (m - x**2 - y**2) * x + y,
            y.diff() - (m - x**2 - y**2) * y - x,
        ],
        parameters={"m": 1.0},
    )
    rows = fx.sweep(circle, {"m": [-0.5, 0.25, 0.64, 1]}, samples=3)
    assert [s.unstable for s in rows if s.period is None] == [0, 2, 2, 2]
    orbits = [s for s in rows if s.period]
    assert [np.hypot(*s(0.3)) for s in orbits] == pytest.approx([0.5, 0.8, 1])
    assert len(set(labels(orbits))) == 1


def test_ctrl_c_keeps_the_rows(monkeypatch):
    calls, batch = [], pieces.batch_between

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return batch(*arguments)

    monkeypatch.setattr(pieces, "batch_between", interrupted)
    rows = fx.sweep(RAISED, {"a": [0, -1], "lam": np.linspace(1, 3, 200)})
    assert rows.stop_reason == "interrupted"
    assert rows.counts[0].any()
    assert set(rows.stop_reasons[1]) == {"interrupted"}


def test_a_time_limit_that_has_passed(bratu):
    rows = fx.sweep(bratu, {"lam": [1, 2]}, time_limit=1e-9)
    assert rows.stop_reason == rows.at(lam=2).stop_reason == "time_limit"
    assert list(rows.to_frame().columns[:2]) == ["lam", "branch"]
    assert rows.plot(Figure().subplots()).texts


def test_it_prints_plots_and_makes_tables(table, plane):
    assert repr(table).split()[:4] == ["#", "lam", "branch", "u'(0)"]
    assert "<table>" in table._repr_html_()
    frame = table.to_frame(middle=lambda u: u(0.5))
    assert list(frame.columns[:4]) == ["lam", "branch", "middle", "error"]
    lower = table.plot(Figure().subplots(), measure=lambda u: u(0.5)).lines[0]
    assert lower.get_ydata()[0] == table[2](0.5)
    cells = plane.plot(Figure().subplots()).collections[0].get_array()
    assert np.array_equal(cells.reshape(4, 3).T, plane.counts[[1, 2, 0]])
    assert len(plane.plot(Figure().subplots(), against="lam").get_legend().texts) == 3
    assert repr(pickle.loads(pickle.dumps(plane))) == repr(plane)


def test_a_condition_that_repeats_a_parameter_is_no_column(plane):
    assert "u'(0)" in plane.to_frame()


@pytest.mark.parametrize(
    ("grid", "options", "error", "words"),
    [
        ([1, 2], {}, TypeError, "dictionary"),
        ({"mu": [1]}, {}, ValueError, "no parameter 'mu'"),
        ({"lam": []}, {}, ValueError, "no values"),
        ({"lam": "12"}, {}, TypeError, "list or an array"),
        ({"lam": [1, np.nan]}, {}, ValueError, "finite"),
        ({"lam": range(2000), "a": range(2000)}, {}, ValueError, "limit"),
        ({"lam": [1, 2]}, {"within": {"v": (0, 1)}}, ValueError, "within has the key"),
        ({"lam": [1, 2]}, {"guess": "up"}, TypeError, "guess"),
    ],
)
def test_bad_arguments_are_named(grid, options, error, words):
    with pytest.raises(error, match=words):
        fx.sweep(RAISED, grid, **options)


def test_a_point_must_be_on_the_grid(plane):
    with pytest.raises(ValueError, match="nearest is 3"):
        plane.at(a=0, lam=2.9)
    with pytest.raises(TypeError, match="each of a, lam"):
        plane.at(a=0)
