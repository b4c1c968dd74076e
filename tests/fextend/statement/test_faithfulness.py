"""What is solved is what the user wrote, or else it is refused."""

import types

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats
from scipy.interpolate import CubicSpline

import fextend as fx
from tests.catalogue import pinned

IDENTITY = CubicSpline([0, 1, 2, 3], [0, 1, 2, 3])

NOT_POINTWISE = {
    "simpson": lambda x, u: integrate.simpson(u, x=x),
    "trapezoid": lambda x, u: integrate.trapezoid(u, x),
    "cumulative": lambda x, u: integrate.cumulative_trapezoid(u, x, initial=0),
    "nanmean": lambda x, u: np.nanmean(u),
    "median": lambda x, u: np.median(u),
    "std": lambda x, u: np.std(u),
    "dot": lambda x, u: np.dot(u, u),
    "sum": lambda x, u: np.sum(u),
    "norm": lambda x, u: linalg.norm(u),
    "tmean": lambda x, u: stats.tmean(u),
    "asarray": lambda x, u: np.asarray(u).mean(),
    "sort": lambda x, u: np.sort(u),
    "roll": lambda x, u: np.roll(u, 1),
    "gradient": lambda x, u: np.gradient(u, x),
    "size": lambda x, u: u / np.size(u),
    "spline mean": lambda x, u: IDENTITY(u).mean(),
    "normalised": lambda x, u: IDENTITY(u) / IDENTITY(u).max(),
    "threshold": lambda x, u: 5.0 if (IDENTITY(u) > 20).any() else 0.0,
    "x.max": lambda x, u: x.max(),
    "x[0]": lambda x, u: u(x[0]),
    "ptp": lambda x, u: np.ptp(x) * u,
    "len": lambda x, u: u / len(x),
    "spacing": lambda x, u: x[1] - x[0],
    "reversed": lambda x, u: x[::-1],
    "linspace": lambda x, u: np.linspace(0, 1, len(x)),
    "random": lambda x, u: np.random.default_rng().random(),
    "kernel": lambda x, u: u.integral(kernel=lambda s, y: y / y.max()),
    "x in a kernel": lambda x, u: u.integral(kernel=lambda s, y: y / x.max()),
    "two variables": lambda x, u: (x * u.x * u).integral(),
    "two in a spline": lambda x, u: (IDENTITY(x - u.x) * u).antiderivative(),
}


@pytest.mark.parametrize("name", NOT_POINTWISE)
def test_what_depends_on_the_grid_is_refused(name):
    with pytest.raises((TypeError, ValueError), match=r"u\.integral\("):
        fx.BVP(lambda x, u: u.diff(2) + 1 + NOT_POINTWISE[name](x, u), pinned, (0, 1))


def test_a_reduction_in_a_condition_is_refused():
    with pytest.raises(ValueError, match=r"u\.integral\("):
        fx.BVP(lambda x, u: u.diff(2), lambda u: [u(0), IDENTITY(u).mean() - 1], (0, 1))


def masked(u):
    v = u.copy()
    v[u > -1] = 2 * u[u > -1] + 1
    return v - 2 * u


ONES = {
    "clip": lambda x, u: np.clip(u, a_min=1, a_max=5),
    "clip method": lambda x, u: u.clip(min=1),
    "like": lambda x, u: np.zeros_like(u, dtype=float) + np.full_like(u, 1.5, dtype=int),
    "like of NaN": lambda x, u: np.ones_like(np.log(u - 5)) + np.zeros_like(1 / (0 * u)),
    "integral of like": lambda x, u: np.ones_like(u).integral(),
    "angle": lambda x, u: np.angle(1j + 0 * u, deg=True) / 90,
    "where=": lambda x, u: np.divide(1, u, out=np.ones_like(u), where=u > 5),
    "dtype=": lambda x, u: np.exp(0 * u, dtype=float),
    "select": lambda x, u: np.select([u > 5, u > -5], [np.log(u - 5), 1], default=7),
    "piecewise": lambda x, u: np.piecewise(u, [u > 5], [lambda v: np.sqrt(v - 5), 1]),
    "astype": lambda x, u: (u < 5).astype(float),
    "list": lambda x, u: np.sum([u, 1 - u]),
    "polyval": lambda x, u: np.polyval([1, 0, 1], u) - u**2,
    "len": lambda x, u: np.ones(len(x)),
    "one variable": lambda x, u: 1 + (x * u).integral() - (u.x * u).integral(),
    "True + True": lambda x, u: (u > -1) + (u < 1) * (x < 2),
    "counting": lambda x, u: ((u > -1).astype(int) + (u < 1)) / 2,
    "xor": lambda x, u: (u > -1) ^ (u > 1),
    "nan_to_num": lambda x, u: np.nan_to_num(np.sqrt(u - 5), nan=1.0),
    "isnan": lambda x, u: np.where(np.isnan((u - 5) ** 1.5), 1, 0),
    "fmax": lambda x, u: np.fmax(np.log(u - 5), 1),
    "divmod": lambda x, u: divmod(u + 2.5, 2)[0],
    "whole argument": lambda x, u: special.lambertw((1 + u) * np.exp(1 + u)).real - u,
    "complex of real": lambda x, u: special.wofz(u).real * np.exp(u * u),
    "mask": lambda x, u: masked(u),
    "untaken power": lambda x, u: np.where(u > 5, (u - 5) ** 2.5, 1),
    "untaken pole": lambda x, u: np.where(u > 5, 1 / (u - 0.05), 1),
    "untaken logarithm": lambda x, u: np.where(u < 5, 1, np.log(u - 5).diff()),
}


@pytest.mark.parametrize("name", ONES)
def test_pointwise_code_is_solved_as_written(name):
    problem = fx.BVP(lambda x, u: u.diff(2) + ONES[name](x, u), pinned, (0, 1))
    (u,) = fx.solve(problem, 0, max_solutions=1)
    assert u(0.5) == pytest.approx(0.125, abs=1e-9)


def test_a_problem_owns_its_parameters():
    load, table, material = [1.0], {"k": [np.ones(1)]}, types.SimpleNamespace(c=1.0)
    problem = fx.BVP(
        lambda x, u, load, table, material, xp: (
            u.diff(2) + load[0] * table["k"][0] * xp.sqrt(material.c)
        ),
        pinned,
        (0, 1),
        parameters={"load": load, "table": table, "material": material, "xp": np},
    )
    load[0] = table["k"][0][0] = material.c = 5.0
    assert fx.solve(problem)[0](0.5) == pytest.approx(0.125)
