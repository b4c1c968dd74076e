"""Starts are drawn at the problem's own scale."""

import numpy as np

from bvp_examples.bang_bang import braking
from fextend._clock import Deadline
from fextend._refine.switches import smoothed
from fextend._search.coarse import CoarseProblem
from fextend._search.options import Options
from fextend._search.scales import Scales
from fextend._search.starts.draw import Starts
from fextend._statement.model import Model

OPTIONS = Options(None, 1e-10, "good", 0, Deadline())


@np.errstate(all="ignore")
def test_a_pinned_wave_is_not_scaled_up_to_meet_a_condition_at_an_end():
    model = Model(braking)
    scales = Scales.of(model)
    coarse = CoarseProblem.on(smoothed(model), scales, scales.mesh)
    starts, rng = Starts(coarse, coarse.system(), OPTIONS), np.random.default_rng(0)
    assert max(coarse.size(starts.draw(rng)) for _ in range(100)) < 1e6
