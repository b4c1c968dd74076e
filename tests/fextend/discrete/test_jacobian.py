"""The automatic Jacobian and the block solvers, on seeded random problems."""

import operator

import numpy as np
import pytest
from scipy import interpolate, special

import fextend as fx
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import PanelQR, factorize_quickly
from fextend._discrete.system import System
from fextend._refine.truncation import plain_mesh
from fextend._refine.verify import verify
from fextend._statement.model import Model
from fextend._workers import numerics

ANALYTIC = [np.sin, np.cos, np.sinh, np.square, lambda a: np.exp(a / 2), lambda a: a**3]
REAL = [
    *(np.tanh, np.arctan, np.arcsinh, np.expm1, special.erf, special.expit, special.j0),
    *(special.dawsn, np.sinc, lambda a: np.hypot(a, 1), lambda a: np.arctan2(a, 2)),
    lambda a: np.log(1 + a * a),
    lambda a: (1 + a * a) ** 0.3,
    lambda a: special.gamma(2 + np.sin(a)),
    lambda a: special.jv(1.5, 2 + np.sin(a)),
    lambda a: np.where(a > 50, a, 2**a),
]
COMPLEX = [np.conj, np.real, np.imag, lambda a: abs(a + 9), lambda a: 1j * a]
BINARY = [operator.add, operator.sub, operator.mul, lambda a, b: a / (4 + b * np.conj(b))]


@pytest.fixture(autouse=True)
def _as_in_a_solve():
    with numerics():
        yield


def expression(rng, leaves, unary, depth):
    if not depth:
        return leaves[rng.integers(len(leaves))]
    operands = [expression(rng, leaves, unary, depth - 1) for _ in range(rng.integers(1, 3))]
    functions = unary if len(operands) == 1 else BINARY
    return functions[rng.integers(len(functions))](*operands)


def random_system(seed):
    dtype = complex if seed % 3 == 0 else float
    unary = ANALYTIC + (COMPLEX if dtype is complex else REAL)

    def equation(x, u, v, p):
        rng = np.random.default_rng(seed)
        leaves = [u, v, u.diff(), x * u, p * v, u * v(0.3), v * (u * u).integral()]
        flux = (2 + x + expression(rng, [u, v], unary, 1) / 9) * u.diff()
        return [
            flux.diff() + expression(rng, leaves, unary, 3),
            v.diff() + p + expression(rng, leaves, unary, 3),
        ]

    def bc(u, v, p):
        rng = np.random.default_rng(seed)
        leaves = [u(0), v(1), u.diff()(0.5), p, np.sin(u * v).integral()]
        return [own + expression(rng, leaves, unary, 2) / 9 for own in (u(0), u(1), v(0), v(0.5))]

    edges = [0.2, 0.7] if seed % 2 else []
    problem = fx.BVP(
        equation, bc, (0, 1), free_parameters={"p": 0.3}, breakpoints=edges, dtype=dtype
    )
    model, rng = Model(problem), np.random.default_rng(seed)
    collocation = Collocation(model, plain_mesh(model, 12))
    phases = rng.uniform(0, 6, (len(model.program.orders), 1, 1))
    c = collocation.fit(0.4 * np.sin(2 * collocation.mesh.nodes + phases), model.free_starts + 0.1)
    direction = collocation.space.fit(
        np.cos(3 * collocation.mesh.nodes - phases), rng.normal(size=model.program.scalars)
    )
    system, z = System.around(collocation, c)
    return system, z, direction / system.units


@pytest.mark.parametrize("seed", range(60))
def test_the_jacobian_agrees_with_differences(seed):
    system, z, direction = random_system(seed)
    step = 1e-6 * direction
    expected = (system.residual(z + step) - system.residual(z - step)) / 2e-6
    assert system.jacobian(z).times(direction) == pytest.approx(
        expected, abs=1e-6 * abs(expected).max()
    )


@pytest.mark.parametrize("solver", [PanelQR, factorize_quickly])
@pytest.mark.parametrize("seed", range(6))
def test_the_block_solvers_agree_with_a_dense_one(seed, solver):
    system, z, vector = random_system(seed)
    r, jacobian = system.residual(z), system.jacobian(z)
    dense = np.array([jacobian.times(column) for column in np.eye(len(z))]).T
    np.testing.assert_allclose(jacobian.dense(), dense)
    np.testing.assert_allclose(jacobian.with_column(r).matrix().toarray(), np.c_[dense, r])
    step, linear = np.linalg.lstsq(dense, -r, rcond=None)[0], solver(jacobian, r)
    normal = np.linalg.solve(dense.T @ dense, vector)
    assert jacobian.transposed_times(r) == pytest.approx(r @ dense, rel=1e-9, abs=1e-11)
    assert linear.step == pytest.approx(step, abs=1e-5 * abs(step).max())
    assert linear.unexplained == pytest.approx(np.sum((r + dense @ step) ** 2), abs=1e-8 * r @ r)
    assert linear.solve_normal(vector) == pytest.approx(normal, abs=1e-5 * abs(normal).max())


