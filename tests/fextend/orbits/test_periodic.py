"""Stating a Periodic problem, and listing its equilibria and orbits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx


def lorenz(t, x, y, z):
    return [x.diff() - 10 * (y - x), y.diff() - x * (28 - z) + y, z.diff() - x * y + 8 / 3 * z]


def van_der_pol(mu):
    return fx.Periodic(lambda t, u: u.diff(2) - mu * (1 - u**2) * u.diff() + u)


@pytest.mark.parametrize(
    ("equation", "options", "words"),
    [
        (lambda t, u: u.diff(2) + u - np.cos(t), {}, "no period was given"),
        (lambda t, u: u.diff(2) + u - np.cos(t), {"period": 6.28}, "does not have the period"),
        (lambda t, u: u.diff(2) + u - np.cos(t), {"period": -1}, "positive"),
        (lambda t, u: u.diff(2) + u, {"period": 1}, "does not contain t"),
        (lambda t, u: u.diff(2) + u.dt(), {}, "u.diff"),
        (lambda t, u: u.diff() + u.integral(), {}, "no integrals"),
        (lambda t, u: u.diff() + u, {"parameters": {"a": 1}}, "no argument named 'a'"),
    ],
)
def test_a_faulty_statement_is_refused_with_its_cause(equation, options, words):
    with pytest.raises(ValueError, match=words):
        fx.Periodic(equation, **options)


def test_a_forgotten_time_is_named():
    with pytest.raises(TypeError, match="first argument, v, is the time"):
        fx.Periodic(lambda v, w: [v.diff() - w, w.diff() + v])


def test_a_period_that_does_not_follow_its_parameter_is_refused():
    problem = fx.Periodic(
        lambda t, u, w: u.diff() + u - np.cos(w * t), period=2 * np.pi, parameters={"w": 1.0}
    )
    with pytest.raises(ValueError, match="does not have the period"):
        fx.trace(problem, "w", (1, 2))


def test_stable_and_unstable_cycles_are_listed_once_with_their_multipliers(two_cycles):
    rest, *cycles = two_cycles
    assert two_cycles.stop_reason == "saturated"
    assert (rest.period, rest.unstable) == (None, 0)
    assert_allclose(rest.eigenvalues, [-0.16 + 1j, -0.16 - 1j], atol=1e-13)
    for cycle, s in zip(cycles, (0.8, 0.2), strict=True):
        period, t = 2 * np.pi / (1 + s), np.linspace(-20, 20, 7)
        exact = sorted([1, np.exp(2 * s * (1 - 2 * s) * period)], reverse=True)
        assert_allclose(cycle.period, period, rtol=1e-11)
        assert_allclose(np.hypot(*cycle(t)), np.sqrt(s), rtol=1e-10)
        assert (np.abs(cycle.multipliers - exact) <= cycle.multiplier_errors).all()
        assert cycle.multiplier_errors.max() < 1e-9
        assert cycle.unstable == (s < 0.5)


def test_a_relaxation_oscillation_is_found_with_no_guess():
    found = fx.solve(van_der_pol(100))
    assert [s.unstable for s in found] == [2, 0]
    assert_allclose(found[1].period, 162.8370710924, rtol=1e-10)
    assert found[1].multipliers.tolist() == [1, 0]


def test_multipliers_that_span_twenty_decades_keep_their_digits():
    found = fx.solve(fx.Periodic(lorenz), within={"period": (3.05, 3.1)}, max_solutions=4)
    (orbit,) = found[3:]
    assert_allclose(orbit.period, 3.0842767758221, rtol=1e-11)
    assert orbit.multipliers[0] / orbit.multipliers[2] > 1e20
    assert_allclose(orbit.multipliers.prod(), np.exp(-41 / 3 * orbit.period), rtol=1e-9)


def test_a_saddle_orbit_is_found_between_two_attractors():
    def equations(t, x, y, z):
        rate = -5 * (x**2 + y**2 - 0.2) * (x**2 + y**2 - 0.8)
        return [x.diff() - rate * x + y, y.diff() - rate * y - x, z.diff() + 20 * z]

    _, *orbits = fx.solve(fx.Periodic(equations), within={"period": (0, 7)})
    found = sorted((np.hypot(*s(0.0)[:2]) ** 2, s.unstable) for s in orbits)
    assert_allclose(found, [(0.2, 1), (0.8, 0)], rtol=1e-9)


def test_a_conservative_family_is_a_continuum():
    found = fx.solve(fx.Periodic(lambda t, u: u.diff(2) + u + u**3))
    assert found.stop_reason == "not_isolated"
    assert [s.isolated for s in found] == [True, False]


@pytest.mark.parametrize("time", [lambda t, u: t, lambda t, u: u.x])
def test_a_linear_response_is_unique(time):
    problem = fx.Periodic(lambda t, u: u.diff() + u - np.cos(2 * time(t, u)), period=np.pi)
    found, t = fx.solve(problem), np.linspace(-3, 9, 5)
    assert found.stop_reason == "unique"
    assert_allclose(found[0](t), (np.cos(2 * t) + 2 * np.sin(2 * t)) / 5, atol=1e-12)
    assert_allclose(found[0].multipliers, [np.exp(-np.pi)], rtol=1e-11)


def test_a_complex_amplitude_has_its_orbit():
    problem = fx.Periodic(
        lambda t, z: z.diff() - (1 + 2j) * z + (1 + 0.5j) * abs(z) ** 2 * z, dtype=complex
    )
    (orbit,) = fx.solve(problem, guess=0.7, max_solutions=1)
    assert_allclose([orbit.period, abs(orbit(1.0))], [2 * np.pi / 1.5, 1], rtol=1e-11)


def test_a_jump_in_the_force_enters_the_multiplier():
    """Each half turn is a damped arc, whose amplitude about its centre shrinks by d."""
    problem = fx.Periodic(lambda t, u: u.diff(2) + 0.6 * u.diff() + u - np.sign(u.diff()))
    (orbit,) = fx.solve(problem, guess=2.0, max_solutions=1)
    period = 2 * np.pi / np.sqrt(1 - 0.3**2)
    assert_allclose(orbit.period, period, rtol=1e-10)
    assert_allclose(orbit.multipliers, [1, np.exp(-0.3 * period)], rtol=1e-6)


def test_orbits_save_and_load(two_cycles, tmp_path):
    fx.save(tmp_path / "orbits.npz", two_cycles)
    loaded = fx.load(tmp_path / "orbits.npz")
    assert isinstance(loaded, fx.Orbits)
    assert repr(loaded) == repr(two_cycles)
    for old, new in zip(two_cycles, loaded, strict=True):
        assert new.period == old.period
        for name in ("multipliers", "multiplier_errors", "eigenvalues"):
            assert np.array_equal(getattr(new, name), getattr(old, name))
        assert np.array_equal(new(100.0), old(100.0))


def test_a_phase_portrait_is_solid_where_stable(two_cycles):
    _, outer, inner = two_cycles.plot_phase().lines
    assert (outer.get_linestyle(), inner.get_linestyle()) == ("-", "--")
    assert_allclose(np.hypot(*inner.get_data()), np.sqrt(0.2))
    _, marks = two_cycles[1].plot_multipliers().lines
    assert np.array_equal(marks.get_xdata(), two_cycles[1].multipliers)
    with pytest.raises(ValueError, match="axes must name two of x, y"):
        two_cycles.plot_phase(axes=("x", "z"))
