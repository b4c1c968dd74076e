"""``within`` on a linear eigenvalue problem."""

import numpy as np
import pytest
from numpy import inf, pi

import fextend as fx


def string(sign=1, **options):
    return fx.BVP(
        lambda x, u, lam: u.diff(2) + sign * lam * u,
        lambda u: [u(0), u(1), u.diff()(0) - 1],
        (0, 1),
        free_parameters={"lam": 1.0},
        **options,
    )


def numbers(modes):
    return [round(np.sqrt(abs(mode.parameters["lam"])) / pi, 8) for mode in modes]


@pytest.mark.parametrize(
    ("window", "wanted", "reason"),
    [
        ((50, 400), range(3, 7), "saturated"),
        ((5000, 7000), range(23, 27), "saturated"),
        ((0, 3000), range(1, 18), "saturated"),
        ((-inf, 100), range(1, 4), "saturated"),
        ((pi**2, 4 * pi**2), range(1, 3), "saturated"),
        ((11, 12), (), "none_found"),
        ((1000, inf), range(11, 21), "more_remain"),
    ],
)
def test_a_window_lists_its_modes_and_no_other(window, wanted, reason):
    modes = fx.solve(string(), within={"lam": window})
    assert (numbers(modes), modes.stop_reason) == (list(wanted), reason)


def test_a_spectrum_that_runs_to_the_left():
    modes = fx.solve(string(-1), within={"lam": (-100, inf)})
    assert (numbers(modes), modes.stop_reason) == ([1, 2, 3], "saturated")


def test_a_rectangle_of_the_complex_plane():
    modes = fx.solve(string(1j, dtype=complex), within={"lam": (-1 - 100j, 1 - 20j)})
    assert (sorted(numbers(modes)), modes.stop_reason) == ([2, 3], "saturated")


def test_a_bound_on_the_mode_alone_is_not_claimed_for_all_modes():
    modes = fx.solve(string(), within={"u": (0, inf)})
    assert (numbers(modes), modes.stop_reason) == ([1], "work_limit")
