"""The measured rate of convergence of a Fourier extension, beside the theoretical one.

    u'' = u,    u(0) = 1,    u(1) = e

With a period of T lengths of the domain, an entire function's error falls like cot(π/4T)^(−2n).
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import fextend as fx

problem = fx.BVP(lambda x, u: u.diff(2) - u, lambda u: [u(0) - 1, u(1) - np.e], (0, 1))
LENGTHS = (1.5, 2, 3, 4)


def theory(length: Any) -> Any:
    return -2 * np.log(np.tan(np.pi / (4 * length)))


def main(output: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    print(f"{'T':>4} {'measured rate':>14} {'theory':>7}")
    rates = []
    for length in LENGTHS:
        (u,) = fx.solve(problem, basis=fx.FourierExtension(n=40, m=160, extension=length))
        study = fx.convergence(problem, u, range(2, 25, 2), exact=np.exp)
        study.plot(left, label=f"T = {length}")
        rates.append(study.rate)
        print(f"{length:4} {study.rate:14.2f} {theory(length):7.2f}")

    lengths = np.linspace(1.1, 4.5, 100)
    right.plot(lengths, theory(lengths), "k", label="2 log cot(π/4T)")
    right.plot(LENGTHS, rates, "o", label="measured")
    right.set(xlabel="extension T", ylabel="rate: the error falls like exp(−rate · n)")
    right.legend(frameon=False)
    figure.savefig(output / "extension-length.png", dpi=150)


if __name__ == "__main__":
    main(Path())
