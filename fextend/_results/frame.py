"""The pandas table behind every ``to_frame``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fextend._results.measures import constants, default_measures
from fextend._results.solution import Solution

Quantity = Callable[[Solution], Any]
DataFrame = Any  # pandas is optional.


def solution_frame(
    solutions: Sequence[Solution],
    quantities: Mapping[str, Quantity],
    parameters: Sequence[str] = (),
    own: Mapping[str, Any] | None = None,
) -> DataFrame:
    """Return a row for each solution.

    The columns are the named ``parameters``; ``branch`` if there are labels; the result's ``own``
    columns; the free parameters; the ``quantities``, or else the default measures; the verdicts.
    """
    pandas = _pandas()
    for name, quantity in quantities.items():
        if not callable(quantity):
            raise TypeError(
                f"Each quantity is a function of a solution, as in {name}=lambda u: u(0.5), "
                f"not {quantity!r}."
            )

    def labels(name: str) -> dict[str, Any]:
        values = [getattr(solution, name) for solution in solutions]
        if None not in values:
            return {name: values} if values else {}
        return {name: pandas.array(values, "Int64")} if set(values) != {None} else {}

    named = {name: [s.parameters[name] for s in solutions] for name in parameters}
    measures = constants(solutions) if quantities else default_measures(solutions)
    described = {m.label: [*map(m.denoised, solutions)] for m in measures}
    for name, quantity in quantities.items():
        described |= _evaluated(name, quantity, solutions)
    leading = labels("branch") | dict(own or {})
    verdicts = labels("unstable") | {
        name: [getattr(solution, name) for solution in solutions]
        for name in ("error", "resolved", "isolated")
        if name not in leading
    }

    def aside(columns: Mapping[str, Any]) -> dict[str, Any]:
        """A name of the user's comes first, so ours gets an underscore."""
        return {k + "_" * (k in named or k in described): v for k, v in columns.items()}

    return frame(named | aside(leading) | described | aside(verdicts))


def frame(columns: Mapping[str, Any]) -> DataFrame:
    """Return some named columns as a table."""
    return _pandas().DataFrame(dict(columns))


def _pandas() -> Any:
    try:
        import pandas  # Optional, and slow to import.
    except ImportError:
        raise ImportError("to_frame needs pandas. Install it with: pip install pandas") from None
    return pandas


def _evaluated(name: str, quantity: Quantity, solutions: Sequence[Solution]) -> dict[str, Any]:
    """Return one column, or one for each entry if the quantity is a vector."""
    values = []
    for row, solution in enumerate(solutions):
        try:
            value = quantity(solution)
        except Exception as error:
            error.add_note(f"This came from the quantity {name}, in row {row}: {solution!r}")
            raise
        if callable(value):
            raise TypeError(
                f"The quantity {name} is a function, not a number. Evaluate it at a point, as in "
                "lambda u: u.diff()(0)."
            )
        values.append(value[()] if isinstance(value, np.ndarray) else value)
    shapes = {np.shape(value) for value in values}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        return {name: values}
    return {f"{name}[{k}]": [value[k] for value in values] for k in range(shape[0])}
