"""Fredholm and Volterra terms, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import fextend as fx
from fextend._discrete.collocation import Collocation
from fextend._discrete.mesh import Mesh
from fextend._discrete.quadrature import kernel_weights
from fextend._discrete.system import System
from fextend._statement.model import Model
from fextend._workers import numerics

X = np.linspace(0, 1, 23)
MESH = Mesh(np.array([0, 1e-3, 0.3, 1]), 12, 0.0, 1.0)


def none(u):
    return []


def green(x, y):
    return np.minimum(x, y) - x * y


def clipped(x):
    return np.clip(x, 0, 1)


@pytest.mark.parametrize(
    ("kernel", "is_volterra", "image", "error"),
    [
        (green, False, lambda x: (x - x**3) / 6, 1e-14),
        (lambda x, y: np.exp(y - x), True, lambda x: x - 1 + np.exp(-x), 1e-14),
        (lambda x, y: x / (x + y), False, lambda x: x + special.xlogy(x * x, x / (1 + x)), 1e-13),
        (
            lambda x, y: 1.0 * (abs(x - y) < 0.2),
            False,
            lambda x: (clipped(x + 0.2) ** 2 - clipped(x - 0.2) ** 2) / 2,
            1e-13,
        ),
        (
            lambda x, y: 1e6 * np.exp(1e6 * (y - x)),
            True,
            lambda x: x + 1e-6 * np.expm1(-1e6 * x),
            1e-9,
        ),
        (
            lambda x, y: np.log(x - y),
            True,
            lambda x: special.xlogy(x**2 / 2, x) - 0.75 * x**2,
            1e-13,
        ),
        (lambda x, y: (x - y) ** -0.5, True, lambda x: 4 / 3 * x**1.5, 1e-10),
    ],
)
def test_the_weights_integrate_a_kernel_however_sharp(kernel, is_volterra, image, error):
    with numerics():
        values = kernel_weights(kernel, is_volterra, MESH, X, {}) @ MESH.nodes.ravel()
    assert values == pytest.approx(image(X), abs=error, rel=0)


def test_kept_weights_are_those_that_would_be_computed_afresh():
    samples, known, finer = [], {}, MESH.cut([1e-4])

    def kernel(x, y):
        samples.append(y.size)
        return abs(x - y) ** -0.5

    with numerics():
        kernel_weights(kernel, False, MESH, X, known)
        samples.clear()
        kept, spent = kernel_weights(kernel, False, finer, X, known), sum(samples)
        samples.clear()
        assert kept == pytest.approx(kernel_weights(kernel, False, finer, X, {}), 1e-13)
    assert spent < 0.7 * sum(samples)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("edges", [[0, 1], [0, 0.4, 1]])
def test_the_jacobian_agrees_with_differences(edges, dtype):
    turn = 1j if dtype is complex else 1

    def equation(x, u, v, p):
        memory = (p * np.sin(u) * v(0.2)).antiderivative(kernel=lambda x, y: np.exp(turn * y - x))
        flux = (2 + x + (u * u).antiderivative()) * u.diff()
        return [flux.diff() + (u * memory).diff(), v - (memory * v).integral(kernel=green) ** 2]

    def bc(u, v, p):
        return [u(0), (u * v).antiderivative()(0.7) - p, (u * v.integral(kernel=green)).integral()]

    model = Model(fx.BVP(equation, bc, (0, 1), free_parameters={"p": 0.3}, dtype=dtype))
    with numerics():
        collocation = Collocation(model, Mesh(np.array(edges, float), 12, 0.0, 1.0))
        waves = np.arange(1, len(model.program.orders) + 1)[:, None, None] * collocation.mesh.nodes
        system, z = System.around(collocation, collocation.fit(np.cos(waves), model.free_starts))
        step = 1e-6 * collocation.fit(np.sin(waves), model.free_starts + 1) / system.units
        expected = (system.residual(z + step) - system.residual(z - step)) / 2
        near = pytest.approx(expected, abs=1e-6 * abs(expected).max())
        assert system.jacobian(z).times(step) == near
        batch = np.array([z, 2 * z])
        assert system.jacobian(batch).times(np.array([step, step]))[0] == near
        steps = system.linearize_quickly(batch, system.residual(batch)).step
        assert steps[0] == pytest.approx(system.linearize(z, system.residual(z)).step, abs=1e-4)


@pytest.mark.parametrize(
    ("equation", "bc", "exact"),
    [
        (lambda x, u: u - u.antiderivative() - 1, none, np.exp),
        (lambda x, u: u + u.antiderivative(kernel=lambda x, y: x - y) - x, none, np.sin),
        (lambda x, u: u + u.antiderivative().antiderivative() - 1, none, np.cos),
        (lambda x, u: u - u.integral(kernel=green) - x, none, lambda x: np.sin(x) / np.sin(1)),
        (lambda x, u: u.diff() + u.antiderivative(), lambda u: [u(0) - 1], np.cos),
        (lambda x, u: u.diff() - u, lambda u: [u.antiderivative()(1) - math.e + 1], np.exp),
        (lambda x, u: u - u.antiderivative(kernel=lambda x, y: x - y).diff() - 1, none, np.exp),
    ],
)
def test_linear_equations_reach_full_accuracy(equation, bc, exact):
    (u,) = fx.solve(fx.BVP(equation, bc, (0, 1)))
    assert u.resolved
    assert u(X) == pytest.approx(exact(X), abs=1e-10)


def test_bratu_as_a_hammerstein_equation_has_both_solutions():
    problem = fx.BVP(lambda x, u: u - 3 * np.exp(u).integral(kernel=green), none, (0, 1))
    assert [u(0.5) for u in fx.solve(problem)] == pytest.approx([0.640146696, 1.975266971])


def test_abels_equation_has_an_honest_error():
    def equation(x, u):
        return u + u.antiderivative(kernel=lambda x, y: (x - y) ** -0.5) - 1

    (u,) = fx.solve(fx.BVP(equation, none, (0, 1)), tol=1e-4)
    assert np.abs(u(X[1:]) - special.erfcx(np.sqrt(np.pi * X[1:]))).max() < u.error < 1e-4


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (lambda x, u: u.integral(kernel=green) - x, "first kind"),
        (lambda x, u: u + u.integral(kernel=lambda y: y), "two arrays"),
        (lambda x, u: u + u.integral(kernel=3.0), "two arrays"),
        (lambda x, u: u + u.integral(kernel=lambda x, y: math.exp(x)), "math module"),
        (lambda x, u: u + u.integral(kernel=lambda x, y: u * y), "go in the integrand"),
        (lambda x, u: u + u.integral(kernel=lambda x, y: 1 / (x - y)) - 1, "principal values"),
        (lambda x, u: u + u.integral(kernel=lambda x, y: np.sqrt(x - y)) - 1, "not finite"),
    ],
)
def test_what_cannot_work_is_refused(equation, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fx.solve(fx.BVP(equation, none, (0, 1)))
