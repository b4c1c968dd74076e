"""``within``: what it accepts, what it contains, and what a search makes of it."""

import numpy as np
import pytest

import fextend as fx
from fextend._region import Region

SINE = fx.BVP(lambda x, u: u.diff(2) + np.sin(x), lambda u: [u(0), u(3) - np.sin(3)], (0, 3))


@pytest.mark.parametrize(
    ("within", "is_inside"),
    [
        ({"u": (0, 1)}, True),
        ({"u": (0, 1 - 1e-8)}, False),
        ({"u": (1e-8, np.inf)}, False),
        ({"u'": (np.cos(3), 1), "u''": (-1, 0)}, True),
        ({"u'": (-np.inf, 0.999999)}, False),
    ],
)
def test_a_range_is_closed_and_holds_on_the_whole_domain(within, is_inside):
    (sine,) = fx.solve(SINE)
    assert Region.read(within, SINE).contains(sine) is is_inside


def test_the_margin_is_the_distance_to_the_nearest_end():
    (sine,) = fx.solve(SINE)
    region = Region.read({"u": (-2, 1.25), "period": (0, 3)}, SINE, ["period"])
    margins = region.margins(sine._curves, np.zeros(0), {"period": 3.5})
    assert margins == pytest.approx([0.25, -0.5], abs=1e-9)
    assert str(region) == "-2 <= u <= 1.25 and 0 <= period <= 3"


@pytest.mark.parametrize(
    ("within", "error", "words"),
    [
        ((0, 1), TypeError, "dictionary of ranges"),
        ({"v": (0, 1)}, ValueError, "cannot bound"),
        ({"u": 1}, TypeError, "two real numbers"),
        ({"u": (0, None)}, TypeError, "np.inf"),
        ({"u": (0, 1j)}, TypeError, "two real numbers"),
        ({"u": (1, 0)}, ValueError, "low < high"),
        ({"u": (0, np.nan)}, ValueError, "not a number"),
    ],
)
def test_a_bad_region_is_refused(within, error, words):
    with pytest.raises(error, match=words):
        Region.read(within, SINE)
