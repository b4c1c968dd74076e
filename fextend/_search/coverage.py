"""What one source of candidates covered, and what it left open."""

from typing import NamedTuple

from fextend._statement.model import Model


class Coverage(NamedTuple):
    """Sentences for the user. Each kind has its own effect on the verdict."""

    covered: str = ""  # The range that was really searched.
    open_ends: tuple[str, ...] = ()  # Where a solution may have been lost.
    goes_on: str = ""  # Why the solutions seem to be an endless sequence.


def variable_names(model: Model) -> list[str]:
    """Return a name for each real variable."""
    names = [*model.problem._components, *model.problem.free_parameters]
    return (
        [f"{part} {name}" for name in names for part in ("Re", "Im")] if model.is_complex else names
    )
