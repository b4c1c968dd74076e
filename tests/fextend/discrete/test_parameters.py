"""A parameter is an input of the graph: new values need no recording, and its slope is exact."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import fextend as fx
from fextend._discrete.collocation import Collocation
from fextend._discrete.parameters import parameter_slope, system_at
from fextend._discrete.system import System
from fextend._refine.truncation import plain_mesh
from fextend._statement.model import Model
from fextend._symbolic.leaves import Parameter

SPLINE = CubicSpline([0, 0.4, 0.7, 1], [1, 2, 1.5, 3])


def pinned(u):
    return [u(0), u(1)]


# The equation, the conditions, and whether the parameter can be a symbol.
CASES = {
    "factor": (lambda x, u, p: u.diff(2) + p * np.exp(u), pinned, True),
    "arithmetic": (lambda x, u, p: u.diff(2) / p**2 + np.sqrt(p) * (2 + u) ** p, pinned, True),
    "coefficient": (lambda x, u, p: u.diff(2) + np.cos(p * x) * u**2 + x, pinned, True),
    "flux": (lambda x, u, p: ((1 + p * x**2) * u.diff()).diff() + u**2, pinned, True),
    "point value": (lambda x, u, p: u.diff(2) + (np.exp(p * x) * u)(0.3) * u, pinned, True),
    "conditions": (
        lambda x, u: u.diff(2) + u**2,
        lambda u, p: [u(0) - p**3, np.exp(p * u.x * u).integral() - p * u(1)],
        True,
    ),
    "moving jump": (lambda x, u, p: u.diff(2) + np.where(x < p, x, 3) * u, pinned, True),
    "math": (lambda x, u, p: u.diff(2) + math.sqrt(p) * np.exp(u), pinned, False),
    "if": (lambda x, u, p: u.diff(2) + (p if p > 0.55 else -p) * u, pinned, False),
    "black box": (lambda x, u, p: u.diff(2) + p * SPLINE(x) * u, pinned, False),
    "kernel": (
        lambda x, u, p: u.diff(2) + u.integral(kernel=lambda x, y: np.exp(p * x * y)),
        pinned,
        False,
    ),
}


def system_of(model):
    collocation = Collocation(model, plain_mesh(model, 16).cut([0.21]))
    x = collocation.mesh.nodes
    return System.around(collocation, collocation.fit(np.sin(3 * x + 1)[None], np.zeros(0)))


def rows(model, system, z):
    return system.with_model(model).residual(z)


@pytest.mark.parametrize("name", CASES)
def test_another_value_gives_the_rows_of_a_new_recording(name):
    equation, bc, is_symbolic = CASES[name]
    problem = fx.BVP(equation, bc, (0, 1), parameters={"p": 0.5})
    model, fresh = Model(problem), Model(problem.with_parameters(p=0.6))
    model.at({"p": 0.45})
    moved, (system, z) = model.at({"p": 0.6}), system_of(fresh)
    np.testing.assert_allclose(rows(moved, system, z), system.residual(z), rtol=0, atol=1e-14)
    assert moved.breakpoints == pytest.approx(fresh.breakpoints, abs=1e-15)
    assert (model.varying("p") is not None) == is_symbolic


@pytest.mark.parametrize("name", CASES)
def test_the_slope_is_the_derivative_of_the_rows(name):
    equation, bc, _ = CASES[name]
    system, z = system_of(Model(fx.BVP(equation, bc, (0, 1), parameters={"p": 0.5})))
    near, far = (
        np.subtract(*(system_at(system, {"p": 0.5 + k}).residual(z) for k in (h, -h)))
        for h in (1e-3, 2e-3)
    )
    wanted, slope = (8 * near - far) / 12e-3, parameter_slope(system, z, "p", precise=True)
    assert np.abs(slope - wanted).max() < 1e-8 * np.abs(wanted).max()


def test_many_values_take_a_few_calls():
    calls = []

    def equation(x, u, p):
        calls.append(p)
        return u.diff(2) + p * np.exp(u) + np.sin(p * x)

    system, z = system_of(Model(fx.BVP(equation, pinned, (0, 1), parameters={"p": 1})))
    calls.clear()
    for value in np.linspace(1, 2, 30):
        parameter_slope(system_at(system, {"p": value}), z, "p")
    assert len(calls) <= 2


def test_a_value_at_which_the_function_fails_raises_its_error():
    problem = fx.BVP(lambda x, u, p: u.diff(2) + 1 / p * u, pinned, (0, 1), parameters={"p": 1.0})
    with np.errstate(all="ignore"), pytest.raises(ZeroDivisionError):
        Model(problem).at({"p": 0.0})


def with_load(expressions):
    (row,) = expressions.equations
    return expressions._replace(equations=[row + row.graph.leaf(Parameter("s")) ** 2])


def bratu(x, u, p):
    return u.diff(2) + p * np.exp(u)


def test_an_embedding_has_a_parameter_of_its_own():
    model = Model(fx.BVP(bratu, pinned, (0, 1), parameters={"p": 1.0}))
    system, z = system_of(model.embedded(with_load, s=0.0))
    load = system_at(system, {"s": 1.0}).residual(z) - system.residual(z)
    moved = system_at(system, {"s": 3.0, "p": 2.0})
    np.testing.assert_allclose(parameter_slope(moved, z, "s"), 6 * load, atol=1e-13)
    copied = pickle.loads(pickle.dumps(moved.model))
    np.testing.assert_array_equal(rows(copied, system, z), moved.residual(z))
