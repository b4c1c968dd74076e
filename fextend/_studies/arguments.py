"""Checks on the arguments that the studies share."""

from typing import Any

import numpy as np

from fextend._arguments import check_positive, check_whole
from fextend._clock import Deadline
from fextend._continuation.subject import check_parameter
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic


def ode_of(problem: BVP | Periodic) -> Any:
    """Return the statement that holds a problem's equations and parameters."""
    return problem._ode if isinstance(problem, Periodic) else problem


def check_real_parameter(problem: BVP | Periodic, name: Any) -> None:
    """Refuse a name that is not that of a given parameter with a real value."""
    check_parameter(ode_of(problem), name)
    if np.imag(problem.parameters[name]):
        raise TypeError(
            f"The parameter {name!r} is complex, and only a real one can be varied. Give its real "
            "and imaginary parts a parameter each."
        )


def checked_limits(max_solutions: Any, tol: Any, seed: Any, time_limit: Any) -> Deadline:
    """Refuse what cannot limit a search, and return its deadline."""
    if max_solutions is not None:
        check_whole("max_solutions", max_solutions, 1)
    check_positive("tol", tol, "1e-10")
    check_whole("seed", seed, 0)
    if time_limit is not None:
        check_positive("time_limit", time_limit, "30")
    return Deadline.after(time_limit)
