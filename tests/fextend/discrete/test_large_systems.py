"""Systems of many unknowns: the sparse Jacobian against the dense one, and known answers."""

import numpy as np
import pytest
from scipy import sparse

import fextend as fx
from fextend._discrete import fronts
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import factorize, factorize_quickly
from fextend._discrete.mesh import Mesh
from fextend._discrete.sparse_jacobian import SparseJacobian
from fextend._discrete.system import System
from fextend._statement.model import Model
from fextend._workers import numerics


def pinned(u):
    return [u(0), u(1)]


def second_differences(count):
    return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (count, count), "csr")


def tangled(seed):
    """Mixed orders, random couplings, a hub each way, scalars, and every kind of condition."""
    rng, count = np.random.default_rng(seed), 18
    matrix = sparse.random(count, count, 0.04, random_state=rng).toarray()

    def equation(x, u, v, p):
        flux = (2 + x + p * v(0.3) / 9) * u.diff()
        return [
            flux.diff() + matrix @ np.sin(u) + p * v,
            v.diff() + sum(u[i] ** 2 for i in range(count)) / count - v * u[1].integral(),
        ]

    def bc(u, v, p):
        ends = u(0) - u(1)[::-1] ** 2 / 9, u.diff()(1) + u(1) * p
        return [*ends, v(0) + (u[0] * u[5] * p).integral(), p**3 + p - 1]

    return Model(fx.BVP(equation, bc, (0, 1), free_parameters={"p": 0.3}, sizes={"u": count}))


@pytest.mark.parametrize("edges", [[0, 1], [0, 0.2, 0.7, 1]])
@pytest.mark.parametrize("seed", range(2))
def test_the_sparse_jacobian_and_its_factor_agree_with_the_dense(seed, edges, monkeypatch):
    model, rng = tangled(seed), np.random.default_rng(seed)
    with numerics():
        collocation = Collocation(model, Mesh(np.array(edges, float), 4, 0.0, 1.0))
        values = np.sin(2 * collocation.mesh.nodes + rng.uniform(0, 6, (19, 1, 1))) / 2
        jacobians = []
        for planner in (lambda *_: None, fronts.plan_for):
            monkeypatch.setattr("fextend._discrete.system.sparse_plan", planner)
            system, z = System.around(collocation, collocation.fit(values, model.free_starts))
            r = np.append(system.residual(z), 0.3)
            jacobians.append(system.jacobian(z).bordered(z).with_column(np.cos(range(len(r)))))
        whole, jacobian = jacobians
        dense, vector = whole.dense(), rng.normal(size=len(z) + 1)
        assert isinstance(jacobian, SparseJacobian)
        np.testing.assert_allclose(jacobian.dense(), dense, atol=1e-12)
        np.testing.assert_allclose(jacobian.times(vector), dense @ vector, atol=1e-9)
        np.testing.assert_allclose(jacobian.transposed_times(r), r @ dense, atol=1e-9)
        np.testing.assert_allclose(jacobian.scalar_columns(), whole.scalar_columns(), atol=1e-12)
        np.testing.assert_allclose(jacobian.conditions.toarray(), whole.conditions, atol=1e-12)
        mask = np.append(system.space.spread(np.arange(len(system.scales)) % 2), 1)
        np.testing.assert_allclose(jacobian.only(mask).times(vector), dense @ (mask * vector), 1e-9)
        expected, batch = factorize(whole, r), np.array([z, 0.9 * z])
        pairs = [
            (factorize(jacobian, r), expected),
            (factorize_quickly(jacobian, r), expected),
            (factorize_quickly(jacobian, r, 0.1), factorize_quickly(whole, r, 0.1)),
        ]
        for actual, wanted in pairs:
            assert actual.unexplained == pytest.approx(wanted.unexplained, abs=1e-8 * r @ r)
            for a, b in [
                (actual.step, wanted.step),
                (actual.solve_normal(vector), wanted.solve_normal(vector)),
            ]:
                np.testing.assert_allclose(a, b, atol=1e-5 * abs(b).max())
        rows = system.residual(batch)
        alone = system.linearize(batch[1], rows[1]).step
        together = factorize(system.jacobian(batch), rows).step[1]
        np.testing.assert_allclose(together, alone, atol=1e-8 * abs(alone).max())
