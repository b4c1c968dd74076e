"""Results that hold their problem, and so can solve between their points."""

import pickle
from dataclasses import dataclass
from typing import Any, Self

from fextend._continuation.family import Family, Kind
from fextend._continuation.section import problem_of, section
from fextend._results.diagram import DiagramData
from fextend._results.locus import LocusData
from fextend._results.solutions import Solutions
from fextend._statement.bvp import BVP


class _HoldsProblem:
    problem: BVP | None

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
    stop_reason : StopReason
        Why the tracing ended.
    message : str
        The same in words, with advice.
    tol : float
        The relative error that was asked for.
    problem : BVP or None
        The problem that was traced. A diagram loaded from a file has none, nor has a pickled one
        if its problem cannot be pickled, as with lambdas.
    """

    problem: BVP | None = None

    def at(self, value: float, *, problem: BVP | None = None) -> Solutions:
        """Return the solutions on all branches at one value, each refined and verified there.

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
        problem = problem_of(self.problem, problem)
        family = Family(problem, self.parameter, *self.interval, self.tol)
        return section(family, self.branches, self.stop_reason, value)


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
    problem : BVP or None
        As in a `Diagram`.
    """

    problem: BVP | None = None

    def at(self, value: float, *, problem: BVP | None = None) -> Solutions:
        """Return the points at one value of the second parameter, in order of the first.

        Parameters
        ----------
        value
            A value of the second parameter, within the range.
        problem
            The problem that was traced. Only a locus that has lost its own needs it.
        """
        problem, (other, name) = problem_of(self.problem, problem), self.parameters
        family = Family(problem, name, *self.interval, self.tol, kind=Kind(self.kind), other=other)
        return section(family, [self.branch], self.stop_reason, value)
