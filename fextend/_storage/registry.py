"""The kinds of result that a file can hold."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fextend._continuation.diagram import Diagram, Locus
from fextend._results.solution import Solution
from fextend._results.solutions import Solutions
from fextend._results.spectra import Modes, Stability
from fextend._storage.kinds import diagram, solution, solutions, spectra
from fextend._storage.reading import Reader
from fextend._storage.writing import Writer


class Kind(NamedTuple):
    """A class of result, and the way to and from the header's ``result``."""

    cls: type
    write: Callable[[Any, Writer], dict[str, Any]]
    read: Callable[[Mapping[str, Any], Reader], Any]


# The keys are in users' files, so they never change.
KINDS = {
    "solution": Kind(Solution, solution.write, solution.read),
    "solutions": Kind(Solutions, solutions.write, solutions.read),
    "diagram": Kind(Diagram, diagram.write, diagram.read),
    "locus": Kind(Locus, diagram.write_locus, diagram.read_locus),
    "modes": Kind(Modes, spectra.write_modes, spectra.read_modes),
    "stability": Kind(Stability, spectra.write_stability, spectra.read_stability),
}


def kind_of(result: object) -> str:
    """Return the key of a result's own class, or else of its nearest base."""
    keys = {kind.cls: key for key, kind in KINDS.items()}
    for cls in type(result).__mro__:
        if cls in keys:
            return keys[cls]
    *others, last = (cls.__name__ for cls in keys)
    raise TypeError(
        f"Only a {', '.join(others)} or {last} can be saved, not {type(result).__name__}. "
        "Save the result that it came from."
    )
