"""The conditions that fix a mode's amplitude and phase, where the problem leaves them free."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from fextend._results.sampling import sample
from fextend._results.solution import Solution
from fextend._statement.model import Model
from fextend._symbolic.leaves import Jet, Parameter, PointValue
from fextend._symbolic.program import Expressions


@dataclass(frozen=True)
class Normalized:
    """Adds ∫|u|² = 1, as ``eigs`` has it, and for a complex mode holds the phase at one point."""

    rows: int
    peak: tuple[int, float] | None

    def __call__(self, rows: Expressions) -> Expressions:
        graph = rows.equations[0].graph
        squares = (graph.leaf(Jet(row, 0)) ** 2 for row in range(self.rows))
        gauges = [graph.integral(reduce(add, squares)) - 1.0]
        if self.peak is not None:
            row, x = self.peak
            real, imag = (graph.leaf(PointValue(Jet(2 * row + k, 0), x)) for k in (0, 1))
            cosine, sine = (graph.leaf(Parameter(name)) for name in ("phase.real", "phase.imag"))
            gauges.append(imag * cosine - real * sine)
        return rows._replace(conditions=[*rows.conditions, *gauges])


def with_gauge(model: Model, solution: Solution) -> Model:
    """Return a model of which a solution is an isolated one, if it is a mode from ``eigs``."""
    if model.eigenproblem is None:
        return model
    if np.iscomplexobj(solution._curves.series) and not model.is_complex:
        raise ValueError(
            "This mode is complex but its problem is real. State the problem with dtype=complex."
        )
    if model.eigenproblem.amplitude is not None:
        return model
    rows = len(model.program.orders)
    if not model.is_complex:
        return model.embedded(Normalized(rows, None))
    x, values = sample(solution)
    row, k = np.unravel_index(np.abs(values).argmax(), values.shape)
    phase = {"phase.real": values[row, k].real, "phase.imag": values[row, k].imag}
    return model.embedded(Normalized(rows, (int(row), float(x[k]))), **phase)
