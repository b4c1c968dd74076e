"""The result of a convergence study."""

from fextend._results.convergence import Convergence

__all__ = ["Convergence"]
