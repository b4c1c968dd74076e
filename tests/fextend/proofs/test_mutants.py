"""The contracts hold, and each fails once a remainder or a rounding term is deleted."""

import importlib
import inspect
from functools import reduce
from types import CodeType

import numpy as np
import pytest

from fextend._proofs import elementary
from fextend._proofs.balls import Ball
from tests.fextend.proofs.contracts import CHECKS

# The check that notices, the function, what is deleted from it, and what is left.
MUTANTS = [
    ("arithmetic", "balls.up", " * (1 + 2 * (roundings + 2) * UNIT)", ""),
    ("arithmetic", "balls.up", " + TINY  #", "  #"),
    ("arithmetic", "balls.Ball.rational", "up(UNIT * abs(mid), 1)", "0.0"),
    ("arithmetic", "balls.Ball.between", "np.maximum(high - mid, mid - low)", "(high - low) / 2"),
    ("arithmetic", "balls.Ball.between", "Ball(mid, up(", "Ball(mid, np.multiply("),
    ("arithmetic", "balls.Ball.low", "np.nextafter", "np.maximum"),
    ("arithmetic", "balls.Ball.high", "np.nextafter", "np.minimum"),
    ("arithmetic", "balls.Ball.magnitude", "up(", "np.multiply("),
    ("arithmetic", "balls.Ball.__add__", " + UNIT * abs(mid)", ""),
    ("arithmetic", "balls.Ball.__add__", "up(", "0.5 * np.multiply("),
    ("arithmetic", "balls.Ball.__mul__", " + UNIT * abs(mid)", ""),
    ("arithmetic", "balls.Ball.__mul__", "(abs(b.mid) + b.rad)", "abs(b.mid)"),
    ("arithmetic", "balls.Ball.__mul__", "up(", "0.25 * np.multiply("),
    ("arithmetic", "balls.outward", "np.nextafter(low, -np.inf)", "low"),
    ("arithmetic", "balls.outward", "np.nextafter(high, np.inf)", "high"),
    ("arithmetic", "formulas.enclose", "np.spacing(part.value)", "0.0"),
    ("sums", "balls.Ball.total", " + UNIT * abs(partial)", ""),
    ("sums", "balls._sum_of_products", " + (n + 1) * UNIT * size", ""),
    ("sums", "balls._sum_of_products", "size + b.rad)", "size)"),
    ("functions", "elementary._wave", "np.where(has_top, 1.0,", "np.where(False, 1.0,"),
    ("functions", "elementary._wave", "np.where(has_bottom,", "np.where(False,"),
    (
        "functions_at_low_order",
        "elementary._exp_series",
        "Fraction(2, factorial(n))",
        "Fraction(0)",
    ),
    (
        "functions_at_low_order",
        "elementary._wave_series",
        "Fraction(1, factorial",
        "Fraction(0, factorial",
    ),
    (
        "functions_at_low_order",
        "elementary._arctanh_series",
        "Fraction(2, 2 * n",
        "Fraction(0, 2 * n",
    ),
    ("functions_at_low_order", "elementary._tanh", "x > TANH_RANGE", "False"),
    ("linear_systems", "linear.dominating", "(bound < trial).all()", "True"),
    ("linear_systems", "linear.inverse_near", "up(sums * columns, 1)", "0 * guess"),
    ("linear_systems", "linear.inverse_near", " / (1 - rho)", ""),
    ("linear_systems", "linear.solve_dense", " + gain @ bound", ""),
    ("linear_systems", "linear._solve_rows", " - (q @ own) @ k", ""),
    (
        "linear_systems",
        "linear._solve_rows",
        "inverse_near(p @ own,",
        "inverse_near(Ball.exact(p @ own.mid),",
    ),
    ("steps", "flow.step", "rest[None]", "0 * rest[None]"),
    ("steps", "flow.step", "rest[None]", "rest[None] * (np.arange(y.mid.shape[1]) == 0)[:, None]"),
    ("steps", "flow.expand", "Ball.between(left, right) if anywhere else ", ""),
    ("steps", "flow.remainder", "states, len(series)", "series[0][..., todo], len(series)"),
    ("steps", "flow.remainder", "last.only_if(holds)", "last"),
    ("steps", "flow.swept", " + terms.total()", ""),
    ("singular_steps", "flow._recur", "if piece < 0:", "if False:"),
    ("newton_tests", "existence.newton_test", "nodes, box)._", "nodes, Ball.exact(box.mid))._"),
    ("newton_tests", "existence.newton_test", "zero.is_inside(box)", "zero.is_defined"),
    ("newton_tests", "existence.is_alone", "nodes, tube, order", "nodes, known(nodes), order"),
    ("newton_tests", "existence.is_alone", ".is_inside(tube)", ".is_defined"),
    ("distances", "distance.chebyshev", "UNIT * sizes", "0 * sizes"),
    ("distances", "distance.distance", "polynomial(q, t)", "polynomial(Ball.exact(q.mid), t)"),
    ("distances", "distance._largest", "share = 0.69", "share = 1.0"),
    ("distances", "distance._largest", " * degree**2", " * 0"),
    ("radii", "subject.witness", " + candidate.slip * true.speeds[row]", ""),
    ("radii", "subject.witness", ", *constants", ""),
    ("images_and_zeros", "sets.Sets.mapped", "times(m, spread) + e", "times(m, spread)"),
    ("images_and_zeros", "sets.Sets.mapped", " - times(gain, e)", ""),
    ("images_and_zeros", "sets.Sets.mapped", " + times(self.gain - gain @ m, spread)", ""),
    (
        "images_and_zeros",
        "sets.Sets.mapped",
        "slope @ self.frame",
        "Ball.exact(slope.mid) @ self.frame",
    ),
    ("images_and_zeros", "sets.Sets.zeros_of", "self.offset + ", ""),
    ("images_and_zeros", "sets.Sets.zeros_of", "y @ rates, spread", "y @ rates, 0 * spread"),
    (
        "marches",
        "exclusion.March.first",
        "with_identity(theta)",
        "with_identity(Ball.exact(theta.mid))",
    ),
    ("marches", "exclusion.March._stepped", "middle.total() + rest", "middle.total()"),
    (
        "marches",
        "exclusion.March._stepped",
        "mapped(hull.mid, value, slope",
        "mapped(hull.mid, value, Ball.exact(slope.mid)",
    ),
    ("tubes", "exclusion.March._at_nodes", "np.maximum(boxes.reach, reach)", "reach"),
    (
        "tubes",
        "exclusion.March._at_nodes",
        "(hull[:, None] - tubes.mid)",
        "(Ball.exact(hull.mid)[:, None] - tubes.mid)",
    ),
    ("look_ahead", "exclusion.March._must_fail", "2 * self.ode.shift", "0.0"),
    ("look_ahead", "lookahead.Lookahead.__call__", "moved + drift", "moved + drift.mid"),
    ("look_ahead", "lookahead.Lookahead.of", "if is_damped:", "if False:"),
    ("derived_limits", "limits.limits_of", "np.nextafter(low, -np.inf)", "low"),
    ("derived_limits", "limits._sizes", "c + tau * steady", "c"),
    ("derived_limits", "limits._sizes", "c + tau * steady", "tau * steady"),
    ("derived_limits", "limits._sizes", "up(tau * gain, 1)", "(0 * gain)"),
    ("derived_limits", "limits._somewhere", "(2 * k)", "2"),
    ("derived_limits", "limits._somewhere", "width * bound", "width"),
]


