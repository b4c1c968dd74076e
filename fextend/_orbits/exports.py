"""The public names of this part."""

import fextend._orbits.subject  # noqa: F401 (It makes Periodic known to trace.)
from fextend._results.orbit import Orbit, Orbits
from fextend._statement.periodic import Periodic

__all__ = ["Orbit", "Orbits", "Periodic"]
