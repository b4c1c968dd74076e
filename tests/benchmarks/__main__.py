"""Run the benchmarks: python -m tests.benchmarks [NAME ...]. With no name, all of them."""

import importlib
import platform
import sys

import numpy as np
import scipy
import scipy.linalg  # Loads its BLAS, so that the limit below reaches it.
from threadpoolctl import threadpool_limits

NAMES = [
    *("one_solution", "many_solutions", "searches", "kernels", "panels", "tables", "families"),
    *("multistart", "spectra", "large_systems", "resources", "ablation", "completeness", "unseen"),
    *("proofs", "studies", "orbits"),
]


def main(names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark named {', '.join(sorted(unknown))}. Choose from: {' '.join(NAMES)}")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    with threadpool_limits(1):
        for name in names or NAMES:
            importlib.import_module(f"tests.benchmarks.{name}").main()


if __name__ == "__main__":
    main(sys.argv[1:])
