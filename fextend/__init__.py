"""Find all the solutions of a nonlinear boundary value problem."""

from fextend._continuation.diagram import Diagram, Locus
from fextend._continuation.locus import trace_locus
from fextend._continuation.trace import trace
from fextend._convergence.study import convergence
from fextend._discrete.complex_system import discretize
from fextend._fourier_extension.extension import FourierExtension
from fextend._proofs.prove import prove
from fextend._results.branch import Branch, BranchEnd
from fextend._results.convergence import Convergence, Decay
from fextend._results.fits import Fit, Fits
from fextend._results.orbit import Orbit, Orbits
from fextend._results.proof import Proof
from fextend._results.sensitivity import Sensitivity
from fextend._results.solution import Function, Solution
from fextend._results.solutions import AccuracyWarning, SearchReport, Solutions, StopReason
from fextend._results.spectra import Modes, Stability
from fextend._results.sweep import Sweep
from fextend._solve import solve
from fextend._spectra.eigs import eigs
from fextend._spectra.stability import stability
from fextend._statement.bvp import BVP
from fextend._statement.periodic import Periodic
from fextend._statement.scipy_adapter import from_scipy
from fextend._storage.files import load, save
from fextend._studies.fit import fit
from fextend._studies.sensitivity import sensitivity
from fextend._studies.sweep import sweep

__all__ = [
    "BVP",
    "AccuracyWarning",
    "Branch",
    "BranchEnd",
    "Convergence",
    "Decay",
    "Diagram",
    "Fit",
    "Fits",
    "FourierExtension",
    "Function",
    "Locus",
    "Modes",
    "Orbit",
    "Orbits",
    "Periodic",
    "Proof",
    "SearchReport",
    "Sensitivity",
    "Solution",
    "Solutions",
    "Stability",
    "StopReason",
    "Sweep",
    "convergence",
    "discretize",
    "eigs",
    "fit",
    "from_scipy",
    "load",
    "prove",
    "save",
    "sensitivity",
    "solve",
    "stability",
    "sweep",
    "trace",
    "trace_locus",
]
