import numpy as np
import pytest
from scipy.optimize import brentq

import fextend as fx
from tests.catalogue import pinned


@pytest.fixture(scope="session")
def bratu():
    return fx.BVP(
        lambda x, u, lam: u.diff(2) + lam * np.exp(u), pinned, (0, 1), parameters={"lam": 1.0}
    )


@pytest.fixture(scope="session")
def exact():
    """Bratu's lower or upper solution."""

    def solution(lam, x, upper):
        bracket = (4.7987, 60) if upper else (0, 4.7987)
        theta = brentq(lambda t: t - np.sqrt(2 * lam) * np.cosh(t / 4), *bracket, xtol=1e-15)
        return -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))

    return solution
