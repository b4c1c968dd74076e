"""A diagram that holds its problem, and so can solve between its points."""

import pickle
from dataclasses import dataclass
from typing import Any, Self

from fextend._continuation.section import section
from fextend._results.diagram import DiagramData
from fextend._results.solutions import Solutions
from fextend._statement.bvp import BVP


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(DiagramData):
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
        return section(self, value, self.problem if problem is None else problem)

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.problem)
        except (AttributeError, TypeError, ValueError, pickle.PicklingError):
            return vars(self) | {"problem": None}
        return vars(self)

    # A copy need not lose the problem, and nothing in a diagram can change.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: object) -> Self:
        return self
