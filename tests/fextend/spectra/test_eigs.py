"""Eigenvalue problems with spectra in closed form."""

import numpy as np
import pytest
from numpy import cos, exp, inf, pi, sin
from scipy import optimize, special

import fextend as fx

N = np.arange(1, 61)


def problem(equation, bc, domain=(0, 1), **options):
    return fx.BVP(equation, bc, domain, free_parameters={"lam": 1.0}, **options)


def string(x, u, lam):
    return u.diff(2) + lam * u


def pinned(u):
    return [u(0), u(1)]


def periodic(u):
    return [u(0) - u(1), u.diff()(0) - u.diff()(1)]


def well(potential):
    return problem(
        lambda x, u, lam: u.diff(2) + (lam - potential(x)) * u,
        lambda u: [u(-inf), u(inf)],
        (-inf, inf),
    )


def squared_roots(function):
    x = np.linspace(0.1, 25, 2000)
    places = np.flatnonzero(np.diff(function(x) > 0))
    return [optimize.brentq(function, x[j], x[j + 1], xtol=1e-15) ** 2 for j in places]


def bead(u, lam):
    (left, right), (before, after) = (
        [f(0.5, side=side) for side in ("left", "right")] for f in (u, u.diff())
    )
    return [*pinned(u), left - right, after - before + lam * left]


def stokes(x, u, v, p, lam):
    return [u.diff(2) - u + p + lam * u, v.diff(2) - v - p.diff() + lam * v, v.diff() + u]


def stokes_roots(k):
    return (k * sin(k) + np.tanh(1) * cos(k)) * (k * cos(k) - sin(k) / np.tanh(1))


