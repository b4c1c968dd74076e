"""``eigs``: from a linear problem to its modes."""

import cmath
import numbers

from fextend._arguments import check_positive, check_whole
from fextend._results.spectra import Modes
from fextend._spectra.amplitude import Scaling, scalings
from fextend._spectra.eigenproblem import first_modes
from fextend._spectra.mode_report import counted, shortfalls, why_fewer
from fextend._spectra.ordering import WHICH, Ordering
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
    ordering = _ordering(which, sigma)
    with numerics():
        model = Model(problem)
        if model.eigenproblem is None:
            raise ValueError(_refusal(problem))
        spectrum = first_modes(model, int(k), ordering, tol)
        shapes, place = spectrum.shapes, model.eigenproblem.amplitude
        scaled = None if place is None else scalings(shapes, place)
        scaled = scaled or [Scaling([1.0] if place is None else [])] * len(shapes)
        items = tuple(
            shapes.solution(j, each.factors[0], each.doubt) if each.factors else shapes.solution(j)
            for j, each in enumerate(scaled)
        )
    notes = [f"The {counted(len(items), 'mode')} {spectrum.ordering}."]
    if len(items) < k:
        found = f"Only {counted(len(items), 'mode')}" if items else "No mode"
        why = why_fewer(spectrum.outcome, spectrum.ordering, shapes.name)
        notes = [f"{found} found, of the {k} asked for. {why}"]
    if unscaled := [str(j) for j, each in enumerate(scaled) if not each.factors]:
        notes.append(
            f"The amplitude condition does not scale number {', '.join(unscaled)}, so there "
            "∫|u|² = 1."
        )
    notes += shortfalls(shapes, spectrum.outcome, len(items) < k, stacklevel=2)
    return Modes(_items=items, name=shapes.name, message=" ".join(notes))


def _ordering(which: str | None, sigma: complex | None) -> Ordering | None:
    if which is not None and (not isinstance(which, str) or which not in WHICH):
        raise ValueError(
            f"which must be one of {', '.join(WHICH)}, not {which!r}. For the eigenvalues nearest "
            "to a number, give sigma."
        )
    if sigma is None:
        return None if which is None else Ordering(which)
    if which is not None:
        raise ValueError("sigma asks for the nearest eigenvalues. Give which or sigma, not both.")
    if not isinstance(sigma, numbers.Complex) or isinstance(sigma, bool):
        raise TypeError(f"sigma must be a number, not {sigma!r}.")
    if not cmath.isfinite(centre := complex(sigma)):
        raise ValueError(f"sigma must be finite, not {sigma!r}. For an extreme, give which.")
    return Ordering("SM", centre if centre.imag else centre.real)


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
