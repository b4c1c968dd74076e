"""The public names of this part."""

from fextend._results.orbit import Orbit, Orbits
from fextend._statement.periodic import Periodic

__all__ = ["Orbit", "Orbits", "Periodic"]
