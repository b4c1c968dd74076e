"""Every problem of the catalogue, with default settings."""

import numpy as np
import pytest

import fextend as fx
from tests.catalogue import GENERAL, HARD, MAIN, PROBLEMS, is_complete

# The 36 solutions of carrier-0.000625 take too long here, and are in the searches benchmark.
CASES = [(name, seed) for name in MAIN for seed in (0, 1)]
CASES += [(name, 0) for name in GENERAL | HARD if name != "carrier-0.000625"]


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_each_known_solution_is_found_once(name, seed):
    solutions = fx.solve(PROBLEMS[name], seed=seed)
    assert is_complete(name, solutions)
    assert all(u.resolved and u.isolated for u in solutions)
    assert solutions.stop_reason in ("saturated", "unique", "none_found")


@pytest.mark.parametrize("method", ["bad", "newton"])
@pytest.mark.parametrize("name", ["bratu-3", "carrier-0.05", "system", "integral-condition"])
def test_every_method_finds_them(name, method):
    assert is_complete(name, fx.solve(PROBLEMS[name], method=method))


def test_a_real_problem_has_real_solutions():
    assert all(np.isrealobj(u(0.3)) for u in fx.solve(PROBLEMS["carrier-0.05"]))