def test_a_factor_too_singular_to_invert_still_gives_a_verdict(monkeypatch):
    system, z, _ = random_system(1)
    monkeypatch.setattr(PanelQR, "solve_normal", lambda _, vector: np.inf * vector)
    assert verify(system, z).error > 1


def assert_batch_is_its_runs(system, batch):
    damping = np.linspace(0, 2, len(batch))
    r = system.residual(batch)
    jacobian, (misfit, rough) = system.jacobian(batch), system.smooth_and_rough(r)
    stable, quick = system.linearize(batch, r), system.linearize_quickly(batch, r, damping)
    values = system.space.values(batch * system.units)
    free = batch[:, system.space.first_scalar :][:, : len(system.model.free_starts)]
    fitted = system.collocation.fit(values, free)
    for k, z in enumerate(batch):
        own = system.residual(z)
        pairs = [
            (r[k], own),
            (jacobian.times(batch)[k], system.jacobian(z).times(z)),
            (jacobian.transposed_times(r)[k], system.jacobian(z).transposed_times(own)),
            (misfit[k], system.smooth_and_rough(own)[0]),
            (rough[k], system.smooth_and_rough(own)[1]),
            (fitted[k], system.collocation.fit(system.space.values(z * system.units), free[k])),
        ]
        for many, one in [
            (stable, system.linearize(z, own)),
            (quick, system.linearize_quickly(z, own, damping[k])),
        ]:
            pairs += [(many.step[k], one.step), (many.solve_normal(batch)[k], one.solve_normal(z))]
            assert many.unexplained[k] == pytest.approx(one.unexplained, abs=1e-7 * own @ own)
        for actual, expected in pairs:
            np.testing.assert_allclose(actual, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_gives_what_its_runs_give_alone(seed):
    system, z, direction = random_system(seed)
    assert_batch_is_its_runs(system, z + np.array([[0.0], [0.1], [-0.2]]) * direction)


def tabulated_system():
    table = interpolate.interp1d(np.linspace(-2, 2, 9), np.linspace(-2, 2, 9) ** 3, "cubic")
    problem = fx.BVP(
        lambda x, u: u.diff(2) + table(u) - 1, lambda u: [u(0), u(1) + table(u(1))], (0, 1)
    )
    model = Model(problem)
    collocation = Collocation(model, plain_mesh(model, 12))
    return System.around(collocation, collocation.fit(np.sin(collocation.mesh.nodes)[None], []))


def test_a_black_box_takes_a_batch_in_parts(monkeypatch):
    system, z = tabulated_system()
    monkeypatch.setattr("fextend._discrete.system.CACHED_ENTRIES", 2500)
    assert_batch_is_its_runs(system, z * np.linspace(0.2, 1, 5)[:, None])


def test_a_run_that_leaves_a_table_does_not_spoil_the_others():
    system, z = tabulated_system()
    r = system.residual(np.array([z, 100 * z]))
    assert np.isnan(r[1]).any()
    assert r[0] == pytest.approx(system.residual(z))


def test_a_system_moves_to_other_parameter_values():
    problem = fx.BVP(
        lambda x, u, a: ((1 + a * x) * u.diff()).diff() + np.sin(a * x) * u**2,
        lambda u, a: [u(0) - a, a * u(1)],
        (0, 1),
        parameters={"a": 2.0},
        breakpoints=[0.4],
    )
    here, there = Model(problem), Model(problem, {"a": 3.0})
    mesh = plain_mesh(here, 12)
    collocation = Collocation(here, mesh)
    system, z = System.around(collocation, collocation.fit(np.cos(mesh.nodes)[None], []))
    before = system.jacobian(z).dense()
    moved = system.with_model(there)
    fresh = System(Collocation(there, mesh), system.scales, system.term_sizes)
    np.testing.assert_allclose(moved.residual(z), fresh.residual(z))
    np.testing.assert_allclose(moved.jacobian(z).dense(), fresh.jacobian(z).dense())
    np.testing.assert_allclose(system.jacobian(z + 0).dense(), before)