def mutate(monkeypatch, target, old, new):
    """Give a function the code that its source has after one replacement."""
    name, *path = target.split(".")
    module = importlib.import_module(f"fextend._proofs.{name}")
    function = reduce(getattr, path, module)
    function = getattr(function, "fget", getattr(function, "__func__", function))
    source = inspect.getsource(function)
    assert source.count(old) == 1
    code = compile("if True:\n" * (len(path) > 1) + source.replace(old, new), target, "exec")
    (own,) = (c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == path[-1])
    monkeypatch.setattr(function, "__code__", own)


@pytest.mark.parametrize("name", CHECKS)
def test_an_enclosure_contains_the_truth(name):
    CHECKS[name]()


@pytest.mark.parametrize(("name", "target", "old", "new"), MUTANTS, ids=[m[1] for m in MUTANTS])
def test_a_deleted_term_is_noticed(monkeypatch, name, target, old, new):
    mutate(monkeypatch, target, old, new)
    with pytest.raises(AssertionError):
        CHECKS[name]()


@pytest.mark.parametrize("name", ["LOG_2", "HALF_PI"])
def test_a_constant_taken_as_exact_is_noticed(monkeypatch, name):
    monkeypatch.setattr(elementary, name, Ball(getattr(elementary, name).mid, np.array(0.0)))
    with pytest.raises(AssertionError):
        CHECKS["functions"]()
