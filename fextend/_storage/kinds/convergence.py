"""A convergence study in a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._results.convergence import Convergence, Decay, Law
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader, flag, text, whole
from fextend._storage.writing import Writer, real


def write(result: Convergence, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    law = result._law
    return {
        "solutions": writer.places(result.solutions),
        "n": result.n.tolist(),
        "converged": result.converged.tolist(),
        "plateau": None if result.plateau is None else real(result.plateau),
        "decay": law.decay.value,
        "rate": real(law.rate),
        "intercept": real(law.intercept),
        "span": list(law.span),
        "message": result.message,
    }


def read(body: Mapping[str, Any], reader: Reader) -> Convergence:
    """Undo ``write``."""
    solutions, (first, last) = reader.solutions(body["solutions"]), map(whole, body["span"])
    if not len(solutions) == len(body["n"]) == len(body["converged"]):
        raise ValueError("the resolutions do not match the solutions")
    return Convergence(
        n=np.array([whole(n, 1) for n in body["n"]], int),
        errors=np.array([solution.error for solution in solutions]),
        residuals=np.array([solution.residual for solution in solutions]),
        converged=np.array([*map(flag, body["converged"])], bool),
        plateau=None if body["plateau"] is None else float(body["plateau"]),
        solutions=solutions,
        message=text(body["message"]),
        _law=Law(
            Decay(body["decay"]), float(body["rate"]), float(body["intercept"]), (first, last)
        ),
    )


KINDS = {"convergence": Kind(Convergence, write, read)}
