"""What the caller of a search chooses."""

from dataclasses import dataclass, field

from fextend._clock import Deadline
from fextend._region import Region


@dataclass(frozen=True)
class Options:
    """The arguments of ``solve``."""

    max_solutions: int | None
    tol: float
    method: str
    seed: int
    deadline: Deadline
    effort: float = 1.0  # Scales the least number of runs.
    # Whether to follow curves, and to go on where shooting meets just the known solutions but gave
    # up some shots. The many searches of a diagram or a sweep do neither.
    is_thorough: bool = True
    region: Region = field(default_factory=Region)
    # Parts of the search to leave out. Benchmarks and tests so measure what each gives.
    without: frozenset[str] = frozenset()
