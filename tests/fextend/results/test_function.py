"""Jumps and vector unknowns, in functions whose series are written down by hand."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from fextend._results.piecewise import Piecewise

X = np.linspace(0, 1, 7)


def solution(series, unknowns, edges=(0, 1), **fields):
    return fx.Solution(
        unknowns=tuple(unknowns),
        variable="x",
        domain=(edges[0], edges[-1]),
        parameters={},
        residual=0.0,
        resolved=True,
        isolated=True,
        n=1,
        _curves=Piecewise(np.array(edges, float), np.array(series)),
        _errors=tuple(1e-15 * (1 + np.arange(len(series)))),
        _free=(),
        **fields,
    )


def ramps(count, unknowns, factor=1.0, **sizes):
    """Row k is factor · k · x."""
    series = factor * np.arange(count)[:, None, None] * np.array([0.5, 0.5])
    return solution(series, unknowns, _sizes=sizes)


def together(*items):
    reason = fx.StopReason.SATURATED
    return fx.Solutions(_items=items, stop_reason=reason, message="", search=fx.SearchReport())


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def step():
    """x up to 0.3, and 2x + 1 from there on."""
    return solution([[[0.15, 0.15], [2.3, 0.7]]], "T", (0, 0.3, 1))


def test_each_side_of_a_jump_has_its_own_value_and_slope(step):
    for x in (0.3, 0.1 + 0.2, np.nextafter(0.3, 0)):
        assert [step(x, side="left"), step(x, side="right")] == pytest.approx([0.3, 1.6])
    assert step(0.3) == pytest.approx(1.6)
    assert step.diff()([0, 0.3, 0.31, 1], side="left") == pytest.approx([1, 1, 2, 2])
    with pytest.raises(ValueError, match='"left" or "right"'):
        step(0.3, side="above")


def test_a_jump_is_drawn_upright(step, ax):
    x, y = step.plot(ax).lines[0].get_data()
    k = np.diff(y).argmax()
    assert [*x[k : k + 2], *y[k : k + 2]] == pytest.approx([0.3, 0.3, 0.3, 1.6], abs=1e-12)


def test_a_vector_has_a_row_for_each_component():
    s = ramps(52, "auv", u=50)
    assert s(X) == pytest.approx(np.outer(range(52), X))
    assert s["u"](X) == pytest.approx(np.outer(range(1, 51), X))
    assert [part(1.0).shape for part in s] == [(), (50,), ()]
    assert [s[-1](1), s["u"][3](1), s["u"][-1](1)] == pytest.approx([51, 4, 50])
    assert s.diff()["u'"](0.2) == pytest.approx(2 * s["u"].integral())
    assert (s["u"][3].unknowns, s["u"][3].error) == (("u[3]",), pytest.approx(5e-15, abs=1e-20))
    assert ramps(1, "u", u=1)["u"](X).shape == (1, 7)
    with pytest.raises(IndexError, match=r"u\[0:50\]"):
        s["u"][50]


def test_a_table_of_vectors_or_of_many_unknowns_is_narrow():
    names = [f"y{k}" for k in range(100)]
    for s, heading, cell in [
        (ramps(1000, "u", u=1000), "max u", "999.0000"),
        (ramps(51, "uv", u=50), "max |u|", "49.00000"),
        (ramps(100, names), "max |y4|", "4.000000"),
    ]:
        text = repr(together(s))
        assert heading in text
        assert cell in text
        assert max(map(len, [*text.splitlines(), repr(s)])) < 100


def test_solutions_that_differ_in_one_component_have_different_rows():
    one = ramps(50, "u", u=50)
    series = one._curves.series.copy()
    series[7] *= 1.5
    other = replace(one, _curves=replace(one._curves, series=series))
    assert "u[7](" in repr(together(one, other))


@pytest.mark.parametrize("s", [ramps(50, "u", u=50), ramps(50, [f"y{k}" for k in range(50)])])
def test_a_vector_or_many_unknowns_are_an_image(s, ax):
    (image,) = s.plot(ax).images
    assert not ax.lines
    assert image.get_array()[:, -1].tolist() == pytest.approx(range(50))
    ax.figure.draw_without_rendering()


def test_a_short_vector_is_curves(ax):
    ramps(6, "u", u=6).plot(ax)
    assert not ax.images
    assert [line.get_label() for line in ax.lines] == [f"u[{k}]" for k in range(6)]


def test_the_error_of_a_system_says_whose_it_is():
    s = replace(ramps(3, "Vnp"), _errors=(1e-14, 4e9, 1e8))
    heading, _, row = repr(together(s)).splitlines()
    assert heading.split()[-3:-1] == ["error", "in"]
    assert row.split()[-3:-1] == ["4.0e+09", "n"]
    assert "error 4e+09 in n" in repr(s)
    assert " in " not in repr(together(s["n"])) + repr(s["n"])


def test_each_part_of_each_unknown_has_a_colour_scale_that_solutions_share(ax):
    together(*(ramps(4, "uv", factor, u=3) for factor in (1 + 1j, 2 - 1j))).plot(ax)
    one, other = (cell for cell in ax.child_axes if cell.images)
    assert [label.get_text() for label in one.get_yticklabels()] == ["Re u", "Im u", "Re v", "Im v"]
    for cell in (one, other):
        limits = np.array([image.get_clim() for image in cell.images])
        assert limits == pytest.approx(np.array([(0, 4), (-2, 2), (0, 6), (-3, 3)]))


def test_stability_shows_in_the_table_and_the_plot(step, ax):
    pair = together(replace(step, unstable=0), replace(step, unstable=2))
    heading, _, *rows = repr(pair).splitlines()
    assert [row[heading.index("unstable") :].split()[0] for row in rows] == ["0", "2"]
    assert "unstable" not in repr(together(step))
    assert [(line.get_linestyle(), line.get_label()) for line in pair.plot(ax).lines] == [
        ("-", "0: stable"),
        ("--", "1: unstable (2)"),
    ]


def test_a_free_parameter_shows_only_the_digits_that_its_error_leaves(step):
    s = replace(step, parameters={"k": np.pi}, _free=("k",), parameter_errors={"k": 1e-4})
    assert " 3.1416 " in repr(together(s))


def test_vectors_and_jumps_are_saved(step, tmp_path):
    fx.save(tmp_path / "vector", ramps(52, "auv", u=50))
    fx.save(tmp_path / "jump", step)
    vector, jump = fx.load(tmp_path / "vector"), fx.load(tmp_path / "jump")
    assert vector["u"](X) == pytest.approx(np.outer(range(1, 51), X))
    assert jump(0.3, side="left") == step(0.3, side="left")


@pytest.mark.parametrize(("power", "integral"), [(0.5, np.inf), (1, np.inf), (1.1, 10), (3, 0.5)])
def test_an_integral_includes_a_slow_tail(power, integral):
    tail = fx.BVP(lambda x, u: (1 + x) * u.diff() + power * u, lambda u: [u(0) - 1], (0, np.inf))
    assert fx.solve(tail)[0].integral() == pytest.approx(integral, rel=1e-11)
