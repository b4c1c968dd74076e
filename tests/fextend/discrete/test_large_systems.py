"""Systems of many unknowns: the sparse Jacobian against the dense one, and known answers."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse

import fextend as fx
from fextend._discrete import fronts, size
from fextend._discrete.collocation import Collocation
from fextend._discrete.linear import factorize, factorize_quickly
from fextend._discrete.mesh import MOST_ENTRIES, Mesh
from fextend._discrete.pseudoinverse import pseudoinverse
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


def chain(count, matrix=None):
    across = second_differences(count) if matrix is None else matrix
    return fx.BVP(
        lambda x, u: u.diff(2) + across @ u + np.exp(u), pinned, (0, 1), sizes={"u": count}
    )


@pytest.mark.parametrize("guess", [0, None])
def test_a_ring_of_equal_unknowns_has_the_solution_of_one(guess):
    ring = second_differences(150).tolil()
    ring[0, -1] = ring[-1, 0] = 1
    (u,) = fx.solve(chain(150, ring), guess, max_solutions=1)
    np.testing.assert_allclose(u(0.5), 0.1405392144004717, rtol=1e-10)


def test_a_pulse_spreads_along_a_lattice_whose_far_sites_stay_all_but_empty():
    across, pulse = second_differences(120), np.eye(120)[40]
    heat = fx.BVP(
        lambda t, u: u.diff() - across @ u, lambda u: u(0) - pulse, (0, 3), sizes={"u": 120}
    )
    (u,) = fx.solve(heat)
    assert u.resolved
    np.testing.assert_allclose(u(3), linalg.expm(3 * across.toarray()) @ pulse, atol=1e-12)


def test_an_unknown_that_is_zero_may_be_what_holds_another():
    problem = fx.BVP(
        lambda x, u, v: [9 * u.diff(2) + v, 9 * v.diff(2) + 0.1 - u + u * u - u * v],
        lambda u, v: [f.diff()(end) for f in (u, v) for end in (0, 1)],
        (0, 1),
    )
    (s,) = fx.solve(problem, (0.1, 0), max_solutions=1)
    assert s.resolved
    assert s["u"](0.3) == pytest.approx(0.5 - 0.15**0.5, rel=1e-10)


@pytest.mark.parametrize("hub", [False, True])
def test_size_and_cost_grow_in_step_with_the_unknowns(hub):
    costs = []
    for count in (150, 450):
        across = second_differences(count).tolil()
        if hub:
            across[0, :] = across[:, 0] = 1
        program, mesh = Model(chain(count, across)).program, Mesh(np.linspace(0, 1, 3), 12, 0, 1)
        costs.append([size.entries(program, mesh), size.step_cost(program, mesh)])
    assert (np.divide(costs[1], costs[0]) < 3.5).all()


def test_too_many_couplings_are_refused():
    tangle = sparse.random(400, 400, 0.02, random_state=0)
    with pytest.raises(ValueError, match=r"400 real unknown.*past the limit"):
        fx.solve(chain(400, tangle))


def test_repeats_are_found_among_many_conditions():
    def stated(bc):
        return fx.BVP(lambda x, u: u.diff(), bc, (0, 1), sizes={"u": 40})

    with pytest.raises(ValueError, match="1 of them only repeat"):
        stated(lambda u: u(0) - np.roll(u(0), 1))
    with pytest.raises(ValueError, match="contradict"):
        stated(lambda u: u(0) - np.roll(u(0), 1) - 1)


def test_a_sparse_pseudoinverse_is_the_dense_one():
    matrix = sparse.csr_array(sparse.random(30, 40, 0.03, random_state=1))
    expected = np.linalg.pinv(matrix.toarray(), 1e-12)
    np.testing.assert_allclose(pseudoinverse(matrix, 1e-12).toarray(), expected, atol=1e-9)


def test_panels_that_would_not_fit_are_given_fewer_modes():
    program, mesh = Model(chain(600)).program, Mesh(np.linspace(0, 1, 6), 24, 0, 1)
    held = size.within_limit(program, mesh)
    assert held.panels == mesh.panels
    assert size.entries(program, held) <= MOST_ENTRIES < size.entries(program, mesh)


def loaded_string(count):
    """u'' = 0, with a load of 1/count at each of so many evenly spaced points."""

    def conditions(u):
        rows = pinned(u)
        for at in np.linspace(0, 1, count + 2)[1:-1]:
            rows += [u(at, side="left") - u(at, side="right")]
            rows += [u.diff()(at, side="right") - u.diff()(at, side="left") + 1 / count]
        return rows

    return fx.BVP(lambda x, u: u.diff(2), conditions, (0, 1))


def test_memory_grows_in_step_with_the_interfaces():
    peaks = []
    for count in (49, 49, 149):  # The first fills the caches.
        problem = loaded_string(count)
        tracemalloc.start()
        (u,) = fx.solve(problem, 0, max_solutions=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert u(0.5) == pytest.approx((count + 1) / (8 * count), rel=1e-11)
    assert peaks[2] < 4 * peaks[1]
