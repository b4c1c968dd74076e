"""What one source of candidates covered, and what it left open."""

from typing import NamedTuple


class Coverage(NamedTuple):
    """Sentences for the user. Each kind has its own effect on the verdict."""

    covered: str = ""  # The range that was really searched.
    open_ends: tuple[str, ...] = ()  # Where a solution may have been lost.
    goes_on: str = ""  # Why the solutions seem to be an endless sequence.
