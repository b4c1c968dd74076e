"""The time limit, in work that cannot be interrupted."""

import numpy as np
import pytest

import fextend as fx
from fextend._clock import REAL_QR, Deadline, OutOfTime, checkpoint_before
from tests.catalogue import pinned


def test_a_factorisation_is_not_begun_if_it_would_end_too_late():
    huge = 10**7, 10**7
    checkpoint_before(REAL_QR, huge)
    with Deadline.after(3600).enforced():
        checkpoint_before(REAL_QR, (3000, 2000))
        with pytest.raises(OutOfTime):
            checkpoint_before(REAL_QR, huge)


def test_a_solve_that_foresees_the_limit_says_so(monkeypatch):
    monkeypatch.setattr("fextend._discrete.linear.REAL_QR", 1e15)
    problem = fx.BVP(lambda x, u: u.diff(2) + np.exp(u), pinned, (0, 1))
    assert fx.solve(problem, 0, time_limit=3600).stop_reason == "time_limit"
    assert len(fx.solve(problem, 0, max_solutions=1)) == 1
