"""The Fourier extension on its own."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fextend as fx
from fextend._fourier_extension import fft


def coefficients(n):
    return np.random.default_rng(n).normal(size=(2 * n + 1, 2)) @ [1, 1j]


def direct_sum(c, t):
    return np.exp(1j * np.pi * np.outer(t, np.arange(len(c)) - len(c) // 2)) @ c


@pytest.mark.parametrize(("n", "m"), [(1, 2), (7, 14), (7, 31), (100, 400)])
def test_values_and_norm_match_the_direct_sum(n, m):
    basis, c = fx.FourierExtension(n, m, (-2, 3)), coefficients(n)
    expected = direct_sum(c, np.arange(m + 1) / m)
    assert_allclose(basis.evaluate(c), expected, atol=1e-11)
    assert_allclose(basis.evaluate(c, basis.grid), expected, atol=1e-11)
    assert basis.norm(c) == pytest.approx(np.sqrt(np.mean(np.abs(expected) ** 2)))
    assert basis.evaluate(c, np.zeros((2, 3))).shape == (2, 3)
    assert np.isscalar(basis.evaluate(c, 3))


@pytest.mark.parametrize("n", [20, 100, 2000])
def test_a_fit_is_accurate_off_the_grid_and_so_are_its_derivatives(n):
    basis, x = fx.FourierExtension(n, domain=(1, 3)), np.linspace(1, 3, 77)
    c = basis.fit(np.sin)
    assert_allclose(basis.evaluate(c, x), np.sin(x), atol=1e-12)
    assert_allclose(basis.evaluate(basis.diff(c), x), np.cos(x), atol=1e-10)
    assert_allclose(basis.evaluate(basis.diff(c, 2)), -np.sin(basis.grid), atol=1e-8)
    assert np.linalg.norm(c) < 3
    assert (c == c[::-1].conj()).all()


def test_a_fit_uses_every_mode_when_it_must():
    basis = fx.FourierExtension(400)
    values = np.exp(1100j * basis.grid)
    assert_allclose(basis.evaluate(basis.fit(values)), values, atol=1e-11)


def test_a_fit_of_noise_is_the_least_squares_one():
    basis, values = fx.FourierExtension(6, 40), np.random.default_rng(0).normal(size=41)
    matrix = direct_sum(np.eye(13), basis.grid)
    best = matrix @ np.linalg.lstsq(matrix, values, rcond=None)[0]
    assert_allclose(basis.evaluate(basis.fit(values)), best, atol=1e-7)


def test_results_share_no_memory_and_a_basis_can_be_pickled():
    basis, c = fx.FourierExtension(5), coefficients(5)
    first = basis.evaluate(c)
    basis.evaluate(2 * c)
    assert_allclose(first, pickle.loads(pickle.dumps(basis)).evaluate(coefficients(5)))
    assert (c == coefficients(5)).all()


def test_threads_get_right_answers_and_the_plans_stay_bounded():
    def error(index):
        n = 3 + index % (2 * fft.MOST_PLANS) if index % 3 else 50
        basis, c = fx.FourierExtension(n), index * coefficients(n)
        return np.abs(basis.evaluate(c) - direct_sum(c, basis.grid)).max()

    with ThreadPoolExecutor(8) as pool:
        assert max(pool.map(error, range(300))) < 1e-8
    assert len(fft._POOL.idle) == fft.MOST_PLANS


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda basis: fx.FourierExtension(0), "n must"),
        (lambda basis: fx.FourierExtension(10, 19), "20 or more"),
        (lambda basis: fx.FourierExtension(10**7), "past the limit"),
        (lambda basis: fx.FourierExtension(10**5).fit(np.sin), "smaller m"),
        (lambda basis: fx.FourierExtension(4, domain=(0, np.inf)), "finite"),
        (lambda basis: basis.evaluate(np.ones(8)), "9 numbers"),
        (lambda basis: basis.evaluate(np.ones(9), [0.5, 1.1]), "1.1 is outside"),
        (lambda basis: basis.evaluate(np.ones(9), np.nan), "outside"),
        (lambda basis: basis.diff(np.ones(9), -1), "k must"),
        (lambda basis: basis.fit(np.ones(3)), "17 grid points"),
        (lambda basis: basis.fit(np.nan), "not finite"),
    ],
)
def test_bad_input_gets_a_clear_error(call, message):
    with pytest.raises(ValueError, match=message):
        call(fx.FourierExtension(4))
