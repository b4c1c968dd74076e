"""A badly stated problem is refused at once, with its cause and remedy."""

import math
import pickle
import sys

import cloudpickle
import numpy as np
import pytest

import fextend as fx
from tests.catalogue import bratu, pinned


def spring(x, u):
    return u.diff(2) + u


BAD = {
    "Too few conditions.*needs 2": {"bc": lambda u: [u(0)]},
    "only repeat": {"bc": lambda u: [u(0), 2 * u(0)]},
    "contradict each other": {"bc": lambda u: [u(0), u(0) - 1]},
    "outside the domain": {"bc": lambda u: [u(0), u(2)]},
    "is a comparison": {"bc": lambda u: [u(0) == 0, u(1)]},
    "inequality.*within=": {"bc": lambda u: [u(0), u(1), u >= 0]},
    "Entry 2 .* inequality": {"bc": lambda u: [u(0), (u(1) > 0) & (u(1) < 1)]},
    "Python if.*inequality": {"bc": lambda u: [u(0), 0 < u(1) < 1]},
    "Entry 2 of bc.*NaN": {"bc": lambda u: [u(0), u(1) ** 2 - np.nan]},
    "Entry 1 of bc is infinite": {"bc": lambda u: [u(0) - np.inf, u(1)], "dtype": complex},
    "Entry 2 of bc.*divides by": {"bc": lambda u: [u(0), u(1) + u.diff()(1) / 0]},
    "np.all.*inequality": {"bc": lambda u: [u(0), u(1), np.all(u > 0)]},
    "finite value for 'rate'": {
        "equation": lambda x, u, rate: u.diff(2) + np.exp(rate * u),
        "parameters": {"rate": np.inf},
    },
    "finite value for 'mass'": {
        "equation": lambda x, u, mass: u.diff(2) - mass * u.dt(),
        "parameters": {"mass": np.inf},
    },
    "finite value for 'k'": {
        "equation": lambda x, u, k: u.diff(2) + k * np.sin(x) * u,
        "parameters": {"k": np.inf},
    },
    "a condition is one number": {"bc": lambda u: [u, u(1)]},
    "has no unknown": {"bc": lambda u: [0, u(1)]},
    "bc returned nothing": {"bc": lambda u: None},
    "not an array": {"bc": lambda u: [u[0], u[-1]]},
    r"Write u\*\*2": {"equation": lambda x, u: u.diff(2) + (u ^ 2)},
    "Put that variable first": {"equation": lambda u, x: u.diff(2)},
    "in another order": {
        "equation": lambda x, u, v: [u.diff() - v, v.diff()],
        "bc": lambda v, u: [u(0), v(0)],
    },
    "bc takes no x": {"bc": lambda x, u: [u(0), u(1)]},
    "must be a function": {"bc": [0, 0]},
    "empty": {"domain": (1, 1)},
    "not a number": {"domain": (0, np.nan)},
    "two real numbers": {"domain": 1},
    "equation returned nothing": {"equation": lambda x, u: None},
    "1 unknown.*2 equation": {"equation": lambda x, u: [u.diff(2), u]},
    "has shape": {"equation": lambda x, u: u.diff(2) + np.ones(5)},
    "'lam' is a parameter, it has no value": {"equation": lambda x, u, lam: u.diff(2) + lam},
    "Python if.*np.where": {"equation": lambda x, u: u.diff(2) + (u if u > 0 else 0)},
    r"np.exp\(u\) in place of math.exp": {"equation": lambda x, u: u.diff(2) + math.exp(u)},
    "x is an array": {"equation": lambda x, u: u.diff(2) + math.sin(x)},
    r"write u, not u\(x\)": {"equation": lambda x, u: u.diff(2) + u(x)},
    "needs an array": {"equation": lambda x, u: u.diff(2) + np.mean(u)},
    "changes with the grid": {"equation": lambda x, u: u.diff(2) + np.cumsum(x)},
    "dtype=complex": {"equation": lambda x, u: u.diff(2) + 1j * u},
    "argument named 'k'": {"parameters": {"k": 1}},
    "has no value: it is None": {"parameters": {"k": None}},
    "breakpoint 2.0 is outside": {"breakpoints": [2]},
    "domain takes 'L'": {"domain": lambda L: (0, L)},
    "float or complex": {"dtype": int},
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_statement_is_refused(words):
    with pytest.raises((TypeError, ValueError), match=words):
        fx.BVP(**{"equation": spring, "bc": pinned, "domain": (0, 1)} | BAD[words])


@pytest.mark.versions
def test_annotations_may_name_what_only_a_type_checker_sees():
    names = {}
    lazily = "" if sys.version_info >= (3, 14) else "from __future__ import annotations\n"
    exec(f"{lazily}def equation(x: Missing, u: also.Missing): return u.diff(2)", names)
    assert fx.BVP(names["equation"], pinned, (0, 1)).unknowns == ("u",)


def test_an_infinite_parameter_is_allowed_where_it_has_a_limit():
    def bc(u, biot):
        return [u(0), u(1) + u.diff()(1) / biot]

    wall = fx.BVP(lambda x, u: u.diff(2) + 1, bc, (0, 1), parameters={"biot": np.inf})
    assert fx.solve(wall)[0](0.5) == pytest.approx(0.125)
    with pytest.raises(ValueError, match="finite value for 'lam'"):
        bratu(3).with_parameters(lam=np.inf)


def test_a_problem_is_immutable():
    values = {"lam": 3.0}
    problem = fx.BVP(bratu(3).equation, pinned, (0, 1), parameters=values)
    values["lam"] = 1.0
    assert problem.with_parameters(lam=2).parameters == {"lam": 2}
    assert problem.parameters == {"lam": 3.0}
    with pytest.raises(AttributeError):
        problem.domain = (0, 2)
    with pytest.raises(TypeError):
        problem.parameters["lam"] = 1.0


def test_an_unknown_parameter_is_refused():
    with pytest.raises(ValueError, match="It has: lam"):
        bratu(3).with_parameters(mu=1)


def test_a_problem_of_named_functions_pickles():
    problem = pickle.loads(pickle.dumps(fx.BVP(spring, pinned, (0, 1), breakpoints=[0.5])))
    assert (problem.equation, problem.breakpoints) == (spring, (0.5,))


def test_a_parameter_moves_an_end():
    rod = fx.BVP(
        lambda x, u: u.diff(2) + 1,
        lambda u, L: [u(0), u(L)],
        lambda L: (0, L),
        parameters={"L": 1.0},
    )
    longer = pickle.loads(cloudpickle.dumps(rod)).with_parameters(L=4)
    assert (rod.domain, longer.domain) == ((0, 1), (0, 4))
    assert fx.solve(longer)[0](2) == pytest.approx(2, abs=1e-10)