CHAIN = 2 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1)
SPECTRA = {
    "bounded above": (problem(lambda x, u, lam: u.diff(2) - lam * u, pinned), -((pi * N) ** 2)),
    "double": (problem(string, periodic), (2 * pi * (N // 2)) ** 2),
    "free beam": (
        problem(
            lambda x, u, lam: u.diff(4) - lam * u, lambda u: pinned(u.diff(2)) + pinned(u.diff(3))
        ),
        [0, 0, *np.square(squared_roots(lambda b: cos(b) - 1 / np.cosh(b)))],
    ),
    "singular end": (
        problem(lambda r, u, lam: u.diff(2) + u.diff() / r + (lam - 9 / r**2) * u, pinned),
        special.jn_zeros(3, 4) ** 2,
    ),
    "jump": (
        problem(lambda x, u, lam: (np.where(x < 0.5, 1, 4.0) * u.diff()).diff() + lam * u, pinned),
        squared_roots(lambda k: 2 * sin(k / 2) * cos(k / 4) + cos(k / 2) * sin(k / 4)),
    ),
    "interface": (
        problem(string, bead),
        squared_roots(lambda k: sin(k / 2) * (2 * cos(k / 2) - k * sin(k / 2))),
    ),
    "mode in a thin layer": (
        problem(string, lambda u: [u.diff()(0) + 1e4 * u(0), u(1)]),
        [-1e8, *squared_roots(lambda k: 1e4 * sin(k) - k * cos(k))],
    ),
    "far from self-adjoint": (
        problem(lambda x, u, lam: u.diff(2) + 60 * u.diff() + lam * u, pinned),
        900 + (pi * N) ** 2,
    ),
    "steel in SI units": (
        problem(
            lambda x, u, force, lam: [u.diff() - force / 2e11, force.diff() + 8e3 * lam * u],
            lambda u, force: pinned(u),
        ),
        2.5e7 * (pi * N) ** 2,
    ),
    "quadratic": (
        problem(lambda x, u, lam: u.diff(2) - (lam**2 + 2 * lam) * u, pinned),
        -1 + 1j * np.sqrt((pi * N.repeat(2)) ** 2 - 1) * np.tile([1, -1], len(N)),
    ),
    "kernel": (
        problem(lambda x, u, lam: lam * u - u.integral(kernel=np.minimum), lambda u: []),
        (pi * (N - 0.5)) ** -2,
    ),
    "vector": (
        problem(lambda x, u, lam: string(x, u, lam) - 20 * (CHAIN @ u), pinned, sizes={"u": 7}),
        np.sort(np.add.outer((pi * N) ** 2, 20 * np.linalg.eigvalsh(CHAIN)), axis=None),
    ),
    "constraint": (
        problem(stokes, lambda u, v, p: [u(-1), u(1), v(-1), v(1)], (-1, 1)),
        1 + np.array(squared_roots(stokes_roots)),
    ),
    "defective": (problem(string, lambda u: [u(0), u.integral()]), (2 * pi * N) ** 2),
    "surplus condition": (problem(string, lambda u: [*pinned(u), u(0.5)]), (2 * pi * N) ** 2),
    "oscillator of tiny width": (well(lambda x: 1e24 * x**2), 1e12 * (2 * N - 1)),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_the_first_eigenvalues_come_in_order_with_honest_errors(name):
    statement, exact = SPECTRA[name]
    modes, exact = fx.eigs(statement, k=4), np.array(exact[:4])
    assert modes.eigenvalues == pytest.approx(exact, rel=1e-10, abs=1e-10)
    assert np.iscomplexobj(modes.eigenvalues) == np.iscomplexobj(exact)
    assert (np.abs(modes.eigenvalues - exact) <= 3 * modes.errors + 1e-14 * np.abs(exact)).all()


def test_modes_have_unit_norm_a_fixed_sign_and_honest_errors():
    modes, x = fx.eigs(problem(string, pinned), k=50), np.linspace(0, 1, 777)
    for number, mode in enumerate(modes, 1):
        assert mode.parameters["lam"] == pytest.approx((pi * number) ** 2, rel=1e-11)
        assert np.abs(mode(x) - 2**0.5 * sin(pi * number * x)).max() < 3 * mode.error < 1e-9
        assert mode.resolved
        assert 0 < mode.residual < 1e-9


def test_the_modes_of_a_multiple_eigenvalue_are_orthonormal():
    values = np.array([u(np.arange(64) / 64) for u in fx.eigs(problem(string, periodic), k=5)])
    assert values @ values.T / 64 == pytest.approx(np.eye(5), abs=1e-10)


@pytest.mark.parametrize(
    ("choice", "numbers"),
    [
        ({"sigma": 4 * pi**2}, [2, 1, 3]),
        ({"sigma": 3e4}, [55, 56, 54]),
        ({"which": "SM"}, [1, 2, 3]),
    ],
)
def test_the_nearest_come_first(choice, numbers):
    modes = fx.eigs(problem(string, pinned), k=3, **choice)
    assert modes.eigenvalues == pytest.approx((pi * np.array(numbers)) ** 2, rel=1e-10)


def test_a_side_with_no_end_is_said_to_have_none():
    assert "least oscillatory" in fx.eigs(problem(string, pinned), k=2, which="LR").message


def test_a_well_has_only_its_bound_states():
    modes = fx.eigs(well(lambda x: -6 / np.cosh(x) ** 2), k=5)
    assert modes.eigenvalues == pytest.approx([-4, -1], rel=1e-10)
    assert "Only 2 modes" in modes.message
    assert "continuous spectrum begins at lam = 0." in modes.message
    assert modes[0](np.array([0.5, inf])) == pytest.approx([0.75**0.5 / np.cosh(0.5) ** 2, 0])


@pytest.mark.parametrize("rate", [1e-8, 1e9])
def test_a_condition_binds_a_mode_of_any_width(rate):
    surface = problem(string, lambda u: [u.diff()(0) + rate * u(0), u(inf)], (0, inf))
    assert fx.eigs(surface, k=1).eigenvalues / rate**2 == pytest.approx([-1], rel=1e-10)


def test_every_copy_of_an_eigenvalue_is_found_in_a_large_system():
    modes = fx.eigs(problem(string, pinned, sizes={"u": 16}), k=10)
    assert modes.eigenvalues == pytest.approx([pi**2] * 10)


def test_a_second_well_far_from_the_first_has_its_modes_too():
    modes = fx.eigs(well(lambda x: -2 / np.cosh(x) ** 2 - 6 / np.cosh(x - 200) ** 2), k=1)
    assert modes.eigenvalues == pytest.approx([-4])


def test_a_continuous_spectrum_on_a_finite_domain_has_no_modes():
    modes = fx.eigs(problem(lambda x, u, lam: (x - lam) * (u.diff(2) - u), pinned))
    assert not modes
    assert "continuous" in modes.message


def test_an_eigenvalue_that_is_only_in_the_conditions_has_few_values():
    steklov = problem(
        lambda x, u: u.diff(2) - u,
        lambda u, lam: [u.diff()(0) + lam * u(0), u.diff()(1) - lam * u(1)],
    )
    assert fx.eigs(steklov).eigenvalues == pytest.approx([np.tanh(0.5), 1 / np.tanh(0.5)])


def test_a_mode_with_a_node_at_the_amplitude_condition_is_kept_by_eigs_and_not_by_solve():
    middle = problem(string, lambda u: [*pinned(u), u(0.5) - 3])
    modes, solutions = fx.eigs(middle, k=3), fx.solve(middle, max_solutions=3)
    assert [u(0.5) for u in modes] == pytest.approx([3, 0, 3])
    assert "does not scale number 1" in modes.message
    assert [u.parameters["lam"] for u in solutions] == pytest.approx((pi * N[:5:2]) ** 2)
    assert "Left out: 2 modes" in solutions.message


def test_solve_gives_both_signs_that_a_norm_allows():
    solutions = fx.solve(problem(string, lambda u: [*pinned(u), (u * u).integral() - 2e30]))
    assert solutions.stop_reason is fx.StopReason.MORE_REMAIN
    slopes = [u.diff()(0) / 2e15 / pi for u in solutions]
    assert slopes == pytest.approx(np.outer(N[:10], [1, -1]).ravel())


def test_solve_lists_a_guessed_mode_first_and_once():
    sloped = problem(string, lambda u: [*pinned(u), u.diff()(0) - 1]).with_parameters(lam=40.0)
    solutions = fx.solve(sloped, lambda x: sin(2 * pi * x) / 6, max_solutions=3)
    assert [u.parameters["lam"] / pi**2 for u in solutions] == pytest.approx([4, 1, 9])


def test_solve_keeps_a_fixed_resolution_and_any_amplitude_condition():
    solutions = fx.solve(
        problem(string, lambda u: [*pinned(u), u.diff()(0) - 1]), n=8, max_solutions=2
    )
    assert [(u.n, round(u.parameters["lam"] / pi**2)) for u in solutions] == [(8, 1), (8, 4)]
    (u,) = fx.solve(problem(string, lambda u: [*pinned(u), exp(u(0.3)) - 2]), max_solutions=1)
    assert u(0.3) == pytest.approx(np.log(2))


def test_solve_heeds_its_time_limit():
    solutions = fx.solve(problem(string, pinned), max_solutions=200, time_limit=1e-9)
    assert solutions.stop_reason is fx.StopReason.TIME_LIMIT


@pytest.mark.parametrize(
    ("statement", "options", "words"),
    [
        (
            problem(lambda x, u, lam: u.diff(2) + lam * exp(u), lambda u: [*pinned(u), u(0.5) - 1]),
            {},
            "Use fx.solve",
        ),
        (fx.BVP(lambda x, u: u.diff(2), pinned, (0, 1)), {}, "one free parameter"),
        (problem(string, pinned), {"k": 0}, "k must be"),
        (problem(string, pinned), {"k": 10**9}, "limit"),
        (problem(string, pinned), {"which": "LM"}, "which must be"),
        (problem(string, pinned), {"which": "SR", "sigma": 1}, "not both"),
        (problem(string, pinned), {"sigma": inf}, "finite"),
    ],
)
def test_what_cannot_work_is_refused(statement, options, words):
    with pytest.raises(ValueError, match=words):
        fx.eigs(statement, **options)


def test_modes_print_plot_and_are_saved(tmp_path):
    modes = fx.eigs(problem(string, pinned), k=3)
    fx.save(tmp_path / "modes.npz", modes)
    loaded = fx.load(tmp_path / "modes.npz")
    assert repr(loaded) == repr(modes)
    assert "9.8696044011" in loaded._repr_html_()
    assert loaded[2](0.3) == modes[2](0.3)
    assert loaded[1:].errors.tolist() == modes.errors[1:].tolist()
    assert len(loaded.plot().lines) == len(loaded.plot_grid().child_axes) == 3
    assert loaded.plot_eigenvalues().lines[0].get_ydata() == pytest.approx(modes.eigenvalues)


def bessel_third(end):
    """J_{1/3}, whose modes start as the cube root of the distance from the left end."""

    def equation(x, u, lam):
        return (x - end) ** 2 * (u.diff(2) + lam * u) + (x - end) * u.diff() - u / 9

    return problem(equation, lambda u: [u(end), u(end + 1)], (end, end + 1))


def test_panels_close_in_on_a_singular_mode_until_it_is_resolved():
    (mode,) = fx.eigs(bessel_third(0), k=1, tol=1e-9)
    zero = optimize.brentq(lambda z: special.jv(1 / 3, z), 2, 4)
    assert mode.resolved
    assert mode.parameters["lam"] == pytest.approx(zero**2, rel=1e-10)


def test_an_unresolved_mode_is_blamed_on_its_own_cause():
    with pytest.warns(fx.AccuracyWarning, match="not smooth at x = 1"):
        fx.eigs(bessel_third(1), k=1)
    with pytest.warns(fx.AccuracyWarning, match="Floating point"):
        fx.eigs(problem(string, lambda u: [u(0), u(1)]), k=1, tol=1e-17)
