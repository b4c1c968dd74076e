"""A batch of runs ends as each of them would alone."""

import dataclasses

import numpy as np
import pytest

import core_solvers as cs


def residual(x):
    a, b = x[..., 0], x[..., 1]
    return np.stack([a**2 + b - 11, a + b**2 - 7, 0.1 * (a - 3) * (b - 2)], axis=-1)


def linearize(x, r):
    a, b = x
    if a.real > 50:
        raise np.linalg.LinAlgError
    return cs.DenseLinearization(
        np.array([[2 * a, 1], [1, 2 * b], [b / 10 - 0.2, a / 10 - 0.3]]), r
    )


def linearize_each(x, r, active):
    return [linearize(*pair) for pair in zip(x, r, strict=True)]


def halving(merit, start, slope):
    return next((length for length in (1.0, 0.5, 0.25) if merit(length) < start), None)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("method", ["good", "bad", "newton"])
@pytest.mark.parametrize(
    "search", [cs.QuadraticLineSearch(0.2), cs.QuadraticLineSearch(growth=10), halving]
)
def test_each_run_of_a_batch_ends_as_it_would_alone(dtype, method, search):
    rng = np.random.default_rng(3)
    starts = rng.uniform(-4, 4, (24, 2)).astype(dtype)
    if dtype is complex:
        starts += 1j * rng.uniform(-1, 1, starts.shape)
    starts[:3] = [np.nan, 0], [60, 0], [3, 2]
    longest, deflated = rng.choice([1.0, 5.0, np.inf], 24), np.arange(24) % 3 != 2
    settings = cs.Settings(method, max_iterations=6, step_tolerance=1e-3, line_search=search)
    deflation = cs.Deflation(np.array([[3, 2], [-2.8, 3.1]], dtype=dtype))
    batch = cs.iterate_batch(
        residual,
        linearize_each,
        starts,
        settings,
        deflation,
        lambda sofar, active: (sofar.step_norms[:, -1] < 0.5) & (active % 4 == 0),
        max_step=longest,
        deflated=deflated,
    )
    assert set(batch.status) >= set(cs.Status) - {cs.Status.STALLED}
    for k, start in enumerate(starts):
        run = cs.iterate(
            residual,
            linearize,
            start,
            dataclasses.replace(settings, max_step=longest[k]),
            deflation if deflated[k] else None,
            lambda history, k=k: history[-1].step_norm < 0.5 and k % 4 == 0,
        )
        last, norms = run.history[-1], [point.residual_norm for point in run.history]
        assert (batch.status[k], batch.deflated[k]) == (run.status, last.deflated)
        assert batch.steps[k] == len(norms) - 1
        assert np.isnan(batch.residual_norms[k, len(norms) :]).all()
        for actual, expected in [
            (batch.x[k], run.x),
            (batch.residual[k], run.residual),
            (batch.best[k], run.history[np.argmin(norms)].x),
            (batch.residual_norms[k, : len(norms)], norms),
            (batch.residual_norm[k], last.residual_norm),
            (batch.step_norm[k], last.step_norm),
        ]:
            np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("operator", ["multi-shift", "single-shift", "exponential", "unshifted"])
@pytest.mark.parametrize("norm", [None, [1.0, 2.0, 3.0]])
def test_deflation_takes_rows_of_points_even_beside_a_pole(operator, norm):
    rng = np.random.default_rng(0)
    points = 100 + rng.normal(size=(4, 3)) * [[1], [1], [100], [100]]
    deflation = cs.Deflation(points, operator=operator, norm=norm)
    x = points + rng.normal(size=(4, 3)) * [[1e-7], [1], [1e-3], [50]]
    np.testing.assert_allclose(deflation.gradient(x), [deflation.gradient(row) for row in x])
    np.testing.assert_allclose(deflation.eta(x), [deflation.eta(row) for row in x])


@pytest.mark.parametrize(
    ("function", "starts", "options", "message"),
    [
        (residual, np.ones(2), {}, "one row for each run"),
        (residual, np.ones((3, 2)), {"max_step": [1, 2]}, "max_step needs one value, or 3"),
        (np.ravel, np.ones((3, 2)), {}, "residual must return one row"),
    ],
)
def test_wrong_shapes_are_named(function, starts, options, message):
    with pytest.raises(ValueError, match=message):
        cs.iterate_batch(function, linearize_each, starts, cs.Settings(), **options)
