"""A problem made ready for proofs, and the proof that one stored solution is near a true one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fextend._clock import Deadline
from fextend._proofs.approximation import Unproved, all_states, enclose_near
from fextend._proofs.balls import UNIT, Ball, up
from fextend._proofs.distance import distance
from fextend._proofs.existence import Enclosure
from fextend._proofs.first_order import MOST_STATES, FirstOrder, first_order
from fextend._proofs.flow import Ode
from fextend._proofs.reading import Piece, read_pieces, refusal
from fextend._proofs.start import Start
from fextend._results.piecewise import Piecewise
from fextend._results.solution import Solution
from fextend._statement.statement import Statement
from fextend._statement.written import Written, as_written
from fextend._types import Array


class Witness(NamedTuple):
    """A true solution within ``radius`` of a stored one, or the ``reason`` why there is none."""

    enclosure: Enclosure | None = None
    radius: float = np.inf
    reason: str = ""


@dataclass(frozen=True)
class Subject:
    """One problem in all its forms. It starts at the end that leaves fewer values free."""

    problem: Statement
    written: tuple[Written, Written]
    pieces: Sequence[Piece]
    system: FirstOrder
    ode: Ode
    start: Start

    @classmethod
    def of(cls, problem: Statement) -> "Subject":
        """Translate a problem, or refuse it with the cause."""
        if not np.isfinite(problem.domain).all():
            raise refusal(
                "its domain is infinite. Cut the domain off, and the theorem is then about that "
                "problem."
            )
        if problem.dtype is complex:
            raise refusal("it is complex. State its real and imaginary parts as two unknowns.")
        if (count := len(problem._components)) > MOST_STATES:
            raise refusal(f"it has {count} unknowns, past the limit of {MOST_STATES}. Use fewer.")
        written = as_written(problem)
        pieces = read_pieces(*written, problem.domain, count)
        system = first_order(pieces, len(problem.free_parameters))
        choices = [system] if system.damping else [system, system.reversed()]
        start, system = min(((Start.of(s), s) for s in choices), key=lambda c: len(c[0].free))
        return cls(problem, written, pieces, system, Ode.of(system), start)

    @property
    def rows(self) -> list[int]:
        """Where the user's functions are among the states."""
        return [self.system.keys.index(("jet", i, 0)) for i in range(len(self.problem._components))]

    @property
    def free_rows(self) -> list[int]:
        """Where the free parameters are."""
        return [i for i, key in enumerate(self.system.keys) if key[0] == "free"]

    def candidate(self, solution: Solution) -> "Candidate":
        """Return a stored solution in the variable s, with a guess at all the states.

        Its outer edges are moved onto the marks, and each edge may have been rounded once, as an
        orbit's are when they are divided by its period. That moves no point by more than ``slip``.
        """
        free = np.array([solution.parameters[name] for name in self.problem.free_parameters], float)
        curves, ends = solution._curves, np.sort(self.ode.sense * self.ode.marks[[0, -1]])
        moved = (Ball.exact(curves.edges[[0, -1]]) - ends).magnitude.max()
        rounded = UNIT * abs(curves.edges[1:-1]).max(initial=0)
        curves = Piecewise(np.r_[ends[0], curves.edges[1:-1], ends[1]], curves.series)
        guess = in_marks(self.ode, all_states(self.system, self.pieces, curves, free))
        slip = up(moved + rounded + self.ode.shift, 2)
        return Candidate(guess, in_marks(self.ode, curves), self.rows, free, self.free_rows, slip)


class Candidate(NamedTuple):
    """Stored ``curves`` and ``free`` parameters, with their rows in a ``guess`` at the states."""

    guess: Piecewise
    curves: Piecewise
    rows: list[int]
    free: Array
    free_rows: list[int]
    slip: Array


def in_marks(ode: Ode, curves: Piecewise) -> Piecewise:
    """Return functions of x as functions of s. Mirroring is exact, since Tₖ(−z) = (−1)ᵏTₖ(z)."""
    if ode.sense > 0:
        return curves
    signs = (-1.0) ** np.arange(curves.series.shape[2])
    return Piecewise(-curves.edges[::-1], curves.series[:, ::-1] * signs)


def witness(ode: Ode, candidate: Candidate, deadline: Deadline) -> Witness:
    """Prove that a true solution is near a candidate, and bound their distance.

    The stored and the true function have the same x at values of s that differ by at most the
    candidate's slip, which costs that times the true function's speed.
    """
    curves = candidate.curves
    with deadline.enforced():
        try:
            true = enclose_near(ode, candidate.guess)
        except Unproved as failure:
            return Witness(reason=str(failure))
        gaps = [
            up(distance(true, row, curves.edges, series) + candidate.slip * true.speeds[row], 2)
            for row, series in zip(candidate.rows, curves.series, strict=True)
        ]
    constants = (true.series[0, candidate.free_rows, 0] - candidate.free).magnitude
    radius = float(np.max([*gaps, *constants]))
    if not np.isfinite(radius):
        return Witness(reason="its distance from the true solution could not be bounded")
    return Witness(true, radius)
