"""Results that hold their problem, and so can solve between their points."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from fextend._continuation.queries import at_value, of_interest
from fextend._continuation.subject import Request
from fextend._continuation.subjects import subject_of
from fextend._paths.family import Kind
from fextend._results.branch import Branch
from fextend._results.diagram import DiagramData
from fextend._results.locus import LocusData
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions, StopReason
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic
from fextend._workers import numerics


class _HoldsProblem:
    problem: BVP | Periodic | None
    stop_reason: StopReason

    def locate(
        self, quantity: Callable[[Solution], float], *, problem: BVP | Periodic | None = None
    ) -> Solutions:
        """Return the solutions at which a quantity is zero, in order along the curves.

        Each is located to full accuracy. A stretch on which it is zero throughout is passed over.

        Parameters
        ----------
        quantity
            Gives a real number for a solution, such as ``lambda u: u(0.5) - 2``.
        problem
            The problem that was traced. Only a result that has lost its own needs it.
        """
        return self._ask(of_interest, problem, quantity, False)

    def extrema(
        self, quantity: Callable[[Solution], float], *, problem: BVP | Periodic | None = None
    ) -> Solutions:
        """Return the solutions at which a quantity turns, in order along the curves.

        The ends of a curve do not count. The arguments are those of `locate`.
        """
        return self._ask(of_interest, problem, quantity, True)

    def _traced(self) -> tuple[Request, Sequence[Branch]]:
        raise NotImplementedError

    def _ask(
        self, query: Callable[..., Solutions], problem: BVP | Periodic | None, *what: Any
    ) -> Solutions:
        if (problem := self.problem if problem is None else problem) is None:
            raise ValueError(
                "A loaded or unpickled result does not hold its equations, which this needs. Pass "
                "the problem that was traced, as in at(value, problem=problem)."
            )
        request, branches = self._traced()
        with numerics():
            return query(subject_of(problem, request), branches, self.stop_reason, *what)

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.problem)
        except (AttributeError, TypeError, ValueError, pickle.PicklingError):
            return vars(self) | {"problem": None}
        return vars(self)

    # A copy need not lose the problem, and nothing in a result can change.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: object) -> Self:
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(_HoldsProblem, DiagramData):
    """Every branch that was found over a range of one parameter.

    Attributes
    ----------
    parameter : str
        The name of the parameter that varies.
    interval : tuple of float
        Its range, lowest value first.
    branches : tuple of Branch
        The curves of solutions.
    folds, branch_points : tuple of Solution
        Where a branch turns back, and where branches meet, in order of the parameter.
    hopf_points : tuple of Solution
        Where an oscillation of angular ``frequency`` starts or ceases to grow, in the same order.
        There are none unless the problem has a time derivative.
    period_doublings, torus_points : tuple of Solution
        Where an orbit's Floquet multiplier passes -1, and where a pair leaves the unit circle.
    stop_reason : StopReason
        Why the tracing ended.
    message : str
        The same in words, with advice.
    tol : float
        The relative error that was asked for.
    problem : BVP, Periodic or None
        The problem that was traced. A diagram loaded from a file has none, nor has a pickled one
        if its problem cannot be pickled, as with lambdas.
    """

    problem: BVP | Periodic | None = None

    def at(self, value: float, *, problem: BVP | Periodic | None = None) -> Solutions:
        """Return the solutions on all branches at one value, each refined and verified there.

        Each has a label, ``branch``, which stays with its sheet of solutions from fold to fold.

        Parameters
        ----------
        value
            A value of the parameter, within the range.
        problem
            The problem that was traced. Only a diagram that has lost its own needs it.

        Raises
        ------
        ValueError
            If the diagram's solutions do not solve the problem.
        """
        return self._ask(at_value, problem, value)

    def _traced(self) -> tuple[Request, Sequence[Branch]]:
        return Request(self.parameter, *self.interval, self.tol), self.branches


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Locus(_HoldsProblem, LocusData):
    """A curve of folds, branch points or Hopf points in two parameters: a sequence of them.

    Attributes
    ----------
    parameters : tuple of str
        The names of the two.
    interval : tuple of float
        The range of the second, lowest value first.
    kind : {"fold", "branch point", "Hopf point"}
        What its points are.
    branch : Branch
        The points in order along the curve, with its two ``ends``.
    cusps : tuple of Solution
        Where two folds meet and vanish, in order of the second parameter.
    stop_reason : StopReason
        ``"saturated"`` if the curve ran its course both ways.
    message : str
        The same in words.
    tol : float
        The relative error that was asked for.
    problem : BVP, Periodic or None
        As in a `Diagram`.
    """

    problem: BVP | Periodic | None = None

    def at(self, value: float, *, problem: BVP | Periodic | None = None) -> Solutions:
        """Return the points at one value of the second parameter, in order of the first.

        Parameters
        ----------
        value
            A value of the second parameter, within the range.
        problem
            The problem that was traced. Only a locus that has lost its own needs it.
        """
        return self._ask(at_value, problem, value)

    def _traced(self) -> tuple[Request, Sequence[Branch]]:
        (other, name), kind = self.parameters, Kind(self.kind)
        return Request(name, *self.interval, self.tol, other=other, kind=kind), [self.branch]
