"""Problems whose orbits are known in closed form."""

import matplotlib.pyplot as plt
import pytest

import fextend as fx


def rings(t, x, y, p, q):
    """r' = r (p + q r² − r⁴) and θ' = 1 + r²."""
    s = x**2 + y**2
    rate = p + q * s - s**2
    return [x.diff() - rate * x + (1 + s) * y, y.diff() - rate * y - (1 + s) * x]


@pytest.fixture(scope="session")
def bautin():
    return fx.Periodic(rings, parameters={"p": -0.16, "q": 1.0})


@pytest.fixture(scope="session")
def two_cycles(bautin):
    return fx.solve(bautin)


@pytest.fixture(scope="session")
def bautin_diagram(bautin, two_cycles):
    return fx.trace(bautin, "p", (-0.3, 0.1), guess=two_cycles[1], follow="connected")


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    plt.close("all")
