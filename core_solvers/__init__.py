"""Find the many minima, roots or stationary points of a least-squares problem by deflation."""

from core_solvers._batch import Batch, iterate_batch
from core_solvers._deflation import Deflation
from core_solvers._find import find_minima, find_roots, find_stationary_points
from core_solvers._iep import Fit, solve_iep
from core_solvers._line_search import QuadraticLineSearch
from core_solvers._linear import DenseLinearization, Linearization
from core_solvers._loop import Iterate, Run, Settings, Status, iterate
from core_solvers._results import Kind, Point, Points, StopReason
from core_solvers._stevens import stevens_operator

__all__ = [
    "Batch",
    "Deflation",
    "DenseLinearization",
    "Fit",
    "Iterate",
    "Kind",
    "Linearization",
    "Point",
    "Points",
    "QuadraticLineSearch",
    "Run",
    "Settings",
    "Status",
    "StopReason",
    "find_minima",
    "find_roots",
    "find_stationary_points",
    "iterate",
    "iterate_batch",
    "solve_iep",
    "stevens_operator",
]
