"""What deflation and each kind of start contribute: the steps needed to reach every solution."""

import contextlib

import joblib
import numpy as np

import fextend as fx
from fextend._clock import Deadline
from fextend._progress import Progress
from fextend._search.options import Options
from fextend._search.search import Search
from fextend._search.starts.draw import Kind
from fextend._search.strategy import Strategy
from fextend._statement.model import Model
from fextend._workers import Workers, numerics
from tests.benchmarks.lopsided import LOPSIDED
from tests.benchmarks.timing import print_table
from tests.catalogue import KNOWN, PROBLEMS, boiling_flux, bratu, carrier, pinned

SEEDS, MOST_RUNS = range(10), 1000


def catalogued(*names):
    return [(PROBLEMS[name], len(KNOWN[name]["solutions"])) for name in names]


def pellet(r, u):
    return u.diff(2) + 2 * u.diff() / r + 1.95 * np.exp(u)


# Each problem comes with the number of solutions to reach.
GROUPS = {
    "close pairs": [(bratu(3.51383), 2), (carrier(0.0549), 4), (carrier(0.02033), 6)],
    "far apart": [
        (bratu(1e-3), 2),
        (fx.BVP(pellet, lambda u: [u.diff()(0), u(1)], (0, 1)), 3),
        (
            fx.BVP(
                lambda x, T: 5e-3 * T.diff(2) + 3e5 - boiling_flux(T),
                lambda T: [T.diff()(0), T(4e-3) - 10],
                (0, 4e-3),
            ),
            3,
        ),
        LOPSIDED["Lambert's problem"],
    ],
    "endless": [(fx.BVP(lambda x, u: u.diff(2) + u**3, pinned, (0, 1)), 17)],
    "many, symmetric": catalogued("carrier-0.01", "allen-cahn", "carrier-0.0025"),
    "many, no symmetry": [case for case in LOPSIDED.values() if case[1] > 2],
}
SHARES = Strategy().shares
VARIANTS = {
    "everything": Strategy(),
    "no deflation": Strategy(deflation=0),
    "no images": Strategy(images=False),
    **{
        f"no {kind.name.lower()} starts": Strategy({k: s for k, s in SHARES.items() if k != kind})
        for kind in SHARES
    },
    "random starts alone": Strategy({Kind.RANDOM: 1.0}, deflation=0, images=False),
}


class Budget(Progress):
    """Ends a search after a fixed number of runs."""

    def show(self, done, *_):
        if done >= MOST_RUNS:
            raise TimeoutError


def steps_to_last(problem, count, strategy, seed):
    """Return the steps taken, and whether all were found."""
    options = Options(count, 1e-10, "good", seed, Deadline(), effort=100, strategy=strategy)
    with numerics(), contextlib.suppress(TimeoutError):
        search = Search(Model(problem), options, Workers(1), Budget(False, "", ""))
        search.run([])
    return search.tally.steps, len(search.tally.entries) == count


def main():
    rows = []
    for label, strategy in VARIANTS.items():
        rows.append([label])
        for cases in GROUPS.values():
            jobs = (joblib.delayed(steps_to_last)(*c, strategy, s) for c in cases for s in SEEDS)
            steps, complete = np.transpose(joblib.Parallel(-1)(jobs))
            missed = f" ({(complete == 0).sum()} of {len(complete)})" * (not complete.all())
            rows[-1].append(f"{np.exp(np.log(steps).mean()):,.0f}{missed}")
    title = f"Steps to the last solution: geometric means (searches incomplete at {MOST_RUNS} runs)"
    print_table(title, ["search", *GROUPS], rows)
