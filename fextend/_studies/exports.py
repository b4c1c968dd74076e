"""The public names of this part."""

from fextend._results.fits import Fit, Fits
from fextend._results.sensitivity import Sensitivity
from fextend._studies.fit import fit
from fextend._studies.sensitivity import sensitivity

__all__ = ["Fit", "Fits", "Sensitivity", "fit", "sensitivity"]
