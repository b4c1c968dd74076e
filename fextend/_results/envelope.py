"""The heights at which a diagram shows an orbit: its largest and smallest value, or its period."""

import math
from collections.abc import Callable

import numpy as np

from fextend._results.measures import peak
from fextend._results.orbit import PERIOD, Orbit
from fextend._results.solution import Solution

Height = Callable[[Solution], float]


def envelope(first: Orbit, name: str | None) -> tuple[str, list[Height]]:
    """Return a label and the heights for "period" or an unknown, which by default is the first."""
    names = first._row_names
    if name == PERIOD:
        return PERIOD, [_period]
    if (name := names[0] if name is None else name) not in names:
        raise ValueError(
            f'measure must be a function of an orbit, "period", or one of {", ".join(names)}; '
            f"not {name!r}."
        )
    row = names.index(name)
    if np.iscomplexobj(first._curves.series):
        return f"max |{name}|", [lambda s: peak(s._row(row), np.abs)]
    return f"max and min of {name}", [
        lambda s: peak(s._row(row), np.positive),
        lambda s: -peak(s._row(row), np.negative),
    ]


def _period(solution: Solution) -> float:
    """At a Hopf point it is that of the orbits that are born. Other equilibria have none."""
    assert isinstance(solution, Orbit)
    return solution.period or 2 * math.pi / (solution.frequency or math.nan)
