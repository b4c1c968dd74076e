"""Pictures of solutions."""

import io
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def system():
    return fx.solve(
        fx.BVP(
            lambda t, _a, b: [_a.diff() - 1j * b, b.diff() - 1j * _a],
            lambda _a, b: [_a(0) - 1, b(0)],
            (0, 3),
            dtype=complex,
        )
    )


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def many(solutions, count):
    search = replace(solutions.search, histories=((1.0, 1e-3, 0.0),) * count)
    return replace(solutions, _items=(solutions[0],) * count, search=search)


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, fextend; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_complex_system_shows_each_part_under_the_users_names(system, ax):
    assert system.plot(ax) is ax
    assert legend(ax) == ["Re _a", "Im _a", "Re b", "Im b"]
    assert (ax.get_xlabel(), ax.get_ylabel().strip()) == ("t", "_a, b")
    t, values = ax.lines[3].get_data()
    assert values == pytest.approx(np.sin(t), abs=1e-9)


def test_names_are_plain_text(ax):
    problem = fx.BVP(
        lambda x, _u, v: [_u.diff() - v, v.diff()], lambda u, v: [u(0), v(0) - 1], (0, 1)
    )
    replace(fx.solve(problem)[0], unknowns=("_u", r"$\bad$")).plot(ax)
    ax.figure.savefig(io.BytesIO())
    assert legend(ax) == ["_u", r"\$\bad\$"]


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        (lambda x, u: 1e-5 * u.diff() + u, lambda x: np.exp(-1e5 * x)),
        (lambda x, u: u.diff() + 900 * np.sin(900 * x), lambda x: np.cos(900 * x)),
    ],
)
def test_the_drawn_line_follows_layers_and_oscillations(equation, exact, ax):
    fx.solve(fx.BVP(equation, lambda u: [u(0) - 1], (0, 1)))[0].plot(ax)
    x = np.concatenate([np.linspace(0, 1e-4, 500), np.linspace(0, 1, 20_001)])
    assert np.interp(x, *ax.lines[0].get_data()) == pytest.approx(exact(x), abs=0.02)


@pytest.mark.parametrize("length", [0.01, 50.0])
def test_an_infinite_domain_is_cut_where_the_solution_has_settled(length, ax):
    problem = fx.BVP(
        lambda x, u: length**2 * u.diff(2) - u, lambda u: [u(0) - 1, u(np.inf)], (0, np.inf)
    )
    x = fx.solve(problem).plot(ax).lines[0].get_xdata()
    assert x[0] == 0
    assert 4 < x[-1] / length < 10


def test_a_few_solutions_get_a_legend_and_many_a_colour_bar(system, ax):
    many(system, 2).plot(ax, unknown="b")
    assert legend(ax) == ["solution 0", "solution 1", "Re b", "Im b"]
    for draw in (many(system, 36).plot, many(system, 36).plot_history):
        crowded = draw(Figure().subplots())
        assert len({line.get_color() for line in crowded.lines}) == 36
        assert crowded.figure.axes[1].get_ylabel() == "solution"


def test_small_multiples_share_their_scales_and_do_not_overlap(system, ax):
    assert many(system, 7).plot_grid(ax) is ax
    ax.figure.draw_without_rendering()
    cells = ax.child_axes
    assert [cell.get_title() for cell in cells] == [f"solution {k}" for k in range(7)]
    assert len({(cell.get_xlim(), cell.get_ylim()) for cell in cells}) == 1
    assert all(cell.bbox.count_overlaps([c.bbox for c in cells]) == 1 for cell in cells)


def test_an_unresolved_solution_says_so(system, ax):
    replace(system, _items=(system[0], replace(system[0], resolved=False))).plot(ax)
    assert "1: not resolved" in legend(ax)


@pytest.mark.parametrize("method", ["plot", "plot_grid", "plot_history"])
def test_an_empty_result_makes_its_own_axes_and_says_that_it_is_empty(system, method):
    ax = getattr(many(system, 0), method)()
    plt.close(ax.figure)
    assert ax.texts[0].get_text().startswith("No ")


def test_a_figure_is_not_an_axes(system):
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        system.plot(Figure())


def test_slow_decay_is_drawn_to_its_end_without_hiding_its_start(ax):
    problem = fx.BVP(
        lambda x, u: u.diff(2) - 2 / (1 + x) ** 3, lambda u: [u(0) - 1, u(np.inf)], (0, np.inf)
    )
    x, u = fx.solve(problem).plot(ax).lines[0].get_data()
    assert u == pytest.approx(1 / (1 + x), abs=1e-8)
    assert u[-1] < 0.01
    assert ax.get_xscale() == "asinh"
    ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("end", [1.0, 0.03, np.inf])
def test_tick_labels_do_not_run_together(end, count):
    problem = fx.BVP(
        lambda x, u: u.diff(2) - 2 / (1 + x) ** 3, lambda u: [u(0) - 1, u(end)], (0, end)
    )
    ax = many(fx.solve(problem), count).plot_grid()
    ax.figure.draw_without_rendering()
    labels = [
        label.get_window_extent().padded(2)
        for cell in ax.child_axes[-4:]
        for label in cell.get_xticklabels()
        if cell.get_xlim()[0] <= label.get_position()[0] <= cell.get_xlim()[1]
    ]
    plt.close(ax.figure)
    assert len(labels) >= 2 * min(count, 4)
    assert all(box.count_overlaps(labels) == 1 for box in labels)
