"""Each kind of statement works with the rest of the package.

Every problem here is u'' + λ f(u) = 0 with u(0) = u(1) = 0 in disguise. That is Bratu's problem for
f = exp, and a string for f(u) = u.
"""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from tests.catalogue import bratu_exact, pinned

FOLD, LEVEL = 3.5138307191251621, 0.3
KNOTS, NOISE = np.linspace(0, 1, 40), np.random.default_rng(0).uniform(1, 2, 40)


def interface(f):
    """The unknown is u on the left of 0.4, and 2u on the right."""

    def equation(x, w, lam):
        scale = np.where(x > 0.4, 2, 1)
        return w.diff(2) + lam * scale * f(w / scale) - w.dt()

    def bc(w):
        return pinned(w) + [g(0.4, side="right") - 2 * g(0.4, side="left") for g in (w, w.diff())]

    return {"equation": equation, "bc": bc}


def kernel(f):
    def equation(x, u, lam):
        return (lam * f(u) - u.dt()).integral(kernel=lambda x, y: np.minimum(x, y) - x * y) - u

    return {"equation": equation, "bc": lambda u: []}


def switch(f):
    """Above a level, u rises twice as fast as the unknown."""

    def equation(x, w, lam):
        u = w + np.maximum(w - LEVEL, 0)
        return (np.where(w > LEVEL, 2, 1) * w.diff()).diff() + lam * f(u) - u.dt()

    return {"equation": equation, "bc": pinned}


def constraint(f):
    def equation(x, u, y, lam):
        return [u.diff(2) + lam * y - u.dt(), y - f(u)]

    return {"equation": equation, "bc": lambda u, y: pinned(u)}


def vector(f):
    """The second component is twice the first."""

    def equation(x, u, lam):
        return u.diff(2) + np.array([1.0, 2.0]) * (lam * f(u[0]) - u[0].dt())

    return {"equation": equation, "bc": pinned, "sizes": {"u": 2}}


def table(f):
    def equation(x, u, lam):
        return np.interp(x, KNOTS, NOISE) * (u.diff(2) + lam * f(u) - u.dt())

    return {"equation": equation, "bc": pinned}


KINDS = [interface, kernel, switch, constraint, vector, table]


def bratu(kind):
    return fx.BVP(**kind(np.exp), domain=(0, 1), parameters={"lam": 3.0})


def height(kind, solution):
    """Return u(0.4)."""
    w = np.ravel(solution(0.4, side="left"))[0]
    return 2 * w - LEVEL if kind is switch else w


def draws(result):
    figure = Figure()
    result.plot(ax=figure.subplots())
    axes = [inner for outer in figure.axes for inner in (outer, *outer.child_axes)]
    return any(ax.has_data() for ax in axes)


@pytest.mark.parametrize("kind", KINDS)
def test_solutions_are_found_by_workers_saved_drawn_and_studied(kind, tmp_path):
    problem = bratu(kind)
    fx.save(tmp_path / "found.npz", found := fx.solve(problem, workers=2))
    cool, hot = sorted(fx.load(tmp_path / "found.npz"), key=lambda u: height(kind, u))
    assert [height(kind, u) for u in (cool, hot)] == pytest.approx([u(0.4) for u in bratu_exact(3)])
    assert [cool.unstable, hot.unstable] == [0, 1]
    assert fx.stability(problem, hot, k=1).eigenvalues == pytest.approx([7.013447])
    study = fx.convergence(problem, cool)
    assert study.decay == "geometric"
    assert min(study.errors) < 1e-12
    assert draws(found)
    assert draws(study)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind is not switch])
def test_modes_are_found_saved_and_drawn(kind, tmp_path):
    string = fx.BVP(**kind(lambda u: u), domain=(0, 1), free_parameters={"lam": 1.0})
    fx.save(tmp_path / "modes.npz", fx.eigs(string, k=2))
    modes = fx.load(tmp_path / "modes.npz")
    assert modes.eigenvalues == pytest.approx([np.pi**2, 4 * np.pi**2], rel=1e-9)
    assert draws(modes)


def test_a_switch_makes_an_eigenvalue_problem_nonlinear():
    parts = switch(lambda u: u) | {"bc": lambda w: [*pinned(w), w.diff()(0) - 1]}
    with pytest.raises(ValueError, match="needs a problem that is linear"):
        fx.eigs(fx.BVP(**parts, domain=(0, 1), free_parameters={"lam": 1.0}))


@pytest.mark.parametrize("kind", [interface, kernel, vector])
def test_a_branch_is_traced_round_its_fold_and_drawn(kind):
    diagram = fx.trace(bratu(kind), "lam", (3, 4), samples=3)
    assert [fold.parameters["lam"] for fold in diagram.folds] == pytest.approx([FOLD], abs=1e-9)
    label = diagram.plot(ax=Figure().subplots()).get_ylabel()
    assert label.startswith({interface: "w(", kernel: "u(", vector: "u[0]("}[kind])


def test_an_algebraic_unknown_that_jumps_at_a_switch_point_is_studied():
    problem = fx.BVP(
        lambda x, u, y: [u.diff(2) + y, y - np.where(u > 1, 40, 4) - np.sin(u)],
        lambda u, y: pinned(u),
        (0, 1),
    )
    (hot,) = fx.solve(problem, (lambda x: 20 * x * (1 - x), 40), max_solutions=1)
    assert fx.convergence(problem, hot).plateau < 1e-9
