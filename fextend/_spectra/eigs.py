"""``eigs``: from a linear problem to its modes."""

import warnings

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline, OutOfTime
from fextend._results.solutions import AccuracyWarning
from fextend._results.spectra import Modes
from fextend._spectra.amplitude import Scaling, scalings
from fextend._spectra.eigenproblem import first_modes
from fextend._spectra.mode_report import counted, gaps, shortfalls, why_fewer
from fextend._spectra.ordering import read_ordering
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._workers import numerics


def eigs(
    problem: BVP,
    k: int = 6,
    *,
    which: str | None = None,
    sigma: complex | None = None,
    tol: float = 1e-10,
    time_limit: float | None = None,
) -> Modes:
    """Return the first k eigenvalues of a linear problem, with their modes.

    If the spectrum is real and bounded on one side, they are the first from that side. Otherwise
    they are those whose modes oscillate least. A multiple eigenvalue is listed once for each
    independent mode.

    Parameters
    ----------
    problem
        It is linear and homogeneous in its unknowns, and polynomial in its one free parameter,
        which may be in the conditions too. Each mode has ∫|u|² = 1 and a positive first lobe,
        unless one more condition gives the amplitude.
    k
        How many are wanted. If fewer exist, the result says so.
    which
        ``"SR"`` or ``"LR"`` for the smallest or largest real parts, ``"SI"`` or ``"LI"`` for the
        imaginary parts, ``"SM"`` for the smallest magnitudes. The most extreme comes first.
    sigma
        Return the eigenvalues nearest to this number, nearest first.
    tol
        The relative error wanted, in each eigenvalue and in each mode.
    time_limit
        Seconds after which to give up, with a warning and no modes.

    Returns
    -------
    Modes
        A sequence of solutions, with their ``eigenvalues`` and the ``errors`` of those.

    Warns
    -----
    AccuracyWarning
        If a mode could not be resolved to ``tol``, or one may be missing.

    Examples
    --------
    >>> import fextend as fx
    >>> string = fx.BVP(
    ...     lambda x, u, lam: u.diff(2) + lam * u,
    ...     lambda u: [u(0), u(1)],
    ...     (0, 1),
    ...     free_parameters={"lam": 1.0},
    ... )
    >>> fx.eigs(string, k=3).eigenvalues.round(6)
    array([ 9.869604, 39.478418, 88.82644 ])
    """
    check_problem(problem)
    check_whole("k", k, 1)
    check_positive("tol", tol, "1e-10")
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    ordering, deadline = read_ordering(which, sigma), Deadline.after(time_limit)
    with numerics():
        model = Model(problem)
        if model.eigenproblem is None:
            raise ValueError(_refusal(problem))
        try:
            with deadline.enforced():
                spectrum = first_modes(model, int(k), ordering, tol)
        except OutOfTime:
            late = "The time limit passed before any mode was confirmed. Ask for fewer."
            warnings.warn(late, AccuracyWarning, stacklevel=2)
            return Modes(_items=(), name=next(iter(problem.free_parameters)), message=late)
        shapes, place = spectrum.shapes, model.eigenproblem.amplitude
        scaled = None if place is None else scalings(shapes, place)
        scaled = scaled or [Scaling([1.0] if place is None else [])] * len(shapes)
        items = tuple(
            shapes.solution(j, each.factors[0], each.doubt) if each.factors else shapes.solution(j)
            for j, each in enumerate(scaled)
        )
    notes = [f"The {counted(len(items), 'mode')} {spectrum.ordering}."]
    if len(items) == 1:
        notes = [f"The mode {spectrum.ordering}.".replace("oscillate", "oscillates")]
    if gaps(spectrum.outcome, shapes):
        notes = [f"{counted(len(items), 'mode').capitalize()}, of those found {spectrum.ordering}."]
    if len(items) < k:
        found = f"Only {counted(len(items), 'mode')}" if items else "No mode"
        why = why_fewer(spectrum.outcome, spectrum.ordering, shapes.name)
        notes = [f"{found} found, of the {k} asked for. {why}"]
    if unscaled := [str(j) for j, each in enumerate(scaled) if not each.factors]:
        notes.append(
            f"The amplitude condition does not scale number {', '.join(unscaled)}, so there "
            "the norm is 1."
        )
    notes += shortfalls(shapes, spectrum.outcome, len(items) < k, stacklevel=2)
    return Modes(_items=items, name=shapes.name, message=" ".join(notes))


def _refusal(problem: BVP) -> str:
    if (count := len(problem.free_parameters)) != 1:
        return (
            f"An eigenvalue problem has one free parameter, but this has {count}. Name the "
            "eigenvalue, as in free_parameters={'lam': 1.0}. For any other problem use fx.solve, "
            "and for the growth rates about its solutions fx.stability."
        )
    return (
        "fx.eigs needs a problem that is linear and homogeneous in its unknowns, but for one "
        f"amplitude condition, and polynomial in {next(iter(problem.free_parameters))!r}. This "
        "one is not. Use fx.solve, with a condition that fixes the amplitude."
    )
