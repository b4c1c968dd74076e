"""Growth rates of discrete solutions."""

import numpy as np
import pytest

import fextend as fx
from fextend._discrete.collocation import Collocation
from fextend._refine.truncation import plain_mesh
from fextend._spectra.growth_rates import growth_rates
from fextend._statement.model import Model
from fextend._workers import numerics


def about_constant(equation, bc, values=(0.0,), k=0):
    model = Model(fx.BVP(equation, bc, (0, 1)))
    collocation = Collocation(model, plain_mesh(model, 24))
    constants = np.multiply.outer(values, np.ones(collocation.mesh.nodes.shape))
    with numerics():
        state = collocation.space.state(collocation.fit(constants, []))
        return growth_rates(collocation.model, state, collocation.mesh, k=k)


def pinned(u):
    return [u(0), u(1)]


@pytest.mark.parametrize("gain", [5.0, 50.0, 1e5])
def test_every_growing_mode_is_counted_however_coarse_the_solution(gain):
    growth = about_constant(lambda x, u: u.diff(2) + gain * u - u.dt(), pinned)
    assert growth.unstable == int(np.sqrt(gain) / np.pi)
    assert growth.rates[0] == pytest.approx(gain - np.pi**2)


def test_a_band_of_short_waves_is_seen_behind_long_ones_that_decay():
    def equations(x, u, v):
        return [1e-5 * u.diff(2) + u - 2 * v - u.dt(), 1.2e-4 * v.diff(2) + 2 * u - 2 * v - v.dt()]

    squares = (np.pi * np.arange(1, 500)) ** 2
    expected = np.count_nonzero((1 - 1e-5 * squares) * (2 + 1.2e-4 * squares) > 4)
    growth = about_constant(equations, lambda u, v: [*pinned(u), *pinned(v)], (0.0, 0.0))
    assert growth.unstable == expected > 10


@pytest.mark.parametrize(("load", "unstable"), [(0.0, 0), (45.0, 2)])
def test_vibrations_are_neutral(load, unstable):
    growth = about_constant(
        lambda x, u: u.diff(4) + load * u.diff(2) + u.dt(2),
        lambda u: [*pinned(u), *pinned(u.diff(2))],
    )
    assert growth.unstable == unstable
    assert unstable or growth.neutral > 10


def test_a_rigid_motion_is_neutral():
    free = about_constant(
        lambda x, u: u.diff(4) + u.dt(2), lambda u: [*pinned(u.diff(2)), *pinned(u.diff(3))]
    )
    assert free.unstable == 0


def test_an_equation_with_no_time_derivative_is_a_constraint():
    growth = about_constant(
        lambda x, u, v: [u.diff(2) + 200 * v - u.dt(), v.diff(2) + u],
        lambda u, v: [*pinned(u), *pinned(v)],
        (0.0, 0.0),
        k=3,
    )
    squares = (np.pi * np.arange(1, 4)) ** 2
    assert growth.rates[:3] == pytest.approx(200 / squares - squares)


def test_a_thin_growing_mode_at_a_switch_point_is_not_missed():
    p, a = 7.5, (2 + np.sqrt(4 - 14 / 7.5)) / 7  # The heater is on beyond x = a.
    rod = fx.BVP(
        lambda x, u: u.diff(2) + p * np.where(u > 1, 4, 1) - u.dt(), lambda u: [u(0), u(1)], (0, 1)
    )
    middle = sorted(fx.solve(rod), key=lambda u: u(0.5))[1]
    assert middle.unstable == 1
    # The motion of each switch point is a point source of strength 3p / u'(a).
    k = np.sqrt(fx.stability(rod, middle, k=1).eigenvalues[0].real)
    assert np.isclose(k / np.tanh(k * a) + k * np.tanh(k * (0.5 - a)), 0.75 / (0.5 - a), 1e-8)
