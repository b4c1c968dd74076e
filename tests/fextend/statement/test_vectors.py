"""Vector unknowns compute what the same code does on arrays."""

import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import CubicSpline

import fextend as fx
from fextend._statement.model import Model

SIZE = 5
A = np.triu(np.random.default_rng(0).standard_normal((SIZE, SIZE)), -1)
C = np.arange(1.0, SIZE + 1)
SPLINE = CubicSpline([0, 1, 2, 3], [0, 1, 0, 2])

TERMS = {
    "dense": lambda x, u: A @ np.exp(u),
    "sparse array": lambda x, u: sparse.csr_array(A) @ u**2,
    "sparse matrix": lambda x, u: sparse.dia_matrix(A).dot(u),
    "dot": lambda x, u: np.dot(A, u) * (C @ u),
    "column": lambda x, u: C[:, None] * u + np.outer(C, np.sin(x)) + x,
    "component": lambda x, u: u[0] * u[::-1] + u[-1],
    "padding": lambda x, u: np.vstack([u[1:] - u[:-1], x]),
    "roll": lambda x, u: np.roll(u, 1, axis=0) * u.sum(axis=0) + np.mean(u, axis=0),
    "cumsum": lambda x, u: np.cumsum(u, axis=0) * np.linalg.norm(u, axis=0),
    "where": lambda x, u: np.where(u > 0.5, u, 0) + np.clip(u, 0.2, 0.7),
    "black box": lambda x, u: np.stack([SPLINE(c) for c in u]),
}


def problem_with(term, size=SIZE):
    return fx.BVP(lambda x, u: u.diff() + term(x, u), lambda u: u(0), (0, 1), sizes={"u": size})


def residuals(term, x, u):
    model = Model(problem_with(term, len(u)))
    inputs = model.constants | model.functions_of_x(x[None], np.zeros((1, 1)), np.ones((1, 1)), 8)
    inputs |= {("jet", i, k): (1 - k) * row[None] for i, row in enumerate(u) for k in (0, 1)}
    return np.concatenate(model.program.pointwise.values(inputs))


@pytest.mark.parametrize("name", TERMS)
def test_a_vector_acts_as_an_array_with_a_row_for_each_component(name):
    x, u = np.linspace(0, 1, 7), np.random.default_rng(1).random((SIZE, 7))
    assert residuals(TERMS[name], x, u) == pytest.approx(TERMS[name](x, u))


@pytest.mark.parametrize("size", [SIZE, 13])
def test_a_list_as_long_as_the_grid_has_one_number_for_each_component(size):
    x, weights = np.linspace(0, 1, size), np.arange(size)
    u = np.random.default_rng(1).random((size, size))
    values = residuals(lambda x, u: weights * u + x + u @ np.eye(size, k=1), x, u)
    assert values == pytest.approx(weights[:, None] * u + x + np.eye(size, k=-1) @ u)


def test_zeros_of_a_matrix_couple_nothing():
    pattern = Model(problem_with(lambda x, u: A @ u)).program.pointwise.pattern
    coupled = {(row, leaf.unknown) for row, leaf in pattern if leaf.order == 0}
    assert coupled == set(zip(*np.nonzero(A), strict=True))


def test_a_vector_beside_a_scalar_is_solved():
    rotation = sparse.csr_array([[0.0, -1.0], [1.0, 0.0]])
    problem = fx.BVP(
        lambda x, s, u: [s.diff() - u @ u, u.diff() - rotation @ u],
        lambda s, u: [s(0), u(0) - [1, 0]],
        (0, 1),
        sizes={"u": 2},
    )
    (found,) = fx.solve(problem, max_solutions=1)
    assert found["u"](1) == pytest.approx([np.cos(1), np.sin(1)])
    assert found["s"](1) == pytest.approx(1)


BAD = {
    "4 and 5 components": lambda x, u: u[1:] + u,
    "column for each component": lambda x, u: np.eye(4) @ u,
    "Write A @ u": lambda x, u: A.dot(u),
    "plain array": lambda x, u: SPLINE(u),
    "For a matrix write A @ u": lambda x, u: A * u,
    "only the axis 0": lambda x, u: np.sum(u, axis=1),
    "no component 5": lambda x, u: u[5],
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_vector_is_refused(words):
    with pytest.raises((TypeError, ValueError, IndexError), match=words):
        problem_with(BAD[words])


def test_components_can_be_assigned_as_in_an_array():
    def equation(x, u):
        load = np.zeros_like(u)
        load[0], load[1:] = 8, np.array([8.0, 16.0])
        load[1:] += 8
        return u.diff(2) + load

    (s,) = fx.solve(fx.BVP(equation, lambda u: [u(0), u(1)], (0, 1), sizes={"u": 3}))
    assert s["u"](0.5) == pytest.approx([1, 2, 3])


def test_a_change_to_a_view_is_refused_rather_than_lost():
    def equation(x, u):
        load = np.zeros_like(u)
        np.add(u[1], 1, out=load[0])
        return u.diff(2) + load

    with pytest.raises(TypeError, match="in place"):
        fx.BVP(equation, lambda u: [u(0), u(1)], (0, 1), sizes={"u": 2})


@pytest.mark.parametrize("term", [lambda u: u.mean(), lambda u: np.ones((1000, 1000)) @ u])
def test_a_dense_coupling_is_refused_before_it_is_compiled(term):
    with pytest.raises(ValueError, match="1,000,000 pairs"):
        fx.BVP(lambda x, u: u.diff() + term(u), lambda u: u(0), (0, 1), sizes={"u": 1000})


@pytest.mark.skipif(not hasattr(np, "vecdot"), reason="NumPy 2.0 added it")
@pytest.mark.versions
def test_vecdot_sums_over_the_components_and_conjugates_its_first_argument():
    matrix = np.array([[1, 2j], [3, 4]])

    def equation(x, u, v):
        sums = np.vecdot(u, u) + np.vecdot(matrix, u) + np.vecdot(u, matrix)
        return [u.diff(), v.diff() - sums]

    start = np.array([1j, 2])
    problem = fx.BVP(
        equation, lambda u, v: [u(0) - start, v(0)], (0, 1), dtype=complex, sizes={"u": 2, "v": 2}
    )
    (s,) = fx.solve(problem, 0, max_solutions=1)
    assert s["v"](1) == pytest.approx(5 + np.vecdot(matrix, start) + np.vecdot(start, matrix))
    with pytest.raises(TypeError, match="needs an array"):
        fx.BVP(lambda x, u: u.diff() + np.vecdot(u, u), lambda u: u(0), (0, 1))
