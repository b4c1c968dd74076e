"""What refinement says of a candidate is true."""

import numpy as np
import pytest
from numpy import cos, exp, log, pi, sin
from scipy import special

import fextend as fx
from fextend import BVP
from fextend._clock import Deadline
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._refine.outcome import Flaw
from fextend._refine.refine import Refiner
from fextend._refine.settle import settle
from fextend._statement.model import Model
from fextend._workers import numerics
from tests.catalogue import bratu, pinned

pytestmark = pytest.mark.filterwarnings("ignore::fextend.AccuracyWarning")


def spike(e):
    """Problem 9 of Cash and Mazzia."""
    return BVP(
        lambda x, y: (e + x**2) * y.diff(2) + 4 * x * y.diff() + 2 * y,
        lambda y: [y(end) - 1 / (1 + e) for end in (-1, 1)],
        (-1, 1),
    ), lambda x: 1 / (e + x * x)


def driven(k):
    problem = BVP(lambda x, u: u.diff(2) + k * k * u - 1, pinned, (0, 1))
    return problem, lambda x: (1 - cos(k * (x - 0.5)) / cos(k / 2)) / k**2


def growth(k):
    return BVP(lambda x, u: u.diff() - k * u, lambda u: u(0) - 1, (0, 1)), lambda x: exp(k * x)


ILL_CONDITIONED = {
    "spike": spike(1e-6),
    "narrower spike": spike(1e-8),
    "near resonance": driven(pi * (1 + 1e-11)),
    "growth": growth(25),
    "nearly insulated": (
        BVP(lambda x, u: u.diff(2) - 1e-11 * u + 1, lambda u: pinned(u.diff()), (0, 1)),
        lambda x: 1e11 + 0 * x,
    ),
}


@pytest.mark.parametrize("name", ILL_CONDITIONED)
def test_an_ill_conditioned_problem_gets_its_solution_with_an_honest_error(name):
    problem, exact = ILL_CONDITIONED[name]
    (u,), x = fx.solve(problem), np.linspace(*problem.domain, 2001)
    assert u.isolated
    assert np.abs(u(x) - exact(x)).max() <= u.error < 1e-3 * np.abs(exact(x)).max()


@pytest.mark.parametrize("k", [pi, 31 * pi])
def test_a_resonance_is_named(k):
    solutions = fx.solve(driven(k)[0])
    assert not solutions
    assert "resonance" in solutions.message


def test_conditions_that_contradict_each_other_are_no_resonance():
    problem = BVP(lambda x, u: u.diff(2) + u, lambda u: [*pinned(u), u(0.5) - 1], (0, 1))
    assert "resonance" not in fx.solve(problem).message


def test_an_unknown_that_is_zero_is_not_resolved_with_a_large_error():
    problem = BVP(
        lambda x, u, v: [u.diff() - cos(x), 1e-9 * v - u + sin(x)], lambda u, v: u(0), (0, 1)
    )
    (s,) = fx.solve(problem)
    assert np.abs(s["v"](np.linspace(0, 1, 999))).max() <= s.error
    assert not s.resolved or s.error < 1e-9


def test_the_error_estimate_holds_at_a_singular_end():
    problem = BVP(
        lambda x, u: u + u.antiderivative(kernel=lambda x, y: (x - y) ** -0.5) - 1,
        lambda u: [],
        (0, 1),
    )
    (u,), x = fx.solve(problem, tol=1e-4), np.append(0, np.logspace(-12, 0, 99))
    assert np.abs(u(x) - special.erfcx(np.sqrt(pi * x))).max() < 3 * u.error


def refine(problem, edges, start):
    model, mesh = Model(problem), Mesh(np.array(edges, float), 24, edges[0], edges[-1] - edges[0])
    collocation = Collocation(model, mesh)
    with numerics():
        c = collocation.fit(start(mesh.nodes)[None], np.zeros(0))
        return Refiner(model, 1e-10, Deadline()).from_coefficients(collocation, c)


def test_a_start_keeps_its_graded_mesh():
    b = 1e8  # Gelfand's problem on the disk has a spike of width 1/√b.
    problem = BVP(
        lambda r, u: u.diff(2) + u.diff() / r + 8 * b / (1 + b) ** 2 * exp(u),
        lambda u: [u.diff()(0), u(1)],
        (0, 1),
    )
    edges = [0, *np.logspace(-5, 0, 6)]
    find = refine(problem, edges, lambda r: 2 * log(1.3 * b / (1 + 1.3 * b * r * r)))
    assert np.isin(edges, find.mesh.edges).all()
    assert find.state.functions(np.zeros(1)) == pytest.approx(2 * np.log1p(b), rel=1e-10)


def test_a_miss_says_whether_the_candidate_converged():
    assert refine(bratu(4), [0, 1], lambda x: 0 * x).flaw is Flaw.NOT_A_SOLUTION
    # Floating point has too few numbers near 1 for this singularity.
    cusp = BVP(lambda x, u: u.diff() - (1 - x) ** -0.8 + u * u / 99, lambda u: u(0), (0, 1))
    assert refine(cusp, [0, 1], lambda x: 0 * x).flaw is Flaw.UNRESOLVED


def test_noise_in_a_coefficient_is_not_chased_with_panels():
    problem = BVP(
        lambda x, u: u.diff(2) + exp(u) * np.asarray(1 + x * x).astype(np.float32), pinned, (0, 1)
    )
    find = refine(problem, [0, 1], lambda x: 0 * x)
    assert find.error < 1e-7
    assert find.mesh.panels < 100


def test_a_start_that_allows_no_step_is_given_no_finer_mesh(monkeypatch):
    steps, stuck = [], 0

    def counted(*arguments):
        settled = settle(*arguments)
        steps.append(len(settled.residuals) - 1)
        return settled

    monkeypatch.setattr("fextend._refine.passes.settle", counted)
    for height in range(40, 70, 5):
        steps.clear()
        miss = refine(bratu(4), [0, 1], lambda x, height=height: height * sin(pi * x))
        assert miss.flaw is Flaw.NOT_A_SOLUTION
        assert all(steps[1:-1])
        stuck += steps[-1] == 0
    assert stuck


def test_a_run_that_stalls_in_a_layer_is_given_a_finer_mesh():
    burgers = BVP(lambda x, u: 1e-4 * u.diff(2) + u * u.diff(), lambda u: [u(0), u(1) - 1], (0, 1))
    find = refine(burgers, [0, 1], lambda x: 0.7 + 0 * x)
    assert find.state.functions(np.array([2e-4])) == pytest.approx(np.tanh(1), rel=1e-9)


def test_a_pole_before_the_first_node_is_seen():
    problem = fx.BVP(
        lambda x, u: u.diff(2) + 6.21e-4 * (1 + u**2) ** 1.81 / (1.58 - u) ** 2, pinned, (0, 1)
    )
    (u,) = fx.solve(problem, lambda x: 7e6 * sin(pi * x), max_solutions=1)
    assert u(0.5) < 1.58
