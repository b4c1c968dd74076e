"""The public names of this part."""

from fextend._results.fits import Fit, Fits
from fextend._results.sensitivity import Sensitivity
from fextend._results.sweep import Sweep
from fextend._studies.fit import fit
from fextend._studies.sensitivity import sensitivity
from fextend._studies.sweep import sweep

__all__ = ["Fit", "Fits", "Sensitivity", "Sweep", "fit", "sensitivity", "sweep"]
