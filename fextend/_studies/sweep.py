"""``sweep``: from a grid of parameters to every solution at each of its points."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fextend._arguments import check_whole
from fextend._continuation.account import counted
from fextend._continuation.subject import check_parameter
from fextend._progress import Progress
from fextend._refine.recheck import fingerprint
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning, Solutions, StopReason
from fextend._results.sweep import Sweep, described
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic
from fextend._studies.arguments import checked_limits, ode_of
from fextend._studies.grid import Grid
from fextend._studies.labels import joined
from fextend._studies.pieces import Plan
from fextend._studies.sweeper import Sweeper
from fextend._studies.traced_line import TracedLine
from fextend._workers import Workers, numerics

# A message names this many points of each kind.
MOST_NAMED = 3
# What a point's verdict leaves open, the gravest first.
_DOUBTS = {
    StopReason.INTERRUPTED: "An interruption left the work unfinished",
    StopReason.TIME_LIMIT: "The time limit left the work unfinished",
    StopReason.NOT_ISOLATED: "Some solutions form a continuum",
    StopReason.UNRESOLVED: "A solution that could not be followed or resolved may be missing",
    StopReason.WORK_LIMIT: "A limit on work was reached, so there may be more,",
    StopReason.MORE_REMAIN: "More remain, perhaps infinitely many,",
}


def sweep(
    problem: BVP | Periodic,
    grid: Mapping[str, Iterable[Any]],
    *,
    guess: Any = None,
    within: Mapping[str, Any] | None = None,
    max_solutions: int | None = None,
    samples: int = 9,
    tol: float = 1e-10,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Sweep:
    """Find every solution at every point of a grid of parameters, each checked off its mesh.

    Branches are traced along the parameter that has the most values, and each sheet is carried to
    the neighbouring lines of the grid, so only a few points are searched. The modes of an
    eigenvalue problem are solved for at each point, and labelled by their shapes.

    Parameters
    ----------
    problem
        The equations and conditions, or a `Periodic` problem.
    grid
        The values of each parameter, in any order, as in ``{"s": [2, 3], "m": [0, 0.5, 1]}``.
        They need not be numbers.
    guess
        As in `solve`, for the point of the grid that is nearest to the problem's own values. Its
        branch gets the label 0.
    within
        A region, as in `solve`.
    max_solutions
        Keep the simplest this many at each point. With as many guesses, follow only their branches
        and search for no other.
    samples
        At how many values of a line to search. A loop that meets no other branch is found only if
        one of them falls within it.
    tol
        The error wanted, relative to each solution's size.
    seed
        The same arguments give the same rows, unless time runs out.
    time_limit
        Stop after this many seconds, and keep the rows that are done. So does Ctrl-C.
    workers
        How many joblib workers to use; -1 for every core. The result does not depend on it.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Sweep
        The solutions in the order of the grid, where the last parameter varies fastest, and at
        each point in the order of their ``branch`` labels.

    Warns
    -----
    AccuracyWarning
        If a solution could not be resolved to ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(
    ...     lambda x, u, lam: u.diff(2) + lam * np.exp(u),
    ...     bc=lambda u: [u(0), u(1)],
    ...     domain=(0, 1),
    ...     parameters={"lam": 1.0},
    ... )
    >>> rows = fx.sweep(bratu, {"lam": [1, 3, 4]})
    >>> rows.counts.tolist(), [f"{u(0.5):.6f}" for u in rows if u.branch == 1]
    ([2, 2, 0], ['4.091467', '1.975267'])
    """
    if not isinstance(problem, Periodic):
        check_problem(problem)
    given = Grid.read(grid, problem)
    for name in given.axes.keys() - problem.parameters.keys():
        check_parameter(ode_of(problem), name)
    check_whole("samples", samples, 3)
    deadline = checked_limits(max_solutions, tol, seed, time_limit)
    guesses = len(guess) if isinstance(guess, list | Solutions) else int(guess is not None)
    scope = "branch" if max_solutions is not None and max_solutions <= guesses else "all"
    plan = Plan(problem, guess, within, max_solutions, scope, samples, float(tol), seed, deadline)
    distinct, places = given.distinct()
    with numerics(), Progress(progress, "Sweeping", " solutions") as bar:
        model = Model(ode_of(problem))
        pool = Workers(workers, deadline, partial(fingerprint, model))
        sweeper = Sweeper(plan, distinct, None if isinstance(problem, Periodic) else model, bar)
        sweeper.run(pool)
    errors = [piece.error for piece in sweeper.pieces]
    if all(errors) and errors[0]:  # Then the fault is in the arguments.
        raise errors[0]
    result = _report(sweeper, given, places)
    if unresolved := sum(not row.resolved for row in result):
        shortfall = (
            f"{unresolved} of the {len(result)} solutions could not be resolved to tol = {tol:g}, "
            "as happens at a fold or a branch point; each gives its own error."
        )
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
        result = replace(result, message=f"{result.message} {shortfall}")
    return result


def _report(sweeper: Sweeper, given: Grid, places: list[int]) -> Sweep:
    most, size = sweeper.plan.max_solutions, sweeper.grid.size
    rows: list[list[Solution]] = [[] for _ in range(size)]
    label, is_cut = 0, [False] * size
    for sheet in joined([s for piece in sweeper.pieces for s in piece.sheets], sweeper.links):
        is_shown = False
        for place, solution in sheet.rows.items():
            is_cut[place] = len(rows[place]) == most
            if not is_cut[place]:
                rows[place].append(_labelled(solution, label))
                is_shown = True
        label += is_shown
    verdicts: dict[int, StopReason] = {}
    unreached = StopReason.UNRESOLVED if sweeper.plan.scope == "all" else StopReason.NONE_FOUND
    for piece in sweeper.pieces:
        for place in piece.places:
            reason = piece.reason(place) or sweeper.halted or unreached
            if place in sweeper.doubtful and reason not in _DOUBTS:
                reason = StopReason.UNRESOLVED
            if is_cut[place] or (sweeper.plan.scope != "all" and len(rows[place]) == most):
                reason = (
                    StopReason.UNIQUE if reason is StopReason.UNIQUE else StopReason.MAX_SOLUTIONS
                )
            elif not rows[place] and reason not in _DOUBTS:
                reason = StopReason.NONE_FOUND
            elif rows[place] and reason is StopReason.NONE_FOUND:
                reason = StopReason.SATURATED
            verdicts[place] = reason
    reasons = [verdicts[place] for place in places]
    seen = {*reasons, sweeper.halted}
    order = *_DOUBTS, StopReason.MAX_SOLUTIONS, StopReason.SATURATED, StopReason.UNIQUE
    reason = next((each for each in order if each in seen), StopReason.NONE_FOUND)
    items = tuple(row for place in places for row in rows[place])
    summary = f"{counted(len(items), 'solution')} on {counted(label, 'branch', 'es')}"
    sentences = [f"{summary}, at {counted(given.size, 'point')}.", *_remarks(sweeper, verdicts)]
    return Sweep(
        _items=items,
        _places=tuple(k for k, place in enumerate(places) for _ in rows[place]),
        grid=dict(given.axes),
        counts=np.reshape([len(rows[place]) for place in places], given.shape),
        stop_reasons=np.array(reasons, object).reshape(given.shape),
        stop_reason=reason,
        message=" ".join(sentences),
    )


def _labelled(solution: Solution, label: int) -> Solution:
    twin = object.__new__(type(solution))  # Five times as quick as ``replace``.
    vars(twin).update(vars(solution), branch=label)
    return twin


def _remarks(sweeper: Sweeper, verdicts: dict[int, StopReason]) -> Iterator[str]:
    """Yield a sentence on each kind of point or end that leaves something open."""
    grid, plan, seen = sweeper.grid, sweeper.plan, Counter(verdicts.values())
    refused = {piece.places[0]: piece.error for piece in sweeper.pieces if piece.error}

    def at(places: list[int], every: str = "every") -> str:
        if len(places) == grid.size > 1:
            return f"at {every} point"
        named = "; ".join(described(grid.point(place)) for place in sorted(places)[:MOST_NAMED])
        return (
            f"at {named}"
            if len(places) <= MOST_NAMED
            else f"at {len(places)} points ({named}; ...)"
        )

    if empty := [k for k, v in verdicts.items() if v is StopReason.NONE_FOUND and k not in refused]:
        subject = "No solution was found" if plan.scope == "all" else "The guess led to none"
        yield f"{subject} {at(empty, 'any')}."
    if refused:
        error = next(iter(refused.values()))
        yield (
            f"The problem fails {at([*refused])}, with {type(error).__name__}: {error}".rstrip(".")
            + "."
        )
    for reason, words in _DOUBTS.items():
        if seen[reason]:
            yield f"{words} {at([k for k, verdict in verdicts.items() if verdict is reason])}."
    if sweeper.halted and not seen[sweeper.halted]:
        yield f"{_DOUBTS[sweeper.halted]} between the grid's lines, so there may be more."
    lines = [piece for piece in sweeper.pieces if isinstance(piece, TracedLine)]
    ends = [
        f"{described(line.held | {line.name: value})} ({end.replace('_', ' ')})"
        for line in lines
        for value, end in line.open_ends()
    ]
    if ends and not sweeper.halted:
        named = ends[:MOST_NAMED] + ["..."] * (len(ends) > MOST_NAMED)
        yield f"A branch has an open end at {'; '.join(named)}."
    if plan.scope != "all" and seen[StopReason.MAX_SOLUTIONS]:
        yield "Other branches were not looked for."
    elif seen[StopReason.MAX_SOLUTIONS]:
        yield f"At most {plan.max_solutions} are listed at each point, as asked."
    elif not sweeper.halted and any(line.plan.samples < len(line.places) for line in lines):
        yield (
            "Not every point was searched, so a small loop that meets no other branch could be "
            "missing; raise samples to look closer."
        )
