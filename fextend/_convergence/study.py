"""``convergence``: one solution, computed again at each resolution and compared with the truth."""

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime, checkpoint
from fextend._convergence.decay import LEVEL, fit_law, plateau_start
from fextend._convergence.edges import with_edges
from fextend._convergence.reference import SHARPEST, USUAL, Truth, reference_for
from fextend._convergence.stated import Stated, stated
from fextend._discrete.mesh import LARGEST_N
from fextend._progress import Progress
from fextend._refine.conversion import as_solution
from fextend._refine.discretization import Discretization, discretization_for
from fextend._refine.outcome import Find
from fextend._results.convergence import Convergence, Decay, Law
from fextend._results.solution import Solution
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic
from fextend._types import Array
from fextend._workers import numerics

DEFAULT_N = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128)
# By default a study ends once it has this many points on the plateau.
PLATEAU_POINTS = 3
# Past a singularity the last digits of a reference are dear, so they are sought only once an error
# comes within this factor of its own.
NEAR = 1e3


def convergence(
    problem: BVP | Periodic,
    solution: Solution,
    n: Iterable[int] | None = None,
    *,
    exact: Any = None,
    breakpoints: Iterable[float] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Measure how the error of one solution falls as the resolution rises.

    Each resolution has one panel between breakpoints, so a kink that is not at a breakpoint shows
    as algebraic decay. An infinite domain keeps the panels that its solution needs. A solution that
    has a ``basis`` is studied in that kind of basis, with its extension and its number of grid
    points for each mode.

    Parameters
    ----------
    problem
        The problem that ``solution`` solves.
    solution
        Which solution or orbit to study. It may have been loaded from a file. An orbit's
        ``breakpoints`` are shares of its period.
    n
        The resolutions, each at most 512. By default they rise from 2 until the error has
        levelled off, or to 128.
    exact
        The true solution: a function of ``x``, or for a system a tuple of functions or one that
        returns a row for each unknown. By default, ``solution`` further refined.
    breakpoints
        Exactly these inner panel edges, in place of those that the problem states and those that
        are found in it. With ``[]``, a kink is left inside one panel.
    time_limit
        Stop after this many seconds, and keep the resolutions that are done. So does Ctrl-C.
    progress
        Whether to show a bar. By default, only on a screen and once the work is long.

    Returns
    -------
    Convergence
        The errors and residuals, the kind and rate of their decay, and the plateau.

    Examples
    --------
    >>> import numpy as np
    >>> import fextend as fx
    >>> bratu = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), lambda u: [u(0), u(1)], (0, 1))
    >>> study = fx.convergence(bratu, fx.solve(bratu)[1])
    >>> print(study.decay, study.plateau < 1e-13)
    geometric True
    """
    wanted = None if n is None else _checked_resolutions(n)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    deadline, rows, halt = Deadline.after(time_limit), list[Row](), ""
    with numerics(), Progress(progress, "Converging", " resolutions") as bar:
        model, solution, shown = stated(problem, solution)
        if isinstance(problem, Periodic) and exact is not None:
            raise ValueError(
                "An orbit's phase is arbitrary, so it is measured against a finer orbit. Leave out "
                "exact."
            )
        largest = wanted[-1] if wanted and solution.basis is None else None
        discretization = discretization_for(model, USUAL, deadline, largest, solution.basis)
        if breakpoints is not None:
            discretization = with_edges(discretization, model, breakpoints)
        try:
            with deadline.enforced():
                for row in _rows(Stated(model, solution, shown), discretization, wanted, exact):
                    rows.append(row)
                    bar.show(len(rows), len(wanted) if wanted else None, f"n = {row.n}")
                    if wanted is None and len(rows) - _level(rows) >= PLATEAU_POINTS:
                        break
        except OutOfTime:
            halt = "The time limit cut the study short."
        except KeyboardInterrupt:
            halt = "The study was interrupted."
    return _result(rows, halt)


class Row(NamedTuple):
    """The solution at one resolution, and the best that was known of the truth by then."""

    n: int
    solution: Solution
    is_held: bool
    truth: Truth


def _rows(
    subject: Stated,
    discretization: Discretization,
    wanted: list[int] | None,
    exact: Any,
) -> Iterator[Row]:
    model, solution, shown = subject
    reference, is_sharp = reference_for(model, solution, USUAL, SHARPEST), False
    truth = Truth.of(as_solution(model, reference, USUAL), exact)
    for n in _affordable(discretization, reference, wanted):
        checkpoint()
        find, is_held = discretization.at_resolution(reference, n)
        if not is_sharp and find.error <= NEAR * max(reference.error, USUAL):
            reference, is_sharp = reference_for(model, solution, SHARPEST, USUAL), True
            truth = Truth.of(as_solution(model, reference, USUAL), exact)
            find, is_held = discretization.at_resolution(reference, n)
        errors = truth.errors(as_solution(model, find, USUAL))
        yield Row(n, replace(shown(find, USUAL), _errors=errors), is_held, truth)


def _level(rows: list[Row]) -> int:
    errors, truth = np.array([row.solution.error for row in rows]), rows[-1].truth
    return plateau_start(errors, truth.floor, truth.size)


def _result(rows: list[Row], halt: str) -> Convergence:
    n, usable = np.array([row.n for row in rows], int), np.array([r.is_held for r in rows], bool)
    errors = np.array([row.solution.error for row in rows])
    law, plateau, findings = Law(), None, "No resolution was finished."
    if rows:
        level, truth = _level(rows), rows[-1].truth
        law = fit_law(n, errors, usable, level, truth.size)
        plateau = float(np.median(errors[level:])) if level < len(errors) else None
        findings = _message(law, plateau, n[level:], usable, truth)
    return Convergence(
        n=n,
        errors=errors,
        residuals=np.array([row.solution.residual for row in rows]),
        converged=usable,
        plateau=plateau,
        solutions=tuple(row.solution for row in rows),
        message=f"{halt} {findings}".strip(),
        _law=law,
    )


def _checked_resolutions(n: Any) -> list[int]:
    if isinstance(n, numbers.Number | str) or not isinstance(n, Iterable):
        raise TypeError(f"n must be a list of resolutions, such as [4, 8, 16], not {n!r}.")
    chosen = set()
    for count in n:
        check_whole("Each n", count, 1)
        if count > LARGEST_N:
            raise ValueError(f"n = {count} is past the limit of {LARGEST_N}. Use smaller ones.")
        chosen.add(int(count))
    if not chosen:
        raise ValueError("n is empty. Give resolutions, such as [4, 8, 16], or leave it out.")
    return sorted(chosen)


def _affordable(discretization: Discretization, find: Find, wanted: list[int] | None) -> list[int]:
    within = [n for n in wanted or DEFAULT_N if discretization.is_affordable(find, n)]
    if wanted and within != wanted:
        raise ValueError(
            f"n = {wanted[len(within)]} needs a Jacobian past the limit on size for this solution. "
            "Use smaller ones."
        )
    return within


def _message(law: Law, plateau: float | None, level: Array, usable: Array, truth: Truth) -> str:
    sentences = [
        {
            Decay.GEOMETRIC: f"Geometric decay: the error falls like {law.formula}.",
            Decay.ALGEBRAIC: f"Only algebraic decay: the error falls like {law.formula}. That "
            "points to a kink, a singularity or a layer that these n do not resolve. A breakpoint "
            "at a kink restores geometric decay.",
            Decay.UNDETERMINED: "The decay is undetermined: too few of these n show the error "
            + (
                "falling. Give more and larger ones, or breakpoints at any layer."
                if plateau is None
                else "above its plateau. Give more of them, or smaller ones."
            ),
        }[law.decay],
        "No plateau was reached."
        if plateau is None
        else f"From n = {level[0]} it levels off at {plateau:.0e}.",
    ]
    if truth.exact is None:
        sentences.append(f"Measured against a finer solution, good to about {truth.floor:.0e}.")
    elif truth.floor > LEVEL * max(truth.reference.error, USUAL * truth.size):
        sentences.append(
            f"The exact solution given is {truth.floor:.0e} away from the converged one: check "
            "that it is this solution of this problem."
        )
    else:
        sentences.append("Measured against the exact solution.")
    if not usable.all():
        sentences.append("'fit only' marks an n too coarse to hold this solution.")
    return " ".join(sentences)
