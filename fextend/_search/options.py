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
    # Whether other sources go on where shooting meets just the known solutions, but had to give up
    # some shots. A diagram's many searches do not, and leave the following of curves to it.
    checks_shooting: bool = True
    region: Region = field(default_factory=Region)
    without: frozenset[str] = frozenset()  # Parts that are left out, to measure what they give.
