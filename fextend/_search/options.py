"""What the caller of a search chooses."""

from dataclasses import dataclass, field

from fextend._clock import Deadline
from fextend._region import Region
from fextend._search.strategy import Strategy


@dataclass(frozen=True)
class Options:
    """The arguments of ``solve``."""

    max_solutions: int | None
    tol: float
    method: str
    seed: int
    deadline: Deadline
    effort: float = 1.0  # Scales the least number of runs.
    # Whether starts are tried even if shooting leaves no doubt. A diagram's many searches do not.
    checks_shooting: bool = True
    strategy: Strategy = field(default_factory=Strategy)
    region: Region = field(default_factory=Region)
