"""Interfaces, kernels and vectors work with the rest of the package.

Each problem here is Bratu's in disguise, whose fold is known.
"""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from tests.catalogue import bratu_exact, pinned

FOLD, STEP = 3.5138307191251621, 2.0


def stepped(x, u, lam):
    return u.diff(2) + lam * np.exp(u - STEP * (x > 0.4))


def with_a_step(u):
    jumps = [f(0.4, side="right") - f(0.4, side="left") for f in (u, u.diff())]
    return [u(0), u(1) - STEP, jumps[0] - STEP, jumps[1]]


def green(x, u, lam):
    return u - lam * np.exp(u).integral(kernel=lambda x, y: np.minimum(x, y) - x * y)


def chained(x, u, lam):
    """The first component is Bratu's solution, and the second is twice that."""
    return u.diff(2) + np.array([1.0, 2.0]) * lam * np.exp(u[0])


PROBLEMS = {
    "interface": fx.BVP(stepped, with_a_step, (0, 1), parameters={"lam": 3.0}),
    "kernel": fx.BVP(green, lambda u: [], (0, 1), parameters={"lam": 3.0}),
    "vector": fx.BVP(chained, pinned, (0, 1), parameters={"lam": 3.0}, sizes={"u": 2}),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]


def first_component(solution):
    return np.ravel(solution(0.4, side="left"))[0]


def test_solutions_are_found_by_workers_saved_and_studied(problem, tmp_path):
    fx.save(tmp_path / "found.npz", fx.solve(problem, workers=2))
    found = fx.load(tmp_path / "found.npz")
    assert sorted(map(first_component, found)) == pytest.approx([u(0.4) for u in bratu_exact(3)])
    assert min(fx.convergence(problem, found[0]).errors) < 1e-12


def test_a_branch_is_traced_round_its_fold_and_drawn(problem):
    diagram = fx.trace(problem, "lam", (3, 4), samples=3)
    assert [fold.parameters["lam"] for fold in diagram.folds] == pytest.approx([FOLD], abs=1e-9)
    label = diagram.plot(ax=Figure().subplots()).get_ylabel()
    assert label.startswith("u[0](" if problem.sizes else "u(")
