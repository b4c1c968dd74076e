"""Find all the solutions of a nonlinear boundary value problem."""

from fextend._continuation.diagram import Diagram, Locus
from fextend._continuation.locus import trace_locus
from fextend._continuation.trace import trace
from fextend._convergence.study import convergence
from fextend._discrete.complex_system import discretize
from fextend._fourier_extension.extension import FourierExtension
from fextend._results.branch import Branch, BranchEnd
from fextend._results.convergence import Convergence, Decay
from fextend._results.solution import Function, Solution
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._results.spectra import Modes, Stability
from fextend._solve import solve
from fextend._spectra.eigs import eigs
from fextend._spectra.stability import stability
from fextend._statement.bvp import BVP
from fextend._statement.scipy_adapter import from_scipy
from fextend._storage.files import load, save

__all__ = [
    "BVP",
    "AccuracyWarning",
    "Branch",
    "BranchEnd",
    "Convergence",
    "Decay",
    "Diagram",
    "FourierExtension",
    "Function",
    "Locus",
    "Modes",
    "SearchReport",
    "Solution",
    "Solutions",
    "Stability",
    "StopReason",
    "convergence",
    "discretize",
    "eigs",
    "from_scipy",
    "load",
    "save",
    "solve",
    "stability",
    "trace",
    "trace_locus",
]

from fextend._orbits.exports import *  # noqa: F403
from fextend._proofs.exports import *  # noqa: F403
from fextend._studies.exports import *  # noqa: F403
