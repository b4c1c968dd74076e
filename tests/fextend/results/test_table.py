"""The table of solutions."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fextend as fx
from fextend._results.table import Column, Table, number


def pinned(u):
    return [u(0), u(1)]


def cells(solutions):
    lines = repr(solutions).splitlines()
    starts = [0] + [k + 1 for k in range(len(lines[1])) if lines[1][k : k + 2] == " -"]
    rows = [
        [line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)]
        for line in lines[: len(solutions) + 2]
    ]
    return {column[0]: list(column[2:]) for column in zip(*rows, strict=True)}


@pytest.fixture(scope="module")
def bratu():
    problem = fx.BVP(lambda t, T: T.diff(2) + 3 * np.exp(T), pinned, (0, 1))
    return fx.solve(problem, [0, 2], max_solutions=2)


def test_the_table_has_the_users_names_and_ends_with_the_message(bratu):
    table = cells(bratu)
    assert table["T(0.5)"] == table["max T"] == ["0.6401467", "1.975267"]
    assert table["min T"] == ["0", "0"]
    assert list(table)[-2:] == ["error", "residual"]
    assert " ".join(str(bratu).split()).endswith(bratu.message)


def test_doubtful_solutions_are_flagged(bratu):
    doubtful = replace(bratu[0], resolved=False), replace(bratu[1], isolated=False)
    assert cells(replace(bratu, _items=doubtful))["note"] == ["not resolved", "not isolated"]


def test_an_empty_result_is_its_message(bratu):
    empty = replace(bratu, _items=(), message="No solution found.")
    assert repr(empty) == "No solution found."
    assert "<table" not in empty._repr_html_()


def test_solutions_that_agree_to_seven_digits_are_told_apart(bratu):
    curves = bratu[0]._curves
    twin = replace(bratu[0], _curves=replace(curves, series=curves.series * (1 + 1e-10)))
    table = cells(replace(bratu, _items=(bratu[0], twin)))
    assert any(len(set(column)) == 2 for name, column in table.items() if name.startswith("T"))


def test_a_complex_system_with_a_free_parameter():
    problem = fx.BVP(
        lambda x, u, v, k: [u.diff() - k * u, v.diff() - u],
        lambda u, v: [u(0) - 1, v(0), u(1) - 1j],
        (0, 1),
        free_parameters={"k": 1j},
        dtype=complex,
    )
    table = cells(fx.solve(problem, 1, max_solutions=1))
    assert table["k"] == ["0+1.570796j"]
    assert table["max |v|"] == ["0.9003163"]  # 2√2/π


def test_an_infinite_domain_counts_its_limit():
    problem = fx.BVP(
        lambda x, f: f.diff(3) + 0.5 * f * f.diff(2),
        lambda f: [f(0), f.diff()(0), f.diff()(np.inf) - 1],
        (0, np.inf),
    )
    table = cells(fx.solve(problem, lambda x: x - 1 + np.exp(-x), max_solutions=1))
    assert (table["f''(0)"], table["max f'"]) == (["0.3320573"], ["1.000000"])
    assert "max f" not in table


def test_a_slice_is_a_result_of_its_own(bratu):
    part = bratu[1:]
    assert cells(part)["T(0.5)"] == ["1.975267"]
    assert part.search.histories == bratu.search.histories[1:]
    assert part.message.startswith("A selection of 1 from 2.")
    with pytest.raises(TypeError, match="by its number"):
        bratu["T"]


def test_results_can_be_pickled_and_copied(bratu):
    for again in (pickle.loads(pickle.dumps(bratu)), copy.deepcopy(bratu)):
        assert repr(again) == repr(bratu)
        assert again[1](0.3) == bratu[1](0.3)


def test_text_stays_text_in_html():
    page = Table([Column("<b>", ["a & b"])], note="<script>", title="<i>").html()
    assert all(f"&lt;{tag}&gt;" in page and f"<{tag}>" not in page for tag in ("b", "script", "i"))
    assert "a &amp; b" in page


@pytest.mark.parametrize(
    ("value", "text"),
    [(1e-20, "0"), (-2.5, "-2.500000"), (1234567.0, "1234567"), (1 - 2j, "1.000000-2.000000j")],
)
def test_numbers(value, text):
    assert number(value, noise=1e-15) == text


def test_a_slope_that_is_infinite_is_not_given_digits():
    cusp = fx.BVP(lambda x, u: u.diff() - np.log(x), lambda u: [u(1) - 1], (0, 1))
    table = repr(fx.solve(cusp, tol=1e-8))
    assert "u(0) " in table
    assert "u'(0)" not in table


def test_a_slope_at_a_singular_end_shows_only_true_digits():
    atom = fx.BVP(
        lambda x, y: np.sqrt(x) * y.diff(2) - y**1.5, lambda y: [y(0) - 1, y(np.inf)], (0, np.inf)
    )
    slope = repr(fx.solve(atom, max_solutions=1)).splitlines()[2].split()[1]
    assert len(slope) >= 6
    assert abs(float(slope) + 1.588071022611375) < 10.0 ** (3 - len(slope))
