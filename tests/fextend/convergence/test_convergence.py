"""Convergence studies, against closed forms and known orders."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq

import fextend as fx
from fextend._convergence.decay import fit_law


def pinned(u):
    return [u(0), u(1)]


BRATU = fx.BVP(lambda x, u, lam: u.diff(2) + lam * np.exp(u), pinned, (0, 1), parameters={"lam": 3})
THETA = brentq(lambda t: t - np.sqrt(6) * np.cosh(t / 4), 5, 10, xtol=1e-15)


def exact_upper(x):
    return -2 * np.log(np.cosh((x - 0.5) * THETA / 2) / np.cosh(THETA / 4))


def one(problem, guess=None, **options):
    return fx.solve(problem, guess, max_solutions=1, **options)[0]


@pytest.fixture(scope="module")
def upper():
    return one(BRATU, exact_upper)


@pytest.mark.parametrize("exact", [None, exact_upper])
@pytest.mark.parametrize("n", [None, [24, 4, 8, 12, 16]])
def test_bratu_decays_geometrically_to_rounding(upper, n, exact):
    study = fx.convergence(BRATU, upper, n=n, exact=exact)
    assert study.decay == "geometric"
    assert 1.5 < study.rate < 2.6
    assert study.plateau < 1e-13
    assert study.residuals[-1] < 1e-12 < study.residuals[0]
    x = np.linspace(0, 1, 2001)
    true = [np.abs(u(x) - exact_upper(x)).max() for u in study.solutions]
    assert study.errors == pytest.approx(true, rel=0.02, abs=2e-14)
    assert [u.n for u in study.solutions] == list(study.n) == sorted(study.n)


def test_carrier_stays_on_its_solution_even_where_n_cannot_hold_it():
    carrier = fx.BVP(lambda x, u: 0.01 * u.diff(2) + 8 * x * (1 - x) * u + u**2 - 1, pinned, (0, 1))
    solutions = fx.solve(carrier, max_solutions=8)
    x = np.linspace(0, 1, 200)
    for k in (1, 7):
        study = fx.convergence(carrier, solutions[k])
        assert study.decay == "geometric"
        assert study.plateau < 1e-13
        assert not study.converged[0]
        assert "fit only" in str(study)
        for coarse in study.solutions[1:]:
            assert np.argmin([np.linalg.norm(coarse(x) - u(x)) for u in solutions]) == k


@pytest.mark.parametrize("n", [None, [8, 16, 32, 64], [4, 8, 12, 16, 24]])
@pytest.mark.parametrize("where", [0.3, 0.5])
def test_a_kink_is_named_algebraic(where, n):
    problem = fx.BVP(lambda x, u: u.diff(2) + u - np.abs(np.asarray(x) - where), pinned, (0, 1))
    study = fx.convergence(problem, one(problem), n=n)
    assert study.decay == "algebraic"
    assert 0.8 < study.rate < 2.5  # Collocation samples the kink to second order at best.
    assert study.plateau is None
    assert "algebraic" in study._repr_html_()
    assert study.plot(Figure().subplots()).get_xscale() == "log"


def test_a_breakpoint_at_the_kink_restores_geometric_decay():
    problem = fx.BVP(
        lambda x, u: u.diff(2) + 30 * u - np.abs(np.asarray(x) - 0.3),
        pinned,
        (0, 1),
        breakpoints=[0.3],
    )
    assert fx.convergence(problem, one(problem)).decay == "geometric"


def test_a_loaded_complex_system_with_a_free_parameter(tmp_path):
    problem = fx.BVP(
        lambda t, u, v, k: [u.diff() - 1j * k * v, v.diff() - 1j * k * u],
        lambda u, v: [u(0) - 1, v(0) - 1, u(1) - np.exp(5j)],
        (0, 1),
        free_parameters={"k": 5.1},
        dtype=complex,
    )

    def wave(t):
        return np.exp(5j * t)

    fx.save(tmp_path / "wave", one(problem, wave))
    for exact in ((wave, wave), lambda t: [wave(t), wave(t)]):
        study = fx.convergence(problem, fx.load(tmp_path / "wave"), exact=exact)
        assert study.decay == "geometric"
        assert study.plateau < 1e-12
    assert study.solutions[-1].parameters["k"] == pytest.approx(5, abs=1e-12)
    assert str(pickle.loads(pickle.dumps(study))) == str(study)


def test_an_infinite_domain():
    problem = fx.BVP(lambda x, u: u.diff(2) - u, lambda u: [u(0) - 1, u(np.inf)], (0, np.inf))
    study = fx.convergence(problem, one(problem), exact=lambda x: np.exp(-x))
    assert study.decay == "geometric"
    assert study.plateau < 1e-12


def test_a_solution_that_every_n_holds_has_no_rate():
    problem = fx.BVP(lambda x, u: u.diff(2) + np.sin(u), pinned, (0, 1))
    study = fx.convergence(problem, one(problem, 0))
    assert study.decay == "undetermined"
    assert np.isnan(study.rate)
    assert study.plateau == 0
    study.plot(Figure().subplots()).figure.canvas.draw()


def test_a_wrong_exact_solution_is_pointed_out(upper):
    study = fx.convergence(BRATU, upper, exact=lambda x: exact_upper(x) + 1e-6)
    assert study.plateau == pytest.approx(1e-6, rel=0.5)
    assert "1e-06 away" in study.message


def test_the_plot_holds_the_errors(upper):
    study, ax = fx.convergence(BRATU, upper), Figure().subplots()
    assert study.plot(ax) is ax
    assert (ax.lines[0].get_ydata() == study.errors).all()
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize("seed", range(20))
def test_scattered_errors_keep_their_law(seed):
    random, n = np.random.default_rng(seed), np.array([4, 6, 8, 12, 16, 24, 32, 48])
    scatter, rate, power = (
        np.exp(0.4 * random.standard_normal(8)),
        *random.uniform([0.3, 1], [1, 5]),
    )
    geometric = fit_law(n, 0.01 * scatter * np.exp(-rate * n), n > 0, 8, 1.0)
    algebraic = fit_law(n, 0.01 * scatter * n**-power, n > 0, 8, 1.0)
    assert (geometric.decay, algebraic.decay) == ("geometric", "algebraic")
    assert geometric.rate == pytest.approx(rate, abs=0.05)
    assert algebraic.rate == pytest.approx(power, abs=0.6)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"n": 8}, TypeError, "list of resolutions"),
        ({"n": []}, ValueError, "empty"),
        ({"n": [4, 0]}, ValueError, "1 or more"),
        ({"n": [4, 10**6]}, ValueError, "limit"),
        ({"solution": np.sin}, TypeError, "one Solution"),
        ({"exact": "sin"}, TypeError, "function of x"),
        ({"exact": lambda x: x[:3]}, ValueError, "one value for each x"),
        ({"exact": np.log}, ValueError, "not finite at 0"),
        ({"problem": BRATU.with_parameters(lam=2)}, ValueError, r"with_parameters\(lam=3\)"),
        ({"problem": fx.BVP(lambda x, u: u.diff(2) + 1, pinned, (0, 1))}, ValueError, "not solve"),
    ],
)
def test_bad_arguments_are_named(upper, change, error, words):
    with pytest.raises(error, match=words):
        fx.convergence(**{"problem": BRATU, "solution": upper} | change)


def test_the_slow_decay_of_a_smooth_layer_is_still_geometric():
    troesch = fx.BVP(
        lambda x, u: u.diff(2) - 10 * np.sinh(10 * u), lambda u: [u(0), u(1) - 1], (0, 1)
    )
    study = fx.convergence(troesch, one(troesch, lambda x: x**20))
    assert study.decay == "geometric"
    assert study.rate < 0.1


def test_the_edges_of_a_study_can_be_chosen():
    kink = fx.BVP(lambda x, u: u.diff(2) + 30 * u - np.abs(x - 0.3), lambda u: [u(0), u(1)], (0, 1))
    (u,) = fx.solve(kink)
    ax = Figure().subplots()
    for edges, decay in (([], "algebraic"), ([0.3], "geometric")):
        study = fx.convergence(kink, u, [2, 3, 4, 6, 8, 12, 16, 24, 32], breakpoints=edges)
        assert study.decay == decay
        assert study.solutions[0].panels == len(edges) + 1
        study.plot(ax, label=decay)
    assert [text.get_text().split(":")[0].split(",")[0] for text in ax.get_legend().texts] == [
        "algebraic",
        "geometric",
    ]
    assert list(study.to_frame().columns[:2]) == ["n", "error"]
    assert "time limit" in fx.convergence(kink, u, time_limit=1e-9).message


@pytest.mark.parametrize("extension", [1.5, 2, 3])
def test_an_extension_converges_at_the_rate_of_the_theory(extension):
    """For an entire function, the error falls like cot(π / 4T)^(−2n)."""
    problem = fx.BVP(lambda x, u: u.diff() - u, lambda u: [u(0) - 1], (0, 1))
    basis = fx.FourierExtension(n=20, m=80, extension=extension)
    (u,) = fx.solve(problem, basis=basis)
    study = fx.convergence(problem, u, range(2, 17, 2), exact=np.exp)
    assert study.rate == pytest.approx(-2 * np.log(np.tan(np.pi / (4 * extension))), rel=0.15)
