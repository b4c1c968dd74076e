"""``solve`` for a Periodic problem: its search, and the result."""

import time
import warnings
from functools import partial
from typing import Any

from fextend._clock import OutOfTime, unhurried
from fextend._orbits.dynamics import Dynamics
from fextend._orbits.guesses import from_guess, read_orbit_guesses
from fextend._orbits.search import OrbitSearch
from fextend._progress import Progress
from fextend._refine.recheck import fingerprint
from fextend._refine.size_limit import check_size
from fextend._region import Region
from fextend._results.orbit import EQUILIBRIUM, PERIOD, Form, Orbit, Orbits
from fextend._results.solutions import AccuracyWarning, SearchReport, StopReason
from fextend._search.options import Options
from fextend._search.tally import Tally
from fextend._search.verdict import sequel
from fextend._statement.periodic import Periodic
from fextend._workers import Workers

# Trajectories and multipliers take dense matrices of this size, at every step.
MOST_STATES = 100
_CONTINUUM = (
    ". Those that are not isolated stand for a continuum, as of one orbit for each energy where "
    "nothing is dissipated. There may be others."
)


def read_region(problem: Periodic, within: Any) -> Region:
    """Return the user's ``within``, in which "period" is a key."""
    region = Region.read(within, problem._ode, [PERIOD])
    if region.ranges.get(PERIOD, (0, 1))[1] <= 0:
        raise ValueError(f"A period is positive, so within[{PERIOD!r}] leaves none. Raise its end.")
    return region


def checked_dynamics(problem: Periodic) -> Dynamics:
    """Return a problem's dynamics, unless it is past the size limit or its closure has changed."""
    dynamics = Dynamics(problem)
    if (size := dynamics.flow.size) > MOST_STATES:
        raise ValueError(
            f"A state of {size} numbers is past the limit of {MOST_STATES} for a Periodic problem. "
            "Use fewer unknowns."
        )
    problem._check_time({}, dynamics.flow.model)
    return dynamics


def solve_periodic(
    problem: Periodic, guess: Any, options: Options, workers: int, progress: Progress
) -> Orbits:
    """Find the equilibria and orbits, those from guesses first."""
    started, dynamics = time.perf_counter(), checked_dynamics(problem)
    guesses = read_orbit_guesses(dynamics, guess)
    model = partial(dynamics.model, Form(1) if dynamics.is_forced else EQUILIBRIUM)
    pool = Workers(workers, options.deadline, lambda: fingerprint(model()))
    search = OrbitSearch(dynamics, options, pool, progress)
    if not guesses:
        check_size(model(), None)
    catalogue, cut_short, remarks = search.catalogue, None, list[str]()
    try:
        _run(search, guesses, remarks)
    except OutOfTime:
        cut_short = StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        cut_short = StopReason.INTERRUPTED
    with unhurried():
        cycles = catalogue.listed
        orbits = tuple(cycle.orbit(options.tol) for cycle in cycles)
    (reason, grounds), runs = search.verdict(cut_short), search.closer.tried + len(guesses)
    ending = _CONTINUUM if reason is StopReason.NOT_ISOLATED else sequel(reason, runs)
    remarks += [search.shifts.remark(Tally(model()).names)] if search.shifts else []
    message = " ".join([_counted(orbits, search) + ending, *grounds, *dict.fromkeys(remarks)])
    if (worst := max((c.find.error for c in cycles if c.find.isolated), default=0)) > options.tol:
        shortfall = (
            f"Not resolved to tol = {options.tol:g}: the relative error is {worst:.1e}. An orbit "
            "is badly conditioned, as beside a bifurcation or a saddle; ask for a looser tol."
        )
        message += " " + shortfall
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    hits = tuple(int(catalogue.hits[cycle]) for cycle in cycles)
    is_endless = reason in (StopReason.MORE_REMAIN, StopReason.NOT_ISOLATED)
    of_orbits = [count for count, orbit in zip(hits, orbits, strict=True) if orbit.period]
    report = SearchReport(
        runs=runs,
        steps=sum(len(cycle.find.history) for cycle in catalogue.cycles),
        seconds=time.perf_counter() - started,
        hits=hits,
        chance_of_more=1.0 if is_endless else (of_orbits.count(1) + 1) / (sum(of_orbits) + 1),
        histories=tuple(cycle.find.history for cycle in cycles),
    )
    return Orbits(_items=orbits, stop_reason=reason, message=message, search=report)


def _run(search: OrbitSearch, guesses: list[Any], remarks: list[str]) -> None:
    """With guesses, it ends as soon as there are enough. Without, the shortest must be found."""
    catalogue, wanted = search.catalogue, search.options.max_solutions
    for guess in guesses:
        with search.options.deadline.enforced():
            if (cycle := from_guess(search, guess)) and catalogue.admit(cycle) is cycle:
                catalogue.guessed.append(cycle)
        if cycle is None:
            remarks.append("A guess did not converge.")
        elif not catalogue.holds(cycle):
            remarks.append("A guess led outside the region.")
        if len(catalogue.listed) == wanted:
            return
    for _ in search.run():
        if guesses and len(catalogue.listed) == wanted:
            return


def _counted(orbits: tuple[Orbit, ...], search: OrbitSearch) -> str:
    count = sum(orbit.period is not None for orbit in orbits)
    where = f" with {region}" if (region := search.options.region) else ""
    if search.dynamics.is_forced:
        kind = "periodic response" if PERIOD in region.ranges else "response"
        where = " at the forcing's period" * (PERIOD not in region.ranges) + where
        return f"{count or 'No'} {kind}{'s' * (count > 1)} found{where}"
    rest = len(orbits) - count
    return (
        f"{rest or 'No'} equilibri{'a' if rest > 1 else 'um'} and {count or 'no'} periodic "
        f"orbit{'s' * (count > 1)} found{where}"
    )
