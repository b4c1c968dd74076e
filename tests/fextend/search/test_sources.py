"""Each source of candidates, and each kind of start, does something that the others do not."""

from itertools import islice, takewhile

import numpy as np
import pytest

from fextend import BVP
from fextend._clock import Deadline
from fextend._progress import Progress
from fextend._search.guesses import read_guesses
from fextend._search.options import Options
from fextend._search.search import Search
from fextend._statement.model import Model
from fextend._workers import Workers, numerics
from tests.benchmarks import random_problems as random
from tests.benchmarks.ablation import close_pair
from tests.catalogue import pinned

STARTS_ALONE = "shooting", "curves"
TRANSFERS = [0.95316676, -0.16499297, 0.74934907, 0.16738769, 0.42570757, 0.20746924]
TRANSFERS += [-0.90656599, 0.01189192, -0.5567012, -0.3104982]


def first_finds(problem, count, *without):
    """Return the first few solutions to turn up, and the runs that they took."""
    options = Options(None, 1e-10, "good", 0, Deadline(), without=frozenset(without))
    run = Search(Model(problem), options, Workers(1), Progress(False, "", ""))
    with numerics():
        return list(islice(run.finds([]), count)), run.tally.runs


def test_curves_reach_a_solution_far_taller_than_any_start(search):
    posed = random.of_fourth_order(*random.bratu_on_a_slab(1e-8))
    assert posed.missing(search(posed.problem, "shooting")) == 0
    assert posed.missing(search(posed.problem, *STARTS_ALONE)) == 1


def test_random_shots_reach_transfers_of_several_revolutions_in_a_few_runs():
    """The speeds are from Lambert's problem in universal variables."""
    problem = BVP(
        lambda t, x, y: [w.diff(2) + w / (x**2 + y**2) ** 1.5 for w in (x, y)],
        lambda x, y: [x(0) - 1, y(0), x(20) - 1.5 * np.cos(2), y(20) - 1.5 * np.sin(2)],
        (0, 20),
    )
    finds, runs = first_finds(problem, 6, "curves")
    speeds = [find.state.functions.diff()(np.zeros(1))[0, 0] for find in finds]
    assert len(speeds) == 6
    assert all(np.isclose(speed, TRANSFERS).any() for speed in speeds)
    assert runs < 20


def test_the_viscosity_homotopy_reaches_a_shock_at_once(search):
    """The outer solutions x − 1 and x + 1/2 meet in a shock at x = 1/4."""
    problem = BVP(
        lambda x, u: 1e-4 * u.diff(2) + u * u.diff() - u, lambda u: [u(0) + 1, u(1) - 1.5], (0, 1)
    )
    solutions = search(problem, "shooting", max_solutions=1)
    assert solutions[0](np.array([0.24, 0.26])) == pytest.approx([-0.76, 0.76])
    assert solutions.search.runs <= 3


def test_deflation_splits_a_close_pair(search):
    problem = close_pair(4).problem
    assert len(search(problem, *STARTS_ALONE)) == 2
    assert len(search(problem, *STARTS_ALONE, "deflation")) == 1


def test_multiples_reach_a_solution_of_the_same_shape_and_far_larger(search):
    def equation(x, u):
        q = (u.diff() ** 2).integral()
        return ((1 + q) ** -1.5 + 2e-4 * q**0.5) * u.diff(2) + x

    problem = BVP(equation, pinned, (0, 1))
    assert [len(search(problem, "curves", *more)) for more in ((), ["multiples"])] == [3, 2]


def test_harmonics_reach_the_high_modes_of_a_beam_in_a_few_runs(search):
    beam = BVP(lambda x, u: u.diff(4) - u**3, lambda u: pinned(u) + pinned(u.diff(2)), (0, 1))
    runs = [
        search(beam, *STARTS_ALONE, *more, max_solutions=17).search.runs
        for more in ((), ["harmonics"])
    ]
    assert 2 * runs[0] < runs[1]


def test_sums_combine_the_states_of_distant_wells():
    """Each well alone has two states."""

    def equation(x, u):
        wells = sum(2 / np.cosh(x - place) ** 2 for place in (0, 12, 25, 37, 50))
        return u.diff(2) + (wells - 0.5 - np.sqrt(u**2 + 1e-2) - u) * u

    problem = BVP(equation, lambda u: [u(-6), u(56)], (-6, 56))
    finds, runs = first_finds(problem, 30, *STARTS_ALONE)
    assert len(finds) == 30
    assert runs < first_finds(problem, 30, *STARTS_ALONE, "sums")[1]


@pytest.mark.parametrize("without", [(), ("images",)])
def test_an_image_gives_the_negative_of_a_solution_that_was_guessed(without):
    beam = BVP(lambda x, u: u.diff(4) - u**3, lambda u: pinned(u) + pinned(u.diff(2)), (0, 1))
    model = Model(beam)
    parts = frozenset([*STARTS_ALONE, "harmonics", "sums", "multiples", *without])
    options = Options(None, 1e-10, "good", 0, Deadline(), without=parts)
    run = Search(model, options, Workers(1), Progress(False, "", ""))
    with numerics():
        finds = run.finds(read_guesses(model, lambda x: 920 * np.sin(9 * np.pi * x)))
        early = takewhile(lambda _: run.tally.runs < 40, finds)
        first, *others = (find.state.functions.diff()(np.zeros(1))[0, 0] for find in early)
    assert np.isclose(others, -first).any() == (not without)
